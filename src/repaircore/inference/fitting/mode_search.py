"""The search for a sum over modes: each mode alone, and then together if they share anything."""

from collections.abc import Sequence

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.history.rows import History
from repaircore.engine.machine import Machine
from repaircore.inference.fitting.search import Held, Peak, Surface, placed


class ModeSurface(Surface):
    def __init__(self, machine: Machine, history: History) -> None:
        super().__init__(machine, history)
        self._whole = machine
        uses = np.bincount(np.concatenate([places for _, places in machine.places]))
        self._shared = [s for s in self.free if uses[s] > 1 or self.free[s].key == machine.frailty]
        parts = [x.without_frailty() if machine.frailty else x for x in machine.by_mode.values()]
        self.parts = [Surface(*pair) for pair in zip(parts, history.parts, strict=True)]
        for part in self.parts:
            for slot, p in part.free.items():
                self.axes[machine.slots[p.key]] = part.axes[slot]._replace(
                    slot=machine.slots[p.key]
                )

    def _own(self, part: Surface, held: Held) -> Held:
        slots = {slot: self._whole.slots[p.key] for slot, p in part.free.items()}
        return {own: held[slot] for own, slot in slots.items() if slot in held}

    def _joined(self, peaks: Sequence[Peak], fixed: Held, held: Held) -> Peak:
        theta = self._whole.template.copy()
        for peak, (own, places) in zip(peaks, self._whole.places, strict=True):
            theta[places] = np.where(np.isnan(theta[places]), peak.theta[own], theta[places])
        theta = placed(theta, fixed)
        value = self.likelihood.value_and_gradient(theta)[0]
        if self._whole.frailty or set(self._shared).difference(held):
            return self.finish(Peak(value, theta, False), held=held)
        return Peak(value, theta, all(peak.converged for peak in peaks))

    def search(self, held: Held) -> list[Peak]:
        """The best of every mode; then, for each mode that has one, with its second maximum."""
        starts = {s: 0.1 * (self.free[s].domain.role == "variance") for s in self._shared}
        fixed = {slot: self.axes[slot].clip(x) for slot, x in starts.items()} | dict(held)
        found = [part.search(self._own(part, fixed)) for part in self.parts]
        choices = [[peaks[0] for peaks in found]]
        for i, peaks in enumerate(found):
            others = (p for p in peaks if p.converged and 1e-4 < peaks[0].value - p.value < 5)
            if second := next(others, None):
                choices.append([*choices[0][:i], second, *choices[0][i + 1 :]])
        return self._ranked([self._joined(choice, fixed, held) for choice in choices], held)

    def release(self, points: Sequence[Floats], held: Held, tolerance: float = 1e-11) -> list[Peak]:
        peaks = []
        for point in points:
            fixed = {slot: point[slot] for slot in self._shared} | dict(held)
            pairs = zip(self.parts, self._whole.split(point), strict=True)
            own = [part.release([x], self._own(part, fixed), tolerance)[0] for part, x in pairs]
            peaks.append(self._joined(own, fixed, held))
        return self._ranked(peaks, held)


def surface_of(machine: Machine, history: History) -> Surface:
    return ModeSurface(machine, history) if machine.modes else Surface(machine, history)
