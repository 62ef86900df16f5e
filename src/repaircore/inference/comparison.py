"""`compare`: several models on one log, ranked by AIC and weighed by their evidence."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from repaircore import _checks
from repaircore._results import Note, Tabular, plain
from repaircore.data.events import START
from repaircore.data.log import EventLog, as_log
from repaircore.engine.belief import DRAWS, Belief
from repaircore.engine.context import Context, Poll
from repaircore.engine.history.likelihood import has_past
from repaircore.errors import DataError, ModelError
from repaircore.inference.bayes.posterior import (
    CAUTIONS,
    Posterior,
    Question,
    answer,
    belief_from,
    check_prior,
    is_slow,
    prior_for,
)
from repaircore.inference.candidates import believed_models, default_models
from repaircore.inference.fitting.estimation import MAXIMUM_LIKELIHOOD, TRUSTED
from repaircore.inference.fitting.fit import Fit, fit_quietly, spec_for
from repaircore.models.base import Model, as_model
from repaircore.models.covariates import without_covariates

_HOPELESS = 40  # a sound fit this far behind a believed one in AIC gets no posterior
_FEW_FAILURES = 150  # with fewer, the sampler takes no start from a fit
_SLOW_ESS = 100  # enough for a posterior whose likelihood is slow


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Tabular):
    """Models ranked on one log, from `compare`.

    In place of a model, it stands for their average, by their probabilities.

    Attributes
    ----------
    fits
        Those that could be fitted, the best first.
    table
        A dict for each model. "weight" is its Akaike weight, and "probability" its share of the
        average, by its "prior_odds" and its "log_evidence". A model with odds of 0 is only ranked.
        One that isn't "ranked" is only averaged: it comes after those that are, with a weight of 0.
        So does a fit that is degenerate or didn't converge. One that failed has the status "failed"
        and a "reason".
    posteriors
        Each model's, by its name in the table, unless it is far behind in AIC or only ranked. The
        best by AIC has one either way.
    notes
        What was assumed, and what needs care.
    """

    fits: tuple[Fit, ...]
    table: tuple[dict[str, Any], ...]
    notes: tuple[Note, ...] = ()
    posteriors: dict[str, Posterior] = field(default_factory=dict)

    @property
    def weights(self) -> dict[str, float]:
        """The probability of each model that has a posterior, the most probable first."""
        weights = dict.fromkeys(self.posteriors, 0.0)
        for row in self.table:
            if row["model"] in weights:
                weights[row["model"]] += row["probability"]
        return dict(sorted(weights.items(), key=lambda pair: -pair[1]))

    def belief(self) -> Belief:
        """Draw from the posteriors, for the verbs that forecast and plan."""
        if not self.posteriors:
            row = self.table[0]
            raise ModelError(f"no model suits this log. {row['model']}: {row['reason']}")
        return belief_from([(self.posteriors[name], x) for name, x in self.weights.items()])

    @property
    def best(self) -> Fit:
        """The first of `fits`."""
        if not self.fits or self.fits[0].flaw:
            row = self.table[0]
            raise ModelError(f"no model has a sound fit. {row['model']}: {row['reason']}")
        return self.fits[0]

    def to_dict(self) -> dict[str, Any]:
        sound = self.table[0]["status"] in TRUSTED
        return plain(
            {
                "best": self.table[0]["model"] if sound else None,
                "table": self.table,
                "notes": self.notes,
            }
        )


class _Entry(NamedTuple):
    """A model as it was given, with its prior odds and the random stream of its posterior."""

    source: Any
    odds: float
    stream: int
    is_ranked: bool = True

    @property
    def model(self) -> Model:
        return as_model(self.source.spec if isinstance(self.source, Posterior) else self.source)


def _common_footing(models: list[Model], log: EventLog, before_start: str) -> str:
    """Choose `before_start` so that all score the same events: if one conditions, all do."""
    try:
        machines = [model.for_log(log).variants()[0].compile() for model in models]
    except DataError:
        return before_start
    if len({not machine.modes for machine in machines}) > 1:
        raise ModelError(
            "a model by mode scores which mode failed, and a pooled one doesn't, so they can't be "
            "ranked together: compare each kind apart"
        )
    late = (log.time[log.rows.code == START] > 0).any() and not log.rows.grouped.any()
    with_past = any(has_past(x, log) for machine in machines for x in machine.parts.values())
    return "conditioned" if before_start == "unknown" and late and with_past else before_start


def _attempt(work: Any, *args: Any) -> Any:
    """Give the result, or else the error that says why this model doesn't suit the log."""
    try:
        return work(*args)
    except (DataError, ModelError) as error:
        return error


