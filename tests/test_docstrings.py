"""What `help` and an editor show for each public name."""

import asyncio
import doctest
import functools
import importlib
import inspect
import re

import numpy as np
import pytest
from support import EXAMPLES, assert_same, sphere

from pso_client import AsyncClient, Client
from pso_core import Formula, InputError, Optimizer, fit, minimize, pareto
from pso_core.fuzzy import Controller, learn, tune

MODULES = [
    "pso_core", "pso_core.benchmarks", "pso_core.comparison", "pso_core.fuzzy", "pso_core.loops",
    "pso_client",
]  # fmt: skip
MAIN = [
    *(f"pso_core.{name}" for name in ("minimize", "fit", "pareto", "load_problem", "suggest")),
    *(f"pso_core.fuzzy.{name}" for name in ("tune", "learn", "Controller.build")),
    *(f"pso_client.Client.{name}" for name in ("submit", "minimize", "pareto", "fit", "tune")),
    "pso_core.benchmarks.get",
    "pso_core.comparison.compare",
]
BOX = [(-1, 1)] * 2
RUN = {"seed": 1, "max_evaluations": 60}
PAIR = [Formula("sum(x^2)"), Formula("sum((x - 1)^2)")]
LINE = {"t": [1, 2, 3, 4], "y": [2.1, 3.9, 6.2, 7.9]}
ROWS = np.random.default_rng(0).uniform(-1, 1, (40, 2))


def members(kind):
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        is_code = inspect.isroutine(member) or isinstance(member, property)
        is_ours = any(name in vars(k) for k in kind.__mro__ if k.__module__.startswith("pso_"))
        if is_ours and (is_code or isinstance(member, functools.cached_property)):
            yield from [(name, getattr(kind, name))] * (not name.startswith("_"))


def public():
    for module in map(importlib.import_module, MODULES):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield name, value
            if inspect.isclass(value):
                yield from ((f"{name}.{key}", member) for key, member in members(value))


PUBLIC = dict(public())


def parameters(value):
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):
        return {}
    found = inspect.signature(value).parameters if callable(value) else {}
    return {name: parameter for name, parameter in found.items() if name != "self"}


def documented_arguments(value):
    section = re.search(r"^Args:\n(.*?)(?=^\S|\Z)", inspect.getdoc(value), re.M | re.S)
    return re.findall(r"^    (\S+):", section[1], re.M) if section else None


def test_every_public_name_has_a_docstring():
    def has_own(name, text):
        # Dataclasses and named tuples make one up from their fields.
        return text and not text.startswith(name.rpartition(".")[2] + "(")

    assert [name for name, value in PUBLIC.items() if not has_own(name, value.__doc__)] == []


def test_no_signature_hides_its_keywords():
    hiding = [
        name
        for name, value in PUBLIC.items()
        if any(p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL) for p in parameters(value).values())
    ]
    # SciPy demands that a method take any keyword.
    assert hiding == ["pso_core.scipy_method"]


def test_listed_arguments_are_those_of_the_signature():
    for name, value in PUBLIC.items():
        if (listed := value.__doc__ and documented_arguments(value)) is not None:
            assert sorted(listed) == sorted(parameters(value)), name


@pytest.mark.parametrize("name", MAIN)
def test_main_entry_points_are_documented_in_full(name):
    sections = re.findall(r"^(\w+):$", inspect.getdoc(PUBLIC[name]), re.M)
    assert sections == ["Args", "Returns", "Raises", "Example"]


@pytest.mark.parametrize("name", [n for n, v in PUBLIC.items() if ">>>" in (v.__doc__ or "")])
def test_examples_print_what_they_show(name, client, server, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    text = PUBLIC[name].__doc__.replace("127.0.0.1:50051", server.address)
    # An example may use the names of its own package, and a client.
    package = max((module for module in MODULES if name.startswith(module)), key=len)
    names = {key: PUBLIC[f"{package}.{key}"] for key in importlib.import_module(package).__all__}
    example = doctest.DocTestParser().get_doctest(text, names | {"client": client}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def positioner():
    return Controller.from_fis(EXAMPLES / "positioner.fis")


def calls(client):
    """Each function that takes shared keywords, its arguments, and the way to its result."""
    same, served, tuned = (lambda r: r), (lambda job: job.result()), (lambda t: t.result)
    return {
        "minimize": (minimize, (sphere, BOX), same),
        "fit": (fit, ("y = a*t", LINE), same),
        "pareto": (pareto, (PAIR, BOX), same),
        "Optimizer": (Optimizer, (BOX,), lambda optimizer: optimizer.result()),
        "tune": (tune, (positioner(), ROWS, ROWS @ [2, -1]), tuned),
        "learn": (learn, (ROWS, ROWS[:, 0] ** 2), tuned),
        "Client.submit": (client.submit, (PAIR[0], BOX), served),
        "Client.minimize": (client.minimize, (sphere, BOX), same),
        "Client.pareto": (client.pareto, (PAIR, BOX), same),
        "Client.fit": (client.fit, ("y = a*t", LINE), served),
        "Client.tune": (client.tune, (positioner(), ROWS, ROWS @ [2, -1]), served),
    }


def shown_defaults(function):
    found = parameters(function).items()
    return {name: p.default for name, p in found if p.kind == p.KEYWORD_ONLY}


each_call = pytest.mark.parametrize("name", list(calls(Client)))


@each_call
@pytest.mark.filterwarnings("ignore::pso_core.fuzzy.FuzzyWarning")
def test_the_keywords_shown_are_taken_and_their_defaults_are_true(name, client):
    function, arguments, result_of = calls(client)[name]
    defaults = shown_defaults(function)
    assert defaults.keys() >= RUN.keys()
    plain, spelt = function(*arguments, **RUN), function(*arguments, **defaults | RUN)
    assert_same(result_of(plain), result_of(spelt))


def test_the_asyncio_client_takes_the_keywords_that_it_shows(server):
    async def two(x):
        return x[0], (1 - x[0]) ** 2

    async def fronts():
        async with AsyncClient(server.address, **shown_defaults(AsyncClient)) as client:
            given = [RUN, shown_defaults(client.pareto) | RUN]
            return [await client.pareto(two, BOX, **more | {"objectives": 2}) for more in given]

    assert_same(*asyncio.run(fronts()))
    assert inspect.iscoroutinefunction(AsyncClient.pareto)
    for name in ("submit", "fit", "tune"):
        assert parameters(getattr(AsyncClient, name)) == parameters(getattr(Client, name))


@each_call
@pytest.mark.parametrize("wrong", ["max_evals", "maxiter", "n_trials"])
def test_an_unknown_keyword_gets_a_suggestion(name, wrong, client):
    function, arguments, _ = calls(client)[name]
    with pytest.raises(TypeError, match=f"{name}.*'{wrong}'; did you mean 'max_evaluations'"):
        function(*arguments, **{wrong: 10})


def test_a_keyword_that_does_not_apply_is_not_shown_but_keeps_its_explanation():
    assert "target" not in parameters(pareto) and "x0" not in parameters(tune)
    assert pareto(PAIR, BOX, target=None, noisy=False, **RUN).success
    with pytest.raises(InputError, match="target: needs one objective"):
        pareto(PAIR, BOX, target=1)
    with pytest.raises(InputError, match="x0: is set by the tuner"):
        tune(positioner(), ROWS, ROWS[:, 0], x0=[1])


@pytest.mark.parametrize("module", MODULES)
def test_help_and_completion_find_every_public_name(module):
    package = importlib.import_module(module)
    assert set(package.__all__) <= set(dir(package))
