"""Frailty, modes, late starts and counts in the verbs that simulate."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import within
from scipy import stats

import repaircore as rc
from repaircore.engine.belief import Belief
from repaircore.engine.context import carry_on
from repaircore.simulation.replicas import replicas

WEAR, CHANCE = rc.Poisson(rc.Weibull(100, 2)), rc.Poisson(rc.Exponential(50))
KIJIMA = rc.VirtualAge(rc.Weibull(60, 2.5), rc.KijimaII(0.5), rc.KijimaII(0.3))
SERIES = rc.VirtualSeries(rc.Weibull(90, 2), rc.Exponential(200))
TWO = rc.ByMode({"motor": CHANCE, "seal": WEAR})
TREND = rc.TrendRenewal(rc.Weibull(60, 1.5), 2.0)
FLEETS = {
    "frailty": rc.Frailty(KIJIMA, 0.5),
    "trend": TREND,
    "frail trend": rc.Frailty(TREND, 0.4),
    "modes": rc.ByMode({"a": KIJIMA, "b": SERIES}),
    "shared": rc.Frailty(rc.ByMode({"a": KIJIMA, "b": SERIES}), 0.5),
    "apart": rc.ByMode({"a": rc.Frailty(KIJIMA, 0.5), "b": rc.Frailty(SERIES, 0.8)}),
    "hidden": rc.ByMode({"a": rc.BrownProschan(rc.Weibull(60, 2), 0.4), "b": TREND}),
}
LOG = rc.EventLog(
    [30, 80, 90, 100, 200, 40, 70],
    ["failure:seal", "failure:motor", "failure:seal", "end", "end", "failure:seal", "replacement"],
    list("AAAABCC"),
)


def policy_for(name):
    return rc.Periodic(210, 1) if name in ("trend", "frail trend", "hidden") else rc.Periodic(70, 3)


def negative_binomial(shape, rate, area):
    return stats.nbinom(shape, rate / (rate + area))


def assert_follows(outlook, law, paths):
    assert within(outlook.expected, law.mean(), law.std() / math.sqrt(paths))
    assert outlook.no_failure == pytest.approx(law.pmf(0))
    for level, count in outlook.quantiles.items():
        error = 4 * math.sqrt(level * (1 - level) / paths)
        assert law.ppf(level - error) <= count <= law.ppf(level + error)


def failures_of(log, since=0.0):
    failed = np.char.startswith(log.event.astype(str), "failure") & (log.time > since)
    return np.bincount(log.rows.owner, failed)


@pytest.mark.parametrize(
    ("model", "law"),
    [
        (TWO, stats.poisson(8)),
        (rc.Frailty(WEAR, 0.5), negative_binomial(2, 2, 4)),
        (rc.Frailty(TWO, 0.5), negative_binomial(2, 2, 8)),
        (
            rc.ByMode({"a": rc.Frailty(WEAR, 0.5), "b": rc.Frailty(CHANCE, 0.5)}),
            negative_binomial(4, 2, 4),
        ),
    ],
)
def test_counts_have_their_closed_forms(model, law):
    counts = rc.count_failures(model, 200, paths=20_000, rng=0)
    chances = law.cdf(np.arange(2, 12))
    shares = (counts[:, None] <= np.arange(2, 12)).mean(axis=0)
    assert within(shares, chances, np.sqrt(chances * (1 - chances) / len(counts)))
    assert np.array_equal(failures_of(rc.simulate(model, 200, systems=300, rng=0)), counts[:300])
    mean = rc.expected_failures(model, 200)
    assert (mean.value, mean.method) == (pytest.approx(law.mean()), "exact")


@pytest.mark.parametrize("name", FLEETS)
def test_the_mean_is_that_of_the_counts(name):
    model, policy = FLEETS[name], policy_for(name)
    counts = rc.count_failures(model, 300, paths=20_000, policy=policy, rng=1)
    mean = rc.expected_failures(model, 300, policy=policy, rtol=0.005, rng=0)
    assert within(mean.value, counts.mean(), math.hypot(mean.stderr, stats.sem(counts)))


def test_a_simulated_log_has_its_modes_and_each_action_once():
    log = rc.simulate(FLEETS["modes"], 300, systems=2000, policy=rc.Periodic(70, 3), rng=0)
    assert log == rc.EventLog(log.time, log.event, log.system)
    assert [np.sum(log.event == x) for x in ("pm", "replacement", "end")] == [6000, 2000, 2000]
    means = rc.expected_failures(FLEETS["modes"], [300], policy=rc.Periodic(70, 3), rng=0)
    for mode, mean in means.by_mode.items():
        counts = failures_of(log.only(mode))
        assert within(counts.mean(), mean.value[0], stats.sem(counts))
    assert "failure:a" in str(means)


def test_modes_give_the_same_bits_on_any_workers():
    model = FLEETS["shared"]

    def run(**options):
        log = rc.simulate(model, 100, systems=2500, rng=0, **options)
        counts = rc.count_failures(model, 100, paths=2500, rng=0, **options)
        found = rc.forecast(model, log, 30, paths=100, quantiles=0.5, rng=0, **options)
        return log, counts.tolist(), found.to_dict()

    with ThreadPoolExecutor(2) as pool:
        assert run(workers=1) == run(workers=3) == run(executor=pool)


def test_a_cap_applies_to_each_mode():
    capped = 2 * stats.poisson(4).sf(np.arange(3)).sum()
    assert rc.expected_failures(TWO, 200, cap=3).value == pytest.approx(capped)
    counts = rc.count_failures(TWO, 200, paths=5000, cap=3, rng=0)
    assert within(counts.mean(), capped, stats.sem(counts))
    log = rc.simulate(TWO, 1000, systems=50, cap=3, rng=0)
    each = np.sort([failures_of(log.only(mode)) for mode in log.modes], axis=0)
    assert each[0].max() < 3 == each[1].min()
    assert "end" not in log.event


def test_only_an_explosive_mode_has_no_mean():
    growing = rc.ProportionalIntensity(rc.Exponential(100), 0.5)
    model = rc.ByMode({"motor": CHANCE, "seal": growing})
    with pytest.warns(rc.RepaircoreWarning, match="infinite"):
        whole, alone = [rc.expected_failures(x, 200) for x in (model, growing)]
    assert whole.explosion_chance == pytest.approx(alone.explosion_chance)
    assert (whole.value, whole.by_mode["motor"].value) == (math.inf, pytest.approx(4))
    with pytest.warns(rc.RepaircoreWarning, match="infinite"):
        found = rc.forecast(model, LOG, 50, paths=2000, rng=0)
    assert found.fleet.expected == found.by_mode["seal"].expected == math.inf
    assert_follows(found.by_mode["motor"], stats.poisson(3), 2000)


def test_each_mode_has_its_own_covariates():
    model = rc.ByMode({"a": rc.WithCovariates(WEAR, {"load": 0.5}), "b": CHANCE})
    counts = rc.count_failures(model, 200, paths=5000, covariates={"load": 2}, rng=0)
    assert within(counts.mean(), 4 * math.e + 4, stats.sem(counts))
    with pytest.raises(rc.ModelError, match="doesn't depend on 'heat'"):
        rc.simulate(model, 200, covariates={"load": 2, "heat": 1})


def test_each_unit_has_its_own_factor():
    found = rc.forecast(rc.Frailty(WEAR, 0.5), LOG, 100, rng=0)
    for system, law in (("A", (5, 3, 3)), ("B", (2, 6, 5)), ("C", (2, 2, 1))):
        assert_follows(found.systems[system], negative_binomial(*law), found.paths)
    median = 100 * math.sqrt(1 + 3 * (2**0.2 - 1)) - 100
    assert found.systems["A"].next_failure[0.5] == pytest.approx(median, rel=1e-6)


def test_modes_that_share_a_factor_learn_from_each_other():
    found = rc.forecast(rc.Frailty(TWO, 0.5), LOG.select("A"), 100, rng=0)
    for outlook, area in (
        (found.fleet, 5),
        (found.by_mode["seal"], 3),
        (found.by_mode["motor"], 2),
    ):
        assert_follows(outlook, negative_binomial(5, 5, area), found.paths)


@pytest.mark.parametrize("policy", [rc.Periodic(120, 1), rc.AtTimes([120], replace=True)])
def test_a_replacement_brings_a_new_shared_factor(policy):
    found = rc.forecast(rc.Frailty(TWO, 0.5), LOG.select("A"), 310, policy=policy, rng=0).fleet
    chance = (1 + 0.84 / 5) ** -5 * (1 + 3.84 / 2) ** -4 * (1 + 1.25 / 2) ** -2
    assert found.no_failure == pytest.approx(chance)
    assert within(found.expected, 0.84 + 2 * 3.84 + 1.25, found.stderr)


def test_the_spares_of_each_mode():
    found = rc.forecast(TWO, LOG, 100, rng=0)
    assert list(found.by_mode) == list(found.to_dict()["by_mode"]) == ["seal", "motor"]
    for outlook, mean in zip((*found.by_mode.values(), found.fleet), (9, 6, 15), strict=True):
        assert_follows(outlook, stats.poisson(mean), found.paths)
    assert "The fleet by mode" in str(found)
    assert not rc.forecast(WEAR, LOG, 100, paths=10).by_mode


@pytest.mark.parametrize("name", FLEETS)
def test_forecasts_say_what_paths_go_on_to_do(name):
    model, policy = FLEETS[name], policy_for(name)
    whole = rc.simulate(model, 240, systems=2000, policy=policy, rng=0)
    found = rc.forecast(model, whole.until(180), 60, policy=policy, paths=40, quantiles=0.5, rng=1)
    came, outlooks = failures_of(whole, 180), [found.systems[x] for x in whole.systems]
    means, chances = np.transpose([(x.expected, x.no_failure) for x in outlooks])
    for misses in (came - means, (came == 0) - chances):
        for weighed in (misses, misses * (chances - chances.mean())):
            assert within(weighed.mean(), 0, stats.sem(weighed))


def test_a_factor_and_a_hidden_age_are_not_told_apart():
    model = rc.Frailty(rc.BrownProschan(rc.Weibull(60, 2), 0.4), 0.5)
    with pytest.raises(rc.ModelError, match="BrownProschan"):
        rc.forecast(model, LOG, 100)


def test_counted_failures_tell_of_the_factor():
    log = rc.EventLog([50, 50, 100], failed_after=[0, 0, 75])
    found = rc.forecast(rc.Frailty(WEAR, 0.5), log, 100, rng=0)
    assert_follows(found.fleet, negative_binomial(5, 3, 3), found.paths)


def test_a_forecast_reads_a_late_start_as_its_fit_did():
    log = rc.EventLog([500, 520, 545, 580, 600], ["start", *["failure"] * 3, "end"])
    model = rc.VirtualAge(rc.Weibull(shape=2), rc.KijimaII(0.5))
    fitted, chances = rc.fit(model, log, before_start="untouched"), []
    for subject, reading in ((fitted, None), (fitted.model, "untouched"), (fitted.model, None)):
        found = rc.forecast(subject, log, 10, paths=10, before_start=reading)
        chances.append(found.fleet.no_failure)
    age, scale = ((520 / 2 + 25) / 2 + 35) / 2 + 20, fitted.params["scale"]
    assert chances[:2] == pytest.approx([math.exp((age**2 - (age + 10) ** 2) / scale**2)] * 2)
    assert chances[2] > chances[0]


def mixture(models, log, policy=None, workers=1):
    options = {"periods": 2, "quantiles": (0.1, 0.9), "paths": 40_000, "rng": 0}
    return rc.forecast(Belief.of(models), log, 50, policy=policy, workers=workers, **options)


def test_a_path_of_the_fleet_has_one_draw():
    models = [rc.Poisson(rc.Exponential(s)) for s in (5, 50, 500)] + [WEAR]
    found, means = mixture(models, LOG), np.array([30, 3, 0.3, 3.75])
    counts = np.arange(200)
    law = stats.rv_discrete(values=(counts, stats.poisson.pmf(counts[:, None], means).mean(axis=1)))
    assert_follows(found.fleet, law, found.paths)
    assert mixture(models, LOG, workers=3).to_dict() == found.to_dict()


@pytest.mark.parametrize(
    ("models", "policy"),
    [
        ([rc.BrownProschan(rc.Weibull(60, 2), p) for p in (0.1, 0.8)] + [TWO], None),
        ([rc.Frailty(TWO, v) for v in (0.0, 0.3, 2.0)], rc.Periodic(120, 1)),
        ([rc.Frailty(WEAR, v) for v in (0.0, 0.3, 2.0)], rc.Periodic(120, 1)),
        (
            [
                rc.VirtualAge(rc.Lognormal(4, sigma), rc.KijimaI(0.5), rc.Perfect())
                for sigma in (0.3, 1.0)
            ],
            rc.AtIntensity(0.03, 4),
        ),
    ],
)
def test_draws_in_lanes_average_their_own_forecasts(models, policy):
    found = mixture(models, LOG, policy)
    alone = [rc.forecast(x, LOG, 50, policy=policy, paths=20_000, rng=1) for x in models]
    for system, outlook in found.systems.items():
        own = [each.systems[system] for each in alone]
        assert outlook.no_failure == pytest.approx(np.mean([x.no_failure for x in own]))
        error = math.sqrt(2 * np.mean([x.stderr**2 for x in own]))
        assert within(outlook.expected, np.mean([x.expected for x in own]), error)


WATCHED = rc.EventLog(
    [200, 210, 250, 280, 300, 400, 420, 450, 490, 500],
    ["start", "pm", "failure", "pm", "end", "start", "pm", "failure", "pm", "end"],
)


def test_replicas_of_an_unknown_past_are_whole_lives_seen_through_the_windows():
    model = rc.VirtualAge(rc.Weibull(100, 2), rc.KijimaI(0.6), rc.KijimaII(0.7))
    made = list(replicas(model, WATCHED, 0, 0, 1000, carry_on))
    assert all(
        np.array_equal(x.time[x.event != "failure"], np.delete(WATCHED.time, [2, 7])) for x in made
    )
    means = rc.expected_failures(
        model, [200, 300, 400, 500], policy=rc.Periodic(70, 99), rng=0
    ).value
    counts = [x.n_failures for x in made]
    assert within(np.mean(counts), means @ [-1, 1, -1, 1], stats.sem(counts))


def test_replicas_have_every_pm_of_a_long_past():
    model = rc.VirtualAge(rc.Weibull(1000, 2), rc.Minimal(), rc.KijimaI(0.1))
    log = rc.EventLog([70_200, 70_210, 70_280, 70_350, 70_400], ["start", *["pm"] * 3, "end"])
    counts = [x.n_failures for x in replicas(model, log, 0, 0, 200, carry_on)]
    whole = rc.simulate(model, 70_400, systems=200, policy=rc.Periodic(70, 9999), rng=0)
    came = failures_of(whole, 70_200)
    assert within(np.mean(counts), came.mean(), math.hypot(stats.sem(counts), stats.sem(came)))
    with pytest.raises(rc.ModelError, match="unwatched events"):
        next(replicas(model, rc.EventLog(1e9 + log.time, log.event), 0, 0, 1, carry_on))


@pytest.mark.parametrize("name", ["frailty", "modes", "shared"])
def test_untouched_replicas_have_a_score_of_zero_on_average(name):
    model = FLEETS[name]
    made = list(replicas(model, WATCHED, 0, 0, 300, carry_on, "untouched"))
    assert {x.exposure for x in made} == {200}
    assert made[7] == next(replicas(model, WATCHED, 0, 7, 1, carry_on, "untouched"))
    slopes = [[*model.loglik_and_gradient(x, before_start="untouched")[1].values()] for x in made]
    assert within(np.mean(slopes, axis=0), 0, stats.sem(slopes))


def test_replicas_have_modes_and_fresh_factors():
    made = list(replicas(rc.Frailty(TWO, 0.5), LOG.select("B"), 0, 0, 2000, carry_on))
    counts = np.array([[np.sum(x.event == f"failure:{m}") for m in TWO.models] for x in made])
    assert within(counts.mean(axis=0), 4, stats.sem(counts))
    products = (counts - 4).prod(axis=1)
    assert within(products.mean(), 0.5 * 4 * 4, stats.sem(products))


def test_replicas_of_counts_are_counted_in_the_same_intervals():
    log = rc.EventLog([50, 50, 150, 200], ["failure"] * 3 + ["end"], failed_after=[0, 0, 100, None])
    made = list(replicas(WEAR, log, 0, 0, 1000, carry_on))
    for each in made[:50]:
        since = each.rows.details.get("failed_after", np.array([math.nan]))
        assert np.array_equal(since[:-1], each.time[:-1] - 50)
    counts = np.array([[np.sum(x.time[:-1] == t) for t in (50, 100, 150, 200)] for x in made])
    assert within(counts.mean(axis=0), [0.25, 0.75, 1.25, 1.75], stats.sem(counts))


@pytest.mark.parametrize("reading", ["unknown", "untouched"])
def test_replicas_that_explode_unseen_are_still_logs(reading):
    model = rc.GeometricProcess(rc.Weibull(60, 1.5), 1.3)
    for each in replicas(model, WATCHED.without_pm(), 0, 0, 30, carry_on, reading):
        assert each == rc.EventLog(each.time, each.event)


def test_a_fit_by_mode_can_be_resampled_for_a_forecast():
    log = rc.simulate(TWO, 300, systems=10, rng=0)
    fitted = rc.fit(rc.ByMode(rc.Poisson(rc.Weibull())), log)
    sure, unsure = (
        rc.forecast(fitted, log, 300, uncertainty=u, samples=30, rng=0) for u in (False, True)
    )
    assert unsure.by_mode["seal"].quantiles[0.95] > sure.by_mode["seal"].quantiles[0.95]
