"""Every figure of docs/performance.md: python bench/run.py [SECTION ...] [--chart FILE]

Each is a ratio within this run, of best times. It needs the `bench` extra and a C compiler.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import baselines
import numpy as np
import peers
from baselines import CYCLES, HORIZON, INTERVAL, Q
from cluster import cluster
from fitting import fitting
from measure import race, seconds, speeds
from rows import (
    JACK,
    VECTOR,
    WEIBULL,
    WORKLOAD,
    Row,
    clock,
    count,
    figure,
    one_system,
    rates,
    times,
)
from scaling import scaling
from tabulated import tabulated
from truths import TRUTHS

import repaircore as rc
from repaircore.engine.belief import Belief
from repaircore.engine.kernels.builds import BUILD, sampling

CHART: dict[str, float] = {}  # the rates of counting


def counting() -> Iterator[Row]:
    """Simulation with no policy"""
    ours, in_c, in_numpy, *others = speeds(
        count,
        partial(baselines.c_count, 20_000),
        partial(baselines.numpy_count, 40_960),
        partial(baselines.c_count, 20_000, reuse=True),
        partial(baselines.numpy_count, 40_960, reuse=True),
        partial(sampling.ceiling, 40_000),
    )
    yield rates("`count_failures`", ours, "scalar C", in_c, 20 * VECTOR)
    yield rates("", ours, "NumPy", in_numpy, 3 * VECTOR)
    names = "scalar C that reuses H", "NumPy that reuses H", "the ceiling"
    yield from (rates("", ours, *pair) for pair in zip(names, others, strict=True))
    CHART.update({"repaircore": ours, "scalar C": in_c, "NumPy": in_numpy})

    ours, ours_stored, stored, mean, *relife = speeds(
        partial(count, paths=2_000_000),
        lambda: rc.simulate(WORKLOAD, HORIZON, systems=200_000, rng=0, workers=1).n_failures,
        partial(peers.surpyval_store, 50_000),
        partial(peers.surpyval_mean, 50_000),
        partial(peers.relife_sample, 300),
        partial(peers.relife_iterate, 50_000),
        budget=5,
    )
    CHART.update({"SurPyval": max(stored, mean), "ReLife": max(relife)})
    yield from (rates("", ours, name, CHART[name], 100 * VECTOR) for name in ("SurPyval", "ReLife"))
    on_threads = (partial(count, paths=2_000_000, workers=n) for n in (1, 2))
    one, two = speeds(*on_threads, budget=8, timer=time.perf_counter)
    yield rates("the same on two threads", two, "one thread", one, 1.8)
    yield rates("`simulate`", ours_stored, "SurPyval", stored, 20 * VECTOR)


def maintained() -> Iterator[Row]:
    """Simulation under a policy"""
    policy, life, paths = rc.Periodic(INTERVAL, CYCLES), CYCLES * INTERVAL, 100_000
    counts = rc.count_failures(JACK, life, paths=paths, policy=policy, rng=0)
    assert abs(baselines.c_jack(paths) - counts.sum()) < 5 * counts.std() * (2 * paths) ** 0.5
    ours, in_c = speeds(
        partial(count, JACK, life, paths, policy=policy), partial(baselines.c_jack, 25_000)
    )
    yield rates("`count_failures`, Jack's model I", ours, "scalar C", in_c, 12 * VECTOR)

    def sample(job) -> int:
        return job.counts(0, paths, lambda: None).sum()

    shared = Belief.of([JACK]).new().in_turn(policy.compile(), life, key=0)[0]
    theta = np.tile(shared.theta, (paths, 1))
    theta[:, :2] *= np.random.default_rng(0).uniform(0.95, 1.05, (paths, 2))
    own = replace(shared, theta=theta, starts=shared.starts.repeat(paths, axis=0), repeat=1)
    ours, theirs = speeds(partial(sample, own), partial(sample, shared))
    yield rates("each path with its own parameters", ours, "shared parameters", theirs, 0.8)


def frailty() -> Iterator[Row]:
    """Frailty, against the model without it"""
    lives = rc.Periodic(INTERVAL, CYCLES)
    for work, model, horizon, policy in (
        ("`count_failures`, Kijima II", WORKLOAD, HORIZON, None),
        ("Jack's model I over four lives", JACK, 4 * CYCLES * INTERVAL, lives),
    ):
        models = rc.Frailty(model, 0.6), rc.Frailty(model, 5), model
        runs = (partial(count, each, horizon, 50_000, policy=policy) for each in models)
        mild, wild, plain = speeds(*runs, budget=3)
        yield rates(f"{work}, variance 0.6", mild, "no frailty", plain, 0.8)
        yield rates("the same, variance 5", wild, "no frailty", plain, 0.8)
    for work, log in (
        ("5000 systems", rc.simulate(WORKLOAD, HORIZON, systems=5000, rng=0)),
        ("one system, 100,000 rows", one_system(WORKLOAD, 100_000)),
    ):
        runs = (partial(x.loglik_and_gradient, log) for x in (rc.Frailty(WORKLOAD, 0.6), WORKLOAD))
        ours, plain = seconds(*runs, budget=1)
        work, against = f"`loglik_and_gradient`, {work}", f"no frailty, {clock(plain)}"
        yield Row(work, clock(ours), against, ours / plain, at_most=1.5)


def planning() -> Iterator[Row]:
    """Planning"""
    costs, sample = rc.Costs(repair=20, pm=10, replacement=100), 25_000
    cpu_seconds = partial(seconds, timer=time.process_time)
    policy = rc.Periodic(range(175, 2101, 175), range(1, 13))
    for name, model in (
        ("Jack's 144 candidates to 1e-4", JACK),
        (
            "the same by paths, for Kijima II repair",
            rc.VirtualAge(WEIBULL, rc.KijimaII(0.9), JACK.pm),
        ),
    ):
        # A model of its own for each search, so that nothing is cached.
        (ours, plan), (in_c, _) = race(
            lambda model=model: rc.optimize_policy(
                replace(model), policy, costs, rtol=1e-4, rng=0, workers=1
            ),
            partial(baselines.c_jack, sample),
            timer=time.process_time,
        )
        life = plan.policy.interval * plan.policy.cycles
        counts = rc.count_failures(model, life, paths=sample, policy=plan, rng=0)
        paths = (costs.repair * counts.std() / life / (1e-4 * plan.cost_rate.value)) ** 2
        steps = (counts.mean() + plan.policy.cycles) / (baselines.c_jack(sample) / sample + CYCLES)
        assert model is not JACK or plan.policy == rc.Periodic(INTERVAL, CYCLES)
        against = "scalar C counting the winner alone, scaled up"
        yield times(
            name, ours, against, in_c * steps * paths / sample, 100 if model is JACK else None
        )
    model = rc.VirtualAge(WEIBULL, rc.KijimaI(0.5), rc.KijimaI(0.1))
    search = partial(rc.optimize_policy, model, costs=costs, rng=0, workers=1)
    ours, theirs = cpu_seconds(*(partial(search, x) for x in (rc.Optimal(), rc.Periodic())))
    yield times("`Optimal()`, Kijima I", ours, "`Periodic()`", theirs, 1)
    halfbeak = partial(peers.surpyval_fit, rc.datasets.load("halfbeak").time, "i")
    halfbeak()  # its first call imports SurPyval
    for truth in (TRUTHS[1], TRUTHS[3]):
        log = truth.log(1)
        ours, theirs = cpu_seconds(
            lambda t=truth: rc.advise(t.log(1), t.costs, rng=0, workers=1), halfbeak, budget=3
        )
        work = f"`advise`, {log.n_failures} failures{', with PMs' * bool(log.pm_kinds)}"
        yield times(work, ours, "15 SurPyval fits of Halfbeak", 15 * theirs, 1)


def models() -> Iterator[Row]:
    """Each model's `count_failures`, at about 20 failures a path"""
    lognormal, gamma = rc.Lognormal(6.7, 0.45), rc.Gamma(170, 5)
    for model, target in (
        (rc.Poisson(WEIBULL), 0.25),
        (rc.Renewal(WEIBULL), 0.25),
        (rc.VirtualAge(WEIBULL, rc.KijimaI(Q)), 0.25),
        (rc.VirtualAge(WEIBULL, rc.ARA(Q, 3)), 0.25),
        (rc.BrownProschan(WEIBULL, 0.3), 0.25),
        (rc.IntensityReduction(WEIBULL, 0.5), 0.1),
        (rc.GeometricProcess(WEIBULL, 0.98), 0.25),
        *(
            (rc.GeometricReduction(WEIBULL, 0.95, of), 0.25)
            for of in ("age", "intensity", "renewal")
        ),
        (rc.ProportionalIntensity(WEIBULL, -0.05), 0.25),
        (rc.VirtualSeries(WEIBULL, rc.Weibull(5000, 2)), 0.25),
        (rc.PartiallyRenewing(WEIBULL, 2), 0.25),
        (rc.ExtendedPoisson(0.001, 1, 1, 2, 0.8), None),
        (rc.ModulatedRenewal(-8, 1e-5, 0.002), None),
        (rc.VirtualAge(rc.LogLinear(-8, 0.002), rc.KijimaII(Q)), None),
        (rc.VirtualAge(lognormal, rc.KijimaII(Q)), None),
        (rc.VirtualAge(gamma, rc.KijimaII(Q)), None),
    ):
        horizon = float(
            np.median(rc.simulate(model, 1e300, systems=99, cap=20, rng=0).time[19::20])
        )
        ours, theirs = speeds(partial(count, model, horizon, 30_000), count, budget=0.4)
        name = repr(model.with_params({key: None for key in model.params if key != "alpha"}))
        yield rates(f"`{name}`", ours, "Kijima II", theirs, target)
    serviced = rc.VirtualAge(WEIBULL, rc.KijimaII(Q), rc.KijimaII(0.2))
    ours, theirs = speeds(
        partial(count, serviced, paths=20_000, policy=rc.Periodic(1000, 5)), count
    )
    yield rates("Kijima II under `Periodic(1000, 5)`", ours, "Kijima II", theirs)


