"""The covariance of estimates. One on a bound gets NaN, and one that the log can't tell gets ∞."""

import math

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.history.likelihood import Scale
from repaircore.inference.fitting import least_squares
from repaircore.inference.fitting.level_search import LevelSurface
from repaircore.inference.fitting.search import Surface, placed
from repaircore.models.base import Model


def _invert(information: Floats) -> Floats:
    """Invert the information, with an infinite variance along any flat direction."""
    diagonal = information.diagonal()
    norms = np.sqrt(np.where(diagonal > 1e-7, diagonal, np.inf))
    values, vectors = np.linalg.eigh(information / norms / norms[:, None])
    firm = values > 1e-8
    inverse = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T / norms / norms[:, None]
    if not firm.all():
        loose = np.flatnonzero(np.sum(vectors[:, ~firm] ** 2, axis=1) > 1e-4)
        inverse[loose], inverse[:, loose] = math.nan, math.nan
        inverse[loose, loose] = math.inf
    return inverse


def _information(surface: Surface, theta: Floats, slots: list[int]) -> tuple[Floats, Floats]:
    """Give the observed information, in units of the sizes that come with it."""
    if isinstance(surface, LevelSurface):
        return surface.information(theta, slots)
    information, sizes = np.empty((len(slots), len(slots))), np.empty(len(slots))
    for row, slot in enumerate(slots):
        axis, x = surface.axes[slot], theta[slot]
        sizes[row] = axis.unit * (x if axis.kind == Scale.LOGARITHMIC else 1)
        if axis.kind == Scale.FRACTION:
            sizes[row] = min(1, 10 * (x - axis.low), 10 * (axis.high - x))
        points = (placed(theta, {slot: x + step * sizes[row]}) for step in (-1e-5, 1e-5))
        below, above = (surface.likelihood.value_and_gradient(p, slots)[1] for p in points)
        information[row] = (below - above) / 2e-5
    return information * sizes, sizes


def _observed(surface: Surface, theta: Floats, slots: list[int]) -> Floats:
    """Invert the observed information, found by central differences."""
    information, sizes = _information(surface, theta, slots)
    if not np.isfinite(information).all():
        return information * math.nan
    return _invert((information + information.T) / 2) * sizes * sizes[:, None]


def covariance(surface: Surface, theta: Floats, by_squares: Model | None) -> Floats:
    """Find the covariance at the maximum `theta`, unless the model was fitted `by_squares`."""
    inside = np.array([a.low < theta[slot] < a.high for slot, a in surface.axes.items()], bool)
    slots = [slot for slot, moves in zip(surface.axes, inside, strict=True) if moves]
    result = np.full((len(inside), len(inside)), math.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        if by_squares is None:
            cov = _observed(surface, theta, slots)
        else:
            values = {surface.free[slot].key: theta[slot] for slot in slots}
            bread, meat = least_squares.sensitivity(by_squares, surface.history, values)
            bread = _invert(bread)
            known = np.isfinite(bread)
            scaled = np.where(known, bread, 0) * theta[slots, None]
            cov = np.where(known, scaled @ meat @ scaled.T, bread)
    result[inside[:, None] & inside] = cov.ravel()
    return result
