"""`mtbf`: the mean time between failures at each age, for reliability growth."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from repaircore import _checks
from repaircore._results import Note, Tabular
from repaircore.data.columns import Floats
from repaircore.engine.context import seed_of
from repaircore.engine.machine import Machine
from repaircore.engine.parts.part import KEEP
from repaircore.errors import DataError, ModelError
from repaircore.inference.fitting.fit import Fit
from repaircore.inference.fitting.intervals import normal_quantile
from repaircore.models.base import Model, as_belief, as_model
from repaircore.simulation.expectation import expected_failures, level_notes

_NAMES = ("instantaneous", "cumulative")
_WINDOW = 0.03  # without a closed form, the rate at t is the mean over t (1 ± this)


@dataclass(frozen=True, repr=False, eq=False)
class MeanTimeBetweenFailures(Tabular):
    """The MTBF at some ages, from `mtbf`.

    Attributes
    ----------
    times, instantaneous, cumulative
        The ages, 1 / (d E N / dt), and t / E N(t).
    bounds, level
        (low, high) at that level under each of those two names, if there are any.
    seed
        None unless paths were simulated.
    notes
        What was assumed, and what needs care.
    """

    times: Any
    instantaneous: Any
    cumulative: Any
    bounds: dict[str, tuple[Any, Any]]
    level: float
    seed: int | None
    notes: tuple[Note, ...]

    def columns(self) -> dict[str, Floats]:
        """Give the figures as a dict of arrays."""
        columns = {"time": self.times}
        for name in _NAMES:
            columns[name] = getattr(self, name)
            for end, values in zip(("low", "high"), self.bounds.get(name, ()), strict=False):
                columns[f"{name} {end}"] = values
        return {title: np.ravel(values) for title, values in columns.items()}


def _is_poisson(machine: Machine) -> bool:
    """Tell whether E N is always the baselines' integral. A frailty has mean 1."""
    parts = machine.parts.values()
    return all(part.repair == KEEP and not part.law and not part.in_series for part in parts)


def _spread(fit: Fit, logs: Callable[[Model], Floats], step: float) -> Floats:
    """Find the standard errors of `logs`, by the delta method along the covariance's own axes."""
    known = np.isfinite(fit.cov.diagonal())
    keys = [key for key, has_error in zip(fit.stderr, known, strict=True) if has_error]
    centre, errors = np.array([(fit.params[key], fit.stderr[key]) for key in keys]).T
    bounds = {p.key: p.bounds for p in fit.structure.compile().settings}
    room = np.abs(np.array([bounds[key] for key in keys]) - centre[:, None]).min(axis=1)
    sizes, axes = np.linalg.eigh(fit.cov[np.ix_(known, known)] / np.outer(errors, errors))
    slopes = []
    for axis in axes.T * np.sqrt(np.maximum(sizes, 0))[:, None] * errors:
        length = min(step, 0.5 * (room / np.abs(axis)).min())
        ends = (dict(zip(keys, centre + x * axis, strict=True)) for x in (length, -length))
        up, down = (logs(fit.model.with_params(end)) for end in ends)
        slopes.append((up - down) / (2 * length))
    return np.linalg.norm(slopes, axis=0)


def _fit_notes(fit: Fit, times: Floats) -> list[Note]:
    notes = []
    if fit.log.pm_kinds:
        notes.append(Note("mtbf_without_pm"))
    history = fit.history()
    oldest = float(history.age.max())
    if times.max() > oldest * (1 + 1e-9):
        notes.append(Note("mtbf_beyond_log", age=oldest, unit=fit.log.unit))
    return notes + list(history.notes)