def draw_chart(path: str) -> None:
    from matplotlib.figure import Figure

    ranked = dict(sorted(CHART.items(), key=lambda item: item[1]))
    ax = Figure(figsize=(6.4, 2.3), layout="constrained").subplots()
    bars = ax.barh(list(ranked), list(ranked.values()), color=["0.65"] * (len(ranked) - 1) + ["C0"])
    ax.bar_label(bars, list(map(figure, ranked.values())), padding=3)
    ax.set(xlabel=f"million simulated failures a second, one thread, {BUILD}", xmargin=0.1)
    ax.spines[["top", "right"]].set_visible(False)
    ax.figure.savefig(path, dpi=130)


def main() -> None:
    in_order = planning, maintained, counting, tabulated, fitting, frailty, scaling, models, cluster
    sections = {section.__name__: section for section in in_order}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(sections)} (default: all)")
    parser.add_argument("--chart", help="where to draw the rates of the section `counting`")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(sections):
        parser.error(f"no section is called {unknown.pop()}")
    rc.show_config()
    print("\n| work | repaircore | against | ratio | target |\n|---|--:|---|--:|---|")
    for section in (sections[name] for name in args.sections or sections):
        print(f"| **{section.__doc__}** | | | | |")
        for row in section():
            print(row, flush=True)
    if args.chart and CHART:
        draw_chart(args.chart)


if __name__ == "__main__":
    main()
