"""The printed form of the results of inference/."""

import numpy as np

from repaircore._format import figure, plural, rounded
from repaircore._remedies import Remedy
from repaircore._results import table_of
from repaircore.inference import comparison
from repaircore.inference.diagnostics import approximation, goodness, hypotheses
from repaircore.inference.fitting.factors import Factors
from repaircore.inference.fitting.fit import Fit
from repaircore.inference.fitting.intervals import Intervals, Profile
from repaircore.inference.fitting.resampling import Bootstrap
from repaircore.inference.fitting.verdicts import SIGNIFICANCE
from repaircore.report.layout import Block, Table, blocks_of, note_blocks
from repaircore.report.notes.inference import p_text
from repaircore.report.tables.cells import to_error


def _title(ends: Intervals) -> str:
    names = {"profile": "profile likelihood", "wald": "Wald", "bootstrap": "bootstrap percentile"}
    return f"{100 * ends.level:g}% {names.get(ends.method, ends.method)} intervals"


def _estimate(value: float, stderr: float, low: float, high: float) -> list[object]:
    """Round the error to two figures, and the others to the place of its second."""
    value_cell, *ends = (to_error(x, stderr) for x in (value, low, high))
    return [value_cell, rounded(stderr, 2), *ends]


@blocks_of.register(Fit)
def fit_blocks(fit: Fit, intervals: Intervals | None = None) -> list[Block]:
    """Lay out a fit with these intervals, or else with the Wald ones that it holds."""
    ends, log = fit.wald if intervals is None else intervals, fit.log
    remarks = [
        x for x in ends.notes if ends.method != "wald" or getattr(x, "code", "") == "narrow_wald"
    ]
    rows = [
        (k, *_estimate(x, fit.stderr[k], *ends[k]))
        if k in ends
        else (f"{k} (fixed)", x, None, None, None)
        for k, x in fit.params.items()
    ]
    data = f"{plural(log.n_failures, 'failure')} of {plural(log.n_systems, 'system')}"
    data += f" (times in {log.unit})" if log.unit else ""
    return [
        repr(fit.structure),
        f"Fitted to {data}, with {_title(ends)}:",
        Table(("parameter", "estimate", "std error", "low", "high"), rows),
        f"log L {fit.loglik:,.2f}, AIC {fit.aic:,.2f}, AICc {fit.aicc:,.2f}, BIC {fit.bic:,.2f}, "
        f"status {fit.status}",
        *(_factors(fit.factors, 5) if isinstance(fit.factors, Factors) else ()),
        *note_blocks([*fit.notes, *remarks]),
    ]


@blocks_of.register
def _factors(factors: Factors, most: int = 20) -> list[Block]:
    shown = f", {most} of {len(factors):,}" if most < len(factors) else ""
    table = Table.of(table_of(factors), range(min(most, len(factors))))
    return [f"Each system's factor on the intensity, the worst first{shown}:", table]


@blocks_of.register
def _intervals(ends: Intervals) -> list[Block]:
    table = Table.of(table_of(ends))
    return [_title(ends), table, *note_blocks(ends.notes)]


@blocks_of.register
def _profile(curve: Profile) -> list[Block]:
    return ["Profile log-likelihood", Table.of(table_of(curve))]


@blocks_of.register
def _bootstrap(draws: Bootstrap) -> list[Block]:
    errors, ends = draws.stderr, draws.confint()
    rows = [
        (key, *_estimate(float(np.median(x)), errors[key], *ends[key]))
        for key, x in draws.params.items()
    ]
    table = Table(("parameter", "median", "std error", "2.5%", "97.5%"), rows)
    title = f"Parametric bootstrap: {draws.samples:,} samples, {draws.failed} failed"
    return [f"{title}, {Remedy('rng', draws.seed)}", table, *note_blocks(draws.notes)]


@blocks_of.register
def _comparison(ranked: comparison.Comparison) -> list[Block]:
    table = Table.of(table_of(ranked))
    reasons = [f"{row['model']}: {row['reason']}" for row in ranked.table if row["reason"]]
    key = (
        "k counts the parameters, weight is the Akaike weight, and prob the chance that the model "
        "is the true one."
    )
    if any(row.get("prior_odds") == 0 for row in ranked.table):
        key += " A model with no prob is only ranked: forecasts and plans don't use it."
    if not all(row.get("ranked", True) for row in ranked.table):
        key += " One with no weight is only averaged, and comes after those that are ranked."
    return ["Models by AIC, the best first:", table, key, *note_blocks([*ranked.notes, *reasons])]


@blocks_of.register
def _test(test: hypotheses.HypothesisTest) -> list[Block]:
    df = "" if test.df is None else f" on {test.df} df"
    line = f"{test.method} test: {figure(test.statistic, 4)}{df}, {p_text(test.pvalue)}."
    return [f"{line} {test.conclusion}", *note_blocks(test.notes)]


@blocks_of.register
def _goodness(found: goodness.GoodnessOfFit) -> list[Block]:
    cvm, ks = (found.cvm, found.cvm_pvalue), (found.ks, found.ks_pvalue)
    tests = {"Cramér-von Mises": cvm, "Kolmogorov-Smirnov": ks}
    rows = [(name, float(f"{s:.3g}"), float(f"{p:.2g}")) for name, (s, p) in tests.items()]
    return [
        f"Goodness of fit, by {found.samples} bootstrap samples ({Remedy('rng', found.seed)}):",
        Table(("test", "statistic", "p"), rows),
        "The failures don't follow this model: treat its answers with care."
        if min(cvm[1], ks[1]) < SIGNIFICANCE
        else "Neither test finds fault with the model.",
        *note_blocks(found.notes),
    ]


@blocks_of.register
def _approximate_mean(mean: approximation.ApproximateMean) -> list[Block]:
    bounds = f", with {100 * mean.level:g}% delta-method bounds" if mean.bounds else ""
    table = Table.of(table_of(mean))
    return [f"Guo's approximation m(t) of the mean count{bounds}:", table, *note_blocks(mean.notes)]
