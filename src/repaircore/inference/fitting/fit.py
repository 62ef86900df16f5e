"""`fit`, its result `Fit`, and `bootstrap`."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from repaircore import _checks
from repaircore._remedies import Remedy
from repaircore._results import Note, Tabular, plain
from repaircore.data.columns import Floats
from repaircore.data.log import EventLog, as_log
from repaircore.engine.context import Context
from repaircore.engine.history.likelihood import Scale
from repaircore.engine.history.rows import History
from repaircore.errors import ModelError, RepaircoreWarning
from repaircore.inference.fitting.covariance import covariance
from repaircore.inference.fitting.estimation import (
    MAXIMUM_LIKELIHOOD,
    METHODS,
    TRUSTED,
    estimate,
    scale_at,
)
from repaircore.inference.fitting.factors import factors_of
from repaircore.inference.fitting.intervals import (
    Intervals,
    Profile,
    profile_intervals,
    wald_intervals,
)
from repaircore.inference.fitting.mode_search import surface_of
from repaircore.inference.fitting.resampling import Bootstrap, refits
from repaircore.inference.fitting.search import Peak, Surface
from repaircore.inference.fitting.verdicts import verdicts
from repaircore.models.base import Model, as_model
from repaircore.models.covariates import with_covariates_of

_HIDDEN_EFFORT = 20  # the cost of a row in a profile through the filter, in plain rows
_SHARED_EFFORT = 1000  # the same, for modes that share a frailty, whose climb is not compiled
_LEVEL_EFFORT = 100  # the same, for a level that moves
_QUICK_ROWS = 20_000  # above this, a report has Wald intervals, which are then as good


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Tabular):
    """A model fitted to a log, from `fit`.

    Attributes
    ----------
    model, spec, structure
        The fitted model; the model as it was given, with its free parameters; and that with the m
        that was chosen.
    log, method, resolution, before_start
        As given to `fit`.
    loglik
        The log-likelihood at the estimates.
    status
        "ok", "boundary" (an estimate is at the end of its range), "degenerate" (the likelihood has
        no proper maximum) or "not_converged".
    stderr, cov
        Of the free parameters: NaN at the end of a range, and infinite if not identified.
    wald
        Their 95% Wald intervals.
    factors
        With a `Frailty`, each system's.
    notes
        What the status means, what the log can tell, and what was assumed.

    Examples
    --------
    >>> found = rc.fit(rc.Poisson(rc.Weibull()), rc.datasets.load("halfbeak"))
    >>> found.status, round(found.stderr["shape"], 2)
    ('ok', 0.33)
    """

    model: Model
    spec: Model
    log: EventLog
    loglik: float
    status: str
    method: str
    resolution: float | None
    _remarks: tuple[Note, ...]
    before_start: str = field(default="unknown", kw_only=True)
    structure: Model = field(init=False)  # `spec`, with the m that was chosen
    cov: Floats = field(init=False)
    stderr: dict[str, float] = field(init=False)
    wald: Intervals = field(init=False)
    notes: tuple[Note, ...] = field(init=False)
    factors: Any = field(init=False)

    def __post_init__(self) -> None:
        vars(self)["structure"] = self.model.with_params(self.spec.params)
        surface, machine = self.surface(), self.model.compile()
        theta, by_likelihood = machine.theta, self.method == MAXIMUM_LIKELIHOOD
        cov = covariance(surface, theta, None if by_likelihood else self.model)
        cov = cov if self.log.n_failures else cov * math.nan
        errors = dict(zip(surface.values(theta), np.sqrt(cov.diagonal()).tolist(), strict=True))
        notes = [Note("fit_explodes")] if machine.explodes() else []
        notes += self._remarks
        if by_likelihood and self.status in TRUSTED and self.log.n_failures:
            notes[:0] = verdicts(surface, Peak(self.loglik, theta, True), errors)
        vars(self).update(cov=cov, stderr=errors, notes=tuple(notes))
        wald = (
            wald_intervals(surface, theta, errors, 0.95) if self.log.n_failures else self.confint()
        )
        vars(self).update(wald=wald, factors=factors_of(machine, surface.history))

    @property
    def params(self) -> dict[str, float]:
        """Every parameter, fixed ones included."""
        return self.model.params  # type: ignore[return-value]

    @property
    def flaw(self) -> str:
        """Why the fit can't be relied on, or "" if it can."""
        return "" if self.status in TRUSTED else (*self._remarks, self.status)[0]

    @property
    def n_params(self) -> int:
        """How many things were estimated. A choice of m among several counts as one."""
        return len(self.stderr) + (len(self.spec.variants()) > 1)

    @property
    def _failures(self) -> int:
        history = self.history()
        return sum(own.n_failures for own in history.by_part)

    @property
    def aic(self) -> float:
        """2 k − 2 log L, for k estimated parameters. Lower is better."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def aicc(self) -> float:
        """AIC corrected for a small number of failures."""
        k, spare = self.n_params, self._failures - self.n_params - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else math.inf

    @property
    def bic(self) -> float:
        """The BIC, with the number of failures as the size of the sample."""
        return self.n_params * math.log(max(self._failures, 1)) - 2 * self.loglik

    def confint(
        self,
        level: float = 0.95,
        method: str = "profile",
        *,
        samples: int = 1000,
        rng: Any = None,
        workers: int | None = None,
        executor: Any = None,
    ) -> Intervals:
        """Confidence intervals for the free parameters.

        Parameters
        ----------
        level
            The confidence of the bounds.
        method
            "profile", "wald" or "bootstrap".
        samples
            For the bootstrap, how many logs to refit.
        rng
            A seed or a NumPy generator. One seed gives one result on any number of workers.
        workers, executor
            How many threads to use, by default one for each core; or an executor of your own.

        Returns
        -------
        Intervals
            A dict of (low, high) by parameter.

        Examples
        --------
        >>> found = rc.fit(rc.Poisson(rc.Weibull()), rc.datasets.load("halfbeak"))
        >>> [round(end, 2) for end in found.confint()["shape"]]
        [2.17, 3.45]
        """
        level = _checks.fraction("level", level)
        method = _checks.one_of("method", method, ("profile", "wald", "bootstrap"))
        if not self.log.n_failures:
            ends = {
                key: (scale_at(self.surface(), math.log1p(-level)), math.inf) for key in self.stderr
            }
            return Intervals(ends, level, "one-sided")
        if method == "bootstrap":
            draws = bootstrap(self, samples, rng=rng, workers=workers, executor=executor)
            return draws.confint(level)
        theta = self.model.compile().theta
        if method == "wald":
            return wald_intervals(self.surface(), theta, self.stderr, level)
        needs_likelihood(self, 'a profile (method="wald" and "bootstrap" work)')
        return profile_intervals(self.surface(), Peak(self.loglik, theta, True), self.stderr, level)

    def profile(self, parameter: str, values: ArrayLike | None = None) -> Profile:
        """Find the best log-likelihood with one parameter held at each of several values.

        Parameters
        ----------
        parameter
            Its key.
        values
            By default, a grid across the 99.9% interval.

        Returns
        -------
        Profile

        Examples
        --------
        >>> found = rc.fit(rc.Poisson(rc.Weibull()), rc.datasets.load("halfbeak"))
        >>> found.profile("shape", [2, 3]).loglik.round(1).tolist()
        [-465.3, -462.2]
        """
        needs_likelihood(self, "a profile")
        surface, key = self.surface(), _checks.one_of("parameter", parameter, self.stderr)
        p, axis = next((p, surface.axes[slot]) for slot, p in surface.free.items() if p.key == key)
        if values is None:
            centre = axis.forward(self.params[key])
            low, high = (axis.forward(end) for end in self.confint(0.999)[key])
            wide = axis.kind != Scale.LOGARITHMIC and math.isfinite(high - low)
            reach = 8 * axis.unit + (high - low if wide else 0)
            grid = np.linspace(max(low, centre - reach), min(high, centre + reach), 61)
            values = np.unique([axis.back(x) for x in (*grid, centre)])
        points = np.array([p.domain.check(key, x) for x in np.ravel(values).tolist()], dtype=float)
        values = [surface.search({p.slot: x})[0].value for x in points]
        return Profile(key, points, np.array(values))

    def to_dict(self) -> dict[str, Any]:
        names = ("params", "stderr", "loglik", "aic", "aicc", "bic", "status", "method", "notes")
        found = {"model": repr(self.structure)} | {key: getattr(self, key) for key in names}
        return plain(found | {"before_start": self.before_start, "factors": self.factors})

    def history(self) -> History:
        """Give the log's rows, as they were fitted."""
        return self.model.compile().history(self.log, self.resolution, self.before_start)

    def surface(self, history: History | None = None) -> Surface:
        """Give the log-likelihood as a function of the free parameters."""
        machine = self.structure.compile()
        return surface_of(
            machine, history or machine.history(self.log, self.resolution, self.before_start)
        )

    def draws(self, samples: int, context: Context) -> tuple[list[Model], tuple[Note, ...]]:
        """Models that stand for the uncertainty of this one, and notes on them."""
        found = refits(self, samples, context)
        return found.models, found.notes


