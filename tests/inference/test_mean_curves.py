"""`mcf`, `mtbf` and `trend_test` on fleets as they are, and the plots of such fleets."""

import math
import pickle

import numpy as np
import pytest
from cases import external
from scipy import stats

import repaircore as rc
from repaircore.inference.diagnostics import nonparametric

HELICOPTERS, GROWTH = rc.datasets.load("helicopters"), rc.datasets.load("growth_test")
POISSON = rc.Poisson(rc.Weibull())


def codes(result):
    return [note.code for note in result.notes]


def frail_fleet(rng, systems=12, mean=6, gaps=True, counted=False):
    """Constant but unlike rates, with the worst units watched longest. Also gives the stretches."""
    rows, stretches = [], []
    for system, rate in enumerate(rng.gamma(1 / 0.6, 0.6, systems)):
        a, b, c, d = np.cumsum(rng.uniform(0.2, 1, 4) * (0.5 + rate / 2)).round(3) * mean / 1.2
        stretches.append([(a, b), (c, d)] if gaps else [(a, d)])
        for start, end in stretches[-1]:
            times = rng.uniform(start, end, rng.poisson(rate * (end - start)))
            since = np.full(len(times), math.nan)
            if counted:
                edges = np.linspace(start, end, 3)
                since, times = (edges[np.searchsorted(edges, times) - i] for i in (1, 0))
            rows += [(start, "start", system, math.nan), (end, "end", system, math.nan)]
            rows += [(t, "failure", system, s) for t, s in zip(times, since, strict=True)]
    time, event, system, since = zip(*rows, strict=True)
    cost = np.where(np.array(event) == "failure", rng.gamma(2, 5, len(time)), math.nan)
    return rc.EventLog(time, event, system, cost=cost, failed_after=since), stretches


def increments(log, stretches, ages, amounts):
    """By system and age: whether it is watched up to then, and what it adds since the last age."""
    watched = np.array([[any(a < t <= b for a, b in own) for t in ages] for own in stretches])
    added, since = np.zeros(watched.shape), log.rows.details.get("failed_after")
    for row in np.flatnonzero(log.event == "failure"):
        end = log.time[row]
        so_far = ages >= end if since is None else np.interp(ages, [since[row], end], [0, 1])
        added[int(log.system[row])] += amounts[row] * np.diff(so_far * 1.0, prepend=0)
    return watched, added


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("of", ["failures", "cost"])
def test_mcf_with_gaps_against_its_definition(of, counted):
    log, stretches = frail_fleet(np.random.default_rng(1), counted=counted)
    curve = rc.mcf(log, of=of)
    amounts = log.cost if of == "cost" else np.ones(len(log))
    watched, added = increments(log, stretches, curve.time, amounts)
    at_risk = np.maximum(watched.sum(axis=0), 1)
    jumps = added.sum(axis=0) / at_risk
    scores = np.cumsum(watched * (added - jumps) / at_risk, axis=1)
    assert curve.value == pytest.approx(np.cumsum(jumps))
    assert curve.stderr == pytest.approx(np.linalg.norm(scores, axis=0), abs=1e-5)


def test_mcf_of_counts_made_at_different_ages():
    log = rc.EventLog([100] * 10 + [200] * 20, system=[1] * 10 + [2] * 20, failed_after=[0] * 30)
    assert rc.mcf(log).value.tolist() == pytest.approx([10, 20])
    assert rc.mcf(HELICOPTERS).value.tolist() == pytest.approx([12, 18, 33, 36, 54, 70])


def test_mcf_of_many_counts_rounds_the_ages(monkeypatch):
    log = frail_fleet(np.random.default_rng(0), 150, counted=True)[0]
    exact = rc.mcf(log)
    monkeypatch.setattr(nonparametric, "_MOST_SHARES", 60_000)
    rounded = rc.mcf(log)
    value, error = exact.at(rounded.time[150])
    assert len(rounded.time) < 200 < len(exact.time)
    assert rounded.value[150] == pytest.approx(value, abs=error / 4)


