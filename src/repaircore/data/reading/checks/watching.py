"""Look for signs that systems were watched over other times than were read."""

import math

import numpy as np

from repaircore._results import Note
from repaircore.data.columns import label
from repaircore.data.events import END, FAILURE, START
from repaircore.data.reading import vocabulary
from repaircore.data.reading.checks.sample import Sample, as_numbers
from repaircore.data.reading.columns.clocks import epoch_of
from repaircore.data.reading.vocabulary import words

_EARLY_ROWS = 0.05  # a few orders, such as those for commissioning, may precede a start
# A first event this many mean gaps from age zero is rarely chance. A meter seldom starts at zero,
# so less is asked of one.
_SILENT_GAPS, _SILENT_GAPS_ON_METER = 10, 5
_SILENT_SHARE = 0.3  # of a system's life: a shorter silence hardly changes the estimates
_FEWEST_GAPS = 6  # fewer say too little of the rate
# Steady events lie halfway through the record on average, with a standard deviation of about 0.3.
_STEADY_PLACE, _PLACE_SPREAD = 0.53, 0.3
# A zero marks the end if nearly every system closes with one, and most other rows have a cost.
_CLOSED_SYSTEMS, _PRICED_ROWS = 0.9, 0.8


def suspect_entry(sample: Sample) -> Note | None:
    """Look for a column where each row's interval begins, with a late entry, a gap or a split."""
    if sample.options.entry is not None or sample.options.gaps:
        return None
    order = np.lexsort((sample.time, sample.owner))
    time = sample.time[order]
    split = (sample.code[order][:-1] == END)[sample.same].any()
    for name, values in sample.peers.items():
        entry = values[order]
        if not np.all(entry <= time) or np.all(entry == time):
            continue
        joins = (entry[1:] == time[:-1])[sample.same]
        apart = (entry[1:] >= time[:-1])[sample.same].all()
        # With dates, a column called start is most often that of the job.
        named = vocabulary.BEGINNINGS.intersection(words(name)) and not sample.clock.dated
        if apart and (named or (joins.size > 1 and joins.mean() >= 0.5)):
            if sample.clock.dated:
                late = not (sample.options.start or sample.options.watched_from)
            else:
                late = entry[sample.first].any() and not sample.options.watched_from
            if split or late or not joins.all():
                return Note("maybe_entry", column=name)
    return None


def suspect_limit(sample: Sample) -> Note | None:
    """Look for a column with one value for each system, before or after all of its events."""
    options, dated = sample.options, sample.clock.dated
    for name, values in sample.peers.items():
        by_name = not sample.same.any() and vocabulary.INSTALLED.intersection(words(name))
        if not (by_name or sample.is_constant(values)):
            continue
        begins = (vocabulary.BEGINNINGS | vocabulary.INSTALLED).intersection(words(name))
        if np.mean(values > sample.time) < _EARLY_ROWS and (values < sample.time).any():
            if dated and not options.start:
                return Note("maybe_limit", column=name, keyword="start")
            if begins and not dated and np.nanmax(values) > 0 and not options.watched_from:
                return Note("maybe_limit", column=name, keyword="watched_from")
        ends = vocabulary.ENDINGS.intersection(words(name)) and vocabulary.COSTS.isdisjoint(
            words(name)
        )
        after = (values > sample.time).any() and not (values < sample.time).any()
        if ends and after and not options.end and END not in sample.code:
            return Note("maybe_limit", column=name, keyword="end")
    return None


def suspect_late_start(sample: Sample) -> Note | None:
    """Look for a long silence from age zero, and then failures at a steady rate."""
    options = sample.options
    if sample.clock.dated or options.watched_from or options.entry or options.gaps or options.count:
        return None
    if START in sample.code or not sample.whole:
        return None
    low, high = (f.reduceat(sample.time, sample.heads) for f in (np.minimum, np.maximum))
    steps = np.bincount(sample.owner) - 1
    seen = (steps >= 2) & (high > low)
    if steps[seen].sum() < _FEWEST_GAPS:
        return None
    gap = (high - low)[seen].sum() / steps[seen].sum()
    place = (sample.time - low[sample.owner]) / (high - low)[sample.owner]
    inner = place[(place > 0) & (place < 1)]  # wear would crowd these towards 1
    is_meter = vocabulary.METERS.intersection(words(sample.clock.name))
    silent = np.median(low[seen]) > gap * (_SILENT_GAPS_ON_METER if is_meter else _SILENT_GAPS)
    steady = inner.size and inner.mean() < _STEADY_PLACE + _PLACE_SPREAD / math.sqrt(inner.size)
    if not (silent and steady and np.median((low / high)[seen]) > _SILENT_SHARE):
        return None
    earliest = low.min() / sample.clock.tick
    since = max(earliest - gap / sample.clock.tick, earliest / 2)
    serial = epoch_of(sample.time) == "excel" and not sample.clock.unit and options.epoch is None
    return Note("maybe_late", first=earliest, since=float(f"{since:.2g}"), serial=serial)


def suspect_closing_zero(sample: Sample) -> Note | None:
    """Look for a cost of 0 on each system's last row, and hardly elsewhere."""
    if "event" in sample.fields.roles or sample.options.event is False or sample.options.count:
        return None
    columns = dict(sample.numbers)
    costs = as_numbers(sample.fields.column(sample.options.cost)) if sample.options.cost else None
    if costs is not None:
        columns[sample.options.cost] = costs[sample.rows]
    last = sample.time == np.maximum.reduceat(sample.time, sample.heads)[sample.owner]
    for name, values in columns.items():
        closed = np.logical_or.reduceat(last & (values == 0), sample.heads)
        enough = len(sample.heads) > 1 or vocabulary.COSTS.intersection(words(name))
        if (
            enough
            and closed.mean() >= _CLOSED_SYSTEMS
            and np.mean(values[~last] > 0) > _PRICED_ROWS
        ):
            return Note("maybe_closing_zero", column=name)
    return None


def suspect_censored(sample: Sample) -> Note | None:
    """Look for words for an end in an unused column, on rows that were read as failures."""
    if sample.options.event is not None:
        return None
    for j, column in sample.fields.spare.items():
        if len(column) <= 20 and sample.fields.header[j]:
            ends = np.array([label(c).casefold() in ("censored", "suspension") for c in column])
            if (ends[column.index[sample.rows]] & (sample.code == FAILURE)).any():
                return Note("maybe_ends", column=sample.fields.header[j])
    return None
