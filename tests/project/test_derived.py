"""The reader's edition and the handouts, held to the content of their sources."""

import re
from collections import Counter

import nbformat
import pytest

from tools.chapters import notebooks, prose
from tools.contents import pieces
from tools.edition import edition, pages
from tools.exercises import stretches
from tools.homes import Alone, Colab, Folder

each_notebook = pytest.mark.parametrize("path", pages(), ids=lambda path: path.stem)
SOLUTION = "```{solution-start} %s\n:class: dropdown\n```\n"
END = "```{solution-end}\n```\n"


def missing(wanted, notebook):
    """The pieces that the notebook lacks, or has out of their order."""
    lost, place = [], 0
    for piece in wanted:
        kind = "code" if piece.kind == "code" else "markdown"
        for number, cell in enumerate(notebook.cells[place:], place):
            text = cell.source
            if piece.kind == "heading":
                text = "\n".join(re.findall(r"(?m)^#+ .*", text))
            if cell.cell_type == kind and piece.is_in(text):
                place = number
                break
        else:
            lost.append(piece)
    return lost


def leaks(path, notebook):
    """The lines of solutions that are in the notebook, and not in the lesson."""
    everything = list(pieces(path))
    lesson = [piece for piece in everything if not piece.in_solution]
    fair = " ".join(" ".join((*piece.runs, *piece.formulas)) for piece in lesson)
    shown = "\n".join(cell.source for cell in notebook.cells)
    lines = [
        line.strip()
        for piece in everything
        if piece.in_solution
        for part in (*piece.runs, *piece.formulas)
        for line in part.splitlines()
    ]
    assert lines or path not in notebooks()
    # A word or two of a solution may be anywhere by chance.
    return [x for x in lines if len(x) > 20 and x in shown and x not in fair]


@each_notebook
def test_the_reader_of_sources_finds_what_a_plain_search_does(path):
    text, everything = prose(path), list(pieces(path))
    counts = Counter(piece.kind for piece in everything)
    assert counts["heading"] == len(re.findall(r"(?m)^#+ ", text))
    assert counts["equation"] == text.count("$$") / 2
    assert counts["exercise"] >= 2 * text.count("{exercise}")  # a title and a statement
    assert counts["caption"] == path.read_text("utf-8").count('"caption":')


@each_notebook
def test_a_handout_has_everything_but_the_solutions(path):
    notebook = edition(path, Folder(), solutions=False)
    nbformat.validate(notebook)
    assert missing([p for p in pieces(path) if not p.in_solution], notebook) == []
    assert leaks(path, notebook) == []


@each_notebook
@pytest.mark.parametrize("home", [Alone(), Folder(), Colab("a/b", "https://a.example")])
def test_an_edition_has_everything(path, home):
    notebook = edition(path, home)
    assert missing(pieces(path), notebook) == []
    if path in notebooks():
        assert leaks(path, notebook)  # which shows that a solution can be found


def test_a_solution_may_begin_and_end_anywhere_in_a_cell():
    cells = [
        nbformat.v4.new_markdown_cell(f"Find a.\n{SOLUTION % 'a'}Secret."),
        nbformat.v4.new_code_cell("secret = 1"),
        nbformat.v4.new_markdown_cell(
            f"Secret.\n{END}Find b.\n{SOLUTION % 'b'}Secret.\n{END}## After"
        ),
    ]
    found = stretches(nbformat.v4.new_notebook(cells=cells), "x")
    texts = ["".join(cell.source for cell in x.cells).strip() for x in found]
    assert [x.is_solution for x in found] == [False, True, False, True, False]
    assert texts[::2] == ["Find a.", "Find b.", "## After"]
    assert [text.lower().count("secret") for text in texts[1::2]] == [3, 1]


def test_a_solution_that_never_ends_is_refused():
    cells = [nbformat.v4.new_markdown_cell(f"{SOLUTION % 'a'}Secret.\n## After")]
    with pytest.raises(ValueError, match="never ends"):
        stretches(nbformat.v4.new_notebook(cells=cells), "x")
