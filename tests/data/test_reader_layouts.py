"""Counts, intervals, registers, filters and merging; and doubts, with their false alarms."""

import datetime as dt
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from test_reader import notes, read, refusal, rows
from test_reader_cases import attempt, attempt_flags, remedies

import repaircore as rc

YEAR = {"start": "2023-01-01", "end": "2023-12-31"}


def test_counts_share_their_cost_and_a_last_count_of_zero_is_the_end():
    text = "unit,hours,n,paid\nA,100,2,30\nA,200,0,\nA,300,1,5\nA,400,0,\n"
    log = read(text, count="n", grouped=True, cost="paid")
    assert log.time.tolist() == [100, 100, 300, 400] and log.event[-1] == "end"
    np.testing.assert_equal(log.cost, [15, 15, 5, np.nan])
    np.testing.assert_equal(log.rows.details["failed_after"], [0, 0, 200, np.nan])


def test_dated_counts_run_from_when_watching_began():
    text = "date,n\n2023-02-01,1\n2023-03-01,1\n"
    log = read(text, count="n", grouped=True, start="2022-12-31", watched_from="2023-01-01")
    np.testing.assert_equal(log.rows.details["failed_after"], [np.nan, 1, 32])


def test_intervals_leave_gaps_and_an_ignored_one_was_still_watched():
    text = "unit,a,time,event\nA,10,20,CM\nA,20,30,wash\nA,30,40,CM\nA,70,90,end\n"
    log = read(text, entry="a", events={"wash": "ignore"})
    assert log.event.tolist() == ["start", "failure", "failure", "end", "start", "end"]
    assert log.exposure == 50
    assert "line 3 begins before line 2" in refusal("a,time\n0,20\n10,30\n", entry="a")


def test_an_end_given_follows_a_gap():
    assert read("time,event\n5,end\n8,start\n9,CM\n", end=20).exposure == 17


def test_details_are_written_and_read_back(tmp_path):
    text = 'unit,hours,n,part,paid,Down (min)\nA,100,2,seal,$30.50,90\nA,200,1,,"$1,200.00",\n'
    log = read(text, count="n", grouped=True, mode="part", cost="paid", downtime="Down (min)")
    assert log.event.tolist() == ["failure:seal"] * 2 + ["failure"]
    assert log.cost.tolist() == [15.25, 15.25, 1200] and log.downtime[0] == 0.75
    log.to_csv(tmp_path / "log.csv")
    assert rc.read_log(tmp_path / "log.csv") == log


def test_a_bad_cost_never_loses_its_event():
    text = "time,paid\n1,5\n2,-3\n"
    assert "line 3: '-3' in column 'paid'" in refusal(text, cost="paid")
    np.testing.assert_equal(read(text, cost="paid", on_bad_rows="skip").cost, [5, np.nan])


def test_merging_chains_adds_costs_and_keeps_the_calendar_and_the_time_watched():
    days = ["2023-01-02", "2023-01-03", "2023-01-04", "2023-01-10", "2023-01-11"]
    whole = read({"date": days, "paid": [1, 2, None, 8, 16]}, start="2023-01-01", cost="paid")
    for merge in (1, dt.timedelta(hours=24)):
        log = rc.read_log(whole, merge=merge)
        assert log.time.tolist() == [1, 9, 10] and log.cost[:2].tolist() == [3, 24]
        assert (log.unit, log.precision, log.exposure) == ("days", 1, 10)
        assert log.origins.tolist() == [dt.datetime(2023, 1, 1)]
    assert rc.read_log(whole, merge=0) == whole
    assert rc.read_log(whole, end=20).origins == whole.origins


def test_merging_stops_at_a_replacement_and_at_another_system():
    log = rc.EventLog([1, 1.5, 2, 2], ["failure", "replacement", "failure", "failure"], [*"AAAB"])
    assert rc.read_log(log, merge=5) == log


@pytest.mark.parametrize(
    ("cells", "days"), [(["2023-01-08", "2023-01-15"], 1), (["2023-01-08 10:30"], 1 / 1440)]
)
def test_the_precision_is_that_of_the_stamps(cells, days):
    assert read({"date": cells}, start="2023-01-01").precision == pytest.approx(days)


REGISTER = {
    "Equipment": ["A", "B", "C", "D"],
    "new": ["2022-01-01", "2023-02-01", "2022-01-01", "2020-01-01"],
    "gone": [None, None, "2023-01-11", "2022-06-01"],
    "site": ["N", "S", "S", "S"],
}
ORDERS = "asset,date\nA,2022-05-05\nA,2023-03-01\n"
WINDOW = {"start": "new", "watched_from": "2023-01-01", "end": ["gone", "2023-03-02"]}


def test_a_register_gives_limits_covariates_and_idle_systems():
    log = read(ORDERS, register=REGISTER, categories="site", **WINDOW)
    assert (log.systems, log.n_failures, log.exposure) == (("A", "B", "C"), 1, 60 + 29 + 10)
    assert log.covariates["site"].tolist() == ["N", "S", "S"]
    assert "1 row from before watching" in notes(log) and "no rows left: D" in notes(log)
    assert read(ORDERS, register=REGISTER, where={"site": "S"}, **WINDOW).systems == ("B", "C")


