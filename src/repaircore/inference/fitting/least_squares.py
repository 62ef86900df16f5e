"""Least squares on the gaps, Σ (x_n − E X_n)², for the geometric and extended Poisson processes."""

import itertools
from collections.abc import Callable

import numpy as np
import scipy

from repaircore._remedies import Remedy
from repaircore.data.columns import Floats
from repaircore.data.events import FAILURE
from repaircore.engine.exact.waiting import Wait
from repaircore.engine.history.likelihood import Scale
from repaircore.engine.history.rows import History
from repaircore.errors import DataError, ModelError
from repaircore.inference.fitting.search import Surface
from repaircore.models.base import Model
from repaircore.models.drifting import Drifting
from repaircore.models.geometric import ExtendedPoisson, GeometricProcess


def _gaps_and_means(spec: Model, history: History) -> tuple[Floats, Callable[..., Floats]]:
    if isinstance(spec, Drifting):
        raise ModelError(f"least squares can't fit Drifting's level: leave {Remedy('method')} out")
    if not isinstance(spec, GeometricProcess | ExtendedPoisson):
        raise ModelError(
            "least squares is for GeometricProcess and ExtendedPoisson without covariates: leave "
            f"{Remedy('method')} out"
        )
    if any(p.slot == 1 and p.is_free for p in spec.compile().parameters):
        raise ModelError(
            "least squares fits only the mean of the gaps, not their shape: use Exponential(), or "
            "fix the baseline's second parameter"
        )
    if not history.seen.all():
        raise DataError(f"least squares needs every gap from new: leave {Remedy('method')} out")
    failed = history.action == FAILURE
    before = np.cumsum(failed) - failed
    numbers = (before - before[history.life])[failed]

    def means(values: dict[str, float]) -> Floats:
        part = spec.with_params(values).compile().part
        h = part.hazards[0]
        first = 1 / h.limit if h.is_constant else Wait([(h, 0.0)], np.zeros(1)).mean()
        return np.minimum(first, 1e100) * np.exp(np.minimum(-part.log_gains(numbers), 100))

    return history.gap[failed], means


def solve(spec: Model, surface: Surface) -> tuple[Model, bool]:
    """Find the best model from several starts, and whether it converged."""
    gaps, means = _gaps_and_means(spec, surface.history)
    keys = [p.key for p in surface.free.values()]
    # A weight must be able to reach 0, so it moves on its own scale.
    weights = {slot: p.bounds[0] for slot, p in surface.free.items() if p.domain.role == "weight"}
    linear = {
        slot: surface.axes[slot]._replace(kind=Scale.LINEAR, low=x) for slot, x in weights.items()
    }
    axes = list((surface.axes | linear).values())
    if not axes:
        return spec, True
    low, high = np.array([(a.forward(a.low), a.forward(a.high)) for a in axes]).T

    def values(x: Floats) -> dict[str, float]:
        return {key: axis.back(u) for key, axis, u in zip(keys, axes, x, strict=True)}

    def residuals(x: Floats) -> Floats:
        return (gaps - means(values(x))) / gaps.mean()

    start = next(surface.starts({}))
    centre = np.array([axis.forward(start[axis.slot]) for axis in axes])
    first_law = surface.machine.slots[surface.machine.part.law[0]]
    nudges = [
        np.array([-2, 2]) * a.unit * (a.kind == Scale.LOGARITHMIC and a.slot > first_law)
        for a in axes
    ]
    margin = 1e-6 * np.minimum(high - low, 1)  # SciPy 1.11 divides by the distance to a bound
    starts = centre + np.array([*itertools.product(*nudges)])
    starts = np.unique(np.clip(starts, low + margin, high - margin), axis=0)
    options = {"bounds": (low, high), "xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14, "max_nfev": 400}
    found = [scipy.optimize.least_squares(residuals, x, **options) for x in starts]
    best = min(found, key=lambda result: result.cost)
    for i, end in itertools.chain(enumerate(low), enumerate(high)):  # meet a bound exactly
        moved = np.where(np.arange(len(axes)) == i, end, best.x)
        near = abs(end - best.x[i]) < 1e-4 * axes[i].unit
        if near and np.sum(residuals(moved) ** 2) / 2 <= best.cost * (1 + 1e-9) + 1e-24:
            best.x = moved
    return spec.with_params(values(best.x)), bool(best.success)


def sensitivity(spec: Model, history: History, values: dict[str, float]) -> tuple[Floats, Floats]:
    """JᵀJ and JᵀVJ of the sandwich covariance, by each value's log; gaps vary as their means."""
    gaps, means = _gaps_and_means(spec, history)
    fitted = means(values)
    steps = {key: -1e-7 if key == "b" else 1e-7 for key in values}  # b may be at its top
    moved = [means(values | {key: values[key] * (1 + step)}) for key, step in steps.items()]
    slopes = (np.reshape(moved, (-1, len(gaps))) - fitted) / np.array([*steps.values()])[:, None]
    spread = np.sum((gaps / fitted - 1) ** 2) / max(len(gaps) - len(values), 1)
    slopes, fitted = slopes / gaps.mean(), fitted / gaps.mean()
    return slopes @ slopes.T, (slopes * spread * fitted**2) @ slopes.T
