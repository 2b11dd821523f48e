"""The Bayesian search, where auto takes it, and what a model of the evaluations tells."""

import numpy as np
import pytest
from support import assert_same

from pso_core import Choice, InputError, Integer, Optimizer, Real, minimize, pareto

SQUARE = [(0, 1)] * 2
KINDS = {"a": 0.3, "b": 0.1, "c": 0.5, "d": 0.0, "e": 0.4}
MIXED = {"kind": Choice([*KINDS]), "rate": Real(1e-4, 1, log=True), "depth": Integer(1, 12)}


def hill(x):
    return -np.exp(-8 * ((x[0] - 0.7) ** 2 + (x[1] - 0.3) ** 2))


def tuning(p):
    return np.tanh(
        KINDS[p["kind"]] + 0.2 * np.log10(30 * p["rate"]) ** 2 + 0.01 * (p["depth"] - 8) ** 2
    )


def medians(fun, bounds, budget, **keywords):
    runs = [minimize(fun, bounds, max_evaluations=budget, seed=s, **keywords) for s in range(5)]
    assert all(run.feasible for run in runs)
    return np.median([run.fun for run in runs])


def searches(result):
    return {row.name: row.evaluations for row in result.searches}


def test_categories_integers_and_log_scales_in_thirty_evaluations():
    # Random search has a median of 0.18 here.
    assert medians(tuning, MIXED, 30) < 0.02


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_the_unit_of_the_values_does_not_matter(factor):
    assert medians(lambda x: factor * (5 + hill(x)), SQUARE, 25) / factor < 4.01


@pytest.mark.parametrize(
    "limit", ["x[0] + x[1] <= 0.8", "(x[0] + x[1])^3 == 0.512", lambda x: x[0] + x[1] - 0.8]
)
def test_constraints_are_kept_or_learned(limit):
    assert medians(hill, SQUARE, 30, constraints=[limit], algorithm="bayes") < -np.exp(-0.16) + 0.01


def test_no_evaluation_breaks_a_known_constraint():
    shares = dict.fromkeys("abcd", (0, 100))
    result = minimize(
        lambda p: (p["a"] - 60) ** 2 + p["b"], shares, max_evaluations=30, record=True, seed=1,
        constraints=["a + b + c + d == 100", "a*c >= 200"],
    )  # fmt: skip
    assert not result.evaluations.violation.any() and result.fun < 10


def test_a_region_that_fails_is_learned():
    runs = [
        minimize(lambda x: np.nan if x[0] < 0.5 else hill(x), SQUARE, max_evaluations=35, seed=seed)
        for seed in range(5)
    ]
    assert np.median([run.fun for run in runs]) < -0.99
    assert np.mean([run.failed_evaluations for run in runs]) < 10


def test_noise_is_averaged_out():
    noise = np.random.default_rng(0)
    runs = [
        minimize(
            lambda x: hill(x) + noise.normal(0, 0.1), SQUARE, noisy=True, max_evaluations=60, seed=s
        )
        for s in range(5)
    ]
    assert np.median([hill(run.x) for run in runs]) < -0.93


def test_points_in_flight_are_apart():
    optimizer = Optimizer(SQUARE, algorithm="bayes", asynchronous=True, max_evaluations=40, seed=1)
    for _ in range(4):
        trials = [optimizer.suggest() for _ in range(6)]
        points = np.array([trial.x for trial in trials])
        gaps = np.abs(points[:, None] - points).max(axis=2) + np.eye(6)
        assert gaps.min() > 1e-3
        for trial in reversed(trials):
            optimizer.report(trial.id, hill(trial.x))
    assert optimizer.result().fun < -0.99


@pytest.mark.parametrize("maximize", [False, True])
def test_earlier_results_are_modelled_and_not_drawn_again(maximize):
    points, sign = np.random.default_rng(0).random((25, 2)), -1 if maximize else 1
    result = minimize(
        lambda x: sign * hill(x), SQUARE, evaluated=(points, sign * hill(points.T)),
        maximize=maximize, max_evaluations=3, seed=1,
    )  # fmt: skip
    assert sign * result.fun < -0.995 < hill(points.T).min()


@pytest.mark.parametrize("constraints", [[], [lambda x: 0.3 - x[0]]])
def test_a_front_in_forty_evaluations(constraints):
    def both(x):
        return x[0], 1 - np.sqrt(x[0]) + 3 * (x[1] - 0.4) ** 2 + 3 * x[2]

    front = pareto(
        both, [(0, 1)] * 3, objectives=2, constraints=constraints, max_evaluations=40, seed=1
    )
    near = front.fun[front.fun[:, 1] < 1.02 - np.sqrt(front.fun[:, 0])]
    assert len(near) >= 15 and np.ptp(near[:, 0]) > 0.6


def test_a_front_in_pieces_is_followed_across_its_gaps():
    def both(x):
        return x[0], 1 - x[0] - 0.8 * x[0] * np.sin(8 * np.pi * x[0]) + 6 * x[1:].mean()

    fronts = [
        pareto(both, [(0, 1)] * 4, objectives=2, max_evaluations=60, seed=s) for s in range(6)
    ]
    assert sum(front.fun[:, 1].min() < -0.4 for front in fronts) >= 5


