"""`pso token`, and the tokens' way through upgrades, backups and damage."""

import contextlib
import json
import sqlite3

import pytest
from support import ROOT, pso
from support.stored import unpack

from pso_client import ServiceError
from pso_core import InputError
from pso_service.errors import StartupError
from pso_service.roles import Role
from pso_service.store import backups, tokens
from pso_service.store.directory import StateDirectory

FIXTURES = ROOT / "tests/compatibility"


def names(state):
    return [token.name for token in tokens.listed(state)]


def rows(state, query):
    with contextlib.closing(sqlite3.connect(state / "state.sqlite")) as database:
        return database.execute(query).fetchall()


def test_the_commands_before_and_beside_a_server(start_server, tmp_path):
    state = ("--state", tmp_path / "server0" / "state")
    added = pso("token", "add", "Zoë's <b>", "--role", "viewer", *state)
    (token,) = added.stdout.splitlines()
    assert "is a new state directory" in added.stderr
    server = start_server()
    assert server.client(token=token).benchmarks()
    with pytest.raises(ServiceError, match="token"):
        server.client().benchmarks()
    table = pso("token", "list", *state).stdout
    assert ("Zoë's <b>" in table, "viewer" in table, token in table) == (True, True, False)
    (listed,) = json.loads(pso("token", "list", "--json", *state).stdout)["tokens"]
    assert (listed["name"], listed["role"]) == ("Zoë's <b>", "viewer")
    assert "still needs a token" in pso("token", "remove", "Zoë's <b>", *state).stderr
    with pytest.raises(ServiceError, match="removed"):
        server.client(token=token).benchmarks()


def test_bad_input_is_named_and_changes_nothing(tmp_path):
    for use in (tokens.listed, lambda state: tokens.remove(state, "a")):
        with pytest.raises(InputError, match=r"has no state\.sqlite"):
            use(tmp_path / "misspelt")
    for name in ("", " a", "a\nb", "a\udce9", "a" * 65):
        with pytest.raises(InputError, match="printable"):
            tokens.add(tmp_path / "misspelt", name, Role.ADMIN)
    assert not (tmp_path / "misspelt").exists()
    tokens.add(tmp_path, "cluster", Role.WORKER)
    with pytest.raises(InputError, match="'cluster' has a token"):
        tokens.add(tmp_path, "cluster", Role.ADMIN)
    with pytest.raises(InputError, match="did you mean 'cluster'"):
        tokens.remove(tmp_path, "clustre")
    assert [(t.name, t.role) for t in tokens.listed(tmp_path)] == [("cluster", "worker")]


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_directory_gains_a_token_but_not_under_its_own_server(tmp_path, version):
    unpack(FIXTURES / f"state-v{version}/state.sqlite.gz", tmp_path)
    jobs = rows(tmp_path, "SELECT id, job FROM jobs")
    with contextlib.closing(StateDirectory(tmp_path)):
        assert names(tmp_path) == []
        with pytest.raises(StartupError, match="earlier version knows no named tokens"):
            tokens.add(tmp_path, "a", Role.ADMIN)
    assert rows(tmp_path, "PRAGMA user_version") == [(version,)]
    tokens.add(tmp_path, "a", Role.ADMIN)
    assert (names(tmp_path), rows(tmp_path, "SELECT id, job FROM jobs")) == (["a"], jobs)


def test_a_restore_keeps_the_tokens_and_brings_no_removed_one_back(start_server, tmp_path):
    state, backup = tmp_path / "server0" / "state", tmp_path / "backup"
    issued = {name: tokens.add(state, name, Role.VIEWER) for name in ("kept", "gone", "renewed")}
    backups.back_up(state, backup)
    for name in ("gone", "renewed"):
        tokens.remove(state, name)
    later = [tokens.add(state, name, Role.VIEWER) for name in ("renewed", "new")]
    for target in (state, tmp_path / "elsewhere"):
        backups.restore(backup, target)
    assert names(tmp_path / "elsewhere") == sorted(issued)
    server = start_server()
    for token in (issued.pop("kept"), *later):
        assert server.client(token=token).benchmarks()
    for token in issued.values():
        with pytest.raises(ServiceError, match="removed"):
            server.client(token=token).benchmarks()


def test_a_backup_from_before_there_were_tokens_does_not_open_the_server(tmp_path):
    tokens.add(tmp_path / "state", "a", Role.ADMIN)
    backup = unpack(FIXTURES / "state-v2/state.sqlite.gz", tmp_path)
    assert backups.restore(backup, tmp_path / "state")[0] == 4
    assert names(tmp_path / "state") == ["a"]


def test_damage_to_the_tokens_lets_nobody_in(start_server, tmp_path):
    state = tmp_path / "server0" / "state"
    database = unpack(FIXTURES / "state-v3/state.sqlite.gz", state)
    ((page,),) = rows(state, "SELECT rootpage FROM sqlite_schema WHERE name = 'tokens'")
    ((size,),) = rows(state, "PRAGMA page_size")
    with database.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)
    server = start_server()
    with pytest.raises(ServiceError, match="token"):
        server.client().benchmarks()
    assert len(list(server.client(token=server.add_token("anew", "admin")).jobs())) == 4
