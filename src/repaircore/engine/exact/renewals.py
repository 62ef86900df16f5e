"""The mean failures under periodic PM without paths, from a generalised renewal equation.

It holds where the state between two PMs goes by the state w that the first left, and by the time of
the last failure: Kijima I, perfect and minimal repair, a series. With M(s) the mean failures by the
time s since that PM, and S the chance of no failure,

    S(t | w) + ∫₀ᵗ S(t − s | repaired at s) dM(s) = 1.

The midpoint rule solves that for a few values of w, and gives the distribution of the next w too.
That is carried from one PM to the next, and Richardson's extrapolation removes the leading error.
"""

from functools import cache
from typing import NamedTuple, Self

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.decision_table import KEEPS, Second
from repaircore.engine.exact.state_space import StateSpace
from repaircore.engine.kernels.builds import curves


def has_renewal_equation(space: StateSpace) -> bool:
    repair = space.repair
    return space.second != Second.FAILURES and (repair.reach == 1 or repair.q in (0, 1))


@cache
def _places(nodes: int) -> Floats:
    """Give a column of states from 0 to 1, whose roots are Chebyshev's extreme points."""
    return np.asarray(np.sin(np.linspace(0, np.pi / 2, nodes))[:, None] ** 4)


@cache
def _middles(cells: int) -> Floats:
    """List where in an interval of 1 the last failure may be, after 0 for none."""
    return np.maximum(np.arange(cells + 1) - 0.5, 0) / cells


@cache
def _stretches(cells: int) -> tuple[Floats, Floats]:
    """Give the start and length of each stretch that `solve_renewals` needs, on three grids."""
    starts, ends = [], []
    for size in (cells // 4, cells // 2, cells):
        end, start = np.tril_indices(size + 1)
        starts.append(_middles(size)[start[1:]])
        ends.append(end[1:] / size)
    return np.concatenate(starts), np.concatenate(ends) - np.concatenate(starts)


class _Moves(NamedTuple):
    """Every effect is linear in the state w and in the time s of the last failure.

    A repair leaves `repaired` · (w, s), and the next PM `serviced` · (w, s, 1). With no failure,
    s is 0 and w counts for `kept`.
    """

    repaired: tuple[float, float]
    serviced: tuple[float, float, float]
    kept: float

    @classmethod
    def of(cls, space: StateSpace, interval: float) -> Self:
        state, last, rest = np.eye(3)
        left = space.repair.after(state, last, state)
        pm = space.pm or KEEPS
        serviced = pm.after(left, interval * rest - last, state).tolist()
        return cls(
            tuple(left[:2].tolist()), tuple(serviced), float(pm.after(state, rest, state)[0])
        )

    def onwards(self, last: Floats) -> tuple[Floats, Floats]:
        """Give the slope and the shift that take one PM's state to the next's."""
        by_state, by_last, shift = self.serviced
        return np.where(last > 0, by_state, self.kept), by_last * last + shift

    def spans(self, interval: float, cycles: int) -> Floats:
        """Find the least and the greatest state in which each interval can start."""
        a, by_last, b = self.serviced
        low = high = 0.0
        spans = []
        for _ in range(cycles):
            spans.append((max(low, 0.0), high))
            low = min(self.kept * low, a * low + min(by_last * interval, 0)) + b
            high = max(self.kept * high, a * high + max(by_last * interval, 0)) + b
        return np.array(spans)


@np.errstate(all="ignore")
def mean_failures(
    space: StateSpace, interval: float, cycles: int, cells: int, nodes: int
) -> tuple[Floats, Floats]:
    """Give the mean failures by the end of each interval, and generous estimates of their errors.

    An interval is cut into `cells`, a multiple of 4, and solved for an odd number of `nodes`.
    """
    moves = _Moves.of(space, interval)
    starts, lengths = _stretches(cells)
    spans = moves.spans(interval, cycles)
    by_state, by_last = moves.repaired
    states = spans.max() * _places(nodes if spans.max() else 1)
    ages = states * np.where(starts > 0, by_state, 1) + by_last * interval * starts
    survival = np.exp(-space.area(ages, np.zeros(1, int), interval * lengths))
    found, first = [], 0
    for size in (cells // 4, cells // 2, cells):
        known = curves.solve_renewals(survival, first, size)
        first += size * (size + 3) // 2
        onwards = moves.onwards(interval * _middles(size))
        found.append(curves.carry_renewals(known, *onwards, spans).cumsum())
    fewer = curves.carry_renewals(known[::2].copy(), *onwards, spans).cumsum()
    early, late = found[1] - found[0], found[2] - found[1]
    # Each halving should leave a quarter of the error. Where it doesn't, no extrapolation is safe.
    error = np.where(
        early / late > 2.5, np.abs(4 * late - early) / 3, 2 * np.abs(late) + np.abs(early)
    )
    return found[2] + late / 3, error + np.abs(fewer - found[2]) + 1e-12 * np.abs(found[2])
