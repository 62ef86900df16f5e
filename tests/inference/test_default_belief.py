"""Every verb averages over the same models, with the same prior odds."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import repaircore as rc
from repaircore.cli import main
from repaircore.engine.context import Context
from repaircore.inference import comparison
from repaircore.inference.candidates import believed_models

HALFBEAK = rc.datasets.load("halfbeak")
FLEET = rc.datasets.load("air_conditioners")
POWER, STEADY = rc.Poisson(rc.Weibull()), rc.Poisson(rc.Exponential())
SHARP = rc.simulate(rc.Renewal(rc.Weibull(10, 8)), 600, rng=0)


def odds_of(ranked):
    return {row["model"]: row["prior_odds"] for row in ranked.table if row["prior_odds"]}


@pytest.mark.parametrize("log", [HALFBEAK, FLEET])
def test_compare_averages_as_advise_does(log):
    ranked, advised = rc.compare(log, rng=3), rc.advise(log, rng=3).comparison
    believed = believed_models(log).items()
    assert odds_of(ranked) == {repr(model.for_log(log)): x for model, x in believed}
    assert {name: x for name, x in ranked.weights.items() if x} == pytest.approx(
        {name: x for name, x in advised.weights.items() if x}
    )
    (row,) = (row for row in ranked.table if row["model"] == "GeometricProcess(Weibull())")
    assert row["probability"] == 0 < row["weight"] and math.isfinite(row["aic"])


def test_a_model_that_is_only_averaged_is_not_the_best():
    ranked = rc.compare(HALFBEAK)
    (row,) = (row for row in ranked.table if row["model"] == "Poisson(LogLinear())")
    assert row["aic"] < ranked.best.aic and row["weight"] == 0 < row["probability"]
    assert ranked.best.spec == rc.VirtualSeries(rc.Weibull(), rc.Weibull())
    assert ranked.table[0]["aic"] == ranked.best.aic and "only averaged" in " ".join(
        str(ranked).split()
    )


def test_a_leader_that_is_only_ranked_cuts_no_believed_model(tmp_path):
    with Context(0, 1) as context:
        rivals = [rc.Renewal(rc.Weibull())]
        ranked = comparison.weigh([STEADY, POWER], SHARP, context, rivals=rivals)
    first, *others = ranked.table
    assert ranked.best.spec == rivals[0] and others[0]["aic"] > first["aic"] + 100
    assert first["model"] in ranked.posteriors and ranked.weights[first["model"]] == 0
    assert all(row["probability"] > 0 for row in others)
    rc.save(ranked, tmp_path / "ranked.json")
    assert odds_of(rc.load(tmp_path / "ranked.json")) == {repr(STEADY): 1, repr(POWER): 1}


@pytest.mark.parametrize("fault", ["flawed", "failed"])
def test_a_model_without_a_sound_fit_keeps_its_posterior(monkeypatch, fault):
    models, fit_quietly = [STEADY, POWER], comparison.fit_quietly
    sound = rc.compare(HALFBEAK, models)

    def faulty(spec, *args):
        found = fit_quietly(spec, *args)
        if spec == POWER and fault == "failed":
            raise rc.ModelError("no peak")
        if spec == POWER:
            vars(found).update(status="not_converged", loglik=found.loglik - 1000)
        return found

    monkeypatch.setattr(comparison, "fit_quietly", faulty)
    ranked = rc.compare(HALFBEAK, models)
    assert ranked.best.spec == STEADY and ranked.weights[repr(POWER)] > 0.99
    assert ranked.weights[repr(POWER)] == pytest.approx(sound.weights[repr(POWER)])


def test_the_hopeless_count_once_the_leader_has_no_posterior(monkeypatch):
    answer = comparison.answer

    def faulty(question, *args, **options):
        if question.spec == POWER:
            raise rc.ModelError("it overflows")
        return answer(question, *args, **options)

    monkeypatch.setattr(comparison, "answer", faulty)
    ranked = rc.compare(HALFBEAK, [STEADY, POWER])
    assert ranked.weights == {repr(STEADY): 1}
    assert "no_posterior" in {note.code for note in ranked.notes}


def test_a_backtest_fits_the_believed_models_at_their_odds():
    def row(model):
        return rc.backtest(model, FLEET, at=1200, rng=0).table[0]

    believed = believed_models(FLEET)
    assert row(None) == row(believed) != row(list(believed))
    whole = {model.for_log(FLEET): odds for model, odds in believed.items()}
    by_name = dict(sorted(whole.items(), key=lambda pair: repr(pair[0])))
    assert row(by_name) == row(rc.compare(FLEET)) == row(rc.advise(FLEET, rng=0).comparison)


def test_a_comparison_saved_without_odds_is_backtested_at_even_odds():
    ranked = rc.compare(FLEET, {STEADY: 1, POWER: 1000})
    table = tuple({k: x for k, x in row.items() if k != "prior_odds"} for row in ranked.table)
    old, even, uneven = (
        rc.backtest(model, FLEET, at=1200, rng=0).table
        for model in (replace(ranked, table=table), [STEADY, POWER], ranked)
    )
    assert old == even != uneven


def test_a_short_log_has_the_same_belief_without_its_fits():
    models = believed_models(FLEET)
    with Context(0, 1) as context:
        quick = comparison.average(models, FLEET, context)
        full = comparison.weigh(models, FLEET, context).belief()
    for one, other in zip(quick.ensembles, full.ensembles, strict=True):
        np.testing.assert_array_equal(one.thetas, other.thetas)


@pytest.mark.parametrize("flags", [[], ["--frailty"]])
def test_the_commands_share_one_average(tmp_path, capsys, flags):
    FLEET.to_csv(tmp_path / "log.csv")

    def run(command, *more):
        main([command, str(tmp_path / "log.csv"), "--json", "--seed", "1", *flags, *more])
        return json.loads(capsys.readouterr().out)

    def chances(ranked):
        return {row["model"]: row["probability"] for row in ranked["table"] if row["probability"]}

    expected = pytest.approx(chances(run("compare")))
    assert chances(run("forecast", "--ahead", "100")["comparison"]) == expected
    assert chances(run("advise")["comparison"]) == expected


def test_a_log_with_no_failures_forecasts_few():
    log = rc.EventLog([1000] * 5, "end", list("abcde"))
    means = [rc.forecast(rc.compare(log, rng=i), log, 1000, rng=i).fleet.expected for i in range(5)]
    assert 0.1 < np.median(means) < 1
