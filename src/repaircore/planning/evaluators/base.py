"""`Evaluator`, and how the totals of paths become the tally of a cycle."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from repaircore.engine.exact.long_run import NoLongRun
from repaircore.engine.fleet.paths import Ledger, Paths
from repaircore.engine.rule import Rule
from repaircore.engine.tally import Tally, Totals
from repaircore.errors import ModelError
from repaircore.planning.objective import Objective
from repaircore.simulation.precision import Sample

PILOT = 256  # paths: two for each batch, the fewest that give an error
MAX_COUNT = 4096  # actions or failures in a cycle, each of which needs sums of its own
# Rates of failure that stand for "without bound" and "next to none", and keep ratios defined.
ENDLESS, VANISHING = 1e150, 1e-50
_STALLED = 0.9  # of the first half of a span: a second half that is shorter was ended by a cap
Rows = Sequence[int] | None  # the marks at which cycles end; None if they have no end


class Evaluator:
    """The cycles of one threshold at several counts, by count and batch. This one is exact.

    If it is known only within an error, `earlier` is the same cycles with that error added.
    """

    paths = 0
    may_run_away = False

    def __init__(self, cycles: Tally, earlier: Tally | None = None) -> None:
        self._cycles, self._earlier, self.is_exact = cycles, earlier, earlier is None

    def cycles(self) -> Tally:
        return self._cycles

    def earlier(self) -> Tally | None:
        """Give the same from a shorter run-in or a coarser grid, if there may be such a bias."""
        return self._earlier

    def by_draw(self) -> tuple[Tally, Tally]:
        """Give the contents of a unit of time by count and draw, and a sample of their errors."""
        raise NotImplementedError

    def capped(self) -> float:
        """Give the share of the draws under which lives come near the cap on failures."""
        return 0.0

    def request(self, paths: int, count: float) -> list[tuple[Sample, int]]:
        """Say what to run, to know the counts up to this one as well as from so many paths."""
        return []


class Simulated(Evaluator):
    """It has paths of one cycle each, whose totals it will `read`."""

    def __init__(self, job: Paths, read: Callable[[Totals], Tally], by_count: bool = True) -> None:
        self._sample, self._read, self._by_count = Sample(job), read, by_count
        self.is_exact, self._earlier = False, None

    @property
    def paths(self) -> int:  # type: ignore[override]
        return self._sample.paths

    def cycles(self) -> Tally:
        if not np.isfinite(self._sample.sums).all():
            raise NoLongRun("it may never trigger, so a cycle may never end: lower its level")
        return self._read(self._sample.means.controlled(self.paths))

    def request(self, paths: int, count: float) -> list[tuple[Sample, int]]:
        if count < math.inf and self._by_count:
            self._sample.set_marks(int(count))
        return [(self._sample, max(paths, self.paths))]


def steady(
    objective: Objective, failures: Sequence[float], pms: float, up: float = 1.0, counts: int = 1
) -> Evaluator:
    """Evaluate a system that has so many failures of each part, and PMs, in the time `up`."""
    repairs = np.clip(failures, VANISHING * up, ENDLESS)
    down = repairs.sum() * objective.eventual_repair_time
    by_count = np.broadcast_to(repairs[:, None, None], (len(repairs), counts, 1))
    return Evaluator(Tally.of(repairs=by_count, up=up, pms=pms, down=down))


def rows_of(counts: Sequence[float]) -> Rows:
    if counts[0] == math.inf:
        return None
    if counts[-1] > MAX_COUNT:
        raise ModelError(
            f"a cycle of {int(counts[-1]):,} is past the limit of {MAX_COUNT}: use math.inf"
        )
    return [int(count) - 1 for count in counts]


def marked(objective: Objective, rule: Rule, job: Paths, rows: Rows, span: float = 0.0) -> Paths:
    """Put marks at the horizon; at the end of each cycle; or else twice in the time `span`."""
    ends = objective.horizon < math.inf
    if ends:
        job = job.at_end()
    else:
        job = job.at_cycles(rows[-1] + 1) if rows else job.at_times(np.array([span / 2, span]))
    has_ledger, varies = objective.needs_ledger(rule), objective.repair_times
    if varies and (rows or has_ledger):
        job = job.with_marks(down=objective.down_times(MAX_COUNT))
    if not has_ledger:
        return job
    repair = 0.0 if varies else objective.durations.repair
    ledger = Ledger(objective.costs.discount, repair, objective.durations.pm, ends)
    return job.with_marks(ledger=ledger)


def late_window(objective: Objective, totals: Totals) -> Totals:
    """Take the second half of a span as what goes on for ever.

    With a discount the first half counts too, and what follows is taken to go on like the second.
    """
    early, whole = totals.map(lambda x: x[:, :1]), totals.map(lambda x: x[:, 1:])
    late = totals.between(0, 1)
    if objective.costs.discount:
        spent = np.maximum(-late.weight, 1e-300).mean(axis=-1, keepdims=True)
        left = whole.weight.mean(axis=-1, keepdims=True)
        late = late.map(lambda values: whole.values + values * (left / spent))
    stalled = (late.time < _STALLED * early.time).any(axis=1, keepdims=True)
    return late.map(lambda values: np.where(stalled, whole.values, values))


def cycles_of(objective: Objective, rule: Rule, totals: Totals, rows: Rows) -> Tally:
    """Tally the cycles that end at these marks; or with none, the one stretch that was marked."""
    replacements, fatal = totals.replacements, totals.fatal
    if rows is not None and objective.horizon == math.inf:
        replacements = totals.weight
        if rule.replaces_at_failure:
            fatal = np.diff(totals.failures, axis=1, prepend=0)
    repairs = totals.failures - fatal
    is_timed = totals.has_ledger or (objective.repair_times and rows)
    down = totals.down if is_timed else repairs.sum(axis=0) * objective.eventual_repair_time
    tally = Tally.of(
        repairs=repairs,
        up=totals.time,
        pms=totals.pms,
        replacements=replacements,
        down=down,
        fatal=fatal,
    )
    if rows is None or objective.horizon < math.inf:
        return tally
    kept = [row for row in rows if row < len(totals.time)]
    return tally if len(kept) == len(totals.time) else Tally(tally.values[:, kept])
