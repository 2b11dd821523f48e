"""The parameters that say where along the data something happens, and how often.

An *offset* is added to a function of one column, as m is in x - m and c in b*t + c. That column, or
the formula of it, is its *axis*, and the whole sum is its *argument*. A factor counts too, since
q*exp(b*t) has the argument log(q) + b*t. Places on an axis are shares of its span, so that nothing
here depends on the column's origin or unit.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pso_core.checks import Floats
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.state import Allowance
from pso_core.formula.assembler import assemble
from pso_core.formula.derivatives import built
from pso_core.formula.graph import ADDITIVE, Graph
from pso_core.formula.machine import FormulaEvaluator
from pso_core.formula.residual_model import ResidualModel

PERIODIC = ("sin", "cos", "tan")
# The operand that must not pass through 0.
POLES = {"div": 1, "pow": 0, "sqrt": 0, "log": 0, "log10": 0, "log2": 0}


class Offset(NamedTuple):
    coordinate: int
    argument: int
    axis: int
    # The argument's slope by it: 1 or -1; or 0 for a factor.
    sign: float
    # The coordinate that sets the width of what happens there; -1 if there is none.
    partner: int
    is_phase: bool
    # The argument is a divisor, or has its logarithm or root taken: its zero is beside the data.
    is_pole: bool
    # Other parameters tilt the argument, as b does in b*t + c. With a far origin, the least change
    # of b then needs a large one of c. So steps hold the argument at the middle of the axis.
    is_pivot: bool


class Frequency(NamedTuple):
    """A parameter that is `factor` times the cycles along the axis, or else over them."""

    coordinate: int
    axis: int
    factor: float
    is_period: bool


class Offsets:
    def __init__(self, model: ResidualModel) -> None:
        self.model, self.graph = model, model.graph
        self._nodes = self.graph.needed([model.residual]) if model.is_rowwise else []
        self._drawn = {
            read: j
            for j, read in enumerate(model.reads)
            if model.is_plain[j] and not model.is_linear[j]
        }
        self._periodic = [
            self.graph.nodes[k].operands[0]
            for k in self._nodes
            if self.graph.nodes[k].operation in PERIODIC
        ]
        self.found: list[Offset] = []
        for argument in self._sums():
            self._add(argument)
        self.found = [each._replace(partner=self._partner(each)) for each in self.found]
        for index in self._nodes:
            self._add_factor(index)

    def _sums(self) -> list[int]:
        """Those that are no part of a longer one; and the two sides of comparisons."""
        graph, sums = self.graph, set()
        for index in self._nodes:
            operation, operands, _, _ = graph.nodes[index]
            if operation in ("lt", "le"):
                sums.add(graph.apply("sub", *operands))
            elif operation not in ADDITIVE:
                sums.update(k for k in operands if graph.nodes[k].operation in ADDITIVE)
        return sorted(sums & graph.varying)

    def _inside(self, root: int) -> list[int]:
        return [self._drawn[k] for k in self.graph.needed([root]) if k in self._drawn]

    def _axis_of(self, root: int) -> int | None:
        vectors = [k for k in self.model.data_under(root) if self.graph.nodes[k].length]
        return vectors[0] if len(vectors) == 1 and self.model.extent(vectors[0])[1] else None

    def _add(self, argument: int) -> None:
        graph, taken = self.graph, {each.coordinate: each for each in self.found}
        terms = [k for k in graph.terms(argument) if self._drawn.get(k, -1) not in (-1, *taken)]
        if not terms or (axis := self._axis_of(argument)) is None:
            return
        slopes, coordinate = self.model.slopes(graph, argument), self._drawn[terms[-1]]
        if (sign := graph.constant(slopes[coordinate])) not in (1, -1):
            return
        variable = self.model.variables[coordinate]
        is_pivot = (
            any(graph.nodes[slope].length for slope in slopes)
            and variable.low == -variable.high == -np.inf
            and not any(taken[j].is_pivot for j in self._inside(argument) if j in taken)
        )
        is_phase = any(argument in graph.needed([root]) for root in self._periodic)
        is_pole = any(
            graph.nodes[k].operands[place] == argument
            for k in self._nodes
            if (place := POLES.get(graph.nodes[k].operation)) is not None
        )
        self.found.append(Offset(coordinate, argument, axis, sign, -1, is_phase, is_pole, is_pivot))

    def _add_factor(self, product: int) -> None:
        graph, (operation, operands, _, _) = self.graph, self.graph.nodes[product]
        for factor, other in (operands, operands[::-1]) if operation == "mul" else ():
            (read, *rest), taken = graph.terms(factor), [each.coordinate for each in self.found]
            if rest or self._drawn.get(read, -1) in (-1, *taken):
                continue
            coordinate, exponent = self._drawn[read], graph.nodes[other].operands[:1]
            inside = self._inside(other)
            if graph.nodes[other].operation != "exp" or {coordinate, *taken} & set(inside):
                continue
            variable, axis = self.model.variables[coordinate], self._axis_of(*exponent)
            if inside and axis is not None:
                argument = built(graph, "log(abs(q)) + v", q=read, v=exponent[0])
                is_pivot = variable.low in (0, -np.inf) and variable.high == np.inf
                self.found.append(
                    Offset(coordinate, argument, axis, 0, inside[0], False, False, is_pivot)
                )

    def _partner(self, offset: Offset) -> int:
        """The first parameter that the formula joins to the argument."""
        above, offsets = {offset.argument}, {each.coordinate for each in self.found}
        for index in self._nodes:
            operation, operands, _, _ = self.graph.nodes[index]
            if index in above or not above.isdisjoint(operands):
                above.add(index)
                if others := [j for j in self._inside(index) if j not in offsets]:
                    return others[0]
                if operation in ("lt", "le"):
                    break
        return -1

    @property
    def are_coupled(self) -> bool:
        """Whether one moves the argument of another, as in the lines x - m - d and x - m + d."""
        own = {each.coordinate for each in self.found}
        return any(len(own.intersection(self._inside(each.argument))) > 1 for each in self.found)

    @cached_property
    def frequencies(self) -> list[Frequency]:
        found: dict[int, Frequency] = {}
        for argument in self._periodic:
            if not self._inside(argument) or (axis := self._axis_of(argument)) is None:
                continue
            program = self._program([(argument, axis)], [], None)
            for j in self._inside(argument):
                # At both ends of the axis, with the parameter at 1 and then at 2.
                points = np.ones((4, self.model.space.dim + 1))
                points[::2, -1], points[2:, self.model.columns[j]] = 0, 2
                with np.errstate(all="ignore"):
                    once, twice = np.abs(np.diff(program(points))[::2]) / (2 * np.pi)
                    ratio = round(float(np.nan_to_num(twice / once)), 3)
                if ratio in (2, 0.5):
                    factor = float(1 / once if ratio == 2 else once)
                    found.setdefault(j, Frequency(j, axis, factor, ratio == 0.5))
        return list(found.values())

    def evaluator(self, allowance: Allowance | None) -> Evaluator:
        """Of a point and then a share: every argument there, and then each pivot's slopes."""
        pivots = [k for k, each in enumerate(self.found) if each.is_pivot]
        return self._program([(each.argument, each.axis) for each in self.found], pivots, allowance)

    def _program(
        self, arguments: list[tuple[int, int]], sloped: list[int], allowance: Allowance | None
    ) -> Evaluator:
        graph, dim, outputs = Graph(), self.model.space.dim, []
        for argument, axis in arguments:
            first, span = map(graph.number, self.model.extent(axis))
            place = built(graph, "a + b*u", a=first, b=span, u=graph.read("variable", dim))
            outputs.append(self.model.copy_into(graph, argument, {axis: place}))
        for k in sloped:
            outputs += self.model.slopes(graph, outputs[k])
        return FormulaEvaluator(assemble(graph, outputs, dim + 1), np.empty(0), dim + 1, allowance)


def involved(model: ResidualModel, operations: tuple[str, ...]) -> Floats:
    """For each coordinate, 1 if it stands inside one of the operations."""
    graph = model.graph
    nodes = [k for k in graph.needed([model.residual]) if graph.nodes[k].operation in operations]
    return np.isin(model.reads, graph.needed(nodes)).astype(float)
