"""The hard cases of `advise`, as multiples of a usual one: python bench/slow.py

Each is a ratio of CPU times within this run. It exits with 1 if any is over its limit.
"""

import math
import sys
import time
from functools import partial

from measure import seconds

import repaircore as rc

LIMIT = 10
WEIBULL = rc.Weibull(1000, 2.5)


def main() -> int:
    advise = partial(rc.advise, rng=0, workers=1)
    log = rc.simulate(rc.VirtualAge(WEIBULL, rc.KijimaI(0.5)), 3000, systems=6, rng=1)
    model = rc.VirtualAge(WEIBULL, rc.KijimaI(0.8), pm=rc.KijimaI(0.3))
    serviced = rc.simulate(model, 3300, systems=6, policy=rc.Periodic(500, math.inf), rng=2)
    lengthening = rc.Durations(rc.GeometricProcess(rc.Exponential(5), 1 / 1.1))
    cases = {
        "a discount that leaves next to no cost": partial(
            advise, log, rc.Costs(repair=1, replacement=4, discount=0.07)
        ),
        "a repair at a million replacements": partial(
            advise, log, rc.Costs(repair=1e6, replacement=1)
        ),
        "services that are all but free": partial(
            advise, serviced, rc.Costs(repair=1, pm=1e-6, replacement=5)
        ),
        "repairs that take ever longer": partial(
            advise,
            rc.datasets.load("halfbeak"),
            rc.Costs(repair_per_time=1, replacement=10),
            durations=lengthening,
        ),
    }
    usual = partial(advise, log, rc.Costs(repair=1, replacement=4))
    base, *others = seconds(usual, *cases.values(), timer=time.process_time)
    print(f"A usual advise takes {base:.2f} s.")
    for name, took in zip(cases, others, strict=True):
        print(f"{took / base:5.1f} times that for {name}")
    return int(max(others) > LIMIT * base)


if __name__ == "__main__":
    sys.exit(main())
