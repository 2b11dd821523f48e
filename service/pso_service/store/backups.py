"""A whole state directory as one file, and back."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from pso_core.errors import InputError
from pso_core.files.atomic import replacing
from pso_service.store import schema
from pso_service.store.directory import DATABASE, StateDirectory

# A server's own locks are brief.
BUSY_SECONDS = 60


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        address = f"{path.absolute().as_uri()}?mode=ro"
        with contextlib.closing(
            sqlite3.connect(address, timeout=BUSY_SECONDS, uri=True)
        ) as connection:
            if not schema.version_of(connection, path):
                raise InputError(str(path), "is empty, or is no database of a server")
            yield connection
    except sqlite3.Error as error:
        if schema.is_damage(error):
            raise InputError(str(path), f"is damaged, or is no database: {error}") from None
        raise OSError(f"cannot copy {path}: {error}") from None


def _checked_count(backup: Path) -> int:
    with _reading(backup) as connection:
        if not schema.is_sound(connection):
            raise InputError(str(backup), "is damaged")
        return int(connection.execute("SELECT count(*) FROM jobs").fetchone()[0])


def back_up(state: Path, target: Path) -> int:
    """One moment of a directory, which a server may be writing to. Returns the number of jobs."""
    if not (state / DATABASE).is_file():
        raise InputError("state", f"{state} has no {DATABASE}")
    if target.resolve().parent == state.resolve() and target.name.startswith((DATABASE, "lock")):
        raise InputError(str(target), "is a file of the state directory itself")
    with replacing(target) as new:
        new.touch(0o600)
        with _reading(state / DATABASE) as connection:
            # One read transaction. SQLite's backup API would begin again at every write.
            connection.execute("VACUUM INTO ?", (str(new),))
        return _checked_count(new)


def restore(backup: Path, state: Path) -> tuple[int, Path | None]:
    """Returns the number of jobs, and the folder that has what was there before."""
    with contextlib.closing(StateDirectory(state)) as directory:
        if directory.database.exists() and backup.samefile(directory.database):
            raise InputError(str(backup), "is the state directory's own database")
        if (log := backup.with_name(f"{backup.name}-wal")).exists() and log.stat().st_size:
            raise InputError(str(backup), "has changes in its -wal file; copy it with `pso backup`")
        return _checked_count(backup), directory.replace_database(backup)
