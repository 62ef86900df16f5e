"""What the log shows, in the terms of a user who doesn't know the models."""

import math

import numpy as np

from repaircore._results import Note
from repaircore.advice.level import is_of_one_age, level_findings
from repaircore.costs import Costs, Durations
from repaircore.data.clock import fleet_clock
from repaircore.data.columns import Floats
from repaircore.data.events import FAILURE
from repaircore.data.log import EventLog
from repaircore.engine.belief import Belief
from repaircore.engine.context import Context
from repaircore.engine.rule import RUN_TO_FAILURE, Rule
from repaircore.planning.columns import Column
from repaircore.planning.objective import Problem
from repaircore.planning.spread import causes_by_draw, ends, without_noise

_FEW_FAILURES = 10  # with fewer, the priors have much of the say
_MATTERS = 0.1  # a smaller change in the rate of failures is none to speak of
_UNLIKE = 0.25  # the spread of a frailty at which a planner would notice that units differ
_POSSIBLE = 0.25  # a finding with no more chance than this is worded as showing little sign
_PATHS = 4096  # eight for each draw, whose rates differ by far more than their noise


def _log_rate(problem: Problem, rule: Rule, age: float, context: Context) -> Floats:
    """Find the log rate of failures in the second half of a life, by draw; and its errors."""
    counting = {"costs": Costs(repair=1), "durations": Durations(), "horizon": math.inf}
    own = problem.ending_at(age).with_objective(**counting)
    rates, errors = np.array(causes_by_draw(Column(own, rule, [math.inf], context, _PATHS)))[
        :, 0, 0
    ]
    return np.array([np.log(np.maximum(rates, 1e-300)), errors / (rates + 1e-300)])


def _change(code: str, logs: Floats, sign: int, **values: object) -> Note:
    ratios = np.exp(without_noise(*logs))
    chance = float(np.mean(sign * (ratios - 1) > _MATTERS))
    ratio = float(np.median(ratios))
    return Note(code, chance=chance, ratio=ratio, range=list(ends(ratios)), **values)


def _services(practice: Rule) -> Rule:
    """Find the regular services of current practice, if it has any."""
    interval = practice.table.rules.interval if practice.table else practice.threshold
    if practice.does_pm and (practice.is_periodic or (practice.table and practice.table.is_simple)):
        return Rule(threshold=interval, pm_kind=practice.pm_kind)
    return RUN_TO_FAILURE


def _confounded(log: EventLog, trends: list[Note]) -> list[Note]:
    """Say if the log can't tell ageing from a moving level, where it shows a sign of either."""
    if all(note.values.get("chance", 0) <= _POSSIBLE for note in trends) or not is_of_one_age(log):
        return []
    if log.n_systems == 1:
        return [Note("age_or_level", reason="one_system")]
    is_dated = fleet_clock(log).kind == "date"
    return [Note("age_or_level", reason="one_age" if is_dated else "undated")]


def findings(belief: Belief, problem: Problem, practice: Rule, context: Context) -> list[Note]:
    """Say whether systems age or differ, the level moves and PM helps; and the commonest mode.

    The `problem` holds the level at its mean, so its ageing is what the level leaves unexplained.
    """
    oldest = problem.limits.oldest
    log, notes = belief.log, []
    assert log is not None
    if log.n_failures < _FEW_FAILURES:
        notes.append(Note("few_failures", failures=log.n_failures))
    if not log.n_failures:
        return notes
    rule = _services(practice)
    late, early = (_log_rate(problem, rule, age, context) for age in (oldest, oldest / 2))
    ageing = _change("ageing", late - early, 1, old=oldest * 3 / 4, unit=log.unit)
    trends = [ageing, *level_findings(belief)]
    notes += [*trends, *_confounded(log, trends)]
    if rule.threshold < oldest / 2:
        unserviced = _log_rate(problem, RUN_TO_FAILURE, oldest, context)
        notes.append(_change("pm_helps", late - unserviced, -1))
    if any(machine.frailty for machine in belief.machines):
        spreads = np.concatenate([ensemble.variances for ensemble in belief.ensembles]) ** 0.5
        notes.append(Note("unlike_units", chance=float(np.mean(spreads > _UNLIKE))))
    if len(log.modes) > 1:
        modes = log.rows.details["mode"][log.rows.code == FAILURE]
        counts = np.bincount(modes[modes >= 0])
        share = float(counts.max() / len(modes))
        notes.append(Note("commonest_mode", mode=log.modes[counts.argmax()], share=share))
    return notes
