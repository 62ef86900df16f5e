"""The log-likelihood of a machine whose level moves, and what a log says of that level.

With n failures in a bin and an integral Λ under the steady machine, log L gains
log E Π zⁿ exp(−(z − 1)Λ). A frailty doesn't separate from the level. Each life's factor is
integrated out at one steady level, and its mean weighs the life's share of Λ. That is the tangent
to a convex function, so it can only understate log L.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from repaircore.data.clock import fleet_clock
from repaircore.data.columns import Floats
from repaircore.data.events import REPLACEMENT
from repaircore.engine.history.likelihood import Likelihood
from repaircore.engine.history.rows import History
from repaircore.engine.kernels import builds, codes
from repaircore.engine.level.binning import Pieces, cell_edges, exceeding, pieces_of, usual_step
from repaircore.engine.level.drift import Moves
from repaircore.engine.level.paths import Level, Past

if TYPE_CHECKING:
    from repaircore.engine.machine import Machine

_NUDGE = 1e-5  # relative, of a parameter, for a derivative by differences
_LIVES_AT_ONCE = 2_000_000  # times draws, which bounds the memory


class _Binned(NamedTuple):
    """What the steady machine makes of the log at each point."""

    loglik: Floats  # without the level's term
    areas: Floats  # by point and bin


class LevelLikelihood:
    """The likelihood of one history, as a function of `theta`. Threads must not share it."""

    def __init__(self, machine: "Machine", history: History) -> None:
        assert machine.drift
        self.history, self._machine, self._drift = history, machine, machine.drift
        log, parts = history.log, list(machine.parts.values())
        self.step = self._drift.step or usual_step(log)
        self._year = self._drift.year_on(fleet_clock(log))
        self._cells_in_bin = self._year.cells_in(self.step) if self._year else 1
        self._edges = cell_edges(log, self.step, self._cells_in_bin)
        pairs = zip(parts, history.by_part, strict=True)
        walks = [Likelihood(part, own).walk() for part, own in pairs]
        cut = [
            self._pieces(own, *walk[1:]) for own, walk in zip(history.by_part, walks, strict=True)
        ]

        # Lives are grouped by part only if each part has its own frailty.
        self._groups = len(parts) if machine.is_frail and not machine.frailty else 1
        by_part = np.array([own.failures for own in cut])
        is_apart, lives = self._groups > 1, by_part.shape[2]
        self._failures = np.hstack([*by_part]) if is_apart else by_part.sum(axis=0)
        self._by_cell = np.array([own.counts for own in cut])
        self._counts = self._by_cell.sum(axis=0).reshape(-1, self._cells_in_bin).sum(axis=1)
        gaps = [rows.gap for _, rows, _ in walks]
        first_rows = np.cumsum([0, *map(len, gaps)])
        columns = [
            (
                own.row + first_rows[i],
                own.cell + i * len(own.counts),
                own.cell // self._cells_in_bin,
                own.life + i * lives * is_apart + own.kind * lives * self._groups,
            )
            for i, own in enumerate(cut)
        ]
        row, cell, bin_of, slot = np.hstack(columns).astype(np.int32)
        self._kernel = builds.likelihood.Bins(
            [kernel for kernel, _, _ in walks],
            np.concatenate(gaps),
            np.concatenate([own.reach for own in cut]),
            row,
            cell,
            bin_of,
            slot,
            self._failures,
            exceeding(self._failures, self._groups),
        )

    def _pieces(self, history: History, rows: History, marks: Floats) -> Pieces:
        key = "pieces", self.step, self._cells_in_bin
        if key not in history.cache:
            history.cache[key] = pieces_of(rows, marks, self._edges)
        return history.cache[key]

    def _moves(self, thetas: Floats) -> Moves:
        return self._drift.moves(thetas, list(self._machine.parts))

    def _binned(
        self, thetas: Floats, levels: Floats | None = None, by_life: Floats | None = None
    ) -> _Binned:
        """Follow the log at each point, with its seasons, and with any `levels` by bin."""
        moves, vectors = self._moves(thetas), self._machine.split(thetas)
        factors, seasonal = np.ones((len(thetas), *self._by_cell.shape)), 0.0
        if self._year:
            factors = self._year.factors(moves.seasons, self._edges).swapaxes(0, 1)
            seasonal = np.einsum("dpc,pc->d", np.log(factors), self._by_cell)
        if levels is not None:
            factors = factors * levels.repeat(self._cells_in_bin, axis=1)[:, None]
        variances = np.column_stack([own[:, codes.VARIANCE] for own in vectors[: self._groups]])
        firmness = 1 / (moves.spread**2 + moves.bursts / len(self._counts))
        areas = np.empty((len(thetas), len(self._counts)))
        lines = [np.ascontiguousarray(own) for own in vectors]
        factors = np.ascontiguousarray(factors).reshape(len(thetas), -1)
        loglik = self._kernel.evaluate(lines, factors, variances, firmness, areas, by_life)
        return _Binned(loglik + seasonal, areas)

    def _filter(self, moves: Moves, areas: Floats, moments: Floats | None = None) -> Floats:
        carried = moves.carried(self.step)
        found = builds.likelihood.filter_level(
            self._counts, areas, moves.spread, carried, moves.bursts, moments
        )
        # Each bin also has log Γ(n + 1/v) − log Γ(1/v) + n log v, here by a beta function.
        counts, times = np.unique(self._counts[self._counts > 0], return_counts=True)
        bursts = moves.bursts[:, None]
        rising = scipy.special.gammaln(counts) - scipy.special.betaln(counts, 1 / bursts)
        return np.asarray(found + (rising + counts * np.log(bursts)) @ times)

    def values(self, thetas: Floats) -> tuple[Floats, Floats]:
        """Work out, for each line, two numbers whose difference is log L."""
        if not len(thetas):
            return np.empty(0), np.empty(0)
        with np.errstate(all="ignore"):
            loglik, areas = self._binned(thetas)
            loglik += self._filter(self._moves(thetas), areas)
        return np.where(np.abs(loglik) < 1e250, loglik, -math.inf), np.zeros(len(thetas))

    def value_and_gradient(self, theta: Floats, slots: Sequence[int] = ()) -> tuple[float, Floats]:
        """Work out log L, and its derivatives by differences. Impossible values give −∞."""
        by_slot = {p.slot: p.domain for p in self._machine.parameters}
        points, count = np.tile(theta, (1 + 2 * len(slots), 1)), len(slots)
        for i, slot in enumerate(slots, 1):
            domain = by_slot[slot]
            is_relative = not domain.has_low or domain.role == "slope"
            nudge = _NUDGE * (abs(theta[slot]) if is_relative else max(abs(theta[slot]), 0.01))
            nudge = nudge or _NUDGE / (self._edges[-1] - self._edges[0])
            points[i, slot] = min(theta[slot] + nudge, domain.high)
            points[i + count, slot] = max(theta[slot] - nudge, domain.low)
        values = self.values(points)[0]
        widths = (points[1 : 1 + count] - points[1 + count :]).sum(axis=1)
        with np.errstate(invalid="ignore"):
            slopes = (values[1 : 1 + count] - values[1 + count :]) / widths
        return float(values[0]), np.nan_to_num(slopes, posinf=0, neginf=0)

    def level(self, thetas: Floats) -> Level:
        """Filter the level under each draw."""
        areas, moments = self._binned(thetas).areas, np.empty((2, len(self._counts), len(thetas)))
        self._filter(self._moves(thetas), areas, moments)
        past = Past(self._edges[:: self._cells_in_bin], self._counts, areas.T, *moments)
        return Level(self._moves(thetas), self.step, self._year, past)

    def present(self, thetas: Floats) -> tuple[Level, list[Floats | None]]:
        """Give the level, and what each part with a frailty has seen of its systems' factors."""
        level, parts = self.level(thetas), self._machine.parts.values()
        if not (self._machine.is_frail and level.past):
            return level, [None] * len(parts)
        pairs = zip(parts, self._seen(thetas, level.past), strict=True)
        return level, [seen if part.frailty else None for part, seen in pairs]

    def _seen(self, thetas: Floats, past: Past) -> list[Floats]:
        """Give each part the failures and ∫ z λ of each present life, by system and draw.

        They tell of the life's factor, so they are summed over the parts that share one.
        """
        history, failures = self.history.by_part[0], self._failures.sum(axis=0)
        lives = np.cumsum(history.begin >= 0)[history.last] - 1
        lives = lives + len(failures) // self._groups * np.arange(self._groups)[:, None]
        levels, seen = past.means_of_level(self._moves(thetas)).T, []
        for low in range(0, len(thetas), max(_LIVES_AT_ONCE // len(failures), 1)):
            own = slice(low, low + max(_LIVES_AT_ONCE // len(failures), 1))
            by_life = np.empty((len(thetas[own]), len(failures)))
            self._binned(thetas[own], levels[own], by_life)
            seen.append(by_life.T[lives])
        areas = np.concatenate(seen, axis=2)
        both = np.stack(np.broadcast_arrays(failures[lives][..., None], areas), axis=1)
        both *= (history.action[history.last] != REPLACEMENT)[:, None]
        return [both[i % self._groups] for i in range(len(self._machine.parts))]
