"""Paths from a cut to the end of a log, under the maintenance and the watching that took place."""

from typing import NamedTuple

import numpy as np

from repaircore._results import Note
from repaircore.data.columns import Floats, Ints
from repaircore.data.events import END, FAILURE, PM, REPLACEMENT, START
from repaircore.data.log import EventLog, sort_log, values_at
from repaircore.engine.belief import Belief
from repaircore.engine.context import Context, Poll
from repaircore.engine.fleet.run import FleetRun
from repaircore.engine.fleet.state import Timetable
from repaircore.engine.history.unseen import unseen_pms
from repaircore.engine.limits import Limits
from repaircore.inference.backtesting.cuts import Cut, Windows
from repaircore.inference.backtesting.scores import sample_scores

_PATHS = 2048
_EVENTS = 2_000_000  # that the paths of one task should have, and roughly of a whole small log


def _watched(windows: Windows, systems: Ints, times: Floats) -> Ints:
    """Find which of these events come in a window."""
    owner, opens, closes = windows
    last = np.searchsorted(owner + 1j * opens, systems + 1j * times, side="right") - 1
    return np.flatnonzero((last >= 0) & (owner[last] == systems) & (times <= closes[last]))


class Hindcast(NamedTuple):
    """The fleet's failures so far, by time and path; and when each path ran into the `cap`."""

    counts: Ints
    capped: Ints  # an index into the times, or their number if it never did
    cap: int
    system_score: float  # the sum of the scores of the systems' own counts
    notes: list[Note]


def _kinds(cut: Cut, belief: Belief) -> tuple[str, ...]:
    """List the kinds of PM whose effect the models know, the past's first."""
    effects = [part.pm for machine in belief.machines for part in machine.parts.values()]
    new = (kind for kind in cut.log.pm_kinds if kind not in cut.past.pm_kinds)
    return (*cut.past.pm_kinds, *(k for k in new if all(None in x or k in x for x in effects)))


def _fleet(cut: Cut, kinds: tuple[str, ...]) -> EventLog:
    """Give the past, with an empty record for each system that is yet to be watched."""
    past, new = cut.past, np.flatnonzero(cut.is_new)
    late = new[cut.present[new] > 0]
    added = np.append(late, new)
    marks = np.repeat(np.array([START, END], past.rows.code.dtype), [len(late), len(new)])
    like = np.where(cut.strangers, cut.known[0], np.arange(cut.log.n_systems))  # never forecast
    return sort_log(
        np.append(past.time, cut.present[added]),
        np.append(past.rows.code, marks),
        np.append(cut.known[past.rows.owner], added),
        cut.log.systems,
        kinds,
        details={
            name: np.append(values, np.full(len(added), -1 if name == "mode" else np.nan))
            for name, values in past.rows.details.items()
        },
        modes=past.modes,
        covariates={name: x[like] for name, x in values_at(cut.log, cut.present).items()},
        changes={name: x._replace(owner=cut.known[x.owner]) for name, x in past.changes.items()},
        precision=past.precision,
        origins=cut.log.origins,
        unit=cut.log.unit,
    )


def _work_done(cut: Cut, kinds: tuple[str, ...]) -> tuple[Timetable, int]:
    """List the planned work after a cut, and count the PMs of other kinds that it leaves out.

    In a gap in watching, PMs keep their calendar.
    """
    log, rows = cut.log, cut.log.rows
    own = cut.later & (rows.code >= REPLACEMENT)
    owner, time, code = rows.owner[own], log.time[own], rows.code[own]
    recoded = [PM + kinds.index(kind) if kind in kinds else -1 for kind in log.pm_kinds]
    table = np.array([*range(PM), *recoded], dtype=np.int32)
    left_out = int(np.count_nonzero(table[code] < 0))
    if len(rows.resumes) and kinds:
        whose, when, what = unseen_pms(log)
        ahead = (when > cut.present[whose]) & (when < cut.horizon[whose])
        owner, time = np.append(owner, whose[ahead]), np.append(time, when[ahead])
        code = np.append(code, what[ahead])
    order = np.lexsort((time, owner))
    order = order[table[code[order]] >= 0]
    return Timetable(owner[order], time[order], table[code[order]], kinds), left_out


