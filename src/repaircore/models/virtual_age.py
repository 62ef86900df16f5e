"""Models in which maintenance turns back a clock: λ(t) = h(v(t))."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from repaircore._values import (
    Domain,
    FrozenDict,
    Parameter,
    Setting,
    changes,
    parameter,
    parameters_of,
)
from repaircore.engine.machine import Machine
from repaircore.engine.parts.part import KEEP, MAX_PM_KINDS, RENEW
from repaircore.errors import ModelError
from repaircore.models.base import Model
from repaircore.models.baselines import Baseline
from repaircore.models.effects import Effect


@dataclass(frozen=True, repr=False)
class Poisson(Model):
    """λ(t) = h(t): every repair is minimal. On `Weibull` this is the Crow-AMSAA model.

    Parameters
    ----------
    baseline
        The hazard h of a new system, such as `Weibull()`.

    Examples
    --------
    >>> round(rc.fit(rc.Poisson(rc.Weibull()), rc.datasets.load("halfbeak")).params["shape"], 2)
    2.76
    """

    baseline: Baseline

    def compile(self) -> Machine:
        return self._machine(KEEP)


@dataclass(frozen=True, repr=False)
class Renewal(Model):
    """λ(t) = h(t − T), with T the time of the last failure: every repair is perfect.

    Parameters
    ----------
    baseline
        The hazard h of a new system, such as `Weibull()`.

    Examples
    --------
    >>> round(rc.fit(rc.Renewal(rc.Weibull()), rc.datasets.load("halfbeak")).params["shape"], 2)
    0.63
    """

    baseline: Baseline

    def compile(self) -> Machine:
        return self._machine(RENEW)


def _prefix(kind: str | None) -> str:
    return "pm." if kind in (None, "pm") else f"pm.{kind}."


@dataclass(frozen=True, repr=False)
class VirtualAge(Model):
    """λ(t) = h(v), where the virtual age v grows with time and each action cuts it.

    Parameters
    ----------
    baseline
        The hazard h of a new system, such as `Weibull()`.
    repair
        The effect of a repair, such as `KijimaI()`.
    pm
        The effect of any PM, or a dict of effects by kind of PM, in which "pm" is the plain kind.

    References
    ----------
    Jack (1998), Age-reduction models for imperfect maintenance.

    Examples
    --------
    >>> rc.VirtualAge(rc.Weibull(1000, 2.5), repair=rc.KijimaI(0.5), pm=rc.KijimaII()).params
    {'scale': 1000.0, 'shape': 2.5, 'repair.q': 0.5, 'pm.q': None}
    """

    baseline: Baseline
    repair: Effect
    pm: Effect | Mapping[str, Effect] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.pm, Mapping):
            if not 0 < len(self.pm) <= MAX_PM_KINDS:
                raise ModelError(f"pm has {len(self.pm)} kinds; give 1 to {MAX_PM_KINDS}")
            kinds = (str(kind).removeprefix("pm:").strip() or "pm" for kind in self.pm)
            vars(self)["pm"] = FrozenDict(zip(kinds, self.pm.values(), strict=True))
        for effect, prefix in self._effects():
            if not isinstance(effect, Effect):
                raise ModelError(
                    f"VirtualAge's {prefix[:-1]} is {effect!r}; give an effect such as rc.KijimaI()"
                )

    def _pms(self) -> Mapping[Any, Effect]:
        """Give the PM effects by kind, in which None stands for every kind."""
        if isinstance(self.pm, Mapping):
            return self.pm
        return {} if self.pm is None else {None: self.pm}

    def _effects(self) -> list[tuple[Effect, str]]:
        return [(self.repair, "repair."), *((pm, _prefix(k)) for k, pm in self._pms().items())]

    def _parameters(self) -> list[Parameter]:
        return super()._parameters() + [p for pair in self._effects() for p in parameters_of(*pair)]

    def with_params(self, params: Mapping[str, Any]) -> Self:
        owners = [(self.baseline, ""), *self._effects()]
        baseline, repair, *pms = (replace(x, **changes(x, params, key)) for x, key in owners)
        pm: Any = dict(zip(self._pms(), pms, strict=True))
        return type(self)(baseline, repair, pm.get(None, pm or None))  # type: ignore[arg-type]

    def compile(self) -> Machine:
        pm = {"" if k == "pm" else k: pm.compile(_prefix(k)) for k, pm in self._pms().items()}
        return self._machine(self.repair.compile("repair."), pm=pm)


@dataclass(frozen=True, repr=False)
class BrownProschan(Model):
    """Each repair is perfect with probability `p`, and otherwise minimal. Which is unseen.

    Parameters
    ----------
    baseline
        The hazard h of a new system, such as `Weibull()`.
    p
        From 0 to 1. None, or a `Between`, leaves it to be fitted.

    Examples
    --------
    >>> rc.BrownProschan(rc.Weibull(100, 2), p=0.3).params
    {'scale': 100.0, 'shape': 2.0, 'p': 0.3}
    """

    baseline: Baseline
    p: Setting = parameter(Domain("fraction", 0, 1))

    def compile(self) -> Machine:
        return self._machine(RENEW, hidden=True)
