"""Checks of the arguments that many verbs share. Each error names the argument."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from repaircore.errors import ModelError


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def positive(name: str, value: Any, *, zero: bool = False, infinite: bool = False) -> float:
    if not (
        is_number(value) and (value >= 0 if zero else value > 0) and (infinite or value < math.inf)
    ):
        kind = "number" if infinite else "finite number"
        raise ModelError(
            f"{name} is {value!r}; give a {kind} {'of zero or more' if zero else 'above zero'}"
        )
    return float(value)


def whole(name: str, value: Any, low: int = 1, high: float = 2**53) -> int:
    if not (is_number(value) and low <= value <= high and value == int(value)):
        limits = f"from {low} to {high:,.0f}" if high < 2**53 else f"of {low} or more"
        raise ModelError(f"{name} is {value!r}; give a whole number {limits}")
    return int(value)


def fraction(name: str, value: Any) -> float:
    if not (is_number(value) and 0 < value < 1):
        raise ModelError(f"{name} is {value!r}; give a number between 0 and 1")
    return float(value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{name} is {value!r}; choose {', '.join(map(repr, choices))}")
    return value


def ages(name: str, values: Any) -> NDArray[np.float64]:
    """Read a number or an array of them, each finite and not negative."""
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise ModelError(f"{name} is {values!r}; give a number or a list of numbers") from None
    bad = array[~(np.isfinite(array) & (array >= 0))]
    if bad.size:
        raise ModelError(f"{name} holds {bad[0]:g}; give finite numbers of zero or more")
    return array


def like(template: NDArray[Any], values: NDArray[Any]) -> Any:
    """Give `values` the shape of the argument they answer: a float for a number."""
    return values.reshape(template.shape) if template.ndim else float(values.item())
