"""The parametric bootstrap: refits of logs simulated from a fitted model."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from repaircore import _checks
from repaircore._results import Note, Tabular, plain
from repaircore.data.columns import Floats
from repaircore.data.log import EventLog
from repaircore.engine.belief import DRAWS, Belief
from repaircore.engine.context import Context, Poll
from repaircore.errors import DataError, ModelError
from repaircore.inference.fitting.estimation import TRUSTED, estimate
from repaircore.inference.fitting.intervals import Intervals
from repaircore.models.base import Model
from repaircore.simulation.replicas import batch_size, replicas

if TYPE_CHECKING:
    from repaircore.inference.fitting.fit import Fit

MAX_SAMPLES = 1_000_000
Measure = Callable[[Model, EventLog, str], Any] | None


class Refits(NamedTuple):
    """The refits that worked, with what was measured of each."""

    models: list[Model]
    measures: list[Any]
    notes: tuple[Note, ...]


def _batch(fit: "Fit", measure: Measure, key: int, first: int, count: int, poll: Poll) -> list[Any]:
    """Refit and measure each replica, or say why that fails."""
    results: list[Any] = []
    for log in replicas(fit.model, fit.log, key, first, count, poll, fit.before_start):
        poll()
        try:
            model, _, status, _ = estimate(fit.spec, log, fit.method, None, fit.before_start, True)
        except (DataError, ModelError):
            status = "too few failures" if log.n_failures < 10 else "couldn't be fitted"
        results.append(
            (model, measure and measure(model, log, fit.before_start))
            if status in TRUSTED
            else status
        )
    return results


def refits(fit: "Fit", samples: int, context: Context, measure: Measure = None) -> Refits:
    samples = _checks.whole("samples", samples, 2, MAX_SAMPLES)
    if not fit.log.n_failures:
        raise DataError("a log with no failures can't be resampled: use the bound from confint()")
    size, key = min(batch_size(fit.log), -(-samples // 8)), context.key("bootstrap")
    tasks = [(fit, measure, key, i, min(size, samples - i)) for i in range(0, samples, size)]
    results = [result for batch in context.map(_batch, tasks) for result in batch]
    failures = Counter(result.replace("_", " ") for result in results if isinstance(result, str))
    reasons = ", ".join(f"{reason}: {count}" for reason, count in failures.most_common())
    failed = failures.total()
    if samples - failed < 2:
        raise ModelError(f"the bootstrap's refits failed ({reasons}): use a simpler model")
    notes = []
    if failed > 0:
        notes.append(Note("refits_failed", failed=failed, samples=samples, reasons=reasons))
    if fit.model.compile().explodes():
        notes.append(Note("replicas_capped"))
    models, measures = zip(*(pair for pair in results if not isinstance(pair, str)), strict=True)
    return Refits(list(models), list(measures), tuple(notes))


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Tabular):
    """Refits of simulated logs, from `bootstrap`.

    Attributes
    ----------
    params, models
        An array of estimates for each free parameter, and the refitted models.
    samples, fit
        How many logs were simulated, and from which `Fit`.
    seed
        As `rng`, it gives this result again.
    notes
        What was assumed, and what needs care.
    """

    params: dict[str, Floats]
    models: tuple[Model, ...]
    samples: int
    seed: int
    notes: tuple[Note, ...]
    fit: "Fit | None" = None  # what was resampled

    @property
    def failed(self) -> int:
        """How many refits failed, and are left out."""
        return self.samples - len(self.models)

    @property
    def stderr(self) -> dict[str, float]:
        """The standard deviation of each parameter's estimates."""
        with np.errstate(over="ignore"):
            return {key: float(values.std(ddof=1)) for key, values in self.params.items()}

    def confint(self, level: float = 0.95) -> Intervals:
        """Percentile intervals.

        Parameters
        ----------
        level
            The confidence of the bounds.

        Returns
        -------
        Intervals

        Examples
        --------
        >>> found = rc.fit(rc.Poisson(rc.Weibull()), rc.datasets.load("halfbeak"))
        >>> list(rc.bootstrap(found, 50, rng=0).confint(0.9))
        ['scale', 'shape']
        """
        tails = (1 + np.array([-1, 1]) * _checks.fraction("level", level)) / 2
        ends = {key: np.quantile(x, tails, method="weibull") for key, x in self.params.items()}
        source = Note("bootstrap_source", samples=self.samples, seed=self.seed)
        return Intervals(ends, level, "bootstrap", source, *self.notes)

    def belief(self) -> Belief:
        """Give the refits, as the verbs that forecast and plan take them."""
        if self.fit is None:
            raise ModelError("this Bootstrap has no fit: make it with rc.bootstrap")
        fit = self.fit
        read = {"resolution": fit.resolution, "before_start": fit.before_start}
        found = Belief.of(self.models[:DRAWS], fit.log, notes=self.notes, **read)
        return replace(found, model=fit.model) if len(found.ensembles) == 1 else found

    def to_dict(self) -> dict[str, Any]:
        names = ("params", "stderr", "samples", "failed", "seed", "notes")
        return plain({name: getattr(self, name) for name in names})
