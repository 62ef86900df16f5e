"""`Alarms`: the systems that are getting worse now.

A system's failures in a recent window are set against a prediction with three factors: the model's
integrated intensity, which allows for age and maintenance; the system's own earlier record; and the
level of the other systems over the same stretch of the fleet's clock. The last two are uncertain,
so the count is negative binomial.
"""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from repaircore._results import Tabular, plain, table_of
from repaircore.advice.actions import Actions, dates_of
from repaircore.data.clock import fleet_clock
from repaircore.data.columns import Floats, Ints
from repaircore.data.events import FAILURE, REPLACEMENT
from repaircore.data.log import EventLog, log_of_mode
from repaircore.engine.belief import Belief
from repaircore.engine.history.likelihood import Likelihood
from repaircore.inference.diagnostics.accrual import accrued

# The windows tried, as shares of the time for which a system's present life was watched.
_WINDOWS = np.array([1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32])
_FALSE_ALARMS = 0.1  # the chance of any false alarm in a log, shared among its systems and windows
_FEWEST_FAILURES = 2  # in a window: one failure is no pattern, however unexpected
_LEAST_VARIANCE = 0.25  # of the systems' factors, so that one that was always bad raises no alarm
_LEVEL_FAILURES = 4.0  # the weight of the prior on the fleet's level: it may well be off by half
_TINY = 1e-9  # expected failures that stand for none


class Alarm(NamedTuple):
    """One system's recent `failures`, and those `expected` of it. Ties count as one failure.

    They are counted from `since`, on the log's own clock, which is `since_date` in a dated log.
    `pvalue` bounds the chance that any system of a sound fleet would stand out so far.
    """

    system: str
    failures: int
    expected: float
    since: float
    since_date: datetime.date | None
    pvalue: float


@dataclass(frozen=True, repr=False, eq=False)
class Alarms(Tabular):
    """An `Alarm` for each system that is getting worse, the worst first. Index it by place or id.

    Attributes
    ----------
    rows
        The alarms.
    nearest
        The system that is nearest to an alarm without raising one. None if no other has had two
        recent failures, and more than expected.
    unit
        Of their times.
    """

    rows: tuple[Alarm, ...] = ()
    nearest: Alarm | None = None
    unit: str | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Alarm]:
        return iter(self.rows)

    def __getitem__(self, key: int | slice | str) -> Any:
        if isinstance(key, str):
            return {row.system: row for row in self.rows}[key]
        return replace(self, rows=self.rows[key]) if isinstance(key, slice) else self.rows[key]

    def to_dict(self) -> dict[str, Any]:
        """Give plain values: each of `rows`, and `nearest`, is a dict with its date as ISO text."""
        nearest = table_of(Alarms((self.nearest,))).records()[0] if self.nearest else None
        return plain({"rows": table_of(self).records(), "nearest": nearest, "unit": self.unit})


class _Counts(NamedTuple):
    """Failures seen and expected, with a line for each system and a column for each mark."""

    seen: Floats
    expected: Floats

    def recent(self) -> "_Counts":
        """Turn running totals into the totals in each window."""
        return _Counts(*(np.maximum(x[:, -1:] - x[:, 1:-1], 0) for x in self))

    def earlier(self) -> "_Counts":
        """Turn running totals into the totals of the present life before each window."""
        return _Counts(*(np.maximum(x[:, 1:-1] - x[:, :1], 0) for x in self))

    def ratio(self, prior_failures: float) -> Floats:
        """Estimate seen over expected, drawn towards 1 by a prior worth so many failures."""
        return (prior_failures + self.seen) / (prior_failures + self.expected)


class _Stretches(NamedTuple):
    """Stretches of the systems' own time, and the failures that the model expects in each."""

    owner: Ints
    opens: Floats
    closes: Floats
    expected: Floats


def _marks(log: EventLog) -> Floats:
    """Give each system's line of times: its present life's start, each window's, and its end."""
    rows, owner = log.rows, log.rows.owner
    start, end = rows.windows
    replaced = rows.code == REPLACEMENT
    np.maximum.at(start, owner[replaced], log.time[replaced])
    cuts = end[:, None] - np.outer(end - start, _WINDOWS)
    counted = np.flatnonzero(rows.grouped)
    if counted.size:  # a window takes in the whole of a count, whose failures have no times
        since, own = rows.details["failed_after"][counted, None], cuts[owner[counted]]
        splits = (since < own) & (own < log.time[counted, None])
        np.minimum.at(cuts, owner[counted], np.where(splits, since, own))
    return np.column_stack([start, cuts, end])


def _integrals(belief: Belief, log: EventLog, marks: Floats) -> tuple[Floats, _Stretches]:
    """Integrate the typical machine's intensity: up to each mark, and over each stretch watched."""
    machine = belief.ensembles[0].typical()
    whole = machine.history(log, belief.resolution, belief.before_start)
    owner = np.repeat(np.arange(len(marks)), marks.shape[1])
    totals, stretches = np.zeros(marks.size), []
    for part, history in zip(machine.parts.values(), whole.by_part, strict=True):
        plain_log = log_of_mode(history.log, "") if log.rows.grouped.any() else history.log
        marked, places = replace(history, log=plain_log).with_rows(owner, marks.ravel())
        areas = Likelihood(part, marked).trace()[2]
        watched = marked.seen & (marked.gap > 0) & np.isfinite(areas)
        totals += np.cumsum(np.where(watched, areas, 0))[places]
        columns = marked.owner, marked.time - marked.gap, marked.time, areas
        stretches.append([column[watched] for column in columns])
    joined = _Stretches(*map(np.concatenate, zip(*stretches, strict=True)))
    return totals.reshape(marks.shape), joined


