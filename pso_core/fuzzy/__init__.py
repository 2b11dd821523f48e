"""Fuzzy controllers: build, learn, load, check, tune and export them."""

from pso_core.algorithms.swarm.fatpso_controller import fatpso_system
from pso_core.control.controller import Controller
from pso_core.control.coverage import Gap
from pso_core.control.outcomes import Evaluation, Explanation, FuzzyWarning
from pso_core.control.review import Report
from pso_core.fuzzy.learning import learn
from pso_core.fuzzy.search_box import Tuning
from pso_core.fuzzy.tuning import tune

__all__ = [
    "Controller",
    "Evaluation",
    "Explanation",
    "FuzzyWarning",
    "Gap",
    "Report",
    "Tuning",
    "fatpso_system",
    "learn",
    "tune",
]
