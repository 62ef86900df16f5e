"""`Plan`: a policy with its cost, and how it was found."""

import math
from dataclasses import dataclass
from typing import Any

from repaircore._format import rounded
from repaircore._results import Note, Tabular, notes_coded, plain
from repaircore.costs import Costs, Durations
from repaircore.models.base import Model
from repaircore.planning.objective import Problem
from repaircore.planning.pricing import CostRate
from repaircore.planning.uncertainty import Uncertainty
from repaircore.policies.base import Policy
from repaircore.policies.optimal import Optimal


def instruction(policy: Policy, keeps_going: bool, unit: str | None, digits: int) -> Note:
    """Put a policy in words. One that `keeps_going` ends only where the log can say no more."""
    rule = policy.compile()
    if isinstance(policy, Optimal):
        return policy.describe(unit, keeps_going)
    if rule.is_schedule:
        told = policy.describe(unit)
        times = [rounded(time, digits) for time in told.values.get("threshold", ())]
        is_clear = times and len(set(times)) == len(times)
        return Note(told.code, **told.values | {"threshold": times}) if is_clear else told
    threshold = rounded(rule.threshold, digits) if rule.by_time else rule.threshold
    if keeps_going and rule.by_calendar:
        return Note("keep_going_with", interval=threshold if rule.does_pm else None, unit=unit)
    return policy.with_rule(rule.at(threshold, rule.cycles)).describe(unit)


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Tabular):
    """The best policy, from `optimize_policy`.

    Attributes
    ----------
    policy, cost_rate
        The policy, and its `CostRate`, from other paths than those that chose it.
    status
        "optimal", "run_to_failure", "never_replace" or "at_search_limit". Under doubt, the last is
        also that of a plan to keep going, whose life is the longest allowed.
    table
        A dict for every candidate, the cheapest first.
    ties
        The policies that can't be told from the best.
    near_best
        The range of the interval or level that costs at most 1% more.
    run_to_failure
        The cost rate of doing nothing but repair.
    model, costs, durations, horizon
        What was planned for.
    ranking
        The plan of each kind, if several were given.
    uncertainty
        An `Uncertainty`, if it was asked for.
    unit
        Of time, where it is known.
    seed
        As `rng`, it gives this result again.
    notes
        What was assumed, and what needs care.

    Examples
    --------
    >>> model, costs = rc.Poisson(rc.Weibull(1000, 2)), rc.Costs(repair=25, replacement=100)
    >>> plan = rc.optimize_policy(model, rc.Periodic(cycles=1), costs)
    >>> plan.status, round(plan.cost_rate.value, 6)
    ('optimal', 0.1)
    """

    policy: Policy
    cost_rate: CostRate
    status: str
    table: tuple[dict[str, Any], ...]
    ties: tuple[Policy, ...]
    near_best: tuple[float, float] | None
    run_to_failure: float | None
    notes: tuple[str, ...]
    model: Model
    costs: Costs
    durations: Durations
    unit: str | None
    seed: int
    ranking: tuple["Plan", ...] = ()
    uncertainty: Uncertainty | None = None
    horizon: float | None = None

    @property
    def availability(self) -> float:
        """The share of the time spent running."""
        return self.cost_rate.availability

    @property
    def split(self) -> dict[str, float]:
        """The cost rate by cause."""
        return self.cost_rate.split

    @property
    def saving(self) -> float | None:
        """The share saved of the cost of running to failure; 1 if that grows without bound."""
        idle, rate = self.run_to_failure, self.cost_rate.value
        if self.status == "run_to_failure":
            return 0.0
        if not idle:
            return None
        return 1.0 if idle == math.inf else (idle - rate) / abs(idle)

    def instruction(self, digits: int = 5) -> Note:
        """Put the policy in words.

        Parameters
        ----------
        digits
            How many significant figures its times have.

        Returns
        -------
        str

        Examples
        --------
        >>> model, costs = rc.Poisson(rc.Weibull(1000, 2)), rc.Costs(repair=25, replacement=1)
        >>> print(rc.optimize_policy(model, rc.Periodic(cycles=1), costs).instruction(2))
        Replace every 200, with no PM.
        """
        keeps_going = bool(notes_coded(self.notes, "keep_going"))
        return instruction(self.policy, keeps_going, self.unit, digits)

    def to_dict(self) -> dict[str, Any]:
        names = "status cost_rate availability saving run_to_failure near_best notes seed horizon"
        return plain(
            {"policy": {"type": type(self.policy).__name__, **self.policy.settings()}}
            | {"advice": self.instruction(), "model": repr(self.model)}
            | {name: getattr(self, name) for name in names.split()}
            | {"ties": [repr(policy) for policy in self.ties], "uncertainty": self.uncertainty}
            | {"ranking": [plan.to_dict() | {"table": []} for plan in self.ranking]}
            | {"table": self.table}
        )


def plan_of(problem: Problem, policy: Policy, rate: CostRate, status: str, **found: Any) -> Plan:
    """Make a plan. What else was `found` is by default nothing."""
    nothing: dict[str, Any] = {
        "table": (),
        "ties": (),
        "near_best": None,
        "run_to_failure": None,
        "notes": (),
    }
    return Plan(
        policy,
        rate,
        status,
        model=problem.belief.model,
        costs=problem.costs,
        durations=problem.objective.durations,
        unit=problem.belief.unit,
        horizon=problem.horizon if problem.horizon < math.inf else None,
        seed=rate.seed or 0,
        **nothing | found,
    )
