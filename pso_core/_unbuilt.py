"""What importing a source tree does before its extensions are compiled.

Python looks in the working folder first, so inside a clone the sources hide the copy that
`pip install .` has made. That copy then takes their place.
"""

import importlib.util
import sys
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder
from pathlib import Path

SOURCES = Path(__file__).resolve().parent
# The last extension that a build compiles.
WITNESS = "problem/c_function"


def is_built(package: Path = SOURCES) -> bool:
    return any((package / f"{WITNESS}{suffix}").exists() for suffix in EXTENSION_SUFFIXES)


def import_installed_copy() -> None:
    """An import gives whatever `sys.modules` holds under the package's name when it ends."""
    for folder in sys.path:
        if is_built(Path(folder, SOURCES.name)):
            spec = PathFinder.find_spec(SOURCES.name, [folder])
            assert spec and spec.loader
            del sys.modules[__name__]
            sys.modules[spec.name] = installed = importlib.util.module_from_spec(spec)
            return spec.loader.exec_module(installed)
    version = "{}.{}".format(*sys.version_info)
    raise ImportError(
        f"{SOURCES} is fuzzy-swarm's source, which is not compiled for Python {version}. "
        f'In {SOURCES.parent}, run `pip install ".[plot,web]"`; or run `make build`, and use '
        ".venv/bin/python."
    )
