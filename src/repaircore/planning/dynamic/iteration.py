"""Policy iteration on a `Grid`, for a system that goes on for ever."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from repaircore.data.columns import Floats, Ints
from repaircore.engine.context import Poll
from repaircore.engine.decision_table import DecisionTable, Second
from repaircore.engine.exact.state_space import StateSpace
from repaircore.engine.tally import Tally
from repaircore.planning.dynamic.grid import Grid, at
from repaircore.planning.objective import Problem

_DENSE = 300  # states, up to which a dense solver is the quicker
_MOST_CELLS = 5_000_000  # in a grid, which keeps its arrays to some hundreds of megabytes
_MOST_ITERATIONS = 80  # a guard, since about ten are usual
_SETTLED = 1e-5  # of the range of the values: a smaller change ends the iteration
# The first grid is coarse and quick: its last age in first lives, and its ages, counts and waits.
_FIRST_LIVES, _FIRST_AGES, _FIRST_COUNTS, _FIRST_LEVELS = 6, 25, 16, 40
_FEWEST_AGES = 3  # for a state with no age, as interpolation needs an inside and an edge
_MOST_WIDENINGS, _WIDER = 12, 4  # of the last age, by that factor: together ten million times
_MOST_COUNTS, _MOST_LEVELS = 2048, 640  # past which more change no rate by a useful amount
_NO_GAIN, _IDLE_WIDENINGS = 0.1, 2  # widening ends after so many gain under that share of `rtol`
_WELL_USED = 0.8  # of the ages: a grid of which more are reached isn't worth narrowing
_UNREACHED = 1e-6  # a state with less than this share of the visits


class Solution(NamedTuple):
    grid: Grid
    rate: float
    values: Floats  # what each state costs from then on, over a new system
    visits: Floats  # to each state in a unit of time
    cycle: Tally  # the contents of a unit of time
    table: DecisionTable
    too_soon: bool  # whether it would act sooner still than the shortest wait


def _factor(size: int, rows: Ints, columns: Ints, entries: Floats) -> Callable[..., Floats]:
    """Make a solver for the matrix with these entries, or with `True` for its transpose."""
    if size > _DENSE:
        matrix = scipy.sparse.csc_matrix((entries, (rows, columns)), (size, size))
        lu = scipy.sparse.linalg.splu(matrix)
        return lambda b, turned=False: lu.solve(b, "T" if turned else "N")
    dense = np.bincount(rows * size + columns, entries, size * size).reshape(size, size)
    return lambda b, turned=False: np.linalg.solve(dense.T if turned else dense, b)


def iterate(grid: Grid, rate: float, values: Floats, poll: Poll) -> Solution:
    """Choose the best actions from a first guess, and evaluate them, until they stay the same."""
    problem, costs, cells = grid.problem, grid.problem.costs, grid.cells()
    repaired, serviced = grid.moves(cells)
    size, states = values.size, np.arange(values.size)
    objective, durations = problem.objective, problem.objective.durations
    # The slight loss at each step makes the equations solvable where states don't all communicate.
    after_repair, after_pm = (
        objective.decay(x) * (1 - 1e-10) for x in (durations.repair, durations.pm)
    )
    for _ in range(_MOST_ITERATIONS):
        poll()
        prices = objective.net_of(rate)
        repair, pm = prices.repair.item(), prices.pm
        renew = costs.replacement, costs.replacement
        choice = grid.choose(
            cells,
            rate,
            repair + after_repair * repaired.of(values),
            pm + after_pm * serviced.of(values),
            renew,
        )
        chances = cells.chance * (np.arange(grid.levels) < choice.stop[..., None])
        repairs, reaches = chances * choice.repairs, at(cells.survival, choice.stop)
        count, pms = repairs.sum(axis=2), reaches * choice.services
        fatal = chances.sum(axis=2) - count
        ends = fatal + reaches - pms
        up, down = at(cells.time, choice.stop), count * objective.repair_time
        cycle = Tally.of(repairs=[count], up=up, pms=pms, replacements=ends, down=down, fatal=fatal)

        # h = cost − rate · length + Σ chance · h(next). As h(new) = 0, the rate takes its place.
        used = np.nonzero(repairs)
        sources = np.append(used[0] * grid.size + used[1], states)
        weights = np.append(after_repair * repairs[used], after_pm * pms)
        low, high, share = (
            np.append(np.broadcast_to(a, repairs.shape)[used], at(b, choice.stop))
            for a, b in zip(repaired, serviced, strict=True)
        )
        columns = np.concatenate((low, high, states))
        entries = np.concatenate((weights * (share - 1), -weights * share, np.ones(size)))
        solve = _factor(
            size,
            np.concatenate((sources, sources, states, states)),
            np.append(columns, 0 * states),
            np.append(entries * (columns > 0), objective.length(cycle) / grid.scale),
        )
        found = solve(objective.cost(cycle).ravel())
        rate, found[0] = found[0] / grid.scale, 0
        change, values = np.abs(found - values).max(), found
        if change <= _SETTLED * np.ptp(values) + 1e-12 * abs(rate) * grid.scale:
            break
    visits = solve(np.eye(1, size)[0], True).reshape(grid.is_edge.shape) / grid.scale
    margins = repair + after_repair * values.reshape(visits.shape) - costs.replacement
    table = grid.table(grid.best_waits(cells, choice), choice.services, margins)
    contents = Tally((visits * cycle.values).sum(axis=(1, 2)))
    too_soon = bool(visits[choice.stop == 1].sum() > 0.5 * visits.sum())
    return Solution(grid, float(rate), values, visits, contents, table, too_soon)


def _carried(old: Solution, grid: Grid) -> Floats:
    """Carry a solution's values to another grid, as a first guess."""
    values, ages = old.values.reshape(old.visits.shape), old.grid.ages
    lines = np.minimum(np.arange(grid.lines), len(values) - 1)
    if grid.space.second == Second.PM_AGE:
        lines = np.minimum(np.searchsorted(ages, grid.ages), len(values) - 1)
    return np.array([np.interp(grid.ages, ages, line) for line in values])[lines].ravel()


