"""The usual models for a log: those that `compare` ranks, and those that advice averages over."""

from typing import Any

import numpy as np

from repaircore._values import Between
from repaircore.data.log import EventLog
from repaircore.engine.history.rows import history_of
from repaircore.inference.diagnostics.seasons import seasons_in
from repaircore.models.base import Model
from repaircore.models.baselines import Baseline, Exponential, LogLinear, Weibull
from repaircore.models.drifting import Drifting
from repaircore.models.effects import Effect, KijimaI, KijimaII, Minimal, Perfect, SinceLastPM
from repaircore.models.fleets import ByMode, Frailty
from repaircore.models.geometric import GeometricProcess
from repaircore.models.intensity import IntensityReduction, ProportionalIntensity
from repaircore.models.series import VirtualSeries
from repaircore.models.virtual_age import BrownProschan, Poisson, Renewal, VirtualAge

_MOST_HIDDEN_FAILURES = 500  # past this, BrownProschan would take most of the time
_FEWEST_FOR_A_LEVEL = 3  # failures: with fewer, the doubt about the rate itself swamps its moves
_MOST_MODES_FOR_A_LEVEL = 4  # six already take five times as long as all the steady models
_STEEPEST_FALL = 0.1  # of a Weibull's shape, in a fleet that improves
_MOST_PM_KINDS = 4  # that get an effect each: more would be too many parameters for most logs


def _baseline(log: EventLog) -> Baseline:
    """Choose one baseline for all, so that they differ in repair. A Weibull can't fail at age 0."""
    fails_when_new = history_of(log, poisson=not log.pm_kinds).fails_when_new.size
    return LogLinear() if fails_when_new else Weibull()


def _has_several_lives(log: EventLog) -> bool:
    return bool(np.count_nonzero(history_of(log, poisson=True).begin >= 0) > 1)


def _believed_alike(log: EventLog) -> dict[Model, float]:
    if log.rows.grouped.any():
        return {Poisson(Exponential()): 1, Poisson(Weibull()): 2, Poisson(LogLinear()): 1}
    h = _baseline(log)
    if not log.pm_kinds:
        return {
            Poisson(Exponential()): 1.5,
            Poisson(h): 1,
            Poisson(LogLinear()): 1,
            VirtualSeries(h, h): 1.5,
            VirtualAge(h, KijimaI()): 2,
            VirtualAge(h, KijimaII()): 1.5,
        }
    return {
        VirtualAge(Exponential(), Minimal(), Minimal()): 1,
        VirtualAge(h, KijimaI(), KijimaI()): 1,
        VirtualAge(h, KijimaI(), SinceLastPM()): 1,
        VirtualAge(h, KijimaI(), KijimaII()): 0.5,  # its wear levels off: costly to presume
        VirtualAge(h, KijimaII(), KijimaI()): 1,
        VirtualAge(h, KijimaII(), KijimaII()): 0.25,
        VirtualAge(h, Minimal(), Minimal()): 1,
        VirtualSeries(h, h): 1.5,
    }


def _improving(log: EventLog) -> dict[Model, float]:
    """Allow for a fleet that sheds its early faults, which the usual prior on a shape doubts."""
    if not isinstance(_baseline(log), Weibull):
        return {}
    falling = Weibull(shape=Between(_STEEPEST_FALL, 1))
    return {VirtualAge(falling, Minimal(), Minimal()) if log.pm_kinds else Poisson(falling): 0.5}


def _under_a_level(log: EventLog) -> dict[Model, float]:
    """List the few models that are tried with a moving level, which costs more to follow.

    None has a hazard that can rise as a wall, which would mimic a burst at the end of the log.
    """
    if log.rows.grouped.any():
        return {Poisson(Exponential()): 5, Poisson(Weibull()): 4}
    h = _baseline(log)
    if not log.pm_kinds:
        return {
            Poisson(Exponential()): 20,
            VirtualAge(h, KijimaI()): 10,
            VirtualAge(h, KijimaII()): 14,
        }
    return {
        VirtualAge(Exponential(), Minimal(), Minimal()): 2,
        VirtualAge(h, KijimaI(), KijimaI()): 3,
        VirtualAge(h, KijimaII(), KijimaI()): 1,
    }


