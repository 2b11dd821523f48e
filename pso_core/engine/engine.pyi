from collections.abc import Mapping
from typing import Any

from pso_core.checks import Floats
from pso_core.engine.algorithm import Algorithm
from pso_core.engine.context import HostContext
from pso_core.engine.decoder import Decoder
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.filter import Filter
from pso_core.engine.ledger import Ledger, Searches
from pso_core.engine.starts import Starts
from pso_core.engine.state import Stateful

class Engine(Stateful):
    context: HostContext
    ledger: Ledger
    searches: Searches
    adopts: bool
    size: int
    recorded: int
    batches: int
    elapsed: float
    @property
    def seconds_left(self) -> float: ...
    owes_best: bool
    may_skip: bool
    failed_points: int
    has_external_equality: bool
    revision: int
    note_size: int
    stop_reason: str | None
    external_columns: int | None
    expected_columns: int
    external_at_best: Floats
    def __init__(
        self,
        settings: Any,
        algorithm: Algorithm,
        ledger: Ledger,
        starts: Starts,
        decoder: Decoder | None,
        constraints: Evaluator | None,
        filter: Filter | None,
        look: Algorithm | None,
    ) -> None: ...
    def preload(self, points: Floats, scores: Floats, external: Floats) -> None: ...
    def expect_columns(self, external: int) -> None: ...
    def advance(self, objective: Evaluator, seconds: float, one_batch: bool = ...) -> None: ...
    def ask(self) -> Floats: ...
    def tell(
        self,
        values: Floats,
        constraint_values: Floats | None = ...,
        aux: Floats | None = ...,
        refusals: Floats | None = ...,
    ) -> None: ...
    def open_points(self, first: int = ..., most: int = ...) -> Floats: ...
    def search_of(self, place: int) -> str: ...
    def raise_pending(self) -> None: ...
    def park(self) -> Floats: ...
    def unpark(self, point: Floats, note: Floats | None) -> None: ...
    def start_clock(self) -> None: ...
    def read_clock(self) -> None: ...
    def grant_time(self) -> None: ...
    def extend(self) -> None: ...
    def restore_progress(self, state: Mapping[str, Any]) -> None: ...
    def restore_search(self, state: Mapping[str, Any]) -> None: ...
    def restart_search(self, state: Mapping[str, Any]) -> None: ...
