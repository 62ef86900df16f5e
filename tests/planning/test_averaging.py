"""Cost rates and plans over draws, against the draws priced one by one."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import repaircore as rc
from repaircore.engine.belief import Belief

COSTS = rc.Costs(repair=20, pm=10, replacement=100)
LOG = rc.EventLog([900, 2000, 2500, 3000], ["failure", "failure", "failure", "end"])


def belief(models):
    return Belief.of(models, LOG)


def power_laws(count=128):
    rng = np.random.default_rng(0)
    scales, shapes = 1000 * rng.lognormal(0, 0.2, count), rng.uniform(1.5, 3, count)
    return (
        scales,
        shapes,
        [rc.Poisson(rc.Weibull(*pair)) for pair in zip(scales, shapes, strict=True)],
    )


def mixed():
    rng = np.random.default_rng(1)
    jack = [
        rc.VirtualAge(rc.Weibull(1000, shape), rc.KijimaI(q), rc.SinceLastPM(0.2))
        for shape, q in zip(rng.uniform(2, 3, 6), rng.random(6), strict=True)
    ]
    series = [rc.VirtualSeries(rc.Weibull(s, 3), rc.Weibull(3000, 2)) for s in (800, 1200)]
    return [*jack, *series]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(200, 2500))
def test_the_mean_and_range_are_those_of_the_closed_forms(life):
    scales, shapes, models = power_laws()
    rates = (100 + 20 * (life / scales) ** shapes) / life
    found = rc.cost_rate(belief(models), rc.Periodic(life, 1), COSTS, rng=0)
    assert found.value == pytest.approx(rates.mean(), rel=1e-9)
    assert found.range == pytest.approx(np.quantile(rates, [0.05, 0.95], method="inverted_cdf"))


@pytest.mark.parametrize(
    "policy",
    [
        rc.Periodic(1000, 4),
        rc.AtTimes([1500, 2500, 3200]),
        rc.ReplaceAtFailure(1),
        rc.ReplaceAtFailure(4),
        rc.AtFailureProbability(0.3, 3),
    ],
    ids=repr,
)
def test_it_is_the_mean_of_each_draws_own_rate(policy):
    options = {"durations": rc.Durations(repair=20, pm=5), "rng": 0}
    each = [rc.cost_rate(model, policy, COSTS, **options) for model in mixed()]
    found = rc.cost_rate(belief(mixed() * 16), policy, COSTS, **options)
    error = math.hypot(found.stderr, np.mean([x.stderr for x in each]))
    assert abs(found.value - np.mean([x.value for x in each])) < 4 * error


def test_modes_and_frailty():
    def model(scale):
        seal = rc.VirtualAge(rc.Weibull(scale, 2.5), rc.KijimaI(0.5), rc.KijimaII(0.2))
        shaft = rc.VirtualAge(rc.Weibull(2000, 2), rc.Minimal(), rc.Minimal())
        return rc.Frailty(rc.ByMode({"seal": seal, "shaft": shaft}), 0.3)

    costs, models = (
        rc.Costs(repair={"seal": 5, "shaft": 50}, pm=3, replacement=60),
        [model(700), model(1100)],
    )
    each = [rc.cost_rate(x, rc.Periodic(800, 3), costs, rng=0) for x in models]
    found = rc.cost_rate(belief(models * 64), rc.Periodic(800, 3), costs, rng=1)
    assert abs(found.value - np.mean([x.value for x in each])) < 4 * math.hypot(
        found.stderr, each[0].stderr
    )
    assert sum(found.repair_by_mode.values()) == pytest.approx(found.split["repair"])


def test_the_stated_error_is_the_real_one():
    draws = belief(mixed() * 16)
    found = [rc.cost_rate(draws, rc.Periodic(1000, 4), COSTS, rtol=0.1, rng=s) for s in range(40)]
    ratio = np.std([x.value for x in found], ddof=1) / np.mean([x.stderr for x in found])
    assert abs(ratio - 1) < 4 / math.sqrt(2 * 39)


def test_the_best_policy_has_the_least_mean_cost():
    scales, shapes, models = power_laws()
    lives = np.linspace(500, 3000, 2501)[:, None]
    means = ((100 + 20 * (lives / scales) ** shapes) / lives).mean(axis=1)
    plan = rc.optimize_policy(belief(models), rc.Periodic(cycles=1), COSTS, uncertainty=True, rng=0)
    assert plan.cost_rate.value == pytest.approx(means.min(), rel=1e-3)
    near = lives[means <= 1.01 * means.min()]
    assert plan.near_best == pytest.approx((near.min(), near.max()), rel=0.02)
    low, high = plan.uncertainty.interval
    assert low < plan.policy.interval < high and plan.uncertainty.regret > 0


def test_an_explosive_draw_is_counted_and_told():
    tame = [rc.GeometricProcess(rc.Weibull(1000, 2), 1.0)] * 120
    wild = [rc.GeometricProcess(rc.Weibull(1000, 2), 1.6)] * 8
    without, found = (
        rc.cost_rate(belief(x), rc.Periodic(3000, 1), COSTS, rtol=0.01, rng=0)
        for x in (tame, tame + wild)
    )
    assert 1.2 * without.value < found.value < math.inf
    (note,) = found.notes
    assert note.code == "lives_capped" and note.values["share"] == 8 / 128


@pytest.mark.parametrize(
    "policy", [rc.Periodic(), rc.Periodic(cycles=1), rc.Periodic(700)], ids=repr
)
def test_no_life_runs_far_past_the_log(policy):
    models = [rc.VirtualAge(rc.Exponential(s), rc.Minimal(), rc.Minimal()) for s in (400, 600)] * 64
    plan = rc.optimize_policy(belief(models), policy, COSTS, rng=0)
    assert 10_000 < plan.policy.interval * plan.policy.cycles <= 12_000 * (1 + 1e-9)
    assert plan.status == "at_search_limit" and "look again" in plan.notes[0]
    assert "no replacement for now" in plan.to_dict()["advice"]


def test_a_policy_that_never_replaces_has_its_steady_rate():
    models = [rc.Renewal(rc.Weibull(s, 2)) for s in (400, 600)] * 64
    found = rc.cost_rate(belief(models), None, COSTS, rng=0)
    exact = np.mean([20 / (s * math.gamma(1.5)) for s in (400, 600)])
    assert abs(found.value - exact) < 4 * found.stderr and found.split["replacement"] == 0


def test_failures_that_die_away_get_a_caution():
    model = rc.Poisson(rc.Weibull(1000, 0.8))
    plan = rc.optimize_policy(model, rc.Periodic(cycles=1), COSTS)
    assert plan.cost_rate.value == 0 and "dies_away" in [note.code for note in plan.notes]
    assert rc.cost_rate(model, None, COSTS).notes[0].code == "dies_away"
