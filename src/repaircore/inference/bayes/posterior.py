"""`posterior`: what a log and a prior together say about a model's parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from repaircore import _checks
from repaircore._remedies import Remedy
from repaircore._results import Note, Tabular, plain
from repaircore.data.columns import Floats
from repaircore.data.log import EventLog, as_log
from repaircore.engine.belief import DRAWS, Belief, Ensemble
from repaircore.engine.context import Context, Poll
from repaircore.engine.parts.part import Part
from repaircore.errors import DataError, ModelError
from repaircore.inference.bayes import importance
from repaircore.inference.bayes.coordinates import Coordinates, Prior, Values, thetas_of
from repaircore.inference.bayes.importance import LogLikelihood, Sample, Student, systematic
from repaircore.inference.bayes.modes import can_sample_apart, sample_apart
from repaircore.inference.bayes.priors import Legacy, check_laws
from repaircore.inference.fitting.fit import Fit, spec_for
from repaircore.inference.fitting.intervals import Intervals
from repaircore.inference.fitting.mode_search import surface_of
from repaircore.models.base import Model

MAX_SAMPLES = 200_000
_MANY_FAILURES = 150  # from here on, the sampler starts from the likelihood's peaks
_FEW_FAILURES = 3  # for each parameter: with fewer, the prior has much of the say
_LONG_LOG = 5000  # rows, from which points are evaluated on all workers
_CHUNK = 128  # points in a worker's task: enough to outweigh setting up the coordinates
_NEGLIGIBLE = 0.01  # of one draw: a posterior with a smaller share gets none
_HIDDEN_EFFORT = 100  # the cost of a row through the filter of hidden repairs, in plain rows
_FAR_PEAK = 20  # in log L below the best: such a peak holds no mass, however wide
_SLIGHT_MASS = 12  # in log mass below the best: such a guess is not worth draws
_MOST_JOINT = 30  # parameters of modes that are still worth sampling together, if apart fails
_LARGEST_EXPONENT = 450  # of a covariate's factor. Draws are lost from about 640 on
CAUTIONS = ("posterior_unsettled", "prior_alone", "far_covariate")  # that follow the draws


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Tabular):
    """Draws of a model's parameters given a log, from `posterior`.

    Attributes
    ----------
    spec, log, resolution, before_start
        As given to `posterior`.
    params
        An array of equally weighted draws for each free parameter. A choice of `m` among several is
        drawn too.
    log_evidence
        The log of the likelihood averaged over the prior.
    ess
        The number of independent draws that would be as exact.
    seed
        As `rng`, it gives this result again.
    notes
        What was assumed, and what needs care.

    Examples
    --------
    >>> found = rc.posterior(rc.Poisson(rc.Weibull()), rc.datasets.load("halfbeak"), rng=0)
    >>> found.params["shape"].shape
    (2000,)
    """

    spec: Model
    log: EventLog
    params: dict[str, Floats]
    log_evidence: float
    ess: float
    seed: int
    resolution: float | None
    before_start: str
    notes: tuple[Note, ...]

    @property
    def samples(self) -> int:
        """How many draws there are."""
        return max(map(len, self.params.values()), default=1)

    @cached_property
    def structures(self) -> list[tuple[Model, np.ndarray]]:
        """Each structure that was drawn, with its draws' indices."""
        variants = self.spec.variants()
        if len(variants) == 1:
            return [(self.spec, np.arange(self.samples))]
        pairs = [(x, np.flatnonzero(self.params["m"] == x.compile().part.copies)) for x in variants]
        return [(variant, lines) for variant, lines in pairs if len(lines)]

    def model_at(self, variant: Model, line: int) -> Model:
        return variant.with_params({key: float(x[line]) for key, x in self.params.items()})

    @cached_property
    def models(self) -> tuple[Model, ...]:
        """A model for each draw."""
        found = {i: self.model_at(variant, i) for variant, lines in self.structures for i in lines}
        return tuple(found[i] for i in range(self.samples))

    def confint(self, level: float = 0.95) -> Intervals:
        """Give credible intervals, with equal tails.

        Parameters
        ----------
        level
            The probability inside each.

        Returns
        -------
        Intervals

        Examples
        --------
        >>> found = rc.posterior(rc.Poisson(rc.Weibull()), rc.datasets.load("halfbeak"), rng=0)
        >>> list(found.confint(0.9))
        ['scale', 'shape']
        """
        tails = (1 + np.array([-1, 1]) * _checks.fraction("level", level)) / 2
        ends = {key: np.quantile(x, tails) for key, x in self.params.items()}
        return Intervals(ends, level, "credible", *self.notes)

    def belief(self) -> Belief:
        """Give the draws, as the verbs that forecast and plan take them."""
        return belief_from([(self, 1.0)])

    def to_dict(self) -> dict[str, Any]:
        names = ("params", "samples", "log_evidence", "ess", "seed", "before_start", "notes")
        return plain({"model": repr(self.spec)} | {name: getattr(self, name) for name in names})


