"""The tables of the database, and how a connection to it is set up."""

import sqlite3
from pathlib import Path

from pso_service.errors import StartupError

# How long a write waits for another program's lock.
BUSY_SECONDS = 2.0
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
]


def version_of(connection: sqlite3.Connection, source: Path) -> int:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > len(MIGRATIONS):
        raise StartupError(
            f"state: {source} has schema version {version}, and this server knows "
            f"{len(MIGRATIONS)}; upgrade fuzzy-swarm"
        )
    return int(version)


def connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(
        path, timeout=BUSY_SECONDS, isolation_level=None, check_same_thread=False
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
