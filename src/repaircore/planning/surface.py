"""`Surface`: the cost of the rules around a plan, by cause and by draw, from the same paths."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.context import Context
from repaircore.engine.decision_table import DecisionTable
from repaircore.engine.rule import Rule
from repaircore.planning.dynamic.rules_of_thumb import Rules
from repaircore.planning.objective import LONG_CYCLE, Problem
from repaircore.planning.race import Race
from repaircore.planning.spread import LEVEL, causes_by_draw, ends
from repaircore.planning.uncertainty import Uncertainty, first_threshold
from repaircore.policies.base import Policy
from repaircore.policies.optimal import Optimal

_STRETCHES = 2 ** (np.array([-8, -6, -4, -2, -1, 0, 1, 2, 4, 6, 8]) / 4)  # of the plan's threshold
_PATHS = 4096


def _variants(plan: DecisionTable, life: float) -> list[DecisionTable]:
    """A few rules, with the ages of replacement stretched, or else the interval."""
    own = Rules(*plan.rules)
    others = [
        own.stretched("life", x, life).stretched("last_repair", x).stretched("failures", x)
        for x in _STRETCHES.tolist()
        if x != 1
    ]
    others += [own.stretched("interval", x) for x in (0.5, 0.7, 1.4, 2)]
    return list(dict.fromkeys([plan, *(rules.table for rules in others)]))


def _thresholds(searched: Rule, plan: Rule, life: float) -> list[Rule]:
    if plan.table:
        return [plan.at(table, 1) for table in _variants(plan.table, life)]
    if plan.threshold == plan.never or isinstance(searched.threshold, float):
        return [plan]
    if plan.is_schedule:
        times = np.outer(_STRETCHES, plan.threshold).tolist()
        return [plan.at(tuple(own), 1) for own in times if own[-1] <= life * (1 + 1e-9)]
    values = [plan.threshold_at(plan.level(plan.threshold) * x) for x in _STRETCHES.tolist()]
    values = [plan.threshold if x == 1 else v for x, v in zip(_STRETCHES, values, strict=True)]
    kept = [x for x in values if not plan.by_time or x <= life * (1 + 1e-9)]
    return [plan.at(x, plan.cycles) for x in kept]


@dataclass(frozen=True)
class Surface:
    policy: Policy
    rules: list[Rule]
    causes: Floats  # cost rates by cause, rule and draw
    chosen: int  # the plan's place among the rules

    @classmethod
    def around(cls, problem: Problem, searched: Policy, chosen: Policy, context: Context) -> Self:
        """Thresholds from a quarter to four times the plan's, each at every count that is free."""
        chosen = (
            Optimal(table=chosen.simplified.table, kind=chosen.kind)
            if isinstance(chosen, Optimal)
            else chosen
        )
        kind, plan = searched.compile(), chosen.compile()
        problem = replace(problem.allowing(kind), max_events=LONG_CYCLE)
        race, life, rules, causes = Race(problem, context, 1.0), problem.limits.life, [], []
        is_free = kind.cycles is None and plan.actions < math.inf
        is_free &= problem.allows_pm or plan.replaces_at_failure
        for rule in _thresholds(kind, plan, life):
            most = 2 * plan.actions + 2
            most *= (
                max(plan.threshold / rule.threshold, 1) if rule.life < math.inf and is_free else 1
            )
            counts = range(1, min(int(most), 256) + 1) if is_free else [plan.actions]
            counts = counts if plan.actions in counts else [plan.actions]
            if found := race.price(rule, counts, _PATHS):
                own = [found.column.rule_at(row) for row in range(len(found.column.counts))]
                kept = [not life * (1 + 1e-9) < x.life < math.inf or x == plan for x in own]
                rules += [x for x, keep in zip(own, kept, strict=True) if keep]
                causes.append(causes_by_draw(found.column)[0][:, kept])
        return cls(chosen, rules, np.concatenate(causes, axis=1), rules.index(plan))

    @property
    def rates(self) -> Floats:
        """By rule and draw."""
        return np.asarray(self.causes.sum(axis=0))

    @property
    def regret(self) -> float:
        """What the plan costs on average over each draw's own best rule."""
        return float(np.mean(self.rates[self.chosen] - self.rates.min(axis=0)))

    def uncertainty(self) -> Uncertainty:
        rates = self.rates
        means, own = rates.mean(axis=1), rates.argmin(axis=0)
        return Uncertainty(
            policy=self.policy,
            mean_cost=float(means[self.chosen]),
            interval=ends([first_threshold(self.rules[i]) for i in own]),
            cost=ends(rates[self.chosen]),
            regret=self.regret,
            draws=rates.shape[1],
            level=LEVEL,
            notes=(),
        )