def mtbf(
    fit: Any,
    times: ArrayLike,
    *,
    level: float = 0.95,
    covariates: Mapping[str, Any] | None = None,
    rng: Any = None,
) -> MeanTimeBetweenFailures:
    """Find the MTBF from new, with no PM: 1 / (d E N / dt), and the cumulative t / E N(t).

    Without a closed form, E N(t) comes from `expected_failures`, with common random numbers.

    Parameters
    ----------
    fit
        A `Fit`, which gives bounds by the delta method on the log scale; or a model, which has
        none.
    times
        One age, or several.
    level
        The confidence of the bounds.
    covariates
        A value for each of the model's covariates.
    rng
        A seed or a NumPy generator. One seed gives one result on any number of workers.

    Returns
    -------
    MeanTimeBetweenFailures

    Examples
    --------
    >>> found = rc.mtbf(rc.fit(rc.Poisson(rc.Weibull()), rc.datasets.load("growth_test")), 620)
    >>> round(found.instantaneous, 1), round(found.cumulative, 1)
    (45.9, 28.2)
    """
    model, asked = as_model(fit), _checks.ages("times", times)
    z, t, seed = normal_quantile(_checks.fraction("level", level)), asked.ravel(), seed_of(rng)
    if not (t.size and t.all()):
        raise DataError("an MTBF needs an age above 0: leave 0 out of times")
    machine, paths = model.compile().for_system(covariates), []
    if machine.explodes():
        raise ModelError(
            f"{model!r} explodes: its expected failures are infinite, so it has no MTBF. Use a "
            "model whose gaps don't shrink without limit, such as Poisson(Weibull())"
        )
    poisson = _is_poisson(machine)

    def logs(model: Model, rtol: float = 0.02) -> Floats:
        own = model.compile().for_system(covariates)
        if poisson:
            terms = [(part.hazards[0], part.log_multiplier) for part in own.parts.values()]
            rate = sum(hazard.rate(t) * math.exp(factor) for hazard, factor in terms)
            mean = sum(hazard.integral(0.0, t, factor) for hazard, factor in terms)
        elif own.explodes():
            return np.full((2, len(t)), math.nan)
        else:
            marks = np.outer([1 - _WINDOW, 1, 1 + _WINDOW], t).ravel()
            found = expected_failures(model, marks, rtol=rtol, covariates=covariates, rng=seed)
            before, mean, after = found.value.reshape(3, -1)
            rate = (after - before) / (2 * _WINDOW * t)
            paths.append(found.paths)
        return np.array([-np.log(rate), np.log(t / mean)])

    notes, bounds = [], {}
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        centre = logs(model, 1e-3)
        if isinstance(fit, Fit) and not fit.log.n_failures and fit.stderr:
            least = {key: ends[0] for key, ends in fit.confint(level).items()}
            lows, high = (
                np.exp(logs(model.with_params(least), 1e-3)),
                _checks.like(asked, t + math.inf),
            )
            bounds = {k: (_checks.like(asked, x), high) for k, x in zip(_NAMES, lows, strict=True)}
            notes = [Note("mtbf_one_sided"), *_fit_notes(fit, t)]
        elif isinstance(fit, Fit):
            notes = _fit_notes(fit, t)
            at_ends = [key for key, error in fit.stderr.items() if math.isnan(error)]
            sound = not (fit.flaw or math.inf in fit.stderr.values())
            spread = np.array(math.nan)
            if sound and len(at_ends) < len(fit.stderr):
                spread = _spread(fit, logs, 0.3 if any(paths) else 1e-4)
            if np.isfinite(spread).any():
                ends = zip(_NAMES, *np.exp([centre - z * spread, centre + z * spread]), strict=True)
                bounds = {k: (_checks.like(asked, a), _checks.like(asked, b)) for k, a, b in ends}
                if at_ends:
                    notes.append(Note("mtbf_holds_fixed", keys=at_ends))
            elif fit.stderr:
                notes.append(Note("mtbf_no_bounds"))
        now, overall = (_checks.like(asked, line) for line in np.exp(centre))
    if any(part.frailty for part in machine.parts.values()):
        notes.append(Note("mtbf_of_fleet"))
    notes += level_notes(as_belief(model))
    return MeanTimeBetweenFailures(
        _checks.like(asked, t), now, overall, bounds, level, seed if any(paths) else None, (*notes,)
    )
