"""Track which rows of a table are kept, and report the bad ones."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from repaircore._format import listing, plural
from repaircore._results import Note
from repaircore.data.columns import Ints, Mask, RowNamer, is_missing, label
from repaircore.data.reading.cells.numerals import decimal_mark
from repaircore.data.reading.cells.storage import Cells, Labels
from repaircore.data.reading.formats.tables import SourceTable
from repaircore.data.remedies import remedy
from repaircore.errors import DataError

_LINES_NAMED = 6  # enough bad lines to show a pattern
_ROWS_PER_SLIP = 20  # bad rows commoner than one in this many are no slips of the hand


class KeptRows:
    """Where each row came from, which rows are still in, and the notes so far."""

    lines: Ints  # both are set once the columns are read
    keep: Mask

    def __init__(
        self, table: SourceTable, on_bad_rows: str, gaps: bool, decimal: str | None
    ) -> None:
        self.table = table
        self.word = table.word
        self.notes = table.notes
        self.doubts: list[Note] = []  # the notes that are warnings too
        self.skip = on_bad_rows == "skip"
        self.gaps = gaps
        self.decimal = decimal

    def name(self, i: int) -> str:
        return f"{self.word} {self.lines[i]}"

    def texts(self, column: Labels | None, default: str = "") -> tuple[list[str], Ints]:
        """Return a column's distinct cells as text, "" if missing, and each row's place in them."""
        if column is None:
            return [default], np.zeros(len(self.lines), np.int32)
        if len(column.texts) != len(column):
            column.texts = ["" if is_missing(c) else self.table.text(label(c)) for c in column]
        return list(column.texts), column.index

    def decimal_mark(self, column: Cells, where: RowNamer) -> str:
        return self.decimal or decimal_mark(column, where, self.table.point_is_usual, self.notes)

    def reject(
        self,
        bad: Mask,
        problem: Callable[[int], str],
        cure: str = "correct it",
        offer_skip: bool | None = None,
    ) -> None:
        """Refuse or drop the rows marked `bad`. `problem` says what is wrong with one."""
        found = np.flatnonzero(bad & self.keep)
        if found.size:
            self.report(self.lines[found], problem(int(found[0])), cure, offer_skip)
            self.keep[found] = False

    def report(self, lines: Any, problem: str, cure: str, offer_skip: bool | None = None) -> None:
        """Refuse or note bad lines. Skipping is offered for a few: more are real events."""
        first = f"{self.word} {lines[0]}: {problem}"
        if len(lines) > 1:
            others = listing(map(str, lines[1:_LINES_NAMED]))
            if len(lines) > _LINES_NAMED:
                others += ", ..."
            first += f" (and {plural(len(lines) - 1, 'more ' + self.word)}: {others})"
        if self.gaps:
            raise DataError(f"{first}; {cure}, as skipping a gap would shift every later age")
        if offer_skip is None:
            offer_skip = len(lines) <= max(1, len(self.lines) / _ROWS_PER_SLIP)
        if not self.skip:
            if offer_skip:
                cure += f", or pass {remedy('on_bad_rows', 'skip')}"
            raise DataError(f"{first}; {cure}")
        note = Note("rows_skipped", count=len(lines), problem=first)
        (self.notes if offer_skip else self.doubts).append(note)

    def note_near_twins(self, names: Iterable[str], of: str, covariate: str | None = None) -> None:
        """Note the first two names that differ only in case, spacing or zeros."""
        seen: dict[str, str] = {}
        for name in names:
            key = "".join(name.casefold().split()).removesuffix(".0").lstrip("0")
            twin = seen.setdefault(key, name) if name else name
            if twin != name:
                self.notes.append(
                    Note("names_alike", names=[twin, name], of=of, covariate=covariate)
                )
                return
