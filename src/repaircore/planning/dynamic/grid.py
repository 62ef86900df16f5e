"""`Grid`: the states and waits on which the best policy is solved for, and one Bellman step."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from repaircore.data.columns import Floats, Ints, Mask
from repaircore.data.events import PM, REPLACEMENT
from repaircore.engine.decision_table import KEEPS, DecisionTable, Second, grid_ages, grid_places
from repaircore.engine.exact.state_space import StateSpace
from repaircore.planning.objective import Problem

_CERTAIN = 16.0  # an integrated intensity by which a failure has come
# The shortest wait has an integrated intensity of this share of the planned work's part in the
# costs, within bounds that keep the waits neither too sparse nor too long.
_SHORTEST_SHARE, _SHORTEST_BOUNDS = 0.02, (1e-7, 4e-3)
_TRIAL_LOGS = np.arange(-36.0, 28.0, 2)  # of waits over a first life, which span any baseline
_ROUGH_LEVELS = 24  # that bring those close enough for a second interpolation to be exact
_LINE_GAP = 2000.0  # keeps lines apart in one interpolation, as a log lies within ±700
_SAME_COST = 1e-7  # of the range of a state's costs: a wait that saves less isn't worth ending


class Cells(NamedTuple):
    """The stretches between the `waits` of each state. All but the waits are discounted."""

    waits: Floats
    survival: Floats  # at each wait
    time: Floats  # spent running up to each wait
    chance: Floats  # of a failure in each cell
    when: Floats  # the mean wait for such a failure


class Places(NamedTuple):
    """Where states fall among the nodes: `share` of the way from node `low` to node `high`."""

    low: Ints
    high: Ints
    share: Floats

    def of(self, values: Floats) -> Floats:
        below = values.take(self.low)
        return np.asarray(below + self.share * (values.take(self.high) - below))


class Choice(NamedTuple):
    """It holds each state's best wait and whether a PM ends it, and the cells to repair in."""

    stop: Ints
    services: Mask
    repairs: Mask
    costs: Floats  # of every wait


def _interpolate(levels: Floats, known: Floats, values: Floats) -> Floats:
    """Apply `np.interp` to each line. `known` rises along it, and lies within ±700."""
    shift = _LINE_GAP * np.arange(len(known))[:, None]
    known = np.maximum.accumulate(known, axis=1) + 1e-9 * np.arange(known.shape[1])
    wanted = np.clip(levels, known[:, :1], known[:, -1:]) + shift
    return np.interp(wanted, (known + shift).ravel(), np.broadcast_to(values, known.shape).ravel())


