"""On Linux, a new Jupyter kernel for each notebook, without the wait for its imports.

Importing SciPy, pandas, Matplotlib and numba takes longer than many chapters do. So
one process imports them, and each kernel starts as a copy of it. That process never
imports the library or runs a cell, so nothing passes from one notebook to the next.
"""

import asyncio
import atexit
import gc
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from pathlib import Path

from ipykernel.kernelapp import IPKernelApp
from jupyter_client import AsyncKernelClient, KernelClient, write_connection_file
from nbclient import NotebookClient

from .kernels import CELL_TIMEOUT

_SHARED = [
    "tools.forked",
    "matplotlib.pyplot",
    "numba.np.arraymath",
    "numba.np.linalg",
    "pandas",
    "scipy.stats",
]
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(_SHARED)


def _end_with_the_build() -> None:
    multiprocessing.parent_process().join()
    os._exit(1)


def _serve(connection: str, folder: Path, library: Path) -> None:
    """Be the kernel."""
    os.environ["TQDM_DISABLE"] = "1"
    import matplotlib
    import pandas
    from tqdm import tqdm

    gc.freeze()  # What was imported is no garbage, and need not be searched again.
    threading.Thread(target=_end_with_the_build, daemon=True).start()
    tqdm.set_lock(threading.RLock())  # Its own kind of lock would outlive a kill.
    os.chdir(folder)
    sys.path.insert(0, str(library))
    # On import these two looked for a notebook, and there was none yet.
    pandas.set_option("display.max_columns", 20)
    matplotlib.rcParams["backend"] = "module://matplotlib_inline.backend_inline"
    IPKernelApp.launch_instance(
        ["-f", connection, "--log-level=ERROR", "--HistoryManager.enabled=False"],
        parent_handle=os.getppid(),  # A kernel that has a parent prints no greeting.
    )


class Kernel:
    """A kernel that works in ``folder``, and looks for packages in ``library`` first.

    Its methods are named as a KernelManager's.
    """

    kernel_spec = None

    def __init__(self, folder: Path, library: Path) -> None:
        os.environ.setdefault("OMP_NUM_THREADS", "1")  # Notebooks run side by side.
        self._private = tempfile.TemporaryDirectory()
        self._connection, _ = write_connection_file(
            f"{self._private.name}/kernel.json",
            ip=f"{self._private.name}/socket",
            transport="ipc",
            key=os.urandom(16).hex().encode(),
        )
        self._process = _PROCESSES.Process(
            target=_serve, args=(self._connection, folder, library)
        )
        self._process.start()
        atexit.register(self._process.kill)  # or Python would wait for a forgotten one

    def client(self, kind: type[KernelClient]) -> KernelClient:
        """A connected client, with no heartbeat: a busy machine can miss one."""
        client = kind(connection_file=self._connection)
        client.load_connection_file()
        client.start_channels(hb=False)
        client.allow_stdin = False
        return client

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def interrupt_kernel(self) -> None:
        os.kill(self._process.pid, signal.SIGINT)

    def shutdown_kernel(self, now: bool = True) -> None:
        self._process.kill()
        self._process.join()
        self._private.cleanup()


async def _run_cells(runner: NotebookClient, kernel: Kernel) -> None:
    runner.kc = client = kernel.client(AsyncKernelClient)
    client.is_alive = kernel.is_alive  # by which the runner notices a crash
    try:
        await client.wait_for_ready(CELL_TIMEOUT)
        for number, cell in enumerate(runner.nb.cells):
            await runner.async_execute_cell(cell, number)
    finally:
        client.stop_channels()


def execute(runner: NotebookClient, folder: Path, library: Path) -> None:
    """What ``runner.execute()`` does, in a `Kernel`."""
    kernel = Kernel(folder, library)
    try:
        asyncio.run(_run_cells(runner, kernel))
    finally:
        kernel.shutdown_kernel()
