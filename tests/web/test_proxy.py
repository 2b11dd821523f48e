"""The pages and the API behind a real nginx, set up as the manual says."""

import ssl
from types import SimpleNamespace
from urllib.parse import urljoin

import grpc
import numpy as np
import pytest
from support import EXAMPLES
from support.pages import Visitor
from support.proxy import IMPATIENT, NO_TLS, PLAIN_HTTP, needs_nginx
from support.servers import Server

from pso_client import Client, ServerUnavailable
from pso_client.connection import Call
from pso_client.errors import translate
from pso_client.v1.job_service_pb2 import SubmitJobRequest
from pso_client.v1.problem_pb2 import JobSpec, Variable
from pso_core import Formula, InputError
from pso_core.fuzzy import Controller

pytestmark = needs_nginx

TOKEN = "s3cret"
BOX = {"a": (0, 1)}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    shared = Server(tmp_path_factory.mktemp("server"), "--web-port", 0, PSO_TOKEN=TOKEN)
    yield shared
    shared.close()


def test_every_link_and_redirect_stays_under_the_path(server, start_proxy):
    client, proxy = server.client(token=TOKEN), start_proxy(server)
    remote = client.submit(None, BOX, max_evaluations=5, labels={"study": "wing"})
    remote.work(lambda params: params["a"])
    front = client.submit([Formula("a"), Formula("1 - a")], BOX, max_evaluations=50)
    front.result()
    client.create_controller("positioner", Controller.from_fis(EXAMPLES / "positioner.fis"))
    visitor = Visitor(proxy, ssl.create_default_context(cafile=proxy.authority))

    def sent(path, form=()):
        answer = visitor.post(path, form)
        assert answer.status == 303, answer.text
        return answer, urljoin(path, answer.headers["Location"])

    wanted = f"/pso/jobs/{remote.id}"
    form = visitor.get(wanted)
    assert "/pso/sign-in" in form.links(wanted)
    answer, reached = sent("/pso/sign-in", {"token": TOKEN, "next": form.values("value")[0]})
    cookie = answer.headers["Set-Cookie"]
    assert (reached, "Secure" in cookie, "Path" in cookie) == (wanted, True, False)
    visitor.headers["Cookie"] = cookie.partition(";")[0]

    seen, waiting = set(), [("/pso/", None), ("/pso/no/such/page", None)]
    while waiting:
        path, linked_from = waiting.pop()
        assert path.startswith("/pso/"), linked_from
        if path not in seen and not path.endswith(("/sign-out", "/extend", "/pause", "/cancel")):
            seen.add(path)
            page = visitor.get(path)
            assert page.status == (404 if "no/such" in path else 200), path
            waiting += [(link, path) for link in page.links(path, root="/pso/")]
    assert {wanted, f"/pso/jobs/{front.id}/front.csv", "/pso/static/live.js"} <= seen
    assert "/pso/controllers/positioner/parts/rules" in seen
    compressed = f"W/{visitor.get(f'{wanted}/parts/best').headers['ETag']}"
    assert visitor.request("GET", f"{wanted}/parts/best", If_None_Match=compressed).status == 304
    assert sent(f"{wanted}/extend", {"budget": 9})[1] == wanted
    assert sent("/pso/sign-out")[1] == "/pso/"


def test_a_proxy_that_drops_the_port_is_named_unless_the_browser_vouches(server, start_proxy):
    visitor = Visitor(start_proxy(server, PLAIN_HTTP | {"Host $http_host": "Host $host"}))
    refused = visitor.post("/pso/sign-in", {"token": TOKEN})
    assert refused.status == 403
    assert f"came from '{visitor.url}', but its Host header is '127.0.0.1'" in refused.text
    assert "proxy_set_header Host $http_host" in refused.text
    for origin, site, status in (
        (visitor.url, "same-origin", 303),
        ("http://127.0.0.1:1", "same-site", 403),
        ("http://a.example", "same-origin", 403),
    ):
        answer = visitor.post("/pso/sign-in", {"token": TOKEN}, Origin=origin, Sec_Fetch_Site=site)
        assert answer.status == status


def test_large_requests_long_errors_and_many_calls_get_through(server, start_proxy):
    proxy = start_proxy(server)
    with Client(proxy.address, token=TOKEN, ca_file=proxy.authority) as client:
        data = {"d": np.full(300_000, 0.5)}
        job = client.submit(Formula("sum((d - a)^2)", data), BOX, max_evaluations=5)
        assert job.result().nfev == 5
        spec = JobSpec(objectives=[{"formula": "unknown"}])
        spec.variables.extend(Variable(name="到" * 30 + str(k), high=1) for k in range(30))
        with pytest.raises(InputError, match="到"):
            client._invoke(Call("SubmitJob", SubmitJobRequest(spec=spec), print))
        # nginx closes a connection after 1,000 calls.
        assert all(client.job(job.id) for _ in range(1100))


def test_a_watcher_gives_up_on_a_server_that_is_lost_behind_the_proxy(start_server, start_proxy):
    server = start_server()
    proxy = start_proxy(server, NO_TLS | IMPATIENT)
    with Client(proxy.address, reconnect_seconds=1) as client:
        watcher = client.submit(None, BOX).watch()
        next(watcher)
        server.close()
        with pytest.raises(ServerUnavailable):
            list(watcher)


def test_a_stream_that_a_proxy_ends_with_no_status_is_an_outage():
    """As nginx does if it loses the server while it passes an answer on."""
    error = SimpleNamespace(
        code=lambda: grpc.StatusCode.UNKNOWN,
        details=lambda: "Stream removed (Data frame with END_STREAM flag received)",
    )
    assert isinstance(translate(error, "host:1"), ServerUnavailable)
