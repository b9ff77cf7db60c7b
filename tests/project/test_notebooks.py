"""What nbval cannot see: that there is something to compare, and that pages are whole."""

import ast
import base64
import json
import re
import sys
from itertools import takewhile

import pytest

import hierbayes as hb
from tools.chapters import BOOK, ROOT, all_notebooks, notebooks, prose, read
from tools.edition import edition
from tools.exercises import answer_keys
from tools.homes import Folder

each_notebook = pytest.mark.parametrize("path", notebooks(), ids=lambda path: path.stem)
INSTALLED_WITH_THE_LIBRARY = {
    "arviz_stats",
    "hierbayes",
    "matplotlib",
    "numba",
    "numpy",
    "pandas",
    "scipy",
}


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def syntax(notebook):
    return [
        node for c in code_cells(notebook) for node in ast.walk(ast.parse(c.source))
    ]


@pytest.mark.parametrize("path", all_notebooks(), ids=lambda path: path.stem)
def test_it_was_run_in_order_and_stripped(path):
    # nbval passes over a cell that was never run, so cleared outputs would check nothing.
    cells = code_cells(read(path))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert outputs
    for output in outputs:
        assert output.get("name") == "stdout" or list(output.data) == ["text/plain"]
    assert not re.search("(?i)nbval[-_]|raises-exception", path.read_text("utf-8"))


@each_notebook
def test_figures_have_alt_text_and_captions(path):
    in_exercises = False
    for cell in read(path).cells:
        in_exercises |= "{exercise}" in cell.source
        if "<Figure size" in str(cell.get("outputs")):
            assert cell.metadata["mystnb"]["image"]["alt"]
            assert in_exercises or cell.metadata["mystnb"]["figure"]["caption"]


@each_notebook
def test_it_has_the_shape_of_a_chapter(path):
    headings = re.findall(r"(?m)^## (.*)", prose(path))
    ending = ["What to take away", "Where it lives today", "Exercises"]
    if "Going deeper" in headings:
        ending.append("Going deeper")
    if any("ledger.check" in cell.source for cell in code_cells(read(path))):
        ending.append("Against the paper")
    assert headings[-len(ending) :] == ending
    lesson = takewhile(
        lambda cell: "## Against the paper" not in cell.source, read(path).cells
    )
    assert not any("ledger.check" in cell.source for cell in lesson)


def test_a_dozen_pages_have_sliders_and_the_front_page_is_one():
    moving = [
        p for p in all_notebooks() if "<Figure with a slider" in p.read_text("utf-8")
    ]
    assert len(moving) >= 12 and BOOK / "index.ipynb" in moving


@each_notebook
def test_there_are_three_exercises_with_solutions(path):
    text = prose(path)
    assert text.count("{exercise}") == text.count("{solution-start}") >= 3


@each_notebook
def test_a_handout_has_the_exercises_alone_and_needs_only_the_library(path):
    notebook = edition(path, Folder(), solutions=False)
    text = "\n".join(c.source for c in notebook.cells if c.cell_type == "markdown")
    assert not re.search(r"```\{|\{[a-z:]+\}`", text)
    sources = [cell.source for cell in code_cells(notebook)]
    assert sources.count("# Your answer") == prose(path).count("{exercise}")
    assert "Solution to" not in text and not re.search(r"\$\$ *\(\w", text)
    keys = [key for cell in read(path).cells for key in answer_keys(cell)]
    assert len(keys) == sum("hb.check_answer" in source for source in sources) > 0
    for node in syntax(notebook):
        if isinstance(node, ast.Import | ast.ImportFrom):
            name = getattr(node, "module", node.names[0].name).split(".")[0]
            assert name in INSTALLED_WITH_THE_LIBRARY | sys.stdlib_module_names


@each_notebook
def test_a_check_knows_the_right_answer_and_each_usual_mistake(path, capsys):
    for key in (key for cell in read(path).cells for key in answer_keys(cell)):
        known, hidden = json.loads(key), base64.b64encode(key.encode()).decode()
        replies = {"Right.": known["right"], "Set `answer`": None} | known["mistakes"]
        for reply, answer in replies.items():
            hb.check_answer(answer, hidden)
            assert reply in capsys.readouterr().out


def test_every_page_is_in_the_contents():
    listed = set(re.findall(r"book/\S+", (ROOT / "_toc.yml").read_text("utf-8")))
    pages = [*all_notebooks(), *BOOK.glob("*.md"), *BOOK.glob("*/*.md")]
    assert listed == {p.relative_to(ROOT).with_suffix("").as_posix() for p in pages}
