"""`cost_rate`: the long-run cost per unit time of one policy."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from repaircore import _checks
from repaircore._results import Note, notes_coded
from repaircore.costs import CAUSES, Costs, Durations
from repaircore.engine.context import Context
from repaircore.engine.exact.long_run import Limit, NoLongRun
from repaircore.engine.rule import Rule
from repaircore.engine.tally import Tally
from repaircore.errors import ModelError, RepaircoreWarning
from repaircore.models.base import as_belief
from repaircore.planning.columns import Column, tidy
from repaircore.planning.objective import Objective, Problem
from repaircore.planning.spread import RANGE_PATHS, ends, limits_of, rates_by_draw
from repaircore.simulation.expectation import EXACT, SIMULATED, Estimate, level_notes
from repaircore.simulation.precision import Measured, until_precise

QUADRATURE = "quadrature"
IDLE_RTOL = 1e-3  # running to failure is only a yardstick, and is never priced more finely
_MUCH_DOWN_TIME = 0.1  # of all the time: if so much is free, standing still can look cheap
# If one batch still makes this share of the variance after so many paths, more won't tame it.
_ERRATIC_SHARE, _ERRATIC_PATHS = 0.25, 500_000


@dataclass(frozen=True, repr=False, eq=False)
class CostRate(Estimate):
    """An `Estimate` of a cost per unit time, from `cost_rate`.

    Attributes
    ----------
    split
        The rate by cause. Revenue is negative.
    availability
        The share of the time spent running.
    repair_rate, pm_rate
        Those events per unit time.
    repair_by_mode
        With `ByMode`, the parts of `split["repair"]`.
    range
        Under a posterior, a comparison or a bootstrap, it holds 90% of the draws' own rates.
    """

    availability: float = 1.0
    split: dict[str, float] = field(default_factory=dict)
    repair_rate: float = 0.0
    pm_rate: float = 0.0
    repair_by_mode: dict[str, float] = field(default_factory=dict)
    range: tuple[float, float] | None = None

    @property
    def marginal_cost(self) -> float:
        """What the PMs cost per unit time."""
        return self.split["pm"]

    @property
    def repair_effect(self) -> float:
        """The percentage of actions that are PMs, and so come before a failure."""
        return 100 * self.pm_rate / (self.pm_rate + self.repair_rate or 1)

    def to_dict(self) -> dict[str, Any]:
        derived = {"marginal_cost": self.marginal_cost, "repair_effect": self.repair_effect}
        return super().to_dict() | derived


def _is_erratic(column: Column) -> bool:
    """Tell whether a few rare cycles make most of the noise."""
    squares = column.prices.noise[0] ** 2
    is_lopsided = bool(squares.max() > _ERRATIC_SHARE * squares.sum())
    return is_lopsided and column.evaluator.paths > _ERRATIC_PATHS


def _notes(column: Column, rate: float, cycle: Tally) -> tuple[Note, ...]:
    problem, costs = column.problem, column.problem.costs
    if rate == math.inf:
        return (Note("cost_explodes" if problem.machine.explodes(column.rule) else "cost_grows"),)
    notes = [Note("may_run_away")] if column.evaluator.may_run_away else []
    notes += limits_of(column)
    if _is_erratic(column):
        notes.append(Note("erratic"))
    free = 0.0 if costs.repair_per_time else float(cycle.down)
    free += 0.0 if costs.pm_per_time else float(cycle.pms) * problem.objective.durations.pm
    length = float(problem.objective.length(cycle))
    if free > _MUCH_DOWN_TIME * length and not costs.revenue_per_time:
        notes.append(Note("free_down_time", availability=float(cycle.up / length)))
    return tuple(notes)


def figures_of(objective: Objective, cycle: Tally, least: float = 0.0) -> dict[str, Any]:
    """Work out the fields of a `CostRate` that tell what a unit of time holds.

    A figure smaller than `least` is rounding, and is given as 0.
    """

    def per_time(amounts: Any) -> list[float]:
        rates = np.array(amounts) / objective.length(cycle)
        return tidy(np.where(np.abs(rates) < least, 0, rates)).tolist()

    up, repairs, pms = per_time([cycle.up, cycle.repairs.sum(), cycle.pms])
    by_mode = per_time(objective.by_mode(cycle)) if objective.modes else []
    return {
        "availability": up,
        "split": dict(zip(CAUSES, per_time(objective.split(cycle)), strict=True)),
        "repair_rate": repairs,
        "pm_rate": pms,
        "repair_by_mode": dict(zip(objective.modes, by_mode, strict=True)),
    }


def price(problem: Problem, rule: Rule, rtol: float, context: Context) -> CostRate:
    """Work out a rule's cost rate, with paths enough for a standard error within `rtol`."""
    rule.check_fixed()
    is_certain = problem.belief.is_certain

    def measure(paths: int) -> Measured:
        if paths:
            column.sharpen(context, paths)
        rate, error, size = (float(figure[0]) for figure in column.prices[:3])
        is_final = rate == math.inf or _is_erratic(column)
        return Measured(
            rate, error, size if rate < math.inf else 0, column.evaluator.paths, is_final
        )

    try:
        first_paths = 0 if is_certain else RANGE_PATHS
        column = Column(replace(problem, rtol=rtol), rule, [rule.actions], context, first_paths)
        found = until_precise(measure, 0, rtol, problem.most_paths(rtol))
    except NoLongRun as why:
        raise ModelError(f"{rule.source!r} has no cost rate on this model: {why}") from None
    cycle = Tally(column.evaluator.cycles().values.mean(axis=(1, 2)))
    error = float(found.error) if found.value < math.inf else 0.0
    notes = _notes(column, found.value, cycle)
    if found.paths >= problem.most_paths(rtol) and error > rtol * found.size:
        notes += (Note("rate_rough", share=error / found.size, rtol=rtol),)
    return CostRate(
        found.value,
        error,
        SIMULATED if found.paths else QUADRATURE if error else EXACT,
        found.paths,
        context.seed,
        notes,
        range=None if is_certain else ends(rates_by_draw(column)[0]),
        **figures_of(problem.objective, cycle),
    )


