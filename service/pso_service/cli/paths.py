"""The files that a command reads and writes. None may be written that has another use."""

import itertools
import os
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import click

from pso_core import InputError


class Use(NamedTuple):
    path: Path
    # The flag of a file that is written, or what kind of file is read.
    name: str
    is_written: bool


def reads(path: Path, kind: str) -> None:
    _claim(Use(path, kind, False))


def writes(path: Path, flag: str) -> None:
    """Fails before the work, not after it."""
    if not path.parent.is_dir():
        raise InputError(str(path), "its folder does not exist")
    _claim(Use(path, flag, True))


def is_same_file(first: Path, second: Path) -> bool:
    """Through links too. A device or a pipe loses nothing, so it is the same as no other."""
    if first.exists() and second.exists():
        return first.is_file() and first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)


def kept_copy(path: Path) -> Path:
    """For a file that is updated in place: a copy beside it, under a name that was free."""
    names = (path.with_name(f"{path.stem}.before{k}{path.suffix}") for k in itertools.count(1))
    return Path(shutil.copy2(path, next(name for name in names if not os.path.lexists(name))))


def _claim(new: Use) -> None:
    uses = click.get_current_context().meta.setdefault(__name__, [])
    for old in uses:
        written, other = (new, old) if new.is_written else (old, new)
        if written.is_written and is_same_file(old.path, new.path):
            use = f"also the file of {other.name}" if other.is_written else f"the {other.name} file"
            raise InputError(
                written.name, f"is {use}, which would be lost; name another than {written.path}"
            )
    uses.append(new)


class ClaimedFile(click.Path):
    """Makes its use known as the flag is parsed."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path: Any = super().convert(value, param, ctx)
        assert param is not None
        is_flag = isinstance(param, click.Option)
        if self.writable:
            writes(path, param.opts[0] if is_flag else param.human_readable_name)
        else:
            kind = str(param.name).removesuffix("s").removesuffix("file").strip("_")
            reads(path, kind or "problem")
        return path


EXISTING_FILE = ClaimedFile(exists=True, dir_okay=False, path_type=Path)
NEW_FILE = ClaimedFile(dir_okay=False, writable=True, path_type=Path)
# For a command that calls `writes` itself.
UNCLAIMED_FILE = click.Path(dir_okay=False, writable=True, path_type=Path)
