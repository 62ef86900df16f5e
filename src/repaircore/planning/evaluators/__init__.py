"""Evaluators say what a cycle holds under a rule, as a `Tally` that an `Objective` then prices.

Paths are the general way. For one model there are often quicker ones: a closed form, the renewal
equation, a sum over independent modes, or a quadrature over a frailty.
"""

import math
from collections.abc import Sequence

from repaircore.engine.context import Context
from repaircore.engine.exact import mixing
from repaircore.engine.rule import Rule, Trigger
from repaircore.planning.evaluators import mixtures
from repaircore.planning.evaluators.base import Evaluator
from repaircore.planning.evaluators.draws import Averaged
from repaircore.planning.evaluators.ledger import by_ledger
from repaircore.planning.evaluators.paths import never_replacing, replacing
from repaircore.planning.evaluators.quadrature import by_quadrature
from repaircore.planning.objective import Problem


def evaluator_for(
    problem: Problem, rule: Rule, counts: Sequence[float], context: Context
) -> Evaluator:
    """Choose the quickest evaluator that applies.

    `counts` rise and are all finite, or else are just infinity. `rule` has the last of them.
    """
    if problem.horizon < math.inf and len(counts) > 1:
        each = [evaluator_for(problem, rule.at(rule.threshold, k), [k], context) for k in counts]
        return mixtures.Stacked(each, counts)
    if not problem.belief.is_certain:
        return Averaged(problem, rule, counts)

    def evaluate(own: Problem) -> Evaluator:
        return evaluator_for(own, rule, counts, context)

    machine, lasts = problem.machine, counts[0] == math.inf
    needs_ledger = problem.objective.needs_ledger(rule)
    is_frail = any(part.variance for part in machine.parts.values())
    adds_up = bool(machine.modes) and not problem.objective.ties_parts(rule)
    # Even independent modes share their down time, which a lasting factor makes unlike.
    mixes_first = machine.frailty or not adds_up or problem.objective.durations.repair
    if is_frail and lasts and not needs_ledger and mixes_first:
        return mixtures.never_replaced(problem, rule, evaluate)
    if adds_up:
        return mixtures.over_modes(problem, rule, evaluate)
    if needs_ledger:
        return by_ledger(problem, rule, counts, context)
    if is_frail and rule.replaces_at_failure:
        power = mixing.waiting_power([*machine.parts.values()], rule, bool(machine.frailty))
        if machine.frailty:
            return mixtures.until_failure(problem, power, evaluate)
    if is_frail and rule.trigger == Trigger.AT_AGE and len(machine.parts) == 1:
        mixing.check_age_is_reached(next(iter(machine.parts.values())), rule)
    if lasts:
        return never_replacing(problem, rule, context)
    return by_quadrature(problem, rule, counts) or replacing(problem, rule, counts, context)
