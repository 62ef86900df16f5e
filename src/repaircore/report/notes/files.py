"""The words of the notes on files and frames."""

from repaircore._format import quoted, show
from repaircore._remedies import Remedy
from repaircore._results import sentences, words

sentences(
    days_hidden="Column {column:show} has a time-of-day format, which hides whole days: row {row} "
    "was read as {hours:g} hours. If that is right, format the column as [h]:mm; if not, as a "
    "number or a date.",
)


def _encoding(name: str) -> Remedy:
    return Remedy("encoding", name, call=f"encoding={quoted(name)}")


@words
def encoding_unsure(encoding: str, name: str, other: str) -> str:
    return (
        f"The file isn't UTF-8, and its code page is in doubt. As {encoding}, it has the name "
        f"{show(name)}. If that is right, pass {_encoding(encoding)}; if not, pass its code page, "
        f"as in {_encoding(other)}."
    )


@words
def times_of_day(column: str) -> str:
    return (
        f"Column {show(column)} holds times of day. If they aren't ages, name the column of dates "
        f"with {Remedy('time')}; if they are, write them as numbers."
    )


@words
def system_from_index() -> str:
    return (
        "Took the system from the frame's unnamed index. If all rows are of one system, pass "
        f"{Remedy('system', False)}."
    )
