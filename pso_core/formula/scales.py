"""Where to look for a model's parameters, by dimensional analysis of its graph.

The terms of a sum are of one size, and the argument of exp or sin is of size 1. In logarithms
those are linear equations. They tie each parameter to the data's own scales, whatever the units.
"""

import math
from typing import NamedTuple

import numpy as np

from pso_core.checks import Floats
from pso_core.formula.offsets import Offsets
from pso_core.formula.residual_model import ResidualModel

SAME_SIZE = ("add", "sub", "minimum", "maximum", "hypot", "mod", "lt", "le", "eq", "atan2")
KEEPS_SIZE = ("neg", "abs", "floor", "ceil", "round", "sum", "min", "max", "cumsum")
SAMPLED_ROWS = 2000
# Weights of equations that only break ties.
FAINT = 1e-3


class Scales(NamedTuple):
    """For each coordinate. Sizes are powers of ten."""

    usual: Floats
    least: Floats
    greatest: Floats
    # Of a width, the powers of ten that it grows by with one of its offset's axis.
    growth: Floats


def unknown_scales(count: int) -> Scales:
    unknown = np.full(count, math.nan)
    return Scales(unknown, unknown, unknown, np.zeros(count))


def scales_of(offsets: Offsets) -> Scales:
    model, axes = offsets.model, {each.axis for each in offsets.found}
    data = model.data_under(model.residual)
    nodes = [k for k in model.graph.needed([model.residual]) if k in model.graph.varying]
    # An axis has no magnitude that matters, since its offset takes that away.
    sizes = {k: _log_sizes(_sample(model.constant(k)), k in axes) for k in data}
    *measured, stretched = _solve(model, nodes, sizes)
    return Scales(measured[0], np.min(measured, 0), np.max(measured, 0), stretched - measured[0])


def _sample(values: Floats) -> Floats:
    sample = values[:: math.ceil(len(values) / SAMPLED_ROWS)]
    return np.append(sample[np.isfinite(sample)], values[-1] if np.isfinite(values[-1]) else 0)


def _log_sizes(values: Floats, is_axis: bool) -> Floats:
    """By the data's range, its magnitude and its finer spacing; and by ten times an axis."""
    steps, magnitude = np.diff(np.unique(values)), np.abs(values).max()
    sizes = [magnitude] * 4
    if len(steps):
        span, fine = steps.sum(), np.sort(steps)[(len(steps) - 1) // 10]
        sizes = [span, span if is_axis else magnitude, fine, 10 * span if is_axis else span]
    return np.array([math.log10(size) if 0 < size < math.inf else 0.0 for size in sizes])


def _solve(model: ResidualModel, nodes: list[int], data: dict[int, Floats]) -> Floats:
    """A node's log size is linear in the parameters' and some powers'. Its last four entries are
    the constant term under each measure of the data."""
    graph, dim = model.graph, model.space.dim
    powers = [k for k in nodes if graph.nodes[k].operation in ("pow", "prod")]
    unknowns = dim + len(powers)
    basis = np.eye(unknowns + 4)
    sizes = {index: measures @ basis[unknowns:] for index, measures in data.items()}
    equations = list(FAINT * FAINT * basis[:unknowns])
    for index in nodes:
        operation, operands, _, leaf = graph.nodes[index]
        given, size = [sizes[operand] for operand in operands], 0 * basis[-1]
        if operation == "variable":
            size = basis[leaf[0]]
        elif operation in ("mul", "div"):
            size = given[0] + (given[1] if operation == "mul" else -given[1])
        elif operation == "sqrt":
            size = given[0] / 2
        elif operation in KEEPS_SIZE:
            size = given[0]
        elif operation in (*SAME_SIZE, "where"):
            sides = [sizes[k] for k in operands[-2:] if graph.constant(k) != 0] or [size]
            equations.append(sides[0] - sides[-1])
            if operation not in ("lt", "le", "eq", "atan2"):
                size = (sides[0] + sides[-1]) / 2
        elif operation == "pow" and (exponent := graph.constant(operands[1])) is not None:
            size = np.clip(exponent, -64, 64) * given[0]
        elif index in powers:
            size = basis[dim + powers.index(index)]
            equations += [given[-1], FAINT * given[0], FAINT * (size - given[0])]
        else:
            equations.append(given[0] * (FAINT if operation.startswith("log") else 1))
        sizes[index] = np.clip(size, -1e4, 1e4)
    system = np.array(equations)
    solution = np.linalg.lstsq(system[:, :unknowns], -system[:, unknowns:], rcond=None)[0]
    # Rounded, so that no machine's last bits matter.
    rounded: Floats = np.round(8 * np.clip(solution[model.columns].T, -140, 140) + 1e-3) / 8
    return rounded
