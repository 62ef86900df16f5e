import datetime as dt
import json
import math

import numpy as np
import pytest
from cases import within
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import repaircore as rc

WEAR = rc.Poisson(rc.Weibull(100, 2))
STEADY = rc.Poisson(rc.Exponential(50))
AGING = rc.VirtualAge(rc.Weibull(100, 2.5), rc.KijimaI(0.6), pm=rc.KijimaII(0.3))
TWO = rc.ByMode({"seal": rc.Poisson(rc.Exponential(20)), "motor": rc.Poisson(rc.Exponential(80))})
LOG = rc.EventLog([30, 80], ["end", "end"], ["A", "B"])
NEW = rc.EventLog([10], ["replacement"])
COSTS = rc.Costs(repair=7, failure=2, pm=3, replacement=50)


def codes(found):
    return [note.code for note in found.notes]


@pytest.fixture
def dated(tmp_path):
    """A is 100 days old on 2024-04-10, and B's record stops 30 days earlier, at 40 days."""
    rows = ["A,2024-01-01,start", "A,2024-02-01,failure", "A,2024-04-10,end"]
    rows += ["B,2024-01-31,start", "B,2024-03-11,end"]
    (tmp_path / "log.csv").write_text("\n".join(["system,date,event", *rows]))
    return rc.read_log(tmp_path / "log.csv")


def test_a_calendar_and_poisson_failures_give_the_budget_in_closed_form():
    found = rc.forecast(WEAR, LOG, [20, 70, 170], policy=rc.Periodic(100, 1), costs=COSTS, rng=0)
    budget = found.budget
    # A is replaced at 70 and 170, and B at 20 and 120. An action on an edge is in the later period.
    assert budget.replacements.by_period.tolist() == [0, 1, 2]
    assert set(budget.replacements.quantiles.values()) == {3} and budget.pms.expected == 0
    means = np.array([0.25 - 0.09 + 1 - 0.64, 0.75 + 0.25, 2])
    assert within(budget.failures.by_period, means, np.sqrt(means / found.paths))
    assert budget.cost.by_period == pytest.approx(9 * budget.failures.by_period + [0, 50, 100])
    assert budget.cost.stderr == pytest.approx(9 * math.sqrt(means.sum() / found.paths), rel=0.02)
    for level in (0.05, 0.5, 0.95):
        counts = stats.poisson.ppf(level, means)
        assert budget.cost.period_quantiles[level].tolist() == list(9 * counts + [0, 50, 100])
        assert budget.cost.quantiles[level] == 9 * stats.poisson.ppf(level, means.sum()) + 150
    assert budget.failures.quantiles == found.fleet.quantiles
    assert sum(budget.split.values()) == pytest.approx(budget.cost.expected)


@pytest.mark.parametrize(
    ("model", "policy"),
    [
        (AGING, rc.AtVirtualAge(60, 3)),
        (AGING, rc.AfterLastRepair(40)),
        (AGING, rc.AtTimes([30, 110, 170], replace=True)),
        (AGING, rc.ReplaceAtFailure(3, pm_interval=70)),
        (rc.Frailty(AGING, 0.5), rc.AtVirtualAge(60, 3)),
        (rc.BrownProschan(rc.Weibull(60, 2), 0.4), rc.Periodic(90, 1)),
    ],
    ids=repr,
)
def test_the_budget_agrees_with_simulated_logs(model, policy):
    ends, size = [95, 215, 400], 4000
    options = {"policy": policy, "costs": COSTS, "paths": size, "quantiles": [0.3, 0.8]}
    budget = rc.forecast(model, NEW, ends, rng=0, **options).budget
    log = rc.simulate(model, 400, systems=size, policy=policy, rng=1)
    events, cell = log.event.astype(str), (np.searchsorted(ends, log.time), log.rows.owner)
    seen = {}
    for name in ("failure", "pm", "replacement"):
        seen[f"{name}s"] = np.zeros((3, size))
        np.add.at(seen[f"{name}s"], cell, np.char.startswith(events, name))
    seen["cost"] = 9 * seen["failures"] + 3 * seen["pms"] + 50 * seen["replacements"]
    if isinstance(policy, rc.ReplaceAtFailure):
        seen["cost"] -= 7 * seen["replacements"]
    for name, values in seen.items():
        item = getattr(budget, name)
        errors = math.sqrt(2) * stats.sem(values, axis=1)
        assert within(item.by_period, values.mean(axis=1), errors), name
        for level, total in item.quantiles.items():
            error = 4 * math.sqrt(2 * level * (1 - level) / size)
            low, high = np.quantile(values.sum(axis=0), [level - error, level + error])
            assert low <= total <= high, name


