"""The best scales of two terms in series, for every pair of their shapes.

With the shapes held, λ = n (w u + (1 − w) v) at the best scales, where u and v are the terms'
hazards, each divided by its integral over the log. So each shape takes one pass over the log, and a
pair of shapes only needs its best share w.
"""

import math

import numpy as np

from repaircore.data.columns import Floats, Ints
from repaircore.engine.history.likelihood import Likelihood, best_shares
from repaircore.engine.parts.hazards import Family

_FADED = 1e-5  # the failures that a term is left with where the log has no use for it
_GONE = 1e-14  # so few that no climb sees a slope
_SILENT = -300  # the log of a factor that takes a term out of the sum


def _multiply(kind: int, pairs: Floats, log_factor: Floats | float) -> None:
    """Move the first of each pair of parameters so that the hazard gains this factor."""
    if kind == Family.LOGLINEAR:
        pairs[..., 0] += log_factor
    else:
        pairs[..., 0] *= np.exp(-log_factor / pairs[..., 1])


def _alone(likelihood: Likelihood, thetas: Floats, index: int, gap: float) -> tuple[Floats, Floats]:
    """Give, by line, one term's u at each failure times `gap`, and the log of its integral."""
    history, kind = likelihood.history, likelihood.part.terms[1 - index].kind
    failed, scored = np.flatnonzero(history.failed), np.flatnonzero(history.scored)
    thetas, other = thetas.copy(), slice(2 - 2 * index, 4 - 2 * index)
    thetas[:, other] = (-math.log(gap), 0) if kind == Family.LOGLINEAR else (gap, 1)
    _multiply(kind, thetas[:, other], _SILENT)
    densities, log_areas = np.empty((len(thetas), len(failed))), np.empty(len(thetas))
    for i, theta in enumerate(thetas):
        log_rates, _, areas = likelihood.trace(theta)
        log_areas[i] = np.log(areas[scored].sum())
        np.exp(log_rates[failed] + (math.log(gap) - log_areas[i]), out=densities[i])
    return densities, log_areas


class SeriesScan:
    """Over `points`, a table by the two shapes. `gap` is the mean time between failures."""

    def __init__(self, likelihood: Likelihood, points: Floats, gap: float) -> None:
        self._points, self._gap = points, gap
        self._kinds = [term.kind for term in likelihood.part.terms]
        with np.errstate(all="ignore"):
            self._u, self._first_areas = _alone(likelihood, points[:, 0], 0, gap)
            self._v, self._second_areas = _alone(likelihood, points[0], 1, gap)

    def together(self) -> tuple[Floats, Floats]:
        """Give each point with its best scales, line by line, and log L there."""
        least = _FADED / self._u.shape[1]
        found = [best_shares(u, self._v, least) for u in self._u]
        shares, sums = np.concatenate(found, axis=1)
        rows, columns = np.divmod(np.arange(len(sums)), len(self._v))
        return self._scaled(rows, columns, shares, 1 - shares, sums)

    def apart(self) -> tuple[Floats, Floats]:
        """Find the best point with each term alone, the other too faint to come back."""
        with np.errstate(all="ignore"):
            sums = [np.fmax(np.log(x).sum(axis=1), -math.inf) for x in (self._u, self._v)]
        rows, columns = np.array([[sums[0].argmax(), 0], [0, sums[1].argmax()]])
        shares = np.array([1, _GONE / self._u.shape[1]])
        return self._scaled(rows, columns, shares, shares[::-1], np.array([x.max() for x in sums]))

    def _scaled(
        self, rows: Ints, columns: Ints, first: Floats, second: Floats, sums: Floats
    ) -> tuple[Floats, Floats]:
        points, n, kinds = self._points[rows, columns], self._u.shape[1], self._kinds
        with np.errstate(all="ignore"):
            _multiply(kinds[0], points[:, 0:2], np.log(n * first) - self._first_areas[rows])
            _multiply(kinds[1], points[:, 2:4], np.log(n * second) - self._second_areas[columns])
        possible = np.isfinite(sums) & np.isfinite(points[:, :4]).all(axis=1)
        return points, np.where(possible, sums + n * (math.log(n / self._gap) - 1), -math.inf)
