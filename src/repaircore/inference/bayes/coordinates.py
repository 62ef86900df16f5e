"""A model's free parameters as coordinates whose prior is standard normal.

By default a scale's coordinate is the log of ∫ λ over the log. That means the same in every model,
so their evidences compare, and it is nearly independent of the shapes, so it is easy to sample.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from repaircore._values import Between
from repaircore.data.columns import Floats, Ints
from repaircore.engine.history.likelihood import Likelihood
from repaircore.engine.history.rows import History
from repaircore.engine.machine import Machine
from repaircore.engine.parts.hazards import Family
from repaircore.engine.parts.part import KEEP, WHOLE, Action, Gain, Part
from repaircore.inference.bayes import priors
from repaircore.inference.bayes.priors import DEFAULTS, Legacy, Marginal, Normal
from repaircore.inference.fitting.axes import many_levels, sizes_of

# The failures that a level's prior is centred on if none was seen. The prior's long tail and the
# ageing that models presume bring the forecast for as long again to a little under one failure.
_NONE_SEEN = 0.1
Values = dict[str, Floats]  # by key, with an entry for each point
Prior = Mapping[str, Any] | Legacy | None
_FRAILTY_SPREAD = (
    0.1  # a guess at the variance that unlike units or a drift add to the log of a level
)


def thetas_of(machine: Machine | Part, values: Mapping[str, Any], count: int) -> Floats:
    """Make a line of the machine's parameters for each of `count` points."""
    thetas = np.tile(machine.template, (count, 1))
    for p in machine.parameters:
        if p.is_free:
            thetas[:, p.slot] = values[p.key]
    return thetas


def _term_alone(part: Part, index: int) -> Part:
    """Make a part whose ∫ λ is that of one term, or near it, and rises with the term's level."""
    alone = part.without_frailty() if part.frailty else part
    if part.in_series:
        other = part.terms[1 - index].keys
        settings = [p for p in alone.settings if p.key not in other]
        alone = replace(alone, terms=(part.terms[index],), settings=settings)
        return replace(alone, repair=KEEP, pm={None: KEEP}) if index else alone
    if part.hidden:  # each repair takes off the age that it does on average
        return replace(alone, hidden=False, law=(), repair=Action(WHOLE, part.law[0], True))
    return replace(alone, gain=Gain.NONE) if part.gain == Gain.RESCALED else alone


class _Level:
    """A solver for the value of a term's first parameter at which it expects so many failures."""

    def __init__(self, part: Part, index: int, history: History) -> None:
        if not history.gap[history.scored].any():
            history = replace(history, scored=history.seen)
        self.key, self.part = priors.level_keys(part)[index], _term_alone(part, index)
        self.likelihood, self.term = Likelihood(self.part, history), part.terms[index]
        self.failures, sizes = history.n_failures, sizes_of(history)
        self._is_rate = self.term.kind == Family.LOGLINEAR or not self.term.keys
        self._is_log = self.term.kind in (Family.LOGLINEAR, Family.LOGNORMAL)
        typical = math.sqrt(sizes.mean_gap * sizes.oldest)
        self._start, self._tolerance = -math.log(typical), 0.1 / math.sqrt(self.failures + 1)

    def _value(self, log_rate: Any) -> Floats:
        signed = log_rate if self._is_rate else -log_rate
        return signed if self._is_log else np.exp(signed)

    def halves(self, values: Mapping[str, Any], count: int) -> tuple[Floats, Floats]:
        log_rates, areas = self.likelihood.values(thetas_of(self.part, values, count))
        return log_rates, np.where(areas > 1e-280, areas, math.nan)  # below, digits are lost

    def solve(self, values: Values, goal: Floats) -> Floats:
        """Put the value in `values`. Gives the term's own log L there, if it is scalable."""
        count, rate = len(goal), np.full(len(goal), self._start)
        log_rates, areas = self.halves(values | {self.key: self._value(rate)}, count)
        short, slope = goal - np.log(areas), np.ones(count)
        if self.term.kind == Family.WEIBULL:
            slope = thetas_of(self.part, values | {self.key: 1.0}, count)[:, 1]
        for _ in range(0 if self.part.is_scalable else 30):  # by the secant method
            off = np.flatnonzero(np.abs(short) > self._tolerance)
            if not off.size:
                break
            step, before = np.clip(short[off] / slope[off], -3, 3), short[off]
            rate[off] += step
            own = {key: x[off] for key, x in values.items()} | {self.key: self._value(rate[off])}
            short[off] = goal[off] - np.log(self.halves(own, len(off))[1])
            secant = (before - short[off]) / step
            slope[off] = np.where((secant > 0) & np.isfinite(secant), secant, slope[off])
        values[self.key] = self._value(rate + short / slope)
        return log_rates + self.failures * short - np.exp(goal)


