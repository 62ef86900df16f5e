"""Seeded random logs, costs and options for `advise`, and what must hold of every answer.

A case is known by its number. The tests run the first few, and bench/random_advice.py a thousand.
"""

import json
import warnings
from dataclasses import dataclass, fields, is_dataclass

import numpy as np
from random_cases import IDLE, LIFE, Dice

import repaircore as rc

# For each argument, a value that means nothing. Whatever else is asked, it must be refused.
NONSENSE = {
    "policy": rc.Periodic(kind="polish"),
    "current": rc.Periodic(50, 2, kind="polish"),
    "ahead": -1,
    "models": [],
    "prior": "none",
    "prior_weight": -1,
    "durations": 3,
    "horizon": -1,
    "at_age": -1,
    "min_availability": 2,
    "covariates": {"colour": "red"},
    "resolution": -1,
    "before_start": "perhaps",
    "rtol": 0,
    "workers": 0,
}


def _columns(dice, number):
    """Simulate a fleet, and then give its log the modes, sites and flaws of a real one."""
    model, rises = dice.model()
    policy = dice.one_of(IDLE, dice.policy(model, rises))
    if dice.random() < 0.15:
        model, policy = rc.Frailty(model, dice.between(0.1, 1.5)), IDLE
    span, systems = dice.between(0.5 * LIFE, 6 * LIFE), dice.one_of(1, 2, 5, 12, 30)
    log = rc.simulate(model, span, systems=systems, policy=policy, cap=60, rng=number, workers=1)
    columns = {name: list(log.to_dict()[name]) for name in ("system", "time", "event")}
    if dice.random() < 0.15:
        columns["event"] = [
            f"failure:{dice.one_of('seal', 'motor')}" if event == "failure" else event
            for event in columns["event"]
        ]
    if dice.random() < 0.15:
        columns["time"] = [float(np.ceil(time / 5) * 5) for time in columns["time"]]
    if dice.random() < 0.15:
        sites = {system: dice.one_of("north", "south") for system in log.systems}
        columns["site"] = [sites[system] for system in columns["system"]]
    return columns


def _log(dice, number):
    while True:
        try:
            columns = _columns(dice, number)
            return rc.read_log(columns, covariates=["site"] if "site" in columns else None)
        except rc.RepaircoreError:  # the dice paired a model with a policy that it can't follow
            continue


def _costs(dice, log):
    replacement = dice.one_of(0, dice.between(0.5, 5), *[dice.between(2, 50)] * 3)
    repair = {mode: dice.between(0.3, 3) for mode in log.modes} if dice.random() < 0.5 else {}
    costs = {"repair": repair or 1, "pm": dice.one_of(0, *[dice.between(0.05, 2)] * 3)}
    if dice.random() < 0.15:
        costs["failure"] = dice.between(0.2, 5)
    if dice.random() < 0.1:
        costs["discount"] = dice.between(1e-4, 3e-3)
    if dice.random() < 0.15:
        costs |= {"repair_per_time": dice.between(0.1, 2), "revenue_per_time": dice.one_of(0, 0.05)}
        return rc.Costs(replacement=replacement, **costs), {"durations": rc.Durations(2, 0.5)}
    return rc.Costs(replacement=replacement, **costs), {}


def _options(dice):
    calendar = rc.Periodic(dice.between(0.3 * LIFE, 2 * LIFE), dice.one_of(1, 1, 3))
    choices = {
        "policy": (rc.Periodic(), rc.Periodic(cycles=1), rc.ReplaceAtFailure(), rc.Optimal()),
        "current": (calendar, rc.ReplaceAtFailure(dice.one_of(1, 4)), IDLE),
        "ahead": (dice.between(0.1 * LIFE, 5 * LIFE),),
        "horizon": (dice.between(LIFE, 20 * LIFE),),
        "models": (
            [rc.Poisson(rc.Weibull())],
            [rc.VirtualAge(rc.Weibull(), rc.KijimaI()), rc.Renewal(rc.Gamma())],
        ),
    }
    return {name: dice.choice(own) for name, own in choices.items() if dice.random() < 0.2}


@dataclass
class Case:
    number: int
    log: rc.EventLog
    costs: rc.Costs | None
    options: dict
    spoiled: str  # the argument that is also tried with nonsense

    def __str__(self):
        size = f"{self.log.n_systems} systems, {self.log.n_failures} failures"
        return f"case {self.number}: {size}, {self.costs!r}, {self.options}"

    def ask(self, **changes):
        """Give the advice, or its refusal."""
        options = {"rtol": 0.02, "rng": self.number, "workers": 1} | self.options | changes
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rc.RepaircoreWarning)
            try:
                return rc.advise(self.log, self.costs, **options)
            except rc.RepaircoreError as refusal:
                return refusal


