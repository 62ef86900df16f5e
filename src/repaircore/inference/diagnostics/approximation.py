"""`approximate_mean`: the closed forms of Guo et al. (2007) for `ProportionalIntensity`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from repaircore import _checks
from repaircore._results import Note, Tabular
from repaircore.data.columns import Floats
from repaircore.errors import ModelError
from repaircore.inference.fitting.fit import Fit
from repaircore.inference.fitting.intervals import normal_quantile
from repaircore.models.base import as_model
from repaircore.models.intensity import ProportionalIntensity
from repaircore.simulation.expectation import expected_failures

_NAMES = ("value", "intensity", "mtbf", "cumulative_mtbf")


@dataclass(frozen=True, repr=False, eq=False)
class ApproximateMean(Tabular):
    """The approximate mean count, from `approximate_mean`.

    Attributes
    ----------
    times, value, exact
        The ages, m(t) at each, and the exact mean.
    intensity, mtbf, cumulative_mtbf
        m′, 1 / m′ and t / m.
    bounds, level
        For a `Fit`, (low, high) at that level under the name of each approximate figure.
    notes
        What was assumed, and what needs care.
    """

    times: Any
    value: Any
    exact: Any
    intensity: Any
    mtbf: Any
    cumulative_mtbf: Any
    bounds: dict[str, tuple[Any, Any]]
    level: float
    notes: tuple[Note, ...]

    def columns(self) -> dict[str, Floats]:
        """Give the figures as a dict of arrays."""
        columns = {"time": self.times, "exact mean": self.exact}
        for name, title in zip(_NAMES[:3], ("m(t)", "intensity", "MTBF"), strict=True):
            columns[title] = getattr(self, name)
            for end, values in zip(("low", "high"), self.bounds.get(name, ()), strict=False):
                columns[f"{title} {end}"] = values
        return {title: np.ravel(values) for title, values in columns.items()}


def _logs(model: ProportionalIntensity, times: Floats) -> Floats:
    """Work out the log of each of the four quantities."""
    part = model.compile().part
    area, gamma = part.hazards[0].integral(0.0, times), part.strength
    with np.errstate(divide="ignore", invalid="ignore"):
        log_hazard = np.log(part.hazards[0].rate(times))
        slowing = np.log1p(-np.minimum(gamma * area, 1))
        mean, rate = np.log(-slowing / gamma if gamma else area), log_hazard - slowing
        return np.array([mean, rate, -rate, np.where(times > 0, np.log(times) - mean, -rate)])


def approximate_mean(model: Any, times: ArrayLike, *, level: float = 0.95) -> ApproximateMean:
    """Solve the model with N(t) replaced by its mean: m(t) = −log(1 − γ H(t)) / γ.

    Parameters
    ----------
    model
        A `ProportionalIntensity`, or its `Fit`, which gives delta-method bounds.
    times
        One age, or several.
    level
        The confidence of the bounds.

    Returns
    -------
    ApproximateMean

    References
    ----------
    Guo, Liao, Zhao and Mettas (2007), A new stochastic model for systems under general repairs.

    Examples
    --------
    >>> found = rc.fit(rc.ProportionalIntensity(rc.LogLinear()), rc.datasets.load("plane7"))
    >>> both = rc.approximate_mean(found, 1000)
    >>> round(both.value, 3), round(both.exact, 3)
    (13.442, 13.696)
    """
    core, asked = as_model(model), _checks.ages("times", times)
    if not isinstance(core, ProportionalIntensity):
        raise ModelError(
            "approximate_mean is for ProportionalIntensity without covariates: use "
            "rc.expected_failures"
        )
    z, flat = normal_quantile(_checks.fraction("level", level)), asked.ravel()
    logs, bounds = _logs(core, flat), {}
    if isinstance(model, Fit) and model.stderr:
        errors = model.stderr
        if not np.isfinite(model.cov).all():
            raise ModelError("the fit has no covariance, so no bounds: pass fit.model instead")

        def moved(key: str, step: float) -> Floats:
            return _logs(core.with_params({key: model.params[key] + step}), flat)

        with np.errstate(invalid="ignore", over="ignore"):
            slopes = [(moved(k, e / 1e5) - moved(k, -e / 1e5)) * 5e4 / e for k, e in errors.items()]
            spread = np.sqrt(np.einsum("int,ij,jnt->nt", slopes, model.cov, slopes))
            lows, highs = np.exp([logs - z * spread, logs + z * spread])
        for name, low, high in zip(_NAMES, lows, highs, strict=True):
            bounds[name] = _checks.like(asked, low), _checks.like(asked, high)
    exact = expected_failures(core, asked, rng=0)
    found = {name: _checks.like(asked, x) for name, x in zip(_NAMES, np.exp(logs), strict=True)}
    found |= {"times": exact.times, "exact": exact.value, "notes": exact.notes}
    return ApproximateMean(**found, bounds=bounds, level=level)
