"""Turn durations and times of day into microseconds."""

import datetime as dt
import math
import re
from typing import Any

import numpy as np

from repaircore.data.columns import is_missing, label
from repaircore.data.reading.cells import dates

HOUR = dates.DAY / 24
_SPAN = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_DAYS = {"seconds": 1 / 86400, "minutes": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}
_DAYS |= {"months": 365.25 / 12, "years": 365.25}
TICKS = {unit: float(round(days * dates.DAY)) for unit, days in _DAYS.items()}


def to_span(cell: Any) -> float:
    """Return the length of a timedelta, or of a text like 1234:30, or else NaN."""
    if isinstance(cell, np.timedelta64):
        return float(cell.astype("m8[us]") / np.timedelta64(1, "us"))
    if isinstance(cell, dt.timedelta):
        return cell / dt.timedelta(microseconds=1)
    match = _SPAN.fullmatch(str(cell).strip()) if isinstance(cell, str | dt.time) else None
    if match:
        days, hours, minutes, seconds = (float(x.replace(",", ".")) for x in match.groups("0"))
        return round((((24 * days + hours) * 60 + minutes) * 60 + seconds) * 1e6)
    return math.nan


def is_span(cell: Any) -> bool:
    return not math.isnan(to_span(cell))


def with_clock(date: Any, clock: Any) -> Any:
    """Join a date and a time of day, which may be 8:30 PM, 0830 or a part of a day."""
    if is_missing(date) or is_missing(clock):
        return date
    text = label(clock)
    if isinstance(clock, dt.timedelta | np.timedelta64):
        text = str(dt.timedelta(microseconds=to_span(clock)))
    elif isinstance(clock, dt.datetime | np.datetime64):  # on a spreadsheet's day zero
        text = re.split("[T ]", text)[-1]
    elif re.fullmatch(r"0[.,]\d{3,}|0[.,]\d", text) or (isinstance(clock, float) and 0 < clock < 1):
        text = str(dt.timedelta(seconds=round(float(text.replace(",", ".")) * 86400)))
    elif re.fullmatch(r"[0-9]{1,6}", text):
        text = ":".join(re.findall("..", text.zfill(4 if len(text) < 5 else 6)))
    elif re.fullmatch(r"\d\d?[.h]\d\d", text):
        text = re.sub("[.h]", ":", text)
    day = re.sub(r"[T ](00?:00(:00(\.0+)?)?|12:00(:00)? ?AM)$", "", label(date))
    return f"{day} {text}"
