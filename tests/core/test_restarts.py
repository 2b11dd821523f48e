"""A run whose algorithm cannot use its saved state restarts it, and keeps everything else."""

import dataclasses
import warnings

import numpy as np
import pytest
from support import ROOT, assert_same, run_python, sphere, spheres
from support.stored import altered

from pso_core import Integer, Optimizer, Real, minimize
from pso_core.runs.saved_run import SavedRun

BOUNDS = [Real(-2, 3), Real(0.01, 9, log=True), Integer(-4, 4)]
RUN = {"bounds": BOUNDS, "max_evaluations": 3000, "seed": 1, "constraints": "x[0] >= 0.5"}
ALGORITHMS = pytest.mark.parametrize(
    "algorithm", ["auto", "local", "cmaes", "pso", "flpso", "psoa3"]
)


def saved_after(batches, path, **keywords):
    optimizer, points = Optimizer(**RUN | keywords), []
    for _ in range(batches):
        points.extend(optimizer.ask().tolist())
        optimizer.tell(spheres(optimizer.ask()))
    optimizer.ask()
    optimizer.save(path)
    return optimizer, points


def restarted(path, **changes):
    path.write_bytes(altered(path.read_bytes(), **changes))
    with pytest.warns(UserWarning, match="restarts from the best point") as caught:
        optimizer = Optimizer.load(path)
    assert [warning.filename for warning in caught] == [__file__]
    return optimizer


@ALGORITHMS
@pytest.mark.parametrize("batches", [0, 1, 4])
def test_another_revision_keeps_the_counters_the_best_and_the_open_batch(
    algorithm, batches, tmp_path
):
    before, earlier = saved_after(batches, tmp_path / "run", algorithm=algorithm)
    after = restarted(tmp_path / "run", revision=0)
    assert_same(after.result(), before.result())
    assert np.array_equal(after.ask(), before.ask())
    earlier += after.ask().tolist()
    after.tell(spheres(after.ask()))
    assert not [point for point in after.ask().tolist() if point in earlier]
    while not after.done:
        after.tell(spheres(after.ask()))
    assert after.result().fun == pytest.approx(0.13, abs=1e-3)


@pytest.mark.parametrize("algorithm", ["auto", "cmaes", "pso"])
def test_the_new_search_begins_at_the_best_point(algorithm, tmp_path):
    def needle(points):
        return np.minimum(np.abs(points - 0.7).sum(axis=1), 0.05)

    keywords = {"bounds": [(-5, 5)] * 4, "constraints": (), "x0": [0.71] * 4}
    options = {} if algorithm == "pso" else {"sigma": 0.001}
    optimizer = Optimizer(**RUN | keywords, algorithm=algorithm, options=options)
    optimizer.tell(needle(optimizer.ask()))
    optimizer.save(tmp_path / "run")
    optimizer = restarted(tmp_path / "run", revision=0)
    while not optimizer.done:
        optimizer.tell(needle(optimizer.ask()))
    assert optimizer.result().fun < 0.039  # the start has 0.04, and chance finds no better


@ALGORITHMS
def test_a_restarted_run_resumes_exactly_and_warns_no_more(algorithm, tmp_path):
    path = tmp_path / "run"
    saved_after(3, path, algorithm=algorithm)
    unbroken, broken = restarted(path, revision=0), restarted(path)
    for _ in range(5):
        for step in (Optimizer.ask, lambda each: each.tell(spheres(each.ask()))):
            broken.save(path)
            with warnings.catch_warnings(action="error"):
                broken = Optimizer.load(path)
            step(broken), step(unbroken)
    assert np.array_equal(broken.ask(), unbroken.ask())


def test_an_open_batch_larger_than_the_algorithms_is_kept(tmp_path):
    saved_after(2, tmp_path / "run", algorithm="pso")
    points = np.random.default_rng(0).uniform(1, 2, (900, 3)).round()
    optimizer = restarted(tmp_path / "run", open_points=points, size=900, proposed=900)
    optimizer.save(tmp_path / "run")
    optimizer = Optimizer.load(tmp_path / "run")
    assert np.array_equal(optimizer.ask(), points)
    optimizer.tell(spheres(points))
    assert (optimizer.result().nfev, len(optimizer.ask())) == (980, 40)


@pytest.mark.parametrize(
    "change",
    [
        {"algorithm.velocity": np.zeros(5)},
        {"algorithm.velocity": None},
        {"algorithm.leader": 10**9},
        {"algorithm.position": np.ones(320)},
    ],
)
def test_state_that_does_not_fit_restarts_too(change, tmp_path):
    before, _ = saved_after(2, tmp_path / "run", algorithm="pso")
    assert np.array_equal(restarted(tmp_path / "run", **change).ask(), before.ask())


@pytest.mark.parametrize(
    "change",
    [{"recorded": 40}, {"size": 41}, {"context.used": 3001}, {"ledger.history_length": -1}],
)
def test_counters_that_do_not_fit_are_damage(change, tmp_path):
    saved_after(2, path := tmp_path / "run", algorithm="pso")
    path.write_bytes(altered(path.read_bytes(), **change))
    with pytest.raises(ValueError, match="is damaged"):
        Optimizer.load(path)


@pytest.mark.long
@pytest.mark.parametrize("algorithm", ["auto", "local", "cmaes", "flpso", "tpso", "psoa3", "dms"])
def test_no_saved_number_can_crash_the_process(algorithm, tmp_path):
    for batches in (0, 3, 400):
        saved_after(batches, tmp_path / str(batches), algorithm=algorithm, max_evaluations=30_000)
    code = """
import contextlib, pathlib, warnings
from support.stored import altered
from pso_core import InputError, Optimizer
from pso_core.runs.saved_run import SavedRun
warnings.simplefilter("ignore")
path, count = pathlib.Path("wrong"), 0
for data in [pathlib.Path(name).read_bytes() for name in ("0", "3", "400")]:
    for name, value in SavedRun.from_bytes(data, "").state.items():
        for wrong in (-1, 0, 2, 4, 5, 10**9) if isinstance(value, int) else ():
            path.write_bytes(altered(data, **{name: wrong}))
            with contextlib.suppress(InputError):
                optimizer = Optimizer.load(path)
                for _ in range(0 if optimizer.done else 4):
                    optimizer.tell(optimizer.ask()[:, 0])
                count += 1
print(count)
"""
    assert int(run_python(code, cwd=tmp_path, PYTHONPATH=str(ROOT / "tests")).stdout) > 100


def test_options_are_compared_after_their_defaults(tmp_path):
    run = {"fun": sphere, **RUN, "algorithm": "pso", "checkpoint": tmp_path / "run"}
    minimize(**run, callback=lambda progress: progress.nit == 3)
    saved = SavedRun.from_bytes((tmp_path / "run").read_bytes(), "run")
    options = {**saved.settings["options"], "since_removed": 1}
    del options["topology"]
    settings = {**saved.settings, "options": options}
    (tmp_path / "run").write_bytes(dataclasses.replace(saved, settings=settings).to_bytes())
    with pytest.raises(ValueError, match="has options with topology"):
        minimize(**run, options={"topology": "ring"})
    assert_same(minimize(**run), minimize(**run | {"checkpoint": None}))
