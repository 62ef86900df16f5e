"""The library against a plain simulator on random cases: python bench/random_cases.py

Prints each disagreement as a call to paste after `from math import inf` and
`from repaircore import *`, and then a summary. The exit status is 1 if there was any.
The cases and the checks are those of tests/random_cases.py.
"""

import argparse
import signal
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from random_cases import KINDS, Verdict, draw, judge

from repaircore.planning.evaluators.quadrature import by_quadrature
from repaircore.planning.objective import Problem

GRID_MISSES = []
CASES = {"cost_rate": 2000, "expected_failures": 1000, "optimize_policy": 500}


def give_up(*_):
    raise TimeoutError


def grid_miss(case, found):
    """How far a quadrature lies from one on a much finer grid, in its own stated errors."""
    model, policy, costs = case.arguments
    durations = case.options.get("durations")
    problem = Problem.of(model, costs, 0, durations)
    rule, rtol = policy.compile(), found.stderr / abs(found.value) / 2
    finer = by_quadrature(replace(problem, rtol=rtol), rule, [rule.actions])
    if finer is None:
        return np.nan
    return abs(problem.objective.rate(finer.cycles()).item() - found.value) / found.stderr


def run(case, slow, limit):
    """The verdict, and the seconds that the library took."""
    start, verdict = time.process_time(), None
    signal.setitimer(signal.ITIMER_PROF, limit)
    try:
        answer = case.ask()
    except TimeoutError:
        verdict = Verdict({"slow": f"stopped at {limit:g} s"}, "the library was stopped")
    except Exception as error:
        verdict = Verdict({"crash": repr(error)})
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    seconds = time.process_time() - start
    if not verdict and getattr(answer, "method", "") == "quadrature":
        GRID_MISSES.append(grid_miss(case, answer))
    verdict = verdict or judge(case, answer)
    if seconds > slow:
        verdict.faults.setdefault("slow", f"{seconds:.1f} s")
    return verdict, seconds


def summarise(kind, verdicts, seconds):
    faults = Counter(fault for verdict in verdicts for fault in verdict.faults)
    unknown = Counter(verdict.unknown for verdict in verdicts if verdict.unknown)
    agreed = sum(not (verdict.faults or verdict.unknown) for verdict in verdicts)
    print(f"{kind}: {len(verdicts)} cases, of which {agreed} agree")
    for fault, count in faults.most_common():
        print(f"  {count:5} {fault}")
    for reason, count in unknown.most_common():
        print(f"  {count:5} not judged: {reason}")
    if scores := [abs(verdict.score) for verdict in verdicts if verdict.score is not None]:
        shares = ", ".join(f"{np.mean(np.array(scores) <= k):.1%}" for k in (1, 2, 3))
        print(f"  of {len(scores)} error bars wider than the reference's own, 1, 2 and 3 standard")
        print(f"  errors cover {shares} (normal: 68.3%, 95.4%, 99.7%)")
    print(f"  seconds of CPU a call: median {np.median(seconds):.2g}, most {max(seconds):.2g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--kind", choices=KINDS, action="append", help="may be repeated (default: all)")
    add("--first", type=int, default=0, help="the number of the first case (default: 0)")
    add("--cases", type=int, help=f"how many of each kind (default: {CASES})")
    add("--slow", type=float, default=5, help="report a call of more seconds (default: 5)")
    add("--limit", type=float, default=30, help="stop a call after these seconds (default: 30)")
    args = parser.parse_args()
    if (args.cases is not None and args.cases < 1) or args.first < 0:
        parser.error("give --cases of 1 or more, and --first of 0 or more")
    signal.signal(signal.SIGPROF, give_up)
    results = {kind: [] for kind in args.kind or KINDS}
    for kind, found in results.items():
        for number in range(args.first, args.first + (args.cases or CASES[kind])):
            case = draw(kind, number)
            found.append(run(case, args.slow, args.limit))
            if faults := found[-1][0].faults:
                lines = [f"# {kind} {number}, {fault}: {seen}" for fault, seen in faults.items()]
                print(*lines, case, sep="\n", end="\n\n", flush=True)
    for kind, found in results.items():
        summarise(kind, *zip(*found, strict=True))
    if misses := [miss for miss in GRID_MISSES if miss == miss]:
        within = np.mean(np.array(misses) <= 1)
        print(f"{len(GRID_MISSES)} rates are by quadrature, and a finer grid checks {len(misses)}:")
        print(f"  {within:.1%} are within their stated error; the worst is {max(misses):.2g} of it")
    return any(verdict.faults for found in results.values() for verdict, _ in found)


if __name__ == "__main__":
    sys.exit(main())
