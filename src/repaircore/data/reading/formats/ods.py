"""Read an .ods workbook, with the merged cells and errors that calamine leaves out."""

import datetime as dt
import re
from itertools import product
from typing import Any
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from repaircore.data.reading.formats import sheets
from repaircore.data.reading.formats.sheets import ClockTime, Merge, Sheet

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_DAY_ZERO = dt.datetime(1899, 12, 30)  # unless the workbook names another
_ERROR = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


def _text(element: Element) -> str:
    if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_text(part) + (part.tail or "") for part in element)


def _date(text: str) -> dt.datetime | str:
    """Read a stored date. One that Python can't hold, as in the year 20211, stays text."""
    try:
        return dt.datetime.fromisoformat(text)
    except ValueError:
        return text


def _time(stored: re.Match[str], day_zero: dt.datetime) -> Any:
    """Read a stored time: a time of day, a duration, or a date that is formatted as a time."""
    days, hours, minutes, seconds = (float(part or 0) for part in stored.groups()[1:])
    try:
        length = dt.timedelta(days, seconds, hours=hours, minutes=minutes)
        if stored[1]:
            return -length
        if length.days >= sheets.FIRST_DATE:
            return day_zero + length
    except OverflowError:
        return stored[0]
    return length if length.days else ClockTime(0, length.seconds, length.microseconds)


def _value(cell: Element, day_zero: dt.datetime) -> Any:
    kind = "string" if cell.get(_ERROR) == "error" else cell.get(f"{_OFFICE}value-type")
    number = cell.get(f"{_OFFICE}value")
    if kind in ("float", "percentage", "currency") and number:
        return int(number) if number.isdigit() else float(number)
    if kind == "date" and cell.get(f"{_OFFICE}date-value"):
        return _date(cell.attrib[f"{_OFFICE}date-value"])
    if kind == "time":
        stored = _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", ""))
        if stored:
            return _time(stored, day_zero)
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value", "").lower() == "true"
    lines = [_text(line) for line in cell.iterfind(f"{_TEXT}p")]
    if cell.get(f"{_TABLE}formula") and not lines and kind != "string":
        return sheets.UNCOMPUTED
    return cell.get(f"{_OFFICE}string-value") or "\n".join(lines) or None


def _count(element: Element, what: str) -> int:
    return max(1, int(element.get(f"{_TABLE}number-{what}", 1)))


class Ods:
    """An .ods workbook. Its sheets share one part of the archive, so all are read at once."""

    def __init__(self, archive: ZipFile) -> None:
        self.pages: dict[str, tuple[dict[tuple[int, int], Any], list[Merge]]] = {}
        self.hidden: set[str] = set()
        self._day_zero = _DAY_ZERO
        self._written = self._repeated = 0  # cells in the file, and cells that they stand for
        hiding_styles = set()
        values: dict[tuple[int, int], Any] = {}
        merges: list[Merge] = []
        row = 1
        with archive.open("content.xml") as file:
            for _, element in iterparse(file):
                if element.tag == f"{_TABLE}table-row":
                    row += self._read_row(element, row, values, merges)
                    element.clear()
                elif element.tag == f"{_TABLE}table":
                    name = element.get(f"{_TABLE}name", "")
                    self.pages[name] = values, merges
                    if element.get(f"{_TABLE}style-name") in hiding_styles:
                        self.hidden.add(name)
                    values = {}
                    merges = []
                    row = 1
                elif element.tag == f"{_STYLE}style":
                    if any(part.get(f"{_TABLE}display") == "false" for part in element):
                        hiding_styles.add(element.get(f"{_STYLE}name"))
                elif element.tag == f"{_TABLE}null-date":
                    day_zero = _date(element.get(f"{_TABLE}date-value", ""))
                    if isinstance(day_zero, dt.datetime):
                        self._day_zero = day_zero
        self.names = list(self.pages)

    def _read_row(
        self, element: Element, row: int, values: dict[tuple[int, int], Any], merges: list[Merge]
    ) -> int:
        """Add a row's cells to `values` and `merges`, and return how often the row repeats."""
        height = _count(element, "rows-repeated")
        column = 1
        for cell in element:
            width = _count(cell, "columns-repeated")
            value = _value(cell, self._day_zero) if cell.tag == f"{_TABLE}table-cell" else None
            if value is not None:
                self._written += 1
                self._repeated += height * width
                sheets.check_spread(self._repeated, self._written)
                places = product(range(row, row + height), range(column, column + width))
                values.update(dict.fromkeys(places, value))
                down = _count(cell, "rows-spanned")
                across = _count(cell, "columns-spanned")
                if down * across > 1:
                    merges.append((row, column, row + down - 1, column + across - 1))
            column += width
        return height

    def sheet(self, name: str) -> Sheet:
        return Sheet.of(*self.pages[name])
