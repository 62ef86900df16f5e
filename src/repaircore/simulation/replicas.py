"""Simulated logs with the same observation windows and planned actions as a real one.

An event's place is the complex number system + i · time, which NumPy sorts in a log's order.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from repaircore.data.changes import Changes
from repaircore.data.clock import fleet_clock
from repaircore.data.columns import Floats, Ints
from repaircore.data.events import END, FAILURE, REPLACEMENT, START
from repaircore.data.log import EventLog, assemble_log, values_at
from repaircore.data.rows import Rows
from repaircore.engine.belief import Belief
from repaircore.engine.context import Poll, key_of
from repaircore.engine.fleet.state import FleetState, Timetable
from repaircore.engine.history.likelihood import has_past
from repaircore.engine.history.unseen import unseen_pms, unwatched_events
from repaircore.engine.level.binning import usual_step, watched_span
from repaircore.engine.level.paths import Level
from repaircore.engine.limits import replica_cap
from repaircore.engine.machine import Machine
from repaircore.engine.parts.covariates import changing
from repaircore.errors import ModelError
from repaircore.models.base import Model

_MOST_CHANGES = 50  # in one system: each costs a pass over all that was simulated before it


class _Events(NamedTuple):
    place: Any
    code: Ints
    mode: Ints

    def take(self, which: Any) -> "_Events":
        return _Events(*(column[which] for column in self))

    @property
    def owner(self) -> Ints:
        return self.place.real.astype(np.int64)


def _events(owner: Ints, time: Floats, code: Any, mode: Any = -1) -> _Events:
    return _Events(owner + 1j * time, np.full(len(time), code, np.int32), np.full(len(time), mode))


def _joined(*parts: _Events) -> _Events:
    """Merge events in order. At one instant, the earlier part comes first."""
    whole = _Events(*map(np.concatenate, zip(*parts, strict=True)))
    return whole.take(np.argsort(whole.place, kind="stable"))


def _copies(events: _Events, size: int, count: int) -> _Events:
    """Repeat the events of a fleet of `size` systems, as those of one larger fleet."""
    place = (size * np.arange(count)[:, None] + events.place).ravel()
    return _Events(place, np.tile(events.code, count), np.tile(events.mode, count))


def _frame(log: EventLog) -> _Events:
    """Take all of a log's events but its failures, with an end for each system."""
    rows, last = log.rows, log.rows.offsets[1:] - 1
    own, unended = _events(rows.owner, log.time, rows.code), np.flatnonzero(rows.code[last] != END)
    return _joined(own.take(rows.code != FAILURE), _events(unended, log.time[last[unended]], END))


def _log(
    machine: Machine, like: EventLog, events: _Events, size: int, since: Floats | None = None
) -> EventLog:
    """Make a log of as many copies of the systems of `like` as make `size`."""
    modes, count = list(machine.modes), size // like.n_systems
    details: dict[str, Any] = {"mode": events.mode} if modes else {}
    if since is not None and np.isfinite(since).any():
        details["failed_after"] = since
    offsets = np.append(0, np.flatnonzero(np.diff(events.place.real, append=math.inf)) + 1)
    ids = like.rows.ids if count == 1 else None
    rows = Rows(events.place.imag.copy(), events.code, offsets, ids, details)
    covariates = {name: np.tile(values, count) for name, values in like.covariates.items()}
    shifts = like.n_systems * np.arange(count)[:, None]
    changes = {
        name: Changes((shifts + x.owner).ravel(), np.tile(x.time, count), np.tile(x.before, count))
        for name, x in like.changes.items()
    }
    dates: dict[str, Any] = {"origins": like.origins, "unit": like.unit} if count == 1 else {}
    return assemble_log(
        rows, like.pm_kinds, modes=modes, covariates=covariates, changes=changes, **dates
    )


class _LevelPath(NamedTuple):
    """The level that one replica's systems share, on a clock where each is new at its offset."""

    level: Level
    offsets: Floats
    key: int

    @classmethod
    def of(cls, machine: Machine, log: EventLog, key: int) -> "_LevelPath":
        """Start the clock so that the steps and seasons fall where a fit to the log has them."""
        assert machine.drift
        clock, step = fleet_clock(log), machine.drift.step or usual_step(log)
        shift, year = -watched_span(log)[1] % step, machine.drift.year_on(clock)
        year = year._replace(start=year.start + shift) if year else None
        moves = machine.drift.moves(machine.theta[None], list(machine.parts))
        return cls(Level(moves, step, year), clock.offsets + shift, key)

    def over(self, fleet: FleetState) -> FleetState:
        """Put a steady fleet under this level."""
        starts = [replace(own, level=self.level) for own in fleet.starts]
        return replace(fleet, starts=starts, offsets=self.offsets, level_key=self.key)


