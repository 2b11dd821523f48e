"""Twenty to sixty evaluations, beside random search and Optuna's two samplers.

Answers do not depend on the clock, so PSO_PEER_CACHE may name a folder that keeps the peers'.
"""

import os
import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import moocore
import numpy as np
from experiment_tasks import HELD_OUT, TASKS, Task, task
from front_suites import FrontCase, from_pymoo
from timing import run_parts, table

from pso_core import Choice, Integer, Real, minimize, pareto

SEEDS = 16
BUDGETS = (20, 50)
FRONT_BUDGET = 60
PEERS = {"random": "RandomSampler", "TPE": "TPESampler", "GP sampler": "GPSampler"}
OURS = ("auto",)
# pymoo's names and keywords. The last one played no part in setting the search's constants.
FRONTS: dict[str, dict[str, int]] = {
    "zdt1": {"n_var": 4}, "dtlz2": {"n_var": 5}, "bnh": {}, "zdt3": {"n_var": 4}, "srn": {},
}  # fmt: skip


def kept(key: str, compute: Callable[[], Any]) -> Any:
    if not (folder := os.environ.get("PSO_PEER_CACHE")):
        return compute()
    if not (path := Path(folder, f"experiments {key}.npy")).exists():
        np.save(path, compute())
    return np.load(path)


def study_of(peer: str, seed: int, objectives: int = 1, **keywords: Any) -> Any:
    import optuna

    optuna.logging.disable_default_handler()
    keywords = {} if peer == "random" else keywords
    sampler = getattr(optuna.samplers, PEERS[peer])(seed=seed, **keywords)
    return optuna.create_study(sampler=sampler, directions=["minimize"] * objectives)


def drawn(trial: Any, name: str, variable: Any) -> Any:
    """Numbers to choose from are given as a range, so that the peers know their order too."""
    if isinstance(variable, Choice) and not isinstance(variable.values[0], str):
        return variable.values[trial.suggest_int(name, 0, len(variable.values) - 1)]
    if isinstance(variable, Choice):
        return trial.suggest_categorical(name, variable.values)
    draw = trial.suggest_int if isinstance(variable, Integer) else trial.suggest_float
    return draw(name, variable.low, variable.high, log=variable.log)


def peer_values(peer: str, case: Task, budget: int, seed: int) -> list[float]:
    """The shares of a blend are scaled to their sum."""

    def objective(trial: Any) -> float:
        params = {name: drawn(trial, name, variable) for name, variable in case.bounds.items()}
        if case.total:
            params = {k: v * case.total / (sum(params.values()) or 1) for k, v in params.items()}
        return case.fun(params)

    (study := study_of(peer, seed)).optimize(objective, budget)
    return [trial.value for trial in study.trials]


def our_best(algorithm: str, case: Task, budget: int, seed: int) -> float:
    constraints = [f"{' + '.join(case.bounds)} == {case.total}"] * bool(case.total)
    keywords: dict[str, Any] = {"algorithm": algorithm, "max_evaluations": budget, "seed": seed}
    return minimize(case.fun, case.bounds, constraints=constraints, **keywords).fun


def peer_bests(peer: str, name: str) -> Any:
    """A row for each seed. Random search has more, since all are measured by it."""
    seeds = range(SEEDS * (4 if peer == "random" else 1))
    values = kept(
        f"{peer} {name}", lambda: [peer_values(peer, task(name), BUDGETS[-1], s) for s in seeds]
    )
    return np.minimum.accumulate(values, axis=1)[:, np.subtract(BUDGETS, 1)]


def tasks() -> None:
    """The distance left to the best known value, as a share of random search's."""
    shares = {}
    for name in TASKS:
        bests = {peer: peer_bests(peer, name) for peer in PEERS}
        for algorithm in OURS:
            runs = [[our_best(algorithm, task(name), n, s) for n in BUDGETS] for s in range(SEEDS)]
            bests[algorithm] = np.array(runs)
        longer = kept(f"best {name}", lambda name=name: our_best("auto", task(name), 1500, 0))  # type: ignore[misc]
        best = min(longer, *(found.min() for found in bests.values()))
        left = {who: found.mean(axis=0) - best for who, found in bests.items()}
        shares[name] = np.array([left[who] / left["random"] for who in (*OURS, *[*PEERS][1:])])
    shares["mean"] = np.mean([shares[name] for name in TASKS], axis=0)
    shares["mean, held out"] = np.mean([shares[name] for name in HELD_OUT], axis=0)
    rows = [[name, *(f"{a:.2f} / {b:.2f}" for a, b in row)] for name, row in shares.items()]
    table(["20 / 50 evaluations", *OURS, *[*PEERS][1:]], rows)


