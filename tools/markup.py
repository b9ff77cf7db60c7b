"""Small pieces of MyST Markdown, for the pages that are generated."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .chapters import BOOK
from .numbering import targets


def as_text(text: str) -> str:
    """Text that Markdown will show as it stands."""
    return re.sub(r"([\\`*_{}\[\]<>$|~&#])", r"\\\1", text)


def table(head: Iterable[Any], rows: Iterable[Iterable[Any]], rule: str) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (head, *rows)]
    return "\n".join([lines[0], rule, *lines[1:]])


def table_of_words(
    head: list[str], rows: Iterable[Iterable[Any]], widths: list[int]
) -> str:
    """A table whose cells wrap, in print too. The widths are shares of the page."""
    body = table(head, rows, "|:--" * len(head) + "|")
    return f":::{{table}}\n:widths: {' '.join(map(str, widths))}\n\n{body}\n:::"


def reference(page: Path) -> str:
    """A link to a chapter by its number, or to any other page by its title."""
    for target in targets().values():
        if target.kind == "chapter" and target.page == page:
            return f"{{numref}}`{target.label}`"
    return f"{{doc}}`/book/{page.relative_to(BOOK).with_suffix('').as_posix()}`"
