"""Means over a frailty's gamma factor: the quadrature, and when such a mean is infinite."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from repaircore._remedies import PERIODIC
from repaircore.data.columns import Floats
from repaircore.engine.exact.long_run import NoLongRun
from repaircore.engine.parts.hazards import Family, Hazard
from repaircore.engine.parts.part import Gain, Part
from repaircore.engine.rule import Rule

_ROOT = 8  # rates go as fractional powers of the factor, and are smooth in this root of it
_CONSTANT_SHAPE = 1e9  # past this the factor's spread is under 0.004%, so one node will do


@lru_cache(64)
def gamma_nodes(shape: float, count: int) -> tuple[Floats, Floats]:
    """Make Gauss's rule for a gamma variable of mean 1: the logs of its values, and weights.

    Lanczos's iteration finds it from a fine grid.
    """
    if shape > _CONSTANT_SHAPE:
        return np.zeros(1), np.ones(1)
    width = min(1, shape**-0.5)
    steps = np.arange(-math.asinh(40 + 20 / shape), 3.6, 0.004)
    logs = width * np.sinh(steps)
    masses = np.cosh(steps) * np.exp(shape * (logs - np.expm1(logs)))
    values = np.expm1(logs / _ROOT)
    basis = np.zeros((count, len(logs)))
    vector = np.sqrt(masses)
    for j in range(count):
        for _ in range(2):
            vector = vector - basis.T @ (basis @ vector)
        basis[j] = vector / np.linalg.norm(vector)
        vector = values * basis[j]
    nodes, vectors = np.linalg.eigh((basis * values) @ basis.T)
    return _ROOT * np.log1p(nodes), vectors[0] ** 2


def mean_of_inverse(shape: float, power: float) -> float:
    """Give the mean of factor^-power, for a power below the shape."""
    return float(shape**power * scipy.special.poch(shape, -power))


def _power(hazard: Hazard) -> float:
    if hazard.kind == Family.LOGNORMAL or hazard.is_defective:
        return math.inf
    if hazard.kind == Family.WEIBULL:
        return 1 / hazard.second
    return float(hazard.limit < math.inf)


def _waiting_power(part: Part, rule: Rule) -> float:
    first, *others = part.hazards
    if part.gain == Gain.TREND:
        first = first._replace(second=first.second + part.strength)
    power = min(map(_power, (first, *others)))
    if rule.restarts:
        return 1.0
    if part.gain == Gain.RESCALED:
        return power / part.strength
    if power and part.gain == Gain.TREND and part.strength < 0:
        return math.inf  # a long first gap shrinks the gain exponentially
    if part.memory and part.strength == 1 and first.kind == Family.GAMMA:
        return math.inf  # a late failure leaves next to no intensity
    return power


def waiting_power(parts: Sequence[Part], rule: Rule, share_factor: bool) -> float:
    """Find the p for which the time to some failure grows as factor^-p, as the factor falls to 0.

    It is 0 if that time grows as a logarithm. Raises `NoLongRun` if its mean is infinite. The wait
    has a tail of index 1 / (p variance), and those of parts with factors of their own add up.
    """
    powers = [_waiting_power(part, rule) for part in parts]
    indices = [
        1 / (power * part.variance) if power and part.variance else math.inf
        for power, part in zip(powers, parts, strict=True)
    ]
    if (max(indices) if share_factor else sum(indices)) <= 1:
        raise NoLongRun(
            "systems with a small factor wait so long for a failure that the mean cycle is "
            f"infinite: use {PERIODIC}"
        )
    return min(powers)


def growth_power(parts: Sequence[Part]) -> float:
    """Find a power of the factor that no rate of failure grows faster than."""
    hazards = [hazard for part in parts for hazard in part.hazards]
    shapes = [h.second for h in hazards if h.kind in (Family.WEIBULL, Family.GAMMA)]
    rescalings = [part.strength for part in parts if part.gain == Gain.RESCALED]
    return max([2, *(1 / shape for shape in shapes)]) / min([1, *rescalings])


def check_age_is_reached(part: Part, rule: Rule) -> None:
    """Raise if the mean time to reach the rule's virtual age may be infinite.

    If repairs hold the age down, a level takes up to exp(factor · H(level)) tries to reach.
    """
    kept = part.kept(part.repair)
    if kept == 0 or (kept < 1 and part.repair.reach < 0):
        terms = (h.integral(0.0, rule.threshold, part.log_multiplier) for h in part.hazards)
        if part.copies * float(sum(terms)) * part.variance >= 1:
            raise NoLongRun(
                "systems with a large factor so seldom reach its level that the mean cycle may be "
                f"infinite: lower its level, or use {PERIODIC}"
            )
