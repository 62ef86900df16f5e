"""Read one table of events, the log or its services, as far as it can be on its own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from repaircore._format import show
from repaircore._results import Note
from repaircore.data.columns import Ints
from repaircore.data.reading.checks.unused import (
    refuse_lookalike,
    refuse_units,
    suspect_statuses,
    suspect_wide,
)
from repaircore.data.reading.columns.amounts import read_amounts, read_counts
from repaircore.data.reading.columns.clocks import Clock
from repaircore.data.reading.columns.event_codes import read_events
from repaircore.data.reading.columns.fields import Fields, fill_down, read_fields
from repaircore.data.reading.columns.filters import keep_where
from repaircore.data.reading.columns.roles import (
    find_column,
    find_roles,
    has_column,
)
from repaircore.data.reading.columns.systems import reject_nameless, reject_totals
from repaircore.data.reading.formats.tables import SourceTable
from repaircore.data.reading.options import Options
from repaircore.data.reading.vocabulary import NO_VALUE
from repaircore.data.remedies import remedy
from repaircore.errors import DataError


@dataclass
class Entries:
    """Row i is the event `events[index[i]]`, at `clock.values[i]`."""

    fields: Fields
    clock: Clock
    events: list[str | None]
    index: Ints
    details: dict[str, Any]


def _written_details(header: list[str], options: Options) -> dict[str, str]:
    """Find the columns that `to_csv` adds, if the table has its layout."""
    own = ("cost", "downtime") if header[:3] == ["system", "time", "event"] else ()
    taken = [*options.roles.values(), *(name for _, name in options.named + options.shared)]
    free = [n for n in (*own, "failed_after") if header.count(n) == 1 and n not in taken]
    return {name: name for name in free if getattr(options, name, None) is None}


def for_services(options: Options, header: list[str], system: str | None) -> Options:
    """Keep the options that apply to a table of services, which may name its columns otherwise."""

    def own(name: Any) -> Any:
        names = name if isinstance(name, list) else [name]
        return name if all(isinstance(n, str) and has_column(header, n) for n in names) else None

    return replace(
        options,
        time=own(options.time) or own(options.roles["time"]),
        system=own(system) if system else False,
        event=own(options.event),
        cost=own(options.cost),
        downtime=own(options.downtime),
        mode=None,
        count=None,
        entry=None,
        gaps=False,
    )


def _read_fields(
    table: SourceTable, options: Options, written: dict[str, str], services: bool
) -> tuple[Fields, Clock]:
    header, given = table.header, options.roles
    named = options.named + [(k, n) for k, n in options.shared if has_column(header, n)]
    extras = [
        (keyword, find_column(header, n, keyword)) for keyword, n in [*named, *written.items()]
    ]
    # A column that is filtered on may be that of the systems or the events too.
    roles = find_roles(header, given, {j for keyword, j in extras if keyword != "where"})
    absent = [role for role in ("system", "event") if role not in roles and given[role] is None]
    cells, fields = read_fields(table, options, roles, [j for _, j in extras], bool(absent))
    notes = fields.rows.notes
    if services and "system" in absent:
        raise DataError("no column is known to hold the systems; name it as it is in the log")
    if absent and not services:
        spare = [(header[j], column) for j, column in fields.spare.items()]
        likelier = {} if options.where is False else suspect_statuses(fields)
        likelier |= suspect_wide(fields)
        refuse_lookalike(absent, spare, likelier)
    if given["system"] is None and "system" in roles:
        refuse_units(header[roles["system"]], fields.used[roles["system"]])
    unusual = {role: header[j] for role, j in roles.items() if header[j] != role}
    if unusual and not options.wide:
        notes.append(Note("columns_taken", roles=[*unusual], names=[*unusual.values()]))
    fields.note_ignored()
    if len(header) > 1 and not services:
        notes += [Note("no_column", role=role) for role in absent[::-1]]
    if options.fill_down and "system" in roles:
        count = fill_down(fields.used[roles["system"]])
        if count:
            notes.append(Note("filled_down", count=count))
    return fields, Clock(cells, fields, options)


def _with_modes(entries: Entries, name: str) -> None:
    """Give each failure the mode in a column, where there is one."""
    modes, which = entries.fields.rows.texts(entries.fields.column(name))
    pairs, entries.index = np.unique(
        entries.index.astype(np.int64) * len(modes) + which, return_inverse=True
    )
    events = [(entries.events[p // len(modes)], modes[p % len(modes)]) for p in pairs.tolist()]
    entries.events = [
        f"failure:{mode}"
        if (event or "").startswith("failure") and mode.lower() not in NO_VALUE
        else event
        for event, mode in events
    ]


def read_entries(table: SourceTable, options: Options, services: bool = False) -> Entries:
    """Read a table's times, events and details, and refuse or drop its bad rows."""
    written = _written_details(table.header, options)
    fields, clock = _read_fields(table, options, written, services)
    rows = fields.rows
    has_events = "event" in fields.roles
    if not (has_events or services) and set(map(str, options.events)) - {"pm"}:
        raise DataError(f"{remedy('events')} needs a column; name it with {remedy('event')}")
    if options.gaps:  # before any row is left out, since its gap still passed
        clock.reject_unreadable()
    elif options.gaps is None:
        clock.refuse_gaps_by_name()
    keep_where(fields, options.where, not services)
    names, systems = fields.texts("system", "1")
    if options.where:  # a footer that fails the filter is no idle system
        real = np.bincount(systems[rows.keep | np.isfinite(clock.values)], minlength=len(names))
        fields.excluded.update(set(names) - {names[i] for i in np.flatnonzero(real)})
    reject_totals(fields)
    codes, index = fields.texts("event", "pm" if services else "failure")
    events = read_events(codes, index, options.events, clock, services, bool(options.entry))
    reject_nameless(fields)
    if options.gaps:
        clock.accumulate(np.unique(names, return_inverse=True)[1][systems])
    entries = Entries(fields, clock, events, index, {})
    if options.mode:
        _with_modes(entries, options.mode)
    if options.count:
        failed = np.array([(event or "").startswith("failure") for event in events])[index]
        entries.details["count"] = read_counts(
            options.count, fields.column(options.count), rows, failed
        )
    if options.entry:
        entry = entries.details["entry"] = clock.convert_column(fields.column(options.entry))
        column = f"the entry in column {show(options.entry)}"
        rows.reject(np.isnan(entry), lambda i: f"{column} isn't {clock.wanted}")
        rows.reject(entry > clock.values, lambda i: f"{column} is after the row's time")
    for keyword in ("cost", "downtime"):
        name = getattr(options, keyword) or written.get(keyword)
        if name:
            try:
                entries.details[keyword] = read_amounts(keyword, name, fields.column(name), clock)
            except DataError:
                if keyword not in written:
                    raise
                rows.notes.append(Note("columns_ignored", names=[name]))  # it wasn't asked for
    if "failed_after" in written:
        since = entries.details["failed_after"] = clock.convert_column(
            fields.column("failed_after")
        )
        rows.reject(since > clock.values, lambda i: "failed_after is after the row's time")
    return entries
