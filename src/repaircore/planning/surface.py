"""`Surface`: the cost of the rules around a plan, by cause and by draw. It gives an `Uncertainty`.

Each draw's best rule is read off the surface, between its thresholds by a polynomial through the
nearest few. Draws that have limits on a life share one set of paths. The bootstrap draws of a `Fit`
have none, like the fit itself, so each is priced as one model is.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from repaircore._results import Note
from repaircore.costs import CAUSES
from repaircore.data.columns import Floats, Ints
from repaircore.engine.context import Context, Poll, key_of
from repaircore.engine.decision_table import DecisionTable
from repaircore.engine.rule import Rule
from repaircore.errors import ModelError
from repaircore.planning.columns import HUGE, Column, at_count, tidy
from repaircore.planning.dynamic.rules_of_thumb import Rules
from repaircore.planning.objective import LONG_CYCLE, Problem, policy_with
from repaircore.planning.search import Race, as_searched, families_of, idle_rule, position_bounds
from repaircore.planning.spread import LEVEL, ends
from repaircore.planning.uncertainty import Uncertainty
from repaircore.policies.base import Policy
from repaircore.policies.optimal import Optimal

# Factors on the plan's threshold, from a quarter to 4. They are closest where most draws' best is.
_STRETCHES = (2 ** (np.array([-8, -6, -4, -2, -1, 0, 1, 2, 4, 6, 8]) / 4)).tolist()
# Exact prices are cheap, and repay a grid that is fine enough for a polynomial of high degree.
_FINE_STRETCHES = (2 ** (np.array([-16, -12, *range(-8, 9), 12, 16]) / 8)).tolist()
_REACH, _EXACT_REACH = 1, 3  # thresholds on each side that a polynomial passes through
_ZOOMS, _ZOOM_POINTS = 5, 33  # each narrows a bracket 16 times, so these find a position to 1e-6
_WIDENINGS = 5  # doublings past the grid: a best threshold further out is as good as never acting
_INTERVAL_STRETCHES = 0.5, 0.7, 1.4, 2  # of the interval in a few rules, which matters less
_PATHS = 4096  # over all the draws: their means then differ far more than their errors
_OWN_PATHS, _OWN_RTOL = 1024, 1e-2  # of a draw that is priced alone; draws differ by far more
_MOST_COUNTS = 256  # at one threshold, past which one more changes nothing
_USUAL_COUNT = 15  # that the counts are laid around, if the plan never replaces
_MOST_DRAWS = 0.5  # the share under which a rule must be available enough, to be best on average

Candidate = tuple[Rule, Sequence[float]]  # a threshold, and the counts to price it at


def _first_threshold(rule: Rule) -> float:
    return float([*rule.threshold, math.inf][0] if rule.is_schedule else rule.threshold)


def _position(rule: Rule) -> float:
    return math.log(rule.level(_first_threshold(rule)))


def _stretched(rule: Rule, factor: float) -> Rule:
    if factor == 1:
        return rule
    if rule.is_schedule:
        return rule.at(tuple(time * factor for time in rule.threshold), rule.cycles)
    return rule.at(rule.threshold_at(rule.level(rule.threshold) * factor), rule.cycles)


def _variants(plan: DecisionTable, life: float) -> list[DecisionTable]:
    """Vary a few rules, by stretching the ages of replacement or else the interval."""
    own = Rules(*plan.rules)
    others = [
        own.stretched("life", x, life).stretched("last_repair", x).stretched("failures", x)
        for x in _STRETCHES
        if x != 1
    ]
    others += [own.stretched("interval", x) for x in _INTERVAL_STRETCHES]
    return [rules.table for rules in others]


def _most_counts(plan: Rule, rule: Rule) -> int:
    """Give a count that reaches twice the plan's, and by the calendar twice its life too."""
    most = 2 * (plan.actions if plan.actions < math.inf else _USUAL_COUNT) + 2
    if plan.life < math.inf:
        most *= max(plan.threshold / rule.threshold, 1)
    return min(int(most), _MOST_COUNTS)


