"""`Belief`: what is believed about a fleet, as equally weighted draws of models.

A model or a `Fit` is one draw. A posterior, a comparison and a bootstrap are many, and a model's
weight is its share of them.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from repaircore._remedies import Remedy
from repaircore._results import Note
from repaircore.data.clock import fleet_clock
from repaircore.data.columns import Floats
from repaircore.data.log import EventLog
from repaircore.engine.fleet.starts import Starts
from repaircore.engine.fleet.state import FleetState
from repaircore.engine.kernels import codes
from repaircore.engine.machine import Machine
from repaircore.engine.parts.covariates import check_names
from repaircore.engine.rule import Rule
from repaircore.errors import ModelError

DRAWS = 512  # that stand for a posterior or a comparison: a 5% tail then has 25 of them


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The draws of one structure: a line of `thetas` for each, and a `machine` at one of them."""

    machine: Machine
    thetas: Floats

    def __len__(self) -> int:
        return len(self.thetas)

    def __iter__(self) -> Iterator[Machine]:
        return map(self.machine.with_values, self.thetas)

    @property
    def variances(self) -> Floats:
        """The frailty's variance under each draw; the greatest, if each part has its own."""
        return np.max([own[:, codes.VARIANCE] for own in self.machine.split(self.thetas)], axis=0)

    def typical(self) -> Machine:
        """Find the draw that is nearest to the middle of all."""
        varies = np.ptp(self.thetas, axis=0) > 0
        ranks = self.thetas.argsort(axis=0).argsort(axis=0)[:, varies]
        distances = ((ranks - (len(ranks) - 1) / 2) ** 2).sum(axis=1)
        return self.machine.with_values(self.thetas[distances.argmin()])

    @property
    def steady(self) -> "Ensemble":
        """The same draws, with the level held at its long-run mean."""
        machine = self.machine
        return (
            Ensemble(machine.steady, machine.steady_values(self.thetas)) if machine.drift else self
        )

    @property
    def may_go_negative(self) -> bool:
        """Whether its intensity has an offset, which some draws may make too large."""
        return any(part.memory for part in self.machine.parts.values())


def _structure(machine: Machine) -> tuple[Any, ...]:
    """Describe all of a machine but the values of its parameters."""
    drift = machine.drift and replace(machine.drift, settings=())
    return drift, *(
        (
            mode,
            part.form,
            *part.slots.items(),
            *part.pm.items(),
            part.covariates,
            part.log_multiplier,
        )
        for mode, part in machine.parts.items()
    )


def ensembles_of(machines: Iterable[Machine]) -> tuple[Ensemble, ...]:
    """Gather machines by their structure, the commonest first."""
    groups: dict[tuple[Any, ...], list[Machine]] = {}
    for machine in machines:
        groups.setdefault(_structure(machine), []).append(machine)
    found = [Ensemble(alike[0], np.array([x.theta for x in alike])) for alike in groups.values()]
    return tuple(sorted(found, key=len, reverse=True))


