"""No search or pricing spends without bound on precision that is of no use."""

import math

import pytest

import repaircore as rc
from repaircore.engine.fleet.paths import Paths

WEIBULL = rc.Weibull(1000, 2.5)
LOG = rc.simulate(rc.VirtualAge(WEIBULL, rc.KijimaI(0.5)), 3000, systems=6, rng=1)


def codes(result):
    return {getattr(note, "code", "") for note in result.notes}


def test_a_rate_from_rare_events_is_left_rough_with_a_note():
    plan = rc.advise(LOG, rc.Costs(repair=1, replacement=4, discount=0.07), rng=0).plan
    assert max(own.cost_rate.paths for own in (plan, *plan.ranking)) < 400_000
    assert plan.cost_rate.stderr > 0.005 * plan.cost_rate.value
    assert "rate_rough" in codes(plan.cost_rate)


def test_dear_repairs_that_never_happen_add_no_noise(monkeypatch):
    paths, sums = [], Paths.sums

    def counted(self, first, count, *more, **options):
        paths.append(count)
        return sums(self, first, count, *more, **options)

    monkeypatch.setattr(Paths, "sums", counted)
    plan = rc.advise(LOG, rc.Costs(repair=1e6, replacement=1), rng=0, workers=1).plan
    assert plan.policy == rc.ReplaceAtFailure(1) and plan.split["repair"] == 0
    assert 0 < sum(paths) < 1_000_000


def test_services_that_are_all_but_free_are_not_multiplied_without_end():
    model = rc.VirtualAge(WEIBULL, rc.KijimaI(0.8), pm=rc.KijimaI(0.3))
    log = rc.simulate(model, 3300, systems=6, policy=rc.Periodic(500, math.inf), rng=2)
    costs = rc.Costs(repair=1, pm=1e-6, replacement=5)
    plan = rc.advise(log, costs, policy=rc.Periodic(), rng=0).plan
    assert max(row["cycles"] for row in plan.table) < 1024
    assert plan.policy.cycles > 30


def test_an_explicit_rtol_is_met_however_noisy_the_cost():
    model = rc.VirtualAge(WEIBULL, rc.KijimaI(0.5))
    costs = rc.Costs(repair=1, replacement=4, discount=0.02)
    rate = rc.cost_rate(model, rc.Periodic(3000, 1), costs, rtol=0.02, rng=0)
    assert rate.paths > 2**16 and rate.stderr <= 0.02 * rate.value
    first_failures = 0.02 * math.gamma(3.5) / 20**2.5
    assert rate.value == pytest.approx(first_failures, abs=4 * rate.stderr)
