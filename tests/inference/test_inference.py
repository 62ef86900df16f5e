import math

import numpy as np
import plain
import pytest
from cases import HORIZON, MODELS, WEIBULL, external, freed, name_of, random_log, takes_pm, within
from scipy import optimize, stats

import repaircore as rc
from repaircore.engine.context import carry_on
from repaircore.simulation.replicas import replicas

HALFBEAK = rc.datasets.load("halfbeak")
DROP = stats.chi2.ppf(0.95, 1) / 2


def fit(model, log=HALFBEAK):
    return rc.fit(model, log)


def test_the_intervals_of_a_constant_rate_have_closed_forms():
    found = fit(rc.Poisson(rc.Exponential()))
    scale = found.params["scale"]

    def margin(ratio):
        return 71 * (math.log(ratio) + 1 / ratio - 1) - DROP

    exact = [scale * optimize.brentq(margin, 1, end) for end in (0.1, 10)]
    assert found.confint()["scale"] == pytest.approx(exact)
    wald = scale * np.exp(stats.norm.ppf([0.05, 0.95]) / math.sqrt(71))
    assert found.confint(0.9, "wald")["scale"] == pytest.approx(wald)
    assert "90% Wald" in str(found.confint(0.9, "wald"))
    draws = rc.bootstrap(found, 1000, rng=0).params["scale"]
    counts = np.round(71 * scale / draws)  # each refit is the time over a Poisson count
    assert within(counts.mean(), 71, math.sqrt(71 / 1000))
    assert within(counts.var(), 71, 71 * math.sqrt(2 / 1000))


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_every_model_has_intervals_and_checks(model):
    policy = rc.Periodic(110, 3) if takes_pm(model) else None
    log = rc.simulate(model, HORIZON, systems=25, policy=policy, rng=1)
    found = fit(freed(model), log)
    for key, ends in found.confint().items():
        assert ends[0] <= found.params[key] <= ends[1]
        for end in (end for end in ends if end not in (0, 1, math.inf)):
            held = rc.compare(log, [found.spec.with_params({key: end})]).fits[0]
            assert found.loglik - held.loglik == pytest.approx(DROP, abs=2e-3), key
    assert rc.goodness_of_fit(found, samples=5, rng=0).cvm < 0.8  # the 1% point, or above it


def test_a_profile_interval_spans_two_humps():
    found = fit(rc.VirtualAge(rc.Weibull(), rc.KijimaII()), external("two_optima"))
    curve = found.profile("repair.q", [0.006, 0.1, 0.93])
    low, dip, high = found.loglik - curve.loglik
    assert high < low < dip
    level = stats.chi2.cdf(low + dip, 1)  # the cutoff lies between the lower hump and the dip
    ends = found.confint(level)
    assert ends["repair.q"][0] < 0.006 < 0.93 < ends["repair.q"][1]
    assert "second maximum" in str(ends)


def test_replicas_keep_the_windows_and_the_planned_actions():
    log = random_log(np.random.default_rng(3), ["pm:a", "pm:b"], systems=12)
    model = rc.VirtualAge(
        rc.Weibull(50, 2), rc.KijimaI(0.5), {"a": rc.Perfect(), "b": rc.Minimal()}
    )
    process = model.compile()
    made, noise = list(replicas(model, log, 0, 0, 300, carry_on)), []
    for each in made:
        assert np.array_equal(each.rows.windows, log.rows.windows)
        planned = [one.time[~np.isin(one.event, ("failure", "end"))] for one in (each, log)]
        assert np.array_equal(*planned)
        noise.append(each.n_failures - process.likelihood(process.history(each)).trace()[2].sum())
    assert within(np.mean(noise), 0, stats.sem(noise))


def test_the_bootstrap_is_reproducible_and_counts_failed_refits():
    found = fit(rc.Renewal(rc.Weibull()), rc.EventLog([10, 14, 40]))
    one, two = (rc.bootstrap(found, 100, rng=0, workers=workers) for workers in (1, 3))
    assert one.to_dict() == two.to_dict()
    assert 0 < one.failed == 100 - len(one.params["shape"])
    assert f"{one.failed} of 100 refits failed" in str(one)
    assert found.confint(method="bootstrap", samples=100, rng=0) == one.confint()


def test_the_mixture_is_used_on_a_boundary_alone():
    full = fit(rc.VirtualAge(rc.Weibull(), rc.KijimaI()))
    for restricted, share in (
        (rc.Poisson(rc.Weibull()), 0.5),
        (rc.Renewal(rc.Weibull()), 0.5),
        (rc.VirtualAge(rc.Weibull(), rc.KijimaI(1)), 0.5),
        (rc.VirtualAge(rc.Weibull(), rc.KijimaI(0.7)), 1),
        (rc.VirtualAge(rc.Weibull(shape=2), rc.KijimaI()), 1),
    ):
        test = rc.lr_test(fit(restricted), full, samples=0)
        assert test.statistic == pytest.approx(2 * (full.loglik - fit(restricted).loglik))
        assert test.pvalue == pytest.approx(share * stats.chi2.sf(test.statistic, 1))


