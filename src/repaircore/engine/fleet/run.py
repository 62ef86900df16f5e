"""`FleetRun`: a fleet's state with the maintenance that lies ahead, ready to be simulated.

It holds no log, so a share of its systems is small enough to send to a worker.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from repaircore.data.columns import Floats, Ints, Mask
from repaircore.engine.context import Context, Poll, key_of
from repaircore.engine.fleet.paths import Events, PartLines, Paths, Stops
from repaircore.engine.fleet.starts import Starts
from repaircore.engine.kernels import codes
from repaircore.engine.kernels.codes import AGE, FACTOR_RATE, FACTOR_SHAPE, STATE
from repaircore.engine.level.paths import Levels
from repaircore.engine.parts.part import Form
from repaircore.engine.tally import Tally, Totals

T = TypeVar("T")
_LINES_AT_ONCE = 16_384  # bounds the memory of one call of the kernel


class Group(NamedTuple):
    """The starts of one structure, with each part's form and cap, and the key of its paths."""

    starts: Starts
    forms: Sequence[Form]
    caps: Sequence[float]
    key: int
    levels: Sequence[Levels] | None = None  # by part, if the fleet's level moves

    def with_draws(self, draws: Ints) -> "Group":
        levels = self.levels and [own._replace(slacks=own.slacks[draws]) for own in self.levels]
        return self._replace(starts=self.starts.select(draws=draws), levels=levels)

    def keys(self, part: int) -> tuple[int, int | None]:
        """Give a part's key for its failures, and the one for its factors, which may be shared."""
        if len(self.forms) == 1:
            return self.key, None
        owner = 0 if self.starts.machine.frailty else part
        return key_of(self.key, 0, part), key_of(self.key, 1, owner)


class PeriodCounts(NamedTuple):
    """What the paths of one structure bring in each period."""

    failures: Ints  # by part, period, system and path
    caps: Floats  # by part
    fleet: Tally | None  # by period and path, if the work was asked for


def spread_draws(sizes: Sequence[int], count: int) -> list[Ints]:
    """Pick `count` draws, evenly spaced through ensembles of these sizes. Gives each one's."""
    chosen = ((np.arange(count) + 0.5) * sum(sizes) / count).astype(int)
    bounds = np.cumsum([0, *sizes])
    return [chosen[(low <= chosen) & (chosen < high)] - low for low, high in pairwise(bounds)]


