"""All the server's jobs, and what clients may do to them."""

import asyncio
import contextlib
import copy
import logging
import time
from collections.abc import AsyncIterator, Callable
from typing import TypeVar

from grpc import StatusCode

from pso_client import results
from pso_client.v1 import job_pb2
from pso_client.v1.job_service_pb2 import (
    GetJobHistoryResponse,
    OpenPoints,
    SubmitJobRequest,
)
from pso_core import checks
from pso_core.engine.verdict import STOP_MESSAGES
from pso_core.errors import InputError, shown
from pso_core.problem.keywords import LARGEST_COUNT
from pso_service import metrics
from pso_service.errors import Damage, Refusal, Setback, about_job, not_remote, shutting_down
from pso_service.jobs import extension, limits
from pso_service.jobs.active import ActiveJob, Home
from pso_service.jobs.admission import Admission
from pso_service.jobs.memory import MemoryBudget
from pso_service.jobs.point_messages import open_points_message
from pso_service.jobs.recovery import Recovered, recover
from pso_service.jobs.remote import RemoteJob
from pso_service.jobs.scheduler import Scheduler
from pso_service.jobs.search import Search
from pso_service.logs import log
from pso_service.settings import ServerSettings
from pso_service.store.controllers import ControllerStore
from pso_service.store.jobs import JobStore

# A watcher's first messages come quickly, so that a short job shows progress too.
FIRST_WATCH_INTERVAL = 0.005
WATCH_INTERVAL = 0.1
HOUSEKEEPING_SECONDS = 1.0
T = TypeVar("T")


