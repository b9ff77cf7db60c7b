"""A pytest plugin that gives nbval the kernels of `forked`, where they are safe."""

from pathlib import Path
from typing import Any

import nbval.kernel
from jupyter_client import BlockingKernelClient

from .chapters import ROOT
from .kernels import can_fork


def _start(startup_timeout: float, cwd: str, **_: Any) -> tuple[Any, Any]:
    from .forked import Kernel

    kernel = Kernel(Path(cwd), ROOT / "lib")
    client = kernel.client(BlockingKernelClient)
    client.wait_for_ready(startup_timeout)
    return kernel, client


def pytest_configure() -> None:
    if can_fork():
        nbval.kernel.start_new_kernel = _start
