"""`mcf`: the mean cumulative function, which assumes no model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, overload

import numpy as np
import scipy
from numpy.typing import ArrayLike

from repaircore import _checks
from repaircore._format import listing
from repaircore._remedies import Remedy
from repaircore._results import Note, Tabular, plain
from repaircore.data.columns import Floats, Ints, Mask, label
from repaircore.data.events import END, FAILURE, START
from repaircore.data.log import EventLog, as_log, modes_of
from repaircore.engine.history.lives import Lives, lives_of
from repaircore.engine.history.rows import tie_notes
from repaircore.errors import DataError
from repaircore.inference.diagnostics.hypotheses import HypothesisTest
from repaircore.inference.fitting.intervals import normal_quantile
from repaircore.inference.fitting.verdicts import SIGNIFICANCE

_MOST_GROUPS = 100
_MOST_SHARES = 4_000_000  # into which grouped counts are split; past that, ages are rounded up
_FEW_LIVES = 8  # in a group


@dataclass(frozen=True, repr=False, eq=False)
class MeanCumulative(Tabular):
    """A system's mean amount by each age, from `mcf`.

    Attributes
    ----------
    time, value, stderr
        The age of each step, the mean after it, and its standard error.
    low, high, level
        Its bounds, and their confidence.
    at_risk
        How many systems were being watched.
    of
        "failures", "cost" or "downtime".
    unit
        Of time, where it is known.
    start
        The age from which it counts: the youngest at which a system was watched.
    notes
        What was assumed, and what needs care.
    """

    time: Floats
    value: Floats
    stderr: Floats
    low: Floats
    high: Floats
    at_risk: Ints
    level: float
    notes: tuple[Note, ...]
    of: str = field(default="failures", kw_only=True)
    unit: str | None = field(default=None, kw_only=True)  # of time
    start: float = field(default=0.0, kw_only=True)

    def at(self, t: ArrayLike) -> tuple[Any, Any]:
        """Give the value and its standard error at any ages: those of the last step by then.

        Parameters
        ----------
        t
            One age, or several.

        Returns
        -------
        tuple

        Examples
        --------
        >>> float(rc.mcf(rc.datasets.load("halfbeak")).at(20000)[0])
        24.0
        """
        ages = _checks.ages("t", t)
        rows = np.searchsorted(self.time, ages.ravel(), side="right")
        value, error = (np.append(0, column)[rows] for column in (self.value, self.stderr))
        return _checks.like(ages, value), _checks.like(ages, error)

    def columns(self) -> dict[str, Any]:
        """Give the figures as a dict of arrays."""
        return {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}


class MeanCumulatives(Tabular, dict[str, MeanCumulative]):
    """A dict of a `MeanCumulative` for each group, from `mcf`.

    Attributes
    ----------
    by
        What the groups go by.
    test
        Of their difference, or None if the log is too small.
    """

    def __init__(
        self,
        curves: Mapping[str, MeanCumulative],
        by: str,
        test: HypothesisTest | None,
        notes: tuple[Note, ...],
    ) -> None:
        super().__init__(curves)
        self.by, self.test, self.notes = by, test, notes

    def __missing__(self, group: object) -> MeanCumulative:
        if label(group) not in self:
            raise KeyError(f"no group is called {group!r}; choose among {listing(self)}")
        return self[label(group)]

    def to_dict(self) -> dict[str, Any]:
        return plain({"curves": dict(self), **vars(self)})


class _Steps(NamedTuple):
    """The ages at which a curve rises, and who is at risk at each."""

    time: Floats
    # By event, or by share of a count.
    row: Ints
    step: Ints
    amount: Floats
    # By stretch: it is at risk at the steps from `enters` up to `leaves`.
    enters: Ints
    leaves: Ints

    def running(self, where: Ints, amounts: Any = None) -> Any:
        return np.cumsum(np.bincount(where, amounts, len(self.time) + 1))[:-1]

    def at_risk(self, stretches: Mask) -> Ints:
        return self.running(self.enters[stretches]) - self.running(self.leaves[stretches])


def _steps(lives: Lives, rows: Ints, amounts: Floats, stretches: Mask) -> _Steps:
    """Make the steps. A count is spread over its interval, so systems needn't be counted alike."""
    age, over, stretch = lives.age[rows], lives.counted_over[rows], lives.stretch[rows]
    amount, start, end = amounts[rows], lives.start, lives.end
    if not over.any():
        time, step = np.unique(age if len(rows) else end[stretches].max(), return_inverse=True)
        step = step.ravel()[: len(rows)]
    else:
        new = np.flatnonzero(
            np.append(True, (np.diff(stretch) != 0) | (np.diff(age) != 0) | (np.diff(over) != 0))
        )
        amount = np.add.reduceat(amount, new)
        rows, age, over, stretch = rows[new], age[new], over[new], stretch[new]
        since = np.maximum(age - over, start[stretch])
        cuts = np.unique(np.concatenate((age, since, start[stretches], end[stretches])))
        cuts = cuts[np.diff(cuts, append=math.inf) > 1e-12 * cuts]  # `since` carries rounding
        most = max(_MOST_SHARES // int(stretches.sum()), 100)
        if len(cuts) > most:
            cuts = cuts[np.linspace(0, len(cuts) - 1, most).round().astype(int)]
        age, since, start, end = (
            np.append(cuts, cuts[-1])[np.searchsorted(cuts, x)] for x in (age, since, start, end)
        )
        time = cuts[int(age.min() > cuts[0]) :]
        last = np.searchsorted(time, age)
        pieces = np.maximum(last + 1 - np.searchsorted(time, since, side="right"), 1)
        own = np.repeat(np.arange(len(rows)), pieces)
        step = np.arange(len(own)) + (last + 1 - np.cumsum(pieces))[own]
        widths = np.diff(time, prepend=cuts[0])[step]
        share = np.divide(widths, (age - since)[own], np.ones(len(own)), where=pieces[own] > 1)
        rows, stretch, amount = rows[own], stretch[own], amount[own] * share
    enters = np.searchsorted(time, start, side="right")
    np.minimum.at(enters, stretch, step)
    leaves = np.maximum(np.searchsorted(time, end, side="right"), enters)
    return _Steps(time, rows, step, amount, enters, leaves)


def _variance(lives: Lives, steps: _Steps, stretches: Mask, jumps: Floats) -> Floats:
    """Sum over lives (own - shared)² while at risk, and own² while not.

    `shared` is one curve for all. A life's `own` changes only when it enters, has an event or
    leaves, so the sums over lives run in one pass through those changes.
    """
    at_risk = steps.at_risk(stretches)
    weight = 1 / np.maximum(at_risk, 1)
    shared = np.append(0, np.cumsum(jumps * weight))
    kept = np.flatnonzero(stretches)
    enters, leaves = steps.enters[kept], steps.leaves[kept]
    stretch = np.concatenate((kept, lives.stretch[steps.row], kept))
    step = np.concatenate((enters, steps.step, leaves))
    change = np.concatenate((shared[enters], steps.amount * weight[steps.step], -shared[leaves]))
    joins = np.repeat([1, 0, -1], [len(kept), len(steps.step), len(kept)])
    order = np.lexsort((step, stretch))
    life, step, change, joins = lives.life[stretch[order]], step[order], change[order], joins[order]
    before = np.cumsum(change) - change
    before -= before[np.searchsorted(life, life)]
    squares = steps.running(step, change * (2 * before + change))
    own = steps.running(step, change * np.cumsum(joins) + before * joins)
    return np.maximum(squares - 2 * own * shared[1:] + at_risk * shared[1:] ** 2, 0)


def _curve(
    lives: Lives, rows: Ints, amounts: Floats, stretches: Mask, level: float, unit: str | None
) -> tuple[tuple[Floats, Floats, Floats, Floats, Floats, Ints], list[Note]]:
    """Work out the columns of a `MeanCumulative`, and the notes on them."""
    steps = _steps(lives, rows, amounts, stretches)
    at_risk, notes = steps.at_risk(stretches), []
    jumps = np.bincount(steps.step, steps.amount, len(steps.time)) / np.maximum(at_risk, 1)
    value, error = np.cumsum(jumps), np.sqrt(_variance(lives, steps, stretches, jumps))
    if np.ptp(lives.life[stretches]) == 0:
        error[:] = math.nan
        notes.append(Note("one_system_no_bounds"))
    elif (at_risk == 1).any():
        notes.append(Note("one_system_at_risk"))
    order = np.argsort(lives.start[stretches])
    start, reach = lives.start[stretches][order], np.maximum.accumulate(lives.end[stretches][order])
    if start[0] > 0:
        notes.append(Note("count_starts_late", age=float(start[0]), unit=unit))
    holes = np.flatnonzero(start[1:] > reach[:-1])
    if holes.size:
        ages = {"start": float(reach[holes[0]]), "end": float(start[holes[0] + 1])}
        notes.append(Note("ages_unwatched", **ages, others=len(holes) - 1, unit=unit))
    factor = np.exp(normal_quantile(level) * error / np.where(value > 0, value, math.inf))
    return (steps.time, value, error, value / factor, value * factor, at_risk.astype(int)), notes


def _amounts(log: EventLog, of: str, only_failures: bool) -> tuple[Mask, Floats, list[Note]]:
    """Find which rows count, and how much."""
    code, notes = log.rows.code, [*tie_notes(log)]
    if of == "failures":
        rows, amounts = code == FAILURE, np.ones(len(log))
        if not rows.any():
            raise DataError("the log has no failures, so the mean is 0 throughout: add some")
    elif of not in log.rows.details:
        raise DataError(f"the log has no {of}: name its column with {Remedy(of)} when you read it")
    else:
        amounts = log.rows.details[of]
        rows = (
            code == FAILURE if only_failures else ((code != START) & (code != END)) | (amounts > 0)
        )
        events, rows = int(rows.sum()), rows & np.isfinite(amounts)
        if not rows.any():
            raise DataError(f"no event of the log has a known {of}: fill some in")
        unknown = events - int(rows.sum())
        if unknown:
            notes.append(Note("amounts_left_out", of=of, unknown=unknown, events=events))
    if log.rows.grouped.any():
        notes.append(Note("counts_shared_out"))
    return rows, amounts, notes


def _groups(log: EventLog, by: Any) -> tuple[list[str], Ints]:
    """Find the names of the groups, and each system's."""
    if hasattr(by, "items"):
        given = {label(system): label(group) for system, group in by.items()}
        lacking = [system for system in log.systems if system not in given]
        if lacking:
            raise DataError(
                f"{Remedy('by')} has no group for the system {listing(lacking)}: give each one"
            )
        values = np.array([given[system] for system in log.systems])
    elif isinstance(by, str) and by in log.covariates:
        values = log.covariates[by]
    else:
        columns = [*log.covariates, "mode"] if log.modes else log.covariates
        known = [*map(repr, columns), "a dict by system"]
        raise DataError(f"the log has no {by!r:.40} to group by; give {' or '.join(known)}")
    names, group = np.unique(values, return_inverse=True)
    if len(names) > _MOST_GROUPS:
        raise DataError(
            f"{Remedy('by')} makes {len(names)} groups: give a dict by system that makes fewer"
        )
    return [label(name) for name in names.tolist()], group


def _group_scores(lives: Lives, rows: Ints, amounts: Floats, group: Ints) -> Floats:
    """Give a line for each group: each life's part in its excess over the pooled curve."""
    everyone, size = np.ones(len(lives.life), bool), len(lives.system)
    steps = _steps(lives, rows, amounts, everyone)
    at_risk = np.maximum(steps.at_risk(everyone), 1)
    jumps = np.bincount(steps.step, steps.amount, len(at_risk)) / at_risk
    life = lives.life[lives.stretch[steps.row]]

    def excess(weight: Floats) -> Any:
        due = np.append(0, np.cumsum(weight * jumps))
        found = np.bincount(life, weight[steps.step] * steps.amount, size)
        return found - np.bincount(lives.life, due[steps.leaves] - due[steps.enters], size)

    whole = excess(np.ones(len(at_risk)))
    shares = (steps.at_risk(group[lives.life] == g) / at_risk for g in range(group.max() + 1))
    return np.array([whole * (group == g) - excess(share) for g, share in enumerate(shares)])


def _difference(scores: Floats, size: float, fewest: int) -> HypothesisTest | None:
    """Make the score test of Lawless and Nadeau, with its variance as if the curves were equal."""
    _, strengths, directions = np.linalg.svd(scores, full_matrices=False)
    directions = directions[strengths > 1e-10 * size]
    df = len(directions)
    if not 0 < df < scores.shape[1] - 1:
        return None
    statistic = float(np.sum(directions.sum(axis=1) ** 2))
    p = float(scipy.special.chdtrc(df, statistic))
    conclusion = Note("curves_differ" if p < SIGNIFICANCE else "curves_alike")
    notes = (Note("few_systems_to_compare", systems=fewest),) if fewest < _FEW_LIVES else ()
    return HypothesisTest("Lawless-Nadeau", statistic, p, df, conclusion, notes)


@overload
def mcf(log: EventLog, *, of: str = ..., by: None = ..., level: float = ...) -> MeanCumulative: ...
@overload
def mcf(
    log: EventLog, *, of: str = ..., by: str | Mapping[Any, Any], level: float = ...
) -> MeanCumulatives: ...
def mcf(log: EventLog, *, of: str = "failures", by: Any = None, level: float = 0.95) -> Any:
    """Estimate the mean cumulative function: Σ (amount at an age) / (systems at risk then).

    This is Nelson's estimate, with the robust errors of Lawless and Nadeau and bounds on the log
    scale. A system is at risk while it is watched. A replacement begins a new system.

    Parameters
    ----------
    log
        The `EventLog`.
    of
        "failures"; or "cost" or "downtime", which add up those of every event.
    by
        The name of a covariate, "mode", or a dict of each system's group.
    level
        The confidence of the bounds.

    Returns
    -------
    MeanCumulative or MeanCumulatives
        With `by`, a dict of curves by group, with a `.test` of their difference.

    Examples
    --------
    >>> rc.mcf(rc.EventLog([1, 3, 2, 4], system=["A", "A", "B", "B"])).value.tolist()
    [0.5, 1.0, 1.5, 2.5]
    """
    lives, level = lives_of(as_log(log)), _checks.fraction("level", level)
    of = _checks.one_of("of", of, ("failures", "cost", "downtime"))
    by_mode = isinstance(by, str) and by == "mode" and bool(log.modes)
    counted, amounts, notes = _amounts(log, of, by_mode)
    everyone, rows = np.ones(len(lives.life), bool), np.flatnonzero(counted)

    def curve(own: Ints, stretches: Mask, first: list[Note]) -> MeanCumulative:
        columns, more = _curve(lives, own, amounts, stretches, level, log.unit)
        start = float(lives.start[stretches].min())
        return MeanCumulative(*columns, level, (*first, *more), of=of, unit=log.unit, start=start)

    if by is None:
        return curve(rows, everyone, notes)
    life, fewest = lives.life[lives.stretch[rows]], len(lives.system)
    if by_mode:
        names, member = list(modes_of(log)), log.rows.details["mode"][rows]
        if "unspecified" in names:
            member = np.where(member < 0, names.index("unspecified"), member)
        watched = [everyone] * len(names)
        scores = np.zeros((len(names), fewest))
        np.add.at(scores, (member, life), amounts[rows])
        scores -= scores.mean(axis=0)
    else:
        names, group = _groups(log, by)
        group = group[lives.system]
        member, watched = group[life], [group[lives.life] == g for g in range(len(names))]
        scores, fewest = _group_scores(lives, rows, amounts, group), int(np.bincount(group).min())
    curves = {name: curve(rows[member == g], watched[g], []) for g, name in enumerate(names)}
    test = _difference(scores, float(amounts[rows].sum()), fewest)
    if test is None:
        notes.append(Note("curves_not_compared"))
    return MeanCumulatives(curves, by if isinstance(by, str) else "group", test, tuple(notes))
