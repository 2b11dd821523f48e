"""The web pages with 10,000 jobs and 100,000 evaluations, and what they cost gRPC's callers."""

import contextlib
import functools
import multiprocessing
import re
import socket
import time
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from servers import Server, serving
from timing import race, run_parts, seconds, table

from pso_client import Job

JOBS, EVALUATIONS, DIM = 10_000, 100_000, 10
VISITORS = 20
WINDOW_SECONDS = 15


def fetch(url: str) -> bytes:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
        return bytes(response.read())


def pages_of(server: Server) -> str:
    return str(server.process.stdout.readline().split()[-1])


def squares(points: Any) -> Any:
    return (points**2).sum(axis=1)


def long_job(server: Server) -> Job:
    run: dict[str, Any] = {"algorithm": "pso", "options": {"swarm_size": 1000}}
    job = server.client.submit(None, [(-5, 5)] * DIM, max_evaluations=EVALUATIONS, **run)
    job.work(squares, vectorized=True, max_points=0)
    return job


def sources(url: str, path: str) -> list[str]:
    """The page, and all that it then asks for."""
    found = re.findall(r'data-source="(.*?)"', fetch(url + path).decode())
    return [url + path, *(f"{url}/{source.replace('&amp;', '&')}" for source in found)]


def serve_optuna(port: int) -> None:
    """From memory, which is its quickest storage."""
    import optuna
    import optuna_dashboard

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    storage = optuna.storages.InMemoryStorage()
    ranges = {f"x{k}": optuna.distributions.FloatDistribution(-5, 5) for k in range(DIM)}
    optuna.create_study(storage=storage).add_trials(
        optuna.trial.create_trial(
            params=dict(zip(ranges, x.tolist(), strict=True)), distributions=ranges, value=x @ x
        )
        for x in np.random.default_rng(1).uniform(-5, 5, (EVALUATIONS, DIM))
    )
    optuna_dashboard.wsgi(storage).run(host="127.0.0.1", port=port, quiet=True)


@contextlib.contextmanager
def running(target: Any, *arguments: Any) -> Iterator[None]:
    process = multiprocessing.get_context("spawn").Process(target=target, args=arguments)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


def optuna_study() -> tuple[float, int]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with running(serve_optuna, port):
        while True:
            with contextlib.suppress(OSError):
                fetch(f"http://127.0.0.1:{port}/api/studies")
                break
            time.sleep(0.5)
        began, size = time.perf_counter(), len(fetch(f"http://127.0.0.1:{port}/api/studies/0"))
        return time.perf_counter() - began, size


def first_view() -> None:
    """All the data for a job's page, the first time that anybody asks."""
    with serving("--web-port", "0") as server:
        url, job, began = pages_of(server), long_job(server), time.perf_counter()
        size = sum(len(fetch(source)) for source in sources(url, f"/jobs/{job.id}"))
        ours = time.perf_counter() - began, size
        export = seconds(lambda: fetch(f"{url}/jobs/{job.id}/evaluations.csv"))
    rows = [
        [name, f"{took:.2f} s ({took / ours[0]:.1f}x)", f"{size / 1e6:.1f} MB"]
        for name, (took, size) in (("fuzzy-swarm", ours), ("optuna-dashboard", optuna_study()))
    ]
    table([f"{EVALUATIONS:,} evaluations", "time", "size"], rows)
    print(f"their export: {export:.1f} s\n")


def watch(urls: list[str]) -> None:
    """Each visitor has all these open, and asks once a second, as a browser does."""

    def visit(number: int) -> None:
        time.sleep(number / VISITORS)
        while True:
            time.sleep(max(1 - seconds(lambda: [*map(fetch, urls)]), 0))

    with ThreadPoolExecutor(VISITORS) as pool:
        [*pool.map(visit, range(VISITORS))]


def download(url: str) -> None:
    while True:
        fetch(url)


def crowd() -> None:
    """Half of the jobs are open. The calls are those of a worker on a job that is being watched."""
    with serving("--web-port", "0") as server, ThreadPoolExecutor(8) as pool:
        url, client, ended = pages_of(server), server.client, long_job(server)

        def submit(number: int) -> None:
            job = client.submit(None, [(0, 1)], labels={"study": f"s{number % 100}"})
            if number % 2:
                job.cancel()

        [*pool.map(submit, range(JOBS))]
        views = {"list": "/", "last page": "/?page=999", "filtered": "/?q=study%3Ds7"}
        times = race({name: functools.partial(fetch, url + path) for name, path in views.items()})
        table(
            [f"{JOBS:,} jobs", *views], [["time", *(f"{1e3 * t:.0f} ms" for t in times.values())]]
        )

        rows = []
        for name in ("nobody", f"{VISITORS} visitors", "exports without pause"):
            job = client.submit(None, [(-5, 5)] * DIM, asynchronous=True, algorithm="pso")
            with contextlib.ExitStack() as stack:
                if "visitors" in name:
                    parts = [*sources(url, "/")[1:], *sources(url, f"/jobs/{job.id}")[1:]]
                    stack.enter_context(running(watch, parts))
                elif "exports" in name:
                    stack.enter_context(running(download, f"{url}/jobs/{ended.id}/evaluations.csv"))
                rows.append([name, *_latencies(job)])
        table(["on the pages", "get, median", "p99", "a worker's round, median", "p99"], rows)


def _latencies(job: Job) -> list[str]:
    gets: list[float] = []
    rounds: list[float] = []
    returned_at = 0.0
    began = time.perf_counter() + 2

    def simulate(x: Any) -> float:
        nonlocal returned_at
        if time.perf_counter() > began:
            rounds.append(time.perf_counter() - returned_at)
            gets.append(seconds(job.status))
        if time.perf_counter() > began + WINDOW_SECONDS:
            job.cancel()
        time.sleep(0.01)
        returned_at = time.perf_counter()
        return float(x @ x)

    job.work(simulate)
    return [f"{t:.1f} ms" for laps in (gets, rounds) for t in 1e3 * np.percentile(laps, [50, 99])]


if __name__ == "__main__":
    run_parts(__doc__, first_view, crowd)
