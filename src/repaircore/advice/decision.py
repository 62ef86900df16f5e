"""The part of the advice that needs costs: the plan, and how it stands beside current practice."""

import math
from dataclasses import replace
from typing import NamedTuple

from repaircore._results import Note, notes_coded
from repaircore.advice.choosing import NEARLY, Brief, Choice, choose
from repaircore.advice.cost_curve import CostCurve, cost_curve
from repaircore.advice.saving import WORTH_SAVING, Saving, price_current, saving_of, yardstick
from repaircore.advice.sensitivity import what_would_change
from repaircore.engine.context import Context
from repaircore.planning.objective import Problem
from repaircore.planning.plans import cautions
from repaircore.planning.pricing import mean_life
from repaircore.planning.results import Plan
from repaircore.planning.surface import Surface
from repaircore.policies.kinds import Periodic


class Decision(NamedTuple):
    """The first five are fields of an `Advice`."""

    plan: Plan | None = None
    current: Plan | None = None
    saving: Saving | None = None
    sensitivity: tuple[Note, ...] = ()
    cost_curve: CostCurve | None = None
    notes: tuple[Note, ...] = ()
    yardstick: Plan | None = None  # as in `Choice`


def _no_change(choice: Choice, current: Plan, loss: float) -> Choice:
    """Make current practice the plan. The best one found would cost `loss` more, as a share."""
    best, problem, rule = choice.plan, choice.problem, current.policy.compile()
    assert best
    notes = [*current.notes]
    if rule.actions == math.inf and problem.costs.replacement and problem.horizon == math.inf:
        notes.insert(0, problem.limits.keep_going())
    ranking = sorted([*(best.ranking or [best]), current], key=lambda plan: plan.cost_rate.value)
    status = "run_to_failure" if rule.is_idle else "optimal"
    plan = replace(current, status=status, notes=tuple(notes), run_to_failure=best.run_to_failure)
    plan = replace(plan, notes=(*notes, *cautions(problem, plan)), ranking=tuple(ranking))
    # Its settings can be varied only if the search was free to vary the like.
    is_alike = type(choice.searched) is type(plan.policy)
    is_alike = is_alike and (rule.actions < math.inf) == (best.policy.compile().actions < math.inf)
    kept = Note("practice_is_best", best=best.instruction(2), loss=loss)
    return Choice(plan, choice.searched if is_alike else None, problem, (*choice.notes, kept))


def _least_saving(brief: Brief) -> float:
    """Find the share that a plan must save to take the place of current practice."""
    if brief.is_approximate:  # rules that only stand for what is done may cost more than it does
        return NEARLY
    return WORTH_SAVING if brief.policy is None else -1e-9


def plan_beside_practice(
    problem: Problem, brief: Brief, context: Context
) -> tuple[Choice, Plan, Saving | None]:
    """Choose a plan, and price current practice on the same terms. That competes too."""
    choice = choose(problem, brief, context)
    plan, fresh = choice.plan, choice.problem.fresh(context)
    practice = fresh.checked_policy(brief.practice)
    if plan is None:
        terms = yardstick(fresh, practice.compile(), None)
        return choice, price_current(brief.practice, terms, brief.rtol, context).plan, None
    rule = plan.policy.compile()
    terms = yardstick(fresh, practice.compile(), rule, mean_life(rule, plan.cost_rate, plan.costs))
    priced = price_current(brief.practice, terms, brief.rtol, context)
    current = priced.plan
    before, after = current.cost_rate.value, plan.cost_rate.value
    share = (before - after) / (problem.objective.outlay(before) or 1)
    is_no_gain = share < _least_saving(brief)
    is_available = current.availability >= brief.least_availability
    if not (is_no_gain and is_available):
        return choice, current, saving_of(priced, (fresh.allowing(rule), rule), after, context)
    if notes_coded(plan.notes, "keep_going") and _same_until_review(plan, current):
        same = replace(plan, cost_rate=current.cost_rate)
        return choice._replace(plan=same, in_full=plan.cost_rate), current, Saving.none()
    kept = _no_change(choice, replace(current, policy=practice), -share)
    if kept.plan and terms[1] != practice.compile() and isinstance(practice, Periodic):
        # Like any plan to keep going, it has a far-off life, for the verbs that price it.
        policy = replace(practice, interval=terms[1].threshold, cycles=int(terms[1].cycles))
        kept = kept._replace(
            plan=replace(kept.plan, policy=policy), searched=None, in_full=priced.in_full
        )
    return kept, current, Saving.none()


def _same_until_review(plan: Plan, current: Plan) -> bool:
    """Tell whether a plan to keep going asks for just what is done today."""
    followed, today = plan.policy.compile().without_planned_replacement(), current.policy.compile()
    return followed == today or (followed.is_idle and today.is_idle)


def decide(problem: Problem, brief: Brief, context: Context) -> Decision:
    """Find the plan and its saving, and see what would change it."""
    choice, current, saving = plan_beside_practice(problem, brief, context)
    plan, searched, problem, notes, _ = choice
    decided = Decision(plan, current, saving, notes=notes, yardstick=choice.yardstick)
    if plan is None or searched is None:
        return decided
    surface = Surface.around(problem, searched, plan.policy, context, brief.least_availability)
    if not plan.policy.compile().table:
        decided = decided._replace(plan=replace(plan, uncertainty=surface.uncertainty()))
    # A change of costs may not move a plan that a least availability holds in place.
    if brief.least_availability or len(surface.rules) == 1:
        return decided
    changes = tuple(what_would_change(surface, problem))
    curve = cost_curve(surface, brief.practice.as_cycle().compile())
    return decided._replace(sensitivity=changes, cost_curve=curve)
