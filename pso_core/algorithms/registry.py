"""Every algorithm's name. A module is imported when one of its names is first used."""

import functools
import importlib
from dataclasses import dataclass
from typing import Any

from pso_core import checks
from pso_core.algorithms import custom
from pso_core.algorithms.options import resolve
from pso_core.engine.abilities import NONE, Ability
from pso_core.engine.algorithm import Algorithm
from pso_core.errors import InputError, shown

# name: (module.Class, summary). A class that serves several names reads its preset from the name.
REGISTRY = {
    "auto": (
        "auto.portfolio.Portfolio", "a descent, then searches that take turns by their progress",
    ),
    "bayes": ("bayes.handover.Bayes", "for tens of evaluations: a Gaussian process picks each"),
    "cmaes": ("cma.ipop.IPOPCMAES", "active CMA-ES, restarted with growing populations"),
    "local": (
        "local.multistart.MultistartSQP", "sequential quadratic programming, restarted at random",
    ),
    "smpso": ("fronts.baselines.SMPSO", "for several objectives: a speed-constrained swarm"),
    "nsga2": (
        "fronts.baselines.NSGA2",
        "for several objectives: the non-dominated sorting genetic algorithm",
    ),
    "pso": ("swarm.standard.StandardPSO", "the standard swarm, with the constriction coefficients"),
    "tvac": ("swarm.standard.StandardPSO", "time-varying acceleration coefficients"),
    "clpso": (
        "swarm.baselines.CLPSO", "comprehensive learning: an exemplar for each coordinate",
    ),
    "fips": ("swarm.baselines.FIPS", "fully informed: every neighbour pulls"),
    "dms": ("swarm.baselines.DMSPSO", "dynamic multi-swarm: small groups, often reshuffled"),
    "apso": ("swarm.baselines.APSO", "adaptive: the swarm's spread sets its coefficients"),
    "qipso": ("swarm.baselines.QIPSO", "a child by quadratic interpolation after each step"),
    "spso07": ("swarm.baselines.SPSO07", "Standard PSO 2007: informants drawn at random"),
    "ipso": ("swarm.baselines.IPSO", "incremental: one more particle at each step"),
    "gpso": ("swarm.baselines.GPSO", "the standard swarm with Gaussian mutation"),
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
# For each ability that a run may need: the argument that asks for it, and what to say without it.
REFUSALS = {
    Ability.FRONTS: ("algorithm", "takes one objective; for several use"),
    Ability.OPEN_ENDS: ("bounds", "needs a finite box; give every end, or use"),
    Ability.ASYNCHRONOUS: ("asynchronous", "needs whole batches; use"),
    Ability.NOISE: ("noisy", "needs exact values; use"),
    Ability.KEEPS_EQUALITY: ("keep_feasible", "cannot keep an equality; use"),
    Ability.FINDS_EQUALITY: ("keep_feasible", "needs an x0 on the equality; give one, or use"),
}
MOST_NAMED = 4
RUNS_NO_CODE = (
    "is a class of your own, and neither a server nor a problem file runs code; "
    "pass the class in Python, or name it to `pso run` or `pso compare`"
)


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


def implementation(algorithm: Any, needs: Ability = NONE) -> type[Algorithm]:
    """The class behind a name or a user's class, if it has the abilities that are needed."""
    if not isinstance(algorithm, str):
        custom.check_class(algorithm)
        kind = imported("adapter.Adapter")
    elif ":" in algorithm:
        raise InputError("algorithm", f"{shown(algorithm)} {RUNS_NO_CODE}")
    else:
        kind = imported(REGISTRY[checks.one_of("algorithm", algorithm, REGISTRY, "algorithm")][0])
    for ability, (field, refusal) in REFUSALS.items() if needs else ():
        if ability in needs and ability not in kind.ABILITIES:
            able = names_with(ability)
            listed = ", ".join(able[:MOST_NAMED]) + ", ..." * (len(able) > MOST_NAMED)
            raise InputError(field, f"{name_of(algorithm)} {refusal} one of {listed}")
    return kind


def names_with(ability: Ability) -> list[str]:
    return [name for name in REGISTRY if ability in implementation(name).ABILITIES]


def name_of(algorithm: str | type) -> str:
    return algorithm if isinstance(algorithm, str) else algorithm.__name__


def resolved_options(algorithm: Any, has_front: bool, given: Any) -> dict[str, Any]:
    """Every option's value: the given ones checked, and the others at their defaults."""
    if not isinstance(algorithm, str):
        return custom.checked_options(algorithm, given)
    kind = implementation(algorithm).variant(Ability.FRONTS if has_front else NONE)
    return resolve(algorithm, kind.options(algorithm), given)


@functools.cache
def imported(path: str) -> type[Algorithm]:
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
