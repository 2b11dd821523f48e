"""Fits that a plain multistart gets wrong: narrow lines, far origins, baselines and rounding."""

import itertools
import signal
import warnings

import numpy as np
import pytest
from scipy import optimize

from pso_core import FitWarning, Integer, fit
from pso_core.formula.clues import Clues

pytestmark = pytest.mark.filterwarnings("error")


def noise(rows, size):
    return np.random.default_rng(5).normal(0, size, rows)


@pytest.mark.parametrize("seed", range(3))
def test_a_weighted_dip_that_is_a_few_rows_wide(seed):
    x = np.linspace(100, 900, 3000)
    y = 9000 + 0.1 * x - 8000 / (1 + ((x - 333) / 0.5) ** 2)
    data = {"x": x, "y": y + np.sqrt(y) * noise(3000, 1)}
    result = fit("y = b + g*x + h/(1 + ((x - c)/w)^2)", data, sigma="sqrt(y)", seed=seed)
    assert result.params["c"] == pytest.approx(333, abs=0.02)


@pytest.mark.parametrize("shuffles", [False, True])
def test_lines_that_a_sample_of_the_rows_would_skip(shuffles):
    x = np.linspace(0, 1, 60_000)
    x = np.random.default_rng(0).permutation(x) if shuffles else x
    y = sum(h * np.exp(-(((x - c) / 3e-5) ** 2)) for h, c in ((300, 0.21), (150, 0.83)))
    model = "y = a1*exp(-((x - c1)/w1)^2) + a2*exp(-((x - c2)/w2)^2) + b"
    found = fit(model, {"x": x, "y": y + noise(60_000, 1)}, seed=1).params
    assert sorted([found["c1"], found["c2"]]) == pytest.approx([0.21, 0.83], abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_doublet_that_is_written_by_its_middle(seed):
    x = np.linspace(2.7e9, 3e9, 1500)
    y = 1 - sum(0.03 / (1 + ((x - centre) / 2e6) ** 2) for centre in (2.8e9, 2.9e9))
    model = "y = b - a1/(1 + ((x - m + d)/w)^2) - a2/(1 + ((x - m - d)/w)^2)"
    found = fit(model, {"x": x, "y": y + noise(1500, 3e-4)}, seed=seed).params
    assert (found["m"], abs(found["d"])) == pytest.approx((2.85e9, 5e7), rel=1e-3)


def test_a_faint_line_that_only_all_the_rows_show():
    x = np.linspace(0, 1, 100_000)
    y = 0.5 * np.exp(-(((x - 0.62) / 0.002) ** 2)) + noise(100_000, 1)
    found = fit("y = a*exp(-((x - c)/w)^2) + b", {"x": x, "y": y}, seed=1).params
    assert found["c"] == pytest.approx(0.62, abs=1e-3)


@pytest.mark.parametrize("origin", [0, 1990, 1.7e9])
@pytest.mark.parametrize(
    ("model", "curve", "rate"),
    [
        ("a*sin(b*t + c) + d", lambda s: 2 * np.sin(9.3 * s + 1), 9.3),
        ("a*sin(2*pi*t/b + c) + d", lambda s: 2 * np.sin(2 * np.pi * s / 0.7), 0.7),
        ("a/(1 + exp(c + b*t)) + d", lambda s: 3 / (1 + np.exp(8 - 0.4 * s)), 0.4),
        ("exp(c + b*t) + d", lambda s: np.exp(0.08 * s), 0.08),
    ],
)
def test_a_rate_and_its_error_do_not_depend_on_the_origin(model, curve, rate, origin):
    s = np.linspace(0, 40, 400)
    y = curve(s) + 1e5 + noise(400, 0.05)
    near, far = (fit(f"y = {model}", {"t": start + s, "y": y}, seed=2) for start in (0, origin))
    assert abs(far.params["b"]) == pytest.approx(rate, rel=0.02)
    assert far.stderr["b"] == pytest.approx(near.stderr["b"], rel=1e-2)


@pytest.mark.parametrize("rate", [0.3, -0.3])
@pytest.mark.parametrize("constraints", [[], ["b^2 <= 0.08"]])
def test_a_factor_near_the_end_of_the_floats(rate, constraints):
    year = np.arange(2000.0, 2020)
    data = {"year": year, "n": 5 * np.exp(rate * (year - 2000)) * (1 + noise(20, 0.01))}
    plain, shifted = (
        fit(f"n = a*exp(b*{axis})", data, constraints=constraints, seed=1)
        for axis in ("year", "(year - 2000)")
    )
    assert plain.fun == pytest.approx(shifted.fun, rel=1e-6)
    assert plain.stderr["b"] == pytest.approx(shifted.stderr["b"], rel=1e-3, abs=1e-12)
    assert plain.predict({"year": 2021}).stderr == pytest.approx(
        shifted.predict({"year": 2021}).stderr, rel=1e-3
    )


@pytest.mark.parametrize("model", ["a*exp(-k*t) + c", "c - a*2^(-t/k)", "c + a*exp(k*t)^2"])
def test_where_no_float_holds_a_parameter_the_shifted_form_is_given(model):
    t = 1.6e9 + np.arange(100.0)
    data = {"t": t, "y": 3 * np.exp(-(t - t[0]) / 20) + noise(100, 0.01)}
    with pytest.warns(FitWarning, match=r"no float can hold a.*\(t - 1600000000\) in place of t"):
        assert not fit(f"y = {model}", data, seed=1).success


@pytest.mark.parametrize("loss", ["cauchy", "arctan", "huber"])
def test_a_baseline_does_not_mislead_a_robust_loss(loss):
    t = np.linspace(0, 8, 50)
    y = 1.5 * np.cos(3.3 * t) + noise(50, 0.1) + 9 * (np.arange(50) % 17 == 3)
    low, high = (
        fit("y = 1.5*cos(b*t + c) + d", {"t": t, "y": y + level}, loss=loss, loss_scale=0.3, seed=1)
        for level in (0, 1e6)
    )
    assert abs(high.params["b"]) == pytest.approx(3.3, abs=0.02)
    assert high.fun == pytest.approx(low.fun, rel=1e-6)


def test_a_robust_wave_with_no_phase_follows_time_stamps():
    s = np.linspace(0, 600, 500)
    data = {"t": 1.7e9 + s, "y": np.sin(s / 3) + noise(500, 0.05) + 4 * (np.arange(500) % 41 == 0)}
    with warnings.catch_warnings(action="ignore"):
        result = fit("y = a*sin(t/p) + b*cos(t/p)", data, loss="soft_l1", seed=1)
    assert result.stop_reason == "converged" and abs(result.params["p"]) == pytest.approx(3, 1e-3)


def test_a_line_under_a_loss_with_several_minima_gets_several_starts():
    t = np.linspace(0, 1, 40)
    y = np.where(np.arange(40) % 3, 1 + 4 * t, 0) + noise(40, 0.002)
    result = fit("y = a + b*t", {"t": t, "y": y}, loss="arctan", loss_scale=0.01, seed=1)
    assert result.x == pytest.approx([1, 4], abs=0.01)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("kind", "origin", "level"), [("f4", 0, 1), ("f8", 1.7e9, 1), ("f8", 0, 1e7)]
)
def test_a_callable_is_confirmed_despite_rounding_and_origins(kind, origin, level, seed):
    s = np.linspace(0, 30, 60)
    y = (2 * np.tanh((s - 12) / 4) + level + noise(60, 0.03)).astype(kind)
    t = (origin + s).astype(kind)
    result = fit(
        lambda p: y - p["a"] * np.tanh((t - p["m"]) / p["w"]) - p["b"], seed=seed,
        x0={"a": 1.5, "m": origin + 15, "w": 3, "b": level + 0.3}, max_evaluations=3000,
    )  # fmt: skip
    assert result.stop_reason == "converged" and result.nfev < 1500
    assert result.params["m"] - origin == pytest.approx(12, abs=0.1)
    assert "last look" in [row.name for row in result.searches]


