"""A machine's parts along a log, with ∫ λ at the level that the log shows for each row."""

import numpy as np

from repaircore.data.clock import fleet_clock
from repaircore.data.columns import Floats
from repaircore.engine.history.likelihood import Likelihood
from repaircore.engine.history.rows import History
from repaircore.engine.level.likelihood import LevelLikelihood
from repaircore.engine.machine import Machine
from repaircore.engine.parts.part import Part


class _AtLevel(Likelihood):
    """A part whose ∫ λ over each row is multiplied by the mean of the level over that time."""

    def __init__(self, part: Part, history: History, edges: Floats, levels: Floats) -> None:
        super().__init__(part, history)
        ends = history.time + fleet_clock(history.log).offsets[history.owner]
        totals = np.append(0, np.cumsum(levels * np.diff(edges)))
        areas = np.interp(ends, edges, totals) - np.interp(ends - history.gap, edges, totals)
        self._levels = np.divide(areas, history.gap, out=np.ones(len(ends)), where=history.gap > 0)

    def trace(self, theta: Floats | None = None) -> Floats:
        log_rates, ages, areas = super().trace(theta)
        return np.array([log_rates, ages, areas * self._levels])


def followed(machine: Machine, history: History, ages: Floats | None = None) -> list[Likelihood]:
    """Follow each part along a history, which is cut at any `ages`, at its fitted level."""
    rows = [own if ages is None else own.with_grid(ages) for own in history.by_part]
    if not machine.drift:
        return list(map(Likelihood, machine.parts.values(), rows))
    level = LevelLikelihood(machine, history).level(machine.theta[None])
    assert level.past
    cells = level.year.cells_in(level.step) if level.year else 1
    levels = level.past.means_of_level(level.moves)[:, 0].repeat(cells)
    edges = np.linspace(level.past.edges[0], level.past.edges[-1], len(levels) + 1)
    seasons = (
        level.year.factors(level.moves.seasons, edges)[:, 0] if level.year else [1] * len(rows)
    )
    return [
        _AtLevel(part, own, edges, levels * season)
        for part, own, season in zip(machine.parts.values(), rows, seasons, strict=True)
    ]
