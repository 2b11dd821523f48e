"""Copies what can still be read of a database with damaged pages."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pso_client.v1.job_pb2 import JOB_STATE_FAILED
from pso_service.store import schema

# Rows in a row that cannot be read, after which a table is given up.
MOST_MISSES = 100_000


def salvage(source: Path, target: Path) -> int:
    """Returns the number of jobs. Raises SQLite's error if there are none to save."""
    with (
        contextlib.closing(sqlite3.connect(source)) as old,
        contextlib.closing(schema.connect(target)) as new,
    ):
        # With this, a file that is shorter than its header says still opens.
        old.execute("PRAGMA writable_schema = ON")
        old.text_factory = new.text_factory
        schema.migrate(new, version := schema.version_of(old, source))
        new.executescript("PRAGMA foreign_keys = OFF; BEGIN")
        tables = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
        for (table,) in new.execute(tables).fetchall():
            for row in _readable_rows(old, table):
                with contextlib.suppress(sqlite3.IntegrityError):
                    new.execute(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)
        # A job that has lost only its own row keeps its spec, checkpoint and evaluations.
        new.execute(
            "INSERT INTO jobs (id, request_digest, is_remote, labels, state, job, history)"
            " SELECT job_id, x'', 0, '{}', ?, x'', x'' FROM specs"
            " WHERE job_id NOT IN (SELECT id FROM jobs)",
            (JOB_STATE_FAILED,),
        )
        new.execute("COMMIT")
        schema.migrate(new)
        if version >= schema.FIRST_WITH_TOKENS:
            _stay_closed(old, new)
        # Some of the points that workers hold may have been lost.
        new.execute("UPDATE jobs SET is_restored = 1")
        new.execute("PRAGMA journal_mode = WAL")
        (count,) = new.execute("SELECT count(*) FROM jobs").fetchone()
        if not count:
            old.execute("SELECT * FROM jobs").fetchall()
    return int(count)


def _stay_closed(old: sqlite3.Connection, new: sqlite3.Connection) -> None:
    """Tokens that are lost count as removed, so that damage lets nobody in."""
    try:
        old.execute("SELECT * FROM tokens").fetchall()
    except sqlite3.DatabaseError:
        new.execute("REPLACE INTO tokens VALUES (x'', '', '', 0, 1)")


def _readable_rows(connection: sqlite3.Connection, table: str) -> Iterator[Any]:
    if table == "reports":  # which has no row ids
        with contextlib.suppress(sqlite3.DatabaseError):
            yield from connection.execute("SELECT * FROM reports")
        return
    query, next_id, misses = f"SELECT rowid, * FROM {table} WHERE rowid", 0, 0
    while misses < MOST_MISSES:
        try:
            for row_id, *row in connection.execute(f"{query} >= ? ORDER BY rowid", (next_id,)):
                next_id, misses = max(next_id, row_id) + 1, 0
                yield row
            return
        except sqlite3.DatabaseError:
            # A scan reads ahead, so the row that it failed on may be sound.
            with contextlib.suppress(sqlite3.DatabaseError):
                yield from (row[1:] for row in connection.execute(f"{query} = ?", (next_id,)))
            next_id, misses = next_id + 1, misses + 1
