"""Look for unused columns that would change the log if they were read."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from repaircore._format import listing, show
from repaircore._results import Note
from repaircore.data.columns import Mask, is_missing, label
from repaircore.data.events import FAILURE
from repaircore.data.reading import vocabulary
from repaircore.data.reading.cells.storage import Labels
from repaircore.data.reading.checks.sample import Sample, as_numbers
from repaircore.data.reading.columns.clocks import holds_dates
from repaircore.data.reading.columns.fields import FEW_VALUES, Fields
from repaircore.data.reading.vocabulary import (
    HINTS,
    MODES,
    REMARKS,
    UNITS,
    name_key,
    names_counts,
    usual_event,
    words,
)
from repaircore.data.remedies import remedy
from repaircore.errors import DataError


def suspect_wide(fields: Fields) -> dict[str, Note]:
    """Find numbered columns of times where no system has two rows, and give each the doubt."""
    family = [j for j in vocabulary.numbered(fields.header) if j in fields.spare]
    if len(family) < 2 or "event" in fields.roles or "system" not in fields.roles:
        return {}
    first_two = [fields.spare[j] for j in family[:2]]
    if any(as_numbers(column) is None and not holds_dates(column) for column in first_two):
        return {}
    ids = fields.used[fields.roles["system"]]
    if len(ids) < len(ids.index):
        return {}
    names = [fields.header[j] for j in family]
    doubt = Note("maybe_wide", names=names, end=fields.header[fields.roles["time"]])
    return dict.fromkeys(names, doubt)


def suspect_statuses(fields: Fields) -> dict[str, Note]:
    """Find the columns that call some orders cancelled or not yet done, each with its doubt."""
    doubts = {}
    for j, column in fields.spare.items():
        name, keep = fields.header[j], fields.rows.keep
        if not name or len(column) > FEW_VALUES or len(column.index) < len(keep):
            continue
        texts, index = fields.rows.texts(column)
        is_status = bool(vocabulary.STATUSES.intersection(words(name)))
        if is_status:
            bad = [
                not (vocabulary.CANCELLED | vocabulary.UNDONE).isdisjoint(words(t)) for t in texts
            ]
        elif words(name) and vocabulary.CANCELLED.issuperset(set(words(name)) - {"is", "flag"}):
            bad = [t.casefold() in ("y", "yes", "true", "1", "x") for t in texts]
        else:
            bad = [t.casefold() in vocabulary.CANCELLED for t in texts]
        counts = np.bincount(index[keep], minlength=len(texts))
        present = np.flatnonzero(counts)
        found = list(dict.fromkeys(texts[i] for i in present if bad[i]))
        rest = list(dict.fromkeys(texts[i] for i in present if not bad[i]))
        if found and rest:
            doubts[name] = Note(
                "maybe_cancelled", column=name, cells=found, count=int(counts @ bad), rest=rest
            )
    return doubts


def suspect_systems(sample: Sample) -> Note | None:
    """Look for another column of ids, which tells more systems apart."""
    if sample.options.system is not None or "system" not in sample.fields.roles:
        return None
    for j, column in sample.fields.spare.items():
        name = sample.fields.header[j]
        if vocabulary.role_of(name, {}) == "system":
            ids = column.index[sample.rows]
            units = all(label(cell).lower() in vocabulary.UNITS for cell in column)
            if not units and np.diff(ids)[sample.same].any():
                taken = sample.fields.header[sample.fields.roles["system"]]
                return Note("maybe_systems", column=name, taken=taken)
    return None


def suspect_counts(sample: Sample) -> Note | None:
    """Look for a column that counts the failures of each row."""
    if sample.options.count is not None:
        return None
    failed: Mask = sample.code == FAILURE
    for name, values in sample.numbers.items():
        counts = values[failed & ~np.isnan(values)]
        # A column called number may as well number the orders.
        few = words(name) in (["number"], ["num"]) and counts.max(initial=0) < 100
        if not (few or vocabulary.names_counts(name)) or (counts % 1).any() or (counts < 0).any():
            continue
        steps = np.diff(values[failed])[np.diff(sample.owner[failed]) == 0]
        tally = steps.size > 1 and np.all(np.abs(steps) == 1) and abs(steps.sum()) == steps.size
        total = np.array_equal(values, np.bincount(sample.owner, failed)[sample.owner])
        if (counts != 1).any() and not (tally or total):
            return Note("maybe_counts", column=name, total=int(counts.sum()), rows=counts.size)
    return None


def refuse_lookalike(
    absent: Sequence[str], spare: Sequence[tuple[str, Labels]], likelier: Mapping[str, Note]
) -> None:
    """Stop if a column that would be ignored may well hold the systems or the events.

    `likelier` has another explanation for some of the columns.
    """

    def suspicion(role: str, name: str, cells: Labels) -> int:
        few = len(cells) <= 50
        if role == "event" and few and any(usual_event(label(cell)) for cell in cells):
            return 3
        if REMARKS.intersection(words(name)) or all(map(is_missing, cells)):
            return 0
        if HINTS[role].intersection(words(name)) and (len(cells) > 1 or role == "event"):
            return 2
        if all(is_missing(cell) or re.match(r"-?\d+[-.,/]\d", label(cell)) for cell in cells):
            return int(role == "system" and 1 < len(cells) <= len(cells.index) / 2)
        return int(1 < len(cells) < len(cells.index) and (few or role == "system"))

    suspects = [(role, name, cells) for role in absent for name, cells in spare]
    scores = [suspicion(*suspect) for suspect in suspects]
    if any(scores):
        role, name, cells = suspects[int(np.argmax(scores))]
        if names_counts(name) and all(is_missing(c) or label(c).isdigit() for c in cells):
            if {"0", "1"}.issuperset(map(label, cells)):
                other = f", or {remedy('event', name)} if it holds codes of events"
            else:
                other = ""
            raise DataError(
                f"column {show(name)} may count the failures of each row; pass "
                f"{remedy('count', name)} if so{other}, or "
                f"{remedy(role, False)} {remedy('count', False)} if not"
            )
        if name in likelier and max(scores) < 3:
            raise DataError(likelier[name].rstrip("."))
        if MODES.intersection(words(name)) and max(scores) < 3:
            raise DataError(
                f"column {show(name)} may hold modes of failure ({listing(map(show, cells), 4)}); "
                f"pass {remedy('mode', name)} if so, {remedy(role, name)} if it holds the "
                f"{role}s, or {remedy(role, False)} to leave it out"
            )
        otherwise = "every row is a failure" if role == "event" else "all rows are of one system"
        raise DataError(
            f"column {show(name)} may hold the {role}s ({listing(map(show, cells), 4)}); "
            f"pass {remedy(role, name)} if so, or {remedy(role, False)} if {otherwise}"
        )


def refuse_units(name: str, cells: Labels) -> None:
    """Stop if a column called "unit" holds hours or km, and so not the systems."""
    if name_key(name) == "unit" and all(
        label(c).lower() in UNITS for c in cells if not is_missing(c)
    ):
        raise DataError(
            f"column {show(name)} seems to hold units ({listing(map(show, cells), 4)}); pass "
            f"{remedy('system', False)} if so, or {remedy('system', name)} if it holds the systems"
        )
