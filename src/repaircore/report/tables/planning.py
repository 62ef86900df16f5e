"""The tables of a plan and of its cost curve."""

from repaircore._results import table_of
from repaircore._tables import Column, ResultTable
from repaircore.advice.cost_curve import CostCurve
from repaircore.planning.results import Plan
from repaircore.report.tables.cells import bounded


@table_of.register
def _plan(plan: Plan) -> ResultTable:
    return ResultTable.of_rows(plan.table)  # the candidates are too many to print


@table_of.register
def _cost_curve(curve: CostCurve) -> ResultTable:
    data = {"value": curve.values, "cost": curve.cost, "low": curve.low, "high": curve.high}
    costs = bounded(("cost", "low", "high"), ("cost rate", "low", "high"))
    return ResultTable(data, [Column("value", curve.lever.replace("_", " ")), *costs])
