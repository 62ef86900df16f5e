"""Covariates that change, in the likelihood and in the verbs."""

import itertools
import math

import numpy as np
import pytest
from cases import SHARED
from scipy.special import gammaln

import repaircore as rc
from repaircore._results import notes_coded
from repaircore.simulation.replicas import replicas

SCALE, SHAPE, BETA = 40.0, 1.8, 0.4
TIMES = [12, 20, 31, 47, 60, 75, 90]
EVENTS = ["failure", "failure", "pm", "failure", "replacement", "failure", "end"]
LOADS = [1.0, 2.0, 2.0, 0.5, 0.5, -1.0, -1.0]
STEP_AT, STEP_BETA = 66.5, -0.7


def one_system():
    return rc.EventLog(TIMES, EVENTS, covariates={"load": LOADS}).with_change("mod", STEP_AT)


def loaded(base):
    return rc.WithCovariates(base, {"load": BETA, "mod": STEP_BETA})


def plain_lives(shares):
    """Give each life's failures, sum of log rates and integral. Repairs keep these shares."""
    lives, age, now, load, shares = [[0, 0.0, 0.0]], 0.0, 0.0, LOADS[0], iter(shares)
    for time, event, new in sorted([*zip(TIMES, EVENTS, LOADS, strict=True), (STEP_AT, "", None)]):
        factor = math.exp(BETA * load + STEP_BETA * (time > STEP_AT))
        later = age + time - now
        lives[-1][2] += factor * ((later / SCALE) ** SHAPE - (age / SCALE) ** SHAPE)
        age, now, load = later, time, load if new is None else new
        if event == "failure":
            lives[-1][0] += 1
            lives[-1][1] += math.log(factor * SHAPE / SCALE * (age / SCALE) ** (SHAPE - 1))
            age *= next(shares)
        elif event == "replacement":
            age = 0.0
            lives.append([0, 0.0, 0.0])
    return np.array(lives).T


def plain_loglik(shares):
    _, log_rates, areas = plain_lives(shares)
    return log_rates.sum() - areas.sum()


def kijima(q):
    return rc.VirtualAge(rc.Weibull(SCALE, SHAPE), rc.KijimaII(q), rc.Minimal())


@pytest.mark.parametrize("q", [0, 0.4, 1])
def test_the_likelihood_is_the_plain_one(q):
    assert loaded(kijima(q)).loglik(one_system()) == pytest.approx(plain_loglik([q] * 4))


def test_a_frailty_is_integrated_out_over_the_changes():
    n, log_rates, areas = plain_lives([0.4] * 4)
    k = 1 / 0.3
    terms = log_rates + gammaln(n + k) - gammaln(k) + k * np.log(k) - (n + k) * np.log(k + areas)
    assert loaded(rc.Frailty(kijima(0.4), 0.3)).loglik(one_system()) == pytest.approx(terms.sum())


def test_hidden_repairs_are_summed_over_the_changes():
    chance = sum(
        math.exp(plain_loglik(shares)) * 0.7 ** sum(shares) * 0.3 ** (4 - sum(shares))
        for shares in itertools.product([0, 1], repeat=4)
    )
    model = loaded(rc.BrownProschan(rc.Weibull(SCALE, SHAPE), 0.3))
    assert model.loglik(one_system().without_pm()) == pytest.approx(math.log(chance))


def test_the_hidden_ages_allow_for_the_values_of_their_time():
    machine = rc.WithCovariates(rc.BrownProschan(rc.Weibull(10, 2), 0.5), {"mod": 1.0}).compile()
    log = rc.EventLog([10, 20], ["failure", "end"]).with_change("mod", 15)
    past = machine.likelihood(machine.history(log))
    ages, chances = past.hidden_ages(0, machine.theta[None], np.array([1.0]))[0]
    odds = math.exp(-(1.25 + 1.75 * math.e) + (0.25 + 0.75 * math.e))
    assert chances[ages == 20] / chances[ages == 10] == pytest.approx(odds)


def test_the_intensity_follows_the_values():
    model = rc.WithCovariates(rc.Poisson(rc.Exponential(10)), {"mod": math.log(0.5)})
    log = rc.EventLog([10, 40]).with_change("mod", 25)
    assert model.intensity([5, 25, 26, 60], log) == pytest.approx([0.1, 0.1, 0.05, 0.05])
    assert model.cumulative_intensity([20, 35, 60], log) == pytest.approx([2, 3, 4.25])


def stepped():
    """Make a log with 6 failures in 80 before a change, and 2 in 100 after it. B starts late."""
    times = [5, 15, 30, 50, 70, 100, 20, 25, 45, 95, 100]
    events = ["failure"] * 5 + ["end", "start"] + ["failure"] * 3 + ["end"]
    return rc.EventLog(times, events, ["A"] * 6 + ["B"] * 5).with_change("mod", 50)


def test_a_step_in_a_constant_rate_has_its_closed_form():
    found = rc.fit(rc.Poisson(rc.Exponential()), stepped())
    assert found.params == pytest.approx({"scale": 80 / 6, "coef.mod": math.log(0.02 / 0.075)})
    assert found.stderr["coef.mod"] == pytest.approx(math.sqrt(1 / 6 + 1 / 2), rel=1e-4)


def test_a_forecast_keeps_the_last_value_and_says_so():
    model = rc.fit(rc.Poisson(rc.Exponential()), stepped()).model
    found = rc.forecast(model, stepped(), 500, rng=0)
    assert found.fleet.expected == pytest.approx(2 * 500 * 0.02, rel=0.02)
    assert notes_coded(found.notes, "covariates_held")


