"""`backtest`: forecasts from earlier times, beside what happened and beside a constant rate."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from repaircore import _checks
from repaircore._results import Note, Tabular
from repaircore.data.events import FAILURE
from repaircore.data.log import EventLog, as_log, varies
from repaircore.engine.belief import Belief
from repaircore.engine.context import Context
from repaircore.engine.history.rows import BEFORE_START
from repaircore.errors import DataError, ModelError
from repaircore.inference.backtesting.cuts import Clock, Cut, cut_at, cut_times
from repaircore.inference.backtesting.hindcasts import hindcast
from repaircore.inference.backtesting.scores import alike_score, constant_forecast, sample_scores
from repaircore.inference.bayes.posterior import Posterior
from repaircore.inference.candidates import believed_models
from repaircore.inference.comparison import Comparison, average, believed_in
from repaircore.inference.fitting.fit import Fit
from repaircore.models.base import Model, as_model

_POINTS = 40  # of each curve


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Tabular):
    """How earlier forecasts would have fared, from `backtest`.

    Attributes
    ----------
    table
        A dict for each cut: the cut ("at"), the failures "fitted" to, the "exposure" left and the
        failures "observed" in it. Then the forecast's "low", "median", "high" and "score", whether
        the range "held", and the same for a constant rate, as "constant_low" and so on.
        "system_score" sums the scores of each system's own count, and "alike_score" is that sum if
        the fleet's forecast is shared out by time watched. "model" is the one most believed.
    curves
        The same counts as they build up.
    observed
        The "time" and "count" of the whole log's failures.
    score, constant_score
        The means over the cuts, in failures: lower is better.
    level
        Of the ranges.
    clock
        What "at" is: an "age", a "date", or the time since a "watch" began.
    unit
        Of time, where it is known.
    seed
        As `rng`, it gives this result again.
    notes
        What was assumed, and what needs care.
    """

    table: tuple[dict[str, Any], ...]
    curves: tuple[dict[str, Any], ...]
    observed: dict[str, Any]
    score: float  # the mean over the cuts, in failures: lower is better
    constant_score: float
    level: float
    clock: str
    unit: str | None
    seed: int
    notes: tuple[Note, ...]


def _trial(
    belief: Belief, cut: Cut, clock: Clock, time: float, level: float, context: Context
) -> tuple[dict[str, Any], dict[str, Any], list[Note]]:
    """Forecast from one cut, and give a row of the table, its curves and its notes."""
    levels, windows = np.array([1 - level, 1, 1 + level]) / 2, cut.windows
    grid = np.linspace(time, (windows.closes + clock.offsets[windows.owner]).max(), _POINTS)
    observed = int(cut.observed.sum())
    counts, capped, cap, system_score, notes = hindcast(belief, cut, clock.offsets, grid, context)
    endless = np.where(np.arange(_POINTS)[:, None] >= capped, math.inf, counts)
    exposures, times = windows.exposure(grid, clock.offsets), clock.labels(grid)
    row = {"at": times[0], "fitted": cut.past.n_failures, "exposure": float(exposures[-1])}
    row["observed"] = observed
    curves: dict[str, Any] = {"time": times}
    own = np.quantile(endless, levels, axis=1, method="inverted_cdf")
    for prefix, (quantiles, score) in (
        ("", (own, float(sample_scores(counts[-1], observed)))),
        ("constant_", constant_forecast(cut.past, exposures, levels, observed)),
    ):
        for name, line in zip(("low", "median", "high"), quantiles, strict=True):
            row[prefix + name], curves[prefix + name] = float(line[-1]), line
        row[prefix + "score"] = score
        row[prefix + "held"] = bool(quantiles[0, -1] <= observed <= quantiles[2, -1])
    rng = np.random.default_rng(context.key("backtest"))
    row["system_score"] = system_score
    row["alike_score"] = alike_score(counts[-1], cut.exposures, cut.observed, rng)
    share = float(np.mean(capped < _POINTS))
    if share >= 0.01:
        notes.append(Note("backtest_capped", at=clock.name(time), share=share, cap=cap))
    if cut.strangers.any():
        notes.append(
            Note("backtest_strangers", at=clock.name(time), systems=int(cut.strangers.sum()))
        )
    return row | {"model": repr(belief.model)}, curves, notes


def _given(model: Any) -> list[tuple[Any, float]]:
    """List the models, fits and posteriors in the argument `model`, each with its prior odds."""
    given: list[tuple[Any, float]]
    if isinstance(model, Comparison):  # by name, since its own order comes from the whole log
        given = believed_in(model)
    elif isinstance(model, Mapping):
        given = [(x, _checks.positive("a model's prior odds", odds)) for x, odds in model.items()]
    elif isinstance(model, Iterable) and not isinstance(model, str):
        given = [(x, 1.0) for x in model]
    else:
        given = [(model, 1.0)]
    if not given:
        raise ModelError("model is empty: give at least one, or None for the usual set")
    return [(x if isinstance(x, Fit | Posterior) else as_model(x), odds) for x, odds in given]


def _refit(
    given: list[tuple[Any, float]], past: EventLog, context: Context, **options: Any
) -> Belief:
    """Fit the `given` forms, or else the believed ones. A fitted one keeps its covariates."""
    specs: dict[Model, float] = {}
    for model, odds in given:
        spec = model.spec if isinstance(model, Fit | Posterior) else model
        specs[spec] = specs.get(spec, 0) + odds
    covariates = None
    if not any("coef." in key for spec in specs for key in spec.params):
        varying = [name for name in past.covariates if varies(past, name)]
        covariates = [] if any(isinstance(x, Fit | Posterior) for x, _ in given) else varying
    models = specs or believed_models(past)
    return average(models, past, context, covariates=covariates, **options)


def backtest(
    model: Any,
    log: EventLog,
    *,
    at: Any = None,
    level: float = 0.9,
    prior: Any = None,
    prior_weight: float = 1.0,
    resolution: float | None = None,
    before_start: str | None = None,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
) -> Backtest:
    """Fit the log as it stood at earlier times, and forecast the failures in the rest of it.

    A forecast follows the PMs, replacements and watching that really took place, and its range
    includes the doubt about the parameters.

    Parameters
    ----------
    model
        A model to fit, a list of them to average, a dict that gives each its prior odds, or None
        for the average that `advise` uses. Of a `Fit`, a posterior or a comparison only the forms
        and the prior odds are used: they are fitted again at each cut.
    log
        The `EventLog`.
    at
        Ages, or dates for a dated log. By default up to three, from half the time watched on.
    level
        Of the ranges.
    prior, prior_weight
        As in `posterior`. A fitted `model` doesn't keep its own, so give it again.
    resolution, before_start
        As in `fit`; by default, those of a fitted `model`.
    rng
        A seed or a NumPy generator. One seed gives one result on any number of workers.
    workers, executor
        How many threads to use, by default one for each core; or an executor of your own.

    Returns
    -------
    Backtest
        Each forecast and that of a constant rate, with their ranked probability scores:
        Σ (P(N ≤ k) − [observed ≤ k])² over all counts k.

    Examples
    --------
    >>> found = rc.backtest(rc.Poisson(rc.Weibull()), rc.datasets.load("halfbeak"), at=20000, rng=0)
    >>> found.table[0]["observed"], found.score < found.constant_score
    (47, True)
    """
    log, level = as_log(log), _checks.fraction("level", level)
    given = [] if model is None else _given(model)
    source = next((x for x, _ in given if isinstance(x, Fit | Posterior)), None)
    resolution = getattr(source, "resolution", None) if resolution is None else resolution
    before_start = before_start or getattr(source, "before_start", "unknown")
    _checks.one_of("before_start", before_start, BEFORE_START)
    if isinstance(prior, Fit | Posterior) and prior.log == log:
        raise ModelError("this prior has seen the failures to be forecast: give another fleet's")
    options = {"resolution": resolution, "before_start": before_start}
    options |= {"prior": prior, "prior_weight": prior_weight}
    clock, times = cut_times(log, at)
    stops = before_start == "untouched" and bool(len(log.rows.resumes))
    cuts = [cut_at(log, clock, time, stops) for time in times]
    rows, curves = [], []
    notes = [Note("backtest_stops_at_gap")] if stops else []
    with Context(rng, workers, executor, "backtest") as context:
        for cut, time in zip(cuts, times, strict=True):
            try:
                belief = _refit(given, cut.past, context, **options)
            except (DataError, ModelError) as error:
                raise type(error)(f"in the log up to {clock.name(time)}: {error}") from None
            row, lines, remarks = _trial(belief, cut, clock, time, level, context)
            rows.append(row)
            curves.append(lines)
            notes += [*belief.notes, *remarks]
    last = log.rows.offsets[1:] - 1
    closing = (log.rows.code[last] == FAILURE) & ~log.rows.grouped[last] & cuts[-1].later[last]
    if closing.sum() > max(1, rows[-1]["observed"] / 10):
        notes.append(Note("backtest_ends_at_failure", systems=int(closing.sum())))
    failed = (log.time + clock.offsets[log.rows.owner])[log.rows.code == FAILURE]
    moments, counts = np.unique(failed, return_counts=True)
    return Backtest(
        tuple(rows),
        tuple(curves),
        {"time": clock.labels(moments), "count": counts.cumsum()},
        float(np.mean([row["score"] for row in rows])),
        float(np.mean([row["constant_score"] for row in rows])),
        level,
        clock.kind,
        log.unit,
        context.seed,
        tuple(dict.fromkeys(notes)),
    )
