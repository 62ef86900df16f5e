"""The words of the notes on fits and tests."""

from repaircore._remedies import Remedy
from repaircore._results import sentences, words
from repaircore.inference.fitting.verdicts import SIGNIFICANCE

_USE_PROFILE = (
    "At 95% they may hold the truth only 8 times in 10; profile intervals, from confint() of a "
    "maximum-likelihood fit, hold it over 9 times in 10."
)

sentences(
    weibayes="With no failures, {key} has only a lower bound: {bound:number 3}, with 95% "
    "confidence, "
    "given the fixed values. The estimate is the cautious one that expects one failure by now.",
    modes_pooled="The {modes} failure modes are pooled, so a repair of one counts for all. ByMode "
    "keeps them apart.",
    one_life="One system can't show how systems differ, so the variance means nothing here.",
    not_converged="The search didn't settle on a maximum, so don't rely on these values. Fix or "
    "bound a parameter, centre any covariate near 0, or choose a simpler model.",
    no_maximum="The likelihood has no maximum: it keeps rising as {key} goes to {value:number} and "
    "beyond. The log is too short or too regular for this model: fix a parameter or choose a "
    "simpler one.",
    estimate_at_bound="{key} is at the end of its range, {value:number}, so it has no standard "
    "error; its profile interval still holds.",
    idle_memory="With a spread of 0 the level doesn't wander, so its memory means nothing.",
    short_memory="memory is at the least that is tried, {value:time}: the level of one step says "
    "next to nothing of the next, so spread and bursts do the same job.",
    long_memory="memory is at the most that is tried, {value:time}: the log doesn't show the level "
    "coming back, so its long-run mean is poorly known.",
    spike="The {part}'s hazard is a spike at the longest life seen, {age:time}. The likelihood "
    "grows without bound that way, so this fit describes one failure, not the system. Bound the "
    "shape with Between, or use another model.",
    idle_part="The {part} causes no failures in this fit, so its parameters mean nothing: {same} "
    "is the same model.",
    no_ageing="{keys} may not be identified: the hazard can't be told from a constant one "
    "({shape} = {level:g}, p = {p:.2g}), and without ageing it makes no difference how much age "
    "is taken off.",
    borders_negative_intensity="The best values border on those that would make the intensity "
    "negative.",
    least_squares="Fitted by least squares on the gaps, so log L and AIC are not at their best.",
    fit_explodes="This model explodes in time: its expected failures are infinite.",
    liberal_test="On a log this short, a test of the repair's effect rejects too readily, above "
    "all against minimal repair: take a p above 0.001 as a hint, not as proof. "
    "rc.lr_test(restricted, full) gives a bootstrap p that allows for this.",
    narrow_wald="On a log this short, Wald intervals can be too narrow. " + _USE_PROFILE,
    backtest_new_pm="A kind of PM first came after a cut. The models don't say what it does, so "
    "that forecast takes it to do nothing.",
    backtest_capped="In the forecast from {at}, the failures ran away on {share:.0%} of the "
    "simulated paths, which were stopped at {cap:,} failures of one system. They count as infinite "
    "in the range, and as they stood in the score.",
    backtest_strangers="The forecast from {at} leaves out {systems:count system} in a category "
    "that hadn't been seen by then.",
    backtest_stops_at_gap="A system that is taken to be untouched in a gap is forecast only up to "
    "its next gap.",
    backtest_ends_at_failure="The records of {systems:count system} end at a failure. If they were "
    "watched for longer, add their ends: without them, too many failures seem to come in the time "
    "left.",
    second_maximum="The likelihood has a second maximum nearly as high; the intervals span both.",
    no_standard_error="{key} has no standard error, so its whole range is given.",
    refits_failed="{failed} of {samples} refits failed and are left out ({reasons}).",
    replicas_capped="The model can explode, so a simulated system stops at about twice the most "
    "failures that a real one had.",
    ties_fail_checks="Many failures are tied, and rounded times alone can fail these tests.",
    ties_spread_alike="Ties and late starts are treated alike for both models.",
    idle_parameter="A parameter has no effect in the special case, so p is only approximate.",
    fuller_model_needed="The log needs the fuller model.",
    fuller_model_not_needed="The log doesn't show that it needs the fuller model.",
    worsens="Failures come faster with age.",
    improves="Failures come slower with age.",
    no_trend="It finds no trend with age.",
    trend_ignores_pm="The test takes no account of the PMs in the log.",
    one_system_no_bounds="The bounds come from differences between systems, so one system has "
    "none.",
    one_system_at_risk="Where only one system is at risk, the bounds are too narrow.",
    count_starts_late="No system was watched before {age:time}; the count starts there.",
    close_models="The log hardly tells the first model from {others:count other} (within 2 of its "
    "AIC). Check that your decision holds under those too.",
)


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


@words
def repair_tested(**p_values: float) -> str:
    meaning = {"perfect": "perfect (as good as new)", "minimal": "minimal (as bad as old)"}
    findings = []
    for name, p in p_values.items():
        can = "can" if p < SIGNIFICANCE else "can't"
        findings.append(f"{can} be told from {meaning[name]}, {p_text(p)}")
    return f"Repair {'; it '.join(findings)}."


@words
def bootstrap_p(larger: int, samples: int, seed: int) -> str:
    source = f"p is by bootstrap: {larger} of {samples} logs simulated from the special case gave "
    source += f"as large a ratio ({Remedy('rng', seed)})."
    if larger:
        return source
    return (
        f"{source} It is the least p that so few can show: raise {Remedy('samples')} to see a "
        "smaller one."
    )


@words
def bootstrap_source(samples: int, seed: int) -> str:
    return (
        f"From {samples} samples, {Remedy('rng', seed)}. Under a few hundred failures, percentile "
        f"intervals can be too narrow. {_USE_PROFILE}"
    )


@words
def chi_square_p(p: float) -> str:
    return f"The chi-square gives {p_text(p)}."


@words
def not_identified(keys: list[str]) -> str:
    cure = "Very different values fit this log equally well, so fix one or use a simpler model."
    return f"Not identified: {', '.join(keys)}. {cure}"


@words
def boundary_mixture(df: int, bounds: int) -> str:
    mix = f"chi-square on {df - 1} and {df} df"
    if bounds > 1:
        mix += ", which errs on the high side"
    return f"The special case is on a boundary, so p is from an even mix of {mix}."


@words
def frailty_tested(p: float) -> str:
    differ = "differ by more than chance" if p < SIGNIFICANCE else "can't be told apart"
    return f"The systems {differ}, {p_text(p)}."
