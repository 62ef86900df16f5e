"""Fits of `Drifting`, and the verbs that take one."""

import numpy as np
import pytest
import scipy

import repaircore as rc
from repaircore.cli.expressions import parse_model
from repaircore.data.log import assemble_log
from repaircore.inference.diagnostics.goodness import residuals
from repaircore.simulation.replicas import replicas

HPP, AGEING = rc.Poisson(rc.Exponential()), rc.VirtualAge(rc.Weibull(), rc.KijimaII())
TRUTH = rc.Drifting(rc.VirtualAge(rc.Weibull(100, 2), rc.KijimaII(0.5)), 0.5, 200, 0.05, step=30)
COSTS = rc.Costs(repair=25, replacement=100)


def codes(result):
    return [getattr(note, "code", "") for note in result.notes]


def copies(model, log, count, first=0, before_start="unknown"):
    return list(replicas(model.for_log(log), log, 7, first, count, lambda: None, before_start))


def failure_times(log):
    return log.time[log.event == "failure"]


@pytest.fixture(scope="module")
def log():
    return rc.simulate(TRUTH, 1000, systems=12, rng=1)


@pytest.fixture(scope="module")
def found(log):
    return rc.fit(rc.Drifting(AGEING), log)


@pytest.fixture(scope="module")
def dated():
    """Four years of 20 systems that began on 1 April, a week apart."""
    log = rc.simulate(rc.Poisson(rc.Exponential(30)), 1461, systems=20, rng=0)
    origins = np.datetime64("2020-04-01", "s") + np.arange(20) * np.timedelta64(7, "D")
    return assemble_log(log.rows, (), origins=origins, unit="days")


@pytest.mark.parametrize("inner", [HPP, AGEING, rc.Frailty(AGEING), rc.Renewal(rc.Lognormal())])
@pytest.mark.parametrize("name", ["halfbeak", "air_conditioners", None])
def test_no_other_climb_gains_on_a_fit(inner, name, log):
    log = rc.datasets.load(name) if name else log
    found = rc.fit(rc.Drifting(inner), log)
    assert found.loglik >= rc.fit(inner, log).loglik - 1e-5
    assert found.loglik == pytest.approx(found.model.loglik(log), abs=1e-6)
    surface, theta = found.surface(), found.model.compile().theta.copy()
    slots, bounds = list(surface.axes), [(axis.low, axis.high) for axis in surface.axes.values()]

    def loss(x):
        theta[slots] = x
        return -surface.likelihood.values(theta[None])[0][0]

    other = scipy.optimize.minimize(loss, theta[slots], method="Nelder-Mead", bounds=bounds)
    assert -other.fun < found.loglik + 1e-4


def test_a_hidden_model_settles_where_its_chance_is_zero():
    log = rc.datasets.load("halfbeak")
    found = rc.fit(rc.Drifting(rc.BrownProschan(rc.Weibull())), log)
    poisson = rc.fit(rc.Drifting(rc.Poisson(rc.Weibull())), log)
    assert found.status == "boundary" and found.loglik > poisson.loglik - 1e-4


def test_a_still_level_is_a_boundary_with_the_steady_errors():
    log = rc.EventLog(np.arange(1.0, 129))
    found, steady = rc.fit(rc.Drifting(HPP), log), rc.fit(HPP, log)
    assert (found.status, found.params["spread"], found.params["bursts"]) == ("boundary", 0, 0)
    assert "idle_memory" in codes(found) and "not_identified" not in codes(found)
    assert found.stderr["scale"] == pytest.approx(steady.stderr["scale"], rel=1e-3)
    assert found.confint()["memory"] == (0, np.inf)


def test_bursts_alone_are_negative_binomial(log):
    found = rc.fit(rc.Drifting(HPP, 0, 1, step=50), log)
    counts = np.histogram(failure_times(log), np.arange(0, 1001, 50))[0]

    def loss(v):
        return -scipy.stats.nbinom.logpmf(counts, 1 / v, 1 / (1 + v * counts.mean())).sum()

    bursts = scipy.optimize.minimize_scalar(loss, bounds=(1e-4, 5), options={"xatol": 1e-8}).x
    assert found.params["bursts"] == pytest.approx(bursts, rel=1e-3)
    relative = np.sqrt((1 / counts.mean() + bursts) / len(counts))
    assert found.stderr["scale"] / found.params["scale"] == pytest.approx(relative, rel=1e-3)


def test_a_profile_interval_ends_where_a_fit_falls_short(found, log):
    for end in found.confint()["shape"]:
        held = rc.fit(found.spec.with_params({"shape": end}), log)
        assert found.loglik - held.loglik == pytest.approx(1.9207, abs=2e-3)


def test_modes_frailty_and_covariates_are_fitted_together():
    modes = rc.ByMode({"a": rc.Poisson(rc.Exponential(60)), "b": rc.Poisson(rc.Exponential(90))})
    log = rc.simulate(rc.Drifting(rc.Frailty(modes, 0.3), 0.4, 60, 0.1), 1000, systems=40, rng=0)
    log = assemble_log(log.rows, (), modes=log.modes, covariates={"load": np.arange(40) % 2.0})
    found = rc.fit(rc.Drifting(rc.Frailty(rc.ByMode(HPP))), log)
    assert abs(found.params["variance"] - 0.3) < 4 * found.stderr["variance"]
    assert abs(found.params["coef.load"]) < 4 * found.stderr["coef.load"]
    assert sum(found.factors.failures.values()) == log.n_failures
    assert rc.fit(rc.Drifting(rc.ByMode(rc.Frailty(HPP))), log).factors.keys() == {"a", "b"}


