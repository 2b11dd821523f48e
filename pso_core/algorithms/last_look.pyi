from pso_core.engine.algorithm import Algorithm
from pso_core.engine.context import HostContext

class LastLook(Algorithm):
    def __init__(self, context: HostContext) -> None: ...
