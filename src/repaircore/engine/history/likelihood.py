"""An intensity along a log, and the log-likelihood."""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from repaircore._remedies import WITHOUT_PM
from repaircore._results import Note
from repaircore.data.columns import Floats, Ints, Mask
from repaircore.data.events import FAILURE, REPLACEMENT
from repaircore.data.log import EventLog, as_log, log_of_mode
from repaircore.engine.history.rows import History, history_of
from repaircore.engine.kernels import builds, codes
from repaircore.engine.parts.covariates import changing, design_along
from repaircore.engine.parts.part import KEEP, RENEW, Part
from repaircore.errors import DataError, ModelError

best_shares = builds.likelihood.best_shares  # for the scan of two parts in series
_SAME_TIME = 1e-9  # relative: times this close differ only by rounding


class Scale(IntEnum):
    """The scale along which a parameter climbs."""

    LINEAR = codes.LINEAR
    LOGARITHMIC = codes.LOGARITHMIC
    FRACTION = codes.FRACTION


def has_past(part: Part, log: EventLog) -> bool:
    """Tell whether the intensity depends on what has happened to a system of this log."""
    return bool(part.repair != KEEP or part.law or part.in_series or log.pm_kinds)


def _recalls(part: Part, log: EventLog) -> bool:
    """Tell whether the state after a failure depends on when the earlier events came."""
    if part.law:
        return part.gain not in (codes.TREND, codes.RESCALED)
    return part.copies > 1 or not (
        part.repair == RENEW or (part.repair.reach == 1 and not log.pm_kinds)
    )


def _has_counts(log: EventLog) -> bool:
    return "failed_after" in log.rows.details and bool(log.rows.grouped.any())


def history_for(part: Part, log: EventLog, resolution: float | None, before_start: str) -> History:
    """Lay out the log's rows, as this part needs them."""
    poisson = not has_past(part, as_log(log))
    if (not poisson or before_start == "conditioned") and _has_counts(log):
        cure = f", with {WITHOUT_PM}" if log.pm_kinds else ""
        raise ModelError(
            f"the log has failures that were only counted, and {part.source!r} needs the time "
            f"of each, since it depends on the repairs and PMs before: use a Poisson model{cure}"
        )
    history = history_of(
        log, resolution, before_start, poisson=poisson, recalls=_recalls(part, log)
    )
    finite_when_new = {codes.EXPONENTIAL, codes.LOGLINEAR}
    if history.fails_when_new.size and {term.kind for term in part.terms} - finite_when_new:
        raise DataError(
            f"system {history.system_at(int(history.fails_when_new[0]))} fails at age 0, where "
            "this baseline's hazard is 0 or infinite: give the failure a small age, drop it, or "
            "use LogLinear"
        )
    return _with_changes_noted(part, history)


def _with_changes_noted(part: Part, history: History) -> History:
    """Note the covariates that change, and refuse a law whose state would carry their factor."""
    names = changing(part.covariates, history.log)
    if not names:
        return history
    if part.memory or part.gain == codes.RESCALED:
        law = "IntensityReduction" if part.memory else "TrendRenewal"
        raise ModelError(
            f"{law} can't follow {names[0]!r}, a covariate that changes over a system's life: "
            "use VirtualAge, or leave the covariate out"
        )
    key = "noted", *names
    if key not in history.cache:
        note = Note("covariates_held", names=list(names))
        history.cache[key] = replace(history, notes=(*history.notes, note))
    return history.cache[key]


def _groups(history: History) -> tuple[Ints, Ints]:
    """Find the first row of each count of failures, which spans its interval, and the count."""
    rows, since = np.flatnonzero(history.log.rows.grouped), history.log.rows.details["failed_after"]
    owner = history.log.rows.owner[rows]
    opens = np.append(True, (np.diff(owner) != 0) | (np.diff(history.time[rows]) != 0))
    previous = (history.time - history.gap)[rows[opens]][np.cumsum(opens) - 1]
    interrupted = rows[since[rows] < previous - _SAME_TIME * history.time[rows]]
    if interrupted.size:
        row = interrupted[0]
        raise DataError(
            f"system {history.system_at(row)} has another event inside the interval counted at "
            f"{history.time[row]:g}: split the count there, or drop that row"
        )
    return rows[opens], np.diff(np.flatnonzero(opens), append=len(rows))