def test_replicas_keep_the_calendar_and_its_seasons(dated):
    seasons = {"season.cos": 0.6, "season.sin": -0.3}
    (copy,) = copies(
        rc.Drifting(rc.Poisson(rc.Exponential(30)), 0, 1, 0, seasons=seasons), dated, 1
    )
    assert copy.unit == "days" and np.array_equal(copy.origins, dated.origins)
    found = rc.fit(rc.Drifting(HPP, seasons=True), copy)
    for key, value in seasons.items():
        assert abs(found.params[key] - value) < 4 * found.stderr[key]


@pytest.mark.parametrize("before_start", ["unknown", "untouched"])
def test_each_replica_has_its_own_level_which_its_systems_share(before_start):
    events, systems = ["end", "start", "end"] * 10, np.arange(10).repeat(3)
    log = rc.EventLog([40, 60, 100] * 10, events, systems)
    model = rc.Drifting(rc.Renewal(rc.Weibull(8, 1)), 0, 1, 0.5, step=100)
    logs = copies(model, log, 300, 0, before_start)
    counts = np.array([copy.n_failures for copy in logs])
    variance = 100 + 0.5 * 100**2
    assert abs(counts.mean() - 100) < 4 * np.sqrt(variance / 300)
    assert abs(counts.var() / variance - 1) < 4 * np.sqrt(5 / 300)  # a gamma's kurtosis is 6 here
    assert np.array_equal(copies(model, log, 1, 5, before_start)[0].time, logs[5].time)


def test_residuals_allow_for_the_level():
    model = rc.Drifting(rc.Poisson(rc.Exponential(1)), 0, 1, 1.0, step=100)
    values = residuals(model, rc.simulate(model, 3200, rng=0))
    assert abs(values.var() - 1) < 4 * np.sqrt(8 / len(values))


def test_the_ratio_test_knows_which_level_is_a_special_case(found, log):
    steady, bursty = rc.fit(AGEING, log), rc.fit(rc.Drifting(AGEING, 0, 1), log)
    test = rc.lr_test(steady, found)
    assert test.df == 3 and {"boundary_mixture", "idle_parameter"} <= set(codes(test))
    assert rc.lr_test(steady, bursty).df == 1 and rc.lr_test(bursty, found).df == 2
    wild = rc.simulate(rc.Drifting(rc.Poisson(rc.Exponential(2)), 0, 1, 1, step=30), 960, rng=0)
    assert rc.lr_test(rc.fit(HPP, wild), rc.fit(rc.Drifting(HPP), wild), samples=19).pvalue == 0.05
    for restricted, full in [
        (rc.fit(rc.Drifting(HPP, 0, 1), log), steady),
        (steady, rc.fit(rc.Drifting(AGEING, 0.5), log)),
        (bursty, rc.fit(rc.Drifting(AGEING, step=100), log)),
    ]:
        with pytest.raises(rc.ModelError, match="isn't a special case"):
            rc.lr_test(restricted, full)


def test_what_cannot_be_fitted_is_refused(log):
    with pytest.raises(rc.ModelError, match="Drifting"):
        rc.fit(rc.Drifting(rc.GeometricProcess(rc.Exponential())), log, method="least_squares")
    with pytest.raises(rc.DataError, match="4 parameters"):
        rc.fit(rc.Drifting(HPP), rc.EventLog([1, 2, 5]))
    with pytest.raises(rc.DataError, match="no failures"):
        rc.fit(rc.Drifting(HPP), rc.EventLog([5], ["end"]))


def test_long_run_figures_say_that_they_hold_the_level(found):
    steady, policy = found.model.model, rc.Periodic(300, cycles=1)
    for verb in (
        lambda model: rc.expected_failures(model, 300, rng=0),
        lambda model: rc.cost_rate(model, policy, COSTS, rng=0),
        lambda model: rc.optimize_policy(model, policy, COSTS, rng=0).cost_rate,
        lambda model: rc.mtbf(model, 300, rng=0),
    ):
        ours, theirs = (vars(verb(model)) | {"notes": ()} for model in (found.model, steady))
        assert ours == theirs
    assert "level_at_mean" in codes(rc.expected_failures(found, 300))
    assert "level_at_mean" in codes(rc.cost_rate(found, policy, COSTS))
    assert "level_at_mean" in codes(rc.optimize_policy(found, policy, COSTS))
    assert "level_at_mean" in codes(rc.mtbf(found.model, 300))
    assert "level_at_mean" not in codes(rc.cost_rate(steady, policy, COSTS))
    assert found.model.intensity(50, found.log, system=1) == steady.intensity(
        50, found.log, system=1
    )


def test_results_are_saved_and_loaded(log, dated, tmp_path):
    spec = rc.Drifting(rc.Poisson(rc.Weibull()))
    found = rc.fit(spec, log)
    for saved in (
        found,
        rc.fit(rc.Drifting(HPP, seasons=True), dated),
        rc.bootstrap(found, 5, rng=0),
        rc.posterior(spec, log, rng=0),
        rc.compare(log, [HPP, spec]),
        rc.optimize_policy(found, rc.Periodic(cycles=1), COSTS, rng=0),
    ):
        rc.save(saved, tmp_path / "saved.json")
        assert str(rc.load(tmp_path / "saved.json")) == str(saved)


def test_the_command_line_reads_it():
    text = "drifting(Poisson(Exponential()), bursts=0, seasons=True)"
    assert parse_model(text, False) == rc.Drifting(HPP, bursts=0, seasons=True)
