import math

import numpy as np
import pytest
from cases import HORIZON, MODELS, WEIBULL, external, freed, name_of, takes_pm, within
from hypothesis import given, settings
from hypothesis import strategies as st

import repaircore as rc
from repaircore.engine.history.likelihood import Likelihood
from repaircore.inference.fitting.estimation import MAXIMUM_LIKELIHOOD
from repaircore.inference.fitting.fit import fit_quietly
from repaircore.inference.fitting.search import Peak, Surface

HALFBEAK = rc.datasets.load("halfbeak")
KIJIMA_I = rc.VirtualAge(rc.Weibull(), rc.KijimaI())


def test_the_power_law_has_its_closed_form_estimates_and_errors():
    n, end = 71, HALFBEAK.time[-1]
    shape = n / np.log(end / HALFBEAK.time).sum()
    found = rc.fit(rc.Poisson(rc.Weibull()), HALFBEAK)
    assert found.params == pytest.approx({"scale": end / n ** (1 / shape), "shape": shape})
    assert found.stderr["shape"] == pytest.approx(shape / math.sqrt(n))
    assert found.aic == pytest.approx(4 - 2 * found.loglik)
    assert found.aicc - found.aic == pytest.approx(12 / 68)
    assert found.bic - found.aic == pytest.approx(2 * math.log(n) - 4)


def test_fixed_values_and_bounds_are_honoured():
    fixed = rc.fit(rc.Poisson(rc.Weibull(shape=2)), HALFBEAK)
    assert fixed.params == {"scale": pytest.approx(HALFBEAK.time[-1] / math.sqrt(71)), "shape": 2}
    assert list(fixed.stderr) == ["scale"]
    bounded = rc.fit(rc.Poisson(rc.Weibull(shape=rc.Between(1, 2))), HALFBEAK)
    assert (bounded.params["shape"], bounded.status) == (2, "boundary")
    assert bounded.loglik == pytest.approx(fixed.loglik)
    assert rc.fit(fixed.model, HALFBEAK).aic == -2 * fixed.model.loglik(HALFBEAK)


def test_the_end_of_a_range_is_met_exactly_and_can_be_widened():
    found = rc.fit(rc.VirtualAge(rc.Weibull(), rc.KijimaII()), HALFBEAK)
    assert (found.params["repair.q"], found.status) == (1, "boundary")
    assert math.isnan(found.stderr["repair.q"])
    wider = rc.fit(rc.VirtualAge(rc.Weibull(), rc.KijimaII(rc.Between(0, 2))), HALFBEAK)
    assert wider.params["repair.q"] > 1
    assert wider.loglik > found.loglik


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from([rc.KijimaI, rc.KijimaII]),
    st.floats(0.3, 5),
    st.sampled_from([0, 1e-4, 0.05, 0.5, 0.97, 1]),
    st.integers(0, 1000),
)
def test_no_fixed_q_beats_the_fit(effect, shape, q, seed):
    log = rc.simulate(rc.VirtualAge(rc.Weibull(1, shape), effect(q)), 1e300, cap=30, rng=seed)
    grid = [*10 ** np.linspace(-9, -1, 33), *np.linspace(0, 1, 41)]
    models = (rc.VirtualAge(rc.Weibull(), effect(q)) for q in [None, *grid])
    free, *fixed = (fit_quietly(x, log, MAXIMUM_LIKELIHOOD, None, "unknown").loglik for x in models)
    assert free > max(fixed) - 1e-6


def test_kinds_of_pm_are_told_apart():
    truth = rc.VirtualAge(
        WEIBULL, rc.Minimal(), {"oil": rc.KijimaII(0.8), "rebuild": rc.KijimaII(0.1)}
    )
    logs = {
        kind: rc.simulate(truth, 400, systems=200, policy=rc.Periodic(90, 9, kind=kind), rng=i)
        for i, kind in enumerate(truth.pm)
    }
    rows = [
        (t, e, kind + s)
        for kind, log in logs.items()
        for t, e, s in zip(log.time, log.event, log.system, strict=True)
    ]
    best = rc.compare(rc.EventLog(*zip(*rows, strict=True))).best
    assert within(best.params["pm.oil.q"], 0.8, best.stderr["pm.oil.q"])
    assert within(best.params["pm.rebuild.q"], 0.1, best.stderr["pm.rebuild.q"])


def test_covariates_are_recovered():
    truth = rc.WithCovariates(rc.Renewal(WEIBULL), {"load": 0.4, "site": {"A": 0, "B": -0.7}})
    values = {"load": np.linspace(-1, 2, 200), "site": ["A", "B"] * 100}
    log = rc.simulate(truth, 600, systems=200, covariates=values, rng=0)
    found = rc.fit(rc.Renewal(rc.Weibull()), log)
    assert within(
        list(found.params.values()), list(truth.params.values()), list(found.stderr.values())
    )
    without = rc.fit(rc.Renewal(rc.Weibull()), log, covariates=["load"])
    assert rc.lr_test(without, found).pvalue < 1e-6


def test_the_number_of_parts_is_chosen():
    log = rc.simulate(rc.PartiallyRenewing(rc.Weibull(100, 4), 3), 500, systems=30, rng=0)
    found = rc.fit(rc.PartiallyRenewing(rc.Weibull(), range(1, 6)), log)
    assert (found.model.m, found.n_params) == (3, 3)


def test_brown_proschan_keeps_few_states_of_a_long_record():
    truth = rc.BrownProschan(WEIBULL, 0.3)
    log = rc.simulate(truth, 1e300, cap=3000, rng=0)
    process = truth.compile()
    assert process.likelihood(process.history(log)).kernel.beliefs(process.theta).shape[1] < 50
    found = rc.fit(rc.BrownProschan(rc.Weibull()), log)
    assert within(found.params["p"], 0.3, found.stderr["p"])


