"""The words of every note: a function for each code, named after it, in a file for each topic."""

from repaircore.report.notes import (
    actions,
    advice,
    alarms,
    changes,
    curves,
    data,
    doubt,
    files,
    inference,
    level,
    planning,
    policies,
    simulation,
)

__all__ = [
    "actions",
    "advice",
    "alarms",
    "changes",
    "curves",
    "data",
    "doubt",
    "files",
    "inference",
    "level",
    "planning",
    "policies",
    "simulation",
]
