"""Masks and labels on the user's arrays."""

import array

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import EXAMPLES

from pso_core import Choice, Formula, InputError, Optimizer, minimize, pareto
from pso_core.fuzzy import Controller, learn, tune

CONTROLLER = Controller.from_fis(EXAMPLES / "positioner.fis")
ROWS = np.random.default_rng(0).uniform(-2, 2, (40, 2))
SWAPPED = {"speed": ROWS[:, 1], "error": ROWS[:, 0]}


@pytest.mark.parametrize(
    ("fun", "vectorized"),
    [
        (lambda x: 1 + np.sum((np.ma.log(x) - 1) ** 2), False),
        (lambda x: 1 + (np.ma.log(x) - 1) ** 2, True),
        (lambda x: [1 + (np.ma.log(row) - 1) ** 2 for row in x], True),
    ],
)
def test_a_masked_value_is_a_failure(fun, vectorized):
    result = minimize(fun, [(-5, 5)], seed=1, max_evaluations=500, vectorized=vectorized)
    assert (result.x[0], result.fun) == pytest.approx((np.e, 1), abs=1e-4)
    assert result.failed_evaluations > 0


def test_a_masked_constraint_or_told_value_is_a_failure():
    result = minimize(Formula("x[0]"), [(-5, 5)], constraints=lambda x: -np.ma.sqrt(x), seed=1)
    assert 0 <= result.fun < 1e-6
    optimizer = Optimizer([(-5, 5)], algorithm="pso", seed=1)
    optimizer.tell(np.ma.masked_less(optimizer.ask()[:, 0], 0))
    assert optimizer.result().fun >= 0


def test_masked_data_is_refused():
    column = np.ma.masked_equal([1.0, -999.0], -999)
    for use in (
        lambda: Formula("sum(y*x)", {"y": column}),
        lambda: CONTROLLER.evaluate(column),
        lambda: CONTROLLER.evaluate({"error": column, "speed": 0}),
        lambda: minimize(np.sum, [(-1e3, 1e3)] * 2, x0=column),
    ):
        with pytest.raises(ValueError, match="must be finite"):
            use()


@pytest.mark.parametrize(
    "x0",
    [
        pd.Series({"b": 4, "a": 1}),
        pd.Series({"note": "mine", "b": 4, "a": 1}),
        pd.DataFrame({"b": [4], "a": [1]}),
        pl.DataFrame({"b": [4], "a": [1]}),
        [pd.Series({"b": 4, "a": 1})],
        pd.Series({"B": 4, "a (mm)": 1}),
        pd.Series([1, 4]),
        pd.Series({"first": 1, "second": 4}),
    ],
)
def test_a_start_goes_by_its_labels(x0):
    result = minimize(lambda p: 0, {"a": (0, 5), "b": (0, 5)}, x0=x0, max_evaluations=1)
    assert result.params == {"a": 1, "b": 4}


def test_a_missing_label_is_named_and_not_replaced_by_its_neighbour():
    frame = pd.DataFrame({"error": ROWS[:, 0], "time": ROWS[:, 1]})
    for use in (
        lambda: minimize(len, {"error": (-9, 9), "speed": (-9, 9)}, evaluated=(frame, frame.time)),
        lambda: CONTROLLER.evaluate(frame),
        lambda: tune(CONTROLLER, frame, ROWS[:, 0]),
        lambda: pareto(lambda x: frame.iloc[0], [(0, 1)], objectives=["error", "speed"]),
    ):
        with pytest.raises(InputError, match="unknown name 'speed'"):
            use()


def test_a_controllers_rows_are_read_as_a_fits_are(client, tmp_path):
    frame = pd.DataFrame({"Speed (m/s)": ROWS[:, 1], "error": ROWS[:, 0], "who": "me"})
    frame["force"] = CONTROLLER.evaluate(ROWS)
    frame.loc[3, "error"] = frame.loc[5, "force"] = np.nan
    frame.to_csv(path := tmp_path / "rows.csv")
    for given in ((frame, frame.force), (frame.to_records(), dict(frame)), (path, path)):
        with pytest.warns(UserWarning, match="2 rows with a missing value|no exact|keep|kept"):
            assert tune(CONTROLLER, *given, max_evaluations=5).initial_cost == 0
            assert client.tune(CONTROLLER, *given, max_evaluations=5).tuning().initial_cost == 0
    for use in (
        learn,
        lambda *rows: tune(CONTROLLER, *rows),
        lambda *r: client.tune(CONTROLLER, *r),
    ):
        with pytest.raises(InputError, match="different orders"):
            use(frame.sort_values("error"), frame.force)
    with pytest.raises(InputError, match="column 'who': 'me' is not a number; leave the column"):
        learn(frame, ROWS[:, 0])


