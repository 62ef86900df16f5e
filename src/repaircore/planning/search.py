"""The search: from a rule with free settings to the cheapest one, a status and the reasons.

A rule has a threshold (an interval or a level) and a count of cycles to a replacement. One set of
paths prices a threshold at every count, as a `Column`, so the search is over the threshold alone.
Its log is called a position.

1. **Scan.** From a typical position, step both ways until nothing further out can be cheaper. At
   each, price the counts only as far as they may pay. Cycles that end in a replacement are one
   `Family`, and those that never do are another. Running to failure always competes.
2. **Halve.** A gap between two positions is safe if a lower bound on its cost is above the best so
   far. One bound follows the bend of the curve at the gap's ends, doubled. The other holds for any
   curve: a cycle with a later threshold costs no less, so its rate falls at most as fast as it
   lengthens. Where failures come like clockwork the curve has teeth, and until a gap is narrower
   than a tooth only the second counts. Every gap that isn't safe is halved.
3. **Race.** All candidates see the same random numbers, so their differences are sharp. Those that
   may still beat the best by `rtol` get more paths. Steps 2 and 3 repeat until neither has work.
4. **Polish.** Where prices are exact, Brent's method finds the very best threshold.
5. **Judge.** A simpler rule wins if it can't be told from the best. Probes past the edges of the
   search show whether the cost was still falling there.

A schedule is searched as a periodic rule first, and its times then descend from those even gaps.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from repaircore._remedies import AT_FAILURE, PERIODIC
from repaircore._results import Note
from repaircore._values import Between
from repaircore.data.columns import Floats
from repaircore.engine.context import Context
from repaircore.engine.exact.long_run import NoLongRun
from repaircore.engine.rule import Rule
from repaircore.engine.tally import BATCHES, standard_error
from repaircore.errors import ModelError
from repaircore.planning.columns import HUGE, SIGNIFICANT, Column, Figures
from repaircore.planning.objective import MIN_AVAILABILITY, Problem, many_services
from repaircore.planning.schedules import Template, Times, descend

_LOSS_SHARE = 1 / 3  # of `rtol`, that each of the scan, the halving and the race may lose
_MAX_FREE_COUNT = 1024  # each count needs sums of its own, and one more then saves next to nothing
_MAX_FREE_TIMES = 30  # each step of a descent prices two schedules for every time

# The race
_CONTENTION = 2.5  # standard errors: over SIGNIFICANT, as there are many chances to drop the best
_PATH_GROWTH = 4  # in a round, which halves the errors
_MAX_PATHS = 10**8  # for a candidate, which would take minutes
_MAX_ROUNDS = 400  # of halving and racing; a guard, since some tens are usual

# The scan
_STEP = math.log(2) / 2  # short enough for three positions to show the bend of a smooth curve
_MAX_STEPS = 160  # each way, which spans 24 orders of magnitude
_MAX_MISSES = 24  # positions with no price, before the first that has one
_SAME_RATE = 1e-6  # the relative difference within which the threshold has stopped mattering
_LEVEL_STEPS, _ENDLESS_STEPS = 2, 8  # at one rate, finite or not, past which a scan gives up
_FREE_STEPS = 8  # enough where the best costs nothing, and so can't be beaten
_SURE_AREA = 27.0  # an integrated intensity past which a chance of failure rounds to 1
_MANY_REPAIRS = 50  # in a cycle, from which on its rate moves smoothly towards its limit
_HOPELESS = 2  # times the best rate: a count whose repairs alone cost more has lost for good
# A rate so many times that of running to failure isn't yet nearing it, unless cycles are this long.
_FAR_FROM_IDLE, _VERY_MANY_REPAIRS = 1.3, 2000
_LOOK_AHEAD = np.arange(1, 30)  # steps over which a gain is extrapolated; later ones are too thin
_DIVISOR_STARTS, _MAX_DIVISORS = 3, 40  # positions near which a horizon's divisors are tried

# The counts at one position
_COUNT_MARGIN, _EXTRA_COUNTS = 1.4, 3  # past the expected best, so that one pricing usually does
_FEWEST_COUNTS = 4  # that show a trend
_SETTLED_SHARE = 3  # if a neighbour's best count was merely its last, start from so much fewer
_INSIDE = 0.75  # a best count within this share of those priced is a true minimum
_COUNTS_TO_LEVEL = 14  # from which on a level marginal cost is believed
# Shares of the rate by which the marginal cost of more cycles is: unchanged, below the best rate,
# and so far above it that it won't come back.
_UNCHANGED, _BELOW, _FAR_ABOVE = 0.002, 0.01, 0.1

# The halving
_BEND_MARGIN = 2  # the curve may bend so much more inside a gap than at its ends
_EXACT_GAP = 1e-3  # the narrowest to halve for an exact dip, since the polish does the rest
_EXACT_WALL = 1e-8  # the same at the least availability, where the cost has a slope
_FINEST_GAP = 0.004  # for a tooth, or at the edge of what has a price
_WORN_TEETH = 0.5  # divided by a life's squared spread: the failures after which teeth are gone
_MIDPOINT_PATHS = 16384  # the most that a new position starts with; the race adds what it needs

# The polish, and the range near the best
_MAX_POLISHED = 12  # counts: if the best still moves, the counts hardly differ
_POLISH_TOLERANCE = 1e-7  # in position, about the root of the rounding error in a rate
_RANGE_PATHS, _WALL_PATHS = 8192, 10**6  # the most for a range; a least availability needs more
_FIRST_STRIDE, _LONGEST_STRIDE, _FURTHEST = 0.1, 1.0, 30  # in position, out to an end of a range
_NOISY_END, _END_PER_RTOL = 2e-3, 5  # an end is found to the greater of this and so many `rtol`
_STEEPEST = 10  # times the allowed excess, at which it is cut off to keep the root-finder quick

# The verdict
_PROBE = 1.05  # the factor by which a probe lies past the edge of the search
_BESIDE = 0.005  # positions this close are neighbours; it is just over _FINEST_GAP

# Schedules
_EVEN_RTOL = 10  # times `rtol`, for the even gaps that are only a start
_FEW_TIMES = 12  # past which one time more or fewer hardly matters
_DESCENT_PATHS, _FEWEST_DESCENT_PATHS, _MOST_DESCENT_PATHS = 4, 1024, 16384  # the first by `rtol`
_PENALTY = 1e6  # for no price, or for each squared unit of missing availability
_AVAILABILITY_MARGIN = 2e-5  # aimed for as well, since the penalty lets it fall a little short


class Entry(NamedTuple):
    """One row of a column. Its `score` is its rate, or infinity if it isn't available enough."""

    column: Column
    row: int
    score: float

    @property
    def rule(self) -> Rule:
        return self.column.rule_at(self.row)

    @property
    def cycles(self) -> float:
        return self.column.counts[self.row]

    @property
    def price(self) -> Figures:
        return Figures(*(figure[self.row] for figure in self.column.prices))


