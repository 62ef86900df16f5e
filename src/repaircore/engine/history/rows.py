"""A log as the rows that the likelihood kernel walks through."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from repaircore import _checks
from repaircore._format import number
from repaircore._remedies import Remedy
from repaircore._results import Note
from repaircore.data.changes import places
from repaircore.data.columns import Floats, Ints, Mask
from repaircore.data.events import END, FAILURE, REPLACEMENT, START
from repaircore.data.log import EventLog, as_log
from repaircore.engine.history.unseen import unseen_events
from repaircore.errors import DataError

BEFORE_START = ("unknown", "untouched", "conditioned")


@dataclass(frozen=True)
class History:
    """A row is the `gap` up to an event with code `action` at `time`.

    Each of the log's rows is one, and so is each event that is taken to have come unseen.
    """

    log: EventLog
    time: Floats
    gap: Floats
    action: Ints
    begin: Floats  # the age at which a life starts with this row, or else -1
    first: Ints  # each system's first row
    seen: Mask  # whether the row was watched
    scored: Mask  # whether it counts in the likelihood, or is only conditioned on
    notes: tuple[Note, ...] = ()
    parts: tuple["History", ...] = ()  # of each mode, for a machine that keeps them apart
    resolution: float | None = None
    before_start: str = "unknown"

    @property
    def by_part(self) -> tuple["History", ...]:
        """The rows of each part of the machine that it was made for."""
        return self.parts or (self,)

    @cached_property
    def last(self) -> Ints:
        """Each system's last row."""
        return np.append(self.first[1:], len(self.gap)) - 1

    @cached_property
    def cache(self) -> dict[object, Any]:
        return {}

    @cached_property
    def owner(self) -> Ints:
        return np.repeat(np.arange(len(self.first)), np.diff(self.first, append=len(self.gap)))

    @cached_property
    def failed(self) -> Mask:
        """The rows whose failures count in the likelihood."""
        return (self.action == FAILURE) & self.scored

    @cached_property
    def n_failures(self) -> int:
        return int(np.count_nonzero(self.failed))

    @cached_property
    def life(self) -> Ints:
        """The first row of the life that each row is in."""
        return np.maximum.accumulate(np.where(self.begin >= 0, np.arange(len(self.gap)), 0))

    @cached_property
    def age(self) -> Floats:
        """The time since new at each row."""
        first = self.life
        return self.time - np.where(self.begin > 0, 0, self.time - self.gap)[first]

    @cached_property
    def fails_when_new(self) -> Ints:
        """The rows with a failure at age zero."""
        return np.flatnonzero(self.failed & (self.age <= 0))

    @cached_property
    def runs(self) -> Floats:
        """The times from one action to the next."""
        idle = (self.action == END) | (self.action == START)
        acts = np.flatnonzero((self.begin >= 0) | np.append(True, ~idle[:-1]))
        return np.add.reduceat(self.gap + np.maximum(self.begin, 0), acts)[
            np.logical_or.reduceat(self.scored, acts)
        ]

    @property
    def longest_run(self) -> float:
        return float(self.runs.max())

    def rows_to(self, failures: int) -> int:
        """Count the rows that it takes to reach this many failures, or all if there are fewer."""
        rows = np.flatnonzero(self.failed)
        return int(rows[failures - 1]) + 1 if failures <= len(rows) else len(self.gap)

    def head(self, rows: int) -> "History":
        cut = {
            name: getattr(self, name)[:rows]
            for name in ("time", "gap", "action", "begin", "seen", "scored")
        }
        return replace(self, **cut, first=np.minimum(self.first, rows))

    def system_at(self, row: int) -> str:
        return self.log.systems[int(np.searchsorted(self.first, row, side="right")) - 1]

    def of_system(self, system: object) -> "History":
        log = one_system(self.log, system)
        own = self.owner == self.log.systems.index(log.systems[0])
        names = "time", "gap", "action", "begin", "seen", "scored"
        return History(
            log, first=np.array([0]), **{name: getattr(self, name)[own] for name in names}
        )

    def with_rows(self, owner: Ints, time: Floats, action: Any = END) -> tuple["History", Ints]:
        """Add rows, idle by default, and start from age 0. Also gives where the new rows are.

        Each comes first among the rows at its time, and is watched as the row after it is.
        """
        count, ends = len(time), self.last
        owners, times = np.append(owner, self.owner), np.append(time, self.time)
        order = np.lexsort((times, owners))
        actions = np.append(np.broadcast_to(action, count), self.action).astype(np.int32)[order]
        source = np.minimum(np.cumsum(order >= count) - (order >= count), ends[owners[order]])
        first = np.searchsorted(owners[order], np.arange(len(self.first)))
        found = _from_times(self.log, times[order], actions, first, from_new=True)
        found = replace(found, seen=self.seen[source], scored=self.scored[source], notes=self.notes)
        return found, np.argsort(order)[:count]

    def split_at(self, owner: Ints, time: Floats) -> tuple["History", Ints]:
        """Cut the rows that span these times with idle ones. Also gives each row's source."""
        own = places(self.owner, self.time)
        cuts = np.setdiff1d(places(owner, time), own)
        at = np.searchsorted(own, cuts)
        inside = np.append(self.owner, -1)[at] == cuts.real
        inside &= np.append(self.time - self.gap, 0)[at] < cuts.imag
        cuts, at = cuts[inside], at[inside]
        source = np.insert(np.arange(len(own)), at, at)
        times, opens = np.insert(self.time, at, cuts.imag), np.diff(source, prepend=-1) > 0
        gap = self.gap[source] - (self.time[source] - times)
        found = replace(
            self,
            time=times,
            gap=np.where(opens, np.maximum(gap, 0), np.diff(times, prepend=0)),
            action=np.insert(self.action, at, END),
            begin=np.where(opens, self.begin[source], -1.0),
            first=np.searchsorted(source, self.first),
            seen=self.seen[source],
            scored=self.scored[source],
        )
        return found, source

    def with_grid(self, times: Floats) -> "History":
        """Add an idle row at each of these times for every system that is watched then."""
        start, end = self.log.rows.windows
        owner, column = np.nonzero((start[:, None] < times) & (times < end[:, None]))
        return self.with_rows(owner, times[column])[0]


