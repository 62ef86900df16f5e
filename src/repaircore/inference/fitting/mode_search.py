"""The search for a sum over modes: each mode alone, and then together if they share anything."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.history.rows import History
from repaircore.engine.machine import Machine
from repaircore.inference.fitting.level_search import LevelSurface
from repaircore.inference.fitting.search import Held, Peak, Surface, placed

_MANY_PARAMETERS = 20  # from here on, a joint climb is slower than climbing each mode in turn
_MOST_TURNS = 40  # of that; a joint climb does what is left
_SETTLED = 1e-8  # a turn's gain in log L that leaves a joint climb nothing to do
_MOST_SECOND_MAXIMA = 2  # that get a climb of so many parameters: the closest to the best


class ModeSurface(Surface):
    """The log-likelihood of a machine that keeps its modes apart."""

    def __init__(self, machine: Machine, history: History) -> None:
        super().__init__(machine, history)
        uses = np.bincount(np.concatenate([places for _, places in machine.places]))
        self._shared = [s for s in self.free if uses[s] > 1 or self.free[s].key == machine.frailty]
        parts = [x.without_frailty() if machine.frailty else x for x in machine.by_mode.values()]
        self._parts = [Surface(*pair) for pair in zip(parts, history.parts, strict=True)]
        for part in self._parts:
            for slot, p in part.free.items():
                self.axes[machine.slots[p.key]] = part.axes[slot]._replace(
                    slot=machine.slots[p.key]
                )

    @property
    def by_part(self) -> Sequence[Surface]:
        """The surface of each mode alone."""
        return self._parts

    def _own(self, part: Surface, held: Held) -> Held:
        slots = {slot: self.machine.slots[p.key] for slot, p in part.free.items()}
        return {own: held[slot] for own, slot in slots.items() if slot in held}

    @cached_property
    def _weighted(self) -> list[Surface]:
        """Each mode's surface, with each life's ∫ λ weighed by its factor at the last point."""
        surfaces = [Surface(part.machine, part.history) for part in self._parts]
        for surface, likelihood in zip(surfaces, self.likelihood.parts, strict=True):
            surface.likelihood = likelihood
        return surfaces

    def _climb_in_turn(self, peak: Peak, held: Held) -> Peak:
        """Climb by EM: what the modes share, and then each mode with the factors at their means."""
        unshared = self.free.keys() - self._shared
        for _ in range(_MOST_TURNS):
            theta = self.finish(peak, held={*held, *unshared}).theta.copy()
            self.likelihood.value_and_gradient(theta)  # sets the weights
            fixed = {slot: theta[slot] for slot in self._shared} | dict(held)
            starts = self.machine.split(theta)
            for part, start, (own, places) in zip(
                self._weighted, starts, self.machine.places, strict=True
            ):
                moved = np.isin(places, list(unshared))
                found = part.release([start], self._own(part, fixed))[0]
                theta[places[moved]] = found.theta[own[moved]]
            gain = self.likelihood.value_and_gradient(theta)[0] - peak.value
            if gain > 0:
                peak = Peak(peak.value + gain, theta, False)
            if not gain > _SETTLED:
                break
        return peak

    def _joined(self, peaks: Sequence[Peak], fixed: Held, held: Held) -> Peak:
        theta = self.machine.template.copy()
        for peak, (own, places) in zip(peaks, self.machine.places, strict=True):
            theta[places] = np.where(np.isnan(theta[places]), peak.theta[own], theta[places])
        theta = placed(theta, fixed)
        value = self.likelihood.value_and_gradient(theta)[0]
        if self.machine.frailty and len(self.free) >= _MANY_PARAMETERS:
            value, theta, _ = self._climb_in_turn(Peak(value, theta, False), held)
        if self.machine.frailty or set(self._shared).difference(held):
            return self.finish(Peak(value, theta, False), held=held)
        return Peak(value, theta, all(peak.converged for peak in peaks))

    def search(self, held: Held) -> list[Peak]:
        """Join the best of every mode, and then each one's second maximum with the rest."""
        starts = {s: 0.1 * (self.free[s].domain.role == "variance") for s in self._shared}
        fixed = {slot: self.axes[slot].clip(x) for slot, x in starts.items()} | dict(held)
        found = [part.search(self._own(part, fixed)) for part in self._parts]
        best, seconds = [peaks[0] for peaks in found], []
        for i, peaks in enumerate(found):
            others = (p for p in peaks if p.converged and 1e-4 < peaks[0].value - p.value < 5)
            second = next(others, None)
            if second:
                seconds.append((peaks[0].value - second.value, [*best[:i], second, *best[i + 1 :]]))
        if self._shared and len(self.free) >= _MANY_PARAMETERS:
            seconds = sorted(seconds, key=lambda pair: pair[0])[:_MOST_SECOND_MAXIMA]
        choices = [best, *(choice for _, choice in seconds)]
        return self._ranked([self._joined(choice, fixed, held) for choice in choices], held)

    def release(self, points: Sequence[Floats], held: Held, tolerance: float = 1e-11) -> list[Peak]:
        peaks = []
        for point in points:
            fixed = {slot: point[slot] for slot in self._shared} | dict(held)
            pairs = zip(self._parts, self.machine.split(point), strict=True)
            own = [part.release([x], self._own(part, fixed), tolerance)[0] for part, x in pairs]
            peaks.append(self._joined(own, fixed, held))
        return self._ranked(peaks, held)


def surface_of(machine: Machine, history: History) -> Surface:
    """Make the kind of surface that suits a machine."""
    if machine.drift:
        return LevelSurface(machine, history, surface_of(machine.steady, history))
    return ModeSurface(machine, history) if machine.modes else Surface(machine, history)
