"""`Optimal`, against the reference, simulation, and the other families."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import repaircore as rc
from repaircore import Costs, KijimaI, KijimaII, Optimal, VirtualAge, Weibull

W = Weibull(1000, 2.5)
KIJIMA = VirtualAge(W, KijimaI(0.5), KijimaI(0.1))
JACK = VirtualAge(W, KijimaI(0.5), rc.SinceLastPM(0.2))
SERIES = rc.VirtualSeries(Weibull(17916, 5.8284), Weibull(25165, 1.7545))
COSTS = Costs(failure=20, pm=10, replacement=100)
REFERENCE = [
    (SERIES, Costs(failure=4000, pm=2500, replacement=20000), 0.71656),
    (SERIES, Costs(repair=4000, pm=2500, replacement=20000), 0.67835),
    (KIJIMA, COSTS, 0.059146),
    (KIJIMA, Costs(repair=20, pm=10, replacement=100), 0.055133),
    (KIJIMA, Costs(failure=20, pm=10, replacement=100, discount=1e-4), 0.053419),
    (VirtualAge(W, KijimaII(0.7), KijimaI(0.3)), Costs(failure=20, pm=5, replacement=60), 0.047675),
    (VirtualAge(W, KijimaI(0.3)), Costs(failure=20, replacement=30), 0.039104),
    (JACK, COSTS, 0.0570),
]


def solve(model, costs, **options):
    return rc.optimize_policy(model, Optimal(), costs, rng=0, **options)


def agrees_with_simulation(plan, **options):
    found = rc.cost_rate(plan.model, plan, plan.costs, rng=1, **options)
    # The grid is asked for 1e-3 of the rate.
    return abs(found.value - plan.cost_rate.value) < 4 * found.stderr + 1e-3 * abs(found.value)


@pytest.mark.parametrize(("model", "costs", "rate"), REFERENCE)
def test_the_reference(model, costs, rate):
    plan = solve(model, costs)
    assert plan.cost_rate.value == pytest.approx(rate, rel=3e-3)
    assert sum(plan.split.values()) == pytest.approx(plan.cost_rate.value)
    assert agrees_with_simulation(plan)


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_in_any_unit_of_time(unit):
    model = VirtualAge(Weibull(1000 * unit, 2.5), KijimaI(0.5), KijimaI(0.1))
    plan = solve(model, Costs(failure=20, pm=10, replacement=100, discount=1e-4 / unit))
    assert plan.cost_rate.value * unit == pytest.approx(0.053419, rel=3e-3)


def test_a_finer_rtol_is_met():
    assert solve(KIJIMA, COSTS, rtol=5e-5).cost_rate.value == pytest.approx(0.059146, rel=1.5e-4)


@pytest.mark.parametrize(
    "model",
    [
        rc.Poisson(rc.LogLinear(-8, 1e-3)),
        rc.Renewal(W),
        rc.GeometricProcess(W, 1.1),
        rc.GeometricReduction(W, 1.1, of="intensity"),
        rc.ProportionalIntensity(Weibull(1000, 1.5), 0.1),
        rc.ExtendedPoisson(1e-3, 1, 1.3, 2, 0.5),
        rc.IntensityReduction(W, 0.6, memory=1),
        rc.ModulatedRenewal(-8, 4e-4, 1e-3),
        rc.TrendRenewal(Weibull(1000, 1.8), 2),
        VirtualAge(W, KijimaII(0.5), KijimaII(0.2)),
        VirtualAge(W, rc.SinceLastPM(0.6), KijimaII(0.5)),
        VirtualAge(W, KijimaI(0.6), rc.Perfect()),
    ],
    ids=repr,
)
def test_other_models_agree_with_simulation(model):
    assert agrees_with_simulation(solve(model, Costs(repair=10, failure=10, pm=8, replacement=60)))


def test_down_time_and_revenue():
    costs = Costs(
        repair=5, pm=2, replacement=100, repair_per_time=0.1, revenue_per_time=0.2, discount=1e-4
    )
    durations = rc.Durations(repair=100, pm=20)
    plan = solve(KIJIMA, costs, durations=durations)
    assert agrees_with_simulation(plan, durations=durations) and plan.availability < 0.97


EFFECTS = st.builds(
    lambda kind, q: kind(q), st.sampled_from([KijimaI, KijimaII]), st.floats(0.05, 1)
)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(1.3, 4), EFFECTS, EFFECTS, st.floats(0, 1), st.floats(2, 20), st.floats(20, 150))
def test_it_is_never_dearer_than_another_family(shape, repair, pm, share, service, replacement):
    model = VirtualAge(Weibull(1000, shape), repair, pm)
    costs = Costs(failure=20 * share, repair=20 * (1 - share), pm=service, replacement=replacement)
    kinds = [rc.Periodic(), rc.ReplaceAtFailure(), rc.AtVirtualAge()]
    other, plan = (
        rc.optimize_policy(model, kinds, costs, rtol=5e-3, rng=0).cost_rate,
        solve(model, costs),
    )
    assert plan.cost_rate.value < other.value * (1 + 1e-3) + 4 * other.stderr
    assert agrees_with_simulation(plan, rtol=3e-3)


def test_up_to_a_horizon():
    model, costs = rc.Poisson(W), Costs(failure=20, replacement=100)
    # Under minimal repair a failure tells nothing, so the best calendar is the best of all.
    assert solve(model, costs, horizon=5000).cost_rate.value == pytest.approx(0.0830331, rel=3e-3)
    plan = solve(KIJIMA, COSTS, horizon=6000, rtol=3e-3)
    calendar = rc.optimize_policy(KIJIMA, rc.Periodic(), COSTS, horizon=6000, rtol=5e-3, rng=0)
    assert plan.cost_rate.value < 0.97 * calendar.cost_rate.value


def test_the_rules_and_what_they_cost():
    plan = solve(*REFERENCE[3][:2])
    assert "After a failure past" in str(solve(*REFERENCE[1][:2]))
    (share,) = (note.values["share"] for note in plan.notes if note.code == "rules_cost")
    simple = rc.cost_rate(KIJIMA, plan.policy.simplified, plan.costs, rng=1).value
    assert share == pytest.approx(simple / plan.cost_rate.value - 1, abs=0.01) and share < 0.06


def test_it_runs_like_any_policy(tmp_path):
    plan = solve(JACK, Costs(repair=20, pm=10, replacement=100), rtol=0.01)
    rc.save(plan, tmp_path / "plan.json")
    again = rc.load(tmp_path / "plan.json")
    assert again.policy == plan.policy and str(again) == str(plan)
    assert json.loads(json.dumps(plan.to_dict()))["policy"]["type"] == "Optimal"
    log = rc.simulate(JACK, 400_000, systems=50, policy=again, rng=0)
    rate = np.sum(log.event == "pm") / log.exposure
    assert rate == pytest.approx(plan.cost_rate.pm_rate, rel=0.03)


@pytest.mark.parametrize("model", [JACK, KIJIMA, SERIES, rc.GeometricProcess(W, 1.1)], ids=repr)
@pytest.mark.parametrize("simple", [False, True])
def test_a_forecast_takes_up_the_policy_in_mid_life(model, simple):
    scale = 20 if model is SERIES else 1
    policy = solve(model, Costs(repair=10, failure=10, pm=8, replacement=60), rtol=0.01).policy
    policy = policy.simplified if simple else policy
    whole = rc.simulate(model, 4000 * scale, systems=3000, policy=policy, rng=0)
    early = whole.until(2500 * scale)
    budget = rc.forecast(model, early, 1500 * scale, policy=policy, paths=20, rng=1).budget
    for event, amount in (
        ("failure", budget.failures),
        ("pm", budget.pms),
        ("replacement", budget.replacements),
    ):
        seen = np.sum(whole.event == event) - np.sum(early.event == event)
        assert abs(seen - amount.expected) <= 4 * math.sqrt(amount.expected)


def test_under_doubt_it_beats_the_calendar():
    log = rc.simulate(KIJIMA, 5000, systems=6, policy=rc.Periodic(1200, math.inf), rng=0)
    draws = rc.posterior(VirtualAge(Weibull(), KijimaI(), KijimaI()), log, rng=0)
    plan, calendar = (
        rc.optimize_policy(draws, x, COSTS, rtol=3e-3, rng=0) for x in (Optimal(), rc.Periodic())
    )
    assert plan.cost_rate.value < 0.98 * calendar.cost_rate.value
    assert plan.cost_rate.range[0] < plan.cost_rate.value < plan.cost_rate.range[1]


@pytest.mark.parametrize(
    ("model", "costs", "status"),
    [
        (rc.Poisson(Weibull(1000, 0.7)), Costs(repair=1, replacement=5), "run_to_failure"),
        (rc.Poisson(rc.LogLinear(-5, -1e-3)), Costs(repair=1, replacement=5), "run_to_failure"),
        (rc.Poisson(rc.Exponential(100)), Costs(repair=1, replacement=5), "run_to_failure"),
        (KIJIMA, Costs(failure=20, replacement=100), "at_search_limit"),
        (KIJIMA, Costs(failure=20, pm=10), "at_search_limit"),
        (
            VirtualAge(W, KijimaII(0.5), KijimaII(0.1)),
            Costs(failure=40, pm=5, replacement=500),
            "never_replace",
        ),
        (rc.GeometricProcess(W, 1.5), COSTS, "optimal"),
    ],
    ids=repr,
)
def test_odd_cases_have_a_status(model, costs, status):
    assert solve(model, costs, rtol=0.01).status == status


@pytest.mark.parametrize(
    "model",
    [
        rc.BrownProschan(W, 0.5),
        VirtualAge(W, rc.ARA(0.5, memory=3)),
        rc.Frailty(KIJIMA, 0.3),
        rc.PartiallyRenewing(W, 3),
    ],
    ids=repr,
)
def test_a_larger_state_is_refused(model):
    with pytest.raises(rc.ModelError, match="use Periodic"):
        solve(model, COSTS)


def test_it_must_be_solved_first():
    with pytest.raises(rc.ModelError, match="optimize_policy"):
        rc.cost_rate(KIJIMA, Optimal(), COSTS)


def test_plots():
    figure = pytest.importorskip("matplotlib.figure")
    for model in (KIJIMA, JACK, rc.GeometricProcess(W, 1.1)):
        ax = rc.plot.cost(solve(model, COSTS, rtol=0.01), ax=figure.Figure().subplots())
        assert ax.lines or ax.collections
