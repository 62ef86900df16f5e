"""Alarms name the systems that are getting worse, and seldom any other."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from alarm_fleets import KINDS, fleet

import repaircore as rc
from repaircore._results import notes_coded
from repaircore.advice.alarms import find_alarms
from repaircore.models.base import as_belief

HAULAGE = Path(__file__).parents[3] / "shared/exports/haulage.csv"
STEADY = rc.Poisson(rc.Exponential())
USUAL = list(range(50, 1000, 100))  # ten failures, evenly spread
BURST = list(range(972, 998, 3))  # nine more, all in the shortest window


def alarms_of(log, model=STEADY):
    return find_alarms(as_belief(rc.fit(model, log)), log)


def log_of(own, others=USUAL, replaced=()):
    """Make a log of "bad", with its `own` failures, and ten other systems, all watched to 1000."""
    rows = [(time, "failure", "bad") for time in own] + [(1000, "end", "bad")]
    rows += [(time, "replacement", "bad") for time in replaced]
    for system in "ABCDEFGHIJ":
        rows += [(time, "failure", system) for time in others] + [(1000, "end", system)]
    return rc.EventLog(*zip(*rows, strict=True))


@pytest.fixture(scope="module")
def advice():
    return rc.advise(log_of(USUAL + BURST), models=[STEADY], rng=0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_sound_fleet_raises_an_alarm_in_at_most_one_log_of_five(kind):
    rng, model = np.random.default_rng(1), rc.Poisson(rc.Weibull())
    assert np.mean([bool(alarms_of(fleet(kind, rng), model)) for _ in range(150)]) <= 0.2


def test_a_system_that_went_bad_is_usually_first():
    rng = np.random.default_rng(2)
    found = [alarms_of(fleet("steady", rng, failures=20, worse=8)) for _ in range(40)]
    assert np.mean([bool(alarms) and alarms[0].system == "0" for alarms in found]) > 0.8


def test_the_figures_of_an_alarm(advice):
    (row,) = advice.alarms
    assert (row.system, row.failures, row.since, row.since_date) == ("bad", 9, 968.75, None)
    assert 0 < row.expected < 10 / 32
    assert row.pvalue < 1e-3
    assert advice.alarms["bad"] == row
    assert advice.alarms.nearest is None


def test_what_the_record_or_the_fleet_explains_is_no_alarm():
    assert not alarms_of(log_of(range(5, 1000, 10)))
    assert not alarms_of(log_of(USUAL + BURST, others=USUAL + BURST))


def test_a_lone_system_is_judged_by_its_own_record():
    times = [*range(5, 1000, 10), *range(751, 1000, 7)]
    assert len(alarms_of(rc.EventLog(times))) == 1
    rng = np.random.default_rng(3)
    logs = (fleet("steady", rng, systems=1, failures=40) for _ in range(150))
    assert np.mean([bool(alarms_of(log)) for log in logs]) <= 0.2


@pytest.mark.parametrize(
    "model",
    [
        rc.Frailty(STEADY),
        rc.BrownProschan(rc.Weibull(100, 1.2), 0.5),
        rc.VirtualAge(rc.Weibull(100, 1.2), repair=rc.KijimaII(0.5)),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_burst_is_an_alarm_under_other_models(model):
    assert [row.system for row in alarms_of(log_of(USUAL + BURST), model)] == ["bad"]


def test_a_replacement_clears_an_alarm_and_ties_raise_none():
    assert not alarms_of(log_of(USUAL + BURST, replaced=[999]))
    assert not alarms_of(log_of(USUAL + [990] * 9))


def test_an_old_system_among_young_ones_is_no_alarm():
    model = rc.Poisson(rc.Weibull(100, 4))
    times = 100 * np.arange(0.5, 81) ** 0.25
    log = rc.EventLog([*times, 300, 60], ["failure"] * 81 + ["end"] * 2, ["old"] * 82 + ["young"])
    assert not find_alarms(as_belief(model), log)


def test_a_window_takes_in_the_whole_of_a_count():
    times = [500] * 2 + [1000] * 40 + [500, 1000] * 30
    systems = ["bad"] * 42 + [f"s{i // 2}" for i in range(60)]
    log = rc.EventLog(times, system=systems, failed_after=np.subtract(times, 500))
    (row,) = alarms_of(log)
    assert (row.system, row.failures, row.since) == ("bad", 40, 500)


def test_alarms_are_in_every_view(advice):
    assert "Alarms: 1 system failing more" in str(advice)
    assert json.loads(json.dumps(advice.to_dict()))["alarms"]["rows"][0]["system"] == "bad"
    page = advice.to_html(workers=1)
    assert "Getting worse: unit bad." in page
    assert "<td>bad</td><td>969 time units</td><td>9</td>" in page


def test_the_nearest_is_printed_when_there_is_no_alarm():
    alarms = alarms_of(log_of([*USUAL, 980, 990]))
    assert not alarms
    assert alarms.to_dict()["nearest"]["system"] == "bad"
    assert "The nearest is system bad, with 2 failures" in str(alarms)


def test_advice_pickled_without_alarms_still_prints(advice):
    old = replace(advice)
    del vars(old)["alarms"]
    old = pickle.loads(pickle.dumps(old))
    assert old.alarms is None
    assert "Alarms" not in str(old)
    assert "getting worse" not in old.to_html(workers=1)


@pytest.mark.skipif(not HAULAGE.exists(), reason="needs the shared exports")
def test_the_trucks_season_and_bad_unit_are_found():
    log = rc.read_log(
        HAULAGE,
        time="Date",
        system="Asset",
        event="Type",
        events={"CM": "failure", "*": "pm"},
        mode="Component",
        start="2021-01-01",
        end="2024-12-31",
    )
    advice = rc.advise(log, rng=0)
    assert [*advice.alarms, advice.alarms.nearest][0].system == "T23"
    seasons = {x.values["mode"]: x.values["month"] for x in notes_coded(advice.findings, "season")}
    assert seasons == {"electrical": 7}
