"""Check the columns of a log, and turn them into arrays of codes."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from repaircore.data.events import END, FAILURE, PM, REPLACEMENT, START
from repaircore.errors import DataError

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
RowNamer = Callable[[int], str]

EVENT_NAMES = {FAILURE: "failure", END: "end", START: "start", REPLACEMENT: "replacement"}

# What exports leave in a name and no one can see: odd spaces, NULs and byte-order marks.
_UNSEEN = str.maketrans("\u00a0\u2009\u202f\u3000", "    ", "\0\u200b\ufeff")


def is_missing(value: object) -> bool:
    """Tell whether a cell is None, NaN, pandas' NA or NaT, or blank text."""
    if isinstance(value, str):
        return not value.translate(_UNSEEN).strip()
    return value is None or str(value) in ("nan", "<NA>", "NaT")


def label(value: object) -> str:
    """Return the text that names a system or a category: 7, 7.0 and "7" are the same."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, Decimal):  # a database pads it with zeros, to the scale of its column
        digits = f"{value:f}" if value else "0"
        return digits.rstrip("0").removesuffix(".") if "." in digits else digits
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return unicodedata.normalize("NFC", re.sub("  +", " ", text.translate(_UNSEEN)).strip())


def natural_key(name: str) -> tuple[list[Any], str]:
    """Make a sort key that puts "unit 2" before "unit 10"."""
    parts = re.split(r"([0-9]{1,18})", name)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def as_times(time: Any) -> Floats:
    try:
        raw = np.asarray(time)
        if raw.dtype.kind in "mM":
            raise DataError("time holds dates or durations: read_log turns them into ages")
        if raw.dtype.kind in "bc":
            raise TypeError(f"they are {raw.dtype}")
        times = np.array(raw, dtype=np.float64)
        if np.ma.isMaskedArray(time):
            times[np.ma.getmaskarray(time)] = np.nan
    except DataError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"time must be a list of numbers ({error})") from None
    if times.ndim != 1:
        raise DataError(f"time must be a flat list, one number a row; its shape is {times.shape}")
    if not times.size:
        raise DataError("the log has no rows: give at least one failure or end")
    bad = np.flatnonzero(~(np.isfinite(times) & (times >= 0)))
    if bad.size:
        raise DataError(
            f"row {bad[0] + 1}: time is {times[bad[0]]:g}; give a finite age of zero or more"
        )
    return times + 0.0  # turns -0.0 into 0.0


def factorize(column: Any, size: int, name: str) -> tuple[list[str], Ints]:
    """Return a column's distinct labels in natural order, and each row's index among them."""
    if isinstance(column, Mapping | set):
        raise DataError(f"{name} must be a flat list, one label a row")
    if isinstance(column, str | bytes) or not hasattr(column, "__len__"):
        values = [column]
        index = np.zeros(size, dtype=np.int64)
    else:
        if len(column) != size:
            raise DataError(f"{name} has {len(column)} rows and time has {size}: make them match")
        seen: dict[Any, int] = {}
        cells = column.tolist() if hasattr(column, "tolist") else column
        try:
            index = np.fromiter((seen.setdefault(c, len(seen)) for c in cells), np.int64, size)
        except TypeError:
            raise DataError(f"{name} must be a flat list, one label a row") from None
        values = list(seen)
    for i, value in enumerate(values):
        if is_missing(value):
            raise DataError(f"row {np.argmax(index == i) + 1}: {name} is missing; fill it in")
    labels = [label(value) for value in values]
    names = sorted(set(labels), key=natural_key)
    position = {text: i for i, text in enumerate(names)}
    return names, np.array([position[text] for text in labels])[index]


def event_names(pm_kinds: Sequence[str]) -> list[str]:
    """List the name of each event, by code."""
    return [*map(EVENT_NAMES.__getitem__, range(PM)), *(f"pm:{k}" if k else "pm" for k in pm_kinds)]


def event_name(text: str) -> str | None:
    """Spell an event in its one way, as "pm:oil" for "PM: oil", or give None if it is no event."""
    head, colon, kind = (part.strip() for part in text.partition(":"))
    if head.lower() in ("pm", "failure"):
        return f"{head.lower()}:{kind}" if kind else head.lower()
    return head.lower() if head.lower() in EVENT_NAMES.values() and not colon else None


def split_modes(names: Sequence[str | None]) -> tuple[list[str | None], Ints, tuple[str, ...]]:
    """Return the events without their modes, the index of each one's mode or -1, and the modes."""
    own = [name[8:] if name and name.startswith("failure:") else "" for name in names]
    modes = {mode: i for i, mode in enumerate(sorted(set(own) - {""}))}
    plain = ["failure" if mode else name for name, mode in zip(names, own, strict=True)]
    return plain, np.array([modes.get(mode, -1) for mode in own], dtype=np.int64), tuple(modes)


