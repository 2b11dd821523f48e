import json
import shutil

import pytest
from loops.cases import SURFACE, transfer
from support import EXAMPLES, assert_same

from pso_core import InputError
from pso_core.loops import PID, FuzzyPID, Loop, LoopProblem, load_loop

TOP = "dt = 0.1\nduration = 30\nsteps = [0.2, 1]\n"
PLANT = "[plant]\nnumerator = [2]\ndenominator = [5, 1]\ndelay = 1\n"
LOG = "[plant]\ndata = 'log.csv'\ntime = 't'\ninput = 'u'\noutput = 'y'\n"


def loaded(folder, text, name="loop.toml"):
    (folder / name).write_text(text)
    return load_loop(folder / name)


def test_a_file_tunes_as_the_same_call_does(tmp_path):
    more = "limits = [-inf, 2]\ncost = 'iae'\nconstraints = 'overshoot <= 3'\nseed = 4\n"
    file = loaded(tmp_path, TOP + more + PLANT + "[law]\nkind = 'PID'\ntd = 0\n")
    loop = Loop(transfer([2], [5, 1], 1), 0.1, 30, steps=(0.2, 1), limits=(None, 2))
    wanted = loop.tune(PID(td=0), "iae", ["overshoot <= 3"], seed=4)
    assert_same(file.loop.tune(**file.arguments, **file.search), wanted)
    assert loaded(tmp_path, json.dumps(file.loop.to_dict()), "a.json").loop.plants == loop.plants


def test_the_example_identifies_its_plant_and_its_data_names_no_file():
    file = load_loop(EXAMPLES / "heater.toml")
    assert file.files == [EXAMPLES / "heater_log.csv"] and file.loop.plants[0].fit.r_squared > 0.999
    text = json.dumps(file.to_dict(), allow_nan=False)
    assert "csv" not in text
    prepared = LoopProblem.from_dict(json.loads(text))
    assert prepared.to_dict() == file.loop.problem(**file.arguments).to_dict()


def test_several_plants_and_a_controller_from_a_file(tmp_path):
    shutil.copy(EXAMPLES / "positioner.fis", tmp_path)
    equations = "[[plant]]\nequations = { x = 'u - x' }\noutput = 'x'\n"
    plants = PLANT.replace("[plant]", "[[plant]]") + equations
    file = loaded(tmp_path, TOP + "law = { controller = 'positioner.fis' }\n" + plants)
    assert len(file.loop.plants) == 2 and file.arguments["law"] == FuzzyPID(SURFACE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOP, "needs the key 'plant'"),
        (TOP + "limit = [0, 1]\n" + PLANT, "did you mean 'limits'"),
        (TOP + PLANT + "limits = [0, 1]\n", "limits belongs above the first"),
        (TOP + PLANT.replace("numerator", "numerater"), "did you mean 'numerator'"),
        (TOP + "law = 'fuzy'\n" + PLANT, "did you mean 'fuzzy'"),
        (TOP + "law = { controller = 'none.fcl' }\n" + PLANT, "cannot read"),
        (TOP + "law = { controller = 'a.py' }\n" + PLANT, "must be a .fis or .fcl"),
        (TOP + "seed = -1\n" + PLANT, "seed: must be a whole number"),
        (TOP + "robust = 'no'\n" + PLANT, "must be true or false"),
        (TOP + LOG, "cannot read"),
        (TOP + LOG.replace("time = 't'\n", ""), "needs the key 'time'"),
        ("dt = ", "loop.toml"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(text, message, tmp_path):
    with pytest.raises(InputError, match=message) as caught:
        loaded(tmp_path, text)
    assert caught.value.field.endswith("loop.toml")
