"""`Starts`: the state of each system under each draw of one structure, as the kernel reads it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from repaircore.data.columns import Floats, Ints
from repaircore.engine.history.likelihood import Likelihood, negative_intensity
from repaircore.engine.history.rows import History
from repaircore.engine.kernels import codes
from repaircore.engine.kernels.codes import FACTOR_RATE, FACTOR_SHAPE, LOG_MULTIPLIER, STATE
from repaircore.engine.level.likelihood import LevelLikelihood
from repaircore.engine.level.paths import Level
from repaircore.engine.machine import Machine
from repaircore.engine.parts.part import Part
from repaircore.errors import ModelError

_NO_DESIGN = np.empty((0, 1))
_LEAST_VARIANCE = 1e-12  # stands for 0, and leaves room to add failures to its inverse


class HiddenAges(NamedTuple):
    """The ages that a part may have, with their chances. Case c has those from `bounds[c]` on."""

    ages: Floats
    chances: Floats
    bounds: Ints


@dataclass(frozen=True, eq=False)
class PartStarts:
    """`rows` are by system, draw and column. One system's stand for all, if they are new.

    System i under draw d is case i · draws + d. If the part hides its repairs, `hidden` has the
    ages and chances of each case. `design` has the covariates that aren't in the rows yet.
    """

    part: Part
    thetas: Floats
    rows: Floats
    design: Floats
    hidden: Any = None

    @classmethod
    def new(cls, part: Part, thetas: Floats, design: Floats) -> Self:
        rows = np.zeros((1, len(thetas), STATE + part.form.row_layout[2]))
        rows[..., LOG_MULTIPLIER] = part.log_multiplier
        if part.frailty:
            variances = np.maximum(thetas[:, codes.VARIANCE], _LEAST_VARIANCE)
            rows[..., FACTOR_SHAPE] = rows[..., FACTOR_RATE] = 1 / variances
        if design.shape[1] == 1 and len(design):
            rows[..., LOG_MULTIPLIER] = part.log_multipliers(design, thetas)
        return cls(part, thetas, rows, design if design.shape[1] > 1 else _NO_DESIGN)

    @classmethod
    def after(cls, past: Likelihood, thetas: Floats, seen: Floats | None) -> Self:
        """Start where a log ends. `seen` has the failures and ∫ λ that tell of each factor."""
        part, log = past.part, past.history.log
        rows = np.repeat(cls.new(part, thetas, _NO_DESIGN).rows, log.n_systems, axis=0)
        multipliers = part.log_multipliers(part.design(log.covariates, log.n_systems), thetas)
        rows[..., LOG_MULTIPLIER] = multipliers
        if seen is not None:
            rows[..., FACTOR_SHAPE] += seen[0]
            rows[..., FACTOR_RATE] += seen[1]
        for draw, theta in enumerate(thetas):
            if part.memory and math.isnan(past.kernel.value_and_gradient(theta, [])[0]):
                raise negative_intensity(part)
            rows[:, draw, STATE:] = past.present_states(theta)
        if not part.hidden:
            return cls(part, thetas, rows, _NO_DESIGN)
        hidden = np.empty(rows.shape[:2], dtype=object)
        for system, own in enumerate(multipliers):
            for draw, ages in enumerate(past.hidden_ages(system, thetas, own)):
                if not np.isfinite(ages[1]).all():
                    raise ModelError(
                        f"this log is impossible under {part.source!r}: fit the model to it first"
                    )
                hidden[system, draw] = ages
        return cls(part, thetas, rows, _NO_DESIGN, hidden)

    def select(self, systems: Any, draws: Any) -> Self:
        """Keep these systems and these draws. Each is a slice or an array of places."""
        return replace(
            self,
            thetas=self.thetas[draws],
            rows=(self.rows[systems] if len(self.rows) > 1 else self.rows)[:, draws],
            design=self.design[:, systems] if len(self.design) else self.design,
            hidden=None if self.hidden is None else self.hidden[systems][:, draws],
        )

    def aged(self, ages: Floats) -> Self:
        """Let new systems run to these ages with no event."""
        rows = np.array(np.broadcast_to(self.rows, (len(ages), *self.rows.shape[1:])))
        others, offsets, _ = self.part.form.row_layout
        clocks = np.array([codes.CLOCK, codes.SINCE, codes.AGE, *range(others, offsets)])
        rows[..., STATE + clocks] = ages[:, None, None]
        return replace(self, rows=rows)

    def take(self, systems: Ints, draws: Ints) -> Floats:
        """Copy out a line for each pair of a system and a draw."""
        cases = systems * self.rows.shape[1] + draws if len(self.rows) > 1 else draws
        lines = self._lines.take(cases, axis=0)
        if len(self.design):
            coefficients = self.thetas[:, -len(self.design) :][draws]
            lines[:, LOG_MULTIPLIER] += np.einsum("nk,kn->n", coefficients, self.design[:, systems])
        return lines

    @cached_property
    def _lines(self) -> Floats:
        return self.rows.reshape(-1, self.rows.shape[2])

    @cached_property
    def peaks(self) -> Floats:
        """The age after which the intensity stops rising, under each draw."""
        return np.array([self.part.with_values(theta).peak for theta in self.thetas])

    @cached_property
    def hidden_ages(self) -> HiddenAges:
        cases = self.hidden.ravel()
        ages, chances = np.concatenate(list(cases), axis=1)
        return HiddenAges(ages, chances, np.cumsum([0, *(case.shape[1] for case in cases)]))

    def pick_ages(self, key: int, first_system: int, each: int) -> Floats:
        """Draw a hidden age for each of `each` paths of every case."""
        (ages, chances, all_bounds), draws, picked = self.hidden_ages, len(self.thetas), []
        for i in range(len(self.hidden)):
            bounds = all_bounds[i * draws : (i + 1) * draws + 1, None]
            totals = np.append(0, np.cumsum(chances[bounds[0, 0] : bounds[-1, 0]]))
            ends = totals[bounds - bounds[0]]
            rng = np.random.default_rng([key, first_system + i])
            points = ends[:-1] + np.diff(ends, axis=0) * rng.random((draws, each))
            rows = bounds[0] + np.searchsorted(totals, points, side="right") - 1
            picked.append(np.minimum(rows, bounds[1:] - 1).ravel())
        return ages[np.concatenate(picked)]


@dataclass(frozen=True, eq=False)
class Starts:
    """The starts of each part of one machine, and the fleet's level if that moves."""

    machine: Machine
    parts: Sequence[PartStarts]
    level: Level | None = None

    @classmethod
    def new(
        cls, machine: Machine, thetas: Floats, covariates: Mapping[str, Any] | None, size: int
    ) -> Self:
        pairs = zip(machine.parts.values(), machine.split(thetas), strict=True)
        parts = [PartStarts.new(part, own, part.design(covariates, size)) for part, own in pairs]
        if not machine.drift:
            return cls(machine, parts)
        drift, moves = machine.drift, machine.drift.moves(thetas, list(machine.parts))
        return cls(machine, parts, Level(moves, drift.step_for(moves), drift.year_on(None)))

    @classmethod
    def after(cls, machine: Machine, thetas: Floats, history: History) -> Self:
        pairs = zip(machine.parts.values(), history.by_part, strict=True)
        pasts, vectors = [Likelihood(part, own) for part, own in pairs], machine.split(thetas)
        if machine.drift:
            level, seen_by_part = LevelLikelihood(machine, history).present(thetas)
            return cls(machine, list(map(PartStarts.after, pasts, vectors, seen_by_part)), level)
        seen = [
            np.stack([past.tallies(theta) for theta in own], axis=2) if past.part.frailty else None
            for past, own in zip(pasts, vectors, strict=True)
        ]
        if machine.frailty:  # every part's failures tell of the factor that they share
            seen = [np.sum(seen, axis=0)] * len(seen)  # type: ignore[arg-type]
        return cls(machine, list(map(PartStarts.after, pasts, vectors, seen)))

    @property
    def draws(self) -> int:
        return len(self.parts[0].thetas)

    def select(self, systems: Any = slice(None), draws: Any = slice(None)) -> Self:
        parts = [part.select(systems, draws) for part in self.parts]
        return replace(self, parts=parts, level=self.level and self.level.select(draws))

    def log_multipliers(self) -> Floats:
        """Give the log of each system's factor from its covariates, by draw."""
        return np.mean([own.rows[..., LOG_MULTIPLIER] for own in self.parts], axis=0)

    def factors(self) -> Floats:
        """Give the mean of each system's frailty, by draw. A part that has none counts as 1."""
        means = np.ones((len(self.parts), *self.parts[0].rows.shape[:2]))
        for own, mean in zip(self.parts, means, strict=True):
            if own.part.frailty:
                mean[:] = own.rows[..., FACTOR_SHAPE] / own.rows[..., FACTOR_RATE]
        return np.asarray(means.mean(axis=0))
