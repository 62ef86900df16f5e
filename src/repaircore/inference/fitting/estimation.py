"""The estimates of a model's free parameters on a log, and their status."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from repaircore._format import plural
from repaircore._remedies import Remedy
from repaircore._results import Note
from repaircore.data.events import PM
from repaircore.data.log import EventLog
from repaircore.engine.history.rows import History
from repaircore.engine.parts.part import Gain, Part
from repaircore.errors import DataError, ModelError
from repaircore.inference.fitting import least_squares
from repaircore.inference.fitting.mode_search import surface_of
from repaircore.inference.fitting.search import Peak, Surface, placed
from repaircore.models.base import Model

MAXIMUM_LIKELIHOOD, LEAST_SQUARES = METHODS = ("maximum_likelihood", "least_squares")
TRUSTED = ("ok", "boundary")
_VANISHING_SHAPE = 0.05  # below this, a scale must run off to keep the same rate
_NO_FAILURES = 1e-4  # a term that expects fewer over the whole log is idle


class Solution(NamedTuple):
    model: Model
    loglik: float
    status: str
    notes: tuple[Note, ...]


def _is_weibayes(surface: Surface) -> bool:
    """Tell whether only a scale is free, so that a log with no failures still bounds it."""
    return [p.domain.role for p in surface.free.values()] == ["scale"]


def scale_at(surface: Surface, log_chance: float) -> float:
    """Find the scale under which the log of the chance of no failure at all is this."""
    ((slot, axis),) = surface.axes.items()

    def excess(position: float) -> float:
        theta = placed(surface.machine.template, {slot: math.exp(position)})
        return max(surface.likelihood.value_and_gradient(theta)[0], -1e3) - log_chance

    low, high = axis.forward(axis.low), axis.forward(axis.high)
    if excess(low) >= 0 or excess(high) <= 0:
        return axis.low if excess(low) >= 0 else axis.high
    return math.exp(scipy.optimize.brentq(excess, low, high, xtol=1e-13))


def _check_enough(surface: Surface) -> None:
    """Raise if the log has too few failures for the free parameters."""
    history, log = surface.history, surface.history.log
    failures = sum(own.n_failures for own in history.by_part)
    free = [p.key for p in surface.free.values()]
    if not log.exposure:
        raise DataError("the log covers no time: give failures at ages above 0, or an end row")
    if not log.n_failures and not _is_weibayes(surface):
        raise DataError(
            f"the log has no failures, so it can't determine {', '.join(free) or 'anything'}: "
            "leave "
            "only the scale free, as in rc.Poisson(rc.Weibull(shape=2)), for a lower bound on it"
        )
    is_scored = any(own.gap[own.scored].any() for own in history.by_part)
    if (log.n_failures and failures < max(len(free), 1)) or not is_scored:
        spent = ""
        if (history.seen & ~history.scored).any():
            remedy = Remedy("before_start", "untouched", call='before_start="untouched"')
            spent = f". It counts only those after the first of each late start, or pass {remedy}"
        raise DataError(
            f"{plural(failures, 'failure')} can't determine {plural(len(free), 'parameter')} "
            f"({', '.join(free)}): fix some, or use a simpler model{spent}"
        )


def _check_pms(surface: Surface) -> None:
    """Raise if the effect of a kind of PM is free, and the log has none of that kind."""
    part, log = surface.machine.part, surface.history.log
    pms = part.with_pm(log.pm_kinds).pm_actions
    used = {pms[kind].share for kind in np.flatnonzero(np.bincount(log.rows.code)[PM:])}
    idle = {action.share for action in part.pm.values()} - used
    unused = [p.key for p in surface.free.values() if p.key in idle]
    if unused:
        raise ModelError(
            f"the log has no such PM, so it can't tell {unused[0]}: give a number, or leave that "
            "effect out of the model"
        )


def _series_flaws(part: Part, history: History) -> tuple[list[Note], list[Note]]:
    """Note the terms whose hazard is a spike, and those that cause no failures."""
    spans = history.longest_run, float(history.age.max())
    without = {"component": "Poisson", "remainder": "Renewal"}
    parts = list(zip(without, part.hazards, spans, strict=True))
    spikes = [Note("spike", part=name, age=age) for name, h, age in parts if h.is_wall_at(age)]
    idle = [
        name for name, h, age in parts if h.integral(0.0, age) * len(history.runs) < _NO_FAILURES
    ]
    return spikes, [Note("idle_part", part=name, same=without[name]) for name in idle[:1]]


def _end_note(surface: Surface, theta: list[float], slot: int) -> Note:
    """Say what it means that an estimate is at an end of its axis."""
    p, value = surface.free[slot], theta[slot]
    if p.domain.role == "memory":
        if not theta[surface.machine.slots["spread"]]:
            return Note("idle_memory")
        if value not in p.bounds:
            is_short = value <= surface.axes[slot].low
            return Note("short_memory" if is_short else "long_memory", value=value)
    return Note("estimate_at_bound", key=p.key, value=value)


def _judge(surface: Surface, peak: Peak, model: Model) -> tuple[str, list[Note]]:
    machine, free, theta = surface.machine, surface.free, peak.theta.tolist()
    spikes, idle, history = [], [], surface.history
    if any(part.in_series for part in machine.parts.values()):
        parts = zip(model.compile().parts.values(), history.by_part, strict=True)
        flaws = [_series_flaws(part, own) for part, own in parts if part.in_series]
        spikes, idle = ([note for pair in flaws for note in pair[i]] for i in (0, 1))
    limits = surface.at_search_limit(peak.theta)
    if spikes:
        return "degenerate", spikes[:1]
    if limits and (machine.modes or machine.part.gain != Gain.MIXTURE):
        # A scale runs off because its shape does, and the shape says more.
        slot, shape = limits[0], limits[0] + 1
        if free[slot].domain.role == "scale" and shape in free and theta[shape] < _VANISHING_SHAPE:
            slot = shape
        return "degenerate", [Note("no_maximum", key=free[slot].key, value=theta[slot])]
    if not peak.converged:
        return "not_converged", [Note("not_converged")]
    ends = [slot for slot, axis in surface.axes.items() if not axis.low < theta[slot] < axis.high]
    notes = [_end_note(surface, theta, slot) for slot in ends]
    return "boundary" if notes or idle else "ok", notes + idle


def _maximise(spec: Model, surface: Surface, refit: bool) -> Solution:
    if not surface.history.log.n_failures:
        (key,), scale = surface.values(surface.machine.template), scale_at(surface, -1.0)
        note = Note("weibayes", key=key, bound=scale_at(surface, math.log(0.05)))
        return Solution(
            spec.with_params({key: scale}), -1.0, "boundary", (note, *surface.history.notes)
        )
    peak = surface.search({})[0]
    if not math.isfinite(peak.value):
        raise ModelError(
            f"this log is impossible under {spec!r}, or its likelihood overflows: free a fixed "
            "parameter, or widen its bounds"
        )
    at_edge = not surface.machine.modes and bool(surface.machine.part.memory) and not peak.converged
    if not (refit and peak.converged):
        peak = surface.finish(peak, smooth=not at_edge)
    model = spec.with_params(surface.values(peak.theta))
    status, notes = _judge(surface, peak, model)
    if at_edge and status in TRUSTED:
        status, notes = "boundary", [*notes, Note("borders_negative_intensity")]
    log = surface.history.log
    if len(log.modes) > 1 and not surface.history.parts:
        notes.append(Note("modes_pooled", modes=len(log.modes)))
    return Solution(model, peak.value, status, (*notes, *surface.history.notes))


def estimate(
    spec: Model,
    log: EventLog,
    method: str,
    resolution: float | None,
    before_start: str,
    refit: bool = False,
) -> Solution:
    """Fit a model. A `refit` goes without SciPy's last climb, if the compiled one converged."""
    solutions = []
    for variant in spec.variants():
        machine = variant.compile()
        surface = surface_of(machine, machine.history(log, resolution, before_start))
        for mode, part in zip(machine.by_mode, surface.by_part, strict=True):
            if mode and not part.history.log.n_failures:
                raise DataError(f"the log has no failure of the mode {mode!r}: leave its model out")
            _check_enough(part)
            _check_pms(part)
        if machine.drift:
            _check_enough(surface)
        if method == LEAST_SQUARES:
            model, converged = least_squares.solve(spec, surface)
            at_end = any(model.params[p.key] in p.bounds for p in surface.free.values())
            status = "not_converged" if not converged else "boundary" if at_end else "ok"
            loglik = model.loglik(log, resolution=resolution, before_start=before_start)
            return Solution(model, loglik, status, (Note("least_squares"),))
        solutions.append(_maximise(variant, surface, refit))
    return max(solutions, key=lambda s: (s.status in TRUSTED, round(s.loglik, 8)))
