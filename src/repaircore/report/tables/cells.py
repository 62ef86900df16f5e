"""The kinds of column that several tables have."""

from repaircore._format import rounded
from repaircore._tables import Column, Row
from repaircore.report.layout import Figure, Known, ranged

# To round to this share of a standard error ends a value at the place of the error's second figure.
_SECOND_FIGURE = 0.3


def decimals(key: str, places: int, heading: str | None = None) -> Column:
    """Show a value to a fixed number of decimals."""
    return Column(key, heading, lambda row: Figure(row[key], places))


def significant(key: str, digits: int, heading: str | None = None) -> Column:
    """Show a value to so many significant figures."""
    return Column(key, heading, lambda row: rounded(row[key], digits))


def to_error(value: float, stderr: float) -> Known:
    """Round a value to the place of its standard error's second figure."""
    return Known(value, _SECOND_FIGURE * stderr)


def estimate(key: str, heading: str | None = None) -> Column:
    """Show a value to what the row's "stderr" leaves known."""
    return Column(key, heading, lambda row: to_error(row[key], row["stderr"]))


def bounded(keys: tuple[str, str, str], headings: tuple[str, str, str]) -> list[Column]:
    """Show a value and its two bounds, each to what the nearer bound leaves known."""

    def column(place: int) -> Column:
        def show(row: Row) -> Known:
            return ranged(*(row[key] for key in keys))[place]

        return Column(keys[place], headings[place], show)

    return [column(place) for place in range(len(keys))]
