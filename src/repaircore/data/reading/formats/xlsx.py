"""Read the sheets of an .xlsx workbook.

Calamine reads the values. It turns errors and uncomputed formulas into blanks, rounds long ids,
takes h:mm for a date, fails on a huge duration, and allocates the whole rectangle between the
outermost values. So those cells are read here, and it is handed a copy of each sheet with the
others, in which no row or column is empty and every part has its usual name.
"""

import datetime as dt
import io
import posixpath
import re
from functools import cache
from html import escape, unescape
from typing import Any
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np
from python_calamine import CalamineWorkbook

from repaircore.data.reading.formats import sheets
from repaircore.data.reading.formats.sheets import ClockTime, Sheet

_EXACT_DIGITS = 15  # a float holds this many
_RELATION = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_ELEMENT = re.compile(r"<row\b([^>]*)>|<c\b([^>]*?)(?:/>|>(.*?)</c>)", re.DOTALL)
_PLACE = re.compile(r"""\sr=["']([A-Za-z]*)(\d+)["']""")
_ATTRIBUTE = re.compile(r"""\s([st])=["'](\w+)""")
_VALUE = re.compile(r"<v\b[^>/]*>([^<]+)<")
_MERGE = re.compile(r"""<mergeCell\s+ref=["']([A-Z]+)(\d+):([A-Z]+)(\d+)""")


def _number(letters: str) -> int:
    return _number(letters[:-1]) * 26 + ord(letters[-1].upper()) - 64 if letters else 0


def _letters(number: int) -> str:
    return _letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number else ""


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return value or None
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    return dt.datetime.combine(value, dt.time()) if type(value) is dt.date else value


def _relationships(kind: str, targets: dict[str, str]) -> str:
    """Write a .rels part that links each id to its target."""
    links = (
        f'<Relationship Id="{escape(key)}" Type="{_RELATION}/{kind}" Target="{target}"/>'
        for key, target in targets.items()
    )
    return f"<Relationships>{''.join(links)}</Relationships>"


