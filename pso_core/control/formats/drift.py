"""How far a controller's outputs move when it is written in another format."""

import numpy as np

from pso_core.checks import Floats
from pso_core.control import batch
from pso_core.control.coverage import row_work, scattered
from pso_core.control.definition import Definition
from pso_core.control.inference import Inference

MOST_ROWS = 4000
MOST_WORK = 20_000_000
ROUNDING = 1e-9
MOST_CAUSES = 6


def notices(form: str, before: Definition, after: Definition, causes: list[str]) -> list[str]:
    """A warning with the causes and their measured effect, unless nothing changes."""
    drift = _largest_move(before, after)
    if not causes and drift <= ROUNDING:
        return []
    parts = [*dict.fromkeys(causes)]
    if len(parts) > MOST_CAUSES:
        parts[MOST_CAUSES:] = [f"{len(parts) - MOST_CAUSES} more changes"]
    effect = (
        f"moved by up to {100 * drift:.2g}% of their range" if drift > ROUNDING else "did not move"
    )
    parts.append(f"on trial rows within range, the outputs {effect}")
    return [f"in {form}, {'; '.join(parts)}"]


def _largest_move(before: Definition, after: Definition) -> float:
    count = min(MOST_ROWS, MOST_WORK // max(row_work(before), row_work(after)) + 1)
    low, high = np.array([(v.low, v.high) for v in before.inputs]).T
    rows = np.vstack([low, high, low + scattered(count, len(low)) * (high - low)])

    def outputs(definition: Definition) -> Floats:
        results = np.empty((len(rows), len(definition.outputs)))
        batch.evaluate(Inference(definition), rows, results)
        return results

    old = outputs(before)
    spans = np.maximum([v.high - v.low for v in before.outputs], np.ptp(old, axis=0))
    return float((abs(outputs(after) - old) / np.where(spans > 0, spans, 1)).max())
