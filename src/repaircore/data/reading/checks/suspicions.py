"""Gather the signs that a table means something other than what was read."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from repaircore._results import Note
from repaircore.data.events import FAILURE
from repaircore.data.log import EventLog
from repaircore.data.reading.checks import times, unused, watching
from repaircore.data.reading.checks.sample import Sample

# A few ties are chance. From this share of the failures on, they are a habit of the records.
_MANY_TIES = 0.1

# One doubt about the time is enough, since the others would follow from it.
_TIME_CHECKS = (
    times.suspect_attribute,
    times.suspect_dates,
    times.suspect_epoch,
    times.suspect_gaps,
    watching.suspect_entry,
    watching.suspect_limit,
    watching.suspect_late_start,
)
_OTHER_CHECKS = (
    unused.suspect_systems,
    unused.suspect_counts,
    watching.suspect_closing_zero,
    watching.suspect_censored,
)


def find_doubts(sample: Sample) -> list[Note]:
    """Run every check on the sample of a log's main table."""
    if not sample.rows.size:
        return []
    with np.errstate(all="ignore"):
        wide = unused.suspect_wide(sample.fields).values()
        of_time = chain(wide, (check(sample) for check in _TIME_CHECKS))
        found = [next(filter(None, of_time), None), *(check(sample) for check in _OTHER_CHECKS)]
    return [note for note in found if note]


def suspect_ties(log: EventLog) -> Iterator[Note]:
    """Doubt a log with so many failures at the time of another that they may be one job."""
    count = int(np.sum(log.rows.repeats & (log.rows.code == FAILURE)))
    if count >= max(2, _MANY_TIES * log.n_failures):
        yield Note("same_time_orders", count=count, failures=log.n_failures)
