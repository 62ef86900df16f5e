"""Turn the codes in the event column into events."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from repaircore._format import listing, show
from repaircore._results import Note
from repaircore.data.columns import Ints, event_name, is_missing, label
from repaircore.data.reading.columns.clocks import Clock
from repaircore.data.reading.vocabulary import usual_event
from repaircore.data.remedies import remedy
from repaircore.errors import DataError

_MOST_SLIPS = 12  # more unknown codes than this are a vocabulary, even if none recurs


def code_key(code: object) -> str:
    """Normalize a code, so that case and spacing don't matter and 1 matches "1.0"."""
    text = "" if is_missing(code) else " ".join(label(code).casefold().split())
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def _meanings(codes: Sequence[str], events: Mapping[Any, str], services: bool) -> list[str | None]:
    """Find the event, "ignore" or None that each code stands for."""
    exact = {}
    loose = {}
    for code, target in events.items():
        name = "ignore" if code_key(target) == "ignore" else event_name(str(target))
        if name is None:
            raise DataError(
                f"{remedy('events')} maps {show(code)} to {show(target)}; choose failure, "
                "failure:<mode>, pm, pm:<kind>, replacement, start, end or ignore"
            )
        exact[label(code)] = loose[code_key(code)] = name
    literal = set(map(code_key, codes))

    def meaning(code: str) -> str | None:
        listed = exact.get(code) or loose.get(code_key(code))
        name = listed or usual_event(code)
        if not name and services:
            name = f"pm:{code}" if code else "pm"
        name = name or (loose.get("*") if code else None)
        # "pm": "ignore" covers every PM, however it is spelt.
        family = (name or "").partition(":")[0]
        if loose.get(family) == "ignore" and not (listed and family in literal):
            return "ignore"
        return name

    return list(map(meaning, codes))


def read_events(
    codes: list[str],
    index: Ints,
    events: Mapping[Any, str],
    clock: Clock,
    services: bool,
    intervals: bool,
) -> list[str | None]:
    """Find the event of each code. Ignored rows and bad rows drop out.

    In a table of `services`, an unknown code is a kind of PM. Where rows are `intervals`, an
    ignored one was still watched, so it stays as an end.
    """
    rows = clock.rows
    names = _meanings(codes, events, services)

    def tally(chosen: Sequence[bool]) -> dict[str, int]:
        """Count the kept rows of each chosen code, the commonest first."""
        counts = np.where(chosen, np.bincount(index[rows.keep], minlength=len(codes)), 0)
        total: Counter[str] = Counter()
        for i in np.flatnonzero(counts):
            total[codes[i]] += int(counts[i])
        return dict(total.most_common())

    ignore = [name == "ignore" for name in names]
    ignored = tally(ignore)
    if ignored:
        rows.notes.append(Note("rows_ignored", codes=[*ignored], counts=[*ignored.values()]))
        if not intervals:
            rows.keep &= ~np.array(ignore)[index]
    clock.reject_unreadable()
    unnamed = np.array([name is None for name in names])
    blank = np.array([not code for code in codes])
    cure = f"fill it in, or say what a blank means, as in {remedy('events', {'': 'end'})}"
    rows.reject((unnamed & blank)[index], lambda i: "the event is missing", cure)
    unknown = tally(unnamed.tolist())
    if unknown:
        counted = listing((f"{show(code)} ({count:,})" for code, count in unknown.items()), 20)
        # The example leaves the meanings blank, lest someone paste in a guess.
        shown = islice(unknown, 5 if len(unknown) <= 5 else 2)
        example = remedy("events", dict.fromkeys(shown, ...))
        cure = (
            f"say what each means with {example}, from failure, pm, replacement, "
            "start, end and ignore (the code * stands for all the others)"
        )
        # A code that recurs is no slip of the hand, so skipping bad rows mustn't drop it.
        if (
            max(unknown.values()) > 1
            or len(unknown) > _MOST_SLIPS
            or len(unknown) == rows.keep.sum()
        ):
            first = rows.name(int(np.argmax(unnamed[index] & rows.keep)))
            raise DataError(f"unknown events, from {first} on: {counted}; {cure}")
        rows.reject(unnamed[index], lambda i: f"unknown events {counted}", cure)
    meant = {
        c: n
        for c, n in zip(codes, names, strict=True)
        if n not in (None, "ignore", c.lower(), c) and (c or not services)
    }
    if meant:
        rows.notes.append(Note("events_read", codes=[*meant], events=[*meant.values()]))
    found = {"*", *map(code_key, codes)}
    found.update((name or "").partition(":")[0] for name in _meanings(codes, {}, services))
    found.update(map(code_key, events.values()))
    unused = [str(code) for code in events if code_key(code) not in found]
    if unused and not services:
        rows.notes.append(Note("events_unused", codes=unused))
    return [("end" if intervals else None) if name == "ignore" else name for name in names]
