"""`DecisionTable`: a rule that looks up what to do in the state that the last action left."""

import math
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from repaircore.data.columns import Floats, Ints, Mask
from repaircore.data.events import PM, REPLACEMENT
from repaircore.engine.kernels import codes


class Step(NamedTuple):
    """An action multiplies the rule's age within `reach` by `q`. A reach of 1 is the last wait."""

    reach: int = codes.WHOLE
    q: float = 1.0

    def anchor(self, before: Floats, pm_age: Floats) -> Floats:
        """Give the part of the age that lies beyond its reach."""
        if self.reach > 0:
            return before
        return pm_age if self.reach == codes.SINCE_PM else 0 * before

    def after(self, before: Floats, wait: Floats, pm_age: Floats) -> Floats:
        return (1 - self.q) * self.anchor(before, pm_age) + self.q * (before + wait)


KEEPS = Step()
_GRACE = 0.25  # of an interval: a PM this close to a replacement has no time to pay


class Second(IntEnum):
    """What the second number of a table's state is."""

    NONE = codes.NO_SECOND
    PM_AGE = codes.BY_PM_AGE
    FAILURES = codes.BY_COUNT
    TIME_LEFT = codes.BY_TIME_LEFT


class SimpleRules(NamedTuple):
    """A few rules in real ages, which `DecisionTable.of_rules` makes a table of."""

    interval: float  # between PMs
    life: float  # the age of a planned replacement
    last_repair: float  # the age past which a failure means replacement
    keeps_due: bool  # whether the interval counts from the last PM, and not from any action
    failures: float = math.inf  # the number of the failure that means replacement


def grid_ages(scale: float, step: float, places: Floats | Ints) -> Floats:
    """Give the grid's ages: evenly spaced up to about `scale`, and ever further apart after it."""
    return scale * ((1 + step * places) ** 2 - 1)


def grid_places(scale: float, step: float, ages: Floats) -> Floats:
    return (np.sqrt(1 + ages / scale) - 1) / step


