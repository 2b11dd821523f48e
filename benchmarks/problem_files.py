"""How often default settings reach a problem file's best known value.

The value is read from a comment in the file: "Best known: V" or "Certified minimum: V".
"""

import argparse
import re
import statistics
from pathlib import Path

from timing import table

from pso_core import load_problem, minimize

DESIGNS = ("welded_beam", "spring", "pressure_vessel")
TOLERANCES = {"Best known": 1e-3, "Certified minimum": 1e-6}


def main() -> None:
    examples = Path(__file__).parent.parent / "examples"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "files", nargs="*", type=Path, default=[examples / f"{n}.toml" for n in DESIGNS]
    )
    parser.add_argument("--seeds", type=int, default=100)
    arguments = parser.parse_args()
    rows = []
    for path in arguments.files:
        ((kind, value),) = re.findall(
            rf"({'|'.join(TOLERANCES)}): ([0-9.]*[0-9])", path.read_text()
        )
        problem, target = load_problem(path), float(value) * (1 + TOLERANCES[kind])
        results = [minimize(**problem, seed=seed, target=target) for seed in range(arguments.seeds)]
        reached = sum(result.success for result in results)
        median = statistics.median(result.nfev for result in results)
        rows.append(
            [path.stem, f"{TOLERANCES[kind]:g}", f"{reached} of {len(results)}", f"{median:,.0f}"]
        )
    table(["problem", "relative tolerance", "seeds that reach it", "median evaluations"], rows)


if __name__ == "__main__":
    main()
