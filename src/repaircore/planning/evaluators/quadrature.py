"""The evaluator that solves the renewal equation, where a periodic rule has one."""

import math
from collections.abc import Sequence

import numpy as np

from repaircore.engine.exact.renewals import has_renewal_equation, mean_failures
from repaircore.engine.exact.state_space import state_space
from repaircore.engine.rule import Rule
from repaircore.engine.tally import Tally
from repaircore.planning.evaluators.base import Evaluator
from repaircore.planning.objective import Problem

_GRIDS = (28, 11), (48, 17), (96, 29), (192, 41)  # cells and nodes
_MOST_WORK = 3e7  # in products, past which paths are quicker
_SHARE = 0.5  # of `rtol`, that the error may be
_SLACK = 0.1  # of the lead of the best so far, that a loser's error may be as well


def by_quadrature(problem: Problem, rule: Rule, counts: Sequence[float]) -> Evaluator | None:
    """Solve the equation, if there is one and a grid is fine enough for the likely winners."""
    machine, objective, top = problem.machine, problem.objective, int(counts[-1])
    if not rule.is_periodic or objective.repair_times or machine.modes:
        return None
    space = state_space(machine.part.under(rule), rule if rule.does_pm else None)
    if not space or not has_renewal_equation(space) or machine.is_deterministic(rule):
        return None
    rows, (life, spread) = np.array(counts)[:, None].astype(int) - 1, machine.first_life
    for cells, nodes in _GRIDS:
        if top * cells * nodes**2 > _MOST_WORK:
            break
        if rule.threshold / cells > life * min(spread, 1) / 2:  # it could miss a steep hazard
            continue
        means, errors = mean_failures(space, rule.threshold, top, cells, nodes)
        if not (means.min() >= 0 and errors.max() < math.inf):
            continue
        # Two batches: the mean, and the mean with its error.
        repairs = means[rows] + errors[rows] * (0, 1)
        up, down = (rows + 1) * rule.threshold, repairs * objective.durations.repair
        both = Tally.of(repairs=[repairs], up=up, pms=rows, replacements=1, down=down)
        rate, other = objective.rate(both).T
        # The cheapest count may not be available enough, and so can't excuse the others.
        best = min(problem.to_beat, math.inf if objective.has_down_time else rate.min())
        allowed = _SHARE * problem.rtol * np.abs(rate) + _SLACK * np.maximum(rate - best, 0)
        if (np.abs(other - rate) <= allowed).all():
            return Evaluator(Tally(both.values[..., :1]), Tally(both.values[..., 1:]))
    return None
