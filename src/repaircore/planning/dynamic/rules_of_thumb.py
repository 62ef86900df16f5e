"""A few rules in real ages that stand in for a table: when to service, and when to replace."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from repaircore._format import rounded
from repaircore.data.columns import Floats, Ints, Mask
from repaircore.data.events import FAILURE, PM, REPLACEMENT
from repaircore.engine.context import Poll
from repaircore.engine.decision_table import DecisionTable
from repaircore.engine.rule import Rule
from repaircore.planning.objective import Problem

_EVENTS = 6000  # that the rules are read from


class Rules(NamedTuple):
    """The arguments of `DecisionTable.of_rules`."""

    interval: float
    life: float
    last_repair: float
    keeps_due: bool
    failures: float = math.inf

    def stretched(self, name: str, factor: float, longest: float = math.inf) -> "Rules":
        """A count moves by at least 1. What is infinite stays so."""
        old = getattr(self, name)
        new: Any = min(old * factor, longest)
        if name == "failures" and old < math.inf:
            new = (
                max(round(old * factor), old + 1)
                if factor > 1
                else min(round(old * factor), old - 1)
            )
            new = min(max(new, 1), 1000)
        return self._replace(**{name: new}) if old < math.inf else self

    @property
    def table(self) -> DecisionTable:
        """With times that a planner can remember."""
        interval, life, last_repair = (rounded(x, 3) for x in self[:3])
        if interval >= 0.8 * life:
            interval = math.inf
        last_repair = math.inf if last_repair >= life else last_repair
        keeps_due = self.keeps_due or interval == math.inf
        return DecisionTable.of_rules(interval, life, last_repair, keeps_due, self.failures)


def _threshold(ages: Floats, replaced: Mask) -> float:
    """The age that best parts the failures that were repaired from those that were not."""
    order = np.argsort(ages)
    gains = np.cumsum(np.where(replaced[order], 1, -1)[::-1])[::-1]  # of replacing from here on
    if not len(ages) or gains.max() <= 0:
        return math.inf
    return float(ages[order[gains.argmax()]]) if gains.argmax() else 0.0


def read_off(problem: Problem, rule: Rule, span: float, poll: Poll) -> list[Rules]:
    """See what a table does to one model over the time `span`, and put that in rules."""
    (job,) = problem.belief.system.in_turn(rule, span, problem.key)
    job = replace(job, max_events=100_000)
    paths = int(np.clip(_EVENTS / job.sizes(0, 8, poll).mean(), 8, 1024))
    time, code, _, sizes = job.events(0, paths, poll)
    return rules_in(time, code, sizes)


def rules_in(time: Floats, code: Ints, sizes: Ints) -> list[Rules]:
    """Find rules that these events follow, for each way of counting to a PM and to a replacement.

    They are those of one new system after another, and each has as many as its size. The rules
    that fit them best come first.
    """
    first, rows = np.isin(np.arange(len(time)), sizes.cumsum() - sizes), np.arange(len(time))
    previous = np.where(first, 0, np.roll(time, 1))

    def since(resets: Mask) -> Floats:
        return np.asarray(
            time - previous[np.maximum.accumulate(rows * (first | np.roll(resets, 1)))]
        )

    ends, services = code == REPLACEMENT, code == PM
    age, failed = since(ends), code == FAILURE
    life_start = np.maximum.accumulate(rows * (first | np.roll(ends, 1)))
    fatal = failed & np.roll(ends & (time == previous), -1)
    planned = age[ends & ~np.roll(fatal, 1)]
    life = math.inf
    if len(planned) > 0.02 * ends.sum():  # a life that a failure ends first would have been longer
        life = float(np.quantile(planned, 0.5 + 0.4 * fatal.sum() / ends.sum()))
    timings = [(math.inf, True)]
    if services.sum() >= 0.02 * len(time):
        waits = {True: since(ends | services)[services], False: (time - previous)[services]}
        waits = {keeps_due: own[own > 0] for keeps_due, own in waits.items() if own.any()}
        steadiest = sorted(waits, key=lambda keeps_due: _spread(waits[keeps_due]))
        timings = [(float(np.median(waits[keeps_due])), keeps_due) for keeps_due in steadiest]
    found = [Rules(x, life, _threshold(age[failed], fatal[failed]), keeps) for x, keeps in timings]
    if not fatal.any():
        return found
    # Old systems may be repaired too, as before a horizon; or the count may tell.
    so_far = np.cumsum(failed)
    numbers = (so_far - (so_far - failed)[life_start])[failed]
    count = _threshold(numbers.astype(float), fatal[failed])
    count = max(count, 1) if count < math.inf else max(round(failed.sum() / ends.sum()), 1)
    by_count = found[0]._replace(last_repair=math.inf, failures=count)
    by_age = [found[0], found[0]._replace(last_repair=float(np.quantile(age[fatal], 0.2)))]

    def mistakes(rules: Rules) -> int:
        replaces = (age[failed] >= rules.last_repair) | (numbers >= rules.failures)
        return int(np.count_nonzero(replaces != fatal[failed]))

    return [*sorted([by_count, *by_age], key=mistakes), *found[1:]]


def _spread(waits: Floats) -> float:
    return float(np.mean(np.abs(waits / np.median(waits) - 1)))


def improve(
    starts: Sequence[Rules],
    cost: Callable[[DecisionTable], float],
    steps: Sequence[float],
    longest: float,
) -> DecisionTable:
    """From the cheapest start, stretch one time after another by each step while that pays."""
    known: dict[DecisionTable, float] = {}

    def price(rules: Rules) -> float:
        if (table := rules.table) not in known:
            known[table] = cost(table)
        return known[table]

    best = min(starts, key=price)
    for step in steps:
        for name in ("life", "last_repair", "failures", "interval"):
            for factor in (1 + step, 1 / (1 + step)):
                start = best
                for _ in range(8):
                    if not price(rival := best.stretched(name, factor, longest)) < price(best):
                        break
                    best = rival
                if best is not start:
                    break
    return best.table