def _nearby(problem: Problem, searched: Rule, plan: Rule) -> list[Candidate]:
    """List stretches of the plan's threshold within the longest life, at each free count."""
    life = problem.limits.life * (1 + 1e-9)
    if plan.table:
        tables = _variants(plan.table, problem.limits.life)
        rules = [problem.objective.within_horizon(plan.at(table, 1)) for table in tables]
        return [(rule, [rule.actions]) for rule in dict.fromkeys([plan, *rules])]
    rules = [plan]
    if plan.threshold != plan.never and not isinstance(searched.threshold, float):
        rules = [_stretched(plan, x) for x in _STRETCHES]
        rules = [x for x in rules if x == plan or not x.by_time or np.max(x.threshold) <= life]
    is_free = searched.cycles is None and plan.actions < math.inf
    is_free &= problem.allows_pm or plan.replaces_at_failure
    if not is_free or plan.actions > _MOST_COUNTS:
        return [(rule, [plan.actions]) for rule in rules]
    return [(rule, range(1, _most_counts(plan, rule) + 1)) for rule in rules]


def _has_free_threshold(searched: Rule, plan: Rule) -> bool:
    if searched.is_schedule:
        return not any(searched.threshold or ()) and not plan.is_idle
    return not isinstance(searched.threshold, float | tuple)


def _given_thresholds(searched: Rule) -> list[Rule]:
    """List the thresholds that a search would price as they stand."""
    given = searched.threshold
    if searched.is_schedule:
        lists = [times for times in given or () if isinstance(times, tuple) and None not in times]
        return [searched.at(times, searched.cycles) for times in lists]
    if given is None and searched.replaces_at_failure:
        given = math.inf
    values = np.atleast_1d(given).tolist() if isinstance(given, float | tuple) else []
    return [searched.at(value, 1) for value in values]


def _free_thresholds(
    problem: Problem, searched: Rule, plan: Rule, stretches: Sequence[float]
) -> list[Rule]:
    """Stretch the plan's threshold, or a typical one if it has none, within the search's bounds."""
    if searched.is_schedule:
        return [_stretched(plan, x) for x in stretches]
    centre = plan
    if plan.threshold == plan.never:
        centre = plan.at(plan.threshold_at(plan.typical_level(problem.machine.first_life[0])), 1)
    shifts = np.subtract(position_bounds(problem, searched, 1), _position(centre))
    low, high = np.exp(np.clip(shifts, -math.log(HUGE), math.log(HUGE)))
    factors = np.clip(stretches, low, high)
    factors[np.isclose(factors, 1)] = 1  # a plan that lies at a bound is not to be priced twice
    rules = [_stretched(centre, x) for x in factors.tolist()]
    if problem.horizon < math.inf and plan.is_periodic:  # the best intervals divide the horizon
        parts = [max(round(problem.horizon / rule.threshold), 1) for rule in rules]
        even = [plan.at(problem.horizon / n, plan.cycles) for n in parts]
        rules = [x for x in even if low <= x.threshold / centre.threshold <= high * (1 + 1e-9)]
    return list(dict.fromkeys(rules))


def _at_all_counts(searched: Rule, plan: Rule, rules: Sequence[Rule]) -> list[Candidate]:
    """Pair each threshold with the counts that the search allows, as far as they matter."""
    if searched.is_schedule:
        return [(rule, [rule.actions]) for rule in rules]
    found: list[Candidate] = []
    for rule in rules:
        for counts in families_of(searched.cycles):
            kept = counts[: _most_counts(plan, rule)] if isinstance(counts, range) else counts
            if not rule.at(rule.threshold, kept[-1]).is_idle:
                found.append((rule.at(rule.threshold, kept[-1]), kept))
    return found


class _Prices(NamedTuple):
    """Cost rates by cause, rule and draw, and the availability by rule and draw."""

    rules: list[Rule]
    causes: Floats
    availability: Floats


