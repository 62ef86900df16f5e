"""The table of each system's next action."""

import math

from repaircore._format import percent, rounded
from repaircore._results import table_of
from repaircore._tables import Column, ResultTable, Row
from repaircore.advice.actions import Action, Actions
from repaircore.report.tables.cells import decimals

VERBS = {"pm": "service", "replace": "replace", "review": "review", "none": "keep running"}
_NEAR = 0.05  # of the age that is due: three figures of that age would hide so short a wait


def status(row: Row) -> str:
    """Say in a word or two what is pressing about a row, if anything is."""
    if row["maybe_retired"]:
        return "retired?"
    if row["overdue"]:
        return "overdue"
    return "due now" if row["wait"] <= 0 else ""


def is_planned(row: Row) -> bool:
    """Tell whether a row's action has a time."""
    return bool(row["wait"] < math.inf)


def risk(row: Row) -> str | None:
    """Word the chance of a failure before the action, if the action lies ahead."""
    return percent(row["chance_fails_first"]) if 0 < row["wait"] < math.inf else None


def system_name(system: str) -> str:
    """Escape an id that would break the lines of a table."""
    return system if system.isprintable() else repr(system)


def _due_age(row: Row) -> float | None:
    """Round to three figures, or to five if it is near, to agree with the age and the wait."""
    if not is_planned(row):
        return None
    return rounded(row["due_age"], 3 if abs(row["wait"]) > _NEAR * row["due_age"] else 5)


_COLUMNS = (
    Column("system", show=lambda row: system_name(row["system"])),
    Column("action", show=lambda row: VERBS[row["action"]]),
    Column("overdue", "status", status),
    Column("due_date", "date", lambda row: row["due_date"] and str(row["due_date"])),
    Column("wait", "in", lambda row: rounded(row["wait"], 3) if is_planned(row) else None),
    Column("due_age", "at age", _due_age),
    Column("chance_fails_first", "fails first", risk),
    Column("if_fails", "if it fails"),
    Column("age"),
    Column("failures"),
    decimals("factor", 2),
)


@table_of.register
def _actions(actions: Actions) -> ResultTable:
    data = {key: [row[j] for row in actions.rows] for j, key in enumerate(Action._fields)}
    return ResultTable(data, _COLUMNS)
