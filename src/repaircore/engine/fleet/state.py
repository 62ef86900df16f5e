"""`FleetState`: where each system of a fleet stands, under every draw of a belief.

Every simulation starts here, whether of new systems or of those in a log. `under` adds a rule, and
`along` adds work that is already fixed. Each gives a `FleetRun`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from repaircore._results import Note
from repaircore.data.columns import Floats, Ints
from repaircore.data.events import PM, REPLACEMENT
from repaircore.data.log import EventLog
from repaircore.engine.context import Poll, key_of
from repaircore.engine.fleet import due as dues
from repaircore.engine.fleet.due import Due, TableState
from repaircore.engine.fleet.paths import Paths, Stops
from repaircore.engine.fleet.run import FleetRun, Group, spread_draws
from repaircore.engine.fleet.starts import Starts
from repaircore.engine.history.lives import PresentLives, present_lives
from repaircore.engine.kernels import codes
from repaircore.engine.parts.part import Part
from repaircore.engine.rule import RUN_TO_FAILURE, Rule, Trigger

Caps = float | Mapping[Any, float]  # on the failures of each part: one for all, or by mode
_ROUND = 2048  # lines of a job that goes round its draws, so that they stay in the cache


class Timetable(NamedTuple):
    """Planned work that is fixed in advance, sorted by system and then by time."""

    system: Ints
    time: Floats
    code: Ints
    pm_kinds: tuple[str, ...]  # in the order of their codes


@dataclass(frozen=True, eq=False)
class FleetState:
    """There are `starts` for each structure, and `modes` are those that they all keep apart.

    With no `log`, the systems are new. `notes` say what was assumed in following the log.
    """

    starts: Sequence[Starts]
    size: int
    modes: tuple[str, ...] = ()
    log: EventLog | None = None
    resolution: float | None = None
    before_start: str = "unknown"
    notes: tuple[Note, ...] = ()
    places: Any = None  # of its systems in the log, if it has only some of them
    offsets: Floats | None = None  # the fleet's clock at each system's time 0, for a moving level
    level_key: int = 0

    def __len__(self) -> int:
        return self.size

    @property
    def draws(self) -> int:
        return sum(own.draws for own in self.starts)

    def select(self, systems: Ints) -> Self:
        """Keep the systems at these places, which rise."""
        if len(systems) == self.size:
            return self
        places = systems if self.places is None else self.places[systems]
        starts = [own.select(systems) for own in self.starts]
        offsets = None if self.offsets is None else self.offsets[systems]
        return replace(self, starts=starts, size=len(systems), places=places, offsets=offsets)

    def thinned(self, count: int) -> Self:
        """Keep this many of the draws, if it has more."""
        if count >= self.draws:
            return self
        pairs = zip(self.starts, spread_draws([x.draws for x in self.starts], count), strict=True)
        return replace(self, starts=[own.select(draws=kept) for own, kept in pairs if len(kept)])

    def one_draw(self, number: int) -> Self:
        """Keep one draw, counting through the structures in turn."""
        for own in self.starts:
            if number < own.draws:
                break
            number -= own.draws
        return replace(self, starts=[own.select(draws=[number])])

    def copied(self, times: int) -> Self:
        """Repeat each draw, so that a moving level has more paths."""
        starts = [x.select(draws=np.arange(x.draws).repeat(times)) for x in self.starts]
        return replace(self, starts=starts)

    def aged(self, ages: Floats) -> Self:
        """Let new systems run to these ages with no event."""
        starts = [replace(x, parts=[part.aged(ages) for part in x.parts]) for x in self.starts]
        return replace(self, starts=starts, size=len(ages))

    def _own(self, columns: Any) -> Any:
        """Keep its own systems, in a named tuple of arrays that have all those of the log."""
        if self.places is None:
            return columns
        return type(columns)(*(column[self.places] for column in columns))

    @cached_property
    def present(self) -> PresentLives:
        """What the log shows of each system's present life."""
        assert self.log is not None
        return self._own(present_lives(self.log))

    def factors(self) -> Floats:
        """Give each system's mean frailty over the draws."""
        return np.concatenate([own.factors() for own in self.starts], axis=1).mean(axis=1)

    def log_multipliers(self) -> Floats:
        """Give the log of each system's factor from its covariates, as a mean over the draws."""
        return np.concatenate([own.log_multipliers() for own in self.starts], axis=1).mean(axis=1)

    def _table_state(self, rule: Rule) -> TableState | None:
        if not rule.table:
            return None
        assert self.log is not None
        return self._own(dues.table_state(rule.table, self.log, self.resolution, self.before_start))

    def _stops(self, rule: Rule) -> Stops:
        """Put a rule in the kernel's terms, as it stands for new systems."""
        rule.check_fixed()
        for own in self.starts:
            own.machine.check_rule(rule)
        if rule.is_idle:
            return Stops()
        if rule.table:
            return Stops(codes.BY_TABLE, table=rule.table)
        if rule.is_schedule:
            actions = np.full(len(rule.threshold), PM, dtype=np.int32)
            actions[-1] = REPLACEMENT if rule.cycles == 1 else PM
            return Stops(codes.TIMES, times=np.array(rule.threshold), codes=actions)
        stops = Stops(rule.trigger, rule.level(rule.threshold), rule.cycles)
        if rule.trigger == Trigger.AT_INTENSITY:
            return stops._replace(typical=self.starts[0].machine.first_life[0])
        return stops

    def _run(
        self,
        parts: Sequence[Sequence[Part]],
        stops: Stops,
        span: tuple[Floats, Floats],
        key: int,
        caps: Caps,
        now: Any = 0.0,
    ) -> FleetRun:
        """Join each structure's starts to its parts, made ready for the PMs ahead, and its levels.

        `now` is each system's own time at the run's time 0.
        """
        groups, phases = [], None
        if any(own.level for own in self.starts):
            phases = np.zeros(self.size) + now + (0.0 if self.offsets is None else self.offsets)
        for i, (own, ready) in enumerate(zip(self.starts, parts, strict=True)):
            own_caps = [caps[m] if isinstance(caps, Mapping) else caps for m in own.machine.parts]
            own_key = key_of(key, 2, i) if i else key
            levels = None
            if own.level and phases is not None:
                first, last = np.min(phases + span[0]), np.max(phases + span[1])
                levels = own.level.sample(first, last, key_of(self.level_key, 3, i))
                own = replace(own, level=None)
            groups.append(Group(own, [part.form for part in ready], own_caps, own_key, levels))
        return FleetRun(groups, stops, *span, phases=phases)

    def under(
        self, rule: Rule, until: Any, key: int, caps: Caps = math.inf, due: Due | None = None
    ) -> FleetRun:
        """Run on under a rule for the time `until`, which may go by system.

        A calendar counts from when a system was new, unless each begins with what is `due`.
        """
        stops = self._stops(rule)
        if self.log is not None and rule.ties_parts:
            starts = dues.rule_starts(self.present, self._table_state(rule), due)
            stops = stops._replace(starts=starts)
        elif due is not None:
            if rule.is_idle:  # there may be early replacements, and nothing else
                stops = Stops(codes.PERIODIC, dues.NEVER)
            stops = stops._replace(starts=dues.calendar_starts(rule, self.present, due))
        now: Any = 0.0
        if self.log is not None and self.offsets is not None:
            now = self.log.rows.windows[1][slice(None) if self.places is None else self.places]
        span = np.zeros(self.size), np.full(self.size, until, np.float64)
        parts = [own.machine.under(rule) for own in self.starts]
        return self._run(parts, stops, span, key, caps, now)

    def along(self, work: Timetable, begin: Floats, end: Floats, key: int, caps: Caps) -> FleetRun:
        """Run on from `begin` to `end` on each system's own clock, with this work and no other."""
        stops = Stops()
        if len(work.time):
            starts = dues.blank_starts(self.size)
            bounds = np.searchsorted(work.system, np.arange(self.size + 1))
            starts[:, codes.FIRST_TURN], starts[:, codes.LAST_TURN] = bounds[:-1], bounds[1:]
            times, actions = np.array(work.time, np.float64), np.array(work.code, np.int32)
            stops = Stops(codes.TIMES, times=times, codes=actions, repeats=False, starts=starts)
        parts = [
            [x.with_pm(work.pm_kinds) for x in own.machine.parts.values()] for own in self.starts
        ]
        return self._run(parts, stops, (np.array(begin), np.array(end)), key, caps)

    def in_turn(
        self, rule: Rule, until: float, key: int, cap: float = math.inf, repeat: int = 1
    ) -> list[Paths]:
        """Give endless paths of one new system for each structure, which take its draws in turn.

        Each draw's turn lasts for `repeat` paths. A search asks for these hundreds of times, so the
        lines are made once.
        """
        stops = self._stops(rule)
        has_peaks = stops.kind == codes.AT_INTENSITY
        known = rule.does_pm, rule.pm_kind, has_peaks, until, key, cap, repeat
        if known not in self._rounds:
            if len(self._rounds) > 16:
                self._rounds.clear()
            self._rounds[known] = self.under(rule, until, key, cap).rounds(_ROUND, repeat)
        return [replace(job, rule=stops) for job in self._rounds[known]]

    @cached_property
    def _rounds(self) -> dict[Any, list[Paths]]:
        return {}

    def survival(self, waits: Floats, poll: Poll) -> Floats:
        """Work out the chance of no failure if nothing is done, by line of `waits` and system."""
        logs = self.under(RUN_TO_FAILURE, 0.0, 0).log_survival(waits, poll)
        return np.asarray(np.exp(logs).mean(axis=2))

    def next_due(self, rule: Rule, far: float, poll: Poll) -> Due:
        """Find what a rule asks next of each system. An action by wear past `far` is none."""
        assert self.log is not None
        now, table_state = self.present, self._table_state(rule)
        if rule.is_idle:
            return Due.of(np.full(self.size, math.inf))
        if rule.table and table_state:
            return dues.due_by_table(rule.table, table_state, now)
        if rule.by_calendar:
            return dues.due_by_calendar(rule, now, bool(self.log.pm_kinds))
        if not rule.by_state:
            return dues.due_after_action(rule, now)
        wait = np.median(self.under(rule, far, 0).first_actions(poll), axis=1)
        wait[wait >= far * (1 - 1e-9)] = math.inf
        unseen = (now.watched_from > 0) & (1 < rule.cycles < math.inf)
        return Due.of(wait, now.pms + 1 >= rule.cycles, unseen=unseen)
