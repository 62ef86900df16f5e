"""Find a text file's encoding, delimiter and header, and read its rows in batches."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, BinaryIO, TextIO

import numpy as np

from repaircore._format import show
from repaircore._results import Note
from repaircore.data.reading.cells.numerals import to_number
from repaircore.data.reading.cells.storage import Spans
from repaircore.data.reading.formats.code_pages import detect
from repaircore.data.reading.formats.tables import (
    HEAD_ROWS,
    Batch,
    SourceTable,
    find_header,
    headerless,
)
from repaircore.data.remedies import remedy
from repaircore.data.writer import unescape
from repaircore.errors import DataError

_BLOCK = 1 << 18  # characters split at a time: small enough to stay in the cache
_LONGEST = 1 << 16  # characters of a line in which the header is looked for
_UNSPLIT = "\x1f"  # the delimiter of a file with one column
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_text(file: BinaryIO, encoding: str) -> TextIO | None:
    """Open the file as text, if all of it is valid."""
    file.seek(0)
    try:
        text = io.TextIOWrapper(file, encoding, newline="")
    except (LookupError, ValueError):
        raise DataError(
            f"no encoding is called {show(encoding)}; pass one like {remedy('encoding', 'cp1250')}"
        ) from None
    with suppress(UnicodeError):
        while text.read(1 << 20):
            pass
        text.seek(0)
        return text
    text.detach()
    return None


def decode(file: BinaryIO, encoding: str | None, notes: list[Note]) -> tuple[TextIO, str | None]:
    """Open the file as text, and another code page to try if its own is in doubt.

    A byte-order mark outranks `encoding`.
    """
    head = file.read(200)
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if not (marked or encoding) and 0 in head[:8]:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    known = marked or encoding
    text = _as_text(file, known or "utf-8")
    if text:
        return text, None
    if not known:
        pages, sure = detect(file)
        for name in [*pages[:1], "cp1252", "latin-1"]:
            text = _as_text(file, name)
            if text:
                notes.append(Note("encoding_guessed", encoding=name))
                other = next(page for page in [*pages, "cp1250", "cp1252"] if page != name)
                return text, None if sure and name == pages[0] else other
    raise DataError(
        f"the file isn't valid {known} text; save it again as UTF-8 CSV, or pass its code page, "
        f"as in {remedy('encoding', 'cp1252')}"
    )


def _split(line: str, delimiter: str) -> list[str]:
    """Split one line on its own, whatever the state of its quotes."""
    try:
        return next(csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.rstrip("\r\n").split(delimiter)


def _is_number(line: str, mark: str) -> bool:
    return not np.isnan(to_number(line, mark))


def _has_blanks(cells: Spans) -> bool:
    first = cells.bytes_at(cells.starts)
    visible = (cells.ends > cells.starts) & (first > ord(" ")) & (first < 128)
    return not (visible.all() or all(map(str.strip, cells)))


class Delimited(SourceTable):
    """A CSV file or one of its kin."""

    word = "line"

    def __init__(
        self, file: BinaryIO, given: Mapping[str, Any], encoding: str | None, decimal: str | None
    ):
        super().__init__(())
        self.file, self.other_encoding = decode(file, encoding, self.notes)
        self.short: list[int] = []  # the lines with fewer cells than the header
        self.ahead = list(islice(self.file, HEAD_ROWS))  # read, and not yet split into rows
        lines = [line[:_LONGEST].lstrip("\ufeff") for line in self.ahead]
        splits = {mark: [_split(line, mark) for line in lines] for mark in ",;\t|"}
        found = {mark: find_header(rows, given) for mark, rows in splits.items()}
        self.delimiter = max(found, key=lambda mark: found[mark][0])
        top = found[self.delimiter][1]
        if top is None:
            # Without a header, 1,5 could be a system and a time.
            first = next((line for line in lines if line.strip()), "")
            one_number = decimal and _is_number(first, decimal)
            if not first or (re.search(r"[,;\t|]|^\d+ +\d+$", first.strip()) and not one_number):
                problem = str(headerless(splits[","]))
                if _is_number(first, ","):
                    problem += f", or pass {remedy('decimal', ',')} if each line is one number"
                raise DataError(problem)
            header = ["time"]
            self.line = 0
        else:
            header, self.line = self._record(top, ())
            above = sum(bool(line.strip(" ,;\t\r\n")) for line in lines[:top])
            if above:
                self.notes.append(Note("lines_above_header", count=above))
        widths = Counter(len(row) for row in splits[self.delimiter][self.line :] if any(row))
        if len(header) == 1:
            self.delimiter = _UNSPLIT
            widths = Counter()
        self.header = [unescape(name.lstrip("\ufeff").strip()) for name in header]
        # Some programs end every row but the header with a delimiter.
        self.width = max(len(header), max(widths, key=widths.__getitem__, default=0))
        self.point_is_usual = self.delimiter in (",", _UNSPLIT)
        self.header_lines = self.line

    def text(self, cell: str) -> str:
        if self.other_encoding and not cell.isascii():
            pages = {"encoding": self.file.encoding, "other": self.other_encoding}
            self.other_encoding = None
            self.warn(Note("encoding_unsure", name=cell, **pages))
        return unescape(cell)

    def _lines(self, i: int) -> Iterator[str]:
        while i < len(self.ahead) or self._read_line():
            yield self.ahead[i]
            i += 1

    def _read_line(self) -> bool:
        line = self.file.readline()
        if line:
            self.ahead.append(line)
        return bool(line)

    def _is_row(self, line: str, needed: Sequence[int]) -> bool:
        """Tell whether a line, whatever its quotes, has a row's cells and a time among them."""
        cells = line.split(self.delimiter)
        full = needed and len(cells) >= len(self.header)
        return bool(full and re.search(r"\d", cells[needed[0]]))

    def _is_prose(self, line: str, row: str, time: int) -> bool:
        """Tell whether a line has a sentence's space after a delimiter, where `row` has none."""
        own, other = ([*text.split(self.delimiter), ""][max(time, 1)] for text in (line, row))
        return own.startswith(" ") and not other.startswith(" ")

    def _record(self, i: int, needed: Sequence[int]) -> tuple[list[str], int]:
        """Return the row that begins at ahead[i], and where the next one begins."""
        mark = self.delimiter
        reader = csv.reader(self._lines(i), delimiter=mark, skipinitialspace=True, strict=True)
        with suppress(csv.Error):
            row = next(reader)
            lines = self.ahead[i : i + reader.line_num]
            # Two stray quotes in remarks would swallow the whole rows between them.
            if (
                len(lines) == 1
                or not (self._is_row(lines[0], needed) and self._is_row(lines[-1], needed))
                or self._is_prose(lines[-1], lines[0], needed[0])
                or any("\n" in row[j] or "\r" in row[j] for j in needed if j < len(row))
            ):
                return row, i + len(lines)
        return _split(self.ahead[i], mark), i + 1

    def batches(self, needed: Sequence[int], spare: Sequence[int]) -> Iterator[Batch]:
        wanted = [*needed, *spare]
        self.file.seek(0)
        for _ in range(self.header_lines):
            self.file.readline()
        self.line = self.header_lines
        self.ahead = []
        self.short = []
        self.broken = []
        while True:
            block = "".join(self.ahead) + self.file.read(_BLOCK) + self.file.readline()
            if not block:
                break
            self.ahead = []
            batch = self._regular(block, wanted) or self._irregular(block, wanted, needed)
            if len(batch[0]):
                yield batch
        if self.short:
            self.notes.append(Note("short_rows", count=len(self.short), line=self.short[0]))

    def _regular(self, block: str, wanted: Sequence[int]) -> Batch | None:
        """Split a block in one go, if each of its lines is one full row."""
        mark, width = self.delimiter, self.width
        block = block.replace("\r\n", "\n") if "\r" in block else block
        if "\r" in block or "\0" in block or not block.endswith("\n"):
            return None
        if '"' in block:
            bare = rf'(?:(?:"[^"{mark}\n]*+"|[^"{mark}\n]*+)[{mark}\n])*+'
            if not re.fullmatch(bare, block):
                return None
            block = block.replace('"', "")
        cells = Spans.split(block, mark)
        last = np.flatnonzero(cells.bytes_at(cells.ends) == ord("\n"))
        if not np.array_equal(last, np.arange(width - 1, len(cells), width)):
            return None
        columns = [cells[j::width] for j in wanted]
        surplus = (cells[j::width] for j in range(len(self.header), width))
        if any((x.ends > x.starts).any() for x in surplus) or _has_blanks(columns[0]):
            return None
        self.line += len(last)
        return np.arange(self.line - len(last) + 1, self.line + 1, dtype=np.uint32), columns

    def _irregular(self, block: str, wanted: Sequence[int], needed: Sequence[int]) -> Batch:
        self.ahead = io.StringIO(block, newline="").readlines()
        size = len(self.ahead)
        named = len(self.header)
        i = 0
        numbers = []
        rows = []
        while i < size:
            number = self.line + i + 1
            line = self.ahead[i]
            if '"' in line:
                row, i = self._record(i, needed)
            else:
                row = line.rstrip("\r\n").split(self.delimiter)
                i = i + 1
            if not "".join(row).strip().strip("\x1a\x00"):  # old programs pad the end of a file
                continue
            if len(row) > named and (len(row) > self.width or "".join(row[named:]).strip()):
                self.broken.append((number, len(row)))
            else:
                if len(row) < named and any(self.header[len(row) :]):
                    self.short.append(number)
                numbers.append(number)
                rows.append(row + [""] * (named - len(row)))
        self.line += i
        # A stray quote leaves lines that were read ahead and belong to the next block.
        self.ahead = self.ahead[i:]
        return np.array(numbers, dtype=np.uint32), [[row[j] for row in rows] for j in wanted]
