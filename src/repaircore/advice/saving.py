"""What a plan saves on current practice, and how sure that is."""

import math
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from repaircore._results import Note, plain
from repaircore.data.columns import Floats
from repaircore.engine.context import Context
from repaircore.engine.rule import Rule
from repaircore.planning.columns import Column
from repaircore.planning.objective import Problem
from repaircore.planning.pricing import CostRate, price
from repaircore.planning.results import Plan, plan_of
from repaircore.planning.spread import RANGE_PATHS, causes_by_draw, ends, without_noise
from repaircore.policies.base import Policy

WORTH_SAVING = 0.01  # a smaller share of the cost is none to speak of, and no reason for a change
Terms = tuple[Problem, Rule]  # a rule, and the problem within whose limits it is priced


class Saving(float):
    """A number: the share of the cost of current practice that the plan saves.

    Where running earns revenue, that cost is what is spent and the revenue that down time loses.

    Attributes
    ----------
    range
        Of that share, over 90% of the draws.
    amount, amount_range
        The same in money, for one system and one unit of time.
    chance
        That the plan is the cheaper of the two.
    """

    range: tuple[float, float]
    amount: float
    amount_range: tuple[float, float]
    chance: float

    @classmethod
    def of(cls, share: float, **figures: Any) -> Self:
        saving = cls(share)
        vars(saving).update(figures)
        return saving

    @classmethod
    def none(cls) -> Self:
        """Give the saving of a plan that changes nothing."""
        return cls.of(0.0, range=(0.0, 0.0), amount=0.0, amount_range=(0.0, 0.0), chance=0.0)

    @property
    def value(self) -> float:
        return float(self)

    def to_dict(self) -> dict[str, Any]:
        return plain({"value": self.value} | vars(self))


def yardstick(problem: Problem, current: Rule, plan: Rule | None, plan_life: float = 0.0) -> Terms:
    """Put current practice on the plan's terms: if the plan ends each life, so does it.

    To end it before a system's life under the plan would flatter the plan.
    """
    ends_lives = plan and plan.actions < math.inf and problem.horizon == math.inf
    is_simple = current.is_idle or current.is_periodic
    if not (ends_lives and is_simple) or current.actions < math.inf:
        return problem.allowing(current), current
    problem = problem.ending_at(problem.limits.yardstick_life(plan_life))
    if current.is_idle:
        return problem, Rule(threshold=problem.limits.life, cycles=1)
    return problem, current.at(current.threshold, problem.limits.most_cycles(current))


def _rates(problem: Problem, rule: Rule, context: Context) -> Floats:
    """Give two lines: a rule's cost rate under each draw, and a sample of its error."""
    column = Column(problem, rule, [rule.actions], context, RANGE_PATHS)
    return np.array(causes_by_draw(column)).sum(axis=1)[:, 0]


def _gain_by_keeping(terms: Terms, today: Rule, rates: Floats, context: Context) -> Floats:
    """Find, for each draw, how much less it costs to keep a system than to end its life.

    Where systems don't wear, the yardstick's replacement is pure waste, and a plan would seem to
    save it. Keeping is priced by what a system costs over a second life of that length.
    """
    problem, rule = terms
    if rule == today or problem.costs.discount:
        return np.zeros(rates.shape[1])
    longer = (
        rule.at(2 * rule.threshold, 1)
        if today.is_idle
        else rule.at(rule.threshold, 2 * rule.cycles)
    )
    limits = problem.limits.ending_at(rule.life).allowing(longer.life)
    later = 2 * _rates(problem.with_objective(limits=limits), longer, context) - rates
    return without_noise(*(rates - later))


class Current(NamedTuple):
    """Current practice as a plan, and the two lines of its cost rate by draw."""

    plan: Plan
    by_draw: Floats
    in_full: CostRate  # with the yardstick's replacement charged under every draw


def price_current(current: Policy, terms: Terms, rtol: float, context: Context) -> Current:
    """Price current practice on the `yardstick`'s terms, as a plan with the status "current"."""
    (problem, rule), today = terms, current.as_cycle().compile()
    rate, notes = price(problem, rule, rtol, context), []
    by_draw, in_full = _rates(problem, rule, context), rate
    if rule != today:
        notes.append(Note("current_cut", life=problem.limits.life, unit=problem.limits.unit))
    gains = _gain_by_keeping(terms, today, by_draw, context)
    if gains.any():
        # No draw pays more than it must. In the mean, the draws that wear count against keeping.
        by_draw[0] -= np.maximum(gains, 0)
        gain = float(np.clip(gains.mean(), 0, rate.split["replacement"]))
        split = rate.split | {"replacement": rate.split["replacement"] - gain}
        likely = rate.range and ends(without_noise(*by_draw))
        rate = replace(rate, value=rate.value - gain, split=split, range=likely)
    plan = plan_of(problem, current, rate, "current", notes=(*notes, *rate.notes))
    return Current(plan, by_draw, in_full)


def saving_of(current: Current, plan: Terms, after: float, context: Context) -> Saving:
    """Find how sure the saving of a plan's cost rate is. Both see the same paths of each draw."""
    objective, before = plan[0].objective, current.plan.cost_rate.value
    amounts = without_noise(*(current.by_draw - _rates(*plan, context)))
    sizes = objective.outlay(current.by_draw[0]) + 1e-300
    return Saving.of(
        (before - after) / (objective.outlay(before) or 1),
        range=ends(np.minimum(amounts / sizes, 1)),
        amount=before - after,
        amount_range=ends(amounts),
        chance=float(np.mean(amounts > 1e-9 * sizes)),
    )
