"""Signs, in the content of a table, that it means something other than what was read."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from repaircore._results import Note
from repaircore.data.columns import Floats, Ints, Mask, label
from repaircore.data.events import END, FAILURE, START
from repaircore.data.log import EventLog
from repaircore.data.reading import dates, numerals, vocabulary
from repaircore.data.reading.cells import Cells, Labels
from repaircore.data.reading.clocks import Clock, epoch_of, first_filled, holds_dates
from repaircore.data.reading.fields import SAMPLE, Fields
from repaircore.data.reading.options import Options
from repaircore.data.reading.vocabulary import words
from repaircore.errors import DataError


def _numbers(column: Labels, mark: str = ".") -> Floats | None:
    """Each row's number, or None if the column holds something else."""
    for tried in (mark, "," if mark == "." else "."):
        sample = [numerals.to_number(cell, tried) for cell in first_filled(column, 50)]
        if sample and np.mean(np.isnan(sample)) < 0.1:
            return numerals.to_numbers(Cells(list(column)), tried)[column.index]
    return None


def _instants(column: Labels, dayfirst: bool | None) -> Floats | None:
    """Each row's date, or None if the column holds something else."""
    for order in (dayfirst, True) if holds_dates(column) else ():
        with suppress(DataError):
            return dates.to_instants(Cells(list(column)), str, order)[0][column.index]
    return None


def suspect_wide(fields: Fields) -> dict[str, Note]:
    """Find numbered columns of times where no system has two rows, and give each the doubt."""
    family = [j for j in vocabulary.numbered(fields.header) if j in fields.spare]
    if len(family) < 2 or "event" in fields.roles or "system" not in fields.roles:
        return {}
    first_two = [fields.spare[j] for j in family[:2]]
    if any(_numbers(column) is None and not holds_dates(column) for column in first_two):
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
        if not name or len(column) > 100 or len(column.index) < len(keep):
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
        found, rest = (
            list(dict.fromkeys(texts[i] for i in np.flatnonzero(counts * side)))
            for side in (np.array(bad), ~np.array(bad))
        )
        if found and rest:
            doubts[name] = Note(
                "maybe_cancelled", column=name, cells=found, count=int(counts @ bad), rest=rest
            )
    return doubts


def suspect_ties(log: EventLog) -> Iterator[Note]:
    """So many dated failures at the time of another that they may be orders for one job."""
    count = int(np.sum(log.rows.repeats & (log.rows.code == FAILURE)))
    if count >= max(2, 0.1 * log.n_failures):
        yield Note("same_time_orders", count=count, failures=log.n_failures)


