"""A new Jupyter kernel for each notebook, without the wait for its imports.

Importing SciPy, pandas, Matplotlib and numba takes longer than many chapters do. So
one process imports them, and each kernel starts as a copy of it. That process never
imports the library or runs a cell, so nothing passes from one notebook to the next.
"""

import asyncio
import gc
import multiprocessing
import os
import sys
import tempfile
import threading
from multiprocessing.process import BaseProcess
from pathlib import Path

from ipykernel.kernelapp import IPKernelApp
from jupyter_client import AsyncKernelClient, write_connection_file
from nbclient import NotebookClient
from nbformat import NotebookNode

_SHARED = [
    "tools.kernels",
    "matplotlib.pyplot",
    "numba.np.arraymath",
    "numba.np.linalg",
    "pandas",
    "scipy.stats",
]
_PATIENCE = 600  # seconds, for a kernel to start and for any one cell
_GRACE = 3  # seconds for it to end, before it is killed

# Elsewhere than on Linux, the system's libraries may not survive being copied.
_PROCESSES = multiprocessing.get_context(
    "forkserver" if sys.platform == "linux" else "spawn"
)
_PROCESSES.set_forkserver_preload(_SHARED)


def _end_with_the_build() -> None:
    multiprocessing.parent_process().join()
    os._exit(1)


def _serve(connection: str, folder: Path) -> None:
    """Be the kernel."""
    import matplotlib

    gc.freeze()  # What was imported is no garbage, and need not be searched again.
    threading.Thread(target=_end_with_the_build, daemon=True).start()
    os.chdir(folder)
    os.environ["TQDM_DISABLE"] = "1"
    matplotlib.rcParams["backend"] = "module://matplotlib_inline.backend_inline"
    IPKernelApp.launch_instance(
        ["-f", connection, "--log-level=ERROR", "--HistoryManager.enabled=False"],
        parent_handle=os.getppid(),  # A kernel that has a parent prints no greeting.
    )


class _Client(AsyncKernelClient):
    process: BaseProcess

    async def is_alive(self) -> bool:
        """Ask the system, since a busy machine can miss a heartbeat."""
        return self.process.is_alive()

    _async_is_alive = is_alive


async def _run_cells(
    notebook: NotebookNode, connection: str, process: BaseProcess
) -> None:
    runner = NotebookClient(
        notebook, timeout=_PATIENCE, record_timing=False, coalesce_streams=True
    )
    runner.kc = client = _Client(connection_file=connection)
    client.process = process
    client.load_connection_file()
    client.start_channels(hb=False)
    try:
        await client.wait_for_ready(_PATIENCE)
        client.allow_stdin = False
        for number, cell in enumerate(notebook.cells):
            await runner.async_execute_cell(cell, number)
    finally:
        client.shutdown()
        process.join(_GRACE)
        client.stop_channels()


def run(notebook: NotebookNode, folder: Path) -> None:
    """Fill in the notebook's outputs, by running it in ``folder``."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # The notebooks run side by side.
    with tempfile.TemporaryDirectory() as private:
        connection, _ = write_connection_file(
            f"{private}/kernel.json",
            ip=f"{private}/socket",
            transport="ipc",
            key=os.urandom(16).hex().encode(),
        )
        process = _PROCESSES.Process(target=_serve, args=(connection, folder))
        process.start()
        try:
            asyncio.run(_run_cells(notebook, connection, process))
        finally:
            process.kill()
            process.join()
