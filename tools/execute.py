"""Run notebooks side by side, and keep their outputs until something they use changes."""

import hashlib
import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from importlib.metadata import distributions
from pathlib import Path

import joblib
import nbformat

from . import kernels, numba_cache
from .chapters import ROOT, read


def _code_cells(notebook: nbformat.NotebookNode) -> list[nbformat.NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


class Outputs:
    """The outputs of the notebooks under ``root``, stored in ``_build/executed``.

    A file there is named after everything that went into it: the notebook's code, the
    library, the data, the locked and the installed versions, and the runner. So a
    changed input can never find an old result, and a change to prose alone always does.
    """

    def __init__(self, root: Path = ROOT) -> None:
        self._root = root
        self._folder = root / "_build" / "executed"
        inputs = [
            *root.glob("lib/**/*"),
            *root.glob("data/**/*"),
            root / "requirements.lock",
        ]
        digest = hashlib.sha256()
        for runner in ("execute.py", "kernels.py", "forked.py"):
            digest.update(Path(__file__).with_name(runner).read_bytes())
        for path in sorted(inputs):
            if path.is_file() and "__pycache__" not in path.parts:
                digest.update(path.relative_to(root).as_posix().encode())
                digest.update(hashlib.sha256(path.read_bytes()).digest())
        installed = sorted({f"{d.name} {d.version}" for d in distributions()})
        digest.update(json.dumps([sys.version, installed]).encode())
        self._shared = digest.hexdigest()
        numba_cache.forget_if_stale(root / "lib")

    def file(self, path: Path) -> Path:
        code = [cell.source for cell in _code_cells(read(path))]
        key = hashlib.sha256(json.dumps([self._shared, code]).encode()).hexdigest()
        return self._folder / f"{path.stem}.{key[:20]}.json"

    def executed(self, path: Path) -> nbformat.NotebookNode:
        """The notebook as it now reads, with its outputs."""
        notebook, stored = read(path), json.loads(self.file(path).read_text("utf-8"))
        for count, (cell, outputs) in enumerate(
            zip(_code_cells(notebook), stored, strict=True), 1
        ):
            cell.outputs, cell.execution_count = nbformat.from_dict(outputs), count
        return notebook

    def _run(self, path: Path) -> float:
        began = time.perf_counter()
        target = self.file(path)
        notebook = read(path)
        kernels.run(notebook, path.parent, self._root / "lib")
        for old in self._folder.glob(f"{path.stem}.*"):
            old.unlink()
        partial = target.with_suffix(".part")  # An interrupted write is never found.
        partial.write_text(
            json.dumps([c.outputs for c in _code_cells(notebook)]), "utf-8"
        )
        partial.replace(target)
        return time.perf_counter() - began

    def update(self, paths: list[Path], force: bool = False) -> list[Path]:
        """Run those notebooks that have no current outputs, and return them."""
        self._folder.mkdir(parents=True, exist_ok=True)
        due = [path for path in paths if force or not self.file(path).exists()]
        due.sort(key=lambda path: -path.stat().st_size)  # the longest first
        print(f"Running {len(due)} of {len(paths)} notebooks", flush=True)
        failures = []
        # Unlike os.cpu_count, this heeds a container's limit.
        with ThreadPoolExecutor(joblib.cpu_count()) as pool:
            runs = {pool.submit(self._run, path): path for path in due}
            try:
                for number, run in enumerate(as_completed(runs), 1):
                    name = runs[run].relative_to(self._root)
                    try:
                        outcome = f"{run.result():5.1f} s"
                    except Exception as error:  # No failure may hide the others.
                        outcome = " failed"
                        failures.append(f"In {name}: {error}")
                    print(f"[{number:2}/{len(due)}] {outcome}  {name}", flush=True)
            finally:
                pool.shutdown(cancel_futures=True)
        if failures:
            raise RuntimeError("\n\n".join(failures))
        return due
