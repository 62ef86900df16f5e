"""Find which columns hold the time, the system and the event."""

from collections.abc import Mapping, Sequence
from typing import Any

from repaircore._format import listing, show
from repaircore.data.reading.vocabulary import (
    HINTS,
    STAMPS,
    name_key,
    numbered,
    role_of,
    unit_of,
    words,
)
from repaircore.data.remedies import remedy
from repaircore.errors import DataError

_NOT_EVENTS = frozenset(
    ["install", "installed", "installation", "purchase", "due", "labour", "labor"]
)


def has_column(header: Sequence[str], name: str) -> bool:
    return name_key(name) in map(name_key, header)


def find_column(header: Sequence[str], name: str, keyword: str) -> int:
    found = [j for j, cell in enumerate(header) if cell == name.strip()]
    found = found or [j for j, cell in enumerate(header) if name_key(cell) == name_key(name)]
    if len(found) > 1:
        raise DataError(f"{len(found)} columns are called {show(name)}; rename all but one")
    if not found:
        raise no_column(header, name, keyword)
    return found[0]


def no_column(header: Sequence[str], name: str, keyword: str, instead: str = "") -> DataError:
    """Word the error for a column that isn't there. `instead` is what else the option takes."""
    return DataError(
        f"no column is called {show(name)}; pass {instead}{remedy(keyword)} one of "
        + listing(map(show, header))
    )


def find_roles(header: Sequence[str], given: Mapping[str, Any], taken: set[int]) -> dict[str, int]:
    """Find the columns of time, system and event. The last two may be absent."""
    roles = {r: find_column(header, name, r) for r, name in given.items() if isinstance(name, str)}
    if len(set(roles.values())) < len(roles):
        raise DataError("time, system and event must be different columns; change one of them")
    for role in (role for role, name in given.items() if name is None):
        free = [j for j in range(len(header)) if j not in taken and j not in roles.values()]
        found = [j for j in free if name_key(header[j]) == role]
        if not found:
            found = [j for j in free if role_of(header[j], {}) == role]
            # Beside a column of dates, "Hours" may well be the hours of labour or of downtime.
            if role == "time" and found and unit_of(header[found[0]]):
                found = [j for j in free if j in found or "date" in words(header[j])]
        if len(found) > 1:
            found.sort(key=lambda j: bool(_NOT_EVENTS.intersection(words(header[j]))))
            pair = [
                header[j] for w in ("date", "time") for j in found if words(header[j])[-1:] == [w]
            ]
            join = ""
            if len(pair) == 2 and words(pair[0])[-1] != words(pair[1])[-1]:
                join = f", or join a date and a clock with {remedy('time', pair)}"
            raise DataError(
                f"the {role} could be in {listing(show(header[j]) for j in found)}; "
                f"name one, as in {remedy(role, header[found[0]])}{join}"
            )
        if found or (role == "time" and len(header) == 1 and free):
            roles[role] = (found or free)[0]
    if "time" not in roles:
        likely = [name for name in header if HINTS["time"].intersection(words(name))]
        likely = likely or [name for name in header if STAMPS.intersection(words(name))]
        # A job's start is when the system failed, and an interval's stop is when its event came.
        likely = [n for n in header if name_key(n) in ("stop", "tstop")] or likely
        likely.sort(key=lambda name: bool(_NOT_EVENTS.intersection(words(name))))
        cure = f"name it with {remedy('time')}"
        if likely:
            cure = f"name it, as in {remedy('time', likely[0])}"
        if "system" in roles and numbered(header):
            cure += f", or pass {remedy('wide', 'rows')} if each row holds "
            cure += "the failure times of one system"
        elif "system" not in roles and "event" not in roles:
            cure += f", or pass {remedy('wide', 'columns')} if each holds "
            cure += "the failure times of one system"
        raise DataError(
            f"none of the columns {listing(map(show, header))} is known to hold the time; {cure}"
        )
    return roles
