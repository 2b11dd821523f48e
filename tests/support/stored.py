"""Opens and alters what is stored."""

import contextlib
import dataclasses
import gzip
import warnings

import pytest

from pso_core.algorithms.registry import implementation
from pso_core.runs.saved_run import SavedRun


def unpack(packed, folder):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    return folder / packed.stem


def fields(result, stored):
    """Those of a result that an earlier release had."""
    return {name: result.to_dict()[name] for name in stored}


def altered(data, **changes):
    """A saved run's bytes with other entries in its state; None removes one."""
    saved = SavedRun.from_bytes(data, "test")
    state = {**saved.state, **changes}
    kept = {name: v for name, v in state.items() if name not in changes or v is not None}
    return dataclasses.replace(saved, state=kept).to_bytes()


@contextlib.contextmanager
def expecting_restart(algorithm, path):
    """One warning if the file is of another revision, and none otherwise. Gives which it is."""
    revision = SavedRun.from_bytes(path.read_bytes(), "test").state.get("revision", 1)
    if revision == implementation(algorithm).REVISION:
        with warnings.catch_warnings(action="error"):
            yield False
        return
    with pytest.warns(UserWarning, match="restarts from the best point") as caught:
        yield True
    assert len(caught) == 1
