"""What needs a browser: updates, charts, forms, sliders and layout."""

import contextlib
import http.server
import re
import threading

import numpy as np
import pytest
from playwright.sync_api import expect
from support import EXAMPLES
from support.proxy import PLAIN_HTTP, needs_nginx
from support.raw_worker import RawWorker

from pso_core import Choice, Formula, Integer, Real, load_problem
from pso_core.fuzzy import Controller
from pso_core.loops import PID, FuzzyPID, Loop, Plant

TOKEN = "s3cret"
BOX = {"a": (-1, 1), "b": (-1, 1)}
POSITIONER = Controller.from_fis(EXAMPLES / "positioner.fis")
MARKUP = "<a href='/x'>\"it\"</a><img src=x onerror=alert(1)></script>&lt;%{x}$a$"


def drawn(page):
    """Waits until every part has come and every chart is drawn."""
    expect(page.get_by_text("Loading…")).to_have_count(0)
    for chart in page.locator(".chart").all():
        chart.scroll_into_view_if_needed()
        expect(chart.locator(".xtick").first).to_be_attached()
    expect(page.locator(".part > .notice.bad:only-child")).to_have_count(0)


def evaluate(worker, count):
    for _ in range(count):
        worker.report(worker.lease(max_points=1).points)


def test_the_list_fills_filters_and_pages(page, start_server):
    server = start_server("--web-port", 0)
    page.goto(server.url)
    expect(page.get_by_text("No jobs yet")).to_be_visible()
    page.get_by_label("Filter").fill("half typed")
    client = server.client()
    jobs = [client.submit(None, BOX, labels={"side": "left" if k else "right"}) for k in range(60)]
    expect(page.get_by_text("1 to 50 of 60")).to_be_visible()
    expect(page.get_by_label("Filter")).to_have_value("half typed")
    page.get_by_role("link", name="Older", exact=True).click()
    expect(page.locator("tbody tr")).to_have_count(10)
    jobs[3].cancel()
    expect(page.locator(f"#job-{jobs[3].id} .state")).to_have_text("cancelled")
    page.get_by_label("Filter").fill("RIGHT")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_role("link", name="Remote job").click()
    expect(page).to_have_url(f"{server.url}/jobs/{jobs[0].id}")


def test_a_job_updates_in_place_and_keeps_zoom_and_typing(page, server, client, channel):
    job = client.submit(None, BOX, asynchronous=True, seed=1)
    page.goto(f"{server.url}/jobs/{job.id}")
    expect(page.get_by_text("Nobody is working on this job")).to_be_visible()
    evaluate(worker := RawWorker(channel, job, "bench-1"), 30)
    expect(page.locator("#spent")).to_have_text("30")
    expect(page.locator("#workers tbody th")).to_have_text("bench-1")
    chart = page.locator("#evaluations .chart").nth(0)
    expect(chart.locator(".point")).to_have_count(30 + 1)

    box = chart.bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 30)
    page.mouse.down()
    page.mouse.move(box["x"] + 250, box["y"] + 150, steps=4)
    page.mouse.up()
    page.wait_for_function("c => !c._fullLayout.xaxis.autorange", arg=chart.element_handle())
    zoom = chart.evaluate("c => c._fullLayout.xaxis.range")
    page.locator("#budget").fill("777")
    evaluate(worker, 30)
    worker.fail(worker.lease(max_points=1).points)
    expect(page.locator("#failures td code")).to_have_text("broken")
    expect(page.locator("#evaluations .chart").nth(1).locator(".point")).to_have_count(61 + 1)
    best = job.best()
    expect(page.locator("#level")).to_have_text(f"{best.fun:.8g}")
    expect(page.locator("#best td.number")).to_have_text([f"{x:.8g}" for x in best.x])
    assert chart.evaluate("c => c._fullLayout.xaxis.range") == zoom
    expect(page.locator("#budget")).to_have_value("777")
    expect(page.locator("#budget")).to_be_focused()

    page.get_by_label("Hide").select_option("50")
    expect(page.locator("#evaluations .chart").nth(1).locator(".point")).to_have_count(31 + 1)
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    assert download.value.path().read_text() == job.evaluations().to_csv()


def test_the_buttons_act_and_say_why_not(page, server, client):
    job = client.submit(None, BOX, max_evaluations=100)
    page.goto(f"{server.url}/jobs/{job.id}")

    def press(name, state):
        page.get_by_role("button", name=name).click()
        expect(page.locator("h1 .state")).to_have_text(state)
        assert job.status().state == state

    press("Pause", "paused")
    press("Resume", "running")
    page.once("dialog", lambda question: question.dismiss())
    press("Cancel", "running")
    page.locator("#budget").fill("50")
    press("Extend", "running")
    expect(page.locator("#refusal")).to_contain_text("must be a whole number from 100")
    page.once("dialog", lambda question: question.accept())
    press("Cancel", "cancelled")
    expect(page.locator("#refusal")).to_be_hidden()
    page.locator("#budget").fill("2e3")
    press("Extend", "running")
    expect(page.get_by_text("of 2,000")).to_be_visible()


