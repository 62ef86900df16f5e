"""The long run of one model: by a closed form where there is one, or else by simulation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from repaircore._remedies import PERIODIC
from repaircore.engine.context import Context
from repaircore.engine.exact.closed_forms import Gaps
from repaircore.engine.exact.long_run import Limit, NoLongRun, Steady, waits_without_mean
from repaircore.engine.fleet.paths import MAX_EVENTS, Paths
from repaircore.engine.rule import Rule
from repaircore.engine.tally import BATCHES, Tally, Totals, standard_error
from repaircore.planning.evaluators.base import (
    ENDLESS,
    PILOT,
    Evaluator,
    Simulated,
    cycles_of,
    marked,
    rows_of,
    steady,
)
from repaircore.planning.objective import Objective, Problem
from repaircore.simulation.precision import Sample, extend

# A path to the steady state has 8 marks. Its last four strides are priced, and the two before them
# show whether it still drifts.
_MARKS, _EARLY, _LATE = 8, (1, 3), (3, 7)
_MAX_STRIDE = 16384  # events, so that such a path stays well within the limit on them
# How many times over a path must have forgotten its start, and the drift that its rates may have.
_SIMULATED, _EXACT = (8, 1e-4), (24, 1e-9)
_DRIFT_SIGMAS = 4  # standard errors that show a drift: several rates are tested, many times over
_UNSEEN = 1e-3  # of all the events: a kind that the paths have hardly seen is no sign of drift
_STRIDE_GROWTH = 4  # between tries, so that the shorter ones add a third to the work at most
# From this stride on, paths that would get under this share of the way to forgetting are given up.
_TELLING_STRIDE, _HOPELESS = 64, 0.1
_MOST_TIMED_REPAIRS = 1000  # in a mean cycle, so that no path runs past the table of their times


class _SteadyState(Evaluator):
    """It prices the second half of long paths. More effort makes them longer as well as more."""

    def __init__(self, objective: Objective, rule: Rule, job: Paths, longest: int) -> None:
        self._objective, self._rule, self._longest = objective, rule, longest
        self.sample, self._stretch, self.is_exact = Sample(job), 1, False

    @property
    def paths(self) -> int:  # type: ignore[override]
        """Each counts as often as it has been stretched."""
        return self.sample.paths * self._stretch

    def cycles(self) -> Tally:
        return self._window(*_LATE)

    def earlier(self) -> Tally:
        return self._window(*_EARLY)

    def _window(self, first: int, last: int) -> Tally:
        if not np.isfinite(self.sample.sums).all():
            raise NoLongRun("some systems fail for ever and others stop: give a finite cycle")
        totals = self.sample.means.between(first, last).controlled(self.sample.paths)
        return cycles_of(self._objective, self._rule, totals, None)

    def request(self, paths: int, count: float) -> list[tuple[Sample, int]]:
        job = self.sample.job
        if self.paths and paths >= 2 * self.paths and 2 * job.marks.stride <= self._longest:
            self.sample = Sample(job.with_marks(stride=2 * job.marks.stride))
            self._stretch *= 2
        wanted = -(-paths // self._stretch // BATCHES) * BATCHES
        return [(self.sample, max(wanted, self.sample.paths))]


def _from_paths(
    problem: Problem, rule: Rule, job: Paths, read: Callable[[Totals], Tally], context: Context
) -> Evaluator:
    """Evaluate by paths, of which one is enough if failures leave the intensity as it is."""
    if len(job.marks.down) or not problem.machine.is_deterministic(rule):
        return Simulated(job, read)
    totals = job.without_failures(context.poll)
    if not np.isfinite(totals.time).all():
        raise NoLongRun("it never triggers, so a cycle never ends: lower its level")
    return Evaluator(read(totals.map(lambda values: np.minimum(values, ENDLESS))))


def _from_gaps(objective: Objective, rule: Rule, gaps: Gaps, rows: Sequence[int]) -> Evaluator:
    """Add up the independent gaps before the failure that ends a cycle."""
    up, pms = np.cumsum(gaps.means(rule.threshold), axis=1)
    if up[-1] >= 1e200:
        raise NoLongRun("the next failure may never come, so a cycle may never end")
    repairs, down = np.arange(len(up)), objective.down_times(len(up))[:-1]
    cycles = Tally.of(repairs=[repairs], up=up, pms=pms, replacements=1, down=down, fatal=1)
    return Evaluator(Tally(cycles.values[:, rows, None]))


def replacing(problem: Problem, rule: Rule, counts: Sequence[float], context: Context) -> Evaluator:
    """Evaluate cycles that end in a replacement."""
    machine, objective, rows = problem.machine, problem.objective, rows_of(counts)
    assert rows
    if machine.explodes(rule):
        return steady(objective, [ENDLESS] * len(machine.parts), 0.0, counts=len(counts))
    if all(waits_without_mean(part, rule) for part in machine.parts.values()):
        raise NoLongRun(f"the mean wait for a failure may be infinite: use {PERIODIC}")
    gaps = machine.independent_gaps(rows[-1] + 1) if rule.replaces_at_failure else None
    if gaps:
        return _from_gaps(objective, rule, gaps, rows)

    def read(totals: Totals) -> Tally:
        cycles = cycles_of(objective, rule, totals, rows)
        is_open = objective.repair_times and not rule.replaces_at_failure
        if is_open and cycles.repairs[:, -1].sum(axis=0).mean() > _MOST_TIMED_REPAIRS:
            raise NoLongRun(
                f"it has over {_MOST_TIMED_REPAIRS} repairs a cycle: give their duration as a mean"
            )
        return cycles

    (job,) = problem.paths(rule)
    return _from_paths(problem, rule, marked(objective, rule, job, rows), read, context)


def _has_settled(early: Totals, late: Totals, rtol: float) -> bool:
    """Tell whether two windows have the same rates of failure and of PM, within their noise."""
    if not late.time.mean() > 1e-9 * early.time.mean() > 0:
        raise NoLongRun("it triggers without end: set its level above what a PM leaves")
    rates, noise = [], []
    for window in (early, late):
        events, span = np.concatenate((*window.failures, window.pms)), window.time.mean()
        rates.append(events.mean(axis=1) / span)
        noise.append((events - rates[-1][:, None] * window.time) / span)
    change = np.abs(rates[1] - rates[0]) - _DRIFT_SIGMAS * standard_error(noise[1] - noise[0])
    return bool(np.all(change <= rtol * rates[1] + _UNSEEN * rtol * rates[1].sum()))


def _forgotten(state: Steady, totals: Totals) -> float:
    """Count how many times over the slowest part has forgotten its start, before it is priced."""
    by_failure, by_pm = np.transpose(state.forgets)
    failures, pms = totals.failures[:, _LATE[0]].mean(axis=1), totals.pms[_LATE[0]].mean()
    return float(np.min(by_failure * failures + by_pm * pms))


def _steady_state(problem: Problem, rule: Rule, state: Steady, context: Context) -> Evaluator:
    """Lengthen the paths until they have forgotten their start, and their rates stay the same."""
    objective, parts = problem.objective, len(state.parts)
    exact = not rule.is_idle and problem.machine.is_deterministic(rule)
    by_actions = exact or (rule.by_calendar and not rule.is_idle)
    job = replace(problem.paths(rule)[0], max_events=MAX_EVENTS)
    longest = 4 * _MAX_STRIDE if exact else min(_MAX_STRIDE, problem.max_events // _MARKS)
    stride = 1 if by_actions else _STRIDE_GROWTH
    enough, drift = _EXACT if exact else _SIMULATED
    while stride <= longest:
        paths = job.at_cycles(_MARKS, stride) if by_actions else job.at_events(_MARKS, stride)
        found = _SteadyState(objective, rule, paths, longest)
        found.may_run_away = state.may_run_away
        if not exact:
            extend(context, found.request(PILOT, math.inf))
        totals = paths.without_failures(context.poll) if exact else found.sample.means
        if not np.isfinite(totals.time).all():  # sooner or later, nothing ever happens again
            return steady(objective, [0.0] * parts, 0.0)
        early, late = totals.between(*_EARLY), totals.between(*_LATE)
        forgotten = _forgotten(state, totals)
        if _has_settled(early, late, drift) and forgotten >= enough:
            return Evaluator(cycles_of(objective, rule, late, None)) if exact else found
        if stride >= _TELLING_STRIDE and forgotten * longest < _HOPELESS * enough * stride:
            break
        stride *= _STRIDE_GROWTH
    if state.may_run_away:
        return steady(objective, [ENDLESS] * parts, 0.0)
    raise NoLongRun(
        f"the system doesn't settle within {_MARKS * longest:,} events: give a finite cycle"
    )


def never_replacing(problem: Problem, rule: Rule, context: Context) -> Evaluator:
    """Evaluate what a system that is never replaced tends to."""
    found, objective = problem.machine.long_run(rule), problem.objective
    if isinstance(found, Limit):
        return steady(objective, *found)
    machine = problem.machine.with_parts(found.parts)
    problem, renews = problem.only(machine), machine.is_renewed_by(rule)
    gaps_recur = rule.is_idle or rule.restarts or (rule.after_action and renews)
    gaps = machine.independent_gaps(2) if gaps_recur else None
    if gaps:
        up, pms = gaps.means(math.inf if rule.is_idle else rule.threshold)
        if math.isclose(*up):
            return steady(objective, [1.0], pms[0], up[0])
    if not (rule.by_calendar and renews):
        return _steady_state(problem, rule, found, context)

    def read(totals: Totals) -> Tally:  # each interval is a cycle that ends in a PM
        cycles = cycles_of(objective, rule, totals, None)
        cycles.pms[:] = 1
        return cycles

    return _from_paths(problem, rule, problem.paths(rule)[0].at_cycles(1), read, context)
