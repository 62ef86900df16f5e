"""`simulate` and `count_failures`: whole paths of new systems."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from repaircore import _checks
from repaircore._results import Note
from repaircore.data.columns import Ints
from repaircore.data.events import END, PM
from repaircore.data.log import EventLog, assemble_log
from repaircore.data.rows import Rows
from repaircore.engine.context import Context, Poll, chunks
from repaircore.engine.fleet.paths import Paths
from repaircore.engine.fleet.run import FleetRun
from repaircore.engine.limits import Limits, given_cap
from repaircore.errors import ModelError, RepaircoreWarning
from repaircore.models.base import as_belief
from repaircore.policies.kinds import as_policy

MAX_ROWS = 100_000_000
MAX_COUNTS = 1_000_000_000
_LEVEL_PATHS = 4096  # of a moving level, among which each path of `count_failures` picks one
_PILOT = 64  # systems that show whether a log would be too long, before it is made


def _refuse_if_over(rows: float) -> None:
    if rows > MAX_ROWS:
        raise ModelError(
            f"that log would have about {rows:.2g} rows, past the limit of {MAX_ROWS:,}: simulate "
            "fewer systems, or use rc.count_failures, which keeps only the counts"
        )


def _rows(job: Paths, systems: int, by_mode: bool, context: Context) -> tuple[Rows, Ints]:
    """Simulate a log's rows, and give the places of the modes that came.

    The rows are counted first, so that memory is the output plus a constant.
    """
    if systems > _PILOT:
        _refuse_if_over(0.5 * systems * job.sizes(0, _PILOT, context.poll).mean())
    tasks = [(job.narrowed(*piece), *piece) for piece in chunks(0, systems)]
    sizes, count = [], 0
    for own in context.map(Paths.sizes, tasks):
        sizes.append(own)
        count += int(own.sum())
        _refuse_if_over(count)
    time, code = np.empty(count), np.empty(count, dtype=np.int32)
    mode, low = np.empty(count if by_mode else 0, dtype=np.int64), 0
    tasks_again = [(task[0], task[1], own) for task, own in zip(tasks, sizes, strict=True)]
    for events in context.map(Paths.record, tasks_again):
        rows = slice(low, low + len(events.time))
        time[rows], code[rows], low = events.time, events.code, rows.stop
        if by_mode:
            mode[rows] = events.part
    used = np.flatnonzero(np.bincount(mode + 1)[1:])
    details = {"mode": np.where(mode < 0, -1, np.searchsorted(used, mode))} if used.size else {}
    return Rows(time, code, np.concatenate(([0], *sizes)).cumsum(), None, details), used


def simulate(
    model: Any,
    horizon: float,
    *,
    systems: int = 1,
    policy: Any = None,
    covariates: Mapping[str, Any] | None = None,
    cap: int | None = None,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
) -> EventLog:
    """Simulate a log of new systems. With `ByMode`, failures have their modes.

    Parameters
    ----------
    model
        A model or a `Fit`. Or a bootstrap, a `Posterior` or the result of `compare`. One of its
        draws is picked for the whole fleet.
    horizon
        The age until which each system is watched.
    systems
        How many to simulate.
    policy
        The PMs and replacements, as `Periodic(500, 4)`; by default none.
    covariates
        For each of the model's covariates, one value, or one for each system.
    cap
        A system's record ends at this many failures, or with `ByMode` this many in any mode. A draw
        has a generous cap by default, with a warning if a system reaches it.
    rng
        A seed or a NumPy generator. One seed gives one result on any number of workers.
    workers, executor
        How many threads to use, by default one for each core; or an executor of your own.

    Returns
    -------
    EventLog

    Examples
    --------
    >>> rc.simulate(rc.Renewal(rc.Weibull(100, 2)), 1000, systems=3, rng=0).n_systems
    3
    """
    belief, rule = as_belief(model), as_policy(policy).compile()
    systems, horizon = _checks.whole("systems", systems), _checks.positive("horizon", horizon)
    _refuse_if_over(systems)
    limit = Limits.of(belief).cap_over(horizon) if cap is None else given_cap(cap)
    with Context(rng, workers, executor, "simulating") as context:
        number = context.key("choice of draws") % belief.draws
        fleet = belief.new(systems, covariates, context.key("level")).one_draw(number)
        machine = fleet.starts[0].machine
        run = fleet.under(rule, horizon, context.key("paths"), limit)
        (job,) = run.paths(systems // len(fleet))
        rows, used = _rows(job, systems, bool(machine.modes), context)
    stopped = int(np.sum(rows.code[rows.offsets[1:] - 1] != END))
    if cap is None and stopped:
        note = Note("draw_limited", limit=limit, systems=stopped)
        warnings.warn(note, RepaircoreWarning, stacklevel=2)
    columns = {each.name: each.values(covariates, systems).copy() for each in machine.covariates}
    kinds = (machine.pm_kind(rule),) if rows.code.max() >= PM else ()
    modes = [machine.modes[i] for i in used]
    return assemble_log(rows, kinds, modes=modes, covariates=columns, seed=context.seed)


class Counts(np.ndarray[Any, np.dtype[np.int64]]):
    """An array of counts that remembers the `seed` that reproduces it."""

    seed: int | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_seed, (np.asarray(self), self.seed)


def _with_seed(counts: Ints, seed: int | None) -> Counts:
    result = counts.view(Counts)
    result.seed = seed
    return result


def _count(
    run: FleetRun, first: int, paths: int, key: int, out: Ints | None, poll: Poll
) -> tuple[Ints | None, Ints]:
    counts, capped = run.sample(first, paths, key, poll)
    if out is None:
        return counts, capped
    out[:] = counts
    return None, capped


def count_failures(
    model: Any,
    horizon: float,
    *,
    paths: int,
    policy: Any = None,
    covariates: Mapping[str, Any] | None = None,
    cap: int | None = None,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
) -> Counts:
    """Simulate new systems, and keep only each one's number of failures.

    Parameters
    ----------
    model
        A model or a `Fit`. Or a bootstrap, a `Posterior` or the result of `compare`. Each path then
        picks a draw of its own.
    horizon
        The age up to which failures count.
    paths
        How many systems to simulate.
    policy
        The PMs and replacements, as `Periodic(500, 4)`; by default none.
    covariates
        A value for each of the model's covariates.
    cap
        Count at most this many failures of a system, or with `ByMode` of each mode. Draws have a
        generous cap by default, and you are told if any reaches it.
    rng
        A seed or a NumPy generator. One seed gives one result on any number of workers.
    workers, executor
        How many threads to use, by default one for each core; or an executor of your own.

    Returns
    -------
    ndarray
        A count for each path.

    Examples
    --------
    >>> rc.count_failures(rc.Poisson(rc.Exponential(100)), 1000, paths=5, rng=0).shape
    (5,)
    """
    belief, rule = as_belief(model), as_policy(policy).compile()
    paths = _checks.whole("paths", paths, 1, MAX_COUNTS)
    horizon = _checks.positive("horizon", horizon)
    limit = Limits.of(belief).cap_over(horizon) if cap is None else given_cap(cap)
    with Context(rng, workers, executor, "simulating") as context:
        fleet = belief.new(paths, covariates, context.key("level"))
        if belief.moves:
            fleet = fleet.copied(-(-min(paths, _LEVEL_PATHS) // belief.draws))
        run = fleet.under(rule, horizon, context.key("paths"), limit)
        counts, capped = np.empty(paths, dtype=np.int64), np.zeros(fleet.draws, dtype=np.int64)
        key, tasks = context.key("choice of draws"), []
        for first, size in chunks(0, paths):
            # Threads write in place, so that memory is the output plus a constant.
            out = counts[first : first + size] if executor is None else None
            own = run.select(first, first + size) if len(run) > 1 else run
            tasks.append((own, first, size, key, out))
        for task, (found, own_capped) in zip(tasks, context.map(_count, tasks), strict=True):
            if found is not None:
                counts[task[1] : task[1] + task[2]] = found
            capped += own_capped
    if cap is None and capped.any():
        shares = {"draws": float(np.mean(capped > 0)), "paths": int(capped.sum()) / paths}
        warnings.warn(Note("draws_limited", limit=limit, **shares), RepaircoreWarning, stacklevel=2)
    return _with_seed(counts, context.seed)
