"""The reader's edition of a notebook, which any notebook viewer can show.

It has the site's numbers, captions and references in plain Markdown. The authors' ties
are gone, and what the site folds is folded, in JupyterLab's way and in Colab's.
"""

import re
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import nbformat
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from . import citations
from .chapters import BOOK, all_notebooks, read
from .exercises import room_to_work, stretches
from .homes import Alone, cell_id
from .numbering import figure_of, targets
from .plain import Plain, linked, numbered_title

_MARKDOWN = MarkdownIt().use(dollarmath_plugin).disable("inline")
_EQUATION = re.compile(r"\\tag\{([\d.]+)\}")
_EXERCISE = re.compile(r"### Exercise ([\d.]+)")
_INSTALL = """\
# @title Install hierbayes, if it is missing
import importlib.util

if importlib.util.find_spec("hierbayes") is None:
    %pip install --quiet "git+https://github.com/{repository}"
    importlib.invalidate_caches()"""


def pages() -> list[Path]:
    """The pages that have an edition: every notebook but the front page."""
    return [path for path in all_notebooks() if path.parent != BOOK]


def _cut(text: str) -> list[str]:
    """Markdown, cut so that whatever a link or a fold needs begins a cell.

    That is each heading, and the sentence that leads to each numbered equation.
    """
    lines = text.splitlines()
    blocks = [x for x in _MARKDOWN.parse(text) if x.level == 0 and x.map]
    cuts = {0, len(lines)}
    for before, block in pairwise([None, *blocks]):
        start, end = block.map
        if block.type == "heading_open":
            cuts.add(start)
            if lines[start].startswith(("# ", "#### Solution")):
                cuts.add(end)
        elif _EQUATION.search("\n".join(lines[start:end])):
            leads_in = before is not None and before.type == "paragraph_open"
            cuts.add(before.map[0] if leads_in else start)
    parts = ("\n".join(lines[start:end]) for start, end in pairwise(sorted(cuts)))
    return [part.strip() for part in parts if part.strip()]


def _prose(cell: NotebookNode, plain: Plain) -> Iterator[NotebookNode]:
    for number, text in enumerate(_cut(plain.text(cell.source))):
        if found := _EXERCISE.match(text):
            id = cell_id("exercise", found[1])
        elif found := _EQUATION.search(text):
            id = cell_id("equation", found[1])
        else:
            id = f"{cell.id}-text-{number}"
        new = new_markdown_cell(text, id=id)
        if text.startswith("#### Solution"):
            new.metadata["jp-MarkdownHeadingCollapsed"] = True
        yield new


def _folded(source: str, id: str) -> NotebookNode:
    """A code cell of which only the first line shows. Colab wants `# @title` there."""
    folds = {"jupyter": {"source_hidden": True}, "cellView": "form"}
    return new_code_cell(source, id=id, metadata=folds)


def _stored(output: NotebookNode) -> NotebookNode:
    """An output as a notebook shows it before its reader has run anything."""
    output = nbformat.from_dict(output)  # a copy
    if "execution_count" in output:
        output.execution_count = None
    if "image/png" in output.get("data", {}):
        # Jupyter runs no script that came in a file, so a slider starts as its still.
        output.data.pop("text/html", None)
    return output


def _code(cell: NotebookNode, plain: Plain, outputs: bool) -> Iterator[NotebookNode]:
    tags, figure = cell.metadata.get("tags", []), figure_of(cell)
    id, purpose = cell.id, "The working"
    if figure:
        target = targets()[figure["name"]]
        id, purpose = cell_id("figure", target.number), f"Draw {target.name}"
    elif "hide-cell" in tags:
        purpose = "A check"

    if "hide-cell" in tags or "hide-input" in tags:
        new = _folded(f"# @title {purpose}\n{cell.source}", id)
    else:
        new = new_code_cell(cell.source, id=id)
    if outputs and "hide-cell" not in tags:
        new.outputs = [_stored(output) for output in cell.outputs]
    yield new
    if figure:
        yield new_markdown_cell(plain.caption(figure), id=f"{id}-caption")


def _opening(path: Path, home: Alone, has_solutions: bool) -> list[NotebookNode]:
    """The title, and how to get the library and run the notebook."""
    book = linked("*Borrowing Strength*", home.on_site(path))
    if home.repository:
        library = "The next cell installs its library, `hierbayes`, if that is missing."
    else:
        library = (
            "It needs the library `hierbayes`. If `import hierbayes` fails, "
            "`pip install` the `.whl` file that comes with the handouts and is on the "
            "book's front page, or run `pip install .` in a clone of the book."
        )
    text = (
        f"# {numbered_title(path)}\n\n> This notebook is from {book}. {library}\n>\n"
        "> Run the cells in order, the folded ones too. Running them draws the "
        "figures and makes the sliders move. Click a folded cell to read its code."
    )
    if has_solutions:
        text += (
            " Shift+Enter on a solution's heading opens it, so try the exercise first."
        )
    cells = [new_markdown_cell(text, id="title")]
    if home.repository:
        cells.append(_folded(_INSTALL.format(repository=home.repository), "install"))
    return cells


def _references(keys: set[str]) -> NotebookNode:
    in_order = sorted(keys, key=lambda key: (citations.authors_and_year(key), key))
    entries = "\n".join(f"- {citations.in_full(key)}" for key in in_order)
    return new_markdown_cell(f"## References\n\n{entries}", id="references")


def edition(
    path: Path,
    home: Alone,
    executed: NotebookNode | None = None,
    solutions: bool = True,
) -> NotebookNode:
    """The notebook at ``path``, for a reader who will open it in ``home``.

    It has outputs if ``executed`` is given, which is the same notebook after a run.
    Without ``solutions`` it is a handout.
    """
    source = executed or read(path)
    plain = Plain(path, partial(home.link, path), home.cell(path, path, "references"))
    cells = []
    for stretch in stretches(source, path.name):
        if stretch.is_solution:
            cells += room_to_work(stretch)
            if not solutions:
                continue
        for cell in stretch.cells:
            if "remove-cell" in cell.metadata.get("tags", []):
                continue
            if cell.cell_type == "markdown":
                cells += _prose(cell, plain)
            else:
                cells += _code(cell, plain, outputs=executed is not None)
    if not cells[0].source.startswith("# "):
        raise ValueError(f"{path.name} does not begin with its title.")
    folded = [x.id for x in cells if "jp-MarkdownHeadingCollapsed" in x.metadata]
    cells[:1] = _opening(path, home, has_solutions=bool(folded))
    if plain.cited:
        cells.append(_references(plain.cited))

    for cell in cells:
        cell.metadata.id = cell.id  # where Colab looks for it
    metadata = source.metadata | {"colab": {"collapsed_sections": folded}}
    return new_notebook(cells=cells, metadata=metadata)


def write(notebook: NotebookNode, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)
