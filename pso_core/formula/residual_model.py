"""A vector of residuals in a formula's graph, and the programs that a fit runs on it."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pso_core.checks import Floats
from pso_core.engine.evaluator import Detailed, Evaluator
from pso_core.engine.state import Allowance
from pso_core.formula.assembler import LANES, assemble
from pso_core.formula.compiler import Compiler
from pso_core.formula.derivatives import built, derivatives
from pso_core.formula.graph import REDUCTIONS, Graph
from pso_core.formula.losses import SQUARES, Loss
from pso_core.formula.rowwise import RowwiseEvaluator
from pso_core.kernels.dispatch import TILE

MOST_PARAMETERS = 100


class Sample(NamedTuple):
    """Some of the rows, and for how many each one stands."""

    rows: Any
    repeats: Floats


class ResidualModel:
    def __init__(
        self, compiler: Compiler, residual: int, loss: Loss = SQUARES, sample: Sample | None = None
    ) -> None:
        """Only a row-wise model can have a sample."""
        self.compiler, self.residual, self.loss, self.sample = compiler, residual, loss, sample
        self.space, self.graph = compiler.space, compiler.graph
        self.rows = self.graph.nodes[residual].length or 1
        # For each coordinate of the search: its column in a point, its variable and its node.
        self.columns: list[int] = np.flatnonzero(self.space.searched).tolist()
        self.variables: list[Any] = [self.space.by_column[column] for column in self.columns]
        self.reads = [self.graph.read("variable", column) for column in self.columns]
        self.is_plain = [not (v._scale.whole or v.log) for v in self.variables]
        self._constants: dict[int, Floats] = {}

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
        return self._is_by_row(self.residual)

    @cached_property
    def is_linear(self) -> list[bool]:
        """For each coordinate, whether it is in a set in which the residuals are jointly linear."""
        chosen: set[int] = set()
        for column, is_plain in zip(self.columns, self.is_plain, strict=True):
            if self.is_rowwise and is_plain:
                trial = chosen | {column}
                degrees = self.graph.degrees(lambda node, trial=trial: node.leaf[0] in trial)  # type: ignore[misc]
                chosen = trial if degrees[self.residual] <= 1 else chosen
        return [column in chosen for column in self.columns]

    @cached_property
    def observed(self) -> int | None:
        """The column, or formula of columns, from which the model is subtracted."""
        graph, index = self.graph, self.residual
        while graph.nodes[index].operation in ("mul", "div"):
            if graph.nodes[index].operands[1] in graph.varying:
                break
            index = graph.nodes[index].operands[0]
        fixed = (k for k in graph.terms(index) if k not in graph.varying and graph.nodes[k].length)
        return next(fixed, None)

    def data_under(self, root: int) -> list[int]:
        """The largest parts of a node that no variable affects."""
        graph = self.graph
        inner = (graph.nodes[k].operands for k in graph.needed([root]) if k in graph.varying)
        return sorted({root, *(k for operands in inner for k in operands)} - graph.varying)

    def constant(self, index: int) -> Floats:
        """The value of a node that no variable affects, in all rows."""
        operation, _, length, leaf = self.graph.nodes[index]
        if operation in ("data", "number"):
            return self.compiler.column(index) if operation == "data" else np.array([leaf])
        if index not in self._constants:
            anywhere = np.zeros(self.space.dim)
            self._constants[index] = (
                Block(self, [index], is_sampled=False).values(anywhere)
                if length and self._is_by_row(index)
                else self.compiler.program([index], None)(anywhere[None])
            )
        return self._constants[index]

    def _is_by_row(self, root: int) -> bool:
        vectors = self.graph.needed([root], vectors_only=True)
        return not any(self.graph.nodes[k].operation in ("variable", "cumsum") for k in vectors)

    def extent(self, index: int) -> tuple[float, float]:
        """The least value of such a node, and its span; that is 0 unless all are finite."""
        values = self.constant(index)
        least, span = float(values.min()), float(values.max()) - float(values.min())
        return least, span if span < math.inf else 0.0

    def values(self, index: int, point: Floats) -> Floats:
        """A node's value for every row, or those of the sample."""
        if self.is_rowwise and self.graph.nodes[index].length:
            return Block(self, [index]).values(point)
        values = self.compiler.program([index], None)(point[None])
        return np.broadcast_to(values, len(self.sample.rows) if self.sample else self.rows).copy()

    def copy_into(self, graph: Graph, root: int, given: Mapping[int, int]) -> int:
        """A row-wise node in another graph, where the `given` nodes stand for its data."""
        old, copies = self.graph, dict(given)
        waiting, wanted = [root], set()
        while waiting:
            if (index := waiting.pop()) not in wanted and index not in copies:
                wanted.add(index)
                if old.nodes[index].length or index in old.varying:
                    waiting.extend(old.nodes[index].operands)
        for index in sorted(wanted):
            operation, operands, length, leaf = old.nodes[index]
            if not length and index not in old.varying:
                copies[index] = graph.number(self.constant(index)[0])
            elif operation == "variable":
                copies[index] = graph.read("variable", leaf[0])
            else:
                copies[index] = graph.apply(operation, *map(copies.__getitem__, operands))
        return copies[root]

    def slopes(self, graph: Graph, root: int) -> list[int]:
        """The derivatives of a node, in this graph or a copy, by the search's coordinates."""
        reads = [graph.read("variable", column) for column in self.columns]
        slopes = derivatives(graph, root, reads)
        for j, variable in enumerate(self.variables):
            if variable._scale.whole:
                slopes[j] = graph.number(0)
            elif variable.log:
                slopes[j] = graph.apply("mul", slopes[j], reads[j])
        return slopes

    def evaluator(self, allowance: Allowance | None, values: Evaluator | None = None) -> Evaluator:
        """Its aux outputs are a reduction, with derivatives by the search's coordinates; or, if the
        model is not row-wise, the residuals and their sum of squares."""
        if not self.is_rowwise:
            root = self.loss.root(self.graph, self.residual)
            total = self.graph.reduce("sum", self.graph.apply("mul", root, root))
            return Detailed(self.compiler.program([total, root, total], allowance))
        block = Block(self, [self.residual])
        graph, (residual,) = block.graph, block.roots
        outputs, factors = [*self.slopes(graph, residual), residual], []
        if self.sample:
            factors.append(block.column(self.sample.repeats))
        if is_robust := self.loss.name != "linear":
            cost, weight = self.loss.cost_and_weight(graph, residual)
            total = graph.apply("mul", cost, *factors) if factors else cost
            factors.append(weight)
        for factor in factors:
            outputs = [built(graph, "u*sqrt(w)", u=output, w=factor) for output in outputs]
        outputs += [total] if is_robust else []
        return block.evaluator(outputs, is_robust, allowance, values)


