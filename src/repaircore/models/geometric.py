"""Models in which each repair multiplies a rate or a clock by a constant."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from repaircore import _checks
from repaircore._values import RATIO, Domain, Setting, parameter
from repaircore.data.columns import Floats, Ints
from repaircore.engine.exact import birth
from repaircore.engine.machine import Machine
from repaircore.engine.parts.hazards import Family
from repaircore.engine.parts.part import KEEP, RENEW, Gain, Term
from repaircore.errors import ModelError
from repaircore.models.base import Model
from repaircore.models.baselines import Baseline


@dataclass(frozen=True, repr=False)
class GeometricProcess(Model):
    """λ(t) = r^N h(r^N (t − T)): each gap is, in law, the one before divided by `ratio`.

    Parameters
    ----------
    baseline
        The hazard h of a new system, such as `Weibull()`.
    ratio
        r. Above 1, the gaps shrink. None, or a `Between`, leaves it to be fitted.

    Examples
    --------
    >>> rc.GeometricProcess(rc.Weibull(100, 2), ratio=1.05).params
    {'scale': 100.0, 'shape': 2.0, 'ratio': 1.05}
    """

    baseline: Baseline
    ratio: Setting = parameter(RATIO)

    def compile(self) -> Machine:
        return self._machine(RENEW, speeds=True, gain=Gain.GEOMETRIC)


@dataclass(frozen=True, repr=False)
class GeometricReduction(Model):
    """Each repair multiplies the age or the intensity by a constant.

    After N failures, the last at T, with r the `ratio`, λ(t) is

    - h(r^N t) if `of` is "age",
    - r^N h(t) if it is "intensity",
    - r^N h(t − T) if it is "renewal".

    Parameters
    ----------
    baseline
        The hazard h of a new system, such as `Weibull()`.
    ratio
        r. Below 1, repairs help a system that wears. None, or a `Between`, leaves it to be fitted.
    of
        "age", "intensity" or "renewal".

    References
    ----------
    Doyen, Gaudoin and Syamsundar (2017), On geometric reduction of age or intensity models, gave
    the idea. The three formulas are this library's own, and may differ from theirs.

    Examples
    --------
    >>> rc.GeometricReduction(rc.Weibull(100, 2), 0.9, of="intensity").params
    {'scale': 100.0, 'shape': 2.0, 'ratio': 0.9}
    """

    baseline: Baseline
    ratio: Setting = parameter(RATIO)
    of: str = "age"

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.one_of("GeometricReduction's of", self.of, ("age", "intensity", "renewal"))

    def compile(self) -> Machine:
        if self.of == "age":
            return self._machine(KEEP, speeds=True)
        return self._machine(RENEW if self.of == "renewal" else KEEP, gain=Gain.GEOMETRIC)


@dataclass(frozen=True, repr=False)
class ExtendedPoisson(Model):
    """λ = rate (α a^N + β b^N) after N failures, with a ≥ 1 ≥ b: a bathtub over the repairs.

    Parameters
    ----------
    rate
        Failures per unit time. None, or a `Between`, leaves it to be fitted.
    alpha, a
        The weight and the ratio of the rising part. Only the weights' products with the rate can be
        estimated, so alpha is 1 by default.
    beta, b
        Those of the falling part.

    References
    ----------
    Wu and Clements-Croome (2006), A novel repair model for imperfect maintenance.

    Examples
    --------
    >>> rc.ExtendedPoisson(0.01, a=1.1, beta=2, b=0.5).params
    {'rate': 0.01, 'alpha': 1.0, 'a': 1.1, 'beta': 2.0, 'b': 0.5}
    """

    rate: Setting = parameter(Domain("rate", 0, has_low=False))
    alpha: Setting = parameter(Domain("weight", 0), 1.0)
    a: Setting = parameter(Domain("ratio", 1, neutral=1.0))
    beta: Setting = parameter(Domain("weight", 0))
    b: Setting = parameter(Domain("ratio", 0, 1, has_low=False, neutral=1.0))
    _baselines: ClassVar = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.alpha == self.beta == 0:
            raise ModelError("ExtendedPoisson's alpha and beta are both 0; make one positive")

    def compile(self) -> Machine:
        return self._machine(RENEW, terms=(Term(Family.EXPONENTIAL),), gain=Gain.MIXTURE)

    def count_distribution(self, t: float, n: ArrayLike) -> Any:
        """Give the chance of exactly `n` failures by the time `t`.

        Parameters
        ----------
        t
            An age.
        n
            One count, or several.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> round(rc.ExtendedPoisson(0.01, 1, 1.1, 2, 0.5).count_distribution(100, 2), 4)
        0.3371
        """
        counts = np.array(n)
        reached = self._reached(_checks.positive("t", t, zero=True), counts, 0)
        return _checks.like(counts, np.maximum(-np.diff(reached), 0)[counts.astype(int)])

    def failure_time_cdf(self, t: ArrayLike, n: int) -> Any:
        """Give the chance that failure number `n` has come by each time `t`.

        Parameters
        ----------
        t
            One age, or several.
        n
            Which failure, from 1.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> round(rc.ExtendedPoisson(0.01, 1, 1.1, 2, 0.5).failure_time_cdf(100, 2), 4)
        0.708
        """
        times = _checks.ages("t", t)
        chances = [self._reached(time, np.array(n), 1)[int(n)] for time in times.ravel()]
        return _checks.like(times, np.array(chances))

    def no_failure_chance(self, start: float, end: float) -> float:
        """Give the chance that a system that was new at 0 has no failure from `start` to `end`.

        Parameters
        ----------
        start, end
            Two ages.

        Returns
        -------
        float

        Examples
        --------
        >>> round(rc.ExtendedPoisson(0.01, 1, 1.1, 2, 0.5).no_failure_chance(100, 150), 4)
        0.4059
        """
        start = _checks.positive("start", start, zero=True)
        width = _checks.positive("end less start", _checks.ages("end", end) - start, zero=True)
        reached = self.compile().count_chances(start)
        if reached is None:
            raise ModelError("too many failures come by then for the closed form: use rc.simulate")
        with np.errstate(over="ignore"):
            rates = np.exp(
                np.minimum(self.compile().part.log_gains(np.arange(len(reached) - 1)), 700)
            )
            return float(np.maximum(-np.diff(reached), 0) @ np.exp(-rates * width))

    def _reached(self, t: float, counts: Ints, least: int) -> Floats:
        """Give P(N(t) ≥ n) for n from 0 to one past the largest of `counts`."""
        top = max(_checks.whole("n", n, least, birth.MAX_STATES - 1) for n in counts.ravel())
        reached = self.compile().count_chances(t, top + 1)
        assert reached is not None
        return np.pad(reached, (0, top + 2 - len(reached)), mode="edge")
