"""Works out what becomes of a system that is never replaced, from the terms of its intensity."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from repaircore.engine.exact.closed_forms import Gaps
from repaircore.engine.exact.waiting import Wait
from repaircore.engine.kernels import codes
from repaircore.engine.kernels.codes import SINCE_PM, WHOLE
from repaircore.engine.parts.hazards import Family, Hazard
from repaircore.engine.parts.part import Gain, Part
from repaircore.engine.rule import Rule, Trigger
from repaircore.errors import ModelError


class NoLongRun(ModelError):
    """The rule has no cycle, or no steady state, on this machine."""


class Limit(NamedTuple):
    """Each part's failures, and the PMs, tend to these rates in a unit of running time."""

    failures: Sequence[float]
    pms: float


class Steady(NamedTuple):
    """The system keeps varying steadily, as `parts` do once they have forgotten their start."""

    parts: Sequence[Part]
    # For each part, roughly what share of its past is wiped out by its failure, and by a PM.
    forgets: Sequence[tuple[float, float]]
    may_run_away: bool = False  # failures can come so fast that no PM falls due again


def _growth(part: Part) -> float:
    """Find what a failure adds, in the end, to the log of the gain or of the speed."""
    if part.gain == Gain.MIXTURE:
        _, alpha, a, _, _ = part.theta[codes.OWN : codes.ZERO]
        return math.log(a) if alpha else 0.0
    return math.log(part.strength) if part.speeds else part.log_gains(np.ones(1, int))[0]


def _outruns_frailty(part: Part) -> bool:
    """Tell whether exp(factor · H(∞)), the mean number of gaps that end, has an infinite mean."""
    _, level, slope = part.hazards[0]
    return part.variance * math.exp(min(level + part.log_multiplier, 700)) >= -slope


def explodes(part: Part, rule: Rule) -> bool:
    """Tell whether the failures in a finite time, or their mean, can be infinite."""
    hazard = part.hazards[0]
    growth = _growth(part)
    kept = part.kept(part.repair)
    ages_faster = part.speeds and growth > 0
    compounds = part.repair.reach < 0 and kept > 1
    if part.speeds and part.gain:  # each gap is as likely as the first never to end
        unchecked = growth > 0 and (not hazard.is_defective or _outruns_frailty(part))
    elif part.speeds:
        unchecked = growth != 0 and (hazard.limit if growth > 0 else hazard.rate(0.0)) == math.inf
    elif part.memory:
        unchecked = part.memory == WHOLE and part.strength < 0
    else:
        unchecked = growth > 0 or (compounds and hazard.limit == math.inf)
    if not unchecked or rule.is_idle or rule.by_calendar or rule.after_action:
        return bool(unchecked)
    if rule.trigger == Trigger.AT_AGE:
        return not (compounds or ages_faster)
    if rule.trigger == Trigger.AT_AREA and rule.cycles == math.inf and compounds:
        (pm,) = part.pm_actions
        chance = rule.threshold
        return pm.reach >= 0 or kept**chance * part.kept(pm) ** (1 - chance) > 1
    return rule.cycles == math.inf and rule.trigger != Trigger.AT_INTENSITY


def _with_offset(part: Part) -> float | None:
    """Find the rate that a part with an offset tends to, or None if it keeps varying."""
    (hazard,) = part.hazards
    rho = part.strength
    if part.memory > 0 and rho < 1:
        return (1 - rho) ** part.memory * hazard.limit
    # Only the rise of the hazard since the last few failures is left, so its slope decides.
    if hazard.kind == Family.WEIBULL:
        if hazard.second == 2:
            return None
        return math.inf if hazard.second > 2 else 0.0
    return math.inf if hazard.limit == math.inf else 0.0


