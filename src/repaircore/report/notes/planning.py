"""The words of the notes from planning/."""

from repaircore._format import figure, span, timed
from repaircore._remedies import AT_FAILURE
from repaircore._results import sentences, words

sentences(
    erratic="A few rare cycles outweigh all the others, so the rate and its error are rough. Use a "
    "policy that bounds the cycle, such as Periodic.",
    cost_grows="The failures grow without bound, and so does the cost rate.",
    may_run_away="Each repair puts off the next PM, so a run of quick failures could age a system "
    "until no PM falls due again. No simulated path did, and the rate leaves that out.",
    idle_unpriced="Running to failure has no price here: {why}.",
    none_priced="No setting of {policy} has a cost rate: {why}.",
    left_out="{policy} is left out: {why}.",
    replacement_alone="The model doesn't say what a PM does, so this plans replacement alone.",
    still_falling="The cost was still falling at the edge of the search, {name} = {edge:number 3}: "
    "widen it, and check that no cost is left at 0.",
    unpriced_beyond="The cost was still falling at {name} = {edge:number 3}. Past that, {why}.",
    more_times="More times may be cheaper still: try Periodic, which has no cap.",
    plan_untrusted="The fit behind this plan is {status}, so don't rely on it.",
    beyond_the_log="The plan keeps a system to an age of {life:time 2}, and the oldest in the "
    "log reached {oldest:time 3}. Past that it rests on the model's form alone.",
    dies_away="In this model the failures die away with age, so keeping a system for ever looks "
    "free. A log can seldom show that: use rc.advise, which allows for ageing.",
    lives_capped="There is a {share:.1%} chance that failures pile up in a long life. A life is "
    "taken to end in a replacement at {cap:count failure}, so that the mean cost is finite.",
    late_window="A system is never replaced under this policy, so this is its cost between the "
    "ages {start:number 2} and {end:time 2}. The log says nothing of later ones.",
    acts_ever_sooner="The cost was still falling at the shortest wait tried: check that no "
    "cost is left at 0.",
    grid_binds="The cost was still falling at the greatest age that was tried, so keeping a system "
    "longer may be cheaper still.",
    grid_coarse="The finest grid leaves an error of about {share:.2%} in the cost, which is more "
    "than was asked for.",
    rate_rough="The cost comes from rare events, so its standard error is {share:.2%} of it, and "
    "not the {rtol:.2%} that was aimed for.",
    choice_rough="The simulation couldn't tell the best few settings apart, so another may be "
    "cheaper by more than the {rtol:.2%} that was aimed for.",
    draws_unplanned="{draws} draws had no finite best policy and are left out.",
)


@words
def cost_explodes() -> str:
    return (
        "This model can fail infinitely often in a finite time, so its mean cost is infinite under "
        f"this policy. {AT_FAILURE} bounds it."
    )


@words
def free_down_time(availability: float) -> str:
    return (
        f"The system runs only {100 * availability:.3g}% of the time, and its down time costs "
        "nothing here, so standing still looks cheap. Charge for that time, or count what running "
        "earns."
    )


@words
def keep_going(review: float, life: float, unit: str | None = None) -> str:
    return (
        "Replacement would pay, if at all, only at ages far beyond the log's. So keep going, and "
        f"look again when the oldest system reaches {timed(review, unit, 2)}. The costs assume a "
        f"life of {timed(life, unit, 2)} at most."
    )


@words
def about_as_good(
    intervals: list[float], lives: list[float], without_pm: bool, unit: str | None = None
) -> str:
    interval, life = (span(*ends) + (f" {unit}" if unit else "") for ends in (intervals, lives))
    text = f"Plans within 2% of the best have intervals from {interval} and lives from {life}."
    return f"{text} One of them has no PM at all." if without_pm else text


@words
def rules_cost(share: float) -> str:
    more = f"{100 * share:.1f}% more than" if share >= 0.001 else "no more than"
    return f"These rules cost {more} the full policy, which goes by each system's own history."


@words
def pm_saves(without: float, share: float) -> str:
    return f"The best plan with no PM costs {figure(without)}: PM saves {figure(100 * share, 2)}%."


@words
def barely_available(availability: float) -> str:
    return (
        f"On fresh paths the availability is {100 * availability:.5g}%: it meets the constraint "
        "only to within the simulation's error."
    )
