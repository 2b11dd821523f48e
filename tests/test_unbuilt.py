"""Python, started inside a clone whose extensions are not compiled."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import run_python

import pso_core

BUILT = Path(pso_core.__file__).parent


@pytest.fixture
def clone(tmp_path):
    left_out = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(BUILT, tmp_path / "pso_core", ignore=left_out)
    return tmp_path


def test_the_sources_give_way_to_an_installed_copy_also_in_workers(clone):
    code = """
import pso_core.fuzzy
from pso_core import minimize
print(pso_core.__file__, minimize(lambda x: x[0], [(1, 1)], workers=2).fun)
"""
    printed = run_python(code, cwd=clone, PYTHONPATH=str(BUILT.parent)).stdout
    assert printed.split() == [pso_core.__file__, "1.0"]


def test_without_one_they_say_what_to_run(clone):
    command = [sys.executable, "-S", "-E", "-c", "import pso_core"]
    said = subprocess.run(command, cwd=clone, capture_output=True, text=True).stderr
    assert "is fuzzy-swarm's source, which is not compiled" in said.splitlines()[-1]
    assert f"In {clone}, run `pip install" in said
