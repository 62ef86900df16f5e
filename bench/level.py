"""What the moving level costs `advise`: python bench/level.py

Each figure is a ratio within this run, of CPU time on one thread or of the peak of memory.
"""

import time
import tracemalloc
from functools import partial

from measure import seconds

import repaircore as rc
from repaircore.inference.candidates import believed_models

TRUTH = rc.VirtualAge(rc.Weibull(1000, 2.5), rc.KijimaI(0.5), rc.KijimaI(0.3))
COSTS = rc.Costs(repair=20, pm=10, replacement=100)


def peak_bytes(call) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    print("| systems | rows | seconds | over steady models alone | time | memory |")
    print("|--:" * 6 + "|")
    last = None
    for systems in (10, 100, 1000):
        log = rc.simulate(TRUTH, 3500, systems=systems, policy=rc.Periodic(1000, 5), rng=0)
        usual = believed_models(log)
        steady = {
            model: odds for model, odds in usual.items() if not isinstance(model, rc.Drifting)
        }
        advise = partial(rc.advise, log, COSTS, rng=0, workers=1)
        with_level, without = seconds(
            advise, partial(advise, models=steady), timer=time.process_time
        )
        sizes = with_level, peak_bytes(advise)
        growth = [f"{now / then:.1f} ×" for now, then in zip(sizes, last or sizes, strict=True)]
        cells = systems, len(log), f"{with_level:.2f}", f"{with_level / without:.2f}", *growth
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
        last = sizes


if __name__ == "__main__":
    main()
