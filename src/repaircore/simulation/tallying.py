"""The paths of a forecast, summed where they are simulated.

A task takes a run of systems on a share of the paths. It returns the run's sum for each path, and
a summary or a histogram for each system: never anything by system and path.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from repaircore._results import Note
from repaircore.costs import CAUSES, Prices
from repaircore.data.columns import Floats, Ints
from repaircore.engine.context import Context, Poll
from repaircore.engine.fleet.run import FleetRun, PeriodCounts
from repaircore.engine.limits import EXPLODED
from repaircore.engine.tally import Tally
from repaircore.simulation.budget import amount_of, ranks
from repaircore.simulation.periods import Periods
from repaircore.simulation.results import Budget

_CELLS = 2**19  # systems times paths times periods that are held at once, for each structure
_MOST_TASKS = 256  # more would cost more to hand out than they save


class Counts(NamedTuple):
    """A line for each system or total: means by period, and the count's variance and quantiles."""

    means: Floats
    variances: Floats
    quantiles: Any


def _summary(sums: Any, totals: Ints, levels: Floats) -> Counts:
    """Sum up each line's failures by period, and by path."""
    totals, paths = np.sort(totals, axis=1), totals.shape[1]
    return Counts(sums / paths, totals.var(axis=1), totals[:, ranks(levels, paths)])


class Histogram(NamedTuple):
    """Some systems' failures by period; and on how many `paths` each of `keys` came about.

    A key is a system's place times 2³², plus a count. They rise.
    """

    sums: Ints
    keys: Ints
    paths: Ints

    @classmethod
    def of(cls, sums: Ints, totals: Ints) -> Self:
        keys = (np.arange(len(totals), dtype=np.int64)[:, None] << 32) + np.sort(totals, axis=1)
        firsts = np.flatnonzero(np.diff(keys.ravel(), prepend=-1))
        return cls(sums, keys.ravel()[firsts], np.diff(firsts, append=keys.size).astype(np.int32))

    @classmethod
    def stacked(cls, parts: list[Self]) -> Self:
        """Put the systems of one after those of another."""
        lows = np.cumsum([0, *(len(part.sums) for part in parts[:-1])], dtype=np.int64)
        moved = (x._replace(keys=x.keys + (low << 32)) for x, low in zip(parts, lows, strict=True))
        return cls(*map(np.concatenate, zip(*moved, strict=True)))


def _merged(parts: list[Histogram], levels: Floats) -> Counts:
    """Add up what the same systems did on different paths."""
    sums: Any = np.sum([part.sums for part in parts], axis=0, dtype=np.int64)
    keys, weights = (
        np.concatenate([x.keys for x in parts]),
        np.concatenate([x.paths for x in parts]),
    )
    order = np.argsort(keys, kind="stable")
    (systems, counts), weights = np.divmod(keys[order], 1 << 32), weights[order]
    so_far = weights.cumsum(dtype=np.int64)
    paths = int(so_far[-1]) // len(sums)
    squares = np.bincount(systems, weights * (counts - sums.sum(axis=1)[systems] / paths) ** 2)
    places = paths * np.arange(len(sums))[:, None] + ranks(levels, paths)
    return Counts(sums / paths, squares / paths, counts[np.searchsorted(so_far, places, "right")])


def _joined(parts: Iterable[Counts]) -> Counts:
    return Counts(*map(np.concatenate, zip(*parts, strict=True)))


class Order(NamedTuple):
    """What to gather. Each draw has `each` paths, which have the same places among every system's.

    `modes` are those to count apart, and `endless` those whose cap stands for infinity.
    """

    each: int
    ahead: Periods
    levels: Floats
    modes: tuple[str, ...]
    endless: set[Any]
    budgets: bool
    prices: Prices | None


