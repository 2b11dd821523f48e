"""Starts a server, runs FATPSO on it, and stops it again."""

import subprocess
import sys
import tempfile

PSO = [sys.executable, "-m", "pso_service"]
JOB = (
    "--benchmark rastrigin --dim 30 --shift 1 --algorithm fatpso --max-evaluations 360000 --seed 1"
)


def main() -> int:
    with tempfile.TemporaryDirectory() as state:
        command = [*PSO, "serve", "--port", "0", "--state", state, "--log-level", "warning"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout is not None
                greeting = server.stdout.readline().strip()
                if not greeting:
                    return 1
                submit = ["submit", *JOB.split(), "--watch", "--server", greeting.split()[-1]]
                print(f"{greeting}\n$ pso {' '.join(submit)}", flush=True)
                return subprocess.run([*PSO, *submit], check=False).returncode
            finally:
                server.terminate()


if __name__ == "__main__":
    sys.exit(main())