def test_a_register_and_its_log_must_agree():
    message = refusal(ORDERS + "a,2023-03-01\n", register=REGISTER, **WINDOW)
    assert "line 4: the register has no system 'a'" in message and "skip" not in message
    with pytest.warns(rc.RepaircoreWarning, match="'B', 'C', 'D' have no events and no end"):
        read(ORDERS, register=REGISTER, start="new")
    assert "no column is called 'old'" in refusal(ORDERS, register=REGISTER, start="old")


def test_services_and_the_register_may_be_sheets_and_a_clock_a_cell():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, cells in {
        "Orders": [["Asset", "Date", "Time"], ["A", dt.date(2023, 1, 2), dt.time(6)]],
        "Services": [["Asset", "Date", "Type"], ["B", dt.date(2023, 1, 3), "oil"]],
        "Assets": [["Asset", "Model"], ["A", "x"], ["B", "x"], ["C", "y"]],
    }.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(content)
    content.seek(0)
    tables = {"sheet": "Orders", "pm": "Services", "register": "Assets"}
    log = rc.read_log(content, time=["Date", "Time"], **tables, **YEAR)
    assert [row for row in rows(log) if row[2] != "end"] == [
        ("A", 1.25, "failure"),
        ("B", 2, "pm:oil"),
    ]
    assert log.n_systems == 3


def test_a_filter_on_orders_leaves_a_system_idle_and_one_on_systems_drops_it():
    text = "asset,hours,type,status,site\nA,5,CM,Done,N\nB,7,CM,Void,N\nC,8,CM,Done,S\n"
    log = read(text, where={"status": "done", "site": ["N"]}, end=10)
    assert (log.systems, log.n_failures, log.exposure) == (("A", "B"), 1, 20)
    assert "give where= some of 'Done', 'Void'" in refusal(text, where={"status": "x"})


@pytest.mark.parametrize("clock", ["18:00", "6:00 PM", "1800", 1800, 0.75, dt.time(18), "18.00"])
def test_spellings_of_a_clock(clock):
    table = {"day": [np.datetime64("2023-01-02T00:00:00.000000000")], "at": [clock]}
    assert read(table, time=["day", "at"], start="2023-01-01").time.tolist() == [1.75]


@pytest.mark.parametrize(
    ("epoch", "cell"), [("unix", 1672617600), ("unix", 1672617600000), ("excel", 44928)]
)
def test_numbers_as_dates(epoch, cell):
    assert read({"date": [cell]}, epoch=epoch, start="2023-01-01").time.tolist() == [1]
    assert f'epoch="{epoch}"' in refusal({"date": [cell]})


def test_durations_as_text_and_as_limits():
    assert read("hours\n8:30\n1234:30:36\n1300\n", end="1400:15").time.tolist() == pytest.approx(
        [8.5, 1234.51, 1300, 1400.25]
    )
    for frame in ({"age": pd.to_timedelta([2], "D")}, {"hours": [48]}):
        assert read(pd.DataFrame(frame), end=np.timedelta64(3, "D")).time.tolist() == [48, 72]


def test_a_blank_among_dates_written_as_integers():
    frame = pd.DataFrame({"asset": [*"AAA"], "date": [20230102, None, 20230105]})
    assert "row 2: the time is missing" in refusal(frame)
    assert read(frame, start=20230101, on_bad_rows="skip").time.tolist() == [1, 4]


def test_a_start_without_a_zone_follows_summer_time():
    when = pd.to_datetime(["2023-01-02", "2023-07-02"]).tz_localize("Europe/Berlin")
    frame = pd.DataFrame({"asset": ["A", "B"], "date": when})
    log = read(frame, start={"A": "2023-01-01", "B": "2023-07-01"})
    assert log.time.tolist() == [1, 1] and str(log.origins[1]) == "2023-07-01T00:00:00"


def test_wide_sheets_keep_idle_systems_and_name_the_line_of_a_bad_cell():
    log = read("No,P1 (h),P2 (h)\n1,5,\n2,3,\n", wide="columns", gaps=True, end=10)
    assert rows(log) == [
        ("P1", 5, "failure"),
        ("P1", 8, "failure"),
        ("P1", 10, "end"),
        ("P2", 10, "end"),
    ]
    assert log.unit == "hours"
    assert "line 3: the time 'x'" in refusal("P1,P2\n1,2\n3,x\n", wide="columns")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("asset,hours\nA,1\n,2\n,3\n", {}),
        ("time,event\n1,CM\n2,\n3,\n", {}),
        ("date\n2022-01-01\n2023-02-01\n", YEAR),
    ],
)
def test_skipping_is_not_advised_where_it_would_lose_real_events(text, options):
    assert "skip" not in refusal(text, **options)


