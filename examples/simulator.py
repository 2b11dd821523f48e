"""Stands in for a simulator under `pso worker`: the spring of spring.toml, as a program."""

import json
import sys

design = json.load(sys.stdin)
wire, coil, turns = design["d"], design["D"], design["N"]
print((turns + 2) * coil * wire**2)
