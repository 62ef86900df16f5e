"""Hold a log's rows as arrays, and put them in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from repaircore.data.columns import Floats, Ints, Mask, RowNamer
from repaircore.data.events import END, FAILURE, PM, START
from repaircore.errors import DataError

# The order of events at one instant, by code: start, failure, PM, replacement, end.
_RANK = np.array([1, 4, 0, 3, 2], dtype=np.int8)


@dataclass(frozen=True, eq=False)
class Rows:
    """A log's rows as arrays, for the other packages to compute with."""

    time: Floats
    code: Ints  # from data/events.py
    offsets: Ints  # system i has the rows from offsets[i] up to offsets[i + 1]
    ids: Sequence[str] | None  # None numbers the systems from 1
    # Any of "mode" (an index into the log's modes, or -1), "cost", "downtime" and "failed_after".
    details: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)  # left out of a pickle

    @property
    def owner(self) -> Ints:
        """Give the index of each row's system."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    @property
    def windows(self) -> tuple[Floats, Floats]:
        """Say when the watch on each system began and ended."""
        first = self.offsets[:-1]
        start = np.where(self.code[first] == START, self.time[first], 0.0)
        return start, self.time[self.offsets[1:] - 1]

    @property
    def resumes(self) -> Ints:
        """Find the start rows that close a gap in watching. The row before each opens it."""
        again = self.code == START
        again[self.offsets[:-1]] = False
        return np.flatnonzero(again)

    @property
    def grouped(self) -> Mask:
        """Mark the rows that are failures at an unknown time, since their "failed_after"."""
        return np.isfinite(self.details.get("failed_after", np.full(len(self.time), np.nan)))

    @property
    def repeats(self) -> Mask:
        """Mark the rows that have the same system, time and event as the row before."""
        same = np.zeros(len(self.time), dtype=bool)
        same[1:] = (self.time[1:] == self.time[:-1]) & (self.code[1:] == self.code[:-1])
        same[self.offsets[:-1]] = False
        return same & ~self.grouped if "failed_after" in self.details else same


def _unbroken(time: Floats, code: Ints, owner: Ints) -> Mask:
    """Mask out each end and start at one instant in mid-record, since they leave no gap."""
    keep = np.ones(len(time), dtype=bool)
    last = np.searchsorted(owner, owner, side="right") - 1
    marks = np.flatnonzero(((code == START) | (code == END)) & (time < time[last]))
    a, b = marks[:-1], marks[1:]
    pairs = (code[a] == START) & (code[b] == END) & (time[a] == time[b]) & (owner[a] == owner[b])
    keep[a[pairs]] = keep[b[pairs]] = False
    return keep


def _order(time: Floats, code: Ints, owner: Ints, modes: list[Ints]) -> Ints:
    """Order rows by system and time, and those at one instant by event and then by mode."""
    order = np.argsort(time, kind="stable")
    for shift in range(0, int(owner.max(initial=0)).bit_length(), 16):  # NumPy's radix sort
        order = order[np.argsort((owner >> shift).astype(np.uint16)[order], kind="stable")]
    times = time[order]
    same = np.flatnonzero(times[1:] == times[:-1])
    tied = np.zeros(len(time), dtype=bool)
    tied[same] = tied[same + 1] = True
    rows = order[tied]
    events = code[rows], _RANK[np.minimum(code[rows], PM)]
    order[tied] = rows[np.lexsort((*(x[rows] for x in modes), *events, time[rows], owner[rows]))]
    return order


def sort_rows(
    time: Floats,
    code: Ints,
    owner: Ints,
    ids: Sequence[str],
    details: Mapping[str, NDArray[Any]],
    row: RowNamer,
) -> Rows:
    """Sort and check coded rows. `owner` indexes `ids`, and `row` names a row."""
    order = _order(time, code, owner, [details["mode"]] if "mode" in details else [])
    if (code == START).any():
        order = order[_unbroken(time[order], code[order], owner[order])]
    time = time[order]
    code = code[order]
    owner = owner[order]
    same = owner[1:] == owner[:-1]
    ends = code[:-1] == END
    starts = code[1:] == START
    for wrong, problem in (
        (ends & ~starts, "comes after the end at {:g}; move the end, add a start, or drop the row"),
        (
            starts & ~ends,
            "is a start after the row at {:g}; a start must come first or follow an end",
        ),
    ):
        bad = np.flatnonzero(same & wrong)
        if bad.size:
            i = bad[0] + 1
            raise DataError(
                f"system {ids[owner[i]]}: {row(order[i])}, at time {time[i]:g}, "
                + problem.format(time[i - 1])
            )
    details = {name: values[order] for name, values in details.items()}
    rows = Rows(time, code, np.searchsorted(owner, np.arange(len(ids) + 1)), ids, details)
    if "failed_after" in details:
        since = details["failed_after"]
        sound = (code == FAILURE) & (since < time) & (since >= rows.windows[0][owner])
        bad = np.flatnonzero(rows.grouped & ~sound)
        if bad.size:
            i = bad[0]
            raise DataError(
                f"system {ids[owner[i]]}: {row(order[i])} is counted from {since[i]:g} to "
                f"{time[i]:g}; give a failure, and an interval in which the system was watched"
            )
    return rows


def precision_of(time: Floats) -> float:
    """Find the step in which times were recorded, or if they show none, their least difference."""
    time = np.unique(time[time > 0])
    if not time.size:
        return 1.0
    top = int(np.log10(time[-1]) // 1)
    for power in range(top, top - 10, -1):
        steps = time[:64] / 10.0**power
        if np.abs(steps - steps.round()).max() < 1e-5:
            steps = time / 10.0**power
            if np.abs(steps - steps.round()).max() < 1e-5 and steps[0] > 0.5:
                common = np.gcd.reduce(steps.round().astype(np.int64)) if len(time) >= 20 else 1
                return float(f"{common * 10.0**power:.12g}")
    return float(np.diff(time, prepend=0).min())
