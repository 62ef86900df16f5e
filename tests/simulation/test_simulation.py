import math
import signal
import threading
import tracemalloc

import mpmath
import numpy as np
import plain
import pytest
from cases import GAMMA, LOGLINEAR, LOGNORMAL, WEIBULL, within
from scipy import integrate, stats

import repaircore as rc

WORKLOAD = rc.VirtualAge(rc.Weibull(1000, 2.5), rc.KijimaII(0.5))
SERVICED = rc.VirtualAge(WEIBULL, rc.KijimaI(0.4), rc.KijimaII(0.3))
BATHTUB = rc.ExtendedPoisson(0.01, 0.2, 1.3, 1.0, 0.6)


def test_the_workloads_mean():
    found = rc.expected_failures(WORKLOAD, [0, 10_000], rtol=5e-5, rng=0)
    assert found.value[0] == 0
    assert found.stderr[1] <= 5e-5 * found.value[1]
    assert within(found.value[1], 18.6882, math.hypot(found.stderr[1], 0.0004))


def test_poisson_counts_have_the_poisson_distribution():
    counts = rc.count_failures(rc.Poisson(rc.Weibull(100, 2)), 200, paths=100_000, rng=0)
    chances = np.append(stats.poisson.pmf(range(12), 4), stats.poisson.sf(11, 4))
    assert stats.chisquare(np.bincount(np.minimum(counts, 12)), 100_000 * chances).pvalue > 1e-4


@pytest.mark.parametrize("t", [3, 60, 400])
def test_the_reported_error_is_the_real_one(t):
    model = rc.Renewal(rc.Gamma(30, 2))
    exact = t / 60 - (1 - math.exp(-t / 15)) / 4
    found = [rc.expected_failures(model, t, rtol=0.02, rng=seed) for seed in range(60)]
    scores = np.array([(each.value - exact) / each.stderr for each in found])
    assert within(scores.mean(), 0, 60**-0.5)
    assert scores.std() < 1 + 4 / math.sqrt(120)


def test_minimal_repair_with_pm_is_exact():
    model = rc.VirtualAge(WEIBULL, rc.Minimal(), rc.KijimaII(0.5))
    found = rc.expected_failures(model, 130, policy=rc.Periodic(50, math.inf))
    exact = sum((b / 100) ** 2.2 - (a / 100) ** 2.2 for a, b in ((0, 50), (25, 75), (37.5, 67.5)))
    assert (found.value, found.stderr, found.paths) == (pytest.approx(exact), 0, 0)


def test_one_seed_gives_one_result_on_any_number_of_workers():
    def everything(workers):
        options = {"policy": rc.Periodic(70, 4), "rng": 5, "workers": workers}
        return (
            rc.simulate(SERVICED, 400, systems=5000, **options),
            rc.count_failures(SERVICED, 400, paths=20_000, **options).tolist(),
            rc.expected_failures(SERVICED, [100, 400], rtol=3e-4, **options).to_dict(),
        )

    assert everything(1) == everything(2) == everything(7)


@pytest.mark.parametrize("rng", [None, np.random.default_rng(0), np.random.SeedSequence(1), 2**70])
def test_a_result_records_the_seed_that_reproduces_it(rng):
    counts = rc.count_failures(WORKLOAD, 5000, paths=100, rng=rng)
    assert np.array_equal(
        rc.count_failures(WORKLOAD, 5000, paths=300, rng=counts.seed)[:100], counts
    )
    log = rc.simulate(WORKLOAD, 5000, rng=rng)
    assert rc.simulate(WORKLOAD, 5000, rng=log.seed) == log
    assert isinstance(counts.mean(), float)