class _Task(NamedTuple):
    """What is to be counted on every share of the fleet."""

    each: int  # paths of a draw
    cap: int
    windows: Windows
    offsets: Floats
    grid: Floats
    observed: Ints  # by system

    def places(self, systems: Ints, times: Floats) -> Ints:
        """Find where these ages of these systems fall on the grid."""
        found = np.searchsorted(self.grid, times + self.offsets[systems])
        return np.minimum(found, len(self.grid) - 1)


def _count(run: FleetRun, task: _Task, poll: Poll) -> tuple[Ints, Ints, float]:
    """Count some systems' failures by time and path, find when paths were capped, and score."""
    windows, points, stop = task.windows, len(task.grid), run.first + len(run)
    own = (run.first <= windows.owner) & (windows.owner < stop)
    has_gaps = (windows.opens[own] > run.begin[windows.owner[own] - run.first]).any()
    all_counts, all_capped, all_totals = [], [], []
    for events, draws in zip(run.events(task.each, poll), run.sizes, strict=True):
        paths, time, code = task.each * draws, events.time, events.code
        ends = events.sizes.cumsum() - 1
        ends = ends[code[ends] != END]
        seen = np.flatnonzero(code == FAILURE)
        lines = events.path
        if has_gaps:
            seen = seen[_watched(windows, run.first + lines[seen] // paths, time[seen])]
        owner, path = np.divmod(lines[seen], paths)
        cells = task.places(run.first + owner, time[seen]) * paths + path
        counts = np.bincount(cells, minlength=points * paths).reshape(-1, paths)
        totals = np.bincount(lines[seen], minlength=len(run) * paths).reshape(-1, paths)

        owner, path = np.divmod(lines[ends], paths)
        places, capped = task.places(run.first + owner, time[ends]), np.full(paths, points)
        np.minimum.at(capped, path, places)
        if has_gaps:
            # A path that ran into its cap while unwatched would have shown as many failures.
            unseen = ~np.isin(ends, seen)
            np.add.at(counts, (places[unseen], path[unseen]), task.cap)
            totals[owner[unseen], path[unseen]] += task.cap
        all_counts.append(counts)
        all_capped.append(capped)
        all_totals.append(totals)
    scores = sample_scores(np.concatenate(all_totals, axis=1), task.observed[run.first : stop])
    return np.concatenate(all_counts, axis=1), np.concatenate(all_capped), float(scores.sum())


def hindcast(belief: Belief, cut: Cut, offsets: Floats, grid: Floats, context: Context) -> Hindcast:
    """Forecast at a `grid` on the clock of these `offsets`. A path's systems share one draw."""
    kinds, size, spans = _kinds(cut, belief), cut.log.n_systems, cut.horizon - cut.present
    work, left_out = _work_done(cut, kinds)
    cap = int(Limits.seen_in(cut.past).cap_over(float(spans.max())))
    fleet = belief.given(_fleet(cut, kinds), context.key("level"))
    run = fleet.along(work, cut.present, cut.horizon, context.key("backtest"), cap)
    events = size + spans.sum() * cut.past.n_failures / cut.past.exposure + len(work.time)
    each = -(-int(np.clip(_EVENTS / events, 256, _PATHS)) // belief.draws)
    step = max(1, int(_EVENTS / (each * max(run.sizes) * (events / size + cap / 20))))
    counts = np.zeros((len(grid), each * belief.draws), np.int64)
    capped = np.full(counts.shape[1], len(grid))
    task, system_score = _Task(each, cap, cut.windows, offsets, grid, cut.observed), 0.0
    for more, when, score in run.map(_count, step, context, task):
        counts += more
        capped = np.minimum(capped, when)
        system_score += score
    notes = [Note("backtest_new_pm")] if left_out else []
    return Hindcast(counts.cumsum(axis=0), capped, cap, system_score, notes)
