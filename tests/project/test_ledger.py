"""The ledger's rules, and proof that a changed number fails a chapter."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import hierbayes as hb
from hierbayes.ledger import Entry
from tools.chapters import ROOT, checks
from tools.generated import PAPERS, headline

CHAPTER = "book/two_term_variance/ecoli.ipynb"


def ledger_with(printed, verdict, tolerance=""):
    ledger = hb.Ledger("hsu_1995")
    ledger.entries = {
        "x": Entry("x", "p. 1", "a < b", printed, verdict, tolerance, "why")
    }
    return ledger


@pytest.mark.parametrize(
    ("entry", "value", "support", "holds"),
    [
        (("1.30", "reproduced"), 1.309, {}, True),
        (("1.30", "reproduced"), 1.311, {}, False),
        (("1.30", "reproduced"), np.nan, {}, False),
        (("1.30", "reproduced"), None, {}, False),
        (("13", "reproduced", "0"), 14, {}, False),
        (("84%", "reproduced"), 83.8, {}, True),
        (("true", "reproduced"), False, {}, False),
        ((".5", "within_error", "0.2"), 0.69, {}, True),
        ((".5", "within_error", "0.2"), 0.71, {}, False),
        ((".30", "explained"), 0.17, {"slip": {"x": 0.305}}, True),
        ((".30", "explained"), 0.17, {"slip": {"x": 0.25}}, False),
        ((".30", "explained"), 0.17, {"second": {"x": 0.17}}, False),
        ((".30", "explained"), 0.30, {"slip": {"x": 0.30}}, False),
        ((".30", "explained"), np.nan, {"slip": {"x": 0.30}}, False),
        ((".30", "unexplained"), 0.17, {"second": {"x": 0.171}}, True),
        ((".30", "unexplained"), 0.17, {"second": {"x": 0.22}}, False),
        ((".30", "unexplained"), 0.17, {}, False),
        ((".30", "unexplained"), None, {"second": {"x": None}}, True),
        ((".30", "unexplained"), None, {"second": {"x": 0.1}}, False),
        ((".30", "no_data"), 0.30, {}, False),
    ],
)
def test_a_verdict_must_be_borne_out(entry, value, support, holds):
    ledger = ledger_with(*entry)
    if holds:
        assert "a &lt; b" in ledger.check({"x": value}, **support)._repr_html_()
    else:
        with pytest.raises(hb.LedgerError):
            ledger.check({"x": value}, **support)


def test_a_wide_tolerance_cannot_pass_as_reproduced():
    with pytest.raises(ValueError, match="within_error"):
        ledger_with("1.30", "reproduced", "0.05")


@pytest.mark.parametrize(
    ("value", "text"), [(0.636, "0.63"), (0.63, "0.63%"), (np.nan, "1")]
)
def test_a_misquoted_number_raises(value, text):
    with pytest.raises(hb.LedgerError):
        hb.quoted(value, text)


@pytest.mark.parametrize("paper", PAPERS)
def test_every_row_is_checked_by_a_chapter(paper):
    entries = hb.Ledger(paper).entries.values()
    due = {entry.id for entry in entries if entry.verdict != "no_data"}
    assert due and due == {check.id for check in checks() if check.paper == paper}


def test_the_scoreboard_covers_every_ledger_and_the_readme_quotes_it():
    assert set(PAPERS) == {path.stem for path in ROOT.glob("data/published/*.csv")}
    assert headline() in " ".join((ROOT / "README.md").read_text("utf-8").split())


@pytest.mark.parametrize(
    ("file", "old", "new", "sign"),
    [
        ("data/ecoli.csv", "10,3.44", "10,3.54", "LedgerError"),
        ("data/published/kass_steffey_1989.csv", '1",1.35,', '1",1.53,', "LedgerError"),
        (
            "lib/hierbayes/models/normal_normal.py",
            "= 2 * (1 -",
            "= 3 * (1 -",
            "Assertion",
        ),
        (CHAPTER, "mu = 1.30, tau", "mu = 1.31, tau", "mismatch"),
    ],
    ids=["datum", "printed value", "formula", "stored digit"],
)
def test_a_change_fails_the_chapter_under_nbval(tmp_path, file, old, new, sign):
    for folder in ("lib", "data", "book/two_term_variance"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "conftest.py", tmp_path)
    text = (tmp_path / file).read_text("utf-8")
    assert text.count(old) == 1
    (tmp_path / file).write_text(text.replace(old, new), "utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", CHAPTER],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "lib")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and sign in done.stdout and " passed" in done.stdout
