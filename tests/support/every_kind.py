"""A run of every kind that can be stored. Changing one invalidates its fixtures."""

import zlib

import numpy as np

from pso_core import Formula, Integer, fit, minimize, pareto
from pso_core.fuzzy import tune
from support.first_tuner import CASES as TUNINGS
from support.interrupted import local_arguments, rugged

BOX = [(-5, 5)] * 3
T = np.arange(30.0)
DATA = {"t": T, "y": 3 / (1 + T) + 5 * (T == 9)}
AIMS = [Formula("sum(x^2)"), Formula("sum((x - 1)^2)")]


def valley(x):
    return float((100 * (x[1:] - x[:-1] * x[:-1]) * (x[1:] - x[:-1] * x[:-1])).sum() + rugged(x))


def shaken(x):
    return rugged(x) + zlib.crc32(x.tobytes()) / 2**32


def flaky(x):
    return np.nan if x[0] > 3 else rugged(x)


def two(x):
    return [aim(x) for aim in AIMS]


def residuals(p):
    return DATA["y"] - p[0] / (p[1] + T)


def kind(entry, fun, budget, **keywords):
    return entry, {"fun": fun, "max_evaluations": budget, "seed": 3, **keywords}


def tuning(fun, **keywords):
    return tune(*fun, **keywords).result


EARLIER = np.linspace(-4, 4, 12).reshape(4, 3)
# name: (the entry point, its keywords)
KINDS = {
    "plain": (minimize, local_arguments("plain")),
    "mixed": (minimize, local_arguments("mixed")),
    "sliced": kind(minimize, valley, 2000, bounds=BOX),
    "open": kind(minimize, rugged, 2000, x0=[250, 5e-4]),
    "local": kind(minimize, rugged, 1000, bounds=BOX, algorithm="local"),
    "cmaes": kind(minimize, rugged, 2000, bounds=BOX, algorithm="cmaes"),
    "fatpso": kind(minimize, rugged, 2000, bounds=BOX, algorithm="fatpso"),
    "grid": kind(minimize, rugged, 900, bounds=[Integer(-4, 4)] * 3),
    "noisy": kind(minimize, shaken, 1500, bounds=BOX, noisy=True),
    "asynchronous": kind(minimize, rugged, 1500, bounds=BOX, asynchronous=True),
    "steady": kind(minimize, rugged, 900, bounds=BOX, asynchronous=True, algorithm="fglt"),
    "kept": kind(
        minimize, rugged, 900, bounds=BOX, constraints="sum(x^2) <= 9", keep_feasible=True
    ),
    "recorded": kind(
        minimize, flaky, 600, bounds=BOX, record=True,
        evaluated=(EARLIER, [*map(flaky, EARLIER)]),
    ),
    "front": kind(pareto, two, 2500, bounds=BOX, objectives=2, constraints="x[0] >= 0.2"),
    "smpso": kind(pareto, two, 900, bounds=BOX, objectives=2, algorithm="smpso"),
    "nsga2": kind(pareto, two, 900, bounds=BOX, objectives=2, algorithm="nsga2"),
    "formula-fit": kind(fit, "y = a*exp(-b*t) + c/(1 + d*t)", 20_000, data=DATA),
    "robust-fit": kind(fit, "y = a*exp(-b*t) + c", 20_000, data=DATA, loss="huber"),
    "code-fit": kind(fit, residuals, 2000, x0=[1, 2]),
    "tuning": kind(tuning, TUNINGS["sugeno"], 1500),
}  # fmt: skip
# Those that workers can evaluate for a server.
REMOTE = [
    name
    for name, (entry, _) in KINDS.items()
    if entry in (minimize, pareto) and name not in ("plain", "mixed")
]


class Crash(BaseException):
    pass


def counted(fun, calls, most=None):
    """`fun`, if it is code, noting each call in a list; the call after `most` crashes."""

    def call(x):
        if len(calls) == most:
            raise Crash
        calls.append(x)
        return fun(x)

    return call if callable(fun) else fun


def run(name, calls, most=None, **more):
    entry, keywords = KINDS[name]
    return entry(**keywords | {"fun": counted(keywords["fun"], calls, most)}, **more)
