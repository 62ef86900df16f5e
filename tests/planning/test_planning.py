import math

import numpy as np
import pytest
from cases import GAMMA, MODELS, WEIBULL, name_of, within
from scipy import integrate, optimize, special, stats

import repaircore as rc

INF = math.inf
COSTS = rc.Costs(repair=20, pm=10, replacement=100)
AGEING = rc.VirtualAge(WEIBULL, rc.KijimaI(0.6), rc.KijimaI(0.2))
STEADY = rc.VirtualAge(WEIBULL, rc.KijimaII(0.8), rc.KijimaII(0.3))
RENEWED = rc.VirtualAge(WEIBULL, rc.Perfect(), rc.Perfect())
SERIES = rc.VirtualSeries(rc.Weibull(80, 3), rc.Exponential(300))


def long_run(model, policy, horizon=40_000):
    """The cost rate and its error, by counting the events of long logs after a run-in."""
    log = rc.simulate(model, horizon, systems=200, policy=policy, rng=1)
    event, late = log.event, log.time > horizon / 10
    costs = 20.0 * (event == "failure") + 10 * (event == "pm") + 100 * (event == "replacement")
    costs -= 20 * (event == "replacement") * isinstance(policy, rc.ReplaceAtFailure)
    rates = np.bincount(log.rows.owner, costs * late) / (0.9 * horizon)
    return rates.mean(), math.hypot(stats.sem(rates), 25 / horizon)  # and a cycle cut at each end


@pytest.mark.parametrize(
    ("model", "policy"),
    [
        (AGEING, rc.Periodic(60, 5)),
        (AGEING, rc.AtTimes([70, 130, 200], replace=True)),
        (AGEING, rc.AtVirtualAge(90, 3)),
        (AGEING, rc.AtIntensity(0.02, 3)),
        (AGEING, rc.AtFailureProbability(0.5, 4)),
        (AGEING, rc.ReplaceAtFailure(4)),
        (AGEING, rc.ReplaceAtFailure(4, 70)),
        (STEADY, rc.Periodic(60, INF)),
        (STEADY, rc.Periodic(INF, INF)),
        (STEADY, rc.AfterLastRepair(50)),
        (STEADY, rc.AtVirtualAge(80, INF)),
        (STEADY, rc.ReplaceAtFailure(INF, 50)),
        (rc.Renewal(rc.LogLinear(-3, -0.05)), rc.ReplaceAtFailure(INF, 25)),
        (RENEWED, rc.AfterLastRepair(50)),
        (RENEWED, rc.Periodic(70, INF)),
        (RENEWED, rc.ReplaceAtFailure(INF, 50)),
        (SERIES, rc.AfterLastRepair(50)),
        (SERIES, rc.ReplaceAtFailure(3, 50)),
        (SERIES, rc.AtIntensity(0.02, 5)),
        (rc.VirtualAge(WEIBULL, rc.Minimal(), rc.KijimaII(0.5)), rc.Periodic(50, INF)),
        (rc.VirtualAge(WEIBULL, rc.Minimal(), rc.KijimaII(0.5)), rc.AtVirtualAge(80, 4)),
        (rc.VirtualAge(rc.Exponential(90), rc.KijimaI(0.5), rc.Minimal()), rc.AfterLastRepair(50)),
        (rc.GeometricProcess(WEIBULL, 1.2), rc.ReplaceAtFailure(5, 40)),
        (rc.GeometricReduction(GAMMA, 1.2, "renewal"), rc.ReplaceAtFailure(5)),
        (rc.ExtendedPoisson(0.01, 0.2, 1.3, 1.0, 0.6), rc.ReplaceAtFailure(6)),
        (rc.ProportionalIntensity(rc.LogLinear(-5, 0.005), -0.5), rc.Periodic(INF, INF)),
        (rc.BrownProschan(WEIBULL, 0.3), rc.Periodic(INF, INF)),
    ],
    ids=name_of,
)
def test_the_cost_rate_is_what_long_logs_cost(model, policy):
    found, (counted, error) = rc.cost_rate(model, policy, COSTS, rng=0), long_run(model, policy)
    assert within(found.value, counted, math.hypot(error, found.stderr))
    assert sum(found.split.values()) == pytest.approx(found.value)
    assert found.stderr <= 1e-3 * found.value


def test_replacement_under_minimal_repair_has_its_closed_form():
    plan = rc.optimize_policy(rc.Poisson(WEIBULL), rc.Periodic(), COSTS)
    best = 100 * (100 / (20 * 1.2)) ** (1 / 2.2)
    assert (plan.policy.interval, plan.policy.cycles) == (pytest.approx(best, rel=1e-6), 1)
    assert (plan.status, plan.cost_rate.stderr, plan.saving) == ("optimal", 0, 1)
    for end in plan.near_best:
        assert (100 + 20 * (end / 100) ** 2.2) / end == pytest.approx(1.01 * plan.cost_rate.value)


