import re
import runpy

import numpy as np
import pytest
from support import EXAMPLES, assert_same
from support.controllers import KINDS, rows_for

from pso_core.control.tables import degrees
from pso_core.fuzzy import Controller, FuzzyWarning, fatpso_system, tune
from pso_core.fuzzy.data_fit import DataFit
from pso_core.fuzzy.decoder import Decoder
from pso_core.fuzzy.parameters import PARTS
from pso_core.fuzzy.search_box import REVISION, SearchBox

ORIGINAL = Controller.from_fis(EXAMPLES / "positioner.fis")
HEAD, TAIL = ORIGINAL.to_fis().split("[Output1]")
SUGENO = Controller.from_fis_text(
    HEAD.replace("mamdani", "sugeno").replace("centroid", "wtaver")
    + re.sub(r"'trimf',\[\S+ (\S+) \S+\]", r"'linear',[0.5 -1 \1]", "[Output1]" + TAIL)
)
ROWS, FRESH = np.random.default_rng(0).uniform([-2, -3], [2, 3], (2, 250, 2))


def perturbed(controller):
    random = np.random.default_rng(1)

    def moved(match):
        params = np.array(match[2].split(), float)
        params += random.uniform(-0.3, 0.3, len(params))
        return f"{match[1]}[{' '.join(map(str, params))}]"

    return Controller.from_fis_text(re.sub(r"(',)\[(.*)\]", moved, controller.to_fis()))


def error(controller, original):
    return np.sqrt(np.mean((controller.evaluate(FRESH) - original.evaluate(FRESH)) ** 2))


@pytest.mark.parametrize("original", [ORIGINAL, SUGENO], ids=["mamdani", "sugeno"])
def test_a_perturbed_controller_is_brought_back_on_unseen_rows(original):
    start = perturbed(original)
    tuning = tune(start, ROWS, original.evaluate(ROWS), seed=1)
    assert error(tuning.controller, original) < error(start, original) / 10
    assert tuning.validation_cost < tuning.initial_validation_cost / 10
    assert tuning.cost in [pytest.approx(fun, rel=1e-9) for _, fun in tuning.result.history]
    assert Controller.from_fis_text(tuning.controller.to_fis()) == tuning.controller


@pytest.mark.parametrize("algorithm", ["fatpso", "psoa3", "cmaes"])
def test_a_perfect_start_is_kept(algorithm):
    with pytest.warns(FuzzyWarning, match="the start is returned"):
        tuning = tune(
            ORIGINAL, ROWS, ORIGINAL.evaluate(ROWS), algorithm=algorithm, max_evaluations=300
        )
    assert tuning.kept_start
    assert (tuning.controller, tuning.cost, tuning.validation_cost) == (ORIGINAL, 0, 0)


def test_a_fit_to_noise_that_is_worse_on_the_held_out_rows_is_dropped():
    rows = ROWS[:40]
    noisy = ORIGINAL.evaluate(rows) + np.random.default_rng(2).normal(0, 1, (40, 1))
    tuning = tune(ORIGINAL, rows, noisy, validation=0.5, max_evaluations=3000, seed=1)
    assert tuning.result.fun < 0.9 * tuning.initial_cost
    assert (tuning.controller, tuning.cost) == (ORIGINAL, tuning.initial_cost)


@pytest.mark.filterwarnings("ignore:the start is returned")
@pytest.mark.parametrize("by_cost", [False, True])
def test_the_search_begins_at_the_very_controller_from_scikit_fuzzy(by_cost):
    start = Controller.from_skfuzzy(fatpso_system(), ["NCBPE", "CV"], ["Vck", "rho"])
    rows = np.random.default_rng(0).uniform(0, [1, 1e-6], (60, 2))
    wanted = start.evaluate(rows)
    goal = (
        {"cost": lambda c: np.abs(c.evaluate(rows) - wanted).sum()}
        if by_cost
        else {"inputs": rows, "outputs": wanted, "validation": 0}
    )
    tuning = tune(start, **goal, max_evaluations=20, seed=1)
    assert (tuning.controller, tuning.cost, tuning.result.fun) == (start, 0, 0)


def test_only_the_named_parts_change():
    tuning = tune(ORIGINAL, ROWS, ROWS[:, 0], parts=["weights"], validation=0, max_evaluations=500)
    before, after = (c.to_fis().split("[Rules]") for c in (ORIGINAL, tuning.controller))
    assert (before[0] == after[0], before[1] == after[1], tuning.validation_cost) == (
        True,
        False,
        None,
    )


