"""Tools that a developer's machine may lack, but that CI must have."""

import importlib.util
import os
import shutil
import sys
from pathlib import Path

import pytest


def needs(*, program=None, module=None, platform=None, header=None):
    missing = (
        (program and not shutil.which(program) and program)
        or (module and not importlib.util.find_spec(module) and module)
        or (header and not Path("/usr/include", header).exists() and header)
        or (platform and sys.platform != platform and platform)
    )
    if missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"This test needs {missing}.")
