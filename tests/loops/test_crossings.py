"""A loop with each of the other features."""

import json
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from loops.cases import loop_of, table_controller, tuned
from support import assert_same

from pso_core import Algorithm, InputError, list_algorithms, minimize, pareto
from pso_core.engine.state import Allowance
from pso_core.engine.threaded import Threaded
from pso_core.formula.structure import ConstraintStructure
from pso_core.loops import PID, FuzzyPID, LoopProblem
from pso_core.problem.problem import Problem
from pso_core.runs.front_run import run_of

pytestmark = pytest.mark.filterwarnings("ignore:(some runs|between the sizes)")
LOOP = loop_of("level")
LIMITED = {"constraints": ["overshoot <= 1"], "seed": 3}
PROBLEM = LOOP.problem(PID(), constraints=LIMITED["constraints"])
FOR_FRONTS = ("smpso", "nsga2")


@pytest.mark.parametrize("name", [a.name for a in list_algorithms() if a.name not in FOR_FRONTS])
def test_every_algorithm_improves_on_the_start_within_the_constraints(name):
    keywords = PROBLEM.search_keywords({"algorithm": name, "seed": 1})
    start = minimize(PROBLEM, x0=keywords["x0"], max_evaluations=1)
    result = minimize(PROBLEM, **keywords | {"max_evaluations": 25 if name == "bayes" else 3000})
    assert result.feasible and result.fun < start.fun
    assert LOOP.simulate(PROBLEM.law(result.x), 1200.05).overshoot <= 1


def test_a_search_that_screens_many_points_gets_only_constraints_that_need_no_simulation():
    problem = Problem.of(PROBLEM, None, ["kd <= 0", "b <= 0.5"])
    compiler, start = problem.constraints.compiled(problem.space), PROBLEM._x0[None]
    screen = ConstraintStructure(compiler, Allowance()).excesses()
    assert screen(start).tolist() == np.delete(compiler.evaluator(None)(start), 2).tolist()


def test_an_algorithm_of_ones_own_tunes_a_loop():
    class Draws(Algorithm):
        def ask(self):
            return self.rng.uniform(self.lower, self.upper, (20, len(self.lower)))

        def tell(self, points, values, violations):
            pass

    tuning = LOOP.tune(PID(), algorithm=Draws, seed=1)
    assert tuning.success and tuning.result.searches[0].name == "Draws"


@pytest.mark.parametrize("law", [PID(), FuzzyPID()], ids=["pid", "fuzzy"])
def test_threads_processes_and_a_record_change_no_bit(law):
    search = LIMITED | {"max_evaluations": 300}
    alone = LOOP.tune(law, **search)
    with ProcessPoolExecutor(1) as pool:
        for more in ({"workers": 3}, {"workers": pool}, {"record": True}):
            assert_same(LOOP.tune(law, **search, **more), alone)


@pytest.mark.parametrize("mode", ["asynchronous", "keep_feasible"])
def test_the_other_modes_of_search_work(mode):
    tuning = LOOP.tune(PID(), **LIMITED, **{mode: True}, max_evaluations=400)
    assert (
        tuning.success and tuning.figures.overshoot <= 1 and tuning.cost < 1.5 * tuned("level").cost
    )


def test_a_resumed_tuning_is_the_unbroken_one_and_another_loop_is_refused(tmp_path):
    search = LIMITED | {"checkpoint": tmp_path / "loop.ckpt"}
    part = LOOP.tune(PID(), **search, callback=lambda best: best.nfev > 300)
    assert part.result.nfev < 600
    assert_same(LOOP.tune(PID(), **search), LOOP.tune(PID(), **LIMITED))
    with pytest.raises(InputError, match="belongs to another problem"):
        loop_of("level", noise=1e-9).tune(PID(), **search)


