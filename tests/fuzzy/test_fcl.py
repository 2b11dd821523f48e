import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, REFERENCE, needs_reference
from support.controllers import HEATER, KINDS, SINGLETONS, rows_for

from pso_core import InputError
from pso_core.fuzzy import Controller, FuzzyWarning

CLEAN = Controller.from_fcl_text(HEATER)
ROWS = np.random.default_rng(0).uniform([5, -2], [24.9, 2], (40, 2))
POWER = np.linspace(0, 100, 200_001)
OPERATORS = {
    "MIN": (np.minimum, np.maximum),
    "PROD": (np.multiply, lambda a, b: a + b - a * b),
    "BDIF": (lambda a, b: np.maximum(a + b - 1, 0), lambda a, b: np.minimum(a + b, 1)),
}
ACCUMULATIONS = {"MAX": np.maximum, "NSUM": np.add, "BSUM": OPERATORS["BDIF"][1]}


def strengths(temp, trend, method="MIN"):
    both, either = OPERATORS[method]
    cold, mild = (
        np.interp(temp, [10, 20], [1, 0]),
        np.interp(temp, [15, 20, 22, 25], [0, 1, 0.5, 0]),
    )
    falling = 1 / (1 + np.exp(4 * trend))
    return either(cold, both(mild, falling)), 0.5 * both(mild, 1 - falling), mild


@pytest.mark.parametrize("accumulation", ACCUMULATIONS)
@pytest.mark.parametrize(
    ("method", "activation"), [("MIN", "MIN"), ("PROD", "PROD"), ("BDIF", "MIN")]
)
def test_the_centre_of_gravity_is_the_standards_integral(method, activation, accumulation):
    methods = f"AND : {method}; ACT : {activation}; ACCU : {accumulation};"
    text = HEATER.replace("AND : MIN; ACT : MIN; ACCU : MAX;", methods)
    controller = Controller.from_fcl_text(text.replace("TRIAN 0 20 40", "TRAPE 0 20 90 95"))
    sets = np.interp(POWER, [50, 80], [0, 1]), np.interp(POWER, [0, 20, 90, 95], [0, 1, 1, 0])
    for row, (got,) in zip(ROWS, controller.evaluate(ROWS, warn=False), strict=True):
        cut = map(OPERATORS[activation][0], strengths(*row, method), sets)
        shape = ACCUMULATIONS[accumulation](*cut)
        assert got == pytest.approx(
            np.average(POWER, weights=shape) if shape.any() else -1, abs=0.02
        )


@pytest.mark.parametrize(
    ("method", "wanted"), [("LM", -20), ("RM", 0), ("MM", -10), ("COA", -17.5)]
)
def test_maxima_go_from_left_to_right(method, wanted):
    text = HEATER.replace("50 80 100 100", "-50 -20 0 0").replace("0 20 40", "-100 -80 -60")
    controller = Controller.from_fcl_text(text.replace("COG;", f"{method};"))
    assert controller.evaluate([5, 0]) == pytest.approx([wanted], abs=0.1)


@pytest.mark.parametrize("accumulation", ["MAX", "NSUM"])
def test_singletons_accumulate_before_they_are_averaged(accumulation):
    controller = Controller.from_fcl_text(SINGLETONS.replace("MAX", accumulation))
    high, *lows = strengths(*ROWS.T)
    low = ACCUMULATIONS[accumulation](*lows)
    wanted = (20 * low + high * (100 - 2 * ROWS[:, 0] - ROWS[:, 1])) / (low + high)
    assert controller.evaluate(ROWS)[:, 0] == pytest.approx(wanted, rel=1e-12)


def test_the_default_stands_in_where_no_rule_fires():
    outputs, unfired, _ = CLEAN.evaluate_with_flags([28, 0])
    assert (outputs.tolist(), unfired.tolist()) == ([-1], [True])


def test_a_last_weight_is_the_rules_and_others_are_their_conclusions():
    def rules(conclusions):
        return Controller.from_fcl_text(HEATER.replace("power IS low WITH 0.5", conclusions)).rules[
            1:
        ]

    assert [r.split("then ")[1] for r in rules("power IS low, power IS high WITH 0.5")] == [
        "power is low, power is high (weight 0.5)"
    ]
    assert [r.split("then ")[1] for r in rules("power IS low WITH 0.5, power IS high")] == [
        "power is low (weight 0.5)",
        "power is high",
    ]