def export(seed):
    """A CMMS export with nothing amiss, and many columns that might be mistaken."""
    rng = np.random.default_rng(seed)
    days = np.concatenate([np.sort(rng.choice(360, 8, replace=False)) + 1 for _ in range(4)])
    when = pd.Timestamp("2023-01-01") + pd.to_timedelta(days, "D")
    return pd.DataFrame(
        {
            "WO": days.argsort().argsort() + 1000,
            "Asset": np.repeat([*"ABCD"], 8),
            "Reported": when,
            "Started": when - pd.to_timedelta(rng.integers(0, 2, 32), "D"),
            "Hours": days * 11.5,
            "Labour": rng.integers(1, 9, 32),
            "Type": rng.choice(["CM", "PM"], 32),
            "Status": rng.choice(["Closed", "Completed"], 32),
            "Total cost": rng.choice([0, 120, 9000], 32),
            "Parts qty": rng.integers(0, 4, 32),
            "Text": rng.choice(["valve stuck open", "order cancelled by phone, then done"], 32),
        }
    )


@pytest.mark.parametrize("seed", range(10))
def test_a_clean_export_reads_without_a_warning_in_any_order(seed):
    frame = export(seed)
    orders = [frame, frame[::-1], frame.sample(frac=1, random_state=seed)]
    orders += [frame.sort_values(by, kind="stable") for by in ("Reported", ["Asset", "Type"])]
    for table in orders:
        for log, said in (attempt(table), attempt(table, time="Reported", **YEAR)):
            assert not said and log.n_failures == (frame.Type == "CM").sum()


@pytest.mark.parametrize("shape", [0.7, 1, 2, 3])
def test_wear_is_not_taken_for_a_late_start(shape):
    for seed in range(20):
        ages = np.random.default_rng(seed).exponential(size=(4, 10)).cumsum(axis=1) ** (1 / shape)
        assert not attempt({"unit": np.repeat(range(4), 10), "hours": ages.ravel()})[1]


DOUBTFUL = {
    "gaps": "hours\n310\n42\n188\n17\n95\n260\n",
    "time": "Machine;Opened;Hours\nA;13.01.2023;2,5\nA;14.02.2023;1\nA;15.03.2023;4\n",
    "count": "asset,km,type,No. of failures\nA,10,CM,2\nA,20,CM,5\n",
    "where": 'asset,km,type,WO state\nA,1,CM,"Done, paid"\nA,2,CM,CAN\nA,3,CM,COMP\n',
    "entry": "asset,from,km,type\nA,0,10,CM\nA,40,50,CM\n",
    "start": "asset,Commissioned,date\nA,2020-01-01,2023-01-01\nA,2020-01-01,2023-02-01\n",
    "end": "asset,km,type,Current km\nA,1,CM,9\nA,2,CM,9\nB,3,CM,7\n",
    "epoch": "time\n1673685000000\n1677766500000\n",
    "event": "asset,km,type,outcome\nA,1,CM,failed\nA,2,CM,censored\n",
}


@pytest.mark.parametrize("keyword", DOUBTFUL)
def test_a_doubt_names_the_flag_that_ends_it(keyword, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(DOUBTFUL[keyword])
    flags = ["--no-event"] * (keyword in ("time", "start"))
    before, said = attempt_flags(path, flags)
    remedy = next(remedies(said))
    assert remedy[0] == f"--{keyword}", said
    after, said = attempt_flags(path, flags + remedy)
    assert before and after and after != before and not said


@pytest.mark.parametrize("months", ["2023-01 2023-02", "1/2023 2/2023", "Jan-23 February-2023"])
def test_monthly_counts_run_to_the_end_of_their_month(months):
    table = {"month": months.split(), "n": [1, 1]}
    log = read(table, time="month", count="n", grouped=True, start="2023-01-01")
    assert log.time.tolist() == [30, 58] and log.rows.details["failed_after"].tolist() == [0, 30]


@pytest.mark.parametrize("footer", ["Total,,,", "Total,9,,", "Printed by Ann,,,"])
def test_a_footer_that_fails_a_filter_is_no_idle_system(footer):
    text = f"asset,hours,type,status\nA,5,CM,Done\n{footer}\n"
    assert read(text, where={"status": "Done"}, end=10).systems == ("A",)


def test_a_total_is_not_offered_as_an_end():
    text = "asset,hours,type\nA,5,CM\nTotal,5,\n"
    assert "it is a total" in refusal(text)
    assert read(text, on_bad_rows="skip", end=10).systems == ("A",)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("asset,km,Status\nA,1,Closed\nA,2,Cancelled\n", 'where={"Status": "Closed"}'),
        ("asset,km,Cause\nA,1,seal\nA,2,seal\nA,3,motor\n", 'mode="Cause"'),
        ("Event date,Event time\n2023-01-01,08:30\n", 'time=["Event date", "Event time"]'),
        ("WO,asset,km\n1,A,30\n2,B,5\n3,A,2\n4,B,1\n5,A,10\n6,B,40\n", "gaps=True"),
        ("asset,Installed,date\nA,2020-01-01,2023-01-01\n", 'start="Installed"'),
        ("unit,age,tstop,event\nA,12,220,failure\nB,7,90,end\n", 'time="tstop"'),
    ],
)
def test_the_likeliest_cause_is_named(text, remedy):
    assert remedy in attempt(text.encode())[1]
