from pso_core.engine.cache import Cache
from pso_core.engine.context import Context
from pso_core.engine.decoder import Decoder

def grid_size(space: object) -> float | None: ...

class Grid:
    def __init__(self, context: Context, decoder: Decoder, cache: Cache, size: float) -> None: ...
