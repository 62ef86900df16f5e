"""Every model through the same checks."""

import itertools
import math
import pickle
from dataclasses import replace

import numpy as np
import plain
import pytest
from cases import HORIZON, MODELS, WEIBULL, freed, name_of, random_log, takes_pm, within
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import repaircore as rc
from repaircore.engine.decision_table import DecisionTable, Second
from repaircore.inference.diagnostics.goodness import residuals

every_model = pytest.mark.parametrize("model", MODELS, ids=name_of)


def untouched(model, log):
    return model.loglik(log, before_start="untouched")


def simulated(model, systems, seed):
    policy = rc.Periodic(110, 3) if takes_pm(model) else None
    return rc.simulate(model, HORIZON, systems=systems, policy=policy, rng=seed)


def check_gradient(model, log):
    for key, slope in model.loglik_and_gradient(log)[1].items():
        step = 1e-6 * abs(model.params[key])
        up, down = (
            model.with_params({key: model.params[key] + s}).loglik(log) for s in (step, -step)
        )
        assert slope == pytest.approx((up - down) / (2 * step), rel=1e-5, abs=1e-12 / step), key


@every_model
def test_likelihood_and_gradient(model):
    log = random_log(np.random.default_rng(1), ["pm"] * takes_pm(model), systems=6)
    assert untouched(model, log) == pytest.approx(plain.loglik(model, log), abs=1e-6)
    check_gradient(model, log)


@every_model
def test_covariates_multiply_the_intensity(model):
    bare = random_log(np.random.default_rng(2), ["pm"] * takes_pm(model))
    load = dict(zip(bare.systems, [0.5, -1, 2, 0], strict=True))
    log = rc.EventLog(bare.time, bare.event, bare.system, covariates={"load": load})
    factors = {system: math.exp(0.3 * z) for system, z in load.items()}
    loaded = rc.WithCovariates(model, {"load": 0.3})
    assert untouched(loaded, log) == pytest.approx(plain.loglik(model, log, factors), abs=1e-6)
    check_gradient(loaded, log)


@every_model
def test_rescaled_gaps_are_unit_exponential(model):
    values = residuals(model, simulated(model, 1500, 3))
    assert within(values.mean(), 1, len(values) ** -0.5)
    assert stats.kstest(values, "expon").pvalue > 1e-4


@every_model
def test_fit_recovers_the_parameters(model):
    log = simulated(model, 300, 4)
    found = rc.fit(freed(model), log)
    assert found.status == "ok"
    assert found.loglik >= model.loglik(log)
    for key, error in found.stderr.items():
        assert within(found.params[key], model.params[key], error), key


@every_model
@pytest.mark.parametrize("unit", [3600.0, 1 / 8766])
def test_the_unit_of_time_changes_nothing(model, unit):
    log = simulated(model, 25, 5)
    other = rc.EventLog(log.time * unit, log.event, log.system)
    one, two = (rc.compare(each, [freed(model)]).fits[0] for each in (log, other))
    assert two.status == one.status
    assert two.loglik + log.n_failures * math.log(unit) == pytest.approx(one.loglik, abs=1e-6)
    rates = [f.model.intensity(t, f.log, system=1) for f, t in ((one, 200), (two, 200 * unit))]
    assert rates[1] * unit == pytest.approx(rates[0], rel=1e-3)


@every_model
def test_counts_logs_and_means_agree(model):
    counts = rc.count_failures(model, HORIZON, paths=4000, cap=500, rng=6)
    log = rc.simulate(model, HORIZON, systems=4000, cap=500, rng=6)
    assert counts.sum() == log.n_failures
    mean = rc.expected_failures(model, HORIZON, cap=500, rtol=3e-3, rng=7)
    assert within(counts.mean(), mean.value, math.hypot(stats.sem(counts), mean.stderr))
    if not model.compile().explodes():
        assert np.array_equal(rc.count_failures(model, HORIZON, paths=4000, rng=6), counts)


