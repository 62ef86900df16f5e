"""A baseline hazard with its numbers filled in."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from repaircore.data.columns import Floats
from repaircore.engine.kernels import codes
from repaircore.engine.kernels.builds import curves

# Shapes to start a fit from, the mildest first.
_SHAPES = (1.0, 1.5, 0.6, 2.5, 0.3, 4.0, 7.0, 12.0, 25.0, 50.0, 100.0)
# For a log-linear hazard: how much its log rises over the ages in the log.
_RISES = (0, 1, -1, 3, -3, 7, -10, 15, -30, 40, -100, 100)
# A Weibull this steep ends 98% of lives from 20% below its scale to 8% above it.
_WALL_SHAPE = 20
_WALL_WIDTH = 0.05  # how near an age a wall must stand, as a share of that age


class Family(IntEnum):
    """The kind of a baseline."""

    EXPONENTIAL = codes.EXPONENTIAL
    WEIBULL = codes.WEIBULL
    LOGLINEAR = codes.LOGLINEAR
    LOGNORMAL = codes.LOGNORMAL
    GAMMA = codes.GAMMA


class Hazard(NamedTuple):
    """`first` sets the level, and `second` the shape. One that is free is NaN."""

    kind: Family
    first: float
    second: float = 1.0

    def stretches(self, age: ArrayLike, span: ArrayLike, log_multiplier: ArrayLike) -> Floats:
        """Give the `integral`, and the log of the multiplied hazard at its end."""
        arrays = np.empty((3, *np.broadcast(age, span, log_multiplier).shape))
        arrays[0], arrays[1], arrays[2] = age, span, log_multiplier
        flat = arrays.reshape(3, -1)
        result = curves.stretches(*self, *flat)
        np.copyto(result[0], 0, where=flat[1] == 0)
        return result.reshape(2, *arrays.shape[1:])

    def integral(self, age: ArrayLike, span: ArrayLike, log_multiplier: ArrayLike = 0.0) -> Floats:
        """Integrate exp(log_multiplier) h from `age` over `span`."""
        return self.stretches(age, span, log_multiplier)[0]

    def rate(self, age: ArrayLike) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self.stretches(0.0, age, 0.0)[1])

    @property
    def flat_shape(self) -> float | None:
        """The `second` that makes the hazard constant, if any does."""
        return {Family.LOGLINEAR: 0.0, Family.LOGNORMAL: None}.get(self.kind, 1.0)

    @property
    def is_constant(self) -> bool:
        return self.second == self.flat_shape

    @property
    def is_defective(self) -> bool:
        """Whether its integral is finite, so that the next failure may never come."""
        return self.kind == Family.LOGLINEAR and self.second < 0

    @property
    def peak(self) -> float:
        """The age at which it stops rising."""
        if self.flat_shape is not None:
            return math.inf if self.second > self.flat_shape else 0.0
        _, mu, sigma = self
        low, high = mu - sigma**2 - 1, mu + 1 + 2 * math.log1p(1 / sigma) + 10 * sigma
        for _ in range(8):  # each pass narrows the range 16 times
            logs = np.linspace(max(low, -700), min(high, 700), 33)
            top = int(np.argmax(self.stretches(0.0, np.exp(logs), 0.0)[1]))
            low, high = logs[max(top - 1, 0)], logs[min(top + 1, 32)]
        return math.exp(low)

    @property
    def limit(self) -> float:
        """The hazard at a great age."""
        if self.kind == Family.LOGLINEAR and self.is_constant:
            return float(self.rate(0.0))
        if self.kind == Family.GAMMA or self.is_constant:
            return 1 / self.first
        return 0.0 if self.kind == Family.LOGNORMAL else self.peak

    def is_wall_at(self, age: float) -> bool:
        """Tell whether it is so steep, within 5% of this age, that every life ends there."""
        kind, first, second = self
        centre, steepness = first, second
        if kind == Family.LOGNORMAL:
            centre, steepness = math.exp(min(first, 700)), 1 / second
        elif kind == Family.GAMMA:
            centre, steepness = first * second, math.sqrt(second)
        elif kind == Family.LOGLINEAR and second > 0:
            centre, steepness = (math.log(second) - first) / second, second * age
        return steepness > _WALL_SHAPE and abs(centre - age) <= _WALL_WIDTH * age

    def starts(self, mean_gap: float, oldest: float) -> list[tuple[float, float]]:
        """List pairs of values that suit failures `mean_gap` apart at ages up to `oldest`."""
        if self.kind == Family.LOGLINEAR:
            return [(-math.log(mean_gap) - max(rise, 0), rise / oldest) for rise in _RISES]
        pairs = [(oldest * (mean_gap / oldest) ** min(1 / k, 1), k) for k in _SHAPES]
        return {
            Family.EXPONENTIAL: [(mean_gap, 1.0)],
            Family.WEIBULL: pairs,
            Family.LOGNORMAL: [(math.log(scale), 1 / k) for scale, k in pairs],
            Family.GAMMA: [(scale / k, k) for scale, k in pairs],
        }[self.kind]
