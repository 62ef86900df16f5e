"""Turn dates, as people write them, into microseconds since 1970."""

import datetime as dt
import math
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from repaircore._format import show
from repaircore.data.columns import Floats, RowNamer
from repaircore.data.reading.cells.storage import Cells
from repaircore.data.remedies import remedy
from repaircore.errors import DataError

DAY = 86_400e6
_EPOCH = dt.date(1970, 1, 1).toordinal()
_LATEST = 1e16  # microseconds to the year 2286: a later date is a slip, or stands for "never"
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: i for i, name in enumerate(_NAMES.split(), 1) for n in (3, 4, 9)}
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\n)*+", re.ASCII)
_CLOCK = re.compile(
    r"(?:t|,?\s)([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\s?(?:([ap])\.?m\.?)?"
    r"\s?(z|utc|gmt|([-+])(\d\d):?(\d\d)?)?$"
)
_FIELD = r"(\d{4}|\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{_FIELD}[-/., ]+{_FIELD}[-/., ]+{_FIELD}\.?"
)
_MONTH = re.compile(
    r"((?:19|20)\d\d)[-/](\d\d?)|(\d\d?)[-/]((?:19|20)\d\d)|([a-z]{3,9})[-/ ](\d{4}|\d\d)"
)
COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:\.0)?")  # a float beside a blank


def _day(year: str, month: str, day: str) -> float:
    if len(year) in (2, 4):
        with suppress(ValueError):
            full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
            date = dt.date(full, _MONTHS.get(month) or int(month), int(day))
            return (date.toordinal() - _EPOCH) * DAY
    return math.nan


@lru_cache(maxsize=1 << 14)
def _days(text: str) -> tuple[float, ...]:
    match = COMPACT.fullmatch(text) or _DATE.fullmatch(text)
    if not match:
        return (math.nan,) * 3
    a, b, c = match.groups()
    if a in _MONTHS:
        return (_day(c, a, b),) * 3
    if len(a) == 4:
        return (_day(a, b, c),) * 3
    if b in _MONTHS:
        return (_day(c, b, a),) * 3
    return _day(c, b, a), _day(c, a, b), _day(a, b, c) if len(c) <= 2 else math.nan


def readings(cell: Any) -> tuple[float, ...]:
    """Read the instant day first, month first and year first, and add 1 if it names a zone."""
    text = " ".join(str(cell).lower().split())
    since, zoned = 0.0, 0.0
    clock = _CLOCK.search(text)
    if clock:
        hour, minute, second, half, zone, sign, zone_hours, zone_minutes = clock.groups()
        minutes = 60 * (int(hour) % 12 if half else int(hour)) + int(minute)
        if half == "p":
            minutes += 12 * 60
        if sign:
            minutes -= int(sign + "1") * (60 * int(zone_hours) + int(zone_minutes or 0))
        since = round((60 * minutes + float(second or 0)) * 1e6)
        zoned = float(bool(zone))
        text = text[: clock.start()]
    first, other, last = _days(text[:60])
    return first + since, other + since, last + since, zoned


def is_date(cell: Any) -> bool:
    return not all(map(math.isnan, readings(cell)[:3]))


def _convert(part: Any) -> Floats:
    if isinstance(part, str) and _ISO.fullmatch(part + "\n"):
        with suppress(ValueError):
            part = np.array(part.split("\n"), "M8[us]")
    if isinstance(part, np.ndarray) and part.dtype.kind == "M":
        if np.datetime_data(part.dtype)[0] not in ("us", "ns"):  # far dates would wrap round
            far = np.abs(part.astype("M8[Y]").astype(np.int64)) > dt.MAXYEAR
            part = np.where(far, np.array("NaT", part.dtype), part)
        instants = (part.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "us")
        return np.stack([instants] * 3 + [np.zeros(len(part))])
    return np.array([readings(cell) for cell in Cells.unpack(part)]).T


