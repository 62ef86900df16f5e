"""The results of `forecast`."""

from dataclasses import dataclass, field
from typing import Any

from repaircore._results import Result, Tabular, plain
from repaircore.data.columns import Floats


@dataclass(frozen=True, repr=False, eq=False)
class Outlook(Result):
    """What lies ahead of one system, or of the fleet. Quantiles are dicts by level.

    Attributes
    ----------
    system
        Its id, or None for the fleet.
    expected, stderr, by_period
        The mean count of failures, its simulation error, and its parts.
    quantiles
        Of the count: to hold that many spares is enough with that chance.
    no_failure
        The chance of none at all.
    next_failure
        Quantiles of the time until the first, unless they were left out.
    """

    system: str | None
    expected: float
    stderr: float
    by_period: Floats
    quantiles: dict[float, float]
    no_failure: float
    next_failure: dict[float, float]


@dataclass(frozen=True, repr=False, eq=False)
class Amount(Result):
    """One item of a `Budget`, over the whole fleet. Quantiles are dicts by level.

    Attributes
    ----------
    expected, stderr, by_period
        The mean of the total, its simulation error, and its parts.
    quantiles, period_quantiles
        Of the total; and of each period alone, so those don't add up.
    """

    expected: float
    stderr: float
    by_period: Floats
    quantiles: dict[float, float]
    period_quantiles: dict[float, Floats]


@dataclass(frozen=True, repr=False, eq=False)
class Budget(Tabular):
    """What the fleet will need in each period of a `Forecast`.

    Its frame has a row for each period, then one for the total.

    Attributes
    ----------
    failures, pms, replacements
        Each an `Amount`. A failure that ends in a replacement counts as both.
    cost, split
        The cost, not discounted, or None if no costs were given; and its mean divided among those
        three.
    times, dates, unit
        As in `Forecast`.
    notes
        What was assumed, and what needs care.
    """

    failures: Amount
    pms: Amount
    replacements: Amount
    cost: Amount | None
    split: dict[str, float]
    times: Floats
    dates: tuple[str, ...] | None
    unit: str | None
    notes: tuple[str, ...]

    @property
    def amounts(self) -> dict[str, Amount]:
        """Give the amounts that the budget has, by name."""
        return {name: item for name, item in vars(self).items() if isinstance(item, Amount)}


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Tabular):
    """The failures ahead, from `forecast`.

    Attributes
    ----------
    fleet, systems
        The fleet's `Outlook`, and each system's by id, the most failures first.
    times
        The ends of the periods, counted from each system's last row, or from `start` if `ahead` was
        a date.
    cumulative
        By level, the quantiles of the fleet's count up to each of them.
    paths
        How many were simulated for each system.
    by_mode
        For a `ByMode` model, the fleet's `Outlook` in each mode, the most failures first.
    budget
        A `Budget`, if a policy or costs were given.
    start, dates
        For a dated log, its last date and the ends of the periods, as ISO text.
    horizons
        Each system's time ahead.
    unit
        Of time, where it is known.
    seed
        As `rng`, it gives this result again.
    notes
        What was assumed, and what needs care.
    """

    fleet: Outlook
    systems: dict[str, Outlook]
    times: Floats
    cumulative: dict[float, Floats]
    paths: int
    seed: int
    unit: str | None
    notes: tuple[str, ...]
    by_mode: dict[str, Outlook] = field(default_factory=dict)
    budget: Budget | None = None
    start: str | None = None
    dates: tuple[str, ...] | None = None
    horizons: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return plain(vars(self) | {"systems": list(self.systems.values())})
