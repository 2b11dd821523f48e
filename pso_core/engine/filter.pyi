from pso_core.engine.cache import Cache
from pso_core.engine.context import HostContext
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.grid import Grid
from pso_core.engine.ledger import Ledger

class Filter:
    def __init__(
        self,
        context: HostContext,
        ledger: Ledger,
        cache: Cache | None,
        grid: Grid | None,
        kept: Evaluator | None,
    ) -> None: ...
