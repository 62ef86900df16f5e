"""Follow covariates that change over a system's life.

A value holds from just after its own time up to and including the time of the next. So an event
never depends on a value that was recorded with it.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from repaircore.data.columns import Floats, Ints, as_covariate, is_missing, is_numeric, label
from repaircore.errors import DataError


def places(owner: Ints, time: Floats) -> NDArray[np.complex128]:
    """Make the numbers system + i · time, which NumPy sorts in a log's order."""
    found = owner.astype(np.complex128)
    found.imag = time
    return found


class Changes(NamedTuple):
    """The changes of one covariate, by system and time, each with the value that it ends.

    The value after a system's last change is in the log's `covariates`.
    """

    owner: Ints
    time: Floats
    before: NDArray[Any]

    def take(self, which: Any) -> "Changes":
        """Keep some of the changes."""
        return Changes(self.owner[which], self.time[which], self.before[which])

    def of_systems(self, kept: Ints) -> "Changes":
        """Keep the changes of these systems, given in order, and number the systems afresh."""
        own = self.take(np.isin(self.owner, kept))
        return own._replace(owner=np.searchsorted(kept, own.owner))

    def values(self, last: NDArray[Any]) -> NDArray[Any]:
        """List the value before each change, and then each system's `last`."""
        return np.concatenate((self.before, last))

    def index_at(self, owner: Ints, time: Floats, *, after: bool = False) -> Ints:
        """Find which of `values` holds up to each of these times, or else just `after` it."""
        own, wanted = places(self.owner, self.time), places(owner, time)
        following = np.searchsorted(own, wanted, side="right" if after else "left")
        is_own = np.append(self.owner, -1)[following] == owner
        return np.where(is_own, following, len(own) + owner)

    def within(
        self, last: NDArray[Any], start: Floats, end: Floats
    ) -> tuple[NDArray[Any], "Changes"]:
        """Give each system's value at its `end`, and the changes since its `start`."""
        present = self.values(last)[self.index_at(np.arange(len(last)), end, after=True)]
        return present, self.take((start[self.owner] < self.time) & (self.time <= end[self.owner]))


def _canonical(cells: Sequence[Any]) -> NDArray[Any]:
    """Make floats of cells if all are numbers, and otherwise labels."""
    if all(map(is_numeric, cells)):
        return np.array(cells, dtype=np.float64)
    return np.array([label(cell) for cell in cells], dtype=object)


def follow(
    name: str, cells: Sequence[Any], index: Ints, owner: Ints, time: Floats, systems: list[str]
) -> tuple[NDArray[Any], Changes]:
    """Find each system's last value, and the changes. Row i has the cell `cells[index[i]]`.

    A blank keeps the value before it, and a system's first row also gives the value up to there.
    """
    used = np.flatnonzero(np.bincount(index, minlength=len(cells))).tolist()
    filled = [i for i in used if not is_missing(cells[i])]
    levels, codes = np.unique(_canonical([cells[i] for i in filled]), return_inverse=True)
    level_of = np.full(len(cells), -1)
    level_of[filled] = codes
    rows = np.flatnonzero(level_of[index] >= 0)
    level, last = level_of[index[rows]], np.full(len(systems), -1)
    last[owner[rows]] = level
    changes = Changes(owner[:0], time[:0], levels[:0])
    if (last[owner[rows]] != level).any():
        order = np.lexsort((time[rows], owner[rows]))
        rows, level = rows[order], level[order]
        _check_starts(name, rows, owner, time, systems)
        given = Changes(owner[rows], time[rows], levels[level])
        changes = _changes_among(name, given, systems)
        closes = np.diff(given.owner, append=-1) != 0
        last[given.owner[closes]] = level[closes]
    by_system = {system: levels[i] for system, i in zip(systems, last, strict=True) if i >= 0}
    return as_covariate(name, by_system, systems), changes


def _check_starts(name: str, filled: Ints, owner: Ints, time: Floats, systems: list[str]) -> None:
    """Refuse a system whose first row isn't among the `filled` ones."""
    first_row, first_value = np.full((2, len(systems)), np.inf)
    np.minimum.at(first_row, owner, time)
    np.minimum.at(first_value, owner[filled], time[filled])
    late = np.flatnonzero(first_value > first_row)
    if late.size:
        raise DataError(
            f"system {systems[late[0]]}: covariate {name!r} changes in this log, and has no value "
            f"at the system's start; fill it in on its first row, at time {first_row[late[0]]:g}"
        )


def _changes_among(name: str, given: Changes, systems: list[str]) -> Changes:
    """Find the changes among a covariate's values, which are in order of system and time."""
    owner, time, values = given
    endless = np.flatnonzero((values == np.inf) | (values == -np.inf))
    if endless.size:
        i = endless[0]
        raise DataError(
            f"system {systems[owner[i]]}: covariate {name!r} is {values[i]}; fill in a value"
        )
    steps = np.flatnonzero((owner[1:] == owner[:-1]) & (values[1:] != values[:-1]))
    clashes = steps[time[steps] == time[steps + 1]]
    if clashes.size:
        i = clashes[0]
        raise DataError(
            f"system {systems[owner[i]]}: covariate {name!r} is both {label(values[i])} and "
            f"{label(values[i + 1])} at time {time[i]:g}; give one value at a time"
        )
    return Changes(owner[steps], time[steps + 1], values[steps])


def read_column(
    name: str, column: Any, owner: Ints, time: Floats, systems: list[str]
) -> tuple[NDArray[Any], Changes]:
    """Read a covariate that is given as a value for each row, or as a dict by system."""
    if isinstance(column, Mapping):
        last = as_covariate(name, column, systems)
        return last, Changes(owner[:0], time[:0], last[:0])
    if isinstance(column, str) or np.ndim(column) != 1 or len(column) != len(owner):
        raise DataError(
            f"covariate {name!r} needs one value a row ({len(owner)}), or a dict by system"
        )
    seen: dict[Any, int] = {}
    cells = column.tolist() if hasattr(column, "tolist") else column
    index = np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells), np.int64, len(owner))
    return follow(name, list(seen), index, owner, time, systems)
