"""The tables of the database, and how a connection to it is set up."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from pso_core.errors import InputError
from pso_service.errors import StartupError

# How long a write waits for another program's lock.
BUSY_SECONDS = 2.0
# How long a command waits for a server's locks, each of which is brief.
COMMAND_BUSY_SECONDS = 60.0
# The first that knows the table sqlite_schema by that name.
OLDEST_SQLITE = (3, 33, 0)
FIRST_WITH_TOKENS = 3
# Entry k takes the schema from version k to k + 1. Released entries never change.
MIGRATIONS = [
    """
    CREATE TABLE jobs (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        request_id TEXT UNIQUE,
        request_digest BLOB NOT NULL,
        is_remote INTEGER NOT NULL,
        labels TEXT NOT NULL,       -- a JSON object
        state INTEGER NOT NULL,     -- pso.v1.JobState
        ended_at REAL,              -- Unix time
        job BLOB NOT NULL,          -- pso.v1.Job
        history BLOB NOT NULL       -- pso.v1.GetJobHistoryResponse
    );
    CREATE INDEX jobs_by_end ON jobs (ended_at);
    CREATE TABLE specs (
        job_id TEXT PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE,
        spec BLOB NOT NULL          -- pso.v1.JobSpec, with its defaults filled in
    );
    CREATE TABLE checkpoints (
        job_id TEXT PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE,
        run BLOB NOT NULL           -- a saved run
    );
    CREATE TABLE reports (          -- workers' results that no checkpoint covers yet
        job_id TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
        point_id INTEGER NOT NULL,  -- of the first result
        report BLOB NOT NULL,       -- pso.v1.ReportResultsRequest
        PRIMARY KEY (job_id, point_id)
    ) WITHOUT ROWID;
    CREATE TABLE controllers (
        id TEXT PRIMARY KEY,
        summary BLOB NOT NULL,      -- pso.v1.Controller
        source BLOB NOT NULL        -- pso.v1.ControllerSource
    );
    """,
    """
    -- The schema version under which the job was submitted.
    ALTER TABLE jobs ADD COLUMN since INTEGER NOT NULL DEFAULT 1;
    -- It has come from a backup, so workers may hold points that it knows nothing of.
    ALTER TABLE jobs ADD COLUMN is_restored INTEGER NOT NULL DEFAULT 0;
    -- The last step of the journal that it covers.
    ALTER TABLE checkpoints ADD COLUMN sequence INTEGER NOT NULL DEFAULT 0;
    CREATE TABLE journal (          -- takes the place of reports, which is only read now
        job_id TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
        sequence INTEGER NOT NULL,
        kind INTEGER NOT NULL,      -- journal.Kind; all but evaluations go at the next checkpoint
        record BLOB NOT NULL,       -- pso.v1.PointEvaluation
        UNIQUE (job_id, sequence)
    );
    CREATE TABLE damaged (          -- jobs.job as it was found
        job_id TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
        content BLOB
    );
    CREATE TABLE secrets (name TEXT PRIMARY KEY, value BLOB NOT NULL);
    INSERT INTO secrets VALUES ('paging', randomblob(32));
    """,
    """
    CREATE TABLE tokens (
        digest BLOB PRIMARY KEY,    -- SHA-256
        name TEXT NOT NULL,
        role TEXT NOT NULL,         -- roles.Role
        added_at REAL NOT NULL,     -- Unix time
        is_removed INTEGER NOT NULL -- its row stays, so that no restore brings it back
    );
    CREATE UNIQUE INDEX tokens_by_name ON tokens (name) WHERE NOT is_removed;
    """,
]


def check_library() -> None:
    needed = f"{OLDEST_SQLITE[0]}.{OLDEST_SQLITE[1]} or later, with its JSON functions"
    complaint = f"sqlite: this Python has SQLite {sqlite3.sqlite_version}, and {needed}, is needed"
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise StartupError(complaint)
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        try:
            connection.execute("SELECT * FROM json_each('[]')")
        except sqlite3.OperationalError:
            raise StartupError(complaint) from None


def version_of(connection: sqlite3.Connection, source: Path) -> int:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > len(MIGRATIONS):
        raise StartupError(
            f"state: {source} has schema version {version}, and this server knows "
            f"{len(MIGRATIONS)}; upgrade fuzzy-swarm"
        )
    return int(version)


def connect(path: Path, busy_seconds: float = BUSY_SECONDS) -> sqlite3.Connection:
    connection = sqlite3.connect(
        path, timeout=busy_seconds, isolation_level=None, check_same_thread=False
    )
    try:
        version_of(connection, path.parent)
        if connection.execute("PRAGMA auto_vacuum").fetchone() == (0,):
            # It takes effect in a new file, or with a VACUUM.
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        # On macOS only F_FULLFSYNC reaches the disk. Overwriting what is deleted would take room.
        connection.executescript(
            "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;"
            "PRAGMA checkpoint_fullfsync = ON; PRAGMA foreign_keys = ON;"
            "PRAGMA secure_delete = OFF; PRAGMA journal_size_limit = 16777216;"
        )
    except BaseException:
        connection.close()
        raise
    connection.text_factory = lambda text: text.decode(errors="replace")
    return connection


@contextlib.contextmanager
def reading(
    path: Path, name: Path | None = None, ignores_log: bool = False
) -> Iterator[sqlite3.Connection]:
    """For a command, beside any server. Errors call the file `name`, if that is given."""
    check_library()
    name = name or path
    try:
        address = f"{path.absolute().as_uri()}?mode=ro&immutable={ignores_log:d}"
        with contextlib.closing(
            sqlite3.connect(address, timeout=COMMAND_BUSY_SECONDS, uri=True)
        ) as connection:
            if not version_of(connection, name):
                raise InputError(str(name), "is empty, or is no database of a server")
            yield connection
    except sqlite3.Error as error:
        if is_damage(error):
            raise InputError(str(name), f"is damaged, or is no database: {error}") from None
        raise OSError(f"cannot read or copy {name}: {error}") from None


def migrate(connection: sqlite3.Connection, up_to: int = len(MIGRATIONS)) -> None:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    for number, script in enumerate(MIGRATIONS[version:up_to], version + 1):
        connection.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")


def error_code(error: BaseException) -> int | None:
    """SQLite's primary result code."""
    code = getattr(error, "sqlite_errorcode", None)
    return None if code is None else code & 0xFF


def is_damage(error: BaseException) -> bool:
    return error_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def is_sound(connection: sqlite3.Connection) -> bool:
    try:
        return bool(connection.execute("PRAGMA quick_check(1)").fetchone() == ("ok",))
    except sqlite3.Error as error:
        if not is_damage(error):
            raise
        return False
