"""A user's `Algorithm`, crossed with what the engine offers."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import EXAMPLES, assert_same, pso, sphere, spheres

from pso_core import (
    Algorithm,
    Choice,
    Formula,
    InputError,
    Integer,
    Optimizer,
    Real,
    fit,
    minimize,
    pareto,
)
from pso_core.comparison import compare
from pso_core.fuzzy import Controller, tune

BOX = [(-2, 3)] * 3


class Swarm(Algorithm):
    options = {"pull": 1.5, "size": 12}  # noqa: RUF012

    def __init__(self):
        self.x = self.rng.uniform(self.lower, self.upper, (self.options["size"], len(self.lower)))
        self.v, self.best = np.zeros_like(self.x), self.x.copy()
        self.scores = np.full((2, len(self.x)), np.inf)

    def ask(self):
        leader = self.best[np.lexsort(self.scores)[0]]
        own, social = self.options["pull"] * self.rng.random((2, *self.x.shape))
        self.v = 0.6 * self.v + own * (self.best - self.x) + social * (leader - self.x)
        return self.x + self.v

    def tell(self, points, values, violations):
        self.x = points
        gains = (violations < self.scores[1]) | (
            (violations == self.scores[1]) & (values < self.scores[0])
        )
        self.best[gains], self.scores[:, gains] = points[gains], (values[gains], violations[gains])


RUN = {"bounds": BOX, "algorithm": Swarm, "max_evaluations": 1000, "seed": 1}


def spied(asks):
    """A class that asks for these batches in turn, and the list of what it is given."""
    log = []

    class Spy(Algorithm):
        def ask(self):
            return asks[len(log) % len(asks)]

        def tell(self, *batch):
            log.append((*batch, self.used, self.budget))

    return Spy, log


def test_a_seed_fixes_the_run_however_it_is_driven():
    fun = Formula("sum((x - 0.3)^2)")
    result, optimizer = minimize(fun, **RUN), Optimizer(**RUN)
    assert (result.nfev, result.fun < 1e-8) == (1000, True)
    assert result.searches == [("Swarm", 1000, True)]
    while not optimizer.done:
        optimizer.tell(fun(optimizer.ask()))
    assert_same(result, optimizer.result())
    assert_same(result, minimize(fun, **RUN, workers=2))
    assert_same(result, minimize(lambda x: fun(x), **RUN, record=True, workers=2))
    with ThreadPoolExecutor(3) as pool:
        assert_same(result, minimize(lambda x: fun(x), **RUN, workers=pool, vectorized=True))
    assert result.history != minimize(fun, **RUN | {"seed": 2}).history


def test_points_are_clipped_and_cut_and_values_are_minimized():
    kind, log = spied([[[9, -np.inf], [1, 1], [0.5, 0.5]]])
    result = minimize(
        lambda x: np.nan if x[0] == 1 else x.sum(), [(0, 2)] * 2, algorithm=kind, maximize=True,
        constraints="x[1] >= 0.25", max_evaluations=4,
    )  # fmt: skip
    (points, values, violations, *counts), last = log
    assert points.tolist() == [[2, 0], [1, 1], [0.5, 0.5]]
    assert (values.tolist(), counts) == ([-2, np.inf, -1], [3, 4])
    assert (0 < violations[0] < np.inf, *violations[1:]) == (True, np.inf, 0)
    assert last[1].tolist() == [-2, np.inf, np.inf]
    assert (result.nfev, result.fun, result.failed_evaluations) == (4, 1, 1)


def test_a_batch_of_any_size_is_told_whole():
    sizes = [1, 10_000, 3]
    kind, log = spied([np.random.default_rng(0).random((size, 3)) for size in sizes])
    minimize(spheres, BOX, algorithm=kind, vectorized=True, max_evaluations=sum(sizes))
    assert [len(points) for points, *_ in log] == sizes
    assert all(np.array_equal(spheres(points), values) for points, values, *_ in log)


def test_mixed_variables_and_constraints_are_met():
    bounds = {
        "a": Real(1e-3, 10, log=True), "n": Integer(0, 9), "fixed": (2, 2), "c": Choice(["x", "y"]),
    }  # fmt: skip
    result = minimize(
        lambda p: p["a"] + (p["n"] - 3) ** 2 + (p["c"] != "y"), **RUN | {"bounds": bounds},
        constraints=["a >= 0.5", lambda p: p["n"] - 2],
    )  # fmt: skip
    assert result.params == {"a": pytest.approx(0.5, abs=1e-3), "n": 2, "fixed": 2, "c": "y"}


def test_keep_feasible_noise_targets_and_stalls():
    seen, noise = [], np.random.default_rng(0)
    minimize(lambda x: seen.append(x[0]) or sphere(x), **RUN, constraints="x[0] >= 1",
             keep_feasible=True)  # fmt: skip
    assert (len(seen), min(seen) >= 1) == (1000, True)
    noisy = minimize(lambda x: sphere(x) + noise.normal(0, 0.1), **RUN, noisy=True)
    assert abs(noisy.fun - sphere(noisy.x)) < 4 * noisy.fun_stderr < 0.1
    assert minimize(sphere, **RUN, target=1e-3).stop_reason == "target"
    assert minimize(lambda _: 1, **RUN, stall_evaluations=50).stop_reason == "stall_evaluations"


def test_it_may_adopt_guesses_and_earlier_results():
    given = []

    class Adopting(Swarm):
        def adopt(self, points, values, violations):
            given.append((points.tolist(), values.tolist(), self.scores[0].min()))

    starts = {"x0": [0.3] * 3, "evaluated": ([[1, 1, 1]], [7.0])}
    for kind in (Swarm, Adopting):
        result = minimize(sphere, **RUN | {"algorithm": kind}, **starts)
        assert result.searches == [(kind.__name__, 999, False), ("x0", 1, True)]
    assert given == [([[0.3] * 3, [1] * 3], [0, 7], np.inf)]


def test_it_fits_tunes_and_is_compared():
    data = {"t": [1, 2, 3, 4], "y": [2.1, 3.9, 6.1, 7.9]}
    with warnings.catch_warnings(action="ignore"):
        line = fit("y = a*t", data, **RUN | {"bounds": {"a": (0, 9)}})
    assert line.params["a"] == pytest.approx(59.8 / 30)
    start, rows = Controller.from_fis(EXAMPLES / "positioner.fis"), [[0, 1], [1, 0], [-1, 1]]
    tuning = tune(
        start, rows, [1, 0, 2], validation=0, algorithm=Swarm, max_evaluations=300, seed=1
    )
    assert tuning.cost < tuning.initial_cost
    ranks = compare([Swarm, "ga"], ["sphere"], seeds=3, max_evaluations=2000).average_ranks
    assert set(ranks) == {"Swarm", "ga"}


class Listing(Swarm):
    def __init__(self):
        super().__init__()
        self.notes = []


class Explicit(Listing):
    def state(self):
        return {name: getattr(self, name) for name in ("x", "v", "best", "scores")}


def interrupted(base, method, error=KeyboardInterrupt):
    """A class whose fifth call of a method ends badly, with its work done."""
    calls = iter(range(10**6))

    def call(self, *arguments):
        returned = getattr(base, method)(self, *arguments)
        if next(calls) == 4:
            raise error
        return returned

    return type(base.__name__, (base,), {method: call})


@pytest.mark.parametrize("kind", [Swarm, Explicit])
@pytest.mark.parametrize("where", ["ask", "tell", "fun"])
def test_a_checkpoint_resumes_to_the_same_bits_from_anywhere(kind, where, tmp_path):
    calls = []

    def fun(x):
        calls.append(x)
        if where == "fun" and len(calls) == 53:
            raise KeyboardInterrupt
        return sphere(x)

    run = RUN | {"x0": [1, 1, 1], "record": True}
    run["algorithm"] = kind if where == "fun" else interrupted(kind, where)
    assert minimize(fun, **run, checkpoint=tmp_path / "run").stop_reason == "interrupted"
    with warnings.catch_warnings(action="error"):
        result = minimize(fun, **run, checkpoint=tmp_path / "run")
    assert len(calls) == 1000 + 1 + (where == "fun")
    assert len(result.evaluations) == 1000
    assert_same(result, minimize(sphere, **run))
    assert (
        minimize(sphere, **run | {"max_evaluations": 1500}, checkpoint=tmp_path / "run").nfev
        == 1500
    )


def test_state_that_no_file_holds_restarts_it_and_loses_nothing(tmp_path):
    run, calls = RUN | {"algorithm": Listing, "checkpoint": tmp_path / "run"}, []
    first = minimize(lambda x: calls.append(x) or sphere(x), **run, callback=lambda p: p.nit == 5)
    with pytest.warns(UserWarning, match="Listing restarts, and keeps .* list as 'notes'.*state()"):
        result = minimize(lambda x: calls.append(x) or sphere(x), **run)
    assert (result.nfev, len({x.tobytes() for x in calls[:90]})) == (1000, 89)
    assert result.fun < first.fun


def test_a_checkpoint_is_refused_to_another_class_or_other_options(tmp_path):
    run = RUN | {"fun": sphere, "checkpoint": tmp_path / "run"}
    minimize(**run, callback=lambda _: True)
    for other, cause in (
        ({"algorithm": Explicit}, "algorithm 'class Swarm'"),
        ({"algorithm": "pso"}, "algorithm 'class Swarm'"),
        ({"options": {"pull": 1}}, "options with pull"),
    ):
        with pytest.raises(InputError, match=cause):
            minimize(**run | other)


def test_an_optimizer_is_loaded_with_its_class(tmp_path):
    options = {"size": 7, "pull": np.array([1.5, 1.2])[:, None, None]}
    optimizer, path = Optimizer(**RUN, options=options), tmp_path / "run"
    optimizer.tell(spheres(optimizer.ask()))
    points = optimizer.ask()
    optimizer.save(path)
    with pytest.raises(InputError, match="pass algorithm= the class Swarm"):
        Optimizer.load(path)
    with pytest.raises(InputError, match="options: must be given as they were"):
        Optimizer.load(path, algorithm=Swarm)
    loaded = Optimizer.load(path, algorithm=Swarm, options={"pull": options["pull"]})
    assert np.array_equal(loaded.ask(), points)
    for each in (optimizer, loaded):
        each.tell(spheres(points))
    assert np.array_equal(loaded.ask(), optimizer.ask())


@pytest.mark.parametrize("method", ["ask", "tell"])
@pytest.mark.parametrize(
    "keywords",
    [{"fun": Formula("sum(x^2)")}, {"fun": sphere}, {"fun": sphere, "on_error": "skip"}],
    ids=["compiled", "code", "skipping"],
)
def test_its_exceptions_reach_the_caller_even_from_the_last_batch(method, keywords):
    run = RUN | {"algorithm": interrupted(Swarm, method, ZeroDivisionError), "max_evaluations": 60}
    with pytest.raises(ZeroDivisionError):
        minimize(**run, **keywords)


@pytest.mark.parametrize(
    ("asked", "complaint"),
    [
        ([0, 0, 0], r"must return shape \(n, 3\), got shape \(3,\)"),
        (np.zeros((3, 2)), r"must return shape \(n, 3\), got shape \(3, 2\)"),
        (np.zeros((0, 3)), "returned no points"),
        ([], "returned no points"),
        (None, "must return an .* array of numbers, got None"),
        ([[0, 0, 0], [0]], "must return an .* array of numbers"),
        ([[0, 0, 0], [0, 0, np.nan]], "returned NaN in row 1, column 2"),
    ],
)
def test_a_bad_batch_is_named(asked, complaint):
    with pytest.raises(InputError, match=rf"algorithm: Spy.ask\(\) {complaint}"):
        minimize(pytest.fail, BOX, algorithm=spied([asked])[0])


class Unfinished(Algorithm):
    def ask(self):
        return self.lower[None]


class Demanding(Swarm):
    def __init__(self, size):
        pass


class Hoarding(Swarm):
    def state(self):
        return {"notes": []}


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"asynchronous": True}, "asynchronous: Swarm needs whole batches"),
        ({"bounds": [(0, None)]}, "bounds: Swarm needs a finite box"),
        ({"stall_evaluations": "auto"}, "stall_evaluations: Swarm has no independent searches"),
        ({"options": {"pul": 1}}, "did you mean 'pull'"),
        ({"algorithm": Unfinished}, "Unfinished must define tell"),
        ({"algorithm": Demanding}, "must take no arguments"),
        ({"algorithm": Swarm.__new__(Swarm)}, r"write Swarm, not Swarm\(\)"),
        ({"algorithm": dict}, "a name or a subclass of pso_core.Algorithm"),
        ({"algorithm": "this:Mine"}, "neither a server nor a problem file runs code"),
        ({"algorithm": Hoarding}, r"Hoarding.state\(\) has a list as 'notes'"),
    ],
)
def test_what_it_cannot_do_is_refused_before_any_evaluation(keywords, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        minimize(pytest.fail, **RUN | keywords, checkpoint=tmp_path / "run")


def test_fronts_and_servers_refuse_it(client):
    with pytest.raises(InputError, match="Swarm takes one objective"):
        pareto(pytest.fail, **RUN, objectives=2)
    for algorithm in (Swarm, "this:Mine"):
        with pytest.raises(InputError, match="neither a server nor a problem file runs code"):
            client.minimize(pytest.fail, **RUN | {"algorithm": algorithm})


def test_the_command_line_imports_it_and_a_problem_file_does_not(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import pathlib, pso_core\n"
        "pathlib.Path('imported').touch()\n"
        "class Mine(pso_core.Algorithm):\n"
        "    def ask(self): return [self.lower + self.options['step']]\n"
        "    def tell(self, points, values, violations): pass\n"
    )
    problem = 'minimize = "a"\nmax_evaluations = 5\n{}[variables]\na = [1, 9]\n'
    (tmp_path / "code.toml").write_text(problem.format('algorithm = "mine:Mine"\n'))
    (tmp_path / "plain.toml").write_text(problem.format(""))
    refused = pso("run", "code.toml", cwd=tmp_path)
    assert (refused.returncode, (tmp_path / "imported").exists()) == (2, False)
    done = pso("run", "plain.toml", "--algorithm", "mine:Mine", "-o", "step=2", cwd=tmp_path)
    assert done.stdout.split()[:3] == ["best", "value", "3"]
    for name, complaint in (("mine:Min", "did you mean 'Mine'"), ("min:Mine", "no module 'min'")):
        assert complaint in pso("compare", "plain.toml", "-a", name, cwd=tmp_path).stderr
