"""Join the tables that were read into one `EventLog`."""

import numpy as np

from repaircore._format import show
from repaircore._results import Note
from repaircore.data import columns
from repaircore.data.columns import Floats
from repaircore.data.log import EventLog, sort_log
from repaircore.data.reading.ages import to_ages
from repaircore.data.reading.cells.storage import Cells
from repaircore.data.reading.checks.sample import Sample
from repaircore.data.reading.checks.suspicions import find_doubts
from repaircore.data.reading.checks.unused import suspect_statuses
from repaircore.data.reading.columns.fields import Fields
from repaircore.data.reading.columns.limits import owners, read_limits, reject_outside
from repaircore.data.reading.columns.roles import no_column
from repaircore.data.reading.columns.systems import list_systems, read_covariate
from repaircore.data.reading.entries import Entries
from repaircore.data.reading.options import LIMITS, Options
from repaircore.data.reading.records import Records, join_intervals, spread_counts
from repaircore.data.reading.register import systems_of
from repaircore.data.remedies import remedy
from repaircore.errors import DataError


def _keep_registered(fields: Fields, register: Fields) -> None:
    """Drop the rows of systems that `where` took out of the register. Strangers are bad rows."""
    rows, (names, index) = fields.rows, fields.texts("system", "1")
    known = systems_of(register, False)
    kept = systems_of(register)
    rows.reject(
        np.array([name not in known for name in names])[index],
        lambda i: f"the register has no system {show(names[index[i]])}",
        "add it there, or spell it alike in both",
        False,
    )
    wanted = np.array([name in kept for name in names])[index]
    count = int(np.sum(rows.keep & ~wanted))
    if count:
        rows.notes.append(Note("rows_of_other_systems", count=count))
    rows.keep &= wanted


def _list_systems(parts: list[Entries], register: Fields | None, options: Options) -> list[str]:
    names: set[str] = set()
    for fields in (part.fields for part in parts):
        if register:
            _keep_registered(fields, register)
            names = systems_of(register)
            continue
        names |= systems_of(fields, False) - fields.excluded
    return list_systems(names, parts[0].fields.rows, options)


def _collect(
    parts: list[Entries], ids: list[str], limits: dict[str, Floats], options: Options, judge: bool
) -> tuple[Records, tuple[str, ...], tuple[str, ...]]:
    """Collect the kept rows of every table, the kinds of PM and the modes of failure."""
    events, mode, modes = columns.split_modes([e or "" for part in parts for e in part.events])
    codes, kinds = columns.code_events(events)
    main = parts[0]
    found = []
    offset = 0
    main.fields.rows.note_near_twins(kinds, "pm_kinds")
    main.fields.rows.note_near_twins(modes, "modes")
    for part in parts:
        rows = part.fields.rows
        owner = owners(part.fields, ids)
        own = slice(offset, None)
        code = codes[own][part.index]
        offset = offset + len(part.events)
        if judge and part is main:
            rows.doubts += find_doubts(Sample(part.fields, part.clock, code, owner, options))
        if judge and options.where is not False:
            rows.doubts += suspect_statuses(part.fields).values()
        reject_outside(part.clock, owner, limits)
        details = part.details | ({"mode": mode[own][part.index]} if modes else {})
        lines = rows.lines if part is main else -rows.lines.astype(np.int64)
        records = Records(part.clock.values, code, owner, lines, details)[rows.keep]
        if "entry" in details and len(records):
            records = join_intervals(
                records, part.clock.dated, lambda n: f"{main.fields.rows.word} {n}"
            )
        found.append(records)
    return sum(found[1:], found[0]), kinds, modes


def assemble(
    parts: list[Entries], register: Fields | None, options: Options, judge: bool
) -> EventLog:
    """Make one log of the main table and any services. `judge` looks for misreadings."""
    clock, rows = parts[0].clock, parts[0].fields.rows
    tables = [*([register] if register else []), parts[0].fields]
    for keyword, name in options.shared:
        if not any(
            table.has(name) for table in [*tables, *(p.fields for p in parts if keyword == "where")]
        ):
            instead = f"{clock.wanted}, or " if keyword in LIMITS else ""
            raise no_column([n for table in tables for n in table.header], name, keyword, instead)
    for other in (part.clock for part in parts[1:]):
        if other.dated != clock.dated or (other.unit and clock.unit and other.unit != clock.unit):
            raise DataError(
                f"column {show(other.name)} of {remedy('pm')} and column {show(clock.name)} of the "
                "log aren't on one clock; give both as dates, or as ages in one unit"
            )
        other.values *= clock.tick / other.tick
    ids = _list_systems(parts, register, options)
    if not ids:
        raise DataError(f"no rows are left; check the options. {' '.join(rows.notes)}")
    limits = read_limits(options, tables, ids, clock)
    records, kinds, modes = _collect(parts, ids, limits, options, judge)
    precision = clock.precision
    if clock.zoned:  # the clock's own values and cells are still needed, for the zone
        records.time = records.time.copy()
    else:
        clock.cells = Cells()  # the sort needs their memory
    # A row's covariates hold from its entry, if it has one. `to_ages` overwrites the clock.
    stamps = parts[0].details.get("entry", clock.values).copy() if options.kept else np.empty(0)
    records, origin = to_ages(records, ids, limits, clock, register is not None)
    if not len(records):
        raise DataError(
            f"no rows are left; check the options. {' '.join(rows.notes + rows.doubts)}"
        )
    if "count" in records.details:
        if options.grouped is None and not records.details["count"].all():
            rows.doubts.append(Note("maybe_grouped", column=options.count))
        records = spread_counts(records, bool(options.grouped), len(ids))
    used = np.bincount(records.owner, minlength=len(ids)) > 0
    lost = [ids[i] for i in np.flatnonzero(~used)]
    if lost:
        rows.notes.append(Note("systems_left_out", systems=lost))
    ids = [ids[i] for i in np.flatnonzero(used)]
    covariates, changes = {}, {}
    for name, is_category in options.kept.items():
        table = next(table for table in tables if table.has(name))
        owner = owners(table, ids)
        table.rows.keep &= owner >= 0
        if table is register:
            ages = np.zeros(len(owner))
        else:
            ages = (stamps - origin[used][owner]) / clock.tick
        covariates[name], changes[name] = read_covariate(
            name, is_category, table.column(name), table.rows, ids, owner, ages
        )
    origins = None
    if clock.dated:
        local = origin[used] + clock.utc_offsets(origin[used])
        origins = (local // 1e6).astype(np.int64).astype("M8[s]")

    records.owner = (np.cumsum(used) - 1).astype(np.int32)[records.owner]
    for part in parts:
        part.index = part.index[:0].copy()
        part.fields.used = {}
        part.fields.spare = {}

    def row(i: int) -> str:
        line = int(records.line[i])
        if line < 0:
            return f"{parts[-1].fields.rows.word} {-line} of the services"
        return f"{rows.word} {line}" if line else "the limit given"

    return sort_log(
        records.time,
        records.code,
        records.owner,
        ids,
        columns.drop_unused_kinds(records.code, kinds),
        row,
        details=records.details,
        modes=modes,
        covariates=covariates,
        changes=changes,
        unit=clock.unit,
        origins=origins,
        precision=precision,
    )
