"""Plots of a plan: its policy and its costs."""

import math
from typing import Any

from repaircore._format import number
from repaircore.errors import ModelError
from repaircore.planning.plans import Plan
from repaircore.report.layout import headed
from repaircore.report.plot.axes import (
    DATA,
    MARK,
    MODEL,
    QUIET,
    expect,
    labelled,
)
from repaircore.report.plot.lettering import lettered
from repaircore.report.plot.tables import draw_table


@lettered
def policy(plan: Plan, *, ax: Any = None) -> Any:
    """Plot what a plan of `Optimal` does in each state: the wait, the action and any write-off.

    Parameters
    ----------
    plan : Plan
        As from `optimize_policy`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import repaircore as rc
    >>> found = rc.optimize_policy(rc.Poisson(rc.Weibull(100, 2)), rc.Optimal(),
    ...     rc.Costs(repair=1, replacement=5))
    >>> ax = rc.plot.policy(found)
    """
    expect(plan, Plan, "optimize_policy")
    table = plan.policy.compile().table
    if not table:
        raise ModelError(f"{plan.policy!r} doesn't go by a table of states: use plot.cost(plan)")
    ax = labelled(ax, "", "")
    draw_table(ax, table, plan.unit)
    return ax


@lettered
def cost(plan: Plan, *, ax: Any = None) -> Any:
    """Plot the cost rate against the interval (or level, or count), with the optimum marked.

    `Optimal` has no such lever, so its plan is drawn as by `policy`.

    Parameters
    ----------
    plan : Plan
        As from `optimize_policy`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import repaircore as rc
    >>> found = rc.optimize_policy(rc.Poisson(rc.Weibull(100, 2)), rc.Periodic(cycles=1),
    ...     rc.Costs(repair=1, replacement=5))
    >>> ax = rc.plot.cost(found)
    """
    expect(plan, Plan, "optimize_policy")
    if plan.policy.compile().table:
        return policy(plan, ax=ax)
    rule, rate = plan.policy.compile(), plan.cost_rate.value
    lever, count = rule.names
    rows = [row for row in plan.table if math.isfinite(row["cost_rate"])]
    name, best = lever, rule.threshold
    if lever == "times":
        name, best = "replacement age", best[-1] if best else math.inf
        rows = [row | {name: row[lever][-1]} for row in rows if row[lever]]
    elif count and len({row[lever] for row in rows} - {math.inf}) < 2:
        name, best, count = count, rule.cycles, None
    rows = sorted((row for row in rows if row[name] < math.inf), key=lambda row: row[name])
    label = name.replace("_", " ").capitalize().replace("Pm", "PM")
    timed = name in ("interval", "pm_interval", "replacement age")
    ax = labelled(ax, headed(label, plan.unit if timed else None), "Cost rate")
    lowest: dict[float, float] = {}
    for row in rows:
        lowest[row[name]] = min(lowest.get(row[name], math.inf), row["cost_rate"])
    own = [row for row in rows if count and row[count] == rule.cycles]
    several = bool(own) and len(own) < len(rows)
    style = "o" if lever == "times" else ".-"
    ax.plot(
        *zip(*lowest.items(), strict=True),
        style,
        color=MODEL,
        label=f"best {count} for each" if several else "cost rate",
    )
    if several:
        points = [row[name] for row in own], [row["cost_rate"] for row in own]
        ax.plot(*points, color=QUIET, linewidth=1, zorder=1, label=f"{count} = {rule.cycles}")
    idle = plan.run_to_failure
    if idle is not None and idle < rate + abs(rate):
        ax.axhline(idle, color=DATA, linestyle="--", linewidth=1, label="run to failure")
    if best < math.inf and plan.status != "run_to_failure":
        ax.plot(best, rate, "*", color=MARK, markersize=14, label=f"best: {number(best, 4)}")
    size = abs(rate) or min(lowest.values(), default=1)
    near = [x for x, y in lowest.items() if y < rate + size]
    if len(near) > 1 and size < math.inf:
        far = min(near[-1], 8 * best, 100 * near[0])
        ax.set_xlim(0, 1.05 * far)
        ax.set_ylim(rate - 0.1 * size, rate + size)
    elif len(lowest) > 1 and rate >= 0:
        ax.set(xscale="log", yscale="log")
    ax.legend(frameon=False)
    return ax
