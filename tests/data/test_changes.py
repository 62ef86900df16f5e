"""Covariates that change: how a log reads, keeps and writes them."""

import io
import pickle

import numpy as np
import pytest

import repaircore as rc
from repaircore.cli import main
from repaircore.data.log import listed_changes

MOVES = """system,time,event,load,site
A,0,start,1,North
A,10,failure:seal,,North
A,20,failure:motor,3,North
A,30,pm,3,South
A,50,end,2,South
B,15,failure:seal,5,South
B,40,failure:seal,5,South
"""
DATED = """system,date,event
A,2021-01-01,start
A,2021-03-01,failure
A,2021-12-31,end
B,2021-02-01,start
B,2021-04-01,failure
B,2021-12-31,end
C,2021-08-01,start
C,2021-12-31,end
"""


def read(text, **options):
    return rc.read_log(io.StringIO(text), **options)


def moves():
    return read(MOVES, covariates=["load", "site"])


def test_a_value_holds_from_its_row_on():
    log = moves()
    assert listed_changes(log) == {
        "load": {"owner": [0, 0], "time": [20, 50], "before": [1, 3]},
        "site": {"owner": [0], "time": [30], "before": ["North"]},
    }
    assert log.covariates["load"].tolist() == [2, 5]
    assert any("'load' changes 2 times" in note for note in log.notes)


def test_the_order_of_the_rows_does_not_matter():
    header, *lines = MOVES.splitlines()
    assert read("\n".join([header, *lines[::-1]]), covariates=["load", "site"]) == moves()


def test_a_value_holds_over_an_interval_that_has_an_entry():
    text = "system,from,time,event,load\nA,0,10,failure,1\nA,10,25,end,2\nA,25,40,failure,3\n"
    log = read(text, entry="from", covariates=["load"])
    assert listed_changes(log)["load"] == {"owner": [0, 0], "time": [10, 25], "before": [1, 2]}


def test_dated_changes_come_at_each_systems_own_age():
    text = "system,date,event,load\nA,2021-01-01,start,1\nA,2021-01-11,failure,2\n"
    text += "B,2021-01-06,start,1\nB,2021-01-11,failure,2\n"
    assert listed_changes(read(text, covariates=["load"]))["load"]["time"] == [10, 5]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("A,0,start,1", "A,0,start,", "no value at the system's start; fill it in"),
        ("A,30,pm,3", "A,20,pm,4", "is both 3 and 4 at time 20"),
    ],
)
def test_values_that_cannot_be_followed_are_refused(old, new, message):
    with pytest.raises(rc.DataError, match=message):
        read(MOVES.replace(old, new), covariates=["load"])


def test_an_infinite_value_is_refused_even_if_it_is_not_the_last():
    with pytest.raises(rc.DataError, match="is inf"):
        rc.EventLog([1, 2], covariates={"load": [np.inf, 1]})


def test_a_part_of_a_log_keeps_its_own_changes():
    log = moves()
    past = log.until(25)
    assert [x.tolist() for x in past.covariates.values()] == [[3, 5], ["North", "South"]]
    assert listed_changes(past) == {"load": {"owner": [0], "time": [20], "before": [1]}}
    assert listed_changes(log.select("B")) == {}
    for part in log.select("A"), log.only("seal"), log.without_pm():
        assert listed_changes(part) == listed_changes(log)
    late = log.with_change("mod", 12, systems="B").select("B")
    assert listed_changes(late) == {"mod": {"owner": [0], "time": [12], "before": [0]}}


@pytest.mark.parametrize("when", [5, 15, 20, 33.5])
def test_changes_survive_every_way_of_writing(when, tmp_path):
    log = moves().without_pm().with_change("mod", when)
    log.to_csv(tmp_path / "log.csv")
    rc.save(rc.fit(rc.Poisson(rc.Exponential()), log, covariates=[]), tmp_path / "fit.json")
    table = log.to_dict()
    own = {name: table.pop(name) for name in log.covariates}
    assert rc.EventLog(**table, covariates=own) == log
    assert rc.read_log(tmp_path / "log.csv", covariates=list(own)) == log
    assert rc.load(tmp_path / "fit.json").log == log
    assert pickle.loads(pickle.dumps(log)) == log
    assert log != moves().without_pm().with_change("mod", when + 1)


def test_reading_a_log_again_keeps_its_changes():
    log = rc.EventLog([10, 11, 30]).with_change("mod", 20)
    longer, merged = rc.read_log(log, end=50), rc.read_log(log, merge=2)
    assert (longer.exposure, merged.n_failures) == (50, 2)
    assert listed_changes(longer) == listed_changes(merged) == listed_changes(log)


def test_a_dated_change_is_made_already_in_a_later_system():
    log = read(DATED).with_change("mod", "2021-07-01", systems=["B", "C"])
    assert log.covariates["mod"].tolist() == [0, 1, 1]
    assert listed_changes(log)["mod"] == {"owner": [1], "time": [150], "before": [0]}


@pytest.mark.parametrize("when", ["2020-06-01", "2021-01-01", "2021-12-31", "2030-01-01"])
def test_a_change_outside_the_log_is_refused(when):
    with pytest.raises(rc.DataError, match="after 2021-01-01 and before 2021-12-31"):
        read(DATED).with_change("mod", when)


@pytest.mark.parametrize(
    ("name", "when", "systems", "message"),
    [
        ("load", 5, None, "another name"),
        ("", 5, None, "give it a name"),
        ("mod", 5, ["Z"], "no system Z"),
        ("mod", 45, "B", "after 0 and before 40"),
        ("mod", "2021-01-01", None, "no dates"),
    ],
)
def test_a_bad_change_is_refused(name, when, systems, message):
    with pytest.raises(rc.DataError, match=message):
        moves().with_change(name, when, systems=systems)


def test_the_flag_gives_each_system_its_date(tmp_path, capsys):
    path = tmp_path / "log.csv"
    path.write_text(DATED)
    command = ["fit", str(path), "--model", "Poisson(Exponential())", "--json"]
    assert main([*command, "--change", "mod=2021-03-15@A", "--change", "mod=2021-03-03@B,C"]) == 0
    without = 73 + 30
    beta = np.log(without / (read(DATED).exposure - without))
    assert f'"coef.mod": {beta:.10f}'[:-6] in capsys.readouterr().out
    assert main([*command, "--change", "mod"]) != 0
    assert "--change seal=2023-07-01" in capsys.readouterr().err