def _refuse_half_converted(column: Cells, where: RowNamer) -> None:
    """Refuse dates of which a spreadsheet swapped 03/04/2021 and left 13/04/2021 as text."""
    true = [c for p in column.parts if isinstance(p, list) for c in p if isinstance(c, dt.date)]
    if true and not any(date.day > 12 for date in true):
        for i, cell in enumerate(column):
            if isinstance(cell, str) and sum(map(math.isnan, readings(cell)[:2])) == 1:
                raise DataError(
                    f"{where(i)}: {show(cell)} is text among true dates, so a spreadsheet may have "
                    "swapped their days and months; check them, and make all the cells dates"
                )


def to_instants(
    column: Cells, where: RowNamer, dayfirst: bool | None
) -> tuple[Floats, bool | None, bool]:
    """Return each cell's instant or NaN, whether the day is first, and whether there are zones."""
    day, month, year, zoned = np.concatenate([_convert(part) for part in column.parts], axis=1)
    _refuse_half_converted(column, where)
    if dayfirst is None:
        by_day = ~np.isnan(day)
        by_month = ~np.isnan(month)
        by_year = ~np.isnan(year)
        only_day = by_day & ~by_month
        only_month = by_month & ~by_day
        doubt = by_day & by_month & (day != month)
        if only_day.any() != only_month.any():
            dayfirst = bool(only_day.any())
            # 21/03/04 proves no order while the whole column also reads as year/month/day.
            doubt = (only_day | only_month) & by_year[by_day | by_month].all()
        elif only_day.any():
            doubt = only_day | only_month
        if doubt.any():
            i = int(doubt.argmax())
            raise DataError(
                f"{where(i)}: the dates don't settle which part of {show(column[i])} is the day; "
                f"pass {remedy('dayfirst', True)} for day/month/year, or "
                f"{remedy('dayfirst', False)} for month/day/year; a year that comes first needs "
                "four digits"
            )
    instants = month if dayfirst is False else day
    # Databases write 1900-01-01 or 9999-12-31 for "no date".
    instants = np.where(
        (instants > _day("1901", "1", "1")) & (instants < _LATEST), instants, np.nan
    )
    local = (zoned == 0) & ~np.isnan(instants)
    if zoned.any() and local.any():
        i = int(local.argmax())
        raise DataError(
            f"{where(i)}: {show(column[i])} has no time zone and {where(int(zoned.argmax()))} "
            "has one; give a zone to all of them or to none"
        )
    return instants, dayfirst, bool(zoned.any())


def from_epoch(numbers: Floats, epoch: str) -> Floats:
    """Find the instants of spreadsheet serial numbers, or of Unix times in s, ms, µs or ns."""
    with np.errstate(over="ignore", invalid="ignore"):
        if epoch == "excel":
            instants = np.round((numbers - 25569) * 86400) * 1e6
        else:
            known = numbers[np.isfinite(numbers)]
            size = np.searchsorted([1e11, 1e14, 1e17], np.median(known)) if known.size else 0
            instants = np.round(numbers * (1e6 / 1000.0**size))
    return np.where((numbers > 366) & (instants < _LATEST), instants, np.nan)


def utc_offset(cell: Any, instant: float) -> float:
    """Find how far the zone of a cell is ahead of UTC at an instant."""
    zone = getattr(cell, "tzinfo", None)
    if zone:
        then = dt.datetime.fromtimestamp(0, dt.UTC) + dt.timedelta(microseconds=instant)
        return (then.astimezone(zone).utcoffset() or dt.timedelta()).total_seconds() * 1e6
    clock = _CLOCK.search(" ".join(str(cell).lower().split()))
    if clock and clock[6]:
        return int(clock[6] + "1") * (60 * int(clock[7]) + int(clock[8] or 0)) * 60e6
    return 0.0


def day_of_month(cell: Any, last: bool) -> Any:
    """Turn a month such as 2023-01 or Jan-23 into its first or last day. Other cells stay."""
    match = _MONTH.fullmatch(cell.strip().lower()) if isinstance(cell, str) else None
    if not match:
        return cell
    a, b = filter(None, match.groups())
    first = _day(a, b, "1") if a.isdigit() and len(a) == 4 else _day(b, a, "1")
    if math.isnan(first):
        return cell
    month = np.datetime64(int(first), "us").astype("M8[M]")
    if last:
        return str((month + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D"))
    return str(month.astype("M8[D]"))
