"""The compiled kernel. If it cannot be built, the package installs without it and says why."""

import os
from glob import glob
from pathlib import Path

from pybind11.setup_helpers import Pybind11Extension
from setuptools import setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError, CompileError


class BuildKernel(build_ext):
    """Leaves the reason for a failure where `show_config` finds it."""

    def build_extension(self, ext: Pybind11Extension) -> None:
        note = Path("." if self.editable_mode else self.build_lib, "ghfamily/kernel/not_built.txt")
        note.unlink(missing_ok=True)
        try:
            if self.compiler.compiler_type == "msvc":
                raise CompileError("it needs the vector types of GCC or Clang, which MSVC lacks")
            super().build_extension(ext)
        except (BaseError, CCompilerError) as error:
            note.parent.mkdir(parents=True, exist_ok=True)
            note.write_text(str(error), encoding="utf-8")
            raise  # setuptools goes on if the extension is optional


kernel = Pybind11Extension(
    "ghfamily.kernel._compiled",
    sorted(glob("kernel/*.cpp")),
    depends=sorted(glob("kernel/*.h")),
    cxx_std=17,
    extra_compile_args=["-O3", "-fno-math-errno", "-ffp-contract=fast"],
    optional=not os.environ.get("GHFAMILY_REQUIRE_KERNEL"),
)
setup(ext_modules=[kernel], cmdclass={"build_ext": BuildKernel})
