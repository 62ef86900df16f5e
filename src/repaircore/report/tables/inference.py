"""The tables of fits, their intervals and draws, comparisons and backtests."""

from repaircore._format import figure
from repaircore._results import table_of
from repaircore._tables import Column, ResultTable, Row
from repaircore.inference.backtesting.backtest import Backtest
from repaircore.inference.bayes.posterior import Posterior
from repaircore.inference.comparison import Comparison
from repaircore.inference.fitting.factors import Factors
from repaircore.inference.fitting.fit import Fit
from repaircore.inference.fitting.intervals import Intervals, Profile
from repaircore.inference.fitting.resampling import Bootstrap
from repaircore.report.layout import Known, headed
from repaircore.report.tables.cells import decimals

CLOCKS = {"age": "age", "date": "date", "watch": "time watched"}


@table_of.register
def _fit(fit: Fit) -> ResultTable:
    """State the estimates. The printout sets intervals beside them, which a fit doesn't hold."""
    params = fit.params
    errors = [fit.stderr.get(key) for key in params]
    return ResultTable({"parameter": [*params], "estimate": [*params.values()], "stderr": errors})


@table_of.register(Bootstrap)
@table_of.register(Posterior)
def _draws(draws: Bootstrap | Posterior) -> ResultTable:
    return ResultTable(draws.params)  # the printout has a summary in their place


@table_of.register
def _factors(factors: Factors) -> ResultTable:
    columns = [
        Column("system"),
        Column("failures"),
        decimals("expected", 2),
        decimals("factor", 2),
        decimals("low", 2, "5%"),
        decimals("high", 2, "95%"),
        decimals("chance_worse", 2, "chance above 1"),
    ]
    return ResultTable.of_rows(factors.rows(), columns)


@table_of.register
def _intervals(ends: Intervals) -> ResultTable:
    def end(key: str) -> Column:
        return Column(key, show=lambda row: Known(row[key], (row["high"] - row["low"]) / 10))

    rows = [{"parameter": key, "low": low, "high": high} for key, (low, high) in ends.items()]
    return ResultTable.of_rows(rows, [Column("parameter"), end("low"), end("high")])


@table_of.register
def _profile(curve: Profile) -> ResultTable:
    data = {curve.parameter: curve.values, "loglik": curve.loglik}
    return ResultTable(data, [Column(curve.parameter), decimals("loglik", 4, "log L")])


def _weight(row: Row) -> str:
    """Show a model's Akaike weight, or a dash if it is only averaged."""
    return f"{row['weight']:.2f}" if row.get("ranked", True) else "-"


def _probability(row: Row) -> str:
    """Show a model's probability, or a dash if it is only ranked."""
    return "-" if row.get("prior_odds") == 0 else f"{row['probability']:.2f}"


@table_of.register
def _comparison(ranked: Comparison) -> ResultTable:
    columns = [
        Column("model"),
        Column("n_params", "k"),
        decimals("loglik", 2, "log L"),
        decimals("aic", 2, "AIC"),
        decimals("aicc", 2, "AICc"),
        decimals("bic", 2, "BIC"),
        Column("weight", show=_weight),
        Column("probability", "prob", _probability),
        Column("status"),
    ]
    return ResultTable.of_rows(ranked.table, columns)


def _scored(prefix: str, heading: str) -> list[Column]:
    """Show a forecast's median and range, and its score."""

    def show(row: Row) -> str:
        low, median, high = (figure(row[prefix + name], 5) for name in ("low", "median", "high"))
        missed = "" if row[prefix + "held"] else " missed"
        ends = f"{low} or more" if high == "inf" else f"{low} to {high}"
        return f"{median} ({ends}){missed}"

    return [Column(prefix + "median", heading, show), decimals(prefix + "score", 1, "score")]


@table_of.register
def _backtest(found: Backtest) -> ResultTable:
    columns = [
        Column("at", headed(CLOCKS[found.clock], None if found.clock == "date" else found.unit)),
        Column("fitted", "failures before"),
        Column("observed", "after"),
        *_scored("", "forecast"),
        *_scored("constant_", "constant rate"),
    ]
    return ResultTable.of_rows(found.table, columns)
