"""The FATPSO controller's evaluation time beside scikit-fuzzy and pyfuzzylite; and tuning."""

import json
import re
import subprocess
import venv
import warnings
from pathlib import Path

import numpy as np
from skfuzzy.control import ControlSystemSimulation
from timing import race, table

from pso_core.checks import Floats
from pso_core.fuzzy import Controller, fatpso_system, tune

ROOT = Path(__file__).parent.parent
ROWS, SINGLE_ROWS = 1000, 100


def pyfuzzylite_seconds(controller: Controller, rows: Floats) -> float:
    environment = ROOT / "build" / "pyfuzzylite"
    if not environment.exists():
        venv.create(environment, with_pip=True)
    subprocess.run([environment / "bin/pip", "install", "--quiet", "pyfuzzylite"], check=True)
    texts = [text for text, _ in controller.explain(rows[0]).rules]
    given = controller._definition.to_data() | {"rule_texts": texts, "rows": rows.tolist()}
    command = [environment / "bin/python", Path(__file__).with_name("fuzzylite_peer.py")]
    answer = json.loads(subprocess.check_output(command, input=json.dumps(given), text=True))
    # Its grid is another, so the two agree only roughly.
    misses = abs(answer["outputs"] - controller.evaluate(rows)) / np.ptp(
        controller.output_ranges, 1
    )
    assert np.median(misses) < 0.01
    return float(answer["seconds"])


def evaluation() -> None:
    sampled = Controller.from_skfuzzy(fatpso_system(), ["NCBPE", "CV"], ["Vck", "rho"])
    parametric = Controller.from_fis_text(sampled.to_fis())
    rows = np.random.default_rng(0).uniform(0, [1, 1e-6], (ROWS, 2))
    singles = rows[:SINGLE_ROWS].tolist()
    arrays, scalars = (ControlSystemSimulation(fatpso_system()) for _ in range(2))

    def scikit_batch() -> None:
        arrays.inputs({"NCBPE": rows[:, 0], "CV": rows[:, 1]})
        arrays.compute()

    def scikit_singles() -> None:
        scalars.reset()
        for ncbpe, cv in singles:
            scalars.inputs({"NCBPE": ncbpe, "CV": cv})
            scalars.compute()

    ours = {"ours, from scikit-fuzzy": sampled, "ours, from .fis": parametric}
    # Ours repeat, to be as warm as the peers are within their long calls.
    batch = race(
        {name: lambda c=c: [c.evaluate(rows) for _ in range(20)] for name, c in ours.items()}
        | {"scikit-fuzzy": scikit_batch}
    )
    single = race(
        {name: lambda c=c: [c.evaluate(row) for row in singles * 20] for name, c in ours.items()}
        | {"scikit-fuzzy": scikit_singles}
    )
    for name in ours:
        batch[name] /= 20
        single[name] /= 20
    batch["pyfuzzylite"] = pyfuzzylite_seconds(parametric, rows)
    table(
        [
            "FATPSO controller",
            "per row of 1,000",
            "against scikit-fuzzy",
            "against pyfuzzylite",
            "single call",
        ],
        [
            [
                name,
                f"{1e6 * seconds / ROWS:.3g} us",
                f"{batch['scikit-fuzzy'] / seconds:,.0f}x",
                f"{batch['pyfuzzylite'] / seconds:.3g}x",
                f"{1e6 * single[name] / SINGLE_ROWS:,.2f} us "
                f"({single['scikit-fuzzy'] / single[name]:,.0f}x)"
                if name in single
                else "",
            ]
            for name, seconds in batch.items()
        ],
    )


def tuning() -> None:
    original, gains = Controller.from_fis(ROOT / "examples/positioner.fis"), []
    for seed in range(10):
        random = np.random.default_rng(seed)

        def moved(match: re.Match[str], random: np.random.Generator = random) -> str:
            params = np.array(match[1].split(), float)
            return f"',[{' '.join(map(str, params + random.uniform(-0.4, 0.4, len(params))))}]"

        start = Controller.from_fis_text(re.sub(r"',\[(.*)\]", moved, original.to_fis()))
        rows = random.uniform([-2, -3], [2, 3], (400, 2))
        tuned = tune(start, rows, original.evaluate(rows), seed=seed)
        assert tuned.validation_cost and tuned.initial_validation_cost
        gains.append(tuned.initial_validation_cost / tuned.validation_cost)
    print(
        f"Tuning cuts the held-out error {min(gains):.3g}x at least, "
        f"{np.median(gains):.3g}x in the median"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    evaluation()
    tuning()