def test_mcf_says_what_it_leaves_out():
    events = ["failure", "pm", "end", "start", "failure", "end"]
    log = rc.EventLog([1, 2, 3, 5, 6, 7], events, downtime=[4, 1, *[math.nan] * 4])
    curve = rc.mcf(log, of="downtime")
    assert curve.value.tolist() == [4, 5]
    assert "1 of the 3 events" in str(curve)
    assert "from age 3 to 5" in str(curve)
    with pytest.raises(rc.DataError, match="cost="):
        rc.mcf(log, of="cost")
    with pytest.raises(rc.DataError, match="no 'site' to group by"):
        rc.mcf(log, by="site")
    with pytest.raises(rc.DataError, match="no group for the system 1"):
        rc.mcf(log, by={"2": "a"})


def test_mcf_of_the_earth_movers():
    log = external("earth_movers", cost="cost", events={"Action": "failure"})
    assert rc.mcf(log, of="cost").at(6000) == pytest.approx((92.61396, 3.211469), rel=1e-6)
    assert rc.mcf(log).at(6000) == pytest.approx((25.16558, 0.637370), rel=1e-6)


def test_mcf_of_the_braking_grids():
    curves = rc.mcf(external("braking_grids", covariates=["batch"]), by="batch")
    assert curves[1].at(500) == pytest.approx((1.26667, 0.17554), abs=1e-5)
    assert curves["2"].at(500) == pytest.approx((1.44444, 0.21114), abs=1e-5)


def test_the_difference_of_two_groups_against_its_definition():
    log, stretches = frail_fleet(np.random.default_rng(2))
    curves = rc.mcf(log, by={i: "ab"[i % 2] for i in range(12)})
    watched, added = increments(log, stretches, rc.mcf(log).time, np.ones(len(log)))
    a, b = watched[::2].sum(axis=0), watched[1::2].sum(axis=0)
    score = np.sum((b * added[::2].sum(axis=0) - a * added[1::2].sum(axis=0)) / (a + b))
    residuals = watched * (added - added.sum(axis=0) / (a + b)) / (a + b)
    variance = np.sum((residuals[::2] @ b) ** 2) + np.sum((residuals[1::2] @ a) ** 2)
    assert (curves.test.statistic, curves.test.df) == (pytest.approx(score**2 / variance), 1)
    assert curves["b"].stderr == pytest.approx(rc.mcf(log.select(*range(1, 12, 2))).stderr)
    assert "Lawless-Nadeau test" in str(curves)
    assert pickle.loads(pickle.dumps(curves)).to_dict() == curves.to_dict()


def test_the_test_of_three_groups_keeps_its_size():
    rng, by = np.random.default_rng(0), {i: i % 3 for i in range(45)}
    p = np.array([rc.mcf(frail_fleet(rng, 45, 3)[0], by=by).test.pvalue for _ in range(150)])
    assert np.mean(p < 0.2) == pytest.approx(0.2, abs=3 * math.sqrt(0.16 / 150))


def test_mcf_by_mode_pairs_the_modes_within_a_system():
    log = frail_fleet(np.random.default_rng(3))[0]
    seal = np.random.default_rng(0).random(len(log)) < 0.8
    events = np.where(log.event == "failure", np.where(seal, "failure:seal", "failure"), log.event)
    log = rc.EventLog(log.time, events, log.system)
    curves = rc.mcf(log, by="mode")
    assert curves["seal"].value == pytest.approx(rc.mcf(log.only("seal")).value)
    excess = np.bincount(
        log.rows.owner, 1.0 * (log.event == "failure:seal") - (log.event == "failure")
    )
    assert curves.test.statistic == pytest.approx(excess.sum() ** 2 / np.sum(excess**2))
    assert list(curves) == ["seal", "unspecified"]


