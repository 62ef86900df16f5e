"""Wrappers for fleets as they are: units unlike each other, and several ways to fail."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from repaircore._values import Domain, FrozenDict, Setting, changes, parameter, parameters_of
from repaircore.data.columns import label
from repaircore.data.log import EventLog, as_log, modes_of
from repaircore.engine.machine import Machine, no_modes_error
from repaircore.errors import ModelError
from repaircore.models.base import Model


@dataclass(frozen=True, repr=False)
class Frailty(Model):
    """The intensity of `model` times a factor of each system's own, which a replacement redraws.

    Parameters
    ----------
    model
        The model of an average system.
    variance
        The variance of the factors, which are gamma distributed with mean 1. None, or a `Between`,
        leaves it to be fitted.

    Examples
    --------
    >>> rc.Frailty(rc.Poisson(rc.Weibull(100, 2))).params
    {'scale': 100.0, 'shape': 2.0, 'variance': None}
    """

    model: Model
    variance: Setting = parameter(Domain("variance", 0, neutral=0.0))
    _baselines: ClassVar = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.model, Model) or any(
            key.rpartition(".")[2] == "variance" for key in self.model.params
        ):
            raise ModelError(f"Frailty's model is {self.model!r}; give one that has no frailty yet")

    @property
    def params(self) -> dict[str, Setting]:
        return self.model.params | {"variance": self.variance}

    def with_params(self, params: Mapping[str, Any]) -> Self:
        return replace(self, model=self.model.with_params(params), **changes(self, params))

    def variants(self) -> list[Self]:
        return [replace(self, model=model) for model in self.model.variants()]

    def for_log(self, log: EventLog) -> Self:
        return replace(self, model=self.model.for_log(log))

    def compile(self) -> Machine:
        return self.model.compile().with_frailty(*parameters_of(self))


@dataclass(frozen=True, repr=False)
class ByMode(Model):
    """An independent process for each failure mode, whose keys begin with the mode.

    A repair acts on its own mode, a PM on each by that mode's effect, and a replacement renews all.

    Parameters
    ----------
    models
        A dict by mode, or one model whose form every mode of a log takes.

    Examples
    --------
    >>> seal, motor = rc.Renewal(rc.Weibull(90, 3)), rc.Poisson(rc.Exponential())
    >>> rc.ByMode({"seal": seal, "motor": motor}).params
    {'motor.scale': None, 'seal.scale': 90.0, 'seal.shape': 3.0}
    """

    models: Any

    def __post_init__(self) -> None:
        if isinstance(self.models, Mapping):
            pairs = ((label(mode).removeprefix("failure:"), x) for mode, x in self.models.items())
            vars(self)["models"] = FrozenDict(sorted(pairs, key=lambda pair: pair[0]))
        for model in self._each().values() or [None]:
            if not isinstance(model, Model) or "ByMode(" in repr(model):
                raise ModelError(f"ByMode has {model!r}; give a model, or a dict of them by mode")
            if "spread" in model.params:
                raise ModelError("the modes share one level: write Drifting(ByMode(...))")
            if len(model.variants()) > 1:
                raise ModelError(f"ByMode can't choose m in {model!r}: give a number")

    def _each(self) -> Mapping[str, Model]:
        """Give the models by the prefix of their keys."""
        if isinstance(self.models, Mapping):
            return {f"{mode}.": model for mode, model in self.models.items()}
        return {"": self.models}

    @property
    def params(self) -> dict[str, Setting]:
        return {m + key: x for m, model in self._each().items() for key, x in model.params.items()}

    def with_params(self, params: Mapping[str, Any]) -> Self:
        models = {
            m[:-1]: model.with_params({k: params[m + k] for k in model.params if m + k in params})
            for m, model in self._each().items()
        }
        return replace(self, models=models.get("", models))

    def for_log(self, log: EventLog) -> Self:
        given = isinstance(self.models, Mapping)
        if not (given or as_log(log).modes):
            raise no_modes_error()
        return self if given else replace(self, models=dict.fromkeys(modes_of(log), self.models))

    def compile(self) -> Machine:
        if not isinstance(self.models, Mapping):
            raise ModelError(f"{self!r} names no modes: give a dict by mode, or use rc.fit first")
        each = self._each().items()
        return Machine(self, {m[:-1]: model.compile().part.with_prefix(m) for m, model in each})
