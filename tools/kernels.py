"""Running one notebook in a new kernel, by the road that suits the system."""

import os
import sys
from pathlib import Path

from nbclient import NotebookClient
from nbformat import NotebookNode

# Seconds for any one cell. The slowest, with its compiling, needs under a minute.
CELL_TIMEOUT = 300


def can_fork() -> bool:
    """Whether to start kernels as copies of one process, which is safe only on Linux.

    ``ORDINARY_KERNELS=1`` makes Linux take the road that the other systems take.
    """
    return sys.platform == "linux" and os.environ.get("ORDINARY_KERNELS") != "1"


def run(notebook: NotebookNode, folder: Path, library: Path) -> None:
    """Fill in the notebook's outputs, by running it in ``folder``.

    The kernel looks for packages in ``library`` first, whatever is installed.
    """
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # Notebooks run side by side.
    runner = NotebookClient(
        notebook,
        timeout=CELL_TIMEOUT,
        coalesce_streams=True,
        resources={"metadata": {"path": str(folder)}},
    )
    if can_fork():
        from . import forked

        forked.execute(runner, folder, library)
    else:
        search = os.pathsep.join([str(library), os.environ.get("PYTHONPATH", "")])
        settings = {"PYTHONPATH": search.rstrip(os.pathsep), "TQDM_DISABLE": "1"}
        runner.execute(env=os.environ | settings)
