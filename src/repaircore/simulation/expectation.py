"""`expected_failures`: the mean count, exact where it can be."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from repaircore import _checks
from repaircore._remedies import Remedy
from repaircore._results import Note, Result, Tabular
from repaircore.data.columns import Floats
from repaircore.engine.belief import Belief
from repaircore.engine.context import Context, key_of
from repaircore.engine.fleet.paths import Paths
from repaircore.engine.limits import Limits, capped_notes, given_cap
from repaircore.engine.machine import Machine
from repaircore.engine.rule import Rule
from repaircore.engine.tally import BATCHES, Totals, standard_error
from repaircore.errors import ModelError, RepaircoreWarning
from repaircore.models.base import as_belief
from repaircore.policies.kinds import as_policy
from repaircore.simulation.precision import Measured, Sample, extend, until_precise

EXACT, SIMULATED = "exact", "simulation with a control variate"
_MARKS_AT_ONCE = 512  # bounds the size of the sums
_FIRST_PATHS = 4096  # enough to tell how many more are needed


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Result):
    """A figure, with the error that simulation left in it.

    Attributes
    ----------
    value, stderr
        The figure, and its standard error, which is 0 if it is exact.
    method, paths
        How it was found, and how many paths were simulated.
    seed
        As `rng`, it gives this result again.
    notes
        What was assumed, and what needs care.

    Examples
    --------
    >>> rc.expected_failures(rc.Poisson(rc.Weibull(1000, 2)), 3000).method
    'exact'
    """

    value: Any
    stderr: Any
    method: str
    paths: int = 0
    seed: int | None = None
    notes: tuple[str, ...] = ()

    def __float__(self) -> float:
        return float(self.value)


@dataclass(frozen=True, repr=False, eq=False)
class ExpectedFailures(Estimate, Tabular):
    """An `Estimate` of the mean count of failures, from `expected_failures`.

    Attributes
    ----------
    times
        The ages that `value` and `stderr` are for.
    explosion_chance
        The chance of infinitely many failures by each, or None if the mean is finite.
    by_mode
        For a `ByMode` model, the same for each mode.
    """

    times: Any = None
    explosion_chance: Any = None
    by_mode: dict[str, "ExpectedFailures"] = field(default_factory=dict)


def columns_of(found: ExpectedFailures) -> dict[str, Any]:
    columns = {"time": found.times, "failures": found.value, "stderr": found.stderr}
    if found.explosion_chance is not None:
        columns["chance of explosion"] = found.explosion_chance
    columns |= {f"failure:{mode}": part.value for mode, part in found.by_mode.items()}
    return {name: np.ravel(values) for name, values in columns.items()}


def _chain(machine: Machine, times: Floats, cap: float) -> list[Floats] | None:
    """P(N ≥ n) at each time, if the count is a birth chain that is small enough to solve."""
    chances = []
    for time in times[::-1]:
        reached = machine.count_chances(time, cap)
        if reached is None:
            return None
        chances.append(reached)
    return chances[::-1]


def _mean_of(reached: Floats, cap: float) -> float:
    """Fill out a chain that has settled short of its cap: later counts have the last chance."""
    later = cap + 1 - len(reached) if cap < math.inf else 0
    return float(reached[1:].sum() + later * reached[-1])


class _Curves(NamedTuple):
    """Mean counts by time. The first two have a line for the system, then one for each mode."""

    values: Floats
    errors: Floats
    explosion: Any = None  # the chance of one, if the mean is infinite
    paths: int = 0

    @classmethod
    def exact(cls, values: Floats) -> "_Curves":
        return cls(values, np.zeros(values.shape))


def _with_total(by_part: Floats, modes: tuple[str, ...]) -> Floats:
    total = by_part.sum(axis=0, keepdims=True)
    return np.concatenate((total, by_part)) if modes else total


def _explosion_chance(job: Paths, context: Context) -> Floats:
    """Find the share of paths that reach a cap so high that raising it changes nothing."""
    cap, before = 64, None
    while True:
        high, low = Sample(job.with_cap(cap)), Sample(job.with_cap(cap - 1))
        extend(context, [(high, _FIRST_PATHS), (low, _FIRST_PATHS)])
        chance = (high.means.failures[0] - low.means.failures[0]).mean(axis=1)
        settled = before is not None and np.allclose(chance, before, atol=1e-3)
        if (settled and (chance[-1] < 1 or cap >= 4096)) or cap > 10_000:
            return chance
        cap, before = 4 * cap, chance


def _without_sampling(
    machine: Machine, rule: Rule, job: Paths, times: Floats, context: Context
) -> _Curves | None:
    """Give one model's means if they are exact or infinite."""
    if job.cap == math.inf and machine.is_deterministic(rule):
        failures = job.without_failures(context.poll).failures[..., 0]
        return _Curves.exact(_with_total(failures, machine.modes))
    chain = _chain(machine, times, job.cap) if rule.is_idle else None
    if job.cap == math.inf and machine.explodes(rule):
        endless = _Curves.exact(np.full((1, len(times)), math.inf))
        if chain:
            return endless._replace(explosion=np.array([reached[-1] for reached in chain]))
        return endless._replace(explosion=_explosion_chance(job, context), paths=_FIRST_PATHS)
    if chain:
        return _Curves.exact(np.array([[_mean_of(reached, job.cap) for reached in chain]]))
    return None


