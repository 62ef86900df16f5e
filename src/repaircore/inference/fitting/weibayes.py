"""A log with no failures still bounds the scale, if everything else is fixed (Weibayes)."""

import math

import scipy

from repaircore.inference.fitting.search import Surface, placed


def is_weibayes(surface: Surface) -> bool:
    return [p.domain.role for p in surface.free.values()] == ["scale"]


def scale_at(surface: Surface, log_chance: float) -> float:
    """The scale under which the log of the chance of no failure at all is this."""
    ((slot, axis),) = surface.axes.items()

    def excess(position: float) -> float:
        theta = placed(surface.machine.template, {slot: math.exp(position)})
        return max(surface.likelihood.value_and_gradient(theta)[0], -1e3) - log_chance

    low, high = axis.forward(axis.low), axis.forward(axis.high)
    if excess(low) >= 0 or excess(high) <= 0:
        return axis.low if excess(low) >= 0 else axis.high
    return math.exp(scipy.optimize.brentq(excess, low, high, xtol=1e-13))
