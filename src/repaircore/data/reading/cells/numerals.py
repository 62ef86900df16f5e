"""Read numbers with either decimal mark, with or without thousands separators."""

import math
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from numbers import Number
from typing import Any

import numpy as np

from repaircore._format import show
from repaircore._results import Note
from repaircore.data.columns import Floats, RowNamer
from repaircore.data.reading.cells.storage import Cells, Spans
from repaircore.data.remedies import remedy
from repaircore.errors import DataError

_PROOF = 1000  # so many cells that prove a mark settle it, and the rest needn't be looked at
_DOUBTS_PER_VOTE = 20  # proofs rarer than this among ambiguous cells may be slips of the hand
_OTHER = {".": ",", ",": "."}
_SPACERS = " '’\u00a0\u2009\u202f"
_TENS = np.array([float(10**n) for n in range(16)])
_GRAMMAR = {
    mark: re.compile(
        rf"[-+−]?(?=[{mark}]?\d)"
        rf"(?:[1-9]\d{{0,2}}([{other}{_SPACERS}])(?:(?:\d{{3}}\1)*|(?:\d\d\1)+)\d{{3}}|\d*)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_TO_PYTHON = {
    mark: str.maketrans(mark + "−", ".-", other + _SPACERS) for mark, other in _OTHER.items()
}


def to_number(cell: Any, mark: str) -> float:
    """Return the value of a cell, or NaN."""
    if isinstance(cell, str):
        text = cell.strip()
        valid = _GRAMMAR[mark].fullmatch(text)
        return float(text.translate(_TO_PYTHON[mark])) if valid else math.nan
    if isinstance(cell, Number) and not isinstance(cell, bool | complex):
        with suppress(OverflowError, TypeError, ValueError):
            return float(cell)  # type: ignore[arg-type]
    return math.nan


def _padded(column: Cells) -> bool:
    """Tell whether cells like 12.500 and 950 both occur, where decimals would be alike."""
    texts = [cell.strip() for cell in islice(column, 10_000) if isinstance(cell, str)]
    return any(map(str.isdigit, texts)) and any("." in t and t.endswith("0") for t in texts)


def decimal_mark(column: Cells, where: RowNamer, point_is_usual: bool, notes: list[Note]) -> str:
    """Find the mark that a column's own cells prove, as 1,5 or 1,234.5 does and 1,234 doesn't."""
    votes: Counter[str] = Counter()
    doubts: dict[str, tuple[int, str]] = {}
    first = n_doubts = 0
    for part, size in zip(column.parts, column.sizes, strict=True):
        if isinstance(part, list) or (isinstance(part, str) and ("." in part or "," in part)):
            for i, cell in enumerate(column.unpack(part), first):
                if isinstance(cell, str) and ("." in cell or "," in cell):
                    marks = [mark for mark in _GRAMMAR if _GRAMMAR[mark].fullmatch(cell.strip())]
                    if len(marks) == 2:
                        doubts.setdefault("," if "," in cell else ".", (i, cell))
                        n_doubts += 1
                    elif marks:
                        votes[marks[0]] += 1
                        if votes[marks[0]] == _PROOF:
                            return marks[0]
        first += size
    # A slip of the hand, or a mix of both marks, mustn't rescale other cells by a thousand.
    if not doubts or (len(votes) == 1 and _DOUBTS_PER_VOTE * votes.total() >= n_doubts):
        return "," if votes[","] > votes["."] else "."
    i, cell = doubts.get(",") or doubts["."]
    point = to_number(cell, ".")
    comma = to_number(cell, ",")
    if point_is_usual and "," not in doubts and "," not in votes and not _padded(column):
        notes.append(Note("point_assumed", cell=cell, point=point, comma=comma))
        return "."
    raise DataError(
        f"{where(i)}: {show(cell)} could be {point:g} or {comma:g}; pass {remedy('decimal', '.')} "
        f"for {point:g}, or {remedy('decimal', ',')} for {comma:g}"
    )


def _short_decimals(text: str, mark: str) -> Floats | None:
    """Read the values, if each line is 1 to 15 digits with at most one mark among them.

    The digits and the power of ten are then exact, so their quotient is rounded as by `float`.
    """
    if not text.isascii() or text.encode().translate(None, f"0123456789{mark}\n".encode()):
        return None
    words = Spans.split(text + "\n").words()
    if words is None or len(words) > 2:
        return None
    values = np.zeros(words.shape[1])
    digits, decimals, marks = np.zeros((3, len(values)), np.uint8)
    for line in words:
        for chars in line.view(np.uint8).reshape(-1, 8).T.copy():
            is_digit = chars >= ord("0")
            values *= is_digit * np.uint8(9) + np.uint8(1)
            values += (chars & 15) * is_digit
            digits += is_digit
            decimals += is_digit * marks
            marks += chars == ord(mark)
    if marks.max() > 1 or digits.min() == 0 or digits.max() > 15:
        return None
    return values / _TENS.take(decimals)


def to_numbers(column: Cells, mark: str) -> Floats:
    """Return the value of each cell, or NaN."""

    def convert(part: Any) -> Floats:
        if isinstance(part, np.ndarray) and part.dtype.kind in "iuf":
            return part.astype(np.float64)
        values = _short_decimals(part, mark) if isinstance(part, str) else None
        if values is not None:
            return values
        if isinstance(part, str) and re.fullmatch(rf"[-+0-9eE{mark} \n]*", part):
            cells = part.replace(mark, ".").split("\n")
            with suppress(ValueError):
                return np.fromiter(map(float, cells), np.float64, len(cells))
        return np.array([to_number(cell, mark) for cell in column.unpack(part)], np.float64)

    return np.concatenate([convert(part) for part in column.parts])
