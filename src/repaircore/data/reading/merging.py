"""Apply `merge`, which makes one failure of several work orders."""

from typing import Any

import numpy as np

from repaircore._results import Note
from repaircore.data.events import END, FAILURE, PM
from repaircore.data.log import EventLog, sort_log
from repaircore.data.reading.cells import durations
from repaircore.data.reading.records import Records, marks
from repaircore.data.remedies import remedy
from repaircore.errors import DataError


def _width(merge: Any, unit: str | None) -> float:
    if not durations.is_span(merge):
        return float(merge)
    if unit not in durations.TICKS:
        raise DataError(
            f"the log's unit is no known length of time; give {remedy('merge')} as a number"
        )
    return durations.to_span(merge) / durations.TICKS[unit]


def merge_failures(log: EventLog, merge: Any) -> EventLog:
    """Make each run of failures, each within `merge` of the one before, one at the first's time."""
    width = _width(merge, log.unit)
    rows = log.rows
    details = {name: values.copy() for name, values in rows.details.items()}
    records = Records(rows.time, rows.code, rows.owner, np.zeros(len(log), np.int32), details)
    at = np.flatnonzero(rows.code < PM)  # a PM may come between, but no replacement or end
    time = rows.time[at]
    exact = rows.code[at] == FAILURE
    if "failed_after" in details:
        exact &= np.isnan(details["failed_after"][at])
    near = (np.diff(time) <= width + 1e-12 * time[1:] * (width > 0)) & (
        np.diff(records.owner[at]) == 0
    )
    joined = np.append(False, near & exact[1:] & exact[:-1])[: len(at)]
    if not joined.any():
        return log
    heads = np.flatnonzero(~joined)
    run = np.cumsum(~joined) - 1
    mixed = 0
    for name in {"cost", "downtime"} & set(details):
        values = details[name][at]
        known = np.logical_or.reduceat(~np.isnan(values), heads)
        details[name][at[heads]] = np.where(
            known, np.add.reduceat(np.nan_to_num(values), heads), np.nan
        )
    if "mode" in details:
        mode = details["mode"][at]
        named = np.flatnonzero(mode >= 0)
        runs, first = np.unique(run[named], return_index=True)
        details["mode"][at[heads[runs]]] = mode[named[first]]
        mixed = np.unique(run[named][mode[named] != details["mode"][at[heads[run[named]]]]]).size
    last = records.latest(log.n_systems)
    records = records[np.delete(np.arange(len(log)), at[joined])]
    short = np.flatnonzero(records.latest(log.n_systems) < last)
    records += marks(END, last[short], short)  # watched for as long as before
    note = Note("failures_merged", count=int(joined.sum()), within=width, mixed=mixed)
    return sort_log(
        records.time,
        records.code,
        records.owner,
        log.systems,
        log.pm_kinds,
        details=records.details,
        modes=log.modes,
        covariates=log.covariates,
        changes=log.changes,
        unit=log.unit,
        origins=log.origins,
        precision=log.precision,
        notes=(
            *(n for n in log.notes if n.code not in ("duplicate_rows", "same_time_orders")),
            note,
        ),
    )
