"""`Periods`: the time ahead of a log, from a number, a date, a duration or a list of them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from repaircore import _checks
from repaircore._remedies import UNTIL, Remedy
from repaircore._results import Note
from repaircore.data import calendar
from repaircore.data.columns import Floats
from repaircore.data.log import EventLog
from repaircore.errors import ModelError

_MOST = 1000  # periods: more would not fit a table or a plot
_DAY = 86400.0


@dataclass(frozen=True)
class Periods:
    """The periods' ends as `times` and, for a dated log, as `dates` from its last one, `start`.

    `horizons` has each system's time ahead. That is the last of `times`, unless the periods end on
    given dates: a record that stops before `start` then has longer to go, in the first period.
    """

    times: Floats
    horizons: Floats
    start: str | None = None
    dates: tuple[str, ...] | None = None
    notes: tuple[Note, ...] = ()

    @property
    def edges(self) -> Floats:
        """Between the periods, as times before the horizon."""
        return self.times[-1] - self.times[:-1]

    @cached_property
    def are_equal(self) -> bool:
        """Whether they are equal parts of every system's horizon."""
        count, end = len(self.times), self.times[-1]
        parts = end * np.arange(1, count + 1) / count
        return np.allclose(self.times, parts, 1e-15, 0) and np.allclose(
            self.horizons, end, 1e-15, 0
        )


def _last_dates(log: EventLog) -> calendar.Dates | None:
    if log.origins is None:
        return None
    dates = calendar.dates_at(log.time[log.rows.offsets[1:] - 1], log.origins, log.unit)
    return None if np.isnat(dates).any() else dates


def _span(given: Any, log: EventLog) -> tuple[float, list[Note]]:
    """Turn a number or a duration into a time in the log's unit."""
    duration = calendar.as_duration(given)
    if duration is None:
        if _checks.is_number(given) and not isinstance(given, np.timedelta64):
            return _checks.positive("ahead", given), []
        raise ModelError(
            f"ahead is {given!r:.60}; give a number above zero, a duration such as '6 months', a "
            "date such as '2030-12-31', or a list of them"
        )
    amount, unit = duration
    if not 0 < amount < math.inf:
        raise ModelError(f"ahead is {given!r:.60}; give a finite duration above zero")
    if not log.unit:
        raise ModelError(
            f"ahead is {given!r:.60}, but the log's unit of time isn't known: give a number in the "
            f"log's own unit, or read the log with {Remedy('unit')}"
        )
    if unit.lower().removesuffix("s") == log.unit.lower().removesuffix("s"):
        return amount, []
    length, own = calendar.seconds_in(unit), calendar.seconds_in(log.unit)
    if length is None or own is None:
        others = ", or a duration in hours, days, weeks, months or years" if own else ""
        raise ModelError(
            f"ahead is {given!r:.60}, which can't be turned into the log's unit, {log.unit}: give "
            f"a number of {log.unit}{others}"
        )
    span = amount * length / own
    # Hours with no dates are mostly off a meter, which stops when the system does.
    is_metered = log.origins is None and own < _DAY <= length
    return span, [Note("around_the_clock", time=span, unit=log.unit)] if is_metered else []


def _time_to(date: np.datetime64, last: calendar.Dates | None, log: EventLog) -> float:
    if last is None:
        raise ModelError(
            f"ahead is the date {calendar.iso(date)}, but the log has no dates: give a number in "
            "the log's own unit, or read the log from a column of dates"
        )
    if not date > last.max():
        raise ModelError(
            f"ahead has {calendar.iso(date)}, but the log runs to {calendar.iso(last.max())}: give "
            f"a later date, or cut the log with {UNTIL}"
        )
    return float(calendar.time_between(last.max(), date, log.unit))


def periods_ahead(ahead: Any, log: EventLog, periods: int | None = None) -> Periods:
    """Check and read the `ahead` and `periods` of `forecast`. It does no work to speak of."""
    listed = isinstance(ahead, Iterable) and not isinstance(ahead, str | bytes | Mapping)
    listed = listed and getattr(ahead, "ndim", 1) > 0
    given = list(ahead) if listed else [ahead]
    if not 0 < len(given) <= _MOST:
        raise ModelError(f"ahead lists {len(given):,} ends of periods; give from 1 to {_MOST:,}")
    count = len(given) if listed else 4
    if periods is not None:
        count = _checks.whole("periods", periods, 1, _MOST)
    if listed and count != len(given):
        raise ModelError(f"periods is {count}, but ahead lists {len(given)}: leave periods out")
    last, notes = _last_dates(log), []
    dates = [date for date in map(calendar.as_date, given) if date is not None]
    if dates and len(dates) == len(given):
        times = np.array([_time_to(date, last, log) for date in dates])
    else:
        spans = [_span(each, log) for each in given if calendar.as_date(each) is None]
        if dates:
            raise ModelError("ahead mixes dates with lengths of time: give all of one kind")
        times, notes = np.array([span for span, _ in spans]), spans[-1][1]
    for i in np.flatnonzero(np.diff(times) <= 0):
        raise ModelError(
            f"ahead has {given[i + 1]} after {given[i]}; give the ends of the periods in rising "
            "order, not their lengths"
        )
    horizons = np.full(log.n_systems, times[-1])
    if not listed:
        times = times[0] * np.arange(1, count + 1) / count
    if last is None:
        return Periods(times, horizons, notes=tuple(notes))
    start = calendar.iso(last.max())
    lags = calendar.time_between(last, last.max(), log.unit)
    behind = int(np.count_nonzero(last.astype("M8[D]") < last.max().astype("M8[D]")))
    if behind:
        code = "behind_counted" if dates else "behind_shifted"
        notes.append(Note(code, systems=behind, start=start, earliest=calendar.iso(last.min())))
    ends = calendar.dates_at(times, last.max(), log.unit)
    named = None if np.isnat(ends).any() else tuple(map(calendar.iso, ends))
    return Periods(times, horizons + lags if dates else horizons, start, named, tuple(notes))
