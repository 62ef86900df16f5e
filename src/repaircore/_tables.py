"""`ResultTable`: the one statement of a table, of which text, HTML, frames and JSON are views."""

import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

Row = dict[str, Any]


@dataclass(frozen=True)
class Column:
    """A column for people to read. Unless `show` makes a cell of a row, it has the row's `key`."""

    key: str
    heading: str | None = None
    show: Callable[[Row], Any] | None = None

    @property
    def title(self) -> str:
        """The heading, which is by default the key."""
        return self.key if self.heading is None else self.heading

    def cell(self, row: Row) -> Any:
        """Give what this column shows of a row."""
        return self.show(row) if self.show else row[self.key]


@dataclass(frozen=True)
class ResultTable:
    """The exact values by key, as a frame or a file has them, and the columns that are printed."""

    data: Mapping[str, Any]
    columns: Sequence[Column] = ()

    @classmethod
    def of_rows(cls, rows: Sequence[Row], columns: Sequence[Column] = ()) -> Self:
        """Make a table of rows. A key that a row lacks has NaN there."""
        keys = dict.fromkeys(key for row in rows for key in row)
        return cls({key: [row.get(key, float("nan")) for row in rows] for key in keys}, columns)

    def __len__(self) -> int:
        return len(next(iter(self.data.values()), ()))

    def rows(self, places: Iterable[int] | None = None) -> list[Row]:
        """List the rows at these places, or all of them."""
        places = range(len(self)) if places is None else places
        return [{key: values[i] for key, values in self.data.items()} for i in places]

    def cells(self, places: Iterable[int] | None = None) -> list[list[Any]]:
        """List what the columns show of the rows at these places, or of all."""
        return [[column.cell(row) for column in self.columns] for row in self.rows(places)]

    def records(self) -> list[Row]:
        """List the rows as JSON has them, with dates as ISO text."""
        return [{key: _as_json(value) for key, value in row.items()} for row in self.rows()]


def _as_json(value: Any) -> Any:
    return str(value) if isinstance(value, datetime.date) else value
