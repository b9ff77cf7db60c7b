"""Test settings shared by the library's tests, its doctests and the notebooks."""

import gc
import os
import sys

import pytest
from hypothesis import settings

settings.register_profile(
    "seeded", derandomize=True, max_examples=25, deadline=None, database=None
)
settings.load_profile("seeded")
# Thousands of collected tests make each search for garbage slow.
gc.set_threshold(20_000)
# On a busy machine a progress bar would appear in outputs that nbval compares.
os.environ["TQDM_DISABLE"] = "1"


def pytest_collectstart(collector):
    """Have nbval compare all text, and pass over what `make refresh` strips."""
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/html", "text/latex", "image/png")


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
