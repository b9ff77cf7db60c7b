"""A pytest plugin that gives nbval the quickly started kernels of `kernels`."""

from pathlib import Path
from typing import Any

import nbval.kernel
from jupyter_client import BlockingKernelClient

from .kernels import Kernel


def _start(startup_timeout: float, cwd: str, **_: Any) -> tuple[Kernel, Any]:
    kernel = Kernel(Path(cwd))
    client = kernel.client(BlockingKernelClient)
    client.wait_for_ready(startup_timeout)
    return kernel, client


def pytest_configure() -> None:
    nbval.kernel.start_new_kernel = _start
