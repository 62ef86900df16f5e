"""Means over paths: keeping their sums, and adding paths until they are precise enough."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from repaircore._remedies import Remedy
from repaircore.data.columns import Floats
from repaircore.engine.context import Context, Poll, chunks
from repaircore.engine.fleet.paths import Paths
from repaircore.engine.tally import BATCHES, Totals
from repaircore.errors import ModelError

_MOST_PATHS = 10**10  # which would take minutes: a smaller error is refused
_TELLING_PATHS = 10**6  # from which an error is sure enough to refuse on
_TASK = 4096  # paths that are worth handing to a worker
_MARGIN = 1.15  # on the paths that seem to be needed, so that one more round is usually the last
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 32  # of the paths in a round, as an early error is rough


@dataclass
class Sample:
    """A job's sums so far, by total, mark and batch. Path p is in batch p mod `batches`."""

    job: Paths
    batches: int = BATCHES
    paths: int = 0
    sums: Any = 0.0

    @property
    def means(self) -> Totals:
        return Totals(self.sums / (self.paths / self.batches), self.job.n_parts)

    def set_marks(self, count: int) -> None:
        """Change the number of marks. Fewer save work, and more run the paths afresh."""
        if count == self.job.marks.count:
            return
        if self.paths and count < self.job.marks.count:
            self.sums = self.sums[:, :count]
        else:
            self.sums, self.paths = 0.0, 0
        self.job = self.job.with_marks(count=count)


Piece = tuple[Paths, int, int, int]  # a job, its first path, how many paths, and its batches


def _sums(pieces: list[Piece], poll: Poll) -> list[Floats]:
    return [job.sums(first, paths, poll, batches) for job, first, paths, batches in pieces]


def extend(context: Context, targets: Iterable[tuple[Sample, int]]) -> None:
    """Bring each sample up to its number of paths, a multiple of its number of batches."""
    pieces = [(s, *piece) for s, paths in targets for piece in chunks(s.paths, paths - s.paths)]
    tasks: list[list[Piece]] = []
    room = 0
    for sample, first, paths in pieces:  # small pieces share a task
        if room <= 0:
            tasks.append([])
            room = _TASK
        tasks[-1].append((sample.job, first, paths, sample.batches))
        room -= paths
    found = chain.from_iterable(context.map(_sums, [(task,) for task in tasks]))
    for (sample, _, paths), sums in zip(pieces, found, strict=True):
        sample.sums, sample.paths = sample.sums + sums, sample.paths + paths


class Measured(NamedTuple):
    """Some means, from so many `paths`; or from none, if they have another method."""

    value: Any
    error: Any
    size: Any  # what an error is relative to
    paths: int
    is_final: bool = False  # whether more paths would be of no use


def until_precise(
    measure: Callable[[int], Measured], paths: int, rtol: float, most_paths: float = math.inf
) -> Measured:
    """Measure from this many paths, and then from more, until every error is within `rtol`.

    At `most_paths` it stops, with the errors as they are.
    """
    while True:
        found = measure(paths)
        if not found.paths:
            return found
        # What happens on fewer than one path in so many may not have been seen at all.
        found = found._replace(error=np.hypot(found.error, found.size / found.paths))
        excess = float(np.max(found.error / (rtol * found.size + 1e-300)))
        if found.is_final or found.paths >= most_paths or not excess > 1:
            return found
        needed = min(found.paths * excess**2, most_paths)
        if needed > _MOST_PATHS and found.paths > _TELLING_PATHS:
            asked = Remedy("rtol", rtol, call=f"rtol={rtol:g}")
            raise ModelError(f"{asked} would take about {needed:.0e} paths: give a larger rtol")
        growth = min(max(_MARGIN * excess**2, _LEAST_GROWTH), _MOST_GROWTH)
        paths = math.ceil(min(found.paths * growth, most_paths) / BATCHES) * BATCHES
