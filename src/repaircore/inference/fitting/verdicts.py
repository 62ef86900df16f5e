"""What a fit can and can't tell."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from repaircore._results import Note
from repaircore.inference.fitting.search import Peak, Surface

SIGNIFICANCE = 0.05
LONG_LOG = 1000  # failures from which the chi-square holds for a test of the repair


def mixture_p_value(statistic: float, df: int, on_boundary: bool) -> float:
    """Find a likelihood ratio's p. On a boundary, the extra parameter stays there half the time."""
    if statistic < 1e-7:
        return 1.0
    p = float(scipy.special.chdtrc(df, statistic))
    fewer = float(scipy.special.chdtrc(df - 1, statistic)) if df > 1 else 0.0
    return (p + fewer) / 2 if on_boundary else p


def doubts(p: float, failures: int) -> list[Note]:
    """Warn of a likelihood-ratio test of the repair. docs/validation.md has its true size."""
    return [Note("liberal_test")] if 0.001 <= p < SIGNIFICANCE and failures < LONG_LOG else []


def verdicts(surface: Surface, best: Peak, errors: dict[str, float]) -> Iterator[Note]:
    machine, free, log = surface.machine, surface.free, surface.history.log

    def can_be(slot: int, value: float) -> bool:
        return slot in free and surface.axes[slot].clip(value) == value

    def p_value(slot: int, peak: Peak) -> float:
        on_boundary = peak.theta[slot] in free[slot].bounds
        return mixture_p_value(2 * (best.value - peak.value), 1, on_boundary)

    tests = {}
    for name, (key, value) in machine.repair_extremes(log.pm_kinds).items():
        slot = machine.slots[key]
        if can_be(slot, value):
            peak = best if best.theta[slot] == value else surface.search({slot: value})[0]
            tests[name] = p_value(slot, peak)
    if tests:
        yield Note("repair_tested", **tests)
        yield from [note for p in tests.values() for note in doubts(p, log.n_failures)][:1]

    if machine.frailty:
        slot = machine.slots[machine.frailty]
        if can_be(slot, 0.0) and log.n_systems > 1:
            peak = best if not best.theta[slot] else surface.search({slot: 0.0})[0]
            yield Note("frailty_tested", p=p_value(slot, peak))
        elif slot in free and not np.any(surface.history.begin[1:] >= 0):
            yield Note("one_life")

    flat = [key for key, error in errors.items() if error == math.inf]
    shares = {slot: best.theta[slot] for slot, p in free.items() if p.domain.role == "fraction"}
    keys = [free[slot].key for slot in shares]
    hazard = None if machine.modes else machine.part.hazards[0]
    if shares and hazard and not machine.part.memory and hazard.flat_shape is not None:
        level = hazard.flat_shape
        if hazard.is_constant:
            flat += [key for key in keys if key not in flat]
        elif can_be(1, level):  # no share matters there, so none needs a scan
            p = p_value(1, surface.search({**shares, 1: level})[0])
            if p >= SIGNIFICANCE:
                yield Note(
                    "no_ageing", keys=" and ".join(keys), shape=free[1].key, level=level, p=p
                )
    for slot, (key, *_) in free.items():
        if key.startswith("coef.") and 100 * surface.axes[slot].unit < errors[key] < math.inf:
            flat.append(key)
    if flat:
        yield Note("not_identified", keys=flat)
