"""What a saved file may hold: each tag with its class, and each field with its type.

Tags and field names never change. If Python renames an attribute, give its `Field` the new name.
A field that is added needs a default, so that older files still open.
"""

import math
from typing import Any

import numpy as np

from repaircore._results import Note, in_python, plain, reworded
from repaircore._values import Between
from repaircore.costs import CAUSES, Costs, Durations
from repaircore.data.changes import Changes, places
from repaircore.data.log import EventLog, assemble_log, listed_changes
from repaircore.engine.decision_table import DecisionTable, Step
from repaircore.engine.history.rows import smallest_gap
from repaircore.inference.bayes.posterior import Posterior
from repaircore.inference.comparison import Comparison
from repaircore.inference.fitting.estimation import METHODS
from repaircore.inference.fitting.fit import Fit
from repaircore.inference.fitting.resampling import Bootstrap
from repaircore.models import baselines, effects, geometric, intensity, series, virtual_age
from repaircore.models.base import Model
from repaircore.models.baselines import Baseline
from repaircore.models.covariates import WithCovariates
from repaircore.models.drifting import Drifting
from repaircore.models.effects import Effect
from repaircore.models.fleets import ByMode, Frailty
from repaircore.planning.plans import Plan
from repaircore.planning.pricing import CostRate
from repaircore.planning.uncertainty import Uncertainty
from repaircore.policies import kinds as policies
from repaircore.policies.base import Policy
from repaircore.policies.optimal import Optimal
from repaircore.report.codec import Field, Record


def _need(holds: object, problem: str) -> None:
    if not holds:
        raise ValueError(problem)


def _by_system(log: EventLog) -> dict[str, Any]:
    return {k: dict(zip(log.systems, v, strict=True)) for k, v in plain(log.covariates).items()}


def _detail(name: str) -> Field:
    return Field(list[float] | None, None, get=lambda log: plain(log.rows.details.get(name)))


def _dates(log: EventLog) -> list[str] | None:
    return None if log.origins is None else list(map(str, log.origins))


def _changes(log: EventLog, name: str, saved: dict[str, list[Any]]) -> Changes:
    _need(name in log.covariates, "it has changes of a covariate that it lacks")
    _need(saved.keys() == set(Changes._fields), "its changes need owner, time and before")
    _need(len(set(map(len, saved.values()))) == 1, "its changes differ in length")
    _need(all(x in range(log.n_systems) for x in saved["owner"]), "a change has no system")
    kind = log.covariates[name].dtype
    is_sound = [isinstance(x, str) if kind.hasobject else _is_finite(x) for x in saved["before"]]
    _need(all(is_sound) and all(map(_is_finite, saved["time"])), "a change has a wrong value")
    owner, time = np.array(saved["owner"], np.int64), np.array(saved["time"], np.float64)
    order = places(owner, time)
    _need((order[1:] > order[:-1]).all(), "its changes are out of order")
    return Changes(owner, time, np.array(saved["before"], kind))


