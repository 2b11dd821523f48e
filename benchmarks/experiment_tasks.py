"""Tasks on which people can afford fifty evaluations: laboratory records and the tuning of models.

All are minimized. PSO_REFERENCE_DATA names the folder whose `lab` holds the records.
"""

import csv
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn import datasets, ensemble, kernel_ridge, linear_model, neighbors, svm, tree

from pso_core import Choice, Integer, Real


class Task(NamedTuple):
    bounds: dict[str, Any]
    fun: Callable[[dict[str, Any]], float]
    # What the variables sum to, if they are the shares of a blend.
    total: float = 0


def _record(name: str) -> list[list[str]]:
    path = Path(os.environ["PSO_REFERENCE_DATA"], "lab", f"{name}.csv")
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()))[1:]


def arylation() -> Task:
    yields = {
        (*row[1:4], *map(float, row[4:6])): float(row[6]) for row in _record("direct_arylation")
    }
    names = "base", "ligand", "solvent", "concentration", "heat"
    bounds = {name: Choice(sorted({key[j] for key in yields})) for j, name in enumerate(names)}
    return Task(bounds, lambda p: -yields[tuple(p[name] for name in names)])


def _forest(name: str, sign: float, total: float = 0) -> Task:
    """A forest that is fitted to the record stands in for the experiment."""
    table = np.array(_record(name), float)
    forest = ensemble.RandomForestRegressor(50, random_state=0).fit(table[:, :-1], table[:, -1])
    trees = [each.tree_ for each in forest.estimators_]
    bounds = {f"x{j}": Real(column.min(), column.max()) for j, column in enumerate(table.T[:-1])}

    def fun(p: dict[str, Any]) -> float:
        row = np.array([[p[name] for name in bounds]], np.float32)
        return sign * float(np.mean([each.predict(row).item() for each in trees]))

    return Task(dict.fromkeys(bounds, Real(0, total)) if total else bounds, fun, total)


def _tuning(load: Callable[..., Any], build: Callable[..., Any], /, **bounds: Any) -> Task:
    """The share of wrong classes, or of unexplained variance, in rows that are held out."""
    x, y = load(return_X_y=True)
    rows = np.random.default_rng(0).permutation(len(y))[:900]
    x = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1) if x.max() > 1 else x / x.std()
    y = y if y.dtype.kind == "i" else (y - y.mean()) / y.std()
    seen, unseen = np.split(rows, [min(len(rows) // 2, 250)])

    def fun(p: dict[str, Any]) -> float:
        return min(1 - float(build(**p).fit(x[seen], y[seen]).score(x[unseen], y[unseen])), 2)

    return Task(bounds, fun)


def _log(low: float, high: float) -> Real:
    return Real(low, high, log=True)


def _friedman(return_X_y: bool) -> Any:
    return datasets.make_friedman1(900, noise=1, random_state=0)


TASKS: dict[str, Callable[[], Task]] = {
    "arylation": arylation,
    "crossed barrel": lambda: _forest("crossed_barrel", -1),
    "perovskite": lambda: _forest("perovskite", 1, 1),
    "support vectors": lambda: _tuning(
        _friedman,
        lambda **p: svm.SVR(max_iter=3000, **p),
        C=_log(1e-2, 1e3),
        gamma=_log(1e-4, 10),
        epsilon=_log(1e-3, 1),
        kernel=Choice(["rbf", "poly", "sigmoid"]),
        coef0=Real(0, 2),
    ),
    "tree": lambda: _tuning(
        _friedman,
        lambda **p: tree.DecisionTreeRegressor(random_state=0, **p),
        max_depth=Integer(1, 15),
        min_samples_leaf=Integer(1, 60, log=True),
        max_features=Real(0.1, 1),
        ccp_alpha=_log(1e-5, 0.3),
        splitter=Choice(["best", "random"]),
    ),
    "neighbours": lambda: _tuning(
        datasets.load_diabetes,
        lambda **p: neighbors.KNeighborsRegressor(algorithm="brute", **p),
        n_neighbors=Integer(1, 150, log=True),
        weights=Choice(["uniform", "distance"]),
        metric=Choice(["euclidean", "manhattan", "chebyshev", "cosine"]),
    ),
    "printer": lambda: _forest("autoam", -1),
    "conductivity": lambda: _forest("p3ht", -1, 100),
    "kernel ridge": lambda: _tuning(
        datasets.load_diabetes,
        kernel_ridge.KernelRidge,
        alpha=_log(1e-4, 1e3),
        gamma=_log(1e-4, 10),
        kernel=Choice(["rbf", "laplacian", "polynomial"]),
        degree=Integer(1, 5),
    ),
    "boosting": lambda: _tuning(
        _friedman,
        lambda **p: ensemble.GradientBoostingRegressor(random_state=0, **p),
        learning_rate=_log(1e-3, 1),
        n_estimators=Integer(5, 40),
        max_depth=Integer(1, 6),
        subsample=Real(0.3, 1),
        max_features=Real(0.1, 1),
        min_samples_leaf=Integer(1, 40, log=True),
        loss=Choice(["squared_error", "absolute_error"]),
    ),
    "gradient descent": lambda: _tuning(
        datasets.load_digits,
        lambda **p: linear_model.SGDClassifier(max_iter=5, random_state=0, **p),
        alpha=_log(1e-7, 1),
        eta0=_log(1e-5, 1),
        l1_ratio=Real(0, 1),
        penalty=Choice(["l2", "elasticnet"]),
        learning_rate=Choice(["constant", "invscaling", "optimal"]),
        loss=Choice(["hinge", "log_loss", "modified_huber", "perceptron"]),
    ),
}
# These played no part in setting the search's constants.
HELD_OUT = ("printer", "conductivity", "kernel ridge", "boosting", "gradient descent")


@cache
def task(name: str) -> Task:
    return TASKS[name]()
