"""What maintenance costs, how long it takes, and the one place where events become money."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from repaircore import _checks, _remedies
from repaircore._values import FrozenDict, Value
from repaircore.data.columns import Floats, label
from repaircore.engine.machine import Machine
from repaircore.engine.tally import Tally
from repaircore.errors import ModelError
from repaircore.models.base import Model

_BY_MODE = ("repair", "failure")
CAUSES = ("repair", "pm", "replacement", "revenue")  # into which a cost is split


def _by_mode(name: str, given: Mapping[Any, Any]) -> FrozenDict:
    costs = {
        label(mode).removeprefix("failure:"): _checks.positive(
            f"the {name} cost of {mode!r}", cost, zero=True
        )
        for mode, cost in given.items()
    }
    if not costs or len(costs) < len(given):
        raise ModelError(f"the cost {name} is {given!r:.60}; give a number, or one for each mode")
    return FrozenDict(sorted(costs.items()))


@dataclass(frozen=True, kw_only=True, repr=False)
class Costs(Value):
    """What each event costs, what down time costs, and what running earns.

    Parameters
    ----------
    repair, pm, replacement
        The cost of each. A failure that ends in a replacement is not charged a repair.
    repair_per_time, pm_per_time, revenue_per_time
        For each unit of time under repair, under PM, and running. The first two need `Durations`.
    failure
        What a failure costs whether it is repaired or replaced, such as lost production. With
        `ByMode`, this and `repair` may each be a dict by failure mode.
    discount
        The continuous rate δ per unit of time: a cost at the time t counts exp(-δt) times.

    Examples
    --------
    >>> rc.Costs(repair=4000, pm=2500, replacement=20000).pm
    2500.0
    """

    repair: Any = 0.0
    pm: float = 0.0
    replacement: float = 0.0
    repair_per_time: float = 0.0
    pm_per_time: float = 0.0
    revenue_per_time: float = 0.0
    failure: Any = 0.0
    discount: float = 0.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            given = getattr(self, name)
            if name in _BY_MODE and isinstance(given, Mapping):
                vars(self)[name] = _by_mode(name, given)
            else:
                called = "the discount" if name == "discount" else f"the cost {name}"
                vars(self)[name] = _checks.positive(called, given, zero=True)
        both_by_mode = isinstance(self.repair, Mapping) and isinstance(self.failure, Mapping)
        odd = self.repair.keys() ^ self.failure.keys() if both_by_mode else ()
        if odd:
            raise ModelError(
                f"the mode {min(odd)!r} has only one of the costs repair and failure: give both "
                "for the same modes"
            )

    @property
    def modes(self) -> tuple[str, ...]:
        """The modes that have a cost of their own."""
        return next((tuple(x) for x in (self.repair, self.failure) if isinstance(x, Mapping)), ())

    @property
    def charges_failures(self) -> bool:
        repairs = map(self.of_repair, self.modes or [None])
        return bool(any(repairs) or self.repair_per_time or self.revenue_per_time)

    def of_failure(self, mode: str | None = None) -> float:
        """Price a failure that ends in a replacement, without that replacement."""
        return float(self.failure[mode] if isinstance(self.failure, Mapping) else self.failure)

    def of_repair(self, mode: str | None = None) -> float:
        """Price a failure and its repair."""
        repair = self.repair[mode] if isinstance(self.repair, Mapping) else self.repair
        return float(repair) + self.of_failure(mode)

    def for_mode(self, mode: str) -> Self:
        given = {name: getattr(self, name) for name in _BY_MODE}
        own = {name: cost[mode] for name, cost in given.items() if isinstance(cost, Mapping)}
        return replace(self, **own)


@dataclass(frozen=True, repr=False)
class Durations(Value):
    """The mean time that a repair and a PM take. The system doesn't age meanwhile.

    Parameters
    ----------
    repair
        A mean, or a model of the successive repair times, such as `GeometricProcess(Exponential(5),
        1 / 1.1)` for means of 5, 5.5, 6.05 and so on.
    pm
        A mean.

    Examples
    --------
    >>> rc.Durations(repair=48, pm=8).pm
    8.0
    """

    repair: Any = 0.0
    pm: float = 0.0

    def __post_init__(self) -> None:
        vars(self)["pm"] = _checks.positive("the duration pm", self.pm, zero=True)
        repair = (
            self.repair
            if isinstance(self.repair, Model)
            else getattr(self.repair, "model", self.repair)
        )
        if not isinstance(repair, Model):
            repair = _checks.positive("the duration repair", repair, zero=True)
        elif repair.compile().covariates or repair.compile().independent_gaps(1) is None:
            raise ModelError(
                f"repair times can't follow {repair!r}: give a mean, a GeometricProcess or an "
                "ExtendedPoisson"
            )
        vars(self)["repair"] = repair


class EventPrices(NamedTuple):
    """What each event costs, with its down time. The first two are by mode."""

    failure: Floats  # whether it is repaired or ends in a replacement
    repair: Floats
    pm: float
    replacement: float
    running: float  # for a unit of time


@dataclass(frozen=True)
class Prices:
    """The costs and durations for a machine with these `modes`, or with none if it pools them."""

    costs: Costs
    durations: Durations
    modes: tuple[str, ...] = ()

    @classmethod
    def checked(cls, costs: Any, durations: Any, machines: Iterable[Machine]) -> Self:
        """Read the `costs` and `durations` arguments of a verb."""
        durations = Durations() if durations is None else durations
        if not isinstance(costs, Costs):
            raise ModelError(f"costs is {costs!r:.60}; give rc.Costs(repair=..., replacement=...)")
        if not isinstance(durations, Durations):
            raise ModelError(
                f"durations is {durations!r:.60}; give rc.Durations(repair=..., pm=...)"
            )
        for name in ("repair", "pm"):
            if getattr(costs, f"{name}_per_time") and not getattr(durations, name):
                raise ModelError(
                    f"the cost {name}_per_time needs to know how long a {name} takes: pass "
                    f"{_remedies.durations(name)}"
                )
        kept = set()
        for machine in machines:
            _check_modes(costs, machine)
            kept.add(machine.modes)
        return cls(costs, durations, kept.pop() if len(kept) == 1 else ())

    def present_value(self, span: Any) -> Any:
        """Discount a span of time to its start."""
        rate = self.costs.discount
        return -np.expm1(-rate * span) / rate if rate else span

    def decay(self, span: float) -> float:
        """Give the discount factor over a span of time."""
        return math.exp(-self.costs.discount * span)

    @cached_property
    def pm_time(self) -> float:
        """How long a PM takes, discounted to its start."""
        return float(self.present_value(self.durations.pm))

    @cached_property
    def repair_time(self) -> float:
        """How long a repair takes, likewise. It is NaN if repairs grow longer or shorter."""
        repair = self.durations.repair
        return math.nan if isinstance(repair, Model) else float(self.present_value(repair))

    def net_of(self, rate: float = 0.0) -> EventPrices:
        """Price each event, if every unit of time earns `rate`."""
        costs, modes = self.costs, self.modes or (None,)
        failures = np.array([costs.of_failure(mode) for mode in modes])
        repairs = np.array([costs.of_repair(mode) for mode in modes]) - failures
        if costs.repair_per_time != rate:
            repairs = repairs + (costs.repair_per_time - rate) * self.repair_time
        pm = costs.pm + (costs.pm_per_time - rate) * self.pm_time
        return EventPrices(failures, repairs, pm, costs.replacement, -costs.revenue_per_time - rate)

    @cached_property
    def _by_cause(self) -> Floats:
        """The price of each row of a `Tally`, for each of the `CAUSES`."""
        costs, modes = self.costs, self.modes or (None,)
        none = np.zeros(len(modes))
        rows = (
            Tally.of(
                repairs=[costs.of_repair(mode) for mode in modes],
                fatal=[costs.of_failure(mode) for mode in modes],
                down=costs.repair_per_time,
            ),
            Tally.of(repairs=none, pms=costs.pm + costs.pm_per_time * self.pm_time),
            Tally.of(repairs=none, replacements=costs.replacement),
            Tally.of(repairs=none, up=-costs.revenue_per_time),
        )
        return np.array([row.values for row in rows])

    def split(self, tally: Tally) -> Floats:
        """Price a tally, with a first axis for the `CAUSES`."""
        if len(tally.repairs) > max(len(self.modes), 1):
            tally = tally.pooled()
        return np.einsum("ct,t...->c...", self._by_cause, tally.values)

    def cost(self, tally: Tally) -> Floats:
        return np.asarray(self.split(tally).sum(axis=0))

    def length(self, tally: Tally) -> Floats:
        """Add up the time that a tally spans, running or not."""
        return tally.up + tally.down + self.pm_time * tally.pms

    def by_mode(self, tally: Tally) -> Floats:
        """Divide the cost of failures and repairs among the modes, in a tally of single numbers."""
        prices, repairs = Tally(self._by_cause[0]), tally.repairs
        down = tally.down * repairs / (repairs.sum() or 1)
        return prices.repairs * repairs + prices.fatal * tally.fatal + prices.down * down


def _check_modes(costs: Costs, machine: Machine) -> None:
    if not costs.modes:
        return
    if not machine.modes:
        raise ModelError(
            f"the costs are by mode, but {type(machine.source).__name__} pools the modes: give one "
            "cost, or use ByMode"
        )
    names = ", ".join(machine.modes)
    unknown, missing = set(costs.modes) - set(machine.modes), set(machine.modes) - set(costs.modes)
    if unknown:
        raise ModelError(
            f"the repair cost names {min(unknown)!r}; the model's modes are {names}: give one for "
            "each of them"
        )
    if missing:
        raise ModelError(
            f"the mode {min(missing)!r} has no repair cost: give one for each of {names}"
        )
