"""Rows that aren't one event each: intervals with a start and a stop, and counts."""

import numpy as np

from repaircore.data.columns import RowNamer
from repaircore.data.events import END, FAILURE, START
from repaircore.data.reading.records import Records, marks
from repaircore.data.remedies import remedy
from repaircore.errors import DataError


def join_intervals(records: Records, dated: bool, line: RowNamer) -> Records:
    """Turn each row's entry into starts and ends, wherever it doesn't continue the row before."""
    records = records[np.lexsort((records.details["entry"], records.time, records.owner))]
    entry, time, owner = records.details.pop("entry"), records.time, records.owner
    first = np.diff(owner, prepend=-1) != 0
    before = np.roll(time, 1)
    slack = 0 if dated else 1e-12 * time
    # Rows that share an entry are events of one interval.
    for i in np.flatnonzero(~first & (entry < before - slack) & (entry != np.roll(entry, 1))):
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
    """A row for each failure. A count of 0 leaves none, unless it is the last that was seen."""
    records = records[np.lexsort((records.time, records.owner))]
    count, time, owner = records.details.pop("count").astype(np.int64), records.time, records.owner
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