def _seasons(log: EventLog, by_mode: bool) -> Any:
    """Give `Drifting` the seasons that the log supports."""
    found = seasons_in(log)
    if by_mode:
        return [mode for mode in found if mode is not None] or None in found
    return None in found


def has_too_many_modes(log: EventLog) -> bool:
    """Tell whether a model by mode would be too slow under a level, which ties the modes."""
    return len(log.modes) > _MOST_MODES_FOR_A_LEVEL


def believed_models(log: EventLog, by_mode: bool = False) -> dict[Model, float]:
    """List the models to average over, with their prior odds. None of them can explode.

    For a fleet, each steady one comes again with units that are unlike each other. Under a moving
    level they are always allowed to be.
    """
    steady, moving = _believed_alike(log) | _improving(log), _under_a_level(log)
    if by_mode:
        steady = {ByMode(model): odds for model, odds in steady.items()}
        moving = {ByMode(model): odds for model, odds in moving.items()}
    if _has_several_lives(log):
        steady |= {Frailty(model): odds for model, odds in steady.items()}
        moving = {Frailty(model): 2 * odds for model, odds in moving.items()}
    if log.n_failures < _FEWEST_FOR_A_LEVEL or (by_mode and has_too_many_modes(log)):
        return steady
    seasons = _seasons(log, by_mode)
    return steady | {Drifting(model, seasons=seasons): odds for model, odds in moving.items()}


def _compared_alike(log: EventLog) -> list[Model]:
    if log.rows.grouped.any():
        return list(_believed_alike(log))
    h = _baseline(log)
    series: list[Model] = [VirtualSeries(h, Exponential()), VirtualSeries(h, h)]
    if not log.pm_kinds:
        models = [Poisson(Exponential()), Poisson(h), Renewal(h)]
        models += [VirtualAge(h, KijimaI()), VirtualAge(h, KijimaII()), IntensityReduction(h)]
        models += [GeometricProcess(h), ProportionalIntensity(h), *series]
        return [*models, BrownProschan(h)] if log.n_failures <= _MOST_HIDDEN_FAILURES else models
    partial = KijimaI(), KijimaII(), SinceLastPM()
    pairs: list[tuple[Effect, Effect]] = [
        *((Minimal(), pm) for pm in (Minimal(), Perfect(), *partial)),
        (Perfect(), Perfect()),
        *((KijimaI(), pm) for pm in (Perfect(), *partial)),
        *((KijimaII(), pm) for pm in (KijimaI(), KijimaII())),
    ]
    models = [VirtualAge(Exponential(), Minimal(), Minimal())]
    models += [VirtualAge(h, repair, pm) for repair, pm in pairs]
    if 1 < len(log.pm_kinds) <= _MOST_PM_KINDS:
        effects = (KijimaI(), KijimaII())
        models += [VirtualAge(h, each, dict.fromkeys(log.pm_kinds, each)) for each in effects]
    return models + series


def default_models(log: EventLog) -> list[Model]:
    """List the models to rank, the simplest first to win ties. A fleet has some with frailty."""
    models = _compared_alike(log)
    if not _has_several_lives(log):
        return models
    # Unlike units mimic shrinking gaps, so they must have models of their own.
    ageing = (m for m in models[2:] if isinstance(m, Renewal | VirtualAge))
    unlike = [m for m in ageing if getattr(m, "pm", None) in (None, getattr(m, "repair", None))]
    if log.pm_kinds:
        unlike += [VirtualAge(m.baseline, Minimal(), SinceLastPM()) for m in unlike[:1]]
    trend = [] if log.pm_kinds else [Poisson(LogLinear())]
    return list(dict.fromkeys([*models, *trend, *map(Frailty, [*models[:2], *unlike])]))
