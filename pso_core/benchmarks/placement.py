"""Where a benchmark's landscape lies: its shift and rotation."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pso_core.benchmarks.catalog import DEFINITIONS
from pso_core.benchmarks.seeded import Draws
from pso_core.checks import Floats

if TYPE_CHECKING:
    from pso_core.benchmarks.benchmark import Benchmark

SHIFT, ROTATION = 1, 2


class Placement(NamedTuple):
    """function(matrix @ ((x - origin) * scale) + offset); function(x) if there is no origin."""

    function: str
    origin: Floats | None = None
    scale: Floats | None = None
    offset: Floats | None = None
    matrix: Floats | None = None


def _central_point(draws: Draws, dim: int, low: float, high: float) -> Floats:
    return low + (high - low) * (0.1 + 0.8 * draws.uniforms(dim))


def _matrix(draws: Draws, dim: int, condition: float) -> Floats:
    return draws.rotation(dim) if condition == 1 else draws.conditioned(dim, condition)


def place_function(benchmark: "Benchmark") -> Placement:
    name, dim, shift, matrix = benchmark.name, benchmark.dim, benchmark.shift, benchmark.rotate
    function = name.removesuffix("_noise")
    if shift is None and matrix is None:
        return Placement(function)
    if isinstance(matrix, int):
        matrix = _matrix(Draws(matrix, ROTATION), dim, benchmark.condition)
    home, scale = DEFINITIONS[name].optimum(dim), np.ones(dim)
    # Schwefel's optimum lies near a corner, from where a plain shift or turn would take it or
    # its rivals out of the box. So it is mirrored at random, and turned about its optimum.
    if name == "schwefel_2_26" and not isinstance(shift, np.ndarray):
        if shift is not None:
            scale = np.where(Draws(shift, SHIFT).uniforms(dim) < 0.5, -1.0, 1.0)
        return Placement(function, home * scale, scale, home, matrix)
    if shift is None:
        # The papers' y = M x.
        centre = np.full(dim, DEFINITIONS[name].centre)
        return Placement(function, centre, scale, centre, matrix)
    if isinstance(shift, int):
        shift = _central_point(Draws(shift, SHIFT), dim, *benchmark.box)
    return Placement(function, shift, scale, home, matrix)


def place_components(benchmark: "Benchmark") -> list[Placement]:
    """The first component holds the global optimum; the last is a decoy at the origin."""
    dim, shift, rotate = benchmark.dim, benchmark.shift, benchmark.rotate
    definition = DEFINITIONS[benchmark.name]
    shifts = Draws(shift if isinstance(shift, int) else 0, SHIFT)
    rotations = Draws(rotate if isinstance(rotate, int) else 0, ROTATION)
    reach = definition.half_width
    optima = [_central_point(shifts, dim, -reach, reach) for _ in definition.components]
    optima[-1] = np.zeros(dim)
    if isinstance(shift, np.ndarray):
        optima[0] = shift
    return [
        Placement(
            function,
            optimum,
            np.full(dim, 1 / stretch),
            np.zeros(dim),
            rotate
            if isinstance(rotate, np.ndarray)
            else _matrix(rotations, dim, benchmark.condition),
        )
        for (function, stretch), optimum in zip(definition.components, optima, strict=True)
    ]
