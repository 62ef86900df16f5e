"""Plots. Each draws on `ax`, or on a new figure, and returns the axes. They need Matplotlib."""

from repaircore.report.plot.fits import cumulative, factors, intensity, profile, qq, virtual_age
from repaircore.report.plot.forecasts import backtest, forecast
from repaircore.report.plot.level import level
from repaircore.report.plot.logs import events, mcf
from repaircore.report.plot.plans import cost, policy

__all__ = [
    "backtest",
    "cost",
    "cumulative",
    "events",
    "factors",
    "forecast",
    "intensity",
    "level",
    "mcf",
    "policy",
    "profile",
    "qq",
    "virtual_age",
]
