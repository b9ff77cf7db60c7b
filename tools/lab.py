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

_RECORD = ".written.json"  # the digest of each file, as we last wrote it


def contents() -> nbformat.NotebookNode:
    """A page of links, since the folders do not show the chapters' order."""
    lines = [
        "# Borrowing Strength",
        "",
        "These notebooks are yours to run and to change. `make lab` never overwrites "
        "one that you have saved. For a fresh copy, rename or delete yours, and run "
        "`make lab` again.",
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
    return hashlib.sha256(content).hexdigest()


def update(folder: Path, notebooks: dict[str, nbformat.NotebookNode]) -> list[str]:
    """Write each notebook, unless its file has changed since we did. Name those."""
    record = folder / _RECORD
    written = json.loads(record.read_text("utf-8")) if record.exists() else {}
    kept = []
    for name, notebook in notebooks.items():
        file = folder / name
        if file.exists() and _digest(file.read_bytes()) != written.get(name):
            kept.append(name)
            continue
        content = nbformat.writes(notebook).encode()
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
        print(f"Kept your {name}. For a fresh copy, rename or delete it.")


if __name__ == "__main__":
    main(ROOT / publishing.READERS_FOLDER)
