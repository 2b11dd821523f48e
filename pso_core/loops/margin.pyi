from collections.abc import Sequence

from pso_core.checks import Floats
from pso_core.engine.state import Allowance, Stateful

class Margins(Stateful):
    def __init__(
        self,
        tables: Sequence[Floats],
        dt: float,
        form: int,
        centre: Sequence[float],
        allowance: Allowance | None = None,
    ) -> None: ...
    def __call__(self, laws: Floats) -> Floats: ...