@pytest.mark.parametrize("seed", range(3))
def test_an_equation_over_many_decades_is_confirmed(seed):
    t = np.linspace(250, 600, 25)
    p = np.exp(16 - 3800 / (t - 45)) * (1 + noise(25, 0.001))
    assert fit("p = exp(A - B/(C + t))", {"t": t, "p": p}, seed=seed).stop_reason == "converged"


@pytest.mark.parametrize("model", ["k/(1 + q*exp(-r*t))", "k*exp(-q*exp(-r*t))"])
def test_a_factor_inside_a_growth_curve_follows_calendar_years(model):
    s = np.arange(30.0)
    y = 80 / (1 + np.exp(0.25 * (14 - s))) + noise(30, 1)
    near, far = (fit(f"y = {model}", {"t": start + s, "y": y}, seed=1) for start in (0, 1995))
    assert (far.fun, far.stderr["r"]) == pytest.approx((near.fun, near.stderr["r"]), rel=1e-4)


def test_uneven_rows_show_more_cycles_than_there_are_rows():
    t = 2_460_000 + np.sort(np.random.default_rng(2).uniform(0, 700, 50))
    data = {"t": t, "v": 40 * np.sin(2 * np.pi * t / 3.52) + noise(50, 3)}
    found = fit("v = k*sin(2*pi*(t - t0)/p) + g", data, seed=1).params
    assert abs(found["p"]) == pytest.approx(3.52, abs=1e-3)


