"""No plan replaces at its horizon, or past it."""

import math

import pytest

import repaircore as rc

MODEL = rc.VirtualAge(rc.Weibull(1000, 2.5), rc.Minimal(), rc.KijimaI(0.2))
COSTS = rc.Costs(repair=20, pm=3, replacement=1000)
KINDS = [
    rc.Periodic(),
    rc.Periodic(500, 8),
    rc.AtTimes([None] * 3),
    rc.AtTimes([600, 1200, 2000, 2600]),
    rc.Optimal(),
]


@pytest.mark.parametrize("kind", KINDS, ids=repr)
def test_a_replacement_that_the_horizon_comes_before_is_never_replacing(kind):
    plan = rc.optimize_policy(MODEL, kind, COSTS, horizon=2000, rtol=0.01, rng=0)
    assert plan.status == "never_replace"
    assert "eplace at" not in plan.instruction() and "past" not in plan.instruction()
    again = rc.cost_rate(MODEL, plan.policy, COSTS, horizon=2000, rtol=0.01, rng=1)
    error = math.hypot(again.stderr, plan.cost_rate.stderr)
    assert again.value == pytest.approx(plan.cost_rate.value, abs=4 * error + 1e-12)


def test_a_schedule_that_never_replaces_costs_what_a_late_replacement_does():
    late, never = rc.AtTimes([600, 1200, 2500]), rc.AtTimes([600, 1200], replace=False)
    rates = [rc.cost_rate(MODEL, x, COSTS, horizon=2000, rng=0).value for x in (late, never)]
    assert rates[0] == pytest.approx(rates[1])


def test_rules_over_many_draws_keep_within_the_horizon():
    draws = rc.posterior(rc.Poisson(rc.Weibull()), rc.datasets.load("halfbeak"), rng=0)
    costs = rc.Costs(repair=1, replacement=1000)
    plan = rc.optimize_policy(draws, rc.Optimal(), costs, horizon=9000, rtol=0.01, rng=0)
    assert plan.policy.table.life == math.inf and "eplace at" not in plan.instruction()
