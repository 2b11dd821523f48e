"""The loop of `minimize`: evaluates a run's points, and watches and saves it on the way."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

from pso_core.engine.calls import Outcomes
from pso_core.engine.checkpoint import Checkpoint
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.parallel import Evaluate
from pso_core.engine.result import Progress, Result
from pso_core.engine.run import Run

# How long the compiled loop runs before Python looks for Ctrl-C.
SLICE_SECONDS = 0.05


class Driver:
    def __init__(
        self,
        run: Run,
        callback: Callable[[Progress], Any] | None,
        checkpoint: Checkpoint | None,
        shows_progress: bool,
    ) -> None:
        self.run = run
        self.callback = callback
        self.checkpoint = checkpoint
        self.shows_progress = shows_progress

    def drive(self, objective: Evaluator | Evaluate) -> Result:
        run, engine = self.run, self.run.engine
        cut_short_by = "callback"
        engine.start_clock()
        try:
            with self._progress_bar() as show:
                while not run.done:
                    if isinstance(objective, Evaluator):
                        engine.advance(objective, SLICE_SECONDS, self.callback is not None)
                    else:
                        self._evaluate_batch(objective)
                    show()
                    if self.checkpoint and self.checkpoint.is_due():
                        self.checkpoint.save(run)
                    if self.callback and not engine.size and self._asks_to_stop(self.callback):
                        break
        except KeyboardInterrupt:
            cut_short_by = "interrupted"
        except Exception as error:
            if (best := run.progress()).params:
                error.add_note(f"Best of {best.nfev} evaluations: {best.fun!r} at {best.params}")
            raise
        finally:
            if self.checkpoint:
                self.checkpoint.save(run)
        return run.result(cut_short_by)

    def _asks_to_stop(self, callback: Callable[[Progress], Any]) -> bool:
        try:
            return bool(callback(self.run.progress()))
        except StopIteration:
            return True

    def _evaluate_batch(self, evaluate: Evaluate) -> None:
        engine, limit = self.run.engine, self.run.settings.max_seconds
        outcomes = Outcomes([], [])
        points = engine.ask()
        pieces = evaluate(points, outcomes)
        told_at = time.monotonic()
        try:
            for _ in pieces:
                # With a slow objective, time limits and checkpoints cannot wait for the batch.
                if (limit or self.checkpoint) and time.monotonic() - told_at > SLICE_SECONDS:
                    self._tell(outcomes)
                    told_at = time.monotonic()
                    if self.run.done:
                        break
                    if self.checkpoint and self.checkpoint.is_due():
                        self.checkpoint.save(self.run)
        finally:
            pieces.close()
            self._tell(outcomes)

    def _tell(self, outcomes: Outcomes) -> None:
        count = len(outcomes.values)
        if count:
            told = Outcomes(outcomes.values[:], outcomes.excesses[:count])
            outcomes.values.clear()
            outcomes.excesses.clear()
            self.run.engine.tell(*told.arrays(self.run.engine.told_columns))

    @contextlib.contextmanager
    def _progress_bar(self) -> Iterator[Callable[[], None]]:
        if not self.shows_progress:
            yield lambda: None
            return
        from pso_core.engine.progress_bar import ProgressBar

        run = self.run
        with ProgressBar(run.settings.max_evaluations, run.nfev) as bar:
            yield lambda: bar.show(run.nfev, run.sign * run.engine.ledger.value)
