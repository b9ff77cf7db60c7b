"""Write student copies of the notebooks: checks in place of solutions, and no outputs."""

import base64
import json
import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

import nbformat

from hierbayes.answers import KEY_PREFIX

from .chapters import BOOK, notebooks, read
from .plain import Plain

_MARKER = re.compile(r"(?ms)(^(?:`{3,}|:{3,})\{solution-\w+\}.*?^(?:`{3,}|:{3,})$)")


def answer_keys(cell: nbformat.NotebookNode) -> list[str]:
    """What `hb.answer_key` printed in a cell, which nbval holds to be true."""
    printed = "".join(output.get("text", "") for output in cell.get("outputs", []))
    return [
        x.removeprefix(KEY_PREFIX)
        for x in printed.splitlines()
        if x.startswith(KEY_PREFIX)
    ]


def _check(key: str) -> str:
    asks = textwrap.wrap(f"To check your work, give {json.loads(key)['asks']}.", 80)
    hidden = base64.b64encode(key.encode()).decode()
    lines = [
        *(f"# {line}" for line in asks),
        "answer = None",
        f'hb.check_answer(answer, "{hidden}")',
    ]
    return "\n".join(lines)


def _cut_at_markers(path: Path) -> Iterator[nbformat.NotebookNode]:
    """The cells, cut so that a solution's start or end shares its cell with nothing."""
    for cell in read(path).cells:
        if cell.cell_type == "markdown" and _MARKER.search(cell.source):
            for number, text in enumerate(_MARKER.split(cell.source)):
                yield nbformat.v4.new_markdown_cell(text, id=f"{cell.id}-{number}")
        else:
            yield cell


def handout(path: Path) -> nbformat.NotebookNode:
    plain = Plain(path)
    cells = []
    in_solution = False
    for cell in _cut_at_markers(path):
        if "{solution-start}" in cell.source:
            in_solution = True
            cells.append(nbformat.v4.new_code_cell("# Your answer", id=cell.id))
        elif "{solution-end}" in cell.source:
            in_solution = False
        elif in_solution:
            for number, key in enumerate(answer_keys(cell)):
                cells.append(
                    nbformat.v4.new_code_cell(_check(key), id=f"{cell.id}-{number}")
                )
        else:
            cells += plain.cells(cell)
    if in_solution:
        raise ValueError(f"The last solution in {path.name} never ends.")
    notebook = read(path)
    notebook.cells = cells
    return notebook


def write_all(folder: Path) -> None:
    for path in notebooks():
        target = folder / path.relative_to(BOOK)
        target.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(handout(path), target)


if __name__ == "__main__":
    write_all(Path(sys.argv[1]))
    print(f"Wrote {len(notebooks())} notebooks to {sys.argv[1]}")