def test_a_group_without_failures_stays_at_zero():
    log = rc.EventLog([1, 5, 4], ["failure", "end", "end"], list("AAB"))
    curves = rc.mcf(log, by={"A": "old", "B": "new"})
    assert (curves["new"].time.tolist(), curves["new"].value.tolist()) == ([4], [0])
    assert curves.test is None


@pytest.mark.parametrize("counted", [False, True])
def test_trend_tests_keep_their_size_on_unlike_units_with_gaps(counted):
    rng, methods = np.random.default_rng(0), ["laplace", "robust-laplace"]
    methods += ["mil-hdbk-189", "lewis-robinson"] * (not counted)
    logs = [frail_fleet(rng, 20, counted=counted)[0] for _ in range(400)]
    for method in methods:
        size = np.mean([rc.trend_test(log, method).pvalue < 0.1 for log in logs])
        assert size == pytest.approx(0.1, abs=3 * math.sqrt(0.09 / 400)), method


def test_trend_tests_across_a_gap_by_hand():
    events = ["failure", "end", "start", "failure", "failure", "end"]
    log = rc.EventLog([1, 2, 8, 8.5, 9, 10], events)
    laplace = (1 + 8.5 + 9 - 3 * 5) / math.sqrt(3 * (16 + 4 / 12))
    assert rc.trend_test(log).statistic == pytest.approx(laplace)
    assert rc.trend_test(log, "mil").statistic == pytest.approx(2 * math.log(4**3 / (2.5 * 3)))


def test_laplace_on_counts_is_the_score_test_of_the_multinomial():
    edges, counts = np.array([0, 62, 100, 187, 210, 350, 500]), np.array([12, 6, 15, 3, 18, 16])
    centred, chances = (edges[1:] + edges[:-1]) / 2 - 250, np.diff(edges) / 500
    expected = counts @ centred / math.sqrt(70 * chances @ centred**2)
    assert rc.trend_test(HELICOPTERS).statistic == pytest.approx(expected)
    for method in ("mil-hdbk-189", "lewis-robinson"):
        with pytest.raises(rc.DataError, match="only counted"):
            rc.trend_test(HELICOPTERS, method)
    with pytest.raises(rc.DataError, match="more than one counted interval"):
        rc.trend_test(HELICOPTERS.until(62))
    with pytest.raises(rc.DataError, match="5 or more systems"):
        rc.trend_test(HELICOPTERS, "robust-laplace")


def test_mtbf_of_the_power_law():
    fit, n = rc.fit(POISSON, GROWTH), 22
    found, z = rc.mtbf(fit, 620, level=0.9), stats.norm.ppf(0.95) * np.array([-1, 1])
    assert found.cumulative == pytest.approx(620 / n)
    assert found.instantaneous == pytest.approx(620 / n / fit.params["shape"])
    # At the end of the test, log N and log shape are independent, each of variance 1 / n.
    for name, variance in (("cumulative", 1 / n), ("instantaneous", 2 / n)):
        expected = getattr(found, name) * np.exp(z * math.sqrt(variance))
        assert found.bounds[name] == pytest.approx(expected, rel=1e-4)
    assert codes(rc.mtbf(fit, [620, 1000])) == ["mtbf_beyond_log"]
    assert "90% bounds" in str(found)


def test_mtbf_by_simulation_tends_to_the_mean_of_a_renewal_process():
    log = rc.simulate(rc.Renewal(rc.Weibull(10, 2)), 900, rng=0)
    fit = rc.fit(rc.Renewal(rc.Weibull(shape=2)), log)
    found, mean = rc.mtbf(fit, 200, rng=0), fit.params["scale"] * math.gamma(1.5)
    spread = np.exp(np.array([-1.96, 1.96]) / (2 * math.sqrt(log.n_failures)))
    assert found.instantaneous == pytest.approx(mean, rel=0.015)
    assert found.cumulative == pytest.approx(200 / (200 / mean + 2 / math.pi - 1), rel=0.004)
    assert found.bounds["cumulative"] == pytest.approx(found.cumulative * spread, rel=0.01)


