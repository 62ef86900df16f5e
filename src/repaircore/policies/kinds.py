"""The kinds of maintenance policy."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise
from typing import Any

from repaircore import _checks
from repaircore._remedies import Remedy
from repaircore.engine.rule import Rule, Trigger
from repaircore.errors import ModelError
from repaircore.policies.base import Choice, Policy


@dataclass(frozen=True, repr=False)
class Periodic(Policy):
    """Service at a fixed interval, and replace in place of one of the services.

    With τ the interval and k the cycles, the cost rate is
    (replacement + (k − 1) pm + repair E N(kτ)) / kτ.

    Parameters
    ----------
    interval
        The time between actions. None, a list or a `Between` leaves it to be optimised.
    cycles
        Which action is the replacement: 1 for no PM, inf to never replace.
    kind
        The kind of PM, for a model that has several.

    References
    ----------
    Jack (1998), Age-reduction models for imperfect maintenance.

    Examples
    --------
    >>> print(rc.Periodic(500, 4).describe("hours"))
    Service every 500 hours, and replace at 2,000 hours, after 3 services.
    """

    interval: Choice = None
    cycles: Choice = None
    _: KW_ONLY
    kind: str | None = None
    _trigger = Trigger.PERIODIC
    _names = ("interval", "cycles")
    _wording = "periodic"


@dataclass(frozen=True, repr=False)
class AfterLastRepair(Policy):
    """Service when `interval` has passed since the last repair or PM. It never replaces.

    Parameters
    ----------
    interval
        The time without a failure that brings a PM. None, a list or a `Between` leaves it to be
        optimised.
    kind
        The kind of PM, for a model that has several.

    References
    ----------
    Nafisah, Shrahili, Alotaibi and Scarf (2019), Virtual series-system models of imperfect repair.

    Examples
    --------
    >>> print(rc.AfterLastRepair(500).describe("hours"))
    Service 500 hours after the last repair or service, and never replace.
    """

    interval: Choice = None
    _: KW_ONLY
    kind: str | None = None
    _trigger = Trigger.AFTER_ACTION
    _names = ("interval", None)
    _wording = "after_last_repair"


@dataclass(frozen=True, repr=False)
class ReplaceAtFailure(Policy):
    """Replace at failure `n`. After `pm_interval` of running, a PM undoes the wear since repair.

    Parameters
    ----------
    n
        The number of the failure that ends a life, so there are n − 1 repairs. None, a list or a
        `Between` leaves it to be optimised.
    pm_interval
        By default inf, for no PM.

    References
    ----------
    Wu and Clements-Croome (2006), A novel repair model for imperfect maintenance.

    Examples
    --------
    >>> print(rc.ReplaceAtFailure(5).describe())
    Replace at failure number 5.
    """

    n: Choice = None
    pm_interval: Choice = math.inf
    kind = None
    _trigger = Trigger.AT_FAILURE
    _names = ("pm_interval", "n")
    _wording = "replace_at_failure"


@dataclass(frozen=True, repr=False)
class _AtLevel(Policy):
    level: Choice = None
    cycles: Choice = None
    _: KW_ONLY
    kind: str | None = None


@dataclass(frozen=True, repr=False)
class AtVirtualAge(_AtLevel):
    """Service when the virtual age reaches `level`; the `cycles`-th is a replacement.

    Parameters
    ----------
    level
        An age. None, a list or a `Between` leaves it to be optimised.
    cycles
        Which action is the replacement: 1 for no PM, inf to never replace.
    kind
        The kind of PM, for a model that has several.

    Examples
    --------
    >>> print(rc.AtVirtualAge(800, 1).describe("hours"))
    Replace when the virtual age reaches 800 hours, with no PM.
    """

    _trigger = Trigger.AT_AGE
    _wording = "at_virtual_age"


@dataclass(frozen=True, repr=False)
class AtIntensity(_AtLevel):
    """Service when the failure intensity reaches `level`; the `cycles`-th is a replacement.

    Parameters
    ----------
    level
        Failures per unit time. None, a list or a `Between` leaves it to be optimised.
    cycles
        Which action is the replacement: 1 for no PM, inf to never replace.
    kind
        The kind of PM, for a model that has several.

    Examples
    --------
    >>> print(rc.AtIntensity(0.01, 1).describe())
    Replace when the failure intensity reaches 0.01, with no PM.
    """

    _trigger = Trigger.AT_INTENSITY
    _wording = "at_intensity"


@dataclass(frozen=True, repr=False)
class AtFailureProbability(_AtLevel):
    """Service when the chance of a failure since the last action reaches `level`.

    Parameters
    ----------
    level
        From 0 to 1, which never acts. None, a list or a `Between` leaves it to be optimised.
    cycles
        Which action is the replacement: 1 for no PM, inf to never replace.
    kind
        The kind of PM, for a model that has several.

    Examples
    --------
    >>> rc.AtFailureProbability(0.2, cycles=[2, 3, 4]).level
    0.2
    """

    _trigger = Trigger.AT_AREA
    _wording = "at_failure_probability"

    def _check_threshold(self, name: str, value: Any) -> float:
        return 1.0 if _checks.is_number(value) and value == 1 else _checks.fraction(name, value)


@dataclass(frozen=True, repr=False)
class AtTimes(Policy):
    """Service at each of `times`.

    Parameters
    ----------
    times
        Ages, in order. To optimise, leave some None, or `times` itself; or give a list of
        schedules.
    replace
        Whether the last is a replacement, so that the schedule repeats. By default it is so in
        planning, which needs a cycle, and not in simulation.
    kind
        The kind of PM, for a model that has several.

    Examples
    --------
    >>> print(rc.AtTimes([400, 700, 900], replace=True).describe("hours"))
    Service at 400 and 700 hours, and replace at 900 hours.
    """

    times: Iterable[Any] | None = None
    _: KW_ONLY
    replace: bool | None = None
    kind: str | None = None
    _trigger = Trigger.TIMES
    _names = ("times", None)
    _wording = "at_times"

    def __post_init__(self) -> None:
        if self.times is None:
            return
        times = list(self.times) if isinstance(self.times, Iterable) else [self.times]
        if times and all(isinstance(t, Iterable) and not isinstance(t, str) for t in times):
            vars(self)["times"] = tuple(AtTimes(schedule).times for schedule in times)
            return
        times = [t if t is None else _checks.positive("a time of AtTimes", t) for t in times]
        for before, after in pairwise(t for t in times if t is not None):
            if after <= before:
                raise ModelError(f"AtTimes has {after:g} after {before:g}; give rising times")
        vars(self)["times"] = tuple(times)

    def compile(self) -> Rule:
        return replace(super().compile(), cycles=1 if self.replace else math.inf)

    def as_cycle(self) -> "AtTimes":
        if self.replace is False:
            raise ModelError(
                f"AtTimes has a cost rate only if it replaces: leave {Remedy('replace')} out"
            )
        return replace(self, replace=True)


def as_policy(policy: object) -> Policy:
    """Read the `policy` argument of a verb, which may be a `Plan`. None runs to failure."""
    found = Periodic(math.inf, math.inf) if policy is None else getattr(policy, "policy", policy)
    if not isinstance(found, Policy):
        raise ModelError(f"expected a policy such as rc.Periodic(500, 4); got {policy!r:.60}")
    return found
