"""Recognises the special cases of an intensity that need no simulation."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.exact.waiting import Wait
from repaircore.engine.parts.part import Gain, Part
from repaircore.engine.rule import Rule, Trigger


@dataclass(frozen=True)
class Gaps:
    """Independent gaps between failures: gap n is wait n over speed n."""

    waits: Wait
    speeds: Floats
    copies: int = 1  # of each, so that gaps that are all alike are worked out once

    @cached_property
    def unbroken_means(self) -> Floats:
        with np.errstate(over="ignore"):
            return np.minimum(self.waits.mean() / self.speeds, 1e200).repeat(self.copies)

    def means(self, restart: float = np.inf) -> tuple[Floats, Floats]:
        """Give the mean of each gap and of its PMs, if a PM restarts the wait after `restart`."""
        waits, speeds = self.waits, self.speeds
        with np.errstate(over="ignore", divide="ignore"):
            if restart == np.inf:
                return self.unbroken_means, np.zeros(len(speeds) * self.copies)
            area = np.maximum(waits.area((restart * speeds)[:, None])[:, 0], 1e-100)
            up = waits.mean(restart * speeds) / speeds / -np.expm1(-area)
            return up.repeat(self.copies), (1 / np.expm1(area)).repeat(self.copies)


def _repair_keeps(part: Part, share: float) -> bool:
    """Tell whether λ is one hazard times a gain by the count, and a repair leaves this much age."""
    offset_or_trend = (part.memory or part.gain == Gain.TREND) and part.strength
    rescaled = part.gain == Gain.RESCALED and part.strength != 1
    if part.in_series or part.copies > 1 or offset_or_trend or rescaled:
        return False
    kept = 1 - part.strength if part.hidden else part.kept(part.repair)
    return kept == share or part.hazards[0].is_constant


def _goes_by_count(part: Part) -> bool:
    steady_clock = not part.speeds or part.strength == 1 or part.hazards[0].is_constant
    return steady_clock and _repair_keeps(part, 1)


def is_birth_chain(part: Part) -> bool:
    """Tell whether, without PM, λ = gain(N) h(t)."""
    return _goes_by_count(part) and not part.variance


def is_deterministic(part: Part, rule: Rule) -> bool:
    """Tell whether λ under this rule is the same on every path, apart from a frailty's factor.

    One path without failures then gives the mean count. It is Poisson only without frailty.
    """
    constant = part.hazards[0].is_constant
    blind = rule.trigger == Trigger.AT_INTENSITY or (
        rule.trigger == Trigger.AT_AGE and not constant
    )
    # A failure starts a new layer of age, which matters to a PM that reaches only some layers.
    layered = any(pm.reach > 0 and part.kept(pm) != 1 for pm in part.pm_actions)
    return (
        (rule.is_idle or rule.by_calendar or blind)
        and _goes_by_count(part)
        and not np.ptp(part.log_gains(np.arange(3)))
        and (constant or not layered)
    )


def pm_renews(part: Part) -> bool:
    """Tell whether its one kind of PM always leaves it as if new. A factor outlasts a PM."""
    lasting = part.variance or not all(hazard.is_constant for hazard in part.hazards[1:])
    return not lasting and any(
        part.kept(pm) == 0 and (pm.reach < 0 or part.kept(part.repair) == 0)
        for pm in part.pm_actions
    )


def first_wait(part: Part) -> Wait:
    """Give the wait for a new part's first failure, at a factor of 1.

    Under RESCALED its integrated intensity is taken to the power 1/shape.
    """
    if part.gain == Gain.RESCALED:
        log_scale = part.log_multiplier / part.strength + math.lgamma(1 + 1 / part.strength)
        return Wait([(part.hazards[0], 0.0)], np.array([log_scale]))
    log_gain = part.log_gains(np.arange(1)) + np.log(part.copies)
    return Wait([(hazard, 0.0) for hazard in part.hazards], part.log_multiplier + log_gain)


def independent_gaps(part: Part, count: int) -> Gaps | None:
    """Give the first gaps between failures, if they are independent."""
    if part.variance:
        return None
    if not (part.hazards[1].is_constant if part.in_series else _repair_keeps(part, 0)):
        return None
    alike = not (part.gain or part.speeds)
    failures = np.arange(1 if alike else count)
    log_speeds = failures * np.log(part.strength if part.speeds else 1)
    log_multipliers = part.log_multiplier + part.log_gains(failures) - log_speeds
    waits = Wait([(hazard, 0.0) for hazard in part.hazards], log_multipliers)
    return Gaps(waits, np.exp(np.clip(log_speeds, -600, 600)), count if alike else 1)


def first_life(part: Part) -> tuple[float, float]:
    """Estimate the time to a new part's first failure, and its spread as a share of that."""
    wait = first_wait(part)
    early, typical = wait.reaching(0.25), wait.reaching(1)
    spread = math.log(typical / early) / math.log(4) or 1.0
    return typical, spread / (part.strength if part.gain == Gain.RESCALED else 1)
