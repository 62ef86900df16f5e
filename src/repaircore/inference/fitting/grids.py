"""The table of points that a scan goes through, and the peaks among their values."""

import math
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from repaircore.data.columns import Floats


def table_of(start: Floats, grids: Sequence[Sequence[Mapping[int, float]]]) -> Floats:
    """`start`, with every combination of one entry from each grid. An entry has values by slot."""
    points = np.tile(start, (*map(len, grids), 1))
    for dimension, grid in enumerate(grids):
        for slot in grid[0]:
            points[..., slot].swapaxes(dimension, -1)[...] = [entry[slot] for entry in grid]
    return points


def peaks_of(table: Floats, error: float, level: float, most: int) -> list[int]:
    """The flat indices of the `most` highest peaks, and of the table's ends if they are peaks.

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