def test_a_page_says_when_the_server_is_gone_and_goes_on_after(page, start_server):
    server = start_server("--web-port", 0)
    job = server.client().submit(None, BOX, asynchronous=True)
    page.goto(f"{server.url}/jobs/{job.id}")
    drawn(page)
    assert server.stop() == 0
    expect(page.locator("#offline")).to_be_visible()
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#refusal")).to_contain_text("did not answer")
    server.start()
    evaluate(RawWorker(server.channel(), job), 3)
    expect(page.locator("#spent")).to_have_text("3")
    expect(page.locator("#offline")).to_be_hidden()


def test_signing_in_and_out_leaves_the_token_in_no_address(page, start_server):
    server, addresses = start_server("--web-port", 0, PSO_TOKEN=TOKEN), []
    job = server.client(token=TOKEN).submit(None, BOX)
    page.on("request", lambda request: addresses.append(request.url))
    page.goto(f"{server.url}/jobs/{job.id}")
    for token, then in (("wrong", "That token is wrong"), (TOKEN, "Remote job")):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.get_by_text(then)).to_be_visible()
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("h1 .state")).to_have_text("paused")
    assert page.evaluate("document.cookie") == ""
    server.crash_and_restart()
    page.get_by_label("Token").fill(TOKEN)
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Token")).to_be_visible()
    assert not [address for address in addresses if TOKEN in address]


@contextlib.contextmanager
def other_site(html):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(html.encode())

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{site.server_port}"
        site.shutdown()


def test_another_sites_page_can_neither_act_nor_frame(browser, start_server):
    """It is on the same host, so the browser does send it our cookie."""
    server = start_server("--web-port", 0, PSO_TOKEN=TOKEN)
    job = server.client(token=TOKEN).submit(None, BOX)
    address = f"{server.url}/jobs/{job.id}"
    html = f"""<form method=post action="{address}/cancel"><button>Go</button></form>
        <iframe src="{address}"></iframe><a href="{address}">Look</a>"""
    with browser.new_context() as context, other_site(html) as elsewhere:
        page = context.new_page()
        page.goto(server.url)
        page.get_by_label("Token").fill(TOKEN)
        page.keyboard.press("Enter")
        expect(page.get_by_text("Remote job")).to_be_visible()
        page.goto(elsewhere)
        assert job.id not in page.frames[1].content()
        blind = {"method": "POST", "mode": "no-cors", "credentials": "include"}
        page.evaluate("given => fetch(...given).catch(String)", [f"{address}/pause", blind])
        page.get_by_role("button").click()
        expect(page.get_by_text("did not come from these pages")).to_be_visible()
        page.goto(elsewhere)
        page.get_by_role("link").click()
        expect(page.locator("h1 .state")).to_have_text("running")


def test_users_text_stays_text(page, server, client, channel):
    short = "<a href='/x'>b</a>"
    space = {MARKUP: (0, 1), short: Choice([MARKUP, "<b>b</b>"])}
    labels = {"name": MARKUP, MARKUP: "\u202e" + MARKUP}
    job = client.submit(None, space, objectives=[short, "<i>"], labels=labels, asynchronous=True)
    worker = RawWorker(channel, job, MARKUP)
    for k, point in enumerate(worker.lease(max_points=6).points):
        result = {"failure": MARKUP} if k == 5 else {"values": [k, -k]}
        worker.report(results=[{"point_id": point.id, **result}])
    terms = (0, 1, [MARKUP.replace('"', ""), "<b>b</b>"])
    rule = f'if "{short}" is "<b>b</b>" then "<i>" is "<b>b</b>"'
    client.create_controller(
        "text", Controller.build({short: terms, "z": terms}, {"<i>": terms}, rule, name=MARKUP)
    )
    page.on("dialog", lambda _: pytest.fail("a script ran"))
    for path in (
        f"/?q={MARKUP}".replace("&", "%26"),
        "/controllers",
        "/controllers/text",
        f"/jobs/{job.id}",
    ):
        page.goto(server.url + path)
        drawn(page)
        assert MARKUP in page.inner_text("main")
        assert "\u202e" not in page.inner_text("main")
        expect(page.locator("main img, main script, main i, svg a, a[href='/x']")).to_have_count(0)
    expect(page.locator("#failures td code")).to_have_text(MARKUP)
    expect(page.locator("#front .xtitle")).to_have_text(f"{short} (min)")
    expect(page.locator("#evaluations .xtick").last).to_have_text("<b>b</b>")
    page.locator("#front .point").first.hover(force=True)
    expect(page.locator("#front .hovertext")).to_contain_text(f"{short} = 0")
    expect(page.locator("svg a")).to_have_count(0)


