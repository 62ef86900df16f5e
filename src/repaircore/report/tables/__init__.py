"""The table of each result: its values by key, its headings, and how each cell is shown."""

from repaircore.report.tables import actions, alarms, curves, inference, planning, simulation

__all__ = ["actions", "alarms", "curves", "inference", "planning", "simulation"]
