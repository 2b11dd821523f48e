"""Builds the Cython extensions. Everything else is declared in pyproject.toml."""

import os
import platform
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

KERNELS = Path("pso_core/kernels")
SANITIZE = os.environ.get("PSO_SANITIZE") == "1"
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
# A fused multiply-add rounds differently, so contraction would make the builds disagree.
FLAGS = ["-O3", "-ffp-contract=off", "-fno-math-errno", "-g0"]
VECTOR_BUILDS = {
    "avx2": ["-DPSO_WIDTH=4", "-mavx2"],
    "avx512": ["-DPSO_WIDTH=8", "-mavx512f", "-mavx512dq"],
}
IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


def extension(source: Path) -> Extension:
    flags = FLAGS + VECTOR_BUILDS.get(source.stem, [])
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[header.as_posix() for header in KERNELS.glob("*.h")],
        extra_compile_args=[*flags, *SANITIZERS, "-O1", "-g"] if SANITIZE else flags,
        extra_link_args=SANITIZERS if SANITIZE else [],
    )


sources = [
    source
    for source in sorted(Path("pso_core").rglob("*.pyx"))
    if source.parent != KERNELS / "source" and (IS_X86 or source.stem not in VECTOR_BUILDS)
]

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
    ext_modules=cythonize(
        [extension(source) for source in sources],
        build_dir="build/cython-checked" if SANITIZE else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
