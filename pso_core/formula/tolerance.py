"""How closely an equality must hold: within 1e-6, or more closely if its own scale is small."""

from typing import Any

import numpy as np

from pso_core.checks import Floats
from pso_core.engine.context import Random
from pso_core.engine.decoder import Decoder
from pso_core.space.space import Space

USUAL_TOLERANCE = 1e-6
SHARE_OF_SCALE = 1e-5
# Equalities of at least this scale have the usual tolerance.
USUAL_SCALE = 0.1
# Beside an equality's largest term, what is below this share may be rounding.
ROUNDING = 1e-12
# No real variables meet a constant more closely than this share of it.
LAST_BITS = 1e-15
PROBES = 8


def probe_points(space: Space) -> Floats:
    """Fixed points all over the box, at which to measure an equality's terms."""
    reach = 2 * np.maximum(np.abs(space.anchor), 1)
    lower = np.where(space.open_ends[:, 0], space.anchor - reach, space.box.lower)
    upper = np.where(space.open_ends[:, 1], space.anchor + reach, space.box.upper)
    return Decoder(space)(lower + Random(0).uniform_rows(PROBES, len(lower)) * (upper - lower))


def largest(values: Floats) -> Floats:
    """The greatest finite magnitude in each column, or 0."""
    magnitudes: Floats = np.where(np.isfinite(values), np.abs(values), 0).max(axis=0)
    return magnitudes


def equality_tolerance(constant: Any, reach: Any, space: Space) -> Floats:
    """`constant` is the value to be met, and `reach` the largest size of any term in the box.

    The scale is the constant, or the reach where the constant is 0. The result is a power of
    ten, so that it does not hang on the last bits of a measurement.
    """
    constant = np.abs(constant)
    if space.open_ends.any():  # then the probes say nothing of the terms' sizes
        reach = np.where(constant > 0, 0, reach)
    reach = np.maximum(reach, constant)
    scale = np.where(constant > ROUNDING * reach, constant, reach)
    wanted = np.maximum(SHARE_OF_SCALE * scale, ROUNDING * reach)
    is_small = (scale > 1e-290) & (scale < USUAL_SCALE) & (wanted < USUAL_TOLERANCE)
    exponents = np.floor(np.log10(np.where(is_small, wanted, USUAL_TOLERANCE)) + 1e-6).astype(int)
    # Read from text, because NumPy's power rounds differently from one machine to the next.
    distinct, places = np.unique(exponents, return_inverse=True)
    return np.array([float(f"1e{k}") for k in distinct])[places].reshape(exponents.shape)
