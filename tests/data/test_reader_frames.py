"""Frames of pandas, Polars and Arrow, and Parquet files."""

import datetime as dt
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import repaircore as rc
from repaircore.data.reading.formats import frames

COLUMNS = {"system": ["A", "A", "B"], "time": [5.0, 9.0, 7.0], "event": ["failure", "end", "end"]}
LOG = rc.EventLog(COLUMNS["time"], COLUMNS["event"], COLUMNS["system"])


def parquet(columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


KINDS = {
    "dict": dict,
    "pandas": lambda columns: pd.DataFrame({name: pd.array(c) for name, c in columns.items()}),
    "pandas on arrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "arrow": pa.table,
    "batch": pa.RecordBatch.from_pydict,
    "stream": lambda columns: pa.table(columns).to_reader(),
    "parquet": parquet,
}
each_kind = pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)


def build(make, columns):
    nested = any(isinstance(column[0], list | dict) for column in columns.values())
    return (pd.DataFrame if nested and make is KINDS["pandas"] else make)(columns)


@each_kind
@pytest.mark.parametrize("cell", [[1, 2], {"a": 1}, b"\xff", dt.time(3), None])
def test_an_unused_column_may_hold_anything(make, cell):
    assert rc.read_log(build(make, {"extra": [cell] * 3, **COLUMNS})) == LOG
    alone = build(make, {"time": [5, 7], "extra": [cell] * 2})
    assert rc.read_log(alone).time.tolist() == [5, 7]


@each_kind
def test_a_used_column_of_lists_is_refused_by_name(make):
    with pytest.raises(rc.DataError, match="row 1: column 'system' holds a list"):
        rc.read_log(build(make, COLUMNS | {"system": [[1], [1], [2]]}))


@each_kind
@pytest.mark.parametrize("last", [2**53, None])
def test_64_bit_ids_stay_apart(make, last):
    frame = make({"system": [2**53, 2**53 + 1, last], "time": [5, 7, 9]})
    log = rc.read_log(frame, on_bad_rows="skip")
    assert log.systems == ("9007199254740992", "9007199254740993")
    assert len(log) == (3 if last else 2)


@each_kind
@pytest.mark.parametrize("zone", [None, dt.UTC])
def test_dates(make, zone):
    dates = [dt.datetime(2021, 3, day, tzinfo=zone) for day in (2, 11)]
    start = dt.datetime(2021, 3, 1, tzinfo=zone)
    assert rc.read_log(make({"date": dates}), start=start).time.tolist() == [1, 10]


@each_kind
def test_durations(make):
    frame = make({"time": [dt.timedelta(hours=5), dt.timedelta(days=2)]})
    assert rc.read_log(frame, unit="hours").time.tolist() == [5, 48]


def test_categories_of_long_ids_with_one_missing():
    ids = pd.Categorical.from_codes([0, 1, -1], [2**53, 2**53 + 1])
    log = rc.read_log(pd.DataFrame({"system": ids, "time": [5, 7, 9]}), on_bad_rows="skip")
    assert log.systems == ("9007199254740992", "9007199254740993")


def test_an_unnamed_index_holds_the_system():
    parts = {
        name: part.drop(columns="system") for name, part in pd.DataFrame(COLUMNS).groupby("system")
    }
    joined = pd.concat(parts)
    assert rc.read_log(joined) == rc.read_log(joined.droplevel(1)) == LOG
    assert any("unnamed index" in note for note in rc.read_log(joined).notes)
    series = pd.concat([pd.Series([5, 9]), pd.Series([7])], keys=[11, 12])
    assert rc.read_log(series) == rc.EventLog([5, 9, 7], system=[11, 11, 12])
    assert len(rc.read_log(series, system=False).systems) == 1


def test_an_unnamed_index_gives_way_to_a_system_column():
    frame = pd.DataFrame(COLUMNS)
    assert rc.read_log(pd.concat([frame[:1], frame[1:]], keys=[2021, 2022])) == LOG


def test_row_numbers_are_no_systems():
    part = pd.DataFrame({"time": [5, 7]})
    assert len(rc.read_log(pd.concat([part, part + 10])).systems) == 1


@pytest.mark.parametrize("keys", ["system", "time", ["system", "time"]])
@pytest.mark.parametrize("drop", [True, False])
def test_a_named_index(keys, drop):
    assert rc.read_log(pd.DataFrame(COLUMNS).set_index(keys, drop=drop)) == LOG


def test_an_index_that_differs_from_its_namesake_is_refused():
    frame = pd.DataFrame(COLUMNS, index=pd.Index(["X", "Y", "Z"], name="system"))
    with pytest.raises(rc.DataError, match="system"):
        rc.read_log(frame)


def test_parquet_keeps_an_unnamed_index_that_holds_the_system():
    frame = pd.DataFrame(COLUMNS).set_index("system", append=True).swaplevel()
    assert rc.read_log(frame.rename_axis([None, None]).to_parquet()) == LOG


@pytest.mark.parametrize("make", [pd.Series, pl.Series, pa.array, np.array, iter])
def test_a_bare_column_of_times(make):
    assert rc.read_log(make([5, 7])).time.tolist() == [5, 7]


def test_parquet_by_polars_alone_and_without_either_library(monkeypatch):
    monkeypatch.setattr(frames, "find_spec", lambda name: name == "polars")
    assert rc.read_log(parquet(COLUMNS)) == LOG
    monkeypatch.setattr(frames, "find_spec", lambda name: None)
    with pytest.raises(rc.DataError, match="pip install pyarrow"):
        rc.read_log(parquet(COLUMNS))


def test_parquet_cut_short_is_refused():
    with pytest.raises(rc.DataError, match="isn't readable Parquet"):
        rc.read_log(parquet(COLUMNS)[:100])


def test_plain_text_loads_no_library_for_other_sources():
    others = ["python_calamine", "xlrd", "charset_normalizer", "pandas", "polars", "pyarrow"]
    code = "import sys, repaircore; repaircore.read_log(b'5'); "
    code += f"print(*set({others}) & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