def draw(number):
    dice = Dice(f"advise {number}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rc.RepaircoreWarning)
        log = _log(dice, number)
    costs, options = _costs(dice, log)
    options |= _options(dice)
    if dice.random() < 0.07:
        costs, options = None, {name: x for name, x in options.items() if name != "policy"}
    return Case(number, log, costs, options, sorted(NONSENSE)[number % len(NONSENSE)])


def _parts(result):
    """Walk a result and all the results within it."""
    yield result
    for field in fields(result) if is_dataclass(result) else ():
        part = getattr(result, field.name)
        if hasattr(part, "_repr_html_") and field.name != "model":
            yield from _parts(part)


def _prints(case, advice):
    for part in _parts(advice):
        text = repr(part)
        part._repr_html_()
        if "nan" in text.replace(",", " ").split() or " object at 0x" in text:
            yield f"{type(part).__name__} prints as {text!r:.200}"
        if hasattr(part, "to_frame"):
            part.to_frame()
    json.dumps(advice.to_dict())
    if len(set(advice.notes)) < len(advice.notes):
        yield "a note is given twice"


def _is_no_dearer(case, advice):
    if advice.plan:
        planned, today = advice.plan.cost_rate.value, advice.current.cost_rate.value
        if planned > today + 1e-6 * abs(today) or advice.saving < -1e-6:
            yield f"the plan costs {planned:.4g}, and current practice {today:.4g}"
        if advice.saving > 1:
            yield f"the saving is {advice.saving:.3g} of the cost"


def _budgets_the_actions(case, advice):
    budget, ahead = advice.forecast.budget, advice.forecast.times[-1]
    policy = (advice.plan or advice.current).policy if advice.current else None
    if not np.isclose(budget.failures.expected, advice.forecast.fleet.expected, rtol=1e-9):
        yield "the budget and the forecast count different failures"
    # A failure can bring work forward, or put off work that is due later. What is due now is sure.
    reasons = {note.code for own in advice.actions.reasons.values() for note in own}
    is_calendar = isinstance(policy, rc.Periodic) and "own_plan" not in reasons
    latest = 0.999 * ahead if is_calendar else 0.0
    for action, amount in (("replace", budget.replacements), ("pm", budget.pms)):
        listed = sum(row.action == action and row.wait <= latest for row in advice.actions)
        is_cut_short = "budget_cut_short" in [note.code for note in budget.notes]
        if amount.expected < listed - 1e-9 and not is_cut_short:
            yield f"{listed} of '{action}' are listed, and {amount.expected:.3g} budgeted"
    nothing_listed = all(row.action in ("none", "review") for row in advice.actions)
    all_are_idle = all(row.action == "none" or row.wait > ahead for row in advice.actions)
    work = budget.replacements.expected + budget.pms.expected
    if is_calendar and (nothing_listed or all_are_idle) and budget.replacements.expected:
        yield f"no replacement is listed, and {budget.replacements.expected:.3g} are budgeted"
    if is_calendar and all_are_idle and work:
        yield f"no work is listed, and {work:.3g} jobs are budgeted"
    if budget.cost and not np.isclose(sum(budget.split.values()), budget.cost.expected):
        yield "the budget's parts don't add up"


def _heeds_the_arguments(case, advice):
    options, codes = case.options, [note.code for note in advice.notes]
    if "ahead" in options and not np.isclose(advice.forecast.times[-1], options["ahead"]):
        yield "ahead is ignored"
    if "models" in options and len(advice.comparison.table) > len(options["models"]):
        yield "models is ignored"
    if case.costs is None:
        if {"horizon", "durations"} & set(options) and "unused_without_costs" not in codes:
            yield "an argument that needs costs is ignored"
        return
    if "current" in options and advice.current.policy != options["current"]:
        yield "current is ignored"
    if advice.current.horizon != options.get("horizon"):
        yield "horizon is ignored"
    if "durations" in options and advice.current.durations != options["durations"]:
        yield "durations is ignored"
    if "policy" in options and advice.plan and not {"practice_is_best", "left_out"} & set(codes):
        is_of_kind = isinstance(advice.plan.policy, type(options["policy"]))
        if not (is_of_kind or advice.plan.policy.compile().is_idle):
            yield "policy is ignored"


def _refuses_nonsense(case, advice):
    answer = case.ask(**{case.spoiled: NONSENSE[case.spoiled]})
    if not isinstance(answer, rc.RepaircoreError):
        yield f"{case.spoiled}={NONSENSE[case.spoiled]!r} is accepted"


PROPERTIES = (_prints, _is_no_dearer, _budgets_the_actions, _heeds_the_arguments, _refuses_nonsense)


def faults_of(case, answer):
    """List what is wrong with an answer. Only what the user chose may be refused."""
    if isinstance(answer, rc.RepaircoreError):
        chosen = {"policy", "current", "models", "horizon"} & set(case.options)
        return [] if chosen else [f"the defaults are refused: {answer}"]
    return [fault for check in PROPERTIES for fault in check(case, answer)]
