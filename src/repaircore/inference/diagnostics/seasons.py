"""`seasons_in`: a quick screen of a dated log for failures that follow the time of year.

Each month's failures are Poisson. Their log rate is a trend, a wandering level, a burst for the
month, and perhaps one pair of harmonics of the date. The likelihood is made normal about a flexible
fit, so that all those terms integrate out, and a grid averages over the sizes of the level and the
bursts.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from repaircore.data.calendar import YEAR, dates_at, seconds_in, time_between
from repaircore.data.clock import Clock, fleet_clock
from repaircore.data.columns import Floats, Ints
from repaircore.data.events import FAILURE
from repaircore.data.log import EventLog, modes_of
from repaircore.inference.diagnostics.accrual import accrued

_FEWEST_MONTHS = 23.5  # watched: two years, less the slack of a first or last row
_MOST_YEARS = 300  # a log that spans more has a wrong date
_FEWEST_FAILURES = 12  # fewer can't show a season
_LONGEST_COUNT = 1 / 8  # of a year: failures counted over longer have no month
_MOST_UNDATED = 0.1  # the share of the failures that may have no month
_BLOCK = 60  # months that share a level and a trend, which keeps the work linear in the span
_AMPLITUDE = 0.4  # the prior deviation of each harmonic: a peak of about 2.5 times the trough
_TREND = 1.0  # the prior deviation of the change in the log rate over a block
_LEVEL = 3.0  # likewise of a block's mean log rate, about that of the whole log
# The deviation of the wandering level, its memory in months, and the deviation of a month's burst.
_NOISES = np.array(list(product((0.05, 0.2, 0.45, 1.0), (3.0, 18.0), (0.0, 0.15, 0.4, 1.0))))
_FLEXIBLE = np.array([[0.45, 18.0, 0.15]])  # the noise of the fit about which all are made normal
_STEPS = 8  # of Newton's method, each of at most 1 in a log rate
_ODDS = 2.5  # the Bayes factor needed for each series tried, to keep false finds under 5% of logs
_SLIVER = 1 / 31  # of a month: with less watched, it has no rate to speak of
_Z90 = 1.645  # standard deviations on each side of a 90% range


class Season(NamedTuple):
    """The log rate gains `cosine` cos 2πu + `sine` sin 2πu, at u years past 1 January.

    `peak_month` is 1 for January. `ratio` is the rate at the peak over that at the trough, and
    `range` holds it with a chance of 90%.
    """

    peak_month: int
    ratio: float
    range: tuple[float, float]
    log_bayes_factor: float
    cosine: float
    sine: float


def _watched_by(log: EventLog, clock: Clock, times: Floats) -> Floats:
    """Sum the time for which the systems had been watched, at each of these times on the clock."""
    rows = log.rows
    start, end = rows.windows
    resumes = rows.resumes
    shifts = clock.offsets[rows.owner[resumes]]
    opens = np.append(start + clock.offsets, log.time[resumes] + shifts)
    closes = np.append(end + clock.offsets, log.time[resumes - 1] + shifts)
    return accrued(opens, closes, np.ones(len(opens)), times)


def _harmonics(months: Ints) -> Floats:
    """Give the cosine and sine of the middle of each month, counted from any January."""
    angles = 2 * math.pi * (months + 0.5) / 12
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _covariances(months: Ints, noises: Floats) -> Floats:
    """Give the covariance of the months' log rates under each noise, with no season."""
    spread, memory, burst = noises.T[:, :, None, None]
    lags = np.abs(months[:, None] - months)
    ramp = (months - months.mean()) / max(np.ptp(months), 1)
    smooth = _LEVEL**2 + _TREND**2 * np.outer(ramp, ramp)
    return smooth + spread**2 * np.exp(-lags / memory) + burst**2 * (lags == 0)