def _simulable(draws: Ensemble) -> np.ndarray:
    """Mark the lines that can't make the intensity negative."""
    usable = np.ones(len(draws.thetas), dtype=bool)
    if draws.may_go_negative:
        for line, machine in enumerate(draws):
            try:
                machine.check_simulable()
            except ModelError:
                usable[line] = False
    return usable


def _typical(params: Values, lines: np.ndarray) -> int:
    """Find the one of these draws that is nearest to the middle in every parameter."""
    ranks = [np.argsort(np.argsort(x[lines])) - len(lines) / 2 for x in params.values()]
    return int(lines[np.argmin(np.square(ranks).sum(axis=0))]) if ranks else 0


class _Structure(NamedTuple):
    """The draws of one structure that can be simulated, and their probability."""

    chance: float
    posterior: Posterior
    variant: Model
    lines: np.ndarray
    thetas: Floats


def belief_from(weighed: Sequence[tuple[Posterior, float]]) -> Belief:
    """Share `DRAWS` draws among posteriors of one log, by their probabilities."""
    structures, lost = [], 0.0
    for found, chance in weighed:
        if not chance * DRAWS > _NEGLIGIBLE:
            continue
        for variant, every in found.structures:
            lines, share = every[:DRAWS], chance * len(every) / found.samples
            own = {key: x[lines] for key, x in found.params.items()}
            machine = variant.compile()
            thetas = thetas_of(machine, own, len(lines))
            usable = _simulable(Ensemble(machine, thetas))
            lost += share * (1 - usable.mean())
            kept = share * usable.mean()
            structures.append(_Structure(kept, found, variant, lines[usable], thetas[usable]))
    structures.sort(key=lambda structure: -structure.chance)
    likeliest = structures[0]
    if not likeliest.chance:
        raise ModelError(f"{likeliest.variant!r} can have a negative intensity: use another model")
    counts = np.bincount(systematic(np.array([each.chance for each in structures]), DRAWS))
    ensembles, models = [], []
    notes: dict[str, Note] = {}
    for (_, found, variant, lines, thetas), count in zip(structures, counts, strict=False):
        if count:
            models.append(found.model_at(variant, _typical(found.params, lines)))
            ensembles.append(Ensemble(models[-1].compile(), thetas[np.arange(count) % len(thetas)]))
            notes |= {n.code: n for n in found.notes if n.code in CAUTIONS}
    if lost * DRAWS >= 1:
        notes["negative_draws"] = Note("negative_draws", share=float(lost))
    first = likeliest.posterior
    return Belief(
        ensembles, models[0], first.log, first.resolution, first.before_start, (*notes.values(),)
    )


class Question(NamedTuple):
    """All that defines a posterior."""

    spec: Model
    log: EventLog
    resolution: float | None
    before_start: str
    prior: Prior

    def coordinates(self) -> Coordinates:
        machine = self.spec.compile()
        history = machine.history(self.log, self.resolution, self.before_start)
        return Coordinates(machine, history, self.prior)


def is_slow(question: Question) -> bool:
    """Tell whether one likelihood costs as much as that of a long log."""
    hidden = question.spec.variants()[0].compile().hidden
    return len(question.log) * (_HIDDEN_EFFORT if hidden else 1) > _LONG_LOG


def _evaluate(question: Question, z: Floats, poll: Poll) -> tuple[Values, Floats]:
    poll()
    return question.coordinates().evaluate(z)


def _guesses(space: Coordinates, loglik: LogLikelihood, estimate: Floats | None) -> list[Student]:
    """Choose where the sampler looks first."""
    spreads, history = space.spreads(), space.likelihood.history
    wide, levels = Student(np.zeros(len(spreads)), np.diag(spreads)), space.category()
    if space.failures < _MANY_FAILURES:
        return [wide]
    if estimate is not None:
        thetas = [estimate]
    else:
        peaks = surface_of(space.machine.steady, history).search({})
        floor = peaks[0].value - _FAR_PEAK
        near = {round(p.value, 1): p.theta for p in peaks[::-1] if p.value > floor}
        thetas = list(near.values())[::-1][:4]
    spread = space.failures**-0.5
    found = [importance.laplace_by_blocks(loglik, space.locate(x), spread, levels) for x in thetas]
    best = max((mass for _, mass in found), default=-math.inf)
    guesses = [guess for guess, mass in found if mass > best - _SLIGHT_MASS]
    if len(history.gap) < _LONG_LOG or not guesses:
        guesses.append(wide)
    return guesses


