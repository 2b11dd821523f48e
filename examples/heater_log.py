"""Writes heater_log.csv: a simulated step test of a small heater, with a noisy thermometer.

Usage: python examples/heater_log.py
"""

from pathlib import Path

import numpy as np
from scipy import signal

GAIN, BLOCK_LAG, SENSOR_LAG, DELAY = 0.9, 140, 25, 8
FIRST_POWER, FIRST_DEGREES = 30, 48.0

seconds = np.arange(0, 1200, 2)
power = np.select([seconds < 60, seconds < 660], [FIRST_POWER, 60], 40)
delayed = np.interp(seconds - DELAY, seconds, power) - FIRST_POWER
system = [GAIN], np.polymul([BLOCK_LAG, 1], [SENSOR_LAG, 1])
degrees = FIRST_DEGREES + signal.lsim(system, delayed, seconds, interp=False)[1]
degrees += np.random.default_rng(1).normal(0, 0.05, len(seconds))
np.savetxt(
    Path(__file__).with_suffix(".csv"),
    np.column_stack([seconds, power, degrees]),
    "%d,%d,%.2f",
    header="seconds,power,degrees",
    comments="",
)
