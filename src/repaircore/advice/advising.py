"""`advise`: the one call, which composes the other verbs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from repaircore import _checks
from repaircore._remedies import COSTS
from repaircore._results import Note
from repaircore.advice.actions import Assignment, list_actions
from repaircore.advice.alarms import find_alarms
from repaircore.advice.changes import change_findings
from repaircore.advice.choosing import Brief
from repaircore.advice.classes import classes_of, system_to_plan, usable_covariates
from repaircore.advice.decision import Decision, decide, plan_beside_practice
from repaircore.advice.findings import findings
from repaircore.advice.practice import current_practice, remarks_on
from repaircore.advice.result import Advice
from repaircore.advice.seasons import season_findings
from repaircore.costs import Costs, Durations
from repaircore.data.calendar import YEAR, seconds_in
from repaircore.data.log import EventLog, as_log
from repaircore.engine.context import Context
from repaircore.engine.fleet.state import FleetState
from repaircore.errors import ModelError
from repaircore.inference.candidates import believed_models, has_too_many_modes
from repaircore.inference.comparison import weigh
from repaircore.planning.objective import Problem, least_availability
from repaircore.planning.results import Plan
from repaircore.policies.kinds import as_policy
from repaircore.policies.optimal import Optimal
from repaircore.simulation.budget import budget_prices
from repaircore.simulation.forecasting import QUANTILES, Request, forecast_fleet
from repaircore.simulation.periods import Periods, periods_ahead

_FEW_SYSTEMS = 200  # in a larger fleet, the times to the next failures would take most of the work
# The forecast's paths: about so many over all the systems, and from two to four for each draw.
_PATHS_IN_ALL, _FEWEST_PATHS, _MOST_PATHS = 25_000, 1024, 2048


def _usual_ahead(log: EventLog) -> float:
    """Look a year past a dated log, or else about a quarter of the time a system was watched."""
    seconds = seconds_in(log.unit)
    if log.origins is not None and seconds:
        return YEAR / seconds
    return float(f"{log.exposure / log.n_systems / 4:.1g}")


def _check_costs(costs: Any) -> None:
    if not isinstance(costs, Costs):
        raise ModelError(f"costs is {costs!r:.60}; give rc.Costs(repair=..., replacement=...)")
    if not costs.charges_failures:
        raise ModelError(
            "failures cost nothing here, so no maintenance can pay: give the cost of a repair, or "
            "leave the costs out for the forecast alone"
        )


def _assignments(
    fleet: FleetState, problem: Problem, plan: Plan | None, brief: Brief, context: Context
) -> list[Assignment]:
    """Give each system the plan, or else a plan of its own if its covariates call for one."""
    everyone, names = np.arange(len(fleet)), [x.name for x in fleet.starts[0].machine.covariates]
    if plan is None:
        return [Assignment(everyone, brief.practice)]
    if not names:
        return [Assignment(everyone, plan.policy, plan)]
    found, planned = [], problem.belief.system.log_multipliers().item()
    for places, covariates, low, high in classes_of(fleet, names):
        if low <= planned <= high:
            found.append(Assignment(places, plan.policy, plan))
            continue
        own = replace(problem, belief=problem.belief.for_system(covariates))
        own_plan = plan_beside_practice(own, brief, context)[0].yardstick or plan
        found.append(Assignment(places, own_plan.policy, own_plan, is_own=True))
    return found


def _request(ahead: Periods, problem: Problem, has_costs: bool) -> Request:
    """Ask for a forecast with a budget. Repair times that vary can't be priced in one."""
    objective, log = problem.objective, problem.belief.log
    assert log is not None
    prices = None
    if has_costs and not (objective.repair_times and objective.costs.repair_per_time):
        prices = budget_prices(objective.costs, objective.durations, problem.belief)
    paths = int(np.clip(_PATHS_IN_ALL // log.n_systems, _FEWEST_PATHS, _MOST_PATHS))
    is_small = log.n_systems <= _FEW_SYSTEMS
    levels = np.array(QUANTILES)
    return Request(ahead, levels, paths, budgets=True, prices=prices, next_failure=is_small)


def advise(
    log: EventLog,
    costs: Costs | None = None,
    *,
    policy: Any = None,
    current: Any = None,
    ahead: Any = None,
    models: Any = None,
    prior: Any = None,
    prior_weight: float = 1.0,
    durations: Durations | None = None,
    horizon: float | None = None,
    at_age: float | None = None,
    min_availability: float | None = None,
    covariates: Mapping[str, Any] | Sequence[str] | None = None,
    resolution: float | None = None,
    before_start: str = "unknown",
    rtol: float = 5e-3,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
) -> Advice:
    """Say what to do with a fleet, allowing for all that its log leaves in doubt.

    It weighs several models by their evidence, draws from their posteriors, and finds the policy
    with the least cost rate averaged over the draws. No plan keeps a system past 4 times the oldest
    age in the log.

    Parameters
    ----------
    log
        The fleet's history, as from `read_log`.
    costs
        Without them there is no plan, only the forecast and the findings.
    policy
        The kind to optimise, as in `optimize_policy`. By default it tries `Periodic`,
        `ReplaceAtFailure` and `Optimal`, and recommends the first that is within 3% of the best.
        Current practice competes too, so the plan is never the dearer of the two.
    current
        Today's policy. By default it is read from the log's own PMs and replacements.
    ahead
        How far to forecast, as in `forecast`. By default a year for a dated log, and otherwise
        about a quarter of the time that a system was watched.
    models
        Those to average over, in place of the usual set.
    prior, prior_weight
        As in `posterior`: what is known already, for instance from a legacy fleet.
    durations
        How long repairs and PMs take.
    horizon
        Count the costs up to this time from new, and not for ever.
    at_age, min_availability
        As in `optimize_policy`. With the second, only a calendar is tried by default, and there is
        no `sensitivity` or `cost_curve`.
    covariates
        The system that `plan` and `saving` are for, by default a typical one. Each system's action
        follows a plan for its own covariates. Or a list of names, as in `fit`.
    resolution, before_start
        As in `fit`.
    rtol
        The simulation's error in a cost rate, as a share of it.
    rng, workers, executor
        The seed, and where to run. One seed gives the same advice on any workers.

    Returns
    -------
    Advice

    Examples
    --------
    >>> log = rc.simulate(rc.Poisson(rc.Weibull(1000, 2.5)), 2000, systems=40, rng=1)
    >>> costs = rc.Costs(repair=1, replacement=1.5)
    >>> advice = rc.advise(log, costs, policy=rc.Periodic(cycles=1), rng=0)
    >>> 900 < advice.plan.policy.interval < 1100, advice.saving.chance
    (True, 1.0)
    """
    log, rtol = as_log(log), _checks.fraction("rtol", rtol)
    least = least_availability(min_availability, durations)
    notes: list[str] = []
    if costs is not None:
        _check_costs(costs)
    elif policy is not None:
        raise ModelError(f"a policy can't be optimised without costs: give {COSTS}")
    else:
        terms = {"durations": durations, "horizon": horizon, "min_availability": min_availability}
        unused = [name for name, value in terms.items() if value is not None]
        notes += [Note("unused_without_costs", names=unused)] if unused else []
    if not log.exposure > 0:
        raise ModelError("the log covers no time: give each system an end row, at its present age")
    practice = current_practice(log) if current is None else as_policy(current)
    practice.compile().check_fixed()
    read = remarks_on(log, practice) if current is None else []
    brief = Brief(policy, practice, current is None and isinstance(practice, Optimal), rtol, least)
    periods = periods_ahead(_usual_ahead(log) if ahead is None else ahead, log)
    fitted, alike = usable_covariates(log, covariates)

    with Context(rng, workers, executor, "advising") as context:
        comparison = weigh(
            believed_models(log, bool(costs and costs.modes)) if models is None else models,
            log,
            context,
            prior=prior,
            prior_weight=prior_weight,
            resolution=resolution,
            covariates=fitted,
            before_start=before_start,
        )
        belief = comparison.belief()
        belief.check_pm_kind(practice.compile())
        names = [each.name for each in belief.machines[0].covariates]
        system, typical = system_to_plan(log, names, covariates)
        problem = Problem.of(
            belief,
            costs or Costs(repair=1),
            context.key("paths"),
            durations,
            horizon,
            at_age,
            system,
        )
        decided = decide(problem, brief, context) if costs else Decision()
        shown, plan = findings(belief, problem, practice.compile(), context), decided.plan
        shown += change_findings(log, comparison, names, context, resolution, before_start)

        fleet = belief.given(log, context.key("level"))
        assignments = _assignments(fleet, problem, decided.yardstick, brief, context)
        actions, maintained = list_actions(fleet, assignments, context)
        request = _request(periods, problem, costs is not None)
        outlook = forecast_fleet(belief, fleet, maintained, request, context, belief.remarks())

    notes += [*alike, *typical, *decided.notes, *read, *(plan.notes if plan else ())]
    if belief.modes and has_too_many_modes(log) and not belief.moves:
        notes.append(Note("level_left_out"))
    if costs and not request.prices:
        notes.append(Note("budget_without_cost"))
    if len(log.pm_kinds) > 1 and all(None in part.pm for part in problem.machine.parts.values()):
        notes.append(Note("pm_kinds_pooled"))
    notes += [note for note in comparison.notes if note.code != "close_models"]
    return Advice(
        log=log,
        plan=plan,
        current=decided.current,
        saving=decided.saving,
        actions=actions,
        forecast=outlook,
        comparison=comparison,
        findings=(*shown, *season_findings(log)),
        sensitivity=decided.sensitivity,
        notes=tuple(dict.fromkeys(notes)),
        seed=context.seed,
        cost_curve=decided.cost_curve,
        alarms=find_alarms(belief, log, actions),
    )
