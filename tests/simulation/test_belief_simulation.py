"""The verbs of simulation/ on many draws, against closed forms and against each draw alone."""

import numpy as np
import pytest
from scipy import stats

import repaircore as rc
from repaircore.engine.belief import Belief
from repaircore.engine.limits import Limits

LOG = rc.simulate(rc.Poisson(rc.Weibull(100, 1.5)), 300, systems=4, rng=1)
SLOW, FAST = rc.Poisson(rc.Exponential(100)), rc.Poisson(rc.Weibull(50, 2))
EXPLOSIVE = rc.ProportionalIntensity(rc.Weibull(100, 1), 0.5)


def belief(*models, log=LOG):
    return Belief.of(models, log)


def codes(found):
    return [note.code for note in found.notes]


MIXED = (
    rc.VirtualAge(rc.Weibull(100, 2.5), rc.KijimaI(0.2)),
    rc.VirtualAge(rc.Weibull(140, 2), rc.KijimaI(0.7)),
    rc.Frailty(rc.Renewal(rc.Weibull(60, 2)), 0.2),
    rc.Frailty(rc.Renewal(rc.Weibull(90, 1.5)), 1.5),
)


def test_each_draw_forecasts_from_its_own_state_and_factor():
    found = rc.forecast(belief(*MIXED), LOG, 80, rng=0)
    alone = [rc.forecast(model, LOG, 80, rng=1) for model in MIXED]
    for name, outlook in found.systems.items():
        own = [each.systems[name] for each in alone]
        error = 2 * np.mean([x.stderr**2 for x in own]) ** 0.5
        assert outlook.expected == pytest.approx(np.mean([x.expected for x in own]), abs=3 * error)
        assert outlook.no_failure == pytest.approx(np.mean([x.no_failure for x in own]))
    assert codes(found) == ["averaged_draws"]


def test_a_path_of_the_fleet_has_one_draw():
    found = rc.forecast(belief(SLOW, FAST), LOG, 100, quantiles=(0.25, 0.75), rng=0)
    medians = stats.poisson.median([4, 4 * (8**2 - 6**2)])
    assert list(found.fleet.quantiles.values()) == pytest.approx(medians, abs=1)


def test_the_mean_count_is_the_mean_over_the_draws():
    times = np.array([200, 0, 50])
    found = rc.expected_failures(belief(SLOW, FAST, FAST), times, rng=0)
    assert found.value == pytest.approx((times / 100 + 2 * (times / 50) ** 2) / 3)
    policy = rc.Periodic(120, 1)
    found = rc.expected_failures(belief(*MIXED), 300, policy=policy, rtol=5e-3, rng=0)
    alone = [rc.expected_failures(x, 300, policy=policy, rng=1).value for x in MIXED]
    assert found.value == pytest.approx(np.mean(alone), abs=4 * found.stderr)
    assert found.stderr <= 5e-3 * found.value


def test_counts_follow_the_mixture_in_any_stretch_of_paths():
    counts = rc.count_failures(belief(SLOW, FAST, FAST), 150, paths=40_000, rng=0)
    for part in counts[:4000], counts[-4000:], counts:
        exact = (stats.poisson.cdf(range(15), 1.5) + 2 * stats.poisson.cdf(range(15), 9)) / 3
        seen = (part[:, None] <= np.arange(15)).mean(axis=0)
        assert np.abs(seen - exact).max() < 1.95 / len(part) ** 0.5


def test_each_draw_has_its_own_coefficients_and_variance():
    models = [rc.WithCovariates(SLOW, {"load": beta}) for beta in (0.0, 1.0)]
    draws, mean = belief(*models, SLOW), (2 + np.exp(2)) / 3
    assert rc.expected_failures(draws, 100, covariates={"load": 2}).value == pytest.approx(mean)
    load = np.tile([0, 2], 20_000)
    counts = rc.count_failures(draws, 100, paths=len(load), covariates={"load": load}, rng=0)
    for part, exact in (counts[::2], 1), (counts[1::2], mean):
        assert part.mean() == pytest.approx(exact, abs=4 * stats.sem(part))
    with pytest.raises(rc.ModelError, match="doesn't depend on 'speed'"):
        rc.expected_failures(draws, 100, covariates={"load": 2, "speed": 1})
    frail = belief(rc.Frailty(SLOW, 0.1), rc.Frailty(SLOW, 2))
    none = rc.count_failures(frail, 200, paths=40_000, rng=0) == 0
    assert none.mean() == pytest.approx((1.2**-10 + 5**-0.5) / 2, abs=4 * stats.sem(none))


def test_modes_are_kept_apart_if_every_draw_has_them():
    models = rc.ByMode({"a": SLOW, "b": FAST}), rc.ByMode({"a": SLOW, "b": SLOW})
    found = rc.expected_failures(belief(*models), 100, rng=0)
    assert [found.value, *(x.value for x in found.by_mode.values())] == pytest.approx([3.5, 1, 2.5])
    pooled = rc.expected_failures(belief(models[0], SLOW), 100, rng=0)
    assert pooled.value == pytest.approx(3)
    assert not pooled.by_mode


def test_a_simulated_fleet_has_one_draw():
    logs = [rc.simulate(belief(SLOW, FAST), 200, systems=50, rng=seed) for seed in range(12)]
    assert {round(log.n_failures / 50 / 14) for log in logs} == {0, 1}
    assert all(not 150 < log.n_failures < 650 for log in logs)


def test_explosive_draws_are_kept_up_to_a_limit_that_is_stated():
    draws = belief(SLOW, SLOW, SLOW, EXPLOSIVE)
    limit = Limits.of(draws).cap_over(300)
    found = rc.expected_failures(draws, 300, rtol=0.01, rng=0)
    exact = (3 * 3 + rc.expected_failures(EXPLOSIVE, 300, cap=limit).value) / 4
    assert found.value == pytest.approx(exact, abs=4 * found.stderr)
    ahead = rc.forecast(draws, LOG, 300, paths=400, rng=0)
    assert limit / 2 < ahead.fleet.expected < limit + 12
    for result in found, ahead:
        assert "Under 25% of the draws" in result.notes[-1]
        assert f"up to {limit}" in result.notes[-1]
    with pytest.warns(rc.RepaircoreWarning, match="Under 25% of the draws"):
        assert rc.count_failures(draws, 300, paths=500, rng=0).max() == limit
    with pytest.warns(rc.RepaircoreWarning, match=f"at {limit} failures"):
        rc.simulate(belief(EXPLOSIVE, EXPLOSIVE), 300, systems=9, rng=0)
    assert codes(rc.forecast(draws, LOG, 300, cap=5, paths=400))[-1] == "capped"


@pytest.mark.parametrize(
    "verb",
    [
        lambda x, **options: rc.forecast(x, LOG, 80, **options).to_dict(),
        lambda x, **options: rc.expected_failures(x, 200, rtol=0.005, **options).to_dict(),
        lambda x, **options: rc.count_failures(x, 200, paths=40_000, **options).tolist(),
    ],
)
def test_one_seed_gives_one_result_on_any_workers(verb):
    assert verb(belief(*MIXED), rng=3, workers=1) == verb(belief(*MIXED), rng=3, workers=3)


@pytest.mark.parametrize("cap", [60, 64, 65, 300])
def test_the_exact_mean_of_an_explosive_model_goes_on_to_a_high_cap(cap):
    counts = rc.count_failures(EXPLOSIVE, 300, paths=4000, cap=cap, rng=0)
    exact = rc.expected_failures(EXPLOSIVE, 300, cap=cap).value
    assert exact == pytest.approx(counts.mean(), abs=4 * stats.sem(counts))