def _fit(question: Question, poll: Poll) -> Fit | Exception:
    poll()
    spec, log, resolution, before_start, _ = question
    return _attempt(fit_quietly, spec, log, MAXIMUM_LIKELIHOOD, resolution, before_start)


def _posterior(
    question: Question, weight: float, fit: Fit | None, seed: int, stream: int, poll: Poll
) -> Posterior | Exception:
    def work() -> Posterior:
        context = Context(seed, 1, poll=poll)
        prior = prior_for(question.spec, question.prior, weight, context)
        wanted = _SLOW_ESS if is_slow(question) else DRAWS
        own = question._replace(prior=prior)
        return answer(own, DRAWS, context, stream=stream, wanted=wanted, fit=fit)

    found = _attempt(work)
    if isinstance(found, Exception) and fit and fit.flaw:  # its estimate may be a useless start
        return _posterior(question, weight, None, seed, stream, poll)
    return found


def _row(entry: _Entry, found: Fit | Exception, leader: float) -> dict[str, Any]:
    """Make a model's row. Its weight is its Akaike odds against the AIC of the `leader`."""
    figures = ("loglik", "aic", "aicc", "bic")
    if not isinstance(found, Fit):
        row = {"model": repr(entry.model), "n_params": None} | dict.fromkeys(figures, math.nan)
        return row | {"weight": 0.0, "status": "failed", "reason": f"{found}."}
    odds = 0.0 if found.flaw or not entry.is_ranked else math.exp((leader - found.aic) / 2)
    return (
        {"model": repr(without_covariates(found.structure))}
        | {name: getattr(found, name) for name in ("n_params", *figures)}
        | {"weight": odds, "status": found.status, "reason": found.flaw}
    )


def _rank(entry: _Entry, found: Fit | Exception) -> tuple[int, bool, float]:
    if not isinstance(found, Fit):
        return 2, False, 0
    return bool(found.flaw), not entry.is_ranked, round(found.aic, 6)


def _entries(models: Any, rivals: Sequence[Model]) -> list[_Entry]:
    """List the rivals, then the other models. A model's stream doesn't depend on the rivals."""
    given = list(models) if isinstance(models, Iterable) else [models]
    if not given:
        raise ModelError("models is empty: give at least one, or None for the usual set")
    odds = models.values() if isinstance(models, Mapping) else [1.0] * len(given)
    entries = [
        _Entry(model, _checks.positive("a model's prior odds", own), stream)
        for stream, (model, own) in enumerate(zip(given, odds, strict=True))
    ]
    ranked = [
        entries[given.index(model)] if model in given else _Entry(model, 0.0, stream)
        for stream, model in enumerate(rivals, len(given))
    ]
    others = (entry for entry in entries if entry.source not in rivals)
    return ranked + [entry._replace(is_ranked=not rivals) for entry in others]


def _hopeful(waiting: list[int], fits: dict[int, Fit]) -> list[int]:
    """Leave out the sound fits that are far behind the best. A flawed one's AIC says nothing."""
    aics = {i: fits[i].aic for i in waiting if i in fits and not fits[i].flaw}
    limit = min(aics.values(), default=math.inf) + _HOPELESS
    return [i for i in waiting if i not in aics or aics[i] <= limit]


def _draw(
    entries: list[_Entry],
    asked: dict[int, Question],
    fits: dict[int, Fit],
    prior_weight: float,
    context: Context,
) -> dict[int, Posterior | Exception]:
    """Draw the posteriors that can count in the average, and that of the best fit."""
    sound = [i for i in fits if not fits[i].flaw]
    best = sorted(sound, key=lambda i: _rank(entries[i], fits[i]))[:1]
    has_prior = any(question.prior for question in asked.values())
    waiting = [i for i in asked if entries[i].odds]
    drawn: dict[int, Posterior | Exception] = {}
    while waiting:
        # A prior can tell against the leader, so then no model is hopeless.
        hopeful = waiting if has_prior else _hopeful(waiting, fits)
        chosen = sorted({*hopeful, *best} - drawn.keys())
        tasks = [
            (asked[i], prior_weight, fits.get(i), context.seed, entries[i].stream) for i in chosen
        ]
        drawn.update(zip(chosen, context.map(_posterior, tasks), strict=True))
        if any(i in sound and isinstance(drawn[i], Posterior) for i in hopeful):
            break
        waiting = [i for i in waiting if i not in drawn]  # those that they trailed have dropped out
    return drawn


