"""What a job's page shows is what the API says."""

import numpy as np
import pytest
from support import EXAMPLES, wait_until
from support.pages import traces

from pso_core import Choice, Formula, Integer, Real, benchmarks
from pso_core.fuzzy import Controller
from pso_core.loops import PID, Loop, Plant

SPACE = {"rate": Real(1e-3, 10, log=True), "n": Integer(0, 9), "size": Choice([8, 2.5, 40])}
COST = Formula("(rate - 0.3)^2 + (n - 4)^2 + abs(size - 9)")


def test_the_best_point_and_the_convergence(client, visitor):
    job = client.submit(COST, SPACE, max_evaluations=900, seed=1, labels={"name": "Gear box"})
    result = job.result()
    page = visitor.get(f"/jobs/{job.id}")
    assert "Gear box completed" in page.text
    assert f"Best value {result.fun:.8g} lower is better Evaluations 900 of 900" in page.text
    assert COST.text in page.text
    assert visitor.part(job, "best").rows[1:] == [
        ["rate", f"{result.params['rate']:.8g}", "0.001 to 10, log scale"],
        ["n", "4", "0 to 9, whole"],
        ["size", "8", "one of 8, 2.5, 40"],
    ]
    curve = visitor.part(job, "convergence").figures[0]["data"][0]
    assert list(zip(curve["x"], curve["y"], strict=True)) == [*result.history, (900, result.fun)]


def test_a_curve_that_reaches_zero_keeps_its_log_scale_and_says_so(client, visitor):
    job = client.submit(Formula("sum(x^2)"), [Integer(-999, 999)] * 4, max_evaluations=5000, seed=1)
    nfev, fun = job.result().history[-1]
    layout = visitor.part(job, "convergence").figures[0]["layout"]
    assert (fun, layout["yaxis"]["type"]) == (0, "log")
    assert layout["annotations"][0]["text"] == f"exactly 0 from evaluation {nfev:,}"
    linear = visitor.part(job, "convergence", linear=1).figures[0]
    assert (linear["layout"]["yaxis"]["type"], linear["data"][0]["y"][-1]) == ("linear", 0)


def test_no_success_is_shown_as_none(client, visitor):
    job = client.submit(COST, SPACE, constraints=["n >= 11"], max_evaluations=200)
    job.result()
    page = visitor.get(f"/jobs/{job.id}")
    assert "infeasible: misses by 2" in page.text
    assert "state unsuccessful" in page.values("class")
    for part in ("best", "convergence"):
        assert "No feasible point has been found" in visitor.part(job, part).text


def test_a_running_job_moves_on_and_looking_changes_no_result(client, visitor):
    run = {"max_evaluations": 600_000, "seed": 3, "algorithm": "fatpso"}
    problem = benchmarks.get("rastrigin", 300, shift=1)
    job, seen = client.submit(problem, **run), set()
    while not job.status().done:
        seen.add(visitor.part(job, "best").text)
        visitor.part(job, "convergence")
    assert job.result().to_dict() == client.submit(problem, **run).result().to_dict()
    final = visitor.part(job, "best")
    assert seen - {final.text}
    assert [row[1] for row in final.rows[1:]] == [f"{x:.8g}" for x in job.result().x[:100]]
    assert "The first 100 of 300" in final.text


def test_pause_resume_cancel_and_extend(client, visitor):
    job = client.submit(None, SPACE, max_evaluations=100)

    def act(action, **form):
        answer = visitor.post(f"/jobs/{job.id}/{action}", form)
        assert (answer.status, answer.headers["Location"]) == (303, f"../../jobs/{job.id}")
        offered = visitor.part(job, "summary").values("action")
        status = job.status()
        return status.state, status.max_evaluations, [path.split("/")[-1] for path in offered]

    assert act("pause") == ("paused", 100, ["resume", "extend", "cancel"])
    assert act("resume") == ("running", 100, ["pause", "extend", "cancel"])
    assert act("extend", budget="1e3")[:2] == ("running", 1000)
    assert act("cancel") == ("cancelled", 1000, ["extend"])
    refused = visitor.post(f"/jobs/{job.id}/pause")
    assert (refused.status, "has ended" in refused.text) == (409, True)
    assert act("extend", budget="1000")[:2] == ("running", 1000)


