"""The section on units that are getting worse, and its line on the first screen."""

from typing import Any

from repaircore._format import figure, listing, plural
from repaircore.advice.alarms import Alarm
from repaircore.advice.result import Advice
from repaircore.report.page.terms import Terms, day

_MOST_ROWS = 20  # of the table
_MOST_NAMED = 3  # units on the first screen, which has little room
_LONGEST_NAME = 30  # characters of an id there


def _since(row: Alarm, terms: Terms) -> str:
    """Word the start of a row's window."""
    return day(row.since_date) if row.since_date else terms.time(row.since, 3)


def alarm_cautions(advice: Advice) -> list[str]:
    """Name the units that are getting worse, if there are any."""
    if not advice.alarms:
        return []
    names = listing((row.system[:_LONGEST_NAME] for row in advice.alarms), _MOST_NAMED)
    return [f"Getting worse: {'unit' if len(advice.alarms) == 1 else 'units'} {names}."]


def worsening_units(advice: Advice, terms: Terms) -> dict[str, Any] | None:
    """Fill in the section: the alarms, or else the unit that is nearest to one."""
    alarms = advice.alarms
    if alarms is None:
        return None
    if not alarms:
        text, row = "No unit is clearly getting worse.", alarms.nearest
        if row:
            text += (
                f" The nearest to an alarm is unit {row.system}, with {row.failures:,} failures "
                f"since {_since(row, terms)} against {figure(row.expected, 2)} expected. That may "
                "be chance."
            )
        return {"text": text, "rows": []}
    text = (
        f"{plural(len(alarms), 'unit')} failed more of late than age, earlier record and the rest "
        "of the fleet explain. Look for a cause: the plan and the forecast don't assume one."
    )
    if len(alarms) > _MOST_ROWS:
        text += f" These are the worst {_MOST_ROWS}."
    rows = [
        [row.system, _since(row, terms), f"{row.failures:,}", figure(row.expected, 2)]
        for row in alarms[:_MOST_ROWS]
    ]
    return {"text": text, "rows": [["Unit", "Since", "Failures", "Expected"], *rows]}
