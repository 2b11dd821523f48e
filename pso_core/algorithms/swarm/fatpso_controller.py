"""FATPSO's controller, from section 3.2 of Abraham and Liu, "Turbulent Particle Swarm
Optimization Using Fuzzy Parameter Tuning"."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pso_core.algorithms.options import Option
from pso_core.control.controller import Controller
from pso_core.control.definition import Definition, Variable
from pso_core.control.inference import Inference
from pso_core.control.membership import curve
from pso_core.errors import InputError, shown

INPUTS = ("NCBPE", "CV")
OUTPUTS = ("Vck", "rho")


def fatpso_system() -> Any:
    """A new `skfuzzy.control.ControlSystem` with the paper's membership functions and rules.

    FATPSO is the fuzzy adaptive turbulent swarm. The inputs are NCBPE, the normalized current
    best performance evaluation, and CV, the current velocity. The output Vck sets the speed below
    which a particle is kicked, and rho divides the size of the kick.
    """
    from skfuzzy import control, trapmf, trimf

    # scikit-fuzzy interpolates between samples: the narrowest Gaussian needs 1001 of them, and
    # CV's universe must be its breakpoints, which an even grid would miss.
    ncbpe = control.Antecedent(np.linspace(0, 1, 1001), "NCBPE")
    cv = control.Antecedent(np.array([0, 1e-30, 1e-20, 1e-10, 1e-8, 1e-6]), "CV")
    vck = control.Consequent(np.linspace(-1, 2.2, 101), "Vck")
    rho = control.Consequent(np.linspace(1, 120, 101), "rho")

    # Our Gaussian, given as (sigma, centre): NumPy's exp rounds differently from one machine to
    # the next, and so would every run.
    ncbpe["Low"] = curve("gaussmf", (0.005, 0), ncbpe.universe)
    ncbpe["Medium"] = curve("gaussmf", (0.03, 0.1), ncbpe.universe)
    ncbpe["High"] = curve("gaussmf", (0.25, 1), ncbpe.universe)
    cv["Low"] = trapmf(cv.universe, [0, 0, 1e-30, 1e-20])
    cv["High"] = trapmf(cv.universe, [1e-10, 1e-8, 1e-6, 1e-6])
    vck["Low"] = trimf(vck.universe, [-1, -0.8, -0.5])
    vck["Medium"] = trimf(vck.universe, [-0.6, 0, 0.2])
    vck["High"] = trimf(vck.universe, [0.1, 1.1, 2.2])
    rho["Small"] = trimf(rho.universe, [1, 1, 4])
    rho["Medium"] = trimf(rho.universe, [2.214, 10.71, 59.29])
    rho["Large"] = trimf(rho.universe, [47.15, 120, 120])

    return control.ControlSystem(
        [
            control.Rule(ncbpe["Low"] & cv["Low"], vck["High"]),
            control.Rule(ncbpe["Medium"], vck["Medium"]),
            control.Rule(ncbpe["High"] & cv["High"], vck["Low"]),
            control.Rule(ncbpe["Low"] | cv["Low"], rho["Large"]),
            control.Rule(ncbpe["Medium"], rho["Medium"]),
            control.Rule(ncbpe["High"] | cv["High"], rho["Small"]),
        ]
    )


@functools.cache
def paper_controller() -> Controller:
    return Controller.from_skfuzzy(fatpso_system(), INPUTS, OUTPUTS)


def controller_data(field: str, value: Any) -> dict[str, Any]:
    """A user's controller for FATPSO, checked, as plain data."""
    if isinstance(value, Mapping):
        value = Controller(Definition.from_data(value))
    elif hasattr(value, "antecedents"):
        value = Controller.from_skfuzzy(value, INPUTS, OUTPUTS)
    if not isinstance(value, Controller):
        raise InputError(field, f"must be a Controller or a ControlSystem, got {shown(value)}")
    inputs, outputs = value.inputs, value.outputs
    if (len(inputs), len(outputs)) != (2, 2) or INPUTS[::-1] == inputs or OUTPUTS[::-1] == outputs:
        raise InputError(
            field, f"must map {INPUTS} to {OUTPUTS} in that order, got {inputs} to {outputs}"
        )
    return value._definition.to_data()


@dataclass(frozen=True)
class ControllerOption(Option):
    @property
    def accepts(self) -> str:
        return "Controller, ControlSystem or stored id"

    def parse(self, field: str, value: Any) -> dict[str, Any]:
        return controller_data(field, value)


def kick_controller(data: Mapping[str, Any] | None) -> tuple[Inference, float, float]:
    """The controller, the top of its CV range, and the CV from which its outputs are constant."""
    controller = paper_controller() if data is None else Controller(Definition.from_data(data))
    definition = controller._definition
    speed = definition.inputs[1]
    is_linear = any(term.shape == "linear" for v in definition.outputs for term in v.terms)
    return controller._inference, speed.high, speed.high if is_linear else _plateau(speed)


def _plateau(variable: Variable) -> float:
    """The last point of the range at which some membership still changes."""
    changes = [variable.low]
    for term in variable.terms:
        if variable.universe:
            changes += [variable.universe[k + 1] for k in np.flatnonzero(np.diff(term.params))[-1:]]
        elif term.shape == "trapmf" and term.params[2] >= variable.high:
            changes.append(term.params[1])
        elif term.shape in ("trimf", "trapmf"):
            # A vertical edge still has membership 1, so the plateau starts just past it.
            changes.append(float(np.nextafter(term.params[-1], np.inf)))
        else:
            changes.append(variable.high)
    return min(max(changes), variable.high)
