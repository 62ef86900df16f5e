"""What would change the advice: other costs, another kind of wear, or more data."""

import numpy as np

from repaircore._results import Note
from repaircore.costs import CAUSES
from repaircore.data.columns import Floats
from repaircore.engine.machine import Machine
from repaircore.engine.parts.hazards import Family
from repaircore.engine.parts.part import WHOLE
from repaircore.planning.objective import Problem
from repaircore.planning.results import instruction
from repaircore.planning.surface import Surface

_MATTERS = 0.03  # the share of the cost that a change of plan must save to be worth telling
_LIKELY = 0.1  # the least probability of a kind of wear that is worth telling
_FEWEST_FAILURES = 10  # to wait for before asking again


def _wear(machine: Machine) -> str:
    """Tell whether failures come at a "constant" rate, one that "levels" off, or that "grows"."""
    parts = machine.parts.values()
    if any(part.in_series or part.gain or part.speeds for part in parts):
        return "grows"
    if all(part.terms[0].kind == Family.EXPONENTIAL for part in parts):
        return "constant"
    forgets = all(part.repair.reach == WHOLE and part.repair.share != 1 for part in parts)
    return "levels" if forgets else "grows"


def what_would_change(surface: Surface, problem: Problem) -> list[Note]:
    belief, limits, outlay = problem.belief, problem.limits, problem.objective.outlay
    assert belief.log is not None

    def words(place: int) -> Note:
        rule = surface.rules[place]
        keeps_going = limits.is_too_old(rule.oldest)
        return instruction(surface.policy.with_rule(rule), keeps_going, limits.unit, 2)

    def instead(rates: Floats) -> tuple[float, Note]:
        """Find what the best rule at these mean rates saves on the plan, and put it in words."""
        best, planned = int(rates.argmin()), rates[surface.chosen]
        if words(best) == words(surface.chosen):
            return 0.0, words(best)
        return float((planned - rates[best]) / (outlay(planned) or 1)), words(best)

    causes, notes = surface.causes.mean(axis=2), []
    for factor in (2.0, 0.5):
        saves, plan = instead(causes.sum(axis=0) + (factor - 1) * causes[CAUSES.index("repair")])
        if saves > _MATTERS:
            notes.append(Note("if_costs", factor=factor, plan=plan, saves=saves))
    notes = notes or [Note("costs_hardly_matter")]
    kinds = np.repeat([*map(_wear, belief.machines)], [*map(len, belief.ensembles)])
    rates = surface.rates
    for kind in dict.fromkeys(kinds.tolist()):
        chance = float(np.mean(kinds == kind))
        saves, plan = instead(rates[:, kinds == kind].mean(axis=1))
        if chance >= _LIKELY and saves > _MATTERS:
            notes.append(Note("if_wear", kind=kind, chance=chance, plan=plan, saves=saves))
    share = surface.regret / (outlay(float(rates[surface.chosen].mean())) or 1)
    failures = max(belief.log.n_failures, _FEWEST_FAILURES)
    return [*notes, Note("more_data", share=share, failures=failures)]
