"""Generated C on a simulated Arduino Uno."""

import numpy as np
import pytest
from support import avr
from support.controllers import KINDS, rows_for, scheduler

from pso_core.fuzzy import Controller

pytestmark = [avr.needs_avr, pytest.mark.filterwarnings("ignore::pso_core.fuzzy.FuzzyWarning")]
DECLARATION = 'extern "C" void control(const {0} *in, {0} *out);'
STEP = "void step(const float *in, float *out) {{ control((const {0} *)in, ({0} *)out); }}"


def on_uno(controller, rows, dtype="float", file="control.c"):
    opening = f'#include "{file}"' if file.endswith(".h") else DECLARATION
    sketch = f"{opening}\n{STEP}".format(dtype)
    files = {file: controller.to_c("control", dtype=dtype)}
    return avr.run(sketch, rows, len(controller.outputs), files)


def test_the_simulator_counts_what_a_sketch_takes():
    sketch = """
        static volatile char kept[100];
        void step(const float *in, float *out) {
            volatile char local[300];
            local[0] = kept[0]++;
            __builtin_avr_delay_cycles(200000);
            out[0] = in[1] + local[0];
        }
    """
    run = avr.run(sketch, [[0, 0.5], [0, -3]], 1)
    assert run.outputs.tolist() == [[0.5], [-2]]
    assert run.static_ram == 100
    assert 300 < run.stack < 340
    assert run.cycles == pytest.approx([200_000] * 2, abs=600)


@pytest.mark.parametrize("dtype", ["float", "double"])
@pytest.mark.parametrize("kind", ["mamdani", "sugeno"])
def test_a_scheduler_of_three_gains_leaves_room_for_a_sketch(kind, dtype):
    controller = scheduler(kind)
    rows = rows_for(controller, 20)
    run = on_uno(controller, rows, dtype)
    assert run.outputs == pytest.approx(controller.evaluate(rows), abs=1e-5)
    assert run.flash < 16_000
    assert run.static_ram + run.stack < 400


@pytest.mark.parametrize("file", ["control.cpp", "control.h"])
def test_the_file_may_be_compiled_as_a_part_of_the_sketch(file):
    controller = scheduler("mamdani")
    rows = rows_for(controller, 2)
    run = on_uno(controller, rows, file=file)
    assert run.outputs == pytest.approx(controller.evaluate(rows), abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_reads_its_tables_from_flash(kind):
    controller = KINDS[kind]
    rows = rows_for(controller, 9)[:9]
    run = on_uno(controller, rows, file="control.cpp")
    misses = abs(run.outputs - controller.evaluate(rows)) / np.ptp(controller.output_ranges, 1)
    # These defuzzifiers pick grid points, and rounding may pick another.
    picks = kind.endswith(("bisector", "om", "COA", "M"))
    assert (np.median(misses) if picks else misses.max()) < 1e-4
    assert run.static_ram <= 24 * len(controller.outputs)


def test_an_open_end_needs_float_where_double_has_32_bits():
    inputs = {"x": (0, 1, {"low": (-1e150, -1e149, 0, 1), "high": (0, 1, 2)})}
    rules = ["if x is low then y is a", "if x is high then y is b"]
    controller = Controller.build(inputs, {"y": (0, 8, {"a": 0, "b": 8})}, rules)
    assert on_uno(controller, [[0.25]]).outputs == pytest.approx(2)
    with pytest.raises(AssertionError, match="Export with dtype float"):
        on_uno(controller, [[0.25]], "double")


def test_tables_beyond_the_reach_of_lpm_stop_the_compiler():
    output = {"range": (0, 1), "terms": ["a"], "resolution": 6000}
    rules = ["if x is on then u is a, v is a, w is a"]
    controller = Controller.build({"x": (0, 1, ["on"])}, dict.fromkeys("uvw", output), rules)
    with pytest.raises(AssertionError, match="Lower the resolution"):
        on_uno(controller, [[0.5]])
