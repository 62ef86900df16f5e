"""Read a file or a frame into an `EventLog`, and note every assumption."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from repaircore._results import Note
from repaircore.data.log import EventLog, log_columns
from repaircore.data.reading.assembly import assemble
from repaircore.data.reading.checks.suspicions import suspect_ties
from repaircore.data.reading.columns.wide import unfold
from repaircore.data.reading.entries import for_services, read_entries
from repaircore.data.reading.formats.sources import open_table
from repaircore.data.reading.formats.tables import MAX_BYTES
from repaircore.data.reading.merging import merge_failures
from repaircore.data.reading.options import Options, check_options
from repaircore.data.reading.register import open_beside, read_register
from repaircore.data.remedies import remedy
from repaircore.errors import DataError, RepaircoreWarning

Column = str | Literal[False] | None


def read_log(
    source: Any,
    *,
    time: str | Sequence[str] | None = None,
    system: Column = None,
    event: Column = None,
    events: Mapping[Any, str] | None = None,
    mode: Column = None,
    cost: Column = None,
    downtime: Column = None,
    count: Column = None,
    grouped: bool | None = None,
    entry: Column = None,
    covariates: Iterable[str] | None = None,
    categories: Iterable[str] | None = None,
    gaps: bool | None = None,
    unit: str | None = None,
    epoch: Literal["unix", "excel", False] | None = None,
    start: Any = None,
    end: Any = None,
    watched_from: Any = None,
    where: Mapping[str, Any] | Literal[False] | None = None,
    merge: Any = None,
    fill_down: bool = False,
    wide: Literal["columns", "rows"] | None = None,
    pm: Any = None,
    register: Any = None,
    on_bad_rows: Literal["error", "skip"] = "error",
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> EventLog:
    r"""Read a log. What was assumed is in its `.notes`, and what is ambiguous is a `DataError`.

    Where the content suggests another reading, a `RepaircoreWarning` names the option for it.

    Parameters
    ----------
    source
        A CSV, TSV or Excel file (its path, its bytes, or open), a pandas or Polars frame,
        a dict of columns, a list of times, or an `EventLog`.
    time, system, event
        Columns whose names aren't usual ones. False says that there is no such column.
        `time` may be a pair, as ["Date", "Time"], to join a date and a time of day.
    events
        What codes mean: "failure", "pm", "pm:<kind>", "replacement", "start", "end" or
        "ignore". The key "*" covers each code that is neither listed nor a usual word.
    mode, cost, downtime
        The columns of each failure's mode, and of each event's cost and down time.
    count, grouped
        The column that says how many failures a row stands for. If `grouped`, they came at
        unknown times since the row before.
    entry
        The column where each row's interval begins. An end that the next row continues is no end.
    covariates, categories
        Columns to keep. A covariate is numeric if all its values are; a category never is.
        A value that changes between a system's rows holds from its row on.
    gaps
        Whether each time is the gap since the system's row before. By default it is an age,
        and a column with a name like "TBF" is refused.
    unit
        What dates are counted in ("days" by default), or the name of the numbers' unit.
    epoch
        "unix" or "excel": numbers in the time column are dates.
    start, end, watched_from
        The date at age zero, and the dates or ages at which watching ended and began. Each is
        one value, a dict by system, or a column of the log or the register. Of a list of
        those, the earliest end or the latest beginning holds.
    where
        Keep the rows with these values, as {"Status": "Closed"} or {"Site": ["A", "B"]}.
    merge
        Failures of a system within this time of each other are one, and their costs add up.
    fill_down
        Whether a blank system is that of the row above.
    wide
        "columns" or "rows": each holds the failure times of one system.
    pm, register
        A table of services, and one with a row for each system, those without events too.
        Each is a source, or the name of a sheet in the log's workbook.
    on_bad_rows
        "skip" drops the rows that can't be read, and counts them in the notes.
    dayfirst, decimal, encoding, sheet
        Settle 03/04/2021, 1,234, a code page, and which sheet of a workbook is the log.

    Returns
    -------
    EventLog

    Examples
    --------
    >>> rc.read_log(b"Asset;Hours;Type\nA;120,5;breakdown\nA;300;censored\n").time.tolist()
    [120.5, 300.0]
    """
    options = check_options(
        **{k: x for k, x in locals().items() if k not in ("source", "pm", "register")}
    )
    doubts: list[Note] = []
    try:
        if isinstance(source, EventLog):
            log = _read_again(source, options, pm, register, doubts)
        else:
            log = _read(source, options, pm, register, doubts, True)
        if merge is not None and merge is not False:
            log = merge_failures(log, merge)
    except DataError as error:  # a doubt may be its cause, and names may hold line breaks
        message = f"{error}. {' '.join(doubts)}" if doubts else str(error)
        raise DataError(" ".join(message.splitlines())) from None
    for doubt in doubts:
        warnings.warn(doubt, RepaircoreWarning, stacklevel=2)
    return log


def _read_again(
    source: EventLog, options: Options, pm: Any, register: Any, doubts: list[Note]
) -> EventLog:
    """Read a log again with other options. It keeps its unit, its calendar and its precision."""
    changes = [
        options.events,
        options.gaps,
        options.unit,
        options.epoch,
        options.named,
        options.kept,
    ]
    changes += [options.start, options.end, options.watched_from, options.where]
    if not any(changes) and all(x is None for x in (*options.roles.values(), pm, register)):
        return source
    kept = {name: values.dtype == object for name, values in source.covariates.items()}
    options = replace(options, kept=kept | options.kept, unit=options.unit or source.unit)
    log = _read(log_columns(source), options, pm, register, doubts, False)
    vars(log).update(notes=tuple(dict.fromkeys(source.notes + log.notes)))
    if not options.gaps and log.unit == source.unit:
        vars(log).update(precision=source.precision)
        place = {name: i for i, name in enumerate(source.systems)}
        if source.origins is not None and place.keys() >= set(log.systems):
            vars(log).update(origins=source.origins[[place[name] for name in log.systems]])
    return log


def _read(
    source: Any, options: Options, pm: Any, register: Any, doubts: list[Note], judge: bool
) -> EventLog:
    """Read every table. `doubts` gets the warnings, even if an error follows."""
    if hasattr(type(source), "read") and (isinstance(pm, str) or isinstance(register, str)):
        source = source.read(MAX_BYTES + 1)  # its other sheets may be wanted
        source = source.encode() if isinstance(source, str) else source
    listed = None
    given = dict(options.named) | options.roles
    hints = {**given, "numbered": True} if options.wide == "columns" else given
    with open_table(source, hints, options.encoding, options.decimal, options.sheet) as table:
        if options.wide:
            if register is not None or options.named or options.time or options.event:
                raise DataError(
                    "a wide sheet holds failure times alone, and lists its own systems; leave out "
                    "the options that name other columns or a register"
                )
            table, systems = unfold(table, options)
            options = replace(options, time=table.header[0], system=table.header[1], event=False)
            listed = read_register(systems, options, None)
        parts = [read_entries(table, options)]
    fields = parts[0].fields
    system = fields.header[fields.roles["system"]] if "system" in fields.roles else None
    if pm is not None:
        with open_beside("pm", pm, source, options) as table:
            own = for_services(options, table.header, system)
            parts.append(read_entries(table, own, services=True))
    if register is not None:
        if system is None:
            raise DataError(
                f"{remedy('register')} needs the log's column of systems; "
                f"name it with {remedy('system')}"
            )
        with open_beside("register", register, source, options) as table:
            listed = read_register(table, options, system)
    beside = [("services", part.fields.rows) for part in parts[1:]]
    beside += [("register", listed.rows)] if listed else []
    try:
        log = assemble(parts, listed, options, judge)
    finally:
        doubts += fields.rows.doubts
        doubts += [
            Note("in_table", table=n, note=str(x)) for n, rows in beside for x in rows.doubts
        ]
    notes = fields.rows.notes
    notes += [Note("in_table", table=n, note=str(x)) for n, rows in beside for x in rows.notes]
    if not (options.count or "failed_after" in log.rows.details):
        repeats = int(log.rows.repeats.sum())
        if repeats:
            notes.append(Note("duplicate_rows", count=repeats))
        if judge and options.merge is None and parts[0].clock.dated:
            doubts += suspect_ties(log)
    vars(log).update(notes=tuple(dict.fromkeys([*doubts, *notes])))
    return log
