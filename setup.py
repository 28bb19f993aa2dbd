"""Builds the optional native back end. Everything else is in pyproject.toml."""

import runpy
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("kernels")
source_digest = runpy.run_path(str(KERNELS / "__init__.py"))["source_digest"]

# Fused multiply-add would change the float DCT, and integers must wrap as NumPy's do.
GNU_FLAGS = ["-std=c++17", "-O2", "-g0", "-fwrapv", "-ffp-contract=off", "-fno-math-errno", "-Wno-psabi"]
MSVC_FLAGS = ["/std:c++17", "/O2", "/fp:precise"]


class BuildKernels(build_ext):
    """MSVC would mix SSE with AVX encodings, which stalls, and has no pragma against it. AVX has no FMA."""

    def build_extension(self, extension):
        compile_all = self.compiler.compile

        def compile_each(sources, extra_postargs, **options):
            objects = []
            for source in sources:
                own = ["/arch:AVX"] if source.endswith("avx2.cpp") else []
                objects += compile_all([source], extra_postargs=[*extra_postargs, *own], **options)
            return objects

        if self.compiler.compiler_type == "msvc" and self.plat_name != "win-arm64":
            self.compiler.compile = compile_each
        super().build_extension(extension)


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=[
        Extension(
            "gpucompat.backends._native",
            sources=sorted(path.as_posix() for path in KERNELS.glob("*.cpp")),
            depends=sorted(path.as_posix() for path in KERNELS.glob("*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000"), ("SOURCE_DIGEST", source_digest())],
            extra_compile_args=MSVC_FLAGS if sys.platform == "win32" else GNU_FLAGS,
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
