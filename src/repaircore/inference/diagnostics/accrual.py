"""Sum what accrues over many stretches of time, such as time watched or expected failures."""

import numpy as np

from repaircore.data.columns import Floats


def accrued(opens: Floats, closes: Floats, rates: Floats, times: Floats) -> Floats:
    """Sum what has accrued by each of the rising `times`. Each stretch has a steady rate."""
    marks = np.append(opens, closes)
    changes = np.append(rates, -rates)
    places = np.searchsorted(times, marks)
    slopes = np.bincount(places, changes, len(times) + 1).cumsum()[:-1]
    return slopes * times - np.bincount(places, changes * marks, len(times) + 1).cumsum()[:-1]