@pytest.mark.parametrize(
    ("bounds", "keywords", "span"),
    [
        ([(0, 1)] * 4, {"max_evaluations": 50}, 50),
        ([(0, 1)] * 4, {"max_evaluations": 79}, 50),
        ([(0, 1)] * 4, {"max_evaluations": 80}, 0),
        ([(0, 1)] * 4, {"max_evaluations": 50, "x0": [0.5] * 4}, 0),
        ([(0, 1), Integer(0, 9)], {"max_evaluations": 150}, 100),
        ([(0, 1), Integer(0, 9)], {"max_evaluations": 201}, 0),
        ([(0, 1), Choice(["a", "b"])], {"max_evaluations": 500}, 100),
        ([(0, 1), Choice(["a", "b"])], {"max_evaluations": 501}, 0),
        ([(0, 1), (0, None)], {"max_evaluations": 20}, 0),
    ],
)
def test_auto_takes_it_by_budget_and_variables(bounds, keywords, span):
    result = minimize(lambda x: np.sum(np.exp(x) - 1.5 * x), bounds, seed=1, **keywords)
    assert searches(result).get("bayes", 0) == span


def terraces(x):
    return np.floor(40 * hill(x)) / 40


@pytest.mark.parametrize(
    "keywords", [{}, {"x0": [0.2, 0.9]}, {"constraints": [lambda x: x[0] - 0.9]}]
)
def test_it_takes_over_from_a_descent_that_gives_up(keywords, tmp_path):
    run = {"max_evaluations": 70, "seed": 2, **keywords}
    whole = minimize(terraces, SQUARE, **run)
    assert searches(whole)["descent"] > 0 and searches(whole)["bayes"] >= 30 and whole.fun == -1
    for cut in range(2, 70, 7):
        stops = {"checkpoint": tmp_path / "run", "callback": lambda best, n=cut: best.nfev >= n}
        minimize(terraces, SQUARE, **stops, **run)
    assert_same(minimize(terraces, SQUARE, checkpoint=tmp_path / "run", **run), whole)
    longer = minimize(
        terraces, SQUARE, checkpoint=tmp_path / "run", **run | {"max_evaluations": 150}
    )
    assert longer.nfev == 150 and searches(longer)["bayes"] == searches(whole)["bayes"]


def test_workers_have_batches_to_share():
    optimizer, sizes = Optimizer(MIXED, max_evaluations=50, seed=1), []
    while not optimizer.done:
        sizes.append(len(points := optimizer.ask()))
        optimizer.tell([tuning(optimizer.params(point)) for point in points])
    assert sizes[0] == 6 and sum(sizes) == 50 and len(sizes) <= 18


def test_a_campaign_that_rounds_its_points_is_not_stuck_in_silence():
    points = [[0.5, 0.5], *[[0.7, 0.3]] * 3]
    with pytest.warns(UserWarning, match=r"all one point.*suggest\(\)"):
        Optimizer(SQUARE, evaluated=(points, [*map(hill, points)]))
    Optimizer(SQUARE, evaluated=(points, [*map(hill, points)]), noisy=True)


def test_a_sheet_with_its_own_heading_for_results_is_told_the_way():
    with pytest.raises(InputError, match=r"no column 'fun'.*suggest\(\)"):
        Optimizer({"heat": (0, 1)}, evaluated={"heat": [0.5], "yield": [3]})


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("budget", [200, 2000])
def test_an_extended_run_hands_over_and_gets_its_digits(budget, asynchronous, tmp_path):
    run = {"checkpoint": tmp_path / "run", "seed": 1, "asynchronous": asynchronous}
    minimize(hill, SQUARE, max_evaluations=30, **run)
    result = minimize(hill, SQUARE, max_evaluations=budget, **run)
    assert searches(result)["bayes"] == 30 and result.fun < -1 + 1e-9


def test_it_resumes_exactly_with_constraints_and_failures(tmp_path):
    def fun(p):
        return np.nan if p["depth"] < 3 else tuning(p)

    run = {"constraints": [lambda p: p["rate"] - 0.02], "max_evaluations": 30, "seed": 1}
    for cut in (3, 12, 13, 25):
        minimize(
            fun, MIXED, checkpoint=tmp_path / "run", callback=lambda b, n=cut: b.nfev >= n, **run
        )
    assert_same(
        minimize(fun, MIXED, checkpoint=tmp_path / "run", **run), minimize(fun, MIXED, **run)
    )


@pytest.mark.parametrize(
    ("bounds", "cause"), [([(0, None)], "finite box"), ([(0, 1)] * 101, "up to 100")]
)
def test_what_it_cannot_model_is_refused(bounds, cause):
    with pytest.raises(InputError, match=cause):
        minimize(np.sum, bounds, algorithm="bayes")


@pytest.mark.parametrize("algorithm", ["auto", "pso"])
def test_importance_gives_the_shares_of_the_variance(algorithm):
    bounds = {"heat": (0, 1), "idle": (0, 1), "kind": Choice(["x", "y"]), "v": Real(0, 1, size=2)}
    # The variances are 9/12, 0, 1/4 and 2/12.
    result = minimize(
        lambda p: 3 * p["heat"] + (p["kind"] == "y") + p["v"].sum(), bounds, algorithm=algorithm,
        max_evaluations=60, record=True, seed=1,
    )  # fmt: skip
    wanted = dict(zip(bounds, np.array([9, 0, 3, 2]) / 14, strict=True))
    assert result.evaluations.importance() == pytest.approx(wanted, abs=0.06)


@pytest.mark.parametrize(("budget", "cause"), [(6, "it takes 9 or more"), (30, "look like noise")])
def test_importance_says_when_it_cannot_tell(budget, cause):
    noise = np.random.default_rng(1)
    result = minimize(
        lambda _: noise.normal(), SQUARE, algorithm="pso", max_evaluations=budget, record=True
    )
    with pytest.warns(UserWarning, match=cause):
        assert result.evaluations.importance() == {}
