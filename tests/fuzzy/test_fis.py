import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, REFERENCE, needs_reference

from pso_core import InputError
from pso_core.fuzzy import Controller, FuzzyWarning

TEXT = (EXAMPLES / "positioner.fis").read_text()
CLEAN = Controller.from_fis_text(TEXT)
ROWS = np.random.default_rng(0).uniform(-2, 2, (20, 2))


@needs_reference
@pytest.mark.filterwarnings("ignore::pso_core.fuzzy.FuzzyWarning")
@pytest.mark.parametrize("path", sorted(REFERENCE.glob("fis/**/*.fis")), ids=lambda path: path.stem)
def test_collected_files_give_their_expected_values_and_round_trip(path):
    controller = Controller.from_fis(path)
    table = np.loadtxt(path.with_suffix(".expected.csv"), delimiter=",", skiprows=1)
    inputs, wanted = np.hsplit(table, [len(controller.inputs)])
    assert np.all(abs(controller.evaluate(inputs) - wanted) <= 1e-9 * np.maximum(1, abs(wanted)))
    assert Controller.from_fis_text(controller.to_fis()) == controller


def test_writing_is_lossless(tmp_path):
    assert CLEAN.to_fis() == TEXT
    odd = TEXT.replace("1.3 0]", "-0.1234567890123456789 1e-300]").replace(
        "'still'", "'it's ':,' ü'"
    )
    controller = Controller.from_fis_text(odd.replace("1 2, 2 (1) : 1", "0 -2, -2 (0.3) : 2"))
    controller.to_fis(tmp_path / "out.fis")
    assert Controller.from_fis(tmp_path / "out.fis") == controller != CLEAN


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le")),
        ("% ошибка\n" + TEXT).encode("cp1251"),
        "% made by hand\n# really\n" + TEXT.replace("Version=2.0\n", "").rstrip(),
        TEXT.replace("\n", "  \r\n\r\n").replace("=", " = ").replace(",", ", "),
        TEXT.replace("[-8 -4 0]", "[-8, -4e+000, 0, 0]").replace("3 3, 3", "3.000 3.000 , 3.000"),
        TEXT.replace("OrMethod='max'", "OrMethod=''").replace("'speed'", "'force'"),
        TEXT.replace("[1.3 3]", "[-1.3 3]").replace("'still'", "'forward'"),
        TEXT.replace("[-4 -3 -1.5 0]", "[-Inf -inf -1.5 0] % open").replace(": 1", ": 1 % and"),
    ],
    ids=range(10),
)
def test_files_load_as_found_in_the_wild(content):
    assert np.array_equal(Controller.from_fis_text(content).evaluate(ROWS), CLEAN.evaluate(ROWS))


@pytest.mark.parametrize(("name", "encoding"), [("ошибка", "cp1251"), ("温度", "gbk")])
def test_a_code_page_is_given_or_else_its_guess_is_announced(name, encoding, tmp_path):
    (path := tmp_path / "old.fis").write_bytes(TEXT.replace("error", name).encode(encoding))
    with pytest.warns(FuzzyWarning, match="Windows-1252 is a guess.*give the encoding"):
        assert np.array_equal(Controller.from_fis(path).evaluate(ROWS), CLEAN.evaluate(ROWS))
    with warnings.catch_warnings(action="error"):
        controller = Controller.from_fis(path, encoding=encoding)
    assert controller.to_fis() == TEXT.replace("error", name)
    with pytest.raises(InputError, match="line 15: not valid utf-8"):
        Controller.from_fis(path, encoding="utf-8")


def test_a_range_may_be_a_multiple_of_pi():
    controller = Controller.from_fis_text(TEXT.replace("[-2 2]", "[-pi/4 2*pi]"))
    assert controller.input_ranges[0] == (-np.pi / 4, 2 * np.pi)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NumRules=9", "NumRules=12", "line 7: NumRules is 12, but 9 rules follow"),
        ("MF3='forward'", "MF2='forward'", r"the MFs of \[Input2\] are misnumbered"),
    ],
)
def test_harmless_flaws_give_a_warning(old, new, message):
    with pytest.warns(FuzzyWarning, match=message):
        assert Controller.from_fis_text(TEXT.replace(old, new)) == CLEAN


