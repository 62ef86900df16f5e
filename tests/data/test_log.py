"""`EventLog` and the bundled data sets."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import repaircore as rc


@pytest.fixture
def fleet():
    return rc.EventLog(
        [300, 50, 120, 450, 80, 200, 20],
        ["pm:oil", "failure", "failure", "end", "pm", "end", "start"],
        ["pump 10", "pump 2", "pump 10", "pump 10", "pump 2", "pump 2", "pump 2"],
        covariates={"site": {"pump 2": "north", "pump 10": "south"}},
    )


def test_bare_times_are_failures_of_one_system():
    log = rc.EventLog([30, 10, 20])
    assert log.to_dict() == {"system": ["1"] * 3, "time": [10, 20, 30], "event": ["failure"] * 3}
    assert (len(log), log.n_systems, log.n_failures, log.exposure) == (3, 1, 3, 30)


def test_a_fleet_is_sorted_by_system_and_time(fleet):
    assert fleet.systems == ("pump 2", "pump 10")
    assert fleet.system.tolist() == ["pump 2"] * 4 + ["pump 10"] * 3
    assert fleet.time.tolist() == [20, 50, 80, 200, 120, 300, 450]
    assert fleet.event.tolist() == ["start", "failure", "pm", "end", "failure", "pm:oil", "end"]
    assert fleet.pm_kinds == ("", "oil")
    assert fleet.exposure == (200 - 20) + 450


@pytest.mark.parametrize("seed", range(5))
def test_order_at_one_instant(seed):
    order = ["start", "failure", "pm", "pm:oil", "replacement", "end"]
    shuffled = np.random.default_rng(seed).permutation(order)
    assert rc.EventLog([5] * 6, shuffled).event.tolist() == order


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        ([7, 7.0, " 7 ", b"7"], ("7",)),
        (["007", "7"], ("007", "7")),
        (["P 1", "P\u00a01", "P  1", "P 1\0", "\ufeffP 1"], ("P 1",)),
        (["\u00fc", "u\u0308"], ("\u00fc",)),
    ],
)
def test_ids_are_text(ids, expected):
    assert rc.EventLog(range(len(ids)), system=ids).systems == expected


def test_event_words_take_any_case_and_kinds_keep_theirs():
    log = rc.EventLog([1, 2, 3], [" Failure", "PM: Oil", "END"])
    assert log.event.tolist() == ["failure", "pm:Oil", "end"]


def test_covariates_have_one_value_a_system():
    columns = {"load": [2, None, 1.5], "site": ["x", "x", 3]}
    log = rc.EventLog([1, 2, 3], system=["b", "b", "a"], covariates=columns)
    assert log.covariates["load"].tolist() == [1.5, 2.0]
    assert log.covariates["site"].tolist() == ["3", "x"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": []}, "no rows"),
        ({"time": 5}, "flat list"),
        ({"time": [[1, 2]]}, "flat list"),
        ({"time": [1, -2]}, "row 2: time is -2"),
        ({"time": [1, np.nan]}, "row 2: time is nan"),
        ({"time": [np.inf]}, "row 1: time is inf"),
        ({"time": np.ma.array([1, 2], mask=[False, True])}, "row 2"),
        ({"time": ["soon"]}, "list of numbers"),
        ({"time": [1j]}, "list of numbers"),
        ({"time": [True, False]}, "list of numbers"),
        ({"time": np.array(["2021-03-04"], "M8[D]")}, "read_log"),
        ({"event": ["failure"]}, "event has 1 rows and time has 2"),
        ({"event": ["failure", "PM01"]}, "row 2: unknown event 'PM01'"),
        ({"event": [1, 0]}, "unknown event"),
        ({"event": ["end:leak", "end"]}, "unknown event"),
        ({"event": ["end", "failure"]}, "row 2, at time 2, comes after the end"),
        ({"event": ["failure", "start"]}, "a start must come first"),
        ({"system": ["a", None]}, "row 2: system is missing"),
        ({"system": {"a", "b"}}, "flat list"),
        ({"covariates": [1, 2]}, "dict of columns"),
        ({"covariates": {"x": [1]}}, "one value a row"),
        ({"time": [1, 1], "covariates": {"x": [1, 2]}}, "both 1 and 2"),
        ({"covariates": {"x": {"other": 1}}}, "fill in a value"),
        ({"covariates": {"time": [1, 1]}}, "rename the covariate"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(rc.DataError, match=message):
        rc.EventLog(**{"time": [1, 2]} | arguments)


@pytest.mark.parametrize(
    "time",
    [
        np.broadcast_to(np.array([1.0, 2.0, 3.0]), 3),
        np.array([1.0, 0, 2, 0, 3])[::2],
        np.array([1.0, 2, 3])[::-1],
        np.array([1, 2, 3], np.float32),
        np.array([1, 2, 3], np.uint8),
        np.array([1, 2, 3], ">f8"),
        pd.Series([1, 2, 3], index=[9, 8, 7]),
    ],
    ids=["read-only", "strided", "reversed", "float32", "integer", "big-endian", "series"],
)
def test_any_array_becomes_contiguous_doubles(time):
    log = rc.EventLog(time)
    assert log.time.tolist() == [1, 2, 3]
    assert log.time.dtype == np.float64 and log.time.flags.c_contiguous


def test_a_log_does_not_share_the_callers_array():
    time = np.array([1.0, 2.0])
    log = rc.EventLog(time)
    time[0] = 9
    assert log.time.tolist() == [1, 2]


@pytest.mark.parametrize(
    "clone", [lambda log: log, copy.deepcopy, lambda log: pickle.loads(pickle.dumps(log))]
)
def test_a_log_and_its_copies_are_equal_and_immutable(fleet, clone):
    log = clone(fleet)
    assert log == fleet and hash(log) == hash(fleet) and repr(log) == repr(fleet)
    with pytest.raises(AttributeError):
        log.time = None
    for array in (log.time, log.covariates["site"]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


@pytest.mark.parametrize(
    "change",
    [{"time": [1, 3]}, {"event": "pm:b"}, {"system": "other"}, {"covariates": {"x": [1, 1]}}],
)
def test_logs_that_differ_are_unequal(change):
    base = {"time": [1, 2], "event": "pm:a"}
    assert rc.EventLog(**base) != rc.EventLog(**base | change)


def test_select(fleet):
    expected = rc.EventLog(
        [120, 300, 450], ["failure", "pm:oil", "end"], "pump 10", covariates={"site": ["south"] * 3}
    )
    assert fleet.select("pump 10") == expected
    with pytest.raises(rc.DataError, match="no system pump 3"):
        fleet.select("pump 3")


def test_without_pm_keeps_the_time_watched():
    log = rc.EventLog([1, 2, 5], ["pm", "failure", "pm:oil"])
    assert log.without_pm() == rc.EventLog([2, 5], ["failure", "end"])


def test_to_frame(fleet):
    assert fleet.to_frame().to_dict("list") == fleet.to_dict()
    assert list(fleet.to_dict()) == ["system", "time", "event", "site"]


def test_printing_shows_what_is_in_the_log():
    log = rc.EventLog([5, 5, 7, 7, 5], ["failure", "failure", "pm", "pm", "failure"], list("aaaab"))
    assert str(log).splitlines() == [
        "Event log: 2 systems, 5 rows, ages 0 to 7, 12 watched in all",
        "  event    rows",
        "  failure     3",
        "  pm          2",
        "Tied failures: 1. Other repeated rows: 1.",
    ]


def test_names_stay_text_in_html():
    page = rc.EventLog([1], "pm:<b>oil</b>")._repr_html_()
    assert "&lt;b&gt;oil" in page and "<b>" not in page


SIZES = {
    "air_conditioners": (3, 80),
    "bus_engine": (1, 5),
    "grampus": (1, 56),
    "growth_test": (1, 22),
    "halfbeak": (1, 71),
    "helicopters": (1, 70),
    "plane7": (1, 27),
}


@pytest.mark.parametrize("name", SIZES)
def test_bundled_data_sets(name):
    log = rc.datasets.load(name)
    assert (log.n_systems, log.n_failures) == SIZES[name]
    assert log.unit in ("hours", "miles") and log.notes[0].startswith("Source: ")


def test_names_of_data_sets():
    assert rc.datasets.names() == list(SIZES)
    with pytest.raises(rc.DataError, match="choose air_conditioners"):
        rc.datasets.load("halfback")
