"""`Policy`: what all policies share. A number is fixed, None is free, a list holds candidates."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from repaircore import _checks
from repaircore._results import Note
from repaircore._values import Between, Value, arguments
from repaircore.engine.rule import Rule, Trigger
from repaircore.errors import ModelError

Choice = float | Iterable[float] | Between | None
MAX_CANDIDATES = 10_000  # a search prices each one, and past this a `Between` is far quicker


def _choice(name: str, value: Any, check: Callable[[str, Any], float]) -> Any:
    if isinstance(value, Between) and value.lo < 0:
        raise ModelError(f"{name} is {value!r}; give bounds of zero or more")
    if value is None or isinstance(value, Between):
        return value
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, Iterable) and not isinstance(value, str):
        values = list(value)
        if not 0 < len(values) <= MAX_CANDIDATES:
            raise ModelError(f"{name} has {len(values)} candidates; give 1 to {MAX_CANDIDATES:,}")
        return tuple(sorted({check(name, item) for item in values}))
    return check(name, value)


def _check_cycles(name: str, value: Any) -> float:
    infinite = _checks.is_number(value) and value == math.inf
    return math.inf if infinite else _checks.whole(f"{name} (or math.inf)", value)


class Policy(Value):
    """A threshold, which says when to act, and a number of cycles, which says when to replace."""

    kind: str | None  # of PM, for a model that has several
    _trigger: ClassVar[Trigger]
    _names: ClassVar[tuple[str, str | None]] = ("level", "cycles")  # of those two fields
    _wording: ClassVar[str]  # the code of its instruction

    def __post_init__(self) -> None:
        for name, check in zip(self._names, (self._check_threshold, _check_cycles), strict=True):
            if name:
                label = f"{type(self).__name__}'s {name}"
                vars(self)[name] = _choice(label, getattr(self, name), check)

    def _check_threshold(self, name: str, value: Any) -> float:
        return _checks.positive(name, value, infinite=True)

    def compile(self) -> Rule:
        """State the policy in the engine's terms."""
        threshold, cycles = (getattr(self, name) if name else math.inf for name in self._names)
        return Rule(self._trigger, threshold, cycles, self.kind, self._names, self)

    def with_rule(self, rule: Rule) -> Self:
        """Make a copy with the threshold and the cycles of a rule."""
        return replace(self, **rule.settings)

    def settings(self) -> dict[str, Any]:
        """Give its settings as plain data."""
        return arguments(self)

    def as_cycle(self) -> "Policy":
        """Give the policy as planning reads it, where it has to go on for ever."""
        return self

    def describe(self, unit: str | None = None) -> Note:
        """Word the policy as an instruction.

        Parameters
        ----------
        unit
            The name of the unit of time.

        Returns
        -------
        str

        Examples
        --------
        >>> print(rc.Periodic(500, 1).describe("hours"))
        Replace every 500 hours, with no PM.
        """
        rule = self.compile()
        rule.check_fixed()
        if rule.is_idle:
            return Note("run_to_failure")
        return Note(self._wording, threshold=rule.threshold, cycles=rule.cycles, unit=unit)
