"""The tables of expected failures, forecasts and budgets."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from repaircore._format import known, percent
from repaircore._results import table_of
from repaircore._tables import Column, ResultTable, Row
from repaircore.data.calendar import seconds_in
from repaircore.report.layout import Known, headed
from repaircore.report.tables.cells import estimate, significant
from repaircore.simulation.expectation import ExpectedFailures, columns_of
from repaircore.simulation.results import Amount, Budget, Forecast, Outlook

_SHORT_PERIOD = 2 * 86_400  # seconds: dates alone wouldn't tell the ends of shorter ones apart


def half_range(quantiles: Iterable[float]) -> float:
    """Give half the distance from the first quantile to the last."""
    ends = [*quantiles] or [0.0]
    return (ends[-1] - ends[0]) / 2


def mean_cell(value: float, quantiles: Iterable[float]) -> Known:
    """Round the mean of what is to come to what its range leaves known."""
    return Known(value, half_range(quantiles) or None)


def amount(value: float, spread: float) -> str:
    """Round a count or a cost to what `spread` leaves known. A small whole number stays whole."""
    is_count = value < 100 and float(value).is_integer()
    return f"{value:.0f}" if is_count else known(value, spread)


def with_range(mean: float, quantiles: Sequence[float]) -> str:
    """Word a mean, with its range in brackets unless that is no wider than the mean."""
    spread = half_range(quantiles)
    middle, *ends = (amount(x, spread) for x in (mean, *quantiles[:1], *quantiles[-1:]))
    if all(end == middle for end in ends):
        return middle
    return f"{middle} ({' to '.join(dict.fromkeys(ends))})"


def period_ends(found: Forecast | Budget) -> list[Any]:
    """List the ends of the periods. A date has its time of day only where a period is short."""
    if not found.dates:
        return list(found.times)
    shortest = np.diff(found.times, prepend=0).min() * (seconds_in(found.unit) or 0)
    length = len("2030-12-31" if shortest >= _SHORT_PERIOD else "2030-12-31 23:59")
    return [date[:length].replace("T", " ") for date in found.dates]


def up_to(found: Forecast | Budget) -> str:
    """Head the column of the periods' ends."""
    return headed("up to", None if found.dates else found.unit)


def _by_level(name: str, quantiles: dict[float, Any]) -> Row:
    return {f"{name} {100 * level:g}%": value for level, value in quantiles.items()}


def _outlook_row(outlook: Outlook, name: str | None) -> Row:
    return {
        "system": "fleet" if name is None else name,
        "expected": outlook.expected,
        **_by_level("count", outlook.quantiles),
        "no failure": outlook.no_failure,
        **_by_level("next", outlook.next_failure),
    }


def _no_failure(row: Row) -> str:
    chance = row["no failure"]
    return "under 1%" if 0 < chance < 0.01 else percent(chance)


def outlook_table(outlooks: Sequence[Outlook], modes: Sequence[str] = ()) -> ResultTable:
    """State a row for each outlook, under its system's id or else under its mode."""
    names: Sequence[str | None] = modes or [outlook.system for outlook in outlooks]
    rows = [_outlook_row(outlook, name) for outlook, name in zip(outlooks, names, strict=True)]
    counts = _by_level("count", outlooks[0].quantiles)
    columns = [
        Column("system", "mode" if modes else None),
        Column(
            "expected", show=lambda row: mean_cell(row["expected"], map(row.__getitem__, counts))
        ),
        *map(Column, counts),
        Column("no failure", show=_no_failure),
        *(significant(key, 2) for key in _by_level("next", outlooks[0].next_failure)),
    ]
    return ResultTable.of_rows(rows, columns)


@table_of.register
def _forecast(found: Forecast) -> ResultTable:
    return outlook_table([*found.systems.values()])


def _amount_data(name: str, item: Amount) -> Row:
    """Give the mean and the quantiles of each period, and then of the total."""
    quantiles = {level: [*item.period_quantiles[level], x] for level, x in item.quantiles.items()}
    return {name: [*item.by_period, item.expected], **_by_level(name, quantiles)}


def _amount_column(name: str, item: Amount, heading: str) -> Column:
    keys = _by_level(name, item.quantiles)
    return Column(name, heading, lambda row: with_range(row[name], [row[key] for key in keys]))


def _periods(item: Amount) -> list[str]:
    return [*map(str, range(1, len(item.by_period) + 1)), "total"]


def levels_of(item: Amount) -> str:
    """Say what the cells of an amount hold."""
    levels = [f"{100 * level:g}%" for level in item.quantiles]
    if len(levels) > 1:
        return f"means, with the range from {levels[0]} to {levels[-1]}"
    return f"means, with the {levels[0]} quantile" if levels else "means"


@table_of.register
def _amount(item: Amount) -> ResultTable:
    columns = [Column("period"), _amount_column("mean", item, levels_of(item))]
    return ResultTable({"period": _periods(item), **_amount_data("mean", item)}, columns)


@table_of.register
def _budget(found: Budget) -> ResultTable:
    periods = _periods(found.failures)
    ends = dict(zip(periods, [*period_ends(found), "total"], strict=True))
    data: Row = {"period": periods, "up to": [*found.times, found.times[-1]]}
    columns = [Column("up to", up_to(found), lambda row: ends[row["period"]])]
    if found.dates:
        data["date"] = np.array([*found.dates, found.dates[-1]], "M8[s]")
    for name, item in found.amounts.items():
        data |= _amount_data(name, item)
        columns.append(_amount_column(name, item, "PMs" if name == "pms" else name))
    return ResultTable(data, columns)


@table_of.register
def _expected_failures(found: ExpectedFailures) -> ResultTable:
    data = columns_of(found)
    columns = {key: Column(key) for key in data}
    if np.any(found.stderr):
        columns |= {"failures": estimate("failures"), "stderr": significant("stderr", 2)}
    return ResultTable(data, [*columns.values()])