def mean_life(rule: Rule, rate: CostRate, costs: Costs) -> float:
    """Read the mean life off the calendar, or off what replacements cost. It is 0 if unknown."""
    if rule.life < math.inf:
        return rule.life
    if not rate.split["replacement"] > 0:
        return 0.0
    life = rate.availability * costs.replacement / rate.split["replacement"]
    return math.log1p(costs.discount * life) / costs.discount if costs.discount else life


def dying_away(problem: Problem) -> list[Note]:
    """Give a caution if the rate counts on the failures stopping."""
    try:
        limits = [own.long_run() for own in problem.machine.by_mode.values()]
    except (NoLongRun, ModelError):
        return []
    stops = any(isinstance(limit, Limit) and not any(limit.failures) for limit in limits)
    return [Note("dies_away")] if stops else []


def cost_rate(
    model: Any,
    policy: Any,
    costs: Costs,
    *,
    rtol: float = 1e-3,
    durations: Durations | None = None,
    horizon: float | None = None,
    at_age: float | None = None,
    covariates: Mapping[str, Any] | None = None,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
) -> CostRate:
    """Work out what a policy costs per unit time: E[cost of a cycle] / E[length of a cycle].

    Parameters
    ----------
    model
        A model or a `Fit`. Or a bootstrap, a `Posterior` or the result of `compare`. The result is
        then the mean over its draws.
    policy
        With every setting given, as `Periodic(500, 4)`.
    costs
        The `Costs`.
    rtol
        The standard error to reach, as a share of the rate.
    durations
        The `Durations` of repairs and PMs; by default they take no time.
    horizon
        Count only a new system's costs before this age, in place of the long run.
    at_age
        Freezes the remainder of a `VirtualSeries` at this age.
    covariates
        A value for each of the model's covariates.
    rng
        A seed or a NumPy generator. One seed gives one result on any number of workers.
    workers, executor
        How many threads to use, by default one for each core; or an executor of your own.

    Returns
    -------
    CostRate

    Examples
    --------
    >>> costs = rc.Costs(repair=20, replacement=100)
    >>> round(rc.cost_rate(rc.Poisson(rc.Weibull(1000, 2)), rc.Periodic(2000, 1), costs).value, 9)
    0.09
    """
    rtol = _checks.fraction("rtol", rtol)
    with Context(rng, workers, executor, "pricing") as context:
        key = context.key("paths")
        belief = as_belief(model)
        problem = Problem.of(belief, costs, key, durations, horizon, at_age, covariates)
        problem = replace(problem, insists=True)
        rule = problem.checked_policy(policy).compile()
        found = price(problem.allowing(rule), rule, rtol, context)
    found = replace(found, notes=(*found.notes, *level_notes(belief)))
    if not problem.limits.bind and rule.actions == math.inf:
        found = replace(found, notes=(*found.notes, *dying_away(problem)))
    for note in notes_coded(found.notes, "cost_explodes", "cost_grows", "erratic"):
        warnings.warn(note, RepaircoreWarning, stacklevel=2)
    return found
