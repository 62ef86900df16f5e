"""Systems whose covariates make them fail about equally often form a class, with its own plan."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from repaircore._remedies import Remedy
from repaircore._results import Note
from repaircore.data.columns import Ints, label
from repaircore.data.log import EventLog, known_changes, varies
from repaircore.engine.fleet.state import FleetState
from repaircore.errors import ModelError

# In the log of the rate of failure. Within a class that moves a best interval by under 8%, which
# costs a few parts in a thousand. Classes are made wider where there would be too many.
_WIDTH, _MOST_CLASSES = 0.15, 12


class Likeness(NamedTuple):
    """The systems at some places in the log, and the covariates of one in the middle of them."""

    places: Ints
    covariates: dict[str, Any]
    low: float  # the logs of the factors on the rate of failure that the class stands for
    high: float


def usable_covariates(log: EventLog, given: Any) -> tuple[list[str] | None, list[Note]]:
    """Name the covariates to fit, or None for all. One that is alike in every system says nothing.

    `given` is the `covariates` of `advise`: a list of names, or the system to plan for.
    """
    is_list = given is not None and not isinstance(given, Mapping)
    names = ([given] if isinstance(given, str) else list(given)) if is_list else [*log.covariates]
    alike = [name for name in names if name in log.covariates and not varies(log, name)]
    for name in alike if isinstance(given, Mapping) else ():
        if name in given and label(given[name]) != label(log.covariates[name][0]):
            raise ModelError(
                f"{name} is {log.covariates[name][0]} for every system in the log, so it can't say "
                f"how one with {given[name]!r} would fail: leave it out of {Remedy('covariates')}"
            )
    notes = [Note("covariates_alike", names=alike)] if alike else []
    return [name for name in names if name not in alike] if is_list or alike else None, notes


def _typical(log: EventLog, name: str) -> Any:
    """Find the median of the present values, or the most common of categories.

    A known change counts as made if half the systems or more have it.
    """
    values = log.covariates[name]
    if name in known_changes(log):
        return float(np.mean(values) >= 0.5)
    if values.dtype != object:
        return float(np.median(values))
    levels, counts = np.unique(values, return_counts=True)
    return levels[counts.argmax()]


def system_to_plan(
    log: EventLog, names: Sequence[str], given: Any
) -> tuple[dict[str, Any], list[Note]]:
    """Fill in typical values for those of the model's covariates that weren't `given`."""
    given = given if isinstance(given, Mapping) else {}
    alike = {name for name in log.covariates if not varies(log, name)} - set(names)
    typical = {name: _typical(log, name) for name in names if name not in given}
    values = [f"{name} {value}" for name, value in typical.items()]
    notes = [Note("typical_system", values=values)] if typical else []
    return {name: value for name, value in given.items() if name not in alike} | typical, notes


def classes_of(fleet: FleetState, names: Sequence[str]) -> list[Likeness]:
    """Sort a fleet by how often its covariates make each system fail."""
    assert fleet.log is not None
    levels = fleet.log_multipliers()
    width = max(_WIDTH, float(np.ptp(levels)) / _MOST_CLASSES * (1 + 1e-9))
    order, classes, low = np.argsort(levels, kind="stable"), [], 0
    while low < len(order):
        high = int(np.searchsorted(levels[order], levels[order[low]] + width, side="right"))
        middle = order[math.floor((low + high - 1) / 2)]
        covariates = {name: fleet.log.covariates[name][middle] for name in names}
        ends = levels[middle] - width / 2, levels[middle] + width / 2
        classes.append(Likeness(np.sort(order[low:high]), covariates, *ends))
        low = high
    return classes
