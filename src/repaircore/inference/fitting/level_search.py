"""The search for a machine whose level moves, from the maxima of the same machine held steady."""

import math
from collections.abc import Container, Iterable, Sequence
from functools import cached_property

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.history.likelihood import Scale
from repaircore.engine.history.rows import History
from repaircore.engine.level.binning import watched_span
from repaircore.engine.machine import Machine
from repaircore.inference.fitting import newton
from repaircore.inference.fitting.axes import Axis, table_of
from repaircore.inference.fitting.search import Held, Peak, Surface, distinct, placed

_SHORTEST_MEMORY = 1 / 3  # in steps: a twentieth of a deviation then lasts to the next step
_LONGEST_MEMORY = 10  # in spans of the log, over which the level is then as good as constant
_USUAL_SPREAD, _USUAL_MEMORY = 0.35, 0.15  # where a climb starts; the memory is in spans
_MEMORIES = 6  # that are scanned for another maximum
_SCANNED_VARIANCES = (0.03, 0.5)  # of the level, over that of a bin's count by chance alone
_BURSTS_KEPT = (0, 0.6)  # shares that are scanned, with the rest of their variance as spread
_FRAILTY_FLOOR = 0.2  # a variance below which log L is nearly linear in it
_RIVAL = 4  # in log L: a steady maximum further below the best seldom overtakes it
_PROMISE = 1e-5  # in log L: the step that promises less leaves about its square to gain


class _Chart:
    """Coordinates in which log L is nearly quadratic, for some of the parameters at a point.

    A variance has the log of itself plus a floor, so that it can reach 0 and still have a slope.
    """

    def __init__(self, surface: "LevelSurface", theta: Floats, axes: Sequence[Axis]) -> None:
        self._theta, self._likelihood = theta, surface.likelihood
        self._slots = [axis.slot for axis in axes]
        roles = [surface.free[slot].domain.role for slot in self._slots]
        self._powers = np.array([2 if role == "spread" else 1 for role in roles])
        self._floors = np.array([surface.floors.get(role, 0.0) for role in roles])
        self._is_log = np.array([a.kind == Scale.LOGARITHMIC for a in axes]) | (self._floors > 0)
        self._units = np.where(self._floors > 0, 1, [axis.unit for axis in axes])
        self._ends = np.array([(axis.low, axis.high) for axis in axes], dtype=float).T
        self._low, self._high = self._forward(self._ends)
        self.start = np.clip(self._forward(theta[self._slots]), self._low, self._high)

    @property
    def box(self) -> newton.Box:
        return newton.Box(self._heights, self._low, self._high)

    def _forward(self, values: Floats) -> Floats:
        shifted = values**self._powers + self._floors
        return np.where(self._is_log, np.log(np.maximum(shifted, 1e-300)), values) / self._units

    def thetas(self, points: Floats) -> Floats:
        """Turn each line of coordinates into the machine's parameters. Bounds are met exactly."""
        values = points * self._units
        shifted = np.exp(values[:, self._is_log]) - self._floors[self._is_log]
        values[:, self._is_log] = np.maximum(shifted, 0) ** (1 / self._powers[self._is_log])
        values = np.where(points <= self._low, self._ends[0], values)
        thetas = np.repeat(self._theta[None], len(points), axis=0)
        thetas[:, self._slots] = np.where(points >= self._high, self._ends[1], values)
        return thetas

    def _heights(self, points: Floats) -> Floats:
        return np.asarray(self._likelihood.values(self.thetas(points))[0])

    def sizes(self) -> Floats:
        """Give the derivative of each parameter by its coordinate, at the start."""
        values, powers = self._theta[self._slots], self._powers
        by_log = (values**powers + self._floors) / (powers * values ** (powers - 1))
        return np.asarray(np.where(self._is_log, by_log, 1) * self._units)


