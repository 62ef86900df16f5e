"""Apply `where`, which keeps the rows that have certain values."""

from typing import Any

import numpy as np

from repaircore._format import listing, show
from repaircore._results import Note
from repaircore.data.columns import Ints, Mask
from repaircore.data.reading.columns.event_codes import code_key
from repaircore.data.reading.columns.fields import Fields
from repaircore.data.reading.vocabulary import STATUSES, words
from repaircore.data.remedies import remedy
from repaircore.errors import DataError


def _exclude_systems(fields: Fields, name: str, index: Ints, passed: Mask) -> None:
    """Drop the systems that fail a test on a trait, such as their site, but not on orders."""
    names, owner = fields.texts("system", "1")
    value = np.zeros(len(names), index.dtype)
    value[owner] = index
    of_orders = STATUSES.intersection(words(name)) or fields.column(name) is fields.used.get(
        fields.roles.get("event", -1)
    )
    if (value[owner] == index).all() and not of_orders:
        fields.excluded.update(names[i] for i in np.unique(owner[~passed]))


def keep_where(fields: Fields, where: Any, must_match: bool = True) -> None:
    """Drop the rows that fail a test on a column of this table."""
    rows = fields.rows
    for name, values in (where or {}).items():
        if not fields.has(name):
            continue
        many = hasattr(values, "__iter__") and not isinstance(values, str | bytes)
        wanted = {code_key(value): value for value in (values if many else [values])}
        texts, index = rows.texts(fields.column(name))
        keys = list(map(code_key, texts))
        passed = np.array([key in wanted for key in keys])[index]
        if must_match and not passed.any():
            raise DataError(
                f"no row has {listing(map(show, wanted.values()))} in column {show(name)}; give "
                f"{remedy('where')} some of {listing(map(show, dict.fromkeys(texts)))}"
            )
        absent = [str(wanted[key]) for key in wanted if key not in keys]
        if must_match and absent:
            rows.notes.append(Note("values_unused", column=name, cells=absent))
        dropped = index[rows.keep & ~passed]
        if dropped.size:
            _exclude_systems(fields, name, index, passed)
            cells = list(dict.fromkeys(texts[i] for i in np.unique(dropped)))[:12]
            rows.notes.append(Note("rows_filtered", count=dropped.size, column=name, cells=cells))
        rows.keep &= passed
