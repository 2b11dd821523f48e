"""Other libraries' optimizers behind one signature, each at its own defaults."""

import contextlib
import logging
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np

Function = Callable[[Any], float]
# (function, dim, half-width of the box, evaluations, seed)
Solver = Callable[[Function, int, float, int, int], object]
SWARM = 40


def import_pyswarms() -> Any:
    """It writes report.log to the working directory on import and with every optimizer."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        import pyswarms
        from pyswarms.utils import Reporter

    Reporter._setup_logger = lambda *_: None
    logging.disable(logging.INFO)
    return pyswarms


def run_pyswarms(batch: Callable[[Any], Any], dim: int, half: float, budget: int) -> None:
    options = {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}
    bounds = (np.full(dim, -half), np.full(dim, half))
    swarm = import_pyswarms().single.GlobalBestPSO(SWARM, dim, options, bounds)
    swarm.optimize(batch, budget // SWARM, verbose=False)


def pyswarms_pso(function: Function, dim: int, half: float, budget: int, seed: int) -> None:
    np.random.seed(seed)
    run_pyswarms(lambda points: np.array([function(x) for x in points]), dim, half, budget)


def pygmo_problem(function: Function, dim: int, half: float) -> Any:
    class Problem:
        def fitness(self, x: Any) -> list[float]:
            return [function(x)]

        def get_bounds(self) -> tuple[list[float], list[float]]:
            return [-half] * dim, [half] * dim

    return Problem()


def evolve(algorithm: Any, problem: Any, size: int, seed: int) -> None:
    import pygmo

    pygmo.algorithm(algorithm).evolve(pygmo.population(problem, size, seed=seed))


def pygmo_pso(function: Function, dim: int, half: float, budget: int, seed: int) -> None:
    import pygmo

    evolve(pygmo.pso(budget // SWARM, seed=seed), pygmo_problem(function, dim, half), SWARM, seed)


def pygmo_sade(function: Function, dim: int, half: float, budget: int, seed: int) -> None:
    import pygmo

    sade = pygmo.sade(budget // SWARM, ftol=0, xtol=0, seed=seed)
    evolve(sade, pygmo_problem(function, dim, half), SWARM, seed)


def scipy_de(function: Function, dim: int, half: float, budget: int, seed: int) -> None:
    from scipy.optimize import differential_evolution

    differential_evolution(
        function, [(-half, half)] * dim, maxiter=budget // (15 * dim), tol=0, polish=False, rng=seed
    )


def minionpy_arrde(function: Function, dim: int, half: float, budget: int, seed: int) -> None:
    import minionpy

    def batch(points: Any) -> list[float]:
        return [function(x) for x in points]

    bounds = [(-half, half)] * dim
    minionpy.Minimizer(batch, bounds, algo="ARRDE", maxevals=budget, seed=seed).optimize()


def pycma_bipop(function: Function, dim: int, half: float, budget: int, seed: int) -> None:
    import cma

    random = np.random.default_rng(seed)
    options = {"bounds": [-half, half], "maxfevals": budget, "seed": seed, "verbose": -9}
    cma.fmin2(
        function,
        lambda: random.uniform(-0.8 * half, 0.8 * half, dim),
        0.4 * half,
        options,
        restarts=9,
        bipop=True,
    )


PEERS: dict[str, Solver] = {
    "pyswarms": pyswarms_pso,
    "pygmo pso": pygmo_pso,
    "SciPy DE": scipy_de,
    "pygmo sade": pygmo_sade,
    "minionpy ARRDE": minionpy_arrde,
    "pycma BIPOP": pycma_bipop,
}
