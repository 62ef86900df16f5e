"""Word the notes on reading a log."""

from repaircore._format import listing, plural, show
from repaircore._remedies import Remedy
from repaircore._results import sentences, words
from repaircore.data.remedies import remedy

sentences(
    data_source="Source: {source}.",
    one_sheet="Read the sheet {sheet:show} alone.",
    lines_above_header="Passed over {count:count line} above the header.",
    rows_skipped="Skipped {count:count bad row}; {problem}.",
    limits_merged="Merged {count:count duplicate start or end row}.",
    categories_assumed="{covariate:show} holds categories, since {cell:show} isn't a number.",
    time_zones="The dates have time zones; a start or end without one is in theirs.",
    ages_from_start="Dates became ages in {unit} since the start given.",
    months_read="Each month was taken to be its {day} day.",
    filled_down="Took {count:count blank system} from the row above.",
    rows_filtered="Left out {count:count row} where {column:show} is {cells:list}.",
    rows_of_other_systems="Left out {count:count row} of systems that were filtered out.",
    rows_before_watching="Left out {count:count row} from before watching began.",
    values_unused="No row has {cells:list} in column {column:show}.",
    amounts_unknown="Took {count:count value} as unknown; {problem}.",
    downtime_converted="Down times were converted from {given} to {unit}.",
    downtime_unit="The down times in column {column:show} were read as {unit}, like the ages. If "
    "they are in another unit, end the column's name with it, as in 'Downtime (h)'.",
    wide_read="Read failure times from {names:list}, with the systems in {by}.",
    in_table="In the {table}: {note}",
)


@words
def encoding_guessed(encoding: str) -> str:
    return (
        f"The file isn't UTF-8, so it was read as {encoding}. If names look wrong, pass its code "
        f"page, as in {remedy('encoding', 'cp1250')}."
    )


@words
def point_assumed(cell: str, point: float, comma: float) -> str:
    return f"Read {show(cell)} as {point:g}; for {comma:g}, pass {remedy('decimal', ',')}."


@words
def ages_assumed() -> str:
    return f"The times were read as ages. If they are gaps, pass {remedy('gaps', True)}."


@words
def ages_from_first_row(unit: str, rows: int, failures: int) -> str:
    return (
        f"Dates became ages in {unit}. Each clock starts at its system's first row, and an event "
        f"at that instant doesn't count ({plural(rows, 'row')}, {plural(failures, 'failure')}). "
        f"If you know when the systems were new, pass {remedy('start')}."
    )


@words
def ages_from_watching(unit: str) -> str:
    return (
        f"Dates became ages in {unit} since watching began. If you know when the systems were "
        f"new, pass {remedy('start')}."
    )


@words
def idle_systems_lost(systems: list[str], keyword: str) -> str:
    return (
        f"The register's systems {listing(map(show, systems), 30)} have no events and no "
        f"{keyword}, so they were left out, and failures will seem more frequent. Give them one "
        f"with {remedy(keyword)}."
    )


@words
def same_time_orders(count: int, failures: int) -> str:
    return (
        f"{count:,} of the {failures:,} failures have the system and the time of another. Pass "
        f"{remedy('merge', 0)} if those are several orders for one failure, or "
        f"{remedy('merge', False)} if not."
    )


@words
def maybe_gaps(column: str) -> str:
    return (
        f"The numbers in column {show(column)} were read as ages, but they are in no order within "
        f"a system. Pass {remedy('gaps', True)} if they are the times between events, or "
        f"{remedy('gaps', False)} if they are ages. If they are hours of labour or the like, name "
        f"another column with {remedy('time')}."
    )


@words
def maybe_epoch(column: str, epoch: str) -> str:
    return (
        f"The numbers in column {show(column)} were read as ages, but they look like dates. Pass "
        f"{remedy('epoch', epoch)} if they are, or {remedy('epoch', False)} if not."
    )


@words
def maybe_grouped(column: str) -> str:
    return (
        f"Some counts in column {show(column)} are 0, as at inspections. Pass "
        f"{remedy('grouped', True)} if the failures came at unknown times since the row before, or "
        f"{remedy('grouped', False)} if they came at the time of their row."
    )


@words
def short_rows(count: int, line: int) -> str:
    rows = f"{plural(count, 'row')} shorter than the header, from line {line} on"
    return f"Took the missing cells to be the last ones in {rows}."


@words
def columns_taken(roles: list[str], names: list[str]) -> str:
    return f"Took {', '.join(f'{r} from {show(n)}' for r, n in zip(roles, names, strict=True))}."


@words
def columns_ignored(names: list[str]) -> str:
    return f"Ignored {plural(len(names), 'column')}: {listing(map(show, names), 30)}."


@words
def no_column(role: str) -> str:
    so = "every row is a failure" if role == "event" else "all rows are of one system"
    return f"With no {role} column, {so}."


@words
def rows_ignored(codes: list[str], counts: list[int]) -> str:
    each = (f"{show(code)} ({count:,})" for code, count in zip(codes, counts, strict=True))
    return f"Ignored {plural(sum(counts), 'row')}: {listing(each, 20)}."


@words
def duplicate_rows(count: int) -> str:
    rows = f"{plural(count, 'duplicate row')} with the system, time and event of another"
    return (
        f"Kept {rows}. Duplicate failures count as ties, and {remedy('merge', 0)} makes them one."
    )


