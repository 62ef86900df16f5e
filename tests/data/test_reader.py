"""What `read_log` understands, what it refuses to guess, and what it says."""

import datetime as dt
import io
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest

import repaircore as rc
from repaircore._remedies import spelled
from repaircore.cli.flags import as_flag
from repaircore.data.reading.formats import sources, tables


def read(source, **options):
    return rc.read_log(source.encode() if isinstance(source, str) else source, **options)


def refusal(source, **options):
    with pytest.raises(rc.DataError) as caught:
        read(source, **options)
    assert len(str(caught.value).splitlines()) == 1
    return str(caught.value)


def rows(log):
    return list(zip(*log.to_dict().values(), strict=True))


def notes(log):
    return " ".join(log.notes)


@pytest.mark.parametrize("source", [[10, 20, 5], np.array([10, 20, 5]), "10\n20\n5\n"])
def test_a_bare_list_of_times_or_gaps(source):
    assert read(source) == rc.EventLog([5, 10, 20])
    assert "gaps=True" in notes(read(source))
    assert not read(source, gaps=False).notes
    assert read(source, gaps=True, end=50) == rc.EventLog(
        [10, 30, 35, 50], ["failure"] * 3 + ["end"]
    )


def test_gaps_add_up_by_system_and_through_ignored_rows():
    text = "system,time,event\nA,5,CM\nB,1,CM\nA,2,wash\nB,1,CM\nA,3,CM\n"
    assert read(text, gaps=True, events={"wash": "ignore"}).time.tolist() == [5, 10, 1, 2]


def test_a_gap_cannot_be_skipped():
    assert "shift every later age" in refusal([1, None, 2], gaps=True, on_bad_rows="skip")


@pytest.mark.parametrize("system", ["asset", "Unit", "MACHINE", "Equipment No.", "assetID"])
@pytest.mark.parametrize("time", ["Hours", "age (h)", "operating_hours"])
def test_usual_column_names(system, time):
    log = read(f"{system},{time},Type\nA,5,PM\n")
    assert rows(log) == [("A", 5, "pm")] and log.unit == "hours"


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ("failure", ["Failure", "breakdown", "CM", "corrective", "Corrective maintenance"]),
        ("pm", ["PM", "Preventive", "preventative"]),
        ("end", ["END", "suspension", "censored", "right-censored"]),
    ],
)
def test_usual_event_words(event, words):
    log = read({"system": words, "time": [1] * len(words), "event": words})
    assert log.event.tolist() == [event] * len(words)


def test_codes_are_listed_with_counts_and_never_guessed():
    text = "time,event\n1,1\n2,1.0\n3,1\n4,0\n"
    for on_bad_rows in ("error", "skip"):
        message = refusal(text, on_bad_rows=on_bad_rows)
        assert "'1' (2)" in message and "'0' (1)" in message and 'events={"1": ...,' in message
    assert read(text, events={1: "failure", 0: "end"}).event.tolist() == ["failure"] * 3 + ["end"]


def test_events_outrank_usual_words_and_the_star_takes_the_rest():
    text = "time,event\n1,PM\n2,CM\n3,wash\n4,wash\n5,svc\n"
    log = read(text, events={"pm": "failure", "SVC": "pm:oil", "*": "ignore", "typo": "end"})
    assert log.event.tolist() == ["failure", "failure", "pm:oil"]
    assert "Ignored 2 rows: 'wash' (2)" in notes(log) and "No row has the event 'typo'" in notes(
        log
    )


def test_notes_have_codes_and_values():
    text = "Title\nAsset,time,event,cost\nA,5,CM,1\na,7,wash,2\nA,x,CM,3\nA,5,CM,4\n"
    log = read(text, events={"wash": "ignore"}, on_bad_rows="skip")
    assert {note.code: note.values for note in log.notes} == {
        "lines_above_header": {"count": 1},
        "columns_taken": {"roles": ["system"], "names": ["Asset"]},
        "columns_ignored": {"names": ["cost"]},
        "rows_ignored": {"codes": ["wash"], "counts": [1]},
        "rows_skipped": {
            "count": 1,
            "problem": "line 5: the time 'x' isn't a number of zero or more",
        },
        "events_read": {"codes": ["CM"], "events": ["failure"]},
        "names_alike": {"names": ["A", "a"], "of": "systems", "covariate": None},
        "systems_left_out": {"systems": ["a"]},
        "duplicate_rows": {"count": 1},
    }


