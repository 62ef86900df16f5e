"""Newton's method within bounds, for a function that has no gradient but takes many points at once.

SciPy's climbs ask for one point at a time, and need several times as many steps along a ridge.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from repaircore.data.columns import Floats

_NUDGE = 3e-4  # of a coordinate: rounding and the third derivative then do about equal harm
_LONGEST_STEP = 1.5  # along a direction of little curvature
_LEAST_CURVATURE = 1e-4  # less is rounding
_LENGTHS = np.array([1, 1.8, 0.4])  # tried at once, as shares of a step
_SHORT_LENGTHS = 0.15 * 0.3 ** np.arange(7)  # tried if none of those gains
_MOST_STEPS = 60
_STALLED = 1e-4  # a promised gain that a kink or rounding may keep a climb from collecting


class Box(NamedTuple):
    """A function of each line of coordinates, and their bounds. A change of 1 in any matters."""

    heights: Callable[[Floats], Floats]
    low: Floats
    high: Floats


@cache
def _stencil(size: int) -> tuple[Floats, np.ndarray, np.ndarray]:
    """Lay out the centre, a nudge each way along each axis, and one along each pair of axes."""
    axes, (rows, columns) = np.eye(size), np.triu_indices(size, 1)
    offsets = np.vstack((np.zeros(size), axes, -axes, axes[rows] + axes[columns]))
    return offsets, rows, columns


def derivatives(box: Box, x: Floats, both_ways: bool = False) -> tuple[Floats, Floats]:
    """Find the gradient and the Hessian by differences. `both_ways` is slower and more exact."""
    size = len(x)
    offsets, rows, columns = _stencil(size)
    nudges = np.minimum(_NUDGE, (box.high - box.low) / 2)
    centre = np.clip(x, box.low + nudges, box.high - nudges)
    heights = box.heights(centre + offsets * nudges)
    rises = heights[1:] - heights[0]
    up, down, pairs = rises[:size], rises[size : 2 * size], rises[2 * size :]
    mixed = pairs - up[rows] - up[columns]
    if both_ways:
        pairs = box.heights(centre - offsets[1 + 2 * size :] * nudges) - heights[0]
        mixed = (mixed + pairs - down[rows] - down[columns]) / 2
    hessian = np.diag(up + down)
    hessian[rows, columns] = hessian[columns, rows] = mixed
    hessian /= nudges * nudges[:, None]
    return (up - down) / (2 * nudges) + hessian @ (x - centre), hessian


def _step(box: Box, x: Floats, gradient: Floats, hessian: Floats) -> Floats:
    """Find Newton's step, made to go uphill, with those coordinates held that a bound stops."""
    at_low, at_high = x <= box.low, x >= box.high
    moving = ~(at_low & (gradient <= 0) | at_high & (gradient >= 0))
    while True:
        step = np.zeros(len(x))
        curvatures, directions = np.linalg.eigh(hessian[moving][:, moving])
        slopes = gradient[moving] @ directions
        least = np.maximum(np.abs(slopes) / _LONGEST_STEP, _LEAST_CURVATURE)
        step[moving] = directions @ (slopes / np.maximum(np.abs(curvatures), least))
        stopped = at_low & (step < 0) | at_high & (step > 0)
        if not stopped.any():
            return step
        moving &= ~stopped


def _best_along(box: Box, x: Floats, step: Floats, lengths: Floats) -> tuple[float, Floats]:
    """Try these shares of a step, and the share that just reaches a bound."""
    room = np.where(step, (np.where(step > 0, box.high, box.low) - x) / step, np.inf).min()
    if room < lengths.max():
        lengths = np.append(lengths, room * (1 + 1e-9))
    points = np.clip(x + lengths[:, None] * step, box.low, box.high)
    heights = box.heights(points)
    return float(heights.max()), points[heights.argmax()]


def climb(box: Box, x: Floats, tolerance: float) -> tuple[float, Floats, bool]:
    """Climb until a step promises under `tolerance`. Give the height, the place, and if it did."""
    height = float(box.heights(x[None])[0])
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            gradient, hessian = derivatives(box, x)
            if not np.isfinite(hessian).all():
                break
            step = _step(box, x, gradient, hessian)
            promise = float(gradient @ step) / 2
            found, place = _best_along(box, x, step, _LENGTHS)
            if found <= height and promise >= tolerance:
                found, place = _best_along(box, x, step, _SHORT_LENGTHS)
            if found <= height:
                return height, x, promise < max(tolerance, _STALLED)
            height, x = found, place
            if promise < tolerance:
                return height, x, True
    return height, x, False
