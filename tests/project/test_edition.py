"""The reader's edition: its markup, links and folds, and that it runs."""

import ast
import re
import subprocess
import sys
import warnings
from functools import cache

import nbformat
import pytest
from nbclient import NotebookClient

from tools import lab
from tools.chapters import BOOK, ROOT, prose, read
from tools.contents import pieces
from tools.edition import edition, pages, write
from tools.homes import Alone, Colab, Folder
from tools.numbering import targets
from tools.plain import Plain

each_page = pytest.mark.parametrize("path", pages(), ids=lambda path: path.stem)
with_and_without_solutions = pytest.mark.parametrize("solutions", [True, False])
SCHOOLS = BOOK / "opening" / "normal_model.ipynb"
RATS = BOOK / "gibbs" / "rats.ipynb"


@cache
def in_folder(path, solutions=True):
    with warnings.catch_warnings(action="error"):  # as for a label that is unknown
        return edition(path, Folder(), solutions=solutions)


def text_of(notebook, kind="markdown"):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == kind)


@each_page
def test_no_markup_and_no_tie_is_left(path):
    notebook = in_folder(path)
    nbformat.validate(notebook)
    assert len({cell.id for cell in notebook.cells}) == len(notebook.cells)
    markup = r"(```|:::)\{|\{[a-z:]+\}`|\$\$ *\(\w|\)=\n|<!--|\n:\w+:"
    assert not re.search(markup, text_of(notebook))
    assert not re.search(r"hb\.(quoted|answer_key)\(", text_of(notebook, "code"))


@each_page
@with_and_without_solutions
def test_each_link_lands_on_what_it_names(path, solutions):
    text = text_of(in_folder(path, solutions))
    links = re.findall(r"\[([^][]+)\]\(([\w./]+\.ipynb)(?:#cell-id=([\w-]+))?\)", text)
    assert len(links) == text.count(".ipynb") > 0
    for words, file, id in links:
        cells = in_folder((path.parent / file).resolve(), solutions).cells
        landing = {cell.id: cell.source for cell in cells}[id or "title"]
        if found := re.fullmatch(r"\(([\d.]+)\)", words):
            assert rf"\tag{{{found[1]}}}" in landing
        elif found := re.fullmatch(r"Chapter (\d+)", words):
            assert landing.startswith(f"# {found[1]}. ")
        elif words.startswith("Fig. "):
            assert f"**{words}**" in {c.id: c.source for c in cells}[f"{id}-caption"]
        elif id == "references":
            assert words.split()[0].strip(",") in landing


@each_page
def test_every_reference_and_citation_is_a_link(path):
    references = re.findall(r"\{(?:eq|numref|ref|doc|cite:.)\}`([^`]+)`", prose(path))
    wanted = sum(1 if "<" in x else len(x.split(",")) for x in references)
    wanted += len(re.findall(r"\]\(http", prose(path)))
    notebook = edition(path, Alone(site="https://a.example"))
    notebook.cells = [x for x in notebook.cells if x.id not in ("title", "references")]
    assert len(re.findall(r"\]\((?:http|\w+\.ipynb)", text_of(notebook))) == wanted


@pytest.mark.parametrize(
    ("home", "own", "other"),
    [
        (Alone(), "normal_model.ipynb#cell-id=equation-2-1", None),
        (
            Alone(site="https://a.example"),
            "normal_model.ipynb#cell-id=equation-2-1",
            "https://a.example/book/opening/normal_model.html#equation-normal-model",
        ),
        (
            Colab("a/b"),
            "#scrollTo=equation-2-1",
            "https://colab.research.google.com/github/a/b/blob/colab/opening/"
            "normal_model.ipynb#scrollTo=equation-2-1",
        ),
    ],
)
def test_a_link_suits_the_place_where_it_is_followed(home, own, other):
    target = targets()["normal-model"]
    assert home.link(SCHOOLS, SCHOOLS, target) == own
    assert home.link(RATS, SCHOOLS, target) == other


def test_citations_read_as_words_and_a_web_page_is_one_click_away():
    plain = Plain(RATS)
    assert plain.text("{cite:t}`vehtari2021` {cite:p}`rubin1981,gelman1992`") == (
        "Vehtari et al. (2021) (Rubin, 1981; Gelman and Rubin, 1992)"
    )
    assert "](https://www.multibugs.org/" in plain.text("{cite:t}`web-bugs-dyes`")


@pytest.mark.parametrize("role", ["eq", "numref", "doc", "cite:t"])
def test_an_unknown_label_is_named(role):
    with pytest.warns(UserWarning, match=r"rats\.ipynb refers to nowhere"):
        Plain(RATS).text(f"{{{role}}}`nowhere`")


@each_page
def test_code_is_folded_where_the_site_folds_it(path):
    hidden = {"hide-input", "hide-cell"}
    wanted = [x for x in read(path).cells if hidden & {*x.metadata.get("tags", [])}]
    folded = [x for x in in_folder(path).cells if "jupyter" in x.metadata]
    for source, cell in zip(wanted, folded, strict=True):
        assert cell.metadata.jupyter.source_hidden  # JupyterLab
        assert cell.metadata.cellView == "form"  # Colab
        title, code = cell.source.split("\n", 1)
        assert title.startswith("# @title ") and code == source.source


