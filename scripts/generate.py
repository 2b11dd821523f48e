"""Regenerates the Python code for the protos; with --check, fails if it is out of date.

Generated code refuses runtimes older than its generator, so an old generator is pinned, in an
environment of its own. The floors of grpcio and protobuf in pyproject.toml follow from it.
"""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path

GENERATOR = ["grpcio-tools==1.66.2", "protobuf==5.27.2"]
ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / "build" / "protoc"
PACKAGE = ROOT / "clients/python/pso_client/v1"


def generated() -> dict[str, str]:
    python = ENVIRONMENT / "bin/python"
    if not python.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *GENERATOR], check=True)
    protos = sorted((ROOT / "protos").rglob("*.proto"))
    services = [proto for proto in protos if proto.stem.endswith("_service")]
    with tempfile.TemporaryDirectory() as out:
        protoc = [str(python), "-m", "grpc_tools.protoc", f"-I{ROOT / 'protos'}"]
        subprocess.run([*protoc, f"--python_out={out}", f"--pyi_out={out}", *protos], check=True)
        subprocess.run([*protoc, f"--grpc_python_out={out}", *services], check=True)
        files = {
            path.name: path.read_text()
            .replace("from pso.v1 import", "from pso_client.v1 import")
            .replace("DESCRIPTOR, 'pso.v1.", "DESCRIPTOR, 'pso_client.v1.")
            for path in Path(out, "pso/v1").iterdir()
        }
    return {"__init__.py": '"""Generated from protos/ by scripts/generate.py."""\n', **files}


def main() -> None:
    wanted = generated()
    present = {path.name: path.read_text() for path in PACKAGE.glob("*.py*")}
    if "--check" in sys.argv:
        stale = sorted(name for name in wanted | present if wanted.get(name) != present.get(name))
        sys.exit(f"out of date: {', '.join(stale)}; run `make generate`" if stale else 0)
    PACKAGE.mkdir(exist_ok=True)
    for name in present:
        (PACKAGE / name).unlink()
    for name, text in wanted.items():
        (PACKAGE / name).write_text(text)


if __name__ == "__main__":
    main()
