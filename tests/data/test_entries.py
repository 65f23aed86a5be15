import itertools

import numpy as np
import pytest

from bayesrel.data.cells import entries
from bayesrel.errors import RowError


@pytest.mark.parametrize("mark", ".,")
def test_a_column_read_at_once_is_the_column_read_by_cell(mark, monkeypatch):
    def read(cells):
        try:
            return entries.decimal_mark(cells, ";", str), entries.numbers(cells, "value", mark, None).tolist()
        except RowError as error:
            return error.index, error.cause

    rng = np.random.default_rng(1)
    letters = ["1", "20", "345", "0", mark, mark, "e", "-", "+"]
    columns = [["".join(rng.choice(letters, rng.integers(1, 4))) for _ in range(2)] for _ in range(3000)]
    at_once = list(map(read, columns))
    monkeypatch.setattr(entries, "_in_bulk", lambda cells, mark: None)
    assert at_once == list(map(read, columns))


def test_a_column_unmarked_at_once_is_the_column_unmarked_by_cell():
    cells = ["12", "1e+3", "450+", ">7", "< 3", "+", "", 5.0]
    for column in map(list, itertools.product(cells, repeat=2)):
        assert entries.without_marks(column) == [entries.split_mark(cell)[0] for cell in column]
