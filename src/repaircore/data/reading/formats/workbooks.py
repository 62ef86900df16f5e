"""Open a workbook of any format, and choose which of their sheets is the log."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, BinaryIO, Protocol

from repaircore._format import listing, show
from repaircore._results import Note
from repaircore.data.columns import is_missing
from repaircore.data.reading.formats.sheets import UNCOMPUTED, ClockTime, Sheet
from repaircore.data.reading.formats.tables import (
    HEAD_ROWS,
    Batch,
    SourceTable,
    check_size,
    find_header,
    headerless,
)
from repaircore.data.remedies import remedy
from repaircore.errors import DataError

ZIP, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how .xlsx and .ods begin, and how .xls does
_MANIFEST_BYTES = 1 << 20  # far more than the list of an .ods file's parts takes


class Book(Protocol):
    """A workbook of any format."""

    names: list[str]
    hidden: set[str]

    def sheet(self, name: str) -> Sheet: ...


class Page(SourceTable):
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
                i = next(hidden, None)
                if i is not None:
                    hours = column[i].total_seconds() / 3600
                    where = {"column": self.header[j], "row": int(numbers[i])}
                    self.warn(Note("days_hidden", **where, hours=hours))
            if needed and all(isinstance(c, ClockTime) and not c.days for c in cells[0]):
                self.warn(Note("times_of_day", column=self.header[needed[0]]))
            yield numbers, cells


def from_workbook(
    file: BinaryIO, given: Mapping[str, Any], sheet: str | None, option: str
) -> SourceTable:
    try:
        book = _open(file)
        read = cache(book.sheet)
        sheet = _choose_sheet(book, read, given, sheet, option)
        found = read(sheet)
    except DataError:
        raise
    except BaseException as error:  # the parsers raise errors of all kinds, and Rust panics
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cure = "remove any password, and save" if _is_encrypted(file, error) else "save"
        raise DataError(
            f"the file isn't a readable workbook ({show(error)}); {cure} the log as plain CSV or "
            ".xlsx"
        ) from None
    table = Page(found, given)
    if len(book.names) > 1:
        table.notes.append(Note("one_sheet", sheet=sheet))
    return table


def _is_encrypted(file: BinaryIO, error: BaseException) -> bool:
    """Tell whether a workbook that can't be read has a password."""
    from zipfile import ZipFile

    if "encrypted" in str(error):  # as xlrd and zipfile say
        return True
    file.seek(0)
    if file.read(4) == COMPOUND:
        return "EncryptedPackage".encode("utf-16-le") in file.read()
    try:
        with ZipFile(file).open("META-INF/manifest.xml") as manifest:
            return b"encryption-data" in manifest.read(_MANIFEST_BYTES)
    except Exception:
        return False


def _open(file: BinaryIO) -> Book:
    from zipfile import ZipFile

    if file.read(4) == COMPOUND:
        from repaircore.data.reading.formats.xls import Xls

        file.seek(0)
        return Xls(file.read())
    archive = ZipFile(file)
    check_size(sum(part.file_size for part in archive.infolist()))
    if "content.xml" in archive.namelist():
        from repaircore.data.reading.formats.ods import Ods

        return Ods(archive)
    from repaircore.data.reading.formats.xlsx import Xlsx

    return Xlsx(archive)


def _choose_sheet(
    book: Book,
    read: Callable[[str], Sheet],
    given: Mapping[str, Any],
    sheet: str | None,
    option: str,
) -> str:
    """Choose the sheet asked for, or else the only visible one that looks like a log."""

    def is_log(name: str) -> bool:
        return find_header(read(name).cells[:HEAD_ROWS].tolist(), given)[0][:2] > (1, 0)

    names = book.names
    if sheet in names:
        return sheet
    if sheet is not None:
        found = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
        problem = f"no sheet is called {show(sheet)}"
    else:
        visible = [name for name in names if name not in book.hidden] or names
        found = list(filter(is_log, visible))
        hidden = [] if found else [name for name in names if name not in visible and is_log(name)]
        problem = "more than one sheet could be the log"
        if hidden:
            problem = f"the sheet {show(hidden[0])} looks like a log, but it is hidden"
            names = visible + hidden
        elif not found:
            found = [name for name in visible if read(name).cells.size] or visible[:1]
    if len(found) != 1:
        names = found or names
        raise DataError(
            f"{problem}; choose among {listing(map(show, names))}, as in {remedy(option, names[0])}"
        )
    return found[0]
