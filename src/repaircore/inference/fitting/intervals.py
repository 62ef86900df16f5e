"""Confidence intervals from the profile likelihood, and from the standard errors."""

import math
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
import scipy

from repaircore._results import Note, Tabular, plain
from repaircore.data.columns import Floats
from repaircore.engine.history.likelihood import Scale
from repaircore.inference.fitting.axes import Axis
from repaircore.inference.fitting.search import Peak, Surface

_Errors = dict[str, float]  # standard errors, by key
_SHORT_LOG = 200  # failures under which Wald intervals are much too narrow: docs/validation.md


class Intervals(Tabular, dict[str, tuple[float, float]]):
    """A dict of (low, high) by parameter, from `confint`.

    Attributes
    ----------
    level, method
        The confidence, and how they were found.
    """

    def __init__(self, ends: dict[str, Any], level: float, method: str, *notes: Note) -> None:
        super().__init__({key: (float(low), float(high)) for key, (low, high) in ends.items()})
        self.level, self.method, self.notes = level, method, notes

    def to_dict(self) -> dict[str, Any]:
        return plain(dict(self))


@dataclass(frozen=True, repr=False, eq=False)
class Profile(Tabular):
    """A profile log-likelihood, from `Fit.profile`.

    Attributes
    ----------
    parameter, values
        The key, and the values at which it was held.
    loglik
        The best at each.
    """

    parameter: str
    values: Floats
    loglik: Floats


def normal_quantile(level: float) -> float:
    """Count the standard errors that a two-sided interval reaches. Log L drops half the square."""
    return NormalDist().inv_cdf((1 + level) / 2)


def _profile_end(
    surface: Surface, axis: Axis, humps: list[Peak], cutoff: float, step: float
) -> float:
    """Find the furthest value along `step` at which the profile is above the cutoff."""
    slot, end = axis.slot, axis.high if step > 0 else axis.low
    above = [hump for hump in humps if hump.value >= cutoff]
    starts = [hump.theta for hump in humps]
    nearest = max(above, key=lambda hump: step * hump.theta[slot]).theta

    def margin(position: float) -> float:
        nonlocal nearest
        best = surface.release([nearest, *starts], {slot: axis.back(position)}, 1e-9)[0]
        if best.value >= cutoff:
            nearest = best.theta
        return max(best.value - cutoff, -1e3)

    inner = axis.forward(nearest[slot])
    for _ in range(80):
        if (axis.back(inner) - end) * step >= -1e-12 * abs(end * step):
            return surface.free[slot].bounds[int(step > 0)]
        outer = axis.forward(axis.back(inner + step))
        known = cache(margin)  # a later climb may start elsewhere, and mustn't move the bracket
        if known(outer) >= 0:
            inner, step = outer, 2 * step
            continue
        if known(inner) > 0:
            inner = scipy.optimize.brentq(known, inner, outer, xtol=1e-12 * axis.unit, rtol=1e-8)
        # So far the climbs were local. Check that no other maximum carries the interval on.
        best = surface.search({slot: axis.back(inner)})[0]
        if best.value < cutoff + 1e-3 or len(starts) > 12:
            break
        nearest = best.theta
        starts.append(nearest)
    return axis.back(inner)


def profile_intervals(surface: Surface, best: Peak, errors: _Errors, level: float) -> Intervals:
    """Span every value that the likelihood-ratio test doesn't reject."""
    cutoff, humps = best.value - normal_quantile(level) ** 2 / 2, [best]
    for peak in surface.search({}):
        if peak.value > cutoff - 3 and all(abs(peak.value - h.value) > 1e-5 for h in humps):
            humps.append(peak)
    ends = {}
    for slot, axis in surface.axes.items():
        key = surface.free[slot].key
        step = errors[key] / (
            max(best.theta[slot], 1e-300) if axis.kind == Scale.LOGARITHMIC else 1
        )
        step = min(2 * step, 0.5 * axis.unit) if 0 < step < math.inf else 0.1 * axis.unit
        ends[key] = [_profile_end(surface, axis, humps[:5], cutoff, s) for s in (-step, step)]
    twin = any(hump.value >= cutoff and hump.converged for hump in humps[1:])
    notes = [Note("second_maximum")] if twin else []
    return Intervals(ends, level, "profile", *notes)


def wald_intervals(surface: Surface, theta: Floats, errors: _Errors, level: float) -> Intervals:
    """Symmetric on the log scale for what is positive, and on the logit scale for a fraction."""
    z = normal_quantile(level) * np.array([-1, 1])
    ends: dict[str, Any] = {}
    for slot, axis in surface.axes.items():
        p, x = surface.free[slot], theta[slot]
        (low, high), error = p.bounds, errors[p.key]
        if not math.isfinite(error):
            ends[p.key] = (low, high)
        elif axis.kind == Scale.FRACTION and math.isfinite(high - low):
            share = (x - low) / (high - low)
            logits = scipy.special.logit(share) + z * error / ((x - low) * (1 - share))
            ends[p.key] = low + (high - low) * scipy.special.expit(logits)
        elif axis.kind == Scale.LOGARITHMIC:
            with np.errstate(over="ignore"):
                ends[p.key] = (x * np.exp(z * error / x)).clip(low, high)
        else:
            ends[p.key] = (x + z * error).clip(low, high)
    notes = [Note("no_standard_error", key=k) for k, e in errors.items() if not math.isfinite(e)]
    if ends and surface.history.log.n_failures < _SHORT_LOG:
        notes.append(Note("narrow_wald"))
    return Intervals(ends, level, "wald", *notes)
