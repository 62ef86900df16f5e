"""Turns the values of covariates into the columns that their coefficients multiply."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from repaircore._remedies import Remedy
from repaircore.data.columns import Floats, Ints, label
from repaircore.data.log import EventLog, values_of
from repaircore.errors import ModelError


class Covariate(NamedTuple):
    name: str
    keys: tuple[str, ...]  # of its coefficients
    levels: tuple[str, ...] | None = None  # of a category. The last ones have the coefficients

    def values(self, given: Mapping[str, Any] | None, size: int) -> Any:
        """Read a number or a level for each of `size` systems."""
        name = self.name
        if not isinstance(given, Mapping) or name not in given:
            raise ModelError(
                f"the model depends on {name!r}: give its value, as in "
                f"{Remedy('covariates', {name: ...})}, or use a log that has this covariate"
            )
        try:
            if self.levels is None:
                values = np.broadcast_to(np.array(given[name], dtype=np.float64), size)
            else:
                labels = [label(value) for value in np.array(given[name], dtype=object).ravel()]
                values = np.broadcast_to(np.array(labels, dtype=object), size)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.dtype != object and not np.isfinite(values).all():
            each = f", or one for each of the {size} systems" if size > 1 else ""
            raise ModelError(
                f"covariate {name!r} is {given[name]!r:.40}; give one finite value{each}"
            )
        if self.levels is not None:
            unknown = set(values).difference(self.levels)
            if unknown:
                choices = ", ".join(self.levels)
                raise ModelError(f"{name} has no level {min(unknown)!r}; choose {choices}")
        return values


def all_values(covariate: Covariate, log: EventLog) -> Any:
    """Read every value that a covariate has had in a log, once for each system and spell."""
    if covariate.name not in log.changes:
        return covariate.values(log.covariates, log.n_systems)
    values = values_of(log, covariate.name)
    return covariate.values({covariate.name: values}, len(values))


def spreads(covariates: Sequence[Covariate], log: EventLog) -> list[float]:
    """Give the standard deviation, over a log, of what each coefficient multiplies."""
    found: list[float] = []
    for covariate in covariates:
        values = all_values(covariate, log)
        found += design([covariate], {covariate.name: values}, len(values)).std(axis=1).tolist()
    return found


def design(covariates: Sequence[Covariate], given: Mapping[str, Any] | None, size: int) -> Floats:
    lines = []
    for covariate in covariates:
        values = covariate.values(given, size)
        _, keys, levels = covariate
        if levels is None:
            lines.append(values)
        else:
            lines += [values == level for level in levels[len(levels) - len(keys) :]]
    return np.array(lines, dtype=np.float64).reshape(-1, size)


def changing(covariates: Iterable[Covariate], log: EventLog) -> tuple[str, ...]:
    """Name those of these covariates that change along the log."""
    return tuple(dict.fromkeys(each.name for each in covariates if each.name in log.changes))


def design_along(
    covariates: Sequence[Covariate], log: EventLog, owner: Ints, time: Floats
) -> Floats:
    """Give a line for each coefficient: what it multiplies in these systems, up to these times."""
    lines = [np.empty((0, len(owner)))]
    for covariate in covariates:
        name = covariate.name
        if name in log.changes:
            values = values_of(log, name)
            index = log.changes[name].index_at(owner, time)
            lines.append(design([covariate], {name: values}, len(values)).take(index, axis=1))
        else:
            lines.append(design([covariate], log.covariates, log.n_systems).take(owner, axis=1))
    return np.ascontiguousarray(np.concatenate(lines))


def check_names(covariates: Iterable[Covariate], given: Mapping[str, Any] | None) -> None:
    """Raise if the `covariates` argument of a verb names one that the model doesn't have."""
    if isinstance(given, Mapping):
        unknown = set(given).difference(covariate.name for covariate in covariates)
        if unknown:
            name = min(unknown, key=str)
            option = Remedy("for", call="covariates=")
            raise ModelError(f"the model doesn't depend on {name!r}: leave it out of {option}")
