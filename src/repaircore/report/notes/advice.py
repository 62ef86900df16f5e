"""The words of the notes from advice/. They are for a reader with no statistics."""

from repaircore._format import chance_of, figure, percent, timed
from repaircore._results import sentences, words

sentences(
    no_pm_cost_to_keep="No cost was given for a service, and today's services keep to no calendar, "
    "so there is nothing to plan.",
    calendar_only="Only a calendar was tried, since {why}.",
    by_state_too_old="Replacing by each system's own history was tried too. It would pay, if at "
    "all, only at ages far beyond the log's.",
    practice_by_rules="Many of the log's replacements come at a failure. Current practice is taken "
    "to follow the rules that are nearest to that, so a saving of under 3% isn't claimed.",
    budget_without_cost="The budget has no cost, since it can't take repair times that vary.",
    no_pm_in_log="The log has no services, so it can't show what one does. This plans replacement "
    "alone.",
    no_pm_cost="No cost was given for a service, so services stay as they are, and this plans "
    "replacement alone.",
    pm_kinds_pooled="The log has several kinds of service, and they are taken to be alike.",
    failure_is_free="A failure that ends in a replacement is charged the replacement alone. If a "
    "failure also costs lost production or the like, give that as the cost of a failure, as it may "
    "change the plan.",
    irregular_pm="The log's services keep to no regular interval. Current practice is taken to "
    "spread its {pms:count service} evenly over the time watched.",
    costs_hardly_matter="The plan holds even if a failure costs half or twice what was given.",
    few_failures="The log has only {failures:count failure}, so this rests largely on what is "
    "usual for machinery. An older fleet's log would help.",
)


@words
def no_replacement_cost(plans_pm: bool) -> str:
    rest = "this plans services alone" if plans_pm else "there is nothing to plan"
    return f"No cost was given for a replacement, so {rest}."


@words
def typical_system(values: list[str]) -> str:
    return (
        f"The plan and the saving are for a typical system: {', '.join(values)}. Each system's "
        "action follows a plan for its own kind."
    )


@words
def covariates_alike(names: list[str]) -> str:
    return f"Every system has the same {' and '.join(names)}, so that is left out."


@words
def unused_without_costs(names: list[str]) -> str:
    return f"With no costs there is no plan, so {' and '.join(names)} had no effect."


@words
def practice_is_best(best: str, loss: float) -> str:
    effect = f"cost {percent(loss)} more" if loss >= 0.005 else "save next to nothing"
    return (
        f"Current practice is the plan. The best other plan that was found would {effect}: "
        f"{best[0].lower()}{best[1:]}"
    )


@words
def current_cut(life: float, unit: str | None = None) -> str:
    return (
        f"Current practice never replaces a system. It is priced as doing so at "
        f"{timed(life, unit, 2)}, so that the saving doesn't rest on ages far beyond those in the "
        "log. Where keeping it would cost less, that cost is taken."
    )


@words
def ageing(
    chance: float,
    ratio: float,
    range: list[float],
    old: float,
    unit: str | None = None,
) -> str:
    low, high = (figure(end, 2) for end in range)
    if chance >= 0.9:
        verdict = "Systems fail more often as they age"
    elif chance > 0.25:
        verdict = f"Systems may fail more often as they age ({chance_of(chance)})"
    else:
        return "Systems show little sign of failing more often as they age."
    return (
        f"{verdict}: around the age of {timed(old, unit, 2)} they fail {figure(ratio, 2)} times as "
        f"often as at half that age (likely {low} to {high})."
    )


@words
def pm_helps(chance: float, ratio: float, range: list[float]) -> str:
    if chance < 0.25:
        return "The services show little sign of preventing failures."
    low, high = (percent(max(1 - end, 0)) for end in reversed(range))
    verdict = "prevent" if chance >= 0.9 else f"may help ({chance_of(chance)}), and prevent"
    return (
        f"The services {verdict} about {percent(max(1 - ratio, 0))} of an older system's failures "
        f"(likely {low} to {high})."
    )


@words
def unlike_units(chance: float) -> str:
    if chance < 0.25:
        return "The systems are much alike: chance explains why some have failed more."
    if chance >= 0.9:
        return "Some systems fail more often than others of their age, by more than chance."
    return f"Some systems may be worse than others of their age ({chance_of(chance)})."


@words
def commonest_mode(mode: str, share: float) -> str:
    return f"The most common kind of failure is {mode}, with {percent(share)} of them."


def _instead(plan: str, saves: float) -> str:
    return f"this would be {percent(saves)} cheaper: {plan[0].lower()}{plan[1:]}"


@words
def if_costs(factor: float, plan: str, saves: float) -> str:
    size = "twice" if factor > 1 else "half"
    return f"If a failure costs {size} what was given, {_instead(plan, saves)}"


@words
def if_wear(kind: str, chance: float, plan: str, saves: float) -> str:
    case = {
        "constant": "age makes no difference",
        "levels": "failures level off with age",
        "grows": "failures keep rising with age",
    }[kind]
    return f"If {case} ({chance_of(chance)}), {_instead(plan, saves)}"


@words
def more_data(share: float, failures: int) -> str:
    if share < 0.02:
        return "More data would hardly change it: certainty would save less than 2% more."
    return (
        f"Knowing exactly how these systems wear would save about {percent(share)} more. Ask "
        f"again after another {figure(failures, 1)} failures."
    )
