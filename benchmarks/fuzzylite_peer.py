"""Times pyfuzzylite on a Mamdani controller given as JSON on standard input.

It runs in an environment of its own, because pyfuzzylite needs a NumPy older than 2.
"""

import json
import sys
import time
from typing import Any

import fuzzylite as fl
import numpy as np


def terms(variable: dict[str, Any]) -> list[Any]:
    kinds = {
        "trimf": fl.Triangle,
        "trapmf": fl.Trapezoid,
        "gaussmf": lambda n, s, c: fl.Gaussian(n, c, s),
    }
    return [kinds[term["shape"]](term["name"], *term["params"]) for term in variable["terms"]]


def main() -> None:
    given = json.load(sys.stdin)
    inputs = [
        fl.InputVariable(v["name"], minimum=v["low"], maximum=v["high"], terms=terms(v))
        for v in given["inputs"]
    ]
    outputs = [
        fl.OutputVariable(
            v["name"], minimum=v["low"], maximum=v["high"], terms=terms(v),
            aggregation=fl.Maximum(), defuzzifier=fl.Centroid(100),
        )
        for v in given["outputs"]
    ]  # fmt: skip
    block = fl.RuleBlock(
        conjunction=fl.Minimum(), disjunction=fl.Maximum(), implication=fl.Minimum(),
        activation=fl.General(), rules=[fl.Rule.create(text) for text in given["rule_texts"]],
    )  # fmt: skip
    engine = fl.Engine(input_variables=inputs, output_variables=outputs, rule_blocks=[block])
    rows, laps = np.array(given["rows"]), []
    for _ in range(9):
        began = time.perf_counter()
        engine.input_values = rows
        engine.process()
        laps.append(time.perf_counter() - began)
    print(json.dumps({"seconds": float(np.median(laps)), "outputs": engine.output_values.tolist()}))


if __name__ == "__main__":
    main()