class _Walk(NamedTuple):
    """The rows that the kernel walks: a history's own, and idle ones that cut some of them."""

    rows: History
    marks: Floats  # the kernel's lines: whether a row is scored, its failures, and if it is a count
    constant: float = 0.0  # a term of log L
    own: Ints | None = None  # where the history's own rows lie, if any may have been added


def _walk_of(history: History) -> _Walk:
    """Lay out a history for the kernel."""
    log, marks = history.log, np.array([history.scored, history.failed], dtype=np.float64)
    if not _has_counts(log):
        return _Walk(history, marks)
    marks = np.vstack((marks, np.zeros(len(history.gap))))
    rows, counts = _groups(history)
    marks[1, log.rows.grouped] = 0
    marks[1, rows], marks[2, rows] = counts, 1
    since = log.rows.details["failed_after"][rows]
    quiet = since > (history.time - history.gap)[rows] + _SAME_TIME * history.time[rows]
    history, added = history.with_rows(log.rows.owner[rows[quiet]], since[quiet])
    whole, own = np.zeros((3, len(history.gap))), np.delete(np.arange(len(history.gap)), added)
    whole[:, own], whole[0, added] = marks, 1
    return _Walk(history, whole, -sum(math.lgamma(n + 1) for n in counts.tolist()), own)


def _cut_at_changes(walk: _Walk, names: Sequence[str]) -> _Walk:
    """Add an idle row at each change of these covariates, so that they are constant in a row."""
    changes = [walk.rows.log.changes[name] for name in names]
    owner, time = np.hstack([x.owner for x in changes]), np.hstack([x.time for x in changes])
    rows, source = walk.rows.split_at(owner, time)
    is_added, marks = np.diff(source, append=-1) == 0, np.ascontiguousarray(walk.marks[:, source])
    counted = np.flatnonzero(is_added & marks[2:].any(axis=0))
    if counted.size:
        row = int(counted[0])
        raise DataError(
            f"system {rows.system_at(row)}: {' or '.join(map(repr, names))} changes at "
            f"{rows.time[row]:g}, inside the interval counted at {walk.rows.time[source[row]]:g}: "
            "split the count there, or move the change to an end of the interval"
        )
    marks[1, is_added] = 0
    own = np.flatnonzero(~is_added)
    return _Walk(rows, marks, walk.constant, own if walk.own is None else own[walk.own])


def _walk_for(part: Part, history: History) -> _Walk:
    """Lay out a history for the kernel, once for all parts with the same changing covariates."""
    cache, names = history.cache, changing(part.covariates, history.log)
    if "marks" not in cache:
        cache["marks"] = _walk_of(history)
    if names and ("marks", names) not in cache:
        cache["marks", names] = _cut_at_changes(cache["marks"], names)
    return cache["marks", names] if names else cache["marks"]