@pytest.mark.parametrize(
    "budget", ["", "many", "50", "49", "60.5", "-1", "nan", "1e99", "9" * 5000]
)
def test_a_budget_that_extends_nothing_is_refused(client, visitor, budget):
    job = client.submit(COST, SPACE, max_evaluations=50)
    job.result()
    page = visitor.post(f"/jobs/{job.id}/extend", {"budget": budget})
    assert (page.status, "budget: must be a whole number" in page.text) == (400, True)
    assert job.status().max_evaluations == 50


def test_an_extended_job_is_not_shown_as_it_was(client, visitor):
    job = client.submit(COST, SPACE, max_evaluations=50)
    for budget in (50, 80, 200):
        job.extend(budget)
        job.result()
        assert visitor.part(job, "convergence").figures[0]["data"][0]["x"][-1] == budget


def test_a_fit_shows_its_data_curve_and_errors(client, visitor):
    t = np.random.default_rng(1).uniform(1, 9, 40)
    data = {"t": t, "y": 2 + 5 / t + np.sin(9 * t) / 20, "s": t / 50}
    job = client.fit("y = c + k/t", data, sigma="s")
    result, order = job.result(), np.argsort(t)
    drawn = traces(visitor.part(job, "fit").figures[0])
    assert np.array_equal(drawn["data"]["y"], data["y"][order])
    assert np.array_equal(drawn["data"]["error_y"]["array"], data["s"][order])
    assert np.allclose(drawn["residual"]["y"], result.residuals[order])
    assert np.allclose(
        drawn["fit"]["y"], result.params["c"] + result.params["k"] / drawn["fit"]["x"]
    )
    outline = np.append(*result.predict({"t": drawn["fit"]["x"]}).confidence)
    shown = np.split(drawn["95% confidence"]["y"], 2)
    assert np.allclose(np.append(shown[0], shown[1][::-1]), outline)
    rows = [[k, f"{value:.8g}", f"{result.stderr[k]:.3g}"] for k, value in result.params.items()]
    assert visitor.part(job, "best").rows[1:] == rows


@pytest.mark.parametrize("samples", [300, 9000])
def test_a_loop_shows_its_responses_and_figures(client, visitor, samples):
    plant = Plant.transfer_function([2], [5, 6, 1], delay=1)
    loop = Loop(plant, dt=30 / samples, duration=30, setpoints=[2], limits=(-3, 3))
    job = client.submit(loop.problem(PID()), seed=1, max_evaluations=150)
    tuning, part = job.tuning(), visitor.part(job, "loop")
    (figure,), response = part.figures, loop.simulate(tuning.law)
    output, drive = (trace for trace in figure["data"] if trace["name"] == "tuned PID")
    for trace, values in ((output, response.y), (drive, response.u)):
        drawn = traces({"data": [trace]})["tuned PID"]
        assert np.array_equal(drawn["y"], values[np.searchsorted(response.t, drawn["x"])])
        assert np.ptp(drawn["y"]) == np.ptp(values) and len(drawn["y"]) <= 2000
    assert part.rows[1:] == tuning.rows()[1:]
    assert "delay 1" in visitor.get(f"/jobs/{job.id}").text


def test_a_long_fit_is_thinned_and_its_warnings_are_shown(client, visitor):
    t = np.linspace(0, 1, 30_000)
    job = client.fit("y = a*b*t", {"t": t, "y": 3 * t + np.sin(99 * t) / 9})
    wait_until(lambda: job.status().done)
    assert "2,000 of the 30,000 rows are drawn" in visitor.part(job, "fit").text
    best = visitor.part(job, "best")
    assert [row[2] for row in best.rows[1:]] == ["not settled"] * 2
    assert "notice warning text" in best.values("class")


