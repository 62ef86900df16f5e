"""`Rule`: when to service and when to replace. Every policy compiles to one."""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Self

from repaircore import _checks
from repaircore.engine.decision_table import DecisionTable
from repaircore.engine.kernels import codes
from repaircore.errors import ModelError


class Trigger(IntEnum):
    """What a rule watches in order to know when to act."""

    PERIODIC = codes.PERIODIC  # the age, at the multiples of an interval
    TIMES = codes.TIMES  # the age, at listed times
    AFTER_ACTION = codes.AFTER_ACTION  # the time since the last repair or PM
    AT_FAILURE = codes.AT_FAILURE  # the number of failures
    AT_AGE = codes.AT_AGE  # the virtual age of the oldest part
    AT_INTENSITY = codes.AT_INTENSITY  # the intensity of all the parts together
    AT_AREA = codes.AT_AREA  # its integral since the last action
    BY_TABLE = codes.BY_TABLE  # a state of the rule's own, in a `DecisionTable`


@dataclass(frozen=True)
class Rule:
    """Act when the `trigger` reaches `threshold`. Action number `cycles` is a replacement.

    Under AT_FAILURE it is the failure of that number. Under TIMES the threshold is the times, and
    `cycles` is 1 if the last is a replacement. Either may be free, for a search to fill in.
    """

    trigger: Trigger = Trigger.PERIODIC
    threshold: Any = math.inf
    cycles: Any = math.inf
    pm_kind: str | None = None
    names: tuple[str, str | None] = field(default=("interval", "cycles"), compare=False)
    source: object = field(default=None, compare=False)  # what messages call it

    @property
    def table(self) -> DecisionTable | None:
        """The table that is the threshold under BY_TABLE, once it has been solved for."""
        return self.threshold if isinstance(self.threshold, DecisionTable) else None

    def at(self, threshold: Any, cycles: Any) -> Self:
        return replace(self, threshold=threshold, cycles=cycles)

    @property
    def settings(self) -> dict[str, Any]:
        """The threshold and the cycles, as the policy names them."""
        return {k: v for k, v in zip(self.names, (self.threshold, self.cycles), strict=True) if k}

    def check_fixed(self) -> None:
        if self.trigger == Trigger.BY_TABLE:
            if self.table is None:
                raise ModelError(
                    f"{self.source!r} has yet to be solved for: give it to rc.optimize_policy, and "
                    "use the plan"
                )
            return
        if self.is_schedule:
            if self.threshold is None or not all(isinstance(t, float) for t in self.threshold):
                raise ModelError(
                    f"{self.source!r} isn't one schedule: give numbers, or use rc.optimize_policy"
                )
            return
        for name, value in self.settings.items():
            if not _checks.is_number(value):
                raise ModelError(
                    f"{self.source!r} has no single {name}: give a number, or use "
                    "rc.optimize_policy"
                )

    @property
    def is_schedule(self) -> bool:
        return self.trigger == Trigger.TIMES

    @property
    def by_calendar(self) -> bool:
        """Whether it acts at times that are known in advance."""
        return self.trigger in (Trigger.PERIODIC, Trigger.TIMES)

    @property
    def is_periodic(self) -> bool:
        return self.trigger == Trigger.PERIODIC

    @property
    def ties_parts(self) -> bool:
        """Whether one part's failures can move what is done to the others."""
        return not (self.by_calendar or self.is_idle)

    @property
    def by_time(self) -> bool:
        """Whether its threshold is a time or an age."""
        return self.trigger not in (Trigger.AT_INTENSITY, Trigger.AT_AREA, Trigger.BY_TABLE)

    @property
    def by_state(self) -> bool:
        return self.trigger in (Trigger.AT_AGE, Trigger.AT_INTENSITY, Trigger.AT_AREA)

    @property
    def after_action(self) -> bool:
        """Whether it services a fixed time after any action, and does nothing else."""
        return self.trigger == Trigger.AFTER_ACTION

    @property
    def replaces_at_failure(self) -> bool:
        return self.trigger == Trigger.AT_FAILURE

    @property
    def never(self) -> Any:
        """The threshold that is never reached."""
        return {Trigger.TIMES: (), Trigger.AT_AREA: 1.0}.get(self.trigger, math.inf)

    @property
    def is_idle(self) -> bool:
        """Whether it never acts, which is running to failure."""
        if self.table:
            return self.table.is_idle
        still_replaces = self.replaces_at_failure and self.cycles != math.inf
        return self.threshold == self.never and not still_replaces

    @property
    def restarts(self) -> bool:
        """Whether it has PMs that go back to the state that the last repair left."""
        return self.replaces_at_failure and self.threshold != math.inf

    @property
    def does_pm(self) -> bool:
        """Whether it needs the model's PM effect."""
        if self.table:
            return self.table.does_pm
        if self.is_schedule and self.threshold is not None:
            schedules = [t for t in self.threshold if isinstance(t, tuple)] or [self.threshold]
            return max(map(len, schedules)) > (self.cycles == 1)
        return not (self.is_idle or self.replaces_at_failure) and (
            self.cycles != 1 or self.is_schedule
        )

    @property
    def actions(self) -> float:
        """The number of the action, or of the failure, that ends a cycle."""
        if self.is_idle:
            return math.inf
        return self.cycles * len(self.threshold) if self.is_schedule else self.cycles

    @property
    def life(self) -> float:
        """The age at which the calendar replaces a system, if it does."""
        if not self.by_calendar or self.actions == math.inf:
            return math.inf
        return float(self.threshold[-1] if self.is_schedule else self.threshold * self.cycles)

    @property
    def oldest(self) -> float:
        """The age from which it replaces a system, by the calendar or at a failure; else 0."""
        if self.table:
            return (
                min(self.table.life, self.table.last_repair) if self.table.waits.size == 1 else 0.0
            )
        return self.life if self.by_calendar else 0.0

    @property
    def least_life(self) -> float:
        """The shortest `life` that its free settings allow; 0 if it doesn't go by the calendar."""

        def least(setting: Any, floor: float) -> float:
            if isinstance(setting, tuple):
                return float(min(setting))
            return max(float(getattr(setting, "lo", setting or 0)), floor)

        if self.is_schedule:
            lines = self.threshold or [()]
            lines = lines if isinstance(lines[0], tuple) else [lines]
            return min(max(filter(None, times), default=0.0) for times in lines)
        life = least(self.threshold, 0) * least(self.cycles, 1) if self.by_calendar else 0.0
        return life if life < math.inf else 0.0

    def without_planned_replacement(self) -> "Rule":
        """Keep the services, and drop every replacement that goes by age or wear."""
        if self.table:
            if not self.table.is_simple:
                return self
            rules = self.table.rules._replace(life=math.inf, last_repair=math.inf)
            return self.at(DecisionTable.of_rules(*rules), 1)
        if not (self.by_calendar or self.by_state):
            return self
        if not self.does_pm:
            return RUN_TO_FAILURE
        if self.is_schedule and self.cycles == 1:
            return self.at(self.threshold[:-1], math.inf)
        return self.at(self.threshold, math.inf)

    def level(self, threshold: float) -> float:
        """Put a threshold on a scale from 0 to infinity, where a chance is an integral of λ."""
        if self.trigger != Trigger.AT_AREA:
            return threshold
        return -math.log1p(-threshold) if threshold < 1 else math.inf

    def threshold_at(self, level: float) -> float:
        return -math.expm1(-level) if self.trigger == Trigger.AT_AREA else level

    def typical_level(self, life: float) -> float:
        """Choose where a search begins, for a system whose first failure comes at about `life`."""
        return {Trigger.AT_AREA: 1.0, Trigger.AT_INTENSITY: 1 / life}.get(self.trigger, life)


RUN_TO_FAILURE = Rule()
