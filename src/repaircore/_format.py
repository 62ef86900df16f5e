"""Numbers and names as they stand in a sentence."""

import json
import math
import string
from collections.abc import Iterable
from typing import Any


def number(value: float, digits: int = 5) -> str:
    """Format to `digits` significant figures, with no exponent for everyday sizes."""
    if math.isnan(value):
        return "-"
    if 10**digits - 0.5 <= abs(value) < 1e12:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def rounded(value: float, digits: int) -> float:
    """Round to so many significant figures."""
    return float(f"{value:.{digits}g}")


def figure(value: float, digits: int = 3) -> str:
    """Format to `digits` significant figures, with separators: 81516 is "81,500"."""
    if not math.isfinite(value) or value == 0:
        return number(value + 0.0)
    text = _to_place(value, _magnitude(value) - digits + 1)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def known(value: float, spread: float | None) -> str:
    """Round to what `spread`, a standard error or half a range, leaves known.

    The last figure is that of the spread, or its second if it begins with 1 or 2. At least two
    are kept, and at most six. Without a spread there are four.
    """
    if not (spread and spread > 0 and value and math.isfinite(value)):
        return figure(value, 4)
    return _to_place(value, _last_place(value, spread))


def with_error(value: float, stderr: float) -> str:
    """Format as in "0.06435 ± 0.00004". An exact value has five figures, and no error."""
    if not (0 < stderr < math.inf and math.isfinite(value)):
        return figure(value, 5)
    return f"{known(value, stderr)} ± {_to_place(stderr, _magnitude(stderr / 3))}"


def span(low: float, high: float) -> str:
    """Format as in "150,000 to 320,000", rounded to what so wide a range leaves known."""
    return " to ".join(known(end, (high - low) / 2) for end in (low, high))


def timed(value: float, unit: str | None, digits: int = 5) -> str:
    """Format an age or a time, with its unit if that is known."""
    text = figure(value, digits)
    return f"{text} {unit.removesuffix('s') if text == '1' else unit}" if unit else text


def _last_place(value: float, spread: float) -> int:
    top = _magnitude(value)
    place = _magnitude(spread / 3) if math.isfinite(spread) else top
    return min(max(place, top - 5), top - 1)


def _magnitude(value: float) -> int:
    """Find the power of ten of the first figure."""
    return int(f"{value:.12e}".partition("e")[2])


def _to_place(value: float, place: int) -> str:
    """Round to a multiple of 10 ** `place`."""
    top = _magnitude(value)
    if not -8 <= top < 12:
        return f"{value:.{top - place + 1}g}"
    return f"{round(float(value), -place):,.{max(-place, 0)}f}"


def percent(share: float) -> str:
    """Format a whole percentage, which reaches 100 only if the share does."""
    return f"{min(round(100 * share), 99 if share < 1 else math.inf)}%"


def chance_of(chance: float) -> str:
    """Word a chance as in "80% likely". A simulated chance is never worded as a certainty."""
    if not 0.01 <= chance <= 0.99:
        return "over 99% likely" if chance > 0.5 else "under 1% likely"
    return f"{percent(chance)} likely"


def plural(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def show(cell: object) -> str:
    """Quote a cell from a log, cut to length."""
    text = str(cell).strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")


def quoted(text: str) -> str:
    """Quote `text` in full, so that it can be pasted into Python."""
    return json.dumps(text, ensure_ascii=False)


def listing(items: Iterable[str], most: int = 12) -> str:
    names = list(items)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


class _Template(string.Formatter):
    def __init__(self, unit: str | None) -> None:
        self.unit = unit

    def format_field(self, value: Any, spec: str) -> Any:
        kind, _, detail = spec.partition(" ")
        if kind in ("number", "time"):
            return timed(value, self.unit if kind == "time" else None, int(detail or 5))
        if kind == "list":
            return listing(map(show, value), 30)
        if kind in ("count", "show"):
            return plural(value, detail) if kind == "count" else show(value)
        return format(value, spec)


def fill(template: str, /, **values: Any) -> str:
    """Format as `str.format` does, and by "number 3", "time 3", "count row", "show" and "list".

    A time is followed by the value `unit`, if there is one.
    """
    return _Template(values.get("unit")).format(template, **values)
