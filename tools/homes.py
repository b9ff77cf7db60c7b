"""The places where a reader opens a notebook, and where its links lead from each."""

import re
from dataclasses import dataclass
from pathlib import Path

from .chapters import BOOK, ROOT
from .numbering import Target

# Colab opens notebooks from a branch on GitHub, not from a site.
COLAB_BRANCH = "colab"


def cell_id(kind: str, number: str) -> str:
    """The id of the cell that holds an equation, a figure or an exercise."""
    return re.sub(r"\W", "-", f"{kind}-{number}")


def _cell_of(target: Target | None) -> str | None:
    if target is None or target.kind == "chapter":
        return None
    return cell_id(target.kind, target.number)


@dataclass(frozen=True)
class Alone:
    """A notebook that was downloaded by itself. The other pages are on the site.

    ``repository`` is ``OWNER/NAME`` on GitHub, and ``site`` is the site's address.
    Without one, a reference to another page keeps its words and has no link.
    """

    repository: str | None = None
    site: str | None = None

    def link(self, here: Path, page: Path, target: Target | None) -> str | None:
        """The address of a page, or of something in it, from the notebook ``here``."""
        if self._has(here, page):
            return self.cell(here, page, _cell_of(target))
        return self.on_site(page, target)

    def on_site(self, page: Path, target: Target | None = None) -> str | None:
        if self.site is None:
            return None
        address = (
            f"{self.site}/{page.relative_to(ROOT).with_suffix('.html').as_posix()}"
        )
        return f"{address}#{target.anchor}" if target else address

    def _has(self, here: Path, page: Path) -> bool:
        """Whether the reader has this page as a notebook."""
        return page == here

    def cell(self, here: Path, page: Path, id: str | None) -> str:
        """The address of a cell. JupyterLab needs the file's name even for its own."""
        file = page.name if page == here else f"../{page.parent.name}/{page.name}"
        return f"{file}#cell-id={id}" if id else file


class Folder(Alone):
    """A notebook among all the others, as `make lab` and the handouts have them."""

    def _has(self, here: Path, page: Path) -> bool:
        return page == here or (page.suffix == ".ipynb" and page.parent != BOOK)


class Colab(Folder):
    """A notebook in Colab, which reads it and the others from the repository."""

    def notebook(self, page: Path) -> str:
        github = f"github/{self.repository}/blob/{COLAB_BRANCH}"
        file = page.relative_to(BOOK).as_posix()
        return f"https://colab.research.google.com/{github}/{file}"

    def cell(self, here: Path, page: Path, id: str | None) -> str:
        if id is None:
            return self.notebook(page)
        file = "" if page == here else self.notebook(page)
        return f"{file}#scrollTo={id}"
