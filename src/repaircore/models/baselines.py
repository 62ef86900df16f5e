"""Baseline hazards: how a system fails if nothing is ever done to it."""

from dataclasses import dataclass
from typing import ClassVar

from repaircore._values import LOCATION, SCALE, SHAPE, SLOPE, Setting, Value, domains, parameter
from repaircore.engine.parts.hazards import Family
from repaircore.engine.parts.part import Term


class Baseline(Value):
    _kind: ClassVar[Family]

    def compile(self, prefix: str = "") -> Term:
        """State the baseline in the engine's terms, with this prefix on its keys."""
        return Term(self._kind, tuple(prefix + name for name in domains(self)))


@dataclass(frozen=True, repr=False)
class Exponential(Baseline):
    """A constant hazard: H(t) = t / scale.

    Parameters
    ----------
    scale
        The mean time between failures. None, or a `Between`, leaves it to be fitted.

    Examples
    --------
    >>> round(rc.expected_failures(rc.Poisson(rc.Exponential(100)), 1000).value, 6)
    10.0
    """

    scale: Setting = parameter(SCALE)
    _kind = Family.EXPONENTIAL


@dataclass(frozen=True, repr=False)
class Weibull(Baseline):
    """The power law: H(t) = (t / scale) ** shape. A shape above 1 is wear.

    Parameters
    ----------
    scale
        The age at which H is 1. None, or a `Between`, leaves it to be fitted.
    shape
        The power, above 0. Below 1, failures slow down with age.

    Examples
    --------
    >>> round(rc.expected_failures(rc.Poisson(rc.Weibull(100, 2)), 300).value, 6)
    9.0
    """

    scale: Setting = parameter(SCALE)
    shape: Setting = parameter(SHAPE)
    _kind = Family.WEIBULL


@dataclass(frozen=True, repr=False)
class LogLinear(Baseline):
    """h(t) = exp(a + b t). With b < 0 the next failure may never come.

    Parameters
    ----------
    a
        The log of the hazard at age 0. None, or a `Between`, leaves it to be fitted.
    b
        Its growth for each unit of time.

    Examples
    --------
    >>> rc.Poisson(rc.LogLinear(a=-5)).params
    {'a': -5.0, 'b': None}
    """

    a: Setting = parameter(LOCATION)
    b: Setting = parameter(SLOPE)
    _kind = Family.LOGLINEAR


@dataclass(frozen=True, repr=False)
class Lognormal(Baseline):
    """The log of a first life is normal. The hazard rises, then falls.

    Parameters
    ----------
    mu, sigma
        The mean and the standard deviation of that log. None, or a `Between`, leaves it to be
        fitted.

    Examples
    --------
    >>> rc.Renewal(rc.Lognormal(sigma=0.5)).params
    {'mu': None, 'sigma': 0.5}
    """

    mu: Setting = parameter(LOCATION)
    sigma: Setting = parameter(SHAPE._replace(neutral=None))
    _kind = Family.LOGNORMAL


@dataclass(frozen=True, repr=False)
class Gamma(Baseline):
    """A first life is gamma distributed. The hazard levels off at 1 / scale.

    Parameters
    ----------
    scale, shape
        The mean life is their product, and a shape above 1 is wear. None, or a `Between`, leaves it
        to be fitted.

    Examples
    --------
    >>> rc.Renewal(rc.Gamma(shape=2)).params
    {'scale': None, 'shape': 2.0}
    """

    scale: Setting = parameter(SCALE)
    shape: Setting = parameter(SHAPE)
    _kind = Family.GAMMA
