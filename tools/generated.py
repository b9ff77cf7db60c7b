"""A Sphinx extension that writes the book's tables of facts as it is built.

A Markdown line ``<!-- generated: NAME -->`` is replaced by what the function NAME returns.
"""

import csv
import platform
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

import hierbayes as hb
from hierbayes.datasets import DATA
from hierbayes.ledger import VERDICTS

from .chapters import BOOK, checks, title

PAPERS = {
    "casella_1992": "Casella (1992)",
    "kass_steffey_1989": "Kass and Steffey (1989)",
    "achcar_1994": "Achcar (1994)",
    "hsu_1995": "Hsu (1995)",
    "gelfand_1990": "Gelfand et al. (1990)",
}


def _plain(text: str) -> str:
    """Text that Markdown will show as it stands."""
    return re.sub(r"([\\`*_{}\[\]<>$|~])", r"\\\1", text)


def _table(head: Iterable[Any], rows: Iterable[Iterable[Any]], rule: str) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (head, *rows)]
    return "\n".join([lines[0], rule, *lines[1:]])


def tallies() -> dict[str, Counter[str]]:
    """How many rows of each paper's ledger have each verdict."""
    return {
        paper: Counter(entry.verdict for entry in hb.Ledger(paper).entries.values())
        for paper in PAPERS
    }


def headline() -> str:
    total = sum(tallies().values(), Counter[str]())
    agree = total["reproduced"] + total["within_error"]
    differ = total["explained"] + total["unexplained"]
    return (
        f"Of {agree + differ} printed results and claims that can be recomputed, {agree} "
        f"agree and {differ} do not. For {total['explained']} of those {differ}, the book "
        "shows a slip that gives the printed value."
    )


def counts() -> str:
    by_paper = {PAPERS[paper]: tally for paper, tally in tallies().items()}
    by_paper["**All**"] = sum(by_paper.values(), Counter[str]())
    head = ["Paper", *(name.replace("_", " ").capitalize() for name in VERDICTS)]
    rows = ([name, *(tally[v] for v in VERDICTS)] for name, tally in by_paper.items())
    return _table(head, rows, "|:--" + "|--:" * len(VERDICTS) + "|")


def disagreements() -> str:
    where = {(check.paper, check.id): check for check in checks()}
    lines = []
    for paper, name in PAPERS.items():
        causes = defaultdict(list)
        for entry in hb.Ledger(paper).entries.values():
            if entry.verdict in ("explained", "unexplained"):
                causes[entry.verdict, entry.reason].append(entry)
        lines += ["", f"### {name}", ""]
        for (verdict, reason), entries in sorted(
            causes.items(), key=lambda c: -len(c[1])
        ):
            places = defaultdict(list)
            for entry in entries:
                check = where[paper, entry.id]
                places[check.chapter, check.cell, entry.location].append(entry.id)
            links = ", ".join(
                f'<a href="../{chapter}.html#{paper}.{ids[0]}">{_plain(location)}</a>'
                + f" [{len(ids)}]" * (len(places) > 1)
                for (chapter, _, location), ids in places.items()
            )
            lines.append(
                f"- **{len(entries)} {verdict}.** {_plain(reason)} See {links}."
            )
    return "\n".join(lines)


def formulas() -> str:
    lines = []
    for paper, name in PAPERS.items():
        path = DATA / "published" / "formulas" / f"{paper}.csv"
        with path.open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file))
        lines += ["", f"### In {name}", ""] * bool(rows)
        for row in rows:
            short = title(BOOK / row["chapter"]).split(":")[0].replace("*", "")
            link = f"{{doc}}`{short} <../{row['chapter']}>`"
            lines.append(f"- **{row['location']}.** {row['correction']} See {link}.")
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
                f"- **{name}, {_plain(location)}** ({count}). {_plain(reason)}"
            )
    return "\n".join(lines)


def datasets() -> str:
    parts = []
    for name in hb.list_datasets():
        about = hb.describe(name)
        columns = "\n".join(
            f"- `{c}`: {_plain(x)}" for c, x in about["columns"].items()
        )
        parts += [
            f"## `{name}`",
            f"**{_plain(about['title'])}.** {len(hb.load(name))} rows. "
            f"Source: {_plain(about['source'])}",
            _plain(about["notes"]),
            columns,
        ]
    return "\n\n".join(parts)


def versions() -> str:
    names = "hierbayes numpy scipy numba pandas matplotlib arviz-stats jupyter-book"
    found = ", ".join(f"{name} {version(name)}" for name in names.split())
    return f"This copy was built with Python {platform.python_version()}, {found}."


_WRITERS = [headline, counts, disagreements, formulas, unpublished, datasets, versions]


def _fill(app: Any, docname: str, source: list[str]) -> None:
    writers = {writer.__name__: writer for writer in _WRITERS}
    marker = r"(?m)^<!-- generated: (\w+) -->$"
    source[0] = re.sub(marker, lambda match: writers[match[1]](), source[0])


def setup(app: Any) -> dict[str, bool]:
    app.connect("source-read", _fill)
    return {"parallel_read_safe": True}
