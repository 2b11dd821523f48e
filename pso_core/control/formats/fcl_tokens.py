"""The words, numbers and marks of an FCL file."""

import re
from collections.abc import Collection
from typing import NamedTuple

from pso_core.control.conditions import ConditionParser
from pso_core.errors import InputError, shown

# Other tools take it for a comment. It keeps the outputs of a controller from a .fis file.
MATLAB_GRID = "sampled at 101 points, as in MATLAB"
TOKEN = re.compile(
    rf"(?P<grid>\(\* {MATLAB_GRID} \*\)|// {MATLAB_GRID})"
    r"|(?P<skip>[\s\x1a]+|(?://|#)[^\r\n]*|/\*.*?\*/|\(\*.*?\*\))"
    r"|(?P<unclosed>/\*|\(\*)"
    r"|(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?!\w))"
    # A code page that was guessed wrongly turns letters into any signs.
    r"|(?P<name>[\w\x80-\x9f\xa1-\xff\u2010-\u2122]+)"
    r"|(?P<mark>:=|\.\.|.)",
    re.DOTALL,
)


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    follows_blank: bool = False


class Tokens(ConditionParser):
    """A cursor. Keywords are matched in any case."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self._matches = TOKEN.finditer(re.sub(r"\r\n?", "\n", text))
        self._line = 1
        self.next = Token("", "", 1)
        self.take()

    def take(self) -> Token:
        taken, follows_blank = self.next, False
        for match in self._matches:
            if match.lastgroup == "unclosed":
                raise self.error("this comment is never closed", self._line)
            if match.lastgroup != "skip":
                self.next = Token(str(match.lastgroup), match[0], self._line, follows_blank)
                return taken
            self._line += match[0].count("\n")
            follows_blank = True
        self.next = Token("end", "", self._line)
        return taken

    @property
    def word(self) -> str:
        return self.next.text.lower()

    def accept(self, word: str) -> bool:
        return self.word == word and bool(self.take())

    def error(self, reason: str, line: int | None = None) -> InputError:
        return InputError(self.source, f"line {line or self.next.line}: {reason}")

    def expected(self, what: str) -> InputError:
        found = shown(self.next.text) if self.next.text else "the end of the file"
        return self.error(f"expected {what}, found {found}")

    def unsupported(self, what: str, known: object = ()) -> InputError:
        choices = ", ".join(known).upper() if isinstance(known, dict | tuple) else ""
        hint = f"; these are: {choices}" if choices else ""
        return self.error(f"the {what} {shown(self.next.text)} is not supported{hint}")

    def name(self) -> str:
        if self.next.kind != "name":
            raise self.expected("a name")
        return self.take().text

    def title(self, ends: Collection[str]) -> str:
        """A block's name, if it has one. In fuzzylite's files that is any text on one line."""
        line, text = self.next.line, ""
        while self.next.line == line and self.next.kind != "end" and self.word not in ends:
            text += " " * self.next.follows_blank + self.take().text
        return text.strip()

    def number(self) -> float:
        sign = -1 if self.word == "-" else 1
        if self.word in ("-", "+"):
            self.take()
        if self.next.kind == "name" and self.word not in ("inf", "nan"):
            raise self.error(
                f"the variable {shown(self.next.text)} in the place of a number is not supported"
            )
        if self.next.kind not in ("number", "name"):
            raise self.expected("a number")
        return sign * float(self.take().text)

    def choice(self, what: str, known: dict[str, str]) -> str:
        """Reads ": NAME ;"."""
        self.expect(":")
        if self.word not in known:
            raise self.unsupported(what, known) if self.word else self.expected("a name")
        chosen = known[self.take().text.lower()]
        self.expect(";")
        return chosen
