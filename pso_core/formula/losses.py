"""What a row costs. A robust loss is SciPy's: scale^2 * rho(z), with z = (r / scale)^2."""

from typing import NamedTuple

from pso_core.formula.derivatives import built
from pso_core.formula.graph import Graph

# name: (rho, its slope), in the operations of the graph.
ROBUST = {
    "soft_l1": ("2*z/(sqrt(1 + z) + 1)", "1/sqrt(1 + z)"),
    "huber": ("where(le(z, 1), z, 2*sqrt(z) - 1)", "1/sqrt(maximum(z, 1))"),
    "cauchy": ("log1p(z)", "1/(1 + z)"),
    "arctan": ("atan(z)", "1/(1 + z*z)"),
}
LOSSES = ("linear", *ROBUST, "poisson")
# The scale, in deviations of normal noise, at which each loss costs a clean fit little.
DEVIATIONS = {"soft_l1": 1.29, "huber": 1.345, "cauchy": 2.385, "arctan": 2.57}
# Under these even a straight line may have several minima.
REDESCENDING = ("cauchy", "arctan")
# The deviance of a count y with the mean m, and Fisher's weight. A mean that is not above 0 costs
# more than any other, but a finite amount, and is weighted by the count so that it finds back.
POISSON = (
    "where(lt(0, m), 2*maximum(where(lt(0, y), y*(where(lt(abs(m - y), y/2), -log1p((m - y)/y), "
    "log(y) - log(m))), 0) + (m - y), 0), 3000*y - 1000*m)",
    "where(lt(0, m), 1/maximum(m, 1e-100), where(lt(0, y), 1/y, where(lt(m, 0), -500/m, 1)))",
)


class Loss(NamedTuple):
    name: str = "linear"
    scale: float = 1.0

    def cost_and_weight(self, graph: Graph, residual: int) -> tuple[int, int]:
        """A sum of squares with these weights has the slope of the costs' sum.

        For counts, `residual` is the node of observed less fitted.
        """
        if self.name == "poisson":
            count, mean = graph.nodes[residual].operands
            cost, weight = (built(graph, text, y=count, m=mean) for text in POISSON)
            return cost, weight
        z = built(graph, "r/s*(r/s)", r=residual, s=graph.number(self.scale))
        cost, weight = (built(graph, text, z=z) for text in ROBUST[self.name])
        return graph.apply("mul", cost, graph.number(self.scale * self.scale)), weight

    def root(self, graph: Graph, residual: int) -> int:
        """A node with the residual's sign, whose square is its cost."""
        if self.name == "linear":
            return residual
        cost = self.cost_and_weight(graph, residual)[0]
        return built(graph, "sign(r)*sqrt(cost)", r=residual, cost=cost)


SQUARES = Loss()
