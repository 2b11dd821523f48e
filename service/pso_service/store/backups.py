"""A whole state directory as one file, and back."""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path

from pso_core.errors import InputError
from pso_core.files.atomic import replacing
from pso_service.errors import StartupError
from pso_service.store import schema, tokens
from pso_service.store.directory import (
    DATABASE,
    LOCK,
    StateDirectory,
    database_in,
    hand_over,
    is_backup,
)


def _checked_count(copy: Path, name: Path) -> int:
    with schema.reading(copy, name) as connection:
        if not schema.is_sound(connection):
            raise InputError(str(name), "is damaged")
        return int(connection.execute("SELECT count(*) FROM jobs").fetchone()[0])


def _pour(source: Path, target: Path) -> None:
    """Either may be a pipe, which `shutil.copyfile` refuses."""
    with source.open("rb") as reader, target.open("wb") as writer:
        shutil.copyfileobj(reader, writer)


@contextlib.contextmanager
def _scratch_file() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, DATABASE)


@contextlib.contextmanager
def _written_to(target: Path) -> Iterator[Path]:
    """A file to make. It replaces a regular `target`, and is poured into a pipe or a device."""
    if target.exists() and not target.is_file():
        with _scratch_file() as new:
            yield new
            _pour(new, target)
    else:
        with replacing(target) as new:
            yield new
            if target.exists():
                hand_over(new, target)


def back_up(state: Path, target: Path) -> int:
    """One moment of a directory, which a server may be writing to. Returns the number of jobs."""
    database = database_in(state)
    if target.resolve().parent == state.resolve() and target.name.startswith((DATABASE, LOCK)):
        raise InputError(str(target), "is a file of the state directory itself")
    with _written_to(target) as new:
        new.touch(0o600)
        with schema.reading(database) as connection:
            # One read transaction. SQLite's backup API would begin again at every write.
            connection.execute("VACUUM INTO ?", (str(new),))
        return _checked_count(new, target)


def restore(backup: Path, state: Path) -> tuple[int, Path | None]:
    """Returns the number of jobs, and the folder that has what was there before."""
    with contextlib.closing(StateDirectory(state)) as directory, _scratch_file() as scratch:
        if directory.database.exists() and backup.samefile(directory.database):
            raise InputError(str(backup), "is the state directory's own database")
        if (log := backup.with_name(f"{backup.name}-wal")).exists() and log.stat().st_size:
            raise InputError(str(backup), "has changes in its -wal file; copy it with `pso backup`")
        if (source := backup if backup.is_file() else scratch) is scratch:
            _pour(backup, scratch)
        count = _checked_count(source, backup)
        with directory.replacing_database() as new:
            shutil.copyfile(source, new)
            with contextlib.closing(sqlite3.connect(new, isolation_level=None)) as connection:
                connection.execute("PRAGMA journal_mode = DELETE")
                _carry_tokens(directory.database, connection)
            kept_in = directory.set_database_aside()
        return count, kept_in


def _carry_tokens(database: Path, restored: sqlite3.Connection) -> None:
    """A restore must neither bring a removed token back, nor open a server that was closed."""
    present = []
    # A restore is also the remedy for a database that is missing or cannot be read.
    with (
        contextlib.suppress(InputError, OSError, StartupError),
        # A log beside a backup is that of another database.
        schema.reading(database, ignores_log=is_backup(database)) as connection,
    ):
        present = tokens.stored_in(connection)
    if present:
        schema.migrate(restored)
        restored.execute("BEGIN")
        restored.executemany("REPLACE INTO tokens VALUES (?, ?, ?, ?, ?)", present)
        restored.execute("COMMIT")