def test_a_closed_loop_cost_is_lowered():
    cost = runpy.run_path(EXAMPLES / "closed_loop.py")["cost"]
    tuning = tune(ORIGINAL, cost=cost, max_evaluations=400, seed=1)
    assert cost(tuning.controller) == tuning.cost < 0.8 * tuning.initial_cost


def test_a_controller_from_scikit_fuzzy_is_tuned_and_saves_as_fis():
    start = Controller.from_skfuzzy(fatpso_system(), ["NCBPE", "CV"], ["Vck", "rho"])
    rows = np.random.default_rng(0).uniform(0, [1, 1e-6], (60, 2))
    tuning = tune(start, rows, np.add(start.evaluate(rows), [0.2, 5]), max_evaluations=3000, seed=1)
    assert tuning.cost < tuning.initial_cost / 2
    assert (
        Controller.from_skfuzzy(tuning.controller.to_skfuzzy(), start.inputs) == tuning.controller
    )
    with pytest.warns(FuzzyWarning, match="no longer clamped"):
        saved = Controller.from_fis_text(tuning.controller.to_fis())
    moves = abs(saved.evaluate(rows) - tuning.controller.evaluate(rows))
    assert np.median(moves / np.ptp(start.output_ranges, axis=1)) < 0.01


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the start is returned")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_tuned_as_it_is(kind):
    start, rows = KINDS[kind], rows_for(KINDS[kind], 60)
    wanted = 0.7 * start.evaluate(rows, warn=False) + 1
    budget = None if "sugeno" in kind or "singletons" in kind else 8000
    tuning = tune(start, rows, wanted, validation=0, max_evaluations=budget, seed=1)
    assert tuning.cost == pytest.approx(tuning.result.fun, rel=1e-9)
    assert tuning.cost < 0.95 * tuning.initial_cost
    before, after = (c.to_dict() for c in (start, tuning.controller))
    for data in (before, after):
        data["rules"] = [re.sub(r" \(weight \S+\)", "", rule) for rule in data["rules"]]
        for variable in (*data["inputs"].values(), *data["outputs"].values()):
            variable["terms"] = {name: term[0] for name, term in variable["terms"].items()}
    assert before == after


def peaks(controller):
    """For each variable, the first and last point at which each term is highest."""
    found = []
    for variable in controller._definition.variables:
        x = np.linspace(2 * variable.low - variable.high, 2 * variable.high - variable.low, 3001)
        curves = [degrees(variable, term, x) for term in variable.terms]
        found.append([np.clip(x[y == y.max()], variable.low, variable.high).mean() for y in curves])
    return found


