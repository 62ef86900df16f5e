"""Read each system's `start`, `end` and `watched_from` from a value, a dict or a column."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from repaircore._format import show
from repaircore.data.columns import Floats, Ints, label
from repaircore.data.reading.columns.clocks import Clock
from repaircore.data.reading.columns.fields import Fields
from repaircore.data.reading.options import LIMITS, Options, names_column
from repaircore.data.reading.vocabulary import NO_VALUE
from repaircore.data.remedies import remedy
from repaircore.errors import DataError

_NEVER = ("9999", "2999", "1900", "1899")  # how databases write that there is no date


def owners(fields: Fields, ids: Sequence[str]) -> Ints:
    """Find the place in `ids` of each row's system, or -1."""
    place = {name: i for i, name in enumerate(ids)}
    names, index = fields.texts("system", "1")
    return np.array([place.get(name, -1) for name in names], np.int32)[index]


def _from_column(name: str, fields: Fields, ids: list[str], clock: Clock) -> Floats:
    rows = fields.rows
    column = fields.column(name)
    owner = owners(fields, ids)
    texts, index = rows.texts(column)
    values = clock.convert(list(column), lambda i: f"column {show(name)}", False)[index]
    blank = [t.lower() in NO_VALUE or (clock.dated and any(y in t for y in _NEVER)) for t in texts]
    live = rows.keep & (owner >= 0)
    bad = np.flatnonzero(live & np.isnan(values) & ~np.array(blank)[index])
    if bad.size:
        i = bad[0]
        raise DataError(
            f"{rows.name(int(i))}: column {show(name)} holds {show(texts[index[i]])}; give "
            f"{clock.wanted}, as the log does"
        )
    live &= ~np.isnan(values)
    found = np.full(len(ids), math.nan)
    found[owner[live]] = values[live]
    bad = np.flatnonzero(live & (values != found[owner]))
    if bad.size:
        i = bad[0]
        raise DataError(
            f"{rows.name(int(i))}: column {show(name)} holds {show(texts[index[i]])}, and "
            f"something else in another row of system {ids[owner[i]]}; give each system one value"
        )
    return found


def _from_values(keyword: str, given: Any, ids: list[str], clock: Clock) -> Floats:
    cells = list(given.values()) if isinstance(given, Mapping) else [given]
    values = clock.convert(cells, lambda i: str(remedy(keyword)), True)
    bad = np.flatnonzero(np.isnan(values))
    if bad.size:
        i = bad[0]
        raise DataError(
            f"{remedy(keyword)} holds {show(cells[i])}; give {clock.wanted}, as the log does"
        )
    if not isinstance(given, Mapping):
        return np.full(len(ids), values[0])
    by_system = dict(zip(map(label, given), values, strict=True))
    return np.array([by_system.get(name, math.nan) for name in ids])


def read_limits(
    options: Options, tables: Sequence[Fields], ids: list[str], clock: Clock
) -> dict[str, Floats]:
    """Read each given limit by system, NaN where one has none. Of several, the tightest holds."""
    if options.start and not clock.dated:
        raise DataError(
            f"{remedy('start')} is for dates, and these times are ages already; leave it out, and "
            f"use {remedy('watched_from')} for systems that were watched late"
        )
    limits = {}
    for keyword in LIMITS:
        each = [
            _from_column(given, next(t for t in tables if t.has(given)), ids, clock)
            if names_column(given)
            else _from_values(keyword, given, ids, clock)
            for given in getattr(options, keyword)
        ]
        if each:
            limits[keyword] = (np.fmin if keyword == "end" else np.fmax).reduce(each)
    return limits


def reject_outside(clock: Clock, owner: Ints, limits: Mapping[str, Floats]) -> None:
    """Deal with the rows before their system's start or after its end."""
    cells, rows = clock.cells, clock.rows
    if "start" in limits:
        early = clock.values < limits["start"][owner]
        cure = f"change {remedy('start')}, which is the date at age zero"
        rows.reject(early, lambda i: f"{show(cells[i])} is before the start", cure, rows.skip)
    if "end" in limits:
        late = clock.values > limits["end"][owner]
        cure = f"change {remedy('end')}"
        rows.reject(late, lambda i: f"{show(cells[i])} is after the end", cure, True)
