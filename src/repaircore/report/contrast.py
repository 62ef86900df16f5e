"""How a plan differs from current practice and from its rivals, for the printout and the page."""

from repaircore._format import percent
from repaircore._results import notes_coded
from repaircore.advice.result import Advice
from repaircore.planning.objective import Objective
from repaircore.planning.results import Plan

_SAME_COST = 0.005  # a smaller share of the cost would print as 0%


def is_full_table(plan: Plan) -> bool:
    """Tell whether a plan goes by each system's state, so that a sentence only approximates it."""
    table = plan.policy.compile().table
    return bool(table and not table.is_simple)


def keeps_practice(advice: Advice) -> bool:
    """Tell whether the plan is current practice itself."""
    return bool(notes_coded(advice.notes, "practice_is_best"))


def with_changes(instruction: str, advice: Advice) -> str:
    """Add to a plan's instruction what it leaves unsaid: that nothing changes, or services stop."""
    plan, current = advice.plan, advice.current
    if keeps_practice(advice):
        says_so = plan and notes_coded(plan.notes, "keep_going")
        return instruction if says_so else f"Keep to current practice. {instruction}"
    if plan and current and current.policy.compile().does_pm and not plan.policy.compile().does_pm:
        return f"Stop the planned services. {instruction}"
    return instruction


def rivals(plan: Plan) -> list[tuple[Plan, str]]:
    """List the other plans that were ranked, each with words for how its cost compares."""
    rate = plan.cost_rate.value
    outlay = Objective(plan.costs, plan.durations).outlay(rate) or 1
    others = [other for other in plan.ranking if other.policy != plan.policy]
    return [(other, _effect((other.cost_rate.value - rate) / outlay)) for other in others]


def _effect(share: float) -> str:
    if abs(share) < _SAME_COST:
        return "About the same."
    return f"{percent(abs(share))} {'dearer' if share > 0 else 'cheaper'}."
