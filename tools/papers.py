"""Each paper's tables, figures and examples, and where the book has its versions.

``book/papers/PAPER.csv`` lists them in the paper's order, with these columns.

item, subject
    Its name in the paper, and what it is about.
rows
    The ledger's locations that judge it, with ``|`` between them.
chapter, kind, key
    Where our version is. A ``figure`` is found by its name. A ``table`` is the first
    whose text has every word of the key, so choose numbers that the paper prints.
    ``ledger`` is the cell that checks the item's first row, ``paper`` is the section
    "Against the paper", and ``chapter`` is the top of the page. These need no key.
data
    A data set to link to.
note
    Words to follow the ledger's verdict, or to stand for it.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nbformat

import hierbayes as hb
from hierbayes.ledger import Entry

from .chapters import BOOK, Check, checks, read
from .markup import as_text, reference, table_of_words
from .numbering import chapter_numbers, figure_of

PAPERS = {
    "casella_1992": "Casella (1992)",
    "kass_steffey_1989": "Kass and Steffey (1989)",
    "achcar_1994": "Achcar (1994)",
    "hsu_1995": "Hsu (1995)",
    "gelfand_1990": "Gelfand et al. (1990)",
}
AGAINST = "## Against the paper"
# How a tally words each standing: for one row, and for several.
_STANDINGS = {
    "agrees": ("{} agrees", "{} agree"),
    "differs": ("**{} differs**", "**{} differ**"),
    "undecidable": ("{} counts for neither side", "{} count for neither side"),
    "unpublished": ("{} cannot be checked", "{} cannot be checked"),
    "input": ("{} only echoes the data", "{} only echo the data"),
}


@cache
def _checks() -> dict[tuple[str, str], Check]:
    return {(check.paper, check.id): check for check in checks()}


def link_to_row(paper: str, entry: Entry, words: str) -> str:
    """A link to a row of the ledger, from a page in one of the book's folders."""
    chapter = _checks()[paper, entry.id].chapter
    return (
        f'<a class="to-ledger" href="../{chapter}.html#{paper}.{entry.id}">{words}</a>'
    )


@dataclass(frozen=True)
class Item:
    """One line of a paper's file."""

    paper: str
    item: str
    subject: str
    rows: str
    chapter: str
    kind: str
    key: str
    data: str
    note: str

    @property
    def page(self) -> Path:
        return BOOK / f"{self.chapter}.ipynb"

    @property
    def locations(self) -> list[str]:
        return self.rows.split("|") if self.rows else []

    @property
    def entries(self) -> list[Entry]:
        entries = hb.Ledger(self.paper).entries.values()
        return [entry for entry in entries if entry.location in self.locations]

    @property
    def label(self) -> str:
        """What a reference to our version names, which is also its id in the page."""
        if self.kind == "figure":
            return self.key
        return "-".join(re.findall(r"[a-z0-9]+", f"{self.paper} {self.item}".lower()))

    def _is_in(self, number: int, cell: nbformat.NotebookNode) -> bool:
        if self.kind == "chapter":
            return True
        if self.kind == "paper":
            return cell.cell_type == "markdown" and AGAINST in cell.source
        if self.kind == "figure":
            return figure_of(cell).get("name") == self.key
        if self.kind == "ledger":
            check = _checks()[self.paper, self.entries[0].id]
            return (check.chapter, check.cell) == (self.chapter, number)
        if self.kind == "table":
            shown = (x.get("data", {}) for x in cell.get("outputs", []))
            text = "".join(data.get("text/plain", "") for data in shown).lower()
            has_key = all(word in text for word in self.key.lower().split())
            return has_key and not text.startswith("ledger ")
        raise ValueError(f"{self.paper}, {self.item}: unknown kind {self.kind!r}.")

    def find(self, notebook: nbformat.NotebookNode) -> int:
        """The number of the cell that holds our version."""
        for number, cell in enumerate(notebook.cells):
            removed = {"remove-cell", "remove-output"} & {
                *cell.metadata.get("tags", [])
            }
            if not removed and self._is_in(number, cell):
                return number
        raise LookupError(
            f"book/papers/{self.paper}.csv, {self.item}: {self.chapter} shows no such "
            f"{self.kind} ({self.key!r}). Say there where our version now is."
        )

    def link(self) -> str:
        """A reference to our version."""
        if self.kind == "chapter":
            return reference(self.page)
        if self.kind == "figure":
            return f"{{numref}}`{self.label}`"
        what = {"table": "Table", "ledger": "Ledger", "paper": "Discussion"}[self.kind]
        words = f"{what} in Chapter {chapter_numbers()[self.page]}"
        return f"{{ref}}`{words} <{self.label}>`"

    def verdict(self) -> str:
        """How its rows are counted, each count leading to the first of them."""
        entries = self.entries
        counts = Counter(entry.standing for entry in entries)
        parts = []
        for standing, (one, several) in _STANDINGS.items():
            if count := counts[standing]:
                words = (one if count == 1 else several).format(count)
                first = next(entry for entry in entries if entry.standing == standing)
                if first.verdict != "no_data":  # which no chapter can show
                    words = link_to_row(self.paper, first, words)
                parts.append(words)
        tally = ", ".join(parts) + "." if parts else ""
        return f"{tally} {as_text(self.note)}".strip()


@cache
def items(paper: str) -> list[Item]:
    with (BOOK / "papers" / f"{paper}.csv").open(encoding="utf-8", newline="") as file:
        return [Item(paper, **row) for row in csv.DictReader(file)]


def link_to_result(paper: str, entry: Entry) -> str:
    """A row's location, leading to the rebuilt table or figure, or else to the row."""
    words = as_text(entry.location)
    for item in items(paper):
        is_rebuilt = item.kind in ("table", "figure")
        if is_rebuilt and entry.location in item.locations:
            return f"{{ref}}`{words} <{item.label}>`"
    return link_to_row(paper, entry, words)


def contents(paper: str) -> str:
    """The table on a paper's page."""
    rows = []
    for item in items(paper):
        ours = item.link()
        if item.data:
            ours += f"; {{ref}}`data <data-{item.data}>`"
        name = f"**{as_text(item.item)}.** {as_text(item.subject)}"
        rows.append([name, ours, item.verdict()])
    return table_of_words(["In the paper", "Ours", "Verdict"], rows, [38, 24, 38])


def add_labels(page: Path, notebook: nbformat.NotebookNode) -> None:
    """Label our versions in ``notebook``, a copy of the chapter that is being built."""
    here = [item for paper in PAPERS for item in items(paper) if item.page == page]
    source = read(page) if here else None
    found = [(item.find(source), item) for item in here]
    # From the end, so that a new cell moves none that is still to be labelled.
    for number, item in sorted(found, key=lambda pair: -pair[0]):
        target = f"({item.label})=\n"
        if item.kind == "paper":
            cell = notebook.cells[number]
            cell.source = cell.source.replace(AGAINST, f"\n{target}{AGAINST}")
        elif item.kind in ("table", "ledger"):
            notebook.cells.insert(number, nbformat.v4.new_markdown_cell(target))
