"""A plant's differential equations: compiled, brought to rest and linearized."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from pso_core.checks import Floats
from pso_core.errors import InputError, shown
from pso_core.formula.assembler import LANES, Program, assemble
from pso_core.formula.compiler import Compiler
from pso_core.formula.derivatives import derivatives
from pso_core.formula.graph import Graph
from pso_core.formula.machine import FormulaEvaluator
from pso_core.formula.parser import Source
from pso_core.loops.linear import LinearModel
from pso_core.loops.runner import ROW_LENGTH
from pso_core.space.space import Space
from pso_core.space.variables import Real

INPUT = "u"
MOST_OPERATIONS = 1000
# A slope counts as 0 below this share of the terms that cancel in it: in a start that was typed,
# and in one that is solved for.
TYPED_REST = 1e-6
SOLVED_REST = 1e-11
NEWTON_STEPS = 30
# The way to a new setpoint is taken in parts of at least this share.
SHORTEST_PART = 2.0**-8


class Equations:
    """A point is the states and then the input. States that the output never feels are left out."""

    def __init__(self, slopes: Mapping[str, str], output: str) -> None:
        names = [*slopes, INPUT]
        self._compiler = compiler = Compiler(Space([Real()] * len(names), names), {})
        graph = compiler.graph
        roots = []
        for name, text in slopes.items():
            roots.append(compiler.expression(Source(f"equations[{shown(name)}]", text)))
            self._check_size()
        is_state = isinstance(output, str) and output in slopes
        measured = (
            graph.read("variable", names.index(output))
            if is_state
            else compiler.expression(Source("output", output))
        )
        self._check_size()
        reads = [self._columns(root) for root in roots] + [set()]
        if len(slopes) in (felt := self._columns(measured)):
            raise InputError(
                "output", "cannot depend on u directly; add a state for the lag between them"
            )
        for _ in names:
            felt = felt.union(*(reads[k] for k in felt))
        if len(slopes) not in felt:
            raise InputError(
                "equations", f"the input, which is named {INPUT}, never reaches the output"
            )
        moved = {len(slopes)}
        for _ in names:
            moved |= {k for k in felt if reads[k] & moved}
        self._kept, self._width = sorted(felt), len(names)
        self.names = [names[k] for k in self._kept[:-1]]
        # Which entries of a point the input can change.
        self._is_moved = np.array([k in moved for k in self._kept])
        self._roots = [*(roots[k] for k in self._kept[:-1]), measured]
        self.operations = sum(bool(graph.nodes[k].operands) for k in graph.needed(self._roots))
        variables = [graph.read("variable", k) for k in self._kept]
        self._partials = [d for root in self._roots for d in derivatives(graph, root, variables)]
        self._program = assemble(graph, [*self._roots, *self._partials], self._width)

    def _check_size(self) -> None:
        if len(self._compiler.graph.nodes) > MOST_OPERATIONS:
            raise InputError("equations", f"are past the limit of {MOST_OPERATIONS:,} operations")

    def _columns(self, root: int) -> set[int]:
        graph = self._compiler.graph
        nodes = (graph.nodes[k] for k in graph.needed([root]))
        return {node.leaf[0] for node in nodes if node.operation == "variable"}

    @cached_property
    def programs(self) -> tuple[Program, Program]:
        """The slopes and the output, over rows of runs. They share one work area."""
        length, graph, scalars = ROW_LENGTH // LANES, Graph(), self._compiler.graph
        copies: dict[int, int] = {}
        for index in scalars.needed(self._roots):
            operation, operands, _, leaf = scalars.nodes[index]
            if operation == "variable":
                first = self._kept.index(leaf[0]) * length
                copies[index] = graph.read("variable", range(first, first + length))
            elif operation == "number":
                copies[index] = graph.number(leaf)
            else:
                copies[index] = graph.apply(operation, *(copies[k] for k in operands))
        *slopes, output = (copies[root] for root in self._roots)
        first_program = assemble(graph, slopes, len(self._kept) * length, length)
        return first_program, assemble(graph, [output], first_program.work_size // LANES, length)

    def at(self, point: Floats) -> tuple[Floats, Floats]:
        """The slopes and then the output; and their derivatives by the point."""
        row = np.zeros((1, self._width))
        row[0, self._kept] = point
        values = FormulaEvaluator(self._program, np.empty(0), self._width, None)(row)
        return values[: len(point)], values[len(point) :].reshape(len(point), len(point))

    def restless(self, point: Floats, tolerance: float = TYPED_REST) -> list[int]:
        """The states that move at this point."""
        values, partials = self.at(point)
        terms = np.abs(np.nan_to_num(partials, posinf=0, neginf=0)) @ np.abs(point)
        return np.flatnonzero(~(np.abs(values) <= tolerance * terms)[:-1]).tolist()

    def solved(self, guess: Floats, is_free: Iterable[bool], output: float | None) -> Floats | None:
        """A point of rest near the guess, by Newton's method; with this output, if one is given."""
        point, free = guess.copy(), np.array([*is_free])
        rows = slice(None if output is not None else -1)
        reach = np.abs(point)
        for _ in range(NEWTON_STEPS):
            values, partials = self.at(point)
            values[-1] -= output or 0
            values, partials = values[rows], partials[rows]
            if not (np.isfinite(values).all() and np.isfinite(partials[:, free]).all()):
                return None
            terms = np.abs(np.nan_to_num(partials, posinf=0, neginf=0)) @ reach
            is_off = np.abs(values) > SOLVED_REST * terms
            # What is not free was typed.
            is_off &= partials[:, free].any(axis=1) | (np.abs(values) > TYPED_REST * terms)
            if not is_off.any():
                return point
            point[free] -= _least_squares(partials[:, free], values)
            reach = np.maximum(np.abs(point), 1e-3 * np.maximum(reach, np.abs(point - guess)))
        return None

    def rest_at(self, start: Floats, output: float, inputs: Iterable[float]) -> Floats | None:
        """The rest with this output, followed from the start; or else sought from other inputs."""
        point, origin, done, part = start, self.at(start)[0][-1], 0.0, 0.25
        while done < 1 and part >= SHORTEST_PART:
            share = min(done + part, 1)
            found = self.solved(point, self._is_moved, origin + share * (output - origin))
            if found is None:
                part /= 2
            else:
                point, done = found, share
        if done == 1:
            return point
        # The start may be singular, as an empty tank or a dead band is.
        nudged = start + 1e-3 * (output - origin) * self._is_moved
        guesses = (np.append(nudged[:-1], u) for u in inputs)
        rests = (self.solved(guess, self._is_moved, output) for guess in guesses)
        return next((rest for rest in rests if rest is not None), None)

    def fastest_rate(self, point: Floats) -> float:
        """The size of the largest eigenvalue, or 0 where there is none."""
        a = self.at(point)[1][:-1, :-1]
        return float(np.abs(np.linalg.eigvals(a)).max()) if np.isfinite(a).all() else 0.0

    def linearized(self, point: Floats, dt: float) -> LinearModel | None:
        """None where there are no derivatives, or a small input does not reach the output."""
        partials = self.at(point)[1][np.ix_(self._is_moved, self._is_moved)]
        if not np.isfinite(partials).all():
            return None
        a, b, c = partials[:-1, :-1], partials[:-1, -1], partials[-1, :-1]
        is_reached = b != 0
        for _ in b:
            is_reached |= (a[:, is_reached] != 0).any(axis=1)
        return LinearModel(dt * a, dt * b, c).balanced() if c[is_reached].any() else None


def _least_squares(matrix: Floats, values: Floats) -> Floats:
    """With rows and columns brought to one size first, so that units decide no rank."""
    rows, columns = np.ones(len(matrix)), np.ones(matrix.shape[1])
    for _ in range(12):
        sizes = np.abs(matrix) / rows[:, None] / columns
        for scales, largest in ((rows, sizes.max(axis=1)), (columns, sizes.max(axis=0))):
            scales *= np.sqrt(np.where(largest > 0, largest, 1))
    solution = np.linalg.lstsq(matrix / rows[:, None] / columns, values / rows, rcond=1e-15)[0]
    return np.asarray(solution / columns)
