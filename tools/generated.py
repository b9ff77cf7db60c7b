"""A Sphinx extension that writes the book's tables of facts as it is built.

A Markdown line ``<!-- generated: NAME -->`` is replaced by what the function NAME returns.
A word after the name is the function's argument.
"""

import csv
import platform
import re
from collections import Counter, defaultdict
from importlib.metadata import version
from typing import Any

import pandas as pd

import hierbayes as hb
from hierbayes.datasets import DATA
from hierbayes.ledger import Entry

from .catalogues import datasets, library
from .chapters import BOOK, ROOT
from .markup import as_text, reference
from .markup import table as _table
from .papers import PAPERS, contents, link_to_result, link_to_row


def _entries(paper: str | None = None) -> list[tuple[str, Entry]]:
    papers = [paper] if paper else PAPERS
    return [
        (name, entry) for name in papers for entry in hb.Ledger(name).entries.values()
    ]


def _tally(paper: str | None = None) -> tuple[int, Counter[str]]:
    """The number of slips, and the number of rows with each standing."""
    rows = _entries(paper)
    slips = {(name, entry.cause) for name, entry in rows if entry.standing == "differs"}
    return len(slips), Counter(entry.standing for _, entry in rows)


def headline() -> str:
    slips, rows = _tally()
    tested = rows["agrees"] + rows["differs"] + rows["undecidable"]
    causes = Counter((p, e.cause) for p, e in _entries() if e.standing == "differs")
    return (
        f"We find {slips} slips in the five papers. Of {tested} printed results and "
        f"claims that can be recomputed, {rows['agrees']} agree, {rows['differs']} differ "
        f"because of those slips ({max(causes.values())} because of one), and "
        f"{rows['undecidable']} count for neither side. Each slip is an inference: we "
        "worked from machine-read copies of the papers, without their figures or the "
        "authors' programs."
    )


def _page_of(paper: str) -> str:
    return f"{{doc}}`/book/papers/{paper}`"


def counts() -> str:
    standings = ["agrees", "differs", "undecidable", "input", "unpublished"]
    rows = []
    for paper in (*PAPERS, None):
        name = _page_of(paper) if paper else "**All**"
        slips, tally = _tally(paper)
        rows.append([name, slips, *(tally[standing] for standing in standings)])
    head = ["Paper", "Slips", "Agree", "Differ", "Neither", "Inputs", "No data"]
    return _table(head, rows, "|:--" + "|--:" * 6 + "|")


def _causes(paper: str, standing: str) -> list[str]:
    """Each cause behind the rows that count as ``standing``, with links to them."""
    causes = defaultdict(list)
    for _, entry in _entries(paper):
        if entry.standing == standing and entry.notes:
            emended = "Our copy is damaged here, and the ledger shows how we read it."
            fitted = f"A parameter is fitted to the printed values: {entry.fitted}."
            cause = (
                entry.reason
                if entry.kind == "undecidable" or not entry.copy
                else emended
            )
            if entry.fitted and entry.kind != "undecidable":
                cause = f"{entry.reason} {fitted}".strip()
            causes[cause].append(entry)
    lines = []
    for cause, entries in sorted(causes.items(), key=lambda item: -len(item[1])):
        firsts: dict[str, Entry] = {}
        for entry in entries:
            firsts.setdefault(entry.location, entry)
        links = ", ".join(link_to_result(paper, entry) for entry in firsts.values())
        rows = f"{len(entries)} row{'s' * (len(entries) > 1)}"
        rows = link_to_row(paper, entries[0], rows)
        lines.append(f"- {as_text(cause)} {links} ({rows}).")
    return lines


def _by_cause(standing: str) -> str:
    lines = []
    for paper in PAPERS:
        if causes := _causes(paper, standing):
            lines += ["", f"**{_page_of(paper)}**", "", *causes]
    return "\n".join(lines)


def slips() -> str:
    return _by_cause("differs")


def methods() -> str:
    return _by_cause("agrees")


def undecided() -> str:
    return _by_cause("undecidable")


