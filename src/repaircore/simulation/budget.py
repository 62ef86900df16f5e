"""The work and the cost on the paths of a forecast."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from repaircore._remedies import Remedy
from repaircore.costs import Durations, Prices
from repaircore.data.columns import Floats, Ints
from repaircore.engine.belief import Belief
from repaircore.errors import ModelError
from repaircore.models.base import Model
from repaircore.simulation.results import Amount


def budget_prices(costs: Any, durations: Any, belief: Belief) -> Prices | None:
    """Read the `costs` and `durations` of a forecast, which counts money as it is spent."""
    if costs is None:
        if durations is not None:
            raise ModelError(
                f"in a forecast, durations only serve to price down time: give {Remedy('costs')}"
            )
        return None
    prices = Prices.checked(costs, durations, belief.machines)
    if isinstance(prices.durations.repair, Model):
        if costs.repair_per_time:
            raise ModelError("a budget can't take repair times that vary: give their mean")
        prices = replace(prices, durations=Durations(pm=prices.durations.pm))
    return replace(prices, costs=replace(costs, discount=0))


def ranks(levels: Floats, paths: int) -> Ints:
    """Find where the quantiles lie among sorted values: at the least with that chance or more."""
    return np.ceil(levels * paths - 1e-9).astype(int) - 1


def amount_of(values: Any, levels: Floats, samples: int, endless: bool = False) -> Amount:
    """Sum up the fleet's values by period and path, of which `samples` paths are independent."""
    totals, keys = values.sum(axis=0), levels.tolist()
    places = ranks(levels, len(totals))
    quantiles = dict(zip(keys, np.sort(totals)[places].astype(float).tolist(), strict=True))
    parts = dict(zip(keys, np.sort(values, axis=1)[:, places].T.astype(float), strict=True))
    if endless:
        return Amount(math.inf, 0.0, np.full(len(values), math.inf), quantiles, parts)
    error = math.sqrt(np.var(totals - totals[0]) / samples)
    return Amount(float(totals.mean()), error, values.mean(axis=1), quantiles, parts)
