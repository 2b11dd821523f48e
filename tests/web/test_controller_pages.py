import numpy as np
import pytest
from support import EXAMPLES
from support.controllers import KINDS, rows_for
from support.pages import traces

from pso_core.fuzzy import Controller

GAPPED = Controller.build(
    {"level": (0, 10, {"low": ("trimf", 0, 0, 4), "high": ("trimf", 6, 10, 10)})},
    {"valve": (0, 1, {"open": 0.75})},
    "if level is low then valve is open\nif level is high then valve is open",
)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_shows_its_outputs_rules_and_surface(client, visitor, kind):
    controller, path = KINDS[kind], f"/controllers/{kind}"
    client.create_controller(kind, controller)
    assert len(visitor.get(path).figures) >= len(controller.inputs)
    row = rows_for(controller, 5)[-1]
    query, explanation = {f"x{k}": x for k, x in enumerate(row.tolist())}, controller.explain(row)
    outputs = visitor.get(f"{path}/parts/outputs", **query).values("title")
    assert [*map(float, outputs)] == explanation.outputs.tolist()
    listed = {int(k): text for k, text, _ in visitor.get(f"{path}/parts/rules", **query).rows[1:]}
    for number, (text, strength) in enumerate(explanation.rules, 1):
        assert listed.get(number) in (
            [text] if strength > 0.001 else [text, None] if strength else [None]
        )
    last = len(controller.outputs) - 1
    (curve,) = visitor.get(f"{path}/parts/surface", across=0, up=0, output=last, **query).figures[
        0
    ]["data"]
    rows = np.tile(row, (len(curve["x"]), 1))
    rows[:, 0] = curve["x"]
    values, unfired, _ = controller.evaluate_with_flags(rows)
    np.testing.assert_allclose(curve["y"], np.where(unfired, np.nan, values)[:, last], atol=1e-8)


def test_the_surface_has_its_axes_the_right_way_round(client, visitor):
    controller = Controller.from_fis(EXAMPLES / "positioner.fis")
    client.create_controller("positioner", controller)
    (heat,) = visitor.get("/controllers/positioner/parts/surface", across=1, up=0).figures[0][
        "data"
    ]
    assert heat["z"][70, 20] == controller.evaluate([heat["y"][70], heat["x"][20]])[0]
    terms = traces(visitor.get("/controllers/positioner").figures[0])
    assert np.interp([-2, -0.75, 0], terms["negative"]["x"], terms["negative"]["y"]).tolist() == [
        1,
        0.5,
        0,
    ]


def test_gaps_and_flatness_are_said_and_not_drawn_as_control(client, visitor):
    client.create_controller("gapped", GAPPED)
    page = visitor.get("/controllers/gapped/parts/surface")
    (curve,) = page.figures[0]["data"]
    assert np.array_equal(np.isnan(curve["y"]), (curve["x"] >= 4) & (curve["x"] <= 6))
    assert "It is flat, at 0.75. Where it is blank, no rule fires" in page.text
    assert "No rule fires" in visitor.get("/controllers/gapped/parts/outputs", x0=5).text
    assert "No rule fires" in visitor.get("/controllers/gapped/parts/rules", x0=5).text
    assert "Out of range: level" in visitor.get("/controllers/gapped/parts/outputs", x0=11).text


@pytest.mark.parametrize(
    ("path", "status", "message"),
    [("none", 404, "there is no controller 'none'"),
     ("fatpso/parts/rules?x0=nan", 400, "NCBPE: must be"),
     ("fatpso/parts/outputs?x1=a", 400, "CV: must be a number"),
     ("fatpso/parts/surface?up=2", 400, "up: must be a whole number from 0 to 1")],
)  # fmt: skip
def test_bad_requests_are_explained(visitor, path, status, message):
    page = visitor.get(f"/controllers/{path}")
    assert (page.status, message in page.text) == (status, True)


def test_the_list_is_paged(client, visitor):
    for k in range(60):
        client.create_controller(f"many-{k:02}", GAPPED)
    first = visitor.get("/controllers")
    second = visitor.get(first.links("/controllers")[-1])
    listed = [row[0].split()[0] for page in (first, second) for row in page.rows[1:]]
    assert (len(first.rows), listed) == (51, [info.id for info in client.controllers()])


def test_rounding_error_around_zero_is_shown_as_zero(client, visitor):
    controller = Controller.from_fis(EXAMPLES / "positioner.fis")
    client.create_controller("centred", controller)
    assert 0 < abs(controller.evaluate([1e-14, 0])[0]) < 1e-12
    assert visitor.get("/controllers/centred/parts/outputs", x0=1e-14, x1=0).text == "force 0"
