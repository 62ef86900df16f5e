"""`advise` on random logs, costs and options: python bench/random_advice.py

Prints each case that breaks a property of tests/random_advice.py, and then a summary. The exit
status is 1 if there was any.
"""

import argparse
import sys
import time
import traceback
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from random_advice import draw, faults_of

import repaircore as rc


def run(case):
    """Give the faults, the refusal if there was one, and the seconds that the advice took."""
    start = time.process_time()
    try:
        answer = case.ask()
        seconds = time.process_time() - start
        refusal = str(answer) if isinstance(answer, rc.RepaircoreError) else ""
        return faults_of(case, answer), refusal, seconds
    except Exception:
        return [traceback.format_exc(limit=-3)], "", time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--cases", type=int, default=1000, help="how many (default: 1000)")
    parser.add_argument("--slow", type=float, default=10, help="report a call of more seconds")
    args = parser.parse_args()
    refusals, times, faulty = Counter(), [], 0
    for case in map(draw, range(args.first, args.first + args.cases)):
        faults, refusal, seconds = run(case)
        faults += [f"it took {seconds:.1f} s"] if seconds > args.slow else []
        refusals.update([refusal[:110]] if refusal else [])
        times.append(seconds)
        if faults:
            faulty += 1
            print(case, *faults, sep="\n  ", flush=True)
    print(f"{len(times)} cases: {faulty} with a fault, and {refusals.total()} refused")
    for refusal, count in refusals.most_common():
        print(f"  {count:4} {refusal}")
    print(f"seconds of CPU a call: median {np.median(times):.2g}, most {max(times):.2g}")
    return bool(faulty)


if __name__ == "__main__":
    sys.exit(main())
