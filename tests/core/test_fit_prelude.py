"""The fits that estimate a loss's scale call the user's model, and so count."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_same

from pso_core import fit

T = np.linspace(0, 5, 30)
Y = 4 * np.exp(-0.7 * T) + np.sin(40 * T) / 50 + 3 * (np.arange(30) == 9)
ROBUST = {"x0": [1, 1], "loss": "cauchy", "seed": 1}
# The residuals at the best point, and two for each standard error.
STATISTICS = 1 + 2 * 2
pytestmark = pytest.mark.filterwarnings("ignore::pso_core.FitWarning")


class Model:
    def __init__(self):
        self.threads = []

    def __call__(self, p):
        self.threads.append(threading.current_thread())
        with np.errstate(all="ignore"):
            return Y - p[0] * np.exp(-p[1] * T)


@pytest.mark.parametrize("budget", [1, 2, 5, 40, 300, None])
def test_they_come_out_of_the_budget_and_are_counted(budget):
    result = fit(model := Model(), max_evaluations=budget, **ROBUST)
    assert len(model.threads) - STATISTICS <= result.nfev <= (budget or 20_000)
    assert result.nfev <= len(model.threads)
    if budget in (300, None):
        np.testing.assert_allclose(result.x, [4, 0.7], rtol=0.01)
        assert result.history[0].nfev > 50


def test_a_resumed_fit_does_not_repeat_them(tmp_path):
    run = ROBUST | {"checkpoint": tmp_path / "fit", "max_seconds": 600}
    whole = fit(Model(), **ROBUST)
    fit(Model(), callback=lambda _: True, **run)
    assert_same(fit(model := Model(), **run), whole)
    stages = whole.searches[0].evaluations
    assert len(model.threads) <= whole.nfev - stages + STATISTICS < stages / 4


def test_they_use_the_workers():
    with ThreadPoolExecutor(2) as pool:
        fit(model := Model(), workers=pool, **ROBUST)
    assert model.threads.count(threading.current_thread()) <= STATISTICS + 3


def test_they_keep_to_the_time_limit():
    result = fit(model := Model(), max_seconds=1e-9, **ROBUST)
    assert (result.stop_reason, len(model.threads) < 20) == ("max_seconds", True)
