"""The parts of the advice agree with each other, and with current practice."""

import math

import pytest

import repaircore as rc

W = rc.Weibull
SERVICED = rc.VirtualAge(W(1000, 2.5), rc.KijimaI(0.8), pm=rc.KijimaI(0.3))
KIJIMA = rc.VirtualAge(W(1000, 2.5), rc.KijimaI(0.5))
COSTS = rc.Costs(repair=1, replacement=4)
QUICK = {"rng": 0, "rtol": 0.01}


def codes(notes):
    return {note.code for note in notes}


@pytest.fixture(scope="module")
def unserviced():
    return rc.simulate(KIJIMA, 3000, systems=6, rng=1)


def test_without_a_replacement_cost_services_are_planned_within_todays_life():
    log = rc.simulate(SERVICED, 5200, systems=6, policy=rc.Periodic(500, 4), rng=3)
    costs = rc.Costs(repair=1, pm=0.3)
    advice = rc.advise(log, costs, **QUICK)
    assert advice.plan.policy.interval * advice.plan.policy.cycles == pytest.approx(2000)
    planned, today = (
        rc.cost_rate(SERVICED, x, costs, rng=0) for x in (advice.plan, advice.current)
    )
    assert planned.value < 1.25 * today.value and advice.saving >= 0


def test_a_kind_of_policy_that_loses_to_current_practice_is_called_a_loss(unserviced):
    today = rc.ReplaceAtFailure(5)
    advice = rc.advise(unserviced, COSTS, policy=rc.Periodic(cycles=1), current=today, **QUICK)
    (kept,) = [note for note in advice.notes if note.code == "practice_is_best"]
    assert advice.plan.policy == today and advice.saving == 0 and kept.values["loss"] > 0.02


def test_a_horizon_is_no_reason_to_replace_a_fleet_that_improves():
    log = rc.simulate(rc.Poisson(W(30, 0.5)), 2000, systems=5, rng=1)
    advice = rc.advise(log, COSTS, horizon=1825, **QUICK)
    assert not any(row.action == "replace" or row.overdue for row in advice.actions)
    assert advice.forecast.budget.replacements.expected == 0


def test_every_family_of_policy_is_tried_on_a_log_without_pms(unserviced):
    advice = rc.advise(unserviced, COSTS, **QUICK)
    tried = {type(plan.policy) for plan in advice.plan.ranking}
    assert tried == {rc.Periodic, rc.ReplaceAtFailure, rc.Optimal}


def test_optimal_plans_no_pm_on_a_log_without_any():
    log, costs = rc.datasets.load("halfbeak"), rc.Costs(repair=1, replacement=10)
    advice = rc.advise(log, costs, policy=rc.Optimal(), **QUICK)
    assert isinstance(advice.plan.policy, rc.Optimal) and advice.plan.split["pm"] == 0
    assert advice.forecast.budget.pms.expected == 0


def test_a_fleet_on_the_best_policy_is_promised_next_to_nothing():
    costs = rc.Costs(repair=1, pm=0.3, replacement=5)
    best = rc.optimize_policy(SERVICED, rc.Optimal(), costs, rtol=5e-3, rng=0)
    log = rc.simulate(SERVICED, 8000, systems=12, policy=best, rng=1)
    advice = rc.advise(log, costs, **QUICK)
    assert "practice_by_rules" in codes(advice.notes) and advice.saving < 0.05


def test_the_budget_has_the_early_replacements_that_are_listed():
    log = rc.simulate(rc.Frailty(rc.Poisson(W(500, 1.1)), 1.0), 2000, systems=20, rng=1)
    advice = rc.advise(log, rc.Costs(repair=1, replacement=8), **QUICK)
    listed = sum(row.action == "replace" and row.wait <= 0 for row in advice.actions)
    assert 0 < listed <= advice.forecast.budget.replacements.by_period[0]


def test_advice_to_keep_going_budgets_no_replacement():
    quiet = rc.EventLog([1000] * 5, "end", list("abcde"))
    advice = rc.advise(quiet, COSTS, ahead=2000, **QUICK)
    assert {row.action for row in advice.actions} <= {"review", "none"}
    assert advice.forecast.budget.replacements.expected == 0


