"""`trend_test`: do failures come faster, or slower, with age?

Every test conditions on each life's number of failures, so each may have its own rate.
"""

import math
from typing import Any

import numpy as np
import scipy

from repaircore import _checks
from repaircore._results import Note
from repaircore.data.columns import Floats, Mask
from repaircore.data.events import FAILURE
from repaircore.data.log import EventLog, as_log
from repaircore.engine.history.lives import Lives, lives_of
from repaircore.engine.history.rows import tie_notes
from repaircore.errors import DataError
from repaircore.inference.diagnostics.hypotheses import HypothesisTest
from repaircore.inference.fitting.verdicts import SIGNIFICANCE

TRENDS = {
    name.lower().replace(" ", "-"): name
    for name in ("Laplace", "MIL-HDBK-189", "Lewis-Robinson", "Robust Laplace")
}
_FEWEST_LIVES = 5  # with fewer, the robust statistic can hardly reach 1.96


def _scores(lives: Lives, counted: Mask) -> tuple[Floats, Floats]:
    """Sum each life's failure ages less the mean age watched, and give the variance.

    A failure that was only counted stands at the middle of its interval.
    """
    width, middle = lives.end - lives.start, (lives.start + lives.end) / 2
    watched = np.maximum(np.bincount(lives.life, width), 1e-300)
    mean = np.bincount(lives.life, width * middle) / watched
    spread = np.bincount(lives.life, width * (width**2 / 12 + (middle - mean[lives.life]) ** 2))
    life = lives.life[lives.stretch[counted]]
    age, over = lives.age[counted], lives.counted_over[counted]
    opens = np.append(True, (np.diff(life) != 0) | (np.diff(age - over) != 0))
    between = spread - np.bincount(life[opens], over[opens] ** 3 / 12, len(mean))
    between[between < 1e-9 * spread] = 0
    scores: Any = np.bincount(life, age - over / 2 - mean[life], len(mean)) * (between > 0)
    return scores, np.bincount(life, minlength=len(mean)) * between / watched


def _variation(lives: Lives) -> float:
    """Find the coefficient of variation of the gaps, pooled over lives that may differ in rate."""
    failed = lives.action == FAILURE
    stretch, ages = lives.stretch[failed], lives.age[failed]
    first = np.append(True, np.diff(stretch) != 0)
    gaps, life = ages - np.where(first, lives.start[stretch], np.roll(ages, 1)), lives.life[stretch]
    sizes = np.bincount(life)
    means = np.bincount(life, gaps) / np.maximum(sizes, 1)
    spare = len(gaps) - np.count_nonzero(sizes)
    squares = np.sum(np.where(means[life] > 0, gaps / np.maximum(means, 1e-300)[life] - 1, 0) ** 2)
    if spare < 2 or squares < 1e-20:
        raise DataError(
            "Lewis-Robinson needs several gaps of one system that differ in length: use "
            'method="laplace"'
        )
    squared, n = squares / spare, sizes[sizes > 1]
    if np.count_nonzero(sizes) > 1:
        # About their own mean, n gamma gaps vary by n (n - 1) c² / (n + c²), not (n - 1) c². Over
        # many short lives that shortfall doesn't average out.
        for _ in range(50):
            squared = squares / np.sum(n * (n - 1) / (n + squared))
    return math.sqrt(squared)


def _military(lives: Lives, counted: Mask) -> float:
    """Make the military handbook's test on the time watched, which stands still in a gap."""
    width, stretch = lives.end - lives.start, lives.stretch[counted]
    before = np.cumsum(width) - width
    before -= before[np.searchsorted(lives.life, lives.life)]
    since = before[stretch] + (lives.age[counted] - lives.start[stretch])
    if not since.all():
        raise DataError('a failure at the start of a record breaks this test: use "laplace"')
    return 2 * float(np.sum(np.log(np.bincount(lives.life, width)[lives.life[stretch]] / since)))


def _laplace(lives: Lives, counted: Mask, name: str) -> float:
    scores, variances = _scores(lives, counted)
    if not variances.any():
        raise DataError("a trend test needs a system with more than one counted interval")
    if name != "robust-laplace":
        scale = _variation(lives) if name == "lewis-robinson" else 1
        return float(scores.sum() / math.sqrt(variances.sum()) / scale)
    if np.count_nonzero(variances) < _FEWEST_LIVES:
        raise DataError(
            f"the robust test needs {_FEWEST_LIVES} or more systems with failures: use "
            f'method="{"laplace" if lives.counted_over.any() else "lewis-robinson"}"'
        )
    return float(scores.sum() / (np.linalg.norm(scores) or 1))


def trend_test(log: EventLog, method: str = "laplace") -> HypothesisTest:
    """Do failures come faster, or slower, with age? The p-value is two-sided.

    Each system may have its own rate. Where a record ends at a failure, that failure only marks
    the end.

    Parameters
    ----------
    log
        The `EventLog`.
    method
        "laplace" and "mil-hdbk-189" test against a constant rate, and "lewis-robinson" against any
        renewal process. "robust-laplace" takes its variance from the differences between systems,
        so failures may cluster in any way. Grouped counts need one of the two Laplace tests.

    Returns
    -------
    HypothesisTest

    Examples
    --------
    >>> round(rc.trend_test(rc.datasets.load("halfbeak"), "laplace").statistic, 4)
    7.4431
    """
    name = method.lower().replace("_", "-").replace(" ", "-") if isinstance(method, str) else method
    name = _checks.one_of("method", "mil-hdbk-189" if name in ("mil", "mil-hdbk") else name, TRENDS)
    lives = lives_of(as_log(log))
    grouped = lives.counted_over > 0
    if grouped.any() and not name.endswith("laplace"):
        raise DataError(
            f"{TRENDS[name]} needs the time of each failure, and this log has some that were only "
            'counted: use method="laplace"'
        )
    watched = np.bincount(lives.life, lives.end - lives.start)[lives.life[lives.stretch]]
    counted = (lives.action == FAILURE) & (grouped | ~lives.is_last) & (watched > 0)
    if not counted.any():
        raise DataError("a trend test needs a failure before the end of a record: add more data")
    df = None
    if name == "mil-hdbk-189":
        statistic, df = _military(lives, counted), 2 * int(counted.sum())
        below, above = scipy.special.chdtr(df, statistic), scipy.special.chdtrc(df, statistic)
        rising, p = below < above, 2 * float(min(below, above))
    else:
        statistic = _laplace(lives, counted, name)
        rising, p = statistic > 0, 2 * float(scipy.special.ndtr(-abs(statistic)))
    conclusion = Note("no_trend" if p >= SIGNIFICANCE else "worsens" if rising else "improves")
    notes = tie_notes(log)
    if log.pm_kinds:
        notes = (Note("trend_ignores_pm"), *notes)
    return HypothesisTest(TRENDS[name], statistic, p, df, conclusion, notes)
