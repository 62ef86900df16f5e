"""`Part`: the one form that every intensity takes, and its encoding for the kernels.

Between two events, λ = multiplier · (Σ over terms of gain · h(speed · age) − offset). A model
chooses the terms, what each action does to the first term's age, and laws for the rest.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from repaircore._remedies import WITHOUT_PM, Remedy
from repaircore._values import SCALE, Parameter, require_values
from repaircore.data.columns import Floats, Ints
from repaircore.engine.kernels import codes
from repaircore.engine.kernels.codes import EFFECTS, ONE, OWN, VARIANCE, ZERO
from repaircore.engine.parts.covariates import Covariate, design
from repaircore.engine.parts.hazards import Family, Hazard
from repaircore.engine.rule import Rule
from repaircore.errors import ModelError

# The reach of an action or of an offset, where that is no number of layers.
WHOLE, SINCE_PM = codes.WHOLE, codes.SINCE_PM
MAX_PM_KINDS = codes.MAX_PM_KINDS


class Gain(IntEnum):
    """The law by which failures multiply the intensity."""

    NONE = codes.NO_GAIN
    GEOMETRIC = codes.GEOMETRIC
    EXPONENT = codes.EXPONENT
    MIXTURE = codes.MIXTURE
    TREND = codes.TREND
    RESCALED = codes.RESCALED


class Term(NamedTuple):
    """A hazard of some kind, with the keys of its parameters. With none, it is 1."""

    kind: Family
    keys: tuple[str, ...] = ()


class Action(NamedTuple):
    """An action multiplies the age within `reach` by `share`: 0, 1, or the key of a parameter."""

    reach: int
    share: int | str
    removes: bool = False  # the factor is 1 less the share


RENEW, KEEP = Action(WHOLE, 0), Action(WHOLE, 1)


class Form(NamedTuple):
    """The kernels read a part in this form. src/_ext/form.pxd explains it."""

    kinds: tuple[Family, Family]
    actions: tuple[tuple[int, int, bool], ...]  # by event code: reach, slot, removes
    terms: int
    rotates: bool
    hidden: bool
    speeds: bool
    gain: Gain
    memory: int
    depth: int
    tracks_pm: bool
    frail: bool

    @property
    def row_layout(self) -> tuple[int, int, int]:
        """The first state row of the other terms' ages and of the offsets, and how many rows."""
        others = codes.AGE + (self.depth + 1) * (1 + self.tracks_pm)
        offsets = others + self.terms - 1
        return others, offsets, offsets + abs(self.memory)


