"""What all results share. They are plain data: report/ supplies the words and the layout."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial, singledispatch
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from repaircore._format import fill
from repaircore._remedies import Remedy, spelled
from repaircore._tables import ResultTable
from repaircore.errors import RepaircoreError


class Note(str):
    """A remark on a result: a `code` and its `values`. As a string, it is the sentence.

    report/notes/ words every code. The values are numbers, text, or lists of those.
    """

    wording: ClassVar[dict[str, Callable[..., str]]] = {}
    code: str
    values: dict[str, Any]

    def __new__(cls, code: str, /, **values: Any) -> Self:
        return cls.worded(cls.wording[code](**values), code, values)

    @classmethod
    def worded(cls, text: str, code: str, values: dict[str, Any]) -> Self:
        """Make a note whose sentence is known already, as in a saved file."""
        note = super().__new__(cls, text)
        note.code, note.values = code, values
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return self.worded, (str(self), self.code, self.values)


def reworded(text: str, code: str, values: dict[str, Any]) -> Note:
    """Word a note as remedies are spelled now. Keep `text` if the code or values are unknown."""
    try:
        return Note(code, **{name: _afresh(value) for name, value in values.items()})
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        return Note.worded(text, code, values)


def _afresh(value: Any) -> Any:
    return reworded(str(value), value.code, value.values) if isinstance(value, Note) else value


def in_python(note: Note) -> str:
    """Word a note for a reader in Python, even if it was made for the command line."""
    with spelled(Remedy.in_python):
        return str(_afresh(note))


def notes_coded(notes: Iterable[str], *codes: str) -> list[Note]:
    """List the notes with one of the codes. One from an old file may be plain text, with none."""
    return [note for note in notes if isinstance(note, Note) and note.code in codes]


def distinct_notes(notes: Iterable[str]) -> list[str]:
    """Keep the first of any notes that differ in their figures alone."""
    first: dict[object, str] = {}
    for note in notes:
        first.setdefault(_topic(note), note)
    return list(first.values())


def _topic(note: str) -> object:
    if not isinstance(note, Note):
        return note
    named = [value for value in note.values.values() if not isinstance(value, Real)]
    return note.code, repr(named)


def words(sentence: Callable[..., str], code: str = "") -> Callable[..., str]:
    """Make a function the wording of a note. The code is by default the function's name."""
    if Note.wording.setdefault(code or sentence.__name__, sentence) is not sentence:
        raise ValueError(f"the code {code or sentence.__name__} is worded twice")
    return sentence


def sentences(**templates: str) -> None:
    """Word notes by templates, each under its code. `fill` says what a template may hold."""
    for code, template in templates.items():
        words(partial(fill, template), code)


@singledispatch
def as_text(result: object) -> str:
    return object.__repr__(result)


@singledispatch
def as_html(result: object) -> str | None:
    return None


@singledispatch
def table_of(result: object) -> ResultTable:
    """Give a result's table. report/tables/ registers one for each class that has one."""
    raise NotImplementedError(type(result).__name__)


class Result:
    """Prints as a table, and as HTML in a notebook."""

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain Python values."""
        return plain(vars(self))

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str | None:
        return as_html(self)


class Tabular(Result):
    """A result that has a table."""

    def to_frame(self) -> Any:
        """Give the result's table as a pandas DataFrame."""
        return frame(dict(table_of(self).data))


def plain(value: Any) -> Any:
    """Turn arrays, tuples, notes and NumPy scalars into lists and Python scalars, at any depth."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Note):
        return str(value)
    return value.to_dict() if isinstance(value, Result) else value


def frame(data: Any) -> Any:
    """Make a pandas DataFrame of `data`, or say how to get pandas, which is optional."""
    try:
        import pandas
    except ImportError:
        raise RepaircoreError(
            "to_frame() needs pandas: pip install pandas, or use to_dict()"
        ) from None
    return pandas.DataFrame(data)
