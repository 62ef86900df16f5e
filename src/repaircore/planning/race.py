"""A race among candidate rules. All see the same random numbers, so differences are sharp."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from repaircore.data.columns import Floats
from repaircore.engine.context import Context
from repaircore.engine.exact.long_run import NoLongRun
from repaircore.engine.rule import Rule
from repaircore.engine.tally import standard_error
from repaircore.planning.columns import Column, Figures
from repaircore.planning.objective import Problem

_MAX_PATHS = 10**8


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
    problem: Problem
    context: Context
    rtol: float
    min_availability: float = 0.0
    leaders: dict[Column, Entry] = field(default_factory=dict)  # each column's best
    obstacle: str = ""  # why the last candidate that had no price had none

    def __post_init__(self) -> None:
        self.problem = replace(self.problem, rtol=self.rtol)

    def fresh(self, **changes: float) -> Self:
        """On the same terms, with no entries yet."""
        return replace(self, leaders={}, **changes)  # type: ignore[arg-type]

    @property
    def best(self) -> Entry:
        return min(self.leaders.values(), key=lambda entry: entry.score)

    def scores(self, column: Column) -> Floats:
        rate, availability = column.prices.rate, column.prices.availability
        return np.where(availability >= self.min_availability, rate, math.inf)

    def entry(self, column: Column, row: int | None = None) -> Entry:
        """By default the cheapest row; if none is available enough, the one that comes closest."""
        scores, prices = self.scores(column), column.prices
        if row is None:
            row = int(np.lexsort((prices.rate, -prices.availability, scores))[0])
        return Entry(column, row, float(scores[row]))

    def price(self, rule: Rule, counts: Sequence[float], paths: int = 0) -> Entry | None:
        """The best of one threshold at these counts, or at as many as have a price."""
        if counts and counts[0] < math.inf:
            counts = counts[
                : max(bisect_right(counts, self.problem.objective.most_cycles(rule)), 1)
            ]
        problem = self.problem
        if self.leaders and rule.by_calendar and problem.belief.is_certain:
            problem = replace(problem, to_beat=self.best.score)
        while counts:
            try:
                return self.entry(Column(problem, rule, counts, self.context, paths))
            except NoLongRun as why:
                self.obstacle, counts = str(why), counts[: len(counts) // 2]
        return None

    def enter(self, found: Entry | None) -> Entry | None:
        if found:
            self.leaders[found.column] = found
        return found

    def errors(self, column: Column, other: Entry) -> Floats:
        """For each row, the standard error of its difference from an entry."""
        if other.score == math.inf:
            return np.zeros(len(column.counts))
        if not (column.evaluator.paths or other.column.evaluator.paths):
            errors = np.hypot(column.prices.stderr, other.price.stderr)
            errors[other.row : other.row + (column is other.column)] = 0
            return np.asarray(errors)
        return standard_error(column.prices.noise - other.column.prices.noise[other.row])

    def behind(self, entry: Entry, other: Entry) -> tuple[float, float]:
        """How much more an entry costs than another, and the standard error of that."""
        error = self.errors(entry.column, other)[entry.row] if entry.score < math.inf else 0.0
        return entry.score - other.score, float(error)

    def rivals(self, best: Entry, sigmas: float, margin: float = 0.0) -> list[Entry]:
        """The entries that, within so many standard errors, may be `margin` cheaper than it."""
        found, error = [], best.price.stderr
        for column, leader in self.leaders.items():
            if leader.score - best.score < sigmas * (column.prices.stderr.max() + error):
                gaps, errors = self.scores(column) - best.score, self.errors(column, best)
                rows = np.flatnonzero((gaps + margin < sigmas * errors) & (errors > 0))
                found += [self.entry(column, row) for row in rows.tolist()]
        return found

    def add_paths(self) -> bool:
        """Give more paths to the candidates still in contention. Tells whether there were any."""
        best = self.best
        if best.score == math.inf:
            return False
        margin = self.rtol * float(best.price.size)
        rivals = self.rivals(best, 2.5, margin)
        # Whether the best meets a least availability must be as sure as its rate.
        if not rivals and not (self.min_availability and best.price.stderr > margin):
            return False
        paths = {entry: int(entry.column.prices.paths[entry.row]) for entry in [best, *rivals]}
        if (fewest := min(filter(None, paths.values()), default=_MAX_PATHS)) >= _MAX_PATHS:
            return False
        for column in dict.fromkeys(entry.column for entry in paths if paths[entry] == fewest):
            last = max(entry.row for entry in paths if entry.column is column)
            try:
                column.sharpen(self.context, 4 * fewest, min(last + 1, len(column.counts) - 1))
                self.enter(self.entry(column))
            except NoLongRun as why:
                self.obstacle = str(why)
                del self.leaders[column]
        return bool(self.leaders)
