"""Each system's next action, against closed forms and hand-worked logs."""

import csv
import datetime
import json
import math
from dataclasses import replace

import numpy as np
import openpyxl
import pandas
import pytest
from python_calamine import CalamineWorkbook
from scipy.integrate import trapezoid

import repaircore as rc
from repaircore._results import Note
from repaircore.advice.actions import Assignment, list_actions
from repaircore.data.writer import unescape
from repaircore.engine.belief import Belief
from repaircore.engine.context import Context
from repaircore.engine.decision_table import DecisionTable
from repaircore.report.spreadsheet import check_target, write_table

MODEL = rc.VirtualAge(rc.Weibull(100, 2), rc.Minimal(), rc.KijimaII(0.5))
WEARS = rc.Poisson(rc.Weibull(100, 2))


def log_of(**systems):
    """Each system's rows as text, such as "30 pm, 50 end"."""
    rows = [(*row.split(), name) for name, text in systems.items() for row in text.split(",")]
    time, event, system = zip(*rows, strict=True)
    return rc.EventLog([*map(float, time)], event, system)


def actions(log, policy, *models, workers=1):
    models = models or [MODEL]
    plan = policy if isinstance(policy, rc.Plan) else None
    everyone = Assignment(np.arange(log.n_systems), plan.policy if plan else policy, plan)
    with Context(0, workers) as context:
        return list_actions(Belief.of(models).given(log), [everyone], context)[0]


def brief(found):
    return [(row.system, row.action, round(row.wait, 4), row.overdue) for row in found]


FLEET = log_of(
    fresh="10 end",
    serviced="33 pm, 50 failure",
    late="20 pm, 75 end",
    old="40 pm, 190 end",
    nearly="110 pm, 120 end",
    renewed="40 pm, 90 failure, 150 replacement, 155 end",
    just="70 failure, 170 replacement",
    joined="60 start, 65 end",
)


def test_a_pm_is_due_an_interval_after_the_systems_own_last():
    found = actions(FLEET, rc.Periodic(40, 4))
    assert brief(found) == [
        ("old", "replace", -30, True),
        ("late", "pm", -15, True),
        ("serviced", "pm", 23, False),
        ("fresh", "pm", 30, False),
        ("joined", "pm", 35, False),
        ("renewed", "pm", 35, False),
        ("nearly", "replace", 40, False),
        ("just", "pm", 40, False),
    ]
    assert [row.system for row in found if row.if_fails == "replace"] == ["old"]
    assert [row.system for row in found if row.reason] == ["joined"]
    new = found["renewed"]
    assert (new.age, new.failures, new.due_age, new.due_time) == (5, 0, 40, 190)


def test_the_chance_is_the_mean_over_the_draws_from_the_systems_own_state():
    other = replace(MODEL, baseline=rc.Weibull(50, 3))
    found = actions(FLEET, rc.Periodic(40, 4), MODEL, other)["serviced"]
    age = 33 / 2 + 17
    each = [math.exp((age / s) ** k - ((age + 23) / s) ** k) for s, k in ((100, 2), (50, 3))]
    assert found.chance_fails_first == pytest.approx(1 - np.mean(each))


@pytest.mark.parametrize(
    ("policy", "action", "wait", "if_fails"),
    [
        (rc.Periodic(200, 1), "replace", 150, "repair"),
        (rc.Periodic(math.inf, math.inf), "none", math.inf, "repair"),
        (rc.AtTimes([30, 70, 120], replace=True), "pm", 20, "repair"),
        (rc.AtTimes([30, 120], replace=True), "replace", 70, "repair"),
        (rc.AtTimes([30]), "none", math.inf, "repair"),
        (rc.AfterLastRepair(25), "pm", 20, "repair"),
        (rc.ReplaceAtFailure(3, 25), "pm", 20, "repair"),
        (rc.ReplaceAtFailure(2), "none", math.inf, "replace"),
        (rc.ReplaceAtFailure(1), "none", math.inf, "replace"),
        (rc.AtVirtualAge(60, 3), "pm", 24, "repair"),
        (rc.AtVirtualAge(60, 2), "replace", 24, "repair"),
        (rc.AtVirtualAge(20, 3), "pm", 0, "repair"),
        (rc.AtIntensity(0.01, 3), "pm", 14, "repair"),
        (rc.AtIntensity(1e6, 3), "none", math.inf, "repair"),
        (rc.AtFailureProbability(-math.expm1(0.31**2 - 0.7**2), 3), "pm", 34, "repair"),
    ],
)
def test_every_kind_of_policy(policy, action, wait, if_fails):
    log = log_of(a="28 pm, 45 failure, 50 end", b="5 end")  # a's virtual age is 36
    row = actions(log, policy)["a"]
    assert (row.action, row.wait, row.if_fails) == (action, pytest.approx(wait), if_fails)
    assert row.overdue == (wait <= 0)


def test_a_plan_to_keep_going_asks_for_a_review():
    plan = rc.optimize_policy(WEARS, rc.Periodic(400, 1), rc.Costs(repair=1, replacement=16))
    plan = replace(plan, notes=(Note("keep_going", review=150.0, life=400.0),))  # 1.5 · 100
    found = actions(log_of(a="100 end", b="30 failure"), plan, WEARS)
    assert brief(found) == [("a", "review", 50, False), ("b", "review", 120, False)]


