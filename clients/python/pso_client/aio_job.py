"""A job, as the asyncio client sees it."""

import asyncio
from collections.abc import AsyncIterator, Callable
from typing import TYPE_CHECKING, Any, cast

import grpc

from pso_client import calls, coroutines, outcomes, results
from pso_client.job import Job
from pso_client.results import JobStatus
from pso_client.signatures import documented_as
from pso_client.v1 import job_pb2, job_service_pb2, problem_pb2
from pso_client.values import from_variables, given
from pso_client.worker import LEASE_SECONDS
from pso_core import Evaluations, Front, Result
from pso_core.runs.result import HistoryPoint
from pso_core.space.space import Space

if TYPE_CHECKING:
    from pso_client.aio import AsyncClient


@documented_as(Job)
class AsyncJob:
    """As `Job`. To limit a wait, use `asyncio.timeout`."""

    def __init__(self, client: "AsyncClient", job_id: str, space: Space | None) -> None:
        self.id = job_id
        self._connection = client._connection
        self._invoke = client._invoke
        self._pages = client._pages
        self._known_space = space

    def __repr__(self) -> str:
        return f"<AsyncJob {self.id}>"

    async def _space(self) -> Space:
        self._known_space = self._known_space or from_variables(
            (await self._invoke(calls.spec_of(self.id))).variables, True
        )
        return self._known_space

    async def _states(self) -> AsyncIterator[job_pb2.Job]:
        retry = self._connection.retry(persistent=True)
        # Each new stream begins with the present state, which shows that the server is there.
        request = job_service_pb2.WatchJobRequest(job_id=self.id)
        while True:
            stream = self._connection.methods["WatchJob"](
                request, metadata=self._connection.metadata
            )
            try:
                async for response in stream:
                    retry.succeeded()
                    yield response.job
                    if response.job.state in results.FINAL_STATES:
                        return
            except grpc.RpcError as error:
                await asyncio.sleep(retry.pause_after(error))
            finally:
                stream.cancel()

    async def _final(self) -> job_pb2.Job:
        async for job in self._states():
            final = job
        return final

    async def watch(self) -> AsyncIterator[JobStatus]:
        is_news = results.news_filter()
        async for job in self._states():
            if is_news(job):
                yield results.read_status(job)

    async def result(self) -> Result:
        return await self._result_of(await self._final())

    async def tuning(self) -> Any:
        job = await self._final()
        if job.result.HasField("loop") and not job.has_front:
            return await self._invoke(calls.loop_outcome(self.id, await self._result_of(job)))
        return results.read_tuning(job, await self._result_of(job))

    async def best(self) -> Result:
        return await self._result_of(await self._invoke(calls.best_so_far(self.id)))

    async def front(self) -> Front:
        found, has_laws = await self._invoke(calls.front(self.id, await self._space()))
        return await self._invoke(calls.loop_outcome(self.id, found)) if has_laws else found

    async def _result_of(self, job: job_pb2.Job) -> Result:
        if job.has_front:
            return cast("Result", await self.front())
        result = results.read_result(job, await self._space(), await self.history())
        is_fit = job.result.HasField("fit")
        return await self._invoke(calls.fit_result(self.id, result)) if is_fit else result

    async def history(self) -> list[HistoryPoint]:
        return await self._invoke(calls.history(self.id))

    async def status(self) -> JobStatus:
        return await self._invoke(calls.change("GetJob", self.id))

    async def cancel(self) -> JobStatus:
        return await self._invoke(calls.change("CancelJob", self.id))

    async def pause(self) -> JobStatus:
        return await self._invoke(calls.change("PauseJob", self.id))

    async def resume(self) -> JobStatus:
        return await self._invoke(calls.change("ResumeJob", self.id))

    async def extend(self, max_evaluations: int) -> JobStatus:
        return await self._invoke(calls.extend(self.id, max_evaluations))

    async def spec(self) -> problem_pb2.JobSpec:
        return await self._invoke(calls.spec_of(self.id, is_whole=True))

    async def evaluations(self) -> Evaluations:
        pages = self._pages(lambda token: calls.evaluation_page(self.id, token))
        messages, spec = [m async for m in pages], await self._invoke(calls.spec_of(self.id))
        return outcomes.read_evaluations(messages, await self._space(), len(spec.objectives))

    async def open_points(self) -> job_service_pb2.OpenPoints:
        return await self._invoke(calls.open_points(self.id))

    async def delete(self) -> None:
        await self._invoke(calls.delete(self.id))

    async def work(
        self,
        fun: Callable[[Any], Any],
        *,
        bounds: Any = None,
        constraints: Any = (),
        concurrency: int = 8,
        on_error: str = "raise",
        lease_seconds: float = LEASE_SECONDS,
    ) -> None:
        """Evaluate points of this remote job until it ends, even if its server starts later.

        Args:
            fun: A coroutine function of one point.
            bounds: The job's own, if a `Choice` holds objects other than Python literals.
            constraints: Plain functions, which hold at or below 0. Others belong to the job.
            concurrency: How many points are evaluated at a time.
            on_error: "raise" an exception from `fun`, or "skip" the point and report a failure.
            lease_seconds: How long after this process dies its points go to others.
        """
        coroutines.check_work(fun, concurrency, on_error)
        spec = await self._invoke(calls.spec_of(self.id), awaits_start=True)
        problem = calls.worker_problem(spec, self._known_space, fun, bounds, constraints)
        self._known_space, seconds = problem.space, given(spec, "evaluation_seconds")
        evaluate = coroutines.AwaitedCalls(problem, on_error, spec.keep_feasible, seconds)
        await coroutines.work(self._connection, self.id, lease_seconds, concurrency, evaluate)