@pytest.mark.parametrize(
    ("restricted", "full"),
    [
        (rc.Poisson(rc.Exponential()), rc.Poisson(rc.LogLinear())),
        (rc.Poisson(rc.Exponential()), rc.Renewal(rc.Gamma())),
        (rc.Poisson(rc.Exponential()), rc.ExtendedPoisson()),
        (rc.GeometricProcess(rc.Exponential()), rc.ExtendedPoisson()),
        (rc.Poisson(rc.LogLinear()), rc.ModulatedRenewal()),
        (rc.Renewal(rc.LogLinear()), rc.ModulatedRenewal()),
        (rc.Renewal(rc.Weibull()), rc.GeometricProcess(rc.Weibull())),
        (rc.Renewal(rc.Weibull()), rc.BrownProschan(rc.Weibull())),
        (rc.Poisson(rc.Weibull()), rc.IntensityReduction(rc.Weibull())),
        (rc.Poisson(rc.Weibull()), rc.VirtualSeries(rc.Weibull(), rc.Weibull())),
    ],
    ids=name_of,
)
def test_nesting_is_recognised_across_classes(restricted, full):
    small, large = fit(restricted), fit(full)
    assert rc.lr_test(small, large, samples=0).statistic == pytest.approx(
        2 * (large.loglik - small.loglik), abs=1e-7
    )


def test_a_likelihood_ratio_needs_nested_fits_of_one_log():
    renewal, other = fit(rc.Renewal(rc.Weibull())), fit(rc.ProportionalIntensity(rc.Weibull()))
    with pytest.raises(rc.ModelError, match="isn't a special case"):
        rc.lr_test(renewal, other)
    with pytest.raises(rc.ModelError, match="special case first"):
        rc.lr_test(other, renewal)
    with pytest.raises(rc.DataError, match="different logs"):
        rc.lr_test(fit(rc.Poisson(rc.Weibull()), rc.datasets.load("plane7")), other)


def test_goodness_of_fit_measures_the_residuals_and_finds_a_wrong_model():
    check = rc.goodness_of_fit(fit(rc.Poisson(rc.Exponential())), samples=99, rng=0)
    assert check.residuals == pytest.approx(np.diff(HALFBEAK.time, prepend=0) * 71 / 25518)
    assert check.ks == pytest.approx(stats.kstest(check.residuals, "expon").statistic)
    assert check.cvm == pytest.approx(stats.cramervonmises(check.residuals, "expon").statistic)
    assert check.cvm_pvalue == check.ks_pvalue == 0.01


def test_trend_tests_by_hand():
    log = rc.EventLog(
        [2, 7, 9, 10, 4, 5, 8, 12],
        ["failure"] * 3 + ["end", "start"] + ["failure"] * 3,
        list("AAAABBBB"),
    )
    laplace = (-3 + 2 + 4 - 3 + 0) / math.sqrt((3 * 100 + 2 * 64) / 12)
    assert rc.trend_test(log, "laplace").statistic == pytest.approx(laplace, abs=1e-12)
    military = rc.trend_test(log, "MIL-HDBK-189")
    assert military.statistic == pytest.approx(2 * math.log(1000 / 126 * 64 / 4))
    assert military.df == 10
    gaps = np.diff(HALFBEAK.time, prepend=0)
    expected = rc.trend_test(HALFBEAK).statistic / stats.variation(gaps, ddof=1)
    assert rc.trend_test(HALFBEAK, "lewis-robinson").statistic == pytest.approx(expected)


@pytest.mark.parametrize("method", ["laplace", "mil-hdbk-189", "lewis-robinson"])
def test_trend_tests_keep_their_size(method):
    model = rc.Poisson(rc.Exponential(1))
    tests = [rc.trend_test(rc.simulate(model, 40, systems=3, rng=i), method) for i in range(400)]
    assert within(np.mean([test.pvalue < 0.1 for test in tests]), 0.1, math.sqrt(0.09 / 400))


@pytest.mark.parametrize("seed", range(5))
def test_mcf_against_its_definition(seed):
    log = random_log(np.random.default_rng(seed), systems=15)
    log = rc.EventLog(np.ceil(log.time / 2) * 2, log.event, log.system)
    lives = [(start, rows) for _, start, rows in plain.lives(log) if rows]
    curve, value, scores = rc.mcf(log), 0.0, np.zeros(len(lives))
    for age, found, error in zip(curve.time, curve.value, curve.stderr, strict=True):
        counts = np.array([rows.count((age, "failure")) for _, rows in lives])
        at_risk = np.array([start < age <= rows[-1][0] for start, rows in lives]) | (counts > 0)
        value += (jump := counts.sum() / at_risk.sum())
        scores += at_risk * (counts - jump) / at_risk.sum()
        assert (found, error) == pytest.approx((value, math.hypot(*scores)), abs=1e-7)


