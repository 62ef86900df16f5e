"""How a decision stands up to the uncertainty of the fit behind it."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from repaircore._results import Note, Result, plain
from repaircore.data.columns import Floats
from repaircore.engine.context import Context, Poll
from repaircore.engine.rule import Rule
from repaircore.errors import ModelError
from repaircore.planning.objective import Problem
from repaircore.planning.race import Race
from repaircore.planning.search import Search
from repaircore.planning.spread import LEVEL, ends
from repaircore.policies.base import Policy

_RTOL = 1e-2  # of each draw's search; the draws differ by far more
_SHARED = 16  # thresholds that every draw prices


@dataclass(frozen=True, repr=False, eq=False)
class Uncertainty(Result):
    """How a plan fares over draws of the model.

    Attributes
    ----------
    policy, mean_cost
        The policy with the least mean cost, and that cost.
    interval, cost, level
        Ranges, at that level, of the best interval (or level, or first time) and of the plan's own
        cost rate.
    regret
        What the plan costs on average over each draw's own best policy.
    draws
        How many there were.
    notes
        What was assumed, and what needs care.
    """

    policy: Policy
    mean_cost: float
    interval: tuple[float, float]
    cost: tuple[float, float]
    regret: float
    draws: int
    level: float
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return plain(vars(self) | {"policy": repr(self.policy)})


def _own_best(problem: Problem, rule: Rule, least: float, poll: Poll) -> Rule | None:
    try:
        return Search(Race(problem, Context(0, 1, poll=poll), _RTOL, least), rule).winner.rule
    except ModelError:
        return None


def _scores(problem: Problem, rules: list[Rule], least: float, poll: Poll) -> Floats:
    """Each rule's rate, and below it whether it is available enough."""
    race = Race(problem, Context(0, 1, poll=poll), _RTOL, least)
    groups: dict[Any, dict[float, Rule]] = defaultdict(dict)
    found: dict[Rule | None, tuple[float, bool]] = {}
    for rule in rules:
        groups[rule.threshold, rule.actions < math.inf][rule.actions] = rule
    for group in groups.values():
        if best := race.price(group[max(group)], sorted(group), 1024):
            figures = zip(best.column.prices.rate, race.scores(best.column) < math.inf, strict=True)
            found.update(zip(map(group.get, best.column.counts), figures, strict=True))
    return np.array([found.get(rule, (math.inf, 0)) for rule in rules]).T


def first_threshold(rule: Rule) -> float:
    return float([*rule.threshold, math.inf][0] if rule.is_schedule else rule.threshold)


def assess(
    problems: list[Problem],
    policy: Policy,
    chosen: Policy,
    least: float,
    notes: tuple[str, ...],
    context: Context,
) -> Uncertainty:
    """`problems` has one for each draw. The search of `policy` gave `chosen` for the fit."""
    rule, plan = policy.compile(), chosen.compile()
    if plan.is_schedule and plan.threshold and None in (rule.threshold or [None]):
        free = not any(rule.threshold or ())  # search only the stretch of a free schedule
        stretches = 2 ** np.linspace(-1.5, 1.5, 37) if free else np.ones(1)
        rule = plan.at(tuple(map(tuple, np.outer(stretches, plan.threshold).tolist())), 1)
    found = list(context.map(_own_best, [(problem, rule, least) for problem in problems]))
    pairs = [(problem, best) for problem, best in zip(problems, found, strict=True) if best]
    if len(pairs) < 2:
        raise ModelError("the bootstrap draws have no best policy: plan without uncertainty")
    if len(pairs) < len(problems):
        notes += (Note("draws_unplanned", draws=len(problems) - len(pairs)),)
    ranked = sorted((best for _, best in pairs), key=first_threshold)
    shared = [plan, *(ranked[round(i)] for i in np.linspace(0, len(ranked) - 1, _SHARED))]
    counts = sorted({best.cycles for best in [plan, *ranked] if not best.is_idle})
    shared += [each.at(each.threshold, k) for each in shared if not each.is_idle for k in counts]
    shared = list(dict.fromkeys(shared))
    tasks = [(problem, [*shared, best], least) for problem, best in pairs]
    rates, available = np.array(list(context.map(_scores, tasks))).transpose(1, 0, 2)
    means = np.where(available.mean(axis=0) >= 0.5, rates.mean(axis=0), math.inf)[:-1]
    lowest = np.where(available > 0, rates, math.inf).min(axis=1)
    regrets = np.maximum(rates[:, 0] - np.where(np.isfinite(lowest), lowest, rates[:, -1]), 0)
    return Uncertainty(
        policy=policy.with_rule(shared[int(np.argmin(means))]),
        mean_cost=float(means.min()),
        interval=ends([first_threshold(best) for best in ranked]),
        cost=ends(rates[:, 0]),
        regret=float(regrets.mean()),
        draws=len(pairs),
        level=LEVEL,
        notes=notes,
    )