# The source, a flag that its refusal names, the keywords that settle it, and the ages then.
AMBIGUOUS = [
    ("date\n03/04/2021\n05/04/2021\n", "--dayfirst", {"dayfirst": True}, [0, 2]),
    ("date\n03/04/2021\n05/04/2021\n", "--no-dayfirst", {"dayfirst": False}, [0, 61]),
    ("date\n21/03/04\n22/03/04\n", "four digits", {"dayfirst": True}, [0, 1]),
    ('time\n"1,234"\n', "--decimal .", {"decimal": "."}, [1234]),
    ("system;time\nA;1.234\n", "--decimal ,", {"decimal": ","}, [1234]),
    ("time\n950\n12.500\n", "--decimal ,", {"decimal": ","}, [950, 12500]),
    ("1,5\n2,5\n", "--decimal ,", {"decimal": ","}, [1.5, 2.5]),
    ("1 100\n1 200\n", "no header", {"decimal": ","}, [1100, 1200]),
    ("TBF\n5\n7\n", "--gaps", {"gaps": True}, [5, 12]),
    (pl.Series("gap", [5, 7]), "--no-gaps", {"gaps": False}, [5, 7]),
    ("date,hours\n2021-01-01,5\n", "--time", {"time": "hours"}, [5]),
    ("StartDate,Hours\n2021-01-01,5\n", "--time StartDate", {"time": "StartDate"}, [0]),
    ("date,time\n2021-01-01,10:30\n", "--time", {"time": "date"}, [0]),
    ("when,system\n5,A\n", "--time", {"time": "when"}, [5]),
    ("pump,time\nP1,5\nP2,1\nP1,7\n", "--system pump", {"system": "pump"}, [5, 7, 1]),
    ("time,unit\n5,hours\n", "--no-system", {"system": False}, [5]),
    ("asset,unit,time\nA,B,5\n", "--system asset", {"system": "asset"}, [5]),
    ("time,what\n5,CM\n7,PM\n", "--event what", {"event": "what"}, [5, 7]),
    ("time,status\n5,1\n7,0\n", "--no-event", {"event": False}, [5, 7]),
]


@pytest.mark.parametrize(("source", "flag", "options", "ages"), AMBIGUOUS)
def test_an_ambiguity_names_the_option_that_settles_it(source, flag, options, ages):
    assert "--" not in refusal(source)
    with spelled(as_flag):
        assert flag in refusal(source)
    assert read(source, **options).time.tolist() == ages


@pytest.mark.parametrize(
    ("cells", "ages"),
    [
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2,000.5"], [1234, 2000.5]),
        (["1.234", "1.000.000"], [1234, 1e6]),
        (["1,005.25", "2,010.50"], [1005.25, 2010.5]),
        (["1,23,456", "1e6"], [123456, 1e6]),
        (["1.234", "7"], [1.234, 7]),
    ],
)
def test_a_column_settles_its_own_decimal_mark(cells, ages):
    assert read({"time": cells}).time.tolist() == ages


@pytest.mark.parametrize("cells", [["12,345"] * 50 + ["12,34"], ["1,5", "2.5", "1.234"]])
def test_a_slip_does_not_settle_the_decimal_mark(cells):
    assert "decimal=" in refusal({"time": cells}, on_bad_rows="skip")


@pytest.mark.parametrize(
    ("source", "note"),
    [
        ("system,time\nPümpe,5\n".encode("cp1252"), "read as cp1252"),
        ("time\n1.234\n", "Read '1.234' as 1.234"),
        ("system,time\na,5\nA,7\n", "'A' and 'a' count as different systems"),
        ("system,time\n#N/A,5\n", "Took '#N/A' for a system's id"),
        ("system,time\nA,5\nA,5\n", "Kept 1 duplicate row"),
        ("system,time,event\nA,5,end\nA,5,end\n", "Merged 1 duplicate"),
        ("system,time,cost\nA,5,1\nA,7\n", "1 row shorter than the header, from line 3"),
        ("system,time,cost\nA,5,1\n", "Ignored 1 column: 'cost'"),
        ("system,time\nA,5\n", "every row is a failure"),
    ],
)
def test_an_assumption_is_printed(source, note):
    assert note in " ".join(str(read(source)).split())


