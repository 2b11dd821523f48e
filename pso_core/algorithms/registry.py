"""Every algorithm's name. A module is imported when one of its names is first used."""

import importlib
from dataclasses import dataclass
from typing import Any

from pso_core import checks
from pso_core.engine.algorithm import Algorithm
from pso_core.errors import InputError

# name: (module.Class, summary). A class that serves several names reads its preset from the name.
REGISTRY = {
    "auto": (
        "auto.portfolio.Portfolio", "a descent, then searches that take turns by their progress",
    ),
    "cmaes": ("cma.ipop.IPOPCMAES", "active CMA-ES, restarted with growing populations"),
    "local": (
        "local.multistart.MultistartSQP", "sequential quadratic programming, restarted at random",
    ),
    "smpso": ("fronts.smpso.SMPSO", "for several objectives: a speed-constrained swarm"),
    "nsga2": (
        "fronts.nsga2.NSGA2", "for several objectives: the non-dominated sorting genetic algorithm",
    ),
    "pso": ("swarm.standard.StandardPSO", "the standard swarm, with the constriction coefficients"),
    "tvac": ("swarm.standard.StandardPSO", "time-varying acceleration coefficients"),
    "clpso": (
        "swarm.baselines.clpso.CLPSO", "comprehensive learning: an exemplar for each coordinate",
    ),
    "fips": ("swarm.baselines.fips.FIPS", "fully informed: every neighbour pulls"),
    "dms": ("swarm.baselines.dms.DMSPSO", "dynamic multi-swarm: small groups, often reshuffled"),
    "apso": ("swarm.baselines.apso.APSO", "adaptive: the swarm's spread sets its coefficients"),
    "qipso": ("swarm.baselines.qipso.QIPSO", "a child by quadratic interpolation after each step"),
    "spso07": ("swarm.baselines.spso07.SPSO07", "Standard PSO 2007: informants drawn at random"),
    "ipso": ("swarm.baselines.ipso.IPSO", "incremental: one more particle at each step"),
    "gpso": ("swarm.baselines.gpso.GPSO", "the standard swarm with Gaussian mutation"),
    "sa": ("baselines.annealing.Annealing", "simulated annealing, one coordinate at a time"),
    "ga": ("baselines.genetic.Genetic", "a simple real-coded genetic algorithm; coarse"),
    "tpso": ("swarm.fatpso.TPSO", "turbulent: stalled velocities are kicked, in three stages"),
    "fatpso": ("swarm.fatpso.FATPSO", "turbulent, with a fuzzy controller for the kicks"),
    "flpso": ("swarm.flpso.FLPSO", "feedback learning: quadratic inertia, elite mutation"),
    "fglt": ("swarm.fglt.FGLTPSO", "a ring swarm with an extra step towards the global best"),
    "psoa": ("swarm.aging.PSOA", "aging: particles that stop improving are replaced"),
    "psoa1": ("swarm.aging.PSOA", "psoa with neighbours chosen by age"),
    "psoa2": ("swarm.aging.PSOA", "psoa1 with hypermutation"),
    "psoa3": ("swarm.aging.PSOA", "psoa2 with inertia that falls with age"),
    "iiwss1": ("swarm.individual.Individual", "inertia from each particle's own score"),
    "iiwss2": ("swarm.individual.Individual", "inertia from a score drawn by roulette"),
    "iiwss3": ("swarm.individual.Individual", "inertia from a score drawn by tournament"),
    "inliwss1": ("swarm.individual.Individual", "nonlinear individual inertia, exponents 1 and 1"),
    "inliwss2": ("swarm.individual.Individual", "nonlinear individual inertia, exponents 2 and 1"),
    "inliwss3": ("swarm.individual.Individual", "nonlinear individual inertia, exponents 1 and 2"),
    "inliwss4": ("swarm.individual.Individual", "nonlinear individual inertia, exponents 2 and 5"),
    "ilcss1": ("swarm.individual.Individual", "individual c1, from the personal best"),
    "ilcss2": ("swarm.individual.Individual", "individual c1, from the current value"),
    "ilsss": ("swarm.individual.Individual", "individual c2 under a linear ceiling"),
    "inlsss1": ("swarm.individual.Individual", "individual c2 under a concave ceiling"),
    "inlsss2": ("swarm.individual.Individual", "individual c2 under a convex ceiling"),
    "inlsss3": ("swarm.individual.Individual", "individual c2 under a quickly falling ceiling"),
    "inlsss4": ("swarm.individual.Individual", "individual c2 under an exponential ceiling"),
}  # fmt: skip
# What `auto` is for a sum of squares.
FITTER = "fit.fitter.Fitter"
# What it is for an asynchronous or a noisy run, and what runs a swarm asynchronously.
STREAMING = "auto.streaming.Streaming"
STEADY_SWARM = "swarm.steady.SteadySwarm"
# What it is for several objectives, and the names that take several.
BREEDER = "fronts.emoa.Breeder"
FOR_FRONTS = ("auto", "smpso", "nsga2")
WAITS_FOR_BATCHES = ("cmaes", "local", "sa", "ga")


@dataclass(frozen=True)
class OptionInfo:
    """An algorithm's option. `accepts` says in words which values it takes."""

    name: str
    default: Any
    accepts: str
    help: str


@dataclass(frozen=True)
class AlgorithmInfo:
    """An algorithm's name, its idea in a line, and its options."""

    name: str
    summary: str
    options: tuple[OptionInfo, ...]


def implementation(name: str, has_residuals: bool = False) -> type[Algorithm]:
    path, _ = REGISTRY[checks.one_of("algorithm", name, REGISTRY, "algorithm")]
    return _imported(FITTER if has_residuals else path)


def implementation_for(
    name: str, has_residuals: bool, is_asynchronous: bool, is_noisy: bool
) -> type[Algorithm]:
    """The class that runs the algorithm in this mode."""
    if is_asynchronous and name in WAITS_FOR_BATCHES:
        raise InputError(
            "asynchronous", f"{name} needs whole batches; use auto or one of the swarms"
        )
    if is_noisy and not implementation(name).TAKES_NOISE:
        raise InputError("noisy", f"{name} takes differences of exact values; use auto")
    if name == "auto" and (is_asynchronous or is_noisy):
        return _imported(STREAMING)
    if is_asynchronous and name not in FOR_FRONTS:
        return _imported(STEADY_SWARM)
    return implementation(name, has_residuals)


def front_implementation(name: str) -> type[Algorithm]:
    single = implementation(name) if name != "auto" else _imported(BREEDER)
    if name not in FOR_FRONTS:
        known = ", ".join(FOR_FRONTS)
        raise InputError("algorithm", f"{name} takes one objective; for several use one of {known}")
    return single


def _imported(path: str) -> type[Algorithm]:
    module, _, class_name = path.rpartition(".")
    found: type[Algorithm] = getattr(importlib.import_module(f".{module}", __package__), class_name)
    return found


def list_algorithms() -> list[AlgorithmInfo]:
    """Every algorithm, with its options and their defaults."""
    return [
        AlgorithmInfo(
            name,
            summary,
            tuple(
                OptionInfo(option.name, option.default, option.accepts, option.help)
                for option in implementation(name).options(name)
            ),
        )
        for name, (_, summary) in REGISTRY.items()
    ]
