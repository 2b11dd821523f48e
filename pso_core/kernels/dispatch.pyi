SUPPORTED: tuple[str, ...]
ACTIVE: str
OPERATIONS: dict[str, int]
TILE: int
