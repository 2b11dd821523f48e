"""Black-box optimization with compiled particle swarms, and fuzzy control."""

from typing import TYPE_CHECKING, Any

from pso_core import _unbuilt

if not _unbuilt.is_built():
    _unbuilt.import_installed_copy()
else:
    from pso_core import benchmarks
    from pso_core.algorithms.custom import Algorithm
    from pso_core.algorithms.registry import list_algorithms
    from pso_core.drivers.fit import fit
    from pso_core.drivers.minimize import minimize
    from pso_core.drivers.optimizer import Optimizer, Trial
    from pso_core.drivers.pareto import pareto
    from pso_core.drivers.scipy_method import scipy_method
    from pso_core.drivers.suggest import suggest
    from pso_core.errors import FitWarning, InputError
    from pso_core.problem.formula import Formula
    from pso_core.runs.evaluations import Evaluations
    from pso_core.runs.fit_result import FitResult
    from pso_core.runs.front import Front
    from pso_core.runs.prediction import Prediction
    from pso_core.runs.result import Progress, Result
    from pso_core.space.variables import Choice, Integer, Real

__version__ = "0.2.0"

if TYPE_CHECKING:
    from pso_core.problem.problem_file import load_problem
else:

    def __getattr__(name: str) -> Any:
        # The file readers would add to the time of every import.
        if name == "load_problem":
            from pso_core.problem.problem_file import load_problem

            return load_problem
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Algorithm",
    "Choice",
    "Evaluations",
    "FitResult",
    "FitWarning",
    "Formula",
    "Front",
    "InputError",
    "Integer",
    "Optimizer",
    "Prediction",
    "Progress",
    "Real",
    "Result",
    "Trial",
    "benchmarks",
    "fit",
    "list_algorithms",
    "load_problem",
    "minimize",
    "pareto",
    "scipy_method",
    "suggest",
]
