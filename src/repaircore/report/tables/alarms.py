"""The table of the systems that are getting worse."""

from repaircore._format import rounded
from repaircore._results import table_of
from repaircore._tables import Column, ResultTable, Row
from repaircore.advice.alarms import Alarm, Alarms
from repaircore.report.tables.actions import system_name
from repaircore.report.tables.cells import significant


def _since(row: Row) -> str | float:
    """Give the date at which a row's window opens, or else the time."""
    return str(row["since_date"]) if row["since_date"] else rounded(row["since"], 4)


_COLUMNS = (
    Column("system", show=lambda row: system_name(row["system"])),
    Column("since", show=_since),
    Column("failures"),
    significant("expected", 2),
)


@table_of.register
def _alarms(alarms: Alarms) -> ResultTable:
    data = {key: [row[j] for row in alarms.rows] for j, key in enumerate(Alarm._fields)}
    return ResultTable(data, _COLUMNS)
