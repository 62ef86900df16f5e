"""The printed form of the results of simulation/."""

import numpy as np

from repaircore._format import plural, timed, with_error
from repaircore._remedies import Remedy
from repaircore._results import table_of
from repaircore.report.layout import Block, Table, blocks_of, note_blocks
from repaircore.report.tables.simulation import (
    amount,
    half_range,
    levels_of,
    mean_cell,
    outlook_table,
    period_ends,
    up_to,
)
from repaircore.simulation.expectation import Estimate, ExpectedFailures
from repaircore.simulation.results import Amount, Budget, Forecast, Outlook

_MOST = 10  # systems in a printout: the frame has them all


def source_of(found: Estimate) -> str:
    return found.method + (
        f", {found.paths:,} paths, {Remedy('rng', found.seed)}" if found.paths else ""
    )


@blocks_of.register
def _estimate(found: Estimate) -> list[Block]:
    pairs = zip(np.ravel(found.value), np.ravel(found.stderr), strict=True)
    return [
        f"{', '.join(with_error(*pair) for pair in pairs)} ({source_of(found)})",
        *note_blocks(found.notes),
    ]


@blocks_of.register
def _expected_failures(found: ExpectedFailures) -> list[Block]:
    table = Table.of(table_of(found))
    return [f"Expected failures ({source_of(found)})", table, *note_blocks(found.notes)]


@blocks_of.register
def _outlook(outlook: Outlook) -> list[Block]:
    return [Table.of(outlook_table([outlook]))]


def time_ahead(found: Forecast, digits: int = 5) -> str:
    """Word the time that a forecast covers, as in "the next 365 days, to 2030-12-31"."""
    until = f", to {period_ends(found)[-1]}" if found.dates else ""
    return f"the next {timed(found.times[-1], found.unit, digits)}{until}"


@blocks_of.register
def _amount(item: Amount) -> list[Block]:
    return [Table.of(table_of(item))]


def budget_blocks(found: Budget) -> list[Block]:
    """Lay out a budget without its notes, which are the forecast's."""
    blocks: list[Block] = [
        f"Budget for the fleet ({levels_of(found.failures)}):",
        Table.of(table_of(found)),
    ]
    if found.cost:
        spread = half_range(found.cost.quantiles.values())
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
    shown = [*found.systems.values()][:_MOST]
    names = [f"count {100 * level:g}% so far" for level in found.cumulative]
    means = [mean_cell(mean, fleet.quantiles.values()) for mean in fleet.by_period]
    periods = list(zip(period_ends(found), means, *found.cumulative.values(), strict=True))
    hidden = len(found.systems) - len(shown)
    by_mode: list[Block] = []
    if found.by_mode:
        table = Table.of(outlook_table([*found.by_mode.values()], [*found.by_mode]))
        by_mode = [
            'The fleet by mode. "count" has the spares that are enough with that chance:',
            table,
        ]
    return [
        f"In {time_ahead(found)}, expect {mean_cell(fleet.expected, fleet.quantiles.values())} "
        f"failures of {plural(len(found.systems), 'system')} ({found.paths:,} paths each, "
        f"{Remedy('rng', found.seed)}).",
        Table((up_to(found), "expected in period", *names), periods),
        'By system, the most failures first. "count 95%" is the number of failures that is 95% '
        'likely not to be passed, and "next" gives the same for the '
        f"{found.unit or 'time'} to the next failure:",
        Table.of(outlook_table([fleet, *shown] if len(found.systems) > 1 else shown)),
        *([f"... and {plural(hidden, 'more system')}."] if hidden else []),
        *by_mode,
        *(budget_blocks(found.budget) if found.budget else ()),
        *note_blocks(found.notes),
    ]