def _on(grid: Grid, old: Solution, poll: Poll) -> Solution:
    return iterate(grid, old.rate, _carried(old, grid), poll)


def _widened(found: Solution, rtol: float, poll: Poll) -> tuple[Solution, bool]:
    """Move the grid's edges out until they no longer bind. Tells whether they still do."""
    idle = 0
    for _ in range(_MOST_WIDENINGS):
        grid, visits = found.grid, found.visits / found.visits.sum()
        values, replacement = found.values.reshape(visits.shape), grid.problem.costs.replacement
        # An edge binds where systems reach it, though just inside it they would have been kept.
        kept = values < replacement * (1 - 1e-9)
        older = grid.space.has_age and (visits[:, -1] * kept[:, -2]).sum() > _UNREACHED
        more = grid.space.second == Second.FAILURES and visits[-1] @ kept[-2] > _UNREACHED
        if not (older or more) or idle == _IDLE_WIDENINGS:
            return found, False
        if more and grid.counts >= _MOST_COUNTS:
            break
        wider = replace(
            grid, top=grid.top * (_WIDER if older else 1), counts=grid.counts * (2 if more else 1)
        )
        before, found = found.rate, _on(wider, found, poll)
        idle = idle + 1 if before - found.rate < _NO_GAIN * rtol * abs(before) else 0
    return found, True


def rough_solution(
    problem: Problem, space: StateSpace, rtol: float, poll: Poll
) -> tuple[Solution, bool]:
    """Solve on a coarse grid that reaches far enough, and tell whether its edge still binds."""
    life, costs = problem.machine.first_life[0], problem.costs
    ages = _FIRST_AGES if space.has_age else _FEWEST_AGES
    grid = Grid(problem, space, _FIRST_LIVES * life, ages, _FIRST_COUNTS, _FIRST_LEVELS)
    guess = np.tile(costs.replacement * grid.ages / grid.top, grid.lines)
    repair = costs.of_repair(*problem.machine.modes)  # it has one mode at most
    first = iterate(grid, (costs.replacement / 3 + repair) / life, guess, poll)
    found, binds = _widened(first, rtol, poll)
    return _narrowed(found, poll), binds


def _narrowed(found: Solution, poll: Poll) -> Solution:
    """Solve again on a grid that ends just past the ages that are reached."""
    grid, reached = found.grid, found.visits / found.visits.sum() > _UNREACHED
    last = int(np.flatnonzero(reached.any(axis=0))[-1]) + 2
    if not grid.space.has_age or last > _WELL_USED * grid.size:
        return found
    return _on(replace(grid, top=grid.ages[last]), found, poll)


def refined(found: Solution, rtol: float, poll: Poll) -> tuple[Solution, float]:
    """Halve the grid's steps until the rate stays within `rtol`. Gives its error too."""
    grid = found.grid
    error = math.inf
    while error > rtol * abs(found.rate):
        size = 2 * grid.size - 1 if grid.space.has_age else grid.size
        grid = replace(grid, size=size, levels=min(2 * grid.levels, _MOST_LEVELS))
        if grid.lines * grid.size * grid.levels > _MOST_CELLS and error < math.inf:
            break
        before, found = found, _on(grid, found, poll)
        # The error falls with the square of the step, which leaves a third of the change or so.
        error = abs(found.rate - before.rate) / 2
        if grid.levels == before.grid.levels and size == before.grid.size:
            break
    return found, error
