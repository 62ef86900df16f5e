"""Open the tables beside a log, and read the register, which has a row for each system."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from repaircore._format import listing, show
from repaircore.data.reading.columns.fields import Fields, read_fields
from repaircore.data.reading.columns.filters import keep_where
from repaircore.data.reading.columns.roles import find_column, has_column
from repaircore.data.reading.columns.systems import reject_nameless, reject_totals
from repaircore.data.reading.formats.sources import open_table
from repaircore.data.reading.formats.tables import SourceTable
from repaircore.data.reading.formats.workbooks import COMPOUND, ZIP
from repaircore.data.reading.options import Options
from repaircore.data.reading.vocabulary import name_key, role_of
from repaircore.data.remedies import remedy
from repaircore.errors import DataError


def _is_workbook(source: Any) -> bool:
    if isinstance(source, str | os.PathLike) and os.path.isfile(os.path.expanduser(source)):
        with open(os.path.expanduser(source), "rb") as file:
            source = file.read(4)
    return isinstance(source, bytes | bytearray) and source.startswith((ZIP, COMPOUND))


@contextmanager
def open_beside(keyword: str, table: Any, log: Any, options: Options) -> Iterator[SourceTable]:
    """Open a second table: any source, a file in the log's folder, or a sheet of its workbook."""
    sheet = None
    if isinstance(table, str) and not os.path.isfile(os.path.expanduser(table)):
        folder = os.path.dirname(os.fsdecode(log)) if isinstance(log, str | os.PathLike) else ""
        if os.path.isfile(os.path.expanduser(os.path.join(folder, table))):
            table = os.path.join(folder, table)
        elif _is_workbook(log):
            table, sheet = log, table
    given = options.roles | {f"{k} {name}": name for k, name in options.shared}
    try:
        with open_table(table, given, options.encoding, options.decimal, sheet, keyword) as opened:
            yield opened
    except DataError as error:
        raise DataError(f"in {remedy(keyword)}: {error}") from None


def find_ids(header: list[str], *names: Any) -> int:
    """Find the column of systems: the first of `names` that is there, or one with a usual name."""
    for name in names:
        if isinstance(name, str) and has_column(header, name):
            return find_column(header, name, "system")
    found = [j for j, name in enumerate(header) if role_of(name, {}) == "system"]
    found = found or [j for j, name in enumerate(header) if name_key(name) in ("id", "tag")]
    if len(found) != 1:
        raise DataError(
            f"it isn't clear which of {listing(map(show, header))} holds the systems; give it the "
            f"name that it has in the log, and name that with {remedy('system')}"
        )
    return found[0]


def read_register(table: SourceTable, options: Options, system: str | None) -> Fields:
    """Read the register's columns. `system` is what the log calls its column of ids."""
    header = table.header
    extras = [find_column(header, n, k) for k, n in options.shared if has_column(header, n)]
    roles = {"system": find_ids(header, options.system, system)}
    fields = read_fields(table, replace(options, gaps=None), roles, extras, False)[1]
    keep_where(fields, options.where)
    reject_totals(fields)
    reject_nameless(fields)
    fields.note_ignored()
    return fields


def systems_of(fields: Fields, kept: bool = True) -> set[str]:
    """Collect the ids in a table's kept rows, or in all of them."""
    names, index = fields.texts("system", "1")
    rows = index[fields.rows.keep] if kept else index
    return {names[i] for i in np.flatnonzero(np.bincount(rows))} - {""}
