"""Models of a system as parts in series, of which a repair renews one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from repaircore import _checks
from repaircore.engine.exact.waiting import Wait
from repaircore.engine.machine import Machine
from repaircore.engine.parts.part import RENEW
from repaircore.errors import ModelError
from repaircore.models.base import Model
from repaircore.models.baselines import Baseline

MAX_PARTS = 200  # each part is a row of every system's state, and a term of every hazard


@dataclass(frozen=True, repr=False)
class VirtualSeries(Model):
    """λ(t) = h_component(t − T) + h_remainder(t). A repair or a PM renews the component alone.

    Parameters
    ----------
    component, remainder
        The baselines of the part that is renewed, and of the part that never is.

    References
    ----------
    Nafisah, Shrahili, Alotaibi and Scarf (2019), Virtual series-system models of imperfect repair.

    Examples
    --------
    >>> rc.VirtualSeries(rc.Weibull(100, 2), rc.Exponential()).params
    {'component.scale': 100.0, 'component.shape': 2.0, 'remainder.scale': None}
    """

    component: Baseline
    remainder: Baseline
    _baselines: ClassVar = {"component": "component.", "remainder": "remainder."}

    def compile(self) -> Machine:
        return self._machine(RENEW, pm={None: RENEW})

    def mean_time_to_repair(self, t: ArrayLike = 0.0) -> Any:
        """Work out the mean time to the next failure.

        With S the survival, it is ∫ S_component(z) S_remainder(t + z) / S_remainder(t) dz.

        Parameters
        ----------
        t
            The age, or ages, at which a repair was just made.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> model = rc.VirtualSeries(rc.Weibull(100, 2), rc.Weibull(500, 2))
        >>> round(model.mean_time_to_repair(300), 1)
        76.5
        """
        ages = _checks.ages("t", t)
        component, remainder = self.compile().part.hazards
        terms = (component, 0.0), (remainder, ages.ravel())
        return _checks.like(ages, Wait(terms, np.zeros(ages.size)).mean())

    def mean_time_between_repairs(self) -> float:
        """Work out the mean gap, which is steady only if the remainder's hazard is constant."""
        if not self.compile().part.hazards[1].is_constant:
            raise ModelError(
                "the remainder ages, so the mean gap changes with age: use mean_time_to_repair(t)"
            )
        return float(self.mean_time_to_repair())


@dataclass(frozen=True, repr=False)
class PartiallyRenewing(Model):
    """`m` equal parts in series, of which each repair renews the oldest.

    λ(t) = Σ h(t − s) over the times s of the last m repairs, padded with zeros.

    Parameters
    ----------
    component
        The baseline of one part.
    m
        The number of parts, or a list or range from which a fit chooses. None chooses from 1 to 10.

    References
    ----------
    Nafisah, Shrahili, Alotaibi and Scarf (2019), Virtual series-system models of imperfect repair.

    Examples
    --------
    >>> rc.PartiallyRenewing(rc.Weibull(100, 2), m=3).params
    {'scale': 100.0, 'shape': 2.0}
    """

    component: Baseline
    m: int | Iterable[int] | None = None
    _baselines: ClassVar = {"component": ""}

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.m, Iterable):
            choices = sorted({_checks.whole("m", m, 1, MAX_PARTS) for m in self.m})
            if not choices:
                raise ModelError("m is empty; give at least one number of parts")
            vars(self)["m"] = tuple(choices) if len(choices) > 1 else choices[0]
        elif self.m is not None:
            vars(self)["m"] = _checks.whole("m", self.m, 1, MAX_PARTS)

    def variants(self) -> list[Self]:
        if isinstance(self.m, int):
            return [self]
        return [replace(self, m=m) for m in self.m or range(1, 11)]

    def compile(self) -> Machine:
        if not isinstance(self.m, int):
            raise ModelError(f"{self!r} has no single m: give a number, or use rc.fit first")
        return self._machine(RENEW, copies=self.m)