def test_age_replacement_by_quadrature():
    def rate(tau):
        survival = math.exp(-((tau / 100) ** 2.2))
        up = integrate.quad(lambda t: math.exp(-((t / 100) ** 2.2)), 0, tau)[0]
        return (5 * survival + 20 * (1 - survival)) / up

    best = optimize.minimize_scalar(rate, bounds=(1, 300), options={"xatol": 1e-8})
    plan = rc.optimize_policy(RENEWED, rc.AfterLastRepair(), rc.Costs(repair=20, pm=5))
    assert (plan.policy.interval, plan.cost_rate.value) == pytest.approx(
        (best.x, best.fun), rel=1e-5
    )
    assert plan.run_to_failure == pytest.approx(20 / (100 * special.gamma(1 + 1 / 2.2)))
    assert plan.saving == pytest.approx(1 - best.fun / plan.run_to_failure)
    assert plan.cost_rate.marginal_cost == pytest.approx(5 * plan.cost_rate.pm_rate)


@pytest.mark.parametrize(
    ("kind", "levers"),
    [
        (rc.Periodic, np.geomspace(25, 250, 14)),
        (rc.AtVirtualAge, np.geomspace(50, 250, 14)),
        (rc.AtIntensity, np.geomspace(0.008, 0.06, 14)),
        (rc.AtFailureProbability, np.linspace(0.1, 0.9, 14)),
    ],
)
def test_no_point_of_a_grid_beats_the_search(kind, levers):
    plan = rc.optimize_policy(AGEING, kind(), COSTS, rng=0)
    grid = [
        rc.cost_rate(AGEING, kind(x, k), COSTS, rtol=3e-3, rng=1)
        for x in levers
        for k in range(1, 11)
    ]
    best = min(grid, key=float)
    assert plan.status == "optimal"
    assert plan.cost_rate.value < best.value + 4 * math.hypot(best.stderr, plan.cost_rate.stderr)
    assert plan.near_best[0] < plan.policy.compile().threshold < plan.near_best[1]


def test_free_times_match_a_direct_search():
    model = rc.VirtualAge(WEIBULL, rc.Minimal(), rc.KijimaII(0.4))

    def rate(gaps):
        age, failures = 0.0, 0.0
        for gap in gaps:
            failures += ((age + gap) / 100) ** 2.2 - (age / 100) ** 2.2
            age = 0.4 * (age + gap)
        return (100 + 10 * (len(gaps) - 1) + 20 * failures) / sum(gaps)

    best = optimize.minimize(rate, [90] * 3, method="Nelder-Mead", options={"fatol": 1e-13})
    plan = rc.optimize_policy(model, rc.AtTimes([None] * 3), COSTS)
    assert plan.policy.times == pytest.approx(np.cumsum(best.x), rel=1e-3)
    pinned = rc.optimize_policy(model, rc.AtTimes([None, 150, None]), COSTS)
    assert pinned.policy.times[1] == 150
    assert pinned.cost_rate.value > plan.cost_rate.value == pytest.approx(best.fun)


@pytest.mark.parametrize(
    ("model", "rate"),
    [
        (rc.Poisson(rc.Exponential(50)), 0.4),
        (rc.Poisson(rc.Weibull(50, 0.6)), 0),
        (rc.Poisson(rc.LogLinear(-3, -0.01)), 0),
        (rc.Renewal(GAMMA), 20 / 90),
        (rc.VirtualAge(rc.Weibull(50, 1), rc.KijimaI(0.5), rc.KijimaI(0.5)), 0.4),
        (rc.GeometricProcess(WEIBULL, 0.9), 0),
    ],
    ids=repr,
)
@pytest.mark.parametrize("policy", [rc.Periodic(), rc.Periodic([50, 100], 1)], ids=repr)
def test_when_maintenance_does_not_pay(model, rate, policy):
    plan = rc.optimize_policy(model, policy, COSTS, rng=0)
    assert (plan.status, plan.cost_rate.value) == ("run_to_failure", pytest.approx(rate))
    assert rc.cost_rate(model, plan.policy, COSTS).value == pytest.approx(rate)


def test_a_cheap_perfect_pm_means_never_replacing():
    model = rc.VirtualAge(WEIBULL, rc.Minimal(), rc.Perfect())
    for cycles in (None, range(1, 6)):
        plan = rc.optimize_policy(model, rc.Periodic(cycles=cycles), COSTS)
        assert (plan.status, plan.policy.cycles) == ("never_replace", INF)
        assert plan.policy.interval == pytest.approx(100 * (10 / 24) ** (1 / 2.2), rel=1e-6)


