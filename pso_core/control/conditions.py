"""The grammar of a rule's condition, which rules in words and FCL share.

NOT binds most tightly, then AND, then OR.
"""

from abc import ABC, abstractmethod

from pso_core.control.definition import Step
from pso_core.errors import InputError

DEEPEST_NESTING = 100


class ConditionParser(ABC):
    """A subclass brings the tokens and the names."""

    # Set on reading "a or b and c", which means something else from left to right.
    has_and_after_or = False

    @abstractmethod
    def accept(self, word: str) -> bool:
        """Pass over the next token if it is this keyword or mark."""

    @abstractmethod
    def proposition(self) -> list[Step]:
        """Read "input is [not] term"."""

    @abstractmethod
    def expected(self, what: str) -> InputError:
        """The error for finding the next token in the place of `what`."""

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise self.expected(repr(word))

    def condition(self, depth: int = 0) -> list[Step]:
        steps = self._conjunction(depth)
        while self.accept("or"):
            steps += [*self._conjunction(depth, True), "or"]
        return steps

    def _conjunction(self, depth: int, is_after_or: bool = False) -> list[Step]:
        steps = self._factor(depth)
        while self.accept("and"):
            self.has_and_after_or |= is_after_or
            steps += [*self._factor(depth), "and"]
        return steps

    def _factor(self, depth: int) -> list[Step]:
        if depth > DEEPEST_NESTING:
            raise self.expected(f"at most {DEEPEST_NESTING} levels of nesting")
        if self.accept("not"):
            return [*self._factor(depth + 1), "not"]
        if not self.accept("("):
            return self.proposition()
        steps = self.condition(depth + 1)
        self.expect(")")
        return steps