class Coordinates:
    """The coordinates of one machine on one history. Threads must not share them."""

    def __init__(self, machine: Machine, history: History, prior: Prior) -> None:
        self.machine, self.likelihood = machine, machine.likelihood(history)
        self.prior = prior
        self.free = {p.key: p for p in machine.parameters if p.is_free}
        parts = list(zip(machine.parts.values(), history.by_part, strict=True))
        self.failures = sum(own.n_failures for _, own in parts)
        laws = prior if isinstance(prior, Mapping) else {}
        self.margins: dict[str, Marginal] = {}
        self._levels: list[list[_Level]] = []  # of each mode: one, or two in series
        borrowed: dict[str, Normal] = {}
        for part, own in parts:
            levels, keys = [], priors.level_keys(part)
            shared = machine.drift.settings if machine.drift and part is parts[0][0] else ()
            for p in (p for p in (*part.parameters, *shared) if p.is_free):
                if p.key in laws:
                    self.margins[p.key] = priors.given_prior(laws[p.key], p)
                elif isinstance(prior, Legacy) and p.key in prior.params:
                    borrowed[p.key] = priors.unbounded_prior(p, part, own)
                elif p.key in keys and not isinstance(p.value, Between):
                    levels.append(_Level(part, keys.index(p.key), own))
                else:
                    default = priors.unbounded_prior(p, part, own)
                    self.margins[p.key] = priors.within_bounds(default, p)
            if levels:
                self._levels.append(levels)
        self._joint = None
        if borrowed and isinstance(prior, Legacy):
            self._joint = priors.borrowed_prior(prior, borrowed)
        self._first_level = len(self.margins) + len(borrowed)
        # If one scale is all that is left to set, solving for it gives log L as well.
        only = self._levels[0][0].part if len(self._levels) == 1 else None
        self._level_scores = not machine.modes and only is machine.part and machine.part.is_scalable
        self._level_scores &= bool(history.gap[history.scored].any()) and not machine.drift

    def category(self) -> Ints:
        """Find the coordinates of the coefficients of a category with many levels, if any."""
        keys = set(many_levels(self.machine)) if not self.machine.modes else set()
        found = [i for i, key in enumerate(self.margins) if key in keys]
        return np.array(found if len(found) == len(keys) else [], dtype=np.intp)

    def spreads(self) -> Floats:
        """Guess the posterior's width along each coordinate."""
        spreads = [1.0] * self._first_level
        for levels in self._levels:
            unlike = _FRAILTY_SPREAD if self.machine.frailty or self.machine.drift else 0
            width = math.sqrt(1 / max(levels[0].failures, 0.25) + unlike) / DEFAULTS["level"][1]
            spreads += [width, 1.0][: len(levels)]
        return np.array(spreads)

    def evaluate(self, z: Floats) -> tuple[Values, Floats]:
        """Find the parameters at each line of `z`, and log L there."""
        with np.errstate(all="ignore"):
            values = {key: prior.at(z[:, i]) for i, (key, prior) in enumerate(self.margins.items())}
            if self._joint:
                values |= self._joint.at(z[:, len(values) : self._first_level])
            columns = iter(z.T[self._first_level :])
            for levels in self._levels:
                total = Normal(*DEFAULTS["level"]).at(next(columns))
                goals = [total + math.log(levels[0].failures or _NONE_SEEN)]
                if len(levels) > 1:
                    split = Normal(*DEFAULTS["split"]).at(next(columns))
                    goals = [goals[0] - np.logaddexp(0, x) for x in (split, -split)]
                for level, goal in zip(levels, goals, strict=True):
                    loglik = level.solve(values, goal)
            possible = np.ones(len(z), dtype=bool)
            for key, p in self.free.items():
                x, (low, high) = values[key], p.bounds
                possible &= np.isfinite(x) & (low <= x) & (x <= high)
                possible &= p.domain.has_low | (x > p.domain.low + 1e-300)
            if not self._level_scores:
                thetas, loglik = thetas_of(self.machine, values, len(z)), np.zeros(len(z))
                loglik[possible] = np.subtract(*self.likelihood.values(thetas[possible]))
            return values, np.where(possible & (np.abs(loglik) < 1e250), loglik, -math.inf)

    def locate(self, theta: Floats) -> Floats:
        """Find the coordinates of the steady machine's parameters, with a typical level.

        One on a bound is put just inside it.
        """
        typical = {
            key: float(x[0]) for key, x in self.evaluate(0 * self.spreads()[None])[0].items()
        }
        steady = len(self.machine.steady.template)
        values = typical | {
            k: float(theta[p.slot]) for k, p in self.free.items() if p.slot < steady
        }
        z = []
        with np.errstate(all="ignore"):
            for key, prior in self.margins.items():
                reach = 4.5 if values[key] in self.free[key].bounds else 30
                z.append(np.clip(prior.z_of(values[key]), -reach, reach))
            if self._joint:
                z += list(self._joint.z_of(values))
            for levels in self._levels:
                areas = np.array([level.halves(values, 1)[1][0] for level in levels])
                total = np.log(areas.sum() / (levels[0].failures or _NONE_SEEN))
                z.append(Normal(*DEFAULTS["level"]).z_of(total))
                if len(levels) > 1:
                    split = Normal(*DEFAULTS["split"]).z_of(np.log(areas[1] / areas[0]))
                    z.append(np.clip(split, -8, 8))
        return np.clip(np.nan_to_num(np.array(z, dtype=float)), -30, 30)