def test_a_system_that_loses_all_its_rows_is_noted_or_watched_to_the_end():
    text, events = "system,time,event\nA,5,CM\nB,7,wash\n", {"wash": "ignore"}
    assert "no rows left: B" in notes(read(text, events=events))
    assert rows(read(text, events=events, end=9).select("B")) == [("B", 9, "end")]


def test_an_end_row_outranks_the_end_given():
    log = read("system,time,event\nA,5,end\nB,7,CM\n", end=9)
    assert rows(log) == [("A", 5, "end"), ("B", 7, "failure"), ("B", 9, "end")]
    assert "outrank the end given for A" in notes(log)


@pytest.mark.parametrize(
    ("cell", "days"),
    [
        ("2021-03-14", 13),
        ("2021/3/14", 13),
        ("20210314", 13),
        ("14/03/2021", 13),
        ("14.03.2021", 13),
        ("3/14/21", 13),
        ("14-Mar-21", 13),
        ("Sunday, March 14th, 2021", 13),
        ("2021-03-14T06:00:00", 13.25),
        ("3/14/2021 6:00 PM", 13.75),
        ("3/14/2021 12:00 AM", 13),
        ("2021-03-14 06:00+02:00", 13.25),
        (dt.date(2021, 3, 14), 13),
        (dt.datetime(2021, 3, 14, 12), 13.5),
        (np.datetime64("2021-03-14"), 13),
    ],
)
def test_spellings_of_a_date(cell, days):
    assert read({"date": [cell]}, start="2021-03-01").time.tolist() == [days]


@pytest.mark.parametrize(
    ("unit", "age"), [(None, 14), ("h", 336), ("Weeks", 2), ("years", 14 / 365.25)]
)
def test_dates_are_counted_in_the_unit(unit, age):
    log = read("date\n2021-03-15\n", start=dt.date(2021, 3, 1), unit=unit)
    assert log.time.tolist() == [pytest.approx(age)]


def test_one_date_settles_the_order_for_its_column_and_for_the_start():
    assert read("date\n03/04/2021\n13/04/2021\n", start="01/04/2021").time.tolist() == [2, 12]


DATED = "asset,date\nA,2021-01-21\nB,2021-02-03\nA,2021-01-11\n"


def test_without_a_start_the_first_row_starts_the_clock():
    log = read(DATED)
    assert rows(log) == [("A", 0, "start"), ("A", 10, "failure"), ("B", 0, "start")]
    assert "doesn't count (2 rows, 2 failures)" in notes(log) and "start=" in notes(log)


def test_a_start_for_each_system_including_one_that_never_failed():
    start = {"A": "2021-01-01", "B": dt.date(2021, 2, 1), "C": "2021-02-10"}
    assert rows(read(DATED, start=start, end="2021-02-20")) == [
        ("A", 10, "failure"),
        ("A", 20, "failure"),
        ("A", 50, "end"),
        ("B", 2, "failure"),
        ("B", 19, "end"),
        ("C", 10, "end"),
    ]


