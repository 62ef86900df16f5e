"""`WithCovariates`: any model, times a factor exp(βᵀz) for each system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from repaircore._remedies import Remedy
from repaircore._values import Domain, FrozenDict, Parameter, Setting
from repaircore.data.columns import label, natural_key
from repaircore.data.log import EventLog, known_changes, values_of, varies
from repaircore.engine.machine import Machine
from repaircore.engine.parts.covariates import Covariate
from repaircore.errors import DataError, ModelError
from repaircore.models.base import Model
from repaircore.models.fleets import ByMode

_COEFFICIENT = Domain("coefficient", neutral=0.0)


def _key(name: str, level: str | None) -> str:
    return f"coef.{name}" if level is None else f"coef.{name}[{level}]"


@dataclass(frozen=True, repr=False)
class WithCovariates(Model):
    """The intensity of `base` times exp(βᵀz). `rc.fit` builds one for a log with covariates.

    Parameters
    ----------
    base
        The model of a system whose covariates are all 0, or at their reference.
    coefficients
        A β for each numeric covariate, and a dict of them by level for each categorical one. A
        first level whose β is 0 is the reference.

    Examples
    --------
    >>> base = rc.Poisson(rc.Exponential(100))
    >>> rc.WithCovariates(base, {"load": 0.2, "site": {"A": 0, "B": 1}}).params
    {'scale': 100.0, 'coef.load': 0.2, 'coef.site[B]': 1.0}
    """

    base: Model
    coefficients: Mapping[str, Any]

    def __post_init__(self) -> None:
        if not isinstance(self.base, Model) or any(k.startswith("coef.") for k in self.base.params):
            raise ModelError(f"base is {self.base!r}; give a model that has no covariates yet")
        if not isinstance(self.coefficients, Mapping) or not self.coefficients:
            raise ModelError("coefficients must be a dict by covariate, as in {'load': 0.2}")
        vars(self)["coefficients"] = self._mapped(_COEFFICIENT.check)

    def _mapped(self, change: Any) -> FrozenDict:
        return FrozenDict(
            (
                str(name),
                FrozenDict((label(k), change(_key(name, label(k)), v)) for k, v in beta.items())
                if isinstance(beta, Mapping)
                else change(_key(name, None), beta),
            )
            for name, beta in self.coefficients.items()
        )

    def _coefficients(self, name: str) -> list[Parameter]:
        beta = self.coefficients[name]
        levels = list(beta.items()) if isinstance(beta, Mapping) else [(None, beta)]
        if levels and levels[0][0] is not None and levels[0][1] == 0:
            del levels[0]  # the reference
        return [Parameter(_key(name, level), b, _COEFFICIENT) for level, b in levels]

    @property
    def params(self) -> dict[str, Setting]:
        own = (p for name in self.coefficients for p in self._coefficients(name))
        return self.base.params | {p.key: p.value for p in own}

    def with_params(self, params: Mapping[str, Any]) -> Self:
        base = self.base.with_params(params)
        return replace(self, base=base, coefficients=self._mapped(params.get))

    def variants(self) -> list[Self]:
        return [replace(self, base=base) for base in self.base.variants()]

    def for_log(self, log: EventLog) -> Self:
        return replace(self, base=self.base.for_log(log))

    def compile(self) -> Machine:
        covariates, settings = [], []
        for name, beta in self.coefficients.items():
            own = self._coefficients(name)
            settings += own
            levels = tuple(beta) if isinstance(beta, Mapping) else None
            covariates.append(Covariate(name, tuple(p.key for p in own), levels))
        return self.base.compile().with_covariates(covariates, settings)


def without_covariates(model: Model) -> Model:
    return model.base if isinstance(model, WithCovariates) else model


def _in_each_mode(model: Model, names: Sequence[str]) -> Model | None:
    """Give each mode its own coefficient for these numbers, or None if the modes are pooled."""
    if isinstance(model, ByMode):
        models = {}
        for mode, own in model.models.items():
            given = own.coefficients if isinstance(own, WithCovariates) else {}
            models[mode] = WithCovariates(
                without_covariates(own), {**dict.fromkeys(names), **given}
            )
        return ByMode(models)
    wrapped = getattr(model, "model", None)
    inner = _in_each_mode(wrapped, names) if isinstance(wrapped, Model) else None
    return None if inner is None else replace(model, model=inner)  # type: ignore[type-var]


def with_covariates_of(log: EventLog, model: Model, names: Sequence[str] | None) -> Model:
    """Give the model a free coefficient for these covariates of the log, or for all if None.

    A known change is often aimed at one failure mode, so each mode has its own coefficient for it.
    """
    if names is None and any("coef." in key for key in model.params):
        return model
    coefficients: dict[str, Any] = {}
    if isinstance(names, str):
        names = [names]
    for name in log.covariates if names is None else names:
        if name not in log.covariates:
            raise DataError(
                f"the log has no covariate {name!r}: read it with {Remedy('covariates', [name])}"
            )
        values = values_of(log, name)
        levels = sorted(set(values), key=natural_key if values.dtype == object else None)
        if not varies(log, name):
            raise DataError(
                f"covariate {name!r} is the same for every system, so its effect can't be "
                f"estimated: leave it out, as in {Remedy('covariates', [])}"
            )
        categories = dict.fromkeys(levels) | {levels[0]: 0.0}
        coefficients[name] = categories if values.dtype == object else None
    base = without_covariates(model)
    steps = [name for name in known_changes(log) if name in coefficients]
    by_mode = _in_each_mode(base, steps) if steps else None
    if by_mode is not None:
        base = by_mode
        coefficients = {name: beta for name, beta in coefficients.items() if name not in steps}
    return WithCovariates(base, coefficients) if coefficients else base
