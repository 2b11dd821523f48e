"""Our medians against the 90th percentiles of an independent implementation of the papers.

A sample of the rows runs by default; PSO_ALL_TARGETS=1 runs them all.
"""

import csv
import os
import re

import numpy as np
import pytest
from support import REFERENCE, needs_reference

from pso_core import benchmarks, minimize

FALLING = {"w": (0.9, 0.4), "c1": 2, "c2": 2}
# A paper's own baselines and variants, in our terms.
VARIANTS = {
    ("fatpso", "spso"): ("pso", {"w": (0.9, 0.1), "c1": 1.49, "c2": 1.49}),
    ("individual", "pso"): ("pso", FALLING),
    ("fglt", "pso"): ("pso", FALLING),
    ("fglt", "ring_pso"): ("pso", FALLING | {"topology": "ring"}),
    ("fglt", "fglt_constant"): ("fglt", {"c1": 2, "c2": 1, "c3": 1}),
    ("aging", "pso"): ("pso", {"w": 0.729, "c1": 1.49445, "c2": 1.49445}),
}


def target_rows():
    for path in sorted(REFERENCE.glob("spec/targets/*.csv")):
        for row in csv.DictReader(path.read_text().splitlines()):
            if row["prototype_p90"]:
                name = "-".join(
                    [path.stem, *(row[key] for key in ("algorithm", "function", "dim"))]
                )
                yield pytest.param(path.stem, row, id=f"{name}-{row['note'].split(';')[0]}")


@pytest.mark.long
@needs_reference
@pytest.mark.parametrize(
    ("paper", "row"), list(target_rows())[:: 1 if os.environ.get("PSO_ALL_TARGETS") else 41]
)
def test_the_median_is_within_the_references_range(paper, row):
    name = row["algorithm"].removesuffix("_reflect")
    algorithm, options = VARIANTS.get((paper, name), (name, {}))
    noted = dict(re.findall(r"(\w+)=([\w.]+)", row["note"].split(";")[0]))
    options = options | {
        key: noted[key] for key in ("boundary", "mutation", "scope") if key in noted
    }
    options |= {"swarm_size": int(row["swarm_size"])}
    if row["note"].startswith("clamp"):
        options["boundary"] = "clamp"
    function, dim = re.sub("shifted_|rotated_", "", row["function"]), int(row["dim"])
    low, high, *start = (float(row[key]) for key in ("lower", "upper", "init_lower", "init_upper"))
    values = []
    for seed in range(15):
        fun = benchmarks.get(
            function,
            dim,
            shift=seed if "shifted" in row["function"] else None,
            rotate=seed if "rotated" in row["function"] else None,
            condition=float(noted.get("condition", 1)),
            # Two of the papers print Schwefel 2.26 without its constant.
            bias=-418.9829 * dim * (function == "schwefel_2_26" and paper != "fatpso"),
            box=(low, high),
            init_range=start,
            noise_seed=seed,
        )
        budget = int(row["evaluations"])
        values.append(
            minimize(
                fun, algorithm=algorithm, options=options, max_evaluations=budget, seed=seed
            ).fun
        )
    error, limit = np.median(values) - fun.minimum, float(row["prototype_p90"]) - fun.minimum
    assert error <= max(1.25 * limit, 1e-12)
