"""The plan of `Optimal()`: solve for a table, price it, and put it in a few rules."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from repaircore._results import Note
from repaircore.engine.context import Context
from repaircore.engine.decision_table import DecisionTable
from repaircore.engine.exact.state_space import StateSpace, state_space
from repaircore.engine.limits import Limits
from repaircore.engine.machine import Machine
from repaircore.engine.rule import Rule, Trigger
from repaircore.errors import ModelError
from repaircore.planning.columns import SIGNIFICANT, Column
from repaircore.planning.dynamic.induction import solve_to_horizon
from repaircore.planning.dynamic.iteration import Solution, refined, rough_solution
from repaircore.planning.dynamic.rules_of_thumb import Rules, improve, read_off
from repaircore.planning.objective import LONG_CYCLE, Problem, many_services
from repaircore.planning.pricing import IDLE_RTOL, CostRate, figures_of, price
from repaircore.planning.search import Race, Search

GRID = "policy iteration"
_CANDIDATES = 3  # models that are solved for, under doubt: less likely ones seldom give the winner
_CANDIDATE_RTOL = 0.03  # of their tables, which only start the tuning
_PATHS = 1024  # that rival tables are compared on; as they share them, few are enough
_REPORTED_PATHS = 4 * _PATHS  # for a difference that a note reports
_GRID_PATHS = 8 * _PATHS  # for the small difference between two grids
_SPAN_LIVES, _SPAN_EVENTS = 4, 400  # either shows what a table does
# The shares by which rules are stretched. The finer steps pay only for an `rtol` of _FINE or less,
# which is also precise enough for the searches that give the tuning its starts.
_STEPS, _FINE_STEPS, _FINE = [0.15], [0.2, 0.08], 3e-3
# Where a late failure may end a life, its planned end moves this share past the calendar's, and
# failures start to end it as far before. That is a start for the tuning.
_LEEWAY = 0.3
_NO_GAIN = 0.1  # of `rtol`: a table that saves less on running to failure isn't worth following
_NEVER_REPLACES = 1e-4  # of the rate: replacements that cost less come from the grid's edge alone


class Solved(NamedTuple):
    table: DecisionTable
    rules: DecisionTable
    rate: CostRate
    status: str
    notes: tuple[str, ...]
    idle: float | None = None


def _refuse(machine: Machine, why: str) -> ModelError:
    return ModelError(
        f"Optimal can't plan for {machine.source!r:.80}, as {why}: use Periodic, AtTimes or "
        "ReplaceAtFailure"
    )


def _space_of(machine: Machine, problem: Problem, rule: Rule) -> StateSpace | None:
    if len(machine.parts) > 1:
        return None
    (part,) = machine.parts.values()
    return state_space(part, rule if problem.allows_pm else None)


def _space(problem: Problem, rule: Rule) -> StateSpace:
    space = _space_of(problem.machine, problem, rule)
    if space is None:
        raise _refuse(problem.machine, "its state is not one or two known numbers")
    if problem.horizon < math.inf and space.second:
        raise _refuse(problem.machine, "its state is two numbers, and the time left is a third")
    if problem.objective.repair_times:
        raise _refuse(problem.machine, "its repair times vary")
    return space


def _grid_rate(found: Solution, error: float, seed: int) -> CostRate:
    figures = figures_of(found.grid.problem.objective, found.cycle, 1e-12 * abs(found.rate))
    return CostRate(found.rate, error, GRID, 0, seed, **figures)


def _span(found: Solution) -> float:
    """Find a time long enough to see a few lives, or else many events."""
    return float(
        min(
            _SPAN_LIVES / (float(found.cycle.replacements) + 1e-300),
            _SPAN_EVENTS / found.visits.sum(),
        )
    )


class _Rivals:
    """It prices tables on the same paths."""

    def __init__(self, problem: Problem, rule: Rule, context: Context) -> None:
        self._race, self._rule = Race(replace(problem, max_events=LONG_CYCLE), context, 1.0), rule

    def within_horizon(self, table: DecisionTable) -> DecisionTable:
        kept = self._race.problem.objective.within_horizon(self._rule.at(table, 1)).table
        assert kept
        return kept

    def cost(self, table: DecisionTable, paths: int = _PATHS) -> float:
        found = self._race.price(self._rule.at(self.within_horizon(table), 1), [1], paths)
        return found.score if found else math.inf

    def mean_life(self, table: DecisionTable) -> float:
        """Work out the mean life under a table, with no discount and no horizon."""
        problem = self._race.problem
        plain = problem.with_objective(costs=replace(problem.costs, discount=0), horizon=math.inf)
        return float(
            Column(plain, self._rule.at(table, 1), [1], self._race.context).prices.length[0]
        )

    def simplifying(self, table: DecisionTable, rules: DecisionTable) -> list[Note]:
        """Say what the rules cost over the table."""
        if rules == table:
            return []
        best, simple = self.cost(table, _REPORTED_PATHS), self.cost(rules, _REPORTED_PATHS)
        return [Note("rules_cost", share=max(simple - best, 0) / (abs(best) or 1))]


def _idle(problem: Problem, rtol: float, context: Context) -> CostRate | None:
    with contextlib.suppress(ModelError):
        return price(replace(problem, max_events=LONG_CYCLE), Rule(), max(rtol, IDLE_RTOL), context)
    return None


def _for_one_model(problem: Problem, rule: Rule, rtol: float, context: Context) -> Solved:
    space, fresh = _space(problem, rule), problem.fresh(context)
    rivals, limits = _Rivals(problem, rule, context), []
    if problem.horizon < math.inf:
        table, error = solve_to_horizon(
            problem, space, rtol, partial(rivals.cost, paths=_GRID_PATHS), context.poll
        )
        rate, span = price(fresh, rule.at(table, 1), rtol, context), problem.objective.last_moment
    else:
        found, binds = rough_solution(problem, space, rtol, context.poll)
        found, error = refined(found, rtol, context.poll)
        table, rate, span = found.table, _grid_rate(found, error, context.seed), _span(found)
        if found.too_soon:
            limits.append(Note("acts_ever_sooner"))
        if binds:
            limits.append(Note("grid_binds"))
        error /= abs(found.rate) or 1
    idle = _idle(fresh, rtol, context)
    as_good = rate.value + rate.stderr + _NO_GAIN * rtol * abs(rate.value)
    if idle and idle.value - SIGNIFICANT * idle.stderr <= as_good:
        never = Rules(math.inf, math.inf, math.inf, True).table
        return Solved(never, never, idle, "run_to_failure", idle.notes, idle.value)
    starts = read_off(problem, rule.at(table, 1), span, context.poll)
    rules = rivals.within_horizon(improve(starts, rivals.cost, _STEPS, math.inf))
    lasts = rate.split["replacement"] < _NEVER_REPLACES * abs(rate.value) and not rules.replaces
    status = "at_search_limit" if limits else "never_replace" if lasts else "optimal"
    coarse = [Note("grid_coarse", share=error)] if error > rtol else []
    notes = [*limits, *coarse, *rate.notes]
    return Solved(
        table,
        rules,
        rate,
        status,
        (*rivals.simplifying(table, rules), *notes),
        idle.value if idle else None,
    )


def _candidates(
    problem: Problem, rule: Rule, context: Context
) -> list[tuple[DecisionTable, list[Rules]]]:
    """Solve for the best tables of the most believed forms at typical values, with their rules."""
    found: list[tuple[DecisionTable, list[Rules]]] = []
    seen = set()
    for ensemble in () if problem.objective.repair_times else problem.belief.ensembles:
        machine = ensemble.typical().for_system(problem.belief.covariates).without_frailty()
        space = _space_of(machine, problem, rule)
        if not space or space.part.form in seen or len(found) == _CANDIDATES:
            continue
        seen.add(space.part.form)
        own = problem.only(machine).with_objective(limits=Limits(), horizon=math.inf)
        solution, _ = rough_solution(own, space, _CANDIDATE_RTOL, context.poll)
        table = replace(solution.table, life=problem.limits.life)
        span = min(_span(solution), _SPAN_LIVES * table.life)
        found.append((table, read_off(own, rule.at(table, 1), span, context.poll)))
    return found


def _simple_winners(problem: Problem, rule: Rule, rtol: float, context: Context) -> list[Rule]:
    """Find the best calendar, and the best failure to replace at."""
    calendar = Rule(Trigger.PERIODIC, None, None if problem.allows_pm else 1, rule.pm_kind)
    problem = replace(problem, max_events=LONG_CYCLE)
    return [
        Search(Race(problem, context, max(rtol, _FINE)), each).winner.rule
        for each in (calendar, Rule(Trigger.AT_FAILURE, math.inf, None))
    ]


def _under_doubt(
    problem: Problem, rule: Rule, rtol: float, context: Context, known: Sequence[Rule]
) -> Solved:
    """Choose, by mean cost, among a few models' own tables and rules tuned on all the draws."""
    limits, rivals = problem.limits, _Rivals(problem, rule, context)
    solved = _candidates(problem, rule, context)
    calendar, by_count = known if len(known) == 2 else _simple_winners(problem, rule, rtol, context)
    interval, life = calendar.threshold if calendar.does_pm else math.inf, calendar.life
    starts = [
        Rules(interval, life, math.inf, True),
        Rules(interval, (1 + _LEEWAY) * life, (1 - _LEEWAY) * life, True),
    ]
    # The search of the calendar has found that services more frequent than this save nothing.
    shortest = min(interval, min(life, limits.life) / many_services(rtol))
    intervals = {interval, math.inf, *(own.interval for _, each in solved[:1] for own in each)}
    starts += [Rules(x, limits.life, math.inf, False, by_count.cycles) for x in sorted(intervals)]
    starts += [own for _, each in solved for own in each]
    starts = [
        x._replace(life=min(x.life, limits.life), interval=max(x.interval, shortest))
        for x in starts
    ]
    steps = _STEPS if rtol > _FINE else _FINE_STEPS
    rules = improve(starts, rivals.cost, steps, limits.life, shortest)
    if limits.is_too_old(rules.life) and min(rules.last_repair, rules.rules.failures) < math.inf:
        endless = replace(rules, life=math.inf)  # a failure will have ended it long before
        cost = rivals.cost(rules)
        rules = endless if rivals.cost(endless) < cost + rtol * abs(cost) else rules
    tables = [table for table, own in solved if own[0].interval >= shortest]
    table = rivals.within_horizon(min([rules, *tables], key=rivals.cost))
    rules = rivals.within_horizon(rules)
    rate = price(problem.fresh(context), rule.at(table, 1), rtol, context)
    notes = [*rivals.simplifying(table, rules), *rate.notes]
    if table.is_simple and not table.replaces:  # as only a horizon allows
        status = "run_to_failure" if table.is_idle else "never_replace"
        return Solved(table, rules, rate, status, tuple(notes))
    status, going = limits.verdict(rivals.mean_life(table))
    return Solved(table, rules, rate, status, (*going, *notes))


def solve(
    problem: Problem,
    rule: Rule,
    rtol: float,
    context: Context,
    known: Sequence[Rule] = (),
) -> Solved:
    """Find the best table, and the rules that stand in for it.

    `known` has the best rules of `Periodic` and `ReplaceAtFailure`, if those were searched.
    """
    if not problem.belief.is_certain:
        return _under_doubt(problem, rule, rtol, context, known)
    return _for_one_model(problem, rule, rtol, context)
