"""MyST's markup rewritten as plain Markdown, with the numbers that the site shows."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path

from . import citations
from .chapters import title
from .numbering import Target, chapter_numbers, source, targets

# Given a page and perhaps something in it, the address to link to, or None for no link.
Link = Callable[[Path, Target | None], str | None]

_ROLE = re.compile(r"\{([a-z:]+)\}`([^`]+)`")
_OWN_WORDS = re.compile(r"(?s)(.*?)\s*<([^<>]+)>")
_EQUATION = re.compile(r"\$\$ *\(([\w-]+)\)")
_LABEL = re.compile(r"(?m)^\([\w-]+\)=\n")
_DIRECTIVE = re.compile(
    r"(?ms)^(`{3,}|:{3,})\{([\w-]+)\} *([^\n]*)\n((?::[\w-]+:[^\n]*\n)*)(.*?)^\1$"
)


def numbered_title(page: Path) -> str:
    """A page's title, after its number if it is a chapter."""
    number = chapter_numbers().get(page)
    return f"{number}. {title(page)}" if number else title(page)


def linked(words: str, address: str | None) -> str:
    return f"[{words}]({address})" if address else words


class Plain:
    """Rewrites passages of one page, and keeps in ``cited`` the works that they cite.

    ``link`` gives the address of each reference. A citation leads to the work itself
    if that is on the web, and otherwise to the address ``bibliography``.
    """

    def __init__(
        self, page: Path, link: Link | None = None, bibliography: str | None = None
    ) -> None:
        self._page = page
        self._link = link or (lambda page, target: None)
        self._bibliography = bibliography
        self.cited: set[str] = set()

    def text(self, text: str) -> str:
        """The passage without MyST's roles, directives and labels."""
        text = _ROLE.sub(lambda role: self._role(role[1], role[2]), text)
        text = _EQUATION.sub(self._tag, text)
        text = _DIRECTIVE.sub(self._directive, text)
        return _LABEL.sub("", text).strip()

    def caption(self, figure: dict[str, str]) -> str:
        """A figure's number and caption."""
        return f"**{self._name(figure['name'])}** {self.text(figure['caption'])}"

    def _unknown(self, label: str) -> str:
        # `make book` fails on it. A reader's notebook can do without.
        message = f"{self._page.name} refers to {label}, which is not in the book."
        warnings.warn(message, stacklevel=2)
        return label

    def _name(self, label: str) -> str:
        return targets()[label].name if label in targets() else self._unknown(label)

    def _tag(self, end: re.Match) -> str:
        return f"\\tag{{{self._name(end[1]).strip('()')}}}\n$$"

    def _role(self, role: str, content: str) -> str:
        if role.startswith("cite"):
            keys = [key.strip() for key in content.split(",")]
            works = "; ".join(self._citation(key, role == "cite:t") for key in keys)
            return works if role == "cite:t" else f"({works})"
        own = _OWN_WORDS.fullmatch(content)
        words, label = own.groups() if own else (None, content)
        if role == "doc":
            page = source((self._page.parent / label).resolve())
            if not page.exists():
                return self._unknown(label)
            return linked(words or title(page), self._link(page, None))
        if role not in ("eq", "numref", "ref"):
            return words or label
        if label not in targets():
            return self._unknown(label)
        target = targets()[label]
        return linked(words or target.name, self._link(target.page, target))

    def _citation(self, key: str, in_sentence: bool) -> str:
        if not citations.is_known(key):
            return self._unknown(key)
        self.cited.add(key)
        authors, year = citations.authors_and_year(key)
        words = f"{authors} ({year})" if in_sentence else f"{authors}, {year}"
        return linked(words, citations.address(key) or self._bibliography)

    def _directive(self, found: re.Match) -> str:
        _, kind, argument, options, body = found.groups()
        if kind == "exercise":
            label = re.search(r":label: *(\S+)", options)[1]
            heading = f"### {self._name(label)} ({argument})"
        elif kind == "solution-start":
            heading = f"#### Solution to {self._name(argument.strip())}"
        elif kind == "solution-end":
            heading = ""
        else:
            heading = f"**{argument or kind.capitalize()}**"
        return f"{heading}\n\n{_DIRECTIVE.sub(self._directive, body)}"
