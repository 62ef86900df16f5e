"""Give every source one shape: a header, and batches of cells."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from repaircore._results import Note
from repaircore.data.columns import Ints, is_missing
from repaircore.data.reading.vocabulary import role_of
from repaircore.errors import DataError, RepaircoreWarning

Batch = tuple[Ints, list[Any]]  # the number of each row, and the cells of each wanted column
MAX_BYTES = 2_000_000_000  # reading takes a few times a file's size in memory
_BATCH_ROWS = 1 << 16  # bounds the Python objects that are alive at once
HEAD_ROWS = 100  # the header is looked for this far down


class SourceTable:
    """A header and its columns, which are in memory unless a subclass reads them in batches."""

    word = "row"
    is_list = False  # whether an empty cell is a missing time, as opposed to a blank row
    point_is_usual = True  # whether 1.234 may be taken for a decimal with nothing to confirm it

    def __init__(self, header: Sequence[object], columns: Sequence[Any] = (), first: int = 1):
        self.header = ["" if is_missing(name) else str(name).strip() for name in header]
        self.columns, self.first = columns, first
        self.notes: list[Note] = []
        self.broken: list[tuple[int, int]] = []  # the line and width of each overlong row

    def text(self, cell: str) -> str:
        """Return the name that a cell stands for."""
        return cell

    def warn(self, note: Note) -> None:
        """Keep a note that the reader of the log mustn't miss, once for each code."""
        if all(getattr(kept, "code", None) != note.code for kept in self.notes):
            self.notes.append(note)
            warnings.warn(note, RepaircoreWarning, stacklevel=2)

    def batches(self, needed: Sequence[int], spare: Sequence[int]) -> Iterator[Batch]:
        """Yield the needed and then the spare cells of rows that aren't blank. Time is first."""
        wanted = [*needed, *spare]
        time = self.columns[wanted[0]]
        for low in range(0, len(time), _BATCH_ROWS):
            part = time[low : low + _BATCH_ROWS]
            rows = np.arange(low, low + len(part))
            if not self.is_list:
                empty = part != part if part.dtype != object else list(map(is_missing, part))
                blank = [i for i in rows[empty] if all(is_missing(c[i]) for c in self.columns)]
                rows = np.setdiff1d(rows, blank, assume_unique=True)
            if rows.size:
                cells = [self.columns[j][rows] for j in wanted]
                yield rows + self.first, [c.tolist() if c.dtype == object else c for c in cells]


def _is_value(cell: str) -> bool:
    return bool(re.match(r"[-+]?[.,]?\d", cell))


def find_header(
    rows: Sequence[Sequence[object]], given: Mapping[str, Any]
) -> tuple[tuple[int, ...], int | None]:
    """Return a score to compare with other readings, and the row most like a header."""
    texts = [[str(cell).strip() for cell in row if not is_missing(cell)] for row in rows]
    filled = [(i, cells) for i, cells in enumerate(texts) if cells]
    best: tuple[tuple[int, ...], int | None] = (0,), None
    in_data = False
    for k, (i, cells) in enumerate(filled):
        roles = {role_of(cell[:200], given) for cell in cells[:500]} - {None}
        values = sum(map(_is_value, cells))
        in_data = in_data or values == len(cells)
        if values < len(cells) and (roles or not (values or in_data)):
            below = filled[k + 1][1] if k + 1 < len(filled) else []
            score = (1, len(roles), not values, any(map(_is_value, below)), len(cells))
            if score > best[0]:
                best = score, i
    if best[1] is None and filled and given.get("numbered"):  # a column for each numbered system
        return (1, 0, False, True, len(filled[0][1])), filled[0][0]
    return best


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"the log is over the limit of {MAX_BYTES / 1e9:g} GB; remove the columns that "
            "aren't needed, or split it by system"
        )


def headerless(rows: Sequence[Sequence[object]]) -> DataError:
    if all(is_missing(cell) for row in rows for cell in row):
        return DataError("the log has no rows; give at least one failure or end")
    return DataError(
        "the log has no header; add a first row that names the columns, such as system,time,event"
    )