def _with_gain(part: Part, rule: Rule, growth: float) -> float | None:
    """Find the rate that a part with a gain or a speed tends to, or None if it keeps varying."""
    (hazard,) = part.hazards
    if not part.gain:  # the speed alone takes the age to infinity or to 0
        if growth < 0 and hazard.is_defective and not rule.restarts:
            raise NoLongRun("some systems fail for ever and others stop: give a finite cycle")
        return hazard.limit if growth > 0 else float(hazard.rate(0.0))
    if growth > 0:  # short of an explosion, some gap never ends unless a PM restarts it
        return None if rule.restarts else 0.0
    if not (hazard.kind == Family.LOGLINEAR and part.kept(part.repair) and hazard.second > 0):
        return 0.0
    if not rule.restarts:  # an exponential rise balances the falling gain, whatever the multiplier
        return hazard.second / -growth / math.exp(part.log_multiplier)
    rise = min(hazard.second * rule.threshold, 700)
    return None if rise / -math.expm1(-rise) - 1 > -growth else 0.0


def _forgetting(part: Part, rule: Rule) -> tuple[float, float] | None:
    """Work out a part's `Steady.forgets`, or None if the first term's age grows without bound."""
    hazard = part.hazards[0]
    repair, pms = part.repair, part.pm_actions
    kept = 1 - part.strength if part.hidden else part.kept(repair)
    pm_reach, pm_kept = (pms[0].reach, part.kept(pms[0])) if pms else (1, 0.0)
    whole = repair.reach == WHOLE or (repair.reach == SINCE_PM and not pms) or kept == pm_kept == 0
    by_repair = max(1 - kept, 0) / part.copies if whole else 0.0
    by_pm = max(1 - pm_kept, 0) if pm_reach == WHOLE or (pm_reach < 0 and not pm_kept) else 0.0
    if kept == pm_kept == 0 and pms:
        by_pm = 1.0
    if whole and kept > 1 and rule.by_calendar and 0 < by_pm < 1:
        harm = hazard.limit * math.exp(part.log_multiplier) * rule.threshold * math.log(kept)
        if not harm < -math.log(pm_kept):
            by_pm = 0.0
    held = by_pm or rule.restarts or (pms and not pm_kept)  # even if no failure comes
    if by_pm or (by_repair and (held or not hazard.is_defective)):
        return by_repair, by_pm
    return None


def _settle(part: Part, rule: Rule) -> float | Steady:
    """Find the limit of the rate of failure over the multiplier, or else a steady state."""
    hazard, growth = part.hazards[0], _growth(part)
    if part.gain == Gain.MIXTURE:
        rate, alpha, _, beta, b = part.theta[codes.OWN : codes.ZERO]
        return float(rate * (alpha + beta * (b == 1)))
    if part.gain == Gain.TREND and part.strength:
        return math.inf if part.strength > 0 else 0.0
    if growth or (part.memory and part.strength):
        rate = _with_gain(part, rule, growth) if growth else _with_offset(part)
        return Steady([part], [(min(abs(growth or part.strength), 1), 0)]) if rate is None else rate
    others = sum(each.limit for each in part.hazards[1:])
    if others == math.inf:
        return others
    if part.in_series and not part.hazards[1].is_constant:
        if rule.trigger == Trigger.AT_INTENSITY:
            raise NoLongRun("the remainder's hazard drifts: give it a finite number of cycles")
        part = part.with_remainder(others)
    forgets = (1.0, 1.0) if part.in_series and others else _forgetting(part, rule)
    if forgets is None or (hazard.is_constant and rule.trigger != Trigger.AT_AGE):
        return part.copies * hazard.limit + others
    if part.hidden and not rule.restarts:  # perfect repairs come at the rate p h
        log_chance = np.array([part.log_multiplier + math.log(part.strength)])
        return float(1 / Wait([(hazard, 0.0)], log_chance).mean()[0] / np.exp(log_chance[0]))
    return Steady([part], [forgets], rule.after_action and not forgets[0] and hazard.limit > 1e300)


