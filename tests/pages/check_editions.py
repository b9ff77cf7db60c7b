"""The notebooks that the site offers, held to its pages. Run by `make check-pages`."""

import re
import zipfile
from functools import cache

import nbformat
import pytest
from bs4 import BeautifulSoup

from tools.chapters import BOOK, ROOT, read
from tools.edition import pages
from tools.numbering import targets
from tools.publishing import WHEEL

SITE = ROOT / "_build" / "html"
each_page = pytest.mark.parametrize("path", pages(), ids=lambda path: path.stem)


def built(path):
    return SITE / path.relative_to(ROOT).with_suffix(".html")


@cache
def page(path):
    return BeautifulSoup(built(path).read_text("utf-8"), "html.parser")


def download(path):
    """The notebook behind the page's download button."""
    (button,) = page(path).select("a.btn-download-source-button")
    return read(built(path).parent / button["href"])


def text_of(notebook):
    return "\n".join(x.source for x in notebook.cells if x.cell_type == "markdown")


def numbers(path, selector):
    found = page(path).article.select(selector)
    return [re.search(r"\d+(\.\d+)?", element.get_text())[0] for element in found]


@each_page
def test_the_numbers_are_the_sites(path):
    text = text_of(download(path))
    patterns = {
        "h1 .section-number": r"^# (\d+)\. ",
        ".eqno": r"\\tag\{(.*?)\}",
        "figcaption .caption-number": r"^\*\*Fig\. (.*?)\*\*",
        ".exercise > .admonition-title": r"^### Exercise (\S+)",
        ".solution > .admonition-title": r"^#### Solution to Exercise (\S+)",
    }
    for selector, pattern in patterns.items():
        assert re.findall(pattern, text, re.MULTILINE) == numbers(path, selector)


@each_page
def test_each_reference_prints_what_the_sites_does(path):
    by_anchor = {target.anchor: target for target in targets().values()}
    text = text_of(download(path))
    numbered = re.compile(r"(Chapter|Fig\.)\s[\d.]+|\([\d.]+\)")
    links = page(path).article.select("a.reference.internal")
    links = [link for link in links if numbered.fullmatch(link.get_text())]
    assert links
    for link in links:
        name = by_anchor[link["href"].partition("#")[2]].name
        assert link.get_text().split() == name.split() and name in text


@each_page
def test_each_label_is_an_address_on_the_site(path):
    ids = {element["id"] for element in page(path).select("[id]")}
    assert {x.anchor for x in targets().values() if x.page == path} <= ids


@each_page
def test_the_download_has_its_figures_and_needs_no_trust(path):
    cells = download(path).cells
    shown = [x.get("data", {}) for cell in cells for x in cell.get("outputs", [])]
    figures = [x for x in shown if "image/png" in x]
    assert len(figures) == len(page(path).article.select("figure"))
    assert not any("<script" in x.get("text/html", "") for x in shown)


def test_no_page_offers_its_markup():
    for source in [BOOK / "index.ipynb", *BOOK.glob("*/*.md")]:
        assert "btn-download-source-button" not in built(source).read_text("utf-8")


def test_the_handouts_come_with_the_library_and_without_outputs():
    with zipfile.ZipFile(SITE / "downloads" / "handouts.zip") as archive:
        assert WHEEL in archive.namelist()
        for path in pages():
            content = archive.read(path.relative_to(BOOK).as_posix()).decode()
            handout = nbformat.reads(content, as_version=4)
            assert not any(cell.get("outputs") for cell in handout.cells)
            assert "Solution to" not in text_of(handout)
