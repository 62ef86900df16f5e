"""Published failure logs that ship with the package.

================  ==========================================================================
halfbeak          71 unscheduled repairs of a submarine diesel. Ascher and Feingold (1984)
grampus           56 repairs of another, with one tie. Lee (1980)
air_conditioners  aircraft 7909, 7913 and 7914. Proschan (1963)
plane7            aircraft 7913 as printed by Guo et al. (2007), which differs from
                  Proschan (1963) from the 7th failure on
bus_engine        mean miles to each of five repairs, accumulated. Davis (1952)
growth_test       22 failures in a reliability growth test. ReliaWiki, Crow-AMSAA example
helicopters       70 failures counted at six inspections. ReliaSoft, Crow-AMSAA example
                  with grouped data
================  ==========================================================================
"""

import csv
from pathlib import Path

import numpy as np

from repaircore._results import Note
from repaircore.data.log import EventLog
from repaircore.errors import DataError

__all__ = ["load", "names"]

_UNIT_AND_SOURCE = {
    "air_conditioners": ("hours", "Proschan (1963)"),
    "bus_engine": ("miles", "Davis (1952)"),
    "grampus": ("hours", "Lee (1980)"),
    "growth_test": ("hours", "ReliaWiki, Crow-AMSAA parameter estimation example"),
    "halfbeak": ("hours", "Ascher and Feingold (1984)"),
    "helicopters": ("hours", "ReliaSoft, Crow-AMSAA example with grouped data"),
    "plane7": ("hours", "Proschan (1963), as printed by Guo et al. (2007)"),
}


def names() -> list[str]:
    """List the names that `load` takes.

    Returns
    -------
    list of str

    Examples
    --------
    >>> "halfbeak" in rc.datasets.names()
    True
    """
    return list(_UNIT_AND_SOURCE)


def load(name: str) -> EventLog:
    """Load a bundled log, with its source in `.notes`.

    Parameters
    ----------
    name
        One of `names()`.

    Returns
    -------
    EventLog

    Examples
    --------
    >>> rc.datasets.load("halfbeak").n_failures
    71
    """
    if name not in _UNIT_AND_SOURCE:
        raise DataError(f"no bundled data set is called {name!r}; choose {', '.join(names())}")
    with open(Path(__file__).parent / "bundled" / f"{name}.csv", encoding="utf-8") as file:
        system, time, event, *since = zip(*list(csv.reader(file))[1:], strict=True)
    log = EventLog(time, event, system, failed_after=np.array(since[0], float) if since else None)
    unit, source = _UNIT_AND_SOURCE[name]
    vars(log).update(unit=unit, notes=(Note("data_source", source=source),))
    return log