def needs_likelihood(found: Fit, what: str) -> None:
    if found.method != MAXIMUM_LIKELIHOOD:
        raise ModelError(
            f"{what} needs a maximum-likelihood fit: fit again without {Remedy('method')}"
        )


def reported_intervals(found: Fit) -> Intervals:
    """Give 95% profile intervals where they are valid and quick, and otherwise Wald's."""
    machine = found.model.compile()
    effort = len(machine.by_mode)
    if machine.drift:
        effort = _LEVEL_EFFORT
    elif machine.hidden:
        effort = _HIDDEN_EFFORT
    elif machine.modes and machine.frailty:
        effort = _SHARED_EFFORT
    slow = len(found.log) * effort > _QUICK_ROWS
    rough = slow or found.flaw or found.method != MAXIMUM_LIKELIHOOD
    return found.wald if rough else found.confint()


def spec_for(model: Any, log: EventLog, covariates: Any) -> Model:
    """Read the `model` of a verb that estimates, with the log's modes and covariates."""
    spec = model.spec if isinstance(model, Fit) else as_model(model)
    return with_covariates_of(as_log(log), spec.for_log(log), covariates)


def fit_quietly(spec: Model, log: EventLog, method: str, resolution: Any, before_start: str) -> Fit:
    model, loglik, status, notes = estimate(spec, log, method, resolution, before_start)
    return Fit(
        model, spec, log, loglik, status, method, resolution, notes, before_start=before_start
    )


