"""Tuning gains and rules, keeping a symmetry, and constraints on the controller."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from support import EXAMPLES, assert_same
from support.controllers import KINDS, rows_for, scheduler

from pso_core import InputError
from pso_core.fuzzy import Controller, FuzzyWarning, tune
from pso_core.fuzzy.parameters import ALL_PARTS
from pso_core.fuzzy.search_box import REVISION, SearchBox

THREE, FIVE = ["n", "z", "p"], ["nn", "n", "z", "p", "pp"]
TABLE = [FIVE[k : k + 3] for k in range(3)]
ROWS = np.random.default_rng(0).uniform(-1, 1, (120, 2))


def pd(kind="mamdani", table=TABLE, terms=THREE, origin=0, shape="trimf", outputs=FIVE, **keywords):
    inputs = dict.fromkeys("ev", (origin - 1, origin + 1, terms, shape))
    output = {"u": (3 * origin - 4, 3 * origin + 4, outputs)}
    return Controller.build(inputs, output, table=table, kind=kind, **keywords)


def random_controllers(start, parts, symmetric=False, count=12):
    encoding = SearchBox(start, parts, REVISION, symmetric).encoding()
    low, high = np.array([b if type(b) is tuple else (b.low, b.high) for b in encoding.bounds]).T
    first = encoding.controller(np.array(encoding.start, float))
    points = np.random.default_rng(1).uniform(low, high, (count, len(low)))
    return first, [*map(encoding.controller, points)]


class Miss:
    def __init__(self, wanted):
        self.wanted = wanted

    def __call__(self, controller):
        return float(np.mean((controller.evaluate(ROWS) - self.wanted) ** 2))


def goal(wanted, by_cost):
    return {"cost": Miss(wanted)} if by_cost else {"inputs": ROWS, "outputs": wanted}


@pytest.mark.parametrize("by_cost", [False, True])
@pytest.mark.parametrize("kind", ["mamdani", "sugeno"])
def test_gains_are_recovered(kind, by_cost):
    start = pd(kind)
    wanted = 2.5 * start.evaluate(ROWS * [4, 0.5], warn=False)
    tuning = tune(start, **goal(wanted, by_cost), parts="gains", max_evaluations=900, seed=1)
    assert tuning.controller.evaluate(ROWS) == pytest.approx(wanted, abs=1e-3)
    assert tuning.controller.input_ranges == start.input_ranges


@pytest.mark.filterwarnings("ignore::pso_core.fuzzy.FuzzyWarning")
@pytest.mark.parametrize("kind", ["larsen", "sugeno-wtaver", "scikit-centroid", "fcl-COG"])
def test_gains_scale_every_shape_about_the_middle_of_its_range(kind):
    start, rows = KINDS[kind], rows_for(KINDS[kind])[:150]
    encoding = SearchBox(start, ["gains"], REVISION).encoding()
    gains = np.array([0.5, 0.8, 3, 0.2])[: len(start.inputs + start.outputs)]
    encoding._gains = dict.fromkeys(range(len(gains)))
    c, d = np.mean(start.input_ranges, axis=1), np.mean(start.output_ranges, axis=1)
    wanted = d + gains[2:] * (start.evaluate(c + gains[:2] * (rows - c)) - d)
    assert encoding.controller(np.log(gains)).evaluate(rows) == pytest.approx(wanted, abs=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "start",
    [
        Controller.from_fis(EXAMPLES / "positioner.fis"),
        pd(terms={"n": (-2, -1, 0), "z": (-1, 0, 1), "p": (0, 1, 1)}),
        pd("sugeno", shape="gaussmf"),
        Controller.from_skfuzzy(pd().to_skfuzzy(21), ["e", "v"]),
    ],
    ids=["file", "triangles", "gaussians", "samples"],
)
def test_no_gain_opens_a_gap_or_shrinks_an_inputs_range(start):
    for tuned in random_controllers(start, ["gains"])[1]:
        assert not np.any(tuned.evaluate_with_flags(rows_for(start)[:150]).no_rule_fired)
        assert not np.any(tuned.evaluate_with_flags(rows_for(start)[:150]).out_of_range)


def test_gains_that_the_terms_hold_back_are_reported():
    start = pd(terms={"n": (-1.6, -0.8, 0), "z": (-1, 0, 1), "p": (0, 0.8, 1.6)})
    with pytest.warns(FuzzyWarning, match="gains are kept from 0.033 to 1.5"):
        tune(start, ROWS, 9 * ROWS[:, 0], parts="gains", max_evaluations=50, seed=1)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("by_cost", [False, True])
def test_a_table_of_terms_is_recovered(by_cost, symmetric):
    wanted = pd(table=[["nn", "nn", "p"], ["nn", "z", "pp"], ["n", "pp", "pp"]])
    run = {"parts": "rules", "symmetric": symmetric, "max_evaluations": 1500, "seed": 1}
    assert tune(pd(), **goal(wanted.evaluate(ROWS), by_cost), **run).controller == wanted


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("by_cost", [False, True])
def test_a_table_of_numbers_is_recovered_from_a_flat_one(by_cost, symmetric):
    cells = [[-3.5, -1.25, 0.5], [-2, 0, 2], [-0.5, 1.25, 3.5]]
    wanted = pd("sugeno", cells, outputs=[]).evaluate(ROWS)
    start = pd("sugeno", np.zeros((3, 3)), outputs=[])
    run = {"parts": "rules", "symmetric": symmetric, "max_evaluations": 3000, "seed": 1}
    table = tune(start, **goal(wanted, by_cost), **run).controller.rule_table()
    printed = [line.split("|")[1:] for line in table.splitlines()[1:]]
    assert np.array(printed, float) == pytest.approx(np.array(cells), abs=1e-3)


def test_rules_alone_stay_within_the_outputs_range():
    tuning = tune(pd("sugeno"), cost=Miss(9), parts="rules", max_evaluations=800, seed=1)
    assert 3.9 < tuning.controller.evaluate(ROWS).max() <= 4 + 1e-12


SHAPED = {
    "straight": {"n": ("linzmf", -1, 0), "z": (-1, -0.2, 0.2, 1), "p": ("linsmf", 0, 1)},
    "splines": {"n": ("zmf", -1, 0), "z": ("pimf", -1, -0.1, 0.1, 1), "p": ("smf", 0, 1)},
    "sigmoids": {
        "n": ("sigmf", -5, -0.5),
        "z": ("dsigmf", 6, -0.4, 6, 0.4),
        "p": ("sigmf", 5, 0.5),
    },
    "bells": {
        "n": ("gauss2mf", 1, -2, 0.3, -1),
        "z": ("psigmf", 6, -0.4, -6, 0.4),
        "p": ("gauss2mf", 0.3, 1, 1, 2),
    },
    "points": {
        "n": [(-1, 1), (-0.3, 0.6), (0, 0)],
        "z": [(-1, 0), (-0.2, 0.9), (0.2, 0.9), (1, 0)],
        "p": [(0, 0), (0.3, 0.6), (1, 1)],
    },
}
PLANES = {
    name: {"e": 1 + abs(k), "v": 2, "constant": k - 5 * abs(k)} for k, name in enumerate(FIVE, -2)
}
ODD = {
    **{name: pd(terms=terms) for name, terms in SHAPED.items()},
    "mom": pd(defuzzifier="mom", shape="gbellmf"),
    "shifted": pd(origin=100, shape="trapmf"),
    "constants": pd("sugeno", origin=-7),
    "planes": pd("sugeno", origin=5, outputs=PLANES),
    "samples": Controller.from_skfuzzy(pd().to_skfuzzy(21), ["e", "v"]),
    "singletons": Controller.from_fcl_text(pd("sugeno").to_fcl().replace(": SUM", ": MAX")),
}


@pytest.mark.filterwarnings("ignore::pso_core.fuzzy.FuzzyWarning")
@pytest.mark.parametrize("parts", [ALL_PARTS[:3], ALL_PARTS], ids=["usual", "all"])
@pytest.mark.parametrize("name", ODD)
def test_every_point_of_a_symmetric_search_is_symmetric(name, parts):
    start = ODD[name]
    centre, level = np.mean(start.input_ranges), np.mean(start.output_ranges)
    first, others = random_controllers(start, parts, True)
    before = start.evaluate(centre + ROWS)
    assert first.evaluate(centre + ROWS) == pytest.approx(before, abs=1e-9)
    for tuned in others:
        here, there = (tuned.evaluate(centre + x) - level for x in (ROWS, -ROWS))
        assert here == pytest.approx(-there, abs=1e-7)
        assert abs(here + level - before).max() > 0.01
        assert len(parts) > 3 or not tuned.check().gaps


@pytest.mark.parametrize("kind", ["mamdani", "sugeno"])
def test_each_output_stays_odd_or_even_as_it_was(kind):
    for tuned in random_controllers(scheduler(kind), ALL_PARTS, True, 3)[1]:
        here, there = tuned.evaluate(3 * ROWS), tuned.evaluate(-3 * ROWS)
        assert here == pytest.approx(there * [-1, -1, 1], abs=1e-9)


def test_an_input_without_a_mirror_image_is_left_as_it_is():
    start = pd("sugeno", [[-1, -2, -4], [0, 0, 0], [1, 2, 4]], outputs=[])
    for tuned in random_controllers(start, ALL_PARTS, True)[1]:
        assert tuned.evaluate(ROWS) == pytest.approx(-tuned.evaluate(ROWS * [-1, 1]), abs=1e-9)


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (
            pd(terms={**SHAPED["straight"], "p": ("linsmf", 0, 0.9)}),
            "'e' has no mirror image of its term 'n' about 0",
        ),
        (
            pd(table=[["nn", "n", "z"], ["n", "z", "p"], ["z", "p", "p"]]),
            "rule 1 and its opposite, rule 9, conclude .* for 'u'",
        ),
        (
            pd(table=[["nn", "n", "z"], ["n", "p", "p"], ["z", "p", "pp"]]),
            "rule 5, its own opposite",
        ),
        (pd(table=[["nn", "n", "z"], ["n", "z", "p"], ["z", "p", "-"]]), "rule 1 has no opposite"),
        (pd(defuzzifier="som", origin=9), "see to its defuzzifier"),
    ],
    ids=range(5),
)
def test_a_lopsided_start_is_refused_before_any_evaluation(start, cause):
    with pytest.raises(InputError, match=f"symmetric: needs a start that is symmetric.*{cause}"):
        tune(start, cost=pytest.fail, symmetric=True)


@pytest.mark.parametrize("by_cost", [False, True])
@pytest.mark.parametrize("kind", ["mamdani", "sugeno"])
def test_neither_a_break_nor_workers_change_the_answer(kind, by_cost, tmp_path):
    run = goal(np.tanh(ROWS @ [[3], [1]]), by_cost) | {"max_evaluations": 300, "seed": 1}
    run |= {"parts": ["gains", "rules"], "symmetric": True, "constraints": at_most_one}
    whole, path = tune(pd(kind), **run), tmp_path / "run.npz"
    assert (
        tune(pd(kind), **run, checkpoint=path, callback=lambda now: now.nfev > 99).result.nfev < 200
    )
    with pytest.raises(InputError, match="checkpoint"):
        tune(pd(kind), **run | {"symmetric": False}, checkpoint=path)
    for keywords in ({"checkpoint": path}, {"workers": 2}):
        tuning = tune(pd(kind), **run, **keywords)
        assert_same(tuning.result, whole.result)
        assert tuning.controller == whole.controller


def at_most_one(controller):
    assert isinstance(controller, Controller)
    return controller.evaluate([0.5, 0.5])[0] - 1


@pytest.mark.parametrize(
    "constraint",
    [
        at_most_one,
        NonlinearConstraint(at_most_one, -np.inf, 0),
        {"type": "ineq", "fun": lambda c, sign: sign * at_most_one(c), "args": (-1,)},
    ],
    ids=["function", "scipy", "dict"],
)
@pytest.mark.parametrize("by_cost", [False, True])
def test_a_perfect_start_that_breaks_a_constraint_is_not_returned(by_cost, constraint):
    start = pd()
    run = {"constraints": [constraint], "max_evaluations": 400, "seed": 1}
    tuning = tune(start, **goal(start.evaluate(ROWS), by_cost), **run)
    assert at_most_one(tuning.controller) <= 1e-9 < at_most_one(start)
    assert tuning.cost > tuning.initial_cost


def test_a_constraint_sees_the_functions_that_least_squares_gives():
    seen = []
    run = {"parts": "outputs", "constraints": lambda c: seen.append(c.evaluate(ROWS)) or 0}
    tuning = tune(pd("sugeno"), ROWS, ROWS.sum(axis=1), **run)
    assert seen[0] == pytest.approx(tuning.controller.evaluate(ROWS))
    assert not tuning.kept_start


def test_a_constraint_may_still_take_the_array():
    def limit(x):
        assert isinstance(x, np.ndarray)
        assert (type(x - 1), type(x.sum())) == (np.ndarray, np.float64)
        return [x[0] - 0.5, x @ x - len(x)]

    run = {"cost": Miss(ROWS[:, :1]), "parts": "weights", "max_evaluations": 300, "seed": 1}
    tuning = tune(pd(), **run, constraints=[limit])
    assert tuning.result.feasible
    assert tuning.controller.explain([-1, -1]).rules[0][1] <= 0.5 + 1e-9