class Sums(NamedTuple):
    """Over systems. The last two have no lines unless the order needs them."""

    failures: Ints  # by period and path
    mode_periods: Ints  # failures by mode and period
    mode_paths: Ints  # failures by mode and path
    capped: Ints  # by path: above 0 if a system reached its cap
    work: Ints  # PMs, then replacements, by period and path
    failure_cost: Floats  # by period and path

    @classmethod
    def zeros(cls, order: Order, paths: int) -> Self:
        periods, modes = len(order.ahead.times), len(order.modes)
        shapes = (periods, paths), (modes, periods), (modes, paths), (paths,)
        counts: list[Any] = [np.zeros(shape, dtype=np.int64) for shape in shapes]
        counts.append(np.zeros((2 * order.budgets, periods, paths), dtype=np.int64))
        counts.append(np.zeros((periods if order.prices else 0, paths)))
        return cls(*counts)

    def add(self, more: Self, draws: int, share: slice) -> None:
        """`more` has this share of each draw's paths."""
        total: Any
        part: Any
        for total, part in zip(self, more, strict=True):
            if total is self.mode_periods:
                total += part
            elif total.size:
                by_draw = (*total.shape[:-1], draws, -1)
                total.reshape(by_draw)[..., share] += part.reshape(by_draw)


def _add_fleet(found: PeriodCounts, order: Order, sums: Sums, columns: slice) -> None:
    """Add all but the failures themselves to these columns of the sums."""
    failures, caps, fleet = found
    if caps.min() < math.inf:
        most = failures.sum(axis=1, dtype=np.int32).max(axis=1)
        sums.capped[columns] |= (most >= caps[:, None]).any(axis=0)
    if order.modes:
        by_mode = failures.sum(axis=2)
        sums.mode_periods[:] += by_mode.sum(axis=2)
        sums.mode_paths[:, columns] += by_mode.sum(axis=1)
    if fleet is None:
        return
    sums.work[..., columns] += np.array([fleet.pms, fleet.replacements], dtype=np.int64)
    if order.prices:
        fleet.down[:] = order.prices.repair_time * fleet.repairs.sum(axis=0)
        cost = order.prices.split(fleet)[CAUSES.index("repair")]
        for part in _endless_costs(order):
            cost[failures[part].cumsum(axis=0).max(axis=1) >= caps[part]] = math.inf
        sums.failure_cost[:, columns] += cost


def _endless_costs(order: Order) -> list[int]:
    """Find the parts whose failures may have no end, and cost something."""
    if not (order.prices and order.endless):
        return []
    prices = order.prices.net_of()
    each = enumerate(zip(order.modes or [None], prices.failure + prices.repair, strict=True))
    return [part for part, (mode, price) in each if mode in order.endless and price]


