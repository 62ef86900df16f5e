"""Sample the rows of a table, so that the checks can judge it."""

from contextlib import suppress

import numpy as np

from repaircore.data.columns import Floats, Ints
from repaircore.data.reading.cells import dates, numerals
from repaircore.data.reading.cells.storage import Cells, Labels
from repaircore.data.reading.columns.clocks import Clock, first_filled, holds_dates
from repaircore.data.reading.columns.fields import SAMPLE, Fields
from repaircore.data.reading.options import Options
from repaircore.errors import DataError

_STRAY_TEXT = 0.1  # the share of a column of numbers that may be remarks such as "n/a"


def as_numbers(column: Labels, mark: str = ".") -> Floats | None:
    """Read each row's number, or None if the column holds something else."""
    for tried in (mark, "," if mark == "." else "."):
        sample = [numerals.to_number(cell, tried) for cell in first_filled(column, 50)]
        if sample and np.mean(np.isnan(sample)) < _STRAY_TEXT:
            return numerals.to_numbers(Cells(list(column)), tried)[column.index]
    return None


def as_instants(column: Labels, dayfirst: bool | None) -> Floats | None:
    """Read each row's date, or None if the column holds something else."""
    if not holds_dates(column):
        return None
    for order in (dayfirst, True):
        with suppress(DataError):
            return dates.to_instants(Cells(list(column)), str, order)[0][column.index]
    return None


class Sample:
    """The first kept rows of a table, by system and then in the order of the source."""

    def __init__(self, fields: Fields, clock: Clock, code: Ints, owner: Ints, options: Options):
        self.fields = fields
        self.clock = clock
        self.options = options
        rows = np.flatnonzero(fields.rows.keep[:SAMPLE])
        self.whole = len(fields.rows.keep) <= SAMPLE
        self.blocks = np.count_nonzero(np.diff(owner[rows])) + 1  # runs of one system's rows
        self.rows = rows = rows[np.argsort(owner[rows], kind="stable")]
        self.time, self.code = clock.values[rows], code[rows]
        self.first = np.diff(owner[rows], prepend=-1) != 0
        self.heads = np.flatnonzero(self.first)
        self.owner = np.cumsum(self.first) - 1
        self.same = ~self.first[1:]  # whether a row's system is that of the next
        self.numbers: dict[str, Floats] = {}
        self.dates: dict[str, Floats] = {}
        for j, column in fields.spare.items():
            name = fields.header[j]
            if not name:
                continue
            instants = as_instants(column, clock.dayfirst)
            if instants is not None:
                self.dates[name] = instants[rows]
                continue
            numbers = as_numbers(column, clock.mark)
            if numbers is not None:
                self.numbers[name] = numbers[rows]

    def is_constant(self, values: Floats) -> bool:
        """Tell whether each system has one value, though some have several rows."""
        low, high = (f.reduceat(values, self.heads) for f in (np.fmin, np.fmax))
        return bool(self.same.any() and not (low < high).any() and (low == high).any())

    def disorder(self, values: Floats, group: Ints) -> float:
        """Measure the share of steps within groups that go against the commoner direction."""
        steps = np.diff(values)[np.diff(group) == 0]
        return min(np.sum(steps < 0), np.sum(steps > 0)) / max(len(steps), 1)

    def is_sorted_by(self, values: Floats) -> bool:
        """Tell whether the table is in the order of a column, such as its work orders' numbers."""
        steps = np.diff(values[np.argsort(self.rows)])
        return bool(np.all(steps >= 0) and np.count_nonzero(steps) > 2)

    @property
    def peers(self) -> dict[str, Floats]:
        """Give the unused columns that could be on the same clock as the time."""
        if self.clock.dated:
            return self.dates
        return {name: values * self.clock.tick for name, values in self.numbers.items()}
