"""`Paths`: what the sampling kernel is asked to do, and the forms in which it can answer.

This is the one place where the parts of a machine are put together. Where a rule or their down time
ties them, they share a lane of the kernel (src/_ext/parts.pxi). Under a calendar they are
independent, and it is quicker to run each alone and add up what they give.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from repaircore._remedies import Remedy
from repaircore.data.columns import Floats, Ints
from repaircore.data.events import END, FAILURE
from repaircore.engine.context import Poll
from repaircore.engine.decision_table import DecisionTable
from repaircore.engine.kernels import codes
from repaircore.engine.kernels.builds import sampling
from repaircore.engine.kernels.codes import BATCHES, STATE
from repaircore.engine.level.paths import Levels
from repaircore.engine.parts.hazards import Family
from repaircore.engine.parts.part import KEEP, Form, Part, Term
from repaircore.engine.parts.splines import Panels, tables
from repaircore.engine.tally import Totals
from repaircore.errors import ExplosionError

MAX_EVENTS = 1_000_000  # on one path, after which it is taken never to end
_MOST_ACTIONS = 100_000  # on a path without failures, which a search for a quantile may stretch
_NONE = np.empty(0)
# The form of a machine as a whole: it keeps the clocks, and fails when a part does.
_WHOLE = Part(None, [], (Term(Family.EXPONENTIAL),), (), KEEP, {None: KEEP}).with_pm([""]).form


class Stops(NamedTuple):
    """A rule as the kernel reads it."""

    kind: int = codes.NO_RULE
    level: float = math.inf
    cycles: float = math.inf
    typical: float = 1.0  # a wait from which to start looking for an intensity
    times: Floats = _NONE
    codes: Ints = np.empty(0, np.int32)
    table: DecisionTable | None = None
    repeats: bool = True  # whether `times` are ages in every life, or each line has its own
    starts: Floats | None = None  # the rule's own state, by line; None for new systems

    def take(self, lines: Any) -> "Stops":
        """Keep the rule's state for these lines."""
        return self if self.starts is None else self._replace(starts=self.starts[lines])

    @property
    def by_calendar(self) -> bool:
        """Whether no failure can move an action."""
        return self.kind in (codes.NO_RULE, codes.PERIODIC, codes.TIMES)

    @property
    def ignores_parts(self) -> bool:
        """Whether its actions need no part's state, so long as no failure comes."""
        only_counts = self.kind == codes.AT_FAILURE and self.level == math.inf
        return self.by_calendar or only_counts or self.kind == codes.BY_TABLE


class Ledger(NamedTuple):
    """The terms on which totals are discounted. Repairs and PMs last exactly their means."""

    discount: float = 0.0
    repair_time: float = 0.0
    pm_time: float = 0.0
    calendar_horizon: bool = False  # whether that down time counts towards the horizon


class Marks(NamedTuple):
    """When to add up the totals: at `times`, or at every `stride`-th event, `count` times."""

    on: int = codes.NO_MARKS
    count: int = 0  # type: ignore[assignment]
    stride: int = 1
    times: Floats = _NONE
    down: Floats = _NONE  # the time taken by the first n repairs
    ledger: Ledger | None = None


class PartLines(NamedTuple):
    """The fields of `Paths` that each part of a machine has to itself."""

    form: Form
    theta: Floats
    key: int
    starts: Floats
    cap: float = math.inf
    frailty_key: int | None = None
    peak: float | Floats = math.inf
    levels: Levels | None = None

    @property
    def splines(self) -> tuple[Panels, Panels]:
        return tables(self.form, self.theta)


