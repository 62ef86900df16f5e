"""The cost of a failure, a discount and a horizon, against closed forms and simulated logs."""

import math

import numpy as np
import pytest
from scipy import integrate
from test_averaging import belief

import repaircore as rc
from repaircore import Costs, Periodic, Weibull

POWER = rc.Poisson(Weibull(1000, 2.5))
KIJIMA = rc.VirtualAge(Weibull(1000, 2.5), rc.KijimaII(0.6), rc.KijimaII(0.3))
POLICIES = [
    None,
    Periodic(700, 3),
    Periodic(900, math.inf),
    rc.AtTimes([900, 1500, 2600], replace=True),
    rc.AfterLastRepair(600),
    rc.ReplaceAtFailure(3),
    rc.ReplaceAtFailure(2, 800),
    rc.AtVirtualAge(900, 3),
    rc.AtFailureProbability(0.4, 4),
]


def test_the_reference():
    costs, policy = Costs(repair=20, replacement=100, discount=1e-4), Periodic(cycles=1)
    plan = rc.optimize_policy(POWER, policy, costs)
    assert (plan.policy.interval, plan.cost_rate.value) == pytest.approx(
        (1656.89, 0.0966380), rel=1e-5
    )
    plan = rc.optimize_policy(POWER, policy, Costs(repair=20, replacement=100), horizon=5000)
    assert (plan.policy.interval, plan.cost_rate.value) == pytest.approx(
        (1666.67, 0.0830331), rel=1e-5
    )


def by_events(model, policy, discount, horizon, repair_time=0.0, pm_time=0.0):
    """The mean rate of simulated systems and its error, from the time and kind of each event."""
    log = rc.simulate(model, horizon, systems=3000, policy=policy, rng=5)
    time, event, owner = log.time, log.event, log.rows.owner
    failed, serviced, replaced = (event == x for x in ("failure", "pm", "replacement"))
    repaired = failed & ~np.roll(replaced & (time == np.roll(time, 1)), -1)
    stops = repair_time * repaired + pm_time * serviced
    before = np.cumsum(stops) - stops
    time = time + before - before[log.rows.offsets[:-1]][owner]
    costs = 7 * failed + 13 * repaired + 5 * serviced + 60 * replaced
    each = np.bincount(owner, costs * np.exp(-discount * time) * (time < horizon))
    each /= -math.expm1(-discount * horizon) / discount if discount else horizon
    return each.mean(), each.std() / math.sqrt(len(each))


@pytest.mark.parametrize("policy", POLICIES, ids=repr)
@pytest.mark.parametrize(("discount", "horizon"), [(0, 4100), (4e-4, 4100), (4e-4, None)])
@pytest.mark.parametrize("stops", [(0, 0), (150, 40)])
def test_against_simulated_logs(policy, discount, horizon, stops):
    costs = Costs(failure=7, repair=13, pm=5, replacement=60, discount=discount)
    options = {"horizon": horizon, "durations": rc.Durations(*stops), "rtol": 3e-3, "rng": 0}
    mean, error = by_events(KIJIMA, policy, discount, horizon or 30_000, *stops)
    found = rc.cost_rate(KIJIMA, policy, costs, **options)
    assert abs(found.value - mean) < 4 * math.hypot(error, found.stderr)
    averaged = rc.cost_rate(belief([KIJIMA] * 128), policy, costs, **options)
    assert abs(averaged.value - found.value) < 4 * math.hypot(averaged.stderr, found.stderr)


@pytest.mark.parametrize("shape", [0.5, 2.5])
def test_running_to_failure_at_a_discount(shape):
    found = rc.cost_rate(rc.Poisson(Weibull(1000, shape)), None, Costs(failure=3, discount=2e-4))
    assert found.value == pytest.approx(3 * 2e-4 * math.gamma(1 + shape) / 0.2**shape, rel=1e-6)


def test_replacing_at_each_failure():
    costs, life = Costs(failure=7, repair=1000, replacement=60), Weibull(1000, 2)
    found = rc.cost_rate(rc.Renewal(life), rc.ReplaceAtFailure(1), costs)
    assert found.value == pytest.approx(67 / (1000 * math.gamma(1.5)))
    up = integrate.quad(lambda t: math.exp(-((t / 1000) ** 2) - 1e-3 * t), 0, 8000)[0]
    costs = Costs(failure=7, repair=1000, replacement=60, discount=1e-3)
    found = rc.cost_rate(rc.Renewal(life), rc.ReplaceAtFailure(1), costs, rng=0)
    assert abs(found.value - 67 * (1 - 1e-3 * up) / up) < 4 * found.stderr


@pytest.mark.parametrize("policy", POLICIES[:3], ids=repr)
def test_a_slight_discount_gives_the_long_run_rate(policy):
    plain, slight = (
        rc.cost_rate(KIJIMA, policy, Costs(repair=20, pm=5, replacement=60, discount=x), rng=0)
        for x in (0, 1e-12)
    )
    assert abs(plain.value - slight.value) < 4 * math.hypot(plain.stderr, slight.stderr)


def test_by_mode_and_with_frailty():
    model = rc.Frailty(rc.ByMode({"seal": KIJIMA, "shaft": KIJIMA}), 0.3)
    costs = Costs(failure={"seal": 3, "shaft": 9}, repair=4, pm=5, replacement=60, discount=2e-4)
    found = rc.cost_rate(model, Periodic(700, 3), costs, horizon=5000, rng=0)
    alike = Costs(failure=20, pm=5, replacement=60, discount=2e-4)
    one = rc.cost_rate(rc.Frailty(KIJIMA, 0.3), Periodic(700, 3), alike, horizon=5000, rng=1)
    assert abs(found.value - one.value) < 4 * math.hypot(found.stderr, one.stderr)


def test_an_explosive_model_costs_without_bound():
    with pytest.warns(rc.RepaircoreWarning, match="infinitely often"):
        found = rc.cost_rate(
            rc.GeometricProcess(Weibull(1000, 2), 1.3), None, Costs(repair=1), horizon=9000
        )
    assert found.value == math.inf


@pytest.mark.parametrize("horizon", [0, -1, math.nan, "soon"])
def test_an_impossible_horizon(horizon):
    with pytest.raises(rc.ModelError, match="horizon"):
        rc.cost_rate(POWER, None, Costs(repair=1), horizon=horizon)


@pytest.mark.parametrize(
    "costs", [{"discount": -0.1}, {"failure": math.inf}, {"failure": {"a": 1}, "repair": {"b": 1}}]
)
def test_impossible_costs(costs):
    with pytest.raises(rc.ModelError, match=r"discount|failure"):
        Costs(**costs)
