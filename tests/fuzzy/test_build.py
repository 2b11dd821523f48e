import json

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLES
from support.controllers import KINDS, rows_for

from pso_core import InputError
from pso_core.fuzzy import Controller

INPUTS = {"error": (-2, 2, ["negative", "zero", "positive"]), "speed": (0, 4, ["low", "high"])}
OUTPUTS = {"push": (-10, 10, ["left", "none", "far right"])}
CELLS = [["left", "left"], ["none", None], ["far right", "none"]]
RULES = (
    "if error is negative and speed is low then push is left",
    "if error is negative and speed is high then push is left",
    "if error is zero and speed is low then push is none",
    "if error is positive and speed is low then push is far right",
    "if error is positive and speed is high then push is none",
)
TABLE = """\
error \\ speed | low       | high
negative      | left      | left
zero          | none      | -
positive      | far right | none"""
BUILT = Controller.build(INPUTS, OUTPUTS, RULES)


def strengths(rules, row):
    return [w for _, w in Controller.build(INPUTS, OUTPUTS, rules).explain(row).rules]


@pytest.mark.parametrize("shape", ["trimf", "trapmf", "gaussmf", "bell"])
def test_even_terms_peak_from_end_to_end_and_cross_at_a_half(shape):
    x = {"range": (2, 8), "terms": ["a", "b", "c"], "shape": shape}
    controller = Controller.build({"x": x}, OUTPUTS, "if x is a then push is left")
    mu = [[m for _, m in controller.explain(v).memberships[0]] for v in (2, 5, 8, 3.5, 6.5)]
    assert np.diag(mu[:3]) == pytest.approx(1)
    assert [*mu[3][:2], *mu[4][1:]] == pytest.approx([0.5] * 4)


def test_outer_terms_keep_control_beyond_the_range():
    assert BUILT.evaluate([50, -9], warn=False) == BUILT.evaluate([2, 0]) > 6


def test_rules_mean_what_they_say():
    # At this row: negative 0.75, zero 0.25, positive 0; low 0.6, high 0.4.
    rules = """
        # AND binds before OR
        if error is negative or error is zero and speed is high then push is left
        IF (Error is negative or error is zero) and speed is high THEN push is far right;
        if error is negative and speed is not high then push is left with 0.5
        if not (error is zero or speed is high) then push is "far right" (weight 0.1)
        if error is negative and speed is low then push is none (and prod)
    """
    assert strengths(rules, [-1.5, 1.6]) == pytest.approx([0.75, 0.4, 0.3, 0.06, 0.45])


def test_numbers_and_coefficients_make_a_sugeno_controller():
    outputs = {"y": (0, 9, {"flat": 3, "slope": {"speed": 2, "constant": 1}})}
    rules = ["if speed is low then y is flat", "if speed is high then y is slope"]
    assert Controller.build(INPUTS, outputs, rules).evaluate([0, 3]) == 0.25 * 3 + 0.75 * 7
    even = Controller.build(INPUTS, OUTPUTS, RULES, kind="sugeno")
    assert even.evaluate([[-2, 1], [1, 0]]).tolist() == [[-10], [5]]


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        "| error/speed | low | high |\n|---|---|---|\n" + "\n".join(
            f"| {line} |" for line in TABLE.splitlines()[1:]
        ),
        'low high\nnegative left left\nzero none -\npositive "far right" none',
        'speed \\ error  negative zero positive\nlow left none "far right"\nhigh left - none',
        CELLS,
        {name: dict(zip(["low", "high"], row, strict=True))
         for name, row in zip(INPUTS["error"][2], CELLS, strict=True)},
        pd.DataFrame(CELLS, INPUTS["error"][2], ["low", "high"]).rename_axis("error").T,
    ],
    ids=["bars", "markdown", "blanks", "transposed", "rows", "dicts", "frame"],
)  # fmt: skip
def test_a_table_in_any_form_gives_its_rules(table):
    controller = Controller.build(INPUTS, OUTPUTS, table=table)
    assert sorted(controller.rules) == sorted(RULES)
    assert controller.rule_table() == TABLE


