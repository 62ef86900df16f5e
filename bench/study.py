"""Seeded studies of the answers' accuracy: python bench/study.py [--logs N] [--jobs N] [--lr]

Prints the tables of docs/validation.md on coverage, the size of tests and missed maxima.
"""

import argparse
import multiprocessing
from collections import defaultdict

import numpy as np

import repaircore as rc
from repaircore.engine.context import Context
from repaircore.inference.diagnostics import goodness
from repaircore.inference.fitting import resampling

WEIBULL, Q = rc.Weibull(1000, 2.5), 0.5
SIZES = (30, 100, 1000)
SAMPLES = 39  # so that the 2.5% and 5% points fall on whole ranks
GRID = np.unique(
    [*10 ** np.linspace(-9, -1, 130), *np.linspace(0, 1, 181), *1 - 10 ** np.linspace(-5, -2, 20)]
)


def brute_force(log: rc.EventLog, effect: type) -> float:
    """The best log L on a dense grid of q, in NumPy alone. The scale is profiled out."""
    gaps = np.diff(log.time, prepend=0) / log.time[-1]
    before = np.zeros((len(gaps), len(GRID)))
    for i, gap in enumerate(gaps[:-1]):
        before[i + 1] = before[i] + GRID * gap if effect is rc.KijimaI else GRID * (before[i] + gap)
    after = before + gaps[:, None]
    top = after.max(axis=0)
    ends, starts, n = np.log(after / top), np.log(np.maximum(before / top, 1e-300)), len(gaps)
    position = np.zeros(len(GRID))  # the log of the shape, by bisection on the slope
    for halving in range(16):
        shape = np.exp(position)
        high, low = np.exp(shape * ends), np.exp(np.maximum(shape * starts, -600))
        area = np.sum(high - low, axis=0)
        slope = n / shape + ends.sum(axis=0) - n * np.sum(high * ends - low * starts, axis=0) / area
        position += np.sign(slope) * 2 / 2**halving
    values = n * (np.log(n * shape / (area * top * log.time[-1])) - 1) + (shape - 1) * ends.sum(
        axis=0
    )
    return float(values.max())


def _log(model, failures: int, seed: list[int]) -> rc.EventLog:
    return rc.simulate(model, 1e300, cap=failures, rng=seed, workers=1)


def _estimates_and_distances(model, log, before_start):
    return [*model.params.values(), *goodness.distances_of(model, log, before_start)]


def one_log(task) -> dict[tuple[str, str], bool]:
    """By row and column of the tables, whether the thing counted there happened."""
    kind, failures, index = task
    effect, seed = (rc.KijimaI, rc.KijimaII)[kind], [kind, failures, index]
    truth, spec = rc.VirtualAge(WEIBULL, effect(Q)), rc.VirtualAge(rc.Weibull(), effect())
    log = _log(truth, failures, seed)
    found = rc.fit(spec, log)
    # One set of refits serves the bootstrap intervals and the tests of fit.
    draws = np.array(
        resampling.refits(found, SAMPLES, Context(index, 1), _estimates_and_distances).measures
    )
    params = dict(zip(found.params, draws.T, strict=False))
    intervals = {method: found.confint(method=method) for method in ("profile", "wald")}
    intervals["bootstrap"] = resampling.Bootstrap(params, (), SAMPLES, index, ()).confint()
    results = {
        f"{method} interval covers {key}": low <= truth.params[key] <= high
        for method, ends in intervals.items()
        for key, (low, high) in ends.items()
    }
    p = (1 + np.sum(draws[:, 3:] >= goodness.distances_of(found.model, log, "unknown"), axis=0)) / (
        1 + len(draws)
    )
    results["Cramér-von Mises rejects"], results["Kolmogorov-Smirnov rejects"] = p <= 0.05
    missed = brute_force(log, effect) > found.loglik + 1e-3
    for q in (Q, 0, 1):
        null = _log(rc.VirtualAge(WEIBULL, effect(q)), failures, seed)
        fixed, full = (rc.fit(m, null) for m in (rc.VirtualAge(rc.Weibull(), effect(q)), spec))
        results[f"chi-square LR test rejects a true q = {q}"] = (
            rc.lr_test(fixed, full, samples=0).pvalue <= 0.05
        )
    steady = _log(rc.Poisson(rc.Exponential(1)), failures, seed)
    for method, null in (
        ("laplace", steady),
        ("mil-hdbk-189", steady),
        ("lewis-robinson", _log(rc.Renewal(WEIBULL), failures, seed)),
    ):
        test = rc.trend_test(null, method)
        results[f"{test.method} test rejects"] = test.pvalue <= 0.05
    results["`fit` ends over 1e-3 below brute force"] = missed
    return {(row, f"{'I' * (kind + 1)}, {failures}"): bool(x) for row, x in results.items()}


