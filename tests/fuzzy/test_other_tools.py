"""Files from and for fuzzylite, Octave and jFuzzyLogic. The first two are run where installed."""

import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from support import REFERENCE, needs_reference
from support.controllers import HEATER, KINDS, SHAPES, rows_for, scheduler

from pso_core import InputError
from pso_core.fuzzy import Controller, FuzzyWarning

pytestmark = pytest.mark.filterwarnings("ignore::pso_core.fuzzy.FuzzyWarning")
needs_fuzzylite = pytest.mark.skipif(not shutil.which("fuzzylite"), reason="needs fuzzylite")
needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
# Their grids are not ours. As a share of the output's range.
GRID_ERROR = 0.02
GAUGE = """//Code from another tool
FUNCTION_BLOCK tank-level gauge 2

VAR_INPUT
  x: REAL;
END_VAR
VAR_OUTPUT
  y: REAL;
END_VAR
FUZZIFY x
  RANGE := (0.000 .. 10.000);
  TERM tried := {};
  TERM all := Rectangle -inf inf;
END_FUZZIFY
DEFUZZIFY y
  RANGE := (0.000 .. 1.000);
  TERM one := Constant 1.000;
  TERM none := Linear 0.000 0.000;
  METHOD : COGSS;
  ACCU : MAX;
  DEFAULT := 0.000;
END_DEFUZZIFY
RULEBLOCK the only one
  # both count, whatever ACCU says
  RULE 1 : if x is tried then y is one with 0.250
  RULE 2 : if x is tried then y is one with 0.750
  RULE 3 : if x is all then y is none
END_RULEBLOCK
END_FUNCTION_BLOCK
"""
TERMS = {
    "Triangle 1 3 8": SHAPES["tri"], "Trapezoid -inf 0 2 6": SHAPES["step"],
    "Ramp 2 9": SHAPES["up"], "Ramp 7 3": SHAPES["down"], "Gaussian 4 2": SHAPES["gauss"],
    "GaussianProduct 3 1 5 2": SHAPES["two"], "Bell 6 2 1.5": SHAPES["bell"],
    "Sigmoid 5 -2": SHAPES["sig"], "SigmoidDifference 2 3 1 7": SHAPES["dsig"],
    "SigmoidProduct 3 2 -4 8": SHAPES["psig"], "SShape 1 8": SHAPES["s"], "ZShape 2 7": SHAPES["z"],
    "PiShape 1 4 5 9 1.0": SHAPES["pi"], "Rectangle 2 5": (2, 2, 5, 5),
    "Triangle 1 3 8 0.5": [(1, 0), (3, 0.5), (8, 0)], "Discrete 1 0.2 4 1": [(1, 0.2), (4, 1)],
}  # fmt: skip
X = np.linspace(0.03, 9.9, 40)[:, None]


def in_fuzzylite(text, form, rows, folder):
    (folder / "given").write_text(text)
    np.savetxt(folder / "rows", rows)
    flags = f"-i given -if {form} -o got -of fld -d rows -dheader false -dinputs false -decimals 12"
    subprocess.run(["fuzzylite", *flags.split()], cwd=folder, check=True, stdin=subprocess.DEVNULL)
    return np.loadtxt(folder / "got", ndmin=2)


def in_octave(text, rows, folder):
    (folder / "given.fis").write_text(text)
    np.savetxt(folder / "rows", rows)
    code = "pkg load fuzzy-logic-toolkit; y = evalfis(load('rows'), readfis('given.fis'));"
    command = ["octave-cli", "--quiet", "--eval", f"{code} save('-ascii', 'got', 'y')"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return np.loadtxt(folder / "got", ndmin=2)


def assert_close(got, controller, rows):
    wanted, unfired, _ = controller.evaluate_with_flags(rows)
    spans = np.maximum(np.ptp(controller.output_ranges, axis=1), np.ptp(wanted, axis=0))
    assert np.where(unfired, 0, abs(got - wanted) / spans).max() < GRID_ERROR


def written(write, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return write(**keywords), " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("term", TERMS)
def test_fuzzylites_shapes_are_read_and_written(term):
    gauge = Controller.from_fcl_text(GAUGE.format(term))
    ours = Controller.build(
        {"x": (0, 10, {"t": TERMS[term]})}, {"y": (0, 1, {"one": 1})}, "if x is t then y is one",
        defuzzifier="wtsum",
    )  # fmt: skip
    wanted = [[ours.explain(x).rules[0][1]] for x in X]
    assert gauge.name == "tank-level gauge 2"
    assert gauge.evaluate(X) == pytest.approx(np.array(wanted), abs=1e-12)
    again = Controller.from_fcl_text(gauge.to_fcl(dialect="fuzzylite"))
    assert np.array_equal(again.evaluate(X), gauge.evaluate(X))


@needs_fuzzylite
@pytest.mark.parametrize("term", TERMS)
def test_fuzzylite_agrees_on_its_shapes(term, tmp_path):
    gauge = Controller.from_fcl_text(text := GAUGE.format(term))
    for each in (text, gauge.to_fcl(dialect="fuzzylite")):
        assert in_fuzzylite(each, "fcl", X, tmp_path) == pytest.approx(gauge.evaluate(X), abs=1e-5)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("Spike 1 2", "'Spike' is not supported; these are: .*TRIANGLE"),
        ("Triangle 1 2", "Triangle takes 3 numbers, got 2"),
        ("Bell 1 2 3 0.5", "a Bell with a height of 0.5"),
        ("Ramp 2 2", "two different ends"),
        ("Triangle 1 nan 3", "TERM tried"),
        ("Linear 1 2 3", "Linear takes 2 numbers, got 3"),
    ],
)
def test_a_shape_that_cannot_be_followed_is_named(term, message):
    with pytest.raises(InputError, match=f"line 12: .*{message}"):
        Controller.from_fcl_text(GAUGE.format(term))