def one_system(log: EventLog, system: object) -> EventLog:
    if system is None and as_log(log).n_systems > 1:
        raise DataError(
            f"the log has {log.n_systems} systems: name one, as in "
            f"{Remedy('system', log.systems[0])}"
        )
    return log if system is None else as_log(log).select(system)


def _from_times(
    log: EventLog, time: Floats, action: Ints, first: Ints, from_new: bool = False
) -> History:
    """Make rows from times. Unless `from_new`, a system that is watched late begins at that age."""
    gap, begin = np.empty(len(time)), np.full(len(time), -1.0)
    gap[1:] = time[1:] - time[:-1]
    begin[1:][action[:-1] == REPLACEMENT] = 0
    begin[first] = 0 if from_new else np.where(action[first] == START, time[first], 0)
    gap[first] = time[first] - begin[first]
    seen = (action != START) | (time == 0)
    return History(log, time, gap, action, begin, first, seen, seen)


def smallest_gap(log: EventLog) -> float:
    gap = _from_times(log, log.time, log.rows.code, log.rows.offsets[:-1]).gap
    return float(gap[gap > 0].min()) if gap.any() else 1.0


def _spread_ties(history: History, resolution: float | None) -> History:
    log, gap = history.log, history.gap
    tied = log.rows.repeats & (history.action == FAILURE)
    if not tied.any():
        return history
    width = resolution or log.precision
    group = np.cumsum(~tied) - 1
    first, size = np.flatnonzero(~tied)[group], np.bincount(group)[group]
    room = np.where(gap[first] > 0, gap[first], width)
    widths = width if resolution else np.minimum(width, room)
    time = history.time - widths * (size - 1 - (np.arange(len(gap)) - first)) / size
    spread = _from_times(log, time, history.action, log.rows.offsets[:-1], from_new=True)
    crowded = np.flatnonzero((size > 1) & (spread.gap <= 0))
    if crowded.size:
        row = int(crowded[0])
        free = gap[first[row]]
        cure = "give their exact times"
        if 0 < free < width:
            cure = f"pass {Remedy('resolution', number(free), call=f'resolution={number(free)}')}"
        raise DataError(
            f"system {history.system_at(row)}: the {size[row]} failures at "
            f"{number(history.time[row])} can't be spread over the {number(width)} before them; "
            f"{cure}, or count them as one with {Remedy('merge', 0)}"
        )
    note = Note("ties_spread", failures=int(np.count_nonzero(size > 1)), width=width, unit=log.unit)
    return replace(spread, notes=(note,))


def tie_notes(log: EventLog) -> tuple[Note, ...]:
    """Note the tied failures, for a verb that takes them as they stand."""
    tied = int(np.count_nonzero(log.rows.repeats & (log.rows.code == FAILURE)))
    return (Note("ties_kept", failures=tied),) if tied else ()


def _conditioned(history: History) -> Mask:
    """Mark the rows from each late start up to the next failure or replacement, that included."""
    rows, action = np.arange(len(history.gap)), history.action
    opened = np.maximum.accumulate(np.where((action == START) & (history.time > 0), rows, -1))
    closes = (action == FAILURE) | (action == REPLACEMENT)
    closes[history.first - 1] = True
    closed = np.maximum.accumulate(np.where(closes[rows - 1], rows, -1))
    return opened >= closed


def _with_past(history: History, before_start: str, poisson: bool, recalls: bool) -> History:
    """Allow for what came before a late start, or in a gap."""
    starts = (history.action == START) & (history.time > 0)
    late = len(np.unique(history.owner[starts]))
    if not late or (poisson and before_start != "conditioned"):
        return history
    if before_start == "untouched":
        return replace(history, notes=(*history.notes, Note("late_start", systems=late)))
    found = replace(history, scored=history.seen & ~_conditioned(history))
    spent = history.log.n_failures - int(found.failed.sum())
    note = Note("past_unknown", systems=late, failures=spent)
    if not poisson:
        found = found.with_rows(*unseen_events(history.log, recalls))[0]
    return replace(found, notes=(*history.notes, note))


def history_of(
    log: EventLog,
    resolution: float | None = None,
    before_start: str = "unknown",
    *,
    poisson: bool = False,
    recalls: bool = True,
) -> History:
    """Lay out a log's rows. If `poisson`, the past doesn't matter, and ties stay as they are."""
    if resolution is not None:
        resolution = _checks.positive("resolution", resolution)
    before_start = _checks.one_of("before_start", before_start, BEFORE_START)
    recalls = recalls or not np.any(log.rows.code == START)
    key = ("history", resolution, before_start, poisson, recalls)
    if key not in log.rows.cache:
        action = np.ascontiguousarray(log.rows.code, dtype=np.int32)
        history = _from_times(log, log.time, action, log.rows.offsets[:-1], from_new=not poisson)
        if poisson:
            history = replace(history, notes=tie_notes(log))
        else:
            history = _spread_ties(history, resolution)
        history = _with_past(history, before_start, poisson, recalls)
        log.rows.cache[key] = replace(history, resolution=resolution, before_start=before_start)
    return log.rows.cache[key]
