"""Which of a law's numbers are searched, and within what range of the start."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pso_core.checks import Floats
from pso_core.errors import InputError
from pso_core.loops.conditions import Conditions
from pso_core.loops.laws import PARAMETERS, PID, FuzzyPID
from pso_core.loops.measures import LawDecoder
from pso_core.loops.schedule import LARGEST_FACTOR, Form, centre_of, reaches, scheduler
from pso_core.space.space import Space
from pso_core.space.variables import Real

GAINS = ("kp", "ti", "td", "b")
# A law's numbers and those that stand in for some, in the order of measures.pyx.
SLOTS: dict[str, Any] = {**PARAMETERS, "lookahead": 0.0, "shares": (0.0,) * 3}
# A logarithmic scale has no negative side, so a reverse-acting law's variable is this one.
REVERSED_GAIN = "minus_kp"
# How far a gain may fall below its start, and rise above it: for a PID, and for rules that start
# from the tuned PID.
WIDE = {"kp": (100, 30), "ti": (30, 100), "td": (300, 30)}
NARROW = {"kp": (4, 4), "ti": (6, 6), "td": (6, 6)}
# The range of E / V, in derivative times.
LOOKAHEAD = (0.4, 55.0)
# That of an added output, as a share of its gain.
SHARE = (1e-3, 3.0)


class SearchSpace:
    """`start` has the gains of a PID, and `is_wide` says that the answer may be far from it."""

    def __init__(
        self, loop: Conditions, law: PID | FuzzyPID, start: Mapping[str, float], is_wide: bool
    ) -> None:
        self._loop, self._law, self.centre = loop, law, centre_of(law.controller)
        held, gains = SLOTS | law._given(), self._like(start)
        ranges = WIDE if is_wide or law._form != Form.RULES else NARROW
        entries = {
            name: (Real(abs(gains[name]) / below, abs(gains[name]) * above, True), abs(gains[name]))
            for name, (below, above) in ranges.items()
            if getattr(law, name) is None
        }
        if law.b is None and law._form != Form.SURFACE:
            entries["b"] = Real(0, 1), gains["b"]
        if isinstance(law, FuzzyPID):
            entries |= self._fuzzy_entries(law)
            held["output_scales"] = law.output_scales or (0.0,) * 3
        if law._form == Form.SURFACE:
            held["lookahead"] = self.centre[2]
        if not entries:
            raise InputError("law", "has every gain given, so nothing is left to tune")
        is_reversed = gains["kp"] < 0
        names = [REVERSED_GAIN if name == "kp" and is_reversed else name for name in entries]
        self.space = Space([variable for variable, _ in entries.values()], names)
        self.x0 = np.hstack([value for _, value in entries.values()])
        slots = [slot for name in entries for slot in _places(name)]
        signs = [-1.0 if slot == 0 and is_reversed else 1.0 for slot in slots]
        self.decoder = LawDecoder(np.hstack(list(held.values())), slots, signs, loop.dt, law._form)

    def _like(self, pid: Mapping[str, float]) -> dict[str, float]:
        """The gains with which the law acts most like this PID while the error is small."""
        (first, second, third), (kp, ti, td, b) = self.centre, map(pid.__getitem__, GAINS)
        if self._law._form == Form.FACTORS:
            if not (first > 0 and second >= 0 and third >= 0):
                raise InputError(
                    "controller",
                    f"gives {first:.3g}, {second:.3g} and {third:.3g} where the error is 0, which "
                    "are no factors for the gains; if they are to be added, pass additive=True",
                )
            kp, ti, td = kp / first, ti * (second or first) / first, td * first / (third or first)
        elif self._law._form == Form.SURFACE:
            if not first:
                raise InputError(
                    "controller", "its output must change with the error where that is 0"
                )
            # A PD and a PI in series equal the PID if ti >= 4 td.
            share = (1 + math.sqrt(max(1 - 4 * td / ti, 0))) / 2
            kp, ti, td = kp * share / first, ti * share, td / share * first / (second or first)
        return {"kp": kp, "ti": ti, "td": td, "b": b}

    def _fuzzy_entries(self, law: FuzzyPID) -> dict[str, tuple[Real, Any]]:
        """At the start the rules change as little as they can."""
        entries: dict[str, tuple[Real, Any]] = {}
        error, rate = reaches(law.controller.input_ranges) if law.controller else (1.0, 1.0)
        smallest, largest = (size / error for size in self._loop.step_range)
        if law.error_scale is None:
            # A controller of the user's may be of use only near its centre.
            high = largest * (20 if law.controller else 2)
            first = 2 * largest if law.controller else math.sqrt(smallest * high)
            entries["error_scale"] = Real(smallest, high, True), first
        if law.rate_scale is None and law._form != Form.SURFACE:
            low, high = LOOKAHEAD if law.td != 0 else (1.0, self._loop.samples)
            low, high = low * rate / error, high * rate / error
            entries["lookahead"] = Real(low, high, True), math.sqrt(low * high)
        if law.controller is None:
            factors = Real(1 / LARGEST_FACTOR, LARGEST_FACTOR, True, size=12)
            entries["factors"] = factors, np.ones(12)
        elif law.additive and law.output_scales is None:
            for k, reach in enumerate(reaches(law.controller.output_ranges)):
                low, high = (share / reach for share in SHARE)
                entries[f"{'pid'[k]}_share"] = Real(low, high, True), low
        return entries

    def law_at(self, point: Floats) -> PID | FuzzyPID:
        numbers, law = self.decoder(point)[0], self._law
        values: dict[str, Any] = {name: float(numbers[_places(name)[0]]) for name in GAINS}
        if isinstance(law, FuzzyPID):
            scales = ("error_scale", "rate_scale")[: 1 if law._form == Form.SURFACE else 2]
            values |= {name: float(numbers[_places(name)[0]]) for name in scales}
            values["controller"] = law.controller or scheduler(numbers[_places("factors")])
            if law.additive:
                values["output_scales"] = numbers[_places("output_scales")]
        return replace(law, **values, dt=self._loop.dt, limits=self._loop.limits)


def _places(name: str) -> list[int]:
    """Among the slots."""
    if name.endswith("_share"):
        return [_places("shares")["pid".index(name[0])]]
    names = [slot for slot, value in SLOTS.items() for _ in range(np.size(value))]
    return [place for place, slot in enumerate(names) if slot == name]