@dataclass(frozen=True)
class Grid:
    """Arrays are by line, age and wait. The last age, and the last count, are replaced at once."""

    problem: Problem
    space: StateSpace
    top: float  # the last age
    size: int  # ages
    counts: int  # lines, if the second number is the count of failures
    levels: int  # waits

    @property
    def scale(self) -> float:
        return min(self.problem.machine.first_life[0], self.top)

    @property
    def step(self) -> float:
        return (math.sqrt(1 + self.top / self.scale) - 1) / (self.size - 1)

    @cached_property
    def ages(self) -> Floats:
        return grid_ages(self.scale, self.step, np.arange(self.size))

    @property
    def lines(self) -> int:
        return {Second.PM_AGE: self.size, Second.FAILURES: self.counts}.get(
            Second(self.space.second), 1
        )

    @cached_property
    def is_edge(self) -> Mask:
        edge = np.zeros((self.lines, self.size), bool)
        edge[:, -1] = True
        edge[-1] |= self.space.second == Second.FAILURES
        return edge

    def _area(self, waits: Floats) -> Floats:
        failures = np.arange(self.counts if self.space.second == Second.FAILURES else 1)
        with np.errstate(over="ignore", invalid="ignore"):
            area = self.space.area(self.ages[:, None], failures[:, None, None], waits)
        return np.fmin(area + self.problem.costs.discount * waits, 1e300)

    @cached_property
    def waits(self) -> Floats:
        """The waits are 0, and then such that the integrated intensity grows by equal factors."""
        costs = self.problem.costs
        planned = min(costs.replacement, costs.pm if self.space.pm else math.inf)
        repair = costs.of_repair(*self.problem.machine.modes)  # it has one mode at most
        least = np.clip(_SHORTEST_SHARE * planned / (repair + planned or 1), *_SHORTEST_BOUNDS)
        levels = np.linspace(math.log(least), math.log(_CERTAIN), self.levels)
        logs = math.log(self.problem.machine.first_life[0]) + _TRIAL_LOGS[None, None]
        for wanted in (np.linspace(levels[0] - 1, levels[-1] + 1, _ROUGH_LEVELS), levels):
            areas = np.log(np.maximum(self._area(np.exp(logs)), 1e-300))
            known, values = (x.reshape(-1, x.shape[-1]) for x in (areas, logs))
            logs = _interpolate(wanted, known, values).reshape(*areas.shape[:2], -1)
        return np.concatenate((np.zeros((*logs.shape[:2], 1)), np.exp(logs)), axis=2)

    def cells(self, longest: float = math.inf) -> Cells:
        """Integrate over the stretches between the waits, by Simpson's rule."""
        waits, rate = np.minimum(self.waits, longest), self.problem.costs.discount
        widths = np.diff(waits)
        survival, middle = (np.exp(-self._area(x)) for x in (waits, waits[..., 1:] - widths / 2))
        early, late = survival[..., :-1], survival[..., 1:]
        time, gone = widths * (early + 4 * middle + late) / 6, early - late
        when = waits[..., :-1] + np.clip((time - widths * late) / (gone + 1e-300), 0, widths)
        so_far = np.concatenate((np.zeros_like(time[..., :1]), time.cumsum(axis=2)), axis=2)
        return Cells(waits, survival, so_far, np.maximum(gone - rate * time, 0), when)

    def places(self, ages: Floats, lines: Any = 0, diagonal: bool = False) -> Places:
        """Place states among the nodes. On the diagonal, the second number is the age too."""
        place = np.minimum(grid_places(self.scale, self.step, ages), self.size - 1)
        node = np.minimum(place.astype(np.intp), self.size - 2)
        stride = 1 + self.size if diagonal else 1
        low = node * stride + lines * self.size
        return Places(low, low + stride, np.broadcast_to(place - node, low.shape))

    def moves(self, cells: Cells) -> tuple[Places, Places]:
        """Find the states that a repair in each cell leaves, and a PM after each wait."""
        space, ages, lines = self.space, self.ages[:, None], np.arange(self.lines)[:, None, None]
        by_pm = space.second == Second.PM_AGE
        anchors = self.ages[lines] if by_pm else np.zeros((1, 1, 1))
        lines = np.minimum(lines + (space.second == Second.FAILURES), self.lines - 1)
        repaired = self.places(space.repair.after(ages, cells.when, anchors), lines)
        return repaired, self.places(
            (space.pm or KEEPS).after(ages, cells.waits, anchors), 0, by_pm
        )

    @cached_property
    def _barred(self) -> tuple[Mask, Mask]:
        """The states that may not be serviced, and replaced, at once: that would never end."""
        anchors = self.ages[:, None] * (self.space.second == Second.PM_AGE)
        left = (self.space.pm or KEEPS).after(self.ages, 0 * self.ages, anchors[: self.lines])
        no_pm = (left >= self.ages * (1 - 1e-9)) | (self.problem.costs.pm == 0)
        shape = self.is_edge.shape
        return np.broadcast_to(no_pm, shape), np.arange(self.is_edge.size).reshape(shape) == 0

    def choose(
        self, cells: Cells, rate: float, repair: Floats, service: Floats, renew: tuple[Any, Any]
    ) -> Choice:
        """Choose the cheapest action in each state, if time earns `rate`.

        `repair` and `service` are what each costs, with all that follows it, in a cell and after a
        wait. `renew` is the same for a replacement, in a cell and after a wait.
        """
        prices = self.problem.objective.net_of(rate)
        failure, costs = prices.failure.item(), prices.running * cells.time
        costs = np.array(np.broadcast_to(costs, (self.lines, *costs.shape[1:])))
        costs[..., 1:] += (cells.chance * (failure + np.minimum(repair, renew[0]))).cumsum(axis=2)
        service = np.array(np.broadcast_to(service if self.space.pm else math.inf, costs.shape))
        service[..., 0][self._barred[0]] = math.inf
        costs += cells.survival * np.minimum(service, renew[1])
        costs[..., 0][self._barred[1]] = math.inf
        stop, least = costs.argmin(axis=2), costs.min(axis=2)
        stop[costs[..., -1] <= least + _SAME_COST * np.ptp(costs[..., 1:], axis=2)] = self.levels
        stop[self.is_edge] = 0
        services = at(service < renew[1], stop) & ~self.is_edge
        return Choice(stop, services, repair <= renew[0], costs)

    def best_waits(self, cells: Cells, choice: Choice) -> Floats:
        """Refine the chosen waits by a parabola. One that a failure always ends is infinite."""
        stop = choice.stop
        inner = np.clip(stop, 2, self.levels - 1)
        low, middle, high = (at(choice.costs, inner + step) for step in (-1, 0, 1))
        shift = np.clip((low - high) / (2 * np.maximum(low - 2 * middle + high, 1e-300)), -0.5, 0.5)
        ratio = at(cells.waits, inner + 1) / at(cells.waits, inner - 1)
        waits = at(cells.waits, stop) * ratio ** (np.where(stop == inner, shift, 0) / 2)
        return np.where(stop == self.levels, math.inf, waits)

    def table(self, waits: Floats, services: Mask, margins: Floats, **more: Any) -> DecisionTable:
        # A system that is met past the last age runs on to a failure, if one just short of it does.
        runs_on = (waits[:, -2] == math.inf) & (margins[:, -2] > 0)
        waits[runs_on, -1] = math.inf
        steps = self.space.repair, self.space.pm or KEEPS
        kinds = np.where(services, PM, REPLACEMENT)
        more.setdefault("second", self.space.second)
        return DecisionTable(waits, kinds, margins, self.scale, self.step, *steps, **more)


def at(values: Any, stop: Ints) -> Any:
    """Take each state's value at its own wait."""
    whole = np.broadcast_to(values, (*stop.shape, values.shape[-1]))
    return np.take_along_axis(whole, stop[..., None], axis=2)[..., 0]
