"""How often alarms are false, and how often a bad system is found: python bench/alarms.py

The alarms rest on a fitted Weibull process, or with --advise on the models that `advise` weighs.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import repaircore as rc
from repaircore.advice.alarms import Alarms, find_alarms
from repaircore.models.base import as_belief

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from alarm_fleets import KINDS, fleet

SIZES = ((5, 40), (30, 12), (300, 3))  # systems, and the failures of each
WORSE = (4, 8)  # times the rate, for one system in the last eighth of its time


def alarms_of(log: rc.EventLog, advises: bool) -> Alarms:
    if advises:
        return rc.advise(log, rng=0, workers=1).alarms
    return find_alarms(as_belief(rc.fit(rc.Poisson(rc.Weibull()), log)), log)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=100)
    parser.add_argument("--advise", action="store_true")
    args = parser.parse_args()
    rng = np.random.default_rng(0)
    print("| fleet | systems | failures each | false alarm | found at 4× | found at 8× |")
    print("|---|---|---|---|---|---|")
    for systems, failures in SIZES:
        for kind in KINDS:
            shares = []
            for worse in (1, *WORSE):
                logs = (fleet(kind, rng, systems, failures, worse) for _ in range(args.logs))
                named = [[row.system for row in alarms_of(log, args.advise)] for log in logs]
                shares.append(np.mean([bool(x) if worse == 1 else "0" in x for x in named]))
            cells = " | ".join(f"{share:.0%}" for share in shares)
            print(f"| {kind} | {systems} | {failures} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
