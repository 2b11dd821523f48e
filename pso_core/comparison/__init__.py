"""Runs algorithms on problems over several seeds, and sums up how they did."""

from pso_core.comparison.report import Comparison, Summary, Trial
from pso_core.comparison.trials import compare

__all__ = ["Comparison", "Summary", "Trial", "compare"]
