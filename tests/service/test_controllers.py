import grpc
import numpy as np
import pytest
from support import EXAMPLES, assert_same, wait_until
from support.controllers import HEATER, KINDS, rows_for

from pso_client import NotFound, ServiceError
from pso_client.v1 import fuzzy_service_pb2 as api
from pso_client.v1 import job_service_pb2
from pso_client.v1.fuzzy_service_pb2_grpc import FuzzyServiceStub
from pso_client.v1.job_service_pb2_grpc import JobServiceStub
from pso_core import benchmarks, minimize
from pso_core.fuzzy import Controller, FuzzyWarning, fatpso_system, tune
from pso_service.jobs.search import Search

POSITIONER = Controller.from_fis(EXAMPLES / "positioner.fis")
PAPER = Controller.from_skfuzzy(fatpso_system(), ["NCBPE", "CV"], ["Vck", "rho"])
ROWS = np.random.default_rng(0).uniform(-5, 5, (400, 2))


def test_controllers_are_stored_listed_and_deleted(start_server):
    server = start_server()
    client = server.client()
    assert client.controller("fatpso") == PAPER
    for name, controller in (("a", POSITIONER), ("a", POSITIONER), ("z", PAPER)):
        assert client.create_controller(name, controller).inputs == controller.inputs
        assert client.controller(name) == controller
    with grpc.insecure_channel(server.address) as channel:
        page = FuzzyServiceStub(channel).ListControllers
        first = page(api.ListControllersRequest(page_size=2))
        last = page(api.ListControllersRequest(page_size=2, page_token=first.next_page_token))
    assert [[c.id for c in p.controllers] for p in (first, last)] == [["a", "fatpso"], ["z"]]
    for taken in ("z", "fatpso"):
        with pytest.raises(ServiceError, match="another controller has the id"):
            client.create_controller(taken, POSITIONER)
    with pytest.raises(ServiceError, match="built in"):
        client.delete_controller("fatpso")
    with pytest.raises(ValueError, match="controller_id"):
        client.create_controller("../x", POSITIONER)
    client.delete_controller("a")
    with pytest.raises(NotFound):
        client.evaluate("a", [0, 0])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"fis": POSITIONER.to_fis().replace("[1.3 0]", "[0 0]")}, "line 27"),
        ({"fcl": HEATER.replace("-1;", "NC;")}, "line 18: DEFAULT := NC"),
        ({"definition_json": "[" * 10**5}, "a valid definition"),
        ({"definition_json": '{"inputs": 5}'}, "malformed definition"),
        ({"fis_bytes": b"\xff\xfe\x00"}, "not valid utf-16"),
    ],
    ids=range(5),
)
def test_a_bad_source_is_an_invalid_argument(channel, source, message):
    with pytest.raises(grpc.RpcError) as caught:
        FuzzyServiceStub(channel).CreateController(
            api.CreateControllerRequest(controller_id="x", source=source)
        )
    assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert message in caught.value.details()


def test_batches_and_streams_give_the_local_outputs_and_flags(client):
    client.create_controller("positioner", POSITIONER)
    wanted = POSITIONER.evaluate_with_flags(ROWS)
    assert wanted.no_rule_fired.any()
    np.testing.assert_equal(client.evaluate("positioner", ROWS), wanted)
    with client.control_loop("positioner") as step:
        for row in ROWS[:30]:
            np.testing.assert_equal(step(row), POSITIONER.evaluate_with_flags(row))
        with pytest.raises(ValueError, match="finite"):
            step([np.nan, 0])
    for bad, message in ((ROWS.reshape(-1, 4), "per row, got 4"), (np.ones((100_001, 2)), "limit")):
        with pytest.raises(ValueError, match=message):
            client.evaluate("positioner", bad)


def test_tuning_is_an_ordinary_job_with_the_local_result(client):
    client.create_controller("to-tune", POSITIONER)
    rows, search = ROWS[:100] * 0.4, {"max_evaluations": 3000, "seed": 1, "parts": ["outputs"]}
    job = client.tune("to-tune", rows, rows @ [2, -1], **search)
    client.delete_controller("to-tune")
    assert list(job.watch())[-1].nfev == 3000
    served, local = job.tuning(), tune(POSITIONER, rows, rows @ [2, -1], **search)
    assert_same(served.result, local.result)
    assert served.controller == local.controller != POSITIONER
    assert served.validation_cost == local.validation_cost


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_served_tuning_refuses_what_a_local_one_does(client, is_stored):
    client.create_controller("strict", POSITIONER)
    start = "strict" if is_stored else POSITIONER
    # Laid out flat, these would make 400 rows of the right widths.
    with pytest.raises(ValueError, match=r"inputs: must have shape \(rows, 2\)"):
        client.tune(start, ROWS.reshape(-1, 4), ROWS[:200])
    with pytest.raises(ValueError, match="parts: are empty"):
        client.tune(start, ROWS, ROWS[:, 0], parts=[])
    again = {"max_evaluations": 10, "request_id": f"strict {is_stored}"}
    job = client.tune(start, ROWS, ROWS[:, 0], **again)
    client.delete_controller("strict")
    assert client.tune(start, ROWS, ROWS[:, 0], **again).id == job.id


