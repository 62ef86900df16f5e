"""Hold the events read so far as arrays, and turn intervals and counts into events."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from repaircore.data.columns import Floats, Ints, RowNamer
from repaircore.data.events import END, FAILURE, START
from repaircore.data.remedies import remedy
from repaircore.errors import DataError

_BLANK = {"mode": -1, "count": 1.0}  # any other detail is NaN where it has no value


@dataclass
class Records:
    """Events in any order. Line 0 is a row that was added, and a negative one is of services."""

    time: Floats
    code: Ints
    owner: Ints
    line: Ints
    details: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, which: Any) -> "Records":
        if which.dtype == bool and which.all():
            return self
        details = {name: values[which] for name, values in self.details.items()}
        return Records(
            self.time[which], self.code[which], self.owner[which], self.line[which], details
        )

    def __add__(self, other: "Records") -> "Records":
        if not len(other):
            return self
        time, code, owner, line = (
            np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("time", "code", "owner", "line")
        )
        details = {
            name: np.concatenate([self.detail(name), other.detail(name)])
            for name in self.details | other.details
        }
        return Records(time, code, owner, line, details)

    def detail(self, name: str) -> Any:
        return self.details.get(name, np.full(len(self), _BLANK.get(name, np.nan)))

    def latest(self, size: int, which: Any = slice(None)) -> Floats:
        """Find the last time of each of `size` systems among some rows, or -inf."""
        last = np.full(size, -np.inf)
        np.maximum.at(last, self.owner[which], self.time[which])
        return last


def marks(code: int, time: Floats, owner: Ints) -> Records:
    """Make starts or ends that no row of the source holds."""
    size = len(time)
    return Records(
        time, np.full(size, code, np.int32), owner.astype(np.int32), np.zeros(size, np.int32)
    )


def join_intervals(records: Records, dated: bool, line: RowNamer) -> Records:
    """Turn each row's entry into starts and ends, wherever it doesn't continue the row before."""
    records = records[np.lexsort((records.details["entry"], records.time, records.owner))]
    entry = records.details.pop("entry")
    time = records.time
    owner = records.owner
    first = np.diff(owner, prepend=-1) != 0
    before = np.roll(time, 1)
    slack = 0 if dated else 1e-12 * time
    # Rows that share an entry are events of one interval.
    bad = np.flatnonzero(~first & (entry < before - slack) & (entry != np.roll(entry, 1)))
    if bad.size:
        i = bad[0]
        raise DataError(
            f"{line(records.line[i])} begins before {line(records.line[i - 1])} of the same system "
            f"stops; correct one of them, or leave out {remedy('entry')}"
        )
    resumed = ~first & (entry > before + slack)
    continued = np.roll(~first & ~resumed, -1)
    paused = np.roll(resumed, -1) & (records.code != END)
    opened = resumed | (first & (dated | (entry > 0)))
    added = marks(START, entry[opened], owner[opened]) + marks(END, time[paused], owner[paused])
    # An end that the next row continues is no end, but counts run from it as from an inspection.
    passed = continued & (records.code == END)
    if "count" in records.details:
        records.code[passed], records.details["count"][passed] = FAILURE, 0
        return records + added
    return records[~passed] + added


def spread_counts(records: Records, grouped: bool, size: int) -> Records:
    """Make a row for each failure. A count of 0 leaves none, unless it is the last seen."""
    records = records[np.lexsort((records.time, records.owner))]
    count = records.details.pop("count").astype(np.int64)
    time = records.time
    owner = records.owner
    if grouped:
        first = np.diff(owner, prepend=-1) != 0
        fresh = first | (time != np.roll(time, 1))
        head = np.maximum.accumulate(np.where(fresh, np.arange(len(time)), 0))
        since = np.where(first[head], 0.0, time[head - 1])
        records.details["failed_after"] = np.where(
            (records.code == FAILURE) & (since < time), since, np.nan
        )
    for name in {"cost", "downtime"} & set(records.details):
        records.details[name] = records.details[name] / np.maximum(count, 1)
    last = records.latest(size)
    quiet = np.flatnonzero(last > records.latest(size, count > 0))
    return records[np.repeat(np.arange(len(count)), count)] + marks(END, last[quiet], quiet)