def test_a_failure_that_ends_in_a_replacement_is_not_repaired():
    costs = rc.Costs(repair=1000, failure=2, replacement=50, repair_per_time=5)
    options = {"policy": rc.ReplaceAtFailure(1), "costs": costs, "durations": rc.Durations(3)}
    budget = rc.forecast(STEADY, NEW, 200, paths=4000, rng=0, **options).budget
    assert within(budget.replacements.expected, 4, budget.replacements.stderr)
    assert budget.cost.by_period == pytest.approx(52 * budget.failures.by_period)


def test_down_time_is_priced_and_revenue_is_left_out():
    costs = rc.Costs(repair=7, pm=3, repair_per_time=2, pm_per_time=10, revenue_per_time=99)
    options = {"policy": rc.Periodic(30, math.inf), "costs": costs, "paths": 100}
    budget = rc.forecast(AGING, NEW, 100, durations=rc.Durations(4, 0.5), **options).budget
    assert budget.cost.expected == pytest.approx(15 * budget.failures.expected + 3 * 8)
    assert codes(budget) == ["budget_without_revenue"]


@pytest.mark.parametrize("model", [TWO, rc.Frailty(TWO, 0.5)])
def test_modes_have_their_own_prices_and_share_the_planned_work(model):
    costs = rc.Costs(
        repair={"seal": 1, "motor": 30}, failure={"seal": 0, "motor": 5}, replacement=9
    )
    found = rc.forecast(model, LOG, 100, policy=rc.Periodic(100, 1), costs=costs, paths=500, rng=0)
    seal, motor = (found.by_mode[mode].by_period for mode in ("seal", "motor"))
    assert found.budget.replacements.by_period.tolist() == [1, 0, 1, 0]
    assert found.budget.cost.by_period == pytest.approx(seal + 35 * motor + [9, 0, 9, 0])


def test_a_belief_mixes_the_budgets_of_its_draws():
    log = rc.simulate(rc.Renewal(rc.Weibull(100, 2)), 300, systems=3, rng=0)
    draws = rc.compare(log, [rc.Poisson(rc.Weibull()), rc.Renewal(rc.Weibull())], rng=0)
    for policy in (rc.Periodic(170, 1), rc.ReplaceAtFailure(1)):
        options = {"policy": policy, "costs": COSTS, "paths": 1000, "quantiles": 0.5, "rng": 0}
        found = rc.forecast(draws, log, 200, workers=1, **options)
        budget, by_calendar = found.budget, isinstance(policy, rc.Periodic)
        failures, replacements = found.fleet.expected, budget.replacements.expected
        assert replacements == pytest.approx(6 if by_calendar else failures)
        each = 9 if by_calendar else 2
        assert budget.cost.expected == pytest.approx(each * failures + 50 * replacements)
        assert budget.failures.stderr == pytest.approx(found.fleet.stderr)


def test_a_cap_leaves_a_calendar_whole_and_is_noted_under_other_policies():
    options = {"costs": COSTS, "cap": 1, "paths": 200, "rng": 0}
    budget = rc.forecast(TWO, NEW, 2000, policy=rc.Periodic(150, 1), **options).budget
    assert budget.replacements.expected == 13 and budget.cost.expected == 13 * 50 + 2 * 9
    assert codes(budget) == ["capped_by_mode"]
    cut = rc.forecast(AGING, NEW, 2000, policy=rc.AtVirtualAge(60, 3), **options)
    assert "budget_cut_short" in codes(cut) and "understates" in str(cut.budget)


