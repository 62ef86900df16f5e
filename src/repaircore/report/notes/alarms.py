"""The words of the notes on seasons, and on systems that are getting worse."""

from repaircore._format import figure
from repaircore._results import words

_MONTHS = "January February March April May June July August September October November December"


@words
def season(mode: str | None, month: int, ratio: float, range: list[float]) -> str:
    names = _MONTHS.split()
    low, high = (figure(end, 2) for end in range)
    subject = "Failures" if mode is None else f"Failures of the kind {mode}"
    return (
        f"{subject} follow the seasons: around {names[month - 1]} they come {figure(ratio, 2)} "
        f"times as often as around {names[(month + 5) % 12]} (likely {low} to {high})."
    )