@pytest.mark.parametrize("algorithm", ["auto", *FOR_FRONTS])
def test_a_front_trades_speed_against_effort(algorithm):
    front = LOOP.pareto(PID(), **LIMITED, algorithm=algorithm, max_evaluations=1500)
    assert front.success and front.objectives == ("itae", "effort") and len(front.laws) > 10
    fastest, calmest = (LOOP.simulate(front.laws[row], 1200.3) for row in (0, -1))
    assert fastest.itae < calmest.itae / 2 and calmest.effort < fastest.effort / 2
    assert fastest.overshoot <= 1.1


def test_a_front_says_when_a_setpoint_is_out_of_reach():
    with pytest.warns(UserWarning, match="out of reach"):
        assert not loop_of("lag", limits=(0, 2)).pareto(PID(), max_evaluations=200).success


def test_minimize_and_pareto_take_the_problem_and_further_constraints():
    result = minimize(
        PROBLEM, constraints=["td <= 5", lambda p: 0.3 - p["b"]], max_evaluations=900, seed=1
    )
    assert result.feasible and result.params["td"] <= 5 and result.params["b"] >= 0.3
    assert PROBLEM.conclude(result).figures.overshoot <= 1
    several = LOOP.problem(PID(), ["iae", "effort"])
    assert pareto(several, max_evaluations=300, seed=1).objectives == ("iae", "effort")
    with pytest.raises(InputError, match="use pareto"):
        minimize(several)
    with pytest.raises(InputError, match="must have the variables minus_kp, ti, td, b"):
        minimize(PROBLEM, [(0, 1)] * 3)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("magnet", PID()),
        ("level", FuzzyPID()),
        ("lag", FuzzyPID(table_controller(), additive=True)),
    ],
)
def test_its_data_run_in_slices_give_the_local_tuning(name, law):
    search = {"seed": 5, "max_evaluations": 300}
    data = loop_of(name).problem(law, constraints="overshoot <= 9").to_dict()
    text = json.dumps(data, allow_nan=False, sort_keys=True)
    assert LoopProblem.from_dict({k: v for k, v in data.items() if k != "start"}).to_dict() == data
    saved = None
    while True:
        objective = LoopProblem.from_dict(json.loads(text))
        problem = Problem.of(objective, None)
        run = run_of(problem, objective.search_keywords(search))
        if saved:
            run.restore(saved, "job")
        evaluator = Threaded(problem.evaluator(), problem.evaluator, 2)
        for _ in range(8):
            run.engine.advance(evaluator, 1, True)
        if run.done:
            break
        saved = run.saved()
    local = loop_of(name).tune(law, constraints="overshoot <= 9", **search)
    assert saved
    assert_same(objective.conclude(run.result()), local)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": {"kp": 1}}, "needs the key 'ti'"),
        ({"start": PROBLEM.to_dict()["start"] | {"substeps": 1e9}}, "start.substeps"),
        ({"start": PROBLEM.to_dict()["start"] | {"kp": "x"}}, "kp: must be a finite number"),
        ({"law": {"kind": "fuzzy", "controller": "/etc/rules.fis"}}, "must be a Controller"),
        ({"law": {"kind": "mpc"}}, "unknown kind"),
        ({"loop": LOOP.to_dict() | {"plant": {"data": "log.csv"}}}, "unknown key 'data'"),
        ({"loop": 3}, "must be a table"),
        ({"costs": "iae"}, "did you mean 'cost'"),
    ],
)
def test_bad_data_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        LoopProblem.from_dict(PROBLEM.to_dict() | change)


def test_a_points_values_do_not_depend_on_its_batch():
    space, rng = PROBLEM._space(), np.random.default_rng(0)
    points = PROBLEM.search_keywords({})["x0"] * rng.uniform(0.5, 1, (37, 4))
    together, apart = (LoopProblem.from_dict(PROBLEM.to_dict())._evaluator(space) for _ in range(2))
    assert together(points).tolist() == [apart(point[None])[0] for point in points]
