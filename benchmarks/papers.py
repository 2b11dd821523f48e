"""Reruns the papers' main tables. Each cell is the paper's mean, then our mean and median."""

import argparse
import math
import tomllib
from pathlib import Path
from typing import Any

from timing import table

from pso_core import benchmarks
from pso_core.comparison import compare


def figure(value: float) -> str:
    if math.isnan(value):
        return "?"
    return f"{value:.0f}" if 100 <= abs(value) < 1e5 else f"{value:.2g}"


def instances(
    function: str, dim: int, row: dict[str, Any], seeds: int
) -> list[benchmarks.Benchmark]:
    """The papers give neither their shifts nor their matrices, so each run draws its own."""
    composed = function in ("rotated_cf3", "hybrid_composition")
    name = function if composed else function.replace("shifted_", "").replace("rotated_", "")
    settings = {key: value for key, value in row.items() if key != "paper"}
    return [
        benchmarks.get(
            name,
            dim,
            shift=seed if composed or "shifted" in function else None,
            rotate=seed if composed or "rotated" in function else None,
            noise_seed=seed,
            **settings,
        )
        for seed in range(seeds)
    ]


def rerun(spec: dict[str, Any], seeds: int) -> None:
    algorithms = {}
    for column in spec["columns"]:
        variant = spec.get("variants", {}).get(column, {"algorithm": column, "options": {}})
        algorithms[column] = variant | {"options": spec["options"] | variant["options"]}
    rows = []
    for function, row in spec["rows"].items():
        problems = instances(function, spec["dim"], row, seeds)
        outcome = compare(
            algorithms, {function: problems}, seeds, max_evaluations=spec["evaluations"]
        )
        floor = problems[0].minimum
        cells = [
            f"{figure(paper)}: {figure(s.mean + floor)} / {figure(s.median + floor)}"
            for paper, s in zip(row["paper"], outcome.summaries, strict=True)
        ]
        rows.append([function, *cells])
    options = spec["options"]
    print(f"### {spec['title']}\n")
    print(
        f"{options['swarm_size']} particles, {spec['evaluations']:,} evaluations, "
        f"`{options['boundary']}`.\n"
    )
    table(["function", *spec["columns"]], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--only", default="", help="part of a table's title")
    arguments = parser.parse_args()
    for spec in tomllib.loads(Path(__file__).with_suffix(".toml").read_text())["table"]:
        if arguments.only in spec["title"]:
            rerun(spec, arguments.seeds)


if __name__ == "__main__":
    main()
