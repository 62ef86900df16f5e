"""`Model`: what all repair models share. Each states its formula by compiling to a `Machine`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from repaircore import _checks
from repaircore._values import (
    Parameter,
    Setting,
    Value,
    changes,
    domains,
    parameters_of,
    require_values,
)
from repaircore.data.log import EventLog
from repaircore.engine.belief import Belief
from repaircore.engine.machine import Machine
from repaircore.engine.parts.part import Action, Part
from repaircore.errors import ModelError
from repaircore.models.baselines import Baseline


class Model(Value):
    """A conditional intensity λ(t): the rate of failure, given all that has happened."""

    # The fields that hold a baseline, with the prefix of its keys.
    _baselines: ClassVar[dict[str, str]] = {"baseline": ""}

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self._baselines:
            if not isinstance(getattr(self, name), Baseline):
                raise ModelError(
                    f"{type(self).__name__}'s {name} is {getattr(self, name)!r}; give a baseline "
                    "such as rc.Weibull()"
                )

    def compile(self) -> Machine:
        """State the model in the engine's terms."""
        raise NotImplementedError

    def _machine(self, repair: Action, **laws: Any) -> Machine:
        """Build a machine with a term for each baseline, whose law has the model's parameters."""
        terms = tuple(getattr(self, name).compile(key) for name, key in self._baselines.items())
        laws = {"terms": terms, "law": tuple(domains(self))} | laws
        return Machine.of(Part(self, self._parameters(), repair=repair, **laws))

    def _parameters(self) -> list[Parameter]:
        owners = [(getattr(self, name), prefix) for name, prefix in self._baselines.items()]
        return [p for owner in (*owners, (self, "")) for p in parameters_of(*owner)]

    @property
    def params(self) -> dict[str, Setting]:
        """Every parameter by key: a number, or else None or `Between` if it is free."""
        return {p.key: p.value for p in self._parameters()}

    def with_params(self, params: Mapping[str, Any]) -> Self:
        """Make a copy with the parameters of these keys changed.

        Parameters
        ----------
        params
            New values, by the keys of `params`.

        Returns
        -------
        Model

        Examples
        --------
        >>> rc.Poisson(rc.Weibull()).with_params({"shape": 2}).params
        {'scale': None, 'shape': 2.0}
        """
        new = changes(self, params)
        for name, prefix in self._baselines.items():
            baseline = getattr(self, name)
            new[name] = replace(baseline, **changes(baseline, params, prefix))
        return replace(self, **new)

    def variants(self) -> list[Self]:
        """List the structures among which a fit chooses."""
        return [self]

    def for_log(self, log: EventLog) -> Self:
        """Fill in what only a log can tell, such as its failure modes."""
        return self

    def loglik(
        self, log: EventLog, *, resolution: float | None = None, before_start: str = "unknown"
    ) -> float:
        """Work out Σ log λ(failure) − ∫ λ over the time watched, summed over systems.

        Parameters
        ----------
        log
            The `EventLog`.
        resolution, before_start
            As in `fit`.

        Returns
        -------
        float

        Examples
        --------
        >>> rc.Poisson(rc.Exponential(1)).loglik(rc.EventLog([1, 3]))
        -3.0
        """
        machine = self.for_log(log).compile()
        require_values(machine.source, machine.settings)
        return machine.loglik(machine.history(log, resolution, before_start))

    def loglik_and_gradient(
        self, log: EventLog, *, resolution: float | None = None, before_start: str = "unknown"
    ) -> tuple[float, dict[str, float]]:
        """Work out the log-likelihood, and its derivative by each key of `params`.

        Parameters
        ----------
        log
            The `EventLog`.
        resolution, before_start
            As in `fit`.

        Returns
        -------
        tuple of float and dict

        Examples
        --------
        >>> rc.Poisson(rc.Exponential(1)).loglik_and_gradient(rc.EventLog([1, 3]))
        (-3.0, {'scale': 1.0})
        """
        machine = self.for_log(log).compile()
        theta = machine.theta
        slots = {p.key: p.slot for p in machine.parameters}
        likelihood = machine.likelihood(machine.history(log, resolution, before_start))
        value, gradient = likelihood.value_and_gradient(theta, list(slots.values()))
        return value, dict(zip(slots, gradient.tolist(), strict=True))

    def intensity(
        self,
        t: ArrayLike,
        log: EventLog,
        *,
        system: object = None,
        resolution: float | None = None,
        before_start: str = "unknown",
    ) -> Any:
        """Give λ just before each time `t`, along one system's history. A frailty counts as 1.

        Parameters
        ----------
        t
            One age, or several.
        log
            The `EventLog`.
        system
            Which system, if the log has several.
        resolution, before_start
            As in `fit`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> round(rc.Renewal(rc.Weibull(10, 2)).intensity(25, rc.EventLog([20, 30])), 6)
        0.1
        """
        times = _checks.ages("t", t)
        machine = self.for_log(log).compile()
        log_rates = machine.trace(times, machine.history(log, resolution, before_start), system)[0]
        with np.errstate(over="ignore"):
            return _checks.like(times, np.exp(log_rates))

    def cumulative_intensity(
        self,
        t: ArrayLike,
        log: EventLog,
        *,
        system: object = None,
        resolution: float | None = None,
        before_start: str = "unknown",
    ) -> Any:
        """Integrate λ over the time watched up to each time `t`, along one system's history.

        Parameters
        ----------
        t
            One age, or several.
        log
            The `EventLog`.
        system
            Which system, if the log has several.
        resolution, before_start
            As in `fit`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> round(rc.Renewal(rc.Weibull(10, 2)).cumulative_intensity(25, rc.EventLog([20, 30])), 6)
        4.25
        """
        times = _checks.ages("t", t)
        machine = self.for_log(log).compile()
        history = machine.history(log, resolution, before_start)
        return _checks.like(times, machine.trace(times, history, system)[2])


def as_model(model: object) -> Model:
    """Read the `model` argument of a verb, which may be a `Fit`."""
    found = model if isinstance(model, Model) else getattr(model, "model", model)
    if not isinstance(found, Model):
        raise ModelError(
            f"expected a model such as rc.Poisson(rc.Weibull()), or a Fit; got {model!r:.60}"
        )
    return found


def as_belief(model: Any, log: EventLog | None = None) -> Belief:
    """Read the `model` argument of a verb. A `log` fills in what a model leaves to it."""
    if isinstance(model, Belief):
        return model
    if hasattr(model, "belief"):
        return model.belief()
    found = as_model(model) if log is None else as_model(model).for_log(log)
    if isinstance(model, Model):
        return Belief.of([found])
    return Belief.of(
        [found],
        getattr(model, "log", None),
        resolution=getattr(model, "resolution", None),
        before_start=getattr(model, "before_start", "unknown"),
    )
