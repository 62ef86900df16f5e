"""`Drift`: how the level that multiplies a whole fleet's intensity moves.

The level is constant within each `step` of the fleet's clock, and its long-run mean is 1. It is a
product of three factors: one whose log is an AR(1), a gamma burst for each step, and a season.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from repaircore._values import Parameter
from repaircore.data import calendar
from repaircore.data.clock import Clock
from repaircore.data.columns import Floats
from repaircore.errors import ModelError

_LEAST_SPREAD, _LEAST_BURSTS = 1e-5, 1e-9  # stand for 0, which the filter can't divide by
_CELLS_IN_YEAR = 12  # at least so many, within each of which a season is constant
_STEPS_IN_MEMORY = 16  # if no log has set the step


class Moves(NamedTuple):
    """The parameters of a level under each draw. `seasons` is by part, draw, and cosine or sine."""

    spread: Floats
    memory: Floats
    bursts: Floats
    seasons: Floats

    def select(self, draws: Any) -> "Moves":
        return Moves(
            self.spread[draws], self.memory[draws], self.bursts[draws], self.seasons[:, draws]
        )

    def carried(self, span: Any) -> Floats:
        """Give the share of a deviation that is left after this time."""
        return np.asarray(np.exp(-span / self.memory))


class Year(NamedTuple):
    """The length of a year on the fleet's clock, and a time at which one begins."""

    length: float
    start: float = 0.0

    @classmethod
    def on(cls, clock: Clock) -> "Year | None":
        if clock.kind != "date":
            return None
        new_year = clock.epoch.astype("M8[Y]").astype("M8[s]")
        length = calendar.YEAR / (calendar.seconds_in(clock.unit) or math.nan)
        return cls(length, -float(calendar.time_between(new_year, clock.epoch, clock.unit)))

    def cells_in(self, step: float) -> int:
        return math.ceil(step * _CELLS_IN_YEAR / self.length - 1e-9)

    def factors(self, seasons: Floats, edges: Floats) -> Floats:
        """Work out the season between each two edges, as a last axis. Over a year its mean is 1."""
        turns = (edges - self.start) / self.length
        angles, damping = np.pi * (turns[1:] + turns[:-1]), np.sinc(np.diff(turns))
        waves = damping * np.array([np.cos(angles), np.sin(angles)])
        sizes, places = np.unique(np.abs(damping).round(9), return_inverse=True)
        heights = np.hypot(seasons[..., :1], seasons[..., 1:]) * sizes
        return np.asarray(np.exp(seasons @ waves) / scipy.special.i0(heights)[..., places])


@dataclass(frozen=True)
class Drift:
    """The `settings` are spread, memory and bursts, then a cosine and a sine for each season.

    `seasons` has the mode of each, or None for one that all share.
    """

    settings: tuple[Parameter, ...]
    seasons: tuple[str | None, ...] = ()
    step: float | None = None
    year: float | None = None

    @property
    def template(self) -> Floats:
        return np.array([math.nan if p.is_free else p.value for p in self.settings])

    def with_values(self, values: Floats) -> Self:
        pairs = zip(self.settings, values.tolist(), strict=True)
        return replace(self, settings=tuple(p._replace(value=x) for p, x in pairs))

    def moves(self, thetas: Floats, modes: Sequence[Any]) -> Moves:
        """Read the last columns of a machine's parameters, whose parts have these modes."""
        own = thetas[:, thetas.shape[1] - len(self.settings) :].T
        seasons = np.zeros((len(modes), len(thetas), 2))
        for i, mode in enumerate(self.seasons):
            parts = slice(None) if mode is None else modes.index(mode)
            seasons[parts] += own[3 + 2 * i : 5 + 2 * i].T
        spread, bursts = np.maximum(own[0], _LEAST_SPREAD), np.maximum(own[2], _LEAST_BURSTS)
        return Moves(spread, own[1].copy(), bursts, seasons)

    def step_for(self, moves: Moves) -> float:
        return self.step or float(np.median(moves.memory)) / _STEPS_IN_MEMORY

    def year_on(self, clock: Clock | None) -> Year | None:
        """Place the seasons on a log's calendar, or else begin a year at time 0."""
        if not self.seasons:
            return None
        found = Year.on(clock) if clock else None
        if found is None and self.year is None:
            raise ModelError(
                "seasons need a calendar: read the log from dates, or give Drifting the length of "
                "a year, as in year=365.25"
            )
        return found or Year(self.year or math.nan)
