"""The hard cases of `advise`, as multiples of a usual one: python bench/slow.py

Each is a ratio of CPU times within this run. It exits with 1 if any is over its limit.
"""

import math
import sys
import time
from functools import partial

import numpy as np
from measure import seconds

import repaircore as rc

LIMIT = 10
LINEAR = 2.4  # for twice the modes or levels, with room for the noise of one run
WEIBULL = rc.Weibull(1000, 2.5)


def growth(advise) -> list[float]:
    """Time a fleet with 24 and 48 modes, and then as many sites. Gives the two ratios."""
    model = rc.VirtualAge(WEIBULL, rc.KijimaI(0.6), pm=rc.KijimaI(0.3))
    rows = rc.simulate(model, 2500, systems=100, policy=rc.Periodic(600, math.inf), rng=0).to_dict()

    def by_mode(count):
        modes = np.random.default_rng(0).integers(count, size=len(rows["event"]))
        events = [
            f"{x}:m{m}" if x == "failure" else x for x, m in zip(rows["event"], modes, strict=True)
        ]
        log = rc.read_log(rows | {"event": events})
        advise(log, rc.Costs(repair=dict.fromkeys(log.modes, 1), pm=0.3, replacement=5))

    def by_site(count):
        sites = [f"s{int(system) % count}" for system in rows["system"]]
        log = rc.read_log(rows | {"site": sites}, categories=["site"])
        advise(log, rc.Costs(repair=1, pm=0.3, replacement=5))

    ratios = []
    for name, case in (("modes", by_mode), ("levels", by_site)):
        times = [time.process_time()]
        for count in (24, 48):
            case(count)
            times.append(time.process_time())
        fewer, more = np.diff(times)
        print(f"{more / fewer:5.1f} times as long for 48 {name} as for 24: {more:.1f} s")
        ratios.append(more / fewer)
    return ratios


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
    return int(max(others) > LIMIT * base or max(growth(advise)) > LINEAR)


if __name__ == "__main__":
    sys.exit(main())