def _count_run(run: FleetRun, order: Order, alone: bool, poll: Poll) -> tuple[Any, Sums]:
    """Give the systems' `Counts` if it is `alone` with them, or else their `Histogram`."""
    bounds = np.cumsum([0, *(order.each * size for size in run.sizes)]).tolist()
    sums, found = Sums.zeros(order, bounds[-1]), list[Any]()
    # Equal periods are quicker, as no edge is looked up. But a planned action may fall on an edge.
    ahead = order.ahead
    periods = len(ahead.times) if ahead.are_equal else ahead.edges
    for share in run.split(max(1, _room(run) // sums.failures.size)):
        parts = []
        counted = share.count(order.each, periods, ahead.edges if order.budgets else None, poll)
        for own, ends in zip(counted, pairwise(bounds), strict=True):
            _add_fleet(own, order, sums, slice(*ends))
            by_part = own.failures
            parts.append(by_part[0] if len(by_part) == 1 else by_part.sum(axis=0, dtype=np.int32))
        tallies = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        totals = tallies.sum(axis=0, dtype=np.int32)
        narrow = np.int32 if int(totals.max()) * max(totals.shape) < 2**31 else np.int64
        by_period = tallies.sum(axis=2, dtype=narrow).T
        found.append(
            _summary(by_period, totals, order.levels) if alone else Histogram.of(by_period, totals)
        )
        sums.failures[:] += tallies.sum(axis=1, dtype=narrow)
    return _joined(found) if alone else Histogram.stacked(found), Sums(*map(_narrowed, sums))


def _narrowed(values: Any) -> Any:
    """Put counts in the fewest bytes, to be sent."""
    if values.dtype.kind == "f":
        return values
    top = values.max(initial=0)
    return values.astype(np.min_scalar_type(top)) if top < 2**32 else values


def _room(run: FleetRun) -> int:
    return _CELLS * min(len(run.sizes), 16)


def _tiles(runs: Sequence[FleetRun], order: Order) -> tuple[int, list[int]]:
    """Choose the systems for each task, and the paths of a draw in each share, fewest first.

    Each run sends back sums for all the paths. Each share needs all the systems' states, and sends
    back their histograms. The cut keeps the total of those bytes low.
    """
    size, draws = sum(map(len, runs)), runs[0].draws
    cells = len(order.ahead.times) * order.each * draws
    tasks = min(-(-size * cells // _room(runs[0])), _MOST_TASKS)
    by_share = 300 * size + 100 * sum(run.lines for run in runs)
    by_run = cells * (2 + 4 * order.budgets + 8 * bool(order.prices))
    shares = 1 if tasks < 8 else int(math.sqrt(tasks * by_run / by_share))
    shares = max(1, min(shares, tasks, order.each))
    return -(-size // (tasks // shares)), [(order.each + i) // shares for i in range(shares)]


def tally(runs: Sequence[FleetRun], order: Order, context: Context) -> tuple[Counts, Floats, Sums]:
    """Count for each system, the fleet, then each mode. Adds the fleet's quantiles and sums."""
    size, draws, levels = sum(map(len, runs)), runs[0].draws, order.levels
    (step, shares), paths = _tiles(runs, order), order.each * draws
    alone = len(shares) == 1
    # Share i numbers its systems from i · size. As the shares don't shrink, no path comes twice.
    tasks = [
        (replace(own, first=i * size + own.first), order._replace(each=each), alone)
        for run in runs
        for own in run.split(step)
        for i, each in enumerate(shares)
    ]
    sums, parts, found = Sums.zeros(order, paths), list[Counts](), list[Any]()
    ends = np.cumsum([0, *shares])
    for own, more in context.map(_count_run, tasks):
        sums.add(more, draws, slice(*ends[len(found) : len(found) + 2]))
        found.append(own)
        if len(found) == len(shares):
            parts.append(own if alone else _merged(found, levels))
            found = []
    so_far = np.cumsum(sums.failures, axis=0)
    parts.append(_summary(sums.failures.sum(axis=1)[None], so_far[-1:], levels))
    parts.append(_summary(sums.mode_periods, sums.mode_paths, levels))
    means, variances, quantiles = _joined(parts)
    cumulative = np.sort(so_far, axis=1)[:, ranks(levels, paths)].astype(float)
    return Counts(means, variances, quantiles.astype(float)), cumulative, sums


def budget_of(
    sums: Sums, order: Order, samples: int, unit: str | None, notes: Sequence[Note]
) -> Budget:
    prices, levels, failures = order.prices, order.levels, sums.failures
    if order.endless:
        failures = np.where(failures.cumsum(axis=0) >= EXPLODED, math.inf, failures)
    pms, replacements = (amount_of(work, levels, samples) for work in sums.work)
    cost, split = None, {}
    if prices:
        endless = bool(_endless_costs(order))
        none = np.zeros((len(prices.modes) or 1, *failures.shape))
        planned = prices.split(Tally.of(repairs=none, pms=sums.work[0], replacements=sums.work[1]))
        cost = amount_of(sums.failure_cost + planned.sum(axis=0), levels, samples, endless)
        means = dict(zip(CAUSES, planned.sum(axis=1).mean(axis=1).tolist(), strict=True))
        split = {
            "failures": math.inf if endless else float(sums.failure_cost.sum(axis=0).mean()),
            "pms": means["pm"],
            "replacements": means["replacement"],
        }
    counts = amount_of(failures, levels, samples, bool(order.endless)), pms, replacements
    return Budget(*counts, cost, split, order.ahead.times, order.ahead.dates, unit, tuple(notes))
