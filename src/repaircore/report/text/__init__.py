"""The printed form of every result. It lays out what a result holds, and computes nothing."""

from repaircore.report import tables
from repaircore.report.text import (
    actions,
    advice,
    alarms,
    backtests,
    curves,
    data,
    doubt,
    inference,
    planning,
    simulation,
)

__all__ = [
    "actions",
    "advice",
    "alarms",
    "backtests",
    "curves",
    "data",
    "doubt",
    "inference",
    "planning",
    "simulation",
    "tables",
]