def _rates_of(column: Column) -> tuple[Floats, Floats]:
    """Give the cost rates by cause, count and draw, and the availability by count and draw."""
    objective = column.problem.objective
    if not column.problem.belief.is_certain:
        per_time = column.evaluator.by_draw()[0]
        return objective.split(per_time), per_time.up
    cycles = column.evaluator.cycles()
    causes = objective.split(cycles).sum(axis=2) / objective.length(cycles).sum(axis=1)
    return tidy(causes)[..., None], column.prices.availability[:, None]


def _priced(
    problem: Problem, candidates: Sequence[Candidate], paths: int, context: Context
) -> _Prices:
    """Price every count of every candidate. One that has no price costs infinity."""
    race = Race(replace(problem, max_events=LONG_CYCLE), context, _OWN_RTOL)
    rules = [at_count(rule, count) for rule, counts in candidates for count in counts]
    causes = np.full((len(CAUSES), len(rules), problem.belief.draws), math.inf)
    availability, first = np.zeros(causes.shape[1:]), 0
    for rule, counts in candidates:
        found = race.price(rule, counts, paths)
        if found:
            rows = slice(first, first + len(found.column.counts))
            causes[:, rows], availability[rows] = _rates_of(found.column)
        first += len(counts)
    return _Prices(rules, causes, availability)


def _priced_alone(problem: Problem, candidates: Sequence[Candidate], poll: Poll) -> _Prices:
    return _priced(problem, candidates, _OWN_PATHS, Context(0, 1, poll=poll))


def _priced_by_draw(problem: Problem, candidates: Sequence[Candidate], context: Context) -> _Prices:
    """Price each draw as one model, with random numbers of its own."""
    belief = problem.belief
    machines = [machine for ensemble in belief.ensembles for machine in ensemble]
    tasks = [
        (problem.only(x.for_system(belief.covariates), key=key_of(problem.key, 2, i)), candidates)
        for i, x in enumerate(machines)
    ]
    rules, causes, availability = zip(*context.map(_priced_alone, tasks), strict=True)
    return _Prices(rules[0], np.concatenate(causes, axis=2), np.concatenate(availability, axis=1))


def _least_on_curves(
    positions: Floats, rates: Floats, margins: Floats, bracket: Floats
) -> tuple[Floats, Floats]:
    """Find where polynomials through the `rates` are least, and those through `margins` not < 0.

    Both are by position and draw. The result is each draw's position in the bracket, and its rate.
    """
    powers = np.vander(positions, increasing=True)
    rate, margin = (np.linalg.solve(powers, values) for values in (rates, margins))
    draws = np.arange(rates.shape[1])
    low, high = (np.full(len(draws), end) for end in bracket)
    for _ in range(_ZOOMS):
        points = np.linspace(low, high, _ZOOM_POINTS)
        values = np.polynomial.polynomial.polyval(points, rate, tensor=False)
        if margins.min() < 0:
            values[np.polynomial.polynomial.polyval(points, margin, tensor=False) < 0] = math.inf
        best = values.argmin(axis=0)
        low = points[np.maximum(best - 1, 0), draws]
        high = points[np.minimum(best + 1, _ZOOM_POINTS - 1), draws]
    return points[best, draws], values[best, draws]


class _Best(NamedTuple):
    """Each draw's best rule by its place, the stretch that is better still, and its rate."""

    place: Ints
    stretch: Floats
    rate: Floats


