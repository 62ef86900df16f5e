"""The reader's work on whole blocks of text, against plain Python."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repaircore.data.events import END, FAILURE, PM, REPLACEMENT, START
from repaircore.data.reading.cells.numerals import to_number, to_numbers
from repaircore.data.reading.cells.storage import Cells, Labels, Spans
from repaircore.data.rows import _order

quick = settings(max_examples=200, derandomize=True, deadline=None)
CELL = st.text("ab é日", max_size=4) | st.text("a", max_size=70)


def spans(cells):
    return Spans.split("".join(f"{cell}\n" for cell in cells))


@quick
@given(st.lists(st.lists(CELL, min_size=1, max_size=12), min_size=1, max_size=5))
def test_labels_give_back_the_cells_of_batches_of_any_width(batches):
    labels, cells = Labels(), [cell for batch in batches for cell in batch]
    for batch in batches:
        assert list(spans(batch)) == batch
        labels.add(spans(batch))
    assert list(labels) == list(dict.fromkeys(cells))
    assert [list(labels)[i] for i in labels.index] == cells


def test_names_that_share_a_slot_of_the_cache_stay_apart():
    numbers, labels = np.random.default_rng(0).integers(100_000, size=(6, 30_000)), Labels()
    for batch in numbers:
        labels.add(spans(f"pump no. {n}" for n in batch))
    found = np.array([int(name.split()[-1]) for name in labels])
    assert np.array_equal(found[labels.index], numbers.ravel())


@quick
@pytest.mark.parametrize("mark", ".,")
@given(st.lists(st.from_regex(r"[0-9]{0,9}[.]{0,2}[0-9]{0,9}", fullmatch=True), min_size=1))
def test_decimals_are_read_to_the_same_bit_as_one_by_one(mark, cells):
    cells = [cell.replace(".", mark) for cell in cells]
    for some in (cells, *([cell] for cell in cells)):
        expected = [to_number(cell, mark) for cell in some]
        np.testing.assert_array_equal(to_numbers(Cells(some), mark), expected)


def test_rows_sort_by_system_time_event_and_mode():
    rng, events = np.random.default_rng(0), [START, FAILURE, PM, PM + 1, REPLACEMENT, END]
    owner, code = rng.choice([0, 1, 65_536, 65_537], 3000), rng.choice(events, 3000)
    time, mode = rng.integers(300, size=3000) / 2, rng.integers(2, size=3000)
    keys = list(zip(owner, time, map(events.index, code), mode, strict=True))
    assert _order(time, code, owner, [mode]).tolist() == sorted(range(3000), key=keys.__getitem__)
