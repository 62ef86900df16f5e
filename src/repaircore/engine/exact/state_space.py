"""`StateSpace`: the one or two numbers that say all about a system after an action."""

import math
from dataclasses import dataclass

import numpy as np

from repaircore.data.columns import Floats, Ints
from repaircore.engine.decision_table import KEEPS, Second, Step
from repaircore.engine.kernels import codes
from repaircore.engine.parts.part import Action, Gain, Part
from repaircore.engine.rule import Rule


@dataclass(frozen=True)
class StateSpace:
    """An age, which `repair` and `pm` move, and maybe a `second` number. `pm` is None for no PM."""

    part: Part
    repair: Step
    pm: Step | None
    second: Second

    @property
    def has_age(self) -> bool:
        """Whether an action can leave any age but 0."""
        return bool(self.repair.q or (self.pm and self.pm.q))

    def area(self, ages: Floats, failures: Ints, waits: Floats) -> Floats:
        """Integrate the intensity over waits, from states. The three arrays broadcast."""
        part = self.part
        hazard, *others = part.hazards
        factor = part.log_multiplier + part.log_gains(failures)
        if others:
            return hazard.integral(0.0, waits, factor) + others[0].integral(ages, waits, factor)
        if part.gain == Gain.TREND:
            hazard = hazard._replace(second=hazard.second + part.strength)
            return hazard.integral(0.0, waits, factor + part.strength * ages)
        if part.gain == Gain.RESCALED:
            trend = hazard.integral(ages, waits, math.lgamma(1 + 1 / part.strength))
            return np.asarray(np.exp(factor) * trend**part.strength)
        if part.speeds:
            log_speed = np.clip(failures * math.log(part.strength), -300, 300)
            speed = np.exp(log_speed)
            return hazard.integral(speed * ages, speed * waits, factor - log_speed)
        area = hazard.integral(ages, waits, factor)
        if part.memory:
            offset = np.where(ages > 0, part.strength * hazard.rate(ages) * np.exp(factor), 0)
            return np.asarray(np.maximum(area - offset * waits, 0))
        return area


def _step(part: Part, action: Action) -> Step:
    kept = part.kept(action)
    return KEEPS if kept == 1 else Step(action.reach, kept)


def state_space(part: Part, rule: Rule | None) -> StateSpace | None:
    """Find a part's states under the kind of PM that a rule names, or under no PM.

    The result is None if the state is hidden, or takes more than two numbers.
    """
    if part.hidden or part.variance or part.copies > 1:
        return None
    if part.memory not in (0, 1):
        return None
    part = part.under(rule.at(None, None)) if rule and part.pm else part.with_pm(())
    if part.in_series or part.gain == Gain.TREND:  # all that lasts is the real age
        return StateSpace(part, KEEPS, KEEPS if part.pm_kinds else None, Second.NONE)
    repair, *pm = (_step(part, x) for x in (part.repair, *part.pm_actions))
    reaches = [step.reach for step in (repair, *pm)]
    if max(reaches) > 1:
        return None
    if part.speeds or part.gain not in (Gain.NONE, Gain.RESCALED):
        return StateSpace(part, repair, None, Second.FAILURES)
    second = Second.PM_AGE if pm and codes.SINCE_PM in reaches else Second.NONE
    return StateSpace(part, repair, pm[0] if pm else None, second)