def code_events(names: Sequence[str | None]) -> tuple[Ints, tuple[str, ...]]:
    """Return the code of each name, or -1, and the kinds of PM ("" for a plain "pm")."""
    kinds = tuple(sorted({name[3:] for name in names if name and name.startswith("pm")}))
    codes = {name: code for code, name in enumerate(event_names(kinds))}
    return np.array([codes.get(name or "", -1) for name in names], np.int32), kinds


def as_codes(event: Any, size: int) -> tuple[Ints, tuple[str, ...], Ints, tuple[str, ...]]:
    """Return each row's event code, and the kinds of PM; each row's mode, and the modes."""
    words, index = factorize("failure" if event is None else event, size, "event")
    names, mode, modes = split_modes([event_name(word) for word in words])
    codes, kinds = code_events(names)
    bad = np.flatnonzero(codes < 0)
    if bad.size:
        i = bad[0]
        raise DataError(
            f"row {np.argmax(index == i) + 1}: unknown event {words[i]!r}; use failure, "
            "failure:<mode>, pm, pm:<kind>, replacement, start or end"
        )
    return codes[index], kinds, mode[index], modes


def as_amounts(name: str, column: Any, size: int) -> Floats:
    """Check that there is a number of zero or more for each row, or NaN."""
    try:
        values = np.array(column, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{name} must be a list of numbers, with NaN if unknown ({error})"
        ) from None
    if values.shape != (size,):
        raise DataError(f"{name} has {values.size} values and time has {size}: give one a row")
    bad = np.flatnonzero((values < 0) | (values == np.inf))
    if bad.size:
        i = bad[0]
        raise DataError(
            f"row {i + 1}: {name} is {values[i]:g}; give zero or more, or NaN if unknown"
        )
    return values


def drop_unused_kinds(code: Ints, pm_kinds: Sequence[str]) -> tuple[str, ...]:
    """Return the kinds of PM that occur in `code`, which is renumbered in place to match."""
    used = np.unique(code[code >= PM])
    code[code >= PM] = PM + np.searchsorted(used, code[code >= PM])
    return tuple(pm_kinds[k - PM] for k in used)


def is_numeric(value: object) -> bool:
    """Tell whether a covariate's cell is a number, and not the name of a category."""
    return isinstance(value, int | float | np.number | np.bool_)


def as_covariate(name: str, by_system: Mapping[Any, Any], systems: list[str]) -> NDArray[Any]:
    """Find one value for each system: floats if all are numbers, otherwise category labels."""
    if name in ("system", "time", "event"):
        raise DataError(f"the log has its own column {name!r}; rename the covariate")
    given = {label(system): value for system, value in by_system.items()}
    values = [given.get(system) for system in systems]
    for system, value in zip(systems, values, strict=True):
        if is_missing(value) or value in (np.inf, -np.inf):
            raise DataError(f"system {system}: covariate {name!r} is {value}; fill in a value")
    if all(map(is_numeric, values)):
        return np.array(values, dtype=np.float64)
    return np.array([label(value) for value in values], dtype=object)
