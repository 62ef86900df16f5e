"""Priors, each as a map from standard normal coordinates to the values of parameters.

The defaults are in the log's own sizes, so the unit of time doesn't matter.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from repaircore._values import Between, Parameter
from repaircore.data.columns import Floats
from repaircore.data.log import known_changes
from repaircore.engine.history.rows import History
from repaircore.engine.level.binning import watched_span
from repaircore.engine.parts.covariates import all_values
from repaircore.engine.parts.hazards import Family
from repaircore.engine.parts.part import RENEW, Part
from repaircore.errors import ModelError
from repaircore.inference.fitting.axes import sizes_of

# The mean and standard deviation of a normal prior on each quantity. A repair's q is uniform.
DEFAULTS = {
    "level": (0.0, 2.0),  # log of the failures expected over the log, over those seen (or 0.1)
    "split": (-0.5, 1.5),  # in series: log of the remainder's expected failures over the other's
    "shape": (math.log(1.8), 0.5),  # log of a Weibull's shape
    "part's shape": (math.log(2.2), 0.45),  # the same, of each part in series
    "pm": (-0.55, 0.85),  # probit of the share of age that a PM leaves: it is done because it helps
    "gamma shape": (math.log(3.0), 0.9),  # its log
    "sigma": (math.log(0.7), 0.5),  # log of a lognormal's
    "regularity": (0.0, 0.5),  # log of TrendRenewal's shape
    "slope": (1.0, 2.0),  # the rise in log hazard over the longest life
    "growth": (0.0, 2.0),  # log of a ratio, or an exponent, times the most failures of a life
    "weight": (0.0, 1.5),  # log of ExtendedPoisson's alpha or beta
    "variance": (math.log(0.2), 1.3),  # log of a frailty's
    "coefficient": (0.0, 1.0),  # for a category's level, or one standard deviation of a number
    "spread": (math.log(0.3), 0.4),  # log of that of a moving level, in a log of 100 failures
    "memory": (0.0, 0.9),  # its log, over the span of the log
    "bursts": (math.log(0.03), 1.8),  # log of their variance
    "season": (0.0, 0.5),  # the coefficient of a cosine or a sine
    "bounded level": (0.0, 3.0),  # log of a scale given as Between, over the mean gap
}
_FEWEST_FAILURES = 10  # that "growth" is spread over
# A large fleet averages over more local causes, so on real logs its level moves less. The usual
# spread falls as this power of the number of failures, within this range of them.
_SPREAD_FALL, _SPREAD_FAILURES = 0.28, (15, 1500)
_EDGE = 1e-15  # keeps a fraction off the very ends of its range
_POSITIVE = ("scale", "rate", "weight", "shape", "ratio", "variance", "spread", "memory", "bursts")


class Normal(NamedTuple):
    """Normal on an unbounded axis: the log of a positive value, or the probit within bounds."""

    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf

    def value(self, position: Floats) -> Floats:
        if self.high < math.inf:
            return self.low + (self.high - self.low) * scipy.special.ndtr(position)
        return position if self.low == -math.inf else np.exp(position)

    def position(self, value: Any) -> Floats:
        if self.high < math.inf:
            share = (value - self.low) / (self.high - self.low)
            return scipy.special.ndtri(np.clip(share, _EDGE, 1 - _EDGE))
        return value if self.low == -math.inf else np.log(np.maximum(value, 1e-300))

    def at(self, z: Floats) -> Floats:
        return self.value(self.mean + self.sd * z)

    def z_of(self, value: Any) -> Floats:
        return (self.position(value) - self.mean) / self.sd


class Quantiles(NamedTuple):
    """A SciPy distribution, of the value or of its log, cut to the range from `low` to `high`."""

    law: Any
    low: float
    high: float
    of_log: bool = False

    def masses(self) -> tuple[float, float, float]:
        """Give the mass below the range, above it, and in it."""
        below, above = float(self.law.cdf(self.low)), float(self.law.sf(self.high))
        inside = self.law.sf(self.low) - above if below > 0.5 else self.law.cdf(self.high) - below
        return below, above, float(inside)

    def at(self, z: Floats) -> Floats:
        below, above, inside = self.masses()
        lower, upper = (x + inside * scipy.special.ndtr(y) for x, y in ((below, z), (above, -z)))
        left, values = lower < upper, np.empty(len(z))
        values[left], values[~left] = self.law.ppf(lower[left]), self.law.isf(upper[~left])
        values = np.clip(values, self.low, self.high)
        return np.exp(values) if self.of_log else values

    def z_of(self, value: Any) -> Floats:
        below, above, inside = self.masses()
        x = np.log(np.maximum(value, 1e-300)) if self.of_log else value
        shares = np.array([self.law.cdf(x) - below, self.law.sf(x) - above]) / inside
        lower, upper = scipy.special.ndtri(np.clip(shares, 1e-300, 1))
        return np.where(lower < upper, lower, -upper)


Marginal = Normal | Quantiles


def level_keys(part: Part) -> list[str]:
    """List, for each term, the key of the parameter that sets its overall rate."""
    return [(term.keys or part.law)[0] for term in part.terms]


def _quantity(p: Parameter, part: Part, history: History) -> tuple[str, float, float]:
    """Find a parameter's entry in `DEFAULTS`, and that entry's origin and unit on its axis."""
    role, sizes = p.domain.role, sizes_of(history)
    term = next((term for term in part.terms if p.key in term.keys), None)
    renewed = term is part.terms[0] and part.repair == RENEW and not part.hidden
    if p.key in level_keys(part):
        is_rate = term is None or term.kind == Family.LOGLINEAR
        return "bounded level", math.log(sizes.mean_gap) * (-1 if is_rate else 1), 1
    if role == "shape":
        weibull = "part's shape" if part.in_series else "shape"
        names = {Family.WEIBULL: weibull, Family.GAMMA: "gamma shape", Family.LOGNORMAL: "sigma"}
        return names[Family(term.kind)] if term else "regularity", 0, 1
    if role == "spread":
        failures = np.clip(history.log.n_failures, *_SPREAD_FAILURES)
        return role, -_SPREAD_FALL * math.log(failures / 100), 1
    if role == "memory":
        first, last = watched_span(history.log)
        return role, math.log(last - first), 1
    if role == "slope":
        return role, 0, 1 / (float(history.runs.max(initial=0)) * renewed or sizes.oldest)
    if role in ("ratio", "exponent"):
        return "growth", 0, 1 / max(sizes.most_failures, _FEWEST_FAILURES)
    if role == "coefficient":
        (covariate,) = (each for each in part.covariates if p.key in each.keys)
        values = all_values(covariate, history.log)
        is_category = covariate.levels or covariate.name in known_changes(history.log)
        return role, 0, 1 if is_category else 1 / (float(values.std()) or 1)
    return role, 0, 1


def unbounded_prior(p: Parameter, part: Part, history: History) -> Normal:
    """Make the default, before it is cut to the parameter's range."""
    if p.domain.role == "fraction" and math.isfinite(p.bounds[1] - p.bounds[0]):
        pm = next((each for each in part.pm.values() if each.share == p.key), None)
        mean, sd = DEFAULTS["pm"] if pm else (0, 1)
        return Normal(-mean if pm and pm.removes else mean, sd, *p.bounds)
    if p.domain.role == "fraction":
        return Normal(0.5, 0.5)
    name, origin, unit = _quantity(p, part, history)
    mean, sd = DEFAULTS[name]
    return Normal(origin + mean * unit, sd * unit, 0 if p.domain.role in _POSITIVE else -math.inf)