def test_a_labelled_start_may_hold_choices():
    bounds = {"a": (0, 5), "kind": Choice(["flat", "round"])}
    x0 = pd.Series({"kind": "round", "a": 2})
    assert minimize(lambda p: 0, bounds, x0=x0, max_evaluations=1).params == dict(x0)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_controller_reads_a_frame_by_its_labels(frame):
    wanted = CONTROLLER.evaluate(ROWS)
    assert np.array_equal(CONTROLLER.evaluate(frame({**SWAPPED, "run": ["a"] * 40})), wanted)
    assert np.array_equal(CONTROLLER.evaluate(frame({"p": ROWS[:, 0], "q": ROWS[:, 1]})), wanted)
    outputs = frame({"time": ROWS[:, 0], CONTROLLER.outputs[0]: wanted[:, 0]})
    assert tune(CONTROLLER, frame(SWAPPED), outputs, max_evaluations=5).initial_cost == 0


def test_a_controller_reads_a_series_by_its_labels():
    row = pd.DataFrame(SWAPPED).iloc[0]
    assert CONTROLLER.explain(row).outputs == CONTROLLER.evaluate(ROWS[0])


def test_a_stored_controller_reads_labels_too(client):
    client.create_controller("labelled", CONTROLLER)
    frame, wanted = pd.DataFrame(SWAPPED), CONTROLLER.evaluate(ROWS)
    assert np.array_equal(client.evaluate("labelled", frame).outputs, wanted)
    with client.control_loop("labelled") as step:
        assert step(frame.iloc[0]).outputs == wanted[0]
    for controller in ("labelled", CONTROLLER):
        assert client.tune(controller, frame, wanted, max_evaluations=5).tuning().initial_cost == 0
    client.delete_controller("labelled")


@pytest.mark.parametrize(
    ("fun", "vectorized"),
    [
        (lambda x: pd.Series({"mass": 100 + x[0], "cost": -x[0]}), False),
        (lambda x: pd.DataFrame({"mass": 100 + x[:, 0], "cost": -x[:, 0]}), True),
        (lambda x: pl.DataFrame({"mass": 100 + x[:, 0], "cost": -x[:, 0]}), True),
    ],
)
def test_objectives_go_by_their_labels(fun, vectorized):
    front = pareto(
        fun, [(0, 1)], objectives=["cost", "mass"], vectorized=vectorized, max_evaluations=20,
        evaluated=([[0.5]], pd.DataFrame({"mass": [100.5], "cost": [-0.5]})), seed=1,
    )  # fmt: skip
    assert np.array_equal(front.fun, np.hstack([-front.x, 100 + front.x]))
    assert front.hypervolume(pd.Series({"mass": 102, "cost": 1})) == front.hypervolume([1, 102])


def test_a_formula_takes_a_frames_columns_by_their_exact_names():
    frame = pd.DataFrame({"t": [0.0, 1.0], "A": [7.0, 8.0], "E": [5.0, 6.0], "b (old)": [3, 4]})
    assert Formula("sum(a*e^t) + b", frame)(a=2, b=1) == pytest.approx(3 + 2 * np.e)


def test_an_array_that_is_not_numpys_can_be_quoted_in_a_message():
    with pytest.raises(ValueError, match=r"seed: must be a whole number.*got array\('d'"):
        minimize(np.sum, [(0, 1)], seed=array.array("d", [1]))


def test_a_start_that_is_labelled_in_part_is_still_taken_with_a_warning():
    with pytest.warns(UserWarning, match="takes 'other' for 'a'"):
        result = minimize(
            lambda _: 0,
            {"a": (0, 9), "b": (0, 9)},
            x0=pd.Series({"B": 4, "other": 1}),
            max_evaluations=1,
        )
    assert result.params == {"a": 1, "b": 4}
