"""Read the columns of a table that matter, and enough of the others to judge them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from repaircore._results import Note
from repaircore.data.columns import Ints, is_missing
from repaircore.data.reading.cells.storage import Cells, Labels
from repaircore.data.reading.columns.roles import find_column, has_column
from repaircore.data.reading.columns.rows import KeptRows
from repaircore.data.reading.formats.tables import SourceTable, headerless
from repaircore.data.reading.options import Options
from repaircore.errors import DataError

SAMPLE = 20_000  # an unused column of many values is judged by this many rows
FEW_VALUES = 100  # a column with no more may hold statuses, so it is read in full


@dataclass
class Fields:
    """The columns of one table."""

    rows: KeptRows
    roles: dict[str, int]
    used: dict[int, Labels]
    spare: dict[int, Labels]
    excluded: set[str] = field(default_factory=set)  # ids that are no system of the log

    @property
    def header(self) -> list[str]:
        return self.rows.table.header

    def has(self, name: str) -> bool:
        return has_column(self.header, name)

    def column(self, name: str) -> Labels:
        return self.used[find_column(self.header, name, "")]

    def texts(self, role: str, default: str) -> tuple[list[str], Ints]:
        return self.rows.texts(self.used.get(self.roles.get(role, -1)), default)

    def note_ignored(self) -> None:
        taken = {*self.roles.values(), *self.used}
        ignored = [name for j, name in enumerate(self.header) if name and j not in taken]
        if ignored:
            self.rows.notes.append(Note("columns_ignored", names=ignored))


def read_fields(
    table: SourceTable, options: Options, roles: dict[str, int], extras: Sequence[int], whole: bool
) -> tuple[Cells, Fields]:
    """Read the times or a register's ids, and the rest. `whole` reads unused columns in full."""
    rows = KeptRows(table, options.on_bad_rows, bool(options.gaps), options.decimal)
    header = table.header
    first = roles["time"] if "time" in roles else roles["system"]
    needed = list(dict.fromkeys([*(j for r, j in roles.items() if r != "time"), *extras]))
    others = [j for j in range(len(header)) if j != first and j not in needed]
    cells = Cells()
    used = {j: Labels() for j in needed}
    spare = {j: Labels() for j in others}
    lines = [np.empty(0, np.uint32)]
    size = 0
    sampled = set[int]()
    for numbers, (times, *batches) in table.batches([first, *needed], others):
        lines.append(numbers.astype(np.uint32))
        cells.add(times)
        size += len(numbers)
        for j, batch in zip(needed, batches, strict=False):
            used[j].add(batch)
        for j, batch in zip(others, batches[len(needed) :], strict=True):
            if j in spare and j not in sampled:
                try:
                    spare[j].add(batch)
                except DataError:  # lists or the like, which can be nothing that matters
                    del spare[j]
                    continue
                if not whole and size >= SAMPLE and len(spare[j]) > FEW_VALUES:
                    sampled.add(j)
    rows.lines = np.concatenate(lines)
    rows.keep = np.ones(size, dtype=bool)
    if table.broken:
        problem = f"it has {table.broken[0][1]} cells and the header has {len(header)}"
        rows.report([line for line, _ in table.broken], problem, "quote the cell that was split")
    if not size:
        raise DataError(f"{headerless([])}. {' '.join(rows.notes)}".rstrip(". "))
    return cells, Fields(rows, roles, used, spare)


def fill_down(column: Labels) -> int:
    """Give each blank cell the value above it, and return how many there were."""
    blank: Any = np.array([is_missing(cell) for cell in column])[column.index]
    column.parts = [column.index[np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))]]
    return int(blank.sum())
