"""Ranked probability scores, and the two plain forecasts that a backtest's own is set beside."""

from typing import Any

import numpy as np
import scipy

from repaircore.data.columns import Floats, Ints
from repaircore.data.log import EventLog

_TAIL = 1e-7  # a chance too small to move a score
_SYSTEMS_AT_ONCE = 512  # bounds the memory of their counts by path


def sample_scores(counts: Ints, observed: Any) -> Floats:
    """Work out E|X − y| − E|X − X'| / 2 for each line of equally likely counts."""
    paths = counts.shape[-1]
    weights = 2 * np.arange(paths) + 1.0 - paths
    errors = np.abs(counts - np.expand_dims(observed, -1)).mean(axis=-1)
    return errors - (np.sort(counts) * weights).sum(axis=-1) / paths**2


def constant_forecast(
    past: EventLog, exposures: Floats, levels: Floats, observed: int
) -> tuple[Floats, float]:
    """Give a constant rate's quantiles by level and exposure, and the last exposure's score."""
    shape = past.n_failures + 0.5  # by Jeffreys' prior
    chances = past.exposure / (past.exposure + exposures)

    def quantiles(shares: Any, chances: Any) -> Floats:
        beyond_zero = shares > chances**shape
        counts = np.ceil(scipy.special.nbdtrik(shares, shape, chances))
        return np.where(beyond_zero, np.maximum(counts, 1), 0)

    low, high = quantiles(np.array([_TAIL, 1 - _TAIL]), chances[-1])
    counts = np.arange(min(low, observed), max(high, observed) + 1)
    score = np.sum(
        (scipy.special.betainc(shape, counts + 1, chances[-1]) - (counts >= observed)) ** 2
    )
    return quantiles(levels[:, None], chances), float(score)


def alike_score(totals: Ints, exposures: Floats, observed: Ints, rng: np.random.Generator) -> float:
    """Sum the systems' scores if the fleet's `totals`, by path, fall on them by time watched."""
    shares, score = exposures / exposures.sum(), 0.0
    for first in range(0, len(shares), _SYSTEMS_AT_ONCE):
        systems = slice(first, first + _SYSTEMS_AT_ONCE)
        distinct, which = np.unique(shares[systems], return_inverse=True)
        counts = rng.binomial(totals, distinct[:, None])[which]
        score += float(sample_scores(counts, observed[systems]).sum())
    return score
