"""Effects: what a repair or a PM does to the virtual age, from v⁻ before it to v⁺ after."""

from dataclasses import dataclass
from typing import Any

from repaircore import _checks
from repaircore._values import REMOVED, RETAINED, Setting, Value, parameter
from repaircore.engine.parts.part import KEEP, RENEW, SINCE_PM, WHOLE, Action

MAX_MEMORY = 1000  # each remembered interval is a row of every system's state


class Effect(Value):
    def compile(self, prefix: str = "") -> Action:
        """State the effect in the engine's terms, with this prefix on its key."""
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class Perfect(Effect):
    """The action leaves the system as good as new: v⁺ = 0.

    Examples
    --------
    >>> rc.VirtualAge(rc.Weibull(100, 2), rc.Minimal(), pm=rc.Perfect()).params
    {'scale': 100.0, 'shape': 2.0}
    """

    def compile(self, prefix: str = "") -> Action:
        return RENEW


@dataclass(frozen=True, repr=False)
class Minimal(Effect):
    """The action leaves the system as bad as old: v⁺ = v⁻.

    Examples
    --------
    >>> rc.VirtualAge(rc.Weibull(100, 2), rc.Minimal(), pm=rc.KijimaII()).params
    {'scale': 100.0, 'shape': 2.0, 'pm.q': None}
    """

    def compile(self, prefix: str = "") -> Action:
        return KEEP


@dataclass(frozen=True, repr=False)
class KijimaI(Effect):
    """v⁺ = u + q (v⁻ − u), where u is the age that the previous action of any kind left.

    Parameters
    ----------
    q
        The share that is kept of the age gained since then: 0 to 1, or more if the action does
        harm. None, or a `Between`, leaves it to be fitted.

    Examples
    --------
    >>> rc.VirtualAge(rc.Weibull(100, 2), rc.KijimaI(0.4)).params
    {'scale': 100.0, 'shape': 2.0, 'repair.q': 0.4}
    """

    q: Setting = parameter(RETAINED)

    def compile(self, prefix: str = "") -> Action:
        return Action(1, prefix + "q")


@dataclass(frozen=True, repr=False)
class KijimaII(Effect):
    """v⁺ = q v⁻.

    Parameters
    ----------
    q
        The share that is kept of the whole age: 0 is as good as new, 1 as bad as old. None, or a
        `Between`, leaves it to be fitted.

    References
    ----------
    Jack (1998), Age-reduction models for imperfect maintenance.

    Examples
    --------
    >>> rc.VirtualAge(rc.Weibull(100, 2), rc.KijimaII(0.4)).params
    {'scale': 100.0, 'shape': 2.0, 'repair.q': 0.4}
    """

    q: Setting = parameter(RETAINED)

    def compile(self, prefix: str = "") -> Action:
        return Action(WHOLE, prefix + "q")


@dataclass(frozen=True, repr=False)
class ARA(Effect):
    """Arithmetic reduction of age: what was gained in the last intervals shrinks by a share.

    Parameters
    ----------
    rho
        That share, from 0 to 1. None, or a `Between`, leaves it to be fitted.
    memory
        How many intervals, or None for all. With q = 1 − rho, 1 is `KijimaI` and None is
        `KijimaII`.

    Examples
    --------
    >>> rc.VirtualAge(rc.Weibull(100, 2), rc.ARA(0.6, memory=3)).params
    {'scale': 100.0, 'shape': 2.0, 'repair.rho': 0.6}
    """

    rho: Setting = parameter(REMOVED)
    memory: int | None = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["memory"] = check_memory(self.memory)

    def compile(self, prefix: str = "") -> Action:
        return Action(self.memory or WHOLE, prefix + "rho", removes=True)


@dataclass(frozen=True, repr=False)
class SinceLastPM(Effect):
    """v⁺ = w + q (v⁻ − w), where w is the age that the previous PM left.

    Parameters
    ----------
    q
        The share that is kept of the age gained since then. None, or a `Between`, leaves it to be
        fitted.

    References
    ----------
    Jack (1998), Age-reduction models for imperfect maintenance.

    Examples
    --------
    >>> rc.VirtualAge(rc.Weibull(100, 2), rc.KijimaI(0.5), pm=rc.SinceLastPM()).params
    {'scale': 100.0, 'shape': 2.0, 'repair.q': 0.5, 'pm.q': None}
    """

    q: Setting = parameter(RETAINED)

    def compile(self, prefix: str = "") -> Action:
        return Action(SINCE_PM, prefix + "q")


def check_memory(memory: Any) -> int | None:
    if memory is None or (_checks.is_number(memory) and memory == float("inf")):
        return None
    return _checks.whole("memory (None for all)", memory, 1, MAX_MEMORY)
