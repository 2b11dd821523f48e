"""Which variables mattered: Sobol's total effects in a Gaussian process of the evaluations."""

from typing import NamedTuple

import numpy as np

from pso_core.checks import Floats
from pso_core.engine.context import Random
from pso_core.engine.state import Allowance
from pso_core.space.space import Space

MOST_ROWS = 250
MOST_VARIABLES = 100
DRAWS = 512
# It takes a + b * variables evaluations, and a model that foretells this share of the variation in
# values that it has not seen.
FEWEST_ROWS = (5, 2)
LEAST_FORETOLD = 0.3
TOO_FEW = "{} evaluations are too few to tell"


class Importance(NamedTuple):
    """Shares that sum to 1, by name or else by entry. If there are none, `untold` says why."""

    shares: dict[str, float]
    untold: str = ""

    def largest(self, count: int) -> list[tuple[str, float]]:
        return sorted(self.shares.items(), key=lambda named: -named[1])[:count]


def importances(space: Space, points: Floats, values: Floats) -> Importance:
    # It would add to the time of every import.
    from pso_core.algorithms.bayes.process import GaussianProcess

    rows, dim = np.flatnonzero(np.isfinite(values)), int(space.searched.sum())
    if dim > MOST_VARIABLES:
        return Importance({}, f"more than {MOST_VARIABLES} variables cannot be told apart")
    if len(rows) < (fewest := FEWEST_ROWS[0] + FEWEST_ROWS[1] * dim):
        return Importance({}, f"{TOO_FEW.format(len(rows))}; it takes {fewest} or more")
    # A search ends in a huddle, so the early rows say more about the whole range.
    rows = (
        rows[np.unique((np.linspace(0, 1, MOST_ROWS) ** 2 * (len(rows) - 1)).astype(int))]
        if len(rows) > MOST_ROWS
        else rows
    )
    coordinates = space.encode(points[rows])
    spans = np.ptp(coordinates, axis=0)
    places = (coordinates - coordinates.min(axis=0)) / np.where(spans > 0, spans, 1)
    model = GaussianProcess(space.is_unordered, len(rows), Allowance())
    if not np.ptp(values[rows]) or not model.learn(places, values[rows]) >= LEAST_FORETOLD:
        return Importance({}, f"{TOO_FEW.format(len(rows))}: their values look like noise")
    first, second = (_drawn(places, space, seed) for seed in (1, 2))
    names = space.names or [f"x[{k}]" for k in range(space.dim)]
    owners = np.repeat(range(len(names)), space.sizes if space.names else 1)[space.searched]
    means = model.means(first)
    effects = np.array([
        np.mean((model.means(np.where(owners == k, second, first)) - means) ** 2)
        for k in range(len(names))
    ])  # fmt: skip
    return Importance(dict(zip(names, (effects / effects.sum()).tolist(), strict=True)))


def _drawn(places: Floats, space: Space, seed: int) -> Floats:
    """Evenly over the range that was tried, or over the discrete values that were."""
    draws: Floats = Random(seed).uniform_rows(DRAWS, places.shape[1])
    for j, column in enumerate(places.T):
        if space.box.cell[j] or not column.any():
            tried = np.unique(column)
            draws[:, j] = tried[(draws[:, j] * len(tried)).astype(int)]
    return draws