def _sample_jointly(
    space: Coordinates,
    evaluate: Callable[[Floats], list[tuple[Values, Floats]]],
    wanted: int,
    rng: np.random.Generator,
    estimate: Floats | None = None,
) -> Sample:
    """Draw all of a space's coordinates together. `evaluate` may answer in several chunks."""
    seen: list[Values] = []

    def loglik(z: Floats) -> Floats:
        chunks = evaluate(z)
        seen.extend(params for params, _ in chunks)
        return np.concatenate([values for _, values in chunks])

    if not space.free:
        return Sample({}, np.ones(1), float(loglik(np.empty((1, 0)))[0]), wanted)
    guesses = _guesses(space, loglik, estimate)
    seen.clear()
    found = importance.sample(loglik, guesses, wanted, rng, space.category())
    params = {key: np.concatenate([chunk[key] for chunk in seen]) for key in space.free}
    return found._replace(params=params)


def _sample(
    question: Question, wanted: int, rng: np.random.Generator, context: Context, fit: Fit | None
) -> Sample:
    """Make weighted draws of a model with one structure."""
    whole, slow = question.coordinates(), is_slow(question)
    estimate = fit.model.compile().theta if fit and fit.structure == question.spec else None

    def evaluate(space: Coordinates, z: Floats) -> list[tuple[Values, Floats]]:
        context.poll()
        if not (slow and space is whole and len(z) > _CHUNK):
            return [space.evaluate(z)]
        tasks = [(question, z[i : i + _CHUNK]) for i in range(0, len(z), _CHUNK)]
        return list(context.map(_evaluate, tasks))

    def sample_mode(space: Coordinates) -> Sample:
        return _sample_jointly(space, partial(evaluate, space), wanted, rng)

    if can_sample_apart(whole, wanted):
        found = sample_apart(whole, sample_mode, wanted, rng, context.poll, estimate)
        if found.ess >= wanted / 2 or len(whole.free) > _MOST_JOINT:
            return found
    return _sample_jointly(whole, partial(evaluate, whole), wanted, rng, estimate)


def _cautions(part: Part, log: EventLog, params: Values) -> list[Note]:
    """Warn of PM effects that the log can't tell, and of covariates whose factors near overflow."""
    used = {action.share for action in part.with_pm(log.pm_kinds).pm_actions}
    shares = (action.share for action in part.pm.values() if action.share not in used)
    notes = [Note("prior_alone", key=key) for key in shares if key in params]
    for each in part.covariates:
        if each.levels is None and each.keys[0] in params:
            largest = np.abs(each.values(log.covariates, log.n_systems)).max()
            if largest * np.abs(params[each.keys[0]]).max() > _LARGEST_EXPONENT:
                notes.append(Note("far_covariate", name=each.name))
    return notes


def _notes(question: Question, params: Values, samples: int, ess: float) -> tuple[Note, ...]:
    machine = question.spec.variants()[0].compile()
    history = machine.history(question.log, question.resolution, question.before_start)
    failures = sum(own.n_failures for own in history.by_part)
    free = sum(p.is_free for p in machine.parameters)
    notes = []
    if ess < samples / 2:
        notes.append(Note("posterior_unsettled", ess=ess, samples=samples))
    if failures < _FEW_FAILURES * free:
        notes.append(Note("mostly_prior", failures=failures))
    notes += [n for part in machine.parts.values() for n in _cautions(part, question.log, params)]
    modes = len(question.log.modes)
    if modes > 1 and (not history.parts):
        notes.append(Note("modes_pooled", modes=modes))
    return (*dict.fromkeys(notes), *history.notes)


def answer(
    question: Question,
    samples: int,
    context: Context,
    *,
    stream: int = 0,
    wanted: int | None = None,
    fit: Fit | None = None,
) -> Posterior:
    """Sample to an effective size of `wanted`, by default `samples`. A `fit` saves a search."""
    spec, log, resolution, before_start, _ = question
    if not log.exposure:
        raise DataError("the log covers no time: give failures at ages above 0, or an end row")
    rng, variants = np.random.default_rng(context.key("posterior", stream)), spec.variants()
    wanted = wanted or samples
    runs = [_sample(question._replace(spec=x), wanted, rng, context, fit) for x in variants]
    evidences = np.array([run.log_evidence for run in runs])
    total = float(np.logaddexp.reduce(evidences))
    if not math.isfinite(total):
        raise ModelError(
            f"this log is impossible under {spec!r} and its prior, or the likelihood overflows: "
            "free a fixed parameter, widen the prior, or centre any covariate near 0"
        )
    shares = np.exp(evidences - total)
    weights = np.concatenate([x * run.weights for x, run in zip(shares, runs, strict=True)])
    chosen = rng.permutation(systematic(weights, samples, rng.random()))
    params = {
        key: np.concatenate([run.params[key] for run in runs])[chosen] for key in runs[0].params
    }
    if len(variants) > 1:
        parts = [float(variant.compile().part.copies) for variant in variants]
        params["m"] = np.repeat(parts, [len(run.weights) for run in runs])[chosen]
    ess = 1 / sum(x * x / run.ess for x, run in zip(shares.tolist(), runs, strict=True) if x)
    evidence, notes = total - math.log(len(variants)), _notes(question, params, wanted, ess)
    return Posterior(
        spec, log, params, evidence, ess, context.seed, resolution, before_start, notes
    )


