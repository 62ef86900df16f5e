"""`CostCurve`: what it costs to act sooner or later than the plan does."""

import math
from dataclasses import dataclass

import numpy as np

from repaircore._results import Result
from repaircore.data.columns import Floats
from repaircore.engine.rule import Rule
from repaircore.planning.dynamic.rules_of_thumb import Rules
from repaircore.planning.spread import ends
from repaircore.planning.surface import Surface


@dataclass(frozen=True, repr=False, eq=False)
class CostCurve(Result):
    """The cost rate against the plan's main setting, with the others at their best for each.

    Attributes
    ----------
    lever : str
        "interval" between services; "life", the age of replacement; "last_repair", the age past
        which a failure means replacement; "failures" before a replacement; or a "level" of wear.
    values, cost : ndarray
        The settings, rising, and the mean cost rate at each.
    low, high : ndarray
        The range of that cost over 90% of the draws.
    plan : float
        The plan's own setting.
    current : float or None
        That of current practice, if it has one.
    """

    lever: str
    values: Floats
    cost: Floats
    low: Floats
    high: Floats
    plan: float
    current: float | None


def _settings(rule: Rule) -> dict[str, float]:
    """Give the settings that a rule has, the one that matters most first."""
    if rule.table:
        own = Rules(*rule.table.rules)
        found = {x: getattr(own, x) for x in ("life", "last_repair", "failures", "interval")}
    elif rule.replaces_at_failure:
        found = {"failures": rule.cycles, "interval": rule.threshold}
    elif rule.by_state:
        found = {"level": rule.threshold}
    else:
        services = rule.does_pm and not rule.is_schedule
        found = {"interval": rule.threshold if services else math.inf, "life": rule.life}
    return {name: float(value) for name, value in found.items() if 0 < value < math.inf}


def cost_curve(surface: Surface, current: Rule) -> CostCurve | None:
    """Trace the cost along the plan's main setting, or give None if none was free to move."""
    settings, rates = [_settings(rule) for rule in surface.rules], surface.rates
    means = rates.mean(axis=1)
    for lever, planned in settings[surface.chosen].items():
        # Of the rules that share a setting the cheapest comes last, and so stays.
        order = [i for i in np.argsort(-means) if math.isfinite(means[i]) and lever in settings[i]]
        best = {settings[i][lever]: i for i in order} | {planned: surface.chosen}
        if len(best) > 1:
            rows = [best[value] for value in sorted(best)]
            low, high = np.transpose([ends(rates[i]) for i in rows])
            today = _settings(current).get(lever) if lever != "level" else None
            return CostCurve(lever, np.array(sorted(best)), means[rows], low, high, planned, today)
    return None
