"""Settings for the whole test run."""

import os
import signal

# The tests run in several processes, where threads inside BLAS only compete with each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

# A shell starts a background job with Ctrl-C ignored, and the tests of Ctrl-C and their children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _cache(tmp_path_factory):
    """Keep the user's cache out of it: all test processes share one that starts empty, unless one is named."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("FMULOOP_CACHE", str(shared / "cache"))
