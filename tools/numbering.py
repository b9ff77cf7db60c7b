"""The numbers that the site gives to chapters, equations, figures and exercises.

They are read from the sources, so that nothing has to be built first.
`make check-pages` holds them to the site's.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nbformat
import yaml
from docutils.nodes import make_id

from .chapters import ROOT, read

_NAMES = {
    "chapter": "Chapter {}",
    "equation": "({})",
    "figure": "Fig. {}",
    "exercise": "Exercise {}",
}
# Each group is named after the kind of thing whose label it finds.
_LABELS = re.compile(
    r"^\((?P<chapter>[\w-]+)\)=\n+# "
    r"|\$\$ *\((?P<equation>[\w-]+)\)"
    r"|\{exercise\}.*\n(?::[\w-]+:.*\n)*?:label: *(?P<exercise>\S+)",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Target:
    """Something that the book numbers, and can refer to by its label."""

    label: str
    kind: str
    number: str
    page: Path

    @property
    def name(self) -> str:
        """What a reference prints, such as "Chapter 4" or "(4.2)"."""
        return _NAMES[self.kind].format(self.number)

    @property
    def anchor(self) -> str:
        """Its id in its page of the site."""
        prefix = "equation-" if self.kind == "equation" else ""
        return make_id(prefix + self.label)


def figure_of(cell: nbformat.NotebookNode) -> dict[str, str]:
    """The name and the caption of a cell's figure, if it has one."""
    return cell.metadata.get("mystnb", {}).get("figure", {})


def source(name: Path) -> Path:
    """The file behind a page that is named without its ending."""
    markdown = name.with_suffix(".md")
    return markdown if markdown.exists() else name.with_suffix(".ipynb")


@cache
def _contents() -> dict:
    return yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))


def parts() -> dict[str, list[Path]]:
    """Each Part's caption, with its pages in order."""
    return {
        part["caption"]: [source(ROOT / entry["file"]) for entry in part["chapters"]]
        for part in _contents()["parts"]
    }


@cache
def chapter_numbers() -> dict[Path, int]:
    """The chapters in order. The front page and the appendix have no numbers."""
    pages = [
        page
        for part in _contents()["parts"]
        if part.get("numbered")
        for page in parts()[part["caption"]]
    ]
    return {page: number for number, page in enumerate(pages, 1)}


def _labels(page: Path) -> Iterator[tuple[str, str]]:
    """The kind and the label of each numbered thing in a notebook, in order."""
    for cell in read(page).cells:
        if "remove-cell" in cell.metadata.get("tags", []):
            continue
        if cell.cell_type == "markdown":
            for found in _LABELS.finditer(cell.source):
                yield found.lastgroup, found[found.lastgroup]
        elif figure := figure_of(cell):
            yield "figure", figure["name"]


@cache
def targets() -> dict[str, Target]:
    """Everything that has a number, by its label, in the book's order."""
    pages = [source(ROOT / _contents()["root"])]
    pages += [page for part in parts().values() for page in part]
    found = {}
    counts: Counter[tuple[str, int | None]] = Counter()
    for page in pages:
        if page.suffix != ".ipynb":
            continue
        chapter = chapter_numbers().get(page)
        for kind, label in _labels(page):
            counts[kind, chapter] += 1
            count = counts[kind, chapter]
            if kind != "chapter":
                # The pages that have no number share one count.
                number = f"{chapter}.{count}" if chapter else str(count)
                found[label] = Target(label, kind, number, page)
            elif chapter:
                found[label] = Target(label, kind, str(chapter), page)
    return found
