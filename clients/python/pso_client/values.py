"""Variables, points and controllers on the wire, in both directions."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from google.protobuf.struct_pb2 import Struct, Value

from pso_client.v1 import controller_pb2, job_pb2, problem_pb2
from pso_core import checks
from pso_core.errors import InputError, warn
from pso_core.space.literals import described, from_literal, to_literal
from pso_core.space.space import Space
from pso_core.space.variables import Choice, Integer, Real, Variable, unusual_order

if TYPE_CHECKING:
    from pso_core.fuzzy import Controller


def _wired(value: Any) -> Any:
    """As JSON's kinds of value, which on this wire include infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _wired(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_wired(item) for item in value]
    return value if isinstance(value, float | int | str | None) else described(value)


def to_value(value: Any) -> Value:
    return to_struct({"value": value}).fields["value"]


def to_struct(values: Any) -> Struct:
    struct = Struct()
    struct.update(_wired(values))
    return struct


def from_value(value: Value | Struct) -> Any:
    """JSON has one kind of number, so whole ones come back as ints."""
    if isinstance(value, Struct):
        return {name: from_value(item) for name, item in value.fields.items()}
    kind = value.WhichOneof("kind")
    if kind == "struct_value":
        return from_value(value.struct_value)
    if kind == "list_value":
        return [from_value(item) for item in value.list_value.values]
    if (
        kind == "number_value"
        and value.number_value.is_integer()
        and abs(value.number_value) < 2**63
    ):
        return int(value.number_value)
    return None if kind in (None, "null_value") else getattr(value, str(kind))


def given(message: Any, field: str) -> Any:
    """An optional field, or None if it is unset."""
    return getattr(message, field) if message.HasField(field) else None


def to_variables(space: Space) -> list[problem_pb2.Variable]:
    messages = []
    for name, variable in zip(
        space.names or [""] * len(space.variables), space.variables, strict=True
    ):
        step = None if isinstance(variable, Choice) else variable.step
        message = problem_pb2.Variable(name=name, size=variable.size, step=step)
        if (ordered := unusual_order(variable)) is not None:
            message.ordered = ordered
        if isinstance(variable, Choice):
            is_numeric = checks.are_finite_numbers(variable.values)
            message.values.extend(to_value(float(v) if is_numeric else v) for v in variable.values)
            literals = [to_literal(value) or "" for value in variable.values]
            if literals != [to_literal(from_value(value)) for value in message.values]:
                message.python_values.extend(literals)
        else:
            message.low, message.high, message.log = variable.low, variable.high, variable.log
            message.integer = isinstance(variable, Integer)
        messages.append(message)
    return messages


def from_variables(messages: Sequence[problem_pb2.Variable], as_python: bool = False) -> Space:
    """`as_python` reads a choice's Python literals, which is not for the server to do."""
    names = [message.name for message in messages]
    if any(names) and (not all(names) or len(set(names)) < len(names)):
        raise InputError("variables", "must all have different names, or none have one")
    variables = [_variable(f"variables[{k}]", m, as_python) for k, m in enumerate(messages)]
    return Space(variables, names if any(names) else None)


def _variable(field: str, message: problem_pb2.Variable, as_python: bool) -> Variable:
    size, step, ordered = (given(message, name) for name in ("size", "step", "ordered"))
    try:
        if not message.values:
            if ordered is not None:
                raise InputError("ordered", "goes with values only")
            kind: Any = Integer if message.integer else Real
            return kind(message.low, message.high, message.log, size=size, step=step)  # type: ignore[no-any-return]
        if message.low or message.high or message.log or message.integer or step is not None:
            raise InputError("values", "cannot go with low, high, log, integer or step")
        if len(message.python_values) not in (0, len(message.values)):
            raise InputError("python_values", "must have one entry for each of the values")
        values = [*map(from_value, message.values)]
        for k, text in enumerate(message.python_values if as_python else ()):
            is_text = isinstance(values[k], str)
            values[k] = from_literal(text) if text else StandIn(values[k]) if is_text else values[k]
        return Choice(values, size=size, ordered=ordered)
    except ValueError as error:
        raise InputError(field, str(error)) from None


class StandIn(str):
    """The text of a choice that was an object in the process that submitted the job."""


def worker_space(known: Space, bounds: Any) -> Space:
    """A job's variables for a worker, with the objects of its choices if `bounds` brings them."""
    if bounds is None:
        choices = (v for v in known.variables if isinstance(v, Choice))
        if text := next((x for v in choices for x in v.values if isinstance(x, StandIn)), None):
            warn(f"the choice {text} arrives as text; pass the job's bounds= to get the object")
        return known
    space = Space.of(bounds)
    ours, theirs = to_variables(space), to_variables(known)
    for message in (*ours, *theirs):
        message.ClearField("python_values")
    if ours != theirs:
        raise InputError("bounds", "differ from those of the job")
    return space


def to_source(
    controller: "Controller | str", with_labels: bool = False
) -> controller_pb2.ControllerSource:
    """A controller, or the id of a stored one. Only a store needs the labels of its rules."""
    if isinstance(controller, str):
        return controller_pb2.ControllerSource(id=controller)
    if not hasattr(controller, "to_fis"):
        raise InputError("controller", f"must be a Controller or an id, got {type(controller)}")
    from pso_core.control.controller import definition_of
    from pso_core.control.formats.exchange import exact_fis

    definition = definition_of(controller)
    if with_labels and definition.rule_labels:
        data = definition.to_data() | {"rule_labels": definition.rule_labels}
        return controller_pb2.ControllerSource(definition_json=json.dumps(data))
    if (text := exact_fis(definition)) is not None:
        return controller_pb2.ControllerSource(fis=text)
    return controller_pb2.ControllerSource(definition_json=json.dumps(definition.to_data()))


def tuned_fields(controller: "Controller") -> dict[str, Any]:
    """Those of a Tuning message. Older clients read only `fis`."""
    from pso_core.control.controller import definition_of
    from pso_core.control.formats.exchange import nearest_fis

    if (source := to_source(controller)).HasField("fis"):
        return {"fis": source.fis}
    return {"fis": nearest_fis(definition_of(controller)), "controller": source}


def read_tuned(message: job_pb2.Tuning) -> "Controller":
    is_whole = message.HasField("controller")
    source = message.controller if is_whole else controller_pb2.ControllerSource(fis=message.fis)
    return from_source(source)[0]


def from_source(source: controller_pb2.ControllerSource) -> tuple["Controller", list[str]]:
    """A controller that is given in full, and the flaws of its file."""
    from pso_core.control.definition import Definition
    from pso_core.control.formats import fcl_reader, fis_reader
    from pso_core.fuzzy import Controller

    kind = source.WhichOneof("source")
    if kind in ("fis", "fis_bytes", "fcl"):
        read = fcl_reader.read if kind == "fcl" else fis_reader.read
        definition, flaws = read(getattr(source, kind), "source")
        return Controller(definition), flaws
    try:
        data = json.loads(source.definition_json)
    except (ValueError, RecursionError):
        raise InputError("source", "needs .fis or FCL text, a valid definition or an id") from None
    return Controller(Definition.from_data(data)), []
