"""The uncertainty of a fit's plan keeps to what the search allowed."""

import math

import numpy as np
import pytest

import repaircore as rc

COSTS = rc.Costs(repair=20, pm=10, replacement=100)
HALFBEAK = rc.fit(rc.Poisson(rc.Weibull()), rc.datasets.load("halfbeak"))


def doubt(found, policy, costs=COSTS, **options):
    return rc.optimize_policy(found, policy, costs, uncertainty=True, samples=20, rng=0, **options)


def test_candidates_and_bounds_hold():
    listed = doubt(HALFBEAK, rc.Periodic([5000, 7000, 9000], 1)).uncertainty
    assert {*listed.interval, listed.policy.interval} <= {5000, 7000, 9000}
    bounded = doubt(HALFBEAK, rc.Periodic(rc.Between(100, 3000), 1)).uncertainty
    assert bounded.interval == pytest.approx((3000, 3000)) and bounded.regret == pytest.approx(0)


def test_a_plan_that_runs_to_failure_has_each_draws_long_run():
    log = rc.simulate(rc.Poisson(rc.Exponential(100)), 5000, rng=0)
    found = rc.fit(rc.Poisson(rc.Exponential()), log)
    plan = doubt(found, rc.Periodic(cycles=1))
    (means,) = rc.bootstrap(found, 20, rng=0).params.values()
    assert plan.status == "run_to_failure" and plan.uncertainty.policy == plan.policy
    assert plan.uncertainty.interval == (math.inf, math.inf) and plan.uncertainty.regret == 0
    assert plan.uncertainty.cost == pytest.approx(np.sort(20 / means)[[0, 18]])


def test_each_draws_best_keeps_to_the_least_availability():
    options = {"durations": rc.Durations(repair=100), "min_availability": 0.99}
    risk = doubt(HALFBEAK, rc.Periodic(cycles=1), **options).uncertainty
    scale, shape = rc.bootstrap(HALFBEAK, 20, rng=0).params.values()
    walls = (scale**shape * (1 / 0.99 - 1) / 100) ** (1 / (shape - 1))
    assert risk.interval == pytest.approx(np.sort(walls)[[0, 18]], rel=0.01)
