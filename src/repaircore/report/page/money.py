"""The sections on the forecast, the budget and the cost curve."""

from typing import Any

import numpy as np

from repaircore._format import figure
from repaircore._results import notes_coded
from repaircore.advice.cost_curve import CostCurve
from repaircore.advice.result import Advice
from repaircore.planning.plans import Plan
from repaircore.report.contrast import is_full_table, rivals
from repaircore.report.page.charts import Chart
from repaircore.report.page.terms import Terms, count, day, span
from repaircore.report.page.wording import instruction, worded

_LEVERS = {
    "interval": "Time between services ({unit})",
    "life": "Age at replacement ({unit})",
    "last_repair": "Age past which a failure means replacement ({unit})",
    "failures": "Failures before a unit is replaced",
    "level": "Wear at which a unit is serviced",
}
_CAUSES = {"repair": "Failures", "pm": "Services", "replacement": "Replacements"}


def _periods(advice: Advice, terms: Terms) -> list[list[str]]:
    """List the header, a row for each period, the total and its range."""
    found, budget = advice.forecast, advice.forecast.budget
    ends = map(day, found.dates) if found.dates else (terms.time(x, 3) for x in found.times)
    columns = [["Up to", *ends, "In all", "9 chances in 10"]]
    items: dict[str, Any] = {"Failures": found.fleet}
    if budget:
        items |= {"Services": budget.pms, "Replacements": budget.replacements, "Cost": budget.cost}
    for name, item in items.items():
        if item and (item.expected or name == "Failures"):
            show: Any = terms.money if name == "Cost" else count
            low, *_, high = item.quantiles.values()
            whole = show(item.expected), span(show(low), show(high))
            columns.append([name, *map(show, item.by_period), *whole])
    return [list(row) for row in zip(*columns, strict=True)]


def outlook(advice: Advice, terms: Terms) -> dict[str, Any]:
    found = advice.forecast
    low, *_, high = (np.append(0, line) for line in found.cumulative.values())
    times, mean = np.append(0, found.times), np.append(0, np.cumsum(found.fleet.by_period))
    since = f"from {day(found.start)}" if found.start else "from now"
    chart = Chart.over(
        times, [*high, *mean], f"Time {since} ({terms.unit})", "Failures, added up", "y"
    )
    chart.band(times, low, high)
    chart.line(times, mean, "plan", "Expected")
    text = (
        f"Under {'the plan' if advice.plan else 'the practice of today'}, expect about "
        f"{count(found.fleet.expected)} failures in {terms.ahead(advice)}. Spares for "
        f"{figure(high[-1], 6)} will be enough 19 times in 20."
    )
    if any(row.maybe_retired for row in advice.actions):
        text += " This counts every unit in the log, even those that may be retired."
    return {"text": text, "chart": chart, "rows": _periods(advice, terms)}


def _chart(advice: Advice, found: CostCurve, today: float, terms: Terms) -> Chart:
    scale = terms.scale(advice)
    x, (cost, low, high) = found.values, np.array([found.cost, found.low, found.high]) * scale
    at, today = int(np.searchsorted(x, found.plan)), today * scale
    top = min(high.max(), high[at] + 0.75 * abs(high[at]))  # a steep end would flatten the rest
    marked = found.current if found.current and found.current <= 2 * x[-1] else None
    chart = Chart.over(
        [*x, marked or 0],
        [low.min(), top, today + 0.1 * abs(today)],
        _LEVERS[found.lever].format(unit=terms.unit),
        f"Cost {terms.per(advice)}" + (f" ({terms.currency})" if terms.currency else ""),
        "x" if found.lever == "failures" else "",
    )
    chart.band(x, low, high)
    chart.line(x, cost, "plan", "Expected cost")
    if np.isfinite(today):
        chart.line([chart.xs[0], chart.xs[-1]], [today, today], "today", "Today's practice")
        if marked:
            chart.mark(marked, today, "today", "Today")
    chart.mark(found.plan, cost[at], "plan", "Plan", below=True)
    return chart


def _split(advice: Advice, plan: Plan, current: Plan, terms: Terms) -> list[list[str]]:
    scale, rows = terms.scale(advice), [[f"Cost {terms.per(advice)}", "Today", "Plan"]]
    for cause in plan.split:
        rates = [x.split.get(cause, 0) for x in (current, plan)]
        if any(rates):
            name = _CAUSES.get(cause, cause.replace("_", " ").replace("pm", "service").capitalize())
            rows.append([name, *(terms.money(rate * scale) for rate in rates)])
    return [*rows, ["In all", *(terms.money(x.cost_rate.value * scale) for x in (current, plan))]]


def _rivals(plan: Plan, terms: Terms) -> list[str]:
    lines = []
    own = instruction(plan.instruction(2), terms)
    for other, effect in rivals(plan):
        words = instruction(other.instruction(2), terms)
        if is_full_table(other):
            words = "Go by each unit's own history."
        if words != own:
            lines.append(f"{words} {effect}")
    return list(dict.fromkeys(lines))


def curve(advice: Advice, terms: Terms) -> dict[str, Any] | None:
    plan, current, found = advice.plan, advice.current, advice.cost_curve
    if not plan or not current:
        return None
    text = "Lower is better. Where the curve is flat, the timing can suit the workshop."
    if notes_coded(plan.notes, "keep_going"):
        text += " Replacement is priced at the greatest age that the log can speak for."
    return {
        "text": text,
        "chart": found and _chart(advice, found, current.cost_rate.value, terms),
        "rows": _split(advice, plan, current, terms),
        "lists": {
            "What would change the plan": worded(advice.sensitivity, terms),
            "Other plans that were tried": _rivals(plan, terms),
        },
    }