FIVE = ["a", "b", "c", "d", "e"]
EVEN = {"x": (0, 10, FIVE), "v": (0, 10, FIVE, "trapmf")}, {"y": (0, 10, FIVE)}
GUARDED = {
    "table": Controller.build(
        *EVEN, table=[[FIVE[(i + j) // 2] for j in range(5)] for i in range(5)]
    ),
    "sparse": Controller.build(
        *EVEN,
        "if x is not c then y is a\nif x is c and v is not e then y is c\nif v is e then y is e",
    ),
    "with gaps": Controller.build(*EVEN, "if x is b or v is d then y is a"),
    "positioner": ORIGINAL,
    "sampled": KINDS["scikit-centroid"],
    "points": KINDS["fcl-COG"],
}


@pytest.mark.parametrize("name", GUARDED)
def test_no_point_of_the_box_crosses_peaks_or_opens_a_gap(name):
    start, random = GUARDED[name], np.random.default_rng(0)
    layout = SearchBox(start, PARTS, REVISION).layout()
    rows = random.uniform(*np.array(start.input_ranges).T, (5000, 2))
    was_unfired = start.evaluate_with_flags(rows).no_rule_fired
    orders = [np.argsort(places) for places in peaks(start)]
    low, high = np.array(layout.bounds).T
    for point in random.uniform(low - (high - low) / 9, high + (high - low) / 9, (60, len(low))):
        moved = Controller(layout.filled(Decoder(layout)(np.clip(point, low, high))))
        assert not (moved.evaluate_with_flags(rows).no_rule_fired & ~was_unfired).any()
        for places, order in zip(peaks(moved), orders, strict=True):
            # To within a sample's spacing, where that is all there is to go by.
            assert np.diff(np.array(places)[order]).min() >= (-1 if name == "sampled" else -0.03)


def test_a_gap_that_the_box_cannot_rule_out_is_not_returned():
    terms = {"up": ("linsmf", -1.2, 1)}
    start = Controller.build(
        dict.fromkeys("ab", (0, 1, terms)), {"y": (0, 1, {"one": 1})},
        "if a is up and b is up then y is one", and_method="bdif",
    )  # fmt: skip
    assert not start.check().gaps
    with pytest.warns(FuzzyWarning, match="the start is returned"):
        tuning = tune(start, cost=lambda c: c.explain([0, 0]).rules[0][1], parts="inputs", seed=1)
    assert (tuning.result.fun, tuning.controller) == (0, start)


NOISY = ROWS[:60], 2 * ROWS[:60, 0] + np.random.default_rng(3).normal(0, 1, 60)
OVERFITTING = {"validation": 0.4, "algorithm": "pso", "max_evaluations": 3000, "seed": 1}


def test_the_iterate_that_is_best_on_the_held_out_rows_is_returned():
    points = []
    tuning = tune(ORIGINAL, *NOISY, **OVERFITTING, callback=lambda now: points.append(now.x))
    fit = DataFit(ORIGINAL, *NOISY, PARTS, 0.4)
    iterates = (Controller(fit.layout.filled(Decoder(fit.layout)(x))) for x in points)
    held_out = [fit._costs(iterate)[1] for iterate in iterates]
    assert (
        tuning.validation_cost <= min(held_out) < min(held_out[-1], tuning.initial_validation_cost)
    )
    assert not tuning.kept_start


def test_neither_a_break_nor_workers_change_that_iterate(tmp_path):
    whole, path = tune(ORIGINAL, *NOISY, **OVERFITTING), tmp_path / "run.npz"
    tune(ORIGINAL, *NOISY, **OVERFITTING, checkpoint=path, callback=lambda now: now.nfev > 2800)
    for keywords in ({"checkpoint": path}, {"workers": 2}):
        tuning = tune(ORIGINAL, *NOISY, **OVERFITTING, **keywords)
        assert_same(tuning.result, whole.result)
        assert tuning.controller == whole.controller


def test_sugeno_functions_are_solved_in_one_evaluation():
    data = SUGENO.to_dict()
    terms = data["outputs"]["force"]["terms"]
    terms |= {
        name: {"error": 90 * k, "speed": -k * k, "constant": 7} for k, name in enumerate(terms)
    }
    wanted = Controller.build(**data)
    tuning = tune(SUGENO, ROWS, wanted.evaluate(ROWS), parts="outputs")
    assert tuning.result.nfev == 1
    assert error(tuning.controller, wanted) < 1e-5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either inputs and outputs, or a cost"),
        ({"inputs": ROWS, "outputs": ROWS[:9, 0]}, "outputs: have 9 rows"),
        ({"inputs": ROWS[:, :1], "outputs": ROWS[:, 0]}, r"inputs: must have shape \(rows, 2\)"),
        ({"inputs": ROWS, "outputs": ROWS[:, 0], "parts": "weight"}, "did you mean 'weights'"),
        ({"inputs": ROWS, "outputs": ROWS[:, 0], "validation": 1}, "validation: "),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        tune(ORIGINAL, **arguments)


def miss(controller, goal=3):
    return abs(controller.evaluate([1, 0]) - goal)


def miss_unless_untuned(controller):
    if controller == ORIGINAL:
        raise RuntimeError("the loop is unstable")
    return miss(controller)


@pytest.mark.parametrize(
    ("keywords", "goal"),
    [
        ({"cost": miss}, 3),
        ({"cost": miss, "args": (1,)}, 1),
        ({"cost": miss_unless_untuned, "on_error": "skip"}, 3),
    ],
    ids=["an array of one", "args", "a start that fails"],
)
def test_a_cost_is_called_as_minimize_calls_an_objective(keywords, goal):
    tuning = tune(ORIGINAL, **keywords, max_evaluations=50, seed=1)
    assert miss(tuning.controller, goal) == tuning.cost < miss(ORIGINAL, goal)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"cost": 3}, "cost: must be callable"), ({"cost": miss, "parts": None}, "unknown part None")],
)
def test_an_argument_of_the_wrong_type_is_named(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        tune(ORIGINAL, **keywords)


def test_a_tuning_that_meets_no_constraint_says_so():
    run = {"constraints": [lambda _: 1.0], "max_evaluations": 60, "seed": 1}
    with pytest.warns(FuzzyWarning, match="no feasible point"):
        tuning = tune(ORIGINAL, cost=lambda c: float(c is ORIGINAL), **run)
    assert not tuning.result.success
