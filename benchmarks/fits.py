"""Curve fits beside SciPy's curve_fit and lmfit. PSO_REFERENCE_DATA names NIST's files."""

import os
import statistics
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import lmfit
import nist
import numpy as np
from generated_fits import MODELS, GeneratedFit
from scipy.optimize import curve_fit
from timing import race, run_parts, seconds, table

from pso_core import fit

# The sum of squares, and the standard errors.
Answer = tuple[float, Any]
SEEDS = 10
# The search was built with seeds below these.
GENERATED = range(20_000, 20_500)
TRIALS = 2000


def numpy_model(dataset: nist.Dataset) -> tuple[Any, Callable[..., Any]]:
    """The observed values, and the model as NumPy code."""
    left, right = (compile(side.strip(), "model", "eval") for side in dataset.model.split("="))
    names = {**vars(np), **dataset.data}

    def model(_: Any, *values: float) -> Any:
        return eval(right, names, dict(zip(dataset.parameters, values, strict=True)))

    return eval(left, names), model


def ours(dataset: nist.Dataset, start: Any, seed: int = 1) -> Answer:
    x0 = None if start is None else dict(zip(dataset.parameters, start, strict=True))
    result = fit(dataset.model, dataset.data, x0=x0, seed=seed)
    return result.fun, [result.stderr[name] for name in dataset.parameters]


def scipys(dataset: nist.Dataset, start: Any) -> Answer:
    """With tolerances and a budget that let it finish. Without a guess it starts from ones."""
    observed, model = numpy_model(dataset)
    start = np.ones(len(dataset.parameters)) if start is None else start
    values, covariance = curve_fit(
        model, None, observed, start, ftol=1e-14, xtol=1e-14, maxfev=50_000
    )
    return float(np.sum((observed - model(None, *values)) ** 2)), np.sqrt(np.diag(covariance))


def lmfits(dataset: nist.Dataset, start: Any) -> Answer:
    observed, model = numpy_model(dataset)
    start = np.ones(len(dataset.parameters)) if start is None else start
    given = lmfit.create_params(**dict(zip(dataset.parameters, map(float, start), strict=True)))
    result = lmfit.minimize(
        lambda p: model(None, *p.valuesdict().values()) - observed, given, ftol=1e-14, xtol=1e-14,
        max_nfev=50_000,
    )  # fmt: skip
    return result.chisqr, [parameter.stderr or np.nan for parameter in result.params.values()]


def attempt(solver: Callable[..., Answer], dataset: nist.Dataset, *rest: Any) -> tuple[bool, bool]:
    """Whether it reaches the certified sum of squares, and the deviations to three digits."""
    try:
        squares, errors = solver(dataset, *rest)
    except (RuntimeError, ValueError):
        return False, False
    return dataset.is_solved_by(squares), np.allclose(errors, dataset.deviations, 1e-3, 0)


def certified() -> None:
    datasets = nist.read_all(Path(os.environ["PSO_REFERENCE_DATA"], "nist", "strd"))
    rows = []
    for name, solver in (("fit", ours), ("curve_fit", scipys), ("lmfit", lmfits)):
        blind = [attempt(solver, d, None)[0] for d in datasets]
        first, second = ([attempt(solver, d, d.starts[k]) for d in datasets] for k in (0, 1))
        exact = [
            a[1] and b[1]
            for d, a, b in zip(datasets, first, second, strict=True)
            if d.name != "Lanczos1"
        ]
        counts = (blind, [a[0] for a in first], [b[0] for b in second], exact)
        times = [
            statistics.median(
                seconds(partial(attempt, solver, d, None if k is None else d.starts[k]))
                for d in datasets
            )
            for k in (None, 0)
        ]
        rows.append(
            [
                name,
                *(f"{sum(c)} of {len(c)}" for c in counts),
                *(f"{1e3 * t:.1f} ms" for t in times),
            ]
        )
    headers = [
        "NIST",
        "no guess",
        "start 1",
        "start 2",
        "deviations",
        "median, no guess",
        "start 1",
    ]
    table(headers, rows)
    runs = [attempt(ours, d, None, seed)[0] for d in datasets for seed in range(100, 100 + SEEDS)]
    print(f"With no guess and {SEEDS} further seeds: {sum(runs)} of {len(runs)}\n")


