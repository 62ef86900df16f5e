"""The fleet's level over the time of its log: how far it moved, and whether it shifted at once."""

from typing import NamedTuple

import numpy as np
import scipy

from repaircore._results import Note
from repaircore.data.clock import Clock, fleet_clock
from repaircore.data.columns import Floats
from repaircore.data.events import REPLACEMENT
from repaircore.data.log import EventLog
from repaircore.engine.belief import DRAWS, Belief, Ensemble
from repaircore.engine.level.binning import watched_span
from repaircore.engine.level.likelihood import LevelLikelihood
from repaircore.models.drifting import Drifting
from repaircore.planning.spread import LEVEL, ends

LIKELY = 0.5  # the chance of a moving level from which it is shown, and a shift is looked for
_SHARING = 4  # draws that share one walk over the log, which is nearly all of the work
_QUIET, _BUSY = 0.1, 0.9  # the quantiles of a path that stand for its quiet and its busy times
_MATTERS = 1.3  # the least ratio of two levels that a planner would notice
_FEWEST_BINS = 3  # on each side of a shift: fewer are a burst
# In deviance, what a shift must gain on a steady level, and on one with a smooth trend. The first
# allows for the search over the dates.
_OVER_STEADY, _OVER_TREND = 16, 8
_NEWTON_STEPS = 8
_INSTANTS = 16  # at which the ages of the systems are compared
_ONE_AGE = 0.1  # of the variance of age: with less between systems, age is just the clock


