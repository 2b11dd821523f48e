"""Controllers of every kind, and data to learn from."""

import numpy as np
import skfuzzy
from skfuzzy import control

from pso_core.fuzzy import Controller

SHAPES = {
    "tri": ("trimf", 1, 3, 8), "step": ("trapmf", 0, 0, 2, 6), "up": ("linsmf", 2, 9),
    "down": ("linzmf", 3, 7), "gauss": ("gaussmf", 2, 4), "two": ("gauss2mf", 1, 3, 2, 5),
    "bell": ("gbellmf", 2, 1.5, 6), "sig": ("sigmf", -2, 5), "dsig": ("dsigmf", 3, 2, 1, 7),
    "psig": ("psigmf", 2, 3, -4, 8), "s": ("smf", 1, 8), "z": ("zmf", 2, 7),
    "pi": ("pimf", 1, 4, 5, 9), "rough": [(1, 0.2), (3, 0.9), (3, 0.4), (6, 1), (9.5, 0.1)],
}  # fmt: skip
NAMES = list(SHAPES)
FUNCTIONS = {
    name: {"a": k - 5, "b": 0.5, "constant": k} if k % 2 else k for k, name in enumerate(NAMES)
}
RULES = [
    f"if a is {name} {['and', 'or'][k % 2]} b is {'not ' * (k % 3 == 0)}{NAMES[k - 5]} "
    f"then y is {NAMES[3 * k % 10]}{f', z is {name}' * (k % 4 > 0)} with {(k + 7) / 20}"
    for k, name in enumerate(NAMES)
] + ["if not (a is tri and (b is up or a is s)) and b is bell then z is pi with 0.25"]
HEATER = """
FUNCTION_BLOCK heater
VAR_INPUT temp : REAL; trend : REAL; END_VAR
VAR_OUTPUT power : REAL; END_VAR
FUZZIFY temp
    TERM cold := (10, 1) (20, 0);
    TERM mild := (15, 0) (20, 1) (22, 0.5) (25, 0);
    RANGE := (0 .. 30);
END_FUZZIFY
FUZZIFY trend
    TERM falling := SIGM -4 0;
    TERM steady := GAUSS 0 0.5;
END_FUZZIFY
DEFUZZIFY power
    TERM low := TRIAN 0 20 40;
    TERM high := TRAPE 50 80 100 100;
    METHOD : COG;
    DEFAULT := -1;
END_DEFUZZIFY
RULEBLOCK first
    AND : MIN; ACT : MIN; ACCU : MAX;
    RULE 1 : IF temp IS cold OR (temp IS mild AND trend IS falling) THEN power IS high;
    RULE 2 : IF temp IS mild AND NOT (trend IS falling) THEN power IS low WITH 0.5;
END_RULEBLOCK
END_FUNCTION_BLOCK
"""
SINGLETONS = (
    HEATER.replace("TRIAN 0 20 40", "20")
    .replace("TRAPE 50 80 100 100", "FUNCTION 100 - 2 * (temp + trend / 2)")
    .replace("COG;", "COGS;")
    .replace("END_RULEBLOCK", "RULE 3 : IF temp IS mild THEN power IS low;\nEND_RULEBLOCK")
)


def mamdani(**methods):
    rules = [*RULES, "if a is pi then y is not gauss with 0.1"]
    variable = (0, 10, SHAPES)
    return Controller.build(
        dict.fromkeys("ab", variable), dict.fromkeys("yz", variable), rules, **methods
    )


def sugeno(**methods):
    inputs, outputs = (
        dict.fromkeys("ab", (0, 10, SHAPES)),
        dict.fromkeys("yz", (-50, 50, FUNCTIONS)),
    )
    return Controller.build(inputs, outputs, RULES, **methods)


def scikit(method="centroid", low=-8):
    """With nested rules, an input that appears twice in one, and samples that fit no formula."""
    a, b = (control.Antecedent(np.arange(11), name) for name in "ab")
    y = control.Consequent(np.linspace(low, low + 12, 37), "y", method)
    for variable in (a, b, y):
        variable.automf(names=["lo", "mid", "hi"])
    b["hand"] = np.array([0, 0, 0.1, 0.2, 0.3, 0.8, 0.9, 1, 1, 1, 1])
    y["soft"] = skfuzzy.gaussmf(y.universe, low + 8, 1.5)
    rules = [
        control.Rule((a["lo"] | a["mid"]) & ~b["hi"], y["lo"]),
        control.Rule(a["mid"] | b["mid"], y["mid"] % 0.8),
        control.Rule(a["hi"] & b["hand"], y["soft"]),
        control.Rule(a["hi"] | b["hi"], y["hi"] % 0.6),
    ]
    return Controller.from_skfuzzy(control.ControlSystem(rules), ["a", "b"])


def scheduler(kind):
    """Seven by seven rules that set three gains, as in the firmware of many a fuzzy PID."""
    names = ["NB", "NM", "NS", "ZE", "PS", "PM", "PB"]
    i, j = np.indices((7, 7))
    picks = np.clip([9 - i - j, i + j - 3, abs(i - j)], 0, 6).transpose(1, 2, 0)
    return Controller.build(
        dict.fromkeys(["e", "de"], (-3, 3, names)),
        dict.fromkeys(["kp", "ki", "kd"], (-3, 3, names)),
        table=np.array(names)[picks].tolist(),
        kind=kind,
    )


def every_kind():
    methods = ("centroid", "bisector", "mom", "som", "lom")
    fcl = {m: HEATER.replace("COG;", f"{m};") for m in ("COG", "COA", "MM", "LM", "RM")}
    return {
        **{f"mamdani-{m}": mamdani(defuzzifier=m) for m in methods},
        "larsen": mamdani(and_method="prod", or_method="probor", implication="prod"),
        **{f"aggregate-{m}": mamdani(aggregation=m) for m in ("sum", "probor")},
        "bounded": mamdani(and_method="bdif", or_method="bsum", aggregation="bsum"),
        **{f"sugeno-{m}": sugeno(defuzzifier=m) for m in ("wtaver", "wtsum")},
        **{f"scikit-{m}": scikit(m) for m in methods},
        **{f"fcl-{m}": Controller.from_fcl_text(text) for m, text in fcl.items()},
        "fcl-singletons": Controller.from_fcl_text(SINGLETONS),
    }


KINDS = every_kind()


def rows_for(controller, count=150):
    """Random rows within the ranges; then as many on a lattice that reaches beyond them."""
    random, (low, high) = np.random.default_rng(0), np.array(controller.input_ranges).T
    shares = [random.random((count, len(low))), random.integers(-2, 23, (count, len(low))) / 20]
    return low + np.vstack(shares) * (high - low)
