"""Read the time column, which holds numbers, gaps, durations or dates."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from repaircore._format import show
from repaircore._results import Note
from repaircore.data.columns import Floats, Ints, RowNamer, is_missing, label
from repaircore.data.reading import vocabulary
from repaircore.data.reading.cells import dates, durations, numerals
from repaircore.data.reading.cells.storage import Cells, Labels
from repaircore.data.reading.columns.fields import Fields
from repaircore.data.reading.options import Options
from repaircore.data.remedies import remedy
from repaircore.errors import DataError

_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3])(:\d\d)+( ?[ap]m)?", re.IGNORECASE)
_MINUTE, _SECOND = durations.TICKS["minutes"], durations.TICKS["seconds"]
# Numbers pass for dates only between about 1980 or 1990 and 2050, which few ages do.
_UNIX_SECONDS = 6e8, 2.6e9
_EXCEL_DAYS = 29_000, 55_000


def first_filled(cells: Any, most: int = 200) -> list[Any]:
    return list(islice((cell for cell in cells if not is_missing(cell)), most))


def holds_dates(column: Labels) -> bool:
    sample = first_filled(column, 20)
    return 2 * sum(map(dates.is_date, sample)) > len(sample)


def epoch_of(numbers: Floats) -> str | None:
    """Find the epoch from which all of `numbers` would be dates of recent decades."""
    low = np.fmin.reduce(numbers)
    high = np.fmax.reduce(numbers)
    for per_second in (1, 1e3, 1e6, 1e9):
        if low > _UNIX_SECONDS[0] * per_second and high < _UNIX_SECONDS[1] * per_second:
            return "unix"
    return "excel" if low > _EXCEL_DAYS[0] and high < _EXCEL_DAYS[1] else None


class Clock:
    """The values of a time column, NaN where unreadable, and how they are to be understood."""

    def __init__(self, cells: Cells, fields: Fields, options: Options) -> None:
        name = fields.header[fields.roles["time"]]
        rows = fields.rows
        unit = options.unit
        if isinstance(options.time, list):
            of_day = fields.column(options.time[1])
            times = list(of_day)
            if options.epoch:
                days = dates.from_epoch(numerals.to_numbers(cells, "."), options.epoch)
                cells = Cells(list(days.astype("M8[us]")))
            cells = Cells(
                list(map(durations.with_clock, cells, map(times.__getitem__, of_day.index)))
            )
        sample = first_filled(cells)
        self.monthly = 2 * sum(dates.day_of_month(c, False) is not c for c in sample) > len(sample)
        if self.monthly:  # a month's count is known when it ends
            cells = Cells([dates.day_of_month(cell, bool(options.grouped)) for cell in cells])
            rows.notes.append(Note("months_read", day="last" if options.grouped else "first"))
        self.name = name
        self.cells = cells
        self.rows = rows
        self.dayfirst, self.epoch = options.dayfirst, options.epoch
        self.unit = unit and vocabulary.UNITS.get(unit.strip().lower(), unit)
        self.tick, self.mark = 1.0, "."  # the values in one unit, and their decimal mark
        self.zoned = self.spans = False
        sample = first_filled(cells)
        named = vocabulary.unit_of(name)
        compact = [bool(dates.COMPACT.fullmatch(label(cell))) for cell in sample]
        ages = 0 if all(compact) and not named else sum(compact)  # that only look like 20210304
        count = sum(map(dates.is_date, sample)) - ages
        says_date = "date" in vocabulary.words(name) or isinstance(options.time, list)
        self.dated = 2 * count > len(sample) or (says_date and (count > 0 or any(compact)))
        if self.dated or self.epoch:
            self.dated = True
            self._count_in(self.unit or "days")
            self.values, self.dayfirst, self.zoned = dates.to_instants(
                cells, rows.name, self.dayfirst
            )
            self.values = self._with_serials(self.values, cells, rows.name)
            if self.zoned:
                rows.notes.append(Note("time_zones"))
            return
        if says_date and sample:
            numbers = np.array(
                [numerals.to_number(label(c).replace(",", "."), ".") for c in sample]
            )
            cure = "write dates like 2021-03-04, or call the column time if it holds ages"
            epoch = epoch_of(numbers)
            if epoch:
                cure = f"pass {remedy('epoch', epoch)} if the numbers are {epoch.title()} dates"
            raise DataError(
                f"column {show(name)} holds {show(sample[0])}, which isn't a date; {cure}"
            )
        texts = ["" if isinstance(cell, dt.timedelta) else label(cell) for cell in sample]
        if sample and all(map(_TIME_OF_DAY.fullmatch, texts)):
            self._refuse_times_of_day(sample, fields, bool(options.gaps or self.unit or named))
        if any(map(durations.is_span, sample)):
            self.spans = True
            self._count_in(self.unit or named or "hours")
            self.values = self._lengths(cells, rows.name, durations.TICKS.get(named or "hours", 0))
            return
        if named and self.unit not in (None, named):
            raise DataError(
                f"column {show(name)} is in {named}, and only dates are converted; "
                f"leave out {remedy('unit')}"
            )
        self.unit = self.unit or named
        self.mark = rows.decimal_mark(cells, rows.name)
        self.values = numerals.to_numbers(cells, self.mark)

    def _refuse_times_of_day(self, sample: list[Any], fields: Fields, has_unit: bool) -> None:
        days = [fields.header[j] for j, column in fields.spare.items() if holds_dates(column)]
        if has_unit and not days and all(map(durations.is_span, sample)):
            return
        cure = (
            f"name a column of dates or of plain numbers with {remedy('time')}, or pass "
            f"{remedy('unit', 'hours')} if these are durations"
        )
        if days:
            cure = f"join them to the dates with {remedy('time', [days[0], self.name])}"
        raise DataError(
            f"column {show(self.name)} holds clock times like {show(sample[0])}; {cure}"
        )

    def _count_in(self, unit: str) -> None:
        if unit not in durations.TICKS:
            raise DataError(
                f"dates can't be counted in {show(unit)}; choose among "
                f"{', '.join(durations.TICKS)}, as in {remedy('unit', 'days')}"
            )
        self.unit, self.tick = unit, durations.TICKS[unit]

    def _with_serials(self, instants: Floats, cells: Cells, where: RowNamer) -> Floats:
        if not self.epoch:
            return instants
        numbers = numerals.to_numbers(cells, self.rows.decimal_mark(cells, where))
        return np.where(np.isnan(instants), dates.from_epoch(numbers, self.epoch), instants)

    def _lengths(self, cells: Cells, where: RowNamer, tick: float) -> Floats:
        """Read durations in microseconds. A plain number among them counts ticks."""
        spans = np.array([durations.to_span(cell) for cell in cells], np.float64)
        rest = Cells([c if math.isnan(x) else None for c, x in zip(cells, spans, strict=True)])
        numbers = numerals.to_numbers(rest, self.rows.decimal_mark(rest, where))
        return np.where(np.isnan(spans), numbers * (tick or math.nan), spans)

    @property
    def precision(self) -> float | None:
        """Give the width of the time stamps in the log's unit, or None for plain numbers."""
        if self.monthly:
            return durations.TICKS["months"] / self.tick
        if self.dated or self.spans:
            values = self.values[self.rows.keep]
            # Dates alone may all carry one time of day, as when they were moved to UTC.
            values = values - (values[:1] if len(values) > 3 else 0)
            for width in (_MINUTE, _SECOND) if self.spans else (dates.DAY, _MINUTE, _SECOND):
                if not (values % width).any():
                    return width / self.tick
        return None

    def convert(self, given: Sequence[Any], where: RowNamer, typed: bool) -> Floats:
        """Put other cells on this clock, or NaN. `typed` says they are options, not data."""
        cells = Cells([*given, None])
        if self.dated:
            values, _, zoned = dates.to_instants(cells, where, self.dayfirst)
            values = self._with_serials(values, cells, where)[:-1]
            if zoned and not self.zoned:
                for i in np.flatnonzero(~np.isnan(values)):
                    values[i] += dates.utc_offset(given[int(i)], values[i])
            if self.zoned and not zoned:
                values = values - self.utc_offsets(values - self.utc_offsets(values))
            return values
        spans = np.array([durations.to_span(cell) for cell in given], np.float64)
        cells = Cells(
            [*(c if math.isnan(x) else None for c, x in zip(given, spans, strict=True)), None]
        )
        if typed:
            mark = numerals.decimal_mark(cells, where, self.mark == ".", [])
        else:
            mark = self.rows.decimal_mark(cells, where)
        spans *= self.tick / durations.TICKS.get(self.unit or "", math.nan)
        values = np.where(np.isnan(spans), numerals.to_numbers(cells, mark)[:-1] * self.tick, spans)
        return np.where(np.isfinite(values) & (values >= 0), values, math.nan)

    def convert_column(self, column: Labels) -> Floats:
        """Put another column of the same table on this clock, by row."""
        index = column.index
        values = self.convert(
            list(column), lambda i: self.rows.name(int(np.argmax(index == i))), False
        )
        return values[index]

    def utc_offsets(self, instants: Floats) -> Floats:
        """Find how far the log's zone is ahead of UTC at each instant, going by the next row."""
        offsets = np.zeros(len(instants))
        if self.zoned and not np.isnan(self.values).all():
            cells = list(self.cells)
            known = np.flatnonzero(~np.isnan(self.values))
            known = known[np.argsort(self.values[known])]
            near = known[np.searchsorted(self.values[known], instants).clip(max=len(known) - 1)]
            for i in np.flatnonzero(~np.isnan(instants)):
                offsets[i] = dates.utc_offset(cells[near[i]], instants[i])
        return offsets

    @property
    def wanted(self) -> str:
        """Say what a value on this clock looks like."""
        return "a date like 2021-03-04" if self.dated else "an age of zero or more"

    def reject_unreadable(self) -> None:
        def problem(i: int) -> str:
            if is_missing(self.cells[i]):
                return "the time is missing"
            kind = "a usable date" if self.dated else "a number of zero or more"
            if self.dated and self.dayfirst is not None:
                kind += f" with the {'day' if self.dayfirst else 'month'} first"
            elif not self.dated and re.search("[.,]", str(self.cells[i])):
                kind += f" with the decimal mark {show(self.mark)}"
            return f"the time {show(self.cells[i])} isn't {kind}"

        bad = ~(np.isfinite(self.values) & (self.dated | (self.values >= 0)))
        cure = f"correct it in column {show(self.name)}"
        found = np.flatnonzero(bad & self.rows.keep)
        if self.dated and not self.epoch and found.size:
            number = numerals.to_number(self.cells[int(found[0])], ".")
            epoch = epoch_of(np.array([number]))
            if epoch:
                cure = f"pass {remedy('epoch', epoch)} if such numbers are {epoch.title()} dates"
        self.rows.reject(bad, problem, cure)

    def refuse_gaps_by_name(self) -> None:
        if not self.dated and vocabulary.names_gaps(self.name):
            raise DataError(
                f"column {show(self.name)} may hold the gaps between events; pass "
                f"{remedy('gaps', True)} if so, or {remedy('gaps', False)} if it holds ages"
            )

    def accumulate(self, owner: Ints) -> None:
        """Add up each system's gaps in the order of the rows."""
        if self.dated:
            raise DataError(f"the times are dates, which can't be gaps; leave out {remedy('gaps')}")
        order = np.argsort(owner, kind="stable")
        with np.errstate(over="ignore"):
            for own in np.split(order, np.flatnonzero(np.diff(owner[order])) + 1):
                self.values[own] = np.cumsum(self.values[own])
        self.rows.reject(np.isinf(self.values), lambda i: "the gaps add up to infinity")
