"""`Limits`: how far past its log a belief is followed, in age and in failures.

One model is taken as true at every age, and has no limits. Among many draws there are always a few
whose failures explode or die away, and a mean over them would rest on those few, at ages that
nobody has seen. So every limit on a life is set here, from what the log has seen.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from repaircore import _checks
from repaircore._results import Note
from repaircore.data.columns import Mask
from repaircore.data.events import FAILURE
from repaircore.data.log import EventLog
from repaircore.engine.belief import Belief
from repaircore.engine.fleet.paths import MAX_EVENTS
from repaircore.engine.history.lives import lives_of
from repaircore.engine.rule import Rule

# Ages, as multiples of the oldest in the log.
_SEEN = 1.1  # up to here the log speaks for a plan; past it, a caution says that it doesn't
_REVIEW = 1.5  # advice to keep going is looked at again here, and a yardstick's life ends here
_TOO_OLD = 2.5  # a planned replacement past this is no advice to act on
_LONGEST = 4.0  # no plan keeps a system longer, which leaves room to show that a plan is too old
_AT_LIMIT = 0.85  # a life past this share of the longest is set by that limit, not by the costs

# A life may have this many times the most failures seen in one, and never fewer than the floor.
_CAP_RATIO, _CAP_FLOOR = 30, 100
EXPLODED = 2000  # failures at which a path of one explosive model is taken to have no end


def given_cap(cap: int | None) -> float:
    """Check the `cap` argument of a verb."""
    return math.inf if cap is None else _checks.whole("cap", cap, 1, MAX_EVENTS // 2)


def replica_cap(most: int) -> float:
    """Cap an explosive model in a simulated copy of a log, whose worst system had `most` failures.

    It is tighter than a forecast's, since the copy is fitted and must resemble the log.
    """
    return min(2 * most + 10, MAX_EVENTS // 2)


def capped_notes(cap: float, reached: Sequence[Mask]) -> list[Note]:
    """Say how often paths stopped at the cap. `reached` is by ensemble, draw and path."""
    paths = np.concatenate([own.ravel() for own in reached])
    if not paths.any():
        return []
    draws = np.concatenate([own.any(axis=1) for own in reached])
    shares = {"draws": float(draws.mean()), "paths": float(paths.mean())}
    return [Note("draws_limited", limit=int(cap), **shares)]


@dataclass(frozen=True)
class Limits:
    """A life ends in a replacement at the age `life` or at `cap` failures, if not before."""

    oldest: float = math.inf  # the oldest age in the log
    life: float = math.inf
    cap: float = math.inf
    unit: str | None = None

    @classmethod
    def of(cls, belief: Belief) -> Self:
        if belief.log is None:
            return cls()
        limits = cls.seen_in(belief.log)
        return replace(limits, life=math.inf, cap=math.inf) if belief.is_certain else limits

    @classmethod
    def seen_in(cls, log: EventLog) -> Self:
        lives = lives_of(log)
        oldest = float(lives.age.max())
        failures = np.bincount(lives.life[lives.stretch[lives.action == FAILURE]])
        # A life that was watched only in part would have had more.
        usual = oldest * log.n_failures / log.exposure if log.exposure else 0.0
        most = max(float(failures.max(initial=0)), usual)
        return cls(
            oldest, _LONGEST * oldest, max(_CAP_FLOOR, math.ceil(_CAP_RATIO * most)), log.unit
        )

    @property
    def bind(self) -> bool:
        """Whether there are any limits."""
        return self.life < math.inf

    def cap_over(self, span: float) -> float:
        """Cap the failures on a path that runs for this long.

        Past the oldest age seen it grows as the square, to leave alone a system that only wears.
        """
        if not self.bind:
            return math.inf
        stretch = min(max(span / self.oldest, 1), 1e3) if self.oldest else 1
        return min(math.ceil(self.cap * stretch**2), MAX_EVENTS // 10)

    def up_to(self, horizon: float) -> Self:
        """Make room for the failures of all the lives that fit before a horizon."""
        if not self.life < horizon < math.inf:
            return self
        return replace(self, cap=math.ceil(self.cap * horizon / self.life))

    def allowing(self, life: float) -> Self:
        """Make room for a life that the user has set, and for its failures."""
        return replace(self.up_to(life), life=life) if life > self.life else self

    def ending_at(self, life: float) -> Self:
        return replace(self, life=life)

    @property
    def review_age(self) -> float:
        """The age at which advice to keep going is to be looked at again."""
        return _REVIEW * self.oldest

    def is_unseen(self, age: float) -> bool:
        """Tell whether an age lies past those in the log."""
        return bool(age > _SEEN * self.oldest)

    def is_too_old(self, age: float) -> bool:
        """Tell whether a replacement at this age would rest on the models' forms alone."""
        return bool(age > _TOO_OLD / _LONGEST * self.life)

    def verdict(self, life: float) -> tuple[str, list[Note]]:
        """Give the status of a plan with this mean life, and advice to keep going if too old."""
        status = "at_search_limit" if life > _AT_LIMIT * self.life else "optimal"
        return status, [self.keep_going()] if self.is_too_old(life) else []

    def keep_going(self) -> Note:
        return Note("keep_going", review=self.review_age, life=self.life, unit=self.unit)

    def yardstick_life(self, plan_life: float) -> float:
        """Find how long to keep a system that is never replaced, to set its cost beside a plan's.

        That cost may grow without bound, and a saving on it would rest on ages that nobody has
        seen. So the life ends a little past those, or with the plan's if that is later.
        """
        return max(self.review_age, min(plan_life, self.life))

    def most_cycles(self, rule: Rule) -> float:
        """Find the last cycle of a rule that begins before the end of a life."""
        if rule.is_periodic and self.bind:
            return max(math.ceil(self.life / rule.threshold - 1e-9), 1)
        return self.cap if rule.replaces_at_failure else math.inf
