from typing import Any

from pso_core.checks import Floats
from pso_core.engine.engine import Engine

class FrontEngine(Engine):
    archive: Any
    def __init__(self, settings: Any, archive: Any, *parts: Any) -> None: ...
    def unsorted(self) -> tuple[Floats, Floats]: ...
    def preload(self, points: Floats, scores: Floats, external: Floats, values: Floats) -> None: ...  # type: ignore[override]
