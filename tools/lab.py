"""Write the reader's edition for `make lab` and Binder, and leave the reader's work be.

No notebook is run. One has its figures if `make book` has left current ones.
"""

import hashlib
import json
from pathlib import Path

import nbformat
from nbformat.v4 import new_markdown_cell, new_notebook

from . import publishing
from .chapters import BOOK, ROOT, read
from .edition import edition, pages
from .execute import Outputs
from .homes import Folder
from .numbering import parts
from .plain import numbered_title

_RECORD = ".written.json"  # the digest of each notebook, as we last wrote it


def contents() -> nbformat.NotebookNode:
    """A page of links, since the folders do not show the chapters' order."""
    lines = [
        "# Borrowing Strength",
        "",
        "These notebooks are yours to run and to change. `make lab` never overwrites "
        "one that you have edited or run. For a fresh copy, rename or delete yours, "
        "and run `make lab` again.",
    ]
    for caption, files in parts().items():
        lines += ["", f"## {caption}", ""]
        lines += [
            f"[{numbered_title(path)}]({path.relative_to(BOOK).as_posix()})  "
            for path in files
            if path in pages()
        ]
    cell = new_markdown_cell("\n".join(lines), id="contents")
    return new_notebook(cells=[cell], metadata=read(pages()[0]).metadata)


def _digest(content: bytes) -> str:
    """It changes when a cell is edited or run, and not when the file is only opened.

    JupyterLab saves a notebook that it has opened, with the kernel's version in it.
    """
    try:
        cells = json.loads(content)["cells"]
    except (ValueError, KeyError, TypeError):
        return "no notebook"
    work = [
        [x.get("source"), x.get("execution_count"), x.get("metadata")] for x in cells
    ]
    return hashlib.sha256(json.dumps(work, sort_keys=True).encode()).hexdigest()


def update(folder: Path, notebooks: dict[str, nbformat.NotebookNode]) -> list[str]:
    """Write each notebook, unless the reader has edited or run it since we did.

    Return the names of those that the reader has kept although we have a newer one.
    """
    record = folder / _RECORD
    written = json.loads(record.read_text("utf-8")) if record.exists() else {}
    kept = []
    for name, notebook in notebooks.items():
        file = folder / name
        content = nbformat.writes(notebook).encode()
        if file.exists() and _digest(file.read_bytes()) != written.get(name):
            if _digest(content) != written.get(name):
                kept.append(name)
            continue
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
        written[name] = _digest(content)
        record.write_text(json.dumps(written), "utf-8")
    return kept


def main(folder: Path) -> None:
    home, outputs = Folder(publishing.repository(), publishing.site()), Outputs()
    notebooks = {"contents.ipynb": contents()}
    for path in pages():
        executed = outputs.executed(path) if outputs.file(path).exists() else None
        notebooks[path.relative_to(BOOK).as_posix()] = edition(path, home, executed)
    kept = update(folder, notebooks)
    print(f"The reader's edition is in {folder}")
    for name in kept:
        print(f"Kept your {name}. For the book's newer copy, rename or delete it.")


if __name__ == "__main__":
    main(ROOT / publishing.READERS_FOLDER)
