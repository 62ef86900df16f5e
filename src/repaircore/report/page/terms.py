"""`Terms`: times, money and dates as the page gives them."""

import datetime
import math
import re
from dataclasses import dataclass

from repaircore import _checks
from repaircore._format import figure
from repaircore._remedies import Remedy
from repaircore.advice.result import Advice
from repaircore.data.calendar import YEAR, seconds_in
from repaircore.data.log import EventLog
from repaircore.errors import ModelError

_DAY = 86400
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


def printable(text: str) -> str:
    """Escape the control characters that a name from a log may hold."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def day(date: datetime.date | str) -> str:
    """Word a date as in "3 Mar 2031", whatever the locale."""
    year, month, number = map(int, str(date)[:10].split("-"))
    return f"{number} {_MONTHS.split()[month - 1]} {year}"


def count(value: float) -> str:
    """Word an expected number of events."""
    return figure(round(value, 1), 2 if value < 100 else 3)


def span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


@dataclass(frozen=True)
class Terms:
    """`year` is how much a system runs in one, if that is known. If not, rates go by `stretch`."""

    unit: str
    currency: str
    year: float | None
    stretch: float

    def time(self, value: float, digits: int = 2) -> str:
        text = figure(value, digits)
        return f"{text} {self.unit.removesuffix('s') or 's' if text == '1' else self.unit}"

    def money(self, value: float, digits: int = 2) -> str:
        """Word an amount. A sign such as $ goes before it, and a code such as EUR after it."""
        if not math.isfinite(value):
            return "no limit"
        sign = "−" if value < 0 else ""
        text = figure(abs(value), digits)
        if self.currency[-1:].isalpha():
            return f"{sign}{text}\u00a0{self.currency}"
        return f"{sign}{self.currency}{text}"

    def scale(self, advice: Advice) -> float:
        """Give the factor from a cost rate to the amount that `per` names."""
        return self.year * in_service(advice) if self.year else self.stretch

    def per(self, advice: Advice) -> str:
        size = in_service(advice)
        if not self.year:
            return f"per {self.time(self.stretch)}" + (" for each unit" if size > 1 else "")
        which = "" if size == advice.log.n_systems else " in service"
        return f"a year for the {size:,} units{which}" if size > 1 else "a year"

    def ahead(self, advice: Advice) -> str:
        """Word the time that the forecast covers, as in "the next year"."""
        found = advice.forecast
        if self.year and math.isclose(found.times[-1], self.year, rel_tol=0.005):
            return f"the year to {day(found.dates[-1])}" if found.dates else "the next year"
        if found.dates:
            return f"the time to {day(found.dates[-1])}"
        each = " of each unit" if advice.log.n_systems > 1 else ""
        return f"the next {self.time(found.times[-1], 3)}{each}"


def in_service(advice: Advice) -> int:
    return sum(not row.maybe_retired for row in advice.actions)


def terms_for(
    log: EventLog, unit: str | None, currency: str | None, usage_per_year: float | None
) -> Terms:
    for name, text in (("unit", unit), ("currency", currency)):
        if not isinstance(text, str | None):
            raise ModelError(f"{name} is {text!r:.40}; give text")
    seconds = seconds_in(unit or log.unit)
    if unit and log.unit and unit != log.unit and not (seconds and seconds == seconds_in(log.unit)):
        raise ModelError(f"the log counts {log.unit}, not {unit}: leave {Remedy('unit')} out")
    year = None
    if usage_per_year is not None:
        if log.origins is not None:
            raise ModelError(
                f"a dated log goes by the calendar: leave {Remedy('usage_per_year')} out"
            )
        year = _checks.positive("the usage per year", usage_per_year)
        if seconds and year * seconds > 366 * _DAY:
            raise ModelError(
                f"a year has only {YEAR / seconds:,.0f} {unit or log.unit}: give "
                f"{Remedy('usage_per_year')} for one system, not for the fleet"
            )
    elif seconds and (log.origins is not None or seconds >= _DAY):  # bare hours are off a meter
        year = YEAR / seconds
    stretch = 10.0 ** round(math.log10(log.exposure / log.n_systems or 1) - 0.2)
    return Terms(unit or log.unit or "time units", (currency or "").strip(), year, stretch)
