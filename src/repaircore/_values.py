"""Immutable values and their parameters: a number is fixed, None is free, `Between` is bounded."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from typing import Any, ClassVar, NamedTuple

from repaircore._checks import is_number
from repaircore.errors import ModelError


@dataclass(frozen=True)
class Between:
    """A value that is free from `lo` to `hi`, as in `Weibull(shape=Between(1, 5))`.

    Parameters
    ----------
    lo, hi
        The ends of the range.

    Examples
    --------
    >>> rc.Weibull(100, rc.Between(1, 5)).shape.hi
    5.0
    """

    lo: float
    hi: float

    def __post_init__(self) -> None:
        if not (is_number(self.lo) and is_number(self.hi) and self.lo < self.hi):
            raise ModelError(f"Between({self.lo!r}, {self.hi!r}) needs two numbers, lo below hi")
        vars(self).update(lo=float(self.lo), hi=float(self.hi))

    def __repr__(self) -> str:
        return f"Between({self.lo!r}, {self.hi!r})"


Setting = float | Between | None


class Domain(NamedTuple):
    """The values that a parameter can take. `role` tells the fitter how to search them."""

    role: str
    low: float = -math.inf
    high: float = math.inf
    has_low: bool = True  # whether `low` itself is allowed
    usual: tuple[float, float] | None = None  # the range of a free value, if narrower
    neutral: float | None = None  # the value at which it has no effect

    def _holds(self, value: float) -> bool:
        return self.low < value <= self.high or (value == self.low and self.has_low)

    def check(self, name: str, value: Any) -> Setting:
        if value is None:
            return None
        if isinstance(value, Between):
            if self.low <= value.lo and value.hi <= self.high:
                return value
        elif is_number(value) and math.isfinite(value) and self._holds(value):
            return float(value)
        limits = []
        if self.low > -math.inf:
            limits.append(f" {'at least' if self.has_low else 'above'} {self.low:g}")
        if self.high < math.inf:
            limits.append(f" at most {self.high:g}")
        raise ModelError(
            f"{name} is {value!r}; give a finite number{' and'.join(limits)}, or None to fit it"
        )


SCALE = Domain("scale", 0, has_low=False)
SHAPE = Domain("shape", 0, has_low=False, neutral=1.0)
LOCATION = Domain("location")
SLOPE = Domain("slope", neutral=0.0)
RATIO = Domain("ratio", 0, has_low=False, neutral=1.0)
RETAINED = Domain("fraction", 0, usual=(0, 1))
REMOVED = Domain("fraction", high=1, usual=(0, 1))


class Parameter(NamedTuple):
    key: str
    value: Setting
    domain: Domain
    slot: int = -1  # its place in the vector of a `Machine`

    @property
    def is_free(self) -> bool:
        return not isinstance(self.value, float)

    @property
    def bounds(self) -> tuple[float, float]:
        if isinstance(self.value, Between):
            return self.value.lo, self.value.hi
        return self.domain.usual or (self.domain.low, self.domain.high)


def require_values(source: object, parameters: Iterable[Parameter]) -> None:
    """Raise if any of a model's parameters is still free."""
    free = ", ".join(p.key for p in parameters if p.is_free)
    if free:
        raise ModelError(f"{source!r} has no value for {free}: give numbers, or use rc.fit first")


def parameter(domain: Domain, default: float | None = None) -> Any:
    """Declare a field of a `Value` to be a parameter."""
    return field(default=default, metadata={"domain": domain})


@cache
def _domains(kind: Any) -> dict[str, Domain]:
    return {each.name: each.metadata["domain"] for each in fields(kind) if each.metadata}


def domains(value: Any) -> Mapping[str, Domain]:
    kind: Any = type(value)
    return _domains(kind)


class FrozenDict(dict[str, Any]):
    """A dict that can be a field of an immutable value."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("a model can't be changed: build a new one")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


class Value:
    """Base of the frozen dataclasses. One prints as the call that builds it; f"{x:.3g}" rounds."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __post_init__(self) -> None:
        for name, domain in domains(self).items():
            vars(self)[name] = domain.check(f"{type(self).__name__}'s {name}", getattr(self, name))

    def __format__(self, spec: str) -> str:
        parts: list[str] = []
        for each, value in zip(fields(self), arguments(self).values(), strict=True):
            if each.default is MISSING and not parts:
                parts.append(_show(value, spec))
            elif value != each.default:
                parts.append(f"{each.name}={_show(value, spec)}")
        return f"{type(self).__name__}({', '.join(parts)})"

    def __repr__(self) -> str:
        return format(self)


def arguments(value: Value) -> dict[str, Any]:
    """List what to pass to the class to build this value again."""
    return {each.name: getattr(value, each.name) for each in fields(value)}


def parameters_of(value: Value, prefix: str = "") -> list[Parameter]:
    """List a value's own parameters, without those of the values in it."""
    own = domains(value).items()
    return [Parameter(prefix + name, getattr(value, name), domain) for name, domain in own]


def changes(value: Value, params: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Pick those of `params` that are the value's own, by the names of its fields."""
    own = domains(value)
    return {name: params[prefix + name] for name in own if prefix + name in params}


def _show(value: Any, spec: str) -> str:
    if isinstance(value, Value):
        return format(value, spec)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k!r}: {_show(v, spec)}" for k, v in value.items()) + "}"
    if isinstance(value, tuple):
        return f"[{', '.join(_show(item, spec) for item in value)}]"
    if isinstance(value, float) and spec:
        return repr(float(format(value, spec))).removesuffix(".0")
    return repr(value)