def test_each_system_follows_the_plan_for_its_own_covariates():
    rows = {"system": [], "time": [], "event": [], "site": []}
    for site, scale, seed in (("harsh", 500, 0), ("mild", 3000, 1)):
        own = rc.simulate(rc.Poisson(W(scale, 2.5)), scale, systems=60, rng=seed).to_dict()
        own |= {"system": [site + x for x in own["system"]], "site": [site] * len(own["time"])}
        rows = {name: [*column, *own[name]] for name, column in rows.items()}
    log, costs = rc.read_log(rows, covariates=["site"]), rc.Costs(repair=1, replacement=3)
    options = {"policy": rc.Periodic(cycles=1), "models": [rc.Poisson(W())], **QUICK}
    actions = rc.advise(log, costs, **options).actions
    for name, scale in (("harsh1", 500), ("mild1", 3000)):
        best = scale * (3 / 1.5) ** (1 / 2.5)  # the closed form for minimal repair
        assert actions[name].due_age == pytest.approx(best, rel=0.25)


def test_costs_by_mode_with_replacement_at_a_failure():
    rows = rc.simulate(SERVICED, 6000, systems=6, policy=rc.ReplaceAtFailure(3), rng=3).to_dict()
    rows["event"] = [
        f"failure:{'ab'[i % 2]}" if event == "failure" else event
        for i, event in enumerate(rows["event"])
    ]
    advice = rc.advise(rc.read_log(rows), rc.Costs(repair={"a": 1, "b": 2}, replacement=4), **QUICK)
    assert advice.current.policy == rc.ReplaceAtFailure(3)
    assert 0 < advice.plan.cost_rate.value <= advice.current.cost_rate.value


def test_repair_times_that_grow(unserviced):
    longer = rc.Durations(rc.GeometricProcess(rc.Exponential(20), 0.98))
    costs = rc.Costs(repair_per_time=0.05, replacement=4)
    advice = rc.advise(unserviced, costs, durations=longer, **QUICK)
    assert 0.9 < advice.plan.availability < 1 and "budget_without_cost" in codes(advice.notes)


@pytest.mark.parametrize("covariates", [None, []])
def test_a_covariate_that_never_varies_changes_nothing(unserviced, covariates):
    rows = unserviced.to_dict() | {"k": [1] * len(unserviced)}
    options = {"policy": rc.Periodic(cycles=1), **QUICK}
    found = rc.advise(rc.read_log(rows, covariates=["k"]), COSTS, covariates=covariates, **options)
    assert found.plan.policy == rc.advise(unserviced, COSTS, **options).plan.policy


def test_with_revenue_a_saving_is_a_share_of_what_is_spent_and_lost(unserviced):
    costs = rc.Costs(repair=1, replacement=4, revenue_per_time=0.0045)
    advice = rc.advise(unserviced, costs, durations=rc.Durations(20), **QUICK)
    assert -0.5 < advice.saving.range[0] <= advice.saving <= advice.saving.range[1] < 0.6


def test_an_unknown_kind_of_pm_is_refused():
    log = rc.simulate(SERVICED, 3000, systems=4, policy=rc.Periodic(500, math.inf), rng=0)
    with pytest.raises(rc.ModelError, match="no PM of the kind 'polish'"):
        rc.advise(log, COSTS, policy=rc.Periodic(kind="polish"))


def test_the_headline_does_not_turn_on_the_seed():
    log, costs = rc.datasets.load("plane7"), rc.Costs(repair=1, replacement=10)
    plans = [rc.advise(log, costs, rng=seed).plan for seed in range(4)]
    assert len({(type(plan.policy), "keep_going" in codes(plan.notes)) for plan in plans}) == 1


def test_with_many_modes_a_note_says_that_the_level_is_left_out(unserviced):
    rows = unserviced.to_dict()
    rows["event"] = [f"{x}:{i % 5}" if x == "failure" else x for i, x in enumerate(rows["event"])]
    log = rc.read_log(rows)
    costs = rc.Costs(repair=dict.fromkeys(log.modes, 1), replacement=4)
    advice = rc.advise(log, costs, policy=rc.Periodic(cycles=1), **QUICK)
    assert "level_left_out" in codes(advice.notes)
    assert not any("Drifting" in name for name in advice.comparison.weights)
