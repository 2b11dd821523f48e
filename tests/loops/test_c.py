import ctypes
import math
import shutil
import subprocess

import numpy as np
import pytest
from loops.cases import laws_for_lag, loop_of, tuned
from support import avr

from pso_core import InputError
from pso_core.loops import PID, FuzzyPID

FORMS = [*laws_for_lag(), "tuned", "reverse", "open"]
SKETCH = """
{header}
static heat_state state;
void step(const float *in, float *out) {{
    if (in[2]) heat_reset(&state, in[2]);
    out[0] = heat_step(&state, in[0], in[1]);
}}
"""


def law_of(form):
    if form == "tuned":
        return tuned("lag", FuzzyPID).law
    others = {"reverse": PID(-3, 2, 0.5, 0.2, dt=0.1, limits=(-1, None)), "open": PID(2, dt=0.1)}
    return (laws_for_lag() | others)[form]


def readings():
    """Setpoints and measurements that drive a law into both limits and out again."""
    run = loop_of("lag").simulate(PID(1, 4), 1)
    setpoints = np.repeat([1, 3, -2, 1, 1.05], 60)
    measured = run.y + 0.01 * np.random.default_rng(0).standard_normal(300)
    measured[[70, 250]] = math.nan, math.inf
    return np.column_stack([setpoints, measured]).astype(np.float32).tolist()


def in_python(law):
    step = law.start(u=0.5)
    return np.array([step(*row) for row in readings()])


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
@pytest.mark.parametrize(("dtype", "tolerance"), [("double", 1e-11), ("float", 1e-4)])
@pytest.mark.parametrize("form", FORMS)
def test_the_c_law_is_the_python_law(form, dtype, tolerance, tmp_path):
    law, real = law_of(form), getattr(ctypes, f"c_{dtype}")
    law.to_c("heat", tmp_path / "heat.c", dtype=dtype)
    flags = (
        "-std=c99 -pedantic -Wall -Wextra -Wdouble-promotion -Werror -O2 -shared -fPIC -nostdlib"
    )
    subprocess.run(["cc", *flags.split(), "heat.c", "-o", "heat.so"], cwd=tmp_path, check=True)
    library, state = ctypes.CDLL(tmp_path / "heat.so"), ctypes.create_string_buffer(b"\x7f" * 99)
    library.heat_step.restype = real
    library.heat_reset(state, real(0.5))
    drives = [library.heat_step(state, *map(real, row)) for row in readings()]
    assert drives == pytest.approx(in_python(law), abs=tolerance)
    assert form != "pid" or {-2, 2} < set(drives)


@avr.needs_avr
@pytest.mark.parametrize("linked", [False, True], ids=["included", "linked"])
@pytest.mark.parametrize("form", ["pid", "tuned", "additive", "surface"])
def test_the_law_runs_on_an_uno(form, linked):
    law = law_of(form)
    source = law.to_c("heat")
    declarations = source[: source.index("}\n#endif\n") + len("}\n#endif\n")]
    header = declarations if linked else '#include "heat.h"'
    rows = np.column_stack([readings(), np.append(0.5, np.zeros(299))])
    run = avr.run(SKETCH.format(header=header), rows, 1, {"heat.c" if linked else "heat.h": source})
    assert run.outputs[:, 0] == pytest.approx(in_python(law), abs=1e-4)
    assert run.flash < 16_000 and run.static_ram + run.stack < 500


@avr.needs_avr
def test_an_error_too_small_for_a_float_to_add_is_still_integrated():
    law = PID(1, 1e4, dt=0.01)
    rows = np.tile([1.5, 1, 0], (400, 1))
    rows[0, 2] = 80
    files = {"heat.h": law.to_c("heat")}
    run = avr.run(SKETCH.format(header='#include "heat.h"'), rows, 1, files)
    assert run.outputs[-1, 0] - 80.5 == pytest.approx(400 * 5e-7, rel=0.05)


@pytest.mark.parametrize("name", ["2fast", "int", "a b", "x" * 26, "a*/"])
def test_a_name_that_c_cannot_take_is_refused(name):
    with pytest.raises(InputError, match="name"):
        law_of("pid").to_c(name)


def test_a_gain_that_a_float_would_lose_is_refused():
    with pytest.raises(InputError, match="too small for a float"):
        PID(1e-40, dt=1).to_c(dtype="float")
