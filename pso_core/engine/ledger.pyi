from pso_core.checks import Floats

class Ledger:
    value: float
    violation: float
    failures: int
    milestone: float
    milestone_at: int
    def best_point(self) -> Floats: ...
    def history(self) -> list[tuple[int, float]]: ...