class Xlsx:
    """An .xlsx workbook, whose sheets are read on demand."""

    def __init__(self, archive: ZipFile) -> None:
        self.archive = archive
        self.parts = {part.filename.replace("\\", "/").lower(): part for part in archive.infolist()}
        main = self._links("", "officeDocument") if "_rels/.rels" in self.parts else {}
        self.workbook = next(iter(main.values()), "xl/workbook.xml")
        self.links = self._links(self.workbook, "worksheet")
        book = self._tree(self.workbook)
        self.paths: dict[str, str] = {}
        self.ids: list[str] = []  # of every sheet's link, those of charts too
        self.hidden: set[str] = set()
        for sheet in book.iterfind(".//{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            self.ids.append(link)
            if link in self.links:
                self.paths[sheet.attrib["name"]] = self.links[link]
            if sheet.get("state", "visible") != "visible":
                self.hidden.add(sheet.attrib["name"])
        self.names = list(self.paths)
        # A program that can't compute formulas stores 0 for each, and asks to have them computed.
        self.uncomputed = any(
            settings.get("fullCalcOnLoad") in ("1", "true")
            for settings in book.iterfind("{*}calcPr")
        )
        self.shared: dict[str, str] = {}  # the parts that all sheets use, by their kind
        for kind in ("styles", "sharedStrings"):
            path = next(iter(self._links(self.workbook, kind).values()), f"xl/{kind}.xml")
            if path.lower() in self.parts:
                self.shared[kind] = path
        self.time_styles = self._time_styles() if "styles" in self.shared else {}

    def _links(self, path: str, kind: str) -> dict[str, str]:
        """Find the parts of one kind that a part links to, by the id of the link."""
        folder, name = posixpath.split(path)
        links = {}
        for link in self._tree(posixpath.join(folder, "_rels", f"{name}.rels")):
            if link.attrib["Type"].endswith(f"/{kind}"):
                target = posixpath.join("/", folder, link.attrib["Target"])
                links[link.attrib["Id"]] = posixpath.normpath(target).lstrip("/")
        return links

    def _read(self, path: str) -> bytes:
        part = self.parts[path.lower()]
        with self.archive.open(part) as file:
            return file.read(part.file_size)

    def _tree(self, path: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._read(path))

    def _time_styles(self) -> dict[str, str | None]:
        """Say what each style shows, in the words of `time_format`."""
        styles = self._tree(self.shared["styles"])
        kinds: dict[Any, str | None] = {str(i): kind for i, kind in sheets.TIME_FORMATS.items()}
        for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
            kinds[custom.get("numFmtId")] = sheets.time_format(custom.get("formatCode", ""))
        used = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        return {str(i): kinds.get(style.get("numFmtId")) for i, style in used}

    def _own_value(self, kind: str, style: str, body: str) -> Any:
        """Read a cell that calamine would misread. Return "" if it is empty, None for others."""
        if kind == "inlineStr" and "<is" in body:
            return None
        found = _VALUE.search(body)
        if not found:
            computed_as_empty = kind == "str" and "<v" in body
            return sheets.UNCOMPUTED if "<f" in body and not computed_as_empty else ""
        value = found[1]
        if self.uncomputed and value == "0" and kind == "n" and "<f" in body:
            return sheets.UNCOMPUTED
        if kind == "e" or (kind == "n" and len(value) > _EXACT_DIGITS and value.isdigit()):
            return unescape(value)
        shows = self.time_styles.get(style) if kind == "n" else None
        if shows == "duration":
            return sheets.span(float(value))
        if shows == "clock" and float(value) < sheets.FIRST_DATE:
            return sheets.span(float(value), ClockTime)
        return None

    def _pack(self, xml: str) -> tuple[str, list[int], list[int], dict[tuple[int, int], Any]]:
        """Close up the cells that hold values.

        Return those for calamine, the rows and columns that all came from, and the values read
        here, by their place in the sheet.
        """
        own: dict[tuple[int, int], Any] = {}
        rows: dict[int, int] = {}
        columns: dict[int, str] = {}
        number = cache(_number)
        attributes = cache(lambda tag: dict(_ATTRIBUTE.findall(tag)))
        packed = []
        row = column = 0
        for element in _ELEMENT.finditer(xml):
            row_tag, tag, body = element.groups()
            place = _PLACE.search(row_tag or tag or "")
            if row_tag is not None:
                row = int(place[2]) if place else row + 1
                column = 0
                continue
            if place:
                row = int(place[2])
                column = number(place[1])
                tag = tag.replace(place[0], "")
            else:
                column += 1
            known = attributes(tag)
            value = self._own_value(known.get("t", "n"), known.get("s", "0"), body or "")
            if value == "":
                continue
            if column not in columns:
                columns[column] = _letters(len(columns) + 1)
            at = rows.setdefault(row, len(rows) + 1)
            if value is None:
                packed.append(f'<c r="{columns[column]}{at}"{tag}>{body}</c>')
            else:
                own[row, column] = value
        sheets.check_spread(len(rows) * len(columns), len(packed) + len(own))
        return "".join(packed), list(rows), list(columns), own

    def _copy_with(self, cells: str) -> io.BytesIO:
        """Copy the workbook, with these cells on every sheet."""
        copy = io.BytesIO()
        with ZipFile(copy, "w") as archive:
            main = _relationships("officeDocument", {"main": "xl/workbook.xml"})
            archive.writestr("_rels/.rels", main)
            archive.writestr("xl/workbook.xml", self._read(self.workbook))
            links = _relationships("worksheet", dict.fromkeys(self.ids, "worksheets/sheet.xml"))
            archive.writestr("xl/_rels/workbook.xml.rels", links)
            for kind, path in self.shared.items():
                archive.writestr(f"xl/{kind}.xml", self._read(path))
            data = f"<worksheet><sheetData><row>{cells}</row></sheetData></worksheet>"
            archive.writestr("xl/worksheets/sheet.xml", data)
        copy.seek(0)
        return copy

    def sheet(self, name: str) -> Sheet:
        raw = self._read(self.paths[name])
        xml = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
        prefix = re.search(r"<(\w+:)sheetData\b", xml)
        if prefix:
            xml = xml.replace(f"<{prefix[1]}", "<").replace(f"</{prefix[1]}", "</")
        merges = [(int(b), _number(a), int(d), _number(c)) for a, b, c, d in _MERGE.findall(xml)]
        packed, rows, columns, own = self._pack(xml.partition("</sheetData>")[0])
        del raw, xml
        page = CalamineWorkbook.from_filelike(self._copy_with(packed)).get_sheet_by_name(name)
        cells = np.full((len(rows), len(columns)), None)
        for i, values in enumerate(page.to_python(skip_empty_area=False)):
            cells[i, : len(values)] = list(map(_cell, values))
        cells = cells[np.ix_(np.argsort(rows), np.argsort(columns))]
        sheet = Sheet(cells, np.sort(rows), np.sort(columns), merges)
        if own:
            row, column = np.array(list(own)).T
            places = np.searchsorted(sheet.rows, row), np.searchsorted(sheet.columns, column)
            cells[places] = np.fromiter(own.values(), object)
        return sheet
