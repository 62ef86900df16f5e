"""Writing a table for people to open, as CSV or Excel, in which text stays text."""

import datetime
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from repaircore._files import atomic_write, check_writable
from repaircore.data.writer import write_rows
from repaircore.errors import DataError

Rows = Sequence[Sequence[Any]]


def check_target(path: str) -> None:
    """Raise now what `write_table` would raise after the work."""
    if Path(path).suffix.lower() not in (".csv", ".xlsx"):
        raise DataError(f"can't tell the format of {path}: end its name in .csv or .xlsx")
    check_writable(path)


def _column(cells: Sequence[Any]) -> Any:
    if all(isinstance(cell, float) for cell in cells):
        return np.where(np.isfinite(cells), cells, np.nan)
    return np.array(["" if cell is None else str(cell) for cell in cells], dtype=object)


def _workbook(title: str, header: Sequence[str], rows: Rows) -> bytes:
    import xlsxwriter  # slow to import

    content = io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    sheet = book.add_worksheet(title)
    text, day = (book.add_format({"num_format": form}) for form in ("@", "yyyy-mm-dd"))
    sheet.write_row(0, 0, header, book.add_format({"bold": True}))
    for i, row in enumerate(rows, 1):
        for j, cell in enumerate(row):
            if cell in (None, "") or (isinstance(cell, float) and not math.isfinite(cell)):
                continue
            if isinstance(cell, datetime.date) and cell.year > 1900:  # Excel has no earlier dates
                failed = sheet.write_datetime(i, j, cell, day)
            elif isinstance(cell, int | float):
                failed = sheet.write(i, j, cell)
            elif str(cell).startswith("<r>"):  # which XlsxWriter would take for its own markup
                failed = sheet.write_rich_string(i, j, cell[:1], cell[1:2], cell[2:], text)
            else:
                failed = sheet.write_string(i, j, str(cell), text)
            if failed:
                raise DataError(f"row {i:,} doesn't fit in an Excel sheet: write a .csv file")
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(rows), len(header) - 1)
    sheet.autofit()
    book.close()
    return content.getvalue()


def write_table(path: str, title: str, header: Sequence[str], rows: Rows) -> None:
    """Write a table in the format of the path's suffix. None and infinity leave a cell empty."""
    check_target(path)
    try:
        with atomic_write(path) as file:
            if path.lower().endswith(".xlsx"):
                file.buffer.write(_workbook(title, header, rows))
                return
            file.write("\ufeff")  # without which Excel reads UTF-8 as the local code page
            write_rows({k: _column([row[j] for row in rows]) for j, k in enumerate(header)}, file)
    except UnicodeEncodeError as error:
        bad = error.object[error.start : error.end]
        raise DataError(f"a name holds {bad!a}, which isn't valid text; rename it") from None