def test_a_table_has_a_term_for_each_output():
    outputs = {**OUTPUTS, "lamp": (0, 1, ["off", "on"])}
    controller = Controller.build(INPUTS, outputs, table="low high\nzero left, on -, off")
    assert controller.rules == (
        "if error is zero and speed is low then push is left, lamp is on",
        "if error is zero and speed is high then lamp is off",
    )
    assert Controller.build(INPUTS, outputs, table=controller.rule_table()) == controller


def test_a_controller_prints_its_rules_and_can_be_edited():
    assert str(BUILT).splitlines()[2:] == [
        "input speed, 0 to 4: low, high", "output push, -10 to 10: left, none, far right", *RULES,
    ]  # fmt: skip
    data = Controller.from_fis(EXAMPLES / "positioner.fis").to_dict()
    data["outputs"]["force"]["terms"]["none"] = ["trimf", 1, 2, 3]
    data["rules"] = ["if error is zero then force is none"]
    assert Controller.build(**data).evaluate([0, 0]) == pytest.approx([2])
    with pytest.raises(InputError, match="rule 1 has no place in a table"):
        Controller.build(**data).rule_table()


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_comes_back_from_its_data(kind):
    again = Controller.build(**json.loads(json.dumps(KINDS[kind].to_dict())))
    assert again == KINDS[kind]
    rows = rows_for(again)
    assert np.array_equal(again.evaluate(rows, warn=False), KINDS[kind].evaluate(rows, warn=False))


def test_awkward_names_stay_names():
    names = [
        "not",
        "not hot",
        "hot",
        "Hot",
        "a, b (c)",
        'x "y" | z\\',
        "",
        "-",
        "line\nbreak",
        "温度",
    ]
    inputs = {"if": (0, 1, names), "rate of change": (0, 1, ["is"])}
    table = {name: {"is": [name]} for name in names if name not in ("", "-")}
    controller = Controller.build(inputs, {"then": (0, 1, names)}, table=table)
    assert Controller.build(**controller.to_dict()) == controller
    assert (
        Controller.build(inputs, {"then": (0, 1, names)}, table=controller.rule_table())
        == controller
    )
    assert len(str(controller).splitlines()) == 4 + len(table)


