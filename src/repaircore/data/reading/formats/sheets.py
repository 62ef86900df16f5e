"""Hold a sheet of any workbook as the rows and columns that have values."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from repaircore.data.columns import Ints
from repaircore.errors import DataError

Merge = tuple[int, int, int, int]  # the first row and column, then the last, counted from 1
UNCOMPUTED = "=?"  # stands for a formula that was saved without its value
# Excel's built-in formats: h:mm and its kin, and [h]:mm:ss.
TIME_FORMATS = dict.fromkeys([18, 19, 20, 21, 45, 47], "clock") | {46: "duration"}
FIRST_DATE = 25569  # 1970 as a serial number: a count of days this large is no duration
# Empty cells take memory too. These allow any real table, and stop a small file from taking it all.
_SPARE_CELLS = 5_000_000
_CELLS_PER_VALUE = 50


class ClockTime(dt.timedelta):
    """A cell formatted as a time of day, which hides its whole days."""


@dataclass
class Sheet:
    """`cells[i, j]` is in row `rows[i]` and column `columns[j]`. An empty cell is None."""

    cells: NDArray[Any]
    rows: Ints
    columns: Ints
    merges: list[Merge]

    @classmethod
    def of(cls, values: Mapping[tuple[int, int], Any], merges: list[Merge]) -> "Sheet":
        places = np.array(list(values), np.int64).reshape(-1, 2)
        rows, i = np.unique(places[:, 0], return_inverse=True)
        columns, j = np.unique(places[:, 1], return_inverse=True)
        check_spread(len(rows) * len(columns), len(values))
        cells = np.full((len(rows), len(columns)), None)
        cells[i, j] = np.fromiter(values.values(), object)
        return cls(cells, rows, columns, merges)

    def fill_merged(self, header: int) -> None:
        """Repeat merged values in the rows below `header`, and bring names down into it."""
        for top, left, bottom, right in self.merges:
            i, below = np.searchsorted(self.rows, [top, bottom + 1])
            j, beyond = np.searchsorted(self.columns, [left, right + 1])
            if i < below and j < beyond and (self.rows[i], self.columns[j]) == (top, left):
                if i > header:
                    self.cells[i:below, j:beyond] = self.cells[i, j]
                elif below > header:
                    self.cells[header, j] = self.cells[i, j]


def check_spread(area: int, values: int) -> None:
    if area > _SPARE_CELLS + _CELLS_PER_VALUE * values:
        raise DataError(
            f"the sheet scatters or repeats {values:,} values over {area:,} cells; copy the log "
            "alone to a new workbook"
        )


def time_format(code: str) -> str | None:
    """Say what a number format shows: a "date", a "clock", a "duration", or None for a number."""
    code = re.sub(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^]]*\]|general|am/pm', "", code.lower())
    if re.search(r"\[[hms]+\]", code):
        return "duration"
    if re.search("[dy]", code):
        return "date"
    return "clock" if re.search("[hs]", code) else "date" if "m" in code else None


def span(days: float, kind: type[dt.timedelta] = dt.timedelta) -> dt.timedelta | str:
    """Turn a count of days into a duration, to the millisecond, as spreadsheets keep it.

    One that is too long for Python becomes text, which matters only if its column is used.
    """
    try:
        return kind(milliseconds=round(days * 86_400_000))
    except (OverflowError, ValueError):
        return f"{days:g} days"
