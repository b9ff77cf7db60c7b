"""Finding the book's notebooks, and reading what they hold."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import nbformat

ROOT = Path(__file__).resolve().parents[1]
BOOK = ROOT / "book"


def _in_folders() -> list[Path]:
    return sorted(BOOK.glob("*/*.ipynb"))


def notebooks() -> list[Path]:
    """The chapters."""
    return [path for path in _in_folders() if path.parent.name != "appendix"]


def all_notebooks() -> list[Path]:
    """The front page, the chapters, and the appendix pages that are notebooks."""
    return [*BOOK.glob("*.ipynb"), *_in_folders()]


def read(path: Path) -> nbformat.NotebookNode:
    return nbformat.read(path, as_version=4)


def title(path: Path) -> str:
    """The first heading of a page, given with or without its ending."""
    page = path.with_suffix(".md")
    text = (
        page.read_text("utf-8") if page.exists() else prose(path.with_suffix(".ipynb"))
    )
    return next(line[2:] for line in text.splitlines() if line.startswith("# "))


def prose(path: Path) -> str:
    """A notebook's text and figure captions."""
    return "\n".join(
        cell.source
        if cell.cell_type == "markdown"
        else cell.metadata.get("mystnb", {}).get("figure", {}).get("caption", "")
        for cell in read(path).cells
    )


@dataclass(frozen=True)
class Check:
    """Where a chapter checks one row of the ledger."""

    paper: str
    id: str
    chapter: str
    cell: int
    derived: bool  # whether the chapter derived its tolerance


def checks() -> Iterator[Check]:
    """Every ledger row in the chapters' stored outputs, which nbval holds to be true."""
    for path in notebooks():
        chapter = path.relative_to(BOOK).with_suffix("").as_posix()
        for number, cell in enumerate(read(path).cells):
            for output in cell.get("outputs", []):
                text = output.get("data", {}).get("text/plain", "")
                if text.startswith("Ledger "):
                    head, _, *rows = text.splitlines()
                    paper = head.split()[1].removesuffix(":")
                    yield from (
                        Check(
                            paper, r.split()[0], chapter, number, r.endswith(" derived")
                        )
                        for r in rows
                    )
