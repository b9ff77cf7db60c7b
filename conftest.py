"""Test settings shared by the library's tests, its doctests and the notebooks."""

import gc
import os
import sys

import pytest
from hypothesis import settings

from tools import numba_cache

pytest_plugins = ["tools.notebook_tests"]

numba_cache.forget_if_stale()

settings.register_profile(
    "seeded", derandomize=True, max_examples=25, deadline=None, database=None
)
settings.load_profile("seeded")
# Thousands of collected tests make each search for garbage slow.
gc.set_threshold(20_000)
# On a busy machine a progress bar would appear in outputs that nbval compares.
os.environ["TQDM_DISABLE"] = "1"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def pytest_configure(config):
    """Draw off screen here, while the notebooks' kernels keep their inline backend."""
    if "MPLBACKEND" not in os.environ:
        import matplotlib

        matplotlib.use("Agg")