def test_frames_keep_their_time_zones_and_durations():
    noon = pd.DataFrame({"date": [pd.Timestamp("2021-03-02 12:00", tz="Asia/Dhaka")]})
    for frame in (noon, pl.DataFrame({"date": [noon.date[0].to_pydatetime()]})):
        log = read(frame, start="2021-03-01")
        assert log.time.tolist() == [1.5] and "time zones" in notes(log)
        assert read(frame, start="2021-03-01 00:00Z").time.tolist() == [1.25]
    assert read(pd.DataFrame({"age": pd.to_timedelta([2], "D")})).time.tolist() == [48]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (DATED, {"start": {"A": "2021-01-01"}}, "no date for B"),
        (DATED, {"end": {"Z": "2022-01-01"}}, "no system 'Z'"),
        (DATED, {"start": "2021-01-15"}, "line 4: '2021-01-11' is before the start"),
        (DATED, {"end": "2021-02-01"}, "line 3: '2021-02-03' is after the end"),
        (DATED, {"start": "01/02/2020"}, "dayfirst=True"),
        (DATED, {"end": 100}, "give a date"),
        (DATED, {"unit": "km"}, 'unit="days"'),
        (DATED, {"gaps": True}, "can't be gaps"),
        ("date\n13/04/2021\n04/14/2021\n", {}, "dayfirst=True"),
        ("date\n2021-02-01\n2021-02-30\n", {}, "line 3: the time '2021-02-30'"),
        ("date\n2021-02-01\n1900-01-01\n", {}, "line 3: the time '1900-01-01'"),
        ("date\n2021-02-01 10:00Z\n2021-02-02 10:00\n", {}, "no time zone"),
        ("date\n44200\n", {}, "isn't a date"),
        ({"date": [dt.datetime(2021, 3, 4), "13/04/2021"]}, {}, "swapped their days and months"),
        ("hours\n5\n", {"unit": "days"}, "only dates are converted"),
        ("hours\n5\n", {"start": 1}, "is for dates"),
        ("hours\n5\n", {"time": "age"}, "no column is called 'age'"),
        ("hours\n5\n", {"events": {"x": "pm"}}, "with event="),
        ("time,event\n5,x\n", {"events": {"x": "fix"}}, "maps 'x' to 'fix'"),
        ("time,event\n5,end\n7,CM\n", {}, "line 3, at time 7, comes after the end"),
        ("system,time\nA,5\nTotal,5\n", {}, "line 3: it is a total"),
        ("time\n5\n", {"on_bad_rows": "drop"}, '"error" or "skip"'),
        ("time\n5\n", {"encoding": "klingon"}, "encoding="),
        (b"time\n\xff\n", {"encoding": "utf-8"}, "isn't valid utf-8"),
        ("time\nx\n", {"on_bad_rows": "skip"}, "no rows are left"),
        ("", {}, "no rows"),
        ("system,time\n", {}, "no rows"),
        (b"\xd0\xcf\x11\xe0", {}, "save the log as plain CSV or .xlsx"),
        (b"PK\x03\x04", {}, "isn't a readable workbook"),
        ({"time": [1, 2], "system": ["A"]}, {}, "differ in length"),
        (None, {}, "pass a path"),
    ],
)
def test_refusals(source, options, message):
    assert message in refusal(source, **options)


@pytest.mark.parametrize(
    "bad",
    ["A,soon,CM", "A,-1,CM", "A,inf,CM", "A,,CM", ",6,CM", "A,6,", "A,6,CN", "A,6,5,CM", "A"],
)
def test_a_bad_row_is_reported_by_line_or_skipped_and_counted(bad):
    text = f"Title\n\nsystem,time,event\nA,5,CM\n\n{bad}\nA,7,CM\n"
    message = refusal(text)
    assert message.startswith("line 6: ")
    assert 'on_bad_rows="skip"' in message
    log = read(text, on_bad_rows="skip")
    assert log.time.tolist() == [5, 7] and "Skipped 1 bad row; line 6" in notes(log)


def test_line_numbers_hold_across_blocks_and_quoted_line_breaks():
    text = "time,remark\n" + '1,"two\nlines"\n' * 10_000 + "2,x\n" * 40_000 + "soon,x\n"
    assert refusal(text).startswith("line 60002: ")
    assert len(read(text, on_bad_rows="skip")) == 50_000


@pytest.mark.parametrize("last", ['hose 6"', "hose"])
def test_stray_quotes_swallow_no_rows(last):
    assert read(f'system,time,note\nA,5,"cut\nA,6,x\nA,7,{last}\n').time.tolist() == [5, 6, 7]


def test_covariates_and_categories():
    text = "system;time;load;batch\nA;1;1,5;01\nA;2;;01\nB;3;2;02\n"
    log = read(text, covariates=["load"], categories=["batch"])
    assert log.covariates["load"].tolist() == [1.5, 2]
    assert log.covariates["batch"].tolist() == ["01", "02"]
    assert "is both" in refusal(text + "B;3;3;02\n", covariates=["load"], event=False)


def test_a_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    path = tmp_path / "huge.csv"
    with open(path, "wb") as file:
        file.truncate(tables.MAX_BYTES + 1)  # sparse: it takes no room
    monkeypatch.setattr(sources, "Delimited", lambda *_: pytest.fail("the file was read"))
    assert "limit of 2 GB" in refusal(path)


def test_the_limit_holds_for_streams_and_for_unpacked_workbooks(monkeypatch):
    monkeypatch.setattr(tables, "MAX_BYTES", 1000)
    assert len(read(io.BytesIO(b"1\n" * 500))) == 500
    assert "limit" in refusal(io.BytesIO(b"1\n" * 501))
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 2000)
    assert "limit" in refusal(packed.getvalue())


def test_a_path_that_cannot_be_read(tmp_path):
    assert "check the path" in refusal(tmp_path / "absent.csv")
    assert "check the path" in refusal(tmp_path)
