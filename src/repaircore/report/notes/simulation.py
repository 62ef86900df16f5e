"""The words of the notes from engine/ and simulation/."""

from repaircore._format import figure, plural, timed
from repaircore._remedies import Remedy
from repaircore._results import sentences, words

sentences(
    capped="At most {cap:,} failures of a system are counted.",
    capped_by_mode="At most {cap:,} failures of a system are counted in each mode.",
    level_at_mean="The fleet's level is held at its long-run mean, with no seasons. A forecast "
    "goes on from where the log leaves it.",
    bootstrap_draws="The parameters vary over {draws} bootstrap draws.",
    averaged_draws="This averages over {draws:,} draws, which stand for the doubt about the model.",
    around_the_clock="The time ahead is taken as {time:number} {unit} of running, around the "
    "clock. If the systems run less than that, give the time ahead in {unit}.",
    behind_counted="For {systems:count system}, the record ends before {start}, as early as "
    "{earliest}. What is expected since then counts in the first period. If they ran on without "
    "an event, give them a later end; if they are retired, leave them out.",
    behind_shifted="For {systems:count system}, the record ends before {start}, as early as "
    "{earliest}. Their periods count from their own last row, so they end before the dates "
    "given. With a date as the time ahead, all systems share the periods.",
    budget_without_revenue="The budget is what is spent: it leaves out revenue, earned or lost.",
)

_EXPLODES = "The mean is infinite: this model can fail infinitely often in a finite time."


def _if_one_breakdown() -> str:
    return f"If a tie is one breakdown with several orders, read the log with {Remedy('merge', 0)}."


@words
def ties_spread(failures: int, width: float, unit: str | None = None) -> str:
    return (
        f"The {failures:,} failures in ties were spread evenly over a width of "
        f"{timed(width, unit)} before their recorded time, and the answer can depend on that. "
        f"{_if_one_breakdown()} {Remedy('resolution')} sets the width."
    )


@words
def ties_kept(failures: int) -> str:
    return (
        f"Tied failures are used at their recorded times, and {failures:,} of them repeat the one "
        f"before. {_if_one_breakdown()}"
    )


@words
def past_unknown(systems: int, failures: int) -> str:
    return (
        f"What happened to {plural(systems, 'system')} before a late start, or in a gap, is "
        "unknown. Failures and PMs are taken to have come at the log's own rates, and that many "
        "count as earlier failures. The first failure after each such start only fixes the state, "
        f"and that leaves out {plural(failures, 'failure')}. "
        f"{Remedy('before_start', 'untouched')} assumes that nothing happened."
    )


@words
def forecast_explodes(limit: int) -> str:
    return (
        f"{_EXPLODES} The quantiles hold, and any past {limit} are shown as infinite. "
        f"{Remedy('cap', call='cap=n')} counts at most n failures of a system, which gives a mean."
    )


@words
def plug_in() -> str:
    return (
        "The quantiles take the fitted parameters as exact, so they are too narrow: for a fleet's "
        f"total, often far too narrow. {Remedy('uncertainty', True)} allows for the fit's error."
    )


@words
def draw_limited(limit: int, systems: int) -> str:
    return (
        "The draw that was picked fails far more often than the log did, so the record ends early, "
        f"at {limit:,} failures, for {plural(systems, 'system')}. {Remedy('cap')} sets that limit."
    )


@words
def no_pm_ahead() -> str:
    return f"No PM is done from now on; {Remedy('policy')} schedules some."


@words
def late_start(systems: int) -> str:
    late = plural(systems, "system")
    return (
        f"Late start, or a gap, for {late}: no failure or maintenance is assumed while unwatched."
    )


@words
def draws_limited(limit: int, draws: float, paths: float) -> str:
    return (
        f"Under {100 * draws:.3g}% of the draws ({100 * paths:.3g}% of the paths), a system's "
        f"failures run away. They are kept, and counted up to {limit:,}, so a mean or a count that "
        f"they reach depends on that limit and understates them. {Remedy('cap')} sets it."
    )


@words
def budget_cut_short(paths: float) -> str:
    return (
        f"On {100 * paths:.3g}% of the paths a system reached the limit on its failures. Its PMs "
        "and replacements after that aren't counted, so the budget understates them."
    )


@words
def mean_explodes(by: float, chance: float, exact: bool, unit: str | None = None) -> str:
    return (
        f"{_EXPLODES} The chance of that by {timed(by, unit)} is "
        f"{figure(chance, 4) if exact else f'about {figure(chance, 2)}'} (.explosion_chance). "
        f"{Remedy('cap', call='cap=n')} gives the mean with at most n failures counted."
    )
