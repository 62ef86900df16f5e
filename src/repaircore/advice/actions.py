"""`Actions`: what to do next to each system, the most urgent first."""

import datetime
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from repaircore._results import Note, Tabular, notes_coded, plain, table_of
from repaircore.advice.early_replacement import Early, can_weigh, early_replacements
from repaircore.data.calendar import ages_at, dates_at
from repaircore.data.columns import Floats, Ints, Mask
from repaircore.data.log import EventLog
from repaircore.engine.context import Context
from repaircore.engine.fleet.due import Due
from repaircore.engine.fleet.state import FleetState
from repaircore.engine.limits import Limits
from repaircore.engine.rule import Rule
from repaircore.planning.results import Plan
from repaircore.policies.base import Policy
from repaircore.simulation.forecasting import Maintained

# The draws that stand for all in the list: enough for about so many cases of a system and a draw.
_CASES, _FEWEST_DRAWS, _MOST_DRAWS = 40_000, 32, 256
_SILENT = 0.1  # of a dated log's span: a system with no row for so long may be retired
_SOON = 0.1  # of the mean time between failures: the wait over which risks are ranked


class Action(NamedTuple):
    """One system's next action. Ages count from its last replacement, and waits from its last row.

    `action` is "pm", "replace", "review" or "none", and `if_fails` is "repair" or "replace".
    `due_time` is on the log's own clock. `factor` is the mean of the system's frailty.
    """

    system: str
    action: str
    due_date: datetime.date | None
    due_age: float
    due_time: float
    wait: float
    overdue: bool
    if_fails: str
    chance_fails_first: float
    age: float
    failures: int
    factor: float
    last_seen: datetime.date | None
    maybe_retired: bool
    reason: str


@dataclass(frozen=True, repr=False, eq=False)
class Actions(Tabular):
    """An `Action` for each system, the most urgent first. Index it by place or by id.

    Attributes
    ----------
    rows
        The actions.
    unit
        Of their times.
    notes
        What was assumed.
    reasons
        By system, the notes that make up its row's `reason`.
    """

    rows: tuple[Action, ...]
    unit: str | None = None
    notes: tuple[Note, ...] = ()
    reasons: dict[str, tuple[Note, ...]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Action]:
        return iter(self.rows)

    def __getitem__(self, key: int | slice | str) -> Any:
        if isinstance(key, str):
            return {row.system: row for row in self.rows}[key]
        return replace(self, rows=self.rows[key]) if isinstance(key, slice) else self.rows[key]

    def to_dict(self) -> dict[str, Any]:
        """Give plain values: `rows` has a dict for each system, with its dates as ISO text."""
        rows = table_of(self).records()
        return plain({"rows": rows, "unit": self.unit, "notes": self.notes})


class Assignment(NamedTuple):
    """The systems at some places in the log follow a `policy`: a plan's, or current practice."""

    places: Ints
    policy: Policy
    plan: Plan | None = None
    is_own: bool = False  # whether it is for their covariates, in place of the advice's plan


class _Next(NamedTuple):
    """What is to be done next, by system."""

    action: Any
    wait: Floats
    replace_after: Floats  # the wait past which a failure means replacement
    is_reached: Mask  # whether a level of wear has been passed already
    early: Floats  # the wait for a replacement before the plan's, and what that saves
    saving: Floats
    unseen: Mask  # whether it counts from an event that the log may have missed


def _silences(log: EventLog) -> tuple[Floats, Mask]:
    """Find how long before the log's last date each record ends, and whether it may be retired."""
    start, end = log.rows.windows
    ends = None if log.origins is None else dates_at(end, log.origins, log.unit)
    if log.origins is None or ends is None or np.isnat(ends).any():
        return np.zeros(len(end)), np.zeros(len(end), dtype=bool)
    lag = ages_at(ends.max(), log.systems, log.origins, log.unit) - end
    lag[ends == ends.max()] = 0
    return lag, lag > _SILENT * float(np.max(lag + end - start))


def dates_of(log: EventLog, times: Floats) -> list[datetime.date | None]:
    """Give the date of one time of each system, or None where it has none."""
    if log.origins is None:
        return [None] * len(times)
    days = dates_at(times, log.origins, log.unit).astype("M8[D]").tolist()
    return [day if isinstance(day, datetime.date) else None for day in days]


def _next_under(
    fleet: FleetState, assigned: Assignment, limits: Limits, context: Context
) -> tuple[_Next, Rule, Due]:
    """Find what is next for one class. Also gives the rule and first actions that this means."""
    rule, plan, ages = assigned.policy.compile(), assigned.plan, fleet.present.age
    going = notes_coded(plan.notes if plan else (), "keep_going")
    until_review = limits.review_age - ages if going else math.inf
    followed = rule.without_planned_replacement() if going else rule
    due = fleet.next_due(followed, limits.life, context.poll)

    early = Early(np.full(len(fleet), math.inf), np.zeros(len(fleet)))
    if plan and _may_replace(plan) and can_weigh(plan):
        early = early_replacements(fleet, plan, limits, context)
    is_sooner = (early.wait < until_review) & ~(due.replaces & (due.wait <= early.wait))
    deadline = np.where(is_sooner, early.wait, math.inf)
    comes_first = is_sooner & (deadline <= np.maximum(due.wait, 0))

    wait = np.where(comes_first, deadline, due.wait)
    action = np.where(comes_first | due.replaces, "replace", "pm")
    action = np.where(until_review < wait, "review", action)
    wait = np.minimum(wait, until_review)
    wait[np.abs(wait) < 1e-9 * ages] = 0  # rounding must not make an action overdue
    action[wait == math.inf] = "none"
    # A repair is wasted on a system whose replacement is due.
    replace_after = np.where((action == "replace") & (wait <= 0), 0, due.replace_after)
    is_reached = rule.by_state & (wait == 0) & ~comes_first
    unseen = due.unseen & ~comes_first & (action != "review")
    found = _Next(action, wait, replace_after, is_reached, deadline, early.saving, unseen)
    return found, followed, due._replace(deadline=deadline)


