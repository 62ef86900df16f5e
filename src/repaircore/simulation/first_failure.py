"""How long each system will run from its present state."""

import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.context import Context, Poll
from repaircore.engine.fleet.run import FleetRun
from repaircore.errors import ExplosionError

_LINES_SOLVED = 4096  # of each structure together, so that all wait for the slowest
_THINNING = 16  # one draw in so many gives the first guess
_LINES_THINNED = 2048  # with fewer, the calls for a first guess cost more than they save
_MOST_TASKS = 64

Survival = Callable[[Floats], Floats]


def _log_exposure(left: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.log(-np.log(np.minimum(left, 1)))


def _quantile(survival: Survival, levels: Floats, guess: Floats, slope: Any = 1.0) -> Floats:
    """Find the waits at which the chance of a failure reaches each level, or else infinity.

    Secant steps within a bracket, on log(-log survival) against log time, which is nearly a line.
    All the levels and systems take each step in one call of the kernel. `guess` is by level and
    system, and `slope` is for the first step.
    """
    target, size = np.log(-np.log1p(-levels))[:, None], guess.shape
    low, high = np.full(size, -np.inf), np.full(size, np.inf)
    x, settled = np.log(guess), np.zeros(size, dtype=bool)
    last_x = last_miss = np.full(size, np.nan)
    for attempt in range(100):
        try:
            left = survival(np.exp(np.where(settled, -700, x)))
        except ExplosionError:  # so far ahead that the policy has acted 100,000 times
            if len(levels) > 1:  # which needn't be so for the lower levels
                pairs = zip(levels[:, None], guess[:, None], strict=True)
                return np.concatenate([_quantile(survival, *pair) for pair in pairs])
            return np.where(settled, np.exp(x), np.nan)
        with np.errstate(all="ignore"):
            miss = _log_exposure(left) - target
            low, high = np.where(miss < 0, x, low), np.where(miss < 0, high, x)
            slope = (miss - last_miss) / (x - last_x) if attempt else slope
            step = np.where((slope > 0) & (slope < np.inf), -miss / slope, -np.sign(miss) * np.inf)
            new = x + np.clip(step, -2 - attempt**2, 2 + attempt**2)
            sound = (low < new) & (new < high) & (attempt % 6 < 5)
            new = np.where((high - low < np.inf) & ~sound, (low + high) / 2, new)
            settled |= (np.abs(miss) < 1e-7) | (high - low < 1e-9) | (np.abs(x) >= 600)
        last_x, last_miss, x = x, miss, np.where(settled, x, np.clip(new, -600, 600))
        if settled.all():
            break
    return np.where(x >= 600, np.inf, np.exp(x))


def _survival_of_each(run: FleetRun, poll: Poll) -> Survival:
    """Average the chance of no failure over the draws, by line of waits and system."""
    return lambda waits: np.exp(run.log_survival(waits, poll)).mean(axis=2)


def _survival_of_all(runs: Sequence[FleetRun], part: int | None, poll: Poll) -> Survival:
    """Do the same for the whole fleet, as if it were one system."""
    shares = [share for run in runs for share in run.split(_step(run))]

    def survival(waits: Floats) -> Floats:
        with np.errstate(over="ignore"):  # a chance of 0, at a trial wait that is far too long
            logs = sum(
                share.log_survival(waits.repeat(len(share), axis=1), poll, part).sum(axis=1)
                for share in shares
            )
        return np.exp(logs).mean(axis=1, keepdims=True)

    return survival


def _step(run: FleetRun) -> int:
    """Find how many systems to solve for together."""
    return max(8, _LINES_SOLVED * len(run.sizes) * len(run) // run.lines)


def _first_guess(rough: Survival, levels: Floats, guess: Floats) -> tuple[Floats, Any]:
    """Find the quantiles of a survival that is cheaper to work out, and the slopes there."""
    found = _quantile(rough, levels, guess)
    usable = (found > 1e-250) & (found < 1e250)
    found = np.where(usable, found, guess)
    slope = (np.log(-np.log1p(-levels))[:, None] - _log_exposure(rough(found / np.exp(1e-3)))) * 1e3
    return found, np.where(usable & (slope > 0) & (slope < np.inf), slope, 1)


def _solve(
    survival_of: Callable[[Sequence[FleetRun]], Survival],
    runs: Sequence[FleetRun],
    guess: Floats,
    levels: Floats,
) -> Floats:
    """Find the quantiles by level, from a `guess` at each system's or at the fleet's."""
    slope, guess, draws = 1.0, np.tile(guess, (len(levels), 1)), runs[0].draws
    if not len(levels):
        return guess
    if draws >= _THINNING and sum(run.lines for run in runs) >= _LINES_THINNED:
        rough = survival_of([run.thinned(draws // _THINNING) for run in runs])
        with suppress(ExplosionError):
            guess, slope = _first_guess(rough, levels, guess)
    return _quantile(survival_of(runs), levels, guess, slope)


def _for_systems(run: FleetRun, levels: Floats, poll: Poll) -> Floats:
    lines = []
    for share in run.split(_step(run)):
        waits = _solve(lambda x: _survival_of_each(x[0], poll), [share], share.horizon, levels)
        chances = _survival_of_each(share, poll)(share.horizon[None])
        lines.append(np.concatenate((chances, waits)).T)
    return np.concatenate(lines)


def _for_fleet(runs: Sequence[FleetRun], part: int | None, levels: Floats, poll: Poll) -> Floats:
    shares = (share for run in runs for share in run.split(_step(run)))
    logs = sum(x.log_survival(x.horizon[None], poll, part).sum(axis=1) for x in shares)
    guess = np.array([max(run.horizon.max() for run in runs) / sum(map(len, runs))])
    waits = _solve(lambda own: _survival_of_all(own, part, poll), runs, guess, levels)
    return np.append(np.exp(logs).mean(), waits)[None]


def first_failures(
    runs: Sequence[FleetRun], levels: Floats, modes: int, context: Context
) -> Floats:
    """Find the chance of no failure, and quantiles, for each system, the fleet and each mode."""
    totals = [(runs, part, levels) for part in (None, *range(modes))]
    size = sum(map(len, runs))
    steps = (_step(run) * -(-size // (_step(run) * _MOST_TASKS)) for run in runs)
    shares = [(x, levels) for run, step in zip(runs, steps, strict=True) for x in run.split(step)]
    tasks = [(_for_fleet, *task) for task in totals] + [(_for_systems, *task) for task in shares]
    found = list(context.map(operator.call, tasks))
    return np.concatenate(found[len(totals) :] + found[: len(totals)])
