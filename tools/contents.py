"""What a reader needs from a page, for testing the forms that are derived from it.

The source is read by MyST's own parser, and so shares no mistake with the code that
writes those forms.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from markdown_it.renderer import RendererHTML
from markdown_it.token import Token
from myst_parser.config.main import MdParserConfig
from myst_parser.parsers.mdit import create_md_parser

from .chapters import read

_EXTENSIONS = {"amsmath", "colon_fence", "deflist", "dollarmath"}
_PARSER = create_md_parser(MdParserConfig(enable_extensions=_EXTENSIONS), RendererHTML)
_DIRECTIVE = re.compile(r"\{([\w-]+)\} *(.*)")
_OPTIONS = re.compile(r"\A(?::[\w-]+:.*\n)+")


@dataclass(frozen=True)
class Piece:
    """A heading, exercise, equation, caption, paragraph or code cell.

    ``runs`` is its text, cut at the references, which each form writes in its own way.
    ``formulas`` is the mathematics within its lines.
    """

    kind: str
    runs: tuple[str, ...]
    formulas: tuple[str, ...] = ()
    in_solution: bool = False

    def is_in(self, text: str) -> bool:
        """Whether all of it is in a Markdown or Python ``text``, but for white space."""
        text = "".join(text.split()).replace("\\", "")
        parts = (part.replace("\\", "") for part in (*self.runs, *self.formulas))
        return all("".join(part.split()) in text for part in parts)


def letters(text: str) -> str:
    """What survives typesetting, with its ligatures, hyphens and curly quotes."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", text).lower())


def _line(kind: str, inline: Token, in_solution: bool) -> Piece:
    children = inline.children or []
    runs = [x.content for x in children if x.type in ("text", "code_inline")]
    formulas = [x.content for x in children if x.type == "math_inline"]
    return Piece(kind, tuple(runs), tuple(formulas), in_solution)


class _Reader:
    def __init__(self) -> None:
        self.in_solution = False

    def markdown(self, text: str, kind: str = "paragraph") -> Iterator[Piece]:
        tokens = _PARSER.parse(text)
        for before, token in zip([None, *tokens], tokens, strict=False):
            if token.type == "inline":
                name = "heading" if before.type == "heading_open" else kind
                yield _line(name, token, self.in_solution)
            elif token.type.startswith("math_block") or token.type == "amsmath":
                yield Piece("equation", (token.content,), (), self.in_solution)
            elif directive := _DIRECTIVE.match(token.info):
                yield from self._directive(*directive.groups(), token.content)

    def _directive(self, name: str, title: str, body: str) -> Iterator[Piece]:
        if name in ("solution-start", "solution-end"):
            self.in_solution = name == "solution-start"
        else:
            kind = "exercise" if name == "exercise" else "paragraph"
            yield from self.markdown(f"{title}\n\n{_OPTIONS.sub('', body)}", kind)


def pieces(path: Path) -> Iterator[Piece]:
    """Everything that a notebook shows its reader, in order."""
    reader = _Reader()
    for cell in read(path).cells:
        if "remove-cell" in cell.metadata.get("tags", []):
            continue
        if cell.cell_type == "markdown":
            yield from reader.markdown(cell.source)
        else:
            yield Piece("code", (cell.source,), (), reader.in_solution)
            figure = cell.metadata.get("mystnb", {}).get("figure", {})
            yield from reader.markdown(figure.get("caption", ""), "caption")
