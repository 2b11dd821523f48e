"""A vector of residuals in a formula's graph, and the programs that a fit runs on it."""

import math
from functools import cached_property

import numpy as np

from pso_core.checks import Floats
from pso_core.engine.evaluator import Detailed, Evaluator
from pso_core.engine.state import Allowance
from pso_core.formula.assembler import LANES, assemble
from pso_core.formula.compiler import Compiler
from pso_core.formula.derivatives import built, derivatives
from pso_core.formula.graph import REDUCTIONS, Graph
from pso_core.formula.losses import LOSSES, robust_residual
from pso_core.formula.rowwise import RowwiseEvaluator
from pso_core.kernels.dispatch import TILE
from pso_core.space.variables import Real

MOST_PARAMETERS = 100


class ResidualModel:
    def __init__(self, compiler: Compiler, residual: int) -> None:
        self.compiler, self.residual = compiler, residual
        self.space, self.graph = compiler.space, compiler.graph
        self.rows = self.graph.nodes[residual].length or 1
        # For each coordinate of the search: its column in a point, and its variable.
        self.columns: list[int] = np.flatnonzero(self.space.searched).tolist()
        self.variables = [self.space.by_column[column] for column in self.columns]

    @classmethod
    def of_sum_of_squares(cls, compiler: Compiler, objective: int) -> "ResidualModel | None":
        """If the objective rises with a weighted sum of squares over the rows of some data."""
        graph = compiler.graph
        while (inner := _without_rescaling(graph, objective)) is not None:
            objective = inner
        node = graph.nodes[objective]
        residual = _root_of(graph, node.operands[0]) if node.operation == "sum" else None
        if residual is None:
            return None
        model = cls(compiler, residual)
        return model if model.is_rowwise and 0 < len(model.columns) <= model.rows else None

    @cached_property
    def is_rowwise(self) -> bool:
        """Whether each residual comes from its own row of data and from single parameters."""
        if len(self.columns) > MOST_PARAMETERS or self.rows == 1:
            return False
        graph = self.graph
        for index in graph.needed([self.residual]):
            node = graph.nodes[index]
            if index in graph.varying and node.operation in REDUCTIONS:
                return False
        vectors = graph.needed([self.residual], vectors_only=True)
        return not any(graph.nodes[k].operation in ("variable", "cumsum") for k in vectors)

    @cached_property
    def is_linear(self) -> list[bool]:
        """For each coordinate, whether it is in a set in which the residuals are jointly linear."""
        chosen: set[int] = set()
        for column, variable in zip(self.columns, self.variables, strict=True):
            if self.is_rowwise and isinstance(variable, Real) and not variable.log:
                trial = chosen | {column}
                degrees = self.graph.degrees(lambda node, trial=trial: node.leaf[0] in trial)  # type: ignore[misc]
                chosen = trial if degrees[self.residual] <= 1 else chosen
        return [column in chosen for column in self.columns]

    def constant(self, index: int) -> Floats:
        """The value of a node that no variable affects."""
        if self.graph.nodes[index].operation == "data":
            return self.compiler.column(index)
        return self.compiler.program([index], None)(np.zeros((1, self.space.dim)))

    def values(self, index: int, point: Floats) -> Floats:
        """A node's value for every row."""
        if not self.is_rowwise or self.graph.nodes[index].length is None:
            values = self.compiler.program([index], None)(point[None])
            return np.broadcast_to(values, self.rows).copy()
        block = _Block(self, index)
        return block.evaluator([block.root], False, None).last_output(point)

    def evaluator(
        self,
        allowance: Allowance | None,
        loss: str = "linear",
        scale: float = 1.0,
        values: Evaluator | None = None,
    ) -> Evaluator:
        """Its aux outputs are a reduction, with derivatives by the search's coordinates; or, if the
        model is not row-wise, the residuals and their sum of squares."""
        if not self.is_rowwise:
            return self._whole_evaluator(allowance, loss, scale)
        block = _Block(self, self.residual)
        graph, residual = block.graph, block.root
        reads = [graph.read("variable", column) for column in self.columns]
        outputs = []
        for variable, read, slope in zip(
            self.variables, reads, derivatives(graph, residual, reads), strict=True
        ):
            if not isinstance(variable, Real):
                slope = graph.number(0)
            elif variable.log:
                slope = graph.apply("mul", slope, read)
            outputs.append(slope)
        outputs.append(residual)
        if loss != "linear":
            # Rows weighted by the loss's slope make a sum of squares that lies above the loss.
            z = built(graph, "r/s*(r/s)", r=residual, s=graph.number(scale))
            cost, weight = (built(graph, text, z=z) for text in LOSSES[loss])
            outputs = [built(graph, "u*sqrt(w)", u=output, w=weight) for output in outputs]
            outputs.append(graph.apply("mul", cost, graph.number(scale * scale)))
        return block.evaluator(outputs, loss != "linear", allowance, values)

    def _whole_evaluator(self, allowance: Allowance | None, loss: str, scale: float) -> Evaluator:
        residual = robust_residual(self.graph, self.residual, loss, scale)
        total = self.graph.reduce("sum", self.graph.apply("mul", residual, residual))
        return Detailed(self.compiler.program([total, residual, total], allowance))


