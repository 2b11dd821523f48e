"""Assembles the pages, and turns what goes wrong in them into pages too."""

import logging
from importlib.resources import files
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from grpc import StatusCode

from pso_core.errors import InputError
from pso_service import security
from pso_service.access import Access
from pso_service.errors import Refusal, StartupError, as_setback
from pso_service.jobs.manager import JobManager
from pso_service.logs import log
from pso_service.settings import ServerSettings
from pso_service.store.controllers import ControllerStore
from pso_service.web.controller_pages import ControllerPages
from pso_service.web.downloads import Downloads
from pso_service.web.gate import Gate
from pso_service.web.job_list import JobList
from pso_service.web.job_page import JobPage
from pso_service.web.rendering import Renderer, begin_request

LARGEST_REQUEST = 2**16
SHUTDOWN_GRACE = 0.5
STATIC_SECONDS = 86_400
HEADERS = {
    # Plotly sets styles inline, and draws a heat map as an image of its own.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; form-action 'self'; "
    "frame-ancestors 'none'; base-uri 'self'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Server": "fuzzy-swarm",
}
STATUSES = {
    StatusCode.UNAUTHENTICATED: 401,
    StatusCode.PERMISSION_DENIED: 403,
    StatusCode.NOT_FOUND: 404,
    StatusCode.FAILED_PRECONDITION: 409,
    StatusCode.RESOURCE_EXHAUSTED: 503,
    StatusCode.UNAVAILABLE: 503,
}


class Site:
    def __init__(self, settings: ServerSettings, access: Access) -> None:
        self._host = security.listening_host(
            "web-host", settings.web_host, settings, access.needs_token
        )
        self._port, self._tls = settings.web_port, security.tls_context(settings)
        self._renderer = Renderer()
        self._gate = Gate(settings, self._host, access, self._renderer)
        self.url = ""

    def application(self, jobs: JobManager, controllers: ControllerStore) -> web.Application:
        renderer = self._renderer
        app = web.Application(
            middlewares=[self._explain, self._gate.admit], client_max_size=LARGEST_REQUEST
        )
        for pages in (
            self._gate,
            JobList(jobs, renderer),
            JobPage(jobs, renderer),
            Downloads(jobs, renderer, self._gate),
            ControllerPages(controllers, renderer),
        ):
            app.add_routes(pages.routes())
        app.router.add_get("/static/plotly.js", _plotly)
        app.router.add_static("/static", Path(__file__).with_name("static"))
        app.on_response_prepare.append(_add_headers)
        return app

    async def start(self, jobs: JobManager, controllers: ControllerStore) -> None:
        app = self.application(jobs, controllers)
        # aiohttp would log the lines of a malformed request, which may hold the token.
        silent = logging.Logger("aiohttp", logging.CRITICAL + 1)
        self._runner = web.AppRunner(
            app, access_log=None, logger=silent, shutdown_timeout=SHUTDOWN_GRACE
        )
        await self._runner.setup()
        site = web.TCPSite(self._runner, self._host.strip("[]"), self._port, ssl_context=self._tls)
        try:
            await site.start()
        except OSError as error:
            raise StartupError(f"web-port: cannot use {self._port} ({error.strerror})") from None
        scheme = "https" if self._tls else "http"
        self.url = f"{scheme}://{self._host}:{self._runner.addresses[0][1]}"

    async def stop(self) -> None:
        await self._runner.cleanup()
        self._renderer.close()

    @web.middleware
    async def _explain(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        begin_request(request)
        try:
            return await handler(request)
        except (web.HTTPRedirection, ConnectionError):
            raise
        except Exception as error:
            status, message = _complaint(request, as_setback(error) or error)
        if request.writer.output_size:
            # aiohttp then drops the connection, so that half a file is not taken for the whole.
            raise ConnectionAbortedError(message)
        return await self._renderer.page("error.html", status, message=message, status=status)


def _complaint(request: web.Request, error: Exception) -> tuple[int, str]:
    if isinstance(error, web.HTTPException):
        return error.status, "there is no such page" if error.status == 404 else error.text or ""
    if isinstance(error, InputError):
        return 400, str(error)
    if isinstance(error, Refusal):
        return STATUSES.get(error.code, 500), str(error)
    resource = request.match_info.route.resource
    log("page failed", logging.ERROR, error, page=resource and resource.canonical)
    return 500, "see the server's log"


async def _plotly(_: web.Request) -> web.FileResponse:
    path = Path(str(files("plotly") / "package_data" / "plotly.min.js"))
    return web.FileResponse(path, headers={"Cache-Control": f"max-age={STATIC_SECONDS}"})


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
    is_static = request.path.startswith("/static/")
    response.headers.setdefault("Cache-Control", "no-cache" if is_static else "no-store")