def _probabilities(entries: list[_Entry], posteriors: dict[int, Posterior]) -> dict[int, float]:
    """Work out the probability of each believed model that has a posterior."""
    evidences = {i: found.log_evidence for i, found in posteriors.items() if entries[i].odds}
    top = max(evidences.values(), default=0.0)
    chances = {i: math.exp(evidence - top) * entries[i].odds for i, evidence in evidences.items()}
    total = sum(chances.values())
    return {i: chance / total for i, chance in chances.items()}


def _assumptions(
    fits: list[Fit], posteriors: dict[int, Posterior], chances: dict[int, float]
) -> list[Note]:
    """Gather one note of each kind from the fits and the likely posteriors."""
    likely = [posteriors[i] for i, chance in chances.items() if chance * DRAWS > 1]
    notes = {note.code: note for found in likely for note in found.notes if note.code in CAUTIONS}
    notes |= {note.code: note for found in fits for note in found.history().notes}
    if chances:
        first = posteriors[max(chances, key=chances.__getitem__)]
        notes |= {n.code: n for n in first.notes if n.code == "mostly_prior" or not fits}
    if "ties_spread" in notes:
        notes.pop("ties_kept", None)
    return list(notes.values())


def _tabulate(
    entries: list[_Entry],
    results: list[Fit | Exception],
    drawn: dict[int, Posterior | Exception],
) -> Comparison:
    """Rank the models, and give each its weight and its probability."""
    fits = {i: found for i, found in enumerate(results) if isinstance(found, Fit)}
    aics = (found.aic for i, found in fits.items() if entries[i].is_ranked and not found.flaw)
    leader = min(aics, default=math.inf)
    rows = [_row(entry, found, leader) for entry, found in zip(entries, results, strict=True)]
    posteriors = {i: found for i, found in drawn.items() if isinstance(found, Posterior)}
    chances = _probabilities(entries, posteriors)
    if not chances:
        posteriors = {}
    close = sum(row["weight"] > 1 / math.e for row in rows) - 1
    total = sum(row["weight"] for row in rows) or 1
    for i, row in enumerate(rows):
        row["weight"] /= total
        row["log_evidence"] = posteriors[i].log_evidence if i in posteriors else math.nan
        row["probability"] = chances.get(i, 0.0)
        row["prior_odds"] = entries[i].odds
        row["ranked"] = entries[i].is_ranked

    order = sorted(
        range(len(rows)),
        key=lambda i: (_rank(entries[i], results[i]), 0 if i in fits else -rows[i]["probability"]),
    )
    ranked = [fits[i] for i in order if i in fits]
    notes = [Note("close_models", others=close)] if close > 0 else []
    notes += [
        Note("no_posterior", model=rows[i]["model"], reason=str(found))
        for i, found in drawn.items()
        if i in fits and entries[i].odds and isinstance(found, Exception)
    ]
    return Comparison(
        tuple(ranked),
        tuple(rows[i] for i in order),
        (*notes, *_assumptions(ranked, posteriors, chances)),
        {rows[i]["model"]: posteriors[i] for i in order if i in posteriors},
    )


def _questions(
    entries: list[_Entry],
    log: EventLog,
    *,
    prior: Any = None,
    prior_weight: float = 1.0,
    resolution: float | None = None,
    covariates: Sequence[str] | None = None,
    before_start: str = "unknown",
) -> list[Question | Exception]:
    """Put the same question to each model, or give the error that says why it can't be put."""
    before_start = _common_footing([entry.model for entry in entries], as_log(log), before_start)
    specs = [
        _attempt(spec_for, x.source if isinstance(x.source, Fit) else x.model, log, covariates)
        for x in entries
    ]
    check_prior(prior, prior_weight, [spec for spec in specs if isinstance(spec, Model)], log)
    return [
        Question(spec, log, resolution, before_start, prior) if isinstance(spec, Model) else spec
        for spec in specs
    ]


