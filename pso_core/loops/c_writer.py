"""Writes a whole law as one file of C, with the steps of stepper.py."""

import math
from collections.abc import Callable, Iterator

from pso_core import checks
from pso_core.control.controller import Controller
from pso_core.control.formats.c_text import checked_name, literal
from pso_core.errors import InputError
from pso_core.loops.schedule import Form
from pso_core.loops.stepper import Coefficients

# The controller's name ends in "_fuzzy", and C tells external names apart by 31 characters.
LONGEST_NAME = 25
# In the templates $ is the law's name, and REAL the type of its numbers.
HEADER = """\
/*
 * A {kind} law, written by fuzzy-swarm: {gains}.
 *
 * Call $_reset once, with the drive that is applied at that moment.
 * Then call $_step every {dt:g} units of time. It returns the drive, {limits}.
 * If the setpoint or the measurement is NaN or infinite, the drive stays as it is.
 */
#ifdef __cplusplus
extern "C" {{
#endif

typedef struct {{
    REAL drive, integral, carry, rate, setpoint, measured;
    int has_begun;
}} $_state;

void $_reset($_state *state, REAL u);
REAL $_step($_state *state, REAL setpoint, REAL measured);

#ifdef __cplusplus
}}
#endif
"""
BODY = """\
void $_reset($_state *state, REAL u) {{
{limit_u}    state->drive = state->integral = u;
    state->carry = state->rate = state->setpoint = state->measured = 0;
    state->has_begun = 0;
}}

REAL $_step($_state *state, REAL setpoint, REAL measured) {{
    REAL error = setpoint - measured, push, rise, integral, u;
{arrays}    if (!(error * 0 <= 0)) return state->drive;
    if (!state->has_begun) {{
        state->setpoint = state->measured = measured;
        state->has_begun = 1;
    }}
    /* The rate is that of the measurement, filtered, so a new setpoint gives it no kick. */
    state->rate = {filter_memory} * state->rate + {filter_gain} * (state->measured - measured);
    state->integral -= {setback} * (setpoint - state->setpoint);
    state->setpoint = setpoint;
    state->measured = measured;
{terms}
    /* What rounding takes from a small rise is carried over to the next. */
    rise += state->carry;
    integral = state->integral + rise;
    state->carry = rise - (integral - state->integral);
{anti_windup}    state->integral = integral;
    u = push + integral;
{limit_u}    return state->drive = u;
}}
"""
ANTI_WINDUP = """\
    /* The integral may not carry the drive {beyond} its limit. */
    if (integral {sign} state->integral && integral {sign} {limit} - push) {{
        integral = state->integral {sign} {limit} - push ? state->integral : {limit} - push;
        state->carry = 0;
    }}
"""


def write(
    law: Coefficients, controller: Controller | None, gains: str, name: str, real: str
) -> str:
    checks.one_of("dtype", real, ("double", "float"), "type")
    name = checked_name(name, "law")
    if len(name) > LONGEST_NAME:
        raise InputError("name", f"must have at most {LONGEST_NAME} characters, got {len(name)}")

    def number(value: float) -> str:
        if real == "float" and 0 < abs(value) < 1e-37:
            raise InputError("dtype", f"{value:g} is too small for a float; use double")
        return f"({literal(value, real)})" if value < 0 else literal(value + 0.0, real)

    sides = [("<", "below", law.low), (">", "above", law.high)]
    ends = [(sign, word, number(end)) for sign, word, end in sides if math.isfinite(end)]
    header = HEADER.format(
        kind="fuzzy PID" if controller else "PID",
        gains=gains,
        dt=law.dt,
        limits=f"from {law.low:g} to {law.high:g}" if ends else "without limits",
    )
    body = BODY.format(
        limit_u="".join(f"    if (u {sign} {end}) u = {end};\n" for sign, _, end in ends),
        arrays=f"    REAL in[2], out[{len(controller.outputs)}];\n" if controller else "",
        filter_memory=number(law.filter_memory),
        filter_gain=number(law.filter_gain),
        setback=number(law.setback),
        terms="\n".join(f"    {line}" for line in _terms(law, controller, number)),
        anti_windup="".join(
            ANTI_WINDUP.format(sign=sign, beyond=word, limit=end) for sign, word, end in ends
        ),
    )
    header, body = (text.replace("REAL", real).replace("$", name) for text in (header, body))
    inference = [controller.to_c(f"{name}_fuzzy", dtype=real)] if controller else []
    return "\n".join([header, *inference, body])


def _terms(
    law: Coefficients, controller: Controller | None, number: Callable[[float], str]
) -> Iterator[str]:
    kp, ki, kd = gains = [*map(number, law.gains)]
    if controller:
        inputs = (f"{number(law.per_error)} * error", f"{number(law.per_rate)} * state->rate")
        for k, (value, ends) in enumerate(zip(inputs, controller.input_ranges, strict=True)):
            yield f"in[{k}] = {value};"
            for sign, end in zip("<>", map(number, ends), strict=True):
                yield f"if (in[{k}] {sign} {end}) in[{k}] = {end};"
        yield "$_fuzzy(in, out);"
    if law.form == Form.SURFACE:
        yield from (f"push = {kp} * out[0];", f"rise = {ki} * out[0];")
        return
    if law.form == Form.FACTORS:
        kp, ki, kd = (f"{gain} * out[{k}]" for k, gain in enumerate(gains))
    elif law.form == Form.ADDITIVE:
        kp, ki, kd = (f"({gains[k]} + {number(law.scales[k])} * out[{k}])" for k in range(3))
    yield from (f"push = {kp} * error + {kd} * state->rate;", f"rise = {ki} * error;")
