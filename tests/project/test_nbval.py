"""nbval as the project fits it, on small notebooks."""

import os
import re
import subprocess
import sys

import nbformat
import pytest

from tools.chapters import ROOT

each_kernel = pytest.mark.parametrize(
    "kernels", [[], ["-p", "tools.quick_nbval"]], ids=["ordinary", "quick"]
)


def write(path, *cells):
    """A notebook of these pairs: a cell's code, and what it is said to print."""
    notebook = nbformat.v4.new_notebook()
    for code, printed in cells:
        output = nbformat.v4.new_output("stream", name="stdout", text=f"{printed}\n")
        cell = nbformat.v4.new_code_cell(code, outputs=[output], execution_count=1)
        notebook.cells.append(cell)
    nbformat.write(notebook, path)


def nbval(folder, *options):
    """Each cell's outcome, and the whole report."""
    command = [sys.executable, "-m", "pytest", "-v", "-p", "tools.notebook_tests"]
    report = subprocess.run(
        [*command, "--nbval", "--nbval-current-env", *options],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=280,  # less than a cell is given, so a death must be seen for itself
    ).stdout
    return re.findall(r"(?m)::Cell \d+ ([A-Z]+) ", report), report


def test_a_boundary_falls_either_way_and_a_wrong_digit_fails(tmp_path):
    series = "import pandas as pd; print(*pd.Series([4.215 - 1e-14]).round(2))"
    compiled = "import numba\n@numba.njit\ndef f(x): return round(x)\nprint(f(2.2))"
    cells = [
        ("print(f'{4.215:.2f}')", "4.21", "PASSED"),
        ("print(f'{4.215:.2f}')", "4.22", "PASSED"),
        ("print(f'{4.2149:.2f}')", "4.22", "FAILED"),  # though the last cell's could
        ("print(f'{4.215:.2f}')", "4.23", "FAILED"),
        ("print(0.5, 0)", "0.5 1", "FAILED"),
        (series, "4.22", "PASSED"),
        (
            "print(*map('{:.0%}'.format, [0.125]), format(2.5, '.0f'))",
            "13% 3",
            "PASSED",
        ),
        (compiled, "2", "PASSED"),
    ]
    write(tmp_path / "a.ipynb", *(cell[:2] for cell in cells))
    outcomes, report = nbval(tmp_path)
    assert outcomes == [cell[2] for cell in cells], report


@pytest.mark.parametrize(
    ("options", "steps"), [([], 6), (["-p", "tools.quick_nbval", "-n1"], -6)]
)
def test_the_disturbance_reaches_the_kernels(tmp_path, options, steps):
    code = "import hierbayes as hb; print(*hb.load('ecoli').iloc[0].tolist()[:2])"
    write(tmp_path / "a.ipynb", (code, f"1.0 {1.36 * (1 + steps * 2.0**-52)!r}"))
    assert "1 passed" in nbval(tmp_path, *options, f"--disturb={steps}")[1]


@each_kernel
def test_a_death_is_named_at_once_and_hides_no_other_failure(tmp_path, kernels):
    write(tmp_path / "a.ipynb", ("import os; os._exit(1)", ""), ("print(1)", "1"))
    write(tmp_path / "b.ipynb", ("print(1)", "2"))
    outcomes, report = nbval(tmp_path, *kernels)
    assert outcomes == ["FAILED", "SKIPPED", "FAILED"], report
    assert "The kernel died" in report and "FAILED a.ipynb" in report


@each_kernel
def test_a_hang_ends_its_notebook(tmp_path, kernels):
    write(tmp_path / "a.ipynb", *[("import time; time.sleep(999)", "")] * 2)
    outcomes, report = nbval(tmp_path, *kernels, "--nbval-cell-timeout=2")
    assert outcomes == ["FAILED", "SKIPPED"], report
    assert "Timeout of 2 seconds" in report and "FAILED a.ipynb" in report


def test_a_cell_is_given_minutes(pytestconfig):
    assert pytestconfig.option.nbval_cell_timeout <= 600
