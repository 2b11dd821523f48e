"""`make test-truth` draws many more. A failure names its seed; `Combination(seed)` shows it."""

import os

import pytest
from support import books

COUNT, PIECE = int(os.environ.get("PSO_COMBINATIONS", 400)), 100


@pytest.mark.parametrize("first", range(0, COUNT, PIECE))
def test_a_result_agrees_with_the_books(first, tmp_path, client):
    ran = 0
    for seed in range(first, first + PIECE):
        try:
            ran += books.check(seed, tmp_path, client)
        except Exception as error:
            error.add_note(f"seed {seed}\n{books.Combination(seed)}")
            raise
    assert ran > 0.75 * PIECE