class _Block:
    """A row-wise node in a graph of its own, in which the data are variables after the point."""

    def __init__(self, model: ResidualModel, root: int) -> None:
        self.graph, self.dim = Graph(), model.space.dim
        self.length = min(math.ceil(model.rows / LANES), TILE)
        self.data: list[Floats] = []
        old, copies = model.graph, {}
        waiting, wanted = [root], set()
        while waiting:
            if (index := waiting.pop()) not in wanted:
                wanted.add(index)
                if old.nodes[index].length or index in old.varying:
                    waiting.extend(old.nodes[index].operands)
        for index in sorted(wanted):
            operation, operands, length, leaf = old.nodes[index]
            if not length and index not in old.varying:
                value = leaf if operation == "number" else model.constant(index)[0]
                copies[index] = self.graph.number(value)
            elif operation == "variable":
                copies[index] = self.graph.read("variable", leaf[0])
            elif operation == "data":
                first = self.dim + self.length * len(self.data)
                copies[index] = self.graph.read("variable", range(first, first + self.length))
                self.data.append(model.constant(index))
            else:
                copies[index] = self.graph.apply(operation, *map(copies.__getitem__, operands))
        self.root: int = copies[root]

    def evaluator(
        self,
        outputs: list[int],
        is_robust: bool,
        allowance: Allowance | None,
        values: Evaluator | None = None,
    ) -> RowwiseEvaluator:
        slots = self.dim + self.length * len(self.data)
        program = assemble(self.graph, outputs, slots, self.length)
        return RowwiseEvaluator(
            program, self.data, self.length * LANES, self.dim, is_robust, allowance, values
        )


def _without_rescaling(graph: Graph, index: int) -> int | None:
    """The operand of a square root, or of a product or quotient with a positive number."""
    operation, operands, _, _ = graph.nodes[index]
    if operation == "sqrt":
        return operands[0]
    if operation in ("mul", "div") and (graph.constant(operands[1]) or 0) > 0:
        return operands[0]
    return operands[1] if operation == "mul" and (graph.constant(operands[0]) or 0) > 0 else None


def _root_of(graph: Graph, index: int, depth: int = 4) -> int | None:
    """r, if the node is r^2, perhaps times or over weights that no variable affects."""
    operation, operands, _, _ = graph.nodes[index]
    if operation not in ("mul", "div") or not depth:
        return None
    left, right = operands
    if operation == "mul" and left == right:
        return graph.nodes[left].operands[0] if graph.nodes[left].operation == "abs" else left
    if operation == "mul" and left not in graph.varying:
        left, right = right, left
    root = None if right in graph.varying else _root_of(graph, left, depth - 1)
    return None if root is None else graph.apply(operation, root, graph.apply("sqrt", right))
