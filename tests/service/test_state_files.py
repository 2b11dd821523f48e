"""A state directory among other users, pipes and an old SQLite."""

import os
import sqlite3
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import PSO, ROOT
from support.stored import unpack

from pso_service.errors import StartupError
from pso_service.roles import Role
from pso_service.store import backups, tokens
from pso_service.store.database import Database

SERVERS_USER = (54321, 54322)
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")


@pytest.fixture
def state(tmp_path):
    """It has four jobs."""
    return unpack(ROOT / "tests/compatibility/state-v2/state.sqlite.gz", tmp_path / "state").parent


def owners(*paths):
    return {(path.stat().st_uid, path.stat().st_gid) for path in paths}


@needs_root
@pytest.mark.parametrize("owned", [".", "state.sqlite"], ids=["directory", "database"])
def test_what_root_does_leaves_the_files_to_the_servers_user(state, tmp_path, owned):
    backups.back_up(state, backup := tmp_path / "backup")
    for leftover in state.glob("state.sqlite-*"):
        leftover.unlink()
    for path in (state / owned, backup):
        os.chown(path, *SERVERS_USER)
    (state / "state.sqlite").chmod(0o660)
    backups.restore(backup, state)
    assert owners(*state.iterdir()) == {SERVERS_USER}
    assert stat.S_IMODE((state / "state.sqlite").stat().st_mode) == 0o660
    tokens.add(state, "a", Role.ADMIN)
    backups.back_up(state, backup)
    assert owners(*state.iterdir(), backup) == {SERVERS_USER}


@needs_root
def test_root_fills_an_empty_directory_for_its_owner(state, tmp_path):
    for name, fill in {
        "restored": lambda folder: backups.restore(state / "state.sqlite", folder),
        "new": lambda folder: tokens.add(folder, "a", Role.ADMIN),
    }.items():
        (folder := tmp_path / name).mkdir()
        os.chown(folder, *SERVERS_USER)
        fill(folder)
        assert owners(*folder.iterdir()) == {SERVERS_USER}


def test_a_backup_goes_through_a_named_pipe_which_stays_one(state, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as thread:
        written = thread.submit(backups.back_up, state, pipe)
        assert backups.restore(pipe, tmp_path / "copy") == (4, None)
    assert (written.result(), pipe.is_fifo()) == (4, True)


def test_the_commands_work_in_a_pipeline_and_refuse_half_a_backup(state, tmp_path):
    def run(*arguments, **given):
        return subprocess.run([*PSO, *arguments], capture_output=True, check=False, **given)

    backup = run("backup", "/dev/stdout", "--state", state).stdout
    restore = ("restore", "/dev/stdin", "--state", tmp_path / "copy")
    assert b"error: /dev/stdin: is damaged" in run(*restore, input=backup[:20_000]).stderr
    assert not (tmp_path / "copy/state.sqlite").exists()
    assert b"has the backup's 4 jobs" in run(*restore, input=backup).stderr


def test_an_old_sqlite_is_named_before_anything_is_touched(state, tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.31.1")
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 31, 1))
    for use in (
        lambda: Database(tmp_path / "new"),
        lambda: backups.back_up(state, tmp_path / "new"),
        lambda: backups.restore(state / "state.sqlite", tmp_path / "new"),
        lambda: tokens.add(tmp_path / "new", "a", Role.ADMIN),
    ):
        with pytest.raises(StartupError, match=r"has SQLite 3\.31\.1, and 3\.33 or later"):
            use()
    assert list(tmp_path.iterdir()) == [state]