NESTED = HEATER.replace("NOT (trend IS falling)", "NOT (trend IS falling OR NOT temp IS mild)")
PORTABLE = {kind: scheduler(kind) for kind in ("mamdani", "sugeno")}
OWN = {**PORTABLE, "nested": Controller.from_fcl_text(NESTED), "samples": KINDS["scikit-centroid"]}


@needs_fuzzylite
@pytest.mark.parametrize("name", OWN)
def test_fuzzylite_runs_its_dialect(name, tmp_path):
    rows = rows_for(OWN[name], 30)[:30]
    text, notices = written(OWN[name].to_fcl, dialect="fuzzylite")
    assert "fuzzylite" not in notices
    assert_close(in_fuzzylite(text, "fcl", rows, tmp_path), OWN[name], rows)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", PORTABLE)
def test_outer_terms_become_trapezoids_and_come_back(kind):
    assert not re.search("lin[sz]mf", text := PORTABLE[kind].to_fis())
    assert Controller.from_fis_text(text) == PORTABLE[kind]


@pytest.mark.parametrize(
    "tool",
    [
        pytest.param("fuzzylite", marks=needs_fuzzylite),
        pytest.param("", marks=needs_octave, id="octave"),
    ],
)
@pytest.mark.parametrize("kind", PORTABLE)
def test_a_built_controllers_fis_file_runs(kind, tool, tmp_path):
    text, rows = PORTABLE[kind].to_fis(), rows_for(PORTABLE[kind], 5)[:5]
    got = in_fuzzylite(text, "fis", rows, tmp_path) if tool else in_octave(text, rows, tmp_path)
    assert_close(got, PORTABLE[kind], rows)


@needs_fuzzylite
@needs_reference
@pytest.mark.parametrize("path", sorted(REFERENCE.glob("fcl/*.fcl")), ids=lambda path: path.stem)
def test_a_collected_file_runs_in_fuzzylite_or_there_is_a_warning(path, tmp_path):
    if path.stem in ("cinthia", "membershipFunctionsDemo", "testDeMorgan_1"):
        pytest.skip("it is refused")
    controller = Controller.from_fcl(path)
    text, notices = written(controller.to_fcl, dialect="fuzzylite")
    got = in_fuzzylite(text, "fcl", rows := rows_for(controller, 20)[:20], tmp_path)
    if not re.search("fuzzylite will|every rule counts", notices):
        assert_close(got, controller, rows)


def simple(term=(0, 1, 2), name="on", conclusion="y is up", output=(0, 5, 9), **methods):
    inputs = {"x": (0, 1, {name: term}), "v": (0, 1, ["lo", "hi"])}
    rule = f'if x is "{name}" {methods.pop("joint", "and")} v is hi then {conclusion}'
    return Controller.build(inputs, {"y": (0, 9, {"up": output})}, rule, **methods)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (simple(name="full on"), r"Octave .* a term's name \(rename 'full on'\)"),
        (simple((0, 0, 2)), "Octave .* vertical edge"),
        (simple(("gbellmf", 1, 2.5, 0)), "Octave .* exponent"),
        (simple(or_method="probor", joint="or"), "Octave .* algebraic_sum"),
        (simple(defuzzifier="bisector"), "Octave .* bisector"),
        (simple(name="very"), "fuzzylite .*rename 'very'"),
        (simple(conclusion="y is not up"), "fuzzylite .* NOT in a conclusion"),
        (simple(("gaussmf", 0.1, 0)), "fuzzylite .* weaker than 1e-6"),
        (simple((0, 1e-7, 2)), "fuzzylite .* 'x' in a smaller unit"),
        (simple(output=(4.49, 4.5, 4.51)), "fuzzylite .* between its 100 points"),
    ],
    ids=range(10),
)
def test_what_another_tool_will_not_take_gives_a_warning(controller, message):
    assert written(simple().to_fis)[1] == ""
    assert re.search(message, written(controller.to_fis)[1])


def test_the_usual_dialect_keeps_to_jfuzzylogics_grammar():
    text = PORTABLE["sugeno"].to_fcl()
    assert "e : REAL; RANGE := (-3 .. 3);" in text
    assert not any("RANGE" in part for part in re.findall(r"(?s)\nFUZZIFY.*?END_FUZZIFY", text))
    assert re.findall(r"ACCU : (\w+)", text) == ["SUM"]  # its NSUM is capped at 1
    with pytest.warns(FuzzyWarning, match="jFuzzyLogic refuses NOT in a conclusion"):
        simple(conclusion="y is not up").to_fcl()
    with pytest.raises(InputError, match="did you mean 'fuzzylite'"):
        simple().to_fcl(dialect="fuzzylight")
