"""The pure birth chain: exponential waits whose rate depends on the count so far.

The time of birth n has the Laplace transform Π λ_j / (λ_j + s). It is inverted on a vertical line
with Euler's summation (Abate and Whitt). Unlike the product formula for the distribution, this
doesn't cancel and doesn't mind equal rates. Each chance is right to about 1e-9.
"""

import math
from collections.abc import Callable

import numpy as np

from repaircore.data.columns import Floats, Ints

MAX_STATES = 20_000
_DAMPING = 24.0  # the aliasing error is exp(-24), and rounding grows by exp(12)
_BLOCK = 64  # states worked out at once, between checks of whether the chances have settled
_EULER = np.array([math.comb(30, j) for j in range(31)]) / 2**30


def reach_chances(
    log_rates: Callable[[Ints], Floats], clock: float, cap: float = math.inf
) -> Floats | None:
    """Give P(N ≥ n) at the time `clock` for n from 0 up to `cap`, or until it stops changing.

    The last is the chance of explosion, unless the cap came first. The result is None if that
    takes more than `MAX_STATES` states.
    """
    if clock == 0:
        return np.array([1.0, 0.0])
    size = int(min(cap, MAX_STATES))
    waits = np.exp(np.clip(-log_rates(np.arange(size)) - math.log(clock), -300, 300))
    passed = np.cumsum(waits) - waits < 1
    terms = 40 + int(min(4 / math.sqrt(np.sum(waits[passed] ** 2)), 1000))
    k = np.arange(terms + 30)
    s = _DAMPING / 2 + 1j * math.pi * k
    weights = np.concatenate(([0.5], np.ones(terms - 2), np.cumsum(_EULER[::-1])[::-1]))
    weights = weights * math.exp(_DAMPING / 2) * (-1.0) ** k / s
    left = np.cumsum(waits[::-1])[::-1]  # the mean time that the later births take
    chances, transform = [np.ones(1)], np.ones(len(s), dtype=complex)
    for first in range(0, size, _BLOCK):
        block = transform * np.cumprod(1 / (1 + waits[first : first + _BLOCK, None] * s), axis=0)
        transform = block[-1]
        chances.append(np.clip((block * weights).real.sum(axis=1), 0, 1))
        if chances[-1][-1] < 1e-10 * min(chances[1][0], 1):
            chances[-1][-1] = 0
            break
        if first + _BLOCK < size and left[first + _BLOCK] < 1e-13 and waits[-1] < 1e-18:
            break
    else:
        if size < cap:
            return None
    return np.minimum.accumulate(np.concatenate(chances))
