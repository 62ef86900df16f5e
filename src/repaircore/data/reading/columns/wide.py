"""Unfold wide sheets, where each column or each row holds the failure times of one system."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from repaircore._format import listing, show
from repaircore._results import Note
from repaircore.data.columns import is_missing, label
from repaircore.data.reading import vocabulary
from repaircore.data.reading.columns.roles import find_column, has_column
from repaircore.data.reading.formats.tables import Batch, SourceTable, headerless
from repaircore.data.reading.options import Options
from repaircore.errors import DataError


class _Rearranged(SourceTable):
    """Cells of another table, each still known by its line there."""

    def __init__(
        self, source: SourceTable, columns: dict[str, list[Any]], lines: Sequence[int]
    ) -> None:
        super().__init__(list(columns), list(columns.values()))
        self.source = source
        self.lines = np.array(lines, np.uint32)
        self.word, self.point_is_usual = source.word, source.point_is_usual

    def text(self, cell: str) -> str:
        return self.source.text(cell)

    def batches(self, needed: Sequence[int], spare: Sequence[int]) -> Iterator[Batch]:
        if self.lines.size:
            yield self.lines, [self.columns[j] for j in (*needed, *spare)]


def _is_blank(cell: Any) -> bool:
    return is_missing(cell) or label(cell).lower() in vocabulary.NO_VALUE


def _numbers_the_rows(name: str, cells: list[Any]) -> bool:
    counting = any(
        list(map(label, cells)) == [str(i + k) for i in range(len(cells))] for k in (0, 1)
    )
    return counting and (len(cells) > 2 or not re.search(r"\d", name))


def _without_unit(name: str) -> str:
    return re.sub(r"[\s_]*[(\[]?[^\W_]+[)\]]?$", "", name) or name


def unfold(table: SourceTable, options: Options) -> tuple[SourceTable, SourceTable]:
    """Return the sheet as a log with a row for each failure, and as a register."""
    header = table.header
    lines = list[int]()
    columns: list[list[Any]] = [[] for _ in header]
    for numbers, batch in table.batches(range(len(header)), ()):
        lines += numbers.tolist()
        for column, cells in zip(columns, batch, strict=True):
            column.extend(cells)
    if not lines:
        raise headerless([])
    attributes: dict[int, list[Any]] = {}
    if options.wide == "columns":
        chosen = [j for j, n in enumerate(header) if n and not _numbers_the_rows(n, columns[j])]
    else:
        usual = [j for j, name in enumerate(header) if vocabulary.role_of(name, {}) == "system"]
        ids = find_column(header, options.system, "system") if options.system else [*usual, 0][0]
        shared = [find_column(header, n, k) for k, n in options.shared if has_column(header, n)]
        attributes = {j: columns[j] for j in shared if j != ids}
        rest = [j for j in range(len(header)) if j != ids and j not in attributes]
        chosen = [rest[k] for k in vocabulary.numbered([header[j] for j in rest])] or rest
    units = {vocabulary.unit_of(header[j]) for j in chosen}
    unit = units.pop() if len(units) == 1 else None
    if options.wide == "columns":
        names = [
            _without_unit(header[j]) if unit and len(vocabulary.words(header[j])) > 1 else header[j]
            for j in chosen
        ]
        if len(set(names)) < len(names):
            raise DataError(f"two columns of {listing(map(show, names))} have one name; rename one")
        found = [(n, i, j) for n, j in zip(names, chosen, strict=True) for i in range(len(lines))]
        register = _Rearranged(table, {"system": names}, [1] * len(names))
    else:
        found = [(name, i, j) for i, name in enumerate(columns[ids]) for j in chosen]
        known = {header[ids] or "system": columns[ids]}
        register = _Rearranged(table, known | {header[j]: c for j, c in attributes.items()}, lines)
    found = [(name, i, j) for name, i, j in found if not _is_blank(columns[j][i])]
    gaps = any(vocabulary.names_gaps(header[j]) for j in chosen)
    time = ("gap" if gaps else "time") + (f" ({unit})" if unit else "")
    cells = {
        time: [columns[j][i] for _, i, j in found],
        register.header[0]: [n for n, _, _ in found],
    }
    log = _Rearranged(table, cells, [lines[i] for _, i, _ in found])
    log.notes, log.broken = table.notes, table.broken
    log.notes.append(Note("wide_read", names=[header[j] for j in chosen], by=options.wide))
    taken = {*chosen, *attributes, *([ids] if options.wide == "rows" else [])}
    ignored = [name for j, name in enumerate(header) if name and j not in taken]
    if ignored:
        log.notes.append(Note("columns_ignored", names=ignored))
    return log, register