def test_mtbf_adds_modes_and_heeds_covariates():
    modes = rc.ByMode({"a": rc.Poisson(rc.Exponential(10)), "b": rc.Poisson(rc.Weibull(10, 2))})
    found = rc.mtbf(rc.Frailty(modes, 0.5), 20)
    assert (found.instantaneous, found.cumulative) == pytest.approx((2, 20 / 6))
    assert not found.bounds
    loaded = rc.WithCovariates(rc.Poisson(rc.Exponential(10)), {"load": math.log(2)})
    assert rc.mtbf(loaded, 5, covariates={"load": 1}).instantaneous == pytest.approx(5)


def test_mtbf_after_a_test_without_failures_is_the_chi_square_bound():
    fit = rc.fit(rc.Poisson(rc.Exponential()), rc.EventLog([1000], "end"))
    bounds = rc.mtbf(fit, 1000, level=0.9).bounds["instantaneous"]
    assert bounds == pytest.approx((2000 / stats.chi2.ppf(0.9, 2), math.inf))


def test_mtbf_where_it_has_no_meaning():
    with pytest.raises(rc.ModelError, match="no MTBF"):
        rc.mtbf(rc.GeometricProcess(rc.Weibull(10, 2), 1.1), 50)
    with pytest.raises(rc.DataError, match="above 0"):
        rc.mtbf(rc.Poisson(rc.Weibull(10, 2)), [0, 1])


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots


def test_plots_leave_a_gap_open(ax):
    events = ["failure", "failure", "end", "start", "failure", "failure", "end"]
    log = rc.EventLog([1, 2.5, 3, 6, 7, 7.5, 9], events)
    lines = rc.plot.events(log, ax=ax()).collections[0].get_segments()
    assert [line[:, 0].tolist() for line in lines] == [[0, 3], [6, 9]]
    fit = rc.fit(POISSON, log)
    times, rates = rc.plot.intensity(fit, ax=ax()).lines[0].get_data()
    assert np.array_equal(np.isnan(rates), (times > 3) & (times <= 6))
    assert rc.plot.cumulative(fit, ax=ax()).lines[0].get_ydata()[-1] == pytest.approx(4)


def test_plots_of_counts(ax):
    fit = rc.fit(POISSON, HELICOPTERS)
    assert fit.loglik == pytest.approx(-12.783460, abs=1e-6)
    texts = rc.plot.events(HELICOPTERS, ax=ax()).texts
    assert [int(text.get_text()) for text in texts] == [12, 6, 15, 3, 18, 16]
    ages, fitted = rc.plot.cumulative(fit, ax=ax()).lines[0].get_data()
    assert fitted == pytest.approx((ages / 2.698822) ** 0.8136085, rel=1e-5)
    with pytest.raises(rc.ModelError, match="time of each failure"):
        rc.plot.qq(fit, ax=ax())


def test_the_fitted_count_learns_a_factor_only_when_a_count_is_made(ax):
    log = rc.EventLog([1] * 4 + [2], failed_after=[0] * 4 + [1])
    fit = rc.fit(rc.Frailty(rc.Poisson(rc.Exponential(1)), 0.5), log)
    fitted = rc.plot.cumulative(fit, ax=ax()).lines[0].get_ydata()
    assert fitted == pytest.approx([0, 1, 1 + (2 + 4) / (2 + 1)])


def test_plots_of_factors_and_of_groups(ax):
    log = frail_fleet(np.random.default_rng(0))[0]
    fit = rc.fit(rc.Frailty(POISSON), log)
    assert list(rc.plot.factors(fit, ax=ax()).lines[1].get_xdata()) == list(fit.factors.values())
    with pytest.raises(rc.ModelError, match="Frailty"):
        rc.plot.factors(rc.fit(POISSON, log), ax=ax())
    curves = rc.mcf(log, of="cost", by={i: i % 2 for i in range(12)})
    drawn = [line.get_ydata()[-1] for line in rc.plot.mcf(curves, ax=ax()).lines]
    assert drawn == [curve.value[-1] for curve in curves.values()]
