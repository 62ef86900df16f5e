"""`Due`: what a rule asks next of each system, and the rule's own state at the start of a path.

The list of actions and the paths of a forecast both come from here, so that they agree.
"""

import math
from typing import NamedTuple

import numpy as np

from repaircore._values import RETAINED, SCALE, Parameter
from repaircore.data.columns import Floats, Ints, Mask
from repaircore.data.events import REPLACEMENT
from repaircore.data.log import EventLog
from repaircore.engine.decision_table import KEEPS, DecisionTable, Second, Step, grid_ages
from repaircore.engine.history.likelihood import Likelihood, history_for
from repaircore.engine.history.lives import PresentLives
from repaircore.engine.kernels import codes
from repaircore.engine.parts.hazards import Family
from repaircore.engine.parts.part import Action, Part, Term
from repaircore.engine.rule import Rule

NEVER = 1e300  # a time that stands for never, where infinity would give NaN


class Due(NamedTuple):
    """Each system's next action. Waits count from its last row, and are infinite for never."""

    wait: Floats  # negative if overdue
    replaces: Mask  # or else the action is a PM
    replace_after: Floats  # the wait past which a failure means replacement
    unseen: Mask  # whether it counts from an event that the log may have missed
    deadline: Floats  # the wait for a replacement that comes earlier than the rule's

    @classmethod
    def of(
        cls,
        wait: Floats,
        replaces: object = False,
        after: object = math.inf,
        unseen: object = False,
    ) -> "Due":
        """Fill in what is the same for every system."""
        size = len(wait)
        flags = np.full(size, replaces), np.full(size, after), np.full(size, unseen)
        return cls(wait, *flags, np.full(size, math.inf))


class TableState(NamedTuple):
    """Where each system is in a `DecisionTable`."""

    age: Floats  # the two numbers that the last action left
    second: Floats
    since: Floats  # the time since that action
    real_age: Floats


def table_state(
    table: DecisionTable, log: EventLog, resolution: float | None, before_start: str
) -> TableState:
    """Follow a log with the table's own effects."""
    # If it keeps its due date, only a PM counts as an action, and the age is the time since one.
    repair, pm = (KEEPS, Step(q=0.0)) if table.keeps_due else (table.repair, table.pm)
    settings = [
        Parameter("scale", 1.0, SCALE),
        Parameter("repair", repair.q, RETAINED),
        Parameter("pm", pm.q, RETAINED),
    ]
    terms, service = (Term(Family.EXPONENTIAL, ("scale",)),), Action(pm.reach, "pm")
    part = Part("Optimal", settings, terms, (), Action(repair.reach, "repair"), {None: service})
    history = history_for(part, log, resolution, before_start)
    states = Likelihood(part, history).present_states(part.theta).T
    second = states[codes.COUNT] * (table.second == Second.FAILURES)
    if table.keeps_due:
        return TableState(0 * second, second, states[codes.AGE], states[codes.CLOCK])
    if table.second == Second.PM_AGE:
        second = states[codes.AGE + 1 + max(repair.reach, pm.reach, 0)]
    since = states[codes.SINCE]
    return TableState(np.maximum(states[codes.AGE] - since, 0), second, since, states[codes.CLOCK])


def due_by_table(table: DecisionTable, state: TableState, now: PresentLives) -> Due:
    age, second, since, real_age = state
    zeros = np.zeros(len(age))
    waits, actions = table.next_action(age, table.lines(second, zeros), real_age - since)
    # Find the first node whose margin is over 0, from the age that a repair would leave now.
    left, q = table.repair.after(age, since, second), table.repair.q
    lines = table.lines(second + (table.second == Second.FAILURES), zeros)
    ahead = (table.margins[lines] > 0) & (table.ages > left[:, None])
    node = np.maximum(ahead.argmax(axis=1), 1) % ahead.shape[1]
    below, above = table.margins[lines, node - 1], table.margins[lines, node]
    place = node - np.clip(above / np.maximum(above - below, 1e-300), 0, 1)
    later = (grid_ages(table.scale, table.step, place) - left) / max(q, 1e-100)
    later = np.where(ahead.any(axis=1) & (q > 0), later, math.inf)
    later = np.where(table.writes_off(left, lines), 0, later)
    later = np.maximum(np.minimum(later, table.last_repair - real_age), 0)
    return Due.of(waits - since, actions == REPLACEMENT, later, now.last_action < now.watched_from)