class Suspicions:
    """The first kept rows of a table, by system and then in the order of the source."""

    def __init__(self, fields: Fields, clock: Clock, code: Ints, owner: Ints, options: Options):
        self.fields, self.clock, self.options = fields, clock, options
        rows = np.flatnonzero(fields.rows.keep[:SAMPLE])
        self.whole = len(fields.rows.keep) <= SAMPLE
        self.blocks = np.count_nonzero(np.diff(owner[rows])) + 1  # runs of one system's rows
        self.rows = rows = rows[np.argsort(owner[rows], kind="stable")]
        self.time, self.code = clock.values[rows], code[rows]
        self.first = np.diff(owner[rows], prepend=-1) != 0
        self.heads, self.owner = np.flatnonzero(self.first), np.cumsum(self.first) - 1
        self.same = ~self.first[1:]  # whether a row's system is that of the next
        self.numbers: dict[str, Floats] = {}
        self.dates: dict[str, Floats] = {}
        for j, column in fields.spare.items():
            if name := fields.header[j]:
                if (values := _instants(column, clock.dayfirst)) is not None:
                    self.dates[name] = values[rows]
                elif (values := _numbers(column, clock.mark)) is not None:
                    self.numbers[name] = values[rows]

    def find(self) -> list[Note]:
        if not self.rows.size:
            return []
        with np.errstate(all="ignore"):
            # One doubt about the time is enough: the others would follow from it.
            wide = next(iter(suspect_wide(self.fields).values()), None)
            time = wide or self._attribute() or self._dates() or self._epoch() or self._gaps()
            found = [time or self._entry() or self._limit() or self._late()]
            found += [self._system(), self._counts(), self._closing_zero(), self._censored()]
        return [note for note in found if note]

    def _constant(self, values: Floats) -> bool:
        """Whether each system has one value, though some have several rows."""
        low, high = (f.reduceat(values, self.heads) for f in (np.fmin, np.fmax))
        return bool(self.same.any() and not (low < high).any() and (low == high).any())

    def _disorder(self, values: Floats, group: Ints) -> float:
        """The share of steps within groups that go against the commoner direction."""
        steps = np.diff(values)[np.diff(group) == 0]
        return min(np.sum(steps < 0), np.sum(steps > 0)) / max(len(steps), 1)

    def _sorts(self, values: Floats) -> bool:
        """Whether the table is in the order of this column, as of the numbers of work orders."""
        steps = np.diff(values[np.argsort(self.rows)])
        return bool(np.all(steps >= 0) and np.count_nonzero(steps) > 2)

    @property
    def _peers(self) -> dict[str, Floats]:
        """The unused columns that could be on the same clock as the time."""
        if self.clock.dated:
            return self.dates
        return {name: values * self.clock.tick for name, values in self.numbers.items()}

    def _attribute(self) -> Note | None:
        """A time that never changes within a system, beside a column that does."""
        if not (self.options.time or self.same.any()):  # with a row each, only a name can tell
            for name in (n for n in self.numbers if vocabulary.name_key(n) in ("stop", "tstop")):
                return Note("maybe_attribute", column=self.clock.name, other=name)
        if (
            self.options.time
            or self.options.gaps
            or self.same.sum() < 2
            or not self._constant(self.time)
        ):
            return None
        rising = [
            name
            for name, values in (self.dates | self.numbers).items()
            if not self._constant(values)
            and (name in self.dates or not self._disorder(values, self.owner))
        ]
        rising.sort(key=lambda name: bool(vocabulary.BEGINNINGS.intersection(words(name))))
        if not rising and (len(self.heads) < 2 or self.clock.name == "time"):
            return None
        return Note("maybe_attribute", column=self.clock.name, other=rising[0] if rising else None)

    def _dates(self) -> Note | None:
        """Numbers that don't grow with the dates beside them."""
        if self.clock.dated or self.options.time or self.options.gaps is not None:
            return None
        against = []
        for name, when in self.dates.items():
            if self._constant(when):
                continue
            order = np.lexsort((self.time, when, self.owner))
            steps = np.diff(self.time[order])[self.same & (np.diff(when[order]) > 0)]
            if steps.size and np.mean(steps <= 0) <= 0.1:
                return None  # a meter, read on those dates
            against += [name] * bool(steps.size)
        if not against:
            return None
        clock = bool(np.all((self.time < 2400) & (self.time % 100 < 60) & (self.time % 1 == 0)))
        clock = (clock or self.time.max() < (dates.DAY if self.clock.spans else 1)) and words(
            self.clock.name
        )[-1:] == ["time"]
        return Note("maybe_dates", column=self.clock.name, dates=against[0], clock=bool(clock))

    def _epoch(self) -> Note | None:
        name = self.clock.name
        if self.clock.dated or self.options.epoch is False or self.options.gaps:
            return None
        epoch = epoch_of(self.time / self.clock.tick)
        stamp = vocabulary.STAMPS.intersection(words(name))
        if epoch and (stamp or (epoch == "unix" and not self.clock.unit)):
            return Note("maybe_epoch", column=name, epoch=epoch)
        return None

    def _gaps(self) -> Note | None:
        """Numbers in no order within a system, in a table that is in order otherwise."""
        if self.clock.dated or self.options.gaps is not None or self.options.entry:
            return None
        doubt = Note("maybe_gaps", column=self.clock.name)
        ended = self.code == END
        if ended.any() and not (self.code == START).any():
            closing = ended & np.append(self.first[1:], True)
            low = self.time < np.maximum.reduceat(self.time, self.heads)[self.owner]
            if (closing & low).any():
                return doubt
            if not (ended & low).any() and ended.sum() > 2:
                return None  # each end is its system's largest number, as only an age would be
        # A table may be sorted by its kinds of event first, or by some other column.
        keys = [self.code] + [
            column.index[self.rows]
            for column in (*self.fields.used.values(), *self.fields.spare.values())
            if 3 * len(column) <= len(self.rows)
        ]
        for key in keys:
            order = np.lexsort((key, self.owner))
            group = np.cumsum(self.first | (np.diff(key[order], prepend=-1) != 0))
            if 2 * group[-1] <= len(group) and self._disorder(self.time[order], group) < 0.1:
                return None
        disorder = self._disorder(self.time, self.owner)
        in_order = self.blocks == len(self.heads) or any(map(self._sorts, self.numbers.values()))
        if in_order and self.same.sum() + (len(self.heads) > 1) >= 4 and disorder >= 0.2:
            return doubt
        if (len(self.fields.header) == 1 or (in_order and disorder)) and (np.diff(self.time) < 0)[
            self.same
        ].any():
            self.fields.rows.notes.append(Note("ages_assumed"))
        return None

    def _entry(self) -> Note | None:
        """A column where each row's interval begins, with a late entry, a gap or a split."""
        if self.options.entry is not None or self.options.gaps:
            return None
        order = np.lexsort((self.time, self.owner))
        time, split = self.time[order], (self.code[order][:-1] == END)[self.same].any()
        for name, values in self._peers.items():
            entry = values[order]
            if not np.all(entry <= time) or np.all(entry == time):
                continue
            joins = (entry[1:] == time[:-1])[self.same]
            apart = (entry[1:] >= time[:-1])[self.same].all()
            # With dates, a column called start is most often that of the job.
            named = vocabulary.BEGINNINGS.intersection(words(name)) and not self.clock.dated
            if apart and (named or (joins.size > 1 and joins.mean() >= 0.5)):
                if self.clock.dated:
                    late = not (self.options.start or self.options.watched_from)
                else:
                    late = entry[self.first].any() and not self.options.watched_from
                if split or late or not joins.all():
                    return Note("maybe_entry", column=name)
        return None

    def _limit(self) -> Note | None:
        """A column with one value for each system, before or after all of its events."""
        options, dated = self.options, self.clock.dated
        for name, values in self._peers.items():
            by_name = not self.same.any() and vocabulary.INSTALLED.intersection(words(name))
            if not (by_name or self._constant(values)):
                continue
            begins = (vocabulary.BEGINNINGS | vocabulary.INSTALLED).intersection(words(name))
            if np.mean(values > self.time) < 0.05 and (values < self.time).any():
                if dated and not options.start:
                    return Note("maybe_limit", column=name, keyword="start")
                if begins and not dated and np.nanmax(values) > 0 and not options.watched_from:
                    return Note("maybe_limit", column=name, keyword="watched_from")
            ends = vocabulary.ENDINGS.intersection(words(name)) and vocabulary.COSTS.isdisjoint(
                words(name)
            )
            after = (values > self.time).any() and not (values < self.time).any()
            if ends and after and not options.end and END not in self.code:
                return Note("maybe_limit", column=name, keyword="end")
        return None

    def _late(self) -> Note | None:
        """A long silence from age zero, and then failures at a steady rate."""
        options = self.options
        if (
            self.clock.dated
            or options.watched_from
            or options.entry
            or options.gaps
            or options.count
        ):
            return None
        if START in self.code or not self.whole:
            return None
        low, high = (f.reduceat(self.time, self.heads) for f in (np.minimum, np.maximum))
        steps = np.bincount(self.owner) - 1
        seen = (steps >= 2) & (high > low)
        if steps[seen].sum() < 6:
            return None
        gap = (high - low)[seen].sum() / steps[seen].sum()
        place = (self.time - low[self.owner]) / (high - low)[self.owner]
        inner = place[(place > 0) & (place < 1)]  # wear would crowd these towards 1
        is_meter = vocabulary.METERS.intersection(words(self.clock.name))
        silent = np.median(low[seen]) > gap * (5 if is_meter else 10)
        steady = inner.size and inner.mean() < 0.53 + 0.3 / math.sqrt(inner.size)
        if not (silent and steady and np.median((low / high)[seen]) > 0.3):
            return None
        earliest = low.min() / self.clock.tick
        since = max(earliest - gap / self.clock.tick, earliest / 2)
        serial = epoch_of(self.time) == "excel" and not self.clock.unit and options.epoch is None
        return Note("maybe_late", first=earliest, since=float(f"{since:.2g}"), serial=serial)

    def _system(self) -> Note | None:
        """Another column of ids, which tells more systems apart."""
        if self.options.system is not None or "system" not in self.fields.roles:
            return None
        for j, column in self.fields.spare.items():
            name = self.fields.header[j]
            if vocabulary.role_of(name, {}) == "system":
                ids = column.index[self.rows]
                units = all(label(cell).lower() in vocabulary.UNITS for cell in column)
                if not units and np.diff(ids)[self.same].any():
                    taken = self.fields.header[self.fields.roles["system"]]
                    return Note("maybe_systems", column=name, taken=taken)
        return None

    def _counts(self) -> Note | None:
        if self.options.count is not None:
            return None
        failed: Mask = self.code == FAILURE
        for name, values in self.numbers.items():
            counts = values[failed & ~np.isnan(values)]
            # A column called number may as well number the orders.
            few = words(name) in (["number"], ["num"]) and counts.max(initial=0) < 100
            if (
                not (few or vocabulary.names_counts(name))
                or (counts % 1).any()
                or (counts < 0).any()
            ):
                continue
            steps = np.diff(values[failed])[np.diff(self.owner[failed]) == 0]
            tally = steps.size > 1 and np.all(np.abs(steps) == 1) and abs(steps.sum()) == steps.size
            total = np.array_equal(values, np.bincount(self.owner, failed)[self.owner])
            if (counts != 1).any() and not (tally or total):
                return Note("maybe_counts", column=name, total=int(counts.sum()), rows=counts.size)
        return None

    def _closing_zero(self) -> Note | None:
        """A cost of 0 on each system's last row, and hardly elsewhere."""
        if "event" in self.fields.roles or self.options.event is False or self.options.count:
            return None
        columns = dict(self.numbers)
        if (
            self.options.cost
            and (costs := _numbers(self.fields.column(self.options.cost))) is not None
        ):
            columns[self.options.cost] = costs[self.rows]
        last = self.time == np.maximum.reduceat(self.time, self.heads)[self.owner]
        for name, values in columns.items():
            closed = np.logical_or.reduceat(last & (values == 0), self.heads)
            enough = len(self.heads) > 1 or vocabulary.COSTS.intersection(words(name))
            if enough and closed.mean() >= 0.9 and np.mean(values[~last] > 0) > 0.8:
                return Note("maybe_closing_zero", column=name)
        return None

    def _censored(self) -> Note | None:
        """Words for an end in an unused column, on rows that were read as failures."""
        for j, column in self.fields.spare.items() if self.options.event is None else ():
            if len(column) <= 20 and self.fields.header[j]:
                ends = np.array([label(c).casefold() in ("censored", "suspension") for c in column])
                if (ends[column.index[self.rows]] & (self.code == FAILURE)).any():
                    return Note("maybe_ends", column=self.fields.header[j])
        return None
