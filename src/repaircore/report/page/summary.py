"""The first screen: what to do and why, what it saves, how sure that is, what would change it."""

from typing import Any, NamedTuple

from repaircore._format import chance_of, figure, percent, plural
from repaircore._results import notes_coded
from repaircore.advice.audit import Audit
from repaircore.advice.result import Advice
from repaircore.advice.saving import WORTH_SAVING, Saving
from repaircore.inference.fitting.verdicts import SIGNIFICANCE
from repaircore.planning.plans import Plan
from repaircore.report.contrast import is_full_table, keeps_practice, with_changes
from repaircore.report.page.alarms import alarm_cautions
from repaircore.report.page.evidence import all_notes, misses
from repaircore.report.page.terms import Terms, count, day, in_service, span
from repaircore.report.page.wording import (
    CAUTIONS,
    by_saving,
    instruction,
    lower,
    priced_life,
    worded,
)

_LIKE_REPAIRS = 0.05  # a smaller change in the rate of repairs doesn't explain a saving
_USUAL_BUDGET = 0.15  # a budget within this share of the long-run cost needs no explaining
_SHOWN = "ageing", "level_shift", "pm_helps"  # the findings that lead a page with no plan
_FEW_FAILURES = 30  # with fewer, even a constant rate is known only to about a fifth


class Card(NamedTuple):
    title: str
    lead: str
    lines: list[str]


def _basis(advice: Advice) -> str:
    log, start = advice.log, advice.forecast.start
    until = f", up to {day(start)}" if start else ""
    return f"From {plural(log.n_failures, 'failure')} of {plural(log.n_systems, 'unit')}{until}"


def _due_now(advice: Advice, action: str) -> int:
    rows = (row for row in advice.actions if row.action == action and not row.maybe_retired)
    return sum(row.overdue or row.wait <= 0 for row in rows)


def _first_step(advice: Advice, terms: Terms) -> str:
    verbs = {"replace": "replace", "pm": "service"}
    counts = {verb: _due_now(advice, action) for action, verb in verbs.items()}
    due = {verb: n for verb, n in counts.items() if n}
    if due:
        return " and ".join(f"{verb} {plural(n, 'unit')}" for verb, n in due.items()) + " now."
    live = [row for row in advice.actions if not row.maybe_retired]
    doomed = sum(row.if_fails == "replace" for row in live)
    if doomed:
        return f"replace {plural(doomed, 'unit')} at the next failure."
    row = next((row for row in live if row.action in verbs), None)
    if row:
        when = f"by {day(row.due_date)}" if row.due_date else f"in {terms.time(row.wait)}"
        name = f"unit {row.system[:30]}" if advice.log.n_systems > 1 else "it"
        return f"{verbs[row.action]} {name} {when}."
    return ""


def _why(advice: Advice, plan: Plan, terms: Terms) -> str:
    """Say what the log shows, and where the money comes from."""
    reasons = worded(advice.findings, terms, "ageing", "level_shift")
    if plan.policy.compile().does_pm:
        reasons += worded(advice.findings, terms, "pm_helps")
    if keeps_practice(advice):
        reasons += worded(advice.notes, terms, "practice_is_best")
    elif advice.current and (advice.saving or 0) >= WORTH_SAVING:
        before, after = advice.current.cost_rate.repair_rate, plan.cost_rate.repair_rate
        if after < (1 - _LIKE_REPAIRS) * before:
            reasons.append(f"The plan needs {percent(1 - after / before)} fewer repairs.")
        elif after > (1 + _LIKE_REPAIRS) * before:
            reasons.append("The plan has more repairs, but saves more than they cost.")
    return " ".join(reasons)


def _what_to_do(advice: Advice, terms: Terms) -> dict[str, Any]:
    plan, current = advice.plan, advice.current
    if not plan or not current:
        needed = "a replacement" if current else "a repair, a service and a replacement"
        facts = {
            "To get a plan": f"have this report made again with the cost of {needed}.",
            "The log shows": " ".join(worded(advice.findings, terms, *_SHOWN)),
        }
        return {"lead": "There is no plan yet, as costs are missing.", "facts": facts}
    lead = instruction(plan.instruction(3), terms)
    if is_full_table(plan):
        lead = f"Follow the list of units below. Roughly: {lower(lead)}"
    lead = with_changes(lead, advice)
    today = lower(instruction(current.instruction(2), terms))
    if abs(advice.saving or 0) >= WORTH_SAVING:
        for note in notes_coded(current.notes, "current_cut"):  # the saving rests on it
            today += f" {priced_life(note, terms)}"
    facts = {
        "Why": " ".join([_why(advice, plan, terms), *worded(plan.notes, terms, "keep_going")]),
        "Today": today,
        "First": _first_step(advice, terms),
    }
    return {"lead": lead, "facts": facts}


