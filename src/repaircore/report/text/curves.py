"""The printed form of mean cumulative functions and MTBFs."""

import numpy as np

from repaircore._remedies import Remedy
from repaircore._results import table_of
from repaircore.inference.diagnostics.growth import MeanTimeBetweenFailures
from repaircore.inference.diagnostics.nonparametric import MeanCumulative, MeanCumulatives
from repaircore.report.layout import Block, Table, blocks_of, note_blocks


def _spaced(mean: MeanCumulative, most: int) -> list[int]:
    """Choose the places of at most so many rows, evenly spaced and with the last among them."""
    return sorted(set(np.linspace(len(mean.time) - 1, 0, most).round().astype(int).tolist()))


def _title(mean: MeanCumulative) -> str:
    return f"Mean cumulative {mean.of} with {100 * mean.level:g}% Lawless-Nadeau bounds"


@blocks_of.register
def _mean_cumulative(mean: MeanCumulative) -> list[Block]:
    places = _spaced(mean, 12)
    title = f"{_title(mean)} ({len(places)} of {len(mean.time):,} ages):"
    return [title, Table.of(table_of(mean), places), *note_blocks(mean.notes)]


@blocks_of.register
def _mean_cumulatives(curves: MeanCumulatives) -> list[Block]:
    first = next(iter(curves.values()))
    most = max(1, min(5, 24 // len(curves)))  # a few of each group, and about a screen in all
    places, start = [], 0
    for curve in curves.values():
        places += [start + place for place in _spaced(curve, most)]
        start += len(curve.time)
    groups: dict[str, list[str]] = {}
    for name, curve in curves.items():
        for note in curve.notes:
            groups.setdefault(note, []).append(name)
    own = [f"{curves.by} {', '.join(names)}: {note}" for note, names in groups.items()]
    return [
        f"{_title(first)}, by {curves.by}:",
        Table.of(table_of(curves), places),
        *(blocks_of(curves.test) if curves.test else ()),
        *note_blocks([*curves.notes, *own]),
    ]


@blocks_of.register
def _mtbf(found: MeanTimeBetweenFailures) -> list[Block]:
    table = Table.of(table_of(found))
    bounds = f", with {100 * found.level:g}% bounds" if found.bounds else ""
    source = "" if found.seed is None else f" (simulated, {Remedy('rng', found.seed)})"
    return [f"Mean time between failures{bounds}{source}:", table, *note_blocks(found.notes)]
