"""The words of the findings on a level that moves. They are for a reader with no statistics."""

from repaircore._format import chance_of, figure, timed
from repaircore._results import words


@words
def level_moves(chance: float, ratio: float, range: list[float]) -> str:
    if chance <= 0.25:
        return "Apart from any ageing, the rate of failures shows little sign of moving over time."
    low, high = (figure(end, 2) for end in range)
    verdict = "moves over time:" if chance >= 0.9 else f"may move ({chance_of(chance)}). If so,"
    return (
        f"Apart from any ageing, the rate of failures {verdict} busy times have "
        f"{figure(ratio, 2)} times the failures of quiet ones (likely {low} to {high})."
    )


@words
def level_shift(
    at: str | float,
    between: list[str | float],
    ratio: float,
    range: list[float],
    unit: str | None = None,
) -> str:
    when, first, last = (x if isinstance(x, str) else timed(x, unit, 3) for x in (at, *between))
    low, high = (figure(end, 2) for end in range)
    return (
        f"The rate {'rose' if ratio > 1 else 'fell'} around {when} (between {first} and {last}), "
        f"to {figure(ratio, 2)} times what it was (likely {low} to {high}). Ask what changed then."
    )


@words
def age_or_level(reason: str) -> str:
    cause = {
        "one_system": "With one system",
        "undated": "With no dates",
        "one_age": "With all its systems of about one age",
    }[reason]
    return (
        f"{cause}, the log can't tell ageing from a change in conditions over the same time, which "
        "a replacement would not undo."
    )


@words
def level_left_out() -> str:
    return (
        "With so many kinds of failure kept apart, the rate is taken not to move over time, so the "
        "ranges may be too narrow. One cost for all repairs allows for that."
    )