def _budget(advice: Advice, plan: Plan, terms: Terms) -> list[str]:
    """Say what is to be spent soon, which a long-run saving says nothing of."""
    found = advice.forecast
    if not found.budget or not found.budget.cost:
        return []
    soon = found.budget.cost.expected
    spent = sum(rate for rate in plan.split.values() if rate > 0)
    usual = spent * (sum(found.horizons.values()) or found.times[-1] * advice.log.n_systems)
    line = f"Budget about {terms.money(soon)} for {terms.ahead(advice)}"
    if in_service(advice) < advice.log.n_systems:
        line += f", if all {advice.log.n_systems:,} units run"
    if abs(soon - usual) <= _USUAL_BUDGET * usual:
        return [f"{line}."]
    late = _due_now(advice, "replace")
    cause = f", with {plural(late, 'replacement')} due now" if late and soon > usual else ""
    side = "above" if soon > usual else "below"
    return [f"{line}: {side} the plan's usual {terms.money(usual)}{cause}."]


def _saves(advice: Advice, plan: Plan, saving: Saving, terms: Terms) -> Card:
    amount, per = terms.money(abs(saving.amount) * terms.scale(advice)), terms.per(advice)
    budget = _budget(advice, plan, terms)
    if abs(saving) < WORTH_SAVING:
        return Card("What it saves", "Nothing", ["Today's practice is as good.", *budget])
    over = f"over a unit's first {terms.time(plan.horizon)}" if plan.horizon else "in the long run"
    share = f"{percent(abs(saving))} {'less' if saving > 0 else 'more'} than today's practice"
    lines = [f"The plan costs {share}, {over}."]
    if not terms.year:
        whose = "the fleet's" if in_service(advice) > 1 else "its"
        lines[0] += (
            f" For a year, multiply by {whose} yearly {terms.unit} ÷ {figure(terms.stretch)}."
        )
    return Card(
        "What it saves" if saving > 0 else "What it adds", f"{amount} {per}", lines + budget
    )


def _how_sure(advice: Advice, saving: Saving, terms: Terms) -> Card:
    if abs(saving) < WORTH_SAVING:
        rate, scale = advice.plan and advice.plan.cost_rate.range, terms.scale(advice)
        lines = []
        if rate:
            ends = span(*(terms.money(end * scale) for end in rate))
            lines.append(f"9 chances in 10 that it costs {ends} {terms.per(advice)}.")
        return Card("How sure", "No better plan was found", lines)
    low, high = (end * terms.scale(advice) for end in saving.amount_range)
    ends = span(terms.money(low), terms.money(high))
    line = f"9 chances in 10 that it saves {ends}."
    if low < 0:
        best = f"a saving of {terms.money(high)}" if high > 0 else f"one of {terms.money(-high)}"
        line = f"9 chances in 10 of between a loss of {terms.money(-low)} and {best}."
    if saving > 0 and saving.chance < 0.5:
        line += " The plan is insurance against the dearer case."
    return Card("How sure", f"A saving is {chance_of(saving.chance)}", [line])


def _changes(advice: Advice, terms: Terms) -> Card:
    """Name the two cases that matter most. The others come with the cost curve."""
    lines = by_saving(advice.sensitivity, terms)[:2] or [
        "A lower demand for time running, or other costs."
    ]
    return Card("What would change it", "", lines)


def _coming(advice: Advice, terms: Terms) -> list[Card]:
    fleet = advice.forecast.fleet
    low, *_, high = fleet.quantiles.values()
    lines = [f"In {terms.ahead(advice)}, under today's practice."]
    ends = span(figure(low), figure(high))
    return [
        Card("What to expect", f"About {count(fleet.expected)} failures", lines),
        Card("How sure", f"{ends} failures", ["There are 9 chances in 10 of that."]),
    ]


def _cautions(advice: Advice, checked: Audit, terms: Terms) -> list[str]:
    found, checks = [], checked.checks
    if any(getattr(note, "code", "").startswith("maybe_") for note in advice.log.notes):
        found.append("The log may have been misread: see what was assumed, below.")
    if advice.log.n_failures < _FEW_FAILURES:
        failures = plural(advice.log.n_failures, "failure")
        found.append(f"With only {failures} to go on, take this as a first estimate.")
    if misses(checked):
        found.append("Tried on this log's own past, the forecasts missed: allow a wider margin.")
    elif not isinstance(checks, str) and min(checks.cvm_pvalue, checks.ks_pvalue) < SIGNIFICANCE:
        found.append("The failures don't quite follow the pattern assumed: allow a wider margin.")
    return found + worded(all_notes(advice), terms, *CAUTIONS)


def first_screen(advice: Advice, checked: Audit, terms: Terms) -> dict[str, Any]:
    plan, saving = advice.plan, advice.saving
    if plan and saving is not None:
        cards = [_saves(advice, plan, saving, terms), _how_sure(advice, saving, terms)]
        cards.append(_changes(advice, terms))
    else:
        cards = _coming(advice, terms)
    cautions = [*alarm_cautions(advice), *_cautions(advice, checked, terms)]
    what = _what_to_do(advice, terms)
    what["facts"]["Did the change work"] = " ".join(worded(advice.findings, terms, "change_effect"))
    return what | {
        "basis": _basis(advice),
        "cards": cards,
        "cautions": cautions,
    }
