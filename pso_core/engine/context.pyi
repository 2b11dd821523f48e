from pso_core.checks import Floats
from pso_core.engine.state import Allowance, Stateful

class Random(Stateful):
    def __init__(self, seed: int, allowance: Allowance | None = ...) -> None: ...
    def branch(self, label: int) -> None: ...
    def uniform_rows(self, count: int, length: int) -> Floats: ...

class Context(Random):
    dim: int

class HostContext(Context):
    budget: int
    used: int
    in_flight: int
    def __init__(
        self,
        box: tuple[Floats, Floats, Floats],
        start_range: tuple[Floats, Floats],
        budget: int,
        seed: int,
        knowledge: object,
        allowance: Allowance,
    ) -> None: ...