def _sampled(belief: Belief, jobs: list[Paths], rtol: float, context: Context) -> _Curves:
    """Every batch has as many paths of each draw, so the error is that of the simulation alone."""
    samples, sizes = [Sample(job) for job in jobs], [len(x) for x in belief.ensembles]

    def measure(wanted: int) -> Measured:
        each = math.ceil(wanted / (belief.draws * BATCHES)) * BATCHES
        extend(context, [(x, each * size) for x, size in zip(samples, sizes, strict=True)])
        paths, parts = each * belief.draws, len(belief.modes) or 1
        rows = Totals.rows(parts, has_ledger=False)  # the machine's own come first
        means = Totals(np.sum([x.sums[:rows] for x in samples], axis=0) * BATCHES / paths, parts)
        batches = _with_total(means.controlled(paths).failures, belief.modes)
        value = batches.mean(axis=2)
        return Measured(value, standard_error(batches), np.abs(value), paths)

    found = until_precise(measure, _FIRST_PATHS, rtol)
    return _Curves(found.value, found.error, paths=found.paths)


def _curves(
    belief: Belief, rule: Rule, times: Floats, cap: float, rtol: float, key: int, context: Context
) -> _Curves:
    """Find the means at any number of rising times, of which the first is 0."""
    jobs = belief.system.in_turn(rule, times[-1], key, cap, repeat=BATCHES)
    values, errors = np.zeros((2, 1 + len(belief.modes), len(times)))
    explosion, paths = None, 0
    for low in range(1, len(times), _MARKS_AT_ONCE):
        rows = slice(low, low + _MARKS_AT_ONCE)
        marked, found = [job.at_times(times[rows]) for job in jobs], None
        if belief.is_certain:
            found = _without_sampling(belief.machine, rule, marked[0], times[rows], context)
        found = found or _sampled(belief, marked, rtol, context)
        values[:, rows], errors[:, rows], paths = found.values, found.errors, paths + found.paths
        if found.explosion is not None:
            explosion = np.zeros(len(times)) if explosion is None else explosion
            explosion[rows] = found.explosion
    return _Curves(values, errors, explosion, paths)


def _whole_and_modes(
    belief: Belief, rule: Rule, times: Floats, cap: float, rtol: float, context: Context
) -> list[_Curves]:
    """Give one line for the whole system, and one for each mode."""
    key, machine = context.key("paths"), belief.machine
    explosive = len(belief.explosive_modes(rule)) if cap == math.inf and belief.modes else 0
    if (explosive and rule.ties_parts) or (explosive > 1 and machine.frailty):
        raise ModelError(
            "the mean is infinite, and the chance of explosion isn't known for explosive modes "
            f"that share a factor or a policy: give {Remedy('cap')}, which counts at most so many "
            "in each mode"
        )
    if not (belief.is_certain and belief.modes) or rule.ties_parts:
        found = _curves(belief, rule, times, cap, rtol, key, context)
        lines = zip(found.values, found.errors, strict=True)
        return [found._replace(values=values, errors=errors) for values, errors in lines]
    # Each mode may have a quicker way. Only means are added, so a shared factor doesn't matter.
    machine.under(rule)
    modes = [
        _curves(belief.only(own), rule, times, cap, rtol, key_of(key, 0, i), context)
        for i, own in enumerate(machine.by_mode.values())
    ]
    modes = [own._replace(values=own.values[0], errors=own.errors[0]) for own in modes]
    values = np.sum([own.values for own in modes], axis=0)
    errors = np.where(values < math.inf, np.hypot.reduce([own.errors for own in modes]), 0)
    safe = [1 - own.explosion for own in modes if own.explosion is not None]
    explosion = 1 - np.prod(safe, axis=0) if safe else None
    return [_Curves(values, errors, explosion, sum(own.paths for own in modes)), *modes]


