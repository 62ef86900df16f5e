"""`Column`: the cost rates of one threshold at several counts, from the same paths."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.context import Context
from repaircore.engine.exact.long_run import NoLongRun
from repaircore.engine.rule import Rule
from repaircore.engine.tally import Tally, standard_error
from repaircore.errors import ExplosionError
from repaircore.planning.evaluators import evaluator_for
from repaircore.planning.evaluators.base import PILOT
from repaircore.planning.objective import Objective, Problem
from repaircore.simulation.precision import extend

HUGE, _TINY = 1e100, 1e-40  # past these, a rate came from the stand-ins for "endless" and "none"
_LEAST_SIZE = 0.01  # of the gross costs and revenue: a net rate below it is no measure of an error
SIGNIFICANT = 2  # standard errors, past which a difference is taken as real


class Figures(NamedTuple):
    """A column's figures by count, or at one. With no replacement, a cycle runs from PM to PM."""

    rate: Any
    stderr: Any
    size: Any  # what a relative error is relative to
    availability: Any
    length: Any  # of a cycle
    repairs: Any  # in a cycle
    pm: Any  # the cost rates of PMs, with the revenue that they lose, and of replacements
    replacement: Any
    paths: Any
    noise: Any  # each batch's pull on the rate, so that differences can be paired


def tidy(rates: Floats) -> Floats:
    """Put infinity and 0 in place of what stood for them."""
    return np.where(rates > HUGE, math.inf, np.where(np.abs(rates) < _TINY, 0, rates))


def _prices(objective: Objective, cycles: Tally, paths: int) -> Figures:
    parts, lengths = objective.split(cycles), objective.length(cycles)
    batches = cycles.up.shape[1]
    mean = Tally(cycles.values.sum(axis=2) / batches)
    length = lengths.sum(axis=1) / batches
    if not mean.up.min() > 0:
        raise NoLongRun("it triggers without end, even on a new system: raise its level")
    split = parts.sum(axis=2) / (batches * length)
    rate = split.sum(axis=0)
    noise = (parts.sum(axis=0) - rate[:, None] * lengths) / length[:, None]
    rate = tidy(rate)
    noise[rate == math.inf] = 0  # one mode may be noisy beside another's endless failures
    size = np.maximum(np.abs(rate), _LEAST_SIZE * np.abs(split).sum(axis=0))
    ends = np.where(mean.replacements > 0, 1, np.maximum(mean.pms, 1e-30))
    lost = objective.costs.revenue_per_time * objective.pm_time * mean.pms / length
    return Figures(
        rate=rate,
        stderr=standard_error(noise),
        size=size,
        availability=mean.up / length,
        length=length / ends,
        repairs=mean.repairs.sum(axis=0) / ends,
        pm=split[1] + lost,
        replacement=split[2],
        paths=np.full(len(rate), paths),
        noise=noise,
    )


@contextmanager
def _within_limits() -> Iterator[None]:
    try:
        yield
    except ExplosionError:
        raise NoLongRun(
            "a cycle has too many events, so it triggers too seldom, never, or without end: change "
            "its interval or level"
        ) from None


def at_count(rule: Rule, count: float) -> Rule:
    """Give the rule that one count of a threshold stands for."""
    keeps_cycles = rule.is_schedule or (rule.is_idle and count == math.inf)
    return rule if keeps_cycles else rule.at(rule.threshold, count)


class Column:
    """It prices one threshold at some counts, and raises `NoLongRun` if any has no price."""

    def __init__(
        self,
        problem: Problem,
        rule: Rule,
        counts: Sequence[float],
        context: Context,
        paths: int = 0,
    ) -> None:
        self.problem, self.rule, self.counts = problem, rule, counts
        with _within_limits():
            self.evaluator = evaluator_for(problem, self.rule_at(-1), counts, context)
            if not self.evaluator.is_exact:
                extend(context, self.evaluator.request(max(paths, PILOT), counts[-1]))
        self.prices = self._read()

    def rule_at(self, row: int) -> Rule:
        return at_count(self.rule, self.counts[row])

    def _read(self) -> Figures:
        found = _prices(self.problem.objective, self.evaluator.cycles(), self.evaluator.paths)
        earlier = self.evaluator.earlier()
        if earlier is None or found.rate[0] == math.inf:
            return found
        if not self.evaluator.paths:  # no noise, so the whole change is the error
            shifted = self.problem.objective.rate(earlier)[:, 0]
            return found._replace(stderr=np.abs(shifted - found.rate))
        before = _prices(self.problem.objective, earlier, 0)
        noise = standard_error(found.noise - before.noise)
        drift = np.abs(found.rate - before.rate) - SIGNIFICANT * noise
        return found._replace(stderr=np.hypot(found.stderr, np.maximum(drift, 0)))

    def sharpen(self, context: Context, paths: int, row: int = -1) -> None:
        """Price the counts up to this row from so many paths."""
        with _within_limits():
            extend(context, self.evaluator.request(paths, self.counts[row]))
        for old, new in zip(self.prices, self._read(), strict=True):
            old[: len(new)] = new
