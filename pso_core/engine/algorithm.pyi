from collections.abc import Mapping, Sequence
from typing import Any

from pso_core.engine.abilities import Ability
from pso_core.engine.context import Context
from pso_core.engine.state import Stateful

class Algorithm(Stateful):
    """As the registry sees every algorithm that it lists."""

    REVISION: int
    ABILITIES: Ability
    REFINING_OPTIONS: Mapping[str, Any]
    capacity: int
    def __init__(self, context: Context, name: str | type, options: Mapping[str, Any]) -> None: ...
    @staticmethod
    def options(name: str) -> Sequence[Any]: ...
    @classmethod
    def for_run(cls, needs: Ability, context: Any, name: Any, options: Any) -> Algorithm: ...
    @classmethod
    def variant(cls, needs: Ability) -> type[Algorithm]: ...
