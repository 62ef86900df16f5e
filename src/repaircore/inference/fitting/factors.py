"""Each system's frailty: which units are the bad ones, and how sure that is."""

from typing import Any

import numpy as np
import scipy

from repaircore._results import Tabular, plain
from repaircore.data.columns import Floats
from repaircore.engine.history.rows import History
from repaircore.engine.level.likelihood import LevelLikelihood
from repaircore.engine.machine import Machine

_LEAST_VARIANCE = 1e-12  # acts as 0, and can be divided by


class Factors(Tabular, dict[str, float]):
    """A dict by system, the worst first, of the mean of its `Frailty` factor.

    That is (k + n) / (k + Λ), with k = 1 / variance, given its history since it was new.

    Attributes
    ----------
    intervals, chance_worse
        90% ranges, and the chance that the factor is above 1. Both take the fitted variance as
        exact.
    failures, expected
        n and Λ: its failures, and those of an average system with its history.
    """

    def __init__(self, machine: Machine, history: History, tallies: Floats | None = None) -> None:
        tallies = machine.tallies(history) if tallies is None else tallies
        shape, rate = 1 / max(machine.variance, _LEAST_VARIANCE) + tallies
        order = np.argsort(-shape / rate, kind="stable")
        systems = history.log.systems
        names = [systems[i] for i in order.tolist()]

        def by_system(values: Any) -> dict[str, Any]:
            return dict(zip(names, values[order].tolist(), strict=True))

        super().__init__(by_system(shape / rate))
        ends = by_system(scipy.special.gammaincinv(shape[:, None], [0.05, 0.95]) / rate[:, None])
        self.intervals = {system: tuple(pair) for system, pair in ends.items()}
        self.chance_worse = by_system(scipy.special.gammaincc(shape, rate) * bool(machine.variance))
        self.failures, self.expected = by_system(tallies[0].astype(int)), by_system(tallies[1])

    def rows(self) -> list[dict[str, Any]]:
        """Give a dict for each system."""
        return [
            {"system": name, "factor": factor, "low": low, "high": high}
            | {key: getattr(self, key)[name] for key in ("chance_worse", "failures", "expected")}
            for (name, factor), (low, high) in zip(
                self.items(), self.intervals.values(), strict=True
            )
        ]

    def to_dict(self) -> dict[str, Any]:
        return plain(dict(self))


def factors_of(machine: Machine, history: History) -> Any:
    """Give `Factors`, or a dict of them if each mode has its own, or None without frailty."""
    if not machine.is_frail:
        return None
    tallies: list[Floats | None] = [None] * len(machine.parts)
    if machine.drift:  # a system isn't to blame for the level that it ran through
        seen = LevelLikelihood(machine, history).present(machine.theta[None])[1]
        tallies = [None if own is None else own[..., 0] for own in seen]
    if machine.frailty:
        return Factors(machine, history, tallies[0])
    parts = zip(machine.by_mode.items(), history.parts, tallies, strict=True)
    return {mode: Factors(part, own, seen) for (mode, part), own, seen in parts if part.frailty}
