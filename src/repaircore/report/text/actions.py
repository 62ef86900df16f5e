"""The printed form of `Actions`."""

from dataclasses import replace

from repaircore._format import plural
from repaircore._results import table_of
from repaircore.advice.actions import Actions
from repaircore.report.layout import Block, Table, blocks_of, note_blocks
from repaircore.report.tables.actions import system_name

MOST = 200  # rows in a printout


def _title(actions: Actions) -> str:
    title = f"Next actions for {plural(len(actions), 'system')}, the most urgent first"
    overdue = sum(row.overdue and not row.maybe_retired for row in actions)
    if overdue:
        title += f" ({overdue:,} overdue)"
    if actions.unit:
        title += f", with times in {actions.unit}"
    return f"{title}:"


def _table(actions: Actions, unlike: bool) -> Table:
    """Lay out the columns that have something to say."""
    table = table_of(actions)
    rows = table.rows()
    columns = [
        column
        for column in table.columns
        if any(column.cell(row) not in (None, "") for row in rows)
        and (unlike or column.key != "factor")
    ]
    return Table.of(replace(table, columns=columns))


def _reasons(actions: Actions) -> list[Block]:
    """List each reason once, after the systems that it is for."""
    systems: dict[str, list[str]] = {}
    for row in actions:
        if row.reason:
            systems.setdefault(row.reason, []).append(system_name(row.system))
    return [f"- {', '.join(names)}: {reason}" for reason, names in systems.items()]


@blocks_of.register(Actions)
def action_blocks(actions: Actions, most: int = MOST, rest: str = "see .to_frame()") -> list[Block]:
    """Lay out the `most` urgent rows. `rest` says where to find the others."""
    if not actions.rows:
        return []
    shown = actions[:most]
    unlike = any(row.factor != 1 for row in shown)
    blocks: list[Block] = [_title(actions), _table(shown, unlike)]
    if len(actions) > most:
        blocks.append(f"... and {plural(len(actions) - most, 'more system')}: {rest}.")
    if unlike:
        blocks.append('"factor" is how often a system fails, against a like one with its history.')
    return [*blocks, *_reasons(shown), *note_blocks(actions.notes)]
