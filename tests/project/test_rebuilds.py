"""A notebook is run again exactly when something that it uses has changed."""

import os
import re
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from tools import execute, kernels
from tools.chapters import ROOT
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


@pytest.fixture(params=["this system's road", "the ordinary road"])
def road(request, monkeypatch):
    if request.param == "the ordinary road":
        monkeypatch.setenv("ORDINARY_KERNELS", "1")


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


def test_prose_reruns_nothing_and_code_reruns_its_own_notebook(project, road):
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


@pytest.mark.parametrize("edit", ["none", "with its old date", "undone"])
def test_compiled_kernels_go_when_any_source_is_edited(project, edit):
    Outputs(project)
    (cached := project / "lib/pkg/b.nbi").touch()
    source = project / "lib/pkg/a.py"  # which has no kernel in it
    date = source.stat().st_mtime_ns
    if edit == "with its old date":
        source.write_text("2")
        os.utime(source, ns=(date, date))
    elif edit == "undone":
        os.utime(source, ns=(date, date + 10**9))
    Outputs(project)
    assert cached.exists() == (edit == "none")


def test_a_kernel_imports_the_library_that_was_hashed(project, road):
    (project / "lib/hierbayes.py").write_text("print('not the installed one')")
    write(path := project / "one.ipynb", "", "import hierbayes")
    Outputs(project).update([path])
    output = Outputs(project).executed(path).cells[1].outputs[0]
    assert output.text == "not the installed one\n"


@pytest.mark.parametrize("system", ["win32", "darwin"])
def test_other_systems_take_the_ordinary_road(system):
    code = f"""
import sys
from tools import execute, kernels, notebook_tests, quick_nbval, site
sys.platform = {system!r}
assert not kernels.can_fork() and "tools.forked" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_the_ordinary_road_has_jupyters_own_kernel_and_transport(project, monkeypatch):
    monkeypatch.setenv("ORDINARY_KERNELS", "1")
    code = "import sys; print(get_ipython().kernel.parent.transport, sys.argv[0])"
    write(path := project / "one.ipynb", "", code)
    Outputs(project).update([path])
    output = Outputs(project).executed(path).cells[1].outputs[-1]
    assert re.fullmatch(r"tcp .*ipykernel_launcher\.py\n", output.text)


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


def test_a_hang_a_death_and_an_error_are_all_named(project, road, monkeypatch):
    def impatient(notebook, timeout, **options):
        assert timeout <= 600
        hangs = "sleep" in notebook.cells[1].source
        return NotebookClient(notebook, timeout=2 if hangs else timeout, **options)

    monkeypatch.setattr(kernels, "NotebookClient", impatient)
    write(project / "hang.ipynb", "", "import time; time.sleep(999)")
    write(project / "death.ipynb", "", "import os; os._exit(1)")
    write(project / "error.ipynb", "", "1 / 0")
    paths = [project / f"{name}.ipynb" for name in ("hang", "death", "error", "two")]
    with pytest.raises(RuntimeError) as failure:
        Outputs(project).update(paths)
    failure.match(r"In hang\.ipynb: A cell timed out")
    failure.match(r"In death\.ipynb: Kernel died")
    failure.match(r"In error\.ipynb: ")
    assert Outputs(project).file(paths[-1]).exists()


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
