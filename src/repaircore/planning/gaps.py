"""Which gaps between priced thresholds may hide a cheaper one.

A gap is safe if either of two lower bounds on its cost is above the best so far. One follows the
bend of the curve at its ends, doubled. The other holds for any curve: a cycle with a later
threshold costs no less, so its rate falls at most as fast as it lengthens. Where failures come
like clockwork the curve has teeth, and until a gap is narrower than a tooth only the second counts.
"""

import math
from collections.abc import Sequence

import numpy as np

from repaircore.data.columns import Floats
from repaircore.planning.columns import Column
from repaircore.planning.race import Race


def _least_between(x: Floats, y: Floats) -> Floats:
    """For each gap and curve, the least value of a parabola that bends twice as much as `y`."""
    width, rise = np.diff(x)[:, None], np.diff(y, axis=0)
    bend = np.diff(rise / width, axis=0) / (width[1:] + width[:-1])
    bend = np.pad(bend, ((1, 1), (0, 0)), constant_values=np.nan)
    depth = 2 * np.nan_to_num(np.fmax(bend[1:], bend[:-1]), nan=1e100) * width**2
    dip = np.where(depth > np.abs(rise), (depth - np.abs(rise)) ** 2 / (4 * depth), 0)
    return np.minimum(y[1:], y[:-1]) - dip


def _curves(race: Race, columns: Sequence[Column | None]) -> Floats:
    """Six figures by threshold and count, NaN where unknown. The last curve is of the leaders."""
    size = max(len(column.counts) for column in columns if column)
    figures, best = np.full((6, len(columns), size + 1), np.nan), race.best
    for i, column in enumerate(columns):
        if column:
            prices, own = column.prices, figures[:, i]
            counts = np.nan_to_num(np.array(column.counts, dtype=float), posinf=1)
            rate = np.where(prices.rate < math.inf, prices.rate, np.nan)
            errors = race.errors(column, best)
            own[:, : len(counts)] = (
                rate,
                errors,
                prices.availability,
                prices.length,
                prices.repairs,
                counts,
            )
            own[:, -1] = own[:, race.leaders[column].row]
    return figures


@np.errstate(all="ignore")
def open_gaps(race: Race, positions: Floats, columns: Sequence[Column | None]) -> list[int]:
    """The gaps to halve. `positions` are the logs of the columns' levels, in rising order."""
    rate, error, availability, length, repairs, count = _curves(race, columns)
    exact = all(column.evaluator.is_exact for column in columns if column)
    # With lost revenue counted as a cost, no rate is negative.
    revenue, best = race.problem.costs.revenue_per_time, race.best
    cost, target, width = rate + revenue, best.score + revenue, np.diff(positions)[:, None]
    slack = race.rtol / 3 * (best.price.size if target < math.inf else 0.0)
    surely = cost[:-1] * np.minimum(np.exp(-width), length[:-1] / length[1:])
    least = np.maximum(np.exp(_least_between(positions, np.log(cost))), surely)
    hope = target + 2 * np.maximum(error[1:], error[:-1])
    blur = np.minimum(error[1:], error[:-1])  # a dip that is only noise waits for more paths
    dips = least < np.minimum(hope, np.minimum(cost[1:], cost[:-1]) - blur) - slack
    dips &= width > (1e-3 if exact else math.sqrt(race.rtol) / 2)

    spread = race.problem.machine.first_life[1]
    blurred = 0.5 / spread**2  # the number of failures after which the teeth have worn off
    tooth = np.maximum(spread / np.sqrt(np.clip(repairs[:-1], 1, max(blurred, 1))), 0.004)
    teeth = (width > tooth) & (repairs / count < blurred)[:-1] & (surely < target - slack)

    meets = availability >= race.min_availability
    may_meet = -_least_between(positions, -availability) >= race.min_availability
    walls = ~(meets[1:] & meets[:-1]) & (least < target - (0 if exact else slack))
    walls &= width > (1e-8 if exact else race.rtol)
    wanted = ((dips | (teeth & (not exact)) | walls) & may_meet).any(axis=1)

    at_best, unpriced = np.array([c is best.column for c in columns]), np.isnan(cost[:, -1])
    edges = (at_best[1:] & unpriced[:-1]) | (at_best[:-1] & unpriced[1:])
    return np.flatnonzero(wanted | (edges & (width[:, 0] > 0.004))).tolist()
