"""Runs slices on a Dask cluster. The server keeps each job's state, so workers may come and go."""

import asyncio
import concurrent.futures
import logging
from typing import Any

from pso_client.v1.problem_pb2 import JobSpec
from pso_core.errors import import_extra
from pso_service.errors import StartupError
from pso_service.jobs.search import advance_saved
from pso_service.logs import log

SHORTEST_SLICE = 0.1
LONGEST_SLICE = 2.0
CONNECT_SECONDS = 10
RETRY_SECONDS = 1.0


def connect(address: str) -> Any:
    """A blocking Dask client."""
    try:
        return import_extra("distributed", "dask").Client(
            address, timeout=CONNECT_SECONDS, set_as_default=False
        )
    except (OSError, ValueError) as error:
        raise StartupError(f"dask: no scheduler answers at {address!r} ({error})") from None


class Cluster:
    def __init__(self, address: str) -> None:
        self._address = address
        self._client = connect(address)
        self._closed = asyncio.get_running_loop().create_future()
        self._reconnecting = asyncio.Lock()

    def threads(self) -> int:
        return max(sum(self._client.nthreads().values()), 2)

    async def advance(self, spec: JobSpec, checkpoint: bytes, age: float) -> bytes | None:
        """The state after one slice; None if the cluster lost it, and it should be run again."""
        seconds = min(max(age, SHORTEST_SLICE), LONGEST_SLICE)
        work = asyncio.ensure_future(self._advance(spec.SerializeToString(), checkpoint, seconds))
        await asyncio.wait([work, self._closed], return_when=asyncio.FIRST_COMPLETED)
        return None if work.cancel() else work.result()

    async def _advance(self, *arguments: Any) -> bytes | None:
        from distributed import KilledWorker

        client, loop = self._client, asyncio.get_running_loop()
        done = asyncio.Event()
        try:
            future = await asyncio.to_thread(client.submit, advance_saved, *arguments, pure=False)
            future.add_done_callback(lambda _: loop.call_soon_threadsafe(done.set))
            await done.wait()
            return bytes(await asyncio.to_thread(future.result, CONNECT_SECONDS))
        except Exception as error:
            lost = (KilledWorker, OSError, concurrent.futures.CancelledError)
            if client.status == "running" and not isinstance(error, lost):
                raise
            log("the cluster lost a slice", logging.WARNING, cause=repr(error))
        await asyncio.sleep(RETRY_SECONDS)
        async with self._reconnecting:
            if self._client.status == "closed":
                try:
                    self._client = await asyncio.to_thread(connect, self._address)
                except StartupError as error:
                    log("the cluster is unreachable", logging.ERROR, cause=str(error))
        return None

    async def close(self) -> None:
        self._closed.set_result(None)
        await asyncio.to_thread(self._client.close)
