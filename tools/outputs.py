"""A Sphinx extension that gives each notebook its outputs, running those that need it."""

from pathlib import Path
from typing import Any

import nbformat
from bs4 import BeautifulSoup

from .chapters import all_notebooks
from .execute import Outputs
from .generated import fill
from .markup import as_text
from .papers import add_labels


def _as_markdown(html: str) -> str | None:
    """An output's table and the text about it, in a form that LaTeX can typeset."""
    page = BeautifulSoup(html, "html.parser")
    if page.table is None:
        return None
    rows: list[list[str]] = []
    tall: dict[int, int] = {}  # for each column, the rows that a cell above still fills
    for row in page.table.find_all("tr"):
        above, tall = (
            tall,
            {column: left - 1 for column, left in tall.items() if left > 1},
        )
        cells: list[str] = []
        for cell in row.find_all(["th", "td"]):
            while len(cells) in above:  # under a tall cell
                cells.append("")
            if (height := int(cell.get("rowspan", 1))) > 1:
                tall[len(cells)] = height - 1
            for mark in cell.find_all("sup", string=True):
                mark.string = f" ({mark.string})"
            cells += [as_text(cell.get_text().strip())] + [""] * (
                int(cell.get("colspan", 1)) - 1
            )
        rows.append(cells)
    depth = len(page.table.thead.find_all("tr"))
    head = [
        " ".join(filter(None, column)) for column in zip(*rows[:depth], strict=True)
    ]
    names = len(page.table.tbody.tr.find_all("th")) or 1
    rule = [":--"] * names + ["--:"] * (len(head) - names)
    table = "\n".join(
        "| " + " | ".join(row) + " |" for row in [head, rule, *rows[depth:]]
    )
    if page.find(class_="ledger"):  # It may run over pages, where LaTeX cannot fit it.
        widths = " ".join(["30", *["13"] * (len(head) - 3), "19", "15"])
        table = f"```{{table}}\n:widths: {widths}\n\n{table}\n```"
    before = [as_text(p.get_text(" ")) for p in page.table.find_all_previous("p")]
    notes = [
        f"({i}) " * (x.parent.name == "ol") + as_text(x.get_text())
        for i, x in enumerate(page.table.find_all_next(["li", "p"]), 1)
    ]
    return "\n\n".join([*before, table, *notes])


def _run(app: Any) -> None:
    app.notebook_outputs = Outputs()
    app.notebook_outputs.update(all_notebooks())


def _insert(app: Any, docname: str, source: list[str]) -> None:
    path = Path(app.env.doc2path(docname))
    if path.suffix != ".ipynb":
        return
    notebook = app.notebook_outputs.executed(path)
    add_labels(path, notebook)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = fill(cell.source)
        for data in (
            x.data for x in cell.get("outputs", []) if "text/html" in x.get("data", {})
        ):
            if app.builder.format != "latex":
                data.pop("image/png", None)  # a slider's still
            elif "image/png" not in data and (table := _as_markdown(data["text/html"])):
                data["text/markdown"] = table
    source[0] = nbformat.writes(notebook)


def setup(app: Any) -> dict[str, bool]:
    app.connect("builder-inited", _run)
    app.connect("source-read", _insert)
    return {"parallel_read_safe": True}
