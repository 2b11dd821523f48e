"""The test functions of the five papers, compiled."""

from pso_core.benchmarks.benchmark import Benchmark, get
from pso_core.benchmarks.catalog import BenchmarkInfo, catalog

__all__ = ["Benchmark", "BenchmarkInfo", "catalog", "get"]
