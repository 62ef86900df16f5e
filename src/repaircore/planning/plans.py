"""`optimize_policy`: search each kind of policy, price the winner afresh, and make a `Plan`."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from repaircore import _checks
from repaircore._remedies import Remedy
from repaircore._results import Note, notes_coded
from repaircore.costs import Costs, Durations
from repaircore.engine.belief import Belief
from repaircore.engine.context import Context
from repaircore.engine.rule import Rule
from repaircore.errors import ModelError
from repaircore.inference.fitting.estimation import TRUSTED
from repaircore.inference.fitting.fit import Fit
from repaircore.models.base import as_belief
from repaircore.planning.columns import SIGNIFICANT
from repaircore.planning.dynamic.optimal import solve
from repaircore.planning.objective import (
    LONG_CYCLE,
    MIN_AVAILABILITY,
    Problem,
    least_availability,
    policy_with,
)
from repaircore.planning.pricing import IDLE_RTOL, CostRate, dying_away, mean_life, price
from repaircore.planning.results import Plan, plan_of
from repaircore.planning.search import Race, Search
from repaircore.planning.surface import Surface
from repaircore.policies.base import Policy
from repaircore.policies.optimal import Optimal
from repaircore.simulation.expectation import EXACT, level_notes

_IDLE_RTOL_OF_DRAWS = 5e-3  # as IDLE_RTOL; the draws themselves differ by far more
_NEAR_BEST = 0.01  # the share over the best cost that `Plan.near_best` allows
_ABOUT_AS_GOOD = 0.02  # the same for the note on many draws, whose best is less sharply known
# What PM saves is told if it is over this share, so the plan without PM is found more finely.
_PM_SAVES, _NO_PM_RTOL = 0.005, 2e-3


def _table(race: Race) -> tuple[dict[str, Any], ...]:
    rows, keys = [], []
    for column in race.leaders:
        prices, (threshold, cycles) = column.prices, column.rule.names
        figures = prices.rate, prices.stderr, prices.availability, prices.paths
        for count, rate, error, up, paths in zip(
            column.counts, *map(np.ndarray.tolist, figures), strict=True
        ):
            settings = {threshold: column.rule.threshold} | ({cycles: count} if cycles else {})
            rows.append(
                settings | {"cost_rate": rate, "stderr": error, "availability": up, "paths": paths}
            )
            keys.append((up < race.min_availability, rate))
    return tuple(rows[i] for i in sorted(range(len(rows)), key=keys.__getitem__))


def _remarks(search: Search, rate: CostRate) -> list[Note]:
    race, rule, notes = search.race, search.rule, []
    is_free = rule.threshold is None and rule.cycles is None
    if search.winner.rule.does_pm and is_free and race.problem.belief.is_certain:
        with contextlib.suppress(ModelError):
            alone = Search(race.fresh(max(race.rtol, _NO_PM_RTOL)), rule.at(None, 1)).winner.price
            saved = (alone.rate - rate.value) / (alone.size or math.inf)
            if saved > _PM_SAVES:
                notes.append(Note("pm_saves", without=float(alone.rate), share=float(saved)))
    if rate.availability < race.min_availability:
        notes.append(Note("barely_available", availability=rate.availability))
    return notes


def _about_as_good(search: Search) -> list[Note]:
    """Give the intervals and lives of the calendars that cost little more than the best."""
    race, best = search.race, search.winner
    if race.problem.belief.is_certain or best.rule.is_schedule or best.rule.life == math.inf:
        return []
    ceiling = best.score + _ABOUT_AS_GOOD * best.price.size
    near = [
        column.rule_at(row)
        for column in race.leaders
        for row in np.flatnonzero(race.scores(column) <= ceiling).tolist()
    ]
    lives = [min(rule.life, race.problem.limits.life) for rule in near]
    intervals = [rule.threshold for rule in near if rule.does_pm]
    if not intervals:
        return []
    return [
        Note(
            "about_as_good",
            intervals=[min(intervals), max(intervals)],
            lives=[min(lives), max(lives)],
            without_pm=len(intervals) < len(near),
            unit=race.problem.limits.unit,
        )
    ]


def _yardstick_rate(
    fresh: Problem, rule: Rule, rate: CostRate, rtol: float, context: Context
) -> float:
    """Price running to failure over many draws, where it has to end with some life."""
    life = fresh.limits.yardstick_life(mean_life(rule, rate, fresh.costs))
    idle = Rule(threshold=life, cycles=1)
    return price(fresh, idle, max(rtol, _IDLE_RTOL_OF_DRAWS), context).value


def optimal_plan(
    problem: Problem, policy: Optimal, rtol: float, context: Context, known: Sequence[Rule] = ()
) -> Plan:
    """Solve for the best policy by state. `known` is as in `solve`."""
    found = solve(problem, policy.compile(), rtol, context, known)
    solved, idle = replace(policy, table=found.table, rules=found.rules), found.idle
    if problem.limits.bind:
        idle = _yardstick_rate(problem.fresh(context), solved.compile(), found.rate, rtol, context)
    return plan_of(
        problem, solved, found.rate, found.status, notes=found.notes, run_to_failure=idle
    )


def best_plan(
    problem: Problem, policy: Policy, rtol: float, least: float, context: Context
) -> Plan:
    """Search one kind of policy, and price the winner on fresh paths."""
    rule = policy.compile()
    if isinstance(policy, Optimal):
        if least:
            raise ModelError(
                f"Optimal can't keep to {MIN_AVAILABILITY}: charge for down time instead"
            )
        return optimal_plan(problem, policy, rtol, context)
    problem = problem.allowing(rule)
    race = Race(replace(problem, max_events=LONG_CYCLE), context, rtol, least)
    search = Search(race, rule)
    winner, fresh = search.winner, problem.fresh(context)
    status, limits = search.verdict()
    rate = price(fresh, winner.rule, rtol, context)
    idle = None
    if winner.rule.is_idle:
        idle = rate.value
    elif search.idle:
        idle = price(fresh, search.idle.rule, max(rtol, IDLE_RTOL), context).value
    elif problem.limits.bind:
        idle = _yardstick_rate(fresh, winner.rule, rate, rtol, context)
    rivals = sorted(race.rivals(winner, SIGNIFICANT), key=lambda entry: entry.score)
    ties = dict.fromkeys(problem.objective.within_horizon(entry.rule) for entry in rivals)
    remarks = *_remarks(search, rate), *_about_as_good(search)
    return plan_of(
        problem,
        policy_with(policy, winner.rule),
        rate,
        status,
        table=_table(race),
        ties=tuple(policy_with(policy, tie) for tie in ties if tie != winner.rule),
        near_best=search.near_best(_NEAR_BEST),
        run_to_failure=idle,
        notes=(*search.notes, *limits, *remarks, *rate.notes),
    )


def cautions(problem: Problem, plan: Plan) -> list[Note]:
    """Say where a plan rests on more than the log can show."""
    limits = problem.limits
    notes = [*problem.belief.notes, *([] if limits.bind else dying_away(problem))]
    life = min(mean_life(plan.policy.compile(), plan.cost_rate, plan.costs), problem.horizon)
    if limits.is_unseen(life) and not notes_coded(plan.notes, "keep_going"):
        notes.append(Note("beyond_the_log", life=life, oldest=limits.oldest, unit=plan.unit))
    return notes


def plan_among(
    problem: Problem, policy: Any, rtol: float, least: float, context: Context
) -> tuple[Plan, Policy]:
    """Find the best plan of a policy or of a list of them, and the policy whose search found it."""
    kinds = list(policy) if isinstance(policy, list | tuple) else [policy]
    if not kinds or None in kinds:
        raise ModelError("give a policy to optimise, such as rc.Periodic(), or a list of them")
    plans, notes = {}, []
    for kind in kinds:
        try:
            searched = problem.checked_policy(kind)
            plans[searched] = best_plan(problem, searched, rtol, least, context)
        except ModelError as error:
            if len(kinds) == 1:
                raise
            notes.append(Note("left_out", policy=repr(kind), why=str(error)))
    if not plans:
        raise ModelError(f"no policy can be planned. {' '.join(notes)}")
    ranked = sorted(plans, key=lambda kind: plans[kind].cost_rate.value)
    plan, ranking = plans[ranked[0]], tuple(plans[kind] for kind in ranked if len(kinds) > 1)
    notes += cautions(problem, plan)
    return replace(plan, notes=(*plan.notes, *notes), ranking=ranking), ranked[0]


def optimize_policy(
    model: Any,
    policy: Any,
    costs: Costs,
    *,
    rtol: float = 1e-3,
    durations: Durations | None = None,
    horizon: float | None = None,
    at_age: float | None = None,
    min_availability: float | None = None,
    uncertainty: bool = False,
    samples: int = 100,
    covariates: Mapping[str, Any] | None = None,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
) -> Plan:
    """Find the setting of `policy` with the least long-run cost per unit time.

    Parameters
    ----------
    model
        A model or a `Fit`. Or a bootstrap, a `Posterior` or the result of `compare`. The plan is
        then the cheapest on average over its draws.
    policy
        With None for what is free and lists for candidates; or a list of policies to rank.
        Running to failure always competes, and never replacing does unless the count is fixed.
    costs
        The `Costs`.
    rtol
        The standard error of the reported rate, and the loss allowed in the choice, as shares.
    durations
        The `Durations` of repairs and PMs; by default they take no time.
    horizon
        Count only a new system's costs before this age, in place of the long run.
    at_age
        Freezes the remainder of a `VirtualSeries` at this age.
    min_availability
        The least share of the time that the system must be running. Needs `durations`.
    uncertainty, samples
        With a `Fit`: also judge the plan over this many bootstrap draws.
    covariates
        A value for each of the model's covariates.
    rng
        A seed or a NumPy generator. One seed gives one result on any number of workers.
    workers, executor
        How many threads to use, by default one for each core; or an executor of your own.

    Returns
    -------
    Plan

    Examples
    --------
    >>> model, costs = rc.Poisson(rc.Weibull(1000, 2)), rc.Costs(repair=25, replacement=100)
    >>> round(rc.optimize_policy(model, rc.Periodic(cycles=1), costs).policy.interval)
    2000
    """
    rtol, least = _checks.fraction("rtol", rtol), least_availability(min_availability, durations)
    terms = durations, horizon, at_age, covariates
    with Context(rng, workers, executor, "searching") as context:
        belief = as_belief(model)
        problem = replace(Problem.of(belief, costs, context.key("paths"), *terms), insists=True)
        by_mode = [costs.for_mode(mode) for mode in costs.modes] or [costs]
        if all(own == Costs(discount=costs.discount) for own in by_mode):
            raise ModelError("every cost is 0, so no policy is better than another: give the costs")
        if uncertainty and problem.belief.log is None:
            raise ModelError(
                f"{Remedy('uncertainty', True)} needs the result of rc.fit or a posterior, not a "
                "bare model"
            )
        plan, searched = plan_among(problem, policy, rtol, least, context)
        plan = replace(plan, notes=(*plan.notes, *level_notes(belief)))
        if isinstance(model, Fit):
            trust = [] if model.status in TRUSTED else [Note("plan_untrusted", status=model.status)]
            plan = replace(plan, notes=(*plan.notes, *trust, *model.history().notes))
        if not uncertainty:
            return plan
        if isinstance(searched, Optimal):
            raise ModelError(
                "Optimal has no interval to give a range of: leave uncertainty out, and pass a "
                "posterior or a bootstrap as the model"
            )
        if not problem.belief.is_certain:
            surface = Surface.around(problem, searched, plan.policy, context, least)
            return replace(plan, uncertainty=surface.uncertainty())
        models, remarks = model.draws(samples, context)
        # Without the log, the draws have no limits on a life, just as the fit has none.
        draws = Problem.of(Belief.of(models), costs, context.key("bootstrap plans"), *terms)
        draws = replace(draws, may_service=problem.allows_pm)
        is_exact = plan.cost_rate.method == EXACT
        surface = Surface.across(draws, searched, plan.policy, context, least, is_exact)
        return replace(plan, uncertainty=surface.uncertainty(remarks))
