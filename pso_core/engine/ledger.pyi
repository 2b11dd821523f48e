from pso_core.checks import Floats
from pso_core.engine.state import Allowance

UNKNOWN: str

class Searches:
    finder: str | None
    def spent(self) -> dict[str, int]: ...

class Ledger:
    value: float
    violation: float
    stderr: float
    failures: int
    shows_noise: bool
    milestone: float
    milestone_at: int
    def __init__(self, dim: int, budget: int, allowance: Allowance) -> None: ...
    def best_point(self) -> Floats: ...
    def history(self) -> list[tuple[int, float]]: ...
