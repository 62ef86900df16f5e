"""Plots of a log, with no model."""

import math
from collections import Counter
from typing import Any

import numpy as np

from repaircore.data.events import FAILURE, PM, REPLACEMENT
from repaircore.data.log import EventLog, as_log
from repaircore.engine.history.lives import lives_of
from repaircore.inference.diagnostics.nonparametric import MeanCumulative, MeanCumulatives
from repaircore.report.layout import headed
from repaircore.report.plot.axes import (
    DATA,
    GROUPS,
    MARK,
    MODEL,
    QUIET,
    add_legend,
    expect,
    labelled,
    legend_label,
)
from repaircore.report.plot.lettering import lettered

_MOST_SYSTEMS = 200

_MOST_COUNTS = 150  # the figures of more counted intervals would run together


def counted_intervals(log: EventLog) -> list[tuple[Any, ...]]:
    """List the system, start, end and count of each interval whose failures were only counted."""
    rows = log.rows.grouped
    since = log.rows.details.get("failed_after", log.time)
    columns = (column[rows].tolist() for column in (log.rows.owner, since, log.time))
    return [(*key, count) for key, count in Counter(zip(*columns, strict=True)).items()]


@lettered
def events(log: EventLog, *, ax: Any = None) -> Any:
    """Plot a line for each system's time under watch, with its events, for 200 systems at most.

    Parameters
    ----------
    log : EventLog
        The history to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import repaircore as rc
    >>> found = rc.datasets.load("air_conditioners")
    >>> ax = rc.plot.events(found)
    """
    size = min(as_log(log).n_systems, _MOST_SYSTEMS)
    label = "System" if size == log.n_systems else f"System (first {size} of {log.n_systems:,})"
    ax = labelled(ax, headed("Age", log.unit), label)
    lives, owner, code = lives_of(log), log.rows.owner, np.minimum(log.rows.code, PM)
    last = np.flatnonzero(np.diff(lives.stretch, append=-1) != 0)
    ends = log.time[last] - (lives.end - lives.start), log.time[last]
    shown = owner[last] < size
    thin = min(20 / size, 0.8)
    ax.hlines(owner[last][shown], *(x[shown] for x in ends), color=QUIET, linewidth=thin)
    timed, cross = (
        (code == FAILURE) & ~log.rows.grouped,
        "|" if log.n_failures > 100 * size else "x",
    )
    kinds = [("failure", timed, cross, MARK)]
    if 0 < len(log.modes) <= len(GROUPS):
        mode = log.rows.details["mode"]
        kinds = [(x, timed & (mode == i), cross, GROUPS[i]) for i, x in enumerate(log.modes)]
        kinds.append(("unspecified", timed & (mode < 0), cross, QUIET))
    kinds += [("PM", code == PM, "o", MODEL), ("replacement", code == REPLACEMENT, "s", DATA)]
    for name, kind, marker, colour in kinds:
        rows = kind & (owner < size)
        if rows.any():
            style: dict[str, Any] = {
                "markersize": 6 if size < 30 else 3,
                "color": colour,
                "label": legend_label(name),
            }
            ax.plot(log.time[rows], owner[rows], marker, **style, rasterized=rows.sum() > 2000)
    counts = [count for count in counted_intervals(log) if count[0] < size]
    if counts:
        system, start, end, _ = np.transpose(counts)
        style = {"color": MARK, "alpha": 0.35, "edgecolor": "white", "label": "failures counted"}
        ax.barh(system, end - start, min(0.6, 0.1 * size), start, **style)
        for line, a, b, count in counts if len(counts) <= _MOST_COUNTS else ():
            ax.text((a + b) / 2, line, count, ha="center", va="bottom", fontsize="small")
    ticks = range(0, size, math.ceil(size / 20))
    ax.set_yticks(ticks, [log.systems[i][:30] for i in ticks], parse_math=False)
    ax.set_ylim(size - 0.5, -0.5)
    if ax.get_legend_handles_labels()[0]:
        add_legend(ax, ncols=4, loc="lower left", bbox_to_anchor=(0, 1))
    return ax


@lettered
def mcf(curves: Any, *, ax: Any = None) -> Any:
    """Plot the result of `rc.mcf` with its bounds: one curve, or one for each group.

    Parameters
    ----------
    curves
        As from `mcf`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import repaircore as rc
    >>> found = rc.mcf(rc.datasets.load("air_conditioners"))
    >>> ax = rc.plot.mcf(found)
    """
    if not isinstance(curves, MeanCumulatives):
        expect(curves, MeanCumulative, "mcf")
    groups = curves if isinstance(curves, MeanCumulatives) else {"": curves}
    first = next(iter(groups.values()))
    ax = labelled(ax, headed("Age", first.unit), f"Mean cumulative {first.of}")
    notes = {note.code for note in curves.notes}
    step = None if "counts_shared_out" in notes else "post"
    for i, (name, curve) in enumerate(groups.items()):
        time, style = np.append(curve.start, curve.time), {"color": GROUPS[i % len(GROUPS)]}
        if len(groups) <= 4:
            band = np.append(0, curve.low), np.append(0, curve.high)
            ax.fill_between(time, *band, step=step, alpha=0.18, linewidth=0, **style)
        style |= {"linestyle": ("-", "--", ":")[i // len(GROUPS) % 3], "label": legend_label(name)}
        drawstyle = "steps-post" if step else "default"
        ax.plot(time, np.append(0, curve.value), drawstyle=drawstyle, **style)
    if isinstance(curves, MeanCumulatives):
        add_legend(ax, title=curves.by, loc="upper left", ncols=math.ceil(len(groups) / 10))
        ax.get_legend().get_title().set_parse_math(False)
    return ax