@pytest.mark.parametrize(("count", "charts"), [(2, 1), (3, 3), (4, 6), (5, 1)])
def test_a_front_is_drawn_with_its_compromise_and_exported(client, visitor, count, charts):
    formulas = [Formula(f"-sum((x - {k})^2) - x[{k}]") for k in range(count)]
    job = client.submit(formulas, [(0, 4)] * 5, maximize=True, max_evaluations=400)
    front = job.result()
    figures = visitor.part(job, "front").figures
    drawn, chosen = traces(figures[0]), front.fun[front.compromise]
    assert len(figures) == charts
    if count < 5:
        assert np.array_equal(np.c_[drawn["front"]["x"], drawn["front"]["y"]], front.fun[:, :2])
        assert [*drawn["compromise"]["x"], *drawn["compromise"]["y"]] == chosen[:2].tolist()
    else:
        heights = (chosen - front.fun.min(axis=0)) / np.ptp(front.fun, axis=0)
        assert np.allclose(drawn["compromise"]["y"], heights)
    assert [row[1] for row in visitor.part(job, "best").rows[1 : count + 1]] == [
        f"{value:.8g}" for value in chosen
    ]
    assert visitor.get(f"/jobs/{job.id}/front.csv").source == front.to_csv()


def test_a_tuning_shows_its_errors(client, visitor):
    rows = np.random.default_rng(0).uniform(-2, 2, (50, 2))
    start = Controller.from_fis(EXAMPLES / "positioner.fis")
    job = client.tune(start, rows, rows @ [2, -1], max_evaluations=300, seed=1)
    tuning = job.tuning()
    assert visitor.part(job, "best").rows[2] == [
        "held out", f"{tuning.initial_validation_cost:.6g}", f"{tuning.validation_cost:.6g}",
    ]  # fmt: skip


@pytest.mark.parametrize("objectives", [None, 2])
def test_every_part_of_a_job_that_has_done_nothing(client, visitor, objectives):
    job = client.submit(None, SPACE, objectives=objectives)
    for _ in ("running", "cancelled"):
        for source in visitor.get(f"/jobs/{job.id}").values("data-source")[1:]:
            assert visitor.get(f"/{source}").values("class") == ["empty"], source
        job.cancel()


def test_what_is_not_there_is_named(client, visitor):
    job = client.submit(COST, SPACE, max_evaluations=50)
    job.result()
    for path, status, message in [
        ("/jobs/abc", 404, "there is no job 'abc'"),
        (f"/jobs/{job.id}/parts/__init__", 404, "there is no such page"),
        (f"/jobs/{job.id}/parts/workers", 409, "has no remote objective"),
        (f"/jobs/{job.id}/evaluations.csv", 409, "has no remote objective"),
        (f"/jobs/{job.id}/front.csv", 409, "has one objective"),
        (f"/jobs/{job.id}/parts/best?hidden=100", 400, "hidden: must be a whole number"),
    ]:
        page = visitor.get(path)
        assert (page.status, message in page.text) == (status, True), path
    visitor.part(job, "best")
    job.delete()
    assert visitor.get(f"/jobs/{job.id}/parts/best").status == 404


def test_a_fits_sigma_is_not_the_algorithms(client, visitor):
    job = client.fit("y = k*t", {"t": [1, 2, 3], "y": [2, 4, 7], "s": [1, 1, 2]}, sigma="s")
    text = visitor.get(f"/jobs/{job.id}").text
    assert "sigma s " in text
    assert "options boundary = reflect, sigma = 0.2" in text


def test_parallel_axes_are_numbered_where_names_are_long(client, visitor):
    formulas = [Formula(f"sum((x - {k})^2) + x[{k}]") for k in range(5)]
    for names, ticks in [([*"abcde"], [f"{n} (min)" for n in "abcde"]), (None, [*"12345"])]:
        job = client.submit(formulas, [(0, 4)] * 5, objectives=names, max_evaluations=100)
        job.result()
        assert visitor.part(job, "front").figures[0]["layout"]["xaxis"]["ticktext"] == ticks
    assert visitor.part(job, "best").rows[2][0].startswith("2. sum((x - 1)^2)")
