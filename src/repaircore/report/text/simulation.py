"""The printed form of the results of simulation/."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from repaircore._format import known, percent, plural, rounded, timed, with_error
from repaircore.data.calendar import seconds_in
from repaircore.report.layout import Block, Known, Table, blocks_of, headed, note_blocks
from repaircore.simulation.expectation import Estimate, ExpectedFailures, columns_of
from repaircore.simulation.results import Amount, Budget, Forecast, Outlook, row_of


def source_of(found: Estimate) -> str:
    return found.method + (f", {found.paths:,} paths, rng={found.seed}" if found.paths else "")


@blocks_of.register
def _estimate(found: Estimate) -> list[Block]:
    pairs = zip(np.ravel(found.value), np.ravel(found.stderr), strict=True)
    return [
        f"{', '.join(with_error(*pair) for pair in pairs)} ({source_of(found)})",
        *note_blocks(found.notes),
    ]


@blocks_of.register
def _expected_failures(found: ExpectedFailures) -> list[Block]:
    columns: dict[str, Any] = dict(columns_of(found))
    errors = np.ravel(found.stderr)
    if errors.any():
        means = zip(np.ravel(found.value), errors, strict=True)
        columns["failures"] = [Known(mean, 0.3 * error) for mean, error in means]
        columns["stderr"] = [rounded(error, 2) for error in errors]
    table = Table(list(columns), list(zip(*columns.values(), strict=True)))
    return [f"Expected failures ({source_of(found)})", table, *note_blocks(found.notes)]


def _half_range(quantiles: Iterable[float]) -> float:
    ends = [*quantiles] or [0.0]
    return (ends[-1] - ends[0]) / 2


def _mean(value: float, quantiles: Iterable[float]) -> Known:
    """The mean of what is to come, to what its range leaves known."""
    return Known(value, _half_range(quantiles) or None)


def _chance(chance: float) -> str:
    return "under 1%" if 0 < chance < 0.01 else percent(chance)


def _row(outlook: Outlook) -> dict[str, Any]:
    row = row_of(outlook)
    waits = {name: rounded(wait, 2) for name, wait in row.items() if name.startswith("next")}
    mean = _mean(outlook.expected, outlook.quantiles.values())
    return row | waits | {"expected": mean, "no failure": _chance(outlook.no_failure)}


def _table(outlooks: Sequence[Outlook], modes: Sequence[str] = ()) -> Table:
    rows = [_row(outlook) for outlook in outlooks]
    for i, mode in enumerate(modes):
        del rows[i]["system"]
        rows[i] = {"mode": mode} | rows[i]
    return Table(list(rows[0]), [[*row.values()] for row in rows])


@blocks_of.register
def _outlook(outlook: Outlook) -> list[Block]:
    return [_table([outlook])]


def _ends(found: Forecast | Budget) -> list[Any]:
    """Of the periods. A date has its time of day only where a period is under two days."""
    if not found.dates:
        return list(found.times)
    shortest = np.diff(found.times, prepend=0).min() * (seconds_in(found.unit) or 0)
    return [date[: 10 if shortest >= 2 * 86400 else 16].replace("T", " ") for date in found.dates]


def _up_to(found: Forecast | Budget) -> str:
    return headed("up to", None if found.dates else found.unit)


def time_ahead(found: Forecast, digits: int = 5) -> str:
    """As in "the next 365 days, to 2030-12-31"."""
    until = f", to {_ends(found)[-1]}" if found.dates else ""
    return f"the next {timed(found.times[-1], found.unit, digits)}{until}"


def amount(value: float, spread: float) -> str:
    """A count or a cost, to what `spread` leaves known. A small whole number stays as it is."""
    is_count = value < 100 and float(value).is_integer()
    return f"{value:.0f}" if is_count else known(value, spread)


def _with_range(mean: float, quantiles: Sequence[float]) -> str:
    spread = _half_range(quantiles)
    middle, *ends = (amount(x, spread) for x in (mean, *quantiles[:1], *quantiles[-1:]))
    if all(end == middle for end in ends):
        return middle
    return f"{middle} ({' to '.join(dict.fromkeys(ends))})"


def _cells(item: Amount) -> list[str]:
    """For each period, then for the total."""
    parts = item.period_quantiles.values()
    cells = [_with_range(mean, [q[i] for q in parts]) for i, mean in enumerate(item.by_period)]
    return [*cells, _with_range(item.expected, [*item.quantiles.values()])]


def _levels(item: Amount) -> str:
    levels = [f"{100 * level:g}%" for level in item.quantiles]
    if len(levels) > 1:
        return f"means, with the range from {levels[0]} to {levels[-1]}"
    return f"means, with the {levels[0]} quantile" if levels else "means"


@blocks_of.register
def _amount(item: Amount) -> list[Block]:
    periods = [*map(str, range(1, len(item.by_period) + 1)), "total"]
    return [Table(("period", _levels(item)), list(zip(periods, _cells(item), strict=True)))]


def budget_blocks(found: Budget) -> list[Block]:
    """Without the notes, which are the forecast's."""
    names = ["PMs" if name == "pms" else name for name in found.amounts]
    columns = [[*_ends(found), "total"], *map(_cells, found.amounts.values())]
    blocks: list[Block] = [
        f"Budget for the fleet ({_levels(found.failures)}):",
        Table((_up_to(found), *names), list(zip(*columns, strict=True))),
    ]
    if found.cost:
        spread = _half_range(found.cost.quantiles.values())
        failures, pms, replacements = (amount(x, spread) for x in found.split.values())
        blocks.append(
            f"Of the mean cost, {failures} is for failures, {pms} for PMs and {replacements} for "
            "replacements. It isn't discounted."
        )
    return blocks


@blocks_of.register
def _budget(found: Budget) -> list[Block]:
    return [*budget_blocks(found), *note_blocks(found.notes)]


@blocks_of.register
def _forecast(found: Forecast) -> list[Block]:
    fleet = found.fleet
    shown = [*found.systems.values()][:10]
    names = [f"count {100 * level:g}% so far" for level in found.cumulative]
    means = [_mean(mean, fleet.quantiles.values()) for mean in fleet.by_period]
    periods = list(zip(_ends(found), means, *found.cumulative.values(), strict=True))
    hidden = len(found.systems) - len(shown)
    by_mode: list[Block] = []
    if found.by_mode:
        table = _table([*found.by_mode.values()], [*found.by_mode])
        by_mode = [
            'The fleet by mode. "count" has the spares that are enough with that chance:',
            table,
        ]
    return [
        f"In {time_ahead(found)}, expect {_mean(fleet.expected, fleet.quantiles.values())} "
        f"failures of {plural(len(found.systems), 'system')} ({found.paths:,} paths each, "
        f"rng={found.seed}).",
        Table((_up_to(found), "expected in period", *names), periods),
        'By system, the most failures first. "count 95%" is the number of failures that is 95% '
        'likely not to be passed, and "next" gives the same for the '
        f"{found.unit or 'time'} to the next failure:",
        _table([fleet, *shown] if len(found.systems) > 1 else shown),
        *[f"... and {plural(hidden, 'more system')}."] * bool(hidden),
        *by_mode,
        *(budget_blocks(found.budget) if found.budget else ()),
        *note_blocks(found.notes),
    ]
