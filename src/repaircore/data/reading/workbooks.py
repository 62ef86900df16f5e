"""Workbooks of any format, and which of their sheets is the log."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, BinaryIO, Protocol

import numpy as np

from repaircore._format import listing, show
from repaircore._results import Note
from repaircore.data.columns import is_missing
from repaircore.data.reading.sheets import UNCOMPUTED, ClockTime, Sheet
from repaircore.data.reading.tables import (
    HEAD_ROWS,
    Batch,
    Table,
    check_size,
    find_header,
    headerless,
)
from repaircore.data.remedies import remedy
from repaircore.errors import DataError

ZIP, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how .xlsx and .ods begin, and how .xls does


class Book(Protocol):
    names: list[str]

    def sheet(self, name: str) -> Sheet: ...


class Page(Table):
    """The table on a sheet."""

    def __init__(self, sheet: Sheet, given: Mapping[str, Any]) -> None:
        head = sheet.cells[:HEAD_ROWS].tolist()
        top = find_header(head, given)[1]
        used = [j for j, column in enumerate(sheet.cells.T) if not all(map(is_missing, column))]
        if top is None and len(used) != 1:
            raise headerless(head)
        first = 0 if top is None else top + 1
        sheet.fill_merged(first - 1)
        header = ["time"] if top is None else sheet.cells[top, used].tolist()
        super().__init__(header, [sheet.cells[first:, j] for j in used])
        self.numbers = sheet.rows[first:]

    def batches(self, needed: Sequence[int], spare: Sequence[int]) -> Iterator[Batch]:
        for rows, cells in super().batches(needed, spare):
            numbers = self.numbers[rows - self.first]
            for j, column in zip(needed, cells, strict=False):
                if UNCOMPUTED in column:
                    raise DataError(
                        f"row {numbers[column.index(UNCOMPUTED)]}: column {show(self.header[j])} "
                        "holds a formula with no stored value; open the workbook in Excel or "
                        "LibreOffice and save it, which computes the formulas"
                    )
                hidden = (i for i, c in enumerate(column) if isinstance(c, ClockTime) and c.days)
                if (i := next(hidden, None)) is not None:
                    hours = column[i].total_seconds() / 3600
                    where = {"column": self.header[j], "row": int(numbers[i])}
                    self.warn(Note("days_hidden", **where, hours=hours))
            if needed and all(isinstance(c, ClockTime) and not c.days for c in cells[0]):
                self.warn(Note("times_of_day", column=self.header[needed[0]]))
            yield numbers, cells


def from_workbook(
    file: BinaryIO, given: Mapping[str, Any], sheet: str | None, option: str
) -> Table:
    try:
        book = _open(file)
        read = cache(book.sheet)
        sheet = _choose_sheet(book.names, read, given, sheet, option)
        found = read(sheet)
    except DataError:
        raise
    except BaseException as error:  # the parsers raise errors of all kinds, and Rust panics
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise DataError(
            f"the file isn't a readable workbook ({show(error)}); remove any password, and save "
            "the log as plain CSV or .xlsx"
        ) from None
    table = Page(found, given)
    if len(book.names) > 1:
        table.notes.append(Note("one_sheet", sheet=sheet))
    return table


def _open(file: BinaryIO) -> Book:
    from zipfile import ZipFile

    if file.read(4) == COMPOUND:
        from repaircore.data.reading.xls import Xls

        file.seek(0)
        return Xls(file.read())
    archive = ZipFile(file)
    check_size(sum(part.file_size for part in archive.infolist()))
    if "content.xml" in archive.namelist():
        from repaircore.data.reading.ods import Ods

        return Ods(archive)
    from repaircore.data.reading.xlsx import Xlsx

    return Xlsx(archive)


def _choose_sheet(
    names: list[str],
    read: Callable[[str], Sheet],
    given: Mapping[str, Any],
    sheet: str | None,
    option: str,
) -> str:
    """The sheet asked for, or else the only one that looks like a log."""
    if sheet is not None:
        found = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
        found = [sheet] if sheet in names else found
        problem = f"no sheet is called {show(sheet)}"
    else:
        heads = {name: read(name).cells[:HEAD_ROWS].tolist() for name in names}
        found = [name for name in names if find_header(heads[name], given)[0][:2] > (1, 0)]
        found = found or [name for name in names if np.size(heads[name])] or names[:1]
        problem = "more than one sheet could be the log"
    if len(found) != 1:
        names = found or names
        raise DataError(
            f"{problem}; choose among {listing(map(show, names))}, as in {remedy(option, names[0])}"
        )
    return found[0]
