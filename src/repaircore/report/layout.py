"""How results show themselves: one list of blocks, rendered as text or as HTML."""

import html
import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from repaircore._format import figure, known
from repaircore._results import Result, as_html, as_text
from repaircore._tables import ResultTable


@dataclass(frozen=True)
class Figure:
    """A cell of a table with a fixed number of decimals."""

    value: float
    decimals: int

    def __str__(self) -> str:
        return "-" if math.isnan(self.value) else f"{self.value:,.{self.decimals}f}"


@dataclass(frozen=True)
class Known:
    """A cell that is rounded to what a standard error, or half a range, leaves known."""

    value: float
    spread: float | None

    def __str__(self) -> str:
        return known(self.value, self.spread)


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float | np.floating):
        return figure(float(value), 5)
    return f"{value:,}" if isinstance(value, int | np.integer) else str(value)


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    @classmethod
    def of(cls, table: ResultTable, places: Iterable[int] | None = None) -> "Table":
        """Lay out the rows of a result's table at these places, or all of them."""
        return cls([column.title for column in table.columns], table.cells(places))

    def _is_text(self) -> list[bool]:
        return [any(isinstance(row[j], str) for row in self.rows) for j in range(len(self.header))]

    def text(self) -> str:
        cells = [list(self.header), *([_cell(value) for value in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        pads = [str.ljust if text else str.rjust for text in self._is_text()]
        return "\n".join(
            ("  " + "  ".join(p(c, w) for p, c, w in zip(pads, row, widths, strict=True))).rstrip()
            for row in cells
        )

    def html(self) -> str:
        sides = ["left" if text else "right" for text in self._is_text()]

        def line(tag: str, row: Sequence[object]) -> str:
            cells = "".join(
                f'<{tag} style="text-align:{side}">{html.escape(_cell(value))}</{tag}>'
                for side, value in zip(sides, row, strict=True)
            )
            return f"<tr>{cells}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        return f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>"


Block = str | Table


def ranged(value: float, low: float, high: float) -> list[Known]:
    """Round an estimate and its bounds, each to what the nearer bound leaves known."""
    gaps = [gap for gap in (value - low, high - value) if 0 < gap < math.inf]
    return [Known(x, min(gaps, default=None)) for x in (value, low, high)]


def headed(name: str, unit: str | None) -> str:
    """Head a column of times."""
    return f"{name} ({unit})" if unit else name


def note_blocks(notes: Iterable[str]) -> list[Block]:
    return [f"Note: {note}" for note in notes]


def to_html(blocks: Iterable[Block]) -> str:
    return "\n".join(
        block.html() if isinstance(block, Table) else f"<p>{html.escape(block)}</p>"
        for block in blocks
    )


def to_text(blocks: Iterable[Block]) -> str:
    return "\n".join(
        block.text()
        if isinstance(block, Table)
        else textwrap.fill(
            block, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        for block in blocks
    )


@singledispatch
def blocks_of(result: object) -> list[Block]:
    """Lay out a result. report/text/ registers a layout for each class."""
    raise NotImplementedError(type(result).__name__)


as_text.register(Result, lambda result: to_text(blocks_of(result)))
as_html.register(Result, lambda result: f"<div>{to_html(blocks_of(result))}</div>")
