"""Evaluators that keep a ledger: for a discount, a horizon, or a rule that looks up a table.

With a discount δ, a life's time U and its costs C are present values, and its replacement counts by
the discount factor at its end, 1 − δU. Endless lives are then worth C / δU, and the rate is C / U,
as it is with no discount. With a horizon, the one "cycle" is all the time before it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from repaircore.data.columns import Floats, Mask
from repaircore.engine.context import Context
from repaircore.engine.exact.long_run import NoLongRun, Steady
from repaircore.engine.rule import Rule
from repaircore.engine.tally import Tally, Totals
from repaircore.errors import ExplosionError
from repaircore.planning.evaluators.base import (
    ENDLESS,
    Evaluator,
    Simulated,
    cycles_of,
    late_window,
    marked,
    rows_of,
    steady,
)
from repaircore.planning.objective import FORGOTTEN, Problem

_SETTLED = 1000  # times the wait for a first failure: a steady system has forgotten its start
_NEGLIGIBLE = 4 * FORGOTTEN  # times 1/δ, for an exact rate, whose intensity may grow steeply
_MOST_ACTIONS = 100_000  # on a calendar, as each needs a panel of the quadrature
_PANEL = 2  # times 1/δ: the longest span over which the nodes follow the discount factor
_BENDS = 0.25 ** np.arange(1, 9)  # shares of an interval, which close in on its start
_TRIAL_LIVES = 64  # that show whether a table replaces at all
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def _calendar(rule: Rule, end: float) -> tuple[Floats, Mask]:
    """List the times of the actions before `end`, and whether each is a replacement."""
    if rule.is_idle:
        return np.empty(0), np.empty(0, bool)
    if rule.is_schedule and rule.life == math.inf:
        times = np.array(rule.threshold)
    elif rule.is_schedule:
        lives = np.arange(math.ceil(end / rule.life))[:, None] * rule.life
        times = (lives + rule.threshold).ravel()
    elif end / rule.threshold > _MOST_ACTIONS:
        raise NoLongRun(f"it acts over {_MOST_ACTIONS:,} times: lengthen its interval")
    else:
        times = np.arange(1, end / rule.threshold + 1) * rule.threshold
    times = times[times < end]
    return times, np.arange(1, len(times) + 1) % rule.actions == 0


def _exact(problem: Problem, rule: Rule, counts: Sequence[float], context: Context) -> Tally:
    """Work out ∫ exp(−δt) dΛ, by parts and by quadrature, where Λ is the same on every path."""
    rate, repeats = problem.costs.discount, problem.horizon == math.inf and counts[0] < math.inf
    end = (
        rule.life if repeats else min(problem.objective.last_moment, _NEGLIGIBLE / (rate or 1e-300))
    )
    times, replaces = _calendar(rule, end * (1 + 1e-9) if repeats else end)
    stops = times if repeats else np.array([end])
    edges = np.append(0.0, stops)
    if rate:  # panels end at the actions, and are short where Λ or the factor bends most
        starts = np.append(0, times[:2])
        bends = starts[:, None] + np.diff(np.append(starts, end))[:, None] * _BENDS
        steps = np.arange(0, min(end, _NEGLIGIBLE / rate), _PANEL / rate)
        edges = np.unique(np.minimum([*edges, *times, *steps, *bends.ravel()], edges[-1]))
    half = np.diff(edges)[:, None] / 2
    order = len(_NODES) if rate else 0  # with no discount, Λ at the edges is all that is needed
    nodes = np.column_stack((edges[:-1, None] + half * (1 + _NODES[:order]), edges[1:]))
    totals = problem.paths(rule)[0].at_times(nodes.ravel()).without_failures(context.poll)
    worth = np.exp(-rate * nodes) * np.minimum(totals.exposure.reshape(nodes.shape), ENDLESS)
    inner = np.cumsum((half * _WEIGHTS[:order] * worth[:, :-1]).sum(axis=1))
    repairs = (worth[:, -1] + rate * inner)[np.searchsorted(edges, stops) - 1]
    up, factors = problem.objective.present_value(stops), np.exp(-rate * times)
    if repeats:
        rows, planned = np.array(counts, int) - 1, (np.cumsum(factors) - factors, factors)
    else:
        rows = np.zeros(1, int)
        planned = factors[~replaces].sum(keepdims=True), factors[replaces].sum(keepdims=True)
    cycles = Tally.of(repairs=[repairs], up=up, pms=planned[0], replacements=planned[1])
    return Tally(cycles.values[:, rows, None])


def _span(problem: Problem, rule: Rule, context: Context) -> float:
    """Find how long to follow a system that is never replaced; 0 for a table that does replace."""
    machine, table = problem.machine, rule.table
    settled = _SETTLED * machine.first_life[0]
    forgotten = FORGOTTEN / (problem.costs.discount or 1e-300)
    if table and table.life < math.inf:
        return 0.0
    if not table and forgotten > settled and isinstance(machine.long_run(rule), Steady):
        return settled
    span = max(settled, 2 * table.longest) if table else forgotten
    (job,) = problem.belief.system.in_turn(rule, span, problem.key)
    job = replace(job, max_events=problem.max_events)
    if table:
        first_lives = Totals(
            job.at_cycles(1).sums(0, _TRIAL_LIVES, context.poll, batches=_TRIAL_LIVES), job.n_parts
        )
        return 0.0 if first_lives.time.max() < 0.5 * span else min(span, forgotten)
    try:  # one path shows that sooner than a pilot would
        job.counts(0, 1, context.poll)
    except ExplosionError:
        raise NoLongRun("its events run into many thousands before the discount tells") from None
    return span


def by_ledger(problem: Problem, rule: Rule, counts: Sequence[float], context: Context) -> Evaluator:
    """Evaluate one model. With a horizon, `counts` has one count."""
    machine, objective = problem.machine, problem.objective
    if machine.explodes(rule) and not rule.table:
        return steady(objective, [ENDLESS] * len(machine.parts), 0.0, counts=len(counts))
    is_plain = not (rule.ties_parts or objective.has_down_time)
    if is_plain and machine.is_deterministic(rule):
        return Evaluator(_exact(problem, rule, counts, context))
    for_ever = problem.horizon == math.inf
    may_last = for_ever and (rule.table or counts[0] == math.inf)
    span = _span(problem, rule, context) if may_last else 0.0
    rows = None if span else rows_of(counts)

    def read(totals: Totals) -> Tally:
        return cycles_of(objective, rule, late_window(objective, totals) if span else totals, rows)

    job = marked(objective, rule, problem.paths(rule)[0], rows, span)
    return Simulated(job, read, by_count=for_ever and not span)
