"""Read the ids of the systems, and their covariates."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from repaircore._format import listing, show
from repaircore._results import Note
from repaircore.data import columns
from repaircore.data.changes import Changes, follow
from repaircore.data.columns import Floats, Ints, is_missing, label
from repaircore.data.reading.cells import numerals
from repaircore.data.reading.cells.storage import Cells, Labels
from repaircore.data.reading.columns.fields import Fields
from repaircore.data.reading.columns.rows import KeptRows
from repaircore.data.reading.options import LIMITS, Options
from repaircore.data.reading.vocabulary import NO_VALUE
from repaircore.data.remedies import remedy
from repaircore.errors import DataError

_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum", re.IGNORECASE)
_ERROR = re.compile(r"#(REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!)")


def reject_totals(fields: Fields) -> None:
    """Deal with rows of totals, which have no event."""
    (names, index), (codes, event) = fields.texts("system", "1"), fields.texts("event", "")
    totals = np.array([bool(_TOTAL.fullmatch(name)) for name in names])
    if totals.any():
        bad = totals[index] & np.array([not code for code in codes])[event]
        fields.rows.reject(bad, lambda i: "it is a total", "remove it", True)
        fields.excluded.update(names[i] for i in np.setdiff1d(index[bad], index[~bad]))


def reject_nameless(fields: Fields) -> None:
    """Deal with the rows that belong to no system."""
    rows, (names, index) = fields.rows, fields.texts("system", "1")
    blank = np.array([not n for n in names])[index]
    cure = "fill it in"
    if not blank[0]:
        cure += f", or pass {remedy('fill_down', True)} if it is that of the row above"
    rows.reject(blank, lambda i: "the system is missing", cure)
    errors = np.array([bool(_ERROR.fullmatch(n)) for n in names])[index]
    rows.reject(errors, lambda i: f"the system is the spreadsheet's error {show(names[index[i]])}")
    fields.excluded.update(filter(_ERROR.fullmatch, names))


def list_systems(names: set[str], rows: KeptRows, options: Options) -> list[str]:
    """List the ids in order: `names`, and those that only the limits name."""
    starts, ends, watched = (
        {label(key) for x in getattr(options, keyword) if isinstance(x, Mapping) for key in x}
        for keyword in LIMITS
    )
    # A system may have no rows because it never failed, but then both its limits are needed.
    one_end = any(not isinstance(x, Mapping) for x in options.end)
    idle = starts | watched if one_end else (starts | watched) & ends
    strangers = sorted((starts | ends | watched) - idle - names)
    if strangers:
        raise DataError(
            f"the log has no system {listing(map(show, strangers))}; correct {remedy('start')} or "
            f"{remedy('end')}, or name the system in both if it had no events"
        )
    ids = sorted(idle | names, key=columns.natural_key)
    rows.note_near_twins(ids, "systems")
    doubtful = [name for name in ids if name and name.lower() in NO_VALUE]
    if doubtful:
        rows.notes.append(Note("id_looks_missing", systems=doubtful))
    return ids


def read_covariate(
    name: str,
    is_category: bool,
    column: Labels,
    rows: KeptRows,
    ids: list[str],
    owner: Ints,
    ages: Floats,
) -> tuple[NDArray[Any], Changes]:
    """Read a covariate's last value for each system, and its changes. `ages` are by row."""
    texts, index = rows.texts(column)
    values: list[Any] = list(texts)
    live = np.bincount(index[rows.keep], minlength=len(texts)) > 0
    filled = [i for i in np.flatnonzero(live).tolist() if texts[i].lower() not in NO_VALUE]
    cells = Cells([int(cell) if isinstance(cell, bool) else cell for cell in column])
    if not is_category:
        numeric = ~(
            np.isnan(numerals.to_numbers(cells, ".")) & np.isnan(numerals.to_numbers(cells, ","))
        )
        if filled and numeric[filled].all():

            def where(i: int) -> str:
                return rows.name(int(np.argmax(index == i)))

            mark = rows.decimal_mark(cells, where)
            values = numerals.to_numbers(cells, mark).tolist()
            unread = [i for i in filled if is_missing(values[i])]
            if unread:
                i = unread[0]
                raise DataError(
                    f"{where(i)}: {name} is {show(texts[i])}, but the decimal mark is "
                    f"{show(mark)}; correct it, or pass {remedy('categories', name)}"
                )
        elif numeric[filled].any():
            odd = next(texts[i] for i in filled if not numeric[i])
            rows.notes.append(Note("categories_assumed", covariate=name, cell=odd))
    index, owner = index[rows.keep], owner[rows.keep]
    lacking = np.flatnonzero(np.bincount(owner, minlength=len(ids)) == 0).tolist()
    if lacking:
        raise DataError(f"system {ids[lacking[0]]} has no row to give {name}; add an end row")
    last, changes = follow(name, values, index, owner, ages[rows.keep], ids)
    if not is_category and last.dtype == object:
        rows.note_near_twins(dict.fromkeys(changes.values(last)), "categories", name)
    if len(changes.time):
        rows.notes.append(Note("covariate_changes", name=name, count=len(changes.time)))
    return last, changes
