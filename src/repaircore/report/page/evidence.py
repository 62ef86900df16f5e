"""The sections on how far to trust the page: the backtest, and what was assumed."""

import math
from typing import Any

from repaircore._format import figure, percent, plural
from repaircore._results import distinct_notes
from repaircore.advice.audit import Audit
from repaircore.advice.result import Advice
from repaircore.costs import Costs
from repaircore.report.page.terms import Terms, day, span
from repaircore.report.page.wording import without_code, worded

_ALIKE = 0.1  # scores within this share of each other
_STANDING = (
    "Every failure in the time watched is in the log.",
    "The units fail independently, and will be used and repaired as they have been.",
)
_COSTS = {
    "repair": "a repair",
    "failure": "a failure, on top of its repair or replacement",
    "pm": "a service",
    "replacement": "a replacement",
}
_RATES = {
    "repair_per_time": "Time under repair costs",
    "pm_per_time": "Time in the workshop for a service costs",
    "revenue_per_time": "Running earns",
}


def all_notes(advice: Advice) -> list[str]:
    current = advice.current.notes if advice.current else ()
    return distinct_notes([*advice.notes, *current, *advice.forecast.notes])


def misses(checked: Audit) -> bool:
    """Tell whether most of the backtest's ranges missed."""
    rows = () if isinstance(checked.backtest, str) else checked.backtest.table
    return 2 * sum(row["held"] for row in rows) < len(rows)


def past_forecasts(advice: Advice, checked: Audit, terms: Terms) -> dict[str, Any]:
    found = checked.backtest
    if isinstance(found, str):
        reason = "This log has too little history to try the forecasts on its own past."
        return {"text": [reason], "rows": []}
    own, plain = found.score, found.constant_score
    verdict = "better than" if own < plain else "worse than"
    verdict = "about as well as" if abs(own - plain) <= _ALIKE * max(own, plain) else verdict
    held = sum(row["held"] for row in found.table)
    text = [
        "The log was cut short, and the failures after the cut were forecast from what came "
        f"before. The range held for {held} of {plural(len(found.table), 'cut')}, and the "
        f"forecasts did {verdict} assuming that failures carry on at their past rate.",
        *worded(found.notes, terms),
    ]
    if checked.systems < advice.log.n_systems:
        text.append(f"This used a random sample of {plural(checked.systems, 'unit')}.")
    cut = {"date": "Cut on", "age": "Cut at the age of", "watch": "Cut after watching for"}
    rows = [[cut[found.clock], "Happened", "Forecast", "9 chances in 10", "Held?", "At past rate"]]
    rows += [
        [
            day(row["at"]) if found.clock == "date" else terms.time(row["at"], 3),
            f"{row['observed']:,}",
            figure(row["median"]),
            span(*(figure(x, 6) if x < math.inf else "any" for x in (row["low"], row["high"]))),
            "Yes" if row["held"] else "No",
            figure(row["constant_median"]),
        ]
        for row in found.table
    ]
    return {"text": text, "rows": rows}


def _costs(costs: Costs, terms: Terms) -> list[str]:
    lines = []
    for name, what in _COSTS.items():
        cost = getattr(costs, name)
        if isinstance(cost, float):
            if cost:
                lines.append(f"{terms.money(cost, 9)} for {what}.")
        else:
            each = ", ".join(f"{mode} {terms.money(x, 9)}" for mode, x in cost.items())
            lines.append(f"For {what}: {each}.")
    for name, what in _RATES.items():
        rate = getattr(costs, name)
        if rate:
            lines.append(f"{what} {terms.money(rate, 9)} for {terms.time(1)}.")
    if costs.discount:
        share = math.expm1(costs.discount * (terms.year or terms.stretch))
        per = "a year" if terms.year else f"per {terms.time(terms.stretch)}"
        rate = f"{figure(100 * share, 2)}%" if share < 1 else percent(share)
        lines.append(f"Later costs are discounted by {rate} {per}, but not in the budget.")
    return lines


def assumptions(advice: Advice, terms: Terms) -> dict[str, list[str]]:
    log = advice.log
    data = [
        f"The log has {plural(log.n_failures, 'failure')} of {plural(log.n_systems, 'unit')}, "
        f"watched for {terms.time(log.exposure, 3)} in all.",
        *filter(None, map(without_code, log.notes)),
    ]
    if terms.year and log.origins is None:
        data.append(f"A unit runs {terms.time(terms.year, 4)} a year.")
    confounded = worded(advice.findings, terms, "age_or_level")
    return {
        "The data": data,
        "The costs": _costs(advice.current.costs, terms) if advice.current else [],
        "The figures": [*_STANDING, *worded(all_notes(advice), terms), *confounded],
    }