def test_a_category_that_no_system_has_now_gets_its_rate():
    site = {"site": ["old", "old", "new", "new"]}
    found = rc.fit(rc.Poisson(rc.Exponential()), rc.EventLog([1, 2, 3, 13], covariates=site))
    assert found.params == pytest.approx({"scale": 10, "coef.site[old]": math.log(10)}, rel=1e-4)


def test_each_mode_has_its_own_ratio():
    events = [f"failure:{mode}" for mode in "aaababb"] + ["end"]
    log = rc.EventLog([1, 2, 3, 4, 12, 14, 16, 20], events).with_change("mod", 10)
    by_mode = rc.ByMode(rc.Poisson(rc.Exponential()))
    for model in by_mode, rc.Frailty(by_mode, 0):
        params = rc.fit(model, log).params
        ratios = np.exp([params["a.coef.mod"], params["b.coef.mod"]])
        assert ratios == pytest.approx([1 / 3, 2], rel=1e-4)


def test_counts_take_a_change_only_between_their_intervals():
    log = rc.EventLog([10, 10, 30], failed_after=[0, 0, 20])
    found = rc.fit(rc.Poisson(rc.Exponential()), log.with_change("mod", 15))
    assert found.params["coef.mod"] == pytest.approx(math.log(0.5))
    with pytest.raises(rc.DataError, match="inside the interval counted at 30"):
        rc.fit(rc.Poisson(rc.Exponential()), log.with_change("mod", 25))


@pytest.mark.parametrize("model", [rc.IntensityReduction, rc.TrendRenewal])
def test_laws_that_carry_the_factor_are_refused(model):
    with pytest.raises(rc.ModelError, match=f"{model.__name__} can't follow 'mod'"):
        rc.fit(model(rc.Weibull()), stepped())


def test_a_value_that_no_system_ran_under_says_nothing():
    with pytest.raises(rc.DataError, match="is the same for every system"):
        rc.fit(rc.Poisson(rc.Exponential()), stepped().until(50))


def test_advice_gives_the_ratio_and_plans_for_the_present():
    advice = rc.advise(stepped(), models=[rc.Poisson(rc.Exponential())], rng=0)
    (note,) = notes_coded(advice.findings, "change_effect")
    beta = np.linspace(-6, 4, 4001)  # the rate is integrated out, under a normal prior on beta
    density = np.exp(2 * beta - beta**2 / 2) / (80 + 100 * np.exp(beta)) ** 8
    ends = np.interp([0.05, 0.5, 0.95], density.cumsum() / density.sum(), beta)
    low, high = note.values["range"]
    assert np.log([low, note.values["ratio"], high]) == pytest.approx(ends, abs=0.25)
    assert notes_coded(advice.notes, "typical_system")[0].values["values"] == ["mod 1.0"]


@pytest.mark.parametrize("base", [kijima(0.4), rc.Frailty(kijima(1), 0.3)])
def test_replicas_fail_as_the_changing_values_say(base):
    model, log = loaded(base), one_system()
    logs = list(replicas(model, log, 7, 0, 600, lambda: None))
    for since, until in (0, 20), (20, 60), (60, STEP_AT), (STEP_AT, 90):
        counts = [
            np.sum((x.time > since) & (x.time <= until) & (x.event == "failure")) for x in logs
        ]
        areas = [np.diff(model.cumulative_intensity([since, until], x))[0] for x in logs]
        errors = np.subtract(counts, areas)
        assert abs(errors.mean()) < 4 * errors.std() / math.sqrt(len(logs))


def test_replicas_count_failures_on_one_side_of_a_change():
    log = rc.EventLog([10, 10, 30], failed_after=[0, 0, 20]).with_change("mod", 15)
    model = rc.WithCovariates(rc.Poisson(rc.Exponential(1)), {"mod": -0.5})
    assert all(math.isfinite(model.loglik(x)) for x in replicas(model, log, 7, 0, 5, lambda: None))


def test_a_backtest_knows_the_changes_up_to_its_cut():
    times = np.concatenate([np.arange(1, 101), np.arange(110, 501, 10)])
    log = rc.EventLog(times).with_change("mod", 100)
    early, late = rc.backtest(rc.Poisson(rc.Exponential()), log, at=[90, 400], rng=0).table
    assert early["low"] < 410 < early["high"]
    assert late["low"] < 10 < late["high"] < 25


def test_the_unit_of_a_changing_number_does_not_matter():
    def draws(unit):
        log = rc.EventLog([1, 2, 3, 13], covariates={"load": np.array([3, 3, 1, 1]) * unit})
        return rc.posterior(rc.Poisson(rc.Exponential()), log, rng=0).params["coef.load"] * unit

    assert np.median(draws(1000)) == pytest.approx(np.median(draws(1)), abs=0.1)


def test_the_report_says_whether_the_change_worked(tmp_path):
    advice = rc.advise(stepped(), models=[rc.Poisson(rc.Exponential())], rng=0)
    advice.to_html(tmp_path / "report.html")
    assert "failures with the change" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_hydraulic_change_of_the_haulage_fleet_is_found():
    path = SHARED / "exports" / "haulage.csv"
    if not path.exists():
        pytest.skip("../shared/exports is absent")
    log = rc.read_log(
        path,
        time="Date",
        system="Asset",
        event="Type",
        mode="Component",
        events={"CM": "failure", "PM-A": "pm:A", "PM-B": "pm:B", "PM-C": "pm:C"},
        start="2021-01-01",
        end="2024-12-31",
    )
    advice = rc.advise(log.with_change("mod", "2023-07-01"), rng=0)
    found = {x.values["mode"]: x.values for x in notes_coded(advice.findings, "change_effect")}
    assert found.keys() == {None, "hydraulic", "engine", "electrical"}
    low, high = found["hydraulic"]["range"]
    assert low < 0.35 < high < 1
