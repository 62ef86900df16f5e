"""The search over the times of a schedule."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from repaircore._remedies import PERIODIC
from repaircore.data.columns import Floats
from repaircore.engine.rule import Rule
from repaircore.errors import ModelError
from repaircore.planning.race import Entry, Race
from repaircore.planning.thresholds import Family

MAX_FREE_TIMES = 30


def _placed(template: Sequence[float | None], log_gaps: Floats) -> list[float]:
    """Times with these gaps, stretched so that each fixed time is met."""
    times: list[float] = []
    gaps, first = np.exp(log_gaps), 0
    for i, fixed in enumerate(template):
        if fixed is not None or i == len(template) - 1:
            start, run = times[-1] if times else 0.0, np.cumsum(gaps[first : i + 1])
            run = start + run * (1 if fixed is None else (fixed - start) / run[-1])
            times, first = [*times, *run[:-1].tolist(), fixed or float(run[-1])], i + 1
    return times


def _descend(race: Race, rule: Rule, template: Sequence[float | None], even: Entry) -> None:
    """From even gaps, by central differences on the same paths. Enters the start and the end."""
    noisy, size = not even.column.evaluator.is_exact, even.price.size
    paths = int(min(max(4 / race.rtol, 1024), 16384)) // 128 * 128
    start = np.full(len(template), math.log(even.rule.threshold))

    def price(log_gaps: Floats, paths: int = 0) -> Entry | None:
        return race.price(rule.at(tuple(_placed(template, log_gaps)), 1), [len(template)], paths)

    def loss(log_gaps: Floats) -> float:
        found = price(log_gaps, paths)
        if not found or found.price.rate == math.inf:
            return 1e6
        # Aim a little above the least availability, since the penalty lets it fall a little short.
        missing = max(race.min_availability * (1 + 2e-5) - float(found.price.availability), 0)
        return float(found.price.rate / size) + 1e6 * missing**2

    def slope(log_gaps: Floats) -> Floats:
        steps = np.eye(len(template)) * (0.04 if noisy else 1e-5)
        return np.array([(loss(log_gaps + s) - loss(log_gaps - s)) / (2 * s.max()) for s in steps])

    options = {"maxiter": 12 if noisy else 200, "maxls": 8 if noisy else 30, "gtol": 1e-8}
    options["ftol"] = race.rtol / 100 if noisy else 1e-13
    bounds = [(x - 6, x + 4) for x in start]
    found = scipy.optimize.minimize(loss, start, jac=slope, bounds=bounds, options=options)
    for log_gaps in (start, found.x):
        race.enter(price(log_gaps))


def explore(race: Race, rule: Rule, idle: Entry | None) -> None:
    """Enter the schedules that are given, or else the best that can be found."""
    times = rule.threshold
    for template in times if times == () or (times and isinstance(times[0], tuple)) else [times]:
        if template is not None and None not in template:
            race.enter(race.price(rule.at(template, 1), [len(template) or math.inf]))
            continue
        if template is not None and len(template) > MAX_FREE_TIMES:
            raise ModelError(f"at most {MAX_FREE_TIMES} times can be optimised: use {PERIODIC}")
        counts = [len(template)] if template else [*range(1, MAX_FREE_TIMES + 1)]
        even = race.fresh(rtol=10 * race.rtol)
        family = Family(even, Rule(threshold=None, pm_kind=rule.pm_kind), counts, idle)
        family.explore()
        while family.refine():
            pass
        if not even.leaders:
            race.obstacle = even.obstacle
            continue
        best = even.best.row
        # Past 12 times, one more hardly matters.
        for row in [best, best + 1, best - 1][: 3 if counts[best] <= 12 else 1]:
            same = [
                even.entry(column, row) for column in even.leaders if 0 <= row < len(column.counts)
            ]
            start = min(same, key=lambda entry: (entry.score, entry.price.rate), default=None)
            if start and start.price.rate < math.inf:
                _descend(race, rule, template or [None] * counts[row], start)
            elif start:
                race.enter(race.price(rule.at((start.rule.threshold,), 1), [1]))
