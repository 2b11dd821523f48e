"""Headless Chromium against a real server. `make test-web` runs these."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from support.servers import Server

expect.set_options(timeout=30_000)


@pytest.fixture(scope="session")
def browser():
    path = shutil.which(os.environ.get("PSO_CHROMIUM", "chromium"))
    assert path, "install Chromium, or name it in PSO_CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--no-proxy-server"])


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    shared = Server(tmp_path_factory.mktemp("server"), "--web-port", 0)
    yield shared
    shared.close()


@pytest.fixture
def page(browser, start_server, start_proxy):
    """The test fails if a script does, breaks the content policy, or asks another host.

    It asks for the servers so that it closes before they do, with no download cut short.
    """
    context, faults = browser.new_context(viewport={"width": 1280, "height": 2400}), []
    page = context.new_page()
    page.on("pageerror", faults.append)
    page.on(
        "console",
        lambda m: (
            m.type == "error" and "Failed to load resource" not in m.text and faults.append(m)
        ),
    )
    page.on(
        "request",
        lambda r: r.url.startswith(("http://127.0.0.1:", "data:", "blob:")) or faults.append(r),
    )
    yield page
    context.close()
    assert faults == []
