"""Write CSV files that read back exactly, and that a spreadsheet won't run as formulas."""

import os
import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, TextIO

from numpy.typing import NDArray

from repaircore._files import atomic_write
from repaircore.errors import DataError

# Apostrophes count too, so that a name which begins '= survives the round trip.
_FORMULA = re.compile(r"'*[-=+@\t\r＝＋－＠]")
_BATCH = 1 << 16


def unescape(cell: str) -> str:
    """Take off the apostrophe that keeps a name from being a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _escape(value: object) -> str:
    text = "'" + str(value) if _FORMULA.match(str(value)) else str(value)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n|]', text) else text


def write_rows(columns: Mapping[str, NDArray[Any]], file: TextIO) -> None:
    """Write columns of equal length, with every digit that a float needs."""
    escape = cache(_escape)

    def cells(column: NDArray[Any]) -> Iterable[str]:
        if column.dtype.kind == "f" and (column != column).any():
            return ("" if value != value else repr(value) for value in column.tolist())
        return map(repr if column.dtype.kind in "iuf" else escape, column.tolist())

    file.write(",".join(map(escape, columns)) + "\n")
    for low in range(0, max(map(len, columns.values()), default=0), _BATCH):
        batch = (cells(column[low : low + _BATCH]) for column in columns.values())
        file.write("\n".join(map(",".join, zip(*batch, strict=True))) + "\n")


def write_csv(columns: Mapping[str, NDArray[Any]], path: str | os.PathLike[str]) -> None:
    try:
        with atomic_write(path) as file:
            write_rows(columns, file)
    except UnicodeEncodeError as error:
        bad = error.object[error.start : error.end]
        raise DataError(f"a name holds {bad!a}, which isn't valid text; rename it") from None
