"""A few rules in real ages that stand in for a table: when to service, and when to replace."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from repaircore._format import rounded
from repaircore.data.columns import Floats, Ints, Mask
from repaircore.data.events import FAILURE, PM, REPLACEMENT
from repaircore.engine.context import Poll
from repaircore.engine.decision_table import DecisionTable, SimpleRules
from repaircore.engine.rule import Rule
from repaircore.planning.objective import Problem

_EVENTS = 6000  # that the rules are read from, which is enough for a median to settle
_FEWEST_PATHS, _MOST_PATHS = 8, 1024  # that those events come from
_LONGEST_PATH = 100_000  # events: a table that acts more often than this is of no use
_SELDOM = 0.02  # an action with a smaller share of its kind's events gets no rule
_EARLY_REPLACEMENTS = 0.2  # the quantile of the ages at a fatal failure that is tried as a limit
_FIGURES = 3  # significant ones, in a time that a planner can remember
_LATE_SERVICE = 0.8  # of a life: a first service later than this isn't worth doing
_MOST_FAILURES = 1000  # before a replacement, as each needs a line of the table
_MOST_STRETCHES = 8  # of one setting in a row: a start that is further off than that is a poor one


class Rules(SimpleRules):
    """Simple rules that can be stretched, and made into a table."""

    __slots__ = ()

    def stretched(self, name: str, factor: float, longest: float = math.inf) -> Self:
        """Multiply one setting. A count moves by at least 1, and what is infinite stays so."""
        old = getattr(self, name)
        if old == math.inf:
            return self
        if name != "failures":
            return self._replace(**{name: min(old * factor, longest)})
        count = round(old * factor)
        count = max(count, old + 1) if factor > 1 else min(count, old - 1)
        return self._replace(failures=min(max(count, 1), _MOST_FAILURES))

    @property
    def table(self) -> DecisionTable:
        """The table of these rules, with times that a planner can remember."""
        interval, life, last_repair = (rounded(x, _FIGURES) for x in self[:3])
        if interval >= _LATE_SERVICE * life:
            interval = math.inf
        last_repair = math.inf if last_repair >= life else last_repair
        keeps_due = self.keeps_due or interval == math.inf
        return DecisionTable.of_rules(interval, life, last_repair, keeps_due, self.failures)


def _threshold(ages: Floats, replaced: Mask) -> float:
    """Find the age that best parts the failures that were repaired from those that were not."""
    order = np.argsort(ages)
    gains = np.cumsum(np.where(replaced[order], 1, -1)[::-1])[::-1]  # of replacing from here on
    if not len(ages) or gains.max() <= 0:
        return math.inf
    return float(ages[order[gains.argmax()]]) if gains.argmax() else 0.0


def read_off(problem: Problem, rule: Rule, span: float, poll: Poll) -> list[Rules]:
    """See what a table does to one model over the time `span`, and put that in rules."""
    (job,) = problem.belief.system.in_turn(rule, span, problem.key)
    job = replace(job, max_events=_LONGEST_PATH)
    paths = int(
        np.clip(_EVENTS / job.sizes(0, _FEWEST_PATHS, poll).mean(), _FEWEST_PATHS, _MOST_PATHS)
    )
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
    if len(planned) > _SELDOM * ends.sum():
        # A life that a failure ends first would have been longer, so go from the median towards
        # the 90th percentile as more of them do.
        life = float(np.quantile(planned, 0.5 + 0.4 * fatal.sum() / ends.sum()))
    timings = [(math.inf, True)]
    if services.sum() >= _SELDOM * len(time):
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
    by_age = [
        found[0],
        found[0]._replace(last_repair=float(np.quantile(age[fatal], _EARLY_REPLACEMENTS))),
    ]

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
    shortest: float = 0.0,
) -> DecisionTable:
    """Stretch one setting of the cheapest start after another, by each step, while that pays.

    No time goes past `longest`, and no interval between services below `shortest`.
    """
    known: dict[DecisionTable, float] = {}

    def price(rules: Rules) -> float:
        table = rules.table
        if table not in known:
            known[table] = cost(table)
        return known[table]

    best = min(starts, key=price)
    for step in steps:
        for name in ("life", "last_repair", "failures", "interval"):
            for factor in (1 + step, 1 / (1 + step)):
                start = best
                for _ in range(_MOST_STRETCHES):
                    rival = best.stretched(name, factor, longest)
                    if rival.interval < shortest or not price(rival) < price(best):
                        break
                    best = rival
                if best is not start:
                    break
    return best.table