@every_model
def test_intensity_along_a_history(model):
    log = rc.EventLog([30, 70, 95, 160], ["failure", "failure", "failure", "end"])
    times = np.array([[10, 70], [120, 200]])
    slopes = model.cumulative_intensity(times, log) - model.cumulative_intensity(times - 1e-5, log)
    assert model.intensity(times, log) == pytest.approx(slopes / 1e-5, rel=1e-5)
    total = np.log(model.intensity([30, 70, 95], log)).sum() - model.cumulative_intensity(160, log)
    assert total == pytest.approx(model.loglik(log), abs=1e-10)


@every_model
def test_models_are_values(model):
    assert eval(repr(model), vars(rc)) == model == pickle.loads(pickle.dumps(model))
    assert len({model, freed(model), freed(model)}) == 2
    with pytest.raises(AttributeError):
        model.baseline = None


@every_model
def test_replacement_works_and_pm_needs_a_meaning(model):
    log = rc.simulate(model, 3 * 150, policy=rc.Periodic(150, 1), systems=1500, rng=8)
    once = rc.expected_failures(model, 150, cap=500, rng=8)
    assert within(log.n_failures / 4500, once.value, 2 * math.sqrt(once.value / 4500))
    if not takes_pm(model):
        with pytest.raises(rc.ModelError, match="PM"):
            rc.simulate(model, 100, policy=rc.Periodic(10, 2))
        with pytest.raises(rc.ModelError, match="without_pm"):
            model.loglik(rc.EventLog([5, 9], ["pm", "failure"]))


POISSON, RENEWAL = rc.Poisson(WEIBULL), rc.Renewal(WEIBULL)


@pytest.mark.parametrize(
    ("special", "same"),
    [
        (rc.VirtualAge(WEIBULL, rc.KijimaI(0)), RENEWAL),
        (rc.VirtualAge(WEIBULL, rc.KijimaII(0)), RENEWAL),
        (rc.VirtualAge(WEIBULL, rc.KijimaI(1)), POISSON),
        (rc.VirtualAge(WEIBULL, rc.KijimaII(1)), POISSON),
        (rc.VirtualAge(WEIBULL, rc.ARA(0.3)), rc.VirtualAge(WEIBULL, rc.KijimaI(0.7))),
        (rc.VirtualAge(WEIBULL, rc.ARA(0.3, None)), rc.VirtualAge(WEIBULL, rc.KijimaII(0.7))),
        (rc.BrownProschan(WEIBULL, 1), RENEWAL),
        (rc.BrownProschan(WEIBULL, 0), POISSON),
        (rc.IntensityReduction(WEIBULL, 0), POISSON),
        (rc.GeometricProcess(WEIBULL, 1), RENEWAL),
        (rc.GeometricReduction(WEIBULL, 1, "age"), POISSON),
        (rc.GeometricReduction(WEIBULL, 1, "intensity"), POISSON),
        (rc.GeometricReduction(WEIBULL, 1, "renewal"), RENEWAL),
        (rc.ProportionalIntensity(WEIBULL, 0), POISSON),
        (rc.ExtendedPoisson(0.01, 0, 1, 1, 0.9), rc.GeometricProcess(rc.Exponential(100), 0.9)),
        (rc.ModulatedRenewal(-5, 0.008, 0), rc.Poisson(rc.LogLinear(-5, 0.008))),
        (rc.PartiallyRenewing(WEIBULL, 1), RENEWAL),
        (rc.Poisson(rc.LogLinear(-4, 1e-300)), rc.Poisson(rc.Exponential(math.exp(4)))),
        (rc.Renewal(rc.Gamma(50, 1)), rc.Poisson(rc.Weibull(50, 1))),
    ],
    ids=name_of,
)
def test_special_cases_collapse(special, same):
    log = random_log(np.random.default_rng(9), systems=8)
    assert untouched(special, log) == pytest.approx(untouched(same, log), abs=1e-9)
    one, two = (rc.expected_failures(model, 300, rng=0) for model in (special, same))
    assert within(one.value, two.value, math.hypot(one.stderr, two.stderr) + 1e-8)


EFFECTS = [rc.Perfect(), rc.Minimal(), rc.KijimaI(0.3), rc.KijimaII(0.6), rc.ARA(0.45, 2)]
EFFECTS += [rc.SinceLastPM(0.25)]


