"""Tests that need the ARM tools skip without them, except in continuous integration."""

import os
import shutil

import pytest

from embedded.targets.cortex import COMPILER, INSTALL
from embedded.targets.emulator import QEMU


@pytest.fixture(scope="session")
def arm_tools():
    if missing := [tool for tool in (QEMU, COMPILER) if not shutil.which(tool)]:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"{' and '.join(missing)} not found. {INSTALL}")
