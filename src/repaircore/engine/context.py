"""`Context`: a verb's seed and random streams, its workers, its progress bar and its stop.

How work is cut into chunks depends on the work alone, and results are taken in order. So one seed
gives the same bits on any number of workers.
"""

import operator
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import lru_cache, partial
from typing import Any, Self, TypeVar

import numpy as np

from repaircore import _checks
from repaircore.engine.kernels.codes import BATCHES
from repaircore.engine.kernels.config import usable_cores
from repaircore.errors import ModelError

T = TypeVar("T")
Poll = Callable[[], None]  # called now and then during long work, which it may stop by raising
# The independent streams of one seed. A stream keeps its number, so that a seed keeps its log.
_STREAMS = {
    "paths": 0,
    "fresh paths": 1,  # that price a plan, after others have chosen it
    "bootstrap plans": 2,
    "forecast": 3,
    "choice of draws": 4,
    "actions": 5,
    "bootstrap": 7,
    "posterior": 13,
    "likelihood ratio": 17,
    "backtest": 19,
    "level": 20,
}
_AHEAD = 512  # tasks that an executor is given in advance: enough to keep a cluster busy
_AHEAD_PER_THREAD = 8  # fewer for threads, since the results wait in this process's memory
_BATCH = 64  # tasks that Dask is sent in one message
_MAX_THREADS = 256  # a mistyped `workers` must not exhaust the system's threads
_MAX_CHUNKS = 512  # more would cost more to hand out than they gain in balance
_USUAL_CHUNKS = 8  # enough to share a run among a laptop's cores
_SMALL_CHUNK, _LARGE_CHUNK = 1024, 65536  # paths: worth handing out, and still soon done


def seed_of(rng: Any) -> int:
    """Give the whole number that reproduces a run: `rng` itself, or else one drawn from it."""
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool):
        return int(rng) if rng >= 0 else _checks.whole("rng", rng, 0)
    try:
        return int(np.random.default_rng(rng).integers(2**53))
    except (TypeError, ValueError):
        raise ModelError(f"rng is {rng!r}; give a whole number, a Generator or None") from None


@lru_cache(1024)
def key_of(seed: int, *stream: int) -> int:
    """Derive the kernels' key for one of the independent streams of a seed."""
    return int(np.random.SeedSequence(seed, spawn_key=stream).generate_state(1, np.uint64)[0])


def chunks(first: int, paths: int) -> list[tuple[int, int]]:
    """Cut a run into pieces (first, paths), each worth the cost of handing it out."""
    size = max(paths // _MAX_CHUNKS + 1, min(paths // _USUAL_CHUNKS, _LARGE_CHUNK), _SMALL_CHUNK)
    size = -(-size // BATCHES) * BATCHES
    return [(first + low, min(size, paths - low)) for low in range(0, paths, size)]


def carry_on() -> None:
    """Do nothing. A call from a kernel lets Python act on Ctrl-C."""


def _check_executor(executor: Any) -> None:
    if not hasattr(executor, "submit"):
        raise ModelError(f"executor is {executor!r}; give an Executor or a Dask Client")
    # The class is known by its name, since Python has it only from 3.14.
    if any(kind.__name__ == "InterpreterPoolExecutor" for kind in type(executor).__mro__):
        raise ModelError(
            "executor is an InterpreterPoolExecutor, whose interpreters can't import NumPy: give "
            "a ProcessPoolExecutor, or leave it out to use threads on all cores"
        )


def _stderr_is_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, OSError, ValueError):  # it is None, a logger's stand-in, or closed
        return False


class Context:
    """A context gives random keys by name, and maps a function over tasks on its workers."""

    def __init__(
        self,
        rng: Any = None,
        workers: int | None = None,
        executor: Any = None,
        label: str = "",
        poll: Poll = carry_on,
    ) -> None:
        self.seed = seed_of(rng)
        self.count = usable_cores() if workers is None else _checks.whole("workers", workers)
        if executor is not None:
            _check_executor(executor)
        self.executor = executor
        self.poll = poll
        self._label = label if label and _stderr_is_terminal() else ""
        self._threads: ThreadPoolExecutor | None = None
        self._bar: Any = None
        self._stopped = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stopped = True
        if self._threads:
            self._threads.shutdown(cancel_futures=True)
        if self._bar is not None:
            self._bar.close()

    def key(self, stream: str, *places: int) -> int:
        """Give the key of a named stream, or of one of the independent streams within it."""
        return key_of(self.seed, _STREAMS[stream], *places)

    def _stop_if_asked(self) -> None:
        if self._stopped:
            raise CancelledError

    def map(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        """Yield `function(*task, poll)` for each task, in order."""
        if self._label and self._bar is None:
            from tqdm import tqdm  # only a terminal needs it

            self._bar = tqdm(desc=self._label, total=0, unit="chunk", delay=1, leave=False)
        if self._bar is not None:
            self._bar.total += len(tasks)
        for result in self._results(function, tasks):
            if self._bar is not None:
                self._bar.update()
            yield result

    def _results(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        if hasattr(self.executor, "get_executor"):
            yield from _on_dask(self.executor, [partial(function, *x, carry_on) for x in tasks])
            return
        if self.executor is not None:
            pool, poll, ahead = self.executor, carry_on, _AHEAD
        elif self.count > 1 and len(tasks) > 1:
            self._threads = self._threads or ThreadPoolExecutor(min(self.count, _MAX_THREADS))
            pool, poll, ahead = self._threads, self._stop_if_asked, _AHEAD_PER_THREAD * self.count
        else:
            yield from (function(*task, self.poll) for task in tasks)
            return

        def carried(work: Callable[..., T]) -> tuple[Any, ...]:
            """Let its own threads word their messages as this one does."""
            return (work,) if self.executor is not None else (copy_context().run, work)

        pending: deque[Future[T]] = deque()
        try:
            for task in tasks:
                pending.append(pool.submit(*carried(function), *task, poll))
                if len(pending) > ahead:
                    yield _oldest(pending)
            while pending:
                yield _oldest(pending)
        finally:
            for future in pending:
                future.cancel()


def _on_dask(client: Any, calls: list[Callable[[], T]]) -> Iterator[T]:
    """Run the calls in batches, which a client takes at a third of the cost of single calls."""
    pending: deque[list[Any]] = deque()

    def oldest() -> list[T]:
        # Dask logs a traceback for each future that fails or is cancelled while `gather` waits for
        # it. So only a batch that has succeeded is gathered, and it is then past cancelling.
        for future in pending[0]:
            if not future.done():
                future.exception()  # waits for it
            if future.status in ("error", "cancelled"):
                future.result()
        results: list[T] = client.gather(pending.popleft())
        return results

    try:
        for low in range(0, len(calls), _BATCH):
            batch = calls[low : low + _BATCH]
            with warnings.catch_warnings():
                # Each task has data of its own, so scattering it would save nothing.
                warnings.filterwarnings("ignore", "Sending large graph")
                pending.append(client.map(operator.call, batch, key="repaircore", pure=False))
            if len(pending) * _BATCH > _AHEAD:
                yield from oldest()
        while pending:
            yield from oldest()
    finally:
        if pending and client.status == "running":
            client.cancel([future for batch in pending for future in batch])


def _oldest(pending: deque[Future[T]]) -> T:
    while not pending[0].done():  # a wait with a timeout hears Ctrl-C on every platform
        wait([pending[0]], timeout=0.2)
    return pending.popleft().result()
