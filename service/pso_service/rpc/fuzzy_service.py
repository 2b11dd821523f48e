"""pso.v1.FuzzyService."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from pso_client.results import evaluation_message
from pso_client.v1 import fuzzy_service_pb2 as api
from pso_client.values import to_source
from pso_core.drivers.parallel import usable_cores
from pso_core.errors import InputError
from pso_core.fuzzy import Controller
from pso_core.fuzzy.data_fit import MOST_RULE_FIRINGS, rule_firings
from pso_service.jobs.limits import at_most
from pso_service.rpc import paging
from pso_service.store.controllers import ControllerStore, summary

# With its flags, a response of this many values fits a 4 MiB message.
MOST_VALUES = 200_000
# Up to this many rule firings take less time than a change of threads.
SMALL_WORK = 5_000
LARGE_WORK = 1_000_000
# Apart from the jobs' threads, and the large calls apart from the others, so that none waits.
THREADS = [ThreadPoolExecutor(usable_cores(), name) for name in ("inference", "large-inference")]


class FuzzyService:
    def __init__(self, controllers: ControllerStore, tokens: paging.Tokens) -> None:
        self._controllers = controllers
        self._tokens = tokens

    async def CreateController(
        self, request: api.CreateControllerRequest, _: Any
    ) -> api.CreateControllerResponse:
        controller, flaws = await self._controllers.resolve(request.source)
        await self._controllers.create(request.controller_id, controller)
        return api.CreateControllerResponse(
            controller=summary(request.controller_id, controller), warnings=flaws
        )

    async def GetController(
        self, request: api.GetControllerRequest, _: Any
    ) -> api.GetControllerResponse:
        controller = await self._controllers.get(request.controller_id)
        source = (
            await asyncio.to_thread(to_source, controller, True) if request.include_source else None
        )
        return api.GetControllerResponse(
            controller=summary(request.controller_id, controller), source=source
        )

    async def ListControllers(
        self, request: api.ListControllersRequest, _: Any
    ) -> api.ListControllersResponse:
        size = paging.page_size(request.page_size)
        after = self._tokens.position_of(request.page_token, "")
        found = await self._controllers.page(after, size + 1)
        count = paging.how_many_fit(found, size)
        return api.ListControllersResponse(
            controllers=found[:count],
            next_page_token=self._tokens.token_for(found[count - 1].id) if found[count:] else "",
        )

    async def DeleteController(
        self, request: api.DeleteControllerRequest, _: Any
    ) -> api.DeleteControllerResponse:
        await self._controllers.delete(request.controller_id)
        return api.DeleteControllerResponse()

    async def Evaluate(self, request: api.EvaluateRequest, _: Any) -> api.EvaluateResponse:
        controller = await self._controllers.get(request.controller_id)
        return api.EvaluateResponse(evaluation=await _evaluate(controller, request))

    async def EvaluateStream(
        self, requests: AsyncIterator[api.EvaluateStreamRequest], _: Any
    ) -> AsyncIterator[api.EvaluateStreamResponse]:
        controller_id = ""
        async for request in requests:
            controller_id = request.controller_id or controller_id
            controller = await self._controllers.get(controller_id)
            yield api.EvaluateStreamResponse(evaluation=await _evaluate(controller, request))


async def _evaluate(
    controller: Controller, request: api.EvaluateRequest | api.EvaluateStreamRequest
) -> api.Evaluation:
    width = len(controller.inputs)
    rows, spare = divmod(len(request.inputs), width)
    if spare or not (request.row_length in (0, width) or (request.is_flat and width == 1)):
        got = request.row_length or f"{len(request.inputs)} values"
        raise InputError(
            "inputs", f"need a value for each of {controller.inputs} per row, got {got}"
        )
    work = rule_firings(controller, rows)
    at_most("inputs", "values", rows * max(width, len(controller.outputs)), MOST_VALUES)
    at_most("inputs", "rule firings", work, MOST_RULE_FIRINGS)

    def evaluate() -> api.Evaluation:
        inputs = np.array(request.inputs[:]).reshape(rows, width)
        message = evaluation_message(controller.evaluate_with_flags(inputs))
        message.rows = rows
        return message

    if work <= SMALL_WORK:
        return evaluate()
    return await asyncio.get_running_loop().run_in_executor(THREADS[work > LARGE_WORK], evaluate)
