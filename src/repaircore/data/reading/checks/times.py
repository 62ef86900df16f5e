"""Look for signs that the time column holds something other than ages."""

import numpy as np

from repaircore._results import Note
from repaircore.data.events import END, START
from repaircore.data.reading import vocabulary
from repaircore.data.reading.cells import dates
from repaircore.data.reading.checks.sample import Sample
from repaircore.data.reading.columns.clocks import epoch_of
from repaircore.data.reading.vocabulary import words

# These are shares of the steps from one row to the next.
_SLIPS = 0.1  # so many may go the wrong way in a column that is in order, through typing errors
_NO_ORDER = 0.2  # gaps go the wrong way in about half, so this many are no slips


def suspect_attribute(sample: Sample) -> Note | None:
    """Look for a time that never changes within a system, beside a column that does."""
    if not (sample.options.time or sample.same.any()):  # with a row each, only a name can tell
        for name in (n for n in sample.numbers if vocabulary.name_key(n) in ("stop", "tstop")):
            return Note("maybe_attribute", column=sample.clock.name, other=name)
    if (
        sample.options.time
        or sample.options.gaps
        or sample.same.sum() < 2
        or not sample.is_constant(sample.time)
    ):
        return None
    rising = [
        name
        for name, values in (sample.dates | sample.numbers).items()
        if not sample.is_constant(values)
        and (name in sample.dates or not sample.disorder(values, sample.owner))
    ]
    rising.sort(key=lambda name: bool(vocabulary.BEGINNINGS.intersection(words(name))))
    if not rising and (len(sample.heads) < 2 or sample.clock.name == "time"):
        return None
    return Note("maybe_attribute", column=sample.clock.name, other=rising[0] if rising else None)


def suspect_dates(sample: Sample) -> Note | None:
    """Look for numbers that don't grow with the dates beside them."""
    if sample.clock.dated or sample.options.time or sample.options.gaps is not None:
        return None
    against = []
    for name, when in sample.dates.items():
        if sample.is_constant(when):
            continue
        order = np.lexsort((sample.time, when, sample.owner))
        steps = np.diff(sample.time[order])[sample.same & (np.diff(when[order]) > 0)]
        if steps.size and np.mean(steps <= 0) <= _SLIPS:
            return None  # a meter, read on those dates
        if steps.size:
            against.append(name)
    if not against:
        return None
    clock = bool(np.all((sample.time < 2400) & (sample.time % 100 < 60) & (sample.time % 1 == 0)))
    clock = clock or sample.time.max() < (dates.DAY if sample.clock.spans else 1)
    clock = clock and words(sample.clock.name)[-1:] == ["time"]
    return Note("maybe_dates", column=sample.clock.name, dates=against[0], clock=bool(clock))


def suspect_epoch(sample: Sample) -> Note | None:
    """Look for numbers that are Unix times or a spreadsheet's dates."""
    name = sample.clock.name
    if sample.clock.dated or sample.options.epoch is False or sample.options.gaps:
        return None
    epoch = epoch_of(sample.time / sample.clock.tick)
    stamp = vocabulary.STAMPS.intersection(words(name))
    if epoch and (stamp or (epoch == "unix" and not sample.clock.unit)):
        return Note("maybe_epoch", column=name, epoch=epoch)
    return None


def suspect_gaps(sample: Sample) -> Note | None:
    """Look for numbers in no order within a system, in a table that is in order otherwise."""
    if sample.clock.dated or sample.options.gaps is not None or sample.options.entry:
        return None
    doubt = Note("maybe_gaps", column=sample.clock.name)
    ended = sample.code == END
    if ended.any() and not (sample.code == START).any():
        closing = ended & np.append(sample.first[1:], True)
        low = sample.time < np.maximum.reduceat(sample.time, sample.heads)[sample.owner]
        if (closing & low).any():
            return doubt
        if not (ended & low).any() and ended.sum() > 2:
            return None  # each end is its system's largest number, as only an age would be
    # A table may be sorted by its kinds of event first, or by some other column.
    keys = [sample.code] + [
        column.index[sample.rows]
        for column in (*sample.fields.used.values(), *sample.fields.spare.values())
        if 3 * len(column) <= len(sample.rows)
    ]
    for key in keys:
        order = np.lexsort((key, sample.owner))
        group = np.cumsum(sample.first | (np.diff(key[order], prepend=-1) != 0))
        if 2 * group[-1] <= len(group) and sample.disorder(sample.time[order], group) < _SLIPS:
            return None
    disorder = sample.disorder(sample.time, sample.owner)
    in_order = sample.blocks == len(sample.heads) or any(
        map(sample.is_sorted_by, sample.numbers.values())
    )
    if in_order and sample.same.sum() + (len(sample.heads) > 1) >= 4 and disorder >= _NO_ORDER:
        return doubt
    falls = (np.diff(sample.time) < 0)[sample.same].any()
    if falls and (len(sample.fields.header) == 1 or (in_order and disorder)):
        sample.fields.rows.notes.append(Note("ages_assumed"))
    return None