def test_idle_slots_leave_a_tuning_on_one_thread_for_its_held_out_record(client):
    job = client.tune(POSITIONER, ROWS, ROWS @ [2, -1], max_evaluations=600, algorithm="pso")
    search = Search(job.spec())
    search.advance(60, threads=2)
    assert (search.run.done, search.evaluator.shared_calls) == (True, 0)


@pytest.mark.filterwarnings("ignore:the start is returned")
@pytest.mark.parametrize(
    "kind", ["bounded", "sugeno-wtaver", "scikit-som", "fcl-COG", "fcl-singletons"]
)
def test_every_kind_is_stored_evaluated_and_tuned_as_in_process(client, channel, kind):
    controller, rows = KINDS[kind], rows_for(KINDS[kind], 40)
    client.create_controller(kind, controller)
    assert client.controller(kind) == controller
    np.testing.assert_equal(client.evaluate(kind, rows), controller.evaluate_with_flags(rows))
    wanted, search = (
        0.7 * controller.evaluate(rows, warn=False),
        {"max_evaluations": 300, "seed": 1},
    )
    job = client.tune(kind, rows, wanted, **search)
    served, local = job.tuning(), tune(controller, rows, wanted, **search)
    assert_same(served.result, local.result)
    assert served.controller == local.controller != controller
    if kind == "scikit-som":
        # What a client of the first release reads.
        stored = JobServiceStub(channel).GetJob(job_service_pb2.GetJobRequest(job_id=job.id))
        assert Controller.from_fis_text(stored.job.result.tuning.fis).inputs == controller.inputs
    client.delete_controller(kind)


def test_other_languages_can_send_fcl(client, channel):
    request = api.CreateControllerRequest(controller_id="heater", source={"fcl": HEATER})
    FuzzyServiceStub(channel).CreateController(request)
    assert client.controller("heater") == KINDS["fcl-COG"]


def test_a_one_input_controller_takes_a_flat_batch(client, channel):
    one = Controller.build({"x": (0, 1, ["a", "b"])}, {"y": (0, 1, ["a"])}, "if x is a then y is a")
    client.create_controller("one", one)
    with client.control_loop("one") as step:
        for values in ([0.1, 0.5, 2], [0.5]):
            for served in (client.evaluate("one", values), step(values)):
                for got, wanted in zip(served, one.evaluate_with_flags(values), strict=True):
                    np.testing.assert_array_equal(got, wanted, strict=True)
    request = api.EvaluateRequest(controller_id="one", inputs=[0, 1], row_length=2)
    with pytest.raises(grpc.RpcError, match="per row, got 2"):
        FuzzyServiceStub(channel).Evaluate(request)


@pytest.mark.long
def test_the_best_held_out_iterate_outlives_a_restart(start_server):
    server, rows = start_server(), ROWS[:60] * 0.4
    noisy = 2 * rows[:, 0] + np.random.default_rng(3).normal(0, 1, 60)
    search = {"validation": 0.4, "algorithm": "pso", "max_evaluations": 300_000, "seed": 1}
    job = server.client().tune(POSITIONER, rows, noisy, **search)
    wait_until(lambda: job.status().nfev > 20_000)
    assert job.pause().state == "paused"
    server.crash_and_restart()
    job.resume()
    served, local = job.tuning(), tune(POSITIONER, rows, noisy, **search)
    assert served.controller == local.controller != POSITIONER
    assert served.cost > 1.05 * served.result.fun


def test_a_job_says_when_it_returns_the_start(client):
    rows = ROWS[:50] * 0.4
    job = client.tune(POSITIONER, rows, POSITIONER.evaluate(rows), max_evaluations=50)
    with pytest.warns(FuzzyWarning, match="the start is returned"):
        assert job.tuning().kept_start


def test_a_fatpso_job_may_name_or_bring_a_controller(client):
    edited = Controller.from_fis_text(PAPER.to_fis().replace("[2.214 ", "[5 "))
    client.create_controller("edited", edited)
    run = {"fun": benchmarks.get("ackley", 5), "algorithm": "fatpso", "seed": 1}
    local = minimize(options={"controller": edited}, **run)
    assert local.history != minimize(**run).history
    for controller in ("edited", edited):
        assert_same(client.submit(options={"controller": controller}, **run).result(), local)
    with pytest.raises(NotFound, match="no controller"):
        client.submit(options={"controller": "/etc/passwd.fis"}, **run)


def test_a_stored_controller_keeps_the_labels_of_its_rules(client):
    text = HEATER.replace("RULE 1", "RULE 0").replace("WITH 0.5", "WITH 0")
    client.create_controller("labelled", Controller.from_fcl_text(text.replace("RULE 2", "RULE x")))
    assert "rule x never fires" in str(client.controller("labelled").check())


def test_a_controller_that_was_stored_without_labels_can_be_stored_again(client):
    client.create_controller("plain", Controller.from_fcl_text(HEATER))
    client.create_controller("plain", Controller.from_fcl_text(HEATER.replace("RULE 1", "RULE 0")))
    assert client.controller("plain") == Controller.from_fcl_text(HEATER)
