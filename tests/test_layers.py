import runpy

import pytest
from support import ROOT

faults = runpy.run_path(ROOT / "scripts/check_layers.py")["faults"]


def test_the_tree_keeps_its_layers():
    assert faults(ROOT) == []


@pytest.mark.parametrize(
    ("path", "text", "complaint"),
    [
        (
            "pso_core/engine/a.pyx",
            "from pso_core.algorithms.swarm.swarm cimport Swarm",
            "engine may not",
        ),
        ("pso_core/engine/a.pxd", "cimport pso_core.space.b", "may not import space"),
        ("pso_core/runs/a.py", "def f():\n    from pso_core import (\n checks,\n fuzzy)", "fuzzy"),
        ("pso_core/runs/a.pyi", "from pso_core import Result", "may not import Result"),
        ("pso_core/runs/a.py", "from ..drivers import b", "relative import"),
        ("pso_core/extra/a.py", "", "in no layer"),
        ("service/pso_service/a.py", "controller._definition", "private name _definition"),
        ("clients/python/pso_client/a.py", "from pso_core.checks import _b", "private name _b"),
    ],
)
def test_a_breach_is_found(tmp_path, path, text, complaint):
    (tmp_path / path).parent.mkdir(parents=True)
    (tmp_path / path).write_text(text)
    (fault,) = faults(tmp_path)
    assert complaint in fault