@dataclass(frozen=True, eq=False)
class Belief:
    """The `ensembles` come in order of belief, and `model` is a typical one of the first.

    `log` is what they were learned from, if anything, with how it was read. `covariates` are those
    of the system that it is about, if they aren't in the draws themselves.
    """

    ensembles: Sequence[Ensemble]
    model: Any = None
    log: EventLog | None = None
    resolution: float | None = None
    before_start: str = "unknown"
    notes: tuple[Note, ...] = ()
    covariates: Mapping[str, Any] | None = None

    @classmethod
    def of(cls, models: Sequence[Any], log: EventLog | None = None, **more: Any) -> "Belief":
        """Believe each of these models equally."""
        machines = [model.compile() for model in models]
        ensembles = ensembles_of(machines)
        return cls(ensembles, models[machines.index(ensembles[0].machine)], log, **more)

    @cached_property
    def draws(self) -> int:
        return sum(map(len, self.ensembles))

    @property
    def is_certain(self) -> bool:
        """Whether it is one model, taken as true."""
        return self.draws == 1

    @property
    def machines(self) -> list[Machine]:
        """A machine of each structure."""
        return [ensemble.machine for ensemble in self.ensembles]

    @cached_property
    def modes(self) -> tuple[str, ...]:
        """The failure modes that every draw keeps apart."""
        kept = {machine.modes for machine in self.machines}
        return kept.pop() if len(kept) == 1 else ()

    @property
    def unit(self) -> str | None:
        return None if self.log is None else self.log.unit

    @cached_property
    def machine(self) -> Machine:
        """The only machine, or else a typical one."""
        machine = self.ensembles[0].machine
        names = {covariate.name for covariate in machine.covariates}
        return machine.for_system({k: x for k, x in (self.covariates or {}).items() if k in names})

    @cached_property
    def system(self) -> FleetState:
        """One new system."""
        return self.new(1, self.covariates)

    def for_system(self, covariates: Mapping[str, Any] | None) -> "Belief":
        """Narrow it to a system with these covariates."""
        self.new(1, covariates)  # which checks them
        if self.is_certain:
            return self.only(self.ensembles[0].machine.for_system(covariates))
        return replace(self, covariates=covariates)

    @property
    def moves(self) -> bool:
        """Whether the level moves under any draw."""
        return any(machine.drift for machine in self.machines)

    def steady(self) -> "Belief":
        """Hold the level at its long-run mean, and join the draws that then have one structure."""
        if not self.moves:
            return self
        alike: dict[Any, list[Ensemble]] = {}
        for ensemble in (own.steady for own in self.ensembles):
            alike.setdefault(_structure(ensemble.machine), []).append(ensemble)
        joined = [Ensemble(x[0].machine, np.vstack([e.thetas for e in x])) for x in alike.values()]
        return replace(self, ensembles=sorted(joined, key=len, reverse=True))

    def only(self, machine: Machine) -> "Belief":
        """Take one machine as true, in place of the draws."""
        return replace(self, ensembles=[Ensemble(machine, machine.theta[None])], covariates=None)

    def frozen_at(self, age: float) -> "Belief":
        """Hold the remainder of each series at its hazard at this age."""
        frozen = (machine.frozen_at(age) for ensemble in self.ensembles for machine in ensemble)
        return replace(self, ensembles=ensembles_of(frozen))

    def explosive_modes(self, rule: Rule) -> set[Any]:
        """Find the modes in which some draw can fail infinitely often; None, if they are pooled."""
        return {
            mode
            for ensemble in self.ensembles
            for machine in ensemble
            for mode, own in machine.by_mode.items()
            if own.explodes(rule)
        }

    def remarks(self) -> list[Note]:
        """Say that a result is a mean over draws, if it is, and what they assume."""
        return [] if self.is_certain else [Note("averaged_draws", draws=self.draws), *self.notes]

    def cap_note(self, cap: int) -> Note:
        """Say that failures were counted only up to a cap that the user set."""
        by_mode = any(len(machine.modes) > 1 for machine in self.machines)
        return Note("capped_by_mode" if by_mode else "capped", cap=cap)

    def check_pm_kind(self, rule: Rule) -> None:
        """Raise if a rule names a kind of PM that neither the log nor the models know."""
        if rule.pm_kind is None or self.log is None:
            return
        parts = (part for machine in self.machines for part in machine.parts.values())
        kinds = {*self.log.pm_kinds, *(kind for part in parts for kind in part.pm)} - {None}
        names = sorted(kind or "pm" for kind in kinds)
        if (str(rule.pm_kind).removeprefix("pm:") or "pm") not in (names or ["pm"]):
            leave_out = f"it has no PMs, so leave {Remedy('pm_kind', call='kind=')} out"
            choices = f"choose {', '.join(names)}" if names else leave_out
            raise ModelError(f"the log has no PM of the kind {rule.pm_kind!r}: {choices}")

    def check_simulable(self) -> None:
        """Raise if any draw's intensity could go negative."""
        for ensemble in self.ensembles:
            for machine in ensemble if ensemble.may_go_negative else ():
                machine.check_simulable()

    def new(
        self, systems: int = 1, covariates: Mapping[str, Any] | None = None, key: int = 0
    ) -> FleetState:
        """Start a fleet of new systems. If their covariates are alike, one stands for them all."""
        self.check_simulable()
        check_names((x for machine in self.machines for x in machine.covariates), covariates)
        given = covariates.values() if isinstance(covariates, Mapping) else ()
        size = systems if any(map(np.ndim, given)) else 1
        starts = [Starts.new(x.machine, x.thetas, covariates, size) for x in self.ensembles]
        return FleetState(tuple(starts), size, self.modes, level_key=key)

    def given(self, log: EventLog, key: int = 0) -> FleetState:
        """Find where a log leaves each of its systems, under each draw.

        Each draw has one path of a moving level, which `key` decides. So one model then makes many.
        """
        histories = [x.history(log, self.resolution, self.before_start) for x in self.machines]
        self.check_simulable()
        pairs = zip(self.ensembles, histories, strict=True)
        starts = [Starts.after(x.machine, x.thetas, history) for x, history in pairs]
        notes = {note.code: note for history in histories for note in history.notes}
        fleet = FleetState(
            tuple(starts),
            log.n_systems,
            self.modes,
            log,
            self.resolution,
            self.before_start,
            tuple(notes.values()),
            offsets=fleet_clock(log).offsets if self.moves else None,
            level_key=key,
        )
        return fleet.copied(DRAWS) if self.is_certain and self.moves else fleet
