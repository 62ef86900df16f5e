"""The printed form of `Alarms`."""

from repaircore._format import figure, plural, timed
from repaircore._results import table_of
from repaircore.advice.alarms import Alarms
from repaircore.report.layout import Block, Table, blocks_of
from repaircore.report.tables.actions import system_name
from repaircore.report.text.actions import MOST


def _all_clear(alarms: Alarms) -> str:
    """Say that there is no alarm, and which system is nearest to one."""
    row = alarms.nearest
    if row is None:
        return "Alarms: none."
    since = row.since_date or f"the time {timed(row.since, alarms.unit, 4)}"
    return (
        f"Alarms: none. The nearest is system {system_name(row.system)}, with {row.failures:,} "
        f"failures since {since} against {figure(row.expected, 2)} expected, which may be chance."
    )


@blocks_of.register(Alarms)
def alarm_blocks(alarms: Alarms, most: int = MOST) -> list[Block]:
    """Lay out the `most` pressing alarms."""
    if not alarms:
        return [_all_clear(alarms)]
    blocks: list[Block] = [
        f"Alarms: {plural(len(alarms), 'system')} failing more of late than age, earlier record "
        "and the rest of the fleet explain, the worst first:",
        Table.of(table_of(alarms[:most])),
    ]
    if len(alarms) > most:
        blocks.append(f"... and {plural(len(alarms) - most, 'more system')}.")
    return blocks