def _caps(machine: Machine, log: EventLog, begin: Floats) -> dict[Any, float]:
    """Stop an explosive mode at about twice the most failures of a real system, watched or not."""
    rows = log.rows
    most = np.bincount(rows.owner[rows.code == FAILURE], minlength=1).max()
    unwatched = np.maximum(rows.windows[0] - begin[: log.n_systems], 0)
    np.add.at(unwatched, rows.owner[rows.resumes], np.diff(log.time)[rows.resumes - 1])
    most += math.ceil(unwatched.max() * log.n_failures / (log.exposure or 1))
    each = machine.by_mode.items()
    return {mode: replica_cap(most) if own.explodes() else math.inf for mode, own in each}


def _untouched(belief: Belief, log: EventLog, ages: Floats) -> FleetState:
    """Make copies of the log's systems that have run to these ages with no event."""
    names, copies = {x.name for x in belief.machines[0].covariates}, len(ages) // log.n_systems
    first = values_at(log, np.zeros(log.n_systems))
    covariates = {name: np.tile(x, copies) for name, x in first.items() if name in names}
    return belief.new(len(ages), covariates).aged(ages)


def _failures(
    fleet: FleetState,
    log: EventLog,
    planned: _Events,
    span: tuple[Floats, Floats],
    key: int,
    first: int,
    poll: Poll,
    path: _LevelPath | None,
) -> tuple[_Events, Floats]:
    """Simulate each system over its span. Also gives when each reached its cap, or infinity."""
    fleet = path.over(fleet) if path else fleet
    work = Timetable(planned.owner, planned.place.imag, planned.code, log.pm_kinds)
    run = fleet.along(work, *span, key, _caps(fleet.starts[0].machine, log, span[0]))
    (found,) = replace(run, first=first).events(1, poll, at_least=10 * len(log))
    events = _events(found.path, found.time, found.code, found.part)
    return events.take(found.code == FAILURE), found.capped_at


def _by_window(
    belief: Belief,
    log: EventLog,
    frame: _Events,
    key: int,
    first: int,
    poll: Poll,
    path: _LevelPath | None,
) -> tuple[_Events, Floats]:
    """Simulate with no event in a gap: a window goes on from the state that the last one left."""
    closes = np.flatnonzero(frame.code == END)
    owner, time = frame.owner, frame.place.imag
    size, windows = owner[-1] + 1, np.cumsum(frame.code == END) - (frame.code == END)
    window = windows - windows[np.searchsorted(owner, owner)]
    begin, end = np.zeros(size), np.zeros(size)
    failures, stop = frame.take(slice(0)), np.full(size, math.inf)
    for turn in range(window.max() + 1):
        opens, shuts = (frame.code == START) & (window == turn), closes[window[closes] == turn]
        begin[:] = end
        begin[owner[opens]], end[owner[shuts]] = time[opens], time[shuts]
        planned = frame.take((frame.code >= REPLACEMENT) & (window == turn))
        horizon = np.where(stop < math.inf, begin, end)
        if turn:
            rows = _joined(failures, frame.take((window < turn) | opens))
            fleet = belief.given(_log(belief.machines[0], log, rows, size))
        else:
            fleet = _untouched(belief, log, begin)
        own_key = key_of(key, 2, turn)
        more, capped = _failures(fleet, log, planned, (begin, horizon), own_key, first, poll, path)
        failures, stop = _joined(failures, more), np.minimum(stop, capped)
    return failures, stop


def _change_times(machine: Machine, log: EventLog) -> Floats:
    """Give a line for each system's first change, its second and so on, padded with infinity."""
    changes = [log.changes[name] for name in changing(machine.covariates, log)]
    if not changes:
        return np.empty((0, log.n_systems))
    places = np.unique(np.concatenate([x.owner + 1j * x.time for x in changes]))
    owner = places.real.astype(np.int64)
    turn = np.arange(len(owner)) - np.searchsorted(owner, owner)
    if turn.max() >= _MOST_CHANGES:
        raise ModelError(
            f"logs can't be simulated with over {_MOST_CHANGES} changes of covariates in one "
            "system: use profile intervals or a posterior"
        )
    times = np.full((turn.max() + 1, log.n_systems), math.inf)
    times[turn, owner] = places.imag
    return times


def _by_spell(
    belief: Belief,
    log: EventLog,
    planned: _Events,
    edges: Floats,
    key: int,
    first: int,
    poll: Poll,
    path: _LevelPath | None,
) -> tuple[_Events, Floats]:
    """Simulate from each line of `edges` to the next, with the covariates that hold there."""
    size, time = edges.shape[1], planned.place.imag
    everyone, fleet = np.arange(size), _untouched(belief, log, edges[0])
    starts = _events(everyone, edges[0], START)
    failures, stop = planned.take(slice(0)), np.full(size, math.inf)
    done = np.zeros(len(time), bool)
    for turn, (begin, end) in enumerate(pairwise(edges)):
        if turn:
            ends = _events(everyone, np.minimum(begin, stop), END)
            past = planned.take(done & (time <= stop[planned.owner]))
            rows = _joined(starts, failures, past, ends)
            fleet = belief.given(_log(belief.machines[0], log, rows, size))
        due = ~done & (time <= end[planned.owner])
        span = np.minimum(begin, stop), np.minimum(end, stop)
        own_key = key_of(key, 3, turn)
        more, capped = _failures(fleet, log, planned.take(due), span, own_key, first, poll, path)
        failures, stop, done = _joined(failures, more), np.minimum(stop, capped), done | due
    return failures, stop


