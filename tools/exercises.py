"""Where a chapter's solutions are, and the checks that a student's answers get."""

import base64
import json
import re
import textwrap
from dataclasses import dataclass, field

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

from hierbayes.answers import KEY_PREFIX

_MARKER = re.compile(r"(?ms)(^(?:`{3,}|:{3,})\{solution-\w+\}.*?^(?:`{3,}|:{3,})$)")


@dataclass
class Stretch:
    """Cells that follow one another, and are one solution or have none."""

    is_solution: bool
    cells: list[NotebookNode] = field(default_factory=list)


def stretches(notebook: NotebookNode, name: str) -> list[Stretch]:
    """The notebook cut where a solution starts or ends, even within a cell."""
    found = [Stretch(is_solution=False)]
    for cell in notebook.cells:
        if cell.cell_type != "markdown" or not _MARKER.search(cell.source):
            found[-1].cells.append(cell)
            continue
        for number, text in enumerate(_MARKER.split(cell.source)):
            if "{solution-start}" in text:
                found.append(Stretch(is_solution=True))
            found[-1].cells.append(new_markdown_cell(text, id=f"{cell.id}-{number}"))
            if "{solution-end}" in text:
                found.append(Stretch(is_solution=False))
    if found[-1].is_solution:
        raise ValueError(f"The last solution in {name} never ends.")
    return found


def answer_keys(cell: NotebookNode) -> list[str]:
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


def room_to_work(solution: Stretch) -> list[NotebookNode]:
    """A cell for the student's own solution, and one for each answer to be checked."""
    id = solution.cells[0].id
    cells = [new_code_cell("# Your answer", id=f"{id}-answer")]
    keys = [key for cell in solution.cells for key in answer_keys(cell)]
    for number, key in enumerate(keys):
        cells.append(new_code_cell(_check(key), id=f"{id}-check-{number}"))
    return cells
