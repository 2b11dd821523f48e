"""Who informs whom."""

import math

import numpy as np
import numpy.typing as npt

TOPOLOGIES = ("global", "ring", "von_neumann")


def neighbours(topology: str, size: int) -> npt.NDArray[np.int64]:
    """A row of neighbours for each particle. The global topology needs none.

    The von Neumann lattice is wound as a helix, which fits every swarm size.
    """
    row = round(math.sqrt(size))
    offsets = {"global": [], "ring": [-1, 1], "von_neumann": [-1, 1, -row, row]}[topology]
    return (np.arange(size)[:, None] + np.array(offsets, np.int64)) % size
