"""Where a backtest cuts a log, and what lies on each side of a cut."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from repaircore._checks import is_number
from repaircore._remedies import Remedy
from repaircore.data import calendar
from repaircore.data.clock import Clock, fleet_clock
from repaircore.data.columns import Floats, Ints, Mask
from repaircore.data.events import END, FAILURE, START
from repaircore.data.log import EventLog, values_at, values_of
from repaircore.errors import DataError, ModelError

_ENOUGH = 10  # failures to fit to, or half of a shorter log's
_FEWEST = 4  # in a log that is cut by default


class Windows(NamedTuple):
    """Stretches of watching, in the log's order."""

    owner: Ints
    opens: Floats
    closes: Floats

    def exposure(self, times: Floats, offsets: Floats) -> Floats:
        """Work out the time watched up to each of these times on a clock."""
        opens, widths = self.opens + offsets[self.owner], self.closes - self.opens
        return np.array([np.clip(time - opens, 0, widths).sum() for time in times])


def windows_of(log: EventLog) -> Windows:
    rows, (starts, ends) = log.rows, log.rows.windows
    owner = np.append(np.arange(log.n_systems), rows.owner[rows.resumes])
    opens, closes = np.append(starts, log.time[rows.resumes]), log.time[rows.resumes - 1]
    closes = np.append(ends, closes)
    first, last = np.lexsort((opens, owner)), np.lexsort((closes, owner))
    return Windows(owner[first], opens[first], closes[last])


def _usual(log: EventLog) -> tuple[Clock, Floats]:
    """Cut from half the time watched, or later if that has too few failures, at even steps."""
    if log.n_failures < _FEWEST:
        raise DataError(
            f"a backtest needs at least {_FEWEST} failures, and the log has {log.n_failures}: "
            f"wait for more, or choose a cut with {Remedy('at')}"
        )
    starts = log.rows.windows[0]
    clock = Clock("watch" if starts.any() else "age", -starts)
    clock = fleet_clock(log) if log.origins is not None and calendar.seconds_in(log.unit) else clock
    times, windows = log.time + clock.offsets[log.rows.owner], windows_of(log)
    edges = np.array([windows.opens, windows.closes]) + clock.offsets[windows.owner]
    grid = np.linspace(edges.min(), edges.max(), 500)
    watched = windows.exposure(grid, clock.offsets)
    enough = np.sort(times[log.rows.code == FAILURE])[min(_ENOUGH, log.n_failures // 2) - 1]
    first = max(log.exposure / 2, float(np.interp(enough, grid, watched)))
    cuts = np.interp(np.linspace(first, log.exposure, 4)[:3], watched, grid)
    step = 10.0 ** math.floor(math.log10(np.ptp(grid) / 50))
    day = 86400 / (calendar.seconds_in(log.unit) or 1)
    if clock.kind == "date" and step >= day / 10:
        step = day
    cuts = np.array([float(f"{x:.12g}") for x in np.ceil(np.maximum(cuts, enough) / step) * step])
    if log.rows.grouped.any():  # a cut comes just after a count
        counts = np.unique(times[log.rows.grouped])
        cuts = counts[np.maximum(np.searchsorted(counts, cuts, side="right") - 1, 0)]
    cuts = cuts[cuts < grid[-1]]
    if not cuts.size:
        raise DataError(
            f"the log's failures all come at its very end: choose a cut with {Remedy('at')}"
        )
    return clock, np.unique(cuts)


def cut_times(log: EventLog, at: Any) -> tuple[Clock, Floats]:
    """Find the clock and the times that the argument `at` stands for."""
    if at is None:
        return _usual(log)
    given = list(at) if np.iterable(at) and not isinstance(at, str | Mapping) else [at]
    dated = {not is_number(when) for when in given}
    if len(dated) != 1 or any(isinstance(when, Mapping) for when in given):
        raise ModelError(f"at is {at!r:.60}; give one or more ages, or one or more dates")
    ages = np.array([calendar.ages_at(x, log.systems, log.origins, log.unit)[0] for x in given])
    clock = fleet_clock(log) if dated.pop() else Clock("age", np.zeros(log.n_systems))
    return clock, np.unique(ages + clock.offsets[0])


@dataclass(frozen=True)
class Cut:
    """`past` is all that a fit may see. The rest of `log` is to be forecast."""

    log: EventLog
    past: EventLog
    stops_at_gap: bool

    @cached_property
    def known(self) -> Ints:
        """The places in the log of the past's systems."""
        places = {system: i for i, system in enumerate(self.log.systems)}
        return np.array([places[system] for system in self.past.systems])

    @cached_property
    def is_new(self) -> Mask:
        """Which systems weren't watched before the cut."""
        return ~np.isin(np.arange(self.log.n_systems), self.known)

    @cached_property
    def present(self) -> Floats:
        """The age from which each system is forecast."""
        ages = self.log.rows.windows[0].copy()
        ages[self.known] = self.past.rows.windows[1]
        return ages

    @cached_property
    def strangers(self) -> Mask:
        """Systems in a category that the past lacks, so that their effect is unknown."""
        found = np.zeros(self.log.n_systems, bool)
        for name, values in values_at(self.log, self.present).items():
            if values.dtype == object:
                found |= ~np.isin(values, np.unique(values_of(self.past, name)))
        return found

    @cached_property
    def windows(self) -> Windows:
        """The watching that is left."""
        owner, opens, closes = windows_of(self.log)
        present = self.present[owner]
        left = (closes > np.maximum(opens, present)) & ~self.strangers[owner]
        left &= (opens <= present) | (not self.stops_at_gap)
        return Windows(owner[left], np.maximum(opens, present)[left], closes[left])

    @cached_property
    def horizon(self) -> Floats:
        """The age up to which each system is forecast."""
        ages = self.present.copy()
        np.maximum.at(ages, self.windows.owner, self.windows.closes)
        return ages

    @cached_property
    def later(self) -> Mask:
        """The log's failures, PMs and replacements in that time."""
        rows, owner = self.log.rows, self.log.rows.owner
        after = (rows.time > self.present[owner]) | (self.is_new & ~self.strangers)[owner]
        return after & (rows.time <= self.horizon[owner]) & ~np.isin(rows.code, (START, END))

    @cached_property
    def observed(self) -> Ints:
        """Each system's failures in that time."""
        rows = self.log.rows
        failed = rows.owner[self.later & (rows.code == FAILURE)]
        return np.bincount(failed, minlength=self.log.n_systems)

    @cached_property
    def exposures(self) -> Floats:
        """The time that each system is yet to be watched."""
        owner, opens, closes = self.windows
        return np.bincount(owner, closes - opens, self.log.n_systems).astype(float)


def cut_at(log: EventLog, clock: Clock, time: float, stops_at_gap: bool) -> Cut:
    label, (when,) = clock.name(time), clock.labels(np.array([time]))
    if clock.kind == "watch":
        when = dict(zip(log.systems, (time - clock.offsets).tolist(), strict=True))
    cut = Cut(log, log.until(when), stops_at_gap)
    if not cut.past.n_failures:
        raise DataError(f"no failure came by {label}, so there is nothing to fit: cut later")
    if not len(cut.windows.owner):
        raise DataError(f"no watched time is left to forecast after {label}: cut earlier")
    return cut
