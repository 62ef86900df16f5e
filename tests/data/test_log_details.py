"""Modes, costs, gaps, counts and dates in a log, and the width of its ties."""

import math

import numpy as np
import pytest

import repaircore as rc
from repaircore.data.log import sort_log
from repaircore.data.rows import precision_of

NAN = math.nan
EVENTS = ["failure:seal", "pm", "failure:motor", "failure", "failure:seal", "failure:motor"]
LOG = rc.EventLog([10, 20, 30, 5, 25, 45], EVENTS, list("AAABBB"), cost=[1, 2, 3, NAN, 5, 6])
KIJIMA = rc.VirtualAge(rc.Weibull(), rc.KijimaI())


def dated(time, origins):
    code, owner = np.zeros(len(time), np.int32), np.arange(len(time)) % len(origins)
    extras = {"origins": np.array(origins, "M8[s]"), "unit": "days", "precision": 1.0}
    return sort_log(np.array(time, float), code, owner, ["A", "B"][: len(origins)], (), **extras)


def test_modes_and_costs_follow_their_rows():
    order = [4, 2, 0, 5, 1, 3]
    columns = LOG.time[order], LOG.event[order], LOG.system[order]
    assert rc.EventLog(*columns, cost=LOG.cost[order]) == LOG != rc.EventLog(*columns)
    assert (LOG.modes, LOG.n_failures, LOG.event.tolist()) == (("motor", "seal"), 5, EVENTS)


def test_one_mode_keeps_the_time_watched():
    seals = LOG.only("seal")
    assert seals.event.tolist() == ["failure:seal", "pm", "end", "failure:seal", "end"]
    assert (seals.exposure, seals.modes, np.nansum(seals.cost)) == (LOG.exposure, ("seal",), 8)
    with pytest.raises(rc.DataError, match="motor, seal"):
        LOG.only("pump")


def test_a_start_after_an_end_is_a_gap_unless_they_meet():
    events = ["failure", "end", "start", "failure", "end"]
    assert rc.EventLog([10, 20, 50, 60, 70], events).exposure == 40
    assert rc.EventLog([10, 20, 20, 60, 70], events).event.tolist() == ["failure", "failure", "end"]
    with pytest.raises(rc.DataError, match="after the end at 20"):
        rc.EventLog([10, 20, 50, 30, 70], events)


@pytest.mark.parametrize(
    ("age", "failures", "exposure"), [(5, 0, 5), (10, 1, 10), (30, 1, 20), (65, 2, 35), (99, 2, 40)]
)
def test_a_log_as_it_stood_at_an_age(age, failures, exposure):
    log = rc.EventLog([10, 20, 50, 60, 70], ["failure", "end", "start", "failure", "end"])
    assert (log.until(age).n_failures, log.until(age).exposure) == (failures, exposure)


def test_a_count_not_yet_made_ends_the_log_at_the_one_before():
    log = rc.EventLog([10, 10, 30, 30], failed_after=[0, 0, 10, 10])
    assert (log.until(25).n_failures, log.until(25).exposure) == (2, 10)
    assert not log.rows.repeats.any()


def test_a_dated_log_is_cut_at_a_date():
    log = dated([3, 2, 40, 9], ["2024-01-01", "2024-02-01"])
    assert log.until("2024-02-06").to_dict()["time"] == [3, 36, 2, 5]
    assert log.until("2024-01-20").systems == ("A",)
    with pytest.raises(rc.DataError, match="no dates"):
        LOG.until("2024-01-20")


@pytest.mark.parametrize(
    ("times", "step"),
    [
        ([17, 140, 140, 901], 1),
        ([0.25, 7.5], 0.01),
        (24 * np.arange(3, 99, 2), 24),
        ([math.pi, 4 * math.pi], math.pi),
    ],
)
def test_precision_is_the_step_of_the_record(times, step):
    assert precision_of(np.array(times, float)) == pytest.approx(step)


def test_ties_are_as_wide_as_the_precision_and_every_verb_offers_to_merge_them():
    log = rc.EventLog([117, 240, 240, 310, 405, 461, 461, 520, 551, 590])
    found, costs = rc.fit(KIJIMA, log), rc.Costs(repair=1, replacement=2)
    assert found.loglik == rc.fit(KIJIMA, log, resolution=1).loglik
    results = [
        found,
        rc.compare(log),
        rc.mcf(log),
        rc.trend_test(log),
        rc.forecast(found, log, 9, paths=9),
    ]
    results += [
        rc.optimize_policy(found, rc.Periodic(), costs),
        rc.goodness_of_fit(found, samples=9, rng=0),
    ]
    assert all(any("merge=0" in note for note in result.notes) for result in results)


@pytest.mark.parametrize(
    "log", [LOG.without_pm(), dated([3, 2, 40, 9], ["2024-01-01", "2024-02-01"])]
)
def test_a_saved_fit_keeps_the_whole_log(log, tmp_path):
    rc.save(rc.fit(rc.Poisson(rc.Weibull()), log), tmp_path / "fit.json")
    again = rc.load(tmp_path / "fit.json").log
    assert again == log and again.precision == log.precision
    assert np.array_equal(again.origins, log.origins)


@pytest.mark.parametrize("cost", [[1, 2], [1, -2, 3], ["a", 2, 3]])
def test_impossible_costs_are_named(cost):
    with pytest.raises(rc.DataError, match="cost"):
        rc.EventLog([1, 2, 3], cost=cost)
