"""Check the options of `read_log`."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from repaircore._format import show
from repaircore.data.reading.cells import dates, durations, numerals
from repaircore.data.remedies import remedy
from repaircore.errors import DataError

LIMITS = ("start", "end", "watched_from")


@dataclass(frozen=True)
class Options:
    """The options of `read_log`. None leaves a choice to the reader, and False says "no"."""

    time: Any
    system: Any
    event: Any
    events: Mapping[Any, str]
    mode: Any
    cost: Any
    downtime: Any
    count: Any
    grouped: bool | None
    entry: Any
    kept: dict[str, bool]  # the covariates, and whether each must be a category
    gaps: bool | None
    unit: str | None
    epoch: Any
    start: list[Any]  # each a value, a dict by system or a column's name
    end: list[Any]
    watched_from: list[Any]
    where: Any
    merge: Any
    fill_down: bool
    wide: str | None
    on_bad_rows: str
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | None

    @property
    def roles(self) -> dict[str, Any]:
        """Give what was said of the columns of time, system and event."""
        time = self.time[0] if isinstance(self.time, list) else self.time
        return {"time": time, "system": self.system, "event": self.event}

    @property
    def named(self) -> list[tuple[str, str]]:
        """List the keyword and name of each further column that only the log can have."""
        pairs = [(k, getattr(self, k)) for k in ("mode", "cost", "downtime", "count", "entry")]
        pairs += [("time", self.time[1])] if isinstance(self.time, list) else []
        return [(keyword, name) for keyword, name in pairs if isinstance(name, str)]

    @property
    def shared(self) -> list[tuple[str, str]]:
        """List the keyword and name of each column that may be in the log or in the register."""
        pairs = [(k, x) for k in LIMITS for x in getattr(self, k) if names_column(x)]
        pairs += [("where", name) for name in self.where or ()]
        return pairs + [("covariates", name) for name in self.kept]


def names_column(limit: Any) -> bool:
    """Tell whether a start or an end is a column's name, and no date or age."""
    return (
        isinstance(limit, str)
        and any(map(str.isalpha, limit))
        and not dates.is_date(limit)
        and not durations.is_span(limit)
        and math.isnan(numerals.to_number(limit, "."))
    )


def _is_width(merge: Any) -> bool:
    if isinstance(merge, dt.timedelta | np.timedelta64):
        return durations.to_span(merge) >= 0
    return isinstance(merge, Real) and merge is not True and 0 <= float(merge) < math.inf


def _names(names: Any) -> list[str]:
    if names is None or isinstance(names, str) or not hasattr(names, "__iter__"):
        return [] if names is None else [str(names)]
    return [str(name) for name in names]


def check_options(**given: Any) -> Options:
    def check(keywords: str, valid: Any, cure: str) -> None:
        for keyword in keywords.split():
            if given[keyword] is not None and not valid(given[keyword]):
                raise DataError(f"{keyword} can't be {show(given[keyword])}; pass {cure}")

    def among(*choices: Any) -> Any:
        return lambda x: isinstance(x, str | bool) and x in choices

    def text(x: Any) -> bool:
        return isinstance(x, str)

    def pair(x: Any) -> bool:
        return isinstance(x, list | tuple) and len(x) == 2 and all(map(text, x))

    check("time", lambda x: text(x) or pair(x), "a column's name, or those of a date and a clock")
    columns = "system event mode cost downtime count entry"
    check(columns, lambda x: text(x) or x is False, "a column's name")
    check("events", lambda x: isinstance(x, Mapping), 'a dict like {"PM01": "failure"}')
    check("where", lambda x: isinstance(x, Mapping) or x is False, 'a dict like {"Status": "Done"}')
    switches = "gaps grouped fill_down dayfirst"
    check(switches, lambda x: isinstance(x, bool | np.bool_), "True or False")
    check("unit", text, 'a name like "hours"')
    check("epoch", among("unix", "excel", False), '"unix" or "excel"')
    check("wide", among("columns", "rows"), '"columns" or "rows"')
    check("merge", _is_width, "a time of zero or more")
    check("on_bad_rows", among("error", "skip"), '"error" or "skip"')
    check("decimal", among(".", ","), '"." or ","')
    check("encoding", text, 'a name like "cp1250"')
    check("sheet", text, "a sheet's name")
    if given["grouped"] and not given["count"]:
        raise DataError(
            f"{remedy('grouped', True)} needs the column of counts; name it with {remedy('count')}"
        )
    if given["entry"] and given["gaps"]:
        raise DataError(
            "rows with a start and a stop hold no gaps; "
            f"leave out {remedy('entry')} or {remedy('gaps')}"
        )
    kept = dict.fromkeys(_names(given.pop("covariates")), False)
    given["kept"] = kept | dict.fromkeys(_names(given.pop("categories")), True)
    given["events"] = given["events"] or {}
    if pair(given["time"]):
        given["time"] = list(given["time"])
    if given["where"]:
        given["where"] = {str(name): values for name, values in given["where"].items()}
    for keyword in LIMITS:
        limits = given[keyword] if isinstance(given[keyword], list | tuple) else [given[keyword]]
        limits = [dict(x.items()) if hasattr(x, "items") else x for x in limits]
        given[keyword] = [x for x in limits if x is not None]
    return Options(**given)