@dataclass(frozen=True, eq=False)
class Part:
    """One intensity: a whole machine that pools its failure modes, or one of its modes."""

    source: object  # what messages call it
    settings: Sequence[Parameter]
    terms: tuple[Term, ...]  # no action touches a second term
    law: tuple[str, ...]  # the keys of the parameters of the gain, speed, offset or hidden repair
    repair: Action
    pm: Mapping[str | None, Action] = field(default_factory=dict)  # None stands for every kind
    copies: int = 1  # of the first term, of which a repair acts on the oldest
    hidden: bool = False  # a repair acts only with some chance, unseen
    speeds: bool = False  # each failure multiplies the speed
    gain: Gain = Gain.NONE
    memory: int = 0  # how many failures the offset recalls, or WHOLE
    frailty: str = ""  # the key of the variance of each life's factor, if it has one
    covariates: tuple[Covariate, ...] = ()
    log_multiplier: float = 0.0
    pm_kinds: tuple[str, ...] = ()  # those in use; "" is the plain kind

    @cached_property
    def slots(self) -> dict[int | str, int]:
        """Where each key lies in `theta`."""
        shares = [a.share for a in (self.repair, *self.pm.values()) if isinstance(a.share, str)]
        later = shares + [key for covariate in self.covariates for key in covariate.keys]
        groups = [(2 * i, term.keys) for i, term in enumerate(self.terms)]
        groups += [(OWN, self.law), (VARIANCE, (self.frailty,)), (EFFECTS, tuple(later))]
        return {0: ZERO, 1: ONE} | {k: i for at, keys in groups for i, k in enumerate(keys, at)}

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [Parameter(*p[:3], self.slots[p.key]) for p in self.settings]

    @cached_property
    def template(self) -> Floats:
        """The vector of the parameters, with NaN for those that are free."""
        theta = np.ones(max(self.slots.values()) + 1)
        theta[ZERO] = theta[VARIANCE] = 0
        for p in self.parameters:
            theta[p.slot] = p.value if isinstance(p.value, float) else math.nan
        return theta

    @cached_property
    def theta(self) -> Floats:
        require_values(self.source, self.settings)
        return self.template

    @cached_property
    def form(self) -> Form:
        idle = Action(0, 0)
        actions = self.repair, idle, idle, idle, *self.pm_actions
        reaches = [action.reach for action in (self.repair, *self.pm.values())]
        return Form(
            kinds=(self.terms[0].kind, self.terms[-1].kind),
            actions=tuple((a.reach, self.slots[a.share], a.removes) for a in actions),
            terms=max(self.copies, len(self.terms)),
            rotates=self.copies > 1,
            hidden=self.hidden,
            speeds=self.speeds,
            gain=self.gain,
            memory=self.memory,
            depth=max(0, *reaches),
            tracks_pm=SINCE_PM in reaches,
            frail=bool(self.frailty),
        )

    @cached_property
    def hazards(self) -> list[Hazard]:
        pairs = self.template[:OWN].reshape(2, 2).tolist()
        return [Hazard(term.kind, *pair) for term, pair in zip(self.terms, pairs, strict=False)]

    @property
    def in_series(self) -> bool:
        return len(self.terms) > 1

    @property
    def is_scalable(self) -> bool:
        """Whether its terms' first parameters can multiply the whole intensity by any factor."""
        invertible = all(term.kind < Family.LOGNORMAL for term in self.terms) and bool(self.terms)
        return invertible and not self.hidden and self.gain != Gain.RESCALED

    @property
    def pm_actions(self) -> list[Action]:
        """The action of each kind of PM in use."""
        return [self.pm.get(kind) or self.pm[None] for kind in self.pm_kinds]

    @property
    def strength(self) -> float:
        """The law's first parameter: a ratio, an exponent, a trend, ρ or the hidden chance."""
        return float(self.theta[OWN])

    @property
    def variance(self) -> float:
        """The variance of each life's factor on the intensity, which is 0 without frailty."""
        return float(self.theta[VARIANCE])

    def kept(self, action: Action) -> float:
        """Give the share of the age within its reach that an action leaves, or NaN if it's free."""
        share = float(self.template[self.slots[action.share]])
        return 1 - share if action.removes else share

    def log_gains(self, failures: Ints) -> Floats:
        """Give the log of the gain after so many failures, if it goes by their number alone."""
        if self.gain == Gain.MIXTURE:
            with np.errstate(divide="ignore"):
                rate, alpha, a, beta, b = np.log(self.theta[OWN:ZERO])
            return rate + np.logaddexp(alpha + a * failures, beta + b * failures)
        step = math.log(self.strength) if self.gain == Gain.GEOMETRIC else self.strength
        return np.multiply(failures, step * (self.gain in (Gain.GEOMETRIC, Gain.EXPONENT)))

    def with_pm(self, kinds: Sequence[str]) -> Self:
        """Make it ready for these kinds of PM, in the order of their event codes."""
        if len(kinds) > MAX_PM_KINDS:
            raise ModelError(
                f"there are {len(kinds)} kinds of PM; merge them into at most {MAX_PM_KINDS}"
            )
        if kinds and not self.pm:
            effect = Remedy("pm_effect", "KijimaI()", call="pm=rc.KijimaI()")
            raise ModelError(
                f"this {type(self.source).__name__} has no PM effect, so it doesn't say what a PM "
                f"does. Use VirtualAge with one, as in {effect}, or VirtualSeries; or leave "
                f"PM out, with {WITHOUT_PM} or a policy with {Remedy('cycles', 1)}"
            )
        for kind in kinds:
            if None not in self.pm and kind not in self.pm:
                raise ModelError(
                    f"pm has no effect for the kind {kind or 'pm'!r}: add it to the dict, or give "
                    f"the policy a {Remedy('kind')} that the model has"
                )
        kinds = tuple(kinds)
        if kinds != self.pm_kinds and kinds not in self._by_pm_kinds:
            self._by_pm_kinds[kinds] = replace(self, pm_kinds=kinds)
        return self._by_pm_kinds.get(kinds, self)

    @cached_property
    def _by_pm_kinds(self) -> dict[tuple[str, ...], Self]:
        return {}

    def under(self, rule: Rule) -> Self:
        """Make it ready for the kind of PM that a rule does."""
        if not rule.does_pm:
            return self.with_pm(())
        kinds = [kind for kind in self.pm if kind is not None]
        if rule.pm_kind is not None or not kinds:
            kind = str(rule.pm_kind or "").removeprefix("pm:")
            return self.with_pm(["" if kind == "pm" else kind])
        if len(kinds) > 1:
            names = ", ".join(kind or "pm" for kind in kinds)
            raise ModelError(f"the model has the PM kinds {names}: name one with {Remedy('kind')}")
        return self.with_pm(kinds)

    def with_values(self, theta: Floats) -> Self:
        """Fix every parameter at its value in this vector."""
        values = theta.tolist()
        settings = [p._replace(value=values[self.slots[p.key]]) for p in self.settings]
        return replace(self, settings=settings)

    def design(self, covariates: Mapping[str, Any] | None, size: int) -> Floats:
        """Give a line for each coefficient: the values that it multiplies in `size` systems."""
        return design(self.covariates, covariates, size)

    def log_multipliers(self, design: Floats, thetas: Floats) -> Floats:
        """Give the log of the covariates' factor, by column of `design` and line of `thetas`."""
        coefficients = thetas[:, thetas.shape[1] - len(design) :]
        return np.asarray(self.log_multiplier + np.einsum("ks,dk->sd", design, coefficients))

    def for_system(self, covariates: Mapping[str, Any] | None) -> Self:
        """Turn one system's covariates into a multiplier."""
        if not self.covariates:
            return self
        keys = {key for covariate in self.covariates for key in covariate.keys}
        factor = self.log_multipliers(self.design(covariates, 1), self.theta[None]).item()
        settings = [p for p in self.settings if p.key not in keys]
        return replace(self, settings=settings, covariates=(), log_multiplier=factor)

    def given_factor(self, log_factor: float) -> Self:
        """Turn the frailty into a multiplier, for a system whose factor is known."""
        return replace(self.without_frailty(), log_multiplier=self.log_multiplier + log_factor)

    def at_constant_rate(self, rate: float) -> "Part":
        """Make a part that fails at this rate whatever is done, and has the same kinds of PM."""
        scale = Parameter("scale", 1 / max(rate, 1e-300), SCALE)
        terms = (Term(Family.EXPONENTIAL, ("scale",)),)
        return Part(self.source, [scale], terms, (), KEEP, dict.fromkeys(self.pm, KEEP))

    def check_simulable(self) -> None:
        """Raise if the intensity could go negative."""
        if not (self.memory and self.strength > 0):
            return
        hazard = self.hazards[0]
        if hazard.peak < math.inf and not hazard.is_constant:
            raise ModelError(
                f"{self.source!r} can't be simulated: its hazard falls, so the intensity can go "
                "negative. Use a rising hazard, or another model"
            )

    @property
    def peak(self) -> float:
        """The age after which the intensity stops rising between events."""
        if self.gain == Gain.TREND:
            return math.inf if self.hazards[0].second + self.strength > 0 else 0.0
        return max(hazard.peak for hazard in self.hazards)

    def with_remainder(self, rate: float) -> Self:
        """Put a constant hazard in place of the second term's."""
        first, second = self.terms
        settings = [p for p in self.settings if p.key not in second.keys[1:]]
        scale = 1 / max(rate, 1e-300)
        settings = [p._replace(value=scale) if p.key == second.keys[0] else p for p in settings]
        constant = Term(Family.EXPONENTIAL, second.keys[:1])
        return replace(self, settings=settings, terms=(first, constant))

    def with_frailty(self, variance: Parameter) -> Self:
        if self.frailty:
            raise ModelError(f"{self.source!r} has a frailty already: leave one of the two out")
        return replace(self, settings=[*self.settings, variance], frailty=variance.key)

    def without_frailty(self) -> Self:
        return replace(
            self, settings=[p for p in self.settings if p.key != self.frailty], frailty=""
        )

    def with_covariates(self, covariates: Sequence[Covariate], own: Sequence[Parameter]) -> Self:
        covariates = (*self.covariates, *covariates)
        return replace(self, settings=[*self.settings, *own], covariates=covariates)

    def with_prefix(self, prefix: str) -> Self:
        """Put this before each of its keys."""

        def keys(names: Sequence[str]) -> tuple[str, ...]:
            return tuple(prefix + name for name in names)

        def action(old: Action) -> Action:
            return old._replace(share=prefix + old.share) if isinstance(old.share, str) else old

        return replace(
            self,
            settings=[p._replace(key=prefix + p.key) for p in self.settings],
            terms=tuple(term._replace(keys=keys(term.keys)) for term in self.terms),
            law=keys(self.law),
            repair=action(self.repair),
            pm={kind: action(pm) for kind, pm in self.pm.items()},
            frailty=self.frailty and prefix + self.frailty,
            covariates=tuple(each._replace(keys=keys(each.keys)) for each in self.covariates),
        )

    def repair_extremes(self, pm_kinds: tuple[str, ...] = ()) -> dict[str, tuple[str, float]]:
        """Find the key and value that make a repair "perfect" or "minimal", if one parameter does.

        An effect of limited reach is perfect only if the PMs in use leave no age behind.
        """
        repair = self.repair
        if isinstance(repair.share, str):
            ends = {"perfect": float(repair.removes), "minimal": float(not repair.removes)}
            pms = self.with_pm(pm_kinds).pm_actions
            if repair.reach != WHOLE and any(self.kept(pm) != 0 for pm in pms):
                del ends["perfect"]
            return {name: (repair.share, value) for name, value in ends.items()}
        if self.hidden:
            return {"perfect": (self.law[0], 1.0), "minimal": (self.law[0], 0.0)}
        if len(self.law) != 1:
            return {}
        if self.gain == Gain.RESCALED:
            return {"minimal": (self.law[0], 1.0)}
        neutral = (self.law[0], float(self.speeds or self.gain == Gain.GEOMETRIC))
        found = {"perfect" if repair == RENEW else "minimal": neutral}
        if self.gain == Gain.TREND:
            found["minimal"] = (self.terms[0].keys[1], 0.0)
        return found
