"""A Sphinx extension that links each page's first use of a term to the glossary.

It also writes the definitions as a script, from which a page shows them in place.
"""

import json
import posixpath
import re
from functools import cache
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup
from docutils import nodes
from sphinx import addnodes

from .chapters import BOOK

_NOT_PROSE = (
    nodes.reference,
    addnodes.pending_xref,
    nodes.literal,
    nodes.math,
    nodes.caption,
    nodes.raw,
)


@cache
def entries() -> dict[str, str]:
    """Each spelling in the glossary, in lower case, with the first one of its entry."""
    text = (BOOK / "appendix" / "glossary.md").read_text("utf-8")
    found = {}
    for lines in re.findall(r"(?m)^((?:\w.*\n)+) +\S", text):
        spellings = lines.splitlines()
        found |= dict.fromkeys((x.lower() for x in spellings), spellings[0])
    return found


def _is_prose(text: nodes.Text) -> bool:
    ancestors, node = [], text.parent
    while node is not None:
        ancestors.append(node)
        node = node.parent
    in_paragraph = any(isinstance(node, nodes.paragraph) for node in ancestors)
    return in_paragraph and not any(isinstance(node, _NOT_PROSE) for node in ancestors)


def _link(app: Any, doctree: nodes.document) -> None:
    if "/appendix/" in app.env.docname or app.builder.format == "latex":
        return
    longest_first = sorted(entries(), key=len, reverse=True)
    choices = "|".join(
        re.escape(x).replace(r"\ ", r"\s").replace("'", "['’]") for x in longest_first
    )
    pattern, linked = (
        re.compile(rf"(?<![\w-])({choices})s?(?![\w-])", re.IGNORECASE),
        set(),
    )
    for text in list(filter(_is_prose, doctree.findall(nodes.Text))):
        parts, done = [], 0
        for use in pattern.finditer(text):
            term = entries()[" ".join(use[1].lower().replace("’", "'").split())]
            if term not in linked:
                linked.add(term)
                target = {
                    "refdomain": "std",
                    "reftype": "term",
                    "reftarget": term,
                    "refdoc": app.env.docname,
                }
                words = nodes.inline("", use[0], classes=["glossary-link"])
                parts += [
                    nodes.Text(text[done : use.start()]),
                    addnodes.pending_xref("", words, refexplicit=True, **target),
                ]
                done = use.end()
        if parts:
            text.parent.replace(text, [*parts, nodes.Text(text[done:])])


def definitions(glossary: str) -> dict[str, dict[str, str | None]]:
    """Each term of the built page by its id: its name, definition and home chapter.

    The home is the last chapter that the definition refers to by number.
    """
    found = {}
    for term in BeautifulSoup(glossary, "html.parser").select("dl.glossary > dt"):
        term.find(class_="headerlink").decompose()
        definition = term.find_next_sibling("dd")
        home = None
        for link in definition.select('a[href*="#chapter-"]'):
            file = posixpath.normpath(f"book/appendix/{link['href']}")
            home = file.partition(".html")[0]
        found[term["id"]] = {
            "name": term.text,
            "definition": definition.decode_contents().strip(),
            "home": home,
        }
    return found


def _write_definitions(app: Any, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        site = Path(app.outdir)
        found = definitions((site / "book/appendix/glossary.html").read_text("utf-8"))
        script = f"const GLOSSARY = {json.dumps(found)};\n"
        (site / "_static" / "glossary.js").write_text(script, "utf-8")


def setup(app: Any) -> dict[str, bool]:
    app.set_html_assets_policy(
        "always"
    )  # A definition may bring a page its only maths.
    app.connect("build-finished", _write_definitions)
    app.connect("doctree-read", _link)
    return {"parallel_read_safe": True}
