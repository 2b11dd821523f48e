"""Builds a sketch for an Arduino Uno's ATmega328P, and runs it under simavr.

There `int` has 16 bits, and `double` has 32 like `float`.
"""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

HERTZ = 16_000_000
# The Arduino IDE's, except that without link-time optimization nothing moves out of `step`.
FLAGS = "-mmcu=atmega328p -Os -ffunction-sections -fdata-sections -Wall -Wextra -Werror"
COMPILERS = {".c": "avr-gcc -std=gnu11", ".cpp": "avr-g++ -std=gnu++11 -fno-exceptions"}
EMPTY_SKETCH = "void step(const float *, float *) {}"
# It does no arithmetic in floats, so that their library counts toward the sketch.
HARNESS = r"""
#include <avr/interrupt.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#include "rows.h"

void step(const float *in, float *out);
extern uint8_t __heap_start;
static const uint8_t UNTOUCHED = 0xA5;
static volatile uint16_t overflows;
ISR(TIMER1_OVF_vect) { overflows++; }

static void put(char c) {
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = c;
}

static void send(uint32_t word) {
    put('=');
    for (int8_t shift = 28; shift >= 0; shift -= 4) put("0123456789abcdef"[word >> shift & 15]);
    put('\n');
}

int main() {
    static union { uint32_t bits[INPUTS]; float values[INPUTS]; } in;
    static union { uint32_t bits[OUTPUTS]; float values[OUTPUTS]; } out;
    UCSR0B = _BV(TXEN0);
    TIMSK1 = _BV(TOIE1);
    for (uint16_t row = 0; row < ROWS; row++) {
        memcpy_P(in.bits, rows + row * INPUTS, sizeof in);
        volatile uint8_t *p, *top = (uint8_t *)SP;
        for (p = &__heap_start; p <= top; p++) *p = UNTOUCHED;
        overflows = 0;
        TCCR1B = _BV(CS10);
        TCNT1 = 0;
        sei();
        step(in.values, out.values);
        cli();
        uint16_t ticks = TCNT1;
        if (bit_is_set(TIFR1, TOV1) && ticks < 0x8000) overflows++;
        TCCR1B = 0;
        TIFR1 = _BV(TOV1);
        for (p = &__heap_start; p <= top && *p == UNTOUCHED;) p++;
        send((uint32_t)overflows << 16 | ticks);
        send(top + 1 - p);
        send(p - &__heap_start);
        for (uint8_t k = 0; k < OUTPUTS; k++) send(out.bits[k]);
    }
    put('\n');
    sleep_enable();
    sleep_cpu(); /* with interrupts off, this ends the simulation */
}
"""

needs_avr = pytest.mark.skipif(
    not all(map(shutil.which, ("avr-gcc", "avr-g++", "avr-size", "simavr"))),
    reason="gcc-avr, avr-libc and simavr are not installed",
)


class Run(NamedTuple):
    """Sizes are in bytes. Flash, static RAM and cycles are those beyond an empty sketch's."""

    outputs: np.ndarray  # a row for each call
    cycles: np.ndarray  # for each call; the timer's interrupt adds less than 0.1%
    flash: int
    static_ram: int
    stack: int  # the deepest of any call, which may include 7 bytes of that interrupt


def run(sketch: str, rows: object, outputs: int, files: Mapping[str, str] | None = None) -> Run:
    """Call the sketch's `void step(const float *in, float *out)` on each row, in order.

    The sketch is C++, and may keep state. Of `files`, by name, those that end in .c or .cpp are
    compiled and linked, and it may include the others. A warning is an error. The rows are kept in
    flash too, at 4 bytes a number.
    """
    table = np.atleast_2d(np.asarray(rows, np.float32))
    full = _measure({**(files or {}), "sketch.cpp": sketch}, table, outputs)
    empty = _measure({"sketch.cpp": EMPTY_SKETCH}, table, outputs)
    return full._replace(
        cycles=full.cycles - empty.cycles,
        flash=full.flash - empty.flash,
        static_ram=full.static_ram - empty.static_ram,
    )


def _measure(files: Mapping[str, str], rows: np.ndarray, outputs: int) -> Run:
    header = (
        f"enum {{ ROWS = {len(rows)}, INPUTS = {rows.shape[1]}, OUTPUTS = {outputs} }};\n"
        f"const uint32_t rows[] PROGMEM = {{{', '.join(map(hex, rows.view(np.uint32).flat))}}};\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        files = {**files, "rows.h": header, "harness.cpp": HARNESS}
        for name, text in files.items():
            Path(folder, name).write_text(text)
        units = [name for name in files if Path(name).suffix in COMPILERS]
        for name in units:
            _tool(f"{COMPILERS[Path(name).suffix]} {FLAGS} -c {name} -o {name}.o", folder)
        objects = " ".join(f"{name}.o" for name in units)
        _tool(f"avr-gcc {FLAGS} -Wl,--gc-sections {objects} -lm -o uno.elf", folder)
        code, data, zeros = map(int, _tool("avr-size uno.elf", folder).splitlines()[1].split()[:3])
        assert code + data <= 32 * 1024, f"{code + data} bytes do not fit in the flash"
        sent = _tool(f"simavr -m atmega328p -f {HERTZ} uno.elf", folder)
    words = np.array([int(word, 16) for word in re.findall("=([0-9a-f]{8})", sent)], np.uint32)
    assert len(words) == len(rows) * (3 + outputs), f"the sketch crashed: {sent[-500:]}"
    words = words.reshape(len(rows), -1)
    cycles, stack, spare = words[:, :3].astype(int).T
    assert spare.min() > 0, "the stack ran into the static data"
    values = words[:, 3:].view(np.float32).astype(float)
    return Run(values, cycles, code + data, data + zeros, int(stack.max()))


def _tool(command: str, folder: str) -> str:
    done = subprocess.run(
        command.split(), cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        text=True, errors="replace", timeout=120, check=False,
    )  # fmt: skip
    assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}"
    return done.stdout