def _may_replace(plan: Plan) -> bool:
    """Tell whether a replacement has a price, and the plan's kind of policy leaves room for one."""
    is_open = plan.split["replacement"] or plan.policy.compile().is_idle
    return bool(plan.costs.replacement and is_open)


def _reasons(
    log: EventLog, found: _Next, ages: Floats, factors: Floats, retired: Mask
) -> list[list[Note]]:
    reasons: list[list[Note]] = [[] for _ in log.systems]
    for i in np.flatnonzero(found.early < math.inf):
        why = {"factor": float(factors[i]), "saving": float(found.saving[i])}
        age = float(ages[i] + found.early[i])
        reasons[i].append(Note("replace_early", age=age, unit=log.unit, **why))
    for i in np.flatnonzero((found.replace_after > 0) & (found.replace_after < found.wait)):
        age = float(ages[i] + found.replace_after[i])
        reasons[i].append(Note("replace_if_late", age=age, unit=log.unit))
    for i in np.flatnonzero(found.unseen):
        reasons[i].append(Note("counted_from_watch"))
    last_seen = dates_of(log, log.rows.windows[1]) if retired.any() else []
    for i in np.flatnonzero(retired):
        reasons[i].append(Note("record_ends_early", date=str(last_seen[i])))
    return reasons


def _notes(assignments: Sequence[Assignment], retired: Mask) -> tuple[Note, ...]:
    plan, notes = assignments[0].plan, []
    if plan and _may_replace(plan) and not can_weigh(plan):
        notes.append(Note("no_early_replacement"))
    if retired.any():
        notes.append(Note("maybe_retired", systems=int(retired.sum())))
    if plan is None:
        notes.append(Note("actions_as_now"))
    return tuple(notes)


def list_actions(
    fleet: FleetState, assignments: Sequence[Assignment], context: Context
) -> tuple[Actions, list[Maintained]]:
    """List each system's next action. Also gives the maintenance that a forecast is to follow."""
    log, size = fleet.log, len(fleet)
    assert log is not None
    fleet = fleet.thinned(int(np.clip(_CASES // size, _FEWEST_DRAWS, _MOST_DRAWS)))
    limits, by_class, maintained = Limits.seen_in(log), [], []
    for own in assignments:
        found, rule, due = _next_under(fleet.select(own.places), own, limits, context)
        by_class.append(found)
        maintained.append(Maintained(own.places, rule, due))
    in_order = np.argsort(np.concatenate([own.places for own in assignments]))
    found = _Next(*(np.concatenate(column)[in_order] for column in zip(*by_class, strict=True)))
    wait, now, factors = found.wait, fleet.present, fleet.factors()

    # The chance of a failure soon ranks the systems that are due together.
    soon = np.full(size, _SOON * log.exposure / max(log.n_failures, size))
    spans = np.array([np.where((wait > 0) & (wait < math.inf), wait, soon), soon])
    chance, risk = 1 - fleet.survival(spans, context.poll)
    lag, retired = _silences(log)
    left, end = wait - np.where(retired, 0, lag), log.rows.windows[1]
    reasons = _reasons(log, found, now.age, factors, retired)
    for own in assignments:
        if own.plan and own.is_own:
            note = Note("own_plan", plan=own.plan.instruction(3))
            for i in own.places:
                reasons[i].insert(0, note)
    columns = {
        "system": log.systems,
        "action": found.action,
        "due_date": dates_of(log, end + wait),
        "due_age": now.age + wait,
        "due_time": end + wait,
        "wait": wait,
        "overdue": (left < 0) | found.is_reached,
        "if_fails": np.where(found.replace_after <= 0, "replace", "repair"),
        "chance_fails_first": np.select([wait <= 0, wait == math.inf], [0.0, 1.0], chance),
        "age": now.age,
        "failures": now.failures,
        "factor": factors,
        "last_seen": dates_of(log, end),
        "maybe_retired": retired,
        "reason": [" ".join(own) for own in reasons],
    }
    lines = zip(*(plain(columns[name]) for name in Action._fields), strict=True)
    rows = list(map(Action._make, lines))
    order = np.lexsort((-risk, found.replace_after > 0, left, retired))
    by_system = {name: tuple(own) for name, own in zip(log.systems, reasons, strict=True) if own}
    notes = _notes(assignments, retired)
    return Actions(tuple(rows[i] for i in order), log.unit, notes, by_system), maintained
