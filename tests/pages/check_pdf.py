"""The printed book, held to the content of its sources. `make pdf` runs this.

Words are looked for on the pages themselves. Mathematics cannot be read back from a
page, so an equation is looked for in the LaTeX, and its number on the page.
"""

import re
from itertools import pairwise

import pypdfium2
import pytest

from tools.chapters import ROOT, notebooks, title
from tools.contents import letters, pieces
from tools.publishing import PDF

BUILT = ROOT / "_build" / "latex" / PDF
MARGIN = 62  # points, which hold the running head and the page's number
each_notebook = pytest.mark.parametrize("path", notebooks(), ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def chapters():
    """The text of each chapter, by the letters of its title."""
    book = pypdfium2.PdfDocument(BUILT)
    pages = [
        page.get_textpage().get_text_bounded(
            bottom=MARGIN, top=page.get_height() - MARGIN
        )
        for page in book
    ]
    titles = {}  # the first bookmark on each page
    for mark in book.get_toc():
        titles.setdefault(mark.get_dest().get_index(), letters(mark.get_title()))
    starts = [i for i in titles if pages[i].startswith(("CHAPTER", "APPENDIX"))]
    return {
        titles[start]: "\n".join(pages[start:end])
        for start, end in pairwise([*starts, len(pages)])
    }


@pytest.fixture(scope="module")
def latex():
    return "".join(BUILT.with_suffix(".tex").read_text("utf-8").split())


def missing(wanted, text):
    """The runs of words that the text lacks, or has out of their order."""
    text = letters(text)
    lost, place = [], 0
    for run in (run for piece in wanted for run in piece.runs):
        found = text.find(letters(run), place)
        if found < 0:
            lost.append(run)
        else:
            place = found + len(letters(run))
    return lost


@each_notebook
def test_a_chapter_has_its_headings_exercises_and_captions(path, chapters):
    kinds = {"heading", "exercise", "caption"}
    wanted = [p for p in pieces(path) if p.kind in kinds and not p.in_solution]
    assert missing(wanted, chapters[letters(title(path))]) == []


@each_notebook
def test_its_solutions_are_at_the_back(path, chapters):
    wanted = [p for p in pieces(path) if p.kind == "paragraph" and p.in_solution]
    assert missing(wanted, chapters["solutionstotheexercises"]) == []
    assert missing(wanted, chapters[letters(title(path))])


@each_notebook
def test_it_has_its_equations(path, chapters, latex):
    equations = [p.runs[0] for p in pieces(path) if p.kind == "equation"]
    assert [x for x in equations if "".join(x.split()) not in latex] == []
    labels = re.findall(r"\$\$ *\(([\w-]+)\)", path.read_text("utf-8"))
    assigned = BUILT.with_suffix(".aux").read_text("utf-8")
    pages = chapters[letters(title(path))] + chapters["solutionstotheexercises"]
    for label in labels:
        number = re.search(rf"newlabel{{equation:\S+:{label}}}{{{{([\w.]+)}}", assigned)
        assert number and re.search(rf"(?m)\({number[1]}\)\s*$", pages), label
