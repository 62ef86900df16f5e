"""The printed form of the results of data/."""

import numpy as np

from repaircore._format import figure, plural, timed
from repaircore._remedies import Remedy
from repaircore.data.calendar import dates_at
from repaircore.data.columns import event_names
from repaircore.data.events import END, FAILURE, PM, REPLACEMENT, START
from repaircore.data.log import EventLog
from repaircore.report.layout import Block, Table, blocks_of, note_blocks


@blocks_of.register
def _log(log: EventLog) -> list[Block]:
    names = event_names(log.pm_kinds)
    counts = np.bincount(log.rows.code, minlength=len(names)).tolist()
    order = [FAILURE, *range(PM, len(names)), REPLACEMENT, START, END]
    start, end = log.rows.windows
    tied = log.rows.code[log.rows.repeats] == FAILURE
    blocks: list[Block] = [
        f"Event log: {plural(log.n_systems, 'system')}, {plural(len(log), 'row')}, ages "
        f"{figure(start.min(), 5)} to {timed(end.max(), log.unit)}, "
        f"{timed(log.exposure, log.unit)} watched in all",
        Table(("event", "rows"), [(names[k], counts[k]) for k in order if counts[k] or not k]),
        f"Tied failures: {tied.sum():,}. Other repeated rows: {(~tied).sum():,}.",
    ]
    if log.modes:
        sizes = np.bincount(log.rows.details["mode"] + 1)[1:].tolist()
        ranked = sorted(zip(log.modes, sizes, strict=True), key=lambda pair: -pair[1])
        blocks.append(Table(("mode", "failures"), ranked[:20]))
    for name in ("cost", "downtime"):
        values = log.rows.details.get(name)
        if values is not None:
            given = plural(np.isfinite(values).sum(), "row")
            blocks.append(f"Total {name}: {figure(np.nansum(values), 5)}, from {given}.")
    counted = log.rows.grouped.sum()
    if counted:
        blocks.append(f"Counted by interval, at unknown times: {plural(counted, 'failure')}.")
    gaps = len(log.rows.resumes)
    if gaps:
        blocks.append(f"Gaps in watching: {gaps:,}.")
    if log.origins is not None:
        first, last = dates_at(start, log.origins, log.unit), dates_at(end, log.origins, log.unit)
        blocks.append(f"Dated from {first.min().astype('M8[D]')} to {last.max().astype('M8[D]')}.")
    if log.covariates:
        kinds = (
            f"{name} ({'categories' if values.dtype == object else 'numbers'})"
            for name, values in log.covariates.items()
        )
        blocks.append(f"Covariates: {', '.join(kinds)}.")
    if log.seed is not None:
        blocks.append(f"Simulated with {Remedy('rng', log.seed)}.")
    return blocks + note_blocks(log.notes)
