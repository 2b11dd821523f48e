"""A run's progress on standard error."""

import math
from typing import Self

from tqdm import tqdm


class ProgressBar:
    def __init__(self, total: int, done: int = 0) -> None:
        self._bar = tqdm(total=total, initial=done, unit=" evaluations", unit_scale=True)

    def show(self, nfev: int, best: float) -> None:
        if math.isfinite(best):
            self._bar.set_postfix_str(f"best {best:.6g}", refresh=False)
        self._bar.update(nfev - self._bar.n)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()