def test_an_explosive_model_has_an_infinite_mean_cost_and_finite_low_quantiles():
    model = rc.GeometricProcess(rc.Exponential(100), 2)
    with pytest.warns(rc.RepaircoreWarning, match="infinite"):
        budget = rc.forecast(model, NEW, 150, costs=COSTS, paths=400, rng=0).budget
    assert budget.cost.expected == budget.failures.expected == budget.cost.quantiles[0.95]
    assert budget.cost.expected == math.inf and budget.pms.expected == 0
    assert budget.cost.quantiles[0.5] == 9 * budget.failures.quantiles[0.5] < math.inf
    assert "inf" in str(budget)


def test_a_budget_is_the_same_on_any_workers_and_changes_no_failure():
    log = rc.simulate(AGING, 100, systems=40, rng=0)
    options = {"policy": rc.AtVirtualAge(60, 3), "paths": 8000, "quantiles": 0.5, "rng": 0}
    costs = rc.Costs(repair=0.1, pm=0.7, replacement=1.3)
    one, three = (rc.forecast(AGING, log, 50, costs=costs, workers=n, **options) for n in (1, 3))
    assert one.to_dict() == three.to_dict()
    free = rc.forecast(AGING, log, 50, **options)
    assert free.fleet.to_dict() == one.fleet.to_dict() and free.budget.cost is None
    assert rc.forecast(AGING, NEW, 50, paths=10).budget is None


def test_a_budget_prints_and_converts(dated):
    ends = ["2024-07-01", "2025-01-01"]
    found = rc.forecast(AGING, dated, ends, policy=rc.Periodic(60, 3), costs=COSTS, paths=200)
    assert json.loads(json.dumps(found.to_dict()))["budget"]["dates"] == ends
    assert "Budget for the fleet" in str(found) and "2024-07-01" in str(found.budget)
    assert "total" in str(found.budget.cost)
    pytest.importorskip("pandas")
    table = found.budget.to_frame().set_index("period")
    assert table["cost"].iloc[:-1].sum() == pytest.approx(table["cost"]["total"])
    assert table["cost 95%"]["total"] == found.budget.cost.quantiles[0.95]


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (WEAR, {"costs": 5}, "rc.Costs"),
        (WEAR, {"costs": COSTS, "durations": 5}, "rc.Durations"),
        (WEAR, {"durations": rc.Durations(1)}, "costs="),
        (WEAR, {"costs": rc.Costs(pm_per_time=1)}, "durations="),
        (WEAR, {"costs": rc.Costs(repair_per_time=1), "durations": rc.Durations(STEADY)}, "mean"),
        (WEAR, {"costs": rc.Costs(repair={"seal": 1})}, "ByMode"),
        (TWO, {"costs": rc.Costs(repair={"seal": 1})}, "motor"),
        (TWO, {"costs": rc.Costs(failure={"seal": 1, "motor": 1, "belt": 1})}, "belt"),
    ],
)
def test_costs_that_cannot_be_used_are_refused(model, options, words):
    with pytest.raises(rc.ModelError, match=words):
        rc.forecast(model, LOG, 10, **options)


def test_systems_share_dates_and_have_their_own_time_ahead(dated):
    found = rc.forecast(WEAR, dated, ["2024-04-30", "2024-05-30"], rng=0)
    assert found.horizons == {"A": 50, "B": 80} and found.times.tolist() == [20, 50]
    assert found.start == "2024-04-10" and "behind_counted" in codes(found)
    for system, ages in (("A", [100, 120, 150]), ("B", [40, 90, 120])):
        outlook, means = found.systems[system], np.diff((np.array(ages) / 100) ** 2)
        assert within(outlook.by_period, means, np.sqrt(means / found.paths))
        assert outlook.no_failure == pytest.approx(math.exp(-means.sum()))
    assert found.fleet.no_failure == pytest.approx(math.exp(-1.25 - 1.28))
    # Every 45 days: A is overdue on 04-10, then due on 05-25; B is due on 03-16 and 04-30.
    ends = ["2024-04-30", "2024-05-01", "2024-05-30"]
    budget = rc.forecast(WEAR, dated, ends, policy=rc.Periodic(45, 1), paths=10).budget
    assert budget.replacements.by_period.tolist() == [2, 1, 1]


