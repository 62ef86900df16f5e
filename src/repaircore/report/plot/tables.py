"""The picture of a policy that goes by the state."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from repaircore.data.events import PM
from repaircore.engine.decision_table import KEEPS, DecisionTable, Second
from repaircore.report.plot.axes import MARK, MODEL

_SERVICE, _REPLACE, _WRITE_OFF = MODEL, MARK, "#f3d9c6"


def _line(ax: Any, columns: Sequence[Any], unit: str) -> None:
    ages, waits, services, margins = columns
    idle = np.flatnonzero((waits == 0) & ~services)
    shown = slice(0, idle[0] + max(len(ages) // 20, 2) if len(idle) else None)
    ages, waits, services, margins = (x[shown] for x in (ages, waits, services, margins))
    for own, colour, label in ((services, _SERVICE, "service"), (~services, _REPLACE, "replace")):
        if (own & (waits < math.inf)).any():
            points = np.where(own & (waits < math.inf), waits, np.nan)
            ax.plot(ages, points, color=colour, linewidth=2, label=f"wait, then {label}")
    if (margins > 0).any():
        options = {"transform": ax.get_xaxis_transform(), "color": _WRITE_OFF, "linewidth": 0}
        ax.fill_between(ages, 0, 1, margins > 0, label="a failure: replace, not repair", **options)
    ax.set(ylabel=f"Wait for the next action{unit}", xlim=(0, ages[-1]), ylim=(0, None))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)


def _map(ax: Any, table: DecisionTable, unit: str) -> None:
    from matplotlib.patches import Patch

    ages, lines = table.ages, np.arange(len(table.waits))
    label, heights = {
        Second.PM_AGE: (f"Virtual age after the last PM{unit}", ages),
        Second.FAILURES: ("Failures so far", lines),
        Second.TIME_LEFT: (f"Time left{unit}", lines * (min(table.horizon, 1e300) / lines[-1])),
    }[Second(table.second)]
    possible = np.ones(table.waits.shape, bool)
    if table.second == Second.PM_AGE and table.repair.reach != KEEPS.reach:
        possible = ages >= ages[:, None]
    possible[:, -1] = False  # the grid's edge
    acts = possible & (table.waits < math.inf)
    handles = [Patch(facecolor="none", edgecolor="0.6", label="blank: no planned action")]
    top = table.waits[acts].max(initial=0) or 1
    for own, colours, name in (
        (table.codes == PM, "Blues", "service"),
        (table.codes != PM, "Oranges", "replace"),
    ):
        waits = np.ma.masked_where(~(own & acts), table.waits)
        if waits.count():
            mesh = ax.pcolormesh(ages, heights, waits, cmap=colours, vmin=-0.3 * top, vmax=top)
            bar = ax.figure.colorbar(mesh, ax=ax, label=f"Wait, then {name}{unit}", pad=0.02)
            bar.ax.set_ylim(0, top)
    margins = np.where(possible, table.margins, -1)
    if margins.max() > 0:
        ax.contourf(ages, heights, margins, [0, 2 * margins.max()], colors="none", hatches=["//"])
        handles += [Patch(facecolor="none", hatch="//", label="a failure: replace, not repair")]
    ax.legend(handles=handles, loc="upper left")
    ax.set(ylabel=label, xlim=(0, ages[-2]))


def draw_table(ax: Any, table: DecisionTable, unit: str | None) -> None:
    """Draw the wait and the action by state. A failure goes by the state after a repair."""
    suffix = f" ({unit})" if unit else ""
    virtual = not table.is_simple and (table.repair, table.pm) != (KEEPS, KEEPS)
    ax.set_xlabel(f"{'Virtual age' if virtual else 'Age'} after the last action{suffix}")
    if table.waits.size == 1:
        times = [x for x in (table.life, table.last_repair, 4 * table.waits[0, 0]) if x < math.inf]
        ages = np.linspace(0, 1.1 * (times[0] if times else 1), 400)
        waits, kinds = table.next_action(0 * ages, np.zeros(400, int), ages)
        _line(ax, (ages, np.maximum(waits, 0), kinds == PM, ages - table.last_repair), suffix)
    elif table.second == Second.NONE:
        columns: Sequence[Any] = table.ages, table.waits[0], table.codes[0] == PM, table.margins[0]
        _line(ax, [x[:-1] for x in columns], suffix)  # without the grid's edge
    elif table.is_simple or (table.second == Second.FAILURES and not table.repair.q):
        ax.set_xlabel("Failures so far")
        counts = np.arange(len(table.waits))
        columns = counts, table.waits[:, 0], table.codes[:, 0] == PM, table.margins[:, 0]
        _line(ax, [x[: None if table.is_simple else -1] for x in columns], suffix)
    else:
        _map(ax, table, suffix)
