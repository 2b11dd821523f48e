"""Fails if a folder of pso_core imports or cimports from its own row or a higher one, or if the
client or the service uses a private name of the core. import-linter does not read Cython."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

# From the top down. The modules in one row know nothing of each other.
LAYERS = [
    ("fuzzy", "loops", "comparison", "capi"),
    ("drivers", "benchmarks", "plotting"),
    ("runs",),
    ("algorithms", "problem"),
    ("control", "formula"),
    ("linalg",),
    ("engine", "space", "files"),
    ("kernels", "checks", "labels"),
    ("errors", "_unbuilt"),
]
ROW = {part: row for row, parts in enumerate(LAYERS) for part in parts}
SOURCES = (".py", ".pyi", ".pyx", ".pxd")
IMPORT = re.compile(
    r"^[ \t]*(?:from +(\S+) +c?import +(\([^)]*\)|.*)|c?import +(.*))", re.MULTILINE
)
PRIVATE_ATTRIBUTE = re.compile(r"(?<!self)\.(_[a-z]\w*)")
OWN_DEFINITION = re.compile(r"(?:def |self\.)(_[a-z]\w*)")
NAMED_TUPLE_METHODS = {"_asdict", "_replace", "_fields"}


def sources(folder: Path) -> list[Path]:
    return [p for p in sorted(folder.rglob("*")) if p.suffix in SOURCES and "v1" not in p.parts]


def imports(path: Path) -> Iterator[list[str]]:
    """Each imported name, as its dotted parts."""
    for module, names, plain in IMPORT.findall(path.read_text()):
        for name in re.findall(r"(?:^|[(,])\s*([\w.]+)", names or plain):
            yield (f"{module}.{name}" if module else name).split(".")


def layer_faults(core: Path) -> Iterator[str]:
    for path in sources(core):
        own = path.relative_to(core).parts[0].partition(".")[0]
        if own == "__init__":
            continue
        if own not in ROW:
            yield f"{path}: {own} is in no layer"
            continue
        for package, part, *_ in (parts for parts in imports(path) if len(parts) > 1):
            if not package:
                yield f"{path}: a relative import hides its layer"
            elif package == core.name and part != own and ROW.get(part, -1) <= ROW[own]:
                yield f"{path}: {own} may not import {part}"


def private_uses(folders: list[Path]) -> Iterator[str]:
    paths = [path for folder in folders for path in sources(folder)]
    own = {name for path in paths for name in OWN_DEFINITION.findall(path.read_text())}
    for path in paths:
        names = set(PRIVATE_ATTRIBUTE.findall(path.read_text())) - own - NAMED_TUPLE_METHODS
        for package, *parts in imports(path):
            if package == "pso_core":
                names |= {part for part in parts if re.match("_[a-zA-Z]", part)}
        yield from (f"{path}: uses the private name {name}" for name in sorted(names))


def faults(root: Path) -> list[str]:
    users = [root / "clients/python/pso_client", root / "service/pso_service"]
    return [*layer_faults(root / "pso_core"), *private_uses(users)]


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(__file__).parents[1])) or 0)