def _rescaled(part: Part, rule: Rule) -> Limit | float:
    """Find the long run of a trend-renewal part, whose gaps end as Weibull at the trend's limit."""
    pace, shape = part.hazards[0].limit, part.strength
    if not (0 < pace < math.inf):
        return pace
    rate = pace * math.exp(min(part.log_multiplier / shape, 700))
    if not rule.restarts:
        return rate
    gap = Hazard(Family.WEIBULL, 1 / (pace * math.gamma(1 + 1 / shape)), shape)
    wait = Wait([(gap, 0.0)], np.array([part.log_multiplier]))
    (up,), (pms,) = Gaps(wait, np.ones(1)).means(rule.threshold)
    return Limit([float(1 / up)], float(pms / up))


def waits_without_mean(part: Part, rule: Rule) -> bool:
    """Tell whether a gap of about exp(σ √(2 E^(1/shape))), with E exponential, ends a cycle."""
    lognormal = part.gain == Gain.RESCALED and part.hazards[0].kind == Family.LOGNORMAL
    return lognormal and part.strength <= 0.5 and rule.replaces_at_failure and not rule.restarts


def _fate(part: Part, rule: Rule, is_alone: bool) -> float | Limit | Steady:
    """Find the constant that one part's rate of failure tends to, or else how it goes on."""
    if part.gain != Gain.RESCALED:
        found = _settle(part, rule)
        return found if isinstance(found, Steady) else found * math.exp(part.log_multiplier)
    if rule.ties_parts and not is_alone and 0 < part.hazards[0].limit < math.inf:
        return Steady([part], [(1.0, 0.0)])
    return _rescaled(part, rule)


def _at_constant_rates(rates: Sequence[float], rule: Rule) -> Limit:
    """Find how often a rule services a machine whose parts fail at these rates."""
    rate = sum(rates)
    watches_wear = rule.trigger in (Trigger.AT_AGE, Trigger.AT_INTENSITY)
    if rule.is_idle or (rate == math.inf and not watches_wear):
        return Limit(rates, 0.0)
    if rule.by_calendar:
        return Limit(rates, 1 / rule.threshold)
    if rule.trigger == Trigger.AT_AREA:
        return Limit(rates, rate * (1 - rule.threshold) / rule.threshold)
    if watches_wear:
        raise NoLongRun(
            "it has no steady state, since the age drifts: in the end it triggers without end, or "
            "never. Give it a finite number of cycles"
        )
    area = min(max(rate * rule.threshold, 1e-100), 700)
    return Limit(rates, area / math.expm1(area) / rule.threshold)


def long_run(parts: Sequence[Part], rule: Rule) -> Limit | Steady:
    """Find what becomes of a machine that a rule never replaces. Its parts are ready for the PM."""
    explosive = [explodes(part, rule) for part in parts]
    if any(explosive):
        return Limit([math.inf if flag else 0.0 for flag in explosive], 0.0)
    if any(part.variance for part in parts):
        raise NoLongRun("each system's long run depends on its own factor: ask `given_factors`")
    fates = [_fate(part, rule, len(parts) == 1) for part in parts]
    if isinstance(fates[0], Limit):
        return fates[0]
    rates = [0.0 if isinstance(fate, Steady | Limit) else float(fate) for fate in fates]
    if math.inf in rates or not any(isinstance(fate, Steady) for fate in fates):
        return _at_constant_rates(rates, rule)
    settled: list[Part] = []
    forgets: list[tuple[float, float]] = []
    for part, fate, rate in zip(parts, fates, rates, strict=True):
        if isinstance(fate, Steady):
            settled += fate.parts
            forgets += fate.forgets
            continue
        drifts = rule.trigger == Trigger.AT_INTENSITY and not part.hazards[0].is_constant
        if drifts or rule.trigger == Trigger.AT_AGE:
            raise NoLongRun("the age of one of its parts drifts: give it a finite number of cycles")
        settled.append(part.at_constant_rate(rate))
        forgets.append((1.0, 1.0))
    may_run_away = any(isinstance(fate, Steady) and fate.may_run_away for fate in fates)
    return Steady(settled, forgets, may_run_away)
