"""The words of the notes on each system's next action."""

from repaircore._format import figure, plural, timed
from repaircore._results import sentences, words

sentences(
    replace_if_late="Replace it if it fails past the age of {age:time 3}.",
    counted_from_watch="Its earlier history isn't in the log, so this may be due sooner.",
    record_ends_early="Its record ends on {date}: it may be retired.",
    actions_as_now="With no plan, these actions follow current practice.",
    no_early_replacement="No system was weighed for an early replacement, which isn't done with "
    "a horizon, or repair times that vary.",
)


@words
def replace_early(age: float, factor: float, saving: float, unit: str | None = None) -> str:
    why = (
        f"It fails {figure(factor, 2)} times as often as a like system"
        if factor >= 1.15
        else "Its history makes it dear to keep"
    )
    return f"{why}: replacing it early, at {timed(age, unit, 3)}, saves about {figure(saving, 2)}."


@words
def own_plan(plan: str) -> str:
    return f"For a system like this: {plan[0].lower()}{plan[1:]}"


@words
def maybe_retired(systems: int) -> str:
    return (
        f"For {plural(systems, 'system')}, the record ends long before the log does. Such a system "
        "may be retired, and is listed last. If it is in service, give it an end row for today."
    )
