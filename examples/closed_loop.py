"""Tunes a fuzzy position controller on a simulated cart, and draws the runs before and after.

Usage: python examples/closed_loop.py [PICTURE]. The picture needs the `plot` extra.
"""

import sys
from pathlib import Path

import numpy as np
import numpy.typing as npt
from matplotlib.figure import Figure

from pso_core.fuzzy import Controller, tune

STEP, STEPS = 0.04, 125
MASS, FRICTION = 1.0, 0.3
# One cart for each target, so that a step of the simulation is one batch for the controller.
TARGETS = np.array([1.5, 0.5, -1.0])
Array = npt.NDArray[np.float64]


def simulate(controller: Controller) -> tuple[Array, Array]:
    """Positions and forces: a row for each step, and a column for each cart."""
    position, speed = np.zeros(len(TARGETS)), np.zeros(len(TARGETS))
    positions, forces = np.empty((2, STEPS, len(TARGETS)))
    for step in range(STEPS):
        force = controller.evaluate(np.column_stack([TARGETS - position, speed]), warn=False)[:, 0]
        speed += STEP * (force - FRICTION * speed) / MASS
        position += STEP * speed
        positions[step], forces[step] = position, force
    return positions, forces


def cost(controller: Controller) -> float:
    """Time-weighted absolute error, plus prices on effort and on chatter."""
    positions, forces = simulate(controller)
    times = STEP * np.arange(1, STEPS + 1)[:, None]
    error = np.mean(times * np.abs(TARGETS - positions))
    return float(error + 0.01 * np.mean(forces**2) + 0.05 * np.mean(np.diff(forces, axis=0) ** 2))


def main() -> None:
    picture = sys.argv[1] if len(sys.argv) > 1 else "closed_loop.png"
    start = Controller.from_fis(Path(__file__).with_name("positioner.fis"))
    tuning = tune(start, cost=cost, max_evaluations=4000, seed=1)
    print(f"cost before {tuning.initial_cost:.4f}, after {tuning.cost:.4f}")

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    runs = {"before": start, "after": tuning.controller}
    for axes, (title, controller) in zip(
        figure.subplots(1, 2, sharey=True), runs.items(), strict=True
    ):
        axes.plot(STEP * np.arange(1, STEPS + 1), simulate(controller)[0])
        axes.hlines(TARGETS, 0, STEP * STEPS, colors="grey", linestyles=":")
        axes.set(
            title=f"{title}: cost {cost(controller):.3f}", xlabel="time (s)", ylabel="position"
        )
    figure.savefig(picture)


if __name__ == "__main__":
    main()
