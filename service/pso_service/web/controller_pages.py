"""The pages that list stored controllers, and let a visitor try one."""

import numpy as np
from aiohttp import web

from pso_core import checks
from pso_core.checks import Floats
from pso_core.control.controller import Controller, definition_of
from pso_core.errors import InputError, shown
from pso_service.store.controllers import ControllerStore
from pso_service.web import controller_charts
from pso_service.web.rendering import Renderer, query_number, unless_seen

PAGE_SIZE = 50
MOST_RULES = 50
# Below this share of the strongest, a rule is not said to fire: a bell never quite reaches 0.
WEAKEST = 0.0005


class ControllerPages:
    def __init__(self, controllers: ControllerStore, renderer: Renderer) -> None:
        self._controllers = controllers
        self._renderer = renderer

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/controllers", self._list),
            web.get("/controllers/{id}", self._page),
            web.get("/controllers/{id}/parts/{part:outputs|rules|surface}", self._part),
        ]

    async def _list(self, request: web.Request) -> web.Response:
        after = request.query.get("after", "").encode(errors="replace").decode()
        found = await self._controllers.page(after, PAGE_SIZE + 1)
        return await self._renderer.page(
            "controllers.html", controllers=found[:PAGE_SIZE], after=after,
            has_more=len(found) > PAGE_SIZE,
        )  # fmt: skip

    async def _page(self, request: web.Request) -> web.Response:
        controller = await self._controllers.get(controller_id := request.match_info["id"])
        charts = await self._renderer.compute(controller_charts.memberships, controller)
        return await self._renderer.page(
            "controller.html", id=controller_id, definition=definition_of(controller),
            memberships=charts, most_terms=controller_charts.MOST_TERMS,
        )  # fmt: skip

    async def _part(self, request: web.Request) -> web.Response:
        controller = await self._controllers.get(request.match_info["id"])
        name, row = request.match_info["part"], _row(request, controller)
        work = {"outputs": _outputs, "rules": _rules, "surface": _surface}[name]
        values = await self._renderer.compute(work, controller, row, request)
        return unless_seen(
            request, await self._renderer.render(f"controller/{name}.html", **values)
        )


def _row(request: web.Request, controller: Controller) -> Floats:
    row: Floats = np.mean(controller.input_ranges, axis=1)
    for k, name in enumerate(controller.inputs):
        if (text := request.query.get(f"x{k}")) is not None:
            try:
                number = float(text)
            except ValueError:
                raise InputError(name, f"must be a number, got {shown(text)}") from None
            row[k] = checks.finite_number(name, number)
    return row


def _outputs(controller: Controller, row: Floats, _: web.Request) -> dict[str, object]:
    outputs, unfired, outside = controller.evaluate_with_flags(row)
    variables = definition_of(controller).outputs
    return {
        "outputs": list(zip(variables, outputs.tolist(), unfired.tolist(), strict=True)),
        "outside": [controller.inputs[k] for k in np.flatnonzero(outside)],
    }


def _rules(controller: Controller, row: Floats, _: web.Request) -> dict[str, object]:
    label = definition_of(controller).rule_name
    rules = [(label(k), text, w) for k, (text, w) in enumerate(controller.explain(row).rules)]
    weakest = WEAKEST * max((strength for _, _, strength in rules), default=0)
    firing = sorted((rule for rule in rules if rule[2] > weakest), key=lambda rule: -rule[2])
    return {"rules": firing[:MOST_RULES], "firing": len(firing), "total": len(rules)}


def _surface(controller: Controller, row: Floats, request: web.Request) -> dict[str, object]:
    last = len(controller.inputs) - 1
    axes = [
        query_number(request, name, min(k, last), 0, last)
        for k, name in enumerate(("across", "up"))
    ]
    output = query_number(request, "output", 0, 0, len(controller.outputs) - 1)
    swept = list(dict.fromkeys(axes))
    found, chart = controller_charts.surface_of(controller, output, swept, row)
    return {
        "chart": chart, "level": found.level, "has_gaps": np.isnan(found.values).any(),
        "has_others": len(swept) < len(row),
    }  # fmt: skip