class LevelHistory(NamedTuple):
    """A log's bins, with paths of the level through them. Each path has a mean of 1."""

    clock: Clock
    edges: Floats
    counts: Floats
    expected: Floats  # by bin and walk, at the mean level
    paths: Floats  # by bin and draw; all 1 under a steady draw

    @property
    def middles(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def watched(self) -> np.ndarray:
        """Whether any failure could have come in each bin."""
        return np.asarray(self.expected.min(axis=1) > 0)

    @property
    def observed(self) -> Floats:
        """The failures in each bin over those expected, or NaN where none was."""
        return np.asarray(self.counts / np.where(self.watched, self.expected.mean(axis=1), np.nan))

    def band(self) -> Floats:
        """Give the low end, the median and the high end of the level in each bin."""
        return np.quantile(self.paths, [(1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2], axis=1)


def _history_under(ensemble: Ensemble, belief: Belief, log: EventLog) -> LevelHistory:
    """Draw paths for the draws of one structure. They are the same on every call."""
    machine, rng = ensemble.machine, np.random.default_rng(0)
    history = machine.history(log, belief.resolution, belief.before_start)
    level = LevelLikelihood(machine, history).level(ensemble.thetas[::_SHARING].copy())
    walks = np.arange(DRAWS if belief.is_certain else len(ensemble))
    level = level.select(walks % len(ensemble) // _SHARING)
    past = level.past
    assert past is not None
    paths = past.draw(level.moves, rng)[1]
    means = np.average(paths, axis=0, weights=past.areas + 1e-300) if belief.moves else 1.0
    expected = (past.areas * means)[:, ::_SHARING]
    return LevelHistory(fleet_clock(log), past.edges, past.counts, expected, paths / means)


def level_history(belief: Belief) -> LevelHistory:
    """Follow the level through the log that a belief was learned from."""
    log = belief.log
    assert log is not None
    if not belief.moves:
        still = Drifting(belief.model, spread=0, memory=1, bursts=0).compile()
        found = _history_under(Ensemble(still, still.theta[None]), belief, log)
        return found._replace(paths=np.ones_like(found.paths))
    moving = [_history_under(x, belief, log) for x in belief.ensembles if x.machine.drift]
    first = moving[0]
    steady = sum(len(x) for x in belief.ensembles if not x.machine.drift)
    paths = [np.ones((len(first.counts), steady))]
    for own in moving:  # whose steps may differ
        bins = np.searchsorted(own.edges[1:-1], first.middles)
        paths.append(own.paths[bins])
    expected = [own.expected for own in moving if np.array_equal(own.edges, first.edges)]
    return first._replace(expected=np.hstack(expected), paths=np.hstack(paths))


def _movement(history: LevelHistory) -> Note:
    """Give the chance that the level moved by enough to matter, and how far if it did."""
    quiet, busy = np.quantile(history.paths[history.watched], [_QUIET, _BUSY], axis=0)
    ratios = busy / np.maximum(quiet, 1e-12)
    matters = ratios > _MATTERS
    if matters.any():
        ratios = ratios[matters]
    ratio = float(np.median(ratios))
    return Note("level_moves", chance=float(matters.mean()), ratio=ratio, range=list(ends(ratios)))


def _gain(counts: Floats, expected: Floats) -> Floats:
    """Work out the part of twice a Poisson log likelihood that depends on the means."""
    return np.asarray(2 * scipy.special.xlogy(counts, expected))


def _best_trend(counts: Floats, shares: Floats) -> float:
    """Find the most that any walk gains when its level follows an exponential trend."""
    times, slopes = np.linspace(-1, 1, len(counts))[:, None], np.zeros(shares.shape[1])
    seen = np.average(times, weights=counts)
    for _ in range(_NEWTON_STEPS):
        tilted = shares * np.exp(slopes * times)
        tilted /= tilted.sum(axis=0)
        mean = (tilted * times).sum(axis=0)
        variance = (tilted * (times - mean) ** 2).sum(axis=0)
        slopes += np.clip((seen - mean) / (variance + 1e-12), -1, 1)
    return float(_gain(counts, tilted).sum(axis=0).max())


def _shift(history: LevelHistory) -> list[Note]:
    """Date one step in the level, if it explains the counts far better than a trend does.

    Each walk has its own ageing, so the step and the trend may each choose the one that suits it.
    """
    watched = history.watched
    counts, expected = history.counts[watched, None], history.expected[watched]
    cuts = np.arange(_FEWEST_BINS, len(counts) - _FEWEST_BINS + 1)
    if not cuts.size:
        return []
    total, shares = counts.sum(), expected / expected.sum(axis=0)
    before = counts.cumsum(axis=0)[cuts - 1]
    after = total - before
    share_before = shares.cumsum(axis=0)[cuts - 1]
    share_after = shares[::-1].cumsum(axis=0)[::-1][cuts]
    early, late = before / total / share_before, after / total / share_after
    steady = _gain(counts, shares).sum(axis=0)
    stepped = steady + _gain(before, early) + _gain(after, late)
    cut, walk = np.unravel_index(stepped.argmax(), stepped.shape)

    # Bursts and wandering scatter the counts about the step, and that discounts its gain.
    levels = np.where(np.arange(len(counts)) < cuts[cut], early[cut, walk], late[cut, walk])
    means = total * shares[:, walk] * levels
    scatter = np.sum((counts[:, 0] - means) ** 2 / (means + 1e-12)) / (len(counts) - 3)
    dispersion, best = max(float(scatter), 1), stepped[cut, walk]
    if best - steady.max() < _OVER_STEADY * dispersion:
        return []
    if best - _best_trend(counts, shares) < _OVER_TREND * dispersion:
        return []

    weights = np.exp((stepped - best) / dispersion / 2)
    weights /= weights.sum()
    # Half a failure on each side keeps the ratio finite where one side has none.
    odds = share_before / share_after
    logs = np.log((after + 0.5) / (before + 0.5) * odds)
    mean = np.sum(weights * logs)
    noise = dispersion * (1 / (before + 0.5) + 1 / (after + 0.5))
    deviation = np.sqrt(np.sum(weights * ((logs - mean) ** 2 + noise)))
    if abs(mean) < np.log(_MATTERS):
        return []
    tails = np.array([(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    first, last = cuts[np.searchsorted(weights.sum(axis=1).cumsum(), tails)]
    middles = history.middles[watched]
    times = np.array([history.edges[:-1][watched][cuts[cut]], middles[first - 1], middles[last]])
    labels = history.clock.labels(times)
    at, *between = (label[:10] if isinstance(label, str) else label for label in labels)
    likely = np.exp(mean + deviation * scipy.special.ndtri(tails)).tolist()
    ratio, unit = float(np.exp(mean)), history.clock.unit
    return [Note("level_shift", at=at, between=between, ratio=ratio, range=likely, unit=unit)]


def level_findings(belief: Belief) -> list[Note]:
    """Say whether the level moves, and date a clear shift. A steady belief has nothing to say."""
    if not belief.moves:
        return []
    history = level_history(belief)
    movement = _movement(history)
    return [movement, *_shift(history)] if movement.values["chance"] >= LIKELY else [movement]


def is_of_one_age(log: EventLog) -> bool:
    """Tell whether the systems watched at one time on the fleet's clock are of about one age."""
    offsets, (starts, stops) = fleet_clock(log).offsets, log.rows.windows
    replaced = log.rows.code == REPLACEMENT
    owners = np.append(np.arange(log.n_systems), log.rows.owner[replaced])
    births = np.append(np.zeros(log.n_systems), log.time[replaced])
    order = np.lexsort((births, owners))
    owners, births = owners[order], births[order]
    is_last = np.append(owners[1:] != owners[:-1], True)
    begins = np.maximum(births, starts[owners]) + offsets[owners]
    deaths = np.where(is_last, stops[owners], np.roll(births, -1)) + offsets[owners]
    births = births + offsets[owners]
    instants = np.linspace(*watched_span(log), 2 * _INSTANTS + 1)[1::2]
    ages = [now - births[(begins <= now) & (now < deaths)] for now in instants]
    every = np.concatenate(ages)
    between_systems = sum(own.size * own.var() for own in ages if own.size)
    return bool(every.size and between_systems <= _ONE_AGE * every.size * every.var())
