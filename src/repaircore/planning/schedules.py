"""The descent that moves the free times of a schedule, from even gaps to the cheapest."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from repaircore.data.columns import Floats

Template = Sequence[float | None]  # the times of a schedule, with None for each that is free
Times = tuple[float, ...]

# The step of a central difference in the log of a gap. On paths it must span many failures' jumps.
_NOISY_STEP, _EXACT_STEP = 0.04, 1e-5
# A noisy slope is spent after a few steps, while an exact one can be followed to the end.
_NOISY_OPTIONS = {"maxiter": 12, "maxls": 8, "gtol": 1e-8}
_EXACT_OPTIONS = {"maxiter": 200, "maxls": 30, "gtol": 1e-8, "ftol": 1e-13}
_LEAST_GAIN = 0.01  # of `rtol`: a noisy descent ends with a step that gains less
_SHRINK, _GROW = 6, 4  # how far the log of a gap may move: past that, a time is as good as dropped


def _placed(template: Template, log_gaps: Floats) -> Times:
    """Make times with these gaps, stretched so that each fixed time is met."""
    times: list[float] = []
    gaps, first = np.exp(log_gaps), 0
    for i, fixed in enumerate(template):
        if fixed is None and i < len(template) - 1:
            continue
        start = times[-1] if times else 0.0
        run = np.cumsum(gaps[first : i + 1])
        run = start + run * (1 if fixed is None else (fixed - start) / run[-1])
        times += [*run[:-1].tolist(), fixed or float(run[-1])]
        first = i + 1
    return tuple(times)


def descend(
    template: Template, gap: float, loss: Callable[[Times], float], is_exact: bool, rtol: float
) -> tuple[Times, Times]:
    """Give the schedule whose gaps are all `gap`, and the one near it with the least `loss`."""
    start = np.full(len(template), math.log(gap))
    step = _EXACT_STEP if is_exact else _NOISY_STEP

    def loss_at(log_gaps: Floats) -> float:
        return loss(_placed(template, log_gaps))

    def slope(log_gaps: Floats) -> Floats:
        moves = step * np.eye(len(template))
        return np.array([loss_at(log_gaps + x) - loss_at(log_gaps - x) for x in moves]) / (2 * step)

    options = _EXACT_OPTIONS if is_exact else _NOISY_OPTIONS | {"ftol": _LEAST_GAIN * rtol}
    bounds = [(x - _SHRINK, x + _GROW) for x in start]
    found = scipy.optimize.minimize(loss_at, start, jac=slope, bounds=bounds, options=options)
    return _placed(template, start), _placed(template, found.x)