def _factor_weight(seen: Floats, expected: Floats) -> float:
    """Find what the fleet's mean is worth to one system, in failures: less if systems differ."""
    variance = np.sum((seen - expected) ** 2 - seen) / max(float(expected @ expected), _TINY)
    return 1 / max(float(variance), _LEAST_VARIANCE)


def _tallies(belief: Belief, log: EventLog, marks: Floats) -> tuple[_Counts, _Counts, float]:
    """Give running totals at each system's marks: its own, and those of all the other systems.

    The third value is the `_factor_weight`.
    """
    offsets, size = fleet_clock(log).offsets, log.n_systems
    failed = (log.rows.code == FAILURE) & ~log.rows.repeats
    owner = log.rows.owner[failed]
    times = log.time[failed] + offsets[owner]
    on_clock = marks + offsets[:, None]
    columns = [np.bincount(owner, times <= mark[owner], size) for mark in on_clock.T]
    seen = np.array(columns, dtype=float).T

    integrals, stretches = _integrals(belief, log, marks)
    scale = len(times) / max(stretches.expected.sum(), _TINY)
    own = _Counts(seen, scale * integrals)
    totals = np.bincount(stretches.owner, stretches.expected, size).astype(float)
    whole = _Counts(seen[:, -1], scale * totals)
    weight = _factor_weight(*(x[:, -1] - x[:, 0] for x in own))

    # Each system counts with its own factor, or the level would move as good and bad ones come in.
    factors = whole.ratio(weight)
    opens, closes = (x + offsets[stretches.owner] for x in (stretches.opens, stretches.closes))
    amounts = scale * factors[stretches.owner] * stretches.expected
    rates = amounts / np.where(closes > opens, closes - opens, np.inf)
    grid, places = np.unique(on_clock.ravel(), return_inverse=True)
    fleet = accrued(opens, closes, rates, grid)[places].reshape(marks.shape)
    others = _Counts(
        np.searchsorted(np.sort(times), on_clock, side="right").astype(float) - seen,
        fleet - factors[:, None] * own.expected,
    )
    return own, others, weight


def _predictions(own: _Counts, others: _Counts, weight: float) -> tuple[Floats, Floats]:
    """Predict each window's failures: their mean, and the squared relative doubt in it."""
    past, others_past, others_now = own.earlier(), others.earlier(), others.recent()
    usual = past.expected * others_past.ratio(_LEVEL_FAILURES)
    factor = _Counts(past.seen, usual).ratio(weight)
    mean = own.recent().expected * factor * others_now.ratio(_LEVEL_FAILURES)
    doubt = 1 / (weight + past.seen)
    if len(mean) > 1:  # a lone system has no fleet, whose level might explain its failures
        doubt += 1 / (_LEVEL_FAILURES + others_now.seen)
        doubt += (usual / (weight + usual)) ** 2 / (_LEVEL_FAILURES + others_past.seen)
    return np.maximum(mean, _TINY), doubt


def find_alarms(belief: Belief, log: EventLog, actions: Actions | None = None) -> Alarms:
    """List the systems that are getting worse, but for those that `actions` take to be retired."""
    from scipy.special import betainc  # slow to import

    if log.n_failures < _FEWEST_FAILURES:
        return Alarms(unit=log.unit)
    marks = _marks(log)
    own, others, weight = _tallies(belief, log, marks)
    seen = own.recent().seen
    mean, doubt = _predictions(own, others, weight)

    retired = {row.system for row in actions or () if row.maybe_retired}
    in_service = np.array([system not in retired for system in log.systems])
    stands_out = in_service[:, None] & (seen >= _FEWEST_FAILURES) & (seen > mean)
    # A failure that closes a record is in every window whatever the rate, so it is no evidence.
    is_closing = ((log.rows.code == FAILURE) & ~log.rows.grouped)[log.rows.offsets[1:] - 1]
    evidence = (seen - is_closing[:, None])[stands_out]
    odds = (mean * doubt)[stands_out]
    tails = np.full(seen.shape, np.inf)
    tails[stands_out] = betainc(evidence, 1 / doubt[stands_out], odds / (1 + odds))

    windows = tails.argmin(axis=1)
    pvalues = tails.min(axis=1) * len(_WINDOWS) * max(in_service.sum(), 1)
    since = marks[np.arange(len(marks)), windows + 1]
    dates = dates_of(log, since)
    raised = int(np.count_nonzero(pvalues <= _FALSE_ALARMS))
    rows = [
        Alarm(
            system=log.systems[i],
            failures=int(seen[i, windows[i]]),
            expected=float(mean[i, windows[i]]),
            since=float(since[i]),
            since_date=dates[i],
            pvalue=min(float(pvalues[i]), 1.0),
        )
        for i in np.argsort(pvalues, kind="stable")[: raised + 1]
        if np.isfinite(pvalues[i])
    ]
    return Alarms(tuple(rows[:raised]), rows[raised] if len(rows) > raised else None, log.unit)