def test_mcf_of_one_system_claims_no_bounds():
    curve = rc.mcf(HALFBEAK)
    assert curve.value[-1] == 71
    assert np.isnan(curve.stderr).all()


def test_guos_bounds_are_those_of_the_delta_method():
    found = fit(rc.ProportionalIntensity(rc.LogLinear()), rc.datasets.load("plane7"))

    def logs(a, b, gamma):
        left = 1 - gamma * math.exp(a) * math.expm1(b * 1000) / b
        return np.log([-math.log(left) / gamma, math.exp(a + b * 1000) / left])

    point = np.array(list(found.params.values()))
    slopes = np.array(
        [(logs(*(point + s)) - logs(*(point - s))) / (2 * s.sum()) for s in np.diag(point * 1e-6)]
    )
    spread = stats.norm.ppf(0.975) * np.sqrt(np.diag(slopes.T @ found.cov @ slopes))
    result = rc.approximate_mean(found, 1000)
    for i, name in enumerate(("value", "intensity")):
        assert result.bounds[name] == pytest.approx(
            np.exp(logs(*point)[i] + spread[i] * np.array([-1, 1])), rel=1e-5
        )
    assert result.bounds["mtbf"][0] == pytest.approx(1 / result.bounds["intensity"][1])
    assert rc.approximate_mean(rc.ProportionalIntensity(WEIBULL, 0), 100).value == pytest.approx(1)


def test_a_narrow_rejection_on_a_short_log_comes_with_a_caution():
    log, spec = rc.datasets.load("halfbeak"), rc.VirtualAge(rc.Weibull(), rc.KijimaI())
    full = rc.fit(spec, log)
    for q, doubted in ((0.19, True), (0.4, False), (0, False)):
        test = rc.lr_test(rc.fit(rc.VirtualAge(rc.Weibull(), rc.KijimaI(q)), log), full, samples=0)
        assert ("too readily" in str(test)) == doubted == (0.001 < test.pvalue < 0.05)


def test_the_caution_covers_every_model_with_a_parameter_of_repair():
    log = rc.datasets.load("plane7")
    full = fit(rc.ProportionalIntensity(rc.LogLinear()), log)
    test = rc.lr_test(fit(rc.Poisson(rc.LogLinear()), log), full, samples=0)
    assert 0.001 < test.pvalue < 0.05
    assert "liberal_test" in {note.code for note in test.notes} & {note.code for note in full.notes}


def test_the_bootstrap_p_matches_an_exact_test():
    # Given n failures by T at a constant rate, n / shape is gamma(n), so the ratio's law is known.
    log = rc.EventLog([31, 48, 55, 62, 70, 77, 83, 90, 94, 98, 20, 100], ["failure"] * 11 + ["end"])
    steady, trend = (fit(rc.Poisson(h), log) for h in (rc.Exponential(), rc.Weibull()))
    test = rc.lr_test(steady, trend, samples=999, workers=1)
    rng = np.random.default_rng(0)
    n = np.maximum(rng.poisson(11, 200_000), 2)
    mean = rng.gamma(n) / n
    exact = np.mean(2 * n * (mean - 1 - np.log(mean)) >= test.statistic)
    assert within(test.pvalue, exact, math.sqrt(exact * (1 - exact) / 999))
    assert test.chi_square_pvalue == rc.lr_test(steady, trend).pvalue != test.pvalue


def test_a_test_of_the_repair_on_a_short_log_is_by_bootstrap_and_repeatable():
    log = rc.datasets.load("plane7")
    small, full = (fit(m(rc.LogLinear()), log) for m in (rc.Poisson, rc.ProportionalIntensity))
    test = rc.lr_test(small, full, workers=1)
    assert test.to_dict() == rc.lr_test(small, full, workers=3).to_dict()
    assert test.pvalue > test.chi_square_pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1))
    assert "by bootstrap" in str(test)
    assert "too readily" not in str(test)
    with pytest.raises(rc.ModelError, match="samples"):
        rc.lr_test(small, full, samples=-1)


def test_narrow_intervals_point_to_the_profile():
    short = fit(rc.Poisson(rc.Weibull()))
    long = fit(short.spec, rc.simulate(short.model, 1e300, cap=300, rng=0))
    assert [note.code for note in short.confint(method="wald").notes] == ["narrow_wald"]
    assert not long.confint(method="wald").notes
    assert "profile" in str(rc.bootstrap(short, 10, rng=0).confint())
    assert not short.confint().notes
