"""Fits of fleets as they are: late starts, gaps, counts, unlike units and failure modes."""

import math

import numpy as np
import plain
import pytest
from cases import LOGLINEAR, MODELS, ROOT, WEIBULL, external, name_of, random_log, takes_pm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import repaircore as rc
from repaircore import ByMode, Frailty, KijimaI, KijimaII, Poisson, VirtualAge, Weibull

POWER_LAW = Poisson(Weibull())
SEEN = [model for model in MODELS if not isinstance(model, rc.BrownProschan)]
TRENDS = [rc.TrendRenewal(WEIBULL, 1.7), rc.TrendRenewal(LOGLINEAR, 0.8)]


def log_for(model, seed=0, **sizes):
    return random_log(np.random.default_rng(seed), ["pm"] * takes_pm(model), **sizes)


def with_modes(log, seed=0):
    modes = np.random.default_rng(seed).choice(["failure:a", "failure:b"], len(log))
    return rc.EventLog(log.time, np.where(log.event == "failure", modes, log.event), log.system)


def cut(log, start):
    """As if watching had begun at that age."""
    kept, systems = log.time > start, list(log.systems)
    time, event = (
        [*log.time[kept], *[start] * len(systems)],
        [*log.event[kept], *["start"] * len(systems)],
    )
    return rc.EventLog(time, event, [*log.system[kept], *systems])


def assert_gradient(model, log):
    for key, slope in model.loglik_and_gradient(log)[1].items():
        step = 1e-6 * abs(model.params[key])
        up, down = (
            model.with_params({key: model.params[key] + s}).loglik(log) for s in (step, -step)
        )
        assert slope * step == pytest.approx((up - down) / 2, rel=1e-4, abs=1e-10), key


def assert_fit(found, loglik, params):
    assert found.loglik == pytest.approx(loglik, abs=1e-5)
    assert {key: found.params[key] for key in params} == pytest.approx(params, rel=2e-4)


def test_the_reference_fits_of_unlike_units():
    found = rc.fit(Frailty(POWER_LAW), external("proschan_fleet"))
    assert_fit(found, -1173.336119, {"scale": 152.852, "shape": 1.206989, "variance": 0.050631})
    assert [found.factors[s] for s in ("7912", "7915")] == pytest.approx([1.26875, 0.73027], 1e-5)
    engines = rc.fit(
        Frailty(VirtualAge(Weibull(), KijimaI(), KijimaI())), external("off_road_engines")
    )
    assert_fit(engines, -2110.938621, {"scale": 15957.2, "pm.q": 0.11649, "variance": 0.02596})


def test_the_reference_fit_by_mode():
    found = rc.fit(ByMode(POWER_LAW), external("loaders", mode="mode"))
    assert_fit(found, -1407.166021, {"hydraulics.scale": 391.542, "brakes.shape": 0.842414})


def test_the_reference_fits_of_counts_a_gap_and_a_trend():
    counts = rc.fit(POWER_LAW, rc.datasets.load("helicopters"))
    assert_fit(counts, -12.783460, {"scale": 2.698822, "shape": 0.8136085})
    log = rc.datasets.load("halfbeak")
    seen = log.time[(log.time <= 1e4) | (log.time > 2e4)]
    gapped = rc.EventLog([*seen, 1e4, 2e4], ["failure"] * 56 + ["end", "start"])
    assert_fit(rc.fit(POWER_LAW, gapped), -343.386182, {"scale": 3734.83, "shape": 2.407125})
    trend = rc.fit(rc.TrendRenewal(Weibull()), log)
    assert_fit(trend, -457.042273, {"trend.scale": 5592.94, "shape": 0.761629})


def test_the_late_start_files():
    renewal, poisson = (
        rc.read_log(ROOT / f"tests/inputs/late-start-{x}.csv") for x in ("renewal", "poisson")
    )
    found = rc.fit(rc.Renewal(Weibull()), renewal)
    assert found.params == pytest.approx({"scale": 50.2, "shape": 15.6}, abs=0.05)
    with pytest.warns(rc.RepaircoreWarning, match="rising as shape goes to"):
        assert rc.fit(POWER_LAW, poisson).status == "degenerate"


@pytest.mark.filterwarnings("ignore::repaircore.RepaircoreWarning")
def test_a_constant_rate_watched_late_always_gets_a_fit():
    for seed in range(40):
        log = cut(rc.simulate(Poisson(rc.Exponential(100)), 2300, systems=2, rng=seed), 2000)
        if log.n_failures > 1:
            assert (
                rc.fit(POWER_LAW, log).loglik
                >= rc.fit(Poisson(rc.Exponential()), log).loglik - 1e-6
            )


def test_kijima_ii_watched_from_mid_life():
    log = cut(
        rc.simulate(VirtualAge(Weibull(100, 2.5), KijimaII(0.5)), 2600, systems=100, rng=1), 2000
    )
    spec = VirtualAge(Weibull(), KijimaII())
    low, high = rc.fit(spec, log).confint()["repair.q"]
    assert 0.3 < low < 0.5 < high < 0.7
    assert abs(rc.fit(spec, log, before_start="untouched").params["repair.q"] - 0.5) > 0.4