def million_rows() -> None:
    t, noise = np.linspace(0, 10, 10**6), np.random.default_rng(0).normal(0, 0.1, 10**6)
    cases: dict[str, tuple[Callable[..., Any], list[float], list[float]]] = {
        "y = a*exp(-b*t) + c": (
            lambda t, a, b, c: a * np.exp(-b * t) + c,
            [3, 0.7, 1],
            [2, 1, 0.5],
        ),
        "y = a*exp(-(t - m)^2/(2*s^2)) + c": (
            lambda t, a, m, s, c: a * np.exp(-((t - m) ** 2) / (2 * s**2)) + c,
            [3, 4, 0.8, 1],
            [2, 4.4, 1, 0.5],
        ),
    }
    rows = []
    for text, (model, truth, guess) in cases.items():
        y = model(t, *truth) + noise
        peer = lmfit.Model(model)
        named = dict(zip(peer.param_names, guess, strict=True))
        times = race(
            {
                "fit": partial(fit, text, {"t": t, "y": y}, x0=guess, seed=1),
                "curve_fit": partial(curve_fit, model, t, y, guess),
                "lmfit": partial(peer.fit, y, t=t, **named),
            }
        )
        rows.append(
            [
                f"`{text}`",
                *(f"{1e3 * s:.0f} ms ({times['curve_fit'] / s:.1f}x)" for s in times.values()),
            ]
        )
    table(["A million rows, from a guess", *times], rows)


def generated() -> None:
    """A fit is right if it is as good as SciPy's from the true parameters."""
    counts: dict[str, Counter[str]] = {family: Counter() for family in (*MODELS, "all")}
    times = []
    for seed in GENERATED:
        case, began = GeneratedFit(seed), time.perf_counter()
        result = fit(**case.arguments)
        times.append(time.perf_counter() - began)
        is_right = case.excess(result.residuals) <= 1
        outcome = "right" if is_right else "warned" if result.warnings else "silent"
        is_unsure = is_right and any("better" in text for text in result.warnings)
        for family in (case.family, "all"):
            counts[family].update(["fits", outcome, *["unsure"] * is_unsure])
        if not is_right:
            print(f"seed {seed}, {outcome}: {case}")
    keys = "fits", "right", "warned", "silent", "unsure"
    headers = ["fits", "right", "wrong, warned", "wrong, silent", "right, in doubt"]
    rows = [[family, *(str(count[key]) for key in keys)] for family, count in counts.items()]
    table(["No guess", *headers], rows)
    print(f"Median time {1e3 * statistics.median(times):.0f} ms, longest {max(times):.1f} s\n")


def coverage() -> None:
    """How often the 95% bands hold the true curve and a new row, inside and beyond the data."""
    t, new, rng = np.linspace(0, 5, 15), np.array([0.5, 2.2, 6]), np.random.default_rng(0)
    decay = "y = a*exp(-t/tau) + c"

    def mean(t: Any) -> Any:
        return 40 * np.exp(-t / 1.5) + 5

    known = {"sigma": 1, "absolute_sigma": True}
    cases: dict[str, tuple[Callable[[Any], Any], dict[str, Any]]] = {
        "Equal noise": (lambda t: rng.normal(mean(t), 1), {}),
        "`sigma` as weights": (lambda t: rng.normal(mean(t), 0.3 + t / 3), {"sigma": "1 + t/0.9"}),
        "`absolute_sigma`": (lambda t: rng.normal(mean(t), 1), known),
        "An equality": (lambda t: rng.normal(mean(t), 1), {"constraints": ["a == 8*c"]}),
        "`huber`": (lambda t: rng.normal(mean(t), 1), {"loss": "huber"}),
        "`poisson`": (lambda t: rng.poisson(mean(t)), {"loss": "poisson"}),
    }  # fmt: skip
    rows = []
    for name, (measure, keywords) in cases.items():
        held = np.zeros(2)
        for _ in range(TRIALS):
            result = fit(decay, {"t": t, "y": measure(t)}, x0={"tau": 1}, seed=1, **keywords)
            there = result.predict({"t": new})
            bands = (there.confidence, mean(new)), (there.prediction, measure(new))
            held += [np.mean((low <= truth) & (truth <= high)) for (low, high), truth in bands]
        rows.append([name, *(f"{share:.1%}" for share in held / TRIALS)])
    table(["95% bands, 15 rows", "confidence", "prediction"], rows)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        run_parts(__doc__, certified, million_rows, generated, coverage)