def test_each_rule_block_has_its_own_operators():
    second = "END_RULEBLOCK RULEBLOCK second AND : PROD; RULE 2"
    controller = Controller.from_fcl_text(HEATER.replace("RULE 2", second))
    assert [w for _, w in controller.explain([18, 0.1]).rules] == pytest.approx(
        [strengths(18, 0.1)[0], strengths(18, 0.1, "PROD")[1]]
    )
    assert Controller.from_fcl_text(controller.to_fcl()).rules == controller.rules


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        HEATER.encode("utf-16"),
        HEATER.lower().replace("\n", " // ok\r"),
        f"(* café\n *) /* TERM */{HEATER}\x1a".encode("cp1252"),
        HEATER.replace("temp : REAL; trend", "temp, trend").replace("IS cold", "is COLD"),
        HEATER.replace("RANGE := (0 .. 30);", "").replace(
            "REAL; trend", "REAL; RANGE:=(0..30); trend"
        ),
        HEATER.replace(") (", "), (").replace("WITH 0.5;", "WITH +.5e0").replace("high;", "high"),
    ],
    ids=range(6),
)
def test_files_load_as_people_write_them(content):
    assert Controller.from_fcl_text(content) == CLEAN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEATER.replace("ACCU : MAX;", ""), "line 20: .*no ACCU, so MAX is assumed"),
        (SINGLETONS.replace("ACCU : MAX;", ""), "line 20: .*no ACCU"),
        (HEATER.replace("ACCU : MAX", "ACCU : NSUM"), "line 20: NSUM .* cap it at 1"),
        (SINGLETONS.replace("COGS;", "COGS; ACCU : MAX;"), "fuzzylite sums them"),
        (
            HEATER.replace(
                "(temp IS mild AND trend IS falling)", "temp IS mild AND trend IS falling"
            ),
            "line 22: a OR b AND c",
        ),
        (
            HEATER.replace(
                "NOT (trend IS falling)", "(temp IS cold OR temp IS mild AND trend IS steady)"
            ),
            "line 23: a OR b",
        ),
        (
            HEATER.replace("TRIAN", "Triangle").replace("IS low", "IS NOT low"),
            "line 23: NOT in a conclusion",
        ),
    ],
    ids=range(7),
)
def test_what_other_tools_read_otherwise_gives_a_warning(text, message):
    with pytest.warns(FuzzyWarning, match=message):
        Controller.from_fcl_text(text)


def test_those_files_keep_their_meaning():
    text = (
        HEATER.replace("ACCU : MAX;", "")
        .replace("OR (temp", "OR temp")
        .replace("falling) T", "falling T", 1)
    )
    with pytest.warns(FuzzyWarning):
        assert Controller.from_fcl_text(text) == CLEAN


@pytest.mark.filterwarnings("error")
def test_what_all_tools_read_alike_gives_none():
    text = HEATER.replace(
        "cold OR (temp IS mild AND trend IS falling)", "mild AND trend IS falling OR temp IS cold"
    )
    assert Controller.from_fcl_text(text).evaluate(ROWS) == pytest.approx(CLEAN.evaluate(ROWS))
    Controller.from_fcl_text(SINGLETONS.replace("ACCU : MAX;", "").replace("RULE 3", "//"))


def test_one_of_several_blocks_must_be_chosen():
    text = HEATER + SINGLETONS.replace("heater", "other")
    assert Controller.from_fcl_text(text, block="heater") == CLEAN
    assert len(Controller.from_fcl_text(text, block="other").rules) == 3
    with pytest.raises(InputError, match=r"\['heater', 'other'\]; choose one"):
        Controller.from_fcl_text(text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("DEFAULT := -1", "DEFAULT := NC", "line 18: DEFAULT := NC is not supported"),
        ("GAUSS 0 0.5", "COSINE 0 1", "line 12: the membership function 'COSINE' is not supported"),
        ("GAUSS 0 0.5", "GAUSS temp 1", "line 12: the variable 'temp' in the place of a number"),
        ("GAUSS 0 0.5", "GAUSS 0 0", "line 12: TERM steady: .*width other than 0"),
        ("GAUSS 0 0.5", "GAUSS 0", "line 12: GAUSS takes 2 numbers, got 1"),
        ("(22, 0.5)", "(12, 0.5)", "line 7: TERM mild: .*left to right"),
        ("(22, 0.5)", "(22, 5)", "line 7: TERM mild: .*from 0 to 1"),
        ("(22, 0.5)", "(22, 0,5)", r"line 7: expected '\)', found ','"),
        ("AND : MIN", "AND : HAMACHER", "line 21: the AND method 'HAMACHER' is not supported"),
        ("COG;", "WTAVER;", "line 17: the METHOD 'WTAVER' is not supported"),
        ("COG;", "COGS;", "COGS needs singletons"),
        ("TRIAN 0 20 40", "20", "singletons beside other shapes"),
        ("TRIAN 0 20 40", "FUNCTION temp * trend", "line 15: a FUNCTION that is not linear"),
        ("TRIAN 0 20 40", "FUNCTION sin(temp)", "line 15: 'sin' in a FUNCTION is not supported"),
        ("IS cold", "IS very cold", "line 22: the hedge 'very' is not supported"),
        ("IS cold", "IS clod", "line 22: .*did you mean 'cold'"),
        ("temp IS cold", "power IS low", "line 22: the output 'power' as an input"),
        ("WITH 0.5", "WITH trend", "line 23: the variable 'trend' in the place of a number"),
        ("RULE 2", "END_RULEBLOCK RULEBLOCK b ACT : PROD; RULE 2", "different ACT methods"),
        ("FUZZIFY temp", "VAR x : REAL; END_VAR FUZZIFY temp", "line 5: the section 'VAR'"),
        ("RULE 2", "(* RULE 2", "line 23: this comment is never closed"),
        ("END_FUNCTION_BLOCK", "", "found the end of the file"),
        ("IF temp", "IF " + "(" * 9999, "at most 100 levels"),
    ],
    ids=range(23),
)
def test_what_is_wrong_or_unsupported_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        Controller.from_fcl_text(HEATER.replace(old, new, 1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind.startswith("fcl")])
def test_what_came_from_fcl_goes_back_unchanged(kind, tmp_path):
    KINDS[kind].to_fcl(tmp_path / "out.fcl")
    assert Controller.from_fcl(tmp_path / "out.fcl") == KINDS[kind]