@pytest.mark.parametrize(
    "model",
    [
        rc.Renewal(WEIBULL),
        VirtualAge(WEIBULL, KijimaI(0.4)),
        rc.VirtualSeries(WEIBULL, LOGLINEAR),
        TRENDS[0],
    ],
    ids=name_of,
)
def test_where_a_failure_fixes_the_state_a_late_start_is_exact(model):
    """The likelihood after a failure is the whole record's, less that of the record up to it."""
    whole = rc.simulate(model, 900, rng=2)
    first = whole.time[whole.time > 400][0]
    expected = model.loglik(whole) - model.loglik(whole.until(first))
    assert model.loglik(cut(whole, 400)) == pytest.approx(expected, abs=1e-9)
    resumed = whole.time[whole.time > 600][0]
    kept = (whole.time < 400) | (whole.time > 600)
    gapped = rc.EventLog([*whole.time[kept], 400, 600], [*whole.event[kept], "end", "start"])
    expected = (
        model.loglik(whole) - model.loglik(whole.until(resumed)) + model.loglik(whole.until(400))
    )
    assert model.loglik(gapped) == pytest.approx(expected, abs=1e-9)


def test_unseen_pms_keep_step_with_those_seen():
    model, policy = VirtualAge(WEIBULL, rc.Minimal(), KijimaII(0.6)), rc.Periodic(70, math.inf)
    whole = rc.simulate(model, 2000, policy=policy, rng=3)
    times = np.linspace(1100, 2000, 7)
    assert model.intensity(times, cut(whole, 1000)) == pytest.approx(model.intensity(times, whole))


def test_the_models_of_a_comparison_score_the_same_failures():
    log = cut(rc.simulate(rc.Renewal(Weibull(100, 1.2)), 1500, systems=5, rng=4), 1000)
    ranked = rc.compare(log, [Poisson(rc.Exponential()), rc.Renewal(rc.Exponential())])
    assert ranked.fits[0].loglik == pytest.approx(ranked.fits[1].loglik)
    assert "before_start" in ranked.notes[-1]
    assert rc.fit(Poisson(rc.Exponential()), log).params["scale"] == pytest.approx(
        2500 / log.n_failures
    )


@pytest.mark.parametrize("model", TRENDS, ids=name_of)
def test_trend_renewal_against_its_formula(model):
    log = log_for(model)
    assert model.loglik(log, before_start="untouched") == pytest.approx(
        plain.loglik(model, log), abs=1e-5
    )


@pytest.mark.parametrize("model", [*SEEN[1::4], TRENDS[0]], ids=name_of)
def test_frailty_against_quadrature_over_the_factor(model):
    log = rc.simulate(model, 300, systems=3, rng=5, cap=8)
    expected = 0.0
    for one in map(log.select, log.systems):
        area, rates = model.cumulative_intensity(one.time[-1], one), model.loglik(one)

        def density(z, n=one.n_failures, area=area):
            return z**n * math.exp((1 - z) * area) * stats.gamma.pdf(z, 2.5, scale=0.4)

        expected += rates + math.log(integrate.quad(density, 0, 30, points=[1], epsrel=1e-10)[0])
    assert Frailty(model, 0.4).loglik(log) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("model", [*SEEN, *TRENDS], ids=name_of)
def test_gradients_with_frailty_and_late_starts(model):
    log = log_for(model, systems=7)
    if math.isfinite(model.loglik(log)):
        assert_gradient(Frailty(model, 0.3), log)


@given(st.floats(0, 1e-9), st.integers(0, 99))
@settings(max_examples=20, derandomize=True, deadline=None)
def test_a_vanishing_variance_is_the_plain_model(variance, seed):
    model = VirtualAge(WEIBULL, KijimaII(0.5), KijimaI(0.2))
    log = log_for(model, seed)
    assert Frailty(model, variance).loglik(log) == pytest.approx(model.loglik(log), abs=1e-5)


def test_long_and_short_lives_add_up():
    model = Frailty(VirtualAge(WEIBULL, KijimaII(0.5)), 0.3)
    logs = [
        rc.simulate(model.model, t, rng=i) for i, t in enumerate([300, 4e4, 900, 9e3, 9e3, 2e4])
    ]
    columns = zip(
        *((log.time, log.event, [i] * len(log)) for i, log in enumerate(logs)), strict=True
    )
    fleet = rc.EventLog(*map(np.concatenate, columns))
    assert model.loglik(fleet) == pytest.approx(sum(map(model.loglik, logs)))
    assert_gradient(model, fleet)


