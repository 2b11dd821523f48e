"""Lays a formula's graph out as loops of instructions over one work area.

The work area is a row of slots, each holding one value for LANES points: first the variables,
then the scalars, then registers of TILE slots. A vector expression is computed a tile at a time
inside the loop of the reduction that consumes it, so no temporary is as long as the data.
Only a vector that is an output is kept whole.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pso_core.errors import InputError
from pso_core.formula.graph import OF_POINT, REDUCTIONS, Graph
from pso_core.kernels.dispatch import OPERATIONS, TILE

LANES = 8
LONG_LOOP = 4096
MOST_INSTRUCTIONS = 100_000
# Keeps one evaluation well under a second, so that Ctrl-C and cancel stay prompt.
MOST_OPERATIONS = 50_000_000

Operand = tuple[int, int, int]
UNUSED: Operand = (0, 0, 0)


class Program(NamedTuple):
    """Rows of integers in the layout of Instruction and Loop in kernels/table.pxd."""

    code: list[tuple[int, ...]]
    loops: list[tuple[int, int, int]]
    constants: dict[int, float]
    outputs: list[int]
    work_size: int

    def is_long(self, loop: tuple[int, int, int]) -> bool:
        """Whether it reduces many rows of data, each on its own. It then runs in segments."""
        first, count, length = loop
        if length < LONG_LOOP:
            return False
        operations = [instruction[0] for instruction in self.code[first : first + count]]
        return (
            operations[-1] in [OPERATIONS[name] for name in REDUCTIONS]
            and OPERATIONS["data"] in operations
            and OPERATIONS["cumsum"] not in operations
        )


def assemble(graph: Graph, outputs: Sequence[int], dim: int, block: int | None = None) -> Program:
    """With `block`, all outputs have that length, are made in one loop and lie together."""
    assembler = _Assembler(graph, dim)
    for index in graph.needed(outputs):
        if graph.nodes[index].length is None:
            assembler.add_scalar(index)
    places: list[int] = []
    for group in [outputs] if block else [[output] for output in outputs]:
        length = block or graph.nodes[group[0]].length
        places += assembler.keep(group, length) if length else [assembler.places[group[0]][0]]
    return Program(
        assembler.code, assembler.loops, assembler.constants, places, assembler.slots * LANES
    )


class _Assembler:
    def __init__(self, graph: Graph, dim: int) -> None:
        self.graph, self.nodes = graph, graph.nodes
        self.slots = dim
        self.operations = 0
        self.code: list[tuple[int, ...]] = []
        self.loops: list[tuple[int, int, int]] = []
        self.constants: dict[int, float] = {}
        self.places: dict[int, Operand] = {}
        self.free_registers: list[int] = []

    def reserve(self, slots: int) -> int:
        self.slots += slots
        return (self.slots - slots) * LANES

    def add_scalar(self, index: int) -> None:
        node = self.nodes[index]
        if node.operation in OF_POINT:
            self.places[index] = (node.leaf.start * LANES, 0, 0)
            return
        target = self.reserve(1)
        self.places[index] = (target, 0, 0)
        if node.operation == "number":
            self.constants[target] = node.leaf
            return
        first, length = len(self.code), 1
        if node.operation in REDUCTIONS:
            length = self.nodes[node.operands[0]].length or 1
            self.add_vectors(node.operands)
        self.emit(index, target)
        self.close_loop(first, length)

    def keep(self, roots: Sequence[int], length: int) -> range:
        """Where the values of these outputs will stay."""
        first, target = len(self.code), self.reserve(length * len(roots))
        self.add_vectors(roots)
        for k, root in enumerate(roots):
            place = target + k * length * LANES
            self.code.append((OPERATIONS["keep"], place, *self.places[root], *UNUSED, *UNUSED))
        self.close_loop(first, length)
        return range(target, target + len(roots) * length * LANES, LANES)

    def add_vectors(self, roots: Sequence[int]) -> None:
        body = self.graph.needed(roots, vectors_only=True)
        last_use = {operand: index for index in body for operand in self.nodes[index].operands}
        last_use.update(dict.fromkeys(roots, -1))
        held: dict[int, int] = {}
        for index in body:
            node = self.nodes[index]
            if node.operation == "variable":
                step = node.leaf.step * LANES
                self.places[index] = (node.leaf.start * LANES, step, step)
                continue
            for operand in node.operands:
                if last_use[operand] == index and operand in held:
                    self.free_registers.append(held.pop(operand))
            held[index] = self.free_registers.pop() if self.free_registers else self.reserve(TILE)
            self.emit(index, held[index])
            self.places[index] = (held[index], LANES, 0)
        self.free_registers.extend(held.values())

    def emit(self, index: int, target: int) -> None:
        node = self.nodes[index]
        operands = [self.places[operand] for operand in node.operands]
        if node.operation == "data":
            operands = [(node.leaf.start, node.leaf.step, node.leaf.step)]
        if node.operation == "cumsum":
            operands.append((self.reserve(1), 0, 0))  # the total, from one tile to the next
        a, b, c = [*operands, UNUSED, UNUSED][:3]
        self.code.append((OPERATIONS[node.operation], target, *a, *b, *c))

    def close_loop(self, first: int, length: int) -> None:
        self.operations += (len(self.code) - first) * length
        if len(self.code) > MOST_INSTRUCTIONS or self.operations > MOST_OPERATIONS:
            raise InputError(
                "formula",
                f"is past the limit of {MOST_INSTRUCTIONS:,} instructions, or of "
                f"{MOST_OPERATIONS:,} operations per point (instructions times rows)",
            )
        if length == 1 and self.loops and self.loops[-1][2] == 1:
            first = self.loops.pop()[0]
        self.loops.append((first, len(self.code) - first, length))