def check_prior(prior: Any, weight: float, specs: Sequence[Model], log: EventLog) -> None:
    """Raise unless `prior` and `prior_weight` suit at least one of these models."""
    if not (_checks.is_number(weight) and 0 < weight <= 1):
        raise ModelError(f"prior_weight is {weight!r}; give a number above 0 and at most 1")
    if isinstance(prior, Fit | Posterior):
        if None not in (prior.log.unit, log.unit) and prior.log.unit != log.unit:
            raise DataError(
                f"the prior's log is in {prior.log.unit} and this one in {log.unit}: read both in "
                "one unit"
            )
    elif not isinstance(prior, Mapping | None):
        raise ModelError(
            f"prior is a {type(prior).__name__}; give a dict of SciPy distributions by "
            "parameter, or the Fit or Posterior of another fleet"
        )
    elif weight != 1:
        raise ModelError(
            f"prior_weight weakens a Fit or a Posterior: give one as {Remedy('prior')}"
        )
    else:
        pairs = (pair for spec in specs for pair in spec.params.items())
        check_laws(prior or {}, {key: x for key, x in pairs if not isinstance(x, float)})


def prior_for(spec: Model, prior: Any, weight: float, context: Context) -> Prior:
    """Read a verb's `prior` for one model. Another fleet's log is read by this model."""
    if not isinstance(prior, Fit | Posterior):
        return prior
    if isinstance(prior, Posterior) and prior.spec == spec:
        return Legacy(prior.params, weight)
    old = Question(spec, prior.log, prior.resolution, prior.before_start, None)
    try:
        return Legacy(answer(old, 2 * DRAWS, context).params, weight)
    except (DataError, ModelError):  # as when only the old fleet had PMs
        if isinstance(prior, Fit):
            prior = answer(old._replace(spec=prior.spec), 2 * DRAWS, context)
    if not prior.params.keys() & spec.params.keys():
        raise ModelError(
            f"{spec!r} can't read the prior's log, and shares no parameter with {prior.spec!r}: "
            "use a model of the prior's form"
        )
    return Legacy(prior.params, weight)


def posterior(
    model: Any,
    log: EventLog,
    *,
    prior: Any = None,
    prior_weight: float = 1.0,
    samples: int = 2000,
    resolution: float | None = None,
    covariates: Sequence[str] | None = None,
    before_start: str = "unknown",
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
) -> Posterior:
    """Draw the free parameters of `model` from their posterior, by adaptive importance sampling.

    Parameters
    ----------
    model
        With None, or a `Between`, for each parameter to draw.
    log
        The `EventLog`.
    prior
        A dict of frozen SciPy distributions by parameter key, or the `Fit` or `Posterior` of
        another fleet. A parameter that it leaves out has a weak default.
    prior_weight
        The share of the other fleet's information to use: at 0.1, ten of its failures count as one.
    samples
        The number of draws, and the effective sample size to reach.
    resolution, covariates, before_start
        As in `fit`.
    rng
        A seed or a NumPy generator. One seed gives one result on any number of workers.
    workers, executor
        How many threads to use, by default one for each core; or an executor of your own.

    Returns
    -------
    Posterior
        It goes wherever a model goes, as in `forecast` and `optimize_policy`.

    Examples
    --------
    >>> found = rc.posterior(rc.Poisson(rc.Weibull()), rc.datasets.load("halfbeak"), rng=0)
    >>> low, high = found.confint(0.9)["shape"]
    >>> 2 < low < high < 3.5
    True
    """
    spec = spec_for(model.spec if isinstance(model, Posterior) else model, log, covariates)
    samples = _checks.whole("samples", samples, 20, MAX_SAMPLES)
    check_prior(prior, prior_weight, [spec], as_log(log))
    with Context(rng, workers, executor, "posterior") as context:
        own = prior_for(spec, prior, prior_weight, context)
        return answer(Question(spec, log, resolution, before_start, own), samples, context)