@dataclass(frozen=True, eq=False)
class DecisionTable:
    """The arrays have a line for each value of the `second` number, and a column for each age.

    The age is the rule's own: `repair` and `pm` say what those actions leave of it. After any
    action the rule waits as long as the nearest node says, and then does what its code says. After
    a failure it replaces if the `margins`, at the state that a repair would leave, are over 0.

    Whatever the arrays say, a system is replaced at the real age `life`, with no PM in the `grace`
    before that, and at any failure past the real age `last_repair`. If it `keeps_due`, a repair
    doesn't move the next action.
    """

    waits: Floats
    codes: Ints
    margins: Floats
    scale: float = 1.0
    step: float = 1.0
    repair: Step = KEEPS
    pm: Step = KEEPS
    second: int = Second.NONE  # a `Second`, held as the plain number that a saved file has
    horizon: float = math.inf
    life: float = math.inf
    grace: float = 0.0
    last_repair: float = math.inf
    keeps_due: bool = False

    def __post_init__(self) -> None:
        for name, kind in (("waits", np.float64), ("codes", np.int32), ("margins", np.float64)):
            vars(self)[name] = np.array(getattr(self, name), dtype=kind, order="C")
            vars(self)[name].flags.writeable = False
        shape, steps = self.waits.shape, (self.repair, self.pm)
        checks = {
            "arrays of one shape": len(shape) == 2
            and min(shape)
            and self.codes.shape == self.margins.shape == shape,
            "waits of 0 or more": np.all(self.waits >= 0) and not np.isnan(self.margins).any(),
            "known actions": np.isin(self.codes, (PM, REPLACEMENT)).all(),
            "known effects": all(-2 <= x.reach <= 1 and 0 <= x.q < math.inf for x in steps),
            "a grid": 0 < self.scale < math.inf
            and 0 < self.step < math.inf
            and self.second in list(Second),
            "limits in time": self.life > 0
            and self.horizon > 0
            and self.grace >= 0
            and self.last_repair >= 0,
        }
        unmet = [need for need, holds in checks.items() if not holds]
        if unmet:
            raise ValueError(f"a table needs {unmet[0]}")
        vars(self)["second"] = int(self.second)

    def _values(self) -> tuple[object, ...]:
        values = (getattr(self, field.name) for field in fields(self))
        return tuple(x.tobytes() if isinstance(x, np.ndarray) else x for x in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DecisionTable) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def to_dict(self) -> dict[str, Any]:
        ends = {"life": self.life, "last_repair": self.last_repair}
        if self.is_simple:
            after = "pm" if self.keeps_due else "any action"
            rules = self.rules
            return {"interval": rules.interval, "after": after, "n": rules.failures} | ends
        return ends | {
            "ages": self.ages.tolist(),
            "second": (None, "age after the last pm", "failures", "time left")[self.second],
            "waits": self.waits.tolist(),
            "actions": np.where(self.codes == PM, "pm", "replacement").tolist(),
            "replaces_at_failure": (self.margins > 0).tolist(),
        }

    @classmethod
    def of_rules(
        cls,
        interval: float,
        life: float,
        last_repair: float,
        keeps_due: bool,
        failures: float = math.inf,
    ) -> Self:
        """Make a table that services after each `interval`, and replaces by age or by failures."""
        lines = int(failures) + 1 if failures < math.inf else 1
        waits, kinds, margins = (np.full((lines, 1), x) for x in (interval, PM, -1))
        margins[-1] = 1 if lines > 1 else -1
        ends: dict[str, Any] = {"life": life, "last_repair": last_repair, "keeps_due": keeps_due}
        grace = _GRACE * interval if interval < math.inf else 0.0
        second = Second.FAILURES if lines > 1 else Second.NONE
        return cls(waits, kinds, margins, second=second, grace=grace, **ends)

    @property
    def is_simple(self) -> bool:
        """Whether `of_rules` made it."""
        return self.waits.shape[1] == 1

    @property
    def rules(self) -> SimpleRules:
        """The arguments of `of_rules`, if it is simple."""
        interval = float(self.waits[0, 0])
        failures = len(self.waits) - 1 or math.inf
        return SimpleRules(interval, self.life, self.last_repair, self.keeps_due, failures)

    @property
    def is_idle(self) -> bool:
        return self.is_simple and self.rules.interval == math.inf and not self.replaces

    @property
    def replaces(self) -> bool:
        """Whether a simple table ever replaces a system."""
        return min(self.life, self.last_repair, self.rules.failures) < math.inf

    @cached_property
    def does_pm(self) -> bool:
        return bool(np.any((self.codes == PM) & (self.waits < self.life - self.grace)))

    @property
    def ages(self) -> Floats:
        return grid_ages(self.scale, self.step, np.arange(self.waits.shape[1]))

    @property
    def longest(self) -> float:
        """The greatest time that it names."""
        return float(self.ages[-1] + self.waits[self.waits < math.inf].max(initial=0))

    def lines(self, second: Floats, now: Floats) -> Ints:
        last = len(self.waits) - 1
        if self.second == Second.PM_AGE:
            second = grid_places(self.scale, self.step, second)
        elif self.second == Second.TIME_LEFT:
            second = np.maximum(1 - now / self.horizon, 0) * last
        return np.minimum(second + 0.5, last).astype(int)

    def next_action(self, age: Floats, lines: Ints, real_age: Floats) -> tuple[Floats, Ints]:
        """Give the wait from an action that left this state, and the code of what ends it."""
        places = np.minimum(grid_places(self.scale, self.step, age), self.waits.shape[1] - 1)
        waits, kinds = (x[lines, (places + 0.5).astype(int)] for x in (self.waits, self.codes))
        if self.life == math.inf:
            return waits, kinds
        ends = self.life - real_age - waits < self.grace * (kinds == PM)
        return np.where(ends, self.life - real_age, waits), np.where(ends, REPLACEMENT, kinds)

    def writes_off(self, age: Floats, lines: Ints) -> Mask:
        """Tell whether a failure means replacement, if a repair would leave this state."""
        last = self.waits.shape[1] - 1
        places = np.minimum(grid_places(self.scale, self.step, age), last)
        low = places.astype(int)
        below, above = self.margins[lines, low], self.margins[lines, np.minimum(low + 1, last)]
        return np.asarray(below + (places - low) * (above - below) > 0)
