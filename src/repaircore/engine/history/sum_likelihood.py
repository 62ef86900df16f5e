"""The log-likelihood of a machine of several parts."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.history.likelihood import Likelihood
from repaircore.engine.history.rows import History
from repaircore.errors import ModelError

if TYPE_CHECKING:
    from repaircore.engine.machine import Machine


class SumLikelihood:
    """The sum over the parts. A factor that they share weighs each life's integral in every one."""

    def __init__(self, machine: "Machine", history: History) -> None:
        self.history, self._machine = history, machine
        parts = list(machine.parts.values())
        if machine.frailty:
            if machine.hidden:
                raise ModelError("BrownProschan can't share a factor: use ByMode(Frailty(...))")
            parts = [part.without_frailty() for part in parts]
        pairs = zip(parts, history.parts, strict=True)
        self.parts = [Likelihood(part, own, weighs=True) for part, own in pairs]

    def value_and_gradient(self, theta: Floats, slots: Sequence[int] = ()) -> tuple[float, Floats]:
        """Work out log L, and its derivatives by these slots. Impossible values give −∞."""
        machine, value, gradient = self._machine, 0.0, np.zeros(len(theta))
        vectors = machine.split(theta)
        if machine.frailty:
            slot = machine.slots[machine.frailty]
            value, gradient[slot] = self._weigh(vectors, float(theta[slot]))
        for part, vector, (own, places) in zip(self.parts, vectors, machine.places, strict=True):
            wanted = np.isin(places, slots)
            more, slopes = part.value_and_gradient(vector, own[wanted].tolist())
            value += more
            gradient[places[wanted]] += slopes
        return (value if value > -1e250 else -math.inf), gradient[list(slots)]

    def _weigh(self, vectors: list[Floats], v: float) -> tuple[float, float]:
        """Weigh the parts, and give what the factors add to their sum, with its slope in `v`."""
        n, area = np.sum([part.by_life(x) for part, x in zip(self.parts, vectors, strict=True)], 0)
        with np.errstate(all="ignore"):
            x, earlier = v * area, np.arange(int(n.max()))
            log_ratio, weights = np.where(x > 0, np.log1p(x) / x, 1), (1 + n * v) / (1 + x)
            bend = np.where(x > 1e-4, (log_ratio - 1 / (1 + x)) / x, 0.5 - x * (2 / 3 - 0.75 * x))
            lives = np.sum(n[:, None] > earlier, axis=0)
            value = lives @ np.log1p(earlier * v) + area @ (weights - (1 + n * v) * log_ratio)
            slope = lives @ (earlier / (1 + earlier * v)) + area @ (area * bend - n / (1 + x))
        for part in self.parts:
            part.weigh(weights)
        return float(value), float(slope)

    def values(self, thetas: Floats) -> tuple[Floats, Floats]:
        """Work out, for each line, two numbers whose difference is log L."""
        if self._machine.frailty:
            return np.array([self.value_and_gradient(x)[0] for x in thetas]), np.zeros(len(thetas))
        pairs = zip(self.parts, self._machine.split(thetas), strict=True)
        log_rates, areas = np.sum([part.values(lines) for part, lines in pairs], axis=0)
        return log_rates, areas
