"""The compiled kernel. If it cannot be built, the package installs without it."""

import os
from glob import glob

from pybind11.setup_helpers import Pybind11Extension
from setuptools import setup

kernel = Pybind11Extension(
    "ghfamily.kernel._compiled",
    sorted(glob("kernel/*.cpp")),
    depends=sorted(glob("kernel/*.h")),
    cxx_std=17,
    extra_compile_args=["-O3", "-fno-math-errno", "-ffp-contract=fast"],
    optional=not os.environ.get("GHFAMILY_REQUIRE_KERNEL"),
)
setup(ext_modules=[kernel])
