from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def best_shares(first: _Floats, others: _Floats, least: float) -> _Floats: ...

class Likelihood:
    def __init__(
        self,
        form: Any,
        slots: int,
        gap: _Floats,
        action: NDArray[np.integer[Any]],
        begin: _Floats,
        z: _Floats,
        marks: _Floats,
        constant: float,
    ) -> None: ...
    def value_and_gradient(self, theta: _Floats, slots: Sequence[int]) -> tuple[float, _Floats]: ...
    def values(self, points: _Floats) -> _Floats: ...
    def trace(self, theta: _Floats) -> _Floats: ...
    def states(self, theta: _Floats) -> _Floats: ...
    def beliefs(self, theta: _Floats) -> _Floats: ...
    def climb(
        self,
        points: _Floats,
        axes: _Floats,
        absorbs: bool,
        tolerance: float,
        chained: bool = False,
        give_up: float = ...,
    ) -> tuple[_Floats, NDArray[np.bool_]]: ...

class Bins:
    def __init__(
        self,
        parts: Sequence[Likelihood],
        gap: _Floats,
        reach: _Floats,
        row: NDArray[np.int32],
        cell: NDArray[np.int32],
        bin: NDArray[np.int32],
        slot: NDArray[np.int32],
        failures: _Floats,
        exceeding: _Floats,
    ) -> None: ...
    def evaluate(
        self,
        thetas: Sequence[_Floats],
        factors: _Floats,
        variances: _Floats,
        firmness: _Floats,
        areas: _Floats,
        by_life: _Floats | None = None,
    ) -> _Floats: ...

def filter_level(
    counts: _Floats,
    areas: _Floats,
    spread: _Floats,
    carried: _Floats,
    bursts: _Floats,
    moments: _Floats | None = None,
) -> _Floats: ...
