"""What a command works on: a log and a model, each given, saved or chosen."""

import argparse
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from repaircore._format import plural
from repaircore._values import parameters_of
from repaircore.cli.expressions import parse_effect, parse_model
from repaircore.cli.log_options import load_log
from repaircore.cli.unused import given, given_log_flags, warn_unused
from repaircore.data.log import EventLog
from repaircore.engine.context import Context
from repaircore.errors import DataError, ModelError
from repaircore.inference.candidates import believed_models, default_models, has_too_many_modes
from repaircore.inference.comparison import Comparison, compare, weigh
from repaircore.inference.fitting.fit import Fit, fit
from repaircore.models.base import Model
from repaircore.models.covariates import without_covariates
from repaircore.models.drifting import Drifting
from repaircore.models.effects import Effect, Minimal, Perfect
from repaircore.models.fleets import ByMode, Frailty
from repaircore.models.series import VirtualSeries
from repaircore.models.virtual_age import Poisson, Renewal, VirtualAge
from repaircore.report.storage import load

Usual = Callable[[EventLog], Iterable[Model]]  # the models to try on a log


@dataclass
class Subject:
    model: Any  # a Fit, or a Model that needed no fitting
    log: EventLog | None
    notes: list[str] = field(default_factory=list)  # on how the model was chosen
    comparison: Comparison | None = None
    averages: bool = False  # over the comparison, of which `model` is then only the best by AIC

    @property
    def believed(self) -> Any:
        """Give what to plan or forecast with."""
        return self.comparison if self.averages else self.model

    @property
    def needed_log(self) -> EventLog:
        if self.log is None:
            raise DataError("this needs a log: give one first, and the saved model with --model")
        return self.log


def _is_saved(path: str) -> bool:
    if path.lower().endswith(".json"):
        return True
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        return file.read(12) == b'{"format": "'


def _load_model(path: str) -> Fit | Model:
    found = load(path)
    if not isinstance(found, Fit | Model):
        raise DataError(f"{path} holds a plan: give a saved fit or model")
    return found


def read_model(text: str, log: EventLog | None) -> Fit | Model:
    return _load_model(text) if _is_saved(text) else parse_model(text, bool(log and log.pm_kinds))


def read_source(args: argparse.Namespace) -> tuple[EventLog | None, Fit | Model | None]:
    """Read the log that the first argument names, and the model if it is a saved file."""
    if args.log is None:
        warn_unused(args, given_log_flags(args), "no log was given")
        return None, None
    if not _is_saved(args.log):
        return load_log(args.log, args), None
    found = _load_model(args.log)
    flags = given_log_flags(args)
    if "title" in args and isinstance(found, Fit) and not found.log.unit:
        flags = [flag for flag in flags if flag != "--unit"]  # which names the page's unit
    warn_unused(args, flags, f"{args.log} is a saved file, and no log to read")
    return found.log if isinstance(found, Fit) else None, found


def assumptions(args: argparse.Namespace) -> dict[str, Any]:
    """Give the keywords of every verb that fits."""
    return {"resolution": args.resolution, "before_start": args.before_start or "unknown"}


def wrapped(model: Any, args: argparse.Namespace) -> Any:
    """Put a model in the wrappers that the flags ask for."""
    if not (args.by_mode or args.frailty):
        return model
    model = model.spec if isinstance(model, Fit) else model
    if isinstance(model, Drifting):
        return replace(model, model=wrapped(model.model, args))
    if args.by_mode and not isinstance(model, ByMode):
        inner = isinstance(model, Frailty)
        model = replace(model, model=ByMode(model.model)) if inner else ByMode(model)
    return Frailty(model) if args.frailty and not isinstance(model, Frailty) else model


def candidates(
    log: EventLog, args: argparse.Namespace, effect: Effect | None, usual: Usual
) -> dict[Model, float] | None:
    """Give the usual models as the flags change them, with their prior odds; None if they don't."""
    if effect is None and not (args.by_mode or args.frailty):
        return None
    models = usual(log)
    found: dict[Model, float] = {}
    for model in models:
        changed = _with_pm(model, effect) if effect else model
        is_too_slow = args.by_mode and isinstance(model, Drifting) and has_too_many_modes(log)
        if changed is not None and not is_too_slow:
            key = wrapped(changed, args)  # two that become one pool their odds
            found[key] = found.get(key, 0) + models[model] if isinstance(models, Mapping) else 1
    return found


def by_mode(args: argparse.Namespace) -> bool:
    """Tell whether a cost is by failure mode, so that the models must be."""
    return any(isinstance(getattr(args, name, None), dict) for name in ("repair", "failure"))


def _stated_effect(log: EventLog, args: argparse.Namespace) -> Effect | None:
    """Read --pm-effect for an average, which would take a free value from its prior alone."""
    effect = parse_effect(args.pm_effect) if args.pm_effect else None
    free = [p.key for p in parameters_of(effect, "pm.") if p.is_free] if effect else []
    if free and not log.pm_kinds:
        raise ModelError(
            f"the log has no PMs to tell {free[0]} from: give it, as in --pm-effect 'KijimaII(0.3)'"
        )
    return effect


