"""Paths of the level: through the bins of a log, given its counts, and on from there."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from repaircore.data.columns import Floats, Ints
from repaircore.engine.level.drift import Moves, Year

# Bins ahead are one step wide as far as a run goes, up to so many over all the draws. Each later
# one is twice as wide as the last, until the level is as good as its mean.
_MOST_STEPS, _FEWEST_STEPS, _DOUBLINGS = 2**20, 2, 12
_LEAST_LEVEL = 1e-12


class Past(NamedTuple):
    """A log's bins, and by bin and draw: ∫ λ, and the moments of log z given the bins so far."""

    edges: Floats
    counts: Floats
    areas: Floats
    means: Floats
    variances: Floats

    def select(self, draws: Any) -> "Past":
        return Past(self.edges, self.counts, *(column[:, draws] for column in self[2:]))

    def logs(self, moves: Moves, noise: Any = 0.0) -> Floats:
        """Draw the log of the level backwards, given all the bins. No `noise` gives its mean."""
        rho, total = moves.carried(self.edges[1] - self.edges[0]), moves.spread**2
        ahead = total + rho**2 * (self.variances - total)
        gains = rho * self.variances / ahead
        gains[-1] = 0
        expected = rho * (self.means + total / 2) - total / 2
        logs = self.means + noise * np.sqrt(np.maximum(self.variances - gains**2 * ahead, 0))
        for b in range(len(logs) - 2, -1, -1):
            logs[b] += gains[b] * (logs[b + 1] - expected[b])
        return np.asarray(logs)

    def bursts(self, moves: Moves, logs: Floats) -> tuple[Floats, Floats]:
        """Give the shape and the rate of each bin's burst, at these logs of the level."""
        return 1 / moves.bursts + self.counts[:, None], 1 / moves.bursts + self.areas * np.exp(logs)

    def draw(self, moves: Moves, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw a path by bin and draw: the log of the wander, and the level with its bursts."""
        logs = self.logs(moves, rng.standard_normal(self.means.shape))
        shapes, rates = self.bursts(moves, logs)
        return logs, np.exp(logs) * rng.standard_gamma(shapes) / rates

    def means_of_level(self, moves: Moves) -> Floats:
        """Estimate the level with its bursts, by bin and draw."""
        logs = self.logs(moves)
        return np.asarray(np.exp(logs) * np.divide(*self.bursts(moves, logs)))


class Levels(NamedTuple):
    """One part's levels as the sampler reads them. The last two are by line."""

    edges: Floats  # where each bin ends
    slacks: Floats  # 1 over the level, by draw and bin
    phases: Floats = np.empty(0)  # the fleet's clock at the line's time 0
    draws: Ints = np.empty(0, np.int64)

    def take(self, lines: Any) -> "Levels":
        return self._replace(phases=self.phases[lines], draws=self.draws[lines])


@dataclass(frozen=True, eq=False)
class Level:
    """The level of a fleet under each draw of one structure. With no `past`, it starts at 0."""

    moves: Moves
    step: float
    year: Year | None
    past: Past | None = None

    def select(self, draws: Any) -> Self:
        past = self.past.select(draws) if self.past else None
        return replace(self, moves=self.moves.select(draws), past=past)

    def _ahead(self, start: Floats, widths: Floats, key: int) -> Floats:
        """Draw the mean level in each bin ahead, from the log of the level just before them."""
        moves, total = self.moves, self.moves.spread**2
        noise = np.random.default_rng([key, 1]).standard_normal((len(widths), len(total)))
        rho = moves.carried((widths + np.append(self.step, widths[:-1]))[:, None] / 2)
        deviations, last = noise * moves.spread * np.sqrt(1 - rho**2), start + total / 2
        for b in range(len(widths)):
            last = deviations[b] = rho[b] * last + deviations[b]
        # The mean over a wide bin varies less than the level at its middle.
        lives = np.maximum((widths[:, None] - self.step) / moves.memory, 1e-4)
        share = np.minimum(2 * (lives + np.expm1(-lives)) / lives**2, 1)
        shapes = widths[:, None] / self.step / moves.bursts
        bursts = np.random.default_rng([key, 2]).standard_gamma(shapes) / shapes
        return np.asarray(np.exp(np.sqrt(share) * deviations - share * total / 2) * bursts)

    def sample(self, first: float, last: float, key: int) -> list[Levels]:
        """Draw a path under each draw for each part, in detail from `first` to `last` on the clock.

        One key gives the same path over any such stretch.
        """
        rng, moves, past = np.random.default_rng([key, 0]), self.moves, self.past
        draws = len(moves.spread)
        if past:
            edges = past.edges
            logs, levels = past.draw(moves, rng)
        else:
            logs = moves.spread * rng.standard_normal((1, draws)) - moves.spread**2 / 2
            edges, levels = np.zeros(1), np.empty((0, draws))
        steps = math.ceil(min((last - edges[-1]) / self.step, _MOST_STEPS / draws))
        steps = max(steps, _FEWEST_STEPS)
        widths = self.step * np.append(np.ones(steps), 2.0 ** np.arange(1, _DOUBLINGS))
        levels = np.vstack((levels, self._ahead(logs[-1], widths, key)))
        edges = np.append(edges, edges[-1] + np.cumsum(widths))
        skipped = max(int(np.searchsorted(edges, first, "right")) - 1, 0)
        skipped = min(skipped, len(levels) - 1)
        edges, by_part = edges[skipped:], [levels[skipped:].T] * len(moves.seasons)
        if self.year:
            cells = np.where(np.diff(edges) < 4.5 * self.step, self.year.cells_in(self.step), 1)
            edges = np.append(
                edges[0], edges[0] + np.repeat(np.diff(edges) / cells, cells).cumsum()
            )
            seasons = self.year.factors(moves.seasons, edges)
            by_part = list(by_part[0].repeat(cells, axis=1) * seasons)
        slacks = (np.ascontiguousarray(1 / np.maximum(own, _LEAST_LEVEL)) for own in by_part)
        return [Levels(edges[1:].copy(), own) for own in slacks]