@pytest.mark.parametrize("method", ["centroid", "som", "lom"])
def test_a_fis_controller_keeps_its_outputs_and_says_what_is_renamed(method):
    text = (EXAMPLES / "positioner.fis").read_text().replace("centroid", method)
    controller = Controller.from_fis_text(
        text.replace("[-10 10]", "[-10 0]").replace("speed", "OR")
    )
    with pytest.warns(FuzzyWarning, match="'OR' is v_OR, 'hard pull' is hard_pull.*did not move"):
        written = controller.to_fcl()
    assert {"centroid": "COG", "som": "RM", "lom": "LM"}[method] + ";" in written
    rows = rows_for(controller)
    again = Controller.from_fcl_text(written).evaluate(rows, warn=False)
    assert np.array_equal(again, controller.evaluate(rows, warn=False))


@pytest.mark.parametrize("kind", ["larsen", "bounded", "sugeno-wtaver", "scikit-centroid"])
def test_other_kinds_are_written_closely_and_with_a_warning(kind):
    with pytest.warns(FuzzyWarning, match="in FCL, .*moved by up to"):
        again = Controller.from_fcl_text(KINDS[kind].to_fcl())
    rows = rows_for(again)[:150]
    assert again.evaluate(rows) == pytest.approx(KINDS[kind].evaluate(rows), abs=0.02)


def test_a_weighted_sum_is_refused():
    with pytest.raises(InputError, match="FCL cannot express the defuzzifier wtsum"):
        KINDS["sugeno-wtsum"].to_fcl()


REFUSED = {
    "cinthia": "the variable 'meanGood'",
    "membershipFunctionsDemo": "'outVar' has no DEFUZZIFY",
    "testDeMorgan_1": "have no width",
}


@needs_reference
@pytest.mark.parametrize("path", sorted(REFERENCE.glob("fcl/*.fcl")), ids=lambda path: path.stem)
def test_jfuzzylogics_examples_load_and_round_trip(path):
    if path.stem in REFUSED:
        with pytest.raises(InputError, match=REFUSED[path.stem]):
            Controller.from_fcl(path)
        return
    controller = Controller.from_fcl(path)
    with warnings.catch_warnings(action="ignore"):
        again, rows = Controller.from_fcl_text(controller.to_fcl()), rows_for(controller)
        assert np.array_equal(again.evaluate(rows), controller.evaluate(rows))
    if path.stem == "tipper":
        # What jFuzzyLogic prints for its own example.
        assert controller.evaluate([3, 7]) == pytest.approx([11.701603788948043], rel=1e-12)


PIECES = st.sampled_from(
    ["", "0", "-", "1e999", "1e150", "nan", "inf", ";", "(", ")", "\0", "٣", " NOT "]
)


@settings(max_examples=1000, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([HEATER, SINGLETONS]),
    st.lists(st.tuples(st.integers(0, len(HEATER)), st.integers(0, 4), PIECES), max_size=2),
)
def test_a_mangled_file_is_refused_or_is_a_working_controller(text, edits):
    for place, length, piece in edits:
        text = text[:place] + piece + text[place + length :]
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
        assert np.isfinite(Controller.from_fcl_text(text.encode()).evaluate(ROWS)).all()
