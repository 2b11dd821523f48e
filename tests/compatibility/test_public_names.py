"""public_names.txt lists what programs may rely on. Lines may be added to it, never removed."""

import dataclasses
import importlib
import inspect
from pathlib import Path

from pso_core import benchmarks, list_algorithms
from pso_service.cli.main import main

MODULES = [
    "pso_core", "pso_core.benchmarks", "pso_core.comparison", "pso_core.fuzzy", "pso_core.loops",
    "pso_client",
]  # fmt: skip


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name not in ("self", "cls"):
            is_positional = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
            yield f"{name}({parameter.name}{f'@{place}' if is_positional else ''})"


def python_names():
    for module in map(importlib.import_module, MODULES):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            if inspect.isfunction(value):
                yield from parameters(name, value)
            if not inspect.isclass(value):
                continue
            if short in (
                "Optimizer",
                "Formula",
                "Real",
                "Integer",
                "Choice",
                "Loop",
                "PID",
                "FuzzyPID",
                "Client",
                "AsyncClient",
            ):
                yield from parameters(name, value)
            fields = (
                [f.name for f in dataclasses.fields(value)]
                if dataclasses.is_dataclass(value)
                else []
            )
            for member in {*vars(value), *fields}:
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if callable(method := getattr(value, member, None)):
                        yield from parameters(f"{name}.{member}", method)


def flags(name, command):
    yield name
    yield from (f"{name} {flag}" for p in command.params for flag in p.opts if flag[0] == "-")
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", subcommand)


def public_names():
    yield from python_names()
    yield from flags("pso", main)
    yield from (f"algorithm {a.name} {o.name}" for a in list_algorithms() for o in a.options)
    yield from (f"benchmark {info.name}" for info in benchmarks.catalog())


def test_the_public_names_are_exactly_the_listed_ones():
    listed = set(Path(__file__).with_name("public_names.txt").read_text().splitlines())
    assert set(public_names()) == listed
