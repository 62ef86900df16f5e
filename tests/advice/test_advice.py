"""`advise`, on logs whose truth is known."""

import json
import math

import numpy as np
import pytest
from cases import ROOT

import repaircore as rc
from repaircore.advice.practice import current_practice

JACK = rc.VirtualAge(rc.Weibull(1000, 2.5), rc.KijimaI(0.5), rc.SinceLastPM(0.2))
COSTS = rc.Costs(repair=20, pm=10, replacement=100)
QUICK = {"rng": 0, "rtol": 0.01}


def codes(notes):
    return [note.code for note in notes]


def errors_off(truth, ends):
    """Count the standard errors between a value and the middle of a 90% range, in the logarithm.

    Such a range misses on one log in ten. How often it does is measured in bench/advice.py.
    """
    low, high = np.log(ends)
    return abs(math.log(truth) - (low + high) / 2) / ((high - low) / (2 * 1.645))


@pytest.fixture(scope="module")
def jack():
    log = rc.simulate(JACK, 9000, systems=30, policy=rc.Periodic(2000, 3), rng=0)
    return rc.advise(log, COSTS, policy=rc.Periodic(), **QUICK)


def test_the_plan_is_nearly_the_best(jack):
    assert rc.cost_rate(JACK, jack.plan, COSTS, rng=0).value < 1.03 * 0.0592


def test_current_practice_and_the_saving_hold_the_truth(jack):
    assert jack.current.policy == rc.Periodic(2000, 3)
    before, after = (rc.cost_rate(JACK, x, COSTS, rng=0).value for x in (jack.current, jack.plan))
    assert errors_off(before, jack.current.cost_rate.range) < 3.5
    assert errors_off(after / before, 1 - np.array(jack.saving.range[::-1])) < 3.5
    assert jack.saving == pytest.approx(
        1 - jack.plan.cost_rate.value / jack.current.cost_rate.value, abs=0.01
    )
    assert jack.saving.chance > 0.9


def test_it_is_plain_data_and_prints(jack):
    found = json.loads(json.dumps(jack.to_dict()))
    assert found["saving"]["value"] == jack.saving and found["plan"]["status"] == "optimal"
    assert str(jack).startswith("Advice: Service every") and "Saving:" in str(jack)
    assert {"ageing", "pm_helps"} <= set(codes(jack.findings))


def test_a_wearing_system_is_replaced():
    log = rc.read_log(ROOT / "tests/inputs/wearing.csv")
    advice = rc.advise(
        log, rc.Costs(repair=1, replacement=1.5), policy=rc.Periodic(cycles=1), rng=0
    )
    assert advice.plan.policy.interval == pytest.approx(1000, rel=0.15)


def test_a_fleet_that_doesnt_age_keeps_going_at_a_cost():
    log = rc.datasets.load("air_conditioners")
    advice = rc.advise(log, rc.Costs(repair=1, replacement=10), **QUICK)
    assert advice.plan.cost_rate.value > 0.8 * log.n_failures / log.exposure
    assert {"keep_going", "no_pm_in_log"} <= set(codes(advice.notes))
    assert "Keep going" in str(advice) and abs(advice.saving) < 0.02


def test_without_costs_it_forecasts():
    advice = rc.advise(rc.datasets.load("halfbeak"), ahead=1000, rng=0)
    assert advice.plan is advice.current is advice.saving is None
    assert advice.forecast.times[-1] == 1000 and 5 < advice.forecast.fleet.expected < 20
    # One system can't tell ageing from a rising level, but so steep a rise is likelier ageing.
    assert advice.findings[0].values["chance"] > 0.5 and "age_or_level" in codes(advice.findings)


@pytest.mark.parametrize("failures", [0, 1, 5])
def test_next_to_no_failures(failures):
    log = rc.EventLog([*np.linspace(300, 900, failures), 1000], ["failure"] * failures + ["end"])
    advice = rc.advise(log, rc.Costs(repair=1, replacement=3), **QUICK)
    assert "few_failures" in codes(advice.findings) and 0 < advice.plan.cost_rate.value < math.inf


def test_a_cost_that_is_left_out_is_not_taken_as_free():
    log = rc.simulate(JACK, 4500, systems=4, policy=rc.Periodic(1500, math.inf), rng=0)
    options = {"models": [rc.VirtualAge(rc.Weibull(), rc.KijimaI(), rc.SinceLastPM())], **QUICK}
    found = rc.advise(log, rc.Costs(repair=20, replacement=100), **options)
    assert found.plan.policy.interval == 1500 and "no_pm_cost" in codes(found.notes)
    found = rc.advise(log, rc.Costs(repair=20, pm=10), **options)
    assert found.plan.policy.cycles == math.inf and "no_replacement_cost" in codes(found.notes)
    found = rc.advise(log, rc.Costs(repair=20), **options)
    assert found.plan is None and found.current.cost_rate.value > 0
    with pytest.raises(rc.ModelError, match="failures cost nothing"):
        rc.advise(log, rc.Costs(replacement=100))
    with pytest.raises(rc.ModelError, match="without costs"):
        rc.advise(log, policy=rc.Periodic())


@pytest.mark.parametrize(
    "policy",
    [
        rc.Periodic(700, 4),
        rc.Periodic(2500, 1),
        rc.Periodic(900, math.inf),
        rc.Periodic(math.inf, math.inf),
        rc.ReplaceAtFailure(3),
    ],
    ids=repr,
)
def test_practice_is_read_from_the_log(policy):
    found = current_practice(rc.simulate(JACK, 8000, systems=6, policy=policy, rng=0))
    assert type(found) is type(policy)
    assert found.compile().settings == pytest.approx(policy.compile().settings)


def test_a_rare_service_is_not_taken_for_a_routine():
    log = rc.EventLog([100, 5000, 5000, 5000], ["pm", "end", "end", "end"], ["a", "a", "b", "c"])
    assert current_practice(log).interval == 15_000


def test_a_plan_without_a_fixed_life_saves_nothing_where_nothing_wears():
    constant = rc.Poisson(rc.Exponential(100))
    log = rc.simulate(constant, 1000, systems=10, rng=0)
    costs, policy = rc.Costs(repair=1, replacement=30), rc.ReplaceAtFailure(30)
    advice = rc.advise(log, costs, policy=policy, models=[rc.Poisson(rc.Exponential())], **QUICK)
    assert abs(advice.saving) < 0.05  # it is a third, if current practice must replace at 1,500


def test_advice_to_change_nothing_claims_no_saving():
    log = rc.simulate(rc.Frailty(rc.Poisson(rc.Exponential(500)), 1.0), 600, systems=40, rng=0)
    advice = rc.advise(log, rc.Costs(repair=1, replacement=12), **QUICK)
    assert "Keep going" in str(advice) and abs(advice.saving) < 0.02
