from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

def run(
    job: Any,
    first: int,
    paths: int,
    poll: Callable[[], None],
    *,
    counts: NDArray[np.int64] | None = None,
    exposures: NDArray[np.float64] | None = None,
    later: NDArray[np.float64] | None = None,
    tallies: NDArray[np.int32] | None = None,
    edges: NDArray[np.float64] | None = None,
    sums: NDArray[np.float64] | None = None,
    cursor: NDArray[np.int64] | None = None,
    time: NDArray[np.float64] | None = None,
    code: NDArray[np.int32] | None = None,
    part: NDArray[np.int32] | None = None,
) -> int: ...
def ceiling(steps: int) -> int: ...
