"""Which policies `advise` tries, and which of them it recommends."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from repaircore._results import Note, notes_coded
from repaircore.engine.context import Context
from repaircore.errors import ExplosionError, ModelError
from repaircore.planning.objective import Problem
from repaircore.planning.plans import best_plan, cautions, optimal_plan, plan_among
from repaircore.planning.pricing import CostRate, price
from repaircore.planning.results import Plan
from repaircore.policies.base import Policy
from repaircore.policies.kinds import Periodic, ReplaceAtFailure
from repaircore.policies.optimal import Optimal

NEARLY = 0.03  # a simpler policy may cost this share more than the best, and still be advised
# With today's life kept, the numbers of cycles to try, as multiples of today's.
_CYCLES = 2 ** np.linspace(-3, 2, 16)
_ROUGHLY = 0.02  # the error within which those are priced


class Brief(NamedTuple):
    """What to plan for: the arguments of `advise` that bear on the choice."""

    policy: Any  # None for those that suit the log and the costs
    practice: Policy
    is_approximate: bool  # whether `practice` only stands for what the log shows
    rtol: float
    least_availability: float


class Choice(NamedTuple):
    """A plan, the policy whose search found it, and the problem as it was put."""

    plan: Plan | None
    searched: Policy | None
    problem: Problem
    notes: tuple[Note, ...] = ()
    in_full: CostRate | None = None  # of a plan to keep going, with its far-off replacement

    @property
    def yardstick(self) -> Plan | None:
        """The plan at the cost rate of a new system, against which an old one is judged."""
        return (
            replace(self.plan, cost_rate=self.in_full) if self.plan and self.in_full else self.plan
        )


def _services_within(problem: Problem, practice: Periodic, context: Context) -> Periodic:
    """Find the best number of services in a life that ends when it does today."""
    rule, plans = practice.compile(), {}
    for cycles in np.unique(np.maximum(np.round(rule.cycles * _CYCLES), 1)).tolist():
        policy = Periodic(rule.life / cycles, int(cycles), kind=practice.kind)
        own = policy.compile()
        plans[policy] = price(problem.allowing(own), own, _ROUGHLY, context).value
    return min(plans, key=plans.__getitem__)


def _calendar_for(
    problem: Problem, practice: Policy, context: Context
) -> tuple[Problem, Periodic | None, list[Note]]:
    """Choose the periodic policy that these costs can decide. A cost of 0 is taken as not given."""
    log, costs, today = problem.belief.log, problem.costs, practice.compile()
    is_serviced = bool(log and log.pm_kinds and problem.allows_pm)
    plans_pm = is_serviced and bool(costs.pm or costs.pm_per_time)
    if not plans_pm:
        problem = replace(problem, may_service=False)
    if not costs.replacement:
        notes = [Note("no_replacement_cost", plans_pm=plans_pm)]
        if plans_pm and isinstance(practice, Periodic) and today.life < math.inf:
            return problem, _services_within(problem, practice, context), notes
        soon = problem.ending_at(problem.limits.review_age)
        return soon, Periodic(cycles=math.inf, kind=practice.kind) if plans_pm else None, notes
    if plans_pm:
        return problem, Periodic(kind=practice.kind), []
    if not is_serviced:
        return problem, Periodic(cycles=1), [Note("no_pm_in_log")]
    if not today.does_pm:
        return problem, Periodic(cycles=1), [Note("no_pm_cost")]
    interval = today.table.rules.interval if today.table else today.threshold
    is_regular = today.by_time or bool(today.table and today.table.is_simple)
    if not is_regular or today.is_schedule:
        return problem, None, [Note("no_pm_cost_to_keep")]
    kept = Periodic(interval, kind=practice.kind)
    return replace(problem, may_service=True), kept, [Note("no_pm_cost")]


def _why_calendar_only(problem: Problem, calendar: Periodic, brief: Brief) -> str:
    """Say why no policy that goes by a system's history can be tried, if none can."""
    log = problem.belief.log
    if brief.least_availability:
        return "a least availability was asked for"
    if log and log.rows.grouped.any():
        return "the log has counts of failures, and not their times"
    if calendar.interval is not None or calendar.cycles == math.inf:
        return "a cost is missing"
    return ""