def _is_finite(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _log(
    notes: Any, unit: Any, seed: Any, origins: Any, precision: Any, changes: Any, **columns: Any
) -> EventLog:
    log = EventLog(**columns)
    dates = None if origins is None else np.array(origins, dtype="M8[s]")
    _need(dates is None or len(dates) == log.n_systems, "it needs an origin for each system")
    _need(precision is None or 0 < precision < math.inf, "its precision must be above 0")
    # Format 1 had no precision: its fits spread ties over the smallest gap.
    extras: dict[str, Any] = {
        "origins": dates,
        "precision": precision or smallest_gap(log),
        "modes": log.modes,
        "changes": {name: _changes(log, name, own) for name, own in (changes or {}).items()},
    }
    extras |= {"covariates": log.covariates, "notes": notes, "unit": unit, "seed": seed}
    return assemble_log(log.rows, log.pm_kinds, **extras)


def _fit(model: Model, spec: Model, log: EventLog, method: str, **parts: Any) -> Fit:
    by_gaps = isinstance(model, geometric.GeometricProcess | geometric.ExtendedPoisson)
    _need(method in METHODS[: 1 + by_gaps], f"its method can't be {method!r:.40}")
    _need(not math.isnan(parts["loglik"]), "its loglik is no number")
    _need(log.exposure, "its log covers no time")
    _need(spec.params.keys() == model.params.keys(), "its spec and its model differ in form")
    try:
        model.loglik(log, resolution=parts["resolution"], before_start=parts["before_start"])
    except ValueError as error:
        raise ValueError(f"its model, log and resolution don't go together: {error}") from None
    return Fit(model, spec, log, method=method, **parts)


def _posterior(spec: Model, params: dict[str, list[float]], **parts: Any) -> Posterior:
    found = Posterior(
        spec, params={k: np.array(x, dtype=float) for k, x in params.items()}, **parts
    )
    variants = spec.variants()
    free = {key for key, value in spec.params.items() if not isinstance(value, float)}
    _need(
        params.keys() == free | ({"m"} if variants[1:] else set()), "its draws don't suit its spec"
    )
    _need(all(0 < len(x) == found.samples for x in params.values()), "its draws differ in number")
    _need(sum(len(lines) for _, lines in found.structures) == found.samples, "it draws another m")
    _need(math.isfinite(found.log_evidence), "its log_evidence is no number")
    for end in (np.min, np.max):  # each raises if a draw is out of range
        spec.with_params({key: float(end(x)) for key, x in found.params.items()})
    machine = variants[0].compile()
    machine.likelihood(machine.history(found.log, found.resolution, found.before_start))
    return found


def _comparison(**parts: Any) -> Comparison:
    found = Comparison(**parts)
    _need(found.table, "its table is empty")
    for row in found.table:
        holds = all(isinstance(row.get(name, ...), kind) for name, kind in _ROW.items())
        _need(holds, f"each row of its table needs {', '.join(_ROW)}")
        _need(0 <= row["probability"] <= 1, "a probability must be from 0 to 1")
    names = {row["model"] for row in found.table}
    _need(found.posteriors.keys() <= names, "it has a posterior that its table lacks")
    total = sum(found.weights.values())
    _need(math.isclose(total, bool(found.posteriors)), "its probabilities don't add up to 1")
    return found


def _bootstrap(fit: Fit, models: tuple[Model, ...], samples: int, **parts: Any) -> Bootstrap:
    _need(2 <= len(models) <= samples, "it needs from 2 models to as many as its samples")
    values = [model.params for model in models]
    _need(all(x.keys() == fit.params.keys() for x in values), "its models differ from its fit")
    _need(all(isinstance(v, float) for x in values for v in x.values()), "a model has no values")
    params = {key: np.array([x[key] for x in values]) for key in fit.stderr}
    _need(parts.pop("params") == plain(params), "its params differ from its models")
    return Bootstrap(params, models, samples, fit=fit, **parts)


def _cost_rate(**parts: Any) -> CostRate:
    _need(parts["split"].keys() >= {*CAUSES}, f"its split needs {', '.join(CAUSES)}")
    parts["repair_by_mode"] = dict(parts["repair_by_mode"])  # the default is shared
    return CostRate(**parts)


def _table(repair: tuple[int, float], pm: tuple[int, float], **parts: Any) -> DecisionTable:
    return DecisionTable(repair=Step(*repair), pm=Step(*pm), **parts)


def _optimal(**parts: Any) -> Optimal:
    policy = Optimal(**parts)
    _need(not policy.table or (policy.rules or policy.table).is_simple, "it needs its rules")
    return policy


def _fixed(policy: Policy) -> None:
    try:
        policy.compile().check_fixed()
    except ValueError as error:
        raise ValueError(f"its policy {error}") from None


def _plan(**parts: Any) -> Plan:
    plan = Plan(**parts)
    for policy in (plan.policy, (plan.uncertainty or plan).policy):
        _fixed(policy)
    settings = plan.policy.compile().settings
    for name, value in (settings | {"cost_rate": 0.0}).items():
        kind = tuple if isinstance(value, tuple) else int | float
        fits = all(isinstance(row.get(name), kind) for row in plan.table)
        _need(fits, f"each row of its table needs the {name} of its policy")
    return plan


SETTING = float | Between | None
CHOICE = SETTING | tuple[float, ...]
PAIR = tuple[float, float]
NOTES = tuple[Note, ...]
KIND = Field(str | float | None, None)
_AT_LEVEL = {"level": CHOICE, "cycles": CHOICE, "kind": KIND}
_COSTS = ("pm", "replacement", "repair_per_time", "pm_per_time", "revenue_per_time")
_FIGURES = ("loglik", "aic", "aicc", "bic", "weight", "log_evidence", "probability")
_ROW: dict[str, Any] = {"model": str, "n_params": int | None, "status": str, "reason": str}
_ROW |= dict.fromkeys(_FIGURES, int | float)

# fmt: off
SCHEMA = {
    "Between": Record(Between, lo=float, hi=float),
    "Exponential": Record(baselines.Exponential, scale=SETTING),
    "Weibull": Record(baselines.Weibull, scale=SETTING, shape=SETTING),
    "Gamma": Record(baselines.Gamma, scale=SETTING, shape=SETTING),
    "Lognormal": Record(baselines.Lognormal, mu=SETTING, sigma=SETTING),
    "LogLinear": Record(baselines.LogLinear, a=SETTING, b=SETTING),

    "Minimal": Record(effects.Minimal),
    "Perfect": Record(effects.Perfect),
    "KijimaI": Record(effects.KijimaI, q=SETTING),
    "KijimaII": Record(effects.KijimaII, q=SETTING),
    "SinceLastPM": Record(effects.SinceLastPM, q=SETTING),
    "ARA": Record(effects.ARA, rho=SETTING, memory=int | None),

    "Poisson": Record(virtual_age.Poisson, baseline=Baseline),
    "Renewal": Record(virtual_age.Renewal, baseline=Baseline),
    "VirtualAge": Record(
        virtual_age.VirtualAge, baseline=Baseline, repair=Effect,
        pm=Effect | dict[str, Effect] | None),
    "BrownProschan": Record(virtual_age.BrownProschan, baseline=Baseline, p=SETTING),
    "GeometricProcess": Record(geometric.GeometricProcess, baseline=Baseline, ratio=SETTING),
    "GeometricReduction": Record(
        geometric.GeometricReduction, baseline=Baseline, ratio=SETTING, of=str),
    "ExtendedPoisson": Record(
        geometric.ExtendedPoisson, rate=SETTING, alpha=SETTING, a=SETTING, beta=SETTING, b=SETTING),
    "IntensityReduction": Record(
        intensity.IntensityReduction, baseline=Baseline, rho=SETTING, memory=int | None),
    "ProportionalIntensity": Record(
        intensity.ProportionalIntensity, baseline=Baseline, gamma=SETTING),
    "ModulatedRenewal": Record(intensity.ModulatedRenewal, a=SETTING, b=SETTING, c=SETTING),
    "VirtualSeries": Record(series.VirtualSeries, component=Baseline, remainder=Baseline),
    "PartiallyRenewing": Record(
        series.PartiallyRenewing, component=Baseline, m=int | tuple[int, ...] | None),
    "TrendRenewal": Record(intensity.TrendRenewal, trend=Baseline, shape=SETTING),
    "Frailty": Record(Frailty, model=Model, variance=SETTING),
    "Drifting": Record(
        Drifting, model=Model, spread=SETTING, memory=SETTING, bursts=SETTING, step=float | None,
        seasons=dict[str, SETTING] | None, year=float | None),
    "ByMode": Record(ByMode, models=Model | dict[str, Model]),
    "WithCovariates": Record(
        WithCovariates, base=Model, coefficients=dict[str, SETTING | dict[str, SETTING]]),

    "Periodic": Record(policies.Periodic, interval=CHOICE, cycles=CHOICE, kind=KIND),
    "AfterLastRepair": Record(policies.AfterLastRepair, interval=CHOICE, kind=KIND),
    "ReplaceAtFailure": Record(policies.ReplaceAtFailure, n=CHOICE, pm_interval=CHOICE),
    "AtVirtualAge": Record(policies.AtVirtualAge, **_AT_LEVEL),
    "AtIntensity": Record(policies.AtIntensity, **_AT_LEVEL),
    "AtFailureProbability": Record(policies.AtFailureProbability, **_AT_LEVEL),
    "AtTimes": Record(
        policies.AtTimes, times=tuple[float, ...], replace=bool | int | None, kind=KIND),
    "Optimal": Record(
        Optimal, _optimal, kind=KIND, table=DecisionTable | None, rules=DecisionTable | None),
    "Table": Record(
        DecisionTable, _table, waits=list[list[float]], codes=list[list[int]],
        margins=list[list[float]],
        scale=float, step=float, repair=tuple[int, float], pm=tuple[int, float], second=int,
        horizon=float, life=float, grace=float, last_repair=float, keeps_due=bool),
    "Costs": Record(
        Costs, repair=float | dict[str, float], **dict.fromkeys(_COSTS, float),
        failure=Field(float | dict[str, float], 0.0), discount=Field(float, 0.0)),
    "Durations": Record(Durations, repair=float | Model, pm=float),

    "Note": Record(Note, reworded, code=str, values=dict[str, Any], text=Field(str, get=in_python)),
    "EventLog": Record(
        EventLog, _log, time=list, event=list, system=list, notes=NOTES, unit=str | None,
        seed=int | None, covariates=Field(dict[str, dict[str, float | str]], get=_by_system),
        changes=Field(
            dict[str, dict[str, list]] | None, None, get=lambda log: listed_changes(log) or None),
        cost=_detail("cost"), downtime=_detail("downtime"), failed_after=_detail("failed_after"),
        origins=Field(list[str] | None, None, get=_dates), precision=Field(float | None, None)),
    "Fit": Record(
        Fit, _fit, model=Model, spec=Model, log=EventLog, loglik=float, status=str, method=str,
        resolution=float | None, remarks=Field(NOTES, attribute="_remarks"),
        before_start=Field(str, "untouched")),  # as format 1 assumed
    "Posterior": Record(
        Posterior, _posterior, spec=Model, log=EventLog, params=dict[str, list[float]],
        log_evidence=float, ess=float, seed=int, resolution=float | None, before_start=str,
        notes=NOTES),
    "Comparison": Record(
        Comparison, _comparison, fits=tuple[Fit, ...], table=tuple[dict[str, Any], ...],
        notes=NOTES, posteriors=dict[str, Posterior]),
    "Bootstrap": Record(
        Bootstrap, _bootstrap, fit=Fit, models=tuple[Model, ...], samples=int, seed=int,
        notes=NOTES, params=dict[str, list[float]]),
    "CostRate": Record(
        CostRate, _cost_rate, value=float, stderr=float, method=str, paths=int, seed=int | None,
        notes=NOTES, availability=float, split=dict[str, float], repair_rate=float, pm_rate=float,
        repair_by_mode=Field(dict[str, float], {}), range=Field(PAIR | None, None)),
    "Uncertainty": Record(
        Uncertainty, policy=Policy, mean_cost=float, interval=PAIR, cost=PAIR, regret=float,
        draws=int, level=float, notes=NOTES),
    "Plan": Record(
        Plan, _plan, policy=Policy, cost_rate=CostRate, status=str, ties=tuple[Policy, ...],
        table=tuple[dict[str, float | tuple[float, ...]], ...], near_best=PAIR | None,
        run_to_failure=float | None, notes=NOTES, model=Model, costs=Costs, durations=Durations,
        unit=str | None, seed=int, ranking=Field(tuple[Plan, ...], ()),
        uncertainty=Field(Uncertainty | None, None), horizon=Field(float | None, None)),
}
# fmt: on

# Each older format is read by the present schema, with the records that differed in it.
FORMATS = {1: SCHEMA, 2: SCHEMA}