@each_page
def test_the_folded_sections_hold_the_solutions_and_nothing_else(path):
    """A folded heading hides the cells up to the next heading of its rank or above."""
    notebook = in_folder(path)
    shown, folds, rank = [], [], 0
    for cell in notebook.cells:
        heading = re.match(r"#+(?= )", cell.source)
        if cell.cell_type == "markdown" and heading and len(heading[0]) <= rank:
            rank = 0
        if cell.metadata.get("jp-MarkdownHeadingCollapsed"):
            assert "\n" not in cell.source
            rank = len(heading[0])
            folds.append(cell.metadata.id)
        elif not rank and cell.id != "references":
            shown.append(cell)
    handout = in_folder(path, solutions=False).cells
    assert shown[1:] == [cell for cell in handout[1:] if cell.id != "references"]
    assert notebook.metadata.colab.collapsed_sections == folds
    assert len(folds) == prose(path).count("{exercise}")


@each_page
def test_a_students_answer_overwrites_nothing_of_the_chapters(path):
    """Each check sets `answer`, so nothing after the first may need an earlier one."""
    cells = [cell for cell in in_folder(path).cells if cell.cell_type == "code"]
    overwritten = False
    for cell in cells:
        tree = ast.parse(cell.source)
        uses = [x for x in ast.walk(tree) if getattr(x, "id", None) == "answer"]
        if "hb.check_answer" in cell.source:
            overwritten = True
        elif any(isinstance(use.ctx, ast.Store) for use in uses):
            overwritten = False
        else:
            assert not (overwritten and uses), cell.source


def test_the_first_cell_says_how_to_get_the_library_or_the_second_gets_it():
    assert "pip install" in edition(SCHOOLS, Alone()).cells[0].source
    first, second, *_ = edition(SCHOOLS, Colab("a/b")).cells
    assert "The next cell installs" in first.source
    assert '%pip install --quiet "git+https://github.com/a/b"' in second.source


@with_and_without_solutions
def test_no_notebook_needs_a_name_from_a_cell_that_was_removed(tmp_path, solutions):
    for path in pages():
        write(in_folder(path, solutions), tmp_path / path.name)
    lint = [sys.executable, "-m", "ruff", "check", "--isolated", "--select=F821", "."]
    done = subprocess.run(lint, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@with_and_without_solutions
def test_it_runs_outside_the_checkout(tmp_path, solutions):
    assert ROOT not in tmp_path.parents
    path = BOOK / "empirical_bayes" / "coins.ipynb"
    notebook = edition(path, Alone("a/b"), solutions=solutions)
    client = NotebookClient(notebook, resources={"metadata": {"path": tmp_path}})
    # Should the library be missing, the first cell must not fetch another.
    notebook.cells[1].source = notebook.cells[1].source.replace("%pip", "1 / 0  #")
    client.execute()
    outputs = [x for cell in notebook.cells for x in cell.get("outputs", [])]
    figures = [x for x in outputs if "image/png" in x.get("data", {})]
    captions = [x for x in pieces(path) if x.kind == "caption"]
    assert len(figures) == sum(solutions or not x.in_solution for x in captions)
    assert "reproduced" in str(outputs) and "Set `answer`" in str(outputs)


def note(text):
    cell = nbformat.v4.new_markdown_cell(text, id="note")
    return nbformat.v4.new_notebook(cells=[cell])


def test_make_lab_renews_its_own_files_and_never_a_readers(tmp_path):
    names = ["a/untouched.ipynb", "a/edited.ipynb", "a/deleted.ipynb"]
    assert lab.update(tmp_path, dict.fromkeys(names, note("old"))) == []
    write(note("mine"), tmp_path / "a/edited.ipynb")
    assert lab.update(tmp_path, dict.fromkeys(names, note("old"))) == []  # no news
    write(note("mine"), tmp_path / "a/own.ipynb")
    (tmp_path / "a/deleted.ipynb").unlink()
    names.append("a/own.ipynb")  # The book gains a page of the same name.
    for version in ("new", "newer"):
        kept = lab.update(tmp_path, dict.fromkeys(names, note(version)))
        assert kept == ["a/edited.ipynb", "a/own.ipynb"]
        texts = [text_of(read(tmp_path / name)) for name in names]
        assert texts == [version, "mine", version, "mine"]


def test_make_lab_keeps_a_notebook_that_was_run_and_renews_one_only_opened(tmp_path):
    old = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("1 + 1")])
    names = ["opened.ipynb", "run.ipynb", "damaged.ipynb"]
    lab.update(tmp_path, dict.fromkeys(names, old))
    old.metadata.language_info = {"name": "python", "version": "3.11"}
    write(old, tmp_path / "opened.ipynb")
    old.cells[0].execution_count = 1
    write(old, tmp_path / "run.ipynb")
    (tmp_path / "damaged.ipynb").write_text("{")
    assert lab.update(tmp_path, dict.fromkeys(names, note("new"))) == names[1:]
    assert text_of(read(tmp_path / "opened.ipynb")) == "new"
    assert read(tmp_path / "run.ipynb") == old
    assert (tmp_path / "damaged.ipynb").read_text() == "{"


def test_make_lab_writes_every_notebook_that_its_contents_lists(tmp_path):
    lab.main(tmp_path)
    listed = re.findall(r"\]\((\S+)\)", text_of(read(tmp_path / "contents.ipynb")))
    assert sorted(BOOK / name for name in listed) == sorted(pages())
    assert all((tmp_path / name).is_file() for name in listed)
