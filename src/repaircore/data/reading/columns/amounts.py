"""Read the columns of costs, down times and counts."""

import math
import re

import numpy as np

from repaircore._format import plural, show
from repaircore._results import Note
from repaircore.data.columns import Floats, Mask, is_missing
from repaircore.data.reading import vocabulary
from repaircore.data.reading.cells import durations, numerals
from repaircore.data.reading.cells.storage import Cells, Labels
from repaircore.data.reading.columns.clocks import Clock
from repaircore.data.reading.columns.rows import KeptRows
from repaircore.data.remedies import remedy
from repaircore.errors import DataError

_SIGN = r"[A-Z]{0,2}[$€£¥₹₩₽]|[A-Z]{3}|kr\.?|zł|Kč"
_CURRENCY = re.compile(rf"^\s*(?:{_SIGN})\s*(?=[-\d.,])|(?<=\d)\s*(?:{_SIGN})\s*$")
_MOST_FAILURES = 50_000_000  # each becomes a row, and more would take gigabytes


def _numbers(column: Labels, rows: KeptRows) -> Floats:
    """Return the value of each distinct cell, whatever its currency sign, or NaN."""
    cells = [_CURRENCY.sub("", c) if isinstance(c, str) else c for c in column]
    plain = Cells([None if durations.is_span(cell) else cell for cell in cells])
    mark = rows.decimal_mark(plain, lambda i: rows.name(int(np.argmax(column.index == i))))
    return numerals.to_numbers(plain, mark)


def read_amounts(keyword: str, name: str, column: Labels, clock: Clock) -> Floats:
    """Read each row's cost, or its down time in the log's unit. It is NaN where unknown."""
    rows = clock.rows
    cells = list(column)
    values = _numbers(column, clock.rows)
    if keyword == "downtime":
        spans = np.array([durations.to_span(c) for c in cells])
        own = vocabulary.unit_of(name)
        tick = durations.TICKS.get(clock.unit or "")
        if tick and own in durations.TICKS and own != clock.unit:
            values *= durations.TICKS[own] / tick
            rows.notes.append(Note("downtime_converted", given=own, unit=clock.unit))
        elif clock.dated and not own and not np.isnan(values).all():
            rows.doubts.append(Note("downtime_unit", column=name, unit=clock.unit))
        values = np.where(np.isnan(spans), values, spans / (tick or durations.HOUR))
    blank = [is_missing(c) or str(c).strip().lower() in vocabulary.NO_VALUE for c in cells]
    wrong = ~(np.array(blank) | (np.isfinite(values) & (values >= 0)))
    bad = np.flatnonzero(wrong[column.index] & rows.keep)
    if bad.size:
        problem = (
            f"{rows.name(bad[0])}: {show(cells[column.index[bad[0]]])} in column {show(name)} "
            f"isn't a number of zero or more ({plural(bad.size, 'such cell')})"
        )
        if not rows.skip:
            raise DataError(
                f"{problem}; correct it, or pass {remedy('on_bad_rows', 'skip')} to keep the event "
                f"and take its {keyword} as unknown"
            )
        rows.notes.append(Note("amounts_unknown", count=bad.size, problem=problem))
    return np.where(wrong, math.nan, values)[column.index]


def read_counts(name: str, column: Labels, rows: KeptRows, failed: Mask) -> Floats:
    """Read how many rows of the log each row stands for."""
    cells = list(column)
    index = column.index
    counts = _numbers(column, rows)[index]

    def cell(i: int) -> str:
        return f"the count {show(cells[index[i]])} in column {show(name)}"

    whole = np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))
    rows.reject(failed & ~whole, lambda i: f"{cell(i)} isn't a whole number of zero or more")
    rows.reject(
        ~failed & (counts > 1),
        lambda i: f"{cell(i)} is on a row that is no failure",
        "give its failures a row of their own, and each system its own end",
        False,
    )
    counts = np.where(failed & rows.keep, counts, 1.0)
    if counts.max() > 1 and counts.sum() > _MOST_FAILURES:
        raise DataError(
            f"column {show(name)} counts over {_MOST_FAILURES:,} failures; check {remedy('count')}"
        )
    return counts
