"""Plots of forecasts, and of how earlier ones fared."""

import math
from typing import Any

import numpy as np

from repaircore import _checks
from repaircore.inference.backtesting.backtest import Backtest
from repaircore.report.layout import headed
from repaircore.report.plot.axes import (
    DATA,
    MARK,
    MODEL,
    expect,
    labelled,
)
from repaircore.report.plot.lettering import lettered
from repaircore.report.tables.inference import CLOCKS
from repaircore.simulation.results import Forecast


@lettered
def forecast(forecast: Forecast, *, ax: Any = None) -> Any:
    """Plot a fan of the fleet's failures to come.

    Parameters
    ----------
    forecast : Forecast
        As from `forecast`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import repaircore as rc
    >>> found = rc.forecast(rc.Poisson(rc.Weibull(90, 1)),
    ...     rc.datasets.load("air_conditioners"), 500, rng=0)
    >>> ax = rc.plot.forecast(found)
    """
    expect(forecast, Forecast, "forecast")
    label = headed(
        f"Time from {forecast.start[:10]}" if forecast.start else "Time ahead", forecast.unit
    )
    ax = labelled(ax, label, "Failures from now")
    times, levels = np.append(0, forecast.times), list(forecast.cumulative)
    for low, high in zip(levels[: len(levels) // 2], levels[::-1], strict=False):
        edges = (np.append(0, forecast.cumulative[level]) for level in (low, high))
        label = f"{100 * low:g}% to {100 * high:g}%"
        alpha = 0.15 + 0.6 * low
        ax.fill_between(times, *edges, color=MODEL, alpha=alpha, linewidth=0, label=label)
    if math.isfinite(forecast.fleet.expected):
        means = np.append(0, np.cumsum(forecast.fleet.by_period))
        ax.plot(times, means, color=MODEL, label="expected")
    elif 0.5 in levels:
        ax.plot(times, np.append(0, forecast.cumulative[0.5]), color=MODEL, label="median")
    ax.legend(frameon=False, loc="upper left")
    return ax


@lettered
def backtest(backtest: Backtest, *, cut: int | None = None, ax: Any = None) -> Any:
    """Plot the failures so far, with each cut's forecast and constant rate, and their ranges.

    `cut` picks one row of the table, counting from 0, and shows both ranges all the way.

    Parameters
    ----------
    backtest : Backtest
        As from `backtest`.
    cut : int, optional
        By default, all the cuts.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import repaircore as rc
    >>> found = rc.backtest(rc.Poisson(rc.Weibull()),
    ...     rc.datasets.load("plane7"), at=1500, rng=0)
    >>> ax = rc.plot.backtest(found)
    """
    expect(backtest, Backtest, "backtest")
    trials, dated = (
        list(zip(backtest.table, backtest.curves, strict=True)),
        backtest.clock == "date",
    )
    if cut is not None:
        trials = [trials[_checks.whole("cut", cut, 0, len(trials) - 1)]]
    label = headed(CLOCKS[backtest.clock].capitalize(), None if dated else backtest.unit)
    ax, kind = labelled(ax, label, "Failures so far"), "M8[s]" if dated else float
    time, count = np.array(backtest.observed["time"], kind), backtest.observed["count"]
    begin, end = np.array(trials[0][1]["time"], kind)[[0, -1]]
    time = np.concatenate(([min(time[0], begin) if dated else 0], time, [max(time[-1], end)]))
    ax.step(time, [0, *count, count[-1]], where="post", color=DATA, label="observed", zorder=3)
    ends = [row["fitted"] + row[key] for row, _ in trials for key in ("high", "constant_high")]
    top = 1.05 * max(count[-1], min(max(ends), 2 * count[-1]))
    share = f"{100 * backtest.level:g}% range"
    for i, (row, curves) in enumerate(trials):
        times = np.array(curves["time"], kind)
        for j, (prefix, name, colour, style) in enumerate(
            (("", "forecast", MODEL, "-"), ("constant_", "constant rate", MARK, "--"))
        ):
            low, median, high = (
                np.minimum(row["fitted"] + curves[prefix + key], 2 * top)
                for key in ("low", "median", "high")
            )
            ax.plot(times, median, style, color=colour, label=None if i else f"{name}, {share}")
            if not j or len(trials) == 1:
                ax.fill_between(times, low, high, color=colour, alpha=0.13, linewidth=0)
            beside = time[-1] + (time[-1] - time[0]) * (0.012 * (1 + j + 2.6 * i))
            ax.plot([beside] * 2, [low[-1], high[-1]], color=colour, linewidth=2)
            ax.plot(beside, median[-1], "o", color=colour, markersize=4)
        ax.plot(times[0], row["fitted"], "o", color=DATA, label=None if i else "cut", zorder=4)
    last = [time[-1], beside]
    ax.plot(last, [count[-1]] * 2, ":", color=DATA, linewidth=1)
    ax.set_ylim(0, top)
    ax.legend(frameon=False, loc="upper left")
    return ax
