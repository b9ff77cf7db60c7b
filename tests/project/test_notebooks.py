"""What nbval cannot see: that there is something to compare, and that pages are whole."""

import ast
import re
import subprocess
import sys

import pytest
from nbclient import NotebookClient

from tools.chapters import BOOK, ROOT, notebooks, prose, read
from tools.handouts import handout, write_all

each_notebook = pytest.mark.parametrize("path", notebooks(), ids=lambda path: path.stem)
INSTALLED_WITH_THE_LIBRARY = {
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


@each_notebook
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
def test_quoted_numbers_are_in_the_prose(path):
    text = prose(path).replace("−", "-").replace("\\%", "%").replace("{,}", ",")
    for node in syntax(read(path)):
        is_quote = isinstance(node, ast.Call) and ast.unparse(node.func) == "hb.quoted"
        if is_quote and isinstance(node.args[1], ast.Constant):
            number = re.escape(node.args[1].value.replace("−", "-"))
            assert re.search(rf"(?<![\d.]){number}(?!\.?\d)", text), node.args[1].value


@each_notebook
def test_there_are_three_exercises_with_solutions(path):
    text = prose(path)
    assert text.count("{exercise}") == text.count("{solution-start}") >= 3


@each_notebook
def test_a_handout_has_the_exercises_alone_and_needs_only_the_library(path):
    notebook = handout(path)
    text = "\n".join(c.source for c in notebook.cells if c.cell_type == "markdown")
    assert not re.search(r"```\{|\{[a-z:]+\}`", text)
    after = notebook.cells[
        max(i for i, c in enumerate(notebook.cells) if "## Exercises" in c.source) :
    ]
    answers = [cell.source for cell in after if cell.cell_type == "code"]
    assert answers == ["# Your answer"] * prose(path).count("{exercise}")
    for node in syntax(notebook):
        if isinstance(node, ast.Import | ast.ImportFrom):
            name = getattr(node, "module", node.names[0].name).split(".")[0]
            assert name in INSTALLED_WITH_THE_LIBRARY | sys.stdlib_module_names


def test_a_handout_runs_outside_the_checkout(tmp_path):
    notebook = handout(BOOK / "empirical_bayes" / "coins.ipynb")
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert "reproduced" in str([cell.outputs for cell in code_cells(notebook)])


def test_every_page_is_in_the_contents():
    listed = set(re.findall(r"book/\S+", (ROOT / "_toc.yml").read_text()))
    pages = [*notebooks(), *BOOK.glob("*.md"), *BOOK.glob("*/*.md")]
    assert listed == {p.relative_to(ROOT).with_suffix("").as_posix() for p in pages}


def test_no_handout_needs_a_name_from_a_cell_that_was_removed(tmp_path):
    write_all(tmp_path)
    lint = [
        sys.executable,
        "-m",
        "ruff",
        "check",
        "--isolated",
        "--select",
        "F821",
        ".",
    ]
    done = subprocess.run(lint, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
