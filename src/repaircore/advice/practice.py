"""What is done today, read from a log's own PMs and replacements."""

import math

import numpy as np

from repaircore._results import Note
from repaircore.data.columns import Floats, Ints
from repaircore.data.events import FAILURE, PM, REPLACEMENT
from repaircore.data.log import EventLog
from repaircore.engine.history.lives import Lives, lives_of
from repaircore.planning.dynamic.rules_of_thumb import rules_in
from repaircore.policies.base import Policy
from repaircore.policies.kinds import Periodic, ReplaceAtFailure
from repaircore.policies.optimal import Optimal

_AT_FAILURE = 0.25  # the share of replacements that follow a failure, past which it is the practice
# A fleet keeps to its usual wait unless more than this share of the waits run so much longer.
_SHARE_LATE, _LATE = 0.25, 1.5
_SAME = 0.05  # waits within this share of each other are one interval, as a workshop would keep it
_LAST_CYCLE = 0.25  # of an interval: a life that overruns its last PM by less has no further cycle


def _spacing(done: Floats | Ints, waiting: Floats | Ints, exposure: float) -> float:
    """Find the usual wait for an action, from those that ended in one and those still going.

    It is their median if the fleet keeps to that. If many wait far longer, it is the time watched
    for each action, so that the practice has as many of them as the log has.
    """
    usual = float(np.median(done)) if len(done) else 0.0
    late = np.count_nonzero(np.append(done, waiting) > _LATE * usual)
    return usual if usual and late <= _SHARE_LATE * len(done) else exposure


def _pm_interval(log: EventLog, lives: Lives) -> float:
    rows = np.flatnonzero(lives.action >= PM)
    if not len(rows):
        return math.inf
    stretch, age = lives.stretch[rows], lives.age[rows]
    follows = np.append(False, np.diff(stretch) == 0)
    waits = age - np.where(follows, np.roll(age, 1), lives.start[stretch])
    whole = follows | (lives.start[stretch] == 0)
    last = lives.start.copy()
    last[stretch] = age
    actions = int(np.sum(waits > 0) + np.sum(lives.action == REPLACEMENT))
    going = np.append(lives.end - last, waits[~whole])
    return _spacing(waits[whole & (waits > 0)], going, log.exposure / max(actions, 1))


def _by_rules(log: EventLog, interval: float) -> Policy | None:
    """Read rules that replace at a failure. None if that is only its number, with no other work."""
    code = np.minimum(log.rows.code, PM)
    rules = rules_in(log.time, code, np.diff(log.rows.offsets))[0]
    if rules.keeps_due:
        rules = rules._replace(interval=interval)
    if min(rules.interval, rules.life, rules.last_repair) == math.inf:
        return None
    return Optimal(table=rules.table)


def current_practice(log: EventLog) -> Policy:
    """Find the simple policy that is nearest to what the log shows."""
    lives = lives_of(log)
    interval, rows = _pm_interval(log, lives), np.flatnonzero(lives.action == REPLACEMENT)
    if not len(rows):
        return Periodic(interval, math.inf)
    at_failure = (lives.action[rows - 1] == FAILURE) & (lives.age[rows - 1] == lives.age[rows])
    ended = lives.life[lives.stretch[rows]]
    if at_failure.mean() > _AT_FAILURE:
        failed = lives.life[lives.stretch[lives.action == FAILURE]]
        counts = np.bincount(failed, minlength=len(lives.system))
        usual = _spacing(counts[ended], np.delete(counts, ended), log.n_failures / len(rows))
        return _by_rules(log, interval) or ReplaceAtFailure(max(round(usual), 1))
    going = np.delete(lives.age[lives.is_last], ended)
    life = _spacing(lives.age[rows], going, log.exposure / len(rows))
    if not life > (1 + _SAME) * interval:
        return Periodic(life, 1)
    cycles = max(math.ceil(life / interval - _LAST_CYCLE), 2)
    return Periodic(life / cycles, cycles)


def remarks_on(log: EventLog, practice: Policy) -> list[Note]:
    """Say if the practice that was read from a log is only near it, or an average of its PMs."""
    rule = practice.compile()
    if rule.table:
        return [Note("practice_by_rules")]
    if not rule.does_pm or rule.actions < math.inf:
        return []
    count = int(np.count_nonzero(log.rows.code >= PM))
    is_mean = math.isclose(rule.threshold, log.exposure / count, rel_tol=0.02)
    gaps = np.diff(lives_of(log).age[log.rows.code >= PM])
    is_kept = np.any(np.isclose(gaps, rule.threshold, rtol=_SAME))
    return [Note("irregular_pm", pms=count)] if is_mean and not is_kept else []
