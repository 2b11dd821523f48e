"""The server, in a process of its own on loopback, with its state on disk."""

import contextlib
import multiprocessing
import random
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
import numpy as np
import psutil
from timing import race, run_parts, seconds

from pso_client import Client
from pso_client.v1.job_service_pb2 import WatchJobRequest
from pso_client.v1.job_service_pb2_grpc import JobServiceStub
from pso_core import benchmarks, minimize

warnings.filterwarnings("ignore", ".* is experimental")


def budgeted(evaluations: int, algorithm: str = "pso") -> dict[str, Any]:
    fun = benchmarks.get("rastrigin")
    return {"fun": fun, "algorithm": algorithm, "max_evaluations": evaluations, "seed": 1}


class Server:
    def __init__(self, state: str, *flags: str) -> None:
        self.command = [sys.executable, "-m", "pso_service", "serve", "--state", state, *flags]
        self.start("0")
        self.client = Client(self.address)

    def start(self, port: str) -> None:
        flags = ["--port", port, "--log-level", "error"]
        self.process = psutil.Popen(self.command + flags, stdout=subprocess.PIPE, text=True)
        self.address: str = self.process.stdout.readline().split()[-1]

    def kill(self) -> None:
        self.process.kill()
        self.process.communicate()


@contextlib.contextmanager
def serving(*flags: str) -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as state:
        server = Server(state, *flags)
        try:
            yield server
        finally:
            server.client.close()
            server.kill()


def overhead() -> None:
    with serving() as server:
        client = server.client
        job, tiny = budgeted(25_000_000), budgeted(100)
        times = race(
            {"local": lambda: minimize(**job), "served": lambda: client.submit(**job).result()}, 9
        )
        print(
            f"a {times['local']:.2f} s job, served: "
            f"{times['served'] / times['local']:.3f}x the local time"
        )
        laps = [seconds(lambda: client.submit(**tiny).result()) for _ in range(300)]
        print(f"a tiny job, submit to result: median {1e3 * statistics.median(laps):.1f} ms")
        with client.control_loop("fatpso") as step:
            laps = [seconds(lambda: step([0.1, 5e-7])) for _ in range(3000)]
        print(
            f"a streamed fuzzy evaluation: median round trip {1e3 * statistics.median(laps):.2f} ms"
        )


def run_optuna_proxy(folder: str, port: int) -> None:
    import optuna

    storage = optuna.storages.get_storage(f"sqlite:///{folder}/optuna.db")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    optuna.storages.run_grpc_proxy_server(storage, host="127.0.0.1", port=port)


def optuna_rate() -> float:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        proxy = multiprocessing.get_context("spawn").Process(
            target=run_optuna_proxy, args=(folder, port)
        )
        proxy.start()
        try:
            storage = optuna.storages.GrpcStorageProxy(host="127.0.0.1", port=port)
            storage.wait_server_ready(60)
            # The cheapest sampler, so that the time is the storage's.
            study = optuna.create_study(storage=storage, sampler=optuna.samplers.RandomSampler(1))

            def objective(trial: Any) -> float:
                return float(sum(trial.suggest_float(f"x{k}", -5, 5) ** 2 for k in range(10)))

            return 200 / seconds(lambda: study.optimize(objective, 200))
        finally:
            proxy.kill()
            proxy.join()


def remote() -> None:
    run: dict[str, Any] = {"bounds": [(-5, 5)] * 10, "algorithm": "pso", "max_evaluations": 40_000}
    with serving() as server:
        ours = (
            40_000
            / race({"ours": lambda: server.client.minimize(lambda x: x @ x, **run)}, 3)["ours"]
        )
    theirs = optuna_rate()
    print(f"remote evaluation: {ours:,.0f} a second, Optuna {theirs:.1f}: {ours / theirs:,.0f}x")


def load() -> None:
    with serving() as server, grpc.insecure_channel(server.address) as channel:
        client, endless = server.client, budgeted(10**15)
        began = time.perf_counter()
        jobs = [client.submit(**endless) for _ in range(1300)]
        print(
            f"{1300 / (time.perf_counter() - began):.0f} submissions a second, with every core busy"
        )
        streams = [
            JobServiceStub(channel).WatchJob(WatchJobRequest(job_id=j.id)) for j in jobs[:200]
        ]
        with ThreadPoolExecutor(100) as readers:
            for stream in streams[::2]:
                readers.submit(sum, (1 for _ in stream))
            gets, cancels, memory = [], [], []
            for job in jobs[1000:]:
                gets += [seconds(random.choice(jobs[:1000]).status) for _ in range(4)]
                cancels.append(seconds(job.cancel))
                memory.append(server.process.memory_info().rss / 2**20)
                time.sleep(0.2)
            tiny = seconds(lambda: client.submit(**budgeted(100)).result())
            for stream in streams:
                stream.cancel()
        print("1,000 jobs and 200 watchers, half of which never read:")
        for name, laps in (("get", gets), ("cancel", cancels)):
            median, p99 = 1e3 * np.percentile(laps, [50, 99])
            print(f"  {name}: median {median:.1f} ms, p99 {p99:.1f} ms")
        print(f"  a tiny job still takes {1e3 * tiny:.0f} ms")
        print("  memory over a minute, MiB:", *(f"{size:.0f}" for size in memory[49::50]))


def kills() -> None:
    """Every job must end with the local result, and no point may be evaluated twice."""
    local = budgeted(20_000_000, "fglt")
    run: dict[str, Any] = {"bounds": [(-5, 5)] * 10, "max_evaluations": 12_000, "seed": 1}
    calls = 0

    def slow(x: Any) -> float:
        nonlocal calls
        calls += 1
        time.sleep(0.001)
        return float(x @ x)

    with serving("--checkpoint-seconds", "0.05") as server, ThreadPoolExecutor() as pool:
        jobs, remote_job = [], server.client.submit(None, **run)
        worker = pool.submit(remote_job.work, slow, max_points=3, lease_seconds=1)
        busy = 0
        for count in range(50):
            if count % 5 == 0:
                jobs.append(server.client.submit(**local))
            time.sleep(random.uniform(0.02, 0.6))
            busy += not worker.done()
            server.kill()
            server.start(server.address.split(":")[1])
        worker.result()
        wanted = minimize(**local).to_dict()
        same = sum(job.result().to_dict() == wanted for job in jobs)
        same += remote_job.result().to_dict() == minimize(lambda x: float(x @ x), **run).to_dict()
    print(
        f"50 kills, {busy} of them with a worker active: {same} of {len(jobs) + 1} jobs end with "
        f"the local bits; {calls - run['max_evaluations']} points evaluated twice"
    )


if __name__ == "__main__":
    run_parts(__doc__, overhead, remote, load, kills)
