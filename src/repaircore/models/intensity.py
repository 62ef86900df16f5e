"""Models in which a repair acts on the intensity itself."""

from dataclasses import dataclass
from typing import ClassVar

from repaircore._values import LOCATION, REMOVED, SHAPE, SLOPE, Domain, Setting, parameter
from repaircore.engine.machine import Machine
from repaircore.engine.parts.hazards import Family
from repaircore.engine.parts.part import KEEP, RENEW, WHOLE, Gain, Term
from repaircore.models.base import Model
from repaircore.models.baselines import Baseline
from repaircore.models.effects import check_memory


@dataclass(frozen=True, repr=False)
class IntensityReduction(Model):
    """λ(t) = h(t) − ρ Σ (1 − ρ)^j h(T_{N−j}) over the last `memory` failures (None: all).

    Parameters
    ----------
    baseline
        The hazard h of a new system, such as `Weibull()`.
    rho
        The share of the intensity that a repair takes off. None, or a `Between`, leaves it to be
        fitted.
    memory
        How many failures count, or None for all.

    Examples
    --------
    >>> rc.IntensityReduction(rc.Weibull(100, 2), 0.5, memory=None).params
    {'scale': 100.0, 'shape': 2.0, 'rho': 0.5}
    """

    baseline: Baseline
    rho: Setting = parameter(REMOVED)
    memory: int | None = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["memory"] = check_memory(self.memory)

    def compile(self) -> Machine:
        return self._machine(KEEP, memory=self.memory or WHOLE)


@dataclass(frozen=True, repr=False)
class ProportionalIntensity(Model):
    """λ(t) = h(t) exp(γ N), after N failures.

    Parameters
    ----------
    baseline
        The hazard h of a new system, such as `Weibull()`.
    gamma
        γ. Below 0, repairs help. None, or a `Between`, leaves it to be fitted.

    References
    ----------
    Guo, Liao, Zhao and Mettas (2007), A new stochastic model for systems under general repairs.

    Examples
    --------
    >>> rc.ProportionalIntensity(rc.LogLinear(), gamma=-0.1).params
    {'a': None, 'b': None, 'gamma': -0.1}
    """

    baseline: Baseline
    gamma: Setting = parameter(Domain("exponent", neutral=0.0))

    def compile(self) -> Machine:
        return self._machine(KEEP, gain=Gain.EXPONENT)


@dataclass(frozen=True, repr=False)
class ModulatedRenewal(Model):
    """λ(t) = exp(a + b t + c (t − T)), with T the time of the last failure.

    Parameters
    ----------
    a
        The log of the intensity at age 0. None, or a `Between`, leaves it to be fitted.
    b, c
        Its growth with the age, and with the time since a repair.

    Examples
    --------
    >>> rc.ModulatedRenewal(b=0).params
    {'a': None, 'b': 0.0, 'c': None}
    """

    a: Setting = parameter(LOCATION)
    b: Setting = parameter(SLOPE)
    c: Setting = parameter(SLOPE)
    _baselines: ClassVar = {}

    def compile(self) -> Machine:
        terms = (Term(Family.LOGLINEAR, ("a", "c")),)
        return self._machine(RENEW, terms=terms, law=("b",), gain=Gain.TREND)


@dataclass(frozen=True, repr=False)
class TrendRenewal(Model):
    """The gaps in the clock H(t) of `trend` are independent Weibull variables of mean 1.

    Parameters
    ----------
    trend
        The baseline whose cumulative hazard is H.
    shape
        The shape of the gaps. 1 is `Poisson(trend)`; above it failures come more evenly, and below
        it in clusters. None, or a `Between`, leaves it to be fitted.

    References
    ----------
    Lindqvist, Elvebakk and Heggland (2003).

    Examples
    --------
    >>> rc.TrendRenewal(rc.Weibull(100, 2)).params
    {'trend.scale': 100.0, 'trend.shape': 2.0, 'shape': None}
    """

    trend: Baseline
    shape: Setting = parameter(SHAPE)
    _baselines: ClassVar = {"trend": "trend."}

    def compile(self) -> Machine:
        return self._machine(KEEP, gain=Gain.RESCALED)
