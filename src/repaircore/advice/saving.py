"""What a plan saves on current practice, and how sure that is."""

import math
from typing import Any, Self

import numpy as np

from repaircore._results import Note, plain
from repaircore.data.columns import Floats
from repaircore.engine.context import Context
from repaircore.engine.rule import Rule
from repaircore.planning.columns import Column
from repaircore.planning.objective import Problem
from repaircore.planning.pricing import price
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


def price_current(current: Policy, terms: Terms, rtol: float, context: Context) -> Plan:
    """Price current practice on the `yardstick`'s terms, as a plan with the status "current"."""
    problem, rule = terms
    rate, notes = price(problem, rule, rtol, context), []
    if rule != current.as_cycle().compile():
        notes.append(Note("current_cut", life=problem.limits.life, unit=problem.limits.unit))
    return plan_of(problem, current, rate, "current", notes=(*notes, *rate.notes))


def saving_of(current: Terms, plan: Terms, before: float, after: float, context: Context) -> Saving:
    """Find how sure the saving between two cost rates is. Both see the same paths of each draw."""

    def rates(problem: Problem, rule: Rule) -> Floats:
        column = Column(problem, rule, [rule.actions], context, RANGE_PATHS)
        return np.array(causes_by_draw(column)).sum(axis=1)[:, 0]

    objective, by_draw = current[0].objective, rates(*current)
    amounts = without_noise(*(by_draw - rates(*plan)))
    sizes = objective.outlay(by_draw[0]) + 1e-300
    return Saving.of(
        (before - after) / (objective.outlay(before) or 1),
        range=ends(np.minimum(amounts / sizes, 1)),
        amount=before - after,
        amount_range=ends(amounts),
        chance=float(np.mean(amounts > 1e-9 * sizes)),
    )