@dataclass(frozen=True)
class Surface:
    """The cost rates of some `rules` of one `policy`, under each draw."""

    policy: Policy
    rules: list[Rule]
    causes: Floats  # cost rates by cause, rule and draw
    chosen: int  # the plan's place among the rules
    margins: Floats  # of the availability over the least allowed, by rule and draw
    reach: int  # as _REACH; 0 if no threshold between those of the rules may be chosen
    is_for_draws: bool  # whether the plan was made for these draws, and so is the best on average

    @classmethod
    def around(
        cls,
        problem: Problem,
        searched: Policy,
        chosen: Policy,
        context: Context,
        min_availability: float = 0.0,
    ) -> Self:
        """Price the rules around a plan that the search of `searched` chose for many draws."""
        if isinstance(chosen, Optimal):
            chosen = Optimal(table=chosen.simplified.table, kind=chosen.kind)
        kind, plan = searched.compile(), chosen.compile()
        problem = problem.allowing(kind)
        prices = _priced(problem, _nearby(problem, kind, plan), _PATHS, context)
        reach = 0 if plan.table or problem.horizon < math.inf else _REACH
        return cls._of(problem, chosen, prices, min_availability, reach, is_for_draws=True)

    @classmethod
    def across(
        cls,
        problem: Problem,
        searched: Policy,
        chosen: Policy,
        context: Context,
        min_availability: float = 0.0,
        is_exact: bool = False,
    ) -> Self:
        """Price all that `searched` allows, for draws that the plan was not chosen for.

        `is_exact` says that the plan's price took no paths.
        """
        kind, plan = as_searched(problem, searched.compile()), chosen.compile()
        is_free = _has_free_threshold(kind, plan)
        reach = _EXACT_REACH if is_exact else _REACH
        if not is_free or problem.horizon < math.inf:
            reach = 0

        def stretched(factors: Sequence[float]) -> list[Candidate]:
            rules = _free_thresholds(problem, kind, plan, factors) if is_free else []
            return _at_all_counts(kind, plan, rules)

        stretches = _FINE_STRETCHES if is_exact or problem.horizon < math.inf else _STRETCHES
        candidates: list[Candidate] = [(plan, [plan.actions]), (idle_rule(kind), [math.inf])]
        candidates += _at_all_counts(kind, plan, _given_thresholds(kind)) + stretched(stretches)
        prices = _priced_by_draw(problem, candidates, context)
        surface = cls._of(problem, chosen, prices, min_availability, reach)
        for doublings in range(1, _WIDENINGS + 1):
            low, high = surface.shares_at_edges() if is_free else (0.0, 0.0)
            further = (low, stretches[0] / 2**doublings), (high, stretches[-1] * 2**doublings)
            wider = stretched([factor for share, factor in further if share > (1 - LEVEL) / 2])
            wider = [
                (x, counts) for x, counts in wider if at_count(x, counts[0]) not in prices.rules
            ]
            if not wider:
                break
            more = _priced_by_draw(problem, wider, context)
            prices = _Prices(
                prices.rules + more.rules,
                np.concatenate((prices.causes, more.causes), axis=1),
                np.concatenate((prices.availability, more.availability)),
            )
            surface = cls._of(problem, chosen, prices, min_availability, reach)
        return surface

    @classmethod
    def _of(
        cls,
        problem: Problem,
        chosen: Policy,
        prices: _Prices,
        min_availability: float,
        reach: int,
        is_for_draws: bool = False,
    ) -> Self:
        """Keep each rule once, if it has a price and replaces within the longest life."""
        plan, life = chosen.compile(), problem.limits.life * (1 + 1e-9)
        has_price = prices.availability.max(axis=1) > 0
        places: dict[Rule, int] = {}
        for place, rule in enumerate(prices.rules):
            if rule == plan:
                places.setdefault(rule, place)
            elif has_price[place] and not life < rule.life < math.inf:
                acting = problem.objective.within_horizon(rule)
                # A schedule's policy says whether it replaces, so that can't vary among its rules.
                if not rule.is_schedule or acting.cycles == plan.cycles or not is_for_draws:
                    places.setdefault(acting, place)
        rules, kept = list(places), list(places.values())
        margins = prices.availability[kept] - min_availability
        return cls(
            chosen, rules, prices.causes[:, kept], rules.index(plan), margins, reach, is_for_draws
        )

    @cached_property
    def rates(self) -> Floats:
        """The cost rates, by rule and draw."""
        return np.asarray(self.causes.sum(axis=0))

    @cached_property
    def _curves(self) -> dict[float, list[int]]:
        """The places of the rules that have a threshold, by their count and in rising order."""
        curves = defaultdict(list)
        for place, rule in enumerate(self.rules):
            if rule.threshold != rule.never:
                curves[rule.actions].append(place)
        return {
            count: sorted(places, key=lambda place: _first_threshold(self.rules[place]))
            for count, places in curves.items()
        }

    def shares_at_edges(self) -> tuple[float, float]:
        """Give the shares of the draws that do best at the lowest and the highest threshold."""
        places = [place for curve in self._curves.values() for place in curve]
        if not places:
            return 0.0, 0.0
        thresholds = np.array([_first_threshold(self.rules[place]) for place in places])
        scores = np.where(self.margins >= 0, self.rates, math.inf)[places]
        best = thresholds[scores.argmin(axis=0)]
        return float(np.mean(best == thresholds.min())), float(np.mean(best == thresholds.max()))

    def _best(self, rates: Floats, margins: Floats) -> _Best:
        """Find the cheapest rule that is available enough, for each column of the arrays."""
        scores = np.where(margins >= 0, rates, math.inf)
        best = _Best(scores.argmin(axis=0), np.ones(rates.shape[1]), scores.min(axis=0))
        if not self.reach:
            return best
        for place in np.unique(best.place).tolist():
            rule = self.rules[place]
            if rule.threshold == rule.never:
                continue
            curve = self._curves[rule.actions]
            i = curve.index(place)
            near = curve[max(i - self.reach, 0) : i + self.reach + 1]
            draws = np.flatnonzero((best.place == place) & np.isfinite(rates[near]).all(axis=0))
            if len(near) < 2 or not len(draws):
                continue
            shifts = {x: _position(self.rules[x]) - _position(rule) for x in near}
            bracket = np.array([shifts[curve[max(i - 1, 0)]], shifts[curve[: i + 2][-1]]])
            known = np.ix_(np.array(near), draws)
            shift, rate = _least_on_curves(
                np.array([*shifts.values()]), rates[known], margins[known], bracket
            )
            gains = rate < best.rate[draws]
            best.stretch[draws[gains]], best.rate[draws[gains]] = np.exp(shift[gains]), rate[gains]
        return best

    @cached_property
    def _own_best(self) -> _Best:
        return self._best(self.rates, self.margins)

    @property
    def regret(self) -> float:
        """What the plan costs on average over each draw's own best rule."""
        least = self._own_best.rate
        is_planned = least < math.inf
        return float(
            np.mean(np.maximum(self.rates[self.chosen, is_planned] - least[is_planned], 0))
        )

    def _best_on_average(self, draws: Ints) -> tuple[Policy, float]:
        means = self.rates[:, draws].mean(axis=1, keepdims=True)
        if not self.is_for_draws:
            margins = np.quantile(self.margins[:, draws], 1 - _MOST_DRAWS, axis=1)
            (place,), (stretch,), (rate,) = self._best(means, margins[:, None])
            if rate < math.inf:
                rule = _stretched(self.rules[place], float(stretch))
                return policy_with(self.policy, rule), float(rate)
        return self.policy, float(means[self.chosen, 0])

    def uncertainty(self, notes: tuple[str, ...] = ()) -> Uncertainty:
        """Sum up how the plan fares over the draws that have a best rule."""
        best = self._own_best
        draws = np.flatnonzero(best.rate < math.inf)
        if len(draws) < 2:
            raise ModelError("the bootstrap draws have no best policy: plan without uncertainty")
        if len(draws) < len(best.rate):
            notes += (Note("draws_unplanned", draws=len(best.rate) - len(draws)),)
        own = [_stretched(self.rules[best.place[i]], float(best.stretch[i])) for i in draws]
        policy, mean_cost = self._best_on_average(draws)
        return Uncertainty(
            policy=policy,
            mean_cost=mean_cost,
            interval=ends([_first_threshold(rule) for rule in own]),
            cost=ends(self.rates[self.chosen, draws]),
            regret=self.regret,
            draws=len(draws),
            level=LEVEL,
            notes=notes,
        )
