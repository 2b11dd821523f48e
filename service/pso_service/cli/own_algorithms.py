"""A user's algorithm as MODULE:CLASS. Only a flag may name one, never a file or a request."""

import importlib
import sys
from pathlib import Path

import cloudpickle

from pso_core.algorithms.custom import check_class
from pso_core.errors import InputError, shown, unknown_name
from pso_service.cli import paths


def loaded(name: str) -> str | type:
    """The class, from the working folder or an installed package; any other name as it is."""
    if ":" not in name:
        return name
    module_name, _, class_name = name.partition(":")
    if not all(part.isidentifier() for part in module_name.split(".")):
        raise InputError("algorithm", f"{shown(name)} must be MODULE:CLASS, as in my_swarm:Mine")
    module_name = module_name.removesuffix(".py")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):
            raise
        reason = f"no module {shown(module_name)} is in this folder, or installed"
        raise InputError("algorithm", reason) from None
    if file := getattr(module, "__file__", None):
        paths.reads(Path(file), "algorithm's")
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if class_name not in classes:
        raise InputError("algorithm", unknown_name(f"class of {module_name}", class_name, classes))
    check_class(classes[class_name])
    # A cluster's workers cannot see the working folder.
    cloudpickle.register_pickle_by_value(module)
    return classes[class_name]