def test_a_likelihood_with_no_maximum_is_flagged():
    with pytest.warns(rc.RepaircoreWarning, match="no maximum"):
        assert (
            rc.fit(rc.Renewal(rc.Weibull()), rc.EventLog([10, 20, 30, 40])).status == "degenerate"
        )


def test_the_printout_says_what_the_log_can_tell():
    text = " ".join(str(rc.fit(KIJIMA_I, HALFBEAK)).split())
    assert "95% Wald intervals" in text
    assert "can be told from perfect" in text
    assert "can't be told from minimal" in text
    assert "may not be identified" in str(rc.fit(KIJIMA_I, rc.datasets.load("grampus")))
    assert "Not identified: repair.q" in str(
        rc.fit(rc.VirtualAge(rc.Exponential(), rc.KijimaI()), HALFBEAK)
    )


def test_printing_a_fit_evaluates_no_likelihood(monkeypatch):
    found = rc.fit(KIJIMA_I, HALFBEAK)
    monkeypatch.setattr(Likelihood, "__init__", None)
    assert f"{found.wald['shape'][1]:.2f}" in str(found)
    assert found.to_dict()["stderr"]["shape"] == math.sqrt(found.cov[1, 1])


@pytest.mark.parametrize(
    ("repair", "pm", "is_perfect"),
    [
        (rc.KijimaI, rc.KijimaII(0.9), False),
        (rc.KijimaI, rc.Minimal(), False),
        (rc.SinceLastPM, rc.KijimaI(0.9), False),
        (rc.KijimaI, rc.Perfect(), True),
        (rc.KijimaII, rc.KijimaII(0.9), True),
    ],
)
def test_a_q_of_zero_is_called_perfect_only_where_it_is(repair, pm, is_perfect):
    truth = rc.VirtualAge(WEIBULL, repair(0), pm)
    log = rc.simulate(truth, 400, systems=20, policy=rc.Periodic(60, 9), rng=0)
    perfect = rc.VirtualAge(WEIBULL, rc.Perfect(), pm)
    assert (truth.loglik(log) == pytest.approx(perfect.loglik(log))) == is_perfect
    notes = rc.fit(rc.VirtualAge(rc.Weibull(), repair(), pm), log).notes
    (tested,) = [note for note in notes if note.code == "repair_tested"]
    assert ("perfect" in tested.values) == ("from perfect" in tested) == is_perfect


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_the_compiled_climb_and_scipys_reach_the_same_maximum(model):
    policy = rc.Periodic(110, 3) if takes_pm(model) else None
    log = rc.simulate(model, HORIZON, systems=100, policy=policy, rng=2)
    process, start = freed(model).compile(), model.compile().theta
    surface = Surface(process, process.history(log))
    scipys = surface.finish(Peak(model.loglik(log), start, False))
    (compiled,) = surface.release([start], {})
    assert scipys.value > model.loglik(log) + 1e-3
    assert compiled.value == pytest.approx(scipys.value, abs=1e-5)


def test_assumptions_are_noted():
    log = rc.EventLog([5, 9, 9, 14, 30, 33], ["start", *["failure"] * 5])
    notes = " ".join(rc.fit(rc.Renewal(rc.Weibull()), log).notes)
    assert "ties were spread" in notes
    assert "before a late start" in notes


@pytest.mark.parametrize(
    ("model", "log", "error", "words"),
    [
        (KIJIMA_I, rc.EventLog([9], "end"), rc.DataError, "no failures"),
        (KIJIMA_I, rc.EventLog([3, 9]), rc.DataError, "2 failures can't determine 3"),
        (KIJIMA_I, rc.EventLog([0, 3, 9, 11], system="A"), rc.DataError, "system A fails at age 0"),
        (KIJIMA_I, [3, 9, 11], rc.DataError, "read_log"),
        (KIJIMA_I, rc.EventLog([1, 3, 4, 9], ["pm", *["failure"] * 3]), rc.ModelError, "pm=rc"),
        (rc.VirtualAge(WEIBULL, rc.Minimal(), rc.KijimaI()), HALFBEAK, rc.ModelError, "pm.q"),
        (rc.Weibull(), HALFBEAK, rc.ModelError, "expected a model"),
    ],
)
def test_what_cannot_be_fitted_is_refused(model, log, error, words):
    with pytest.raises(error, match=words):
        rc.fit(model, log)


@pytest.mark.parametrize("name", ["halfbeak", "dump_truck"])
def test_the_series_model_beats_poisson_renewal_and_kijima(name):
    ranked = rc.compare(HALFBEAK if name == "halfbeak" else external(name))
    usual = (rc.Poisson, rc.Renewal, rc.VirtualAge, rc.VirtualSeries)
    first = next(found.spec for found in ranked.fits if isinstance(found.spec, usual))
    assert first == rc.VirtualSeries(rc.Weibull(), rc.Weibull())
    assert sum(row["weight"] for row in ranked.table) == pytest.approx(1)


def test_a_degenerate_fit_never_comes_first():
    fleet = external("proschan_fleet")
    tables = [rc.compare(fleet.select(system)).table for system in fleet.systems]
    assert all(table[0]["status"] in ("ok", "boundary") for table in tables)
    assert any(row["status"] == "degenerate" for table in tables for row in table)


def test_a_model_that_fails_does_not_stop_the_comparison():
    ranked = rc.compare(rc.EventLog([3, 10]), [KIJIMA_I, rc.Poisson(rc.Exponential())])
    assert ranked.best.params == {"scale": pytest.approx(5)}
    assert ranked.table[1]["status"] == "failed"
    assert "can't determine" in ranked.table[1]["reason"]
    assert list(ranked.to_frame()["weight"]) == [1, 0]
