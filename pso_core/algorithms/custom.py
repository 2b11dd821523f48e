"""The base class of a user's own algorithm, and the checked calls of one."""

import contextlib
import inspect
import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.engine.context import HostContext
from pso_core.errors import InputError, shown, unknown_name
from pso_core.space.space import Box

PROVIDED = frozenset(("lower", "upper", "rng", "budget", "used", "options"))


class Algorithm(ABC):
    """The base of your own algorithm. Write `ask` and `tell`, and pass the class as `algorithm`.

    Each run makes one instance, and sets these attributes before it calls `__init__`, which takes
    no arguments.

    Attributes:
        lower: The low corner of the box to search. It has a continuous coordinate for each variable
            that is not fixed; the engine turns those into integers, choices and log scales.
        upper: The high corner.
        rng: NumPy's generator, seeded from the run's seed and saved with the run.
        budget: The run's `max_evaluations`.
        used: The evaluations so far.
        options: The run's `options`. Set it in the class to give defaults and refuse other names.

    Example:
        >>> class RandomSearch(Algorithm):
        ...     def ask(self):
        ...         return self.rng.uniform(self.lower, self.upper, (10, len(self.lower)))
        ...
        ...     def tell(self, points, values, violations):
        ...         pass
        >>> minimize(sum, [Integer(1, 3)], algorithm=RandomSearch, max_evaluations=50, seed=1).fun
        1.0
    """

    lower: Floats
    upper: Floats
    rng: "np.random.Generator"
    budget: int
    used: int
    options: Mapping[str, Any] = {}

    @abstractmethod
    def ask(self) -> Any:
        """The next points, as an (n, dim) array of any length. They are clipped to the box."""

    @abstractmethod
    def tell(self, points: Floats, values: Floats, violations: Floats) -> None:
        """Take the clipped points of the last `ask`, with a value and a violation for each.

        Less is better, also when the run maximizes, and a violation of 0 is feasible. A point that
        failed, or that the budget cut off, has inf for both. One that `keep_feasible` refused has
        inf for its value, and a larger violation than any that was evaluated.
        """

    def adopt(self, points: Floats, values: Floats, violations: Floats) -> None:  # noqa: B027
        """Optional: take the best points of `x0` and `evaluated`, before the first `tell`.

        They count for the result whether or not the algorithm learns from them.
        """

    def state(self) -> Mapping[str, Any]:
        """Optional: what a checkpoint keeps, as arrays and numbers by name. By default, all."""
        return {name: value for name, value in vars(self).items() if name not in PROVIDED}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Optional: take back what `state` gave, in an instance that has just been made."""
        vars(self).update(state)


def checked_options(kind: type[Algorithm], given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError("options", f"must be a mapping, got {shown(given)}")
    for name in given or ():
        if not isinstance(name, str) or (kind.options and name not in kind.options):
            raise InputError("options", unknown_name(f"{kind.__name__} option", name, kind.options))
    return {**kind.options, **(given or {})}


def check_class(kind: Any) -> None:
    if isinstance(kind, Algorithm):
        name = type(kind).__name__
        raise InputError("algorithm", f"must be the class: write {name}, not {name}()")
    if not (isinstance(kind, type) and issubclass(kind, Algorithm)):
        raise InputError(
            "algorithm", f"must be a name or a subclass of pso_core.Algorithm, got {shown(kind)}"
        )
    if missing := " and ".join(sorted(kind.__abstractmethods__)):
        raise InputError("algorithm", f"{kind.__name__} must define {missing}")
    try:
        inspect.signature(kind).bind()
    except TypeError:
        reason = "__init__ must take no arguments; pass options=, and read self.options"
        raise InputError("algorithm", f"{kind.__name__}.{reason}") from None


class Caller:
    """One instance of the user's class, and the batch that it has asked for."""

    def __init__(
        self, kind: type[Algorithm], options: Mapping[str, Any], box: Box, run: HostContext,
        seed: int,
    ) -> None:  # fmt: skip
        self._kind, self._options, self._box, self._run, self._seed = kind, options, box, run, seed
        self.adopts = kind.adopt is not Algorithm.adopt
        self._asked: Floats = np.empty((0, len(box.lower)))
        # A value and a violation for each of those points, of which the first `returned` are in.
        self.scores: Floats = np.empty((0, 2))
        self.returned = 0
        # Rows of a point, its value and its violation, for the algorithm to adopt.
        self.given: list[Floats] = []
        # Once a run has been saved, a call that is cut short is undone, so that it can be again.
        self._undoes = False
        self._own = self._instance()

    def _instance(self, saved: Mapping[str, Any] | None = None) -> Algorithm:
        own = self._kind.__new__(self._kind)
        own.lower, own.upper = self._box.lower.copy(), self._box.upper.copy()
        own.rng, own.options = np.random.default_rng(self._seed), dict(self._options)
        own.budget, own.used = self._run.budget, self._run.used
        own.__init__()  # type: ignore[misc]
        if saved is not None:
            own.restore(_unpacked(saved))
            own.rng.bit_generator.state = json.loads(saved["rng"])
        return own

    def branch(self, label: int) -> None:
        self._seed ^= label + 1
        self._own = self._instance()

    @contextlib.contextmanager
    def _calling(self) -> Iterator[Algorithm]:
        self._own.budget, self._own.used = self._run.budget, self._run.used
        before = self._own_state() if self._undoes else None
        books = self._asked, self.scores, self.returned, self.given
        try:
            yield self._own
        except BaseException:
            self._asked, self.scores, self.returned, self.given = books
            if before and "obstacle" not in before:
                self._own = self._instance(before)
            raise

    def open_rows(self, most: int) -> Floats:
        return self._asked[self.returned : self.returned + most]

    def ask(self) -> None:
        """Make sure that some rows are open."""
        self.tell()
        if not len(self._asked):
            with self._calling() as own:
                points = self._checked(own.ask())
                self._asked, self.scores = points, np.full((len(points), 2), np.inf)

    def tell(self) -> None:
        """If the whole batch is back."""
        if not 0 < len(self._asked) == self.returned:
            return
        with self._calling() as own:
            if self.given:
                rows = np.array(self.given)
                own.adopt(rows[:, :-2].copy(), *rows[:, -2:].T.copy())
            own.tell(self._asked.copy(), *self.scores.T.copy())
            self._asked, self.scores = self._asked[:0], self.scores[:0]
            self.returned, self.given = 0, []

    def _checked(self, asked: Any) -> Floats:
        dim, call = len(self._box.lower), f"{self._kind.__name__}.ask()"
        try:
            points = checks.real_array(call, asked)
        except InputError:
            reason = f"must return an (n, {dim}) array of numbers, got {shown(asked)}"
            raise InputError("algorithm", f"{call} {reason}") from None
        if points.ndim and not len(points):
            raise InputError("algorithm", f"{call} returned no points; it must return at least one")
        if points.ndim != 2 or points.shape[1] != dim:
            reason = f"must return shape (n, {dim}), got shape {points.shape}"
            raise InputError("algorithm", f"{call} {reason}")
        if np.isnan(points).any():
            row, column = np.argwhere(np.isnan(points))[0]
            raise InputError("algorithm", f"{call} returned NaN in row {row}, column {column}")
        return np.minimum(np.maximum(points, self._box.lower), self._box.upper)

    def _own_state(self) -> dict[str, Any]:
        name, state = self._kind.__name__, self._own.state()
        try:
            return {**_packed(state), "rng": json.dumps(self._own.rng.bit_generator.state)}
        except TypeError as error:
            if self._kind.state is not Algorithm.state:
                raise InputError("algorithm", f"{name}.state() {error}") from None
            return {"obstacle": f"{name} {error}; define state() and restore()"}

    def snapshot(self) -> dict[str, Any]:
        self._undoes = True
        given = np.reshape(self.given, (-1, len(self._box.lower) + 2))
        books = {"asked": self._asked.copy(), "scores": self.scores.copy(), "given": given}
        return {**self._own_state(), **books, "returned": self.returned}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Raises one of MISFITS if it cannot."""
        if "obstacle" in saved:
            raise ValueError(saved["obstacle"])
        dim, self.returned = len(self._box.lower), int(saved["returned"])
        self._asked = np.array(saved["asked"], np.float64).reshape(-1, dim)
        self.scores = np.array(saved["scores"], np.float64).reshape(len(self._asked), 2)
        self.given = list(np.reshape(saved["given"], (-1, dim + 2)))
        if not 0 <= self.returned <= len(self._asked):
            raise ValueError("the algorithm's batch does not fit this run")
        self._own, self._undoes = self._instance(saved), True


def _packed(state: Any) -> dict[str, Any]:
    """With a prefix that says how to bring each entry back."""
    if not isinstance(state, Mapping) or not all(isinstance(name, str) for name in state):
        raise TypeError(f"must return a dict by name, got {shown(state)}")
    packed: dict[str, Any] = {}
    for name, value in state.items():
        if type(value) in (bool, int, float, str, type(None)):
            packed[f"plain.{name}"] = value
        elif isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
            packed[f"{'array' if isinstance(value, np.ndarray) else 'scalar'}.{name}"] = np.array(
                value
            )
        else:
            kind = type(value).__name__
            raise TypeError(f"has a {kind} as {shown(name)}, where a file holds arrays and numbers")
    return packed


def _unpacked(saved: Mapping[str, Any]) -> dict[str, Any]:
    readers = {"plain": lambda v: v, "array": np.array, "scalar": lambda v: v[()]}
    entries = ((*key.partition(".")[::2], value) for key, value in saved.items())
    return {name: readers[kind](value) for kind, name, value in entries if kind in readers}  # type: ignore[operator]