def test_sliders_show_the_outputs_and_the_rules_that_fire(page, server, client):
    client.create_controller("sliders", POSITIONER)
    page.goto(f"{server.url}/controllers")
    page.get_by_role("link", name="sliders").click()
    drawn(page)
    page.get_by_role("slider", name="error").fill("1.25")
    page.get_by_role("spinbutton", name="speed").fill("-2.5")
    expect(page.get_by_role("spinbutton", name="error")).to_have_value("1.25")
    expect(page.get_by_role("slider", name="speed")).to_have_value("-2.5")
    explanation = POSITIONER.explain([1.25, -2.5])
    expect(page.locator("output")).to_have_text(f"{explanation.outputs[0]:.6g}")
    strongest = max(explanation.rules, key=lambda rule: rule[1])[0]
    expect(page.locator("#rules td.text").first).to_have_text(strongest)
    page.get_by_label("Across").select_option("speed")
    page.get_by_label("Up").select_option("error")
    expect(page.locator("#surface .xtitle")).to_have_text("speed")
    expect(page.locator("#surface .ytitle")).to_have_text("error")
    marks = page.locator("#surface .chart").evaluate("c => c.layout.shapes")
    assert (marks[0]["x0"], marks[1]["y0"]) == (-2.5, 1.25)
    page.get_by_role("slider", name="error").press("End")
    expect(page.get_by_role("spinbutton", name="error")).to_have_value("2")


@pytest.mark.parametrize("width", [340, 768, 1440])
def test_every_kind_of_page_is_drawn_and_fits_the_window(page, server, client, width):
    t, long = np.linspace(1, 9, 30), "w" * 200
    remote = client.submit(
        None, {long: Real(1e-9, 1, log=True), "n": Integer(0, 10**12), "c": Choice([long, "b"])},
        labels={long: long}, max_evaluations=60, asynchronous=True,
    )  # fmt: skip
    remote.work(lambda p: 1 / 0 if p["c"] == "b" else -p[long] * 1e-200, on_error="skip")
    loop = Loop(Plant.equations({long: f"u - {long}"}, output=long), 0.1, 8, steps=(1, 2))
    jobs = [
        remote,
        client.submit(None, BOX),
        client.fit("y = c + k/t", {"t": t, "y": 2 + 5 / t + np.sin(9 * t)}),
        client.submit(**load_problem(EXAMPLES / "two_bar_truss.toml")),
        client.submit(loop.problem(FuzzyPID()), max_evaluations=200),
        client.submit(loop.problem(PID(), ["itae", "effort"]), max_evaluations=200),
        client.submit(
            [Formula(f"sum((x-{k})^2)") for k in range(6)], [(0, 5)] * 3, max_evaluations=500
        ),
    ]
    [job.result() for job in jobs[2:]]
    page.set_viewport_size({"width": width, "height": 900})
    paths = ["/", "/controllers", "/controllers/fatpso", f"/jobs/{long}"]
    for path in paths + [f"/jobs/{job.id}" for job in jobs]:
        page.goto(server.url + path)
        drawn(page)
        assert page.evaluate("document.documentElement.scrollWidth") == width, path
        assert not re.search(r"\b(nan|NaN|None|undefined)\b", page.inner_text("body")), path


@needs_nginx
def test_behind_nginx_under_a_path(page, start_server, start_proxy):
    server = start_server("--web-port", 0)
    issued = {role: server.add_token(f"our {role}", role) for role in ("viewer", "admin")}
    client = server.client(token=issued["admin"])
    job = client.submit(None, BOX, max_evaluations=20, labels={"study": "wing"})
    job.work(lambda params: params["a"])
    root, asked = f"{start_proxy(server, PLAIN_HTTP).url}/pso/", []
    page.on("request", lambda request: asked.append(request.url))

    def sign_in(role):
        page.goto(f"{root}jobs/{job.id}")
        page.get_by_label("Token").fill(issued[role])
        page.get_by_role("button", name="Sign in").click()
        expect(page.locator("#holder")).to_have_text(f"our {role} ({role})")
        drawn(page)

    sign_in("viewer")
    expect(page.get_by_role("button", name="Extend")).to_be_hidden()
    assert [cookie["path"] for cookie in page.context.cookies()] == ["/pso"]
    server.remove_token("our viewer")
    expect(page.get_by_label("Token")).to_be_visible()
    sign_in("admin")
    page.get_by_label("The new budget").fill("50")
    page.get_by_role("button", name="Extend").click()
    expect(page.get_by_role("button", name="Pause")).to_be_visible()
    page.locator("a.label").click()
    expect(page.locator("table.jobs tbody tr")).to_have_count(1)
    server.stop()
    expect(page.locator("#offline")).to_be_visible()
    expect(page.locator("table.jobs tbody tr")).to_have_count(1)
    assert [url for url in asked if url.startswith("http") and not url.startswith(root)] == []
