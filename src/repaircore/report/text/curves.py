"""The printed form of mean cumulative functions and MTBFs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from repaircore._format import rounded
from repaircore.inference.diagnostics.growth import MeanTimeBetweenFailures
from repaircore.inference.diagnostics.nonparametric import MeanCumulative, MeanCumulatives
from repaircore.report.layout import Block, Known, Table, blocks_of, headed, note_blocks, ranged


def bounded_rows(columns: Mapping[str, Any]) -> list[list[object]]:
    """A column with a "low" and a "high" one after it is rounded to what they leave known."""
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    for j, name in enumerate(columns):
        if name.endswith("low"):
            for row in rows:
                row[j - 1 : j + 2] = ranged(*row[j - 1 : j + 2])
    return rows


def _header(mean: MeanCumulative) -> list[str]:
    return [headed("age", mean.unit), "mean", "std error", "low", "high", "at risk"]


def _some_rows(mean: MeanCumulative, most: int) -> list[list[object]]:
    rows = []
    for i in np.unique(np.linspace(len(mean.time) - 1, 0, most).round().astype(int)).tolist():
        error = mean.stderr[i]
        value, low, high = (Known(x[i], 0.3 * error) for x in (mean.value, mean.low, mean.high))
        rows.append([mean.time[i], value, rounded(error, 2), low, high, mean.at_risk[i]])
    return rows


def _title(mean: MeanCumulative) -> str:
    return f"Mean cumulative {mean.of} with {100 * mean.level:g}% Lawless-Nadeau bounds"


@blocks_of.register
def _mean_cumulative(mean: MeanCumulative) -> list[Block]:
    rows = _some_rows(mean, 12)
    title = f"{_title(mean)} ({len(rows)} of {len(mean.time):,} ages):"
    return [title, Table(_header(mean), rows), *note_blocks(mean.notes)]


@blocks_of.register
def _mean_cumulatives(curves: MeanCumulatives) -> list[Block]:
    first, most = next(iter(curves.values())), max(1, min(5, 24 // len(curves)))
    rows = [[name, *row] for name, curve in curves.items() for row in _some_rows(curve, most)]
    groups: dict[str, list[str]] = {}
    for name, curve in curves.items():
        for note in curve.notes:
            groups.setdefault(note, []).append(name)
    own = [f"{curves.by} {', '.join(names)}: {note}" for note, names in groups.items()]
    return [
        f"{_title(first)}, by {curves.by}:",
        Table([curves.by, *_header(first)], rows),
        *(blocks_of(curves.test) if curves.test else ()),
        *note_blocks([*curves.notes, *own]),
    ]


@blocks_of.register
def _mtbf(found: MeanTimeBetweenFailures) -> list[Block]:
    columns = found.columns()
    table = Table([name.split()[-1] for name in columns], bounded_rows(columns))
    bounds = f", with {100 * found.level:g}% bounds" * bool(found.bounds)
    source = "" if found.seed is None else f" (simulated, rng={found.seed})"
    return [f"Mean time between failures{bounds}{source}:", table, *note_blocks(found.notes)]
