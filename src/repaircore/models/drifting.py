"""`Drifting`: a rate that moves for reasons that no log records."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

from repaircore import _checks
from repaircore._values import (
    Domain,
    FrozenDict,
    Parameter,
    Setting,
    changes,
    parameter,
    parameters_of,
)
from repaircore.data.clock import fleet_clock
from repaircore.data.columns import label
from repaircore.data.log import EventLog, as_log
from repaircore.engine.level.binning import usual_step
from repaircore.engine.level.drift import Drift, Year
from repaircore.engine.machine import Machine
from repaircore.errors import ModelError
from repaircore.models.base import Model

_HARMONIC = Domain("season", neutral=0.0)
_WAVES = ("season.cos", "season.sin")


def _harmonics(seasons: Any) -> FrozenDict | None:
    """Read the argument `seasons` as settings by key, with a cosine and then a sine for each."""
    if not seasons:
        return None
    if not isinstance(seasons, Mapping):
        modes = [seasons] if isinstance(seasons, str) else seasons
        prefixes = [f"{label(mode)}." for mode in modes] if isinstance(modes, Iterable) else [""]
        seasons = {prefix + wave: None for prefix in prefixes for wave in _WAVES}
    prefixes = sorted({str(key)[: -len(_WAVES[0])] for key in seasons})
    keys = [prefix + wave for prefix in prefixes for wave in _WAVES]
    if set(keys) != set(seasons):
        raise ModelError(
            f"seasons is {seasons!r:.60}; give True, a list of modes, or a dict such as "
            "{'season.cos': 0.3, 'season.sin': 0}"
        )
    return FrozenDict((key, _HARMONIC.check(key, seasons[key])) for key in keys)


@dataclass(frozen=True, repr=False)
class Drifting(Model):
    """The intensity of `model` times a level that the whole fleet shares, and whose mean is 1.

    The level moves on the calendar if the log has one, and else on the log's own times. A forecast
    goes on from where the log leaves it. Cost rates and plans are for its long-run mean.

    Parameters
    ----------
    model
        The model at the mean level. It may have a frailty and modes.
    spread, memory
        The standard deviation of the log of the level, and the time in which a deviation falls to
        1/e of itself.
    bursts
        The variance of a further gamma factor, which is drawn afresh in each step.
    step
        The time for which the level holds. By default a 32nd of the log, or without one a 16th of
        `memory`.
    seasons
        True for a yearly wave, exp(a cos + b sin) of the angle since 1 January. With `ByMode`, a
        list gives each of those modes its own. A dict by key fixes a and b.
    year
        The length of a year, for seasons without a dated log.

    Examples
    --------
    >>> rc.Drifting(rc.Poisson(rc.Exponential(100)), 0.4, 300).params
    {'scale': 100.0, 'spread': 0.4, 'memory': 300.0, 'bursts': None}
    """

    model: Model
    spread: Setting = parameter(Domain("spread", 0, neutral=0.0))
    memory: Setting = parameter(Domain("memory", 0, has_low=False))
    bursts: Setting = parameter(Domain("bursts", 0, neutral=0.0))
    _: KW_ONLY
    step: float | None = None
    seasons: Any = None
    year: float | None = None
    _baselines: ClassVar = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.model, Model) or "spread" in self.model.params:
            raise ModelError(f"Drifting's model is {self.model!r}; give one whose level is steady")
        vars(self)["seasons"] = _harmonics(self.seasons)
        for name in ("step", "year"):
            if getattr(self, name) is not None:
                vars(self)[name] = _checks.positive(name, getattr(self, name))

    def _own(self) -> list[Parameter]:
        waves = (Parameter(key, x, _HARMONIC) for key, x in (self.seasons or {}).items())
        return [*parameters_of(self), *waves]

    @property
    def params(self) -> dict[str, Setting]:
        return self.model.params | {p.key: p.value for p in self._own()}

    def with_params(self, params: Mapping[str, Any]) -> Self:
        seasons = {key: params.get(key, x) for key, x in (self.seasons or {}).items()}
        model = self.model.with_params(params)
        return replace(self, model=model, seasons=seasons, **changes(self, params))

    def variants(self) -> list[Self]:
        return [replace(self, model=model) for model in self.model.variants()]

    def for_log(self, log: EventLog) -> Self:
        year = Year.on(fleet_clock(as_log(log))) if self.seasons else None
        step, length = self.step or usual_step(log), year.length if year else self.year
        return replace(self, model=self.model.for_log(log), step=step, year=length)

    def compile(self) -> Machine:
        machine = self.model.compile()
        cosines = list(self.seasons or ())[::2]
        modes = tuple(key.removesuffix(_WAVES[0])[:-1] or None for key in cosines)
        unknown = set(modes) - {None, *machine.modes}
        if unknown:
            raise ModelError(
                f"seasons names the mode {min(map(str, unknown))!r}, which {self.model!r} doesn't "
                "keep apart: use ByMode, or seasons=True"
            )
        drift = Drift(tuple(self._own()), modes, self.step, self.year)
        return replace(machine, source=self, drift=drift)