class Block:
    """Row-wise nodes in a graph of their own, in which the data are variables after the point."""

    def __init__(
        self,
        model: ResidualModel,
        roots: Sequence[int],
        is_sampled: bool = True,
        data: Mapping[int, Floats] | None = None,
    ) -> None:
        """`data` has other values for the model's columns, by their nodes."""
        self.graph, self.dim, old = Graph(), model.space.dim, model.graph
        if data is None:
            rows = model.sample.rows if is_sampled and model.sample else slice(None)
            leaves = (k for k in old.needed(roots, True) if old.nodes[k].operation == "data")
            data = {k: model.constant(k)[rows] for k in leaves}
        self.length = min(math.ceil(len(next(iter(data.values()))) / LANES), TILE)
        self.data: list[Floats] = []
        given = {index: self.column(values) for index, values in data.items()}
        self.roots = [model.copy_into(self.graph, root, given) for root in roots]

    def column(self, values: Floats) -> int:
        first = self.dim + self.length * len(self.data)
        self.data.append(values)
        return self.graph.read("variable", range(first, first + self.length))

    def values(self, point: Floats, node: int | None = None) -> Floats:
        """Of a node of this graph, or else of the first root."""
        outputs = [self.roots[0] if node is None else node]
        return self.evaluator(outputs, False, None).last_output(point)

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
