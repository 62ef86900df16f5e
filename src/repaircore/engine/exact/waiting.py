"""The wait for the next failure, by quadrature."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from repaircore.data.columns import Floats
from repaircore.engine.parts.hazards import Family, Hazard

# Panels end where a term's integrated hazard doubles, so each holds a smooth piece at any scale.
_LEVELS = 2.0 ** np.concatenate((np.arange(-48, -12, 3), np.arange(-12, 10)))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_FAR = 690.0  # the log of a time that stands for never
_HALVINGS = 24  # these place a panel's edge to 0.004%, and any edge near its level will do


@dataclass(frozen=True)
class Wait:
    """Several waits, each under the intensity exp(log_multiplier) Σ h(age + s)."""

    terms: Sequence[tuple[Hazard, ArrayLike]]  # each with its age, or an age for each wait
    log_multiplier: Floats

    def _term_area(self, term: int, wait: ArrayLike) -> Floats:
        hazard, age = self.terms[term]
        return hazard.integral(np.reshape(age, (-1, 1)), wait, self.log_multiplier[:, None])

    def area(self, wait: ArrayLike) -> Floats:
        """Integrate the intensity. `wait` has a line for each wait, or one for all."""
        with np.errstate(over="ignore"):
            return np.sum([self._term_area(term, wait) for term in range(len(self.terms))], axis=0)

    @cached_property
    def _edges(self) -> Floats:
        edges = []
        for term, (hazard, age) in enumerate(self.terms):
            if hazard.kind == Family.WEIBULL and not np.any(age):
                powers = (np.log(_LEVELS) - self.log_multiplier[:, None]) / hazard.second
                edges.append(np.clip(powers + np.log(hazard.first), -_FAR, _FAR))
                continue
            logs = np.zeros((len(self.log_multiplier), len(_LEVELS)))
            for halving in range(1, _HALVINGS + 1):
                short = self._term_area(term, np.exp(logs)) < _LEVELS
                logs += np.where(short, _FAR, -_FAR) / 2**halving
            edges.append(logs)
        return np.sort(np.concatenate(edges, axis=1), axis=1)

    def mean(self, limit: ArrayLike = np.inf) -> Floats:
        """Give the mean of each wait, cut off at `limit`: the integral of its survival function."""
        limit = np.reshape(limit, (-1, 1))
        edges = np.minimum(self._edges, np.log(limit))
        half = np.diff(edges)[:, :, None] / 2
        waits = np.exp(edges[:, :-1, None] + half * (1 + _NODES))
        survival = np.exp(-self.area(waits.reshape(len(edges), -1))).reshape(waits.shape)
        total = np.exp(edges[:, 0]) + np.sum(half * _WEIGHTS * waits * survival, axis=(1, 2))
        return np.where(edges[:, -1] > _FAR - 1, np.where(total > 1e200, np.inf, total), total)

    def reaching(self, area: float) -> float:
        """Estimate when the first wait's integrated intensity gets to `area`."""
        waits = np.exp(self._edges[0][self._edges[0] < _FAR - 1])
        reached = waits[self.area(waits[None])[0] < 1.2 * area]
        return float(reached[-1]) if reached.size else 1.0
