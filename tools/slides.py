"""A Sphinx extension that cuts a deck of slides from each chapter's finished page.

A deck has the chapter's opening question, each figure of the lesson with its caption,
and what to take away. It lies beside the page, so that its images are the page's own.
"""

import re
from collections.abc import Iterator
from html import escape
from itertools import takewhile
from pathlib import Path
from string import Template
from typing import Any

from bs4 import BeautifulSoup, NavigableString, Tag

from .numbering import chapter_numbers

_PAGE = Template(Path(__file__).with_name("slides.html").read_text("utf-8"))
_TAKEAWAYS = "what-to-take-away"
_POINTS_ON_A_SLIDE = 3
_BETWEEN_SENTENCES = re.compile(r"(?:(?<=[.?!] )|(?<=[.?!]\n))(?=[^a-z\d])")


def deck_of(page: str) -> str:
    """The name of a page's deck, given the page's without its ending."""
    return f"{page}-slides.html"


def _with_questions_marked(paragraph: Tag) -> str:
    """A paragraph's content, with each sentence that asks something in bold."""
    sentences = [""]
    for child in paragraph.children:
        if isinstance(child, NavigableString):
            first, *others = _BETWEEN_SENTENCES.split(child)
            sentences[-1] += escape(first)
            sentences += map(escape, others)
        else:
            sentences[-1] += str(child)
    return "".join(
        f'<b class="question">{x}</b>' if x.rstrip().endswith("?") else x
        for x in sentences
    )


def _heading(section: Tag, level: str = "h2") -> str:
    words = section.find(["h1", "h2", "h3", "h4"]).decode_contents()
    return f"<{level}>{words}</{level}>"


def _opening(chapter: Tag) -> str:
    """The first paragraphs, as far as the question. If none asks one, the first alone."""
    after_title = chapter.h1.find_next_siblings()
    paragraphs = [x for x in after_title if x.name == "p" and not x.get("class")]
    asks = ["?" in paragraph.text for paragraph in paragraphs]
    first = asks.index(True) if any(asks) else 0
    more = takewhile(lambda x: x.text.endswith("?"), paragraphs[first + 1 :])
    shown = [*paragraphs[: first + 1], *more]
    text = "".join(f"<p>{_with_questions_marked(x)}</p>" for x in shown)
    return f'<section class="words">{_heading(chapter, "h1")}{text}</section>'


def _figure(figure: Tag) -> str:
    picture = figure.find(class_="hb-slider") or figure.img
    number = figure.find(class_="caption-number").text
    caption = _with_questions_marked(figure.find(class_="caption-text"))
    return (
        f'<section class="figure">{_heading(figure.find_parent("section"))}'
        f'<div class="picture">{picture}</div>'
        f'<p class="caption"><span class="number">{number}</span>{caption}</p></section>'
    )


def _takeaways(section: Tag) -> Iterator[str]:
    for block in section.h2.find_next_siblings(["ul", "ol", "p"]):
        points = block.find_all("li", recursive=False) or [f"<li>{block}</li>"]
        slides = -(-len(points) // _POINTS_ON_A_SLIDE)
        each = -(-len(points) // slides)  # so that four are two and two
        for start in range(0, len(points), each):
            some = "".join(map(str, points[start : start + each]))
            yield f'<section class="words">{_heading(section)}<ul>{some}</ul></section>'


def deck(body: str, page: str, static: str) -> str:
    """The deck of the chapter whose article is ``body``, and whose file is ``page``."""
    # Most of a page's tags are those of its code, and they are slow to parse.
    article = BeautifulSoup(re.sub(r"(?s)<pre>.*?</pre>", "", body), "html.parser")
    takeaways = article.find("section", id=_TAKEAWAYS)
    if takeaways is None:
        raise ValueError(f'{page} has no section "What to take away" for its slides.')
    for mark in article.find_all(class_="headerlink"):
        mark.decompose()
    for link in article.find_all("a", href=True):
        if "glossary.html#" in link["href"]:
            link.unwrap()
        elif link["href"].startswith("#"):
            link["href"] = page + link["href"]
    article.smooth()
    figures = reversed(takeaways.find_all_previous("figure"))
    slides = [
        _opening(article.section),
        *map(_figure, figures),
        *_takeaways(takeaways),
    ]
    title = escape(article.h1.text)
    return _PAGE.substitute(
        title=title, page=page, static=static, slides="\n".join(slides)
    )


def _write(app: Any, page: str, template: str, context: dict, doctree: Any) -> None:
    if doctree is None or Path(app.env.doc2path(page)) not in chapter_numbers():
        return
    name = page.rpartition("/")[2]
    html = deck(context["body"], f"{name}.html", context["pathto"]("_static", True))
    file = Path(app.outdir) / deck_of(page)
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(html, "utf-8")
    link = f'<p class="launch"><a href="{deck_of(name)}">Slides</a></p>'
    context["body"] = context["body"].replace("</h1>", f"</h1>{link}", 1)


def setup(app: Any) -> dict[str, bool]:
    app.connect("html-page-context", _write, priority=400)  # before other buttons
    return {"parallel_read_safe": True}