def test_the_wait_for_a_first_failure_tells_of_the_factor():
    """For constant rates, the conditional likelihood is a ratio of two negative binomial terms."""
    log = rc.EventLog(
        [100, 130, 150, 190, 200, 100, 200],
        ["start", *["failure"] * 3, "end", "start", "end"],
        [1] * 5 + [2] * 2,
    )
    model, k = Frailty(Poisson(rc.Exponential(50)), 0.5), 2

    def term(n, area):
        return math.lgamma(k + n) - (k + n) * math.log(k + area) - n * math.log(50)

    assert model.loglik(log, before_start="conditioned") == pytest.approx(term(3, 2) - term(1, 0.6))
    factors = rc.fit(model, log, before_start="conditioned").factors
    assert dict(factors) == pytest.approx({"1": 5 / 4, "2": 2 / 4})
    assert factors.intervals["2"] == pytest.approx(stats.gamma.ppf([0.05, 0.95], 2, scale=1 / 4))


def test_unlike_units_do_not_pass_for_an_explosion():
    truth = Frailty(Poisson(rc.Exponential(500)), 0.6)
    best = [rc.compare(rc.simulate(truth, 2500, systems=8, rng=seed)).best for seed in range(8)]
    assert sum(found.model.compile().explodes() for found in best) <= 1


def test_modes_add_up_and_share_a_factor():
    a, b = VirtualAge(WEIBULL, KijimaI(0.4), KijimaII(0.5)), rc.VirtualSeries(WEIBULL, LOGLINEAR)
    model, log = ByMode({"a": a, "b": b}), with_modes(log_for(a, systems=8))
    assert model.loglik(log) == pytest.approx(a.loglik(log.only("a")) + b.loglik(log.only("b")))
    for wrapped in (Frailty(model, 0.3), ByMode({"a": Frailty(a, 0.3), "b": b})):
        assert_gradient(wrapped, log)
    log = with_modes(log_for(POWER_LAW, systems=8))
    halves = ByMode(dict.fromkeys("ab", Poisson(rc.Exponential(100))))
    pooled = Frailty(Poisson(rc.Exponential(50)), 0.3).loglik(log) - log.n_failures * math.log(2)
    assert Frailty(halves, 0.3).loglik(log) == pytest.approx(pooled)


def test_a_fit_by_mode_is_each_mode_s_own(tmp_path):
    log = with_modes(rc.simulate(Poisson(WEIBULL), 400, systems=4, rng=6))
    found, alone = rc.fit(ByMode(POWER_LAW), log), rc.fit(POWER_LAW, log.only("b"))
    assert found.confint()["b.shape"] == pytest.approx(alone.confint()["shape"], rel=1e-5)
    assert found.stderr["b.scale"] == pytest.approx(alone.stderr["scale"], rel=1e-4)
    assert rc.lr_test(rc.fit(ByMode(Poisson(rc.Exponential())), log), found).df == 2
    assert any("pooled" in note for note in rc.fit(POWER_LAW, log).notes)
    rc.save(rc.fit(Frailty(ByMode(POWER_LAW)), log), tmp_path / "fit.json")
    assert rc.load(tmp_path / "fit.json").loglik >= found.loglik - 1e-6


def test_counts_by_interval_are_poisson_chances():
    log = rc.EventLog(
        [50, 50, 150, 150, 150, 200],
        ["failure"] * 5 + ["end"],
        failed_after=[0, 0, 90, 90, 90, math.nan],
    )
    means = np.diff((np.array([0, 50, 90, 150, 200]) / 100) ** 2.2)
    assert Poisson(WEIBULL).loglik(log) == pytest.approx(
        stats.poisson.logpmf([2, 0, 3, 0], means).sum()
    )
    assert_gradient(Frailty(Poisson(WEIBULL), 0.3), log)


def test_no_failures_bound_the_scale():
    found = rc.fit(Poisson(Weibull(shape=2)), rc.EventLog([100, 200], "end", ["A", "B"]))
    assert found.confint(0.9)["scale"] == (pytest.approx(math.sqrt(5e4 / math.log(10))), math.inf)
    assert "lower bound" in found.notes[0]


@pytest.mark.parametrize(
    ("work", "words"),
    [
        (lambda: rc.fit(rc.Renewal(Weibull()), rc.datasets.load("helicopters")), "only counted"),
        (lambda: rc.fit(ByMode(POWER_LAW), rc.datasets.load("halfbeak")), "mode="),
        (lambda: rc.fit(ByMode({"a": POWER_LAW}), with_modes(log_for(POWER_LAW))), "'b'"),
        (
            lambda: rc.compare(with_modes(log_for(POWER_LAW)), [POWER_LAW, ByMode(POWER_LAW)]),
            "apart",
        ),
        (lambda: rc.fit(POWER_LAW, rc.EventLog([9], "end")), "lower bound"),
        (
            lambda: rc.fit(
                rc.Renewal(Weibull()), rc.EventLog([1, 5, 9], ["start", "failure", "failure"])
            ),
            "untouched",
        ),
        (lambda: rc.fit(POWER_LAW, rc.EventLog([1, 2]), before_start="new"), "before_start"),
        (lambda: Frailty(Frailty(POWER_LAW)), "no frailty yet"),
        (lambda: Frailty(POWER_LAW, -1), "variance"),
    ],
)
def test_what_has_no_meaning_says_why(work, words):
    with pytest.raises(rc.RepaircoreError, match=words):
        work()
