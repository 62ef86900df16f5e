"""Backward induction on a `Grid`, up to a horizon. The time left is the state's second number."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.context import Poll
from repaircore.engine.decision_table import DecisionTable, Second
from repaircore.engine.exact.state_space import StateSpace
from repaircore.planning.dynamic.grid import Grid, Places, at
from repaircore.planning.dynamic.iteration import rough_solution
from repaircore.planning.objective import Problem

_MOST_CELLS = 40_000_000  # over all the steps in time, which takes some seconds
_MOST_SWEEPS, _SWEEP_TOLERANCE = 40, 2e-4  # of a line, until it moves by so little of its step
_OLDER = 2.5  # near the horizon a system is kept up to so much longer than it would be for ever
_PAST_HORIZON = 1.1  # times the oldest age that can be reached, so that the edge never binds
_STEPS_PER_EVENT, _STEP_BOUNDS = 3, (24, 2000)  # in time at first; they then double as needed
_MOST_LEVELS = 160  # waits, past which the steps in time make the error


def _lookup(places: Places, left: Floats, size: int) -> tuple[Places, Places, Floats]:
    """Find where a state falls in the lines on each side of a time left, which is in steps."""
    left = np.maximum(left, 0)
    line = np.maximum(np.ceil(left).astype(np.intp) - 1, 0)
    below = Places(places.low + line * size, places.high + line * size, places.share)
    return below, Places(below.low + size, below.high + size, places.share), left - line


def _value(values: Floats, lookup: tuple[Places, Places, Floats]) -> Floats:
    below = lookup[0].of(values)
    return np.asarray(below + lookup[2] * (lookup[1].of(values) - below))


def _induce(grid: Grid, steps: int, poll: Poll) -> DecisionTable:
    """Find the table with the least expected cost."""
    problem, costs, size = grid.problem, grid.problem.costs, grid.size
    objective, step = problem.objective, problem.horizon / steps
    durations = objective.durations.repair, objective.durations.pm
    factors, prices = [objective.decay(span) for span in durations], objective.net_of()
    repair, pm = prices.repair.item(), prices.pm
    values, waits = np.zeros((steps + 1, size)), np.full((steps + 1, size), math.inf)
    services = np.zeros(waits.shape, bool)
    times = step * np.arange(steps + 1)
    longest = 0.0
    for k in range(1, steps + 1):
        poll()
        if longest < grid.waits.max():
            longest = times[k]
            cells = grid.cells(longest)
            repaired, serviced = grid.moves(cells)
        after_repair = _lookup(repaired, k - (cells.when + durations[0]) / step, size)
        after_pm = _lookup(serviced, k - (cells.waits + durations[1]) / step, size)
        acts = cells.waits < times[k]  # nothing is done at the horizon
        values[k] = 2 * values[k - 1] - values[max(k - 2, 0)]
        for _ in range(_MOST_SWEEPS):  # a wait shorter than a step leads back to this line
            new = [np.interp(times[k] - x, times, values[:, 0]) for x in (cells.when, cells.waits)]
            choice = grid.choose(
                cells,
                0.0,
                repair + factors[0] * _value(values, after_repair),
                acts * (pm + factors[1] * _value(values, after_pm)),
                (costs.replacement + new[0], acts * (costs.replacement + new[1])),
            )
            before, values[k] = values[k].copy(), at(choice.costs, choice.stop)[0]
            moved = np.abs(values[k] - before).max()
            if moved <= _SWEEP_TOLERANCE * np.abs(values[k] - values[k - 1]).max():
                break
        waits[k] = np.where(at(acts, choice.stop), grid.best_waits(cells, choice), math.inf)[0]
        services[k] = choice.services[0]
    margins = repair + factors[0] * values - costs.replacement - values[:, :1]
    return grid.table(waits, services, margins, second=Second.TIME_LEFT, horizon=problem.horizon)


def solve_to_horizon(
    problem: Problem,
    space: StateSpace,
    rtol: float,
    cost: Callable[[DecisionTable], float],
    poll: Poll,
) -> tuple[DecisionTable, float]:
    """Find the best table, and its error as a share of the cost.

    A table is much nearer the best than the grid's own figure for it is, so `cost` judges it.
    """
    horizon, endless = problem.horizon, problem.with_objective(horizon=math.inf)
    found, _ = rough_solution(endless, space, rtol, poll)
    top = min(_OLDER * found.grid.top, _PAST_HORIZON * horizon * max(1, space.repair.q))
    grid = replace(found.grid, problem=problem, top=top)
    steps = int(np.clip(_STEPS_PER_EVENT * horizon * found.visits.sum(), *_STEP_BOUNDS))
    table, error = _induce(grid, steps, poll), math.inf
    rate = cost(table)
    while error > rtol:
        size = 2 * grid.size - 1 if space.has_age else grid.size
        grid = replace(grid, size=size, levels=min(2 * grid.levels, _MOST_LEVELS))
        steps *= 2
        if grid.size * grid.levels * steps > _MOST_CELLS and error < math.inf:
            break
        table = _induce(grid, steps, poll)
        before, rate = rate, cost(table)
        error = (before - rate) / 2 / (abs(rate) or 1)
    return table, max(error, 0)
