"""A history cut into the bins of the fleet's clock, as the kernel's `Bins` reads it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from repaircore.data.clock import fleet_clock
from repaircore.data.columns import Floats, Ints
from repaircore.data.events import FAILURE
from repaircore.data.log import EventLog
from repaircore.engine.history.rows import History
from repaircore.errors import ModelError

_BINS = 32  # in a log by default: enough to follow a shift, and few enough to be quick
_MOST_CELLS = 20_000
SCORED, HEAD, SEEN, KINDS = range(4)  # of a row: a head comes before its life's first scored one


def watched_span(log: EventLog) -> tuple[float, float]:
    """Find the first and the last time on the fleet's clock at which any system was watched."""
    start, end = log.rows.windows + fleet_clock(log).offsets
    is_watched = end > start
    if not is_watched.any():
        return 0.0, 1.0
    return float(start[is_watched].min()), float(end[is_watched].max())


def usual_step(log: EventLog) -> float:
    """Choose the width of a bin, to two digits. Counts can't show moves within their periods."""
    first, last = watched_span(log)
    step = (last - first) / _BINS
    if log.rows.grouped.any():
        periods = (log.time - log.rows.details["failed_after"])[log.rows.grouped]
        step = max(step, float(np.median(periods)))
    return float(f"{step:.2g}")


def cell_edges(log: EventLog, step: float, cells_in_bin: int) -> Floats:
    """Lay whole bins back from the end of a log, and cut each into cells."""
    first, last = watched_span(log)
    cells = math.ceil((last - first) / step - 1e-9) * cells_in_bin
    if cells > _MOST_CELLS:
        raise ModelError(f"Drifting's step of {step:g} cuts this log too fine: give a longer one")
    return last - np.arange(max(cells, cells_in_bin), -1, -1) * (step / cells_in_bin)


class Pieces(NamedTuple):
    """The watched rows of one part, cut at the edges of the cells."""

    row: Ints
    reach: Floats  # the log of the share of its row that lies before its end
    cell: Ints
    kind: Ints
    life: Ints
    counts: Floats  # the scored failures, by cell
    failures: Floats  # by kind and life


def _kinds(rows: History) -> Ints:
    scored = np.cumsum(rows.scored & (rows.gap > 0))
    before_life: Ints = (scored - (rows.scored & (rows.gap > 0)))[rows.life]
    return np.where(rows.scored, SCORED, np.where(scored == before_life, HEAD, SEEN))


def pieces_of(rows: History, marks: Floats, edges: Floats) -> Pieces:
    """Cut the rows that a kernel walks. The second line of its `marks` has their failures."""
    ends, size = rows.time + fleet_clock(rows.log).offsets[rows.owner], len(edges) - 1
    slack = 1e-9 * (edges[1] - edges[0])
    last = np.clip(np.searchsorted(edges, ends - slack) - 1, 0, size - 1)
    first = np.clip(np.searchsorted(edges, ends - rows.gap + slack, "right") - 1, 0, last)
    sizes = np.where(rows.seen & (rows.gap > 0), last - first + 1, 0)
    row = np.repeat(np.arange(len(sizes)), sizes)
    cell = first[row] + np.arange(len(row)) - (np.cumsum(sizes) - sizes)[row]
    is_last = cell == last[row]
    shares = np.where(is_last, 1, 1 - (ends[row] - edges[cell + 1]) / rows.gap[row])
    shares = np.clip(shares, 1e-12, np.where(is_last, 1, 1 - 1e-12))

    # A count of failures at unknown times is spread evenly over its row.
    is_count = marks[2] > 0 if len(marks) > 2 else np.zeros(len(sizes), dtype=bool)
    widths = shares - np.where(cell == first[row], 0, np.roll(shares, 1))
    counts: Any = np.bincount(last, marks[1] * ~is_count, size)
    counts += np.bincount(cell, (marks[1] * is_count)[row] * widths, size)
    kind, life = _kinds(rows), np.cumsum(rows.begin >= 0) - 1
    failed = np.where(rows.scored, marks[1], rows.seen & (rows.action == FAILURE))
    lives = int(life[-1]) + 1
    failures: Any = np.bincount(kind * lives + life, failed, KINDS * lives).reshape(KINDS, -1)
    return Pieces(row, np.log(shares), cell, kind[row], life[row], counts, failures)


def exceeding(failures: Floats, groups: int) -> Floats:
    """Count, for each group of lives, the scored failures that come after 0, 1, 2... in a life."""
    earlier, scored = (failures[kind].astype(int).reshape(groups, -1) for kind in (HEAD, SCORED))
    size = int((earlier + scored).max()) + 1
    steps: Sequence[Ints] = [
        np.bincount(low, minlength=size) - np.bincount(low + count, minlength=size)
        for low, count in zip(earlier, scored, strict=True)
    ]
    return np.cumsum(steps, axis=1).astype(np.float64)
