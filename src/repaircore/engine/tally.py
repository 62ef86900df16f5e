"""What paths add up to: the kernel's `Totals`, and the `Tally` of the events that cost money."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.kernels import codes

BATCHES = codes.BATCHES  # into which paths are dealt, so that their spread gives an error


class Tally:
    """The time and the events in a cycle, a period or a unit of time.

    It is one array with a row for each of them, so that it is averaged and priced as a whole. A
    failure counts among `repairs`, or else among `fatal` if it ends in a replacement.
    """

    __slots__ = ("values",)

    def __init__(self, values: Floats) -> None:
        self.values = values

    @classmethod
    def of(
        cls,
        *,
        repairs: Any,
        up: Any = 0.0,
        pms: Any = 0.0,
        replacements: Any = 0.0,
        down: Any = 0.0,
        fatal: Any = 0.0,
    ) -> Self:
        """`repairs` has a first axis by mode, and the rest broadcast to one mode's shape."""
        modes = len(repairs)
        values = np.empty((4 + 2 * modes, *np.shape(repairs[0])))
        values[0], values[1], values[2], values[3] = up, pms, replacements, down
        values[4 : 4 + modes], values[4 + modes :] = repairs, fatal
        return cls(values)

    @property
    def up(self) -> Floats:
        """The time spent running."""
        return self.values[0]

    @property
    def pms(self) -> Floats:
        return self.values[1]

    @property
    def replacements(self) -> Floats:
        return self.values[2]

    @property
    def down(self) -> Floats:
        """The time spent under repair."""
        return self.values[3]

    @property
    def repairs(self) -> Floats:
        """The failures that are repaired, by mode."""
        return self.values[4 : 2 + len(self.values) // 2]

    @property
    def fatal(self) -> Floats:
        """The failures that end in a replacement, by mode."""
        return self.values[2 + len(self.values) // 2 :]

    def pooled(self) -> "Tally":
        """Add the modes together."""
        return Tally(np.array([*self.values[:4], self.repairs.sum(axis=0), self.fatal.sum(axis=0)]))


class Totals:
    """What paths have gathered up to each mark, as one array by total, mark and batch.

    With a ledger, each event counts by its discount factor. A machine of several `parts` has more
    rows, with the failures of each.
    """

    __slots__ = ("parts", "values")

    def __init__(self, values: Floats, parts: int = 1) -> None:
        self.values, self.parts = values, parts

    @staticmethod
    def rows(parts: int, has_ledger: bool) -> int:
        own = codes.LEDGER_SUMS if has_ledger else codes.SUMS
        return own + codes.PART_SUMS * parts if parts > 1 else own

    def map(self, change: Callable[[Floats], Floats]) -> "Totals":
        return Totals(change(self.values), self.parts)

    def between(self, first: int, last: int) -> "Totals":
        """Give what was gathered from one mark to another, as one mark."""
        return self.map(lambda values: values[:, [last]] - values[:, [first]])

    @property
    def has_ledger(self) -> bool:
        return len(self.values) == self.rows(self.parts, True)

    @property
    def time(self) -> Floats:
        return self.values[codes.SUM_TIME]

    @property
    def pms(self) -> Floats:
        return self.values[codes.SUM_PMS]

    @property
    def down(self) -> Floats:
        """The time spent under repair, if the paths were told how long repairs take."""
        return self.values[codes.SUM_DOWN]

    @property
    def weight(self) -> Any:
        """The discount factor at the mark."""
        return self.values[codes.SUM_WEIGHT] if self.has_ledger else 1.0

    @property
    def replacements(self) -> Any:
        """Only a ledger counts them."""
        return self.values[codes.SUM_REPLACEMENTS] if self.has_ledger else 0.0

    def _by_part(self, total: int, place: int) -> Floats:
        if self.parts == 1:
            return self.values[total : total + 1]
        first = len(self.values) - (codes.PART_SUMS - place) * self.parts
        return self.values[first : first + self.parts]

    @property
    def failures(self) -> Floats:
        """The failures of each part."""
        return self._by_part(codes.SUM_FAILURES, 0)

    @property
    def exposure(self) -> Floats:
        """The integrated intensity of each part, whose mean is that of its failures."""
        return self._by_part(codes.SUM_EXPOSURE, 1)

    @property
    def fatal(self) -> Any:
        """Each part's failures that end in a replacement. Only a ledger counts them."""
        return self._by_part(codes.SUM_FATAL, 2) if self.has_ledger else 0.0

    def controlled(self, paths: int) -> "Totals":
        """Give batch means with the same expectations and less noise.

        The failures N less the integrated intensity Λ have mean 0 and variance E Λ. So the part of
        each total that moves with N − Λ can be taken out. Where failures are so rare that the
        batches understate that variance, the known value stands in, and Λ alone estimates E N.
        """
        values = self.values
        failures, exposure = values[codes.SUM_FAILURES], values[codes.SUM_EXPOSURE]
        excess = failures - exposure
        noise = excess - excess.mean(axis=1, keepdims=True)
        centred = values - values.mean(axis=2, keepdims=True)
        links = np.einsum("tmb,mb->tm", centred, noise) / BATCHES
        by_failures, by_exposure = links[codes.SUM_FAILURES], links[codes.SUM_EXPOSURE]
        observed, known = by_failures - by_exposure, exposure.sum(axis=1) / paths
        slopes = links / (np.where(observed < 0.5 * known, known, observed) + 1e-300)
        result = Totals(values - slopes[:, :, None] * excess, self.parts)
        trusts_exposure = (by_failures + by_exposure >= 0) | (failures.mean(axis=1) < 1)
        result.failures[:, trusts_exposure] = result.exposure[:, trusts_exposure]
        return result


def standard_error(batches: Floats) -> Floats:
    """Estimate the error of the mean over the last axis. One batch stands for an exact value."""
    if batches.shape[-1] == 1:
        return np.zeros(batches.shape[:-1])
    return batches.std(axis=-1, ddof=2) / math.sqrt(BATCHES)