def downloads() -> str:
    """Links from the front page to what the site offers."""
    from .publishing import PDF, WHEEL, current_pdf

    files = {"the student handouts": "handouts.zip", "the library, as a wheel": WHEEL}
    if current_pdf():
        files["the book as a PDF"] = PDF
    links = "; ".join(
        f'<a href="../downloads/{file}">{text}</a>' for text, file in files.items()
    )
    return f"<p>To download: {links}.</p>"


def coverage() -> str:
    """The table in ``benchmarks/coverage.csv``, summed up over its designs."""
    table = pd.read_csv(ROOT / "benchmarks" / "coverage.csv")
    rows = []
    for (family, treatment), part in table.groupby(["family", "treatment"], sort=False):
        cells = [
            f"{100 * x.coverage.mean():.0f} ({100 * x.coverage.min():.0f}), "
            f"{x.width.mean():.2f}"
            for _, x in part.groupby("method", sort=False)
        ]
        rows.append([family.replace("_", "-").capitalize(), treatment, *cells])
    best = table[(table.treatment == "default") & (table.method != "plug-in")]
    head = ["Family", "Common parameters", "Plug-in", "Two terms", "Quadrature"]
    return _table(head, rows, "|:--|:--|--:|--:|--:|") + (
        f"\n\nEach design has {table.sets.max()} data sets. A coverage has a standard "
        f"error of up to {100 * table.coverage_se.max():.1f}, or "
        f"{100 * best.coverage_se.max():.1f} in the last two columns under the "
        "default prior. "
        f"{table.failures.sum()} of the {table.sets.sum():,} fits failed."
    )


def _formulas(paper: str) -> list[str]:
    path = DATA / "published" / "formulas" / f"{paper}.csv"
    with path.open(encoding="utf-8", newline="") as file:
        return [
            f"- **{row['location']}.** {row['correction']} "
            f"See {reference(BOOK / (row['chapter'] + '.ipynb'))}."
            for row in csv.DictReader(file)
        ]


def formulas() -> str:
    lines = []
    for paper, name in PAPERS.items():
        if corrections := _formulas(paper):
            lines += ["", f"### In {name}", "", *corrections]
    return "\n".join(lines)


def paper(name: str) -> str:
    """The body of one paper's page."""
    lines = [
        "Here are its tables, figures and examples, in its own order. A verdict counts "
        "rows of the ledger, as the {doc}`/book/appendix/scoreboard` explains, and each "
        "count leads to its rows. We worked from a machine-read copy, without figures.",
        "",
        contents(name),
    ]
    if causes := _causes(name, "differs"):
        lines += ["", "## Slips that we infer", "", *causes]
    if corrections := _formulas(name):
        lines += ["", "## Formulas that need correcting", "", *corrections]
    return "\n".join(lines)


def unpublished() -> str:
    lines = []
    for paper, name in PAPERS.items():
        entries = hb.Ledger(paper).entries.values()
        found = Counter(
            (e.location, e.reason) for e in entries if e.verdict == "no_data"
        )
        for (location, reason), count in found.items():
            lines.append(
                f"- **{name}, {as_text(location)}** ({count}). {as_text(reason)}"
            )
    return "\n".join(lines)


def versions() -> str:
    names = "hierbayes numpy scipy numba pandas matplotlib arviz-stats jupyter-book"
    found = ", ".join(f"{name} {version(name)}" for name in names.split())
    return f"This copy was built with Python {platform.python_version()}, {found}."


_WRITERS = [headline, counts, slips, methods, undecided, formulas, unpublished]
_WRITERS += [paper, datasets, library, downloads, coverage, versions]


def fill(text: str) -> str:
    writers = {writer.__name__: writer for writer in _WRITERS}
    marker = re.compile(r"(?m)^<!-- generated: (\w+)((?: \w+)?) -->$")
    return marker.sub(lambda found: writers[found[1]](*found[2].split()), text)


def _fill(app: Any, docname: str, source: list[str]) -> None:
    source[0] = fill(source[0])


def setup(app: Any) -> dict[str, bool]:
    app.connect("source-read", _fill)
    return {"parallel_read_safe": True}
