"""`Uncertainty`: how a plan stands up to doubt about the model behind it."""

from dataclasses import dataclass
from typing import Any

from repaircore._results import Result, plain
from repaircore.policies.base import Policy


@dataclass(frozen=True, repr=False, eq=False)
class Uncertainty(Result):
    """How a plan fares over draws of the model.

    Attributes
    ----------
    policy, mean_cost
        The policy with the least mean cost, and that cost.
    interval, cost, level
        Ranges, at that level, of the best interval (or level, or first time) and of the plan's own
        cost rate.
    regret
        What the plan costs on average over each draw's own best policy.
    draws
        How many there were.
    notes
        What was assumed, and what needs care.
    """

    policy: Policy
    mean_cost: float
    interval: tuple[float, float]
    cost: tuple[float, float]
    regret: float
    draws: int
    level: float
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return plain(vars(self) | {"policy": repr(self.policy)})
