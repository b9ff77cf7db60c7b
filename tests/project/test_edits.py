"""Proof that a wrong number, in any of the places where one can be, fails a chapter."""

import os
import shutil
import subprocess
import sys

from tools.chapters import ROOT

ECOLI, CROSSOVER = "book/two_term_variance/ecoli.ipynb", "book/gibbs/crossover.ipynb"
LEDGER, MODELS = "data/published/kass_steffey_1989.csv", "lib/hierbayes/{}/models/{}.py"


def failures(copy, chapter, edits):
    """What nbval reports of the chapter, in a copy of the project with these edits."""
    for folder in ("lib", "data", "book", "tools"):
        shutil.copytree(ROOT / folder, copy / folder)
    shutil.copy(ROOT / "conftest.py", copy)
    for file, old, new in edits:
        text = (copy / file).read_text("utf-8")
        assert text.count(old) == 1
        (copy / file).write_text(text.replace(old, new), "utf-8")
    nbval = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env"]
    done = subprocess.run(
        [*nbval, "--assert=plain", chapter],
        cwd=copy,
        env=os.environ | {"PYTHONPATH": str(copy / "lib")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and " passed" in done.stdout
    return done.stdout


def test_a_wrong_datum(tmp_path):
    edit = "data/ecoli.csv", "10,3.44", "10,3.54"
    assert "LedgerError" in failures(tmp_path, ECOLI, [edit])


def test_a_wrong_printed_value_a_wide_tolerance_and_a_wrong_stored_digit(tmp_path):
    """None of these changes a computation, so one run shows that each is caught."""
    edits = [
        (LEDGER, '1",1.35,', '1",1.53,'),
        (LEDGER, ".263,within_error,0.0053", ".263,within_error,0.6"),
        (ECOLI, "mu = 1.30, tau", "mu = 1.31, tau"),
    ]
    report = failures(tmp_path, ECOLI, edits)
    assert "printed 1.53" in report and "they should agree" in report
    assert "its tolerance is 0.6" in report and "is derived" in report
    assert "mismatch" in report and "mu = 1.31, tau" in report


def test_a_wrong_formula(tmp_path):
    edit = MODELS.format("two_stage", "normal_normal"), "= 2 * (1 -", "= 3 * (1 -"
    assert "Assertion" in failures(tmp_path, ECOLI, [edit])


def test_a_wrong_imputation(tmp_path):
    right = "variance = sigma2 * (1 + correlation)"
    edit = MODELS.format("sampling", "crossover"), right, "variance = sigma2"
    assert "Error" in failures(tmp_path, CROSSOVER, [edit])
