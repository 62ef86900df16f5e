"""Turn a clock's values into ages, between each system's start and its end."""

import numpy as np

from repaircore._format import listing
from repaircore._results import Note
from repaircore.data.columns import Floats
from repaircore.data.events import END, FAILURE, START
from repaircore.data.reading.columns.clocks import Clock
from repaircore.data.reading.records import Records, marks
from repaircore.data.remedies import remedy
from repaircore.errors import DataError


def _open_at_first_row(records: Records, origin: Floats, clock: Clock) -> Records:
    """Start each clock at its system's first row, which then counts as nothing else."""
    np.fmin.at(origin, records.owner, records.time)
    opening = (records.time == origin[records.owner]) & (records.code != END)
    code = records.code[opening]
    counts = records.details["count"][opening] if "count" in records.details else 1
    lost = int(np.sum(code != START))
    failures = int(np.sum(np.where(code == FAILURE, counts, 0)))
    clock.rows.notes.append(
        Note("ages_from_first_row", unit=clock.unit, rows=lost, failures=failures)
    )
    opened = np.unique(records.owner[opening])
    return records[~opening] + marks(START, origin[opened], opened)


def _drop_repeated_marks(records: Records, notes: list[Note]) -> Records:
    time, code, owner = records.time, records.code, records.owner
    found = np.flatnonzero((code == START) | (code == END))
    found = found[np.lexsort((time[found], code[found], owner[found]))]
    again = found[1:][np.all([np.diff(c[found]) == 0 for c in (time, code, owner)], axis=0)]
    if not again.size:
        return records
    notes.append(Note("limits_merged", count=again.size))
    return records[np.delete(np.arange(len(records)), again)]


def _watch_from(records: Records, watched: Floats, origin: Floats, notes: list[Note]) -> Records:
    """Leave out what came before watching began, and mark where it did."""
    early = records.time < watched[records.owner]
    count = int(np.sum(early & (records.line != 0)))
    if count:
        notes.append(Note("rows_before_watching", count=count))
    records = records[~early]
    first, own = np.full((2, len(origin)), np.inf)
    np.minimum.at(first, records.owner, records.time)
    np.minimum.at(own, records.owner[records.code == START], records.time[records.code == START])
    late = np.flatnonzero((watched > origin) & (first < own))
    return records + marks(START, watched[late], late)


def to_ages(
    records: Records, ids: list[str], limits: dict[str, Floats], clock: Clock, listed: bool
) -> tuple[Records, Floats]:
    """Return the records at their ages, and each system's age zero on the clock.

    `limits` has those of start, end and watched_from that were given. `listed`: the systems
    come from a register, which may go beyond the time watched.
    """
    notes = clock.rows.notes
    size = len(ids)
    unknown = np.full(size, np.nan)
    close = limits.get("end", unknown)
    watched = limits.get("watched_from", unknown)
    origin = limits.get("start", watched).copy()
    present = np.bincount(records.owner, minlength=size) > 0
    last_end = records.latest(size, records.code == END)
    last_start = records.latest(size, records.code == START)
    closed = np.isfinite(last_end) & (last_end >= last_start)
    # An end and a start at one instant in mid-record only carry the values of covariates.
    closed &= (last_end > last_start) | (last_end >= records.latest(size))
    if not clock.dated:
        origin[:] = 0
    elif limits.keys() <= {"end"}:
        records = _open_at_first_row(records, origin, clock)
    elif (present & np.isnan(origin)).any():
        lacking = [ids[i] for i in np.flatnonzero(present & np.isnan(origin))]
        keyword = "start" if "start" in limits else "watched_from"
        raise DataError(f"{remedy(keyword)} has no date for {listing(lacking)}; add one")
    elif "start" in limits:
        notes.append(Note("ages_from_start", unit=clock.unit))
    else:
        notes.append(Note("ages_from_watching", unit=clock.unit))
    if (clock.dated or "end" in limits) and (present & ~closed & np.isnan(close)).any():
        notes.append(Note("watched_to_last_row"))
    records = _drop_repeated_marks(records, notes)
    bad = np.flatnonzero((close < origin) & (present | (not listed)))
    if bad.size:
        i = bad[0]
        raise DataError(f"system {ids[i]} ends before it starts; change {remedy('end')}")
    own = [ids[i] for i in np.flatnonzero(closed & ~np.isnan(close) & (last_end != close))]
    if own:
        notes.append(Note("own_ends", systems=own))
    added = np.flatnonzero(~closed & (close >= origin) & ~(close < watched))
    idle = [ids[i] for i in added[~present[added]]]
    if idle:
        notes.append(Note("systems_without_events", systems=idle))
    for keyword, limit in (("start", origin), ("end", close)):
        lost = [ids[i] for i in np.flatnonzero(~present & np.isnan(limit))]
        if listed and lost:
            clock.rows.doubts.append(Note("idle_systems_lost", systems=lost, keyword=keyword))
    records += marks(END, close[added], added)
    if "watched_from" in limits:
        records = _watch_from(records, watched, origin, notes)
    for values in (records.time, records.details.get("failed_after")):
        if values is not None:
            if clock.dated:
                values -= origin[records.owner]
            values /= clock.tick
            values += 0.0  # turns -0.0 into 0.0
    return records, origin
