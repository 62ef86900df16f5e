"""`Optimal`: the policy that goes by each system's state."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

from repaircore._results import Note
from repaircore.engine.decision_table import DecisionTable
from repaircore.engine.rule import Rule, Trigger
from repaircore.errors import ModelError
from repaircore.policies.base import Policy


@dataclass(frozen=True, repr=False, kw_only=True)
class Optimal(Policy):
    """The cheapest of all policies, which `optimize_policy` finds by policy iteration.

    In the state that each action leaves, it says how long to wait, whether to service or replace
    then, and whether to repair or replace at a failure. With S the survival from the state s, g the
    cost rate and h(new) = 0, h(s) is the least over waits x of

        ∫₀ˣ [failure + min(repair + h(repaired), replacement)] (−dS) − g ∫₀ˣ S
        + S(x) min(pm + h(serviced), replacement).

    Parameters
    ----------
    kind
        The kind of PM, for a model that has several.
    table, rules
        Leave these out. A plan's policy has its solution in `table`, and in `rules` the few rules
        that stand in for it. Either runs on any model that pools its failure modes.

    Examples
    --------
    >>> model = rc.VirtualAge(rc.Weibull(1000, 2.5), rc.KijimaI(0.5), rc.KijimaI(0.1))
    >>> costs = rc.Costs(failure=20, pm=10, replacement=100)
    >>> round(rc.optimize_policy(model, rc.Optimal(), costs, rng=0).cost_rate.value, 3)
    0.059
    """

    kind: str | None = None
    table: DecisionTable | None = None
    rules: DecisionTable | None = None
    _trigger = Trigger.BY_TABLE
    _names = ("table", None)

    def __post_init__(self) -> None:
        if not all(isinstance(x, DecisionTable | None) for x in (self.table, self.rules)):
            raise ModelError("Optimal takes no settings: give rc.Optimal() to rc.optimize_policy")

    def __format__(self, spec: str) -> str:
        parts = [] if self.kind is None else [f"kind={self.kind!r}"]
        if self.table:
            parts.append(
                "<rules>" if self.table.is_simple else f"<{self.table.waits.size:,} states>"
            )
        return f"Optimal({', '.join(parts)})"

    @property
    def simplified(self) -> Self:
        """The policy of its printed rules."""
        self.compile().check_fixed()
        return replace(self, table=self.rules or self.table)

    def compile(self) -> Rule:
        return replace(super().compile(), cycles=1)

    def settings(self) -> dict[str, Any]:
        return {"kind": self.kind} | {
            name: table and table.to_dict()
            for name, table in (("table", self.table), ("rules", self.rules))
        }

    def describe(self, unit: str | None = None, keeps_going: bool = False) -> Note:
        """Word the policy's rules as an instruction.

        Parameters
        ----------
        unit
            The name of the unit of time.
        keeps_going
            Whether to leave out the ages of replacement.

        Returns
        -------
        str

        Examples
        --------
        >>> model, costs = rc.Renewal(rc.Exponential(100)), rc.Costs(repair=1, replacement=10)
        >>> print(rc.optimize_policy(model, rc.Optimal(), costs, rng=0).policy.describe("hours"))
        Run to failure: repair what fails, with no PM and no planned replacement.
        """
        rules = self.simplified.table
        assert rules
        if rules.is_idle:
            return Note("run_to_failure")
        values = rules.rules._asdict()
        ends = dict.fromkeys(("life", "last_repair"), math.inf) if keeps_going else {}
        return Note("by_rules", unit=unit, **values | ends)