@words
def events_read(codes: list[str], events: list[str]) -> str:
    return f"Read {listing(f'{show(c)} as {e}' for c, e in zip(codes, events, strict=True))}."


@words
def events_unused(codes: list[str]) -> str:
    return f"No row has the event {listing(map(show, codes))}."


@words
def names_alike(names: list[str], of: str, covariate: str | None) -> str:
    what = {"pm_kinds": "kinds of PM", "categories": f"values of {show(covariate)}"}.get(of, of)
    both = " and ".join(map(show, names))
    return f"{both} count as different {what}. If they are the same, spell them alike."


@words
def id_looks_missing(systems: list[str]) -> str:
    return f"Took {listing(map(show, systems))} for a system's id, not for a missing one."


@words
def systems_left_out(systems: list[str]) -> str:
    return f"Left out the systems with no rows left: {listing(systems)}."


@words
def systems_without_events(systems: list[str]) -> str:
    return f"Watched until the end with no events: {listing(systems)}."


@words
def watched_to_last_row() -> str:
    watched = "A system without an end row was watched until its last row."
    return f"{watched} If it ran on after that, pass {remedy('end')}."


@words
def own_ends(systems: list[str]) -> str:
    return f"Their own end rows outrank the end given for {listing(systems)}."


@words
def failures_merged(count: int, within: float, mixed: int) -> str:
    when = f"within {within:g} of the one before" if within else "at the time of another"
    text = f"Merged {plural(count, 'failure')} {when}."
    if mixed:
        text += f" Of several modes the first was kept, in {plural(mixed, 'case')}."
    return text


@words
def maybe_wide(names: list[str], end: str) -> str:
    return (
        f"The columns {listing(map(show, names), 3)} may hold each system's failure times. Pass "
        f"{remedy('wide', 'rows')} {remedy('end', end)} if they do, and {show(end)} is how long it "
        "was watched."
    )


@words
def maybe_attribute(column: str, other: str | None) -> str:
    cure = f"Give {remedy('time')} the column of"
    if other:
        cure = f"Pass {remedy('time', other)} if that holds"
    return (
        f"Column {show(column)} was taken for the time, but it never changes within a system. "
        f"{cure} the times of the events."
    )


@words
def maybe_dates(column: str, dates: str, clock: bool) -> str:
    if clock:
        cure = f"{remedy('time', [dates, column])} if they are times of day"
    else:
        cure = f"{remedy('time', dates)} if they are hours of labour or the like"
    return (
        f"The numbers in column {show(column)} were read as ages, but they don't grow with the "
        f"dates in {show(dates)}. Pass {cure}, or {remedy('gaps', True)} if they are the times "
        "between events."
    )


@words
def maybe_entry(column: str) -> str:
    return (
        f"Column {show(column)} wasn't used, but seems to say where each row's interval begins. "
        f"Pass {remedy('entry', column)} if so, or {remedy('entry', False)} if not."
    )


@words
def maybe_limit(column: str, keyword: str) -> str:
    when = {"start": "it was new", "end": "watching ended", "watched_from": "watching began"}
    return (
        f"Column {show(column)} wasn't used, but has one value for each system. Pass "
        f"{remedy(keyword, column)} if that is when {when[keyword]}."
    )


@words
def maybe_late(first: float, since: float, serial: bool) -> str:
    dates = f" Pass {remedy('epoch', 'excel')} if the numbers are Excel dates." if serial else ""
    age = f"{since:.15g}"
    example = Remedy("watched_from", age, call=f"watched_from={age}")
    return (
        f"Every system was taken to be watched from age 0, but nothing happens until {first:g}, "
        f"and then events come steadily. If the records begin later, say when, as in "
        f"{example} for all systems; or pass {remedy('watched_from', 0)} if they don't.{dates}"
    )


@words
def maybe_systems(column: str, taken: str) -> str:
    return (
        f"Column {show(taken)} was taken for the systems, but {show(column)} tells more apart. "
        f"Pass {remedy('system', column)} if those are the systems, or "
        f"{remedy('system', taken)} if not."
    )


@words
def maybe_counts(column: str, total: int, rows: int) -> str:
    return (
        f"Each of {plural(rows, 'row')} was read as one failure, but column {show(column)} adds up "
        f"to {total:,}. Pass {remedy('count', column)} if it counts failures, or "
        f"{remedy('count', False)} if not."
    )


@words
def maybe_cancelled(column: str, cells: list[str], count: int, rest: list[str]) -> str:
    keep_rest = remedy("where", {column: rest[0] if len(rest) == 1 else rest})
    return (
        f"Column {show(column)} is {listing(map(show, cells))} in {plural(count, 'row')}. Pass "
        f"{keep_rest} to leave such orders out, or {remedy('where', False)} to keep them."
    )


@words
def maybe_closing_zero(column: str) -> str:
    return (
        f"Every row was read as a failure, but column {show(column)} is 0 on each system's last "
        f"row. Pass {remedy('event', column)} {remedy('events', {'0': 'end', '*': 'failure'})} if "
        f"that marks the end of watching, or {remedy('event', False)} if not."
    )


@words
def maybe_ends(column: str) -> str:
    return (
        f"Column {show(column)} wasn't used, but calls some rows censored that were read as "
        f"failures. Pass {remedy('event', column)} if it holds the events."
    )
