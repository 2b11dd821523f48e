"""Evaluation time beside scikit-fuzzy and pyfuzzylite; tuning; learning; C on an Arduino Uno."""

import functools
import itertools
import json
import re
import runpy
import subprocess
import venv
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from skfuzzy.control import ControlSystemSimulation
from timing import race, run_parts, table

from pso_core.checks import Floats
from pso_core.fuzzy import Controller, fatpso_system, learn, tune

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


def root_mean_square(misses: Floats) -> float:
    return float(np.sqrt(np.mean(misses**2)))


def blank_grid(inputs: Floats, outputs: Floats, across: Sequence[int]) -> Controller:
    """Two bells for each of the inputs `across`, and rules whose linear functions are all 0."""
    cells = list(itertools.product(["low", "high"], repeat=len(across)))
    conditions = (
        " and ".join(f"x{k} is {term}" for k, term in zip(across, cell, strict=True))
        for cell in cells
    )
    functions = {f"f{k}": {"constant": 0} for k in range(len(cells))}
    return Controller.build(
        {f"x{k}": (x.min(), x.max(), ["low", "high"], "gbellmf") for k, x in enumerate(inputs.T)},
        {"y": (outputs.min(), outputs.max(), functions)},
        [f"if {condition} then y is f{k}" for k, condition in enumerate(conditions)],
    )


def checking_error(
    inputs: Floats, outputs: Floats, rows: int, across: Sequence[int] | None = None
) -> float:
    """Fit the first `rows`, and check on the rest: by `learn`, or by `tune` from a blank grid."""
    x, y = inputs[:rows], outputs[:rows]
    fit = learn(x, y, seed=1) if across is None else tune(blank_grid(x, y, across), x, y, seed=1)
    return root_mean_square(fit.controller.evaluate(inputs[rows:])[:, 0] - outputs[rows:])


def learning() -> None:
    from sklearn.datasets import load_diabetes
    from sklearn.linear_model import LinearRegression

    dataset = runpy.run_path(str(ROOT / "examples/mackey_glass.py"))["dataset"]
    inputs, outputs = load_diabetes(return_X_y=True)
    rows, lines = 3 * len(inputs) // 4, []
    # The diabetes grid is over body mass, blood pressure and triglycerides.
    for name, lags, measures in (("learn", None, None), ("tune", range(4), (2, 3, 8))):
        x, y = dataset()
        jangs = functools.partial(checking_error, x, y, 500, lags)
        later = [checking_error(x, y, 500, lags) for x, y in map(dataset, range(1118, 9000, 1000))]
        ratios = []
        for seed in range(20):
            order = np.random.default_rng(seed).permutation(len(inputs))
            x, y = inputs[order], outputs[order]
            linear = LinearRegression().fit(x[:rows], y[:rows]).predict(x[rows:])
            ratios.append(
                checking_error(x, y, rows, measures) / root_mean_square(linear - y[rows:])
            )
        lines.append(
            [
                name,
                f"{jangs():.5f} in {race({name: jangs})[name]:.2f} s",
                f"{min(later):.4f} to {max(later):.4f}",
                f"{np.mean(ratios):.3f} ({min(ratios):.3f} to {max(ratios):.3f})",
            ]
        )
    table(["", "Mackey-Glass", "8 later stretches", "diabetes, against linear regression"], lines)


def uno() -> None:
    avr, samples = (
        runpy.run_path(str(ROOT / f"tests/support/{name}.py")) for name in ("avr", "controllers")
    )
    sketch = '#include "gains.h"\nvoid step(const float *in, float *out) { gains(in, out); }'
    lines = []
    for kind in ("mamdani", "sugeno"):
        controller = samples["scheduler"](kind)
        rows = samples["rows_for"](controller, 100)
        run = avr["run"](sketch, rows, 3, {"gains.h": controller.to_c("gains", dtype="float")})
        counts = run.flash, run.static_ram, run.stack, run.cycles.max()
        miss = abs(run.outputs - controller.evaluate(rows)).max()
        milliseconds = 1000 * run.cycles.max() / avr["HERTZ"]
        lines.append([kind, *(f"{n:,}" for n in counts), f"{milliseconds:.1f}", f"{miss:.0e}"])
    table(["", "flash", "static RAM", "stack", "most cycles", "ms", "largest error"], lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, evaluation, tuning, learning, uno)