def within_bounds(prior: Normal, p: Parameter) -> Marginal:
    if p.bounds == (prior.low, prior.high):
        return prior
    with np.errstate(divide="ignore"):
        low, high = np.log(p.bounds) if prior.low == 0 else p.bounds
    # Bounds far out in a tail say that the default doesn't suit this parameter.
    centre = float(np.clip(prior.mean, low - 2 * prior.sd, high + 2 * prior.sd))
    return Quantiles(scipy.stats.norm(centre, prior.sd), low, high, prior.low == 0)


def check_laws(prior: Mapping[str, Any], keys: Any) -> None:
    """Raise unless each entry is a SciPy distribution under one of these keys."""
    for key, law in prior.items():
        if key not in keys:
            free = ", ".join(keys) or "none"
            raise ModelError(f"prior has {key!r}, which is no free parameter; those are: {free}")
        try:
            usable = hasattr(law, "pdf") and math.isfinite(law.ppf(0.5)) and hasattr(law, "dist")
        except (AttributeError, TypeError):
            usable = False
        if not usable:
            raise ModelError(
                f"the prior of {key} is {law!r:.60}; give a frozen continuous SciPy distribution, "
                "such as scipy.stats.lognorm(0.5, scale=2). To fix a value, put it in the model"
            )


def given_prior(law: Any, p: Parameter) -> Quantiles:
    prior = Quantiles(law, *p.bounds)
    if not prior.masses()[2] > 1e-3:
        wider = "" if isinstance(p.value, Between) or not p.domain.usual else ", or use Between"
        raise ModelError(
            f"the prior of {p.key} lies outside its range, {p.bounds[0]:g} to {p.bounds[1]:g}: "
            f"move it{wider}"
        )
    return prior


class Legacy(NamedTuple):
    """Draws from another fleet's posterior, and the share of its information to use."""

    params: Mapping[str, Floats]
    weight: float


class Joint(NamedTuple):
    """A multivariate normal on the axes of `margins`."""

    margins: dict[str, Normal]
    mean: Floats
    root: Floats

    def at(self, z: Floats) -> dict[str, Floats]:
        pairs = zip(self.margins.items(), (self.mean + z @ self.root.T).T, strict=True)
        return {key: margin.value(positions) for (key, margin), positions in pairs}

    def z_of(self, values: Mapping[str, float]) -> Floats:
        positions = [margin.position(values[key]) for key, margin in self.margins.items()]
        return np.linalg.solve(self.root, positions - self.mean).astype(float)


def borrowed_prior(legacy: Legacy, defaults: dict[str, Normal]) -> Joint:
    """Fit a normal to the draws, to the power `weight`, times the defaults to the rest of 1."""
    positions = np.array([margin.position(legacy.params[key]) for key, margin in defaults.items()])
    means, sds = np.array([margin[:2] for margin in defaults.values()]).T
    cov = np.atleast_2d(np.cov(positions)) + np.diag(1e-12 * sds**2)
    old, usual = legacy.weight * np.linalg.inv(cov), (1 - legacy.weight) * np.diag(sds**-2.0)
    cov = np.linalg.inv(old + usual)
    mean = cov @ (old @ positions.mean(axis=1) + usual @ means)
    return Joint(defaults, mean, np.linalg.cholesky((cov + cov.T) / 2))
