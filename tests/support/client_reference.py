"""For the Go and Node tests: writes certificates to a folder, and prints Python's results."""

import json
import math
import sys
from pathlib import Path

from certificates import write_certificates

from pso_core import Formula, Integer, minimize
from pso_core.fuzzy import Controller

write_certificates(Path(sys.argv[1]))
shared = {"bounds": {"a": (-5, 5), "n": Integer(0, 9)}, "seed": 2**63 + 7}
formula = minimize(
    Formula("(a - 1.5)^2 + abs(n - 4)"),
    constraints="a + n <= 5",
    max_evaluations=3_000_000,
    **shared,
)
remote = minimize(
    lambda p: math.nan if p["a"] < 0 else p["a"] * p["a"] + p["n"],
    constraints=lambda p: 2 - p["a"],
    max_evaluations=400,
    **shared,
)
controller = Controller.from_fis(Path(__file__).parents[2] / "examples/positioner.fis")
outputs = controller.evaluate([0.4, -1]).tolist()
print(json.dumps({"formula": formula.to_dict(), "remote": remote.to_dict(), "outputs": outputs}))
