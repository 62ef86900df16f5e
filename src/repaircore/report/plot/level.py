"""The plot of a fleet's level over the time of its log."""

from typing import Any

import numpy as np

from repaircore.advice.level import level_history
from repaircore.advice.result import Advice
from repaircore.errors import ModelError
from repaircore.models.base import Model, as_belief
from repaircore.planning.spread import LEVEL
from repaircore.report.layout import headed
from repaircore.report.plot.axes import DATA, MODEL, QUIET, labelled
from repaircore.report.plot.lettering import lettered


@lettered
def level(result: Any, *, ax: Any = None) -> Any:
    """Plot the level that the fleet shares over time, with its 90% range.

    The level is shown over its mean in the log. Each dot is a step's failures over those expected
    at that mean, which allows for ageing and seasons. A steady model has a level of 1.

    Parameters
    ----------
    result : Fit, Posterior, Comparison or Advice
        Usually with a `Drifting` model.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import repaircore as rc
    >>> found = rc.posterior(rc.Drifting(rc.Poisson(rc.Exponential())),
    ...     rc.datasets.load("halfbeak"), rng=0)
    >>> ax = rc.plot.level(found)
    """
    source = result.comparison if isinstance(result, Advice) else result
    has_log = not isinstance(source, Model) and (
        hasattr(source, "log") or hasattr(source, "belief")
    )
    belief = as_belief(source) if has_log else None
    if belief is None or belief.log is None:
        raise ModelError(
            f"expected the result of rc.fit, rc.posterior, rc.compare or rc.advise; got "
            f"{result!r:.60}"
        )
    history = level_history(belief)
    is_dated = history.clock.kind == "date"
    label = "Date" if is_dated else headed("Time", history.clock.unit)
    ax = labelled(ax, label, "Rate of failures, over its mean")
    times = np.array(history.clock.labels(history.middles), "M8[s]" if is_dated else float)
    low, median, high = history.band()
    ax.axhline(1, color=QUIET, linestyle=":", linewidth=1)
    share = f"{100 * LEVEL:g}% range"
    ax.fill_between(times, low, high, color=MODEL, alpha=0.2, linewidth=0, label=share)
    ax.plot(times, median, color=MODEL, label="level")
    ax.plot(times, history.observed, "o", color=DATA, markersize=3, label="observed over expected")
    if is_dated:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    ax.legend(frameon=False, loc="upper left", ncols=3)
    return ax
