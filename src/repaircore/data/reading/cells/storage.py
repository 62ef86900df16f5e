"""Hold columns as they stream in, so that a large file needs no Python object for each cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from repaircore.data.columns import Ints
from repaircore.errors import DataError

Words = NDArray[np.uint64]
_WIDEST = 64  # bytes in a cell that is worth packing
_SPREAD = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio: Fibonacci hashing
_MASKS = np.array([(1 << 8 * n) - 1 for n in range(9)], "<u8")


@dataclass(frozen=True)
class Spans:
    """Cell i is the UTF-8 in `data` from `starts[i]` up to `ends[i]`. It has no NUL or newline."""

    data: bytes
    starts: Ints
    ends: Ints

    @classmethod
    def split(cls, text: str, delimiter: str = "\n") -> Self:
        """Split text in which each cell ends at the delimiter or at a newline."""
        data = text.encode(errors="surrogatepass")
        chars = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero((chars == ord(delimiter)) | (chars == ord("\n")))
        return cls(data + bytes(_WIDEST + 8), np.append(0, ends[:-1] + 1), ends)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: slice | Ints) -> Self:
        return type(self)(self.data, self.starts[which], self.ends[which])

    def __iter__(self) -> Iterator[str]:
        return iter(self.joined().split("\n"))

    def bytes_at(self, places: Ints) -> NDArray[np.uint8]:
        return np.frombuffer(self.data, np.uint8).take(places)

    def words(self) -> Words | None:
        """Pack each cell into a column of eight-byte words, or return None if one is too wide."""
        sizes = self.ends - self.starts
        widest = int(sizes.max())
        if widest > _WIDEST:
            return None
        windows: Words = np.ndarray(len(self.data) - 7, "<u8", self.data, strides=(1,))
        lows = range(0, max(widest, 1), 8)
        return np.array(
            [windows[self.starts + low] & _MASKS.take(sizes - low, mode="clip") for low in lows]
        )

    def joined(self) -> str:
        """Join the cells, with a newline between them."""
        words = self.words()
        if words is None:
            places = map(slice, self.starts.tolist(), self.ends.tolist())
            data = b"\n".join(map(self.data.__getitem__, places))
        else:
            lines = np.full((len(self), 8 * len(words) + 1), ord("\n"), np.uint8)
            lines[:, :-1].view("<u8")[:] = words.T
            data = lines.tobytes().translate(None, b"\0")[:-1]
        return data.decode(errors="surrogatepass")


class Labels(dict[Any, int]):
    """A column of few distinct cells, so that each is interpreted once."""

    def __init__(self) -> None:
        self.parts: list[Ints] = []
        self.texts: list[str] = []  # what the cells stand for, once that has been asked
        self._cache: Words = np.zeros((0, 0), np.uint64)

    def __missing__(self, cell: object) -> int:
        self[cell] = len(self)
        return len(self) - 1

    def add(self, cells: Any) -> None:
        words = cells.words() if isinstance(cells, Spans) else None
        if words is not None:
            self.parts.append(self._through_cache(cells, words))
        else:
            self.parts.append(self._places(cells))

    def _places(self, cells: Any) -> Ints:
        if isinstance(cells, np.ndarray):
            cells = cells.tolist()
        try:
            return np.fromiter(map(self.__getitem__, cells), np.int32, len(cells))
        except TypeError:
            raise DataError("a cell holds a list or the like; give one value a cell") from None

    def _through_cache(self, cells: Spans, words: Words) -> Ints:
        """Look cells up in a cache, whose slots hold words and a place + 1, or else in the dict."""
        bits = min((16 * len(self) + 255).bit_length(), 20)
        lines = max(len(words), len(self._cache) - 1)
        if self._cache.shape != (lines + 1, 1 << bits):
            self._cache = np.zeros((lines + 1, 1 << bits), np.uint64)
        words = np.pad(words, ((0, lines - len(words)), (0, 0)))
        mixed: Any = np.uint64(0)
        for line in words:
            mixed = (mixed ^ (mixed >> np.uint64(32)) ^ line) * _SPREAD
        slots = (mixed >> np.uint64(64 - bits)).astype(np.intp)
        held = self._cache.take(slots, axis=1)
        places = held[-1].astype(np.int32) - 1
        missed = np.flatnonzero((places < 0) | (held[:-1] != words).any(axis=0))
        if missed.size:
            places[missed] = self._places(cells[missed])
            self._cache[:-1, slots[missed]] = words[:, missed]
            self._cache[-1, slots[missed]] = places[missed] + 1
        return places

    @property
    def index(self) -> Ints:
        """Give each row's place among the distinct cells."""
        if len(self.parts) > 1:
            self.parts = [np.concatenate(self.parts)]
        return self.parts[0]


class Cells:
    """A column of mostly distinct cells. A batch of text is held as one string, to save memory."""

    def __init__(self, cells: Sequence[Any] = ()) -> None:
        self.parts: list[Any] = []
        self.sizes: list[int] = []
        if len(cells):
            self.add(cells)

    def add(self, cells: Any) -> None:
        self.sizes.append(len(cells))
        if isinstance(cells, Spans):
            self.parts.append(cells.joined())
            return
        try:
            text = "" if isinstance(cells, np.ndarray) else "\n".join(cells)
        except TypeError:
            text = ""
        self.parts.append(text if text and text.count("\n") == len(cells) - 1 else cells)

    @staticmethod
    def unpack(part: Any) -> Any:
        return part.split("\n") if isinstance(part, str) else part

    def __iter__(self) -> Iterator[Any]:
        for part in self.parts:
            yield from self.unpack(part)

    def __getitem__(self, i: int) -> Any:
        k = int(np.searchsorted(np.cumsum(self.sizes), i, side="right"))
        return self.unpack(self.parts[k])[i - sum(self.sizes[:k])]