def weigh(
    models: Any,
    log: EventLog,
    context: Context,
    *,
    rivals: Sequence[Model] = (),
    needs_first: bool = False,
    prior_weight: float = 1.0,
    **options: Any,
) -> Comparison:
    """Do the work of `compare`. `models` may be a dict that gives each its prior odds.

    A model that can't be fitted for lack of failures still has a probability. If there are
    `rivals`, they are ranked and the `models` are averaged, and a model may be among both. If it
    `needs_first`, what stops the fit of the first rival is raised.
    """
    entries = _entries(models, rivals)
    questions = _questions(entries, log, prior_weight=prior_weight, **options)
    asked = {i: x for i, x in enumerate(questions) if isinstance(x, Question)}
    fitted = dict(zip(asked, context.map(_fit, [(x,) for x in asked.values()]), strict=True))
    results = [x if isinstance(x, Exception) else fitted[i] for i, x in enumerate(questions)]
    if needs_first and isinstance(results[0], Exception):
        raise results[0]
    fits = {i: found for i, found in fitted.items() if isinstance(found, Fit)}
    return _tabulate(entries, results, _draw(entries, asked, fits, prior_weight, context))


def average(
    models: Any, log: EventLog, context: Context, *, prior_weight: float = 1.0, **options: Any
) -> Belief:
    """Give the belief of `weigh`, without the fits where they would only fill its table."""
    if log.n_failures < _FEW_FAILURES:
        entries = _entries(models, ())
        questions = _questions(entries, log, prior_weight=prior_weight, **options)
        asked = {i: x for i, x in enumerate(questions) if isinstance(x, Question)}
        drawn = _draw(entries, asked, {}, prior_weight, context)
        posteriors = {i: found for i, found in drawn.items() if isinstance(found, Posterior)}
        chances = _probabilities(entries, posteriors)
        if chances:
            return belief_from([(posteriors[i], chance) for i, chance in chances.items()])
    return weigh(models, log, context, prior_weight=prior_weight, **options).belief()


def believed_in(ranked: Comparison) -> list[tuple[Fit | Posterior, float]]:
    """List a comparison's believed models with their prior odds, in the order of their names."""
    fits = iter(ranked.fits)
    found: list[tuple[Fit | Posterior, float]] = []
    for row in ranked.table:
        result = ranked.posteriors.get(row["model"]) if row["status"] == "failed" else next(fits)
        odds = row.get("prior_odds", 1.0)  # an earlier release's file has none
        if result is not None and odds:
            found.append((result, odds))
    return sorted(found, key=lambda pair: repr(pair[0].spec))


def compare(
    log: EventLog,
    models: Iterable[Any] | None = None,
    *,
    resolution: float | None = None,
    covariates: Sequence[str] | None = None,
    before_start: str = "unknown",
    prior: Any = None,
    prior_weight: float = 1.0,
    rng: Any = 0,
    workers: int | None = None,
    executor: Any = None,
) -> Comparison:
    """Fit each of `models`, or else a set that suits the log, and find each one's probability.

    Parameters
    ----------
    log
        The `EventLog`.
    models
        A list of them, with their free parameters, or a dict that gives each its prior odds. By
        default the average is that of `advise`, and some more models are only ranked.
    resolution, covariates, before_start
        As in `fit`.
    prior, prior_weight
        As in `posterior`. A distribution applies to every model that has its key.
    rng
        For the posteriors. It is fixed by default, so that one log gives one table.
    workers, executor
        How many threads to use, by default one for each core; or an executor of your own.

    Returns
    -------
    Comparison
        In `forecast` or `optimize_policy`, it stands for the average over the models.

    Examples
    --------
    >>> rc.compare(rc.datasets.load("halfbeak")).best.spec
    VirtualSeries(Weibull(), remainder=Weibull())
    """
    with Context(rng, workers, executor, "compare") as context:
        return weigh(
            believed_models(as_log(log)) if models is None else models,
            log,
            context,
            rivals=default_models(log) if models is None else (),
            prior=prior,
            prior_weight=prior_weight,
            resolution=resolution,
            covariates=covariates,
            before_start=before_start,
            needs_first=models is None,  # what stops the simplest stops all
        )
