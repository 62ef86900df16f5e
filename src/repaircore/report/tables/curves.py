"""The tables of mean cumulative functions, MTBFs and approximate means."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from repaircore._results import table_of
from repaircore._tables import Column, ResultTable
from repaircore.inference.diagnostics.approximation import ApproximateMean
from repaircore.inference.diagnostics.growth import MeanTimeBetweenFailures
from repaircore.inference.diagnostics.nonparametric import MeanCumulative, MeanCumulatives
from repaircore.report.layout import headed
from repaircore.report.tables.cells import bounded, estimate, significant


def _with_bounds(data: Mapping[str, Any], heading: Callable[[str], str]) -> ResultTable:
    """Show each quantity, and after it any "low" and "high" that it has."""
    columns = []
    for key in data:
        if f"{key} low" in data:
            columns += bounded((key, f"{key} low", f"{key} high"), (heading(key), "low", "high"))
        elif not key.endswith((" low", " high")):
            columns.append(Column(key, heading(key)))
    return ResultTable(data, columns)


@table_of.register
def _approximate_mean(mean: ApproximateMean) -> ResultTable:
    return _with_bounds(mean.columns(), str)


@table_of.register
def _mtbf(found: MeanTimeBetweenFailures) -> ResultTable:
    return _with_bounds(found.columns(), lambda key: key.split()[-1])


@table_of.register
def _mean_cumulative(mean: MeanCumulative) -> ResultTable:
    columns = [
        Column("time", headed("age", mean.unit)),
        estimate("value", "mean"),
        significant("stderr", 2, "std error"),
        estimate("low"),
        estimate("high"),
        Column("at_risk", "at risk"),
    ]
    return ResultTable(mean.columns(), columns)


@table_of.register
def _mean_cumulatives(curves: MeanCumulatives) -> ResultTable:
    tables = [table_of(curve) for curve in curves.values()]
    data = {"group": np.repeat(list(curves), [len(table) for table in tables])}
    for key in tables[0].data:
        data[key] = np.concatenate([table.data[key] for table in tables])
    return ResultTable(data, [Column("group", curves.by), *tables[0].columns])
