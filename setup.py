"""Builds the Cython extensions. Everything else is declared in pyproject.toml."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("pso_core/kernels")
SANITIZE = os.environ.get("PSO_SANITIZE") == "1"
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
# A fused multiply-add rounds differently, so contraction would make the builds disagree.
FLAGS = ["-O2", "-ffp-contract=off", "-fno-math-errno", "-g0", "-pipe"]
VECTOR_BUILDS = {
    # Two lanes make long chains of operations, which GCC interleaves on x86 only if asked to.
    "baseline": ["-O3", "-DPSO_WIDTH=2", "-fschedule-insns"],
    "avx2": ["-O3", "-DPSO_WIDTH=4", "-mavx2"],
    "avx512": ["-O3", "-DPSO_WIDTH=8", "-mavx512f", "-mavx512dq"],
}
X86_BUILDS = ("pso_core.kernels.avx2", "pso_core.kernels.avx512")
# Most of the generated C talks to Python, and runs once for a run or for a batch. Without its
# shortcuts it compiles in half the time.
PLAIN_PYTHON_CALLS = [
    f"-DCYTHON_{name}=0"
    for name in (
        "USE_PYLONG_INTERNALS", "USE_UNICODE_INTERNALS", "USE_PYLIST_INTERNALS",
        "FAST_THREAD_STATE", "UNPACK_METHODS", "USE_DICT_VERSIONS",
    )
]  # fmt: skip
UNOPTIMIZED_IMPORTS = '-DCYTHON_SMALL_CODE=__attribute__((optimize("O0")))'
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": SANITIZE,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
    "emit_code_comments": False,
    "optimize.unpack_method_calls": False,
}
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
REPORT_SECONDS = 3


def with_progress(pool: Executor, verb: str, work: Callable[..., Any], items: Sequence[Any]) -> Any:
    results, reported_at = [], time.monotonic()
    with pool:
        for result in pool.map(work, items):
            results.append(result)
            if time.monotonic() - reported_at > REPORT_SECONDS:
                print(f"{verb} {len(results)} of {len(items)} modules", file=sys.stderr, flush=True)
                reported_at = time.monotonic()
    return results


class BuildInParallel(build_ext):
    """Translates and compiles what has changed, on every core."""

    def finalize_options(self) -> None:
        super().finalize_options()
        if self.inplace:
            # pip would choose a folder that it then deletes, and the next build would be whole.
            self.build_lib = self.build_temp = "build/in-place"

    def compiler_defines(self, macro: str) -> bool:
        """Its target need not be the machine that it runs on."""
        command = [*self.compiler.compiler_so, "-fsyntax-only", "-x", "c", "-"]
        probe = f"#ifndef {macro}\n#error\n#endif\nint probe;\n".encode()
        return not subprocess.run(command, input=probe, capture_output=True).returncode

    def build_extensions(self) -> None:
        if not self.compiler_defines("__x86_64__"):
            self.extensions = [each for each in self.extensions if each.name not in X86_BUILDS]
        translate = partial(
            cythonize,
            build_dir="build/cython-checked" if SANITIZE else "build/cython",
            compiler_directives=DIRECTIVES,
            quiet=True,
        )
        sources = [each.sources[0] for each in self.extensions]
        translated = with_progress(ProcessPoolExecutor(CORES), "translated", translate, sources)
        is_gcc = not self.compiler_defines("__clang__")
        for each, (module,) in zip(self.extensions, translated, strict=True):
            each.sources = module.sources
            each.extra_compile_args += [UNOPTIMIZED_IMPORTS] * is_gcc
        with_progress(ThreadPoolExecutor(CORES), "compiled", self.build_extension, self.extensions)


def extension(source: Path) -> Extension:
    flags = FLAGS + PLAIN_PYTHON_CALLS + VECTOR_BUILDS.get(source.stem, [])
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[header.as_posix() for header in KERNELS.glob("*.h")],
        extra_compile_args=[*flags, *SANITIZERS, "-O1", "-g"] if SANITIZE else flags,
        extra_link_args=SANITIZERS if SANITIZE else [],
    )


# Where processes are not forked, those that translate import this file.
if __name__ == "__main__":
    modules = sorted(set(Path("pso_core").rglob("*.pyx")) - set(KERNELS.glob("source/*")))
    setup(
        packages=[
            *find_packages(include=["pso_core*"]),
            *find_packages("clients/python"),
            *find_packages("service"),
            "pso_client.protos",
        ],
        package_dir={
            "pso_core": "pso_core",
            "pso_client": "clients/python/pso_client",
            "pso_client.protos": "protos",
            "pso_service": "service/pso_service",
        },
        ext_modules=[extension(source) for source in modules],
        cmdclass={"build_ext": BuildInParallel},
    )
