"""Plots of a model along a log, and of how well it fits."""

import math
from typing import Any

import numpy as np

from repaircore import _checks
from repaircore._remedies import Remedy
from repaircore.data.events import FAILURE, PM
from repaircore.data.log import EventLog
from repaircore.engine.history.likelihood import Likelihood
from repaircore.engine.history.rows import one_system
from repaircore.errors import ModelError
from repaircore.inference.diagnostics import goodness
from repaircore.inference.diagnostics.fitted_level import followed
from repaircore.inference.fitting.factors import Factors
from repaircore.inference.fitting.fit import Fit, as_fit
from repaircore.inference.fitting.intervals import normal_quantile
from repaircore.models.base import as_model
from repaircore.report.layout import headed
from repaircore.report.plot.axes import (
    DATA,
    MARK,
    MODEL,
    QUIET,
    labelled,
)
from repaircore.report.plot.lettering import lettered


@lettered
def factors(fit: Fit, *, mode: str | None = None, ax: Any = None) -> Any:
    """Plot each system's frailty with its 90% range, for the worst 40 systems at most.

    If each mode has its own factors, name the `mode`.

    Parameters
    ----------
    fit : Fit
        Of a `Frailty` model.
    mode : str, optional
        Whose factors to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import repaircore as rc
    >>> found = rc.fit(rc.Frailty(rc.Poisson(rc.Weibull())),
    ...     rc.datasets.load("air_conditioners"))
    >>> ax = rc.plot.factors(found)
    """
    found = as_fit(fit).factors
    if found is None:
        raise ModelError("this fit has no factors: wrap its model in rc.Frailty")
    if not isinstance(found, Factors):
        found = found[_checks.one_of("mode", mode, found)]
    elif mode is not None:
        raise ModelError(f"this fit has one factor for all modes: leave {Remedy('mode')} out")
    names = list(found)[:40]
    label = "System" if len(names) == len(found) else f"System (worst 40 of {len(found):,})"
    ax, lines = (
        labelled(ax, "Factor on the intensity, with its 90% range", label),
        range(len(names)),
    )
    ax.axvline(1, color=QUIET, linewidth=1)
    ax.hlines(lines, *np.transpose([found.intervals[name] for name in names]), color=MODEL)
    ax.plot([found[name] for name in names], lines, "o", color=MODEL, markersize=4)
    size = "x-small" if len(names) > 20 else None
    ax.set_yticks(lines, [name[:30] for name in names], parse_math=False, fontsize=size)
    ax.set(xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
    return ax


def _due_in_counts(followed_part: Likelihood) -> Any:
    """Find the failures expected in each row, with a frailty at its mean as the row begins."""
    history, areas = followed_part.history, followed_part.trace()[2]
    steps = np.where(history.seen, [history.action == FAILURE, areas], 0)
    before = np.cumsum(steps, axis=1) - steps
    failures, area = 1 + followed_part.part.variance * (before - before[:, history.life])
    return steps[1] * failures / area


@lettered
def cumulative(fit: Fit, *, ax: Any = None) -> Any:
    """Plot all systems' failures by age, against the intensity integrated along their records.

    The difference has mean 0 and a variance equal to the integral, which gives the 90% band.

    Parameters
    ----------
    fit : Fit
        As from `fit`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import repaircore as rc
    >>> found = rc.fit(rc.Poisson(rc.Weibull()),
    ...     rc.datasets.load("air_conditioners"))
    >>> ax = rc.plot.cumulative(found)
    """
    log = as_fit(fit).log
    ages = np.linspace(0, log.time.max(), max(20, min(400, 2_000_000 // log.n_systems)))
    grouped = log.rows.grouped.any()
    if grouped:  # both lines rise only when a count is made
        ages = np.unique(np.append(0, log.time))
    fitted = np.zeros(len(ages))
    for part in followed(fit.model.compile(), fit.history(), None if grouped else ages):
        areas = _due_in_counts(part) if grouped else part.compensator()
        fitted += np.cumsum(np.bincount(np.searchsorted(ages, part.history.time), areas, len(ages)))
    observed = np.searchsorted(np.sort(log.time[log.rows.code == FAILURE]), ages, side="right")
    width = normal_quantile(0.9) * np.sqrt(fitted)
    ax = labelled(
        ax,
        headed("Age", log.unit),
        "Failures so far, all systems" if log.n_systems > 1 else "Failures so far",
    )
    band = np.maximum(fitted - width, 0), fitted + width
    ax.fill_between(ages, *band, color=MODEL, alpha=0.2, linewidth=0, label="90% band")
    ax.plot(ages, fitted, color=MODEL, label="fitted")
    style = {"marker": "o", "linestyle": "", "markersize": 4} if grouped else {"where": "post"}
    ax.step(ages, observed, color=DATA, label="observed", **style)
    ax.legend(frameon=False, loc="upper left")
    return ax


def _along(model: Any, log: EventLog | None, system: object, line: int, name: str, ax: Any) -> Any:
    log = as_fit(model).log if log is None else log
    own = one_system(log, system)
    (start,), (end,) = own.rows.windows
    machine = as_model(model).for_log(log).compile()
    if line and machine.modes:
        raise ModelError(
            "each mode has its own virtual age: plot one mode's model along log.only(mode)"
        )
    assumed = getattr(model, "resolution", None), getattr(model, "before_start", "unknown")
    history = machine.history(log, *assumed)
    steps = history.of_system(system).time
    times = np.concatenate((np.linspace(start, end, 600)[1:], steps, np.nextafter(steps, np.inf)))
    times = np.unique(times[(times > start) & (times <= end)])
    values = machine.trace(times, history, system)[line]
    if machine.drift and not line:
        name += ", at the mean level"
    ax = labelled(ax, headed("Age", log.unit), name)
    with np.errstate(over="ignore"):
        values = values if line else np.exp(values)
    again, watched = own.rows.resumes, np.ones(len(times), bool)
    for a, b in zip(own.time[again - 1], own.time[again], strict=True):
        watched &= (times <= a) | (times > b)
        ax.axvspan(a, b, color=QUIET, alpha=0.15, linewidth=0)
    ax.plot(times, np.where(watched, values, math.nan), color=MODEL, linewidth=1)
    # A falling hazard is infinite just after a repair, so the scale goes by the even grid.
    typical = np.interp(np.linspace(start, end, 600)[1:], times, values)
    top = min(values.max(), 3 * typical.max())
    ax.set_ylim(0, 1.05 * top if 0 < top < math.inf else None)
    for label, rows, marker, colour in (
        ("failure", (own.rows.code == FAILURE) & ~own.rows.grouped, "|", MARK),
        ("failures counted", own.rows.grouped, "^", MARK),
        ("PM", own.rows.code >= PM, "o", MODEL),
    ):
        if rows.any():
            where = own.time[rows], np.zeros(rows.sum())
            ax.plot(*where, marker, color=colour, label=label, clip_on=False, markersize=8)
            ax.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return ax


@lettered
def intensity(
    model: Any, log: EventLog | None = None, *, system: object = None, ax: Any = None
) -> Any:
    """Plot λ along one system's history, at a frailty and a level of 1. A `Fit` has its own `log`.

    Parameters
    ----------
    model : Model or Fit
        With all its values.
    log : EventLog, optional
        By default that of the fit.
    system : str, optional
        Which one, if the log has several.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import repaircore as rc
    >>> found = rc.fit(rc.Poisson(rc.Weibull()),
    ...     rc.datasets.load("plane7"))
    >>> ax = rc.plot.intensity(found)
    """
    return _along(model, log, system, 0, "Failure intensity", ax)


@lettered
def virtual_age(
    model: Any, log: EventLog | None = None, *, system: object = None, ax: Any = None
) -> Any:
    """Plot the age at which the hazard is read; for parts in series, that of the newest.

    Parameters
    ----------
    model : Model or Fit
        With all its values.
    log : EventLog, optional
        By default that of the fit.
    system : str, optional
        Which one, if the log has several.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import repaircore as rc
    >>> found = rc.fit(rc.Renewal(rc.Weibull()),
    ...     rc.datasets.load("plane7"))
    >>> ax = rc.plot.virtual_age(found)
    """
    return _along(model, log, system, 1, "Virtual age", ax)


@lettered
def qq(fit: Fit, *, ax: Any = None) -> Any:
    """Plot the sorted time-rescaled residuals against the unit exponential's quantiles.

    Parameters
    ----------
    fit : Fit
        As from `fit`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import repaircore as rc
    >>> found = rc.fit(rc.Poisson(rc.Weibull()),
    ...     rc.datasets.load("air_conditioners"))
    >>> ax = rc.plot.qq(found)
    """
    values = np.sort(
        goodness.residuals(as_fit(fit).model, fit.log, fit.resolution, fit.before_start)
    )
    expected = np.cumsum(1 / np.arange(len(values), 0, -1))
    ax = labelled(ax, "Expected, if the model is right", "Residual")
    ax.axline((0, 0), slope=1, color=QUIET, linewidth=1)
    ax.plot(expected, values, "o", color=MODEL, markersize=3.5, rasterized=len(values) > 2000)
    return ax


@lettered
def profile(fit: Fit, parameter: str, *, level: float = 0.95, ax: Any = None) -> Any:
    """Plot the profile log-likelihood. The interval at `level` is where it is above the line.

    Parameters
    ----------
    fit : Fit
        As from `fit`.
    parameter : str
        The key of a free parameter.
    level : float
        Of the interval.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import repaircore as rc
    >>> found = rc.fit(rc.Poisson(rc.Weibull()),
    ...     rc.datasets.load("air_conditioners"))
    >>> ax = rc.plot.profile(found, "shape")
    """
    drop = normal_quantile(_checks.fraction("level", level)) ** 2 / 2
    curve = as_fit(fit).profile(parameter)
    ax = labelled(ax, parameter, "log L, less its maximum")
    ax.plot(curve.values, curve.loglik - fit.loglik, color=MODEL)
    ax.axhline(-drop, color=QUIET, linestyle="--", label=f"{100 * level:g}% limit")
    ax.plot(fit.params[parameter], 0, "o", color=MARK, label="estimate")
    ax.set_ylim(-max(6, 2 * drop), 0.4)
    ax.legend(frameon=False)
    return ax
