"""Convert between the ages of a dated log and its dates."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from repaircore._checks import is_number
from repaircore.data.columns import Floats, label
from repaircore.errors import DataError

Dates = NDArray[np.datetime64]
_DAY = 86400.0
_SECONDS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": _DAY, "week": 7 * _DAY}
YEAR = 365.25 * _DAY  # seconds
_SECONDS |= {"month": YEAR / 12, "year": YEAR}
_SHORT = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day"}
_SHORT |= {"w": "week", "wk": "week", "mo": "month", "y": "year", "yr": "year"}
_DURATION = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d_]+)")
_NUMPY_UNITS = {"Y": "year", "M": "month"}  # whose length NumPy won't give


def seconds_in(unit: str | None) -> float | None:
    """Return the seconds in a unit, if it is one of time."""
    name = (unit or "").strip().lower()
    name = name if name in _SHORT else name.removesuffix("s")
    return _SECONDS.get(_SHORT.get(name, name))


def dates_at(ages: Floats, origins: Dates, unit: str | None) -> Dates:
    """Turn ages into dates, with NaT where an age is infinite, or millennia away."""
    seconds = ages * (seconds_in(unit) or np.nan)
    return origins + np.where(np.abs(seconds) < 2e11, seconds, np.nan).round().astype("m8[s]")


def time_between(first: Any, last: Any, unit: str | None) -> Floats:
    return np.asarray((last - first) / np.timedelta64(1, "s") / (seconds_in(unit) or np.nan))


def iso(date: np.datetime64) -> str:
    """Write a date, with the time of day, unless that is midnight."""
    return str(date.astype("M8[s]")).removesuffix("T00:00:00")


def as_date(value: Any) -> np.datetime64 | None:
    """Read a date from Python, NumPy, pandas or ISO text, in UTC if it has a zone, or give None."""
    if isinstance(value, str) and re.match(r"\s*\d{4}-\d\d-\d\d", value):
        try:
            value = dt.datetime.fromisoformat(value.strip())
        except ValueError:
            return None
    if not isinstance(value, dt.date | np.datetime64) or value != value:
        return None
    if getattr(value, "tzinfo", None):
        value = value.astimezone(dt.UTC).replace(tzinfo=None)  # type: ignore[union-attr]
    return np.datetime64(value, "s")


def as_duration(value: Any) -> tuple[float, str] | None:
    """Return the amount and unit of a timedelta or of text such as "6 months", or else None."""
    if isinstance(value, str):
        found = _DURATION.fullmatch(value.strip())
        return (float(found[1]), found[2]) if found else None
    if isinstance(value, dt.timedelta):
        seconds = value.total_seconds()
    elif isinstance(value, np.timedelta64):
        unit, step = np.datetime_data(value.dtype)
        if unit == "generic" or np.isnat(value):
            return None
        if unit in _NUMPY_UNITS:
            return float(step * value.astype(int)), _NUMPY_UNITS[unit]
        seconds = float(value / np.timedelta64(1, "s"))
    else:
        return None
    return (seconds / _DAY, "day") if seconds >= _DAY else (seconds, "second")


def ages_at(when: Any, systems: Sequence[str], origins: Dates | None, unit: str | None) -> Floats:
    """Find each system's age at `when`: an age, a date, or a dict of them by system."""
    if isinstance(when, Mapping):
        given = {label(system): value for system, value in when.items()}
        strangers = given.keys() - set(systems)
        if strangers:
            raise DataError(
                f"the log has no system {min(strangers)}; choose among {', '.join(systems[:10])}"
            )
        own = (
            (given.get(s, np.inf), None if origins is None else origins[[i]])
            for i, s in enumerate(systems)
        )
        return np.concatenate([ages_at(value, [""], origin, unit) for value, origin in own])
    if is_number(when) and when >= 0:
        return np.full(len(systems), float(when))
    try:
        date = np.datetime64("NaT" if is_number(when) else when, "s")
    except (TypeError, ValueError):
        date = np.datetime64("NaT", "s")
    if np.isnat(date):
        raise DataError(f"{when!r:.40} is no time; give an age, or a date such as '2024-12-31'")
    if origins is None:
        raise DataError(f"the log has no dates, so {when!r:.40} means nothing; give an age")
    return time_between(origins, date, unit)