def _watched(failures: _Events, frame: _Events, stop: Floats) -> _Events:
    """Keep the events that were watched. A system that reached its cap is watched no further."""
    following = frame.code[np.searchsorted(frame.place, failures.place)]
    kept = frame.place.imag < stop[frame.owner]
    # One that stopped before it was first watched has an empty window.
    firsts = np.searchsorted(frame.owner, np.arange(len(stop)))
    empty = firsts[~kept[firsts] & (frame.code[firsts] == START)]
    kept[empty] = True
    ends = _events(frame.owner[empty], frame.place.imag[empty], END)
    return _joined(failures.take(following != START), frame.take(kept), ends)


def _regrouped(
    events: _Events, log: EventLog, frame: _Events, count: int
) -> tuple[_Events, Floats]:
    """Move each failure to the end of the real log's interval, and give when that began.

    A log leaves out the intervals with no failure, so a run of those counts as one. But a system
    that has any exact time keeps exact times there.
    """
    rows, size = log.rows, log.n_systems
    owner, since = rows.owner[rows.grouped], rows.details["failed_after"][rows.grouped]
    opens, closes, zeros = (
        _copies(_events(systems, time, END), size, count).place
        for systems, time in (
            (owner, since),
            (owner, log.time[rows.grouped]),
            (np.arange(size), np.zeros(size)),
        )
    )
    steps = [_copies(_events(x.owner, x.time, END), size, count) for x in log.changes.values()]
    edges = np.unique(np.concatenate((opens, closes, zeros, *(x.place for x in (frame, *steps)))))
    after = np.searchsorted(edges, events.place)
    counted = np.searchsorted(np.sort(opens), events.place) > np.searchsorted(closes, events.place)
    exact = np.bincount(rows.owner, (rows.code == FAILURE) & ~rows.grouped, size) > 0
    moved = (events.code == FAILURE) & (counted | ~exact[events.owner % size])
    place = np.where(moved, edges[after], events.place)
    return events._replace(place=place), np.where(moved, edges[after - 1].imag, math.nan)


def batch_size(log: EventLog) -> int:
    """Choose how many replicas to make at once: enough to fill the lanes, few enough to hold."""
    return max(1, min(64, 100_000 // (len(log) + int(unwatched_events(log).sum()))))


def replicas(
    model: Model,
    log: EventLog,
    key: int,
    first: int,
    count: int,
    poll: Poll,
    before_start: str = "unknown",
) -> Iterator[EventLog]:
    """Make the replicas from number `first` on. In an explosive model, a system stops at a cap.

    An unwatched system goes on failing and being serviced, unless it is left "untouched". Each
    replica has its own path of a level that moves.
    """
    belief = Belief.of([model], before_start="untouched")
    if not belief.moves:
        yield from _together(belief, log, key, first, count, poll, before_start, None)
        return
    for number in range(first, first + count):
        path = _LevelPath.of(belief.machines[0], log, key_of(key, 4, number))
        yield from _together(belief.steady(), log, key, number, 1, poll, before_start, path)


def _together(
    belief: Belief,
    log: EventLog,
    key: int,
    first: int,
    count: int,
    poll: Poll,
    before_start: str,
    path: _LevelPath | None,
) -> Iterator[EventLog]:
    """Simulate several replicas as one large fleet."""
    machine, size, rows, own = belief.machines[0], log.n_systems, log.rows, _frame(log)
    frame, (begin, end) = _copies(own, size, count), np.tile(rows.windows, count)
    remembers = (rows.code == START).any() and any(
        has_past(part, log) for part in machine.parts.values()
    )
    changes = np.minimum(np.tile(_change_times(machine, log), count), end)
    if remembers and before_start == "untouched" and len(rows.resumes):
        if len(changes):
            raise ModelError(
                'logs with "untouched" gaps can\'t be simulated with covariates that change: use '
                "profile intervals or a posterior"
            )
        failures, stop = _by_window(belief, log, frame, key, first * size, poll, path)
    else:
        planned = own.take(own.code >= REPLACEMENT)
        if remembers and before_start != "untouched" and log.time[rows.code == START].any():
            planned, begin = _joined(planned, _events(*unseen_pms(log))), 0 * begin
        planned = _copies(planned, size, count)
        if len(changes):
            edges = np.vstack((begin, changes, end))
            failures, stop = _by_spell(belief, log, planned, edges, key, first * size, poll, path)
        else:
            fleet = _untouched(belief, log, begin)
            failures, stop = _failures(
                fleet, log, planned, (begin, end), key, first * size, poll, path
            )
    events, since = _watched(failures, frame, stop), None
    if rows.grouped.any():
        events, since = _regrouped(events, log, frame, count)
    bounds = np.searchsorted(events.owner, size * np.arange(count + 1))
    for part in map(slice, bounds, bounds[1:]):
        yield _log(machine, log, events.take(part), size, None if since is None else since[part])
