"""Step 3, search: from a rule with free settings to a winner, a status and the reasons."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from repaircore._remedies import AT_FAILURE
from repaircore._results import Note
from repaircore._values import Between
from repaircore.engine.rule import Rule
from repaircore.errors import ModelError
from repaircore.planning import schedules
from repaircore.planning.objective import MIN_AVAILABILITY
from repaircore.planning.race import Entry, Race
from repaircore.planning.thresholds import Family

MAX_FREE_COUNT = 1024


def _counts(cycles: Any, may_last: bool = True) -> list[Sequence[float]]:
    """Those of each family to search. Never replacing competes unless the count is fixed."""
    finite: Sequence[float]
    if cycles is None or isinstance(cycles, Between):
        low, high = (max(cycles.lo, 1), cycles.hi) if cycles else (1, math.inf)
        finite = range(math.ceil(low), math.floor(min(high, max(MAX_FREE_COUNT, low + 1))) + 1)
        if not finite:
            raise ModelError(f"{cycles!r} holds no whole number of cycles: widen it")
    else:
        finite = [k for k in (cycles if isinstance(cycles, tuple) else [cycles]) if k != math.inf]
    endless = (
        [] if isinstance(cycles, int) or cycles == (1,) or (finite and not may_last) else [math.inf]
    )
    return [counts for counts in (endless, finite) if counts]


class Search:
    """Runs the race. `rule` is then as it was searched: without PM, if the model has none."""

    def __init__(self, race: Race, rule: Rule) -> None:
        self.race, self.notes = race, []
        keeps_count = isinstance(rule.cycles, int) and not rule.replaces_at_failure
        idle = rule.at(rule.never, rule.cycles if keeps_count else math.inf)
        # Under doubt, running to failure would be advice about ages that nobody has seen.
        may_last = race.problem.horizon <= race.problem.limits.life or rule.cycles == math.inf
        self.idle = race.enter(race.price(idle, [math.inf])) if may_last else None
        if self.idle is None and may_last:
            self.notes.append(Note("idle_unpriced", why=race.obstacle))
        is_open = rule.threshold is None if rule.is_schedule else rule.cycles is None
        if is_open and not rule.replaces_at_failure and not race.problem.allows_pm:
            self.notes.append(Note("replacement_alone"))
            rule = rule.at((None,) if rule.is_schedule else rule.threshold, 1)
        self.rule, self.families = rule, []
        if rule.is_schedule:
            schedules.explore(race, rule, self.idle)
        for counts in [] if rule.is_schedule else _counts(rule.cycles, may_last):
            self.families.append(Family(race, rule, counts, self.idle))
            self.families[-1].explore()
        for _ in range(400 * bool(race.leaders)):
            if not any([family.refine() for family in self.families]) and not race.add_paths():
                break
        self._check_outcome()
        for family in self.families:
            family.polish()
        self.idle = self.idle and race.leaders.get(self.idle.column)
        self.winner = self._within_life(self._within_horizon(self._simplest()))

    def _active(self) -> list[Entry]:
        return [entry for entry in self.race.leaders.values() if not entry.rule.is_idle]

    def _check_outcome(self) -> None:
        race, policy = self.race, self.rule.source
        if race.obstacle and not self._active():
            given = isinstance(self.rule.threshold, float | tuple)
            if not race.leaders or (
                given and not self.rule.at(self.rule.threshold, math.inf).is_idle
            ):
                raise ModelError(f"{policy!r} has no cost rate on this model: {race.obstacle}")
            self.notes.append(Note("none_priced", policy=repr(policy), why=race.obstacle))
        if race.best.score < math.inf:
            return
        if priced := [
            e.price.availability for e in race.leaders.values() if e.price.rate < math.inf
        ]:
            raise ModelError(
                f"no setting of {policy!r} is available {100 * race.min_availability:g}% of the "
                f"time; the most is {100 * max(priced):.4g}%: lower {MIN_AVAILABILITY}, or try "
                "another policy"
            )
        if race.problem.machine.explodes():
            raise ModelError(
                "this model can fail infinitely often in a finite time, so its mean cost under "
                f"{policy!r} is infinite: use {AT_FAILURE}, or another model"
            )
        raise ModelError(
            f"under {policy!r} the failures grow without bound, and so does the cost rate: use a "
            "policy that replaces"
        )

    def _simplest(self) -> Entry:
        """The cheapest, unless one that does less can't be told from it."""
        race, best = self.race, self.race.best
        for simpler in race.leaders.values():  # running to failure was entered first
            if simpler.rule.threshold == self.rule.never:
                gap, error = race.behind(simpler, best)
                if gap <= error + 1e-9 * best.price.size:
                    return simpler
        return best

    def _within_horizon(self, best: Entry) -> Entry:
        """Drop a replacement that the horizon comes before, since it was never weighed."""
        rule = best.rule
        if not self.race.problem.objective.last_moment <= rule.life < math.inf or rule.is_schedule:
            return best
        services = rule.threshold < self.race.problem.objective.last_moment
        if services and isinstance(self.rule.cycles, int):
            return best
        lasting = rule.at(rule.threshold if services else math.inf, math.inf if services else 1)
        return self.race.enter(self.race.price(lasting, [math.inf], best.price.paths)) or best

    def _within_life(self, best: Entry) -> Entry:
        """A calendar that ends at the longest life allowed, in place of one that is cut there."""
        limits, rule = self.race.problem.limits, best.rule
        if not limits.life < rule.life < math.inf:
            return best
        if rule.is_schedule:
            kept = [time for time in rule.threshold if time < limits.life * (1 - 1e-6)]
            rule = rule.at((*kept, limits.life), 1)
        elif isinstance(self.rule.threshold, float | tuple):
            allowed = _counts(self.rule.cycles)[-1]
            rule = rule.at(rule.threshold, max((k for k in allowed if k < rule.cycles), default=0))
        else:
            lowest = getattr(self.rule.threshold, "lo", 0)
            rule = rule.at(max(limits.life / rule.cycles, lowest), rule.cycles)
        found = self.race.price(rule, [rule.actions], best.price.paths) if rule.cycles else None
        for family in self.families:
            if found:
                family.add(found)
        return self.race.enter(found) or best

    def near_best(self, share: float) -> tuple[float, float] | None:
        own = (f for f in self.families if self.winner.cycles in f.counts)
        family = None if self.winner.rule.is_idle else next(own, None)
        return family.range_within(self.winner, share) if family else None

    def verdict(self) -> tuple[str, list[Note]]:
        """The status, and a note for each limit that the search ran into."""
        if self.winner.rule.is_idle:
            bounded = isinstance(self.rule.threshold, tuple | Between) and self._active()
            limits = self._limits(min(bounded, key=lambda e: e.score)) if bounded else []
            return "run_to_failure", [*limits]
        if self.race.problem.limits.bind and self.winner.cycles < math.inf:
            life = self.winner.rule.life
            life = life if life < math.inf else self.winner.price.length
            status, notes = self.race.problem.limits.verdict(life)
            if notes:
                return status, notes
        if limits := [*self._limits(self.winner)]:
            return "at_search_limit", limits
        chose_never = self.winner.cycles == math.inf != self.rule.cycles
        return "never_replace" if chose_never else "optimal", []

    def _limits(self, entry: Entry) -> Iterator[Note]:
        if self.rule.is_schedule:
            if self.rule.threshold is None and entry.cycles == schedules.MAX_FREE_TIMES:
                yield Note("more_times")
            return
        x, k, (threshold, cycles) = entry.rule.threshold, entry.cycles, self.rule.names
        probes = [(threshold, x, beyond, k) for beyond in self._beyond(entry)]
        if k < math.inf and isinstance(self.rule.cycles, tuple | Between | None):
            tried = _counts(self.rule.cycles)[-1]
            outside = [n for n in (k - 1, k + 1) if n >= 1 and not tried[0] <= n <= tried[-1]]
            can = self.race.problem.allows_pm or self.rule.replaces_at_failure
            probes += [(str(cycles), k, x, n) for n in outside if can]
        for name, edge, value, n in probes:
            probe = self.race.price(self.rule.at(value, n), [n], int(entry.price.paths))
            gap, error = self.race.behind(probe, entry) if probe else (0.0, 0.0)
            if gap < -2 * error - 1e-12 * entry.price.size:
                yield Note("still_falling", name=name, edge=edge)
        for family in self.families:
            if (here := family.position_of(entry)) is not None and any(
                found is None and abs(there - here) < 0.005
                for there, found in family.visited.items()
            ):
                yield Note("unpriced_beyond", name=threshold, edge=x, why=self.race.obstacle)

    def _beyond(self, entry: Entry) -> list[float]:
        """The next thresholds past the ends of what was searched, for an entry at such an end."""
        x, tried = entry.rule.threshold, self.rule.threshold
        if isinstance(tried, tuple) and len(tried) > 1 and x < self.rule.never:
            below, above = max(2 * x - tried[1], x / 2), 2 * x - tried[-2]
            found = [below] * (x == tried[0]) + [above] * (x == tried[-1])
        else:
            ends = [(f.position_of(entry), sorted(f.visited)) for f in self.families if f.visited]
            found = [x / 1.05 for here, seen in ends if here == seen[0]]
            found += [x * 1.05 for here, seen in ends if here == seen[-1]]
        return [value for value in found if value < self.rule.never]
