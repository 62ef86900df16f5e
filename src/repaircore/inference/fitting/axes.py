"""How to search each kind of parameter: its scale, its limits and the grids to scan.

Everything is in terms of the log's own sizes, so the unit of time doesn't matter.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from repaircore._values import Parameter
from repaircore.data.columns import Floats
from repaircore.engine.history.likelihood import Scale
from repaircore.engine.history.rows import History
from repaircore.engine.machine import Machine

_SHARES = (0.02, 0.035, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.87, 0.92, 0.96)
_COARSE_SHARES = (0, 1e-4, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 1)
_MANY_LEVELS = 10  # of a category: fewer coefficients are quick to treat like any other parameter


class Axis(NamedTuple):
    slot: int
    kind: int
    unit: float  # a change that matters, along the axis
    low: float
    high: float

    def forward(self, value: float) -> float:
        return math.log(max(value, 1e-300)) if self.kind == Scale.LOGARITHMIC else value

    def back(self, position: float) -> float:
        return self.clip(
            math.exp(min(position, 700)) if self.kind == Scale.LOGARITHMIC else position
        )

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)


class Sizes(NamedTuple):
    mean_gap: float
    shortest: float
    oldest: float
    most_failures: int  # of one life


def sizes_of(history: History) -> Sizes:
    if "sizes" not in history.cache:
        history.cache["sizes"] = _measure(history)
    return history.cache["sizes"]


def _measure(history: History) -> Sizes:
    failed, gap = history.failed, history.gap[history.scored]
    mean = float(gap.sum() / max(np.count_nonzero(failed), 1)) or float(history.gap.max()) or 1.0
    most = int(np.bincount(history.life[failed], minlength=1).max())
    shortest = float(gap[gap > 0].min(initial=mean))
    return Sizes(mean, shortest, float(history.age.max()) or mean, max(most, 1))


def many_levels(machine: Machine) -> list[str]:
    """List the keys of the largest category's free coefficients, if there are many."""
    free = {p.key for p in machine.parameters if p.is_free}
    lists = ([key for key in each.keys if key in free] for each in machine.covariates)
    keys = max(lists, key=len, default=[])
    return keys if len(keys) >= _MANY_LEVELS else []


def axis_of(p: Parameter, sizes: Sizes, spread: float) -> Axis:
    """Make a parameter's axis. `spread` is that of the covariate, if it is a coefficient."""
    gap, per_failure = sizes.mean_gap, 1 / sizes.most_failures
    kind, unit, low, high = {
        "scale": (Scale.LOGARITHMIC, 1, gap * 1e-150, gap * 1e150),
        "rate": (Scale.LOGARITHMIC, 1, 1e-150 / gap, 1e150 / gap),
        "weight": (Scale.LOGARITHMIC, 1, 1e-30, 1e30),
        "shape": (Scale.LOGARITHMIC, 1, 1e-4, 1e4),
        "ratio": (Scale.LOGARITHMIC, per_failure, 1e-12, 1e12),
        "location": (Scale.LINEAR, 1, -1e9, 1e9),
        "slope": (Scale.LINEAR, 1 / sizes.oldest, -1e4 / gap, 1e4 / gap),
        "exponent": (Scale.LINEAR, per_failure, -30, 30),
        "coefficient": (Scale.LINEAR, 1 / spread, -300 / spread, 300 / spread),
        "variance": (Scale.LINEAR, 1, 0, 1e3),
        "fraction": (Scale.FRACTION, 1, -1e3, 1e3),
        "spread": (Scale.LINEAR, 1, 0, 5),
        "memory": (Scale.LOGARITHMIC, 1, gap * 1e-150, gap * 1e150),
        "bursts": (Scale.LINEAR, 1, 0, 1e3),
        "season": (Scale.LINEAR, 1, -30, 30),
    }[p.domain.role]
    lo, hi = p.bounds
    open_below = lo == -math.inf or (lo == 0 and kind == Scale.LOGARITHMIC)
    low, high = low if open_below else lo, high if hi == math.inf else hi
    return Axis(p.slot, kind, unit, min(low, high), max(low, high))


def scan_values(p: Parameter, axis: Axis, least: float, coarse: bool) -> Floats | None:
    """List values to try, where the likelihood may have several maxima along this parameter.

    A fraction is scanned on a log scale down to `least`, below which it acts like 0.
    """
    if p.domain.role == "ratio":
        steps = 2.0 ** np.arange(-2, math.log2(4 / axis.unit), 1.5 if coarse else 1) * axis.unit
        values = np.exp(np.concatenate((-steps, [0], steps)))
    elif axis.kind == Scale.FRACTION:
        values = np.array(_COARSE_SHARES)
        if not coarse:
            small = 10 ** np.arange(-2, math.log10(max(least, 1e-16)), -0.5)
            values = np.concatenate(([0], small, _SHARES, 1 - 10 ** np.arange(-1.7, -5, -0.6), [1]))
        if p.domain.low < 0:  # the share removed, not the share kept
            values = 1 - values
        if (axis.low, axis.high) != (0, 1):
            wider = np.linspace(max(axis.low, -3), min(axis.high, 4), 5 if coarse else 15)
            values = np.concatenate((values, wider, [0.99, 1.01, 1.03, 1.1, axis.low, axis.high]))
    else:
        return None
    return np.unique(np.clip(values, axis.low, axis.high))


def table_of(start: Floats, grids: Sequence[Sequence[Mapping[int, float]]]) -> Floats:
    """Put in `start` every combination of one entry from each grid. Entries are by slot."""
    points = np.tile(start, (*map(len, grids), 1))
    for dimension, grid in enumerate(grids):
        for slot in grid[0]:
            points[..., slot].swapaxes(dimension, -1)[...] = [entry[slot] for entry in grid]
    return points


def peaks_of(table: Floats, error: float, level: float, most: int) -> list[int]:
    """Find the flat indices of the `most` highest peaks, and of the table's ends if peaks.

    Each value may be short by `error`. Peaks within twice `level` of each other count once.
    """
    is_peak, values = np.isfinite(table), table.ravel()
    for dimension, sign in product(range(table.ndim), (1, -1)):
        line = table.swapaxes(dimension, 0)[::sign]
        is_peak.swapaxes(dimension, 0)[::sign][1:] &= line[1:] >= line[:-1] - error
    order = np.flatnonzero(is_peak)
    order = order[np.argsort(-values[order], kind="stable")]
    chosen = order[np.diff(values[order], prepend=math.inf) < -2 * level]
    ends = [i for i in (0, len(values) - 1) if i in order and i not in chosen]
    return [*chosen[:most], *ends] or [0]