def test_memory_is_the_output_and_a_constant():
    tracemalloc.start()
    counts = rc.count_failures(WORKLOAD, 1000, paths=3_000_000, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < counts.nbytes + 2e6


def histories(model, policy, horizon=700):
    """Each planned action's age, its event, and the events of that life before it."""
    log = rc.simulate(model, horizon, systems=15, policy=policy, rng=1)
    found = [
        (age, event, rows[:i])
        for _, _, rows in plain.lives(log)
        for i, (age, event) in enumerate(rows)
        if event in ("pm", "replacement")
    ]
    assert len(found) > 20
    return found


def since(age, past):
    return age - (past[-1][0] if past else 0)


@pytest.mark.parametrize("baseline", [WEIBULL, LOGLINEAR, GAMMA, LOGNORMAL], ids=repr)
def test_each_rule_acts_exactly_when_it_should(baseline):
    model = rc.VirtualAge(baseline, rc.KijimaI(0.3), rc.KijimaII(0.2))
    for policy, measure, level in (
        (rc.AfterLastRepair(40), since, 40),
        (rc.AtVirtualAge(70, 3), lambda t, past: plain.virtual_age(model, past, t), 70),
        (rc.AtIntensity(0.012, 3), lambda t, past: plain.intensity(model, past, t), 0.012),
        (
            rc.AtFailureProbability(0.4, 3),
            lambda t, past: plain.area(model, past, t - since(t, past), t),
            -math.log(0.6),
        ),
    ):
        for age, event, past in histories(model, policy):
            assert measure(age, past) == pytest.approx(level, rel=1e-7)
            pms = sum(event == "pm" for _, event in past)
            assert (event == "replacement") == (pms + 1 == getattr(policy, "cycles", 0))


def test_calendar_rules_and_replacement_at_failure():
    def actions(policy):
        return {(round(age, 6), event) for age, event, _ in histories(SERVICED, policy)}

    assert actions(rc.Periodic(50, 3)) == {(50, "pm"), (100, "pm"), (150, "replacement")}
    assert actions(rc.AtTimes([30, 95])) == {(30, "pm"), (95, "pm")}
    assert actions(rc.AtTimes([30, 95], replace=True)) == {(30, "pm"), (95, "replacement")}
    for age, event, past in histories(SERVICED, rc.ReplaceAtFailure(3, 60)):
        failures = sum(event == "failure" for _, event in past)
        assert (since(age, past), failures == 3) == (
            pytest.approx(60 * (event == "pm")),
            event != "pm",
        )


def birth_chances(rates, t):
    with mpmath.workdps(60):
        generator = mpmath.diag([-rate for rate in rates])
        for n, rate in enumerate(rates[:-1]):
            generator[n, n + 1] = rate
        return np.array(mpmath.expm(generator * t).tolist()[0], dtype=float)


@pytest.mark.parametrize(
    "model",
    [BATHTUB, rc.ExtendedPoisson(0.01, 1, 1, 0, 1), rc.ExtendedPoisson(0.05, 0, 1, 1, 0.8)],
    ids=repr,
)
def test_the_extended_poisson_distributions(model):
    rates = [plain.intensity(model, [(0, "failure")] * n, 0) for n in range(25)]
    exact = birth_chances(rates, 700)
    assert model.count_distribution(700, range(25)) == pytest.approx(exact, abs=1e-9)
    assert model.failure_time_cdf([0, 700], 6) == pytest.approx([0, 1 - exact[:6].sum()], abs=1e-9)
    quiet = birth_chances(rates, 200) @ np.exp(-np.array(rates) * 150)
    assert model.no_failure_chance(200, 350) == pytest.approx(quiet, abs=1e-9)


def test_the_birth_chain_stays_right_for_thousands_of_failures():
    steady = rc.ExtendedPoisson(1, 1, 1, 0, 1)
    counts = np.arange(2700, 3300, 50)
    assert steady.count_distribution(3000, counts) == pytest.approx(
        stats.poisson.pmf(counts, 3000), abs=1e-9
    )


def test_the_series_models_mean_times():
    model = rc.VirtualSeries(rc.Weibull(80, 30), rc.Weibull(200, 2))
    exact = integrate.quad(lambda z: math.exp(-((z / 80) ** 30) - z * (z + 600) / 200**2), 0, 120)[
        0
    ]
    assert model.mean_time_to_repair(300) == pytest.approx(exact, rel=1e-9)
    steady = rc.VirtualSeries(rc.Exponential(80), rc.Exponential(20))
    assert steady.mean_time_between_repairs() == pytest.approx(16)
    with pytest.raises(rc.ModelError, match="mean_time_to_repair"):
        model.mean_time_between_repairs()


@pytest.mark.parametrize(
    "model",
    [
        BATHTUB,
        rc.GeometricProcess(WEIBULL, 1.1),
        rc.GeometricReduction(WEIBULL, 1.05, "age"),
        rc.ProportionalIntensity(rc.Exponential(300), 0.3),
        rc.VirtualAge(WEIBULL, rc.KijimaII(1.05)),
    ],
    ids=repr,
)
def test_an_explosive_model_never_gives_a_finite_mean(model):
    with pytest.warns(rc.RepaircoreWarning, match="cap=n"):
        found = rc.expected_failures(model, 1000, rng=0)
    assert found.value == math.inf
    counts = rc.count_failures(model, 1000, paths=3000, cap=2000, rng=1)
    assert within(found.explosion_chance, np.mean(counts == 2000), math.sqrt(0.25 / 1700))
    capped = rc.expected_failures(model, 1000, cap=30, rng=0)
    assert within(capped.value, np.minimum(counts, 30).mean(), capped.stderr + 15 / math.sqrt(3000))
    with pytest.raises(rc.ExplosionError, match="cap="):
        rc.count_failures(model, 1e4, paths=100, rng=0)


def test_an_improving_system_may_never_fail_again():
    model = rc.Renewal(rc.LogLinear(-3, -0.05))  # the chance of another failure is always 1 - 1/e^H
    assert within(
        rc.count_failures(model, 1e300, paths=20_000, rng=0).mean(),
        math.expm1(math.exp(-3) / 0.05),
        math.sqrt(4.7 / 20_000),
    )


def test_runaways_are_stopped():
    with pytest.raises(rc.ExplosionError, match="1,000,000 failures"):
        rc.count_failures(rc.Poisson(WEIBULL), 1e9, paths=1)
    with pytest.raises(rc.ExplosionError, match="above what a PM leaves"):
        rc.simulate(
            rc.VirtualAge(WEIBULL, rc.Minimal(), rc.KijimaI(0.5)),
            1e3,
            policy=rc.AtVirtualAge(50, math.inf),
        )
    with pytest.raises(rc.ModelError, match="count_failures"):
        rc.simulate(WORKLOAD, 1e6, systems=10_000_000)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"horizon": math.inf}, "horizon"),
        ({"horizon": -1}, "horizon"),
        ({"paths": 0}, "paths"),
        ({"paths": 1e12}, "paths"),
        ({"workers": 0}, "workers"),
        ({"rng": -1}, "rng"),
        ({"executor": 4}, "executor"),
        ({"policy": rc.Periodic(10)}, "cycles"),
        ({"covariates": {"load": 1}}, "load"),
    ],
)
def test_bad_arguments_are_named(options, named):
    with pytest.raises(rc.ModelError, match=named):
        rc.count_failures(SERVICED, **{"horizon": 10, "paths": 10} | options)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_a_run_that_would_take_hours(workers):
    alarm = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    before = {alarm, *threading.enumerate()}
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may have muted it
    alarm.start()
    with pytest.raises(KeyboardInterrupt):
        rc.count_failures(WORKLOAD, 3e8, paths=10_000_000, workers=workers)
    signal.signal(signal.SIGINT, usual)
    assert set(threading.enumerate()) <= before