class Likelihood:
    """The log-likelihood of one history, as a function of `theta`. Threads must not share it."""

    def __init__(self, part: Part, history: History, weighs: bool = False) -> None:
        if part.hidden and part.frailty:
            raise ModelError(
                "BrownProschan with a Frailty can be simulated but not followed along a log, since "
                "a system's factor can't be integrated out while its repairs are hidden: use "
                "Frailty(VirtualAge(Weibull(), repair=KijimaII())), or leave the Frailty out"
            )
        self.part, self.history = part.with_pm(history.log.pm_kinds), history
        self._walked, marks, self._constant, self._own = _walk_for(part, history)
        self._marks = marks.copy() if weighs else marks
        conditions = part.frailty and not history.scored.all()
        self.kernel = self._bind(*self._conditional()) if conditions else self._plain

    def _bind(self, rows: Any, marks: Floats) -> Any:
        walked = self._walked
        z = self._design(rows) if self.part.covariates else np.empty((0, marks.shape[1]))
        arrays = walked.gap[rows], walked.action[rows], walked.begin[rows], z
        slots = len(self.part.template)
        return builds.likelihood.Likelihood(self.part.form, slots, *arrays, marks, self._constant)

    def _design(self, rows: Any) -> Floats:
        """Give a line for each coefficient: what it multiplies in these of the walked rows."""
        walked = self._walked
        return design_along(self.part.covariates, walked.log, walked.owner[rows], walked.time[rows])

    @cached_property
    def _plain(self) -> Any:
        """The kernel on the rows as they are."""
        return self._bind(slice(None), self._marks)

    def walk(self) -> tuple[Any, History, Floats]:
        """Give the kernel on the rows as they are, with those rows and their marks."""
        return self._plain, self._walked, self._marks

    def _conditional(self) -> tuple[Any, Floats]:
        """Lay out the wait for a life's first watched failure, which says something of its factor.

        So it is scored, and then taken off again by a second copy of it, with the opposite sign.
        """
        history, marks = self._walked, self._marks.copy()
        scored = np.cumsum(history.scored & (history.gap > 0))
        head = (
            scored == (scored - (history.scored & (history.gap > 0)))[history.life]
        ) & ~history.scored
        head &= np.isin(history.life, history.life[head & history.seen])
        marks[0, head] = history.seen[head]
        marks[1, head] = (history.seen & (history.action == FAILURE))[head]
        rows = np.append(np.arange(len(head)), np.flatnonzero(head))
        return rows, np.ascontiguousarray(np.concatenate((marks, -marks[:, head]), axis=1))

    def value_and_gradient(self, theta: Floats, slots: Sequence[int] = ()) -> tuple[float, Floats]:
        """Work out log L, and its derivatives by these slots. Impossible values give −∞."""
        value, gradient = self.kernel.value_and_gradient(theta, slots)
        return (value if value > -1e250 else -math.inf), gradient

    def values(self, thetas: Floats) -> tuple[Floats, Floats]:
        """Work out, for each line, Σ log λ and what is taken off it: without a frailty, ∫ λ."""
        log_rates, areas = self.kernel.values(np.ascontiguousarray(thetas))
        return log_rates, areas

    def climb(
        self, points: Floats, axes: Sequence[Any], absorbs: bool, tolerance: float
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """Move each point uphill by Newton's method. Gives each one's log L, and if it converged.

        An axis is (slot, kind, unit, low, high). If it `absorbs`, slot 0 is solved for exactly.
        """
        part, table = self.part, np.array(axes, dtype=np.float64).reshape(-1, 5)
        # A term that has faded out of a sum wouldn't come back further along a chain of starts.
        chained = not part.in_series and part.gain != codes.MIXTURE
        give_up = 30 if part.hidden else math.inf  # a small p is slow, so it comes last
        values, done = self.kernel.climb(points, table, absorbs, tolerance, chained, give_up)
        values[values < -1e250] = -math.inf
        return values, done

    def trace(self, theta: Floats | None = None) -> Floats:
        """Give three lines: each row's log λ and virtual age at its end, and its integral of λ.

        Rows that aren't watched have theirs too, and a frailty counts as 1.
        """
        theta = self.part.theta if theta is None else theta
        trace, own = self._plain.trace(theta), self._own
        if own is None:
            return trace
        trace[2, own] = np.add.reduceat(trace[2], np.append(0, own[:-1] + 1))
        return trace[:, own]

    def compensator(self) -> Floats:
        """Give each watched row's ∫ λ, with a frailty at its mean given the life's rows before."""
        history, v = self.history, self.part.variance
        steps = np.where(history.seen, [history.action == FAILURE, self.trace()[2]], 0)
        if not v:
            return steps[1]
        before = np.cumsum(steps, axis=1) - steps
        failures, area = before - before[:, history.life]
        return (1 / v + failures) * np.log1p(steps[1] / (1 / v + area))

    def present_states(self, theta: Floats) -> Floats:
        """Find each system's state at its last row. One that was just replaced is new."""
        history = self.history
        lives = np.cumsum(history.begin >= 0)[history.last] - 1
        is_used = history.action[history.last] != REPLACEMENT
        return np.where(is_used[:, None], self._plain.states(theta)[lives], 0)

    def hidden_ages(self, system: int, thetas: Floats, log_multipliers: Floats) -> list[Floats]:
        """Find two lines for each draw: the ages that a system may have now, and their chances."""
        history, last = self._walked, self._walked.last[system]
        if history.action[last] == REPLACEMENT:
            return [np.array([[0.0], [1.0]])] * len(thetas)
        rows = slice(history.life[last], last + 1)
        gap, action, seen = history.gap[rows], history.action[rows], history.seen[rows]
        marks = np.array([seen, seen & (action == FAILURE), 0 * seen], dtype=np.float64)
        # The multiplier goes in as the coefficient of a covariate that is always 1.
        thetas, z = np.column_stack((thetas, log_multipliers)), np.ones((1, len(gap)))
        log = history.log
        if changing(self.part.covariates, log):  # the multiplier is that of the last values
            present = self.part.design({k: x[system] for k, x in log.covariates.items()}, 1)
            z = np.vstack((self._design(rows) - present, z))
        kernel = builds.likelihood.Likelihood(
            self.part.form, thetas.shape[1], gap, action, history.begin[rows], z, marks, 0
        )
        return [kernel.beliefs(theta) for theta in thetas]

    def by_life(self, theta: Floats | None = None, rows: Mask | None = None) -> Floats:
        """Give two lines: each life's failures and ∫ λ over these rows, by default those scored."""
        history = self.history
        rows, lives = history.scored if rows is None else rows, np.flatnonzero(history.begin >= 0)
        lines = np.where(rows, [history.action == FAILURE, self.trace(theta)[2]], 0)
        return np.add.reduceat(lines, lives, axis=1)

    def areas_by_life(self, thetas: Floats) -> Floats:
        """Work out ∫ λ over the scored rows, by line of `thetas` and life."""
        unscored, lives = ~self.history.scored, np.flatnonzero(self.history.begin >= 0)
        areas = np.empty((len(thetas), len(lives)))
        for line, theta in zip(areas, thetas, strict=True):
            by_row = self.trace(theta)[2]
            by_row[unscored] = 0
            np.add.reduceat(by_row, lives, out=line)
        return areas

    def tallies(self, theta: Floats | None = None) -> Floats:
        """Give two lines: the failures seen in each system's present life, and ∫ λ over it."""
        history = self.history
        last = history.last
        lives = np.cumsum(history.begin >= 0)[last] - 1
        return self.by_life(theta, history.seen)[:, lives] * (history.action[last] != REPLACEMENT)

    def weigh(self, weights: Floats) -> None:
        """Multiply each life's ∫ λ by its weight from now on. It must be one that `weighs`."""
        walked = self._walked
        self._marks[0] = walked.scored * weights[np.cumsum(walked.begin >= 0) - 1]


def trace_system(part: Part, times: Floats, history: History, system: object) -> Floats:
    """Give three lines: log λ, the virtual age and ∫ λ at each time, along one system's history."""
    own = history.of_system(system)
    if own.log.rows.grouped.any():  # for a Poisson model, only the times watched matter
        own = replace(own, log=log_of_mode(own.log, ""))
    probed, rows = own.with_rows(np.zeros(times.size, dtype=int), times.ravel())
    trace = Likelihood(part, probed).trace()
    trace[2] = np.cumsum(np.where(probed.seen | (probed.time > own.time[-1]), trace[2], 0))
    if part.memory and np.isnan(trace[0, rows]).any():
        raise negative_intensity(part)
    return trace[:, rows]


def negative_intensity(part: Part) -> ModelError:
    return ModelError(f"{part.source!r} has a negative intensity on this log: lower rho")
