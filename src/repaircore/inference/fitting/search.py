"""The search for the best maximum of a likelihood.

Local maxima come from a few parameters: q, ρ, p, ratios, and the shapes of parts in series. Those
are held on a grid while the rest climb, and then each peak of the grid is let go. These many short
climbs are compiled. SciPy makes a fit's last one, if any slope is left.
"""

import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import scipy

from repaircore.data.columns import Floats
from repaircore.engine.history.likelihood import Scale
from repaircore.engine.history.rows import History
from repaircore.engine.machine import Machine
from repaircore.engine.parts.covariates import spreads
from repaircore.inference.fitting.axes import (
    Axis,
    axis_of,
    many_levels,
    peaks_of,
    scan_values,
    sizes_of,
    table_of,
)
from repaircore.inference.fitting.series_scan import SeriesScan

Held = Mapping[int, float]  # values by slot
_Grids = Sequence[Sequence[Held]]
_HIDDEN_SCAN = 600  # the most failures that a hidden model's scan goes through
_ROUGH, _FINE = 1e-4, 1e-11  # tolerances in log L, of a scan and of the climb from its peak
_GRID_LOSS = 0.06  # in log L for each failure: what a shape loses by lying between grid points
_HOPELESS = 30  # in log L: no climb makes up so much on the best point of a grid
_LEVELS_GAIN = 10  # in log L: more than a lower peak gains from a category's coefficients
_MOST_RELEASED = 4  # peaks from which a slow climb starts: the best is seldom further down


class Peak(NamedTuple):
    value: float
    theta: Floats
    converged: bool


def placed(point: Floats, values: Held) -> Floats:
    theta = point.copy()
    for slot, value in values.items():
        theta[slot] = value
    return theta


def distinct(peaks: list[Peak]) -> list[Peak]:
    """Keep the first few of these ranked peaks that differ in height."""
    by_height = {round(peak.value, 2): peak for peak in peaks[::-1]}
    return list(by_height.values())[::-1][:_MOST_RELEASED]