@dataclass(frozen=True, eq=False)
class FleetRun:
    """Each system runs from its `begin` to its `horizon`. `stops` has the rule's state by system.

    A path of the fleet has one draw for all its systems. Random numbers go by the number of the
    path and by the system's place, counted from `first`, so they don't depend on how it is cut.
    """

    groups: Sequence[Group]
    stops: Stops
    begin: Floats
    horizon: Floats
    first: int = 0
    phases: Floats | None = None  # the fleet's clock at each system's time 0, if a level needs it

    def __len__(self) -> int:
        return len(self.horizon)

    @property
    def sizes(self) -> list[int]:
        """The number of draws of each structure."""
        return [group.starts.draws for group in self.groups]

    @property
    def draws(self) -> int:
        return sum(self.sizes)

    @property
    def lines(self) -> int:
        """How many starts it has, which is a measure of the work."""
        return len(self) * sum(group.starts.draws * len(group.forms) for group in self.groups)

    def select(self, low: int, high: int) -> Self:
        """Keep the systems from one place up to another."""
        if low == 0 and high >= len(self):
            return self
        systems = slice(low, high)
        return replace(
            self,
            groups=[group._replace(starts=group.starts.select(systems)) for group in self.groups],
            stops=self.stops.take(systems),
            begin=self.begin[systems],
            horizon=self.horizon[systems],
            first=self.first + low,
            phases=None if self.phases is None else self.phases[systems],
        )

    def split(self, step: int) -> list[Self]:
        """Cut it into shares of so many systems."""
        return [self.select(low, low + step) for low in range(0, len(self), step)]

    def thinned(self, count: int) -> Self:
        """Keep this many of the draws."""
        pairs = zip(self.groups, spread_draws(self.sizes, count), strict=True)
        groups = [group.with_draws(own) for group, own in pairs if len(own)]
        return replace(self, groups=groups)

    def map(self, record: Callable[..., T], step: int, context: Context, *more: Any) -> Iterator[T]:
        """Call `record(share, *more, poll)` on the workers, for `step` systems at a time."""
        return context.map(record, [(share, *more) for share in self.split(step)])

    def _paths(
        self, group: Group, systems: Ints, draws: Ints, horizon: Any = None, **fields: Any
    ) -> Paths:
        """Make a line for each pair of a system and a draw, which may have its own horizon."""
        lines: list[PartLines] = []
        which = draws if group.starts.draws > 1 else 0
        for i, own in enumerate(group.starts.parts):
            starts = own.take(systems, draws)
            starts[:, codes.BEGIN] = self.begin[systems]
            starts[:, codes.HORIZON] = self.horizon[systems] if horizon is None else horizon
            key, frailty_key = group.keys(i)
            peak = own.peaks[which] if self.stops.kind == codes.AT_INTENSITY else np.inf
            theta = own.thetas.take(which, axis=0)
            levels = None
            if group.levels and self.phases is not None:
                levels = group.levels[i]._replace(phases=self.phases[systems], draws=draws)
            form, cap = group.forms[i], group.caps[i]
            lines.append(PartLines(form, theta, key, starts, cap, frailty_key, peak, levels))
        return Paths.of(lines, rule=self.stops.take(systems), **fields)

    def _cases(self, group: Group, each: int = 1) -> tuple[Ints, Ints]:
        """List the system and the draw of every case, `each` times."""
        return np.divmod(np.arange(len(self) * group.starts.draws).repeat(each), group.starts.draws)

    def paths(self, each: int) -> list[Paths]:
        """Give the paths of each structure, with `each` for every system under every draw."""
        jobs = []
        for group in self.groups:
            first = self.first * group.starts.draws * each
            if all(own.hidden is None for own in group.starts.parts):
                jobs.append(self._paths(group, *self._cases(group), repeat=each, first_path=first))
                continue
            job = self._paths(group, *self._cases(group, each), repeat=1, first_path=first)
            for own, lines in zip(group.starts.parts, job.by_part, strict=True):
                if own.hidden is not None:
                    lines.starts[:, STATE + AGE] = own.pick_ages(lines.key, self.first, each)
            jobs.append(job)
        return jobs

    def rounds(self, lines: int, repeat: int) -> list[Paths]:
        """Give endless paths of the first system, which go round about so many `lines`.

        Those of each structure take its draws in turn, each for `repeat` paths.
        """
        jobs = []
        for group in self.groups:
            draws = group.starts.draws
            if draws == 1:
                jobs.append(self._paths(group, np.zeros(1, int), np.zeros(1, int)))
                continue
            turns = np.tile(np.arange(draws), max(lines // draws, 1))
            jobs.append(self._paths(group, 0 * turns, turns, repeat=repeat, wraps=True))
        return jobs

    def sample(self, first: int, paths: int, key: int, poll: Poll) -> tuple[Ints, Ints]:
        """Count the failures of new systems that each pick a draw, on paths numbered from `first`.

        It has a system for each path, or one for all. Also counts, for each draw, the paths that
        reached a cap.
        """
        if self.draws == len(self) == 1:  # then one line serves every path
            (job,) = self.rounds(1, 1)
            by_part = job.counts(first, paths, poll)
            capped = (by_part >= job.caps[:, None]).any(axis=0).sum() if job.cap < np.inf else 0
            return by_part.sum(axis=0) if job.parts else by_part[0], np.array([capped])
        picks = np.random.default_rng([key, first]).integers(self.draws, size=paths)
        counts, is_capped, low = np.zeros(paths, dtype=np.int64), np.zeros(paths, dtype=bool), 0
        for group in self.groups:
            places = np.flatnonzero((low <= picks) & (picks < low + group.starts.draws))
            for start in range(0, len(places), _LINES_AT_ONCE):
                own, number = places[start : start + _LINES_AT_ONCE], first + start
                systems = own if len(self) > 1 else np.zeros_like(own)
                job = self._paths(group, systems, picks[own] - low, repeat=1, first_path=number)
                by_part = job.counts(number, len(own), poll)
                counts[own] = by_part.sum(axis=0)
                is_capped[own] = (by_part >= job.caps[:, None]).any(axis=0)
            low += group.starts.draws
        return counts, np.bincount(picks[is_capped], minlength=self.draws)

    def events(self, each: int, poll: Poll, at_least: int = 0) -> Iterator[Events]:
        """Record the events under each structure, by system, then by draw, then by path.

        A path has room for `at_least` this many.
        """
        for job, draws in zip(self.paths(each), self.sizes, strict=True):
            job = replace(job, max_events=max(job.max_events, at_least))
            yield job.events(job.first_path, len(self) * draws * each, poll)

    def count(
        self, each: int, periods: Any, edges: Floats | None, poll: Poll
    ) -> Iterator[PeriodCounts]:
        """Count what each structure's paths bring. `periods` is as in `Paths.tallies`.

        With the `edges` of those periods, it counts the planned work too.
        """
        size, with_work, planned, kinds = len(self), edges is not None, None, 1
        if with_work and self.stops.by_calendar:
            planned = self._planned_work(edges, poll)
        elif with_work:
            periods, kinds = edges, 4
        for job, draws in zip(self.paths(each), self.sizes, strict=True):
            tallies = job.tallies(job.first_path, size * draws * each, periods, poll, kinds)
            tallies = tallies.reshape(*tallies.shape[:3], size, -1)
            fleet = None
            if with_work:
                sums = tallies.sum(axis=3)
                pms, replacements = sums[:, 1:3].sum(axis=0) if planned is None else planned
                fatal = sums[:, 3] if planned is None else 0
                repairs = sums[:, 0] - fatal
                fleet = Tally.of(repairs=repairs, pms=pms, replacements=replacements, fatal=fatal)
            yield PeriodCounts(tallies[:, 0], job.caps, fleet)

    def _planned_work(self, periods: Any, poll: Poll) -> Ints:
        """Count a calendar's PMs and replacements by period. No failure or cap changes them."""
        systems = np.arange(len(self))
        job = self._paths(self.groups[0], systems, 0 * systems, repeat=1, survives=True)
        return job.tallies(0, len(self), periods, poll, 4)[0, 1:3].sum(axis=2, keepdims=True)

    def first_actions(self, poll: Poll) -> Floats:
        """Find the wait until the rule acts if no failure comes, by system and draw."""
        waits = []
        for job in self.paths(1):
            job, size = replace(job, survives=True).at_cycles(1), len(job.starts)
            totals = Totals(replace(job, first_path=0).sums(0, size, poll, size), job.n_parts)
            waits.append(totals.time.reshape(len(self), -1))
        return np.concatenate(waits, axis=1)

    def log_survival(self, waits: Floats, poll: Poll, part: int | None = None) -> Floats:
        """Work out the log of the chance of no failure, by line of `waits`, system and draw.

        It is exact. With a `part`, it is the chance that this part doesn't fail, under the
        maintenance that comes if no part does.
        """
        most = max(group.starts.draws * len(group.forms) for group in self.groups)
        step = max(1, _LINES_AT_ONCE // (most * len(waits)))
        if step < len(self):
            shares = zip(range(0, len(self), step), self.split(step), strict=True)
            logs = [x.log_survival(waits[:, low : low + step], poll, part) for low, x in shares]
            return np.concatenate(logs, axis=1)
        logs = [self._log_survival(group, waits, part, poll) for group in self.groups]
        return np.concatenate([own.reshape(*waits.shape, -1) for own in logs], axis=2)

    def _log_survival(self, group: Group, waits: Floats, part: int | None, poll: Poll) -> Floats:
        """Do so for one structure, by line of `waits` and case."""
        if part is not None and self.stops.ignores_parts:  # the other parts needn't run
            alone = replace(group.starts, parts=[group.starts.parts[part]])
            levels = group.levels and [group.levels[part]]
            group, part = Group(alone, [group.forms[part]], [np.inf], 0, levels), None
        systems, draws = self._cases(group)
        shared = bool(group.starts.machine.frailty) and part is None

        def job_for(cases: Any) -> Paths:
            lines = np.tile(cases, len(waits))
            horizon = waits[:, systems[cases]].ravel()
            return self._paths(group, systems[lines], draws[lines], horizon=horizon)

        def log_chances(job: Paths, exposures: Floats, i: int) -> Floats:
            (first, later), lines = exposures[i], job.by_part[i]
            if lines.form.frail:
                first = lines.starts[:, FACTOR_SHAPE] * np.log1p(
                    first / lines.starts[:, FACTOR_RATE]
                )
            return np.reshape(-first - later, (len(waits), -1))

        cases, parts = np.arange(len(systems)), group.starts.parts
        wanted = [part] if part is not None else range(1 if shared else len(parts))
        total = np.zeros((len(waits), len(cases)))
        known = [i for i in wanted if parts[i].hidden is None]
        if known:
            job = job_for(cases)
            exposures = job.exposures(poll, shared)
            total += sum(log_chances(job, exposures, i) for i in known)
        for i in (i for i in wanted if i not in known):
            ages, chances, bounds = parts[i].hidden_ages
            job = job_for(cases.repeat(np.diff(bounds)))
            job.by_part[i].starts[:, STATE + AGE] = np.tile(ages, len(waits))
            weighted = chances * np.exp(log_chances(job, job.exposures(poll), i))
            with np.errstate(divide="ignore"):
                total += np.log(np.add.reduceat(weighted, bounds[:-1], axis=1))
        return total

    def reach_caps(self, each: int, context: Context) -> list[Mask]:
        """Tell if any part of the first system stops at its cap, by structure, draw and path."""
        jobs = self.select(0, 1).paths(each)
        tasks = [(job, 0, each * draws) for job, draws in zip(jobs, self.sizes, strict=True)]
        pairs = zip(jobs, context.map(Paths.counts, tasks), strict=True)
        return [(x >= job.caps[:, None]).any(axis=0).reshape(-1, each) for job, x in pairs]
