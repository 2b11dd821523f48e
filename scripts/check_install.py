"""Installs fuzzy-swarm in a clean environment outside the checkout, and serves a job and the pages.

By default it builds an sdist, builds a wheel from that, and installs the wheel with the lowest
declared version of every dependency. (`make test` runs with the newest, and check_readme.py
with the newest Python.)
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHIPPED = """
from importlib.resources import files
for package, name in [
    ("pso_core", "py.typed"), ("pso_client", "py.typed"), ("pso_core", "capi.pxd"),
    ("pso_core", "engine/engine.pyi"), ("pso_client", "protos/pso/v1/job_service.proto"),
]:
    assert files(package).joinpath(name).is_file(), name
"""
PAGES = """
import re, subprocess, sys, urllib.request
fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
serve = [sys.executable, *"-m pso_service serve --port 0 --web-port 0 --state pages".split()]
with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
    try:
        url = next(line for line in server.stdout if line.startswith("pages")).split()[-1]
        for path in ("/", "/controllers/fatpso"):
            page = fetch(url + path).read().decode()
            for part in re.findall('(?:href|src|data-source)="([a-z].*?)"', page):
                assert fetch(f"{url}/{part}").read(), part
    finally:
        server.terminate()
"""


def requirements(newest: bool, extra: str = "") -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared: list[str] = (
        project["optional-dependencies"][extra] if extra else project["dependencies"]
    )
    return declared if newest else [line.replace(">=", "==") for line in declared]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", choices=["wheel", "sdist", "git"], default="wheel")
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--newest", action="store_true", help="take the newest dependencies")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:

        def run(*command: str | Path) -> None:
            subprocess.run(command, cwd=scratch, check=True)

        pip, python, pso = (Path(scratch, "env/bin", name) for name in ("pip", "python", "pso"))
        run(arguments.python, "-m", "venv", "env")
        source = f"git+{ROOT.as_uri()}"
        if arguments.source != "git":
            run(
                sys.executable,
                "-m",
                "build",
                "--quiet",
                "--sdist",
                "--no-isolation",
                "-o",
                ".",
                ROOT,
            )
            source = str(next(Path(scratch).glob("*.tar.gz")))
        if arguments.source == "wheel":
            run(pip, "wheel", "--quiet", "--no-deps", "--no-cache-dir", source)
            source = str(next(Path(scratch).glob("*.whl")))
        run(pip, "install", "--quiet", source, *requirements(arguments.newest))
        run(python, "-c", SHIPPED)
        run(pso, "run", ROOT / "examples/spring.toml", "--seed", "1")
        run(python, shutil.copy(ROOT / "scripts/demo.py", scratch))
        run(pip, "install", "--quiet", *requirements(arguments.newest, "web"))
        run(python, "-c", PAGES)


if __name__ == "__main__":
    main()