def listed_models(log: EventLog, args: argparse.Namespace) -> Any:
    """List the models to average over, or give None for the usual ones, unchanged."""
    effect = _stated_effect(log, args)
    if not args.model:
        if (effect or args.frailty) and by_mode(args):
            args = argparse.Namespace(**vars(args) | {"by_mode": True})
        return candidates(log, args, effect, believed_models)
    return [_changed(read_model(text, log), args, effect) for text in args.model]


def _changed(model: Any, args: argparse.Namespace, effect: Effect | None) -> Any:
    """Give a named model the PM effect and the wrappers that the flags ask for."""
    if effect is not None:
        spec = without_covariates(model.spec) if isinstance(model, Fit) else model
        renews = isinstance(spec, VirtualSeries) and effect == Perfect()
        model = model if renews else _with_pm(spec, effect)
        if model is None:
            raise ModelError(f"{spec!r} can't take a --pm-effect: try --model kijima1")
    return wrapped(model, args)


def _with_pm(model: Model, effect: Effect) -> Model | None:
    if isinstance(model, Frailty | Drifting):
        inner = _with_pm(model.model, effect)
        return inner and replace(model, model=inner)
    if isinstance(model, Poisson | Renewal):
        repair = Minimal() if isinstance(model, Poisson) else Perfect()
        return VirtualAge(model.baseline, repair, effect)
    return replace(model, pm=effect) if isinstance(model, VirtualAge) else None


def _unusable(found: Fit, allow_explosive: bool) -> str:
    """Say why a fit can't be planned or forecast with, if it can't."""
    machine = found.model.compile()
    try:
        machine.check_simulable()
    except ModelError:
        return "its intensity can go negative"
    explosive = machine.explodes() and not allow_explosive
    return "its expected failures are infinite" if explosive else ""


def rank_usual(log: EventLog, args: argparse.Namespace, effect: Effect | None) -> Comparison:
    """Compare the usual models as the flags change them."""
    believed = candidates(log, args, effect, believed_models)
    if believed is None:
        return compare(log, rng=args.seed, workers=args.workers, **assumptions(args))
    rivals = list(candidates(log, args, effect, default_models) or ())
    with Context(args.seed, args.workers, label="compare") as context:
        return weigh(believed, log, context, rivals=rivals, **assumptions(args))


def _choose(
    log: EventLog, args: argparse.Namespace, effect: Effect | None, allow_explosive: bool | None
) -> Subject:
    ranked = rank_usual(log, args, effect)
    chosen, notes = ranked.best, []
    why = "" if allow_explosive is None else _unusable(chosen, allow_explosive)
    if why:
        sound = [f for f in ranked.fits if not (f.flaw or _unusable(f, bool(allow_explosive)))]
        if sound:
            name, lead = ranked.table[0]["model"], sound[0].aic - chosen.aic
            notes.append(f"{name} fits better, by {lead:.1f} in AIC, but {why}.")
            chosen = sound[0]
    row = ranked.table[ranked.fits.index(chosen)]
    count = sum(each["ranked"] for each in ranked.table)
    choice = (
        f"Chose {row['model']} by AIC from {count} models (weight "
        f"{row['weight']:.2f}). `repaircore compare` shows them all, and --model picks another."
    )
    return Subject(chosen, log, [choice, *notes], ranked)


def _average(log: EventLog, args: argparse.Namespace) -> Subject:
    models = listed_models(log, args) or believed_models(log, by_mode(args))
    with Context(args.seed, args.workers, label="weighing models") as context:
        ranked = weigh(models, log, context, **assumptions(args))
    count = plural(len(ranked.posteriors), "model")
    note = f"This averages over {count}, by how well the log supports each. --model picks one."
    return Subject(next(iter(ranked.fits), None), log, [note], ranked, averages=True)


def find_subject(
    args: argparse.Namespace, allow_explosive: bool | None = None, average: bool = False
) -> Subject:
    """Find the log and the model. `allow_explosive` is None if the model is only to be shown.

    If no model is named, it is the best by AIC, or else the `average` over many.
    """
    log, model = read_source(args)
    model = read_model(args.model, log) if args.model else model
    effect = parse_effect(args.pm_effect) if args.pm_effect else None
    if model is None:
        if log is None:
            raise ModelError("give a log, a saved fit, or --model with all its values")
        return _average(log, args) if average else _choose(log, args, effect, allow_explosive)
    model = _changed(model, args, effect)
    if isinstance(model, Fit):
        if log is not None and (
            (allow_explosive is None and log is not model.log)
            or args.before_start not in (None, model.before_start)
        ):
            model = fit(model, log, **assumptions(args))
        elif "ahead" not in args and args.resolution not in (None, model.resolution):
            warn_unused(args, ["--resolution"], "the saved fit is used as it is")
        return Subject(model, model.log if log is None else log)
    if log is not None:
        return Subject(fit(model, log, **assumptions(args)), log)
    warn_unused(args, given(args, "resolution", "before_start"), "there is no log to fit")
    return Subject(model, None)