class Events(NamedTuple):
    """The events of one path after another. `part` is that of a failure, and -1 for the rest."""

    time: Floats
    code: Ints
    part: Ints
    sizes: Ints  # how many events each path has, with its end

    @property
    def path(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def capped_at(self) -> Floats:
        """When each path stopped at its cap on failures, or infinity."""
        last = self.sizes.cumsum() - 1
        return np.where(self.code[last] == END, math.inf, self.time[last])


def _cut(lines: Any, rows: slice) -> dict[str, Any]:
    """Keep these rows of the arrays of a `Paths` or a `PartLines` that go by line."""
    kept = {"starts": lines.starts[rows]}
    if lines.theta.ndim > 1:
        kept["theta"] = lines.theta[rows]
    if np.size(lines.peak) > 1:
        kept["peak"] = lines.peak[rows]
    if lines.levels:
        kept["levels"] = lines.levels.take(rows)
    return kept


@dataclass(frozen=True)
class Paths:
    """Path `first_path` + i starts from line i // `repeat` of `starts`, and of a 2-D `theta`."""

    form: Form
    theta: Floats
    key: int
    starts: Floats
    cap: float = math.inf  # a path ends at this many failures
    # With the numbers of the path and the life, this alone decides a factor. None stands for `key`.
    frailty_key: int | None = None
    peak: float | Floats = math.inf  # the age after which the intensity stops rising; or by line
    levels: Levels | None = None
    rule: Stops = field(default_factory=Stops)
    repeat: int = 2**62
    first_path: int = 0
    wraps: bool = False  # whether `sums` go round the lines again after the last
    survives: bool = False  # no failure comes, so a path just integrates λ, with factors of 1
    max_events: int = MAX_EVENTS
    marks: Marks = field(default_factory=Marks)
    parts: tuple[PartLines, ...] = ()  # of a machine that has several
    # Whether a part that stops at its cap is taken to go on at the same rate, in `sums`.
    extrapolates: bool = False

    @classmethod
    def of(cls, parts: Sequence[PartLines], **fields: Any) -> Self:
        """Put a machine together from its parts, whose lines must correspond."""
        if len(parts) == 1:
            return cls(*parts[0], **fields)
        starts = np.zeros((len(parts[0].starts), STATE + _WHOLE.row_layout[2]))
        shared = slice(STATE + codes.CLOCK + 1)
        starts[:, shared] = parts[0].starts[:, shared]
        count, since = STATE + codes.COUNT, STATE + codes.SINCE
        starts[:, count] = np.sum([part.starts[:, count] for part in parts], axis=0)
        starts[:, since] = np.min([part.starts[:, since] for part in parts], axis=0)
        cap = sum(part.cap for part in parts)
        fields |= {"levels": parts[0].levels, "parts": tuple(parts)}
        return cls(_WHOLE, parts[0].theta, 0, starts, cap, **fields)

    @property
    def splines(self) -> tuple[Panels, Panels]:
        """The tables of lognormal and gamma terms, which are cached where the paths run."""
        return tables(self.form, self.theta)

    @property
    def by_part(self) -> Sequence[Any]:
        """The lines of each part, which are its own if it has only one."""
        return self.parts or [self]

    @property
    def n_parts(self) -> int:
        return len(self.parts) or 1

    @property
    def caps(self) -> Floats:
        """The cap of each part."""
        return np.array([part.cap for part in self.by_part])

    def with_cap(self, cap: float) -> Self:
        """Stop at this many failures of any part."""
        parts = tuple(part._replace(cap=cap) for part in self.parts)
        return replace(self, cap=cap * self.n_parts, parts=parts)

    def at_times(self, times: Floats) -> Self:
        """Put a mark at each of these times. A path ends at its last mark."""
        return replace(self, marks=Marks(codes.MARK_TIMES, len(times), times=times))

    def at_cycles(self, count: int, stride: int = 1) -> Self:
        """Put a mark at each action or failure that the rule counts towards a replacement."""
        ons = {codes.AT_FAILURE: codes.MARK_FAILURES, codes.BY_TABLE: codes.MARK_REPLACEMENTS}
        return replace(
            self, marks=Marks(ons.get(self.rule.kind, codes.MARK_ACTIONS), count, stride)
        )

    def at_events(self, count: int, stride: int) -> Self:
        """Put a mark at every `stride`-th failure or action."""
        return replace(self, marks=Marks(codes.MARK_EVENTS, count, stride))

    def at_end(self) -> Self:
        """Put one mark at the horizon."""
        return replace(self, marks=Marks(codes.MARK_ACTIONS, 1, 2**62))

    def with_marks(self, **changes: Any) -> Self:
        return replace(self, marks=self.marks._replace(**changes))

    def narrowed(self, first: int, paths: int) -> Self:
        """Keep only the lines that these paths need, so that it is small to send."""
        if len(self.starts) == 1 or self.wraps:
            return self
        low = (first - self.first_path) // self.repeat
        rows = slice(low, (first + paths - 1 - self.first_path) // self.repeat + 1)
        return replace(
            self,
            **_cut(self, rows),
            first_path=self.first_path + low * self.repeat,
            rule=self.rule.take(rows),
            parts=tuple(part._replace(**_cut(part, rows)) for part in self.parts),
        )

    @property
    def _is_joint(self) -> bool:
        """Whether it has parts that must run in one lane."""
        marks = self.marks
        stand_still = len(marks.down) or (marks.ledger and marks.ledger.repair_time)
        tied = stand_still or marks.on == codes.MARK_EVENTS or not self.rule.by_calendar
        return bool(self.parts and tied)

    def _apart(self) -> list[Self]:
        """Give each part paths of its own."""
        return [replace(self, **part._asdict(), parts=()) for part in self.parts] or [self]

    def _run(self, first: int, paths: int, poll: Poll, **outputs: Any) -> None:
        status = sampling.run(self, first, paths, poll, **outputs)
        if status == codes.TOO_MANY_FAILURES:
            raise ExplosionError(
                f"a path ran past the cap of {self.max_events:,} failures, or failed without end: "
                f"shorten the horizon, or stop each path with {Remedy('cap')}"
            )
        if status == codes.TOO_MANY_ACTIONS:
            raise ExplosionError(
                f"the policy acts more than {self.max_events:,} times on one path, or without end: "
                "lengthen its interval, or set its level above what a PM leaves"
            )

    def _run_parts(self, first: int, paths: int, poll: Poll, outputs: dict, **more: Any) -> None:
        """Fill outputs that have a first axis by part, with each part alone."""
        for i, own in enumerate(self._apart()):
            Paths._run(own, first, paths, poll, **{k: x[i] for k, x in outputs.items()}, **more)

    def counts(self, first: int, paths: int, poll: Poll) -> Ints:
        """Count the failures by part and path."""
        counts = np.empty((self.n_parts + self._is_joint, paths), dtype=np.int64)
        if self._is_joint:
            self._run(first, paths, poll, counts=counts)
            return counts[1:]
        self._run_parts(first, paths, poll, {"counts": counts})
        return counts

    def tallies(self, first: int, paths: int, periods: Any, poll: Poll, kinds: int = 1) -> Ints:
        """Count events by part, kind, period and path.

        The first kind is failures. With four, the rest are PMs, replacements, and failures that end
        in one; planned work may be under any part, or under all. `periods` is a number of equal
        parts of the horizon, or else where they meet, as falling times before it.
        """
        are_equal = isinstance(periods, int)
        count = periods if are_equal else len(periods) + 1
        if count == kinds == 1:
            return self.counts(first, paths, poll).astype(np.int32)[:, None, None]
        edges = None if are_equal else np.append(np.asarray(periods, np.float64), 0)
        tallies = np.zeros((self.n_parts, kinds, count, paths), np.int32)
        if self._is_joint:
            self._run(first, paths, poll, tallies=tallies, edges=edges)
        else:
            self._run_parts(first, paths, poll, {"tallies": tallies}, edges=edges)
        return tallies

    def sums(self, first: int, paths: int, poll: Poll, batches: int = BATCHES) -> Floats:
        """Add up the values of `Totals`, with path p in batch p mod their number."""
        has_ledger, apart = self.marks.ledger is not None, self.parts and not self._is_joint
        rows = Totals.rows(1 if apart else self.n_parts, has_ledger)
        jobs = self._apart() if apart else [self]
        sums = np.zeros((len(jobs), rows, self.marks.count, batches))
        round_size, end = len(self.starts) * self.repeat, first + paths
        for job, own in zip(jobs, sums, strict=True):
            if not self.wraps:
                Paths._run(job, first, paths, poll, sums=own)
                continue
            for start in range(first - first % round_size, end, round_size):
                low, high = max(start, first), min(start + round_size, end)
                one_round = replace(job, first_path=start) if start else job
                Paths._run(one_round, low, high - low, poll, sums=own)
        return self._added(sums) if apart else sums[0]

    def _added(self, sums: Floats) -> Floats:
        """Make a machine's totals from its parts'. Its work is that of the part that ran most."""
        times = sums[:, codes.SUM_TIME]
        whole = np.take_along_axis(sums, times.argmax(axis=0)[None, None], axis=0)[0]
        own = np.zeros((codes.PART_SUMS, *times.shape))
        own[0], own[1] = sums[:, codes.SUM_FAILURES], sums[:, codes.SUM_EXPOSURE]
        if self.extrapolates:
            own *= whole[codes.SUM_TIME] / np.maximum(times, 1e-300)
        whole[[codes.SUM_FAILURES, codes.SUM_EXPOSURE]] = own[:2].sum(axis=1)
        return np.concatenate((whole, *own))

    def without_failures(self, poll: Poll) -> Totals:
        """Give the totals in one batch, from one path, if failures leave the intensity as it is."""
        sums = replace(self, survives=True).sums(0, 1, poll, batches=1)
        totals = Totals(sums, self.n_parts)
        totals.failures[:] = totals.exposure
        return totals

    def exposures(self, poll: Poll, share_factor: bool = False) -> Floats:
        """Integrate each line's intensity up to its horizon, if no failure comes.

        The result is by part, or has one part if they `share_factor`. Each has two lines: the
        integral, and 0. In a frail form they are the first life's integral without its factor, and
        minus the log of the chance that no later life fails.
        """
        job = replace(self, repeat=1, first_path=0, survives=True, max_events=_MOST_ACTIONS)
        size, shares = len(self.starts), share_factor and bool(self.parts)
        first, later = np.zeros((2, 1 + self.n_parts, size))
        if shares or self._is_joint:
            job = replace(job, form=job.form._replace(frail=shares))
            Paths._run(job, 0, size, poll, exposures=first, later=later)
        else:
            Paths._run_parts(job, 0, size, poll, {"exposures": first[1:], "later": later[1:]})
        both = np.stack((first, later), axis=1)
        return both[:1] if shares else both[1:]

    def sizes(self, first: int, paths: int, poll: Poll) -> Ints:
        """Count each path's events, with its end."""
        if self.parts and not self._is_joint:
            return self.events(first, paths, poll).sizes
        cursor = np.zeros(paths, dtype=np.int64)
        self._run(first, paths, poll, cursor=cursor)
        return cursor

    def events(self, first: int, paths: int, poll: Poll) -> Events:
        """Record every event. A path ends as soon as any of its parts reaches its cap."""
        if self.parts and not self._is_joint:
            return _merged([own.events(first, paths, poll) for own in self._apart()])
        return self.record(first, self.sizes(first, paths, poll), poll)

    def record(self, first: int, sizes: Ints, poll: Poll) -> Events:
        """Do the same for paths whose `sizes` are known."""
        if self.parts and not self._is_joint:
            return self.events(first, len(sizes), poll)
        time, cursor = np.empty(sizes.sum()), sizes.cumsum() - sizes
        code, part = np.empty((2, len(time)), dtype=np.int32)
        self._run(first, len(sizes), poll, cursor=cursor, time=time, code=code, part=part)
        return Events(time, code, part, sizes)


def _merged(parts: Sequence[Events]) -> Events:
    """Sort the parts' events into one record, with the planned work of the first part to end."""
    ends = np.array([own.time[own.sizes.cumsum() - 1] for own in parts])
    time, code, _, sizes = map(np.concatenate, zip(*parts, strict=True))
    paths = len(parts[0].sizes)
    part, path = np.divmod(np.repeat(np.arange(len(sizes)), sizes), paths)
    failed = code == FAILURE
    is_kept = (part == ends.argmin(axis=0)[path]) | (failed & (time < ends.min(axis=0)[path]))
    kept = np.flatnonzero(is_kept)
    kept = kept[np.argsort(path[kept] + 1j * time[kept], kind="stable")]
    part[~failed] = -1
    return Events(time[kept], code[kept], part[kept], np.bincount(path[kept], minlength=paths))