@pytest.mark.parametrize(
    "policy",
    [
        rc.Periodic([10, 20, 30]),
        rc.Periodic(rc.Between(10, 30)),
        rc.Periodic(rc.Between(300, 900), 4),
        rc.Periodic(50, [1, 2, 3]),
        rc.Periodic(50, rc.Between(1, 3)),
    ],
    ids=repr,
)
def test_an_edge_is_not_passed_off_as_an_optimum(policy):
    plan = rc.optimize_policy(AGEING, policy, COSTS, rng=0)
    assert plan.status == "at_search_limit"
    assert "still falling" in plan.notes[0]


def test_paths_go_to_the_contenders_and_the_rate_is_fresh():
    model = rc.Frailty(AGEING, 0.01)  # which only paths can price
    plan = rc.optimize_policy(model, rc.Periodic(range(20, 200, 2), range(1, 12)), COSTS, rng=0)
    assert len(plan.table) > 990
    assert plan.table[0]["paths"] > plan.table[-1]["paths"]
    assert plan.cost_rate.value != plan.table[0]["cost_rate"]
    assert plan.ties
    for tie in plan.ties:
        assert within(
            rc.cost_rate(model, tie, COSTS, rng=1).value,
            plan.cost_rate.value,
            2e-3 * plan.cost_rate.value,
        )


def test_durations_revenue_and_availability():
    durations = rc.Durations(repair=8, pm=2)
    costs = rc.Costs(
        repair=20, pm=10, replacement=100, repair_per_time=3, pm_per_time=1, revenue_per_time=2
    )
    model = rc.VirtualAge(WEIBULL, rc.Minimal(), rc.Perfect())
    found, failures = (
        rc.cost_rate(model, rc.Periodic(50, 3), costs, durations=durations),
        3 * 0.5**2.2,
    )
    length = 150 + 8 * failures + 4
    split = {"repair": 44 * failures, "pm": 24, "replacement": 100, "revenue": -300}
    assert found.split == pytest.approx({cause: cost / length for cause, cost in split.items()})
    assert found.availability == pytest.approx(150 / length)


def test_repairs_that_lengthen_are_summed_path_by_path():
    durations = rc.Durations(rc.GeometricProcess(rc.Exponential(5), 1 / 1.2))
    found = rc.cost_rate(
        rc.Poisson(rc.Exponential(50)), rc.Periodic(200, 1), COSTS, durations=durations, rng=0
    )
    down = 5 * math.expm1(4 * 0.2) / 0.2  # from E 1.2^N for a Poisson count of mean 4
    assert within(found.value, 180 / (200 + down), found.stderr)


def test_a_least_availability_binds():
    options = {"durations": rc.Durations(repair=10), "min_availability": 0.95}
    plan = rc.optimize_policy(rc.Poisson(WEIBULL), rc.Periodic(cycles=1), COSTS, **options)
    longest = optimize.brentq(lambda t: t / (t + 10 * (t / 100) ** 2.2) - 0.95, 1, 500)
    assert plan.policy.interval == pytest.approx(longest, rel=1e-6)
    assert plan.availability >= 0.95
    with pytest.raises(rc.ModelError, match="the most is"):
        rc.optimize_policy(rc.Poisson(rc.Exponential(50)), rc.Periodic(cycles=1), COSTS, **options)


def test_kinds_are_ranked():
    kinds = [rc.ReplaceAtFailure(), rc.Periodic(), rc.AfterLastRepair()]
    plan = rc.optimize_policy(AGEING, kinds, COSTS, rng=0)
    assert [type(each.policy) for each in plan.ranking] == [rc.Periodic, rc.ReplaceAtFailure]
    assert plan.policy == rc.optimize_policy(AGEING, rc.Periodic(), COSTS, rng=0).policy
    assert "AfterLastRepair() is left out" in plan.notes[-1]


def test_a_covariate_is_a_change_of_scale():
    loaded = rc.WithCovariates(AGEING, {"load": 0.5})
    scaled = AGEING.with_params({"scale": 100 * math.exp(-1 / 2.2)})
    one = rc.cost_rate(loaded, rc.Periodic(50, 4), COSTS, covariates={"load": 2}, rng=0)
    assert one.value == pytest.approx(rc.cost_rate(scaled, rc.Periodic(50, 4), COSTS, rng=0).value)
    with pytest.raises(rc.ModelError, match="covariates="):
        rc.optimize_policy(loaded, rc.Periodic(), COSTS)


