"""`Objective`: what a plan minimises. `Problem` puts it to a belief."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from repaircore import _checks
from repaircore._remedies import Remedy
from repaircore.costs import Costs, Durations, Prices
from repaircore.data.columns import Floats
from repaircore.engine.belief import Belief
from repaircore.engine.context import Context, key_of
from repaircore.engine.decision_table import DecisionTable
from repaircore.engine.exact.long_run import Limit
from repaircore.engine.fleet.paths import MAX_EVENTS, Paths
from repaircore.engine.limits import Limits
from repaircore.engine.machine import Machine
from repaircore.engine.rule import Rule
from repaircore.errors import ModelError
from repaircore.models.base import Model, as_belief
from repaircore.policies.base import Policy
from repaircore.policies.kinds import AtTimes, as_policy

LONG_CYCLE = 50_000  # events. A search goes no further, and a level is taken never to trigger
# Paths are worth running until a cycle whose cost varies by this many times its mean would be known
# to `rtol`. A noisier rate comes from rare events, and no affordable effort would settle it.
_NOISIEST = 3.0
# Spreading n services over a life costs about 1 / (2 n) more than servicing all the time would. So
# past this many, divided by `rtol`, more of them are tried only while they are seen to pay.
_MANY_SERVICES = 0.5
_CHEAP_PATHS = 2**16  # so many are always affordable
FORGOTTEN = 16  # times 1/δ: what comes later is worth nothing
MIN_AVAILABILITY = Remedy("min_availability", call="min_availability")


@dataclass(frozen=True)
class Objective(Prices):
    """The cost per unit of time: in the long run, or up to a `horizon`, within some `limits`."""

    horizon: float = math.inf
    limits: Limits = Limits()  # noqa: RUF009 (it is frozen)
    # The tables of `down_times`, by repair time and count. Copies of an objective share them.
    _down_times: list[tuple[Any, int, Floats]] = field(
        default_factory=list, repr=False, compare=False
    )

    def for_mode(self, mode: str) -> Self:
        """Price one failure mode as a machine of its own."""
        return replace(self, costs=self.costs.for_mode(mode), modes=())

    def rate(self, tally: Any) -> Floats:
        """Work out the cost of a `Tally` for each unit of the time that it spans."""
        return np.asarray(self.cost(tally) / self.length(tally))

    def outlay(self, rate: Any) -> Any:
        """Give what a share of a cost rate is taken of: the spend, and the revenue that is lost.

        Unlike the rate itself, that is never near 0 because revenue cancels the costs.
        """
        return abs(rate + self.costs.revenue_per_time)

    @property
    def last_moment(self) -> float:
        """Nothing is done at the horizon, though rounding may put an action just before it."""
        return self.horizon * (1 - 1e-12)

    @property
    def reach(self) -> float:
        """The time past which the discount leaves nothing of a cost."""
        return FORGOTTEN / self.costs.discount if self.costs.discount else math.inf

    @property
    def has_down_time(self) -> bool:
        """Whether repairs or PMs take time."""
        return bool(self.durations.repair or self.durations.pm)

    def needs_ledger(self, rule: Rule) -> bool:
        """Tell whether the kernel must weigh each event, or count the replacements itself."""
        return bool(self.costs.discount or self.horizon < math.inf or rule.table)

    def ties_parts(self, rule: Rule) -> bool:
        """Tell whether one part's failures change what another's cost, or what is done to it."""
        delays = self.durations.repair and self.needs_ledger(rule)
        return bool(rule.ties_parts or self.repair_times or delays)

    def within_horizon(self, rule: Rule) -> Rule:
        """Drop what a rule would do only at the horizon or past it, which was never weighed."""
        end = self.last_moment

        def reached(time: float) -> float:
            return time if time < end else math.inf

        if end == math.inf:
            return rule
        if rule.table:
            table = rule.table
            if table.is_simple:
                interval, life, last_repair, keeps_due, failures = table.rules
                times = reached(interval), reached(life), reached(last_repair)
                return rule.at(DecisionTable.of_rules(*times, keeps_due, failures), 1)
            return rule.at(replace(table, life=reached(table.life)), 1)
        if not end <= rule.life < math.inf:
            return rule
        if rule.is_schedule:
            return rule.at(tuple(time for time in rule.threshold if time < end), math.inf)
        return rule.at(rule.threshold, math.inf) if rule.threshold < end else rule.at(math.inf, 1)

    def most_cycles(self, rule: Rule) -> float:
        """Find the highest count of a rule that is ever reached."""
        most = self.limits.most_cycles(rule)
        if rule.is_periodic and self.horizon < math.inf:
            return min(most, max(math.ceil(self.last_moment / rule.threshold), 1))
        return most

    @cached_property
    def repair_times(self) -> Machine | None:
        """The machine whose gaps they are, if they vary."""
        repair = self.durations.repair
        return repair.compile() if isinstance(repair, Model) else None

    def down_times(self, count: int) -> Floats:
        """Work out the time taken by the first 0, 1, ..., `count` repairs."""
        if self.repair_times is None:
            return self.durations.repair * np.arange(count + 1.0)
        for repair, size, times in self._down_times:
            if repair is self.durations.repair and size == count:
                return times
        gaps = self.repair_times.independent_gaps(count)
        assert gaps is not None
        times = np.append(0, np.minimum(gaps.unbroken_means, 1e100).cumsum())
        self._down_times.append((self.durations.repair, count, times))
        return times

    @cached_property
    def eventual_repair_time(self) -> float:
        """The mean time of a repair after very many, kept finite."""
        limit = self.repair_times and self.repair_times.long_run()
        if isinstance(limit, Limit):
            return 1 / max(limit.failures[0], 1e-100)
        return float(self.down_times(1)[1])


@dataclass(frozen=True)
class Problem:
    """All that a price depends on, apart from the rule. The belief is about one system."""

    belief: Belief
    objective: Objective
    key: int
    max_events: int = MAX_EVENTS  # in a cycle
    rtol: float = 1e-3  # that a rate is wanted to
    to_beat: float = math.inf  # a rate far above this needs less precision
    may_service: bool = True  # False to plan replacement alone
    insists: bool = False  # whether `rtol` is to be met however many paths it takes

    @classmethod
    def of(
        cls,
        model: Any,
        costs: Costs,
        key: int,
        durations: Durations | None = None,
        horizon: float | None = None,
        at_age: float | None = None,
        covariates: Mapping[str, Any] | None = None,
    ) -> Self:
        """Check the arguments that the planning verbs share."""
        belief = as_belief(model).steady()
        objective = Objective.checked(costs, durations, belief.machines)
        if at_age is not None:
            belief = belief.frozen_at(_checks.positive("at_age", at_age, zero=True))
        end = math.inf if horizon is None else _checks.positive("horizon", horizon, infinite=True)
        objective = replace(objective, horizon=end, limits=Limits.of(belief).up_to(end))
        return cls(belief.for_system(covariates), objective, key)

    @property
    def machine(self) -> Machine:
        """The only machine, or else a typical one."""
        return self.belief.machine

    @property
    def costs(self) -> Costs:
        return self.objective.costs

    @property
    def horizon(self) -> float:
        return self.objective.horizon

    @property
    def limits(self) -> Limits:
        return self.objective.limits

    @property
    def allows_pm(self) -> bool:
        """Whether a search may add PMs of its own accord.

        Every model must say what one does. A log with no PMs can't show that they are free.
        """
        log, costs = self.belief.log, self.costs
        is_known = log is None or bool(log.pm_kinds or costs.pm or costs.pm_per_time)
        return (
            self.may_service
            and is_known
            and all(machine.has_pm for machine in self.belief.machines)
        )

    def most_paths(self, rtol: float) -> float:
        """Give the number of paths past which a rate is left less precise than `rtol`."""
        return math.inf if self.insists else max((_NOISIEST / rtol) ** 2, _CHEAP_PATHS)

    def with_objective(self, **changes: Any) -> Self:
        return replace(self, objective=replace(self.objective, **changes))

    def fresh(self, context: Context) -> Self:
        """Take other random numbers, to price a plan without the luck that chose it."""
        return replace(self, key=context.key("fresh paths"))

    def allowing(self, rule: Rule) -> Self:
        """Make room for the shortest life that a rule allows."""
        limits = self.limits.allowing(rule.least_life)
        return self if limits is self.limits else self.with_objective(limits=limits)

    def ending_at(self, life: float) -> Self:
        """End every life at this age."""
        return self.with_objective(limits=self.limits.ending_at(life))

    def only(self, machine: Machine, **changes: Any) -> Self:
        """Take one machine as true."""
        return replace(self, belief=self.belief.only(machine), **changes)

    @cached_property
    def by_mode(self) -> list[Self]:
        """The problem of each of one model's modes alone, with random numbers of its own."""
        return [
            self.only(own, objective=self.objective.for_mode(mode), key=key_of(self.key, 0, i))
            for i, (mode, own) in enumerate(self.machine.by_mode.items())
        ]

    def paths(self, rule: Rule) -> list[Paths]:
        """Give endless paths of new systems for each structure, which end with the horizon."""
        end, limits = self.objective.last_moment, self.limits
        if end == math.inf and rule.actions < math.inf:
            end = limits.life * (1 + 1e-9)
        most = min(self.max_events, LONG_CYCLE) if rule.by_state else self.max_events
        jobs = self.belief.system.in_turn(rule, end, self.key, limits.cap)
        return [replace(job, max_events=most, extrapolates=True) for job in jobs]

    def checked_policy(self, policy: Any) -> Policy:
        """Check the `policy` argument of a planning verb."""
        found = as_policy(policy)
        # Up to a horizon, a schedule that never replaces has a cost rate too.
        if not (self.horizon < math.inf and isinstance(found, AtTimes) and found.replace is False):
            found = found.as_cycle()
        rule = found.compile()
        self.belief.check_pm_kind(rule)
        for machine in self.belief.machines:
            machine.check_rule(rule)
        remainders = (h for part in self.machine.parts.values() for h in part.hazards[1:])
        ages_for_ever = not self.limits.bind and not all(h.is_constant for h in remainders)
        if rule.after_action and ages_for_ever and not self.objective.needs_ledger(rule):
            raise ModelError(
                "the remainder ages and AfterLastRepair never replaces it, so the cost rate "
                f"depends on the system's age: pass {Remedy('at_age')}"
            )
        return found


def many_services(rtol: float) -> float:
    """Give the number of services in a life past which more can hardly save `rtol`."""
    return _MANY_SERVICES / rtol


def policy_with(policy: Policy, rule: Rule) -> Policy:
    """Give a policy the settings of a rule, which for a schedule include whether it replaces."""
    if isinstance(policy, AtTimes) and rule.threshold:
        policy = replace(policy, replace=rule.cycles == 1)
    return policy.with_rule(rule)


def least_availability(given: float | None, durations: Durations | None) -> float:
    """Check the `min_availability` argument of a planning verb."""
    least = 0.0 if given is None else _checks.fraction("min_availability", given)
    if least and durations in (None, Durations()):
        remedy = Remedy("repair_time", call="durations=rc.Durations(...)")
        raise ModelError(f"{MIN_AVAILABILITY} needs {remedy}")
    return least
