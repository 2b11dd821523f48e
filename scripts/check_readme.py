"""Follows the README's first steps to the letter, in a fresh clone and a fresh environment.

It takes the newest Python that it can find. Only what is committed is checked.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROBE = "import sys, ensurepip; print(*sys.version_info[:2])"
# `.ci/run` does this step itself, in its own fresh clone.
LEFT_OUT = "make test"


def version_of(python: Path) -> tuple[int, ...]:
    """Empty for one that cannot make an environment, as a shim for a missing version cannot."""
    answer = subprocess.run([python, "-c", PROBE], capture_output=True, text=True, check=False)
    return tuple(map(int, answer.stdout.split()))


def newest_python(scratch: Path) -> Path:
    """On the path, among pyenv's, or from conda-forge where micromamba can fetch it."""
    folders = [*map(Path, os.get_exec_path()), *Path.home().glob(".pyenv/versions/*/bin")]
    if shutil.which("micromamba"):
        create = ["micromamba", "create", "-qy", "-c", "conda-forge", "-p", f"{scratch}/conda"]
        subprocess.run([*create, "python>=3.14", "pip"], check=False)
        folders.append(scratch / "conda/bin")
    found = [path for folder in folders for path in folder.glob("python3.*")]
    named = [path for path in found if re.fullmatch(r"python3\.\d+", path.name)]
    return max([Path(sys.executable), *named], key=version_of)


def first_block(language: str) -> str:
    readme = (ROOT / "README.md").read_text()
    blocks: list[str] = re.findall(rf"^```{language}\n(.*?)^```", readme, re.DOTALL | re.MULTILINE)
    return blocks[0]


def follow(python: Path, scratch: Path) -> None:
    clone, env = scratch / "clone", scratch / "env"
    subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
    subprocess.run([python, "-m", "venv", env], check=True)
    # Without make's own variables, and without the caller's environment on the path.
    environment = {name: v for name, v in os.environ.items() if not name.startswith("MAKE")}
    environment["PATH"] = f"{env}/bin:{os.environ['PATH']}"

    def example() -> "subprocess.CompletedProcess[str]":
        return subprocess.run(
            ["python", "-"], input=first_block("python"), cwd=clone, env=environment,
            capture_output=True, text=True, check=False,
        )  # fmt: skip

    if "pip install" not in (unbuilt := example().stderr):
        sys.exit(f"an unbuilt clone does not say what to run:\n{unbuilt}")
    for step in first_block("bash").splitlines():
        if not step.startswith(LEFT_OUT):
            print(f"$ {step}", flush=True)
            quiet = environment | {"PIP_QUIET": "1"}
            subprocess.run(step, shell=True, cwd=clone, env=quiet, check=True)
            if (done := example()).stdout != first_block("text"):
                sys.exit(f"the README's example printed:\n{done.stdout}{done.stderr}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", type=Path)
    given = parser.parse_args().python
    with tempfile.TemporaryDirectory() as scratch:
        python = given or newest_python(Path(scratch))
        print("Python {}.{}".format(*version_of(python)), flush=True)
        follow(python, Path(scratch))


if __name__ == "__main__":
    main()