def fit(
    model: Any,
    log: EventLog,
    *,
    method: str = MAXIMUM_LIKELIHOOD,
    resolution: float | None = None,
    covariates: Sequence[str] | None = None,
    before_start: str = "unknown",
) -> Fit:
    """Estimate the free parameters of `model`. It needs no starting values.

    By default it maximises log L = Σ log λ(failure) − ∫ λ over the time watched.

    Parameters
    ----------
    model
        With None, or a `Between`, for each parameter to estimate.
    log
        The `EventLog`.
    method
        "maximum_likelihood", or "least_squares" for `GeometricProcess` and `ExtendedPoisson`.
    resolution
        The width over which tied failures are spread; by default the log's `precision`.
    covariates
        Which of the log's covariates to use; by default all.
    before_start
        What came before a late start, or in a gap. "unknown" conditions on the next failure, unless
        the model is Poisson; "conditioned" does so even then; "untouched" assumes no event.

    Returns
    -------
    Fit

    Examples
    --------
    >>> found = rc.fit(rc.VirtualAge(rc.Weibull(), rc.KijimaI()), rc.datasets.load("halfbeak"))
    >>> round(found.params["repair.q"], 3), found.status
    (0.409, 'ok')
    """
    method = _checks.one_of("method", method, METHODS)
    found = fit_quietly(spec_for(model, log, covariates), log, method, resolution, before_start)
    if found.flaw:
        warnings.warn(f"{found.status}: {found.flaw}", RepaircoreWarning, stacklevel=2)
    return found


def as_fit(found: object) -> Fit:
    if not isinstance(found, Fit):
        raise ModelError(f"expected the result of rc.fit; got {found!r:.60}")
    return found


def bootstrap(
    fit: Fit,
    samples: int = 1000,
    *,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
) -> Bootstrap:
    """Refit `samples` logs simulated from the fit, with the real log's windows and PM times.

    Parameters
    ----------
    fit
        The result of `fit`.
    samples
        How many logs to simulate.
    rng
        A seed or a NumPy generator. One seed gives one result on any number of workers.
    workers, executor
        How many threads to use, by default one for each core; or an executor of your own.

    Returns
    -------
    Bootstrap
        It goes wherever a model goes, as in `forecast` and `optimize_policy`.

    Examples
    --------
    >>> found = rc.fit(rc.Poisson(rc.Weibull()), rc.datasets.load("halfbeak"))
    >>> rc.bootstrap(found, 50, rng=0).failed
    0
    """
    keys = as_fit(fit).stderr
    with Context(rng, workers, executor, "bootstrap") as context:
        models, notes = fit.draws(samples, context)
    values = [model.params for model in models]
    params = {key: np.array([found[key] for found in values]) for key in keys}
    return Bootstrap(params, tuple(models), int(samples), context.seed, notes, fit)
