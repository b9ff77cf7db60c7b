"""A notebook is run again exactly when something that it uses has changed."""

import os
import re

import nbformat
import pytest
from nbclient import NotebookClient

from tools import execute
from tools.execute import Outputs


def write(path, prose, code):
    cells = [nbformat.v4.new_markdown_cell(prose), nbformat.v4.new_code_cell(code)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)


@pytest.fixture
def project(tmp_path):
    for name in (
        "lib/pkg/a.py",
        "data/about/x.toml",
        "data/x.csv",
        "requirements.lock",
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("1")
    write(tmp_path / "one.ipynb", "Old words", "print(open('data/x.csv').read())")
    write(tmp_path / "two.ipynb", "Words", "print(2)")
    return tmp_path


def keys(root):
    outputs = Outputs(root)
    return [outputs.file(root / f"{name}.ipynb") for name in ("one", "two")]


@pytest.mark.parametrize(
    "name",
    [
        "lib/pkg/a.py",
        "lib/pkg/new.py",
        "data/x.csv",
        "data/about/x.toml",
        "requirements.lock",
    ],
)
def test_a_shared_input_outdates_every_notebook_even_with_its_old_date(project, name):
    before, date = keys(project), (project / "data/x.csv").stat().st_mtime
    (project / name).write_text("2")
    os.utime(project / name, (date, date))
    assert not set(before) & set(keys(project))


def test_so_does_an_installed_version(project, monkeypatch):
    before = keys(project)
    monkeypatch.setattr(execute, "distributions", list)
    assert not set(before) & set(keys(project))


def test_prose_reruns_nothing_and_code_reruns_its_own_notebook(project):
    one, _ = paths = [project / "one.ipynb", project / "two.ipynb"]
    assert len(Outputs(project).update(paths)) == 2

    write(one, "New words", "print(open('data/x.csv').read())")
    assert Outputs(project).update(paths) == []
    words, code = Outputs(project).executed(one).cells
    assert (words.source, code.outputs[0].text) == ("New words", "1\n")

    write(one, "New words", "print(3)")
    assert Outputs(project).update(paths) == [one]
    assert Outputs(project).executed(one).cells[1].outputs[0].text == "3\n"


def test_a_failure_is_not_stored(project):
    write(path := project / "one.ipynb", "", "1 / 0")
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        Outputs(project).update([path])
    assert not Outputs(project).file(path).exists()


def test_compiled_kernels_go_when_any_kernels_source_is_newer(project):
    (cached := project / "lib/pkg/a.nbi").touch()
    (project / "lib/pkg/helper.py").write_text("@kernel")
    os.utime(cached, (0, 0))
    Outputs(project)
    assert not cached.exists()


def test_nothing_passes_from_one_notebook_to_the_next(project):
    code = (
        "import sys, pandas\n"
        "print(hasattr(pandas, 'mark'), 'hierbayes' in sys.modules)\n"
        "pandas.mark = True\n"
        "import hierbayes"
    )
    write(path := project / "one.ipynb", "", code)
    for _ in range(2):
        Outputs(project).update([path], force=True)
        output = Outputs(project).executed(path).cells[1].outputs[0]
        assert output.text == "False False\n"


def test_a_kernel_that_dies_is_reported_under_its_notebooks_name(project):
    write(path := project / "one.ipynb", "", "import os; os._exit(1)")
    with pytest.raises(RuntimeError, match=r"In one\.ipynb: Kernel died"):
        Outputs(project).update([path])


def test_a_kernel_has_the_settings_of_an_ordinary_one(project):
    code = (
        "import matplotlib.pyplot as plt, pandas\n"
        "pandas.describe_option('display')\n"
        "plt.figure()\n"
        "print(plt.rcParams)"
    )
    write(path := project / "one.ipynb", "", code)
    Outputs(project).update([path])
    ordinary = NotebookClient(nbformat.read(path, 4), coalesce_streams=True).execute()
    ours = Outputs(project).executed(path).cells[1].outputs[0].text
    theirs = ordinary.cells[1].outputs[0].text
    in_force = [re.sub(r"\[default: .*?\]", "", x).lower() for x in (ours, theirs)]
    assert in_force[0].splitlines() == in_force[1].splitlines()