@pytest.mark.parametrize("discount", [0, 0.004])
def test_a_frail_system_is_replaced_when_its_own_cost_reaches_the_plans_rate(discount):
    model, costs = rc.Frailty(WEARS, 0.5), rc.Costs(repair=1, replacement=4)
    plan = rc.optimize_policy(model, rc.Periodic(200, 1), costs)
    plan = replace(plan, costs=replace(costs, discount=discount))
    log = log_of(bad="10 failure, 20 failure, 30 failure, 40 failure, 50 end", good="60 end")
    found = actions(log, plan, model)
    factor = (2 + 4) / (2 + 0.25)
    best = (0.04 + 4 * discount) / (factor * 2e-4)  # where factor · λ meets the rate
    ages = np.linspace(best, 200, 1001)
    saving = trapezoid(factor * 2e-4 * (ages - best) * np.exp(-discount * (ages - 50)), ages)
    bad, good = found
    assert (bad.system, bad.action, bad.factor) == ("bad", "replace", pytest.approx(factor))
    assert bad.due_age == pytest.approx(best, abs=150 / 16)
    assert float(bad.reason.split()[-1][:-1]) == pytest.approx(saving, rel=0.15)
    left = (1 + (bad.due_age**2 - 50**2) / 1e4 / 2.25) ** -6
    assert bad.chance_fails_first == pytest.approx(1 - left)
    assert (good.due_age, good.reason) == (200, "")
    assert found.rows == actions(log, plan, model, workers=2).rows


def test_like_systems_keep_to_the_plan():
    plan = rc.optimize_policy(WEARS, rc.Periodic(cycles=1), rc.Costs(repair=1, replacement=4))
    log = rc.simulate(WEARS, 120, systems=50, rng=0)
    assert not any(row.reason for row in actions(log, plan, WEARS))


def test_a_dated_log_gives_dates_and_names_what_may_be_retired():
    table = {
        "system": ["a", "a", "b", "b", "c"],
        "date": ["2023-12-01", "2023-12-31", "2023-11-10", "2023-12-15", "2023-03-01"],
        "event": ["pm", "end", "pm", "end", "end"],
    }
    found = actions(rc.read_log(table, start="2023-01-01"), rc.Periodic(40, math.inf))
    assert [(x.system, str(x.due_date), x.overdue, x.maybe_retired) for x in found] == [
        ("b", "2023-12-20", True, False),
        ("a", "2024-01-10", False, False),
        ("c", "2023-02-10", True, True),
    ]
    assert "2023-03-01: it may be retired" in repr(found)
    assert json.loads(json.dumps(found.to_dict()))["rows"][0]["due_date"] == "2023-12-20"


def test_it_is_a_sequence_and_a_table():
    found = actions(FLEET, rc.Periodic(40, 4))
    assert (len(found), found[0], len(found[:3])) == (8, found["old"], 3)
    assert pandas.DataFrame(found).equals(found.to_frame())
    assert list(found.to_frame().system) == [row.system for row in found]
    assert all(f"  {name} " in repr(found) for name in FLEET.systems)


IDS = ["007", "1E5", "3-4", "=1+1", "+x", "@x", "-1", "a\x0bb\x01", "泵一", "{=1}", 'a,"b"\nc']
IDS += ["<r>x</r>", "_x0041_", " a ", "http://a.example", "'=1"]
ROWS = [(name, datetime.date(2024, 3, 4), -1.5, math.inf, True) for name in IDS]


def test_text_stays_text_in_excel(tmp_path):
    write_table(path := str(tmp_path / "a.xlsx"), "Actions", list("abcde"), ROWS)
    read = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    assert read[1:] == [[name, datetime.date(2024, 3, 4), -1.5, "", True] for name in IDS]
    rows = list(openpyxl.load_workbook(path).active.iter_rows(min_row=2))
    assert {(x[0].data_type, x[0].hyperlink, x[1].is_date) for x in rows} == {("s", None, True)}


def test_a_csv_file_holds_no_formula_and_loses_nothing(tmp_path):
    write_table(path := str(tmp_path / "a.csv"), "Actions", list("abcde"), ROWS)
    with open(path, encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))[1:]
    assert [unescape(row[0]) for row in rows] == IDS
    assert not any(row[0][0] in "=+-@" for row in rows)
    assert rows[0][1:] == ["2024-03-04", "-1.5", "", "True"]


@pytest.mark.parametrize(
    ("name", "words"), [("a.xls", ".csv or .xlsx"), ("no/a.csv", "can't write")]
)
def test_a_bad_path_is_refused(name, words, tmp_path):
    with pytest.raises(rc.DataError, match=words):
        check_target(str(tmp_path / name))


def test_a_table_says_what_to_do_at_a_failure():
    policy = rc.Optimal(table=DecisionTable.of_rules(40, life=160, last_repair=130, keeps_due=True))
    log = log_of(a="33 pm, 50 failure", b="110 pm, 120 end", c="125 pm, 140 end")
    found = actions(log, policy)
    assert brief(found) == [
        ("c", "replace", 20, False),
        ("a", "pm", 23, False),
        ("b", "pm", 30, False),
    ]
    assert [row.if_fails for row in found] == ["replace", "repair", "repair"]
    assert found["b"].reason == "Replace it if it fails past the age of 130."
