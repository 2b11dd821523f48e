"""What tests share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
# Third-party reference files, which may lie beside the checkout but are never part of it.
REFERENCE = ROOT.parent / "shared"
PSO = [sys.executable, "-m", "pso_service"]

needs_reference = pytest.mark.skipif(not REFERENCE.is_dir(), reason="no reference files")


def sphere(x):
    return float(np.sum((np.asarray(x) - 0.3) ** 2))


def spheres(points):
    return np.array([sphere(point) for point in points])


def assert_same(a, b):
    """Two results agree in every field, to the bit."""
    assert a.to_dict() == b.to_dict()


def run_python(code, *, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=cwd,
        env=os.environ | environment, check=False,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done


def pso(*arguments, **keywords):
    return subprocess.run(
        [*PSO, *map(str, arguments)], capture_output=True, text=True, check=False, **keywords
    )


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return value
