"""An algorithm whose saved state or course changes needs a new REVISION.

After raising it, add the fingerprint that the failure shows to revisions.json.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from pso_core import Formula, Integer, Optimizer, Real, minimize
from pso_core.algorithms.registry import REGISTRY, implementation, names_with
from pso_core.engine.abilities import Ability
from pso_core.problem.objective import digest
from pso_core.runs.saved_run import SavedRun

FUN = Formula("sum((x - 1)^2 + 3 - 3*cos(6*x)) + x[0]*x[1]")
PROBLEMS = [
    {"bounds": [(-5, 5)] * 2, "max_evaluations": 300},
    {"bounds": [(-5, 5)] * 2, "max_evaluations": 20_000},
    {
        "bounds": [Real(-5, 5), Real(-2, 9), Integer(0, 9)],
        "constraints": ["x[0] + x[1] <= 1", "x[0] * x[2] == 2"],
        "x0": [0, 1, 2],
        "max_evaluations": 20_000,
    },
]
ADDED = (
    "searches.", "look", "value_range", "stopping.look_due", "ledger.shows_noise",
    "feasibility.seen", "feasibility.gauges", "feasibility.last",
)  # fmt: skip


def fingerprint(algorithm, folder):
    """Of every point of some whole runs, and of the layout of their state."""
    parts = []
    for problem in PROBLEMS:
        optimizer = Optimizer(**problem, algorithm=algorithm, seed=1)
        while not optimizer.done:
            parts.append(optimizer.ask())
            optimizer.tell(FUN(parts[-1]))
        optimizer.save(folder / "run")
        state = SavedRun.from_bytes((folder / "run").read_bytes(), "run").state
        own = (name for name in sorted(state) if name.startswith("algorithm."))
        parts += [(name, np.shape(state[name]), np.asarray(state[name]).dtype.str) for name in own]
    return digest(*parts)


@pytest.mark.parametrize("algorithm", REGISTRY)
def test_an_algorithm_is_what_its_revision_says(algorithm, tmp_path):
    known = json.loads(Path(__file__).with_name("revisions.json").read_text())
    revision = str(implementation(algorithm).REVISION)
    assert fingerprint(algorithm, tmp_path) == known.get(algorithm, {}).get(revision)


def saved_names(path):
    """Without the engine's later additions, which older files may lack at any revision."""
    state = SavedRun.from_bytes(path.read_bytes(), "run").state
    return sorted(name for name in state if not name.startswith(ADDED))


def stream_fingerprint(algorithm, folder):
    """Of asynchronous runs, one of them noisy, with the results eight points late."""
    parts = []
    for problem in [*PROBLEMS[1:], PROBLEMS[1] | {"noisy": True}]:
        problem = problem | {"max_evaluations": 4000}
        optimizer, out = Optimizer(**problem, algorithm=algorithm, seed=1, asynchronous=True), []
        while out or not optimizer.done:
            while len(out) < 8 and (trial := optimizer.suggest()):
                out.append(trial)
            parts.append((trial := out.pop(0)).x)
            optimizer.report(trial.id, FUN(trial.x))
        optimizer.save(folder / "run")
        parts.append(saved_names(folder / "run"))
    return digest(*parts)


@pytest.mark.parametrize("algorithm", ["auto", "pso", "fatpso"])
def test_an_asynchronous_search_is_what_its_revision_says(algorithm, tmp_path):
    known = json.loads(Path(__file__).with_name("revisions.json").read_text())
    revision = str(implementation(algorithm).REVISION)
    assert stream_fingerprint(algorithm, tmp_path) == known[f"{algorithm}, asynchronous"][revision]


def front_fingerprint(algorithm, folder):
    parts = []
    for problem, count in zip(PROBLEMS[1:], (2, 3), strict=True):
        problem = problem | {"max_evaluations": 4000, "objectives": count}
        optimizer = Optimizer(**problem, algorithm=algorithm, seed=1)
        while not optimizer.done:
            parts.append(points := optimizer.ask())
            optimizer.tell(np.transpose([FUN(points + shift) for shift in range(count)]))
        optimizer.save(folder / "run")
        parts.append(saved_names(folder / "run"))
    return digest(*parts)


@pytest.mark.parametrize("algorithm", names_with(Ability.FRONTS))
def test_a_search_for_a_front_is_what_its_revision_says(algorithm, tmp_path):
    known = json.loads(Path(__file__).with_name("revisions.json").read_text())
    revision = str(implementation(algorithm).variant(Ability.FRONTS).REVISION)
    assert front_fingerprint(algorithm, tmp_path) == known[f"{algorithm}, front"][revision]


def fit_fingerprint(folder):
    """`auto` is another class on a sum of squares, which ask and tell cannot reach."""
    t = np.arange(20.0)
    squares = Formula("sum((y - a*exp(-b*t) - c)^2)", data={"t": t, "y": 3 / (1 + t)})
    bounds, path = dict.fromkeys("abc", (None, None)), folder / "fit"
    result = minimize(squares, bounds, max_evaluations=1500, seed=1, checkpoint=path)
    state = SavedRun.from_bytes(path.read_bytes(), "run").state
    return digest(result.x, result.nit, sorted(n for n in state if n.startswith("algorithm.")))


def test_the_search_of_fits_is_what_its_revision_says(tmp_path):
    known = json.loads(Path(__file__).with_name("revisions.json").read_text())["auto on squares"]
    assert fit_fingerprint(tmp_path) == known.get(str(implementation("auto").REVISION))
