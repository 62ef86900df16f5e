"""The printed form of a backtest."""

from repaircore._format import figure, plural
from repaircore._remedies import Remedy
from repaircore._results import table_of
from repaircore.inference.backtesting.backtest import Backtest
from repaircore.report.layout import Block, Table, blocks_of, note_blocks

_LEVEL = 0.1  # scores within this share of each other are called alike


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
    key = "A score is like an error in failures: lower is better."
    if len(found.table) > 1:
        key += " The cuts share their later failures, so they aren't separate trials."
    return [
        f"Backtest: the failures after each cut, forecast from the log before it, with the median "
        f"and {100 * found.level:g}% range ({Remedy('rng', found.seed)}).",
        Table.of(table_of(found)),
        _verdict(found),
        key,
        *note_blocks(found.notes),
    ]
