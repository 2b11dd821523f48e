"""Where the data, or a fit's residuals, stand out: their lines and dips, and their strongest waves.

A random start seldom meets a line that is a few rows wide, or one of a thousand frequencies.
Only exact operations and the places of maxima reach a result, so every machine finds the same.
"""

import math
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from pso_core.checks import Floats
from pso_core.formula.losses import ROBUST
from pso_core.formula.offsets import Offsets

# For each parameter.
CLUES = 8
LINES_PER_WIDTH = 4
# In n independent tries, noise seldom passes sqrt(2 log(n)) of its deviations and this many more.
STRIKING = 0.7
MOST_CELLS = 2**20
NOISE_ROWS = 4096


class Feature(NamedTuple):
    # In deviations of a single row's noise, if that were 1.
    strength: float
    # A line's middle, as a share of the span; or a wave's cycles along it.
    place: float
    # As a share of the span, or of the frequencies.
    width: float

    def is_striking(self, noise: float) -> bool:
        tries = int(2 / self.width)
        return self.strength > (math.sqrt(1.4 * tries.bit_length()) + STRIKING) * noise


class Axis:
    """The rows in the order of a column."""

    def __init__(self, values: Floats) -> None:
        is_sorted = (values[1:] >= values[:-1]).all()
        self.order: Any = slice(None) if is_sorted else np.argsort(values, kind="stable")
        self.values = values[self.order]
        self.span = float(self.values[-1] - self.values[0])

    def share(self, row: int) -> float:
        row = min(max(row, 0), len(self.values) - 1)
        return float(self.values[row] - self.values[0]) / self.span

    @cached_property
    def most_cycles(self) -> float:
        """Nyquist's limit, by the finer spacing: uneven rows tell more cycles apart."""
        steps = np.diff(self.values)
        steps = steps[steps > 0]
        return self.span / float(np.partition(steps, len(steps) // 50)[len(steps) // 50]) / 2

    def lines(self, heights: Floats) -> list[Feature]:
        """Stretches of 2, 4, 8, ... rows that differ most from their two neighbours."""
        found, sums, cell = [], heights, 1
        while len(sums) >= 6:
            pairs = sums[:-1] + sums[1:]
            beside = np.concatenate([pairs[2:4], pairs, pairs[-4:-2]])
            contrast = np.abs(2 * pairs - beside[:-4] - beside[4:])
            for _ in range(LINES_PER_WIDTH):
                k = int(contrast.argmax())
                strength, first, end = contrast[k] / math.sqrt(12 * cell), k * cell, (k + 2) * cell
                middle = (self.share(first + cell - 1) + self.share(first + cell)) / 2
                width = (self.share(end) - self.share(first - 1)) * 2 * cell / (2 * cell + 1)
                found.append(Feature(float(strength), middle, max(width, 1e-9)))
                contrast[max(k - 3, 0) : k + 4] = 0
            sums, cell = pairs[::2], 2 * cell
        kept: list[Feature] = []
        for line in sorted(found, reverse=True):
            if not any(_are_one(line, other) for other in kept):
                kept.append(line)
        return kept[:CLUES]

    def waves(self, heights: Floats) -> list[Feature]:
        """The highest peaks of the periodogram, of rows that are moved to an even grid."""
        cells = int(min(8 * self.most_cycles, max(2**15, 2 * len(heights)), MOST_CELLS)) + 2
        places = ((self.values - self.values[0]) * ((cells - 1) / self.span) + 0.5).astype(int)
        size = 1 << (3 * cells).bit_length()
        power = np.abs(np.fft.rfft(np.bincount(places, heights - np.median(heights)), size))
        # In single precision, so that no library's last bits can break a tie.
        power = power[: int(min(self.most_cycles, cells) * size / cells) + 2].astype(np.float32)
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        best = peaks[np.argsort(-power[peaks], kind="stable")[: CLUES - 2]]
        root = math.sqrt(len(heights) / 2)
        cycles, width = (cells - 1) / size, 1 / max(len(peaks), 1)
        found = [Feature(float(power[k]) / root, k * cycles, width) for k in best]
        # A square or an absolute value doubles the frequency.
        return found + [wave._replace(place=wave.place / 2) for wave in found[:2]]


def _are_one(line: Feature, other: Feature) -> bool:
    narrow, wide = sorted((line.width, other.width))
    return wide < 6 * narrow and abs(line.place - other.place) < narrow / 2 + wide / 2


class Clues:
    """A table of them has CLUES rows for each coordinate, with NaN where there is none.

    A row holds an offset's place and width, as shares of its axis; or a frequency's value.
    """

    def __init__(self, offsets: Offsets) -> None:
        self.offsets, self.model = offsets, offsets.model
        self.positions = [each for each in offsets.found if not (each.is_phase or each.is_pole)]
        self.coordinates = [each.coordinate for each in self.positions]
        self.coordinates += [each.coordinate for each in offsets.frequencies]
        self._axes: dict[tuple[int, bool], Axis] = {}

    def _axis(self, node: int, is_sampled: bool) -> Axis:
        if (node, is_sampled) not in self._axes:
            values = self.model.constant(node)
            self._axes[node, is_sampled] = Axis(
                values[self.model.sample.rows] if is_sampled and self.model.sample else values
            )
        return self._axes[node, is_sampled]

    def sizes(self) -> Floats:
        """For each coordinate, the least and the greatest size that is no alias of another."""
        sizes = np.tile([0, math.inf], (len(self.model.columns), 1))
        for j, node, factor, is_period in self.offsets.frequencies:
            cycles = self._axis(node, False).most_cycles
            sizes[j] = (factor / cycles, math.inf) if is_period else (0, factor * cycles)
        return sizes

    def in_data(self) -> Floats:
        observed = self.model.observed
        return self._table(None if observed is None else self.model.constant(observed), False)[0]

    def in_residuals(self, point: Floats) -> tuple[Floats, bool]:
        """And whether any is more than noise would give."""
        model = self.model
        return self._table(model.values(model.loss.root(model.graph, model.residual), point), True)

    def _table(self, values: Floats | None, is_sampled: bool) -> tuple[Floats, bool]:
        table = np.full((len(self.model.columns), CLUES, 2), math.nan)
        if values is None:
            return table, False

        @cache
        def features(axis: int, is_line: bool) -> tuple[list[Feature], bool]:
            return self._features(self._axis(axis, is_sampled), values, is_line)

        is_striking = False
        for offset in self.positions:
            lines, strikes = features(offset.axis, True)
            for row, line in zip(table[offset.coordinate], lines, strict=False):
                row[:], is_striking = (line.place, line.width), is_striking or strikes
        for coordinate, axis, factor, is_period in self.offsets.frequencies:
            waves, strikes = features(axis, False)
            for row, wave in zip(table[coordinate], waves, strict=False):
                row[0] = factor / wave.place if is_period else factor * wave.place
                is_striking |= strikes
        return table, is_striking

    def _features(self, axis: Axis, values: Floats, is_line: bool) -> tuple[list[Feature], bool]:
        heights = values[axis.order]
        if len(heights) < 6 or not (axis.span and np.abs(heights).max() < 1e150):
            return [], False
        if self.model.loss.name in ROBUST:
            # The median of three neighbours, which a lone outlier does not reach.
            low, high = np.minimum(heights[:-2], heights[2:]), np.maximum(heights[:-2], heights[2:])
            inner = np.clip(heights[1:-1], low, high)
            smoothed = np.concatenate([inner[:1], inner, inner[-1:]])
        else:
            smoothed = heights
        features = axis.lines(smoothed) if is_line else axis.waves(smoothed)
        step = math.ceil(len(heights) / NOISE_ROWS)
        noise = float(np.median(np.abs(heights[1::step] - heights[:-1:step]))) / 0.954
        return features, any(feature.is_striking(noise) for feature in features)
