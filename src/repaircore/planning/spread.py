"""How a cost rate varies over the draws of a belief."""

import math
from typing import Any

import numpy as np

from repaircore._results import Note
from repaircore.data.columns import Floats
from repaircore.planning.columns import Column

LEVEL = 0.9  # of every range over draws: some hundreds of them can't fix a wider one
RANGE_PATHS = 8192  # so that each draw's own rate is known far better than the draws agree


def ends(values: Any) -> tuple[float, float]:
    """Give the ends of the central range that holds `LEVEL` of the values."""
    tails = (1 - LEVEL) / 2, (1 + LEVEL) / 2
    low, high = np.quantile(values, tails, method="inverted_cdf").tolist()
    return low, high


def without_noise(values: Floats, errors: Floats) -> Floats:
    """Draw the last axis in towards its middle, by as much as simulation has spread it."""
    middle = np.median(values, axis=-1, keepdims=True)
    spread, noise = (np.median(x**2, axis=-1, keepdims=True) for x in (values - middle, errors))
    return np.asarray(
        middle + (values - middle) * np.sqrt(np.maximum(1 - noise / (spread + 1e-300), 0))
    )


def causes_by_draw(column: Column) -> tuple[Floats, Floats]:
    """Give the cost rates by cause, count and draw, and a sample of their errors."""
    rates, errors = (column.problem.objective.split(x) for x in column.evaluator.by_draw())
    return rates, errors


def rates_by_draw(column: Column) -> Floats:
    """Give the cost rates by count and draw, without the spread that is only noise."""
    return without_noise(*(x.sum(axis=0) for x in causes_by_draw(column)))


def limits_of(column: Column) -> list[Note]:
    """Say where the limits on a life have changed what is priced."""
    limits, notes = column.problem.limits, []
    if limits.bind and column.counts[-1] == math.inf == column.problem.horizon:
        notes.append(Note("late_window", start=limits.life / 2, end=limits.life, unit=limits.unit))
    share = column.evaluator.capped()
    if share > 0:
        notes.append(Note("lives_capped", share=share, cap=limits.cap))
    return notes