def _last_pm_age(rule: Rule) -> float:
    """Find the age past which a PM is dropped, as nearer to the replacement than to the last PM."""
    if rule.life == math.inf:
        return math.inf
    final = (0.0, *rule.threshold)[-2] if rule.is_schedule else rule.life - rule.threshold
    return (final + rule.life) / 2


def due_by_calendar(rule: Rule, now: PresentLives, log_has_pms: bool) -> Due:
    """A PM is due an interval after the system's own last one, and a replacement at its age."""
    if not rule.does_pm:
        return Due.of(rule.life - now.age, True)
    unseen = (now.last_pm < now.watched_from) & log_has_pms
    last_pm = np.where(unseen, now.watched_from, now.last_pm)
    if rule.is_schedule:
        times = np.array([0.0, *(time for time in rule.threshold if time < rule.life)])
        # A PM that was seen stands for the nearest of the times. Those before the watch are past.
        done = np.where(
            unseen,
            np.searchsorted(times, last_pm, side="right") - 1,
            np.searchsorted((times[1:] + times[:-1]) / 2, last_pm),
        )
        due = np.append(times, math.inf)[done + 1]
    else:
        due = last_pm + rule.threshold
    replaces = np.maximum(due, now.age) > _last_pm_age(rule)
    wait = np.where(replaces, rule.life, due) - now.age
    return Due.of(wait, replaces, unseen=unseen & ~replaces)


def due_after_action(rule: Rule, now: PresentLives) -> Due:
    """A PM is due an interval after the last repair or PM. A failure may end the life."""
    wait = np.maximum(now.last_action, now.watched_from) + rule.threshold - now.age
    if rule.after_action:
        return Due.of(wait, unseen=now.last_action < now.watched_from)
    is_last = now.failures + 1 >= rule.cycles
    after = np.where(is_last, 0.0, math.inf)
    return Due.of(wait, after=after, unseen=(now.watched_from > 0) & ~is_last)


def blank_starts(size: int) -> Floats:
    """Make lines of a rule's state that leave everything to the rule."""
    starts = np.zeros((size, codes.RULE_COLUMNS))
    starts[:, codes.FIRST_DUE], starts[:, codes.DEADLINE] = math.nan, math.inf
    return starts


def rule_starts(now: PresentLives, state: TableState | None, due: Due | None) -> Floats:
    """Give each system the state of a rule that doesn't go by the calendar."""
    starts = blank_starts(len(now.age))
    starts[:, codes.RULE_SECOND], starts[:, codes.FIRST_TURN] = now.failures, now.pms
    if state:
        starts[:, codes.RULE_AGE], starts[:, codes.RULE_SECOND] = state.age, state.second
        starts[:, codes.RULE_SINCE] = state.since
    if due:
        starts[:, codes.FIRST_DUE], starts[:, codes.DEADLINE] = due.wait, due.deadline
    return starts


def _turns_of_schedule(rule: Rule, ages: Floats, due: Due) -> Ints:
    """Find each first action's place among the times. One PM makes up for all that are late."""
    times, last = np.array(rule.threshold), len(rule.threshold) - 1
    first_age = (ages + np.maximum(due.wait, 0)) * (1 + 1e-12)
    turns = np.clip(np.searchsorted(times, first_age, "right") - 1, 0, last - (rule.cycles == 1))
    return np.where(due.replaces, last, np.where(due.wait < math.inf, turns, last + 1))


def calendar_starts(rule: Rule, now: PresentLives, due: Due) -> Floats:
    """Give each system a calendar that begins with its own next action."""
    starts, first = blank_starts(len(now.age)), np.clip(due.wait, 0, NEVER)
    starts[:, codes.FIRST_DUE] = first
    starts[:, codes.DEADLINE] = np.minimum(due.deadline, rule.life - now.age)
    if rule.is_schedule and not rule.is_idle:
        starts[:, codes.FIRST_TURN] = _turns_of_schedule(rule, now.age, due)
    elif rule.life < math.inf:
        later_pms = np.floor((_last_pm_age(rule) - now.age - first) / rule.threshold)
        pms = np.where(due.replaces, 0, 1 + np.maximum(later_pms, 0))
        starts[:, codes.FIRST_TURN] = rule.cycles - 1 - pms
    return starts
