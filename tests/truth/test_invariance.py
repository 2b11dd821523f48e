"""`make test-truth` draws many more. A failure names its seed; `Transformed(seed)` shows it."""

import os

import pytest
from support import transformed

COUNT, PIECE = int(os.environ.get("PSO_TRANSFORMED", 300)), 100


@pytest.mark.parametrize("first", range(0, COUNT, PIECE))
def test_origins_and_units_do_not_spoil_the_answer(first):
    reasons = []
    for seed in range(first, first + PIECE):
        try:
            reasons.append(transformed.check(seed).stop_reason)
        except Exception as error:
            error.add_note(f"seed {seed}\n{transformed.Transformed(seed)}")
            raise
    # Never to claim anything would be honest too.
    assert reasons.count("converged") > 0.4 * PIECE