@dataclass
class Race:
    """It prices candidates on the same random numbers, and keeps the best row of each column."""

    problem: Problem
    context: Context
    rtol: float
    min_availability: float = 0.0
    leaders: dict[Column, Entry] = field(default_factory=dict)
    obstacle: str = ""  # why the last candidate that had no price had none
    is_undecided: bool = False  # whether the paths ran out with rivals still in contention

    def __post_init__(self) -> None:
        self.problem = replace(self.problem, rtol=self.rtol)

    def fresh(self, rtol: float) -> Self:
        """Start a race on the same problem, with no entries yet."""
        return replace(self, rtol=rtol, leaders={}, is_undecided=False)

    @property
    def best(self) -> Entry:
        return min(self.leaders.values(), key=lambda entry: entry.score)

    def scores(self, column: Column) -> Floats:
        rate, availability = column.prices.rate, column.prices.availability
        return np.where(availability >= self.min_availability, rate, math.inf)

    def entry(self, column: Column, row: int | None = None) -> Entry:
        """Take a row: by default the cheapest, or the most available if none is so enough."""
        scores, prices = self.scores(column), column.prices
        if row is None:
            row = int(np.lexsort((prices.rate, -prices.availability, scores))[0])
        return Entry(column, row, float(scores[row]))

    def price(self, rule: Rule, counts: Sequence[float], paths: int = 0) -> Entry | None:
        """Find the best of one threshold at these counts, or at as many as have a price."""
        problem = self.problem
        if counts and counts[0] < math.inf:
            reached = bisect_right(counts, problem.objective.most_cycles(rule))
            counts = counts[: max(reached, 1)]
        if self.leaders and rule.by_calendar and problem.belief.is_certain:
            problem = replace(problem, to_beat=self.best.score)
        while counts:
            try:
                return self.entry(Column(problem, rule, counts, self.context, paths))
            except NoLongRun as why:
                self.obstacle = str(why)
                counts = counts[: len(counts) // 2]
        return None

    def enter(self, found: Entry | None) -> Entry | None:
        if found:
            self.leaders[found.column] = found
        return found

    def errors(self, column: Column, other: Entry) -> Floats:
        """Work out the standard error of each row's difference from an entry."""
        if other.score == math.inf:
            return np.zeros(len(column.counts))
        if column.evaluator.paths or other.column.evaluator.paths:
            return standard_error(column.prices.noise - other.column.prices.noise[other.row])
        errors = np.hypot(column.prices.stderr, other.price.stderr)
        if column is other.column:
            errors[other.row] = 0
        return np.asarray(errors)

    def behind(self, entry: Entry, other: Entry) -> tuple[float, float]:
        """Work out how much more an entry costs than another, and the standard error of that."""
        error = self.errors(entry.column, other)[entry.row] if entry.score < math.inf else 0.0
        return entry.score - other.score, float(error)

    def rivals(self, best: Entry, sigmas: float, margin: float = 0.0) -> list[Entry]:
        """List the entries that, within so many standard errors, may be `margin` cheaper."""
        found, error = [], best.price.stderr
        for column, leader in self.leaders.items():
            if leader.score - best.score < sigmas * (column.prices.stderr.max() + error):
                gaps, errors = self.scores(column) - best.score, self.errors(column, best)
                rows = np.flatnonzero((gaps + margin < sigmas * errors) & (errors > 0))
                found += [self.entry(column, row) for row in rows.tolist()]
        return found

    def add_paths(self) -> bool:
        """Give more paths to the candidates still in contention, and tell if there were any."""
        best = self.best
        self.is_undecided = False
        if best.score == math.inf:
            return False
        margin = self.rtol * float(best.price.size)
        rivals = self.rivals(best, _CONTENTION, margin)
        # Whether the best meets a least availability must be as sure as its rate.
        if not rivals and not (self.min_availability and best.price.stderr > margin):
            return False
        paths = {entry: int(entry.column.prices.paths[entry.row]) for entry in [best, *rivals]}
        fewest = min(filter(None, paths.values()), default=0)
        columns = dict.fromkeys(entry.column for entry in paths if paths[entry] == fewest)
        round_paths = _PATH_GROWTH * fewest * len(columns)
        self.is_undecided = fewest >= _MAX_PATHS or round_paths > self.problem.most_paths(self.rtol)
        if not fewest or self.is_undecided:
            return False
        for column in columns:
            last = max(entry.row for entry in paths if entry.column is column)
            row = min(last + 1, len(column.counts) - 1)
            try:
                column.sharpen(self.context, _PATH_GROWTH * fewest, row)
                self.enter(self.entry(column))
            except NoLongRun as why:
                self.obstacle = str(why)
                del self.leaders[column]
        return bool(self.leaders)


class _Curves(NamedTuple):
    """Figures by position and count, NaN where unknown. The last count is each position's best."""

    rate: Floats
    error: Floats  # of the difference from the best entry
    availability: Floats
    length: Floats
    repairs: Floats
    cycles: Floats  # the count itself, or 1 if there is no replacement

    @classmethod
    def of(cls, race: Race, columns: Sequence[Column | None]) -> "_Curves":
        size = max(len(column.counts) for column in columns if column)
        figures, best = np.full((len(cls._fields), len(columns), size + 1), np.nan), race.best
        for i, column in enumerate(columns):
            if column is None:
                continue
            prices = column.prices
            figures[:, i, : len(column.counts)] = cls(
                rate=np.where(prices.rate < math.inf, prices.rate, np.nan),
                error=race.errors(column, best),
                availability=prices.availability,
                length=prices.length,
                repairs=prices.repairs,
                cycles=np.nan_to_num(np.array(column.counts, dtype=float), posinf=1),
            )
            figures[:, i, -1] = figures[:, i, race.leaders[column].row]
        return cls(*figures)


def _least_between(x: Floats, y: Floats) -> Floats:
    """Bound each curve `y` from below in each gap, by a parabola that bends more than it does."""
    width, rise = np.diff(x)[:, None], np.diff(y, axis=0)
    bend = np.diff(rise / width, axis=0) / (width[1:] + width[:-1])
    bend = np.pad(bend, ((1, 1), (0, 0)), constant_values=np.nan)
    depth = _BEND_MARGIN * np.nan_to_num(np.fmax(bend[1:], bend[:-1]), nan=HUGE) * width**2
    dip = np.where(depth > np.abs(rise), (depth - np.abs(rise)) ** 2 / (4 * depth), 0)
    return np.minimum(y[1:], y[:-1]) - dip


@np.errstate(all="ignore")
def _open_gaps(race: Race, positions: Floats, columns: Sequence[Column | None]) -> list[int]:
    """Find the gaps between rising positions that may hide a cheaper threshold."""
    curves, best = _Curves.of(race, columns), race.best
    is_exact = all(column.evaluator.is_exact for column in columns if column)
    revenue = race.problem.costs.revenue_per_time  # counted as a cost, so no rate is negative
    cost, target = curves.rate + revenue, best.score + revenue
    width = np.diff(positions)[:, None]
    slack = _LOSS_SHARE * race.rtol * best.price.size if target < math.inf else 0.0
    surely = cost[:-1] * np.minimum(np.exp(-width), curves.length[:-1] / curves.length[1:])
    least = np.maximum(np.exp(_least_between(positions, np.log(cost))), surely)

    errors = curves.error[1:], curves.error[:-1]
    hope = target + SIGNIFICANT * np.maximum(*errors)
    blur = np.minimum(*errors)  # a dip that is only noise waits for more paths
    wanted = least < np.minimum(hope, np.minimum(cost[1:], cost[:-1]) - blur) - slack
    # Near a minimum the loss is of the order of the squared distance.
    wanted &= width > (_EXACT_GAP if is_exact else math.sqrt(race.rtol) / 2)

    if not is_exact:
        spread = race.problem.machine.first_life[1]
        worn = _WORN_TEETH / spread**2
        tooth = spread / np.sqrt(np.clip(curves.repairs[:-1], 1, max(worn, 1)))
        has_teeth = (curves.repairs / curves.cycles < worn)[:-1]
        wanted |= has_teeth & (width > np.maximum(tooth, _FINEST_GAP)) & (surely < target - slack)

    meets = curves.availability >= race.min_availability
    walls = ~(meets[1:] & meets[:-1]) & (least < target - (0 if is_exact else slack))
    wanted |= walls & (width > (_EXACT_WALL if is_exact else race.rtol))
    wanted &= -_least_between(positions, -curves.availability) >= race.min_availability

    at_best = np.array([column is best.column for column in columns])
    unpriced = np.isnan(cost[:, -1])
    edges = (at_best[1:] & unpriced[:-1]) | (at_best[:-1] & unpriced[1:])
    return np.flatnonzero(wanted.any(axis=1) | (edges & (width[:, 0] > _FINEST_GAP))).tolist()


def position_bounds(problem: Problem, rule: Rule, count: float) -> tuple[float, float]:
    """Find the least and the greatest position of a free threshold, for its least `count`."""
    bounds = rule.threshold if isinstance(rule.threshold, Between) else Between(0, math.inf)
    low, high = (np.clip(rule.level(x), 1e-300, 1e300) for x in (bounds.lo, bounds.hi))
    if rule.never == 1:
        high = min(high, _SURE_AREA)
    if rule.is_periodic:
        high = max(min(high, problem.horizon), low)
    if rule.by_time:
        cycles = count if rule.by_calendar and count < math.inf else 1
        high = max(min(high, problem.limits.life / cycles), low)
    return math.log(low), math.log(high)


class Family:
    """The cycles that end in a replacement or, if `counts` is [inf], those that never do."""

    def __init__(self, race: Race, rule: Rule, counts: Sequence[float], idle: Entry | None) -> None:
        self.race, self.rule, self.counts, self.idle = race, rule, counts, idle
        self.visited: dict[float, Entry | None] = {}  # by position
        self.low, self.high = position_bounds(race.problem, rule, counts[0])
        self._likely_count = 1.0
        self._revenue = race.problem.costs.revenue_per_time
        self._ceilings: dict[float, int] = {}  # past a position, only so many counts can still win
        # Whether some rule that never replaces has a finite rate, to which long cycles tend.
        # With frailty they need not: unless by the calendar, a good system's cycle is the longer.
        self._has_limit = (rule.by_calendar or not race.problem.machine.is_frail) and any(
            entry.price.rate < math.inf and (entry is not idle or rule.replaces_at_failure)
            for entry in race.leaders.values()
        )

    def _rule_at(self, position: float) -> Rule:
        value, bounds = self.rule.threshold_at(math.exp(position)), self.rule.threshold
        for end in (bounds.lo, bounds.hi) if isinstance(bounds, Between) else ():
            if math.isclose(value, end, rel_tol=1e-13):  # a bound is given back as it was written
                value = end
        return self.rule.at(value, self.counts[-1])

    @property
    def _typical_level(self) -> float:
        return self.rule.typical_level(self.race.problem.machine.first_life[0])

    def explore(self) -> None:
        """Enter the thresholds that are given, or else scan for them."""
        given, rule = self.rule.threshold, self.rule
        if isinstance(given, float | tuple):
            self._enter_all(np.atleast_1d(given).tolist())
            return
        if rule.replaces_at_failure and given is None:
            self._enter(rule.at(math.inf, self.counts[-1]))
        start = min(max(math.log(self._typical_level), self.low), self.high)
        self._visit(start)
        if not self._scan(start, -_STEP, self.low) or self.visited[start]:
            self._scan(start, _STEP, self.high)
        self._meet_horizon()

    def _enter_all(self, values: list[float]) -> None:
        rule, top, typical = self.rule, self.counts[-1], self._typical_level
        if top == math.inf and rule.by_calendar and len(values) > 2:
            # A system that fails without bound at both ends does so between them too.
            ends = [self._enter(rule.at(x, top)) for x in (values[0], values[-1])]
            values = [] if all(e and e.price.rate == math.inf for e in ends) else values[1:-1]
        # A good one early spares the others their precision.
        for value in sorted(values, key=lambda x: abs(math.log(rule.level(x) / typical))):
            self._enter(rule.at(value, top))

    def _meet_horizon(self) -> None:
        """Try the intervals that divide the horizon, as each just saves an action at its end."""
        horizon = self.race.problem.horizon
        priced = {position: entry for position, entry in self.visited.items() if entry}
        if horizon == math.inf or not self.rule.is_periodic or not priced:
            return
        scores: dict[int, float] = {}
        starts = sorted(priced, key=lambda x: priced[x].score)[:_DIVISOR_STARTS]
        near = {round(horizon / math.exp(x)) + step for x in starts for step in (-1, 0, 1)}
        while len(scores) < _MAX_DIVISORS:
            wanted = sorted(parts for parts in near if parts > 0 and parts not in scores)
            if not wanted:
                return
            for parts in wanted:
                position = math.log(horizon / parts)
                found = self._visit(position) if self.low <= position <= self.high else None
                scores[parts] = found.score if found else math.inf
            best = min(scores, key=scores.__getitem__)
            near = {best - 2, best - 1, best + 1, best + 2}

    def _visit(self, position: float, paths: int = 0) -> Entry | None:
        """Enter one position, at the counts that its neighbours leave in contention."""
        nearest = min(self.visited, key=lambda known: abs(known - position), default=position)
        neighbour = self.visited.get(nearest)
        if neighbour:
            self._likely_count = neighbour.cycles * max(math.exp(nearest - position), 1)
            if neighbour.row == len(neighbour.column.counts) - 1:
                self._likely_count /= _SETTLED_SHARE
        most = min((size for x, size in self._ceilings.items() if x < position), default=None)
        found = self.visited[position] = self._enter(self._rule_at(position), paths, most)
        if found:
            repairing, best = self._repairing(found), self.race.best.score + self._revenue
            lost = repairing > _HOPELESS * max(best, repairing[0])
            lost &= found.column.prices.repairs > _MANY_REPAIRS
            if lost.any():
                self._ceilings[position] = int(lost.argmax())
        return found

    def _repairing(self, found: Entry) -> Floats:
        """Give the cost rate of repairs alone at each count, with the revenue that they lose."""
        prices = found.column.prices
        return np.asarray(prices.rate + self._revenue - prices.pm - prices.replacement)

    def _enter(self, rule: Rule, paths: int = 0, most: int | None = None) -> Entry | None:
        """Enter one threshold. A range of counts is priced only as far as it may pay."""
        race, counts = self.race, self.counts[:most]
        if rule.is_idle:
            return None
        size = len(counts)
        if isinstance(counts, range):
            top = math.ceil(_COUNT_MARGIN * self._likely_count) + _EXTRA_COUNTS
            size = max(top - counts[0], _FEWEST_COUNTS)
        found = race.price(rule, counts[:size], paths)
        while found and len(found.column.counts) == size < len(counts) and self._may_pay(found):
            size *= 2
            found = race.price(rule, counts[:size], paths)
        return race.enter(found)

    def _may_pay(self, found: Entry) -> bool:
        """Tell whether higher counts may be cheaper, going by what the last ones added."""
        prices, size = found.column.prices, len(found.column.counts)
        if found.row < _INSIDE * size - 1 or prices.rate[-1] == math.inf:
            return False
        if found.score == math.inf:
            return found.row == size - 1
        if self.race.problem.horizon < math.inf:
            return found.row >= size - 2
        rows = [size // 4 - 1, size // 2 - 1, size - 1]
        with np.errstate(all="ignore"):
            costs = (prices.rate * prices.length)[rows]
            early, late = np.diff(costs) / np.diff(prices.length[rows])
        best = min(found.score, self.race.best.score) if self.race.leaders else found.score
        scale = float(found.price.size)
        if late > best + _FAR_ABOVE * scale and late >= early - _UNCHANGED * scale:
            return False
        is_level = not (late - early > _UNCHANGED * scale or late < best - _BELOW * scale)
        return not (self._has_limit and size >= _COUNTS_TO_LEVEL and is_level)

    def _scan(self, position: float, step: float, end: float) -> bool:
        """Go one way from the start, and tell whether any position on the way had a price."""
        before = self.visited[position]
        level_steps = misses = 0
        for _ in range(_MAX_STEPS):
            if position == end:
                break
            position = min(position + step, end) if step > 0 else max(position + step, end)
            here = self._visit(position)
            if here is None:
                misses += 1
                if before or misses > _MAX_MISSES:
                    break
                continue
            if before:
                was, now = before.price.rate, here.price.rate
                is_same = was == now or abs(was - now) < _SAME_RATE * here.price.size < math.inf
                level_steps = level_steps + 1 if is_same else 0
                is_level = level_steps > (_LEVEL_STEPS if now < math.inf else _ENDLESS_STEPS)
                if is_level or self._is_past(before, here, upwards=step > 0):
                    break
            before = here
        return before is not None

    def _is_past(self, before: Entry, here: Entry, upwards: bool) -> bool:
        """Tell whether nothing further this way can be cheaper than the best."""
        best = self.race.best.score + self._revenue  # with lost revenue as a cost: never negative
        if here.price.rate == math.inf:
            return upwards and before.price.rate < math.inf
        if here.score == math.inf and here.price.availability <= before.price.availability:
            return True
        if best <= 0:
            return len(self.visited) > _FREE_STEPS
        if upwards:
            return self._acts_too_seldom(before, here, best)
        return self._acts_too_often(before, here, best)

    def _acts_too_often(self, before: Entry, here: Entry, best: float) -> bool:
        """Tell whether more services have stopped paying, or the planned work alone costs more."""
        race, prices = self.race, here.column.prices
        if many_services(race.rtol) <= here.cycles < math.inf and here.rule.does_pm:
            gain, error = race.behind(before, here)
            if abs(gain) < _LOSS_SHARE * race.rtol * here.price.size + SIGNIFICANT * error:
                return True
        if self.rule.replaces_at_failure:
            return bool(prices.pm.min() > best)
        # The highest count allowed would spread a replacement the most thinly.
        share = 1.0 if self.counts[-1] == math.inf else here.column.counts[-1] / self.counts[-1]
        return bool((prices.pm + share * prices.replacement).min() > best)

    def _acts_too_seldom(self, before: Entry, here: Entry, best: float) -> bool:
        """Tell whether the repairs alone cost more, or the rate nears that of never acting."""
        was, now = before.price, here.price
        # One failure a cycle is left out, since the cycle may end just before it.
        repairing = self._repairing(here) * (1 - 1 / np.maximum(here.column.prices.repairs, 1))
        if now.rate > was.rate and np.all(repairing > best):
            return True
        idle = self.idle.price.rate if self.idle else math.inf
        if idle == math.inf or now.repairs < _MANY_REPAIRS or now.length <= was.length:
            return False
        if now.rate > _FAR_FROM_IDLE * idle > 0 and now.repairs < _VERY_MANY_REPAIRS:
            return False
        # Could longer cycles still gain, if what one costs over running to failure went on falling
        # by as much at each step?
        earlier, excess = (was.rate - idle) * was.length, (now.rate - idle) * now.length
        lengths = now.length * np.exp(_LOOK_AHEAD * _STEP)
        gain = np.max((_LOOK_AHEAD * (earlier - excess) - excess) / lengths)
        slack = _LOSS_SHARE * self.race.rtol * now.size
        return bool(gain < max(idle + self._revenue - best, 0) + slack)

    def refine(self) -> bool:
        """Halve the gaps that may hide a cheaper threshold, and tell if there were any."""
        positions = sorted(self.visited)
        entries = (self.visited[position] for position in positions)
        found = [self.race.leaders.get(entry.column) if entry else None for entry in entries]
        if len(found) < 2 or not any(found):
            return False
        columns = [entry.column if entry else None for entry in found]
        gaps = _open_gaps(self.race, np.array(positions), columns)
        if self.rule.by_time:  # what is done past the discount's reach changes nothing
            reach = self.race.problem.objective.reach
            gaps = [i for i in gaps if math.exp(positions[i]) < reach]
        for i in gaps:
            paths = min(int(entry.price.paths) for entry in found[i : i + 2] if entry)
            self._visit((positions[i] + positions[i + 1]) / 2, min(paths, _MIDPOINT_PATHS))
        return bool(gaps)

    def add(self, entry: Entry) -> None:
        """Take in an entry that was priced elsewhere."""
        if self.visited:
            self.visited[math.log(self.rule.level(entry.rule.threshold))] = entry

    def position_of(self, entry: Entry) -> float | None:
        return next((x for x, e in self.visited.items() if e and e.column is entry.column), None)

    def _score(self, position: float, count: float, paths: int = 0) -> float:
        found = self.race.price(self._rule_at(position), [count], paths)
        return min(found.score, HUGE) if found else HUGE

    def polish(self) -> None:
        """Find the very best threshold of the best count and its neighbours, given exact prices."""
        done: set[int] = set()
        while len(done) < _MAX_POLISHED:
            best = self.race.best
            is_exact = best.column.evaluator.is_exact and best.score < math.inf
            near = range(max(best.row - 1, 0), min(best.row + 2, len(best.column.counts)))
            rows = [row for row in near if row not in done]
            if not rows or not is_exact or self.position_of(best) is None:
                return
            for row in rows:
                self._polish_row(row)
            done.update(rows)

    def _polish_row(self, row: int) -> None:
        positions = sorted(self.visited)
        scores = [
            self.race.entry(entry.column, row).score
            if entry and row < len(entry.column.counts)
            else math.inf
            for entry in map(self.visited.get, positions)
        ]
        i = int(np.argmin(scores))
        bounds = positions[max(i - 1, 0)], positions[min(i + 1, len(positions) - 1)]
        found = scipy.optimize.minimize_scalar(
            lambda shift: self._score(positions[i] + shift, self.counts[row]),
            bounds=np.subtract(bounds, positions[i]),
            options={"xatol": _POLISH_TOLERANCE},
        )
        if found.fun < scores[i]:
            self._visit(positions[i] + found.x)

    def range_within(self, best: Entry, share: float) -> tuple[float, float] | None:
        """Find the thresholds that, at the same count, cost at most this share over the best."""
        race, allowed = self.race, share * float(best.price.size)
        if not self.visited:
            columns = [x for x in race.leaders if best.cycles in x.counts[best.row : best.row + 1]]
            same = [race.entry(column, best.row) for column in columns]
            near = [entry.rule.threshold for entry in same if entry.score <= best.score + allowed]
            return (min(near), max(near)) if len(same) > 1 else None
        centre = self.position_of(best)
        if centre is None:
            return None
        paths = int(min(best.price.paths, _WALL_PATHS if race.min_availability else _RANGE_PATHS))
        ceiling = self._score(centre, best.cycles, paths) + allowed
        if ceiling >= HUGE:  # on fewer paths it just misses the least availability
            return None
        is_exact = best.column.evaluator.is_exact
        tolerance = _EXACT_WALL if is_exact else max(_NOISY_END, _END_PER_RTOL * race.rtol)

        def excess(position: float) -> float:
            return min(self._score(position, best.cycles, paths) - ceiling, _STEEPEST * allowed)

        def edge(end: float) -> float:
            inner = centre
            stride = min(_FIRST_STRIDE, race.problem.machine.first_life[1] / 2)  # within a tooth
            while inner != end and abs(inner - centre) < _FURTHEST:
                outer = float(np.clip(end, inner - stride, inner + stride))
                if excess(outer) > 0:
                    inner = scipy.optimize.brentq(excess, inner, outer, xtol=tolerance)
                    break
                inner, stride = outer, min(2 * stride, _LONGEST_STRIDE)
            return float(self._rule_at(inner).threshold)

        is_open = self.idle and self.idle.score <= ceiling and self.rule.threshold is None
        return edge(self.low), self.rule.never if is_open else edge(self.high)


def _explore_schedules(race: Race, rule: Rule, idle: Entry | None) -> None:
    """Enter the schedules that are given, or else the best that can be found."""
    times = rule.threshold
    is_list = times == () or (times and isinstance(times[0], tuple))
    for template in times if is_list else [times]:
        if template is None or None in template:
            _explore_template(race, rule, template, idle)
        else:
            count = len(template) * rule.cycles if template else math.inf
            race.enter(race.price(rule.at(template, rule.cycles), [count]))


def _explore_template(
    race: Race, rule: Rule, template: Template | None, idle: Entry | None
) -> None:
    """Find the best even gaps, and descend from them. With no template, any count will do."""
    if template and len(template) > _MAX_FREE_TIMES:
        raise ModelError(f"at most {_MAX_FREE_TIMES} times can be optimised: use {PERIODIC}")
    counts = [len(template)] if template else [*range(1, _MAX_FREE_TIMES + 1)]
    even = race.fresh(_EVEN_RTOL * race.rtol)
    family = Family(even, Rule(threshold=None, pm_kind=rule.pm_kind), counts, idle)
    family.explore()
    while family.refine():
        pass
    if not even.leaders:
        race.obstacle = even.obstacle
        return
    best = even.best.row
    for row in [best, best + 1, best - 1] if counts[best] <= _FEW_TIMES else [best]:
        same = [even.entry(column, row) for column in even.leaders if 0 <= row < len(column.counts)]
        start = min(same, key=lambda entry: (entry.score, entry.price.rate), default=None)
        if start and start.price.rate < math.inf:
            _descend_from(race, rule, template or [None] * counts[row], start)
        elif start:
            race.enter(race.price(rule.at((start.rule.threshold,), 1), [1]))


def _descend_from(race: Race, rule: Rule, template: Template, even: Entry) -> None:
    """Enter the schedule with even gaps, and the one to which they descend on the same paths."""
    wanted = min(max(_DESCENT_PATHS / race.rtol, _FEWEST_DESCENT_PATHS), _MOST_DESCENT_PATHS)
    paths, size = int(wanted) // BATCHES * BATCHES, even.price.size
    aim = race.min_availability * (1 + _AVAILABILITY_MARGIN)

    def loss(times: Times) -> float:
        found = race.price(rule.at(times, 1), [len(times)], paths)
        if not found or found.price.rate == math.inf:
            return _PENALTY
        missing = max(aim - float(found.price.availability), 0)
        return float(found.price.rate / size) + _PENALTY * missing**2

    is_exact = even.column.evaluator.is_exact
    for times in descend(template, even.rule.threshold, loss, is_exact, race.rtol):
        race.enter(race.price(rule.at(times, 1), [len(times)]))


def families_of(cycles: Any, may_last: bool = True) -> list[Sequence[float]]:
    """List the counts of each family. Never replacing competes unless the count is fixed."""
    finite: Sequence[float]
    if cycles is None or isinstance(cycles, Between):
        low, high = (max(cycles.lo, 1), cycles.hi) if cycles else (1, math.inf)
        finite = range(math.ceil(low), math.floor(min(high, max(_MAX_FREE_COUNT, low + 1))) + 1)
        if not finite:
            raise ModelError(f"{cycles!r} holds no whole number of cycles: widen it")
    else:
        finite = [k for k in (cycles if isinstance(cycles, tuple) else [cycles]) if k != math.inf]
    if not finite:
        return [[math.inf]]
    is_fixed = isinstance(cycles, int) or cycles == (1,)
    return [finite] if is_fixed or not may_last else [[math.inf], finite]


def idle_rule(rule: Rule) -> Rule:
    """Give the setting of a rule that runs to failure."""
    keeps_count = isinstance(rule.cycles, int) and not rule.replaces_at_failure
    return rule.at(rule.never, rule.cycles if keeps_count else math.inf)


def as_searched(problem: Problem, rule: Rule) -> Rule:
    """Keep a rule to replacement alone, if its PMs are left open and the problem allows none."""
    is_open = rule.threshold is None if rule.is_schedule else rule.cycles is None
    if not is_open or rule.replaces_at_failure or problem.allows_pm:
        return rule
    return rule.at((None,) if rule.is_schedule else rule.threshold, 1)


class Search:
    """It finds the `winner` of a rule. Its own `rule` is that rule as it was searched."""

    def __init__(self, race: Race, rule: Rule) -> None:
        self.race, self.rule = race, as_searched(race.problem, rule)
        self.notes: list[Note] = []
        self.families: list[Family] = []
        # Under doubt, running to failure would be advice about ages that nobody has seen.
        may_last = race.problem.horizon <= race.problem.limits.life or rule.cycles == math.inf
        self.idle = race.enter(race.price(idle_rule(rule), [math.inf])) if may_last else None
        if self.idle is None and may_last:
            self.notes.append(Note("idle_unpriced", why=race.obstacle))
        if self.rule is not rule:
            self.notes.append(Note("replacement_alone"))
        self._explore(may_last)
        self._narrow()
        self._check_outcome()
        for family in self.families:
            family.polish()
        self.idle = self.idle and race.leaders.get(self.idle.column)
        self.winner = self._within_life(self._within_horizon(self._simplest()))

    def _explore(self, may_last: bool) -> None:
        if self.rule.is_schedule:
            _explore_schedules(self.race, self.rule, self.idle)
            return
        for counts in families_of(self.rule.cycles, may_last):
            self.families.append(Family(self.race, self.rule, counts, self.idle))
            self.families[-1].explore()

    def _narrow(self) -> None:
        """Halve gaps and add paths, until the best is known to within `rtol`."""
        if not self.race.leaders:
            return
        for _ in range(_MAX_ROUNDS):
            halved = [family.refine() for family in self.families]
            if not any(halved) and not self.race.add_paths():
                break
        if self.race.is_undecided:
            self.notes.append(Note("choice_rough", rtol=self.race.rtol))

    def _active(self) -> list[Entry]:
        return [entry for entry in self.race.leaders.values() if not entry.rule.is_idle]

    def _check_outcome(self) -> None:
        """Raise, with the reason, if no setting has a finite score."""
        race, rule, policy = self.race, self.rule, self.rule.source
        if race.obstacle and not self._active():
            is_given = isinstance(rule.threshold, float | tuple)
            if not race.leaders or (is_given and not rule.at(rule.threshold, math.inf).is_idle):
                raise ModelError(f"{policy!r} has no cost rate on this model: {race.obstacle}")
            self.notes.append(Note("none_priced", policy=repr(policy), why=race.obstacle))
        if race.best.score < math.inf:
            return
        prices = [entry.price for entry in race.leaders.values()]
        availabilities = [price.availability for price in prices if price.rate < math.inf]
        if availabilities:
            raise ModelError(
                f"no setting of {policy!r} is available {100 * race.min_availability:g}% of the "
                f"time; the most is {100 * max(availabilities):.4g}%: lower {MIN_AVAILABILITY}, or "
                "try another policy"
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
        """Take the cheapest, unless one that does less can't be told from it."""
        race, best = self.race, self.race.best
        for simpler in race.leaders.values():  # running to failure was entered first
            if simpler.rule.threshold == self.rule.never:
                gap, error = race.behind(simpler, best)
                if gap <= error + 1e-9 * best.price.size:
                    return simpler
        return best

    def _within_horizon(self, best: Entry) -> Entry:
        """Drop a replacement that the horizon comes before."""
        lasting = self.race.problem.objective.within_horizon(best.rule)
        if lasting == best.rule:
            return best
        return self.race.enter(self.race.price(lasting, [math.inf], best.price.paths)) or best

    def _within_life(self, best: Entry) -> Entry:
        """End a calendar at the longest life allowed, if it would be cut there."""
        limits, rule = self.race.problem.limits, best.rule
        if not limits.life < rule.life < math.inf:
            return best
        if rule.is_schedule:
            kept = [time for time in rule.threshold if time < limits.life * (1 - 1e-6)]
            rule = rule.at((*kept, limits.life), 1)
        elif isinstance(self.rule.threshold, float | tuple):
            allowed = families_of(self.rule.cycles)[-1]
            rule = rule.at(rule.threshold, max((k for k in allowed if k < rule.cycles), default=0))
        else:
            lowest = getattr(self.rule.threshold, "lo", 0)
            rule = rule.at(max(limits.life / rule.cycles, lowest), rule.cycles)
        found = self.race.price(rule, [rule.actions], best.price.paths) if rule.cycles else None
        if found is None:
            return best
        for family in self.families:
            family.add(found)
        self.race.enter(found)
        return found

    def near_best(self, share: float) -> tuple[float, float] | None:
        """Find the range of the threshold that costs at most this share more than the winner."""
        own = (family for family in self.families if self.winner.cycles in family.counts)
        family = None if self.winner.rule.is_idle else next(own, None)
        return family.range_within(self.winner, share) if family else None

    def verdict(self) -> tuple[str, list[Note]]:
        """Give the status, and a note for each edge that the search ran into."""
        winner, limits = self.winner, self.race.problem.limits
        if winner.rule.is_idle:
            active = self._active() if isinstance(self.rule.threshold, tuple | Between) else []
            best = min(active, key=lambda entry: entry.score, default=None)
            return "run_to_failure", [*self._edges(best)] if best else []
        if limits.bind and winner.cycles < math.inf:
            life = winner.rule.life if winner.rule.life < math.inf else winner.price.length
            status, notes = limits.verdict(life)
            if notes:
                return status, notes
        edges = [*self._edges(winner)]
        if edges:
            return "at_search_limit", edges
        chose_never = winner.cycles == math.inf and self.rule.cycles != math.inf
        return "never_replace" if chose_never else "optimal", []

    def _edges(self, entry: Entry) -> Iterator[Note]:
        """Say where the cost was still falling at an edge of the search."""
        race, rule = self.race, self.rule
        if rule.is_schedule:
            if rule.threshold is None and entry.cycles == _MAX_FREE_TIMES:
                yield Note("more_times")
            return
        threshold, count = entry.rule.threshold, entry.cycles
        probes = [(rule.names[0], threshold, rule.at(x, count)) for x in self._beyond(entry)]
        may_recount = race.problem.allows_pm or rule.replaces_at_failure
        if may_recount and count < math.inf and isinstance(rule.cycles, tuple | Between | None):
            tried = families_of(rule.cycles)[-1]
            outside = [n for n in (count - 1, count + 1) if n and not tried[0] <= n <= tried[-1]]
            probes += [(str(rule.names[1]), count, rule.at(threshold, n)) for n in outside]
        for name, edge, beyond in probes:
            probe = race.price(beyond, [beyond.cycles], int(entry.price.paths))
            gap, error = race.behind(probe, entry) if probe else (0.0, 0.0)
            if gap < -SIGNIFICANT * error - 1e-12 * entry.price.size:
                yield Note("still_falling", name=name, edge=edge)
        for family in self.families:
            here = family.position_of(entry)
            unpriced = [x for x, found in family.visited.items() if found is None]
            if here is not None and any(abs(x - here) < _BESIDE for x in unpriced):
                yield Note("unpriced_beyond", name=rule.names[0], edge=threshold, why=race.obstacle)

    def _beyond(self, entry: Entry) -> list[float]:
        """Give the next threshold past each end of the search at which an entry lies."""
        threshold, tried, found = entry.rule.threshold, self.rule.threshold, []
        if isinstance(tried, tuple) and len(tried) > 1 and threshold < self.rule.never:
            if threshold == tried[0]:
                found.append(max(2 * threshold - tried[1], threshold / 2))
            if threshold == tried[-1]:
                found.append(2 * threshold - tried[-2])
        for family in self.families:
            here = family.position_of(entry)
            if here is not None and here == min(family.visited):
                found.append(threshold / _PROBE)
            if here is not None and here == max(family.visited):
                found.append(threshold * _PROBE)
        return [value for value in found if value < self.rule.never]