def test_every_form_of_a_date_or_a_duration_means_the_same(dated):
    pd = pytest.importorskip("pandas")

    def run(ahead):
        return rc.forecast(WEAR, dated, ahead, paths=10, quantiles=0.5, rng=0).to_dict()

    day, first = "2024-07-09", run("2024-07-09")
    forms = dt.date(2024, 7, 9), dt.datetime(2024, 7, 9), np.datetime64(day), pd.Timestamp(day)
    assert all(run(form) == first for form in (*forms, "2024-07-09T02:00+02:00"))
    assert first["dates"][1::2] == ["2024-05-25", day]
    first = run(90)
    forms = dt.timedelta(90), np.timedelta64(90, "D"), pd.Timedelta(days=90), "90 days", "2160h"
    assert all(run(form) == first for form in (*forms, [22.5, "45 d", 67.5, 90]))
    assert first["horizons"] == {"A": 90, "B": 90} and first["dates"][-1] == day
    assert run("1 year") == run("12 Months") == run(np.timedelta64(1, "Y")) == run(365.25)
    months = pd.date_range("2024-05-01", periods=3, freq="MS")
    assert run(months) == run(months.values) == run(["2024-05-01", "2024-06-01", "2024-07-01"])


def test_a_duration_is_turned_into_the_unit_of_an_undated_log(tmp_path):
    (tmp_path / "log.csv").write_text("time\n100\n250\n")
    hours, km = (rc.read_log(tmp_path / "log.csv", unit=unit) for unit in ("hours", "km"))
    found = rc.forecast(STEADY, hours, "1 week", paths=10)
    assert found.times[-1] == 168 and found.dates is None and codes(found) == ["around_the_clock"]
    assert not rc.forecast(STEADY, hours, "50 h", paths=10).notes
    assert rc.forecast(STEADY, km, "500 km", paths=10).times[-1] == 500
    with pytest.raises(rc.ModelError, match="a number of km"):
        rc.forecast(STEADY, km, "1 year")


@pytest.mark.parametrize(
    ("ahead", "words"),
    [
        ("2024-04-10", "runs to 2024-04-10"),
        ("2024-13-01", "a date such as"),
        ("2030", "a date such as"),
        ("3 fortnights", "weeks, months or years"),
        ("-1 year", "above zero"),
        (dt.timedelta(0), "above zero"),
        (np.timedelta64(5), "a duration such as"),
        (np.datetime64("NaT"), "a date such as"),
        (None, "a number above zero"),
        ([], "from 1 to"),
        ([[1, 2]], "a number above zero"),
        ([30, 30], "rising"),
        ([30, "2030-01-01"], "one kind"),
    ],
)
def test_a_bad_time_ahead_is_refused(dated, ahead, words):
    with pytest.raises(rc.ModelError, match=words):
        rc.forecast(WEAR, dated, ahead)


def test_dates_durations_and_lists_say_what_they_need():
    for ahead, words in (("2030-01-01", "no dates"), ("1 year", "unit="), ([1, 2], "periods out")):
        with pytest.raises(rc.ModelError, match=words):
            rc.forecast(WEAR, LOG, ahead, periods=3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sets(st.integers(1, 300), min_size=1, max_size=6), st.integers(5, 90), st.integers(1, 4))
def test_any_periods_divide_up_a_calendar(ends, interval, cycles):
    ends, policy = sorted(ends), rc.Periodic(interval, cycles)
    budget = rc.forecast(AGING, NEW, ends, policy=policy, paths=2, quantiles=()).budget
    actions = (np.array(ends) - 1) // interval
    replacements = np.diff(actions // cycles, prepend=0)
    assert np.array_equal(budget.replacements.by_period, replacements)
    assert np.array_equal(budget.pms.by_period, np.diff(actions, prepend=0) - replacements)


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_a_pm_counts_once_even_if_a_mode_ignores_it(names):
    deaf = rc.VirtualAge(rc.Exponential(50), rc.Minimal(), pm=rc.Minimal())
    model = rc.ByMode(dict(zip(names, (AGING, deaf), strict=True)))
    budget = rc.forecast(model, NEW, 100, policy=rc.Periodic(15, 3), paths=10).budget
    assert (budget.pms.expected, budget.replacements.expected) == (4, 2)
