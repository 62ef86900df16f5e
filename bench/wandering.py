"""False advice to replace, when only the rate wanders: python bench/wandering.py [--logs N]

The fleets don't age, so replacing can save nothing. Their systems share a level whose log is a
stationary AR(1) by the day. They are simulated in plain NumPy, apart from the library. The target
is that at most 5% are told that replacing saves money with a chance of 90% or more.
"""

import argparse
import math
import multiprocessing

import numpy as np
from study import table

import repaircore as rc

DAYS = 1461  # of watching
FIRST_DAY = np.datetime64("2020-01-01T00:00:00")
SIZES = ((5, 40), (20, 200), (100, 1500))  # systems, and the failures expected of them all
AGES = ("equal", "staggered")
SPREADS = (0.2, 0.7)  # each fleet's standard deviation of the log level lies between these
MEMORIES = (0.05, 0.6)  # and so does its memory, as a share of the days
LAST_ENTRY = 0.75  # staggered systems enter service over this share of the days
REPLACEMENT = 0.25  # as a share of a system's repairs over all the days: mild ageing would pay it
SURE = 0.9


def levels(rng: np.random.Generator) -> np.ndarray:
    """Draw the level on each day. Its long-run mean is 1."""
    spread = rng.uniform(*SPREADS)
    kept = math.exp(-1 / (DAYS * math.exp(rng.uniform(*np.log(MEMORIES)))))
    logs = rng.standard_normal(DAYS)
    for day in range(1, DAYS):
        logs[day] = kept * logs[day - 1] + math.sqrt(1 - kept**2) * logs[day]
    return np.exp(spread * logs - spread**2 / 2)


def dates(days: np.ndarray) -> np.ndarray:
    return FIRST_DAY + np.rint(days * 86400).astype("m8[s]")


def fleet(
    systems: int, failures: int, ages: str, rng: np.random.Generator
) -> tuple[rc.EventLog, float]:
    """Simulate a dated log, and give the long-run failures of a system in a day."""
    entries = np.zeros(systems, int)
    if ages == "staggered":
        entries[1:] = rng.integers(int(LAST_ENTRY * DAYS), size=systems - 1)
    in_service = np.arange(DAYS) >= entries[:, None]
    rate = failures / in_service.sum()
    counts = rng.poisson(rate * levels(rng) * in_service)
    owner, day = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), DAYS)
    names = np.array([f"unit {i}" for i in range(systems)])
    log = rc.read_log(
        {"system": names[owner], "time": dates(day + rng.random(len(day)))},
        register={"system": names, "installed": dates(entries)},
        start="installed",
        end=dates(np.array(DAYS)),
        unit="days",
    )
    return log, rate


def one_fleet(task: tuple[int, int, int]) -> dict[tuple[str, str], bool]:
    size, ages, index = task
    systems, failures = SIZES[size]
    log, rate = fleet(systems, failures, AGES[ages], np.random.default_rng(task))
    costs = rc.Costs(repair=1, replacement=REPLACEMENT * rate * DAYS)
    advice = rc.advise(log, costs, rng=index, workers=1)
    is_misled = advice.saving is not None and advice.saving.chance >= SURE
    rows = f"{systems} systems, {failures} failures", "all"
    return {(row, f"{AGES[ages]} ages"): is_misled for row in rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=100, help="for each size and kind of ages")
    parser.add_argument("--jobs", type=int, help="processes (default: all cores)")
    args = parser.parse_args()
    tasks = list(np.ndindex(len(SIZES), len(AGES), args.logs))
    with multiprocessing.Pool(args.jobs) as pool:
        lines = table("% told that replacing saves", pool.imap(one_fleet, tasks)).splitlines()
    print(*sorted(lines, key=lambda line: line.startswith("| all ")), sep="\n")


if __name__ == "__main__":
    main()
