"""Assembles the server, and runs it until it is told to stop."""

import asyncio
import contextlib
import gc
import signal
import sys
from typing import TYPE_CHECKING, Any

import grpc
import prometheus_client

from pso_client.v1 import evaluation_service_pb2_grpc, fuzzy_service_pb2_grpc, job_service_pb2_grpc
from pso_core.errors import import_extra
from pso_service import security
from pso_service.access import Access
from pso_service.errors import StartupError
from pso_service.jobs.cluster import Cluster
from pso_service.jobs.manager import JobManager
from pso_service.jobs.memory import share_one_heap
from pso_service.jobs.scheduler import Scheduler
from pso_service.logs import log
from pso_service.rpc.evaluation_service import EvaluationService
from pso_service.rpc.fuzzy_service import FuzzyService
from pso_service.rpc.guard import Guard
from pso_service.rpc.job_service import JobService
from pso_service.rpc.paging import Tokens
from pso_service.rpc.standard import Health, enable_reflection
from pso_service.settings import ServerSettings
from pso_service.store.controllers import ControllerStore
from pso_service.store.database import Database
from pso_service.store.jobs import JobStore

if TYPE_CHECKING:
    from pso_service.web.site import Site

# gRPC refuses a larger message before the server can name the limit that it breaks.
LARGEST_MESSAGE = 128 * 2**20
# Calls that wait for the event loop. Past 1,000, or 30 s, gRPC would cancel them with no reason.
MOST_PENDING = 1_000_000
LONGEST_PENDING = 3600
SHUTDOWN_GRACE = 0.5
# How soon a thread that is busy in Python lets the event loop run; the default is 5 ms.
SWITCH_INTERVAL = 0.0005


def _options(settings: ServerSettings) -> list[tuple[str, Any]]:
    return [
        # Otherwise a second server would share the port without an error.
        ("grpc.so_reuseport", 0),
        ("grpc.max_receive_message_length", max(LARGEST_MESSAGE, 2 * settings.request_bytes)),
        ("grpc.server.max_pending_requests", MOST_PENDING),
        ("grpc.server.max_pending_requests_hard_limit", MOST_PENDING),
        ("grpc.server_max_unrequested_time_in_server", LONGEST_PENDING),
        ("grpc.keepalive_time_ms", 60_000),
        ("grpc.keepalive_timeout_ms", 20_000),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.http2.min_ping_interval_without_data_ms", 500),
    ]


def _bind(server: grpc.aio.Server, address: str, settings: ServerSettings) -> int:
    credentials = security.credentials(settings)
    try:
        if credentials:
            return server.add_secure_port(address, credentials)
        return server.add_insecure_port(address)
    except RuntimeError:
        raise StartupError(f"port: cannot listen on {address}; is it already in use?") from None


def _serve_metrics(settings: ServerSettings) -> str | None:
    if settings.metrics_port is None:
        return None
    try:
        server, _ = prometheus_client.start_http_server(
            settings.metrics_port, settings.metrics_host
        )
    except OSError as error:
        raise StartupError(f"metrics-port: cannot use {settings.metrics_port} ({error})") from None
    return f"{settings.metrics_host}:{server.server_port}"


def _web_site(settings: ServerSettings, access: Access) -> "Site | None":
    if settings.web_port is None:
        return None
    for module in ("aiohttp", "jinja2", "plotly"):
        import_extra(module, "web")
    from pso_service.web.site import Site

    return Site(settings, access)


async def serve(settings: ServerSettings) -> None:
    sys.setswitchinterval(SWITCH_INTERVAL)
    share_one_heap()
    token = security.read_token(settings.token_file)
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    with contextlib.closing(Database(settings.state)) as database:
        access = Access(settings, database, token)
        await access.load()
        host = security.listening_host("host", settings.host, settings, access.needs_token)
        site = _web_site(settings, access)
        guard = Guard(access, settings)
        server = grpc.aio.server(interceptors=[guard], options=_options(settings))
        port = _bind(server, f"{host}:{settings.port}", settings)
        metrics_address = _serve_metrics(settings)
        scheduler = Scheduler(settings, Cluster(settings.dask) if settings.dask else None)
        controllers = ControllerStore(database, settings.max_controllers)
        jobs = JobManager(settings, JobStore(database), controllers, scheduler)
        await jobs.start()
        tokens = await Tokens.of(database)

        job_service_pb2_grpc.add_JobServiceServicer_to_server(JobService(jobs, tokens), server)
        evaluation_service_pb2_grpc.add_EvaluationServiceServicer_to_server(
            EvaluationService(jobs), server
        )
        fuzzy_service_pb2_grpc.add_FuzzyServiceServicer_to_server(
            FuzzyService(controllers, tokens), server
        )
        health = Health(server, database)
        await health.start()
        enable_reflection(server)

        if site:
            await site.start(jobs, controllers)

        # What exists now stays, and every full collection would stop the server to look at it.
        gc.freeze()
        following_tokens = asyncio.create_task(access.follow())
        await server.start()
        print(f"listening on {host}:{port}", flush=True)
        if site:
            print(f"pages at {site.url}", flush=True)
        log("started", address=f"{host}:{port}", metrics=metrics_address, web=site and site.url,
            resumed=len(jobs.active))  # fmt: skip
        await stop.wait()

        await health.stop()
        await jobs.stop()
        await server.stop(SHUTDOWN_GRACE)
        await guard.drain()
        if site:
            await site.stop()
        following_tokens.cancel()
        log("stopped", unfinished=len(jobs.active))
