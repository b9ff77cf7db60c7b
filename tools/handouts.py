"""Write student copies of the notebooks: no solutions, no outputs, no Sphinx markup."""

import re
import sys
from functools import cache
from pathlib import Path

import nbformat
from pybtex.database import parse_file

from .chapters import BOOK, notebooks, read, title


@cache
def _citations() -> dict[str, tuple[str, str]]:
    """The authors and year behind each citation key."""
    found = {}
    for path in BOOK.rglob("*.bib"):
        for key, entry in parse_file(path).entries.items():
            names = [" ".join(person.last_names) for person in entry.persons["author"]]
            authors = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
            found[key] = re.sub(r"[{}\\']", "", authors), entry.fields["year"]
    return found


def _role(name: str, target: str, folder: Path) -> str:
    if name.startswith("cite"):
        cited = [_citations()[key.strip()] for key in target.split(",")]
        if name == "cite:t":
            return "; ".join(f"{authors} ({year})" for authors, year in cited)
        return "(" + "; ".join(f"{authors} {year}" for authors, year in cited) + ")"
    if "<" in target:
        return target.split("<")[0].strip()
    if name == "doc":
        return f'"{title(folder / target)}"'
    return {"numref": "the figure", "eq": "the equation"}.get(name, target)


def plain_markdown(text: str, folder: Path) -> str:
    """MyST's roles and directives, rewritten for any notebook viewer."""
    text = re.sub(r"\{([a-z:]+)\}`([^`]+)`", lambda m: _role(m[1], m[2], folder), text)
    directive = (
        r"(?ms)^(`{3,}|:{3,})\{(\w+)\} *([^\n]*)\n(?::[\w-]+:[^\n]*\n)*(.*?)^\1$"
    )
    text = re.sub(
        directive, lambda m: f"**{m[3] or m[2].capitalize()}**\n\n{m[4]}", text
    )
    return re.sub(r"(?m)^\([\w-]+\)=\n", "", text).strip()


def handout(path: Path) -> nbformat.NotebookNode:
    notebook, cells, in_solution = read(path), [], False
    for cell in notebook.cells:
        if "{solution-start}" in cell.source:
            in_solution = True
            cells.append(nbformat.v4.new_code_cell("# Your answer", id=cell.id))
        elif in_solution or "remove-cell" in cell.metadata.get("tags", []):
            pass
        elif cell.cell_type == "markdown":
            text = plain_markdown(cell.source, path.parent)
            cells.append(nbformat.v4.new_markdown_cell(text, id=cell.id))
        else:
            cells.append(nbformat.v4.new_code_cell(cell.source, id=cell.id))
            if figure := cell.metadata.get("mystnb", {}).get("figure"):
                caption = plain_markdown(figure["caption"], path.parent)
                cells.append(
                    nbformat.v4.new_markdown_cell(caption, id=f"{cell.id}-note")
                )
        in_solution &= "{solution-end}" not in cell.source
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
