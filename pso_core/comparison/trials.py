"""Runs the trials of a comparison."""

import contextlib
import math
import threading
from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

from tqdm import tqdm

from pso_core import benchmarks, checks
from pso_core.comparison.report import Comparison, Trial
from pso_core.drivers.driver import Driver
from pso_core.drivers.parallel import checked_workers
from pso_core.drivers.task import Task
from pso_core.errors import InputError, shown, warn

MOST_SEEDS = 100_000


class Plan(NamedTuple):
    algorithm: str
    problem: str
    arguments: dict[str, Any]
    threshold: float


def compare(
    algorithms: Iterable[str | type] | Mapping[str, Any],
    problems: Iterable[Any] | Mapping[str, Any],
    seeds: int | Iterable[int] = 10,
    *,
    max_evaluations: int | None = None,
    threshold: float = 1e-8,
    workers: int | Executor = -1,
    progress: bool = False,
) -> Comparison:
    """Run every algorithm on every problem with every seed.

    Args:
        algorithms: Names or subclasses of `Algorithm`; or a mapping from labels to these, or to
            keywords of `minimize` such as `{"algorithm": "pso", "options": {...}}`.
            The others are tested against the first.
        problems: Benchmarks or their names; or a mapping from labels to these, to keywords of
            `minimize` (`fun`, `bounds`, ...), or to a list with one such entry for each seed.
        seeds: The seeds, or how many, from 0.
        max_evaluations: The budget of each run; by default 10,000 per variable.
        threshold: A run succeeds once its error is this small. The error is the value less a
            benchmark's minimum; for other problems it is the value, negated when maximizing.
            Such a problem's `target`, if it has one, decides success instead. Without one, a
            problem on which some error falls below zero has no success rate.
        workers: Threads (-1 for every core), which suit compiled objectives; or an executor.
        progress: Show a progress bar on standard error.

    Returns:
        A `Comparison`, to print, save or plot.

    Raises:
        InputError: An algorithm or a problem cannot be used. This is found before any run.

    Example:
        >>> compare(["auto", "ga"], ["sphere"], seeds=5, max_evaluations=2000).average_ranks
        {'auto': 1.0, 'ga': 2.0}
    """
    threshold = checks.finite_number("threshold", threshold)
    if not isinstance(seeds, Iterable):
        seeds = range(checks.whole_number("seeds", seeds, 1, MOST_SEEDS))
    seeds = list(seeds)
    contenders = _labelled("algorithms", algorithms, lambda a: getattr(a, "__name__", a))
    cases = _labelled("problems", problems, lambda problem: getattr(problem, "name", problem))
    if not all(isinstance(case, list) for case in cases.values()):
        _warn_of_repeats(seeds)
    shared = {} if max_evaluations is None else {"max_evaluations": max_evaluations}
    plans = [
        Plan(label, name, {**problem, **_algorithm(contender), **shared, "seed": seed}, threshold)
        for name, case in cases.items()
        for label, contender in contenders.items()
        for seed, problem in zip(seeds, _per_seed(name, case, len(seeds)), strict=True)
    ]
    if not plans:
        raise InputError("compare", "needs at least one algorithm, problem and seed")
    # A mistake in the last cell should not come to light after all the others have run.
    for plan in plans[:: len(seeds)]:
        Task(**plan.arguments)
    trials = _run_all(plans, checked_workers(workers), progress)
    unjudged = {trial.problem for trial in trials if not trial.is_judged}
    without_verdict: dict[str, Any] = {"is_judged": False, "evaluations_to_threshold": None}
    return Comparison(
        [replace(t, **without_verdict) if t.problem in unjudged else t for t in trials], threshold
    )


def _warn_of_repeats(seeds: list[int]) -> None:
    repeated = [seed for seed, count in Counter(map(shown, seeds)).items() if count > 1]
    if repeated:
        warn(f"seeds: {repeated[0]} is repeated; equal runs make a difference look significant")


def _labelled(field: str, items: Any, label_of: Any) -> dict[str, Any]:
    if isinstance(items, Mapping):
        return dict(items)
    listed = list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]
    labels = list(map(label_of, listed))
    if not all(isinstance(label, str) for label in labels) or len(set(labels)) < len(labels):
        raise InputError(field, "need distinct names; pass a mapping from labels instead")
    return dict(zip(labels, listed, strict=True))


def _algorithm(contender: Any) -> Mapping[str, Any]:
    return contender if isinstance(contender, Mapping) else {"algorithm": contender}


def _per_seed(name: str, case: Any, count: int) -> list[Mapping[str, Any]]:
    if isinstance(case, list):
        if len(case) != count:
            raise InputError(f"problems[{name!r}]", f"has {len(case)} entries for {count} seeds")
        return [_per_seed(name, entry, 1)[0] for entry in case]
    if not isinstance(case, Mapping):
        case = {"fun": benchmarks.get(case) if isinstance(case, str) else case}
    return [case] * count


def _run_all(plans: list[Plan], workers: int | Executor, progress: bool) -> list[Trial]:
    abandoned = threading.Event()
    with contextlib.ExitStack() as stack:
        if isinstance(workers, int):
            pool = stack.enter_context(ThreadPoolExecutor(workers))
            futures = [pool.submit(run_trial, plan, abandoned) for plan in plans]
        else:
            futures = [workers.submit(run_trial, plan) for plan in plans]
        try:
            return [future.result() for future in tqdm(futures, unit=" runs", disable=not progress)]
        finally:
            abandoned.set()
            for future in futures:
                future.cancel()


def run_trial(plan: Plan, abandoned: threading.Event | None = None) -> Trial:
    task = Task(**plan.arguments)
    fun, sign, ledger = plan.arguments["fun"], task.run.sign, task.run.engine.ledger
    is_benchmark = isinstance(fun, benchmarks.Benchmark) and sign > 0
    floor = fun.minimum if is_benchmark else 0.0
    target = None if is_benchmark else task.run.settings.target
    ledger.milestone = floor + plan.threshold if target is None else sign * target
    result = task.solve(Driver(task.run, abandoned=abandoned))
    # With nothing else to go by, 0 counts as the minimum until a run shows that it is none.
    has_goal = is_benchmark or target is not None or plan.threshold < 0
    is_below_zero = result.feasible and sign * result.fun < -abs(plan.threshold)
    return Trial(
        plan.algorithm,
        plan.problem,
        result.seed,
        sign * result.fun - floor if result.feasible else math.inf,
        result.nfev,
        ledger.milestone_at or None,
        [(nfev, sign * value - floor) for nfev, value in result.history],
        has_goal or not is_below_zero,
    )
