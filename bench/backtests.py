"""Forecasts of real logs beside a constant rate: python bench/backtests.py [FOLDER] [--half HALF]

FOLDER has a CSV file for each log, and cuts.json, which lists each log's cuts with the count
observed and the score of a constant rate. docs/backtests.md has the method. With --fleets N, it
also counts how often the range holds on simulated fleets.
"""

import argparse
import json
import math
import multiprocessing
import statistics
import time
from pathlib import Path
from typing import NamedTuple

import repaircore as rc

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data" / "backtests"
MANY_FAILURES = 100  # after a cut: with more, chance alone explains little of an error

# Logs of one source stay together. Toronto's transit logs weigh as much as all the other large
# ones, so they are in one half and LANL's and Washington's in the other.
TUNING = (
    *("buses_toronto", "streetcars_new", "streetcars_old", "subway_cars_toronto"),
    *("disk_racks_alpine", "water_mains_ductile_age", "subway_lifts_nyc"),
    *("software_ss3", "software_sys1", "software_sys5"),
    *("halfbeak", "grampus", "off_road_engines", "trucks", "valve_seats", "cylinders"),
    *("braking_grids", "loaders", "amc_ambassador", "wind_turbines_edp"),
)
HALVES = ("tuning", "held out")


class Outcome(NamedTuple):
    """One log's backtests: a row of `Backtest.table` for each cut."""

    name: str
    systems: int
    rows: list[dict]
    seconds: float


def half_of(name: str) -> str:
    return "tuning" if name in TUNING else "held out"


def one_log(task: tuple[Path, list[dict], int]) -> Outcome:
    """Forecast from each cut to the next, and check that the cut is the one listed."""
    path, cuts, seed = task
    log, rows, start = rc.read_log(path), [], time.process_time()
    for cut in cuts:
        found = rc.backtest(None, log.until(cut["until"]), at=[cut["cut"]], rng=seed, workers=1)
        (row,) = found.table
        for key in ("observed", "constant_score"):
            if not math.isclose(row[key], cut[key], rel_tol=1e-4):
                raise ValueError(f"{path.stem}: {key} is {row[key]}, but cuts.json has {cut[key]}")
        rows.append(row)
    return Outcome(path.stem, log.n_systems, rows, time.process_time() - start)


def ratio(rows: list[dict], key: str = "score", yardstick: str = "constant_score") -> float:
    return sum(row[key] for row in rows) / sum(row[yardstick] for row in rows)


def system_ratio(rows: list[dict]) -> float:
    """Set the forecasts of single systems against the fleet's, shared out by time watched."""
    return ratio(rows, "system_score", "alike_score")


def log_line(outcome: Outcome) -> str:
    name, systems, rows, seconds = outcome
    observed = sum(row["observed"] for row in rows)
    held = sum(row["held"] for row in rows)
    single = f"{system_ratio(rows):.2f}" if systems > 1 else "-"
    return (
        f"| {name} | {half_of(name)} | {systems} | {observed} | {ratio(rows):.2f} | "
        f"{held} of {len(rows)} | {single} | {seconds:.1f} |"
    )


def summary_line(title: str, outcomes: list[Outcome]) -> str:
    ratios = {outcome.name: ratio(outcome.rows) for outcome in outcomes}
    worst = max(ratios, key=ratios.get)
    held = [row["held"] for outcome in outcomes for row in outcome.rows]
    fleets = [system_ratio(outcome.rows) for outcome in outcomes if outcome.systems > 1]
    single = f"{statistics.geometric_mean(fleets):.3f}" if fleets else "-"
    return (
        f"| {title} | {len(outcomes)} | {statistics.geometric_mean(ratios.values()):.3f} | "
        f"{ratios[worst]:.2f} ({worst}) | {statistics.mean(held):.0%} of {len(held)} | {single} |"
    )


def large_cuts(outcomes: list[Outcome]) -> list[Outcome]:
    """Keep the cuts that many failures follow, and the logs that have any."""
    kept = [
        outcome._replace(rows=[row for row in outcome.rows if row["observed"] > MANY_FAILURES])
        for outcome in outcomes
    ]
    return [outcome for outcome in kept if outcome.rows]


def print_summary(outcomes: list[Outcome]) -> None:
    groups = {half: [x for x in outcomes if half_of(x.name) == half] for half in HALVES}
    if all(groups.values()):
        groups["all"] = outcomes
    groups |= {
        f"{name}, over {MANY_FAILURES} failures": large_cuts(x) for name, x in groups.items()
    }
    print("\n| cuts | logs | ratio | worst log | 90% ranges held | single systems |")
    print("| --- |" + " --: |" * 5)
    for title, own in groups.items():
        if own:
            print(summary_line(title, own))


def real_logs(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    cuts = json.loads((args.folder / "cuts.json").read_text())
    names = args.logs.split(",") if args.logs else sorted(cuts)
    unknown = [name for name in names if name not in cuts]
    if unknown:
        parser.error(f"cuts.json has no {', '.join(unknown)}; it has {', '.join(cuts)}")
    if args.half:
        names = [name for name in names if half_of(name) == args.half.replace("-", " ")]
    tasks = [(args.folder / f"{name}.csv", cuts[name], args.seed) for name in names]
    print("| log | half | systems | failures | ratio | held | single systems | seconds |")
    print("| --- | --- |" + " --: |" * 6)
    outcomes = []
    with multiprocessing.Pool(args.jobs) as pool:
        for outcome in pool.imap(one_log, tasks):
            print(log_line(outcome), flush=True)
            outcomes.append(outcome)
    print_summary(outcomes)


def coverage(fleets: int) -> str:
    """Backtest fleets of four systems with PMs and replacements, cut at half their watch."""
    truth = rc.VirtualAge(rc.Weibull(1000, 2.5), rc.KijimaI(0.5), rc.KijimaII(0.3))
    logs = [
        rc.simulate(truth, 8000, systems=4, policy=rc.Periodic(1200, 4), rng=i)
        for i in range(fleets)
    ]
    rows = [
        rc.backtest(None, log, at=4000, rng=i, workers=1).table[0] for i, log in enumerate(logs)
    ]
    means = {"failures": statistics.mean(log.n_failures for log in logs)}
    for key in ("held", "constant_held", "score", "constant_score"):
        means[key] = statistics.mean(row[key] for row in rows)
    return ", ".join(f"{key} {value:.3g}" for key, value in means.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=FOLDER)
    parser.add_argument("--half", choices=(*HALVES, "held-out"), help="default: both")
    parser.add_argument("--logs", help="names with commas between them (default: all)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes (default: all cores)")
    parser.add_argument("--fleets", type=int, default=0)
    args = parser.parse_args()
    if (args.folder / "cuts.json").is_file():
        real_logs(parser, args)
    else:
        print(f"Skipped the real logs: {args.folder} has no cuts.json.")
    if args.fleets:
        print(f"\nMeans of {args.fleets} simulated fleets: {coverage(args.fleets)}")


if __name__ == "__main__":
    main()