def test_uncertainty_against_the_closed_form_for_each_draw():
    found = rc.fit(rc.Poisson(rc.Weibull()), rc.datasets.load("halfbeak"))
    plan = rc.optimize_policy(
        found, rc.Periodic(cycles=1), COSTS, uncertainty=True, samples=20, rng=0
    )
    scale, shape = rc.bootstrap(found, 20, rng=0).params.values()

    def rates(tau):
        return (100 + 20 * (tau / scale) ** shape) / tau

    bests, risk = scale * (5 / (shape - 1)) ** (1 / shape), plan.uncertainty
    assert risk.interval == pytest.approx(np.sort(bests)[[0, 18]], rel=1e-5)
    assert risk.cost == pytest.approx(np.sort(rates(plan.policy.interval))[[0, 18]])
    assert risk.regret == pytest.approx(np.mean(rates(plan.policy.interval) - rates(bests)))
    least = optimize.minimize_scalar(lambda tau: rates(tau).mean(), bounds=(5e3, 2e4)).fun
    assert risk.mean_cost == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_every_model_can_be_planned(model):
    plan = rc.optimize_policy(
        model, [rc.Periodic(), rc.ReplaceAtFailure()], COSTS, rtol=0.01, rng=0
    )
    assert plan.status != "at_search_limit"
    counted, error = long_run(model, rc.Periodic(200, 1))
    assert 0 <= plan.cost_rate.value <= counted + 4 * math.hypot(error, plan.cost_rate.stderr)


@pytest.mark.parametrize(
    ("model", "policy", "words"),
    [
        (AGEING, rc.AtVirtualAge(80, INF), "without end"),
        (
            rc.VirtualAge(WEIBULL, rc.KijimaII(0.5), rc.Minimal()),
            rc.AtVirtualAge(80, INF),
            "without end",
        ),
        (rc.Poisson(rc.Weibull(50, 0.5)), rc.AtIntensity(0.1, 1), "without end"),
        (rc.Poisson(GAMMA), rc.AtIntensity(1, 1), "never"),
        (rc.Renewal(WEIBULL), rc.AtVirtualAge(1000, 1), "never"),
        (rc.Renewal(rc.LogLinear(-3, -0.05)), rc.ReplaceAtFailure(3), "never"),
        (rc.Renewal(WEIBULL), rc.Periodic(50, 3), "what a PM does"),
        (rc.VirtualSeries(WEIBULL, WEIBULL), rc.AfterLastRepair(50), "at_age"),
        (rc.BrownProschan(WEIBULL, 0.5), rc.AtVirtualAge(50, 1), "unseen"),
    ],
    ids=str,
)
def test_a_policy_with_no_price_says_why(model, policy, words):
    with pytest.raises(rc.ModelError, match=words):
        rc.cost_rate(model, policy, COSTS, rng=0)


def test_an_explosive_model_has_no_finite_periodic_cost():
    model = rc.GeometricProcess(WEIBULL, 1.1)
    with pytest.warns(rc.RepaircoreWarning, match="infinite"):
        assert rc.cost_rate(model, rc.Periodic(100, 1), COSTS).value == INF
    with pytest.raises(rc.ModelError, match="ReplaceAtFailure"):
        rc.optimize_policy(model, rc.Periodic(), COSTS)


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: rc.Costs(repair=-1), "repair"),
        (lambda: rc.Costs(pm=math.nan), "pm"),
        (lambda: rc.Durations(repair=AGEING), "repair times"),
        (lambda: rc.Periodic(0), "interval"),
        (lambda: rc.Periodic(5, 2.5), "cycles"),
        (lambda: rc.Periodic([]), "candidates"),
        (lambda: rc.AtTimes([5, 3]), "rising"),
        (lambda: rc.AtFailureProbability(1.5), "level"),
        (lambda: rc.cost_rate(AGEING, rc.Periodic(5, 2), rc.Costs(repair_per_time=1)), "durations"),
        (lambda: rc.cost_rate(AGEING, rc.Periodic(5, 2), COSTS, at_age=3), "at_age"),
        (lambda: rc.optimize_policy(AGEING, rc.Periodic(), COSTS, uncertainty=True), "rc.fit"),
        (lambda: rc.optimize_policy(AGEING, rc.Periodic(), rc.Costs()), "every cost is 0"),
    ],
)
def test_impossible_settings_are_named(build, named):
    with pytest.raises(rc.ModelError, match=named):
        build()


def test_a_list_of_one_count_needs_no_pm_effect():
    model, costs = rc.Poisson(rc.Weibull(1000, 2)), rc.Costs(repair=25, replacement=100)
    plan = rc.optimize_policy(model, rc.Periodic(None, [1]), costs)
    assert plan.policy.interval == pytest.approx(2000) and plan.status == "optimal"