def _simplified(problem: Problem, plan: Plan, rtol: float, context: Context) -> list[Plan]:
    """Price the few rules that stand in for a full table."""
    assert isinstance(plan.policy, Optimal)
    simple = plan.policy.simplified
    if simple == plan.policy:
        return []
    rate = price(problem.fresh(context), simple.compile(), rtol, context)
    notes = (*notes_coded(plan.notes, "keep_going"), *rate.notes)
    return [replace(plan, policy=simple, cost_rate=rate, notes=notes)]


def _by_state(
    problem: Problem, calendar: Plan, rtol: float, context: Context
) -> tuple[list[tuple[Plan, Policy]], list[Note]]:
    """Find the plans that go by a system's history, simplest first, each with what was searched."""
    found: list[tuple[Plan, Policy]] = []
    notes, known = [], [calendar.policy.compile()]
    for searched in (ReplaceAtFailure(), Optimal(kind=calendar.policy.kind)):
        try:
            if isinstance(searched, Optimal):
                plan = optimal_plan(problem, searched, rtol, context, known)
                found += [(own, searched) for own in _simplified(problem, plan, rtol, context)]
            else:
                plan = best_plan(problem, searched, rtol, 0.0, context)
                known.append(plan.policy.compile())
            found.append((plan, searched))
        except (ExplosionError, ModelError) as error:
            notes.append(Note("left_out", policy=repr(searched), why=str(error)))
    # What such a plan saves would come at ages far past the log, so it is no better advice today.
    kept = [pair for pair in found if not notes_coded(pair[0].notes, "keep_going")]
    if len(kept) < len(found):
        notes.append(Note("by_state_too_old"))
    return kept, notes


def _recommend(
    problem: Problem, calendar: Periodic, brief: Brief, context: Context
) -> tuple[Plan, Policy, list[Note]]:
    """Pick the simplest plan that is nearly as cheap as the best. All of them are its `ranking`."""
    first = best_plan(problem, calendar, brief.rtol, brief.least_availability, context)
    why = _why_calendar_only(problem, calendar, brief)
    others: list[tuple[Plan, Policy]] = []
    notes = [Note("calendar_only", why=why)]
    if not why:
        others, notes = _by_state(problem, first, brief.rtol, context)
    plans: list[tuple[Plan, Policy]] = [(first, calendar), *others]
    ranking = sorted((plan for plan, _ in plans), key=lambda plan: plan.cost_rate.value)
    least = ranking[0].cost_rate.value
    allowed = least + NEARLY * problem.objective.outlay(least)
    plan, searched = next(pair for pair in plans if pair[0].cost_rate.value <= allowed)
    remarks = cautions(problem, plan)
    if not plan.policy.compile().by_calendar and not problem.costs.failure:
        remarks.append(Note("failure_is_free"))
    plan = replace(plan, notes=(*plan.notes, *remarks), ranking=tuple(ranking if others else ()))
    return plan, searched, notes


def _chooses_a_life(problem: Problem, policy: Any) -> bool:
    """Tell whether a search of this policy is free to say when a system is replaced."""
    if not isinstance(policy, Policy):
        return False
    rule = problem.checked_policy(policy).compile()
    if isinstance(policy, Optimal):
        return not rule.table
    return rule.cycles is None or (rule.threshold is None and rule.cycles != math.inf)


def choose(problem: Problem, brief: Brief, context: Context) -> Choice:
    """Find the best plan of the policy given, or else of those that suit the log and the costs."""
    is_priced = problem.costs.replacement or not _chooses_a_life(problem, brief.policy)
    if brief.policy is not None and is_priced:
        least = brief.least_availability
        return Choice(*plan_among(problem, brief.policy, brief.rtol, least, context), problem)
    problem, calendar, notes = _calendar_for(problem, brief.practice, context)
    if brief.policy is not None:
        why = "with no cost given for a replacement, it would replace all the time"
        notes.append(Note("left_out", policy=repr(brief.policy), why=why))
    if calendar is None:
        return Choice(None, None, problem, tuple(notes))
    plan, searched, remarks = _recommend(problem, calendar, brief, context)
    return Choice(plan, searched, problem, (*notes, *remarks))
