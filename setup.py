"""Builds the optional native back end. Everything else is in pyproject.toml."""

import runpy
import sys
from pathlib import Path

from setuptools import Extension, setup

KERNELS = Path("kernels")
source_digest = runpy.run_path(str(KERNELS / "__init__.py"))["source_digest"]

# Fused multiply-add would change the float DCT, and integers must wrap as NumPy's do.
GNU_FLAGS = ["-std=c++17", "-O2", "-g0", "-fwrapv", "-ffp-contract=off", "-fno-math-errno", "-Wno-psabi"]
MSVC_FLAGS = ["/std:c++17", "/O2", "/fp:precise"]

setup(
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