class LevelSurface(Surface):
    """The log-likelihood of a machine with a drift. `steady` is that of the one without."""

    def __init__(self, machine: Machine, history: History, steady: Surface) -> None:
        super().__init__(machine, history)
        self.steady = steady
        self.axes.update(steady.axes)
        self._spread, self._memory, self._bursts = (
            machine.slots[key] for key in ("spread", "memory", "bursts")
        )
        first, last = watched_span(history.log)
        step = self.likelihood.step
        self._span = max(last - first, step)
        self._chance = self._span / step / max(history.log.n_failures, 1)  # 1 / a bin's count
        floor = min(self._chance, 1) / 2
        self.floors = {"spread": floor, "bursts": 2 * floor, "variance": _FRAILTY_FLOOR}
        if self._memory in self.free:
            axis, (low, high) = self.axes[self._memory], self.free[self._memory].bounds
            low = low or min(_SHORTEST_MEMORY * step, high / 2)
            high = high if high < math.inf else max(_LONGEST_MEMORY * self._span, 2 * low)
            self.axes[self._memory] = axis._replace(low=low, high=high)

    @property
    def by_part(self) -> Sequence[Surface]:
        """The surface of each of the steady machine's parts."""
        return self.steady.by_part

    def at_search_limit(self, theta: Floats, held: Iterable[int] = ()) -> list[int]:
        """List the slots that ran off. At its limits the memory still gives a sound model."""
        return super().at_search_limit(theta, [*held, self._memory])

    def information(self, theta: Floats, slots: Sequence[int]) -> tuple[Floats, Floats]:
        """Give the observed information in some coordinates, and each slot's change by its own."""
        if not slots:
            return np.empty((0, 0)), np.empty(0)
        axes = self.axes | {axis.slot: axis for axis in self._axes_at(theta)}
        chart = _Chart(self, theta, [axes[slot] for slot in slots])
        return -newton.derivatives(chart.box, chart.start, both_ways=True)[1], chart.sizes()

    def _peak_from(self, theta: Floats, held: Held) -> Peak:
        axes = [a for a in self._axes_at(theta) if a.slot not in held and a.low < a.high]
        if not axes:
            return Peak(float(self.likelihood.values(theta[None])[0][0]), theta, True)
        chart = _Chart(self, theta, axes)
        value, x, converged = newton.climb(chart.box, chart.start, _PROMISE)
        theta = chart.thetas(x[None])[0]
        ends = [a.slot for a in axes if a.kind == Scale.FRACTION and theta[a.slot] in (0, 1)]
        if ends and not converged:  # log L may be too steep there for differences
            return self._peak_from(theta, {**held, **{slot: theta[slot] for slot in ends}})
        if not theta[self._spread]:  # the memory then does nothing
            theta = placed(theta, self._allowed({self._memory: 0.0}, held))
        return Peak(value, theta, converged)

    def release(self, points: Sequence[Floats], held: Held, tolerance: float = 0.0) -> list[Peak]:
        starts = {start.tobytes(): start for start in (placed(point, held) for point in points)}
        return self._ranked([self._peak_from(start, held) for start in starts.values()], held)

    def finish(self, peak: Peak, smooth: bool = True, held: Container[int] = ()) -> Peak:
        return peak if peak.converged else super().finish(peak, smooth, held)

    def _allowed(self, values: Held, held: Held) -> dict[int, float]:
        """Keep the values of the slots that may move, and bring them within their limits."""
        return {s: self.axes[s].clip(x) for s, x in values.items() if s in self.free.keys() - held}

    def _start(self, steady: Floats, held: Held, spread: float, bursts: float) -> Floats:
        """Add a level with no seasons to the parameters of the steady machine."""
        theta = np.append(steady, self.machine.template[len(steady) :])
        level = dict.fromkeys(range(len(steady), len(theta)), 0.0)
        level |= {self._spread: spread, self._bursts: bursts}
        level[self._memory] = _USUAL_MEMORY * self._span
        return placed(theta, {**self._allowed(level, held), **held})

    def _other_levels(self, theta: Floats, held: Held) -> Floats:
        """List points like this one, with other memories and other shares of spread and bursts."""
        spread, bursts = theta[self._spread], theta[self._bursts]
        shares = [(math.sqrt(x * min(self._chance, 1)), bursts) for x in _SCANNED_VARIANCES]
        shares += [(math.sqrt(spread**2 + bursts * (1 - x)), bursts * x) for x in _BURSTS_KEPT]
        sizes = [self._allowed({self._spread: s, self._bursts: b}, held) for s, b in shares]
        memories = np.geomspace(_SHORTEST_MEMORY * self.likelihood.step, self._span, _MEMORIES)
        table = table_of(theta, [sizes, [self._allowed({self._memory: x}, held) for x in memories]])
        return np.unique(table.reshape(-1, len(theta)), axis=0)

    @cached_property
    def _steady_peaks(self) -> list[Peak]:
        return self.steady.search({})

    def search(self, held: Held) -> list[Peak]:
        """Climb from each steady maximum with a usual level, and on from any level that beats it.

        The steady maximum is among those, so a level that may be still never fits worse.
        """
        own = {slot: x for slot, x in held.items() if slot < self._spread}
        found = distinct(self.steady.search(own) if own else self._steady_peaks)
        rivals = [peak.theta for peak in found if not peak.value < found[0].value - _RIVAL]
        bursts = min(self._chance, 1) / 4
        peaks = self.release([self._start(x, held, _USUAL_SPREAD, bursts) for x in rivals], held)
        still = self._start(found[0].theta, held, 0.0, 0.0)
        others = np.vstack((still, self._other_levels(peaks[0].theta, held)))
        values = self.likelihood.values(others)[0]
        if values.max() > peaks[0].value + _PROMISE:
            peaks += self.release([others[values.argmax()]], held)
        return self._ranked(peaks, held)