def _made_normal(months: Ints, counts: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """Give normal data that stand for the counts: log rates, and their variances."""
    waves = _harmonics(months)
    prior = _covariances(months, _FLEXIBLE)[0] + _AMPLITUDE**2 * waves @ waves.T
    fitted = np.zeros(len(months))
    for _ in range(_STEPS):
        variances = np.exp(-fitted) / expected
        values = fitted + counts * variances - 1
        best = prior @ np.linalg.solve(prior + np.diag(variances), values)
        fitted += np.clip(best - fitted, -1, 1)
    return values, variances


def _season(months: Ints, counts: Floats, watched: Floats) -> Season:
    """Estimate the season in monthly counts, and weigh it against none."""
    expected = watched * counts.sum() / watched.sum()
    products = np.zeros((len(_NOISES), 3, 3))  # of the two harmonics and the data, once whitened
    log_determinants = np.zeros(len(_NOISES))
    for block in np.array_split(np.arange(len(months)), math.ceil(len(months) / _BLOCK)):
        values, variances = _made_normal(months[block], counts[block], expected[block])
        covariances = _covariances(months[block], _NOISES) + np.diag(variances)
        columns = np.column_stack([_harmonics(months[block]), values])
        products += columns.T @ np.linalg.solve(covariances, columns[None])
        log_determinants += np.linalg.slogdet(covariances)[1]

    without = -(products[:, 2, 2] + log_determinants) / 2
    scores = products[:, :2, 2]
    doubts = np.linalg.inv(products[:, :2, :2] + np.eye(2) / _AMPLITUDE**2)
    means = np.einsum("nij,nj->ni", doubts, scores)
    gains = np.sum(means * scores, axis=1) + np.linalg.slogdet(doubts / _AMPLITUDE**2)[1]
    seasonal = without + gains / 2
    evidence = np.logaddexp.reduce(seasonal)

    weights = np.exp(seasonal - evidence)
    cosine, sine = (weights @ means).tolist()
    amplitude, angle = math.hypot(cosine, sine), math.atan2(sine, cosine)
    along = np.array([math.cos(angle), math.sin(angle)])
    margin = _Z90 * math.sqrt(weights @ (doubts @ along @ along + (means @ along - amplitude) ** 2))
    return Season(
        peak_month=math.floor(12 * angle / (2 * math.pi)) % 12 + 1,
        ratio=math.exp(2 * amplitude),
        range=(math.exp(2 * max(amplitude - margin, 0)), math.exp(2 * (amplitude + margin))),
        log_bayes_factor=float(evidence - np.logaddexp.reduce(without)),
        cosine=cosine,
        sine=sine,
    )


def _has_months(log: EventLog, clock: Clock, year: float) -> bool:
    """Tell whether failures are dated to the month, and not just to the quarter or the year."""
    rows = log.rows
    failed = rows.code == FAILURE
    waits = (log.time - rows.details.get("failed_after", log.time))[failed]
    if np.mean(waits > _LONGEST_COUNT * year) > _MOST_UNDATED:
        return False
    days = dates_at((log.time + clock.offsets[rows.owner])[failed], clock.epoch, log.unit)
    days = days.astype("M8[D]")
    months = days.astype("M8[M]")
    at_edge = (days == months) | ((days + 1).astype("M8[M]") != months)
    return not at_edge.all() or bool(np.ptp(months.astype(int) % 3))


def _series(log: EventLog, places: Ints, size: int) -> Iterator[tuple[str | None, Floats]]:
    """Count the failures in each month: all of them, and then those of each mode."""
    yield None, np.bincount(places, minlength=size).astype(float)
    names = modes_of(log)
    if len(names) > 1:
        modes = log.rows.details["mode"][log.rows.code == FAILURE].astype(int)
        if "unspecified" in names:
            modes[modes < 0] = names.index("unspecified")
        counts = np.bincount(modes * size + places, minlength=len(names) * size)
        yield from zip(names, counts.reshape(-1, size).astype(float), strict=True)


def _screen(log: EventLog) -> dict[str | None, Season]:
    """Try each series that has enough failures, and keep the seasons that stand out."""
    clock = fleet_clock(log)
    if clock.kind != "date" or log.n_failures < _FEWEST_FAILURES:
        return {}
    year = YEAR / (seconds_in(log.unit) or math.nan)
    start, end = log.rows.windows
    span = np.array([np.min(start + clock.offsets), np.max(end + clock.offsets)])
    if not span[1] < _MOST_YEARS * year or not _has_months(log, clock, year):
        return {}
    first, last = dates_at(span, clock.epoch, log.unit).astype("M8[M]")
    months = np.arange(first, last + 2)
    edges = time_between(clock.epoch, months.astype("M8[s]"), log.unit)
    shares = np.diff(_watched_by(log, clock, edges)) / np.diff(edges)
    if np.minimum(shares, 1).sum() < _FEWEST_MONTHS:
        return {}

    times = (log.time + clock.offsets[log.rows.owner])[log.rows.code == FAILURE]
    places = np.clip(np.searchsorted(edges, times, side="right") - 1, 0, len(shares) - 1)
    seen = np.flatnonzero(shares > _SLIVER)
    watched = (shares * np.diff(edges))[seen]
    tried = {
        mode: _season(months.astype(int)[seen], counts[seen], watched)
        for mode, counts in _series(log, places, len(shares))
        if counts[seen].sum() >= _FEWEST_FAILURES
    }
    needed = math.log(_ODDS * max(len(tried), 2))
    found = {mode: season for mode, season in tried.items() if season.log_bayes_factor > needed}
    if None in found and len(modes_of(log)) == 1:
        found[log.modes[0]] = found[None]
    return found


def seasons_in(log: EventLog) -> dict[str | None, Season]:
    """Find the seasons that a log supports: of all its failures under None, and of each mode.

    A log with no dates, or with under two years of them, has none.
    """
    if "seasons" not in log.rows.cache:
        log.rows.cache["seasons"] = _screen(log)
    return dict(log.rows.cache["seasons"])