def test_a_step_is_placed_between_two_rows_and_has_an_error():
    t = np.arange(20_000.0)
    result = fit("y = a + b*(t > c)", {"t": t, "y": (t > 7003) + noise(20_000, 0.05)}, seed=1)
    assert 7003 <= result.params["c"] < 7004 and 0.5 <= result.stderr["c"] <= 1.05


def test_a_whole_parameter_is_nudged_to_its_best_value():
    t = np.linspace(0, 1, 50)
    data = {"t": t, "y": 3 * t**37 + noise(50, 1e-4)}
    result = fit("y = a*t^n", data, bounds={"n": Integer(1, 5000)}, seed=1)
    assert result.params["n"] == 37 and result.nfev < 5000


def test_a_wave_on_even_rows_is_not_taken_for_its_alias():
    t = np.arange(64.0)
    for seed in range(12):
        found = fit(
            "y = a*sin(w*t + c)", {"t": t, "y": np.sin(2.9 * t) + noise(64, 0.1)}, seed=seed
        )
        assert abs(found.params["w"]) == pytest.approx(2.9, abs=0.01)


def test_steps_follow_a_curved_constraint():
    t = np.linspace(0, 6, 40)
    data = {"t": t, "y": 3 * np.sin(t) + 4 * np.cos(t) + noise(40, 0.1)}
    result = fit("y = a*sin(t) + b*cos(t)", data, constraints=["a^2 + b^2 == 16"], seed=1)
    best = optimize.least_squares(lambda p: data["y"] - 4 * np.sin(t + p[0]), [1], ftol=1e-14)
    assert result.fun == pytest.approx(2 * best.cost, rel=1e-9) and result.nfev < 3000


def test_kept_constraints_may_rule_out_a_linear_parameter_of_zero():
    t = np.linspace(0, 6, 40)
    data = {"t": t, "y": 3 * np.exp(-t / 2) + noise(40, 0.01)}
    result = fit("y = a*exp(-t/w)", data, constraints=["a >= 1"], keep_feasible=True, seed=1)
    assert result.x == pytest.approx([3, 2], rel=0.01) and result.stop_reason == "converged"


@pytest.mark.parametrize("reading", ["in_data", "in_residuals"])
def test_ctrl_c_is_heard_while_the_clues_are_read(reading, monkeypatch):
    original, calls = getattr(Clues, reading), itertools.count()

    def interrupted(*arguments):
        if not next(calls):
            signal.raise_signal(signal.SIGINT)
        return original(*arguments)

    monkeypatch.setattr(Clues, reading, interrupted)
    x = np.linspace(0, 1, 8000)
    data = {"x": x, "y": np.exp(-(((x - 0.3) / 0.01) ** 2)) + noise(8000, 0.1)}
    with warnings.catch_warnings(action="ignore"):
        result = fit("y = a*exp(-((x - c)/w)^2) + b*sin(k*x)", data, seed=1)
    assert result.stop_reason == "interrupted"
