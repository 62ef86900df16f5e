"""Whatever is read gives a log or a `DataError`, and whatever is written reads back."""

import csv
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import repaircore as rc
from repaircore.data.columns import is_missing

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=[HealthCheck.too_slow],
)

HEADERS = ["", "time", "date", "system,time,event", "asset;date;type;x", "hours\tx", '"time","x"']
CELLS = [
    *("", " ", "A", "B", "failure", "PM", "pm:a", "end", "start", "replacement", "Total", "é"),
    *("0", "5", "-1", "1,5", "1.234", "1e308", "1e999", "nan", "٣", "20210304", "10:30"),
    *("2021-03-04", "2021-02-30", "03/04/2021", "13/04/21", "2021-03-04T10:00Z", '"', "\0", "\r"),
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "on_bad_rows": st.just("skip"),
        "gaps": st.booleans(),
        "events": st.sampled_from([{"*": "ignore"}, {"*": "failure"}]),
        "start": st.sampled_from(["2020-01-01", {"A": "2020-01-01"}]),
        "end": st.sampled_from(["2022-01-01", 100, {"A": 3}]),
        "covariates": st.just(["x"]),
        "dayfirst": st.booleans(),
        "decimal": st.sampled_from(".,"),
    },
)


def check(content, **options):
    try:
        log = rc.read_log(content, **options)
    except rc.DataError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert rc.EventLog(log.time, log.event, log.system).event.tolist() == log.event.tolist()
        assert str(log).startswith("Event log")


@seeded
@given(st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"PK\x03\x04", b"time\n"]), st.binary())
def test_any_bytes_give_a_log_or_a_data_error(head, rest):
    check(head + rest)


@seeded
@given(st.sampled_from(HEADERS), OPTIONS, st.data())
def test_any_table_gives_a_log_or_a_data_error(header, options, data):
    mark = next((mark for mark in ";\t" if mark in header), ",")
    row = st.tuples(*[st.sampled_from(CELLS)] * (header.count(mark) + 1))
    rows = data.draw(st.lists(row, max_size=8))
    check("\n".join([header, *map(mark.join, rows)]).encode(), **options)


NAMES = st.one_of(
    st.text(st.characters(codec="utf-8"), min_size=1, max_size=6),
    st.text("'\"=+-@,;|\t\r\n 01.aA\ufeff", min_size=1, max_size=6),
    st.sampled_from(["NA", "nan", "Total", "time", "hours", "007", "1.0"]),
).filter(lambda name: not is_missing(name))
TIMES = st.floats(0, 1e300) | st.integers(0, 10**6).map(lambda n: n / 1000)
EVENTS = st.sampled_from(["failure", "pm", "replacement"]) | NAMES.map("pm:{}".format)


@st.composite
def logs(draw):
    rows, load, site = [], {}, {}
    for system in rc.EventLog([0] * 3, system=draw(st.tuples(NAMES, NAMES, NAMES))).systems:
        times = sorted(draw(st.lists(TIMES, min_size=1, max_size=4)))
        rows += [(time, draw(EVENTS), system) for time in times]
        limits = [(times[0], "start", system), (times[-1], "end", system)]
        rows += [row for row in limits if draw(st.booleans())]
        load[system], site[system] = draw(st.floats(-1e300, 1e300)), draw(NAMES)
    covariates = {"load": load, "site": site} if draw(st.booleans()) else None
    return rc.EventLog(*zip(*rows, strict=True), covariates=covariates)


@settings(seeded, max_examples=80)
@given(logs())
def test_write_then_read_is_the_identity(log):
    options = {"covariates": ["load"], "categories": ["site"]} if log.covariates else {}
    with tempfile.TemporaryDirectory() as folder:
        log.to_csv(Path(folder) / "log.csv")
        assert rc.read_log(Path(folder) / "log.csv", **options) == log
    assert rc.read_log(log.to_dict(), **options) == log


def test_a_log_of_many_blocks_reads_back(tmp_path):
    rng = np.random.default_rng(0)
    size = 70_000
    events, systems = rng.choice(["failure", "pm:a,b"], size), rng.integers(500, size=size)
    log = rc.EventLog(rng.random(size) * 1e4, events, systems)
    log.to_csv(tmp_path / "log.csv")
    assert rc.read_log(tmp_path / "log.csv") == log


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", '=HYPERLINK("x","y")', "'=A1"])
def test_names_that_look_like_formulas_stay_text(name, tmp_path):
    log = rc.EventLog([5], system=name, covariates={name: [name], "load": [-2]})
    log.to_csv(tmp_path / "log.csv")
    header, row = csv.reader((tmp_path / "log.csv").read_text().splitlines())
    assert header[3] == row[0] == row[3] == "'" + name
    assert row[4] == "-2.0"
    assert rc.read_log(tmp_path / "log.csv", covariates=[name, "load"]) == log
