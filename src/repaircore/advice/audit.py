"""`Audit`: how well the models behind some advice stand up to its log."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from repaircore.data.log import EventLog
from repaircore.errors import RepaircoreError
from repaircore.inference.backtesting.backtest import Backtest, backtest
from repaircore.inference.comparison import Comparison
from repaircore.inference.diagnostics.goodness import GoodnessOfFit, goodness_of_fit
from repaircore.inference.diagnostics.hypotheses import HypothesisTest
from repaircore.inference.diagnostics.trends import trend_test
from repaircore.inference.fitting.fit import Fit, fit, reported_intervals
from repaircore.inference.fitting.intervals import Intervals

T = TypeVar("T")
_MOST_ROWS = 5000  # a larger fleet is backtested and checked on a sample of its systems


@dataclass(frozen=True)
class Audit:
    """Text in place of a result says why there is none. `fit` is the best by AIC.

    `systems` counts those in the `backtest` and the `checks`.
    """

    backtest: Backtest | str
    fit: Fit | None
    intervals: Intervals | str
    checks: GoodnessOfFit | str
    trends: tuple[HypothesisTest | str, ...]
    systems: int


def _or_reason(what: str, work: Callable[[], T]) -> T | str:
    try:
        return work()
    except RepaircoreError as error:
        return f"No {what}: {error}."


def _sample(log: EventLog, seed: int) -> EventLog:
    size = max(log.n_systems * _MOST_ROWS // len(log), 10)
    if size >= log.n_systems:
        return log
    chosen = np.random.default_rng(seed).choice(log.n_systems, size, replace=False)
    return log.select(*(log.systems[i] for i in chosen))


def audit(log: EventLog, comparison: Comparison, seed: int, workers: int | None) -> Audit:
    sample, best = _sample(log, seed), next(iter(comparison.fits), None)

    def checks() -> GoodnessOfFit:
        own = comparison.best
        if sample is not log:
            own = fit(own, sample, resolution=own.resolution, before_start=own.before_start)
        samples = 99 if len(sample) < 1000 else 39
        return goodness_of_fit(own, samples=samples, rng=seed, workers=workers)

    tests = (partial(trend_test, log, method) for method in ("laplace", "lewis-robinson"))
    return Audit(
        _or_reason("backtest", lambda: backtest(comparison, sample, rng=seed, workers=workers)),
        best,
        _or_reason("intervals", lambda: reported_intervals(best or comparison.best)),
        _or_reason("check of the fit", checks),
        tuple(_or_reason("test for trend", test) for test in tests),
        sample.n_systems,
    )
