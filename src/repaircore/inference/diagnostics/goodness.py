"""`goodness_of_fit`: do the failures look as the fitted model says they should?"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from repaircore._results import Note, Result
from repaircore.data.columns import Floats
from repaircore.data.log import EventLog
from repaircore.engine.context import Context
from repaircore.errors import ModelError
from repaircore.inference.diagnostics.fitted_level import followed
from repaircore.inference.fitting.fit import Fit, as_fit
from repaircore.inference.fitting.resampling import refits
from repaircore.models.base import Model

_MANY_TIES = 0.05  # of the failures: more show as a spike of residuals near 0


def residuals(
    model: Model, log: EventLog, resolution: float | None = None, before_start: str = "unknown"
) -> Floats:
    """Integrate the intensity from each failure to the next: unit exponentials, if it's right.

    The systems are laid end to end, so that what one has left over after its last failure runs on
    into the next, and no time watched is thrown away. A level that moves is at its estimate.
    """
    if log.rows.grouped.any() or not log.n_failures:
        raise ModelError("residuals need the time of each failure, and this log doesn't have them")
    machine = model.compile()
    found = []
    for part in followed(machine, machine.history(log, resolution, before_start)):
        history = part.history
        areas = part.compensator() * history.scored
        rows = np.flatnonzero(history.failed)
        found.append(np.add.reduceat(areas[: rows[-1] + 1], np.append(0, rows[:-1] + 1)))
    return np.concatenate(found)


def _distances(values: Floats) -> tuple[float, float]:
    """Measure the Cramér-von Mises and Kolmogorov-Smirnov distances from the unit exponential."""
    n = len(values)
    offsets = -np.expm1(-np.sort(values)) - (np.arange(n) + 0.5) / n
    return float(offsets @ offsets + 1 / (12 * n)), float(np.abs(offsets).max() + 0.5 / n)


def distances_of(model: Model, log: EventLog, before_start: str) -> tuple[float, float]:
    return _distances(residuals(model, log, None, before_start))


@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(Result):
    """Two tests of a fit, from `goodness_of_fit`.

    Attributes
    ----------
    residuals
        ∫ λ from each failure to the next. If the model is right, they are unit exponential.
    cvm, cvm_pvalue, ks, ks_pvalue
        Their Cramér-von Mises and Kolmogorov-Smirnov distances from that law, with the p-values.
    samples
        How many logs were simulated.
    seed
        As `rng`, it gives this result again.
    notes
        What was assumed, and what needs care.
    """

    residuals: Floats
    cvm: float
    cvm_pvalue: float
    ks: float
    ks_pvalue: float
    samples: int
    seed: int
    notes: tuple[Note, ...]


def goodness_of_fit(
    fit: Fit,
    *,
    samples: int = 499,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
) -> GoodnessOfFit:
    """Test whether ∫ λ between failures is unit exponential, as it is if the model is right.

    The p-values come from refits of simulated logs, so they allow for the parameters' having been
    estimated.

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
    GoodnessOfFit

    Examples
    --------
    >>> found = rc.fit(rc.Poisson(rc.Exponential()), rc.datasets.load("halfbeak"))
    >>> rc.goodness_of_fit(found, samples=99, rng=0).cvm_pvalue
    0.01
    """
    values = residuals(as_fit(fit).model, fit.log, fit.resolution, fit.before_start)
    with Context(rng, workers, executor, "bootstrap") as context:
        again = refits(fit, samples, context, distances_of)
    (cvm, ks), simulated = _distances(values), np.array(again.measures)
    p = ((1 + np.sum(simulated >= (cvm, ks), axis=0)) / (1 + len(simulated))).tolist()
    tied = np.count_nonzero(fit.log.rows.repeats) > _MANY_TIES * len(values)
    cautions = [Note("ties_fail_checks")] if tied else []
    notes = (*again.notes, *cautions, *fit.history().notes)
    return GoodnessOfFit(values, cvm, p[0], ks, p[1], int(samples), context.seed, notes)
