"""The sections on single units: those that are due, the worst, and how they fail."""

from collections import Counter
from typing import Any

import numpy as np

from repaircore._format import figure, percent
from repaircore._results import table_of
from repaircore._tables import Row
from repaircore.advice.result import Advice
from repaircore.data.events import FAILURE
from repaircore.report.page.terms import Terms, count, day
from repaircore.report.page.wording import worded
from repaircore.report.tables.actions import VERBS, is_planned, risk, status

Cell = tuple[str, str | None]  # the text, and the number to sort by if it is one
_STATUSES = {"retired?": "Retired?", "overdue": "Overdue", "due now": "Now"}
_BAD = 1.15  # times the failures of a like unit
_MOST = 10  # of the worst units, and of the modes


def _when(row: Row, terms: Terms) -> str:
    if status(row):
        return _STATUSES[status(row)]
    if not is_planned(row):
        return ""
    return day(row["due_date"]) if row["due_date"] else f"in {terms.time(row['wait'], 3)}"


def _age(age: float) -> Cell:
    return figure(age), f"{age:.6g}"


def _cells(row: Row, place: int, remark: str, terms: Terms) -> dict[str, Cell]:
    """Show a row of the table of actions in the page's words, by heading."""
    chance = risk(row)
    return {
        "Unit": (row["system"], None),
        "Next action": (VERBS[row["action"]].capitalize(), None),
        "When": (_when(row, terms), str(place)),
        f"At age ({terms.unit})": _age(row["due_age"]) if is_planned(row) else ("", ""),
        f"Age now ({terms.unit})": _age(row["age"]),
        "Failures so far": (f"{row['failures']:,}", str(row["failures"])),
        "Chance it fails first": (chance, f"{row['chance_fails_first']:.3f}")
        if chance
        else ("", ""),
        "If it fails": (row["if_fails"].capitalize(), None),
        "Remark": (remark, None),
    }


def units_due(advice: Advice, terms: Terms) -> dict[str, Any]:
    """Fill in the section that lists each unit's next action."""
    actions = advice.actions
    rows = [
        _cells(row, i, " ".join(worded(actions.reasons.get(row["system"], ()), terms)), terms)
        for i, row in enumerate(table_of(actions).rows())
    ]
    header = [name for name in rows[0] if any(row[name][0] for row in rows)]
    return {
        "header": [(name, rows[0][name][1] is not None) for name in header],
        "rows": [
            (action.overdue and not action.maybe_retired, [row[name] for name in header])
            for action, row in zip(actions, rows, strict=True)
        ],
        "kinds": Counter(VERBS[row.action].capitalize() for row in actions),
        "notes": worded(actions.notes, terms),
    }


def worst_units(advice: Advice, terms: Terms) -> dict[str, Any] | None:
    if advice.log.n_systems == 1:
        return None
    bad = sorted((row for row in advice.actions if row.factor >= _BAD), key=lambda x: -x.factor)
    text = worded(advice.findings, terms, "unlike_units") or ["All units were taken to be alike."]
    if len(bad) > _MOST:
        text.append(f"These are the worst {_MOST} of {len(bad):,} that stand out.")
    elif not bad:
        text.append("No unit stands out.")
    header = ["Unit", "Fails, against a like unit", "Failures so far", "Failures forecast"]
    rows = [
        [
            row.system,
            f"{row.factor:.1f} times as often",
            f"{row.failures:,}",
            count(advice.forecast.systems[row.system].expected),
        ]
        for row in bad[:_MOST]
    ]
    return {"text": " ".join(text), "rows": [header, *rows] if rows else []}


def failure_modes(advice: Advice, terms: Terms) -> list[dict[str, Any]]:
    """List the modes, the commonest first. The rest and failures with none share a last row."""
    log = advice.log
    if not log.modes:
        return []
    modes = log.rows.details["mode"][log.rows.code == FAILURE]
    counts = np.bincount(modes[modes >= 0], minlength=len(log.modes))
    named = [(log.modes[i], int(counts[i])) for i in np.argsort(-counts, kind="stable")[:_MOST]]
    named.append(("Other, or not stated", len(modes) - sum(n for _, n in named)))
    most, ahead = max(n for _, n in named), advice.forecast.by_mode
    return [
        {
            "name": name,
            "width": round(100 * n / most),
            "text": f"{n:,} ({percent(n / len(modes))})"
            + (f", and {count(ahead[name].expected)} forecast" if name in ahead else ""),
        }
        for name, n in named
        if n
    ]