def test_without_rules_outputs_are_midpoints():
    with pytest.warns(FuzzyWarning, match="no rules"):
        controller = Controller.from_fis_text(TEXT.split("[Rules]")[0].replace("NumRules=9", ""))
    assert controller.evaluate([1, 1], warn=False) == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 3, 3", "3 4, 3", "line 49: .*membership function 4 of input 'speed', which has 3"),
        ("3 3, 3", "3 3.2, 3", "line 49: '3.2' is a hedge"),
        ("3 3, 3", "3, 3 3", "line 49: a rule needs 2 input and 1 output"),
        ("3 3, 3 (1) : 1", "3 3, 3 (1) : 3", "line 49: the connective"),
        ("3 3, 3 (1)", "3 3, 3 (-1)", "line 49: .*weight"),
        ("[1.3 0]", "[0 0]", "line 27: .*width other than 0"),
        ("[1.3 0]", "[1,3 0]", "line 27: .*decimal commas"),
        ("[1.3 0]", "[1.3 0 7]", "line 27: .*takes 2 parameters, got 3"),
        ("[-4 0 4]", "[0 -4 4]", "line 36: .*rising"),
        (
            "'trimf',[-4 0 4]",
            "'rampmf',[-4 0 4]",
            "line 36: .*'rampmf' is not supported; these are",
        ),
        ("'centroid'", "'centroid_integral'", "line 12: .*'centroid_integral'"),
        ("AndMethod='min'", "AndMethod='einstein_product'", "line 8: .*'einstein_product'"),
        ("[-2 2]", "[2 -2]", "line 16: .*must rise"),
        ("[-2 2]", "[-2 __import__('os')]", "line 16: .*is not a number"),
        ("NumInputs=2", "NumInputs=999999999", "line 5: NumInputs is 999999999, but 2"),
        ("NumMFs=5", "NumMFs=6", "line 33: NumMFs is 6, but 5"),
        ("Version=2.0", "TypeReductionMethod='karnikmendel'", r"is a type-2 .*line 4"),
        ("[-4 0 4]", "[-4 0 4],[1],[0.2 0.2]", r"is a type-2 .*line 36"),
        ("MF3='none'", "MF3U='none'", "is a type-2 fuzzy system"),
        ("NumInputs=2", "Ninputs=2", "is a FisPro file"),
        ("[System]", "FUNCTION_BLOCK x", "is FCL"),
        ("[System]", "<html>", r"line 1: expected \[System\]"),
    ],
)
def test_errors_name_the_line(old, new, message):
    with pytest.raises(ValueError, match=message):
        Controller.from_fis_text(TEXT.replace(old, new))


def test_size_limits_are_enforced(tmp_path):
    with (tmp_path / "huge.fis").open("wb") as file:
        file.truncate(2**33)
    with pytest.raises(ValueError, match="larger than the limit"):
        Controller.from_fis(tmp_path / "huge.fis")
    with pytest.raises(ValueError, match="limit of 50,000"):
        Controller.from_fis_text(TEXT + "1 1, 1 (1) : 1\n" * 50_000)


PIECES = st.sampled_from(
    [
        "",
        "0",
        "-1",
        "9",
        "1e999",
        "1e150",
        "nan",
        ".5",
        "'",
        ",",
        "\n",
        "[",
        "]",
        "\0",
        "sugeno",
        "٣",
    ]
)


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, len(TEXT)), st.integers(0, 8), PIECES), max_size=3))
def test_a_mangled_file_is_refused_or_is_a_working_controller(edits):
    text = TEXT
    for place, length, piece in edits:
        text = text[:place] + piece + text[place + length :]
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
        controller = Controller.from_fis_text(text.encode())
        assert np.isfinite(controller.evaluate(ROWS)).all()
        assert Controller.from_fis_text(controller.to_fis()) == controller


@pytest.mark.parametrize("comment", [" # checked", "% checked", " % the cart's"])
def test_a_comment_is_no_part_of_a_name(comment):
    assert Controller.from_fis_text(TEXT.replace("'speed'", f"'speed'{comment}")) == CLEAN
    for name in ("load %", "tank #2", "5' # of 'x"):
        assert Controller.from_fis_text(TEXT.replace("speed", name)).inputs[1] == name


@pytest.mark.parametrize(("first", "changes"), [((0, 0.5), True), ((-5, 0), False)])
def test_writing_says_when_a_term_changes_beyond_its_range(first, changes):
    controller = Controller.build(
        {"x": (0, 10, {"near": [first, (5, 1), (10, 0)]})},
        {"y": (0, 1, {"on": 1})},
        "if x is near then y is on",
        defuzzifier="wtsum",
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        copy = Controller.from_fis_text(controller.to_fis())
    assert (copy.evaluate([-2], warn=False) != controller.evaluate([-2], warn=False)) == changes
    assert ["differs beyond the range" in str(w.message) for w in caught] == [True] * changes
