"""What each role may do on the pages, and what removing a token does."""

import asyncio
import http.client
import re

import pytest
from support.pages import Visitor
from support.servers import Server

from pso_service import roles
from pso_service.access import Access
from pso_service.settings import ServerSettings
from pso_service.web.site import Site

BOX = {"a": (0, 1)}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    shared = Server(tmp_path_factory.mktemp("server"), "--web-port", 0)
    shared.tokens = {role: shared.add_token(f"the {role}", role) for role in roles.Role}
    yield shared
    shared.close()
    assert shared.events("page failed") == []


@pytest.fixture
def job(server):
    return server.client(token=server.tokens["admin"]).submit(None, BOX)


def routes():
    """Those that a server really has."""

    async def gather():
        settings = ServerSettings(web_port=0)
        app = Site(settings, Access(settings, None, None)).application(None, None)
        return {(r.method, r.resource.canonical) for r in app.router.routes() if r.method != "HEAD"}

    return asyncio.run(gather())


def signed_in(server, token):
    answer = Visitor(server).post("/sign-in", {"token": token})
    return Visitor(server, Cookie=answer.headers["Set-Cookie"].partition(";")[0])


def test_the_table_has_every_page_and_no_other():
    assert {entry for entry in roles.ALLOWED if " " in entry} == set(map(" ".join, routes()))


def test_every_page_admits_its_roles_and_no_others(server, job):
    def status(role, method, route):
        is_job = route.startswith("/jobs")
        values = {"id": job.id, "part": "best"} if is_job else {"id": "fatpso", "part": "rules"}
        path = re.sub("^/static$", "/static/style.css", route.format(**values, action="resume"))
        visitor = Visitor(server, Authorization=role and f"Bearer {server.tokens[role]}")
        if method == "GET":
            return visitor.get(path).status
        return visitor.post(path, {"token": server.tokens["viewer"]}).status

    for method, route in routes():
        found = [status(role, method, route) for role in (None, "worker", "viewer", "admin")]
        usual = found[-1]
        assert usual in (200, 303) or route.endswith("front.csv"), route
        if route in ("/static", "/sign-in"):
            assert found == [usual] * 4, route
        else:
            is_change = method == "POST" and route != "/sign-out"
            assert found == [401, 403, 403 if is_change else usual, usual], route


def test_a_session_has_the_role_of_its_token(server, job):
    refused = Visitor(server).post("/sign-in", {"token": server.tokens["worker"]})
    assert (refused.status, refused.headers["Set-Cookie"]) == (401, None)
    assert "A worker's token opens no pages" in refused.text
    viewer, admin = (signed_in(server, server.tokens[role]) for role in ("viewer", "admin"))
    assert "has the role viewer; a change needs admin" in viewer.post(f"/jobs/{job.id}/cancel").text
    assert admin.post(f"/jobs/{job.id}/extend", {"budget": "many"}).status == 400
    assert admin.post(f"/jobs/{job.id}/pause").status == 303
    assert job.status().state == "paused"
    assert server.events("change made", "by", "action", "job")[-2:] == [
        ("the admin", "SubmitJob", job.id),
        ("the admin", "PauseJob", job.id),
    ]


def test_a_session_ends_with_its_token_though_the_name_comes_back(server):
    name = "<img src=x> & {{ 7 * 7 }}"
    visitor, other = (
        signed_in(server, token)
        for token in (server.add_token(name, "viewer"), server.tokens["viewer"])
    )
    assert f"{name} (viewer)" in visitor.get("/").text
    server.remove_token(name)
    server.add_token(name, "admin")
    assert (visitor.get("/parts/jobs").status, other.get("/parts/jobs").status) == (401, 200)


@pytest.mark.long
def test_a_download_breaks_off_when_its_token_is_removed(server):
    """It is larger than the sockets' buffers, so the server must wait for the reader."""
    job = server.client(token=server.tokens["admin"]).submit(
        None, [(0, 1)] * 1000, algorithm="pso", max_evaluations=1000
    )
    job.work(lambda points: points[:, 0], vectorized=True, max_points=0)
    headers = {"Authorization": f"Bearer {server.add_token('reader', 'viewer')}"}
    connection = Visitor(server).connection()
    connection.request("GET", f"/jobs/{job.id}/evaluations.csv", headers=headers)
    response = connection.getresponse()
    server.remove_token("reader")
    with pytest.raises(http.client.IncompleteRead):
        response.read()
    connection.close()
