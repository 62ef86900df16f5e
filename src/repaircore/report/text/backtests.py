"""The printed form of a backtest."""

from typing import Any

from repaircore._format import figure, plural
from repaircore.inference.backtesting.backtest import Backtest
from repaircore.report.layout import Block, Figure, Table, blocks_of, note_blocks

CLOCKS = {"age": "age", "date": "date", "watch": "time watched"}
_LEVEL = 0.1  # scores within this share of each other are called alike


def _cells(row: dict[str, Any], prefix: str) -> list[object]:
    low, median, high = (figure(row[prefix + name], 5) for name in ("low", "median", "high"))
    missed = "" if row[prefix + "held"] else " missed"
    ends = f"{low} or more" if high == "inf" else f"{low} to {high}"
    return [f"{median} ({ends}){missed}", Figure(row[prefix + "score"], 1)]


def _verdict(found: Backtest) -> str:
    own, constant = found.score, found.constant_score
    word = "better than" if own < constant else "worse than"
    word = "about as well as" if abs(own - constant) <= _LEVEL * max(own, constant) else word
    held = [sum(row[key] for row in found.table) for key in ("held", "constant_held")]
    return (
        f"The forecasts did {word} a constant rate: a mean score of {figure(own, 3)} against "
        f"{figure(constant, 3)}. Their range held at {held[0]} of "
        f"{plural(len(found.table), 'cut')}, and the constant rate's at {held[1]}."
    )


@blocks_of.register
def _backtest(found: Backtest) -> list[Block]:
    unit = f" ({found.unit})" if found.unit and found.clock != "date" else ""
    header = "failures before", "after", "forecast", "score", "constant rate", "score"
    rows = [
        (row["at"], row["fitted"], row["observed"], *_cells(row, ""), *_cells(row, "constant_"))
        for row in found.table
    ]
    overlap = " The cuts share their later failures, so they aren't separate trials."
    return [
        f"Backtest: the failures after each cut, forecast from the log before it, with the median "
        f"and {100 * found.level:g}% range (rng={found.seed}).",
        Table((CLOCKS[found.clock] + unit, *header), rows),
        _verdict(found),
        "A score is like an error in failures: lower is better." + overlap * (len(rows) > 1),
        *note_blocks(found.notes),
    ]
