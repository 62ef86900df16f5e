"""Read an .xls workbook. Unlike calamine, xlrd reports error cells and number formats."""

import io
from typing import Any

import xlrd

from repaircore.data.reading.formats import sheets
from repaircore.data.reading.formats.sheets import ClockTime, Sheet

_LAST_DATE = 2_900_000  # a serial number just short of the year 9999, where Python's dates end


class Xls:
    """An .xls workbook, whose sheets are read on demand."""

    def __init__(self, content: bytes) -> None:
        self.book = xlrd.open_workbook(
            file_contents=content,
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        )
        self.names: list[str] = self.book.sheet_names()
        visibility = zip(self.names, self.book._sheet_visibility, strict=True)  # noqa: SLF001
        self.hidden = {name for name, state in visibility if state}  # known without loading them
        formats = self.book.format_map
        kinds = {key: sheets.time_format(form.format_str or "") for key, form in formats.items()}
        self.kinds = [kinds.get(style.format_key) for style in self.book.xf_list]

    def _value(self, cell: Any) -> Any:
        value = cell.value
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(value, "#N/A")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(value)
        if cell.ctype == xlrd.XL_CELL_TEXT:
            return value
        kind = self.kinds[cell.xf_index]
        if kind == "duration":
            return sheets.span(value)
        if kind == "clock" and value < sheets.FIRST_DATE:
            return sheets.span(value, ClockTime)
        if (kind or cell.ctype == xlrd.XL_CELL_DATE) and 0 <= value < _LAST_DATE:
            return xlrd.xldate_as_datetime(value, self.book.datemode)
        return int(value) if float(value).is_integer() and abs(value) < 2**53 else value

    def sheet(self, name: str) -> Sheet:
        page = self.book.sheet_by_name(name)
        values = {
            (i + 1, j + 1): self._value(page.cell(i, j))
            for i in range(page.nrows)
            for j, value in enumerate(page.row_values(i))
            if value != ""
        }
        return Sheet.of(values, [(a + 1, c + 1, b, d) for a, b, c, d in page.merged_cells])
