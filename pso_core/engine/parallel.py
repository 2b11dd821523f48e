"""Spreads a batch over processes, or over the caller's executor."""

import contextlib
import os
import pickle
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.engine.calls import Outcomes, PointCalls
from pso_core.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

MOST_WORKERS = 1024
# Appends to the outcomes, in order, and yields after each piece of work.
Evaluate = Callable[[Floats, Outcomes], Generator[None, None, None]]

_installed: PointCalls


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked_workers(workers: Any) -> "int | Executor":
    """An executor as it is, or a count, in which -1 means every core."""
    if hasattr(workers, "submit"):
        return workers  # type: ignore[no-any-return]
    if checks.is_number(workers) and workers == -1:
        return usable_cores()
    return checks.whole_number("workers", workers, 1, MOST_WORKERS)


def _start_worker(pickled_calls: bytes) -> None:
    import multiprocessing

    def exit_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    global _installed
    # Ctrl-C reaches the whole process group, and only the parent should act on it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
    _installed = pickle.loads(pickled_calls)


def _call_installed(points: Floats) -> Outcomes:
    return _installed(points)


@contextlib.contextmanager
def _process_pool(
    count: int, calls: PointCalls, futures: "list[Future[Outcomes]]"
) -> "Iterator[Executor]":
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor
    from concurrent.futures.process import BrokenProcessPool

    import cloudpickle

    try:
        pickled = cloudpickle.dumps(calls)
    except Exception as error:
        raise InputError(
            "workers", f"the objective cannot be sent to other processes ({error}); "
            "pass a ThreadPoolExecutor instead",
        ) from error  # fmt: skip
    # Spawned, because a fork is unsafe once gRPC or any other thread is running.
    pool = ProcessPoolExecutor(
        count, multiprocessing.get_context("spawn"), _start_worker, (pickled,)
    )
    try:
        yield pool
    except BrokenProcessPool as error:
        error.add_note('A script that uses workers= needs `if __name__ == "__main__":`.')
        raise
    finally:
        if any(future.running() for future in futures):
            # The pool has no public way to end running work before Python 3.14.
            for process in list(pool._processes.values()):
                process.kill()
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def spread(calls: PointCalls, workers: "int | Executor", stepwise: bool) -> Iterator[Evaluate]:
    """A way to evaluate a batch that yields between pieces; `stepwise` asks for small pieces."""
    futures: list[Future[Outcomes]] = []

    def here(points: Floats, outcomes: Outcomes) -> Generator[None, None, None]:
        for piece in points[:, None] if stepwise and not calls.vectorized else [points]:
            calls.evaluate(piece, outcomes)
            yield

    def through(executor: "Executor", task: Callable[[Floats], Outcomes], ways: int) -> Evaluate:
        def evaluate(points: Floats, outcomes: Outcomes) -> Generator[None, None, None]:
            count = min(ways, len(points)) if calls.vectorized else len(points)
            futures[:] = [executor.submit(task, piece) for piece in np.array_split(points, count)]
            try:
                for future in futures:
                    values, excesses = future.result()
                    outcomes.excesses.extend(excesses)
                    outcomes.values.extend(values)
                    yield
            finally:
                for future in futures:
                    future.cancel()

        return evaluate

    if not isinstance(workers, int):
        yield through(workers, calls, usable_cores())
    elif workers == 1:
        yield here
    else:
        with _process_pool(workers, calls, futures) as pool:
            yield through(pool, _call_installed, workers)