class Surface:
    """The log-likelihood of a machine's free parameters on one log. Not to be shared by threads."""

    def __init__(self, machine: Machine, history: History) -> None:
        self.machine, self.history, self.sizes = machine, history, sizes_of(history)
        self.likelihood: Any = machine.likelihood(history)
        self.free = {p.slot: p for p in machine.parameters if p.is_free}
        keys = (key for covariate in machine.covariates for key in covariate.keys)
        slots = (machine.slots[key] for key in keys)
        units = dict(zip(slots, spreads(machine.covariates, history.log), strict=True))
        self.axes = {s: axis_of(p, self.sizes, units.get(s) or 1.0) for s, p in self.free.items()}
        self._can_absorb = not (machine.modes or machine.frailty or machine.part.in_series)
        self._can_absorb = self._can_absorb and machine.part.is_scalable
        self._can_absorb &= 0 in self.free and self.free[0].value is None
        self._levels = [machine.slots[key] for key in many_levels(machine)]
        self._rough = max(_ROUGH, (len(history.gap) / 3e5) ** 2)  # a longer log has steeper peaks

    @property
    def by_part(self) -> Sequence["Surface"]:
        """The surface of each of the machine's parts."""
        return [self]

    def values(self, theta: Floats) -> dict[str, float]:
        return {p.key: float(theta[slot]) for slot, p in self.free.items()}

    def at_search_limit(self, theta: Floats, held: Iterable[int] = ()) -> list[int]:
        """List the slots that ran off to a limit that is the search's own."""
        ended = [s for s, a in self.axes.items() if not a.low < theta[s] < a.high and s not in held]
        return [slot for slot in ended if theta[slot] not in self.free[slot].bounds]

    def release(self, points: Sequence[Floats], held: Held, tolerance: float = _FINE) -> list[Peak]:
        """Climb from each point, with all but the `held` slots moving. The best comes first."""
        peaks = []
        for point in points:
            theta = placed(point, held)
            values, done = self._climb(theta[None], self._axes_at(theta), held, tolerance)
            peaks.append(Peak(float(values[0]), theta, bool(done[0])))
        return self._ranked(peaks, held)

    def search(self, held: Held) -> list[Peak]:
        """Find the maxima with these slots held, the best first."""
        levels = [slot for slot in self._levels if slot not in held]
        if levels:
            return self._search_levels(levels, held)
        if self.machine.hidden and self.history.rows_to(_HIDDEN_SCAN + 1) < len(self.history.gap):
            return self._search_long_filter(held)
        if self.machine.frailty and self.machine.part.is_scalable:
            return self._search_frail(held)
        peaks = []
        for start in self.starts(held):
            peaks += self._search_from(start, held)
            if any(peak.converged for peak in peaks):
                break
        for slot, p in self.free.items():  # a log axis never gets to a weight of 0
            if p.domain.role == "weight" and p.bounds[0] == 0 and slot not in held:
                peaks += self.search({**held, slot: 0.0})
        peaks = self._ranked(peaks, held)
        if not held:  # for the same model with a frailty to start from
            self.history.cache["peaks", self._signature()] = peaks
        return peaks

    def finish(self, peak: Peak, smooth: bool = True, held: Container[int] = ()) -> Peak:
        """Climb on by L-BFGS-B; or by Nelder-Mead, for a maximum that touches impossible values."""
        axes = [axis for axis in self._axes_at(peak.theta) if axis.slot not in held]
        if not axes:
            return peak
        slots, units = [a.slot for a in axes], np.array([a.unit for a in axes])
        logs = np.array([a.kind == Scale.LOGARITHMIC for a in axes])
        marks = [[a.forward(x) for x in (a.low, peak.theta[a.slot], a.high)] for a in axes]
        low, start, high = np.transpose(marks) / units

        def place(x: Floats) -> Floats:
            ends = np.where(x <= low, -math.inf, np.where(x >= high, math.inf, x * units))
            return placed(peak.theta, {a.slot: a.back(u) for a, u in zip(axes, ends, strict=True)})

        def loss(x: Floats) -> tuple[float, Floats]:
            theta = place(x)
            value, slopes = self.likelihood.value_and_gradient(theta, slots)
            if not (math.isfinite(value) and np.isfinite(slopes).all()):
                return 1e6 - peak.value, 0 * x
            return -value, -slopes * units * np.where(logs, theta[slots], 1)

        level = 1e-4 * math.sqrt(len(self.history.gap))  # a slope that leaves 1e-8 to gain

        def is_level(x: Floats, slopes: Floats) -> bool:
            return bool(np.abs(np.clip(x - slopes, low, high) - x).max() <= level)

        if smooth and peak.converged and is_level(start, loss(start)[1]):
            return peak
        if smooth:
            bounds, options = np.array((low, high)).T, {"pgtol": level, "factr": 10}
            options["maxfun"] = 99 if len(axes) < 6 else 60 * len(axes)
            x, least, report = scipy.optimize.fmin_l_bfgs_b(loss, start, bounds=bounds, **options)
            settled = is_level(x, report["grad"])
        else:
            simplex = np.vstack((start, start - 0.05 * np.eye(len(axes))))
            options = {"xtol": 1e-7, "ftol": 1e-9, "maxfun": 3000, "full_output": 1, "disp": 0}
            x, least, *_, stopped = scipy.optimize.fmin(
                lambda x: loss(x)[0], start, initial_simplex=simplex, **options
            )
            settled = not stopped
        if -least > peak.value + 1e-9:
            peak = Peak(-float(least), place(x), peak.converged)
        return peak._replace(converged=peak.converged or settled)

    def _signature(self) -> tuple[object, ...]:
        """Give what tells one surface from another on the same history."""
        part, free = self.likelihood.part, tuple(self.free.values())
        return part.form, part.template.tobytes(), free, part.covariates

    def _axes_at(self, theta: Floats) -> list[Axis]:
        """List the axes at a point: a small fraction is on a log scale, and a weight of 0 stays."""
        axes = [a for s, a in self.axes.items() if theta[s] or self.free[s].domain.role != "weight"]
        for i, axis in enumerate(axes):
            if axis.kind == Scale.FRACTION and axis.low >= 0 and 0 < theta[axis.slot] < 0.01:
                axes[i] = axis._replace(kind=Scale.LOGARITHMIC, low=max(axis.low, 1e-30))
        return axes

    def _search_levels(self, levels: list[int], held: Held) -> list[Peak]:
        """Scan with a category's many coefficients held, and let them go only from the peaks.

        They bring no maxima of their own. The second scan has them at the first one's estimates.
        """
        coefficients = {slot: self.axes[slot].clip(0.0) for slot in levels}
        first = self.release([self.search({**held, **coefficients})[0].theta], held)[0]
        coefficients = {slot: float(first.theta[slot]) for slot in levels}
        found = self.search({**held, **coefficients})
        near = [peak for peak in found if not peak.value < found[0].value - _LEVELS_GAIN]
        peaks = self.release([peak.theta for peak in distinct(near)], held)
        return self._ranked([first, *peaks], held)

    def _search_frail(self, held: Held) -> list[Peak]:
        """Climb from the maxima without frailty, which are quick to find, and a scan with some."""
        variance = self.machine.slots[self.machine.frailty]
        plain = Surface(self.machine.without_frailty(), self.history)
        values = [held.get(variance, self.machine.template[variance])]
        if variance in self.free and variance not in held:
            values = [self.axes[variance].clip(v) for v in (0, 0.5)]
        others = {slot: x for slot, x in held.items() if slot != variance}
        known = None if others else self.history.cache.get(("peaks", plain._signature()))
        found = known or plain.search(others)
        starts = [placed(peak.theta, {variance: v}) for peak in distinct(found) for v in values]
        peaks = self.release(starts, held)
        if peaks[0].theta[variance] > 0.02:
            scanned = self._search_from(
                peaks[0].theta, {**held, variance: peaks[0].theta[variance]}
            )
            peaks += self.release([peak.theta for peak in scanned[:3]], held)
        return self._ranked(peaks, held)

    def _search_long_filter(self, held: Held) -> list[Peak]:
        """Scan only the log's first part, since the filter is slow where p is small."""
        chance = self.machine.slots[self.machine.part.law[0]]
        head = self.history.head(self.history.rows_to(_HIDDEN_SCAN // 2))
        found = Surface(self.machine, head).search(held)
        starts = list({round(peak.value, 2): peak.theta for peak in found}.values())[:5]
        peaks = [self.release([s], {**held, chance: s[chance]}, _ROUGH)[0] for s in starts]
        if chance in self.free and chance not in held:
            peaks += self.release(
                [next(self.starts(held))], {**held, chance: self.axes[chance].low}
            )
        peaks = self._ranked(peaks, held)
        return self.release([p.theta for p in peaks[:2] if not p.value < peaks[0].value - 20], held)

    def _climb(
        self, points: Floats, axes: Iterable[Axis], held: Container[int], tolerance: float
    ) -> tuple[Floats, np.ndarray]:
        absorbs = self._can_absorb and 0 not in held
        moving = [a for a in axes if a.slot not in held and (a.slot or not absorbs)]
        return self.likelihood.climb(points, moving, absorbs, tolerance)

    def _is_true(self, peak: Peak, held: Held) -> bool:
        """Tell whether a peak is a maximum. A scale that vanishes with its shape may be one."""
        return peak.converged and not any(
            self.free[s].domain.role != "scale" or peak.theta[s] > self.axes[s].low
            for s in self.at_search_limit(peak.theta, held)
        )

    def _ranked(self, peaks: list[Peak], held: Held) -> list[Peak]:
        if len(peaks) < 2:
            return peaks
        if not self.machine.modes and self.machine.part.in_series:
            # Its likelihood is unbounded, so only true local maxima count.
            peaks = [peak for peak in peaks if self._is_true(peak, held)] or peaks

        def merit(peak: Peak) -> float:  # of two that are level, prefer the one on a bound
            ends = sum(peak.theta[slot] in p.bounds for slot, p in self.free.items())
            return peak.value + 1e-9 * (ends + 10 * peak.converged)

        return sorted(peaks, key=merit, reverse=True)

    def _baseline_starts(self, index: int, held: Held) -> Iterator[Held]:
        """Give values for one baseline's free slots, first those that suit a fixed shape."""
        part, first, second = self.machine.part, 2 * index, 2 * index + 1
        oldest = self.history.longest_run if part.in_series and not index else self.sizes.oldest
        pairs = part.hazards[index].starts(self.sizes.mean_gap * part.form.terms, oldest)
        axis = self.axes.get(second) if second not in held else None
        fixed = held.get(second, part.template[second])
        low, high = (axis.low, axis.high) if axis else (fixed, fixed)
        pairs.sort(key=lambda pair: max(low - pair[1], pair[1] - high, 0))
        if self.machine.part.in_series:
            pairs = [pair for pair in pairs if low <= pair[1] <= high] or pairs[:1]
            pairs.sort(key=lambda pair: pair[1])
        axes = [self.axes[s] for s in (first, second) if s in self.axes and s not in held]
        return ({a.slot: a.clip(pair[a.slot - first]) for a in axes} for pair in pairs)

    def starts(self, held: Held) -> Iterator[Floats]:
        usual = {"rate": 0.5 / self.sizes.mean_gap, "fraction": 0.5, "weight": 1.0}
        usual["variance"] = 0.2
        values = {
            slot: self.axes[slot].clip(usual.get(p.domain.role, p.domain.neutral or 0.0))
            for slot, p in self.free.items()
        }
        for baseline in islice(self._baseline_starts(0, held), self.machine.part.in_series or None):
            yield placed(self.machine.template, {**values, **baseline, **held})

    def _grid(self, slot: int, coarse: bool) -> list[Held]:
        sizes, hidden = self.sizes, self.machine.hidden
        least = 0.03 / sizes.most_failures if hidden else sizes.shortest / sizes.oldest
        values = scan_values(self.free[slot], self.axes[slot], least / 100, coarse)
        return [] if values is None else [{slot: value} for value in values[::-1].tolist()]

    def _search_from(self, start: Floats, held: Held) -> list[Peak]:
        if self.machine.part.in_series:
            return self._scan_series(start, held)
        fine = {slot: self._grid(slot, False) for slot in self.free if slot not in held}
        slots = [slot for slot, grid in fine.items() if grid]
        if self.machine.hidden and 1 in self.free and 1 not in held:
            # At one p, both a falling and a rising hazard can explain a cluster of failures.
            grids = [fine[slot][::2] for slot in slots]
            peaks = self._scan(start, [fine[slot] for slot in slots], slots, held)
            for baseline in islice(self._baseline_starts(0, held), 1, 7):
                peaks += self._scan(placed(start, baseline), grids, [*slots, 1], held)
            return self._ranked(peaks, held)
        if len(slots) < 2:
            return self._scan(start, [fine[slot] for slot in slots], slots, held)
        grids = [self._grid(slot, True)[:: 1 if len(slots) == 2 else 2] for slot in slots[:3]]
        peaks = self._scan(start, grids, slots[:3], held)
        for _ in range(4):
            best = peaks[0]
            for slot in slots:
                peaks += self._scan(peaks[0].theta, [fine[slot]], [slot], held)
                peaks = self._ranked(peaks, held)
            if not peaks[0].value > best.value + 1e-6:
                break
        return peaks

    def _scan(self, start: Floats, grids: _Grids, slots: list[int], held: Held) -> list[Peak]:
        """Climb at each point of a product of grids, then let go of the peaks among them."""
        if not grids:
            return self.release([start], held)
        table = table_of(start, grids)
        points, values = self._climb_table(table, [*held, *slots])
        top = peaks_of(values.reshape(table.shape[:-1]), self._rough, _ROUGH, 4)
        return self.release(
            [points[i] for i in top if not values[i] < values[top[0]] - _HOPELESS], held
        )

    def _climb_table(self, table: Floats, held: Container[int]) -> tuple[Floats, Floats]:
        points = table.reshape(-1, table.shape[-1])
        return points, self._climb(points, self.axes.values(), held, self._rough)[0]

    def _scan_series(self, start: Floats, held: Held) -> list[Peak]:
        table = table_of(start, [list(self._baseline_starts(index, held)) for index in (0, 1)])
        if self._scales_separate(held):
            scan = SeriesScan(self.likelihood, table, self.sizes.mean_gap)
            (points, values), (singles, heights) = scan.together(), scan.apart()
        else:
            points, values = self._climb_table(table, [*held, 1, 3])
            singles, heights = points[:0], values[:0]
        top = peaks_of(values.reshape(table.shape[:-1]), self._rough, _ROUGH, 12)
        points, values = np.vstack((points[top], singles)), np.append(values[top], heights)
        peaks, floor = [], -math.inf
        reach = _HOPELESS + _GRID_LOSS * self.history.n_failures
        for point, value in zip(points, values, strict=True):
            if not value < floor:
                inside = {slot: axis.clip(point[slot]) for slot, axis in self.axes.items()}
                peaks += self.release([placed(point, inside)], held)
                if self._is_true(peaks[-1], held):
                    floor = max(floor, peaks[-1].value - reach)
        return self._ranked(peaks, held)

    def _scales_separate(self, held: Held) -> bool:
        """Tell whether a scan of two terms' shapes moves only their scales, without bounds."""
        part, moving = self.machine.part, self.free.keys() - held.keys() - {1, 3}
        plain = part.in_series and part.is_scalable and not part.frailty
        return plain and moving == {0, 2} and all(self.free[s].value is None for s in moving)
