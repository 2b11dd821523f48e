from pso_core.engine.state import Allowance

class Cache:
    def __init__(self, dim: int, room: int, allowance: Allowance) -> None: ...