def test_repeated_names_are_told_apart():
    text = (EXAMPLES / "positioner.fis").read_text().replace("'push'", "'pull'")
    controller = Controller.from_fis_text(text.replace("'speed'", "'error'"))
    again, rows = Controller.build(**controller.to_dict()), rows_for(controller)
    assert again.inputs == ("error", "error (2)")
    assert np.array_equal(again.evaluate(rows, warn=False), controller.evaluate(rows, warn=False))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rules": "if eror is zero then push is left"}, "rule 1: .*did you mean 'error'"),
        (
            {"rules": [*RULES, "if speed is hihg then push is left"]},
            "rule 6: .*did you mean 'high'",
        ),
        ({"rules": "if speed is very high then push is left"}, "hedge 'very' is not supported"),
        ({"rules": "if speed high then push is left"}, "expected 'is', found 'high'"),
        ({"rules": "if (speed is high then push is left"}, r"expected '\)', found 'then'"),
        ({"rules": "if speed is high"}, "expected 'then', found the end"),
        ({"rules": "if speed is high then push is left with -1"}, "rule 1.weight: must be from 0"),
        ({"rules": "if " + "(" * 5000}, "at most 100 levels"),
        ({"rules": CELLS}, "a table goes in `table`"),
        ({"rules": None}, "give rules in words, or a table"),
        ({"table": "low high\nzero far right left"}, "has 3 cells, and the heading 1|unknown term"),
        ({"table": CELLS[:2]}, "needs a row for each of"),
        ({"table": [["lft", None]] * 3}, "row 'negative', column 'low': .*did you mean 'left'"),
        (
            {"outputs": {"push": (1, -1, OUTPUTS["push"][2])}},
            r"outputs\['push'\]\['range'\]: must rise",
        ),
        ({"inputs": {"x": (0, 1, {"a": ("trimf", 0, 1)})}, "rules": []}, r"\['a'\]: trimf takes 3"),
        ({"inputs": {"x": (0, 1, {"a": 0.5})}}, "must be a shape with its parameters"),
        ({"inputs": {"x": (0, 1, ["a", "a"])}}, "appears twice"),
        ({"inputs": {"x": (0, 1)}}, r"must be \(low, high, terms\)"),
        ({"outputs": {"y": (0, 1, {"f": {"sped": 1}})}}, "did you mean 'speed'"),
        ({"and_method": "product"}, "and_method: .*these are: min, prod"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        Controller.build(**{"inputs": INPUTS, "outputs": OUTPUTS, "rules": RULES} | changes)


def test_an_empty_cell_of_a_frame_may_be_pandas_own_missing_value():
    frame = pd.DataFrame(CELLS, INPUTS["error"][2], INPUTS["speed"][2]).convert_dtypes()
    assert Controller.build(INPUTS, OUTPUTS, table=frame).rules == RULES


def test_columns_of_different_lengths_are_named():
    with pytest.raises(InputError, match="inputs: the columns differ in length"):
        Controller.build(INPUTS, OUTPUTS, RULES).evaluate({"error": [0, 1], "speed": [1, 2, 3]})


AXES = {"e": (-1, 1, ["n", "p"]), "v": (-1, 1, ["down", "up"])}
CORNERS = [[-1, -1], [-1, 1], [1, -1], [1, 1]]


@pytest.mark.parametrize(
    "second",
    [
        np.array([[0.5, -2], [1e-3, 0.5]]),
        "e \\ v  down  up\nn  .5  \u22122\np  1e-3  +0.50",
        "v \\ e | n | p\ndown | 0.5 | 0.001\nup | -2 | 0.5",
        {"n": {"down": 0.5, "up": -2}, "p": {"up": 0.5, "down": 0.001}},
    ],
    ids=["array", "text", "turned", "dict"],
)
def test_each_output_may_have_a_table_of_its_own_with_numbers_as_cells(second):
    outputs = {"kp": (0, 9, {"off": 0}), "ki": (-2, 2)}
    built = Controller.build(AXES, outputs, table={"ki": second, "kp": [[1, "off"], [3, 4]]})
    assert built.evaluate(CORNERS).tolist() == [[1, 0.5], [0, -2], [3, 1e-3], [4, 0.5]]
    assert len(built.rules) == 4
    for again in (
        built.to_dict(),
        {"inputs": AXES, "outputs": outputs, "table": built.rule_table()},
    ):
        assert (
            Controller.build(**again).evaluate(CORNERS).tolist() == built.evaluate(CORNERS).tolist()
        )


def test_tables_of_terms_for_each_output_are_one_table_of_both():
    outputs = dict.fromkeys("ab", (0, 1, ["x", "y"]))
    apart = {"a": [["x", "y"], ["y", "y"]], "b": [["y", "-"], ["x", "x"]]}
    together = [["x, y", "y, -"], ["y, x", "y, x"]]
    assert Controller.build(AXES, outputs, table=apart) == Controller.build(
        AXES, outputs, table=together
    )


def test_a_number_that_names_a_term_still_means_that_term():
    built = Controller.build(AXES, {"u": (0, 90, {"1": 10, "2": 70})}, table=[[1, 2], [2, 1]])
    assert built.evaluate(CORNERS).ravel().tolist() == [10, 70, 70, 10]


@pytest.mark.parametrize(
    ("output", "table", "message"),
    [
        ((0, 9, ["x", "y"]), [[1, 2], [3, 4]], r"row 'n', column 'down': 1 is none.*\(low, high\)"),
        ((0, 90, {"1": 10, "2": 70}), [[1, 2], [3, 1]], "3 is none of the terms"),
        ((0, 9), {"uu": [[1, 2], [3, 4]]}, "unknown output 'uu'"),
        ((0, 9), {"u": [[1, 2], [3, "4,5"]]}, r"table\['u'\], row 'p', column 'up'"),
        ((0, 9), [[1, 2], [3, "1e999"]], "column 'up'"),
    ],
    ids=range(5),
)
def test_a_cell_that_cannot_be_a_value_is_named(output, table, message):
    with pytest.raises(InputError, match=message):
        Controller.build(AXES, {"u": output}, table=table)