def peer_rows(peer: str, case: FrontCase, seed: int) -> Any:
    rows = []

    def objective(trial: Any) -> list[float]:
        ends = enumerate(zip(case.lower, case.upper, strict=True))
        rows.append(case.table(np.array([[trial.suggest_float(f"x{j}", *e) for j, e in ends]]))[0])
        trial.set_user_attr("levels", rows[-1][case.objectives :].tolist())
        return list(np.minimum(rows[-1][: case.objectives], 1e30))

    levels = (
        {"constraints_func": lambda trial: trial.user_attrs["levels"]} if case.constraints else {}
    )
    study_of(peer, seed, case.objectives, **levels).optimize(objective, FRONT_BUDGET)
    return rows


def our_rows(algorithm: str, case: FrontCase, budget: int, seed: int) -> Any:
    """The constraints are code, so that it must learn them as the peers do."""
    rows = []

    def fun(x: Any) -> Any:
        rows.append(case.table(x[None])[0])
        return rows[-1][: case.objectives]

    levels = [lambda x: case.table(x[None])[0, case.objectives :]] * bool(case.constraints)
    bounds = [*map(Real, case.lower, case.upper)]
    pareto(
        fun, bounds, objectives=case.objectives, constraints=levels, algorithm=algorithm,
        max_evaluations=budget, seed=seed,
    )  # fmt: skip
    return rows


def missed_shares(name: str, runs: Any) -> Any:
    """Of a long run's hypervolume, within a point a tenth beyond its front."""
    case = from_pymoo(name, **FRONTS[name])

    def feasible(rows: Any) -> Any:
        rows = np.array(rows)
        return rows[(rows[:, case.objectives :] <= 0).all(axis=1), : case.objectives]

    front = moocore.filter_dominated(
        feasible(kept(f"front {name}", lambda: our_rows("auto", case, 10_000, 0)))
    )
    corner = front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
    volumes = [moocore.hypervolume(np.vstack([feasible(rows), corner]), corner) for rows in runs]
    return 1 - np.array(volumes) / moocore.hypervolume(front, corner)


def peer_runs(peer: str, name: str) -> Any:
    case = from_pymoo(name, **FRONTS[name])
    return kept(f"{peer} {name}", lambda: [peer_rows(peer, case, seed) for seed in range(SEEDS)])


def fronts() -> None:
    missed = {}
    for name, keywords in FRONTS.items():
        case = from_pymoo(name, **keywords)
        runs = [[our_rows(who, case, FRONT_BUDGET, seed) for seed in range(SEEDS)] for who in OURS]
        runs += [peer_runs(peer, name) for peer in PEERS]
        missed[name] = [missed_shares(name, each).mean() for each in runs]
    missed["mean"] = np.mean([*missed.values()], axis=0)
    rows = [[name, *(f"{share:.1%}" for share in row)] for name, row in missed.items()]
    table([f"Hypervolume missed in {FRONT_BUDGET}", *OURS, *PEERS], rows)


def cost() -> None:
    """Of one suggestion in 10 variables: the median of the ten up to each count."""
    stamps: list[float] = []

    def fun(x: Any) -> float:
        stamps.append(time.perf_counter())
        return float(np.sum(np.sin(3 * np.asarray(x)) + np.square(x)))

    def median(count: int) -> float:
        return float(statistics.median(np.diff(stamps[count - 10 : count + 1])))

    one_at_a_time: dict[str, Any] = {"algorithm": "bayes", "asynchronous": True}
    minimize(fun, [(-2, 2)] * 10, max_evaluations=200, seed=1, **one_at_a_time)
    ours = median(100), median(199)
    stamps.clear()
    study_of("GP sampler", 1).optimize(
        lambda t: fun([t.suggest_float(f"x{j}", -2, 2) for j in range(10)]), 101
    )
    cells = [
        f"{1e3 * ours[0]:.1f} ms",
        f"{1e3 * median(100):.0f} ms ({median(100) / ours[0]:.0f}x)",
    ]
    table(
        ["bayes at 100", "GP sampler at 100", "bayes at 200"], [[*cells, f"{1e3 * ours[1]:.1f} ms"]]
    )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        run_parts(__doc__, tasks, fronts, cost)