class JobManager:
    def __init__(
        self,
        settings: ServerSettings,
        store: JobStore,
        controllers: ControllerStore,
        scheduler: Scheduler,
    ) -> None:
        self.settings = settings
        self.store = store
        self.active: dict[str, ActiveJob] = {}
        self.is_stopping = False
        self._scheduler = scheduler
        self._admission = Admission(settings, store, controllers)
        memory = MemoryBudget(settings.memory)
        self._home = Home(store, memory, settings.checkpoint_seconds, self._retire)

    async def start(self) -> None:
        for message in await self.store.recover():
            self._enrol(self._job_for(message))
        for state in ("queued", "running", "paused"):
            metrics.JOBS.labels(state).set_function(self._counter(results.STATES[state]))
        self._chores = [
            asyncio.create_task(chore) for chore in (self._catch_up(), self._keep_house())
        ]

    def _counter(self, state: int) -> Callable[[], float]:
        return lambda: sum(job.message.state == state for job in list(self.active.values()))

    async def stop(self) -> None:
        self.is_stopping = True
        for job in self.active.values():
            job.wake_all()
        await self._scheduler.stop()

        async def store(job: ActiveJob) -> None:
            async with job.lock:
                await job.settle(at_once=True)

        await asyncio.gather(*(store(job) for job in self.active.values() if job.search))
        for chore in self._chores:
            chore.cancel()

    async def _catch_up(self) -> None:
        """Remote jobs may be ahead of their records, or done, and their clocks must run again."""
        with contextlib.suppress(Refusal):
            for job_id in await self.store.begun_remote_jobs():
                await self._settle(job_id)

    async def _settle(self, job_id: str) -> None:
        with contextlib.suppress(Refusal):
            async with self.holding(job_id) as job:
                if job and await job.load():
                    job.publish_progress()
                    if await job.settle(at_once=bool(job.message.error)):
                        job.show_trouble("")

    async def _keep_house(self) -> None:
        while True:
            try:
                await self._do_chores()
            except Refusal:
                pass
            except Exception as error:
                log("housekeeping failed", logging.ERROR, error)
            await asyncio.sleep(HOUSEKEEPING_SECONDS)

    async def _do_chores(self) -> None:
        database = self.store.database
        await database.keep_house()
        if self.settings.retention_days is not None:
            moment = time.time() - 86_400 * self.settings.retention_days
            if count := await self.store.delete_ended_before(moment):
                log("old jobs deleted", count=count)
        if not database.trouble:
            troubled = [job for job in self.active.values() if job.message.error]
            for job in troubled:
                if job.message.remote or not job.may_run:
                    await self._settle(job.id)
            await self._home.memory.unload_idle()

    def _job_for(self, message: job_pb2.Job) -> ActiveJob:
        return (RemoteJob if message.remote else ActiveJob)(message, self._home)

    def _enrol(self, job: ActiveJob) -> None:
        self.active[job.id] = job
        if not job.message.remote:
            self._scheduler.add(job)

    def _retire(self, job: ActiveJob) -> None:
        del self.active[job.id]
        self._scheduler.remove(job)

    async def submit(self, request: SubmitJobRequest) -> job_pb2.Job:
        limits.check_request(request, self.settings)
        async with self._admission.alone_with(
            request.request_id and f"request {request.request_id}"
        ):
            if self.is_stopping:
                raise shutting_down()
            if job_id := await self._admission.earlier_job(request):
                return await self.get(job_id)
            async with self._admission.place_in_queue(len(self.active)):
                message = await self._admission.store_new(request)
                self._enrol(self._job_for(message))
        log("job submitted", job=message.id, algorithm=message.algorithm,
            objective=message.description)  # fmt: skip
        return message

    async def get(self, job_id: str) -> job_pb2.Job:
        job = self.active.get(job_id)
        message = job.message if job else await self.store.job(job_id)
        if message is None:
            complaint = f"there is no job {shown(job_id)}"
            raise Refusal(StatusCode.NOT_FOUND, "JOB_NOT_FOUND", complaint, job_id=job_id)
        return message

    @contextlib.asynccontextmanager
    async def holding(self, job_id: str) -> AsyncIterator[ActiveJob | None]:
        """The job with its lock held, or None if it has ended."""
        if job_id not in self.active:
            await self.get(job_id)
        if job := self.active.get(job_id):
            async with job.held():
                if self.is_stopping:
                    raise shutting_down()
                yield None if job.has_ended else job
        else:
            yield None

    async def with_best(self, job_id: str) -> job_pb2.Job:
        async with self.holding(job_id) as job:
            if job and (search := await job.load()):
                message = job.current()
                await asyncio.to_thread(search.conclude, message, "running")
                return message
        return await self.get(job_id)

    async def front(self, job_id: str, read: Callable[[job_pb2.Job, Search | None, str], T]) -> T:
        """`read` gets the job, its search unless it has failed, and what cuts its run short."""
        if not (await self.get(job_id)).has_front:
            code = StatusCode.FAILED_PRECONDITION
            raise about_job(code, "JOB_HAS_NO_FRONT", job_id, "has one objective")
        async with self.holding(job_id) as job:
            if job and (search := await job.load()):
                return await asyncio.to_thread(read, job.current(), search, "running")
        if not (ended := await self.get(job_id)).HasField("result"):
            return read(ended, None, "")
        async with self._home.memory.visiting:
            try:
                search = (await asyncio.to_thread(recover, await self.store.run(job_id))).search
            except InputError:
                raise Damage("the job's last checkpoint, with its front,", job_id=job_id) from None
            return await asyncio.to_thread(read, ended, search, ended.result.stop_name)

    async def flush_evaluations(self, job_id: str) -> None:
        """Bring the store up to what a remote job's progress already counts."""
        if not (await self.get(job_id)).remote:
            raise not_remote(job_id)
        if isinstance(job := self.active.get(job_id), RemoteJob):
            with contextlib.suppress(Setback):
                await job.flush()

    async def open_points(self, job_id: str) -> OpenPoints | None:
        async with self.holding(job_id) as job:
            if isinstance(job, RemoteJob) and (search := await job.load()):
                return open_points_message(search.run, job.leases)
        return None

    async def history(self, job_id: str) -> GetJobHistoryResponse:
        async with self.holding(job_id) as job:
            # That of a front takes a hypervolume.
            loaded = await asyncio.to_thread(job.history) if job else None
            return loaded or await self.store.history(job_id)

    async def watch(self, job_id: str, after: int) -> AsyncIterator[job_pb2.Job]:
        """Only the latest state is ever sent, so a slow reader holds nothing up."""
        job, interval = self.active.get(job_id), FIRST_WATCH_INTERVAL
        if job and after > job.message.revision:  # as after a restore
            after = 0
        while job and not job.has_ended:
            if self.is_stopping:
                raise shutting_down()
            sent = job.message
            if sent.revision <= after:
                await job.changed.wait()
                continue
            after = sent.revision
            yield sent
            if job.message.state == sent.state:
                await job.state_changed.wait(interval)
                interval = min(2 * interval, WATCH_INTERVAL)
        yield job.message if job else await self.get(job_id)

    async def cancel(self, job_id: str) -> job_pb2.Job:
        async with self.holding(job_id) as job:
            if job:
                await job.cancel()
        return job.message if job else await self.get(job_id)

    async def set_paused(self, job_id: str, paused: bool) -> job_pb2.Job:
        async with self.holding(job_id) as job:
            if job is None:
                raise about_job(StatusCode.FAILED_PRECONDITION, "JOB_ENDED", job_id, "has ended")
            if paused and job.may_run:
                await job.store_state(job_pb2.JOB_STATE_PAUSED)
                self._scheduler.remove(job)
                job.unload()
            elif not paused and not job.may_run:
                await job.store_state(job_pb2.JOB_STATE_RUNNING)
                self._enrol(job)
            return job.message

    async def extend(self, job_id: str, budget: int) -> job_pb2.Job:
        async with self._admission.alone_with(f"job {job_id}"):
            least = max((await self.get(job_id)).max_evaluations, 1)
            checks.whole_number("max_evaluations", budget, least, LARGEST_COUNT)
            async with self.holding(job_id) as job:
                if job and (search := await job.load()):
                    if budget > least:
                        limit = self.settings.job_memory
                        longer = await asyncio.to_thread(extension.extended, search, budget, limit)
                        await self._store_extension(job, Recovered(longer))
                    return job.message
            async with self._admission.place_in_queue(len(self.active)):
                return await self._reopen(await self.get(job_id), budget)

    async def _store_extension(self, job: ActiveJob, run: Recovered, reopens: bool = False) -> None:
        job.adopt(run)
        try:
            state = job_pb2.JOB_STATE_RUNNING if reopens else None
            await job.store_state(state, is_forced=True, spec=run.search.spec)
        except BaseException:
            job.unload()
            raise
        log("job extended", job=job.id, max_evaluations=job.message.max_evaluations)

    async def _reopen(self, ended: job_pb2.Job, budget: int) -> job_pb2.Job:
        if ended.HasField("result") and ended.progress.evaluations >= budget:
            return ended
        run = await extension.reopened(self.store, ended, budget, self.settings.job_memory)
        if ended.HasField("result") and (reason := run.search.run.engine.stop_reason):
            complaint = f"cannot go on: {STOP_MESSAGES[reason]}"
            raise about_job(StatusCode.FAILED_PRECONDITION, "JOB_ENDED", ended.id, complaint)
        message = copy.copy(ended)
        message.ClearField("result")
        message.ClearField("end_time")
        # It stays out of everyone's reach, and its clock still, until it is stored.
        message.state, message.description = job_pb2.JOB_STATE_PAUSED, run.search.description
        job = self._job_for(message)
        async with job.held():
            await self._store_extension(job, run, reopens=True)
            self._enrol(job)
            await job.settle()
        return job.message

    async def delete(self, job_id: str) -> None:
        async with self._admission.alone_with(f"job {job_id}"), self.holding(job_id) as job:
            if job:
                complaint = "has not ended; cancel it first"
                raise about_job(StatusCode.FAILED_PRECONDITION, "JOB_NOT_ENDED", job_id, complaint)
            await self.store.delete(job_id)
        log("job deleted", job=job_id)
