from pathlib import Path

from Cython.Build import cythonize
from setuptools import setup

import pso_core

# Cython finds capi.pxd by itself, except in an editable installation.
setup(ext_modules=cythonize("drive.pyx", include_path=[str(Path(pso_core.__file__).parent.parent)]))