def level_notes(belief: Belief) -> tuple[Note, ...]:
    """Say that a result holds the level at its long-run mean, if it moves under any draw."""
    return (Note("level_at_mean"),) if belief.moves else ()


def expected_failures(
    model: Any,
    times: ArrayLike,
    *,
    rtol: float = 1e-3,
    policy: Any = None,
    covariates: Mapping[str, Any] | None = None,
    cap: int | None = None,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
) -> ExpectedFailures:
    """Work out the mean number of failures of a new system by each time, E N(t).

    An explosive model gives `inf`, a warning and its `.explosion_chance`.

    Parameters
    ----------
    model
        A model or a `Fit`. Or a bootstrap, a `Posterior` or the result of `compare`. The result is
        then the mean over its draws.
    times
        One age, or several.
    rtol
        Without a closed form, paths are added until every standard error is within this share of
        its value.
    policy
        The PMs and replacements, as `Periodic(500, 4)`; by default none.
    covariates
        A value for each of the model's covariates.
    cap
        Count at most this many failures of a system, or with `ByMode` of each mode. Draws have a
        generous cap by default, and you are told if any reaches it.
    rng
        A seed or a NumPy generator. One seed gives one result on any number of workers.
    workers, executor
        How many threads to use, by default one for each core; or an executor of your own.

    Returns
    -------
    ExpectedFailures

    Examples
    --------
    >>> round(rc.expected_failures(rc.Poisson(rc.Weibull(1000, 2)), 3000).value, 9)
    9.0
    """
    asked, rtol = _checks.ages("times", times), _checks.fraction("rtol", rtol)
    rule, given = as_policy(policy).compile(), as_belief(model)
    belief = given.steady().for_system(covariates)
    distinct, places = np.unique(np.append(0, asked), return_inverse=True)
    limit = Limits.of(belief).cap_over(distinct[-1]) if cap is None else given_cap(cap)
    notes = [*belief.remarks(), *level_notes(given)]
    with Context(rng, workers, executor, "simulating") as context:
        curves = _whole_and_modes(belief, rule, distinct, limit, rtol, context)
        if cap is not None:
            notes.append(belief.cap_note(cap))
        elif limit < math.inf and curves[0].paths:
            run = belief.system.under(rule, distinct[-1], context.key("paths"), limit)
            notes += capped_notes(limit, run.reach_caps(BATCHES, context))

    def as_asked(line: Floats) -> Any:
        return _checks.like(asked, line[places[1:]])

    def result(found: _Curves) -> ExpectedFailures:
        figures = as_asked(found.values), as_asked(found.errors)
        source, ages = (found.paths, context.seed), _checks.like(asked, asked)
        if found.explosion is None:
            method = SIMULATED if found.paths else EXACT
            return ExpectedFailures(*figures, method, *source, tuple(notes), ages)
        last = {"by": float(distinct[-1]), "chance": float(found.explosion[-1])}
        note = Note("mean_explodes", **last, exact=not found.paths)
        return ExpectedFailures(
            *figures, "infinite", *source, (note,), ages, as_asked(found.explosion)
        )

    whole, *modes = map(result, curves)
    if whole.explosion_chance is not None:
        warnings.warn(whole.notes[0], RepaircoreWarning, stacklevel=2)
    return replace(whole, by_mode=dict(zip(belief.modes, modes, strict=True)))