@pytest.mark.parametrize(("repair", "pm"), [*itertools.product(EFFECTS, EFFECTS)], ids=repr)
def test_every_pairing_of_effects(repair, pm):
    model = rc.VirtualAge(WEIBULL, repair, pm)
    log = random_log(np.random.default_rng(10), ["pm", "pm"], rows=14)
    assert untouched(model, log) == pytest.approx(plain.loglik(model, log), abs=1e-6)
    check_gradient(model, log)
    values = residuals(
        model, rc.simulate(model, 600, systems=600, policy=rc.Periodic(70, 5), rng=0)
    )
    assert stats.kstest(values, "expon").pvalue > 1e-4


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.lists(st.sampled_from(EFFECTS), min_size=3, max_size=3))
def test_kinds_of_pm_on_random_logs(seed, effects):
    model = rc.VirtualAge(WEIBULL, effects[0], {"minor": effects[1], "major": effects[2]})
    log = random_log(np.random.default_rng(seed), ["pm:minor", "pm:major"])
    assert untouched(model, log) == pytest.approx(plain.loglik(model, log), abs=1e-6)


@pytest.mark.parametrize("model", MODELS[8:], ids=name_of)
def test_a_fleet_is_the_sum_of_its_systems_across_blocks_of_rows(model):
    log = random_log(np.random.default_rng(11), ["pm"] * takes_pm(model), systems=150)
    parts = [
        model.loglik_and_gradient(log.select(system), before_start="untouched")
        for system in log.systems
    ]
    value, gradient = model.loglik_and_gradient(log, before_start="untouched")
    assert value == pytest.approx(sum(part[0] for part in parts), rel=1e-12)
    assert gradient == pytest.approx({key: sum(p[1][key] for p in parts) for key in gradient})


def test_ties_are_spread_except_for_poisson():
    tied, spread = rc.EventLog([10, 14, 14, 14, 20]), rc.EventLog([10, 12, 13, 14, 20])
    assert RENEWAL.loglik(tied, resolution=3) == pytest.approx(RENEWAL.loglik(spread))
    assert RENEWAL.loglik(tied) == RENEWAL.loglik(tied, resolution=1)
    assert POISSON.loglik(tied) == pytest.approx(plain.loglik(POISSON, tied))
    with pytest.raises(rc.DataError, match="pass resolution=4"):
        RENEWAL.loglik(tied, resolution=9)


def test_a_negative_intensity_is_impossible():
    model, log = rc.IntensityReduction(rc.Weibull(100, 0.5), 0.9), rc.EventLog([1, 500])
    assert model.loglik(log) == -math.inf
    with pytest.raises(rc.ModelError, match="negative"):
        rc.simulate(model, 100)


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: rc.Weibull(-1, 2), "scale"),
        (lambda: rc.Weibull(1, math.nan), "shape"),
        (lambda: rc.Weibull("1"), "scale"),
        (lambda: rc.KijimaI(-0.1), "q"),
        (lambda: rc.ARA(0.5, 0), "memory"),
        (lambda: rc.Between(2, 1), "lo below hi"),
        (lambda: rc.BrownProschan(WEIBULL, rc.Between(0, 2)), "p"),
        (lambda: rc.Poisson(rc.Weibull), "baseline"),
        (lambda: rc.VirtualAge(WEIBULL, 0.5), "repair"),
        (lambda: rc.ExtendedPoisson(a=0.9), "a is 0.9"),
        (lambda: rc.GeometricReduction(WEIBULL, of="time"), "of"),
        (lambda: rc.Poisson(rc.Weibull(1)).loglik(rc.EventLog([1])), "shape"),
    ],
)
def test_impossible_parameters_are_named(build, named):
    with pytest.raises(rc.ModelError, match=named):
        build()


@pytest.mark.parametrize("second", Second)
def test_a_decision_table_holds_its_second_as_the_plain_number_that_is_saved(second):
    table = replace(DecisionTable.of_rules(100, 400, 300, False), second=second)
    assert type(table.second) is int
    assert table.second == second
