"""`Machine`: what every model compiles to, and all that the verbs may ask of one.

A machine has one part, or one for each failure mode. Its intensity is the sum of theirs, times a
multiplier: its covariates, its frailty and the fleet's level. Each part's keys begin with its mode,
and a frailty or a covariate that wraps the whole is in every part under one key.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from repaircore._remedies import AT_FAILURE, PERIODIC, Remedy
from repaircore._values import Parameter, require_values
from repaircore.data.columns import Floats, Ints
from repaircore.data.log import EventLog, as_log, log_of_mode, modes_of
from repaircore.engine.exact import birth, closed_forms, long_run
from repaircore.engine.history.likelihood import Likelihood, history_for, trace_system
from repaircore.engine.history.rows import History, history_of
from repaircore.engine.history.sum_likelihood import SumLikelihood
from repaircore.engine.level.drift import Drift
from repaircore.engine.level.likelihood import LevelLikelihood
from repaircore.engine.parts.covariates import Covariate, check_names
from repaircore.engine.parts.hazards import Family
from repaircore.engine.parts.part import Gain, Part
from repaircore.engine.rule import RUN_TO_FAILURE, Rule, Trigger
from repaircore.errors import DataError, ModelError


def no_modes_error() -> DataError:
    """Make the error for a model with failure modes that meets a log without them."""
    return DataError(
        f"ByMode needs a log with failure modes: name their column with {Remedy('mode')}"
    )


@dataclass(frozen=True, eq=False)
class Machine:
    """`parts` are by mode, or the only one is under None if the model pools the modes.

    A method that takes a `Rule` needs every parameter to be a number.
    """

    source: object  # what messages call it
    parts: Mapping[Any, Part]
    frailty: str = ""  # the key of the variance of a factor that all the parts share
    drift: Drift | None = None  # how the fleet's level moves. Its parameters come last

    @classmethod
    def of(cls, part: Part) -> "Machine":
        """Make a machine of one part."""
        return cls(part.source, {None: part}, part.frailty)

    @cached_property
    def modes(self) -> tuple[str, ...]:
        """The failure modes that it keeps apart."""
        return tuple(mode for mode in self.parts if mode is not None)

    @cached_property
    def by_mode(self) -> Mapping[Any, "Machine"]:
        """Each part as a machine of its own."""
        if not self.modes:
            return {None: self}
        return {mode: Machine.of(part) for mode, part in self.parts.items()}

    @property
    def part(self) -> Part:
        """The only part of a machine that pools its modes."""
        if self.modes:
            raise ModelError(
                "this needs one intensity for the whole system, and ByMode has one for each mode: "
                "use one mode's model with log.only(mode), or a model that pools the modes"
            )
        return self.parts[None]

    @cached_property
    def steady(self) -> "Machine":
        """The machine with its level held at the long-run mean."""
        return replace(self, drift=None) if self.drift else self

    # Its parameters. Those of one pooled part lie as the kernels read them.

    @cached_property
    def settings(self) -> list[Parameter]:
        if self.drift:
            return [*self.steady.settings, *self.drift.settings]
        return list({p.key: p for part in self.parts.values() for p in part.settings}.values())

    @cached_property
    def slots(self) -> dict[int | str, int]:
        """Where each key lies in `theta`."""
        if self.drift:
            own = enumerate(self.drift.settings, len(self.steady.template))
            return self.steady.slots | {p.key: slot for slot, p in own}
        if not self.modes:
            return self.part.slots
        return {p.key: i for i, p in enumerate(self.settings)}

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [p._replace(slot=self.slots[p.key]) for p in self.settings]

    @cached_property
    def template(self) -> Floats:
        """The vector of the parameters, with NaN for those that are free."""
        if self.drift:
            return np.append(self.steady.template, self.drift.template)
        if not self.modes:
            return self.part.template
        return np.array([math.nan if p.is_free else p.value for p in self.settings])

    @cached_property
    def theta(self) -> Floats:
        require_values(self.source, self.settings)
        return self.template

    @cached_property
    def places(self) -> list[tuple[Ints, Ints]]:
        """The slots of each part's parameters in its own vector, and in the machine's."""
        return [
            (
                np.array([p.slot for p in part.parameters]),
                np.array([self.slots[p.key] for p in part.parameters]),
            )
            for part in self.parts.values()
        ]

    def split(self, theta: Floats) -> list[Floats]:
        """Give each part its own vector, or a line of it for each line of `theta`."""
        if self.drift:
            return self.steady.split(self.steady_values(theta))
        if not self.modes:
            return [theta]
        vectors = [np.tile(part.template, (*theta.shape[:-1], 1)) for part in self.parts.values()]
        for vector, (own, whole) in zip(vectors, self.places, strict=True):
            vector[..., own] = theta[..., whole]
        return vectors

    def steady_values(self, theta: Floats) -> Floats:
        """Leave the level's parameters out of a vector, or out of each line."""
        return np.ascontiguousarray(theta[..., : len(self.steady.template)])

    @cached_property
    def covariates(self) -> tuple[Covariate, ...]:
        by_keys = {each.keys: each for part in self.parts.values() for each in part.covariates}
        return tuple(by_keys.values())

    @property
    def variance(self) -> float:
        """The variance of the factor that all the parts share, or 0."""
        return float(self.theta[self.slots[self.frailty]]) if self.frailty else 0.0

    @property
    def is_frail(self) -> bool:
        """Whether any part has a frailty, of its own or shared."""
        return any(part.frailty for part in self.parts.values())

    @property
    def hidden(self) -> bool:
        """Whether any part's repairs act only with some chance, unseen."""
        return any(part.hidden for part in self.parts.values())

    @property
    def has_pm(self) -> bool:
        """Whether it says what a PM does to every part."""
        return all(part.pm for part in self.parts.values())

    # Variations on it.

    def _mapped(self, change: Callable[[Part], Part], **fields: Any) -> "Machine":
        parts = {mode: change(part) for mode, part in self.parts.items()}
        return replace(self, parts=parts, **fields)

    def with_parts(self, parts: Sequence[Part], **fields: Any) -> "Machine":
        """Put other parts in the places of its own."""
        return replace(self, parts=dict(zip(self.parts, parts, strict=True)), **fields)

    def with_values(self, theta: Floats) -> "Machine":
        """Fix every parameter at its value in this vector."""
        pairs = zip(self.parts.values(), self.split(theta), strict=True)
        drift = self.drift and self.drift.with_values(theta[len(self.steady.template) :])
        return self.with_parts([part.with_values(own) for part, own in pairs], drift=drift)

    def with_frailty(self, variance: Parameter) -> "Machine":
        return self._mapped(lambda part: part.with_frailty(variance), frailty=variance.key)

    def without_frailty(self) -> "Machine":
        return self._mapped(Part.without_frailty, frailty="")

    def with_covariates(
        self, covariates: Sequence[Covariate], own: Sequence[Parameter]
    ) -> "Machine":
        return self._mapped(lambda part: part.with_covariates(covariates, own))

    def for_system(self, covariates: Mapping[str, Any] | None) -> "Machine":
        """Turn one system's covariates into a multiplier."""
        check_names(self.covariates, covariates)
        return self._mapped(lambda part: part.for_system(covariates)) if self.covariates else self

    def given_factors(self, log_factors: Sequence[float]) -> "Machine":
        """Turn the frailty into multipliers, for a system whose factor in each part is known."""
        key = "factors", *log_factors
        if key not in self._known:
            pairs = zip(self.parts.values(), log_factors, strict=True)
            parts = [part.given_factor(log_factor) for part, log_factor in pairs]
            self._known[key] = self.with_parts(parts, frailty="")
        return self._known[key]

    def frozen_at(self, age: float) -> "Machine":
        """Hold the remainder of each series at its hazard at this age."""
        option = Remedy("at_age", call="at_age")
        if not any(part.in_series for part in self.parts.values()):
            raise ModelError(
                f"{option} freezes the remainder of a VirtualSeries: leave it out here"
            )

        def frozen(part: Part) -> Part:
            if not part.in_series:
                return part
            rate = float(part.hazards[1].rate(age))
            if rate == math.inf:
                raise ModelError(
                    f"the remainder's hazard is infinite at {age:g}; pick another {option}"
                )
            return part.with_remainder(rate)

        return self._mapped(frozen)

    @cached_property
    def _known(self) -> dict[Any, Any]:
        """What has been worked out already, since a search asks the same things many times."""
        return {}

    # Along a log.

    def history(
        self, log: EventLog, resolution: float | None = None, before_start: str = "unknown"
    ) -> History:
        """Lay out a log's rows. With modes they are pooled, and each mode's are in `parts`."""
        if not self.modes:
            return history_for(self.part, log, resolution, before_start)
        if as_log(log).n_failures and not log.modes:
            raise no_modes_error()
        key = "only", *self.modes
        if key not in log.rows.cache:
            unknown = set(modes_of(log)).difference(self.modes)
            if unknown:
                raise ModelError(
                    f"ByMode has no model for {min(unknown)!r}: add one, or use log.only(...)"
                )
            log.rows.cache[key] = [log_of_mode(log, mode) for mode in self.modes]
        pairs = zip(self.parts.values(), log.rows.cache[key], strict=True)
        parts = tuple(history_for(part, own, resolution, before_start) for part, own in pairs)
        notes = {note.code: note for part in parts for note in part.notes}
        return replace(history_of(log, poisson=True), parts=parts, notes=tuple(notes.values()))

    def likelihood(self, history: History) -> Likelihood | SumLikelihood | LevelLikelihood:
        if self.drift:
            return LevelLikelihood(self, history)
        return SumLikelihood(self, history) if self.modes else Likelihood(self.part, history)

    def loglik(self, history: History) -> float:
        return self.likelihood(history).value_and_gradient(self.theta)[0]

    def trace(self, times: Floats, history: History, system: object) -> Floats:
        """Follow one system: give log λ, the virtual age and ∫ λ at each time, as three lines."""
        pairs = zip(self.parts.values(), history.by_part, strict=True)
        traces = [trace_system(part, times, own, system) for part, own in pairs]
        if not self.modes:
            return traces[0]
        log_rates, ages, areas = np.stack(traces, axis=1)
        return np.array([np.logaddexp.reduce(log_rates), ages[0] * math.nan, areas.sum(axis=0)])

    def tallies(self, history: History) -> Floats:
        """Give two lines: the failures seen in each system's present life, and ∫ λ over it."""
        pairs = zip(self.parts.values(), history.by_part, strict=True)
        return np.sum([Likelihood(part, own).tallies() for part, own in pairs], axis=0)

    def repair_extremes(self, pm_kinds: tuple[str, ...] = ()) -> dict[str, tuple[str, float]]:
        """Find the key and value that make a repair "perfect" or "minimal", if one key does."""
        return {} if self.modes else self.part.repair_extremes(pm_kinds)

    # Under a rule.

    def under(self, rule: Rule) -> list[Part]:
        """Make its parts ready for the kind of PM that a rule does, on which they must agree."""
        parts = [part.under(rule) for part in self.parts.values()]
        if len(parts) > 1:
            kinds = {kind for part in parts for kind in part.pm_kinds if kind}
            if len(kinds) > 1:
                names = ", ".join(sorted(kinds))
                raise ModelError(
                    f"the modes have the PM kinds {names}: name one with {Remedy('kind')}"
                )
        return parts

    def pm_kind(self, rule: Rule) -> str:
        """Name the kind of PM that a rule does; "" is the plain kind."""
        return max((kind for part in self.under(rule) for kind in part.pm_kinds), default="")

    def check_simulable(self) -> None:
        """Raise if the intensity could go negative."""
        for part in self.parts.values():
            part.check_simulable()

    def check_rule(self, rule: Rule) -> None:
        """Raise if the rule goes by something that has no meaning here, or can't be seen."""
        if not rule.by_state or rule.is_idle:
            return
        name = type(rule.source).__name__
        parts = self.parts.values()
        if self.hidden:
            raise ModelError(
                f"{name} goes by a state that BrownProschan leaves unseen: use {PERIODIC} or "
                f"{AT_FAILURE}"
            )
        if self.is_frail and rule.trigger != Trigger.AT_AGE:
            raise ModelError(
                f"{name} goes by the intensity, and Frailty leaves each system's factor on it "
                f"unseen: use {PERIODIC}, AtVirtualAge or {AT_FAILURE}"
            )
        if rule.trigger != Trigger.AT_INTENSITY:
            return
        if any(part.gain == Gain.RESCALED for part in parts):
            raise ModelError(
                "the intensity of TrendRenewal starts again from 0 or infinity at each failure, "
                f"and may cross a level several times: use another policy than {name}"
            )
        kinds = [term.kind for part in parts for term in part.terms * part.copies]
        if len(kinds) > 1 and Family.LOGNORMAL in kinds:
            raise ModelError(
                "a sum of hazards with a lognormal one may cross a level several times: use "
                f"another policy than {name}"
            )

    def explodes(self, rule: Rule = RUN_TO_FAILURE) -> bool:
        """Tell whether infinitely many failures can come in a finite time."""
        return any(long_run.explodes(part, rule) for part in self.under(rule))

    def long_run(self, rule: Rule = RUN_TO_FAILURE) -> long_run.Limit | long_run.Steady:
        """Find what becomes of a system under a rule that never replaces it."""
        return long_run.long_run(self.under(rule), rule)

    def is_deterministic(self, rule: Rule) -> bool:
        """Tell whether λ is the same on every path, apart from a frailty's factor."""
        key = "deterministic", rule.trigger, rule.is_idle, rule.does_pm, rule.pm_kind
        if key not in self._known:
            parts = self.under(rule)
            self._known[key] = all(closed_forms.is_deterministic(part, rule) for part in parts)
        return self._known[key]

    def is_renewed_by(self, rule: Rule) -> bool:
        """Tell whether each of the rule's PMs leaves the system as if new."""
        return all(closed_forms.pm_renews(part) for part in self.under(rule))

    # With no maintenance but repairs.

    def independent_gaps(self, count: int) -> closed_forms.Gaps | None:
        """Give the first gaps between failures, if they are independent."""
        if self.modes:
            return None
        if ("gaps", count) not in self._known:
            self._known["gaps", count] = closed_forms.independent_gaps(self.part, count)
        return self._known["gaps", count]

    def count_chances(self, time: float, cap: float = math.inf) -> Floats | None:
        """Work out P(N ≥ n), if the count is a birth chain that is small enough to solve."""
        if self.modes or not closed_forms.is_birth_chain(self.part):
            return None
        part = self.part
        clock = float(part.hazards[0].integral(0.0, time, part.log_multiplier))
        return birth.reach_chances(part.log_gains, clock, cap) if clock < 1e300 else None

    @cached_property
    def first_life(self) -> tuple[float, float]:
        """Roughly, the time to a new system's first failure, and its spread as a share of that."""
        lives, spreads = zip(*map(closed_forms.first_life, self.parts.values()), strict=True)
        return min(lives), min(spreads)
