"""The words of the notes on covariates that change over a system's life."""

from repaircore._format import chance_of, figure, listing, plural, show
from repaircore._results import words


@words
def covariate_changes(name: str, count: int) -> str:
    return (
        f"Covariate {show(name)} changes {plural(count, 'time')} between the rows of a system. "
        "Each value is taken to hold until the next."
    )


@words
def covariates_held(names: list[str]) -> str:
    return f"A forecast keeps {listing(map(show, names))} at each system's last value."


@words
def change_effect(
    name: str, mode: str | None, ratio: float, range: list[float], chance: float
) -> str:
    failures = "failures" if mode is None else f"{mode} failures"
    low, high = range
    size = f"{figure(ratio, 2)} times as often (likely {figure(low, 2)} to {figure(high, 2)})"
    if high < 1 or low > 1:
        verdict = "fewer" if high < 1 else "more"
        return f"There are {verdict} {failures} with the change {show(name)}: they come {size}."
    return (
        f"The log can't tell whether there are fewer {failures} with the change {show(name)} "
        f"({chance_of(chance)}): they come {size}."
    )