def one_test(task) -> dict[tuple[str, str], bool]:
    """Both likelihood-ratio tests of minimal repair, on a log for which it is true."""
    kind, failures, index = task
    log = _log(rc.Poisson(WEIBULL), failures, [kind, failures, index])
    spec = rc.VirtualAge(rc.Weibull(), (rc.KijimaI, rc.KijimaII)[kind]())
    fits = rc.fit(rc.Poisson(rc.Weibull()), log), rc.fit(spec, log)
    test = rc.lr_test(*fits, samples=SAMPLES, rng=index, workers=1)
    column = f"{'I' * (kind + 1)}, {failures}"
    return {
        ("chi-square rejects", column): test.chi_square_pvalue <= 0.05,
        ("bootstrap rejects", column): test.pvalue <= 0.05,
    }


def one_fleet(index: int) -> dict[tuple[str, str], bool]:
    """30 systems watched to 3000, forecast to 5000."""
    truth = rc.VirtualAge(WEIBULL, rc.KijimaI(Q))
    whole = rc.simulate(truth, 5000, systems=30, rng=index, workers=1)
    past = rc.simulate(truth, 3000, systems=30, rng=index, workers=1)  # the same paths, cut short
    found = rc.fit(rc.VirtualAge(rc.Weibull(), rc.KijimaI()), past)
    results = {}
    for name, model, doubt in (
        ("true model", truth, False),
        ("fit", found, False),
        ("fit, with `uncertainty=True`", found, True),
    ):
        options = {
            "paths": 2000,
            "periods": 1,
            "quantiles": (0.05, 0.95),
            "samples": 50,
            "workers": 1,
        }
        ahead = rc.forecast(model, past, 2000, uncertainty=doubt, rng=index + 10**6, **options)
        low, high = ahead.fleet.quantiles.values()
        results[name, "covered"] = low <= whole.n_failures - past.n_failures <= high
    return results


def table(corner: str, outcomes) -> str:
    cells = defaultdict(list)
    for outcome in outcomes:
        for key, happened in outcome.items():
            cells[key].append(happened)
    rows, columns = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    lines = [[corner, *columns], ["---"] + ["--:"] * len(columns)]
    lines += [[row, *(f"{100 * np.mean(cells[row, c]):.1f}" for c in columns)] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=1000, help="for each column")
    parser.add_argument("--jobs", type=int, help="processes (default: all cores)")
    parser.add_argument("--lr", action="store_true", help="only the bootstrap LR test")
    args = parser.parse_args()
    tasks = [(kind, size, i) for kind in (0, 1) for size in SIZES for i in range(args.logs)]
    with multiprocessing.Pool(args.jobs) as pool:
        short = [task for task in tasks if task[1] == SIZES[0]]
        print(table("% of logs with minimal repair", pool.imap(one_test, short, 10)), flush=True)
        if args.lr:
            return
        print()
        print(table("% of logs; Kijima type, failures", pool.imap(one_log, tasks, 10)), flush=True)
        print()
        print(table("% of fleets; forecast from", pool.imap(one_fleet, range(args.logs), 10)))


if __name__ == "__main__":
    main()
