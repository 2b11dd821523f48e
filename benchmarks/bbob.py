"""Answers: the share of COCO's 51 targets, 1e2 to 1e-8, reached on the 24 BBOB functions."""

import argparse
import itertools
import os
from concurrent.futures import ProcessPoolExecutor
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import cocoex
import numpy as np
from peers import PEERS
from tabulate import tabulate

from pso_core import minimize

TARGETS = np.logspace(2, -8, 51)
GROUPS = {
    "separable": slice(0, 5),
    "moderate": slice(5, 9),
    "ill-conditioned": slice(9, 14),
    "multimodal": slice(14, 19),
    "weak structure": slice(19, 24),
}


class Finished(Exception):
    pass


def score(solver: str, dim: int, budget: int, number: int, instance: int) -> float:
    problem = cocoex.BareProblem("bbob", number, dim, instance)
    minimum, best, calls = problem.best_value(), np.inf, 0

    def function(x: Any) -> float:
        nonlocal best, calls
        # Some peers overrun their budget; nothing past it counts.
        if calls == budget or best <= TARGETS[-1]:
            raise Finished
        value = float(problem(x))
        best, calls = min(best, value - minimum), calls + 1
        return value

    seed = 100 * instance + number
    try:
        if solver in PEERS:
            PEERS[solver](function, dim, 5.0, budget, seed)
        else:
            minimize(function, [(-5, 5)] * dim, algorithm=solver, max_evaluations=budget, seed=seed)
    except Exception as error:
        # minionpy wraps what the objective raises.
        if Finished.__name__ not in repr(error):
            raise
    return float(np.mean(best <= TARGETS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dims", type=int, nargs="+", default=[5, 10, 20])
    parser.add_argument("--per-variable", type=int, nargs="+", default=[5000, 500])
    parser.add_argument("--instances", type=int, nargs=2, default=[1, 3], help="first and last")
    parser.add_argument("--solvers", nargs="+", default=["auto", "cmaes", *PEERS])
    parser.add_argument("--functions", action="store_true", help="also print each function's score")
    arguments = parser.parse_args()
    instances = range(arguments.instances[0], arguments.instances[1] + 1)
    with ProcessPoolExecutor() as pool:
        for per_variable, dim in itertools.product(arguments.per_variable, arguments.dims):
            rows = []
            for solver in arguments.solvers:
                futures = [
                    [pool.submit(score, solver, dim, per_variable * dim, f, i) for i in instances]
                    for f in range(1, 25)
                ]
                scores = np.mean([[future.result() for future in row] for row in futures], axis=1)
                rows.append([solver, scores.mean(), *(scores[g].mean() for g in GROUPS.values())])
                if arguments.functions:
                    print(solver, *(f"f{k}={s:.2f}" for k, s in enumerate(scores, 1) if s < 1))
            headers = [f"{dim}-D, {per_variable * dim:,} evaluations", "all", *GROUPS]
            print(tabulate(rows, headers, "github", floatfmt=".3f"), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
