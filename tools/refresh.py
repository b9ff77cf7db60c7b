"""Re-execute notebooks in place, keeping only the text that nbval compares."""

import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from .chapters import notebooks, read

KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


def strip(notebook: nbformat.NotebookNode) -> None:
    """Drop images, HTML and whatever else differs from one machine to the next."""
    notebook.metadata = {"kernelspec": KERNEL, "language_info": {"name": "python"}}
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        for output in cell.get("outputs", []):
            if "data" in output:
                output.data = {"text/plain": output.data["text/plain"]}
                output.metadata = {}


def refresh(path: Path) -> None:
    notebook = read(path)
    NotebookClient(
        notebook,
        kernel_name="python3",
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": path.parent}},
    ).execute()
    notebook.nbformat_minor = 5
    strip(notebook)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in [Path(name) for name in sys.argv[1:]] or notebooks():
        began = time.perf_counter()
        refresh(path)
        print(f"{time.perf_counter() - began:5.1f} s  {path.parent.name}/{path.name}")
