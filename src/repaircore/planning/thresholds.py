"""The search over a rule's threshold (an interval or a level) and its count of cycles."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from repaircore._values import Between
from repaircore.data.columns import Floats
from repaircore.engine.rule import Rule
from repaircore.planning.gaps import open_gaps
from repaircore.planning.race import Entry, Race

_STEP = math.log(2) / 2  # of the scan, in the log of the level


class Family:
    """The cycles that end in a replacement or, if `counts` is [inf], those that never do.

    A free threshold is scanned both ways from a typical value, until nothing further out can be
    cheaper. Then gaps are halved. A `range` of counts is priced only as far as it may pay.
    """

    def __init__(self, race: Race, rule: Rule, counts: Sequence[float], idle: Entry | None) -> None:
        self.race, self.rule, self.counts, self.idle = race, rule, counts, idle
        self.visited: dict[float, Entry | None] = {}  # by position: the log of the level
        self._last_count, self._revenue = 1.0, race.problem.costs.revenue_per_time
        self._ceilings: dict[float, int] = {}  # past a position, only so many counts can still win
        # Whether some rule that never replaces has a finite rate, to which long cycles tend.
        # With frailty they need not: unless by the calendar, a good system's cycle is the longer.
        self._has_limit = (rule.by_calendar or not race.problem.machine.is_frail) and any(
            entry.price.rate < math.inf and (entry is not idle or rule.replaces_at_failure)
            for entry in race.leaders.values()
        )
        bounds = rule.threshold if isinstance(rule.threshold, Between) else Between(0, math.inf)
        self._ends = bounds.lo, bounds.hi
        self.low, self.high = (math.log(np.clip(rule.level(x), 1e-300, 1e300)) for x in self._ends)
        self.high = min(self.high, math.log(27.0)) if rule.never == 1 else self.high
        if race.problem.horizon < math.inf and rule.is_periodic:
            self.high = max(min(self.high, math.log(race.problem.horizon)), self.low)
        if race.problem.limits.bind and rule.by_time:
            most = race.problem.limits.life / (
                counts[0] if rule.by_calendar and counts[0] < math.inf else 1
            )
            self.high = max(min(self.high, math.log(most)), self.low)

    def _rule_at(self, position: float) -> Rule:
        value = self.rule.threshold_at(math.exp(position))
        value = next((end for end in self._ends if math.isclose(value, end, rel_tol=1e-13)), value)
        return self.rule.at(value, self.counts[-1])

    def explore(self) -> None:
        given, rule = self.rule.threshold, self.rule
        if isinstance(given, float | tuple):
            self._enter_all(np.atleast_1d(given).tolist())
            return
        if rule.replaces_at_failure and given is None:
            self._enter(rule.at(math.inf, self.counts[-1]))
        typical = math.log(rule.typical_level(self.race.problem.machine.first_life[0]))
        self._visit(start := min(max(typical, self.low), self.high))
        if not self._scan(start, -_STEP, self.low) or self.visited[start]:
            self._scan(start, _STEP, self.high)
        self.meet_horizon()

    def _enter_all(self, values: list[float]) -> None:
        rule, top = self.rule, self.counts[-1]
        if top == math.inf and rule.by_calendar and len(values) > 2:
            # A system that fails without bound at both ends does so between them too.
            ends = [self._enter(rule.at(x, top)) for x in (values[0], values[-1])]
            values = [] if all(e and e.price.rate == math.inf for e in ends) else values[1:-1]
        # A good one early spares the others their precision.
        typical = rule.typical_level(self.race.problem.machine.first_life[0])
        for value in sorted(values, key=lambda x: abs(math.log(rule.level(x) / typical))):
            self._enter(rule.at(value, top))

    def meet_horizon(self) -> None:
        """Try the intervals that divide the horizon, as each just saves an action at its end."""
        horizon, priced = self.race.problem.horizon, {x: e for x, e in self.visited.items() if e}
        if horizon == math.inf or not self.rule.is_periodic or not priced:
            return
        scores: dict[int, float] = {}
        starts = sorted(priced, key=lambda x: priced[x].score)[:3]
        wanted = {round(horizon / math.exp(x)) + step for x in starts for step in (-1, 0, 1)}
        while (wanted := {n for n in wanted if n > 0} - scores.keys()) and len(scores) < 40:
            for parts in sorted(wanted):
                position = math.log(horizon / parts)
                found = self._visit(position) if self.low <= position <= self.high else None
                scores[parts] = found.score if found else math.inf
            best = min(scores, key=scores.__getitem__)
            wanted = {best - 2, best - 1, best + 1, best + 2}

    def _visit(self, position: float, paths: int = 0) -> Entry | None:
        nearest = min(self.visited, key=lambda known: abs(known - position), default=position)
        if near := self.visited.get(nearest):
            settled = near.row == len(near.column.counts) - 1
            self._last_count = (
                near.cycles * max(math.exp(nearest - position), 1) / (1 + 2 * settled)
            )
        most = min((size for x, size in self._ceilings.items() if x < position), default=None)
        found = self.visited[position] = self._enter(self._rule_at(position), paths, most)
        if found:
            repairing, best = self._repairing(found), self.race.best.score + self._revenue
            lost = (repairing > 2 * max(best, repairing[0])) & (found.column.prices.repairs > 50)
            if lost.any():
                self._ceilings[position] = int(lost.argmax())
        return found

    def _repairing(self, found: Entry) -> Floats:
        """By count, the cost rate of repairs alone, with the revenue that they lose."""
        prices = found.column.prices
        return np.asarray(prices.rate + self._revenue - prices.pm - prices.replacement)

    def _enter(self, rule: Rule, paths: int = 0, most: int | None = None) -> Entry | None:
        race, counts = self.race, self.counts[:most]
        if rule.is_idle:
            return None
        size = len(counts)
        if isinstance(counts, range):
            size = max(math.ceil(1.4 * self._last_count) + 3 - counts[0], 4)
        found = race.price(rule, counts[:size], paths)
        while found and len(found.column.counts) == size < len(counts) and self._may_pay(found):
            size *= 2
            found = race.price(rule, counts[:size], paths)
        return race.enter(found)

    def _may_pay(self, found: Entry) -> bool:
        """Whether higher counts may be cheaper, going by what the last ones added."""
        prices, size = found.column.prices, len(found.column.counts)
        if found.row < 0.75 * size - 1 or prices.rate[-1] == math.inf:
            return False
        if found.score == math.inf or self.race.problem.horizon < math.inf:
            return found.row >= size - 1 - (found.score < math.inf)
        rows = [size // 4 - 1, size // 2 - 1, size - 1]
        with np.errstate(all="ignore"):
            early, late = np.diff((prices.rate * prices.length)[rows]) / np.diff(
                prices.length[rows]
            )
        best = min(found.score, self.race.best.score) if self.race.leaders else found.score
        scale = float(found.price.size)
        if late > best + 0.1 * scale and late >= early - 0.002 * scale:
            return False
        is_level = not late - early > 0.002 * scale and not late < best - 0.01 * scale
        return not (self._has_limit and size >= 14 and is_level)

    def _scan(self, position: float, step: float, end: float) -> bool:
        """Go one way from the start. Tells whether any point on the way had a price."""
        before, level, misses = self.visited[position], 0, 0
        for _ in range(160):
            if position == end:
                break
            position = min(position + step, end) if step > 0 else max(position + step, end)
            if (here := self._visit(position)) is None:
                misses += 1
                if before or misses > 24:
                    break
                continue
            if before:
                a, b = before.price, here.price
                same = a.rate == b.rate or abs(a.rate - b.rate) < 1e-6 * b.size < math.inf
                level = level + 1 if same else 0
                if level > (2 if b.rate < math.inf else 8) or self._is_past(before, here, step > 0):
                    break
            before = here
        return before is not None

    def _is_past(self, before: Entry, here: Entry, upwards: bool) -> bool:
        a, b, prices = before.price, here.price, here.column.prices
        revenue = self._revenue
        best = self.race.best.score + revenue  # with lost revenue as a cost, so never negative
        if b.rate == math.inf:
            return upwards and a.rate < math.inf
        if here.score == math.inf and b.availability <= a.availability:
            return True
        if best <= 0:
            return len(self.visited) > 8
        if not upwards:  # the planned work alone costs more, however many cycles share it
            shared = (
                1.0 if self.counts[-1] == math.inf else here.column.counts[-1] / self.counts[-1]
            )
            planned = prices.pm + prices.replacement * (
                shared * (not self.rule.replaces_at_failure)
            )
            return bool(planned.min() > best)
        repairing = self._repairing(here)
        # One failure a cycle is left out, since the cycle may end just before it.
        if b.rate > a.rate and np.all(repairing * (1 - 1 / np.maximum(prices.repairs, 1)) > best):
            return True
        idle = self.idle.price.rate if self.idle else math.inf
        if idle == math.inf or b.repairs < 50 or b.length <= a.length:
            return False
        if b.rate > 1.3 * idle > 0 and b.repairs < 2000:
            return False
        # The rate is nearing that of running to failure. Could longer cycles still gain, if what
        # a cycle costs over that went on falling by as much at each step?
        was, now, steps = (a.rate - idle) * a.length, (b.rate - idle) * b.length, np.arange(1, 30)
        gain = np.max((steps * (was - now) - now) / (b.length * np.exp(steps * _STEP)))
        return bool(gain < max(idle + revenue - best, 0) + self.race.rtol / 3 * b.size)

    def refine(self) -> bool:
        """Halve the gaps that may hide a cheaper threshold. Tells whether there were any."""
        positions, leaders = sorted(self.visited), self.race.leaders
        found = [leaders.get(e.column) if (e := self.visited[x]) else None for x in positions]
        if len(found) < 2 or not any(found):
            return False
        gaps = open_gaps(self.race, np.array(positions), [e.column if e else None for e in found])
        for i in gaps:
            paths = min(int(entry.price.paths) for entry in found[i : i + 2] if entry)
            self._visit((positions[i] + positions[i + 1]) / 2, min(paths, 16384))
        return bool(gaps)

    def add(self, entry: Entry) -> None:
        """Take in an entry that was priced elsewhere."""
        if self.visited:
            self.visited[math.log(self.rule.level(entry.rule.threshold))] = entry

    def position_of(self, entry: Entry) -> float | None:
        return next((x for x, e in self.visited.items() if e and e.column is entry.column), None)

    def _score(self, position: float, count: float, paths: int = 0) -> float:
        found = self.race.price(self._rule_at(position), [count], paths)
        return min(found.score, 1e100) if found else 1e100

    def polish(self) -> None:
        """Where prices are exact, find the very best threshold of the best count and the next."""
        done: set[int] = set()
        while len(done) < 12 and self.position_of(best := self.race.best) is not None:
            rows = {best.row - 1, best.row, best.row + 1} & {*range(len(best.column.counts))} - done
            if not rows or not best.column.evaluator.is_exact or best.score == math.inf:
                return
            for row in sorted(rows):
                positions, scores = sorted(self.visited), []
                for entry in map(self.visited.get, positions):
                    known = entry and row < len(entry.column.counts)
                    scores.append(self.race.entry(entry.column, row).score if known else math.inf)  # type: ignore[union-attr]
                i = int(np.argmin(scores))
                bounds = positions[max(i - 1, 0)], positions[min(i + 1, len(positions) - 1)]
                found = scipy.optimize.minimize_scalar(
                    lambda shift, x=positions[i], n=self.counts[row]: self._score(x + shift, n),
                    bounds=np.subtract(bounds, positions[i]),
                    options={"xatol": 1e-7},
                )
                if found.fun < scores[i]:
                    self._visit(positions[i] + found.x)
            done |= rows

    def range_within(self, best: Entry, share: float) -> tuple[float, float] | None:
        """The thresholds that, with the same count, cost at most this share more than the best."""
        race, allowed = self.race, share * float(best.price.size)
        if not self.visited:
            same = [
                race.entry(c, best.row)
                for c in race.leaders
                if best.cycles in c.counts[best.row :][:1]
            ]
            near = [entry.rule.threshold for entry in same if entry.score <= best.score + allowed]
            return (min(near), max(near)) if len(same) > 1 else None
        if (centre := self.position_of(best)) is None:
            return None
        paths = int(min(best.price.paths, 10**6 if race.min_availability else 8192))
        ceiling = self._score(centre, best.cycles, paths) + allowed
        if ceiling >= 1e100:  # on fewer paths it just misses the least availability
            return None

        def excess(position: float) -> float:
            return min(self._score(position, best.cycles, paths) - ceiling, 10 * allowed)

        def edge(end: float) -> float:
            inner, step = centre, min(0.1, race.problem.machine.first_life[1] / 2)
            while inner != end and abs(inner - centre) < 30:
                outer = float(np.clip(end, inner - step, inner + step))
                if excess(outer) > 0:
                    inner = scipy.optimize.brentq(
                        excess,
                        inner,
                        outer,
                        xtol=max(2e-3, 5 * race.rtol)
                        if not best.column.evaluator.is_exact
                        else 1e-8,
                    )
                    break
                inner, step = outer, min(2 * step, 1)
            return float(self._rule_at(inner).threshold)

        is_open = self.idle and self.idle.score <= ceiling and self.rule.threshold is None
        return edge(self.low), self.rule.never if is_open else edge(self.high)
