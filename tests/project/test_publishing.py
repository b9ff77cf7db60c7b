"""The buttons' addresses, the README's links, and the project's credentials."""

import re
import tomllib

import pytest
import yaml

import hierbayes as hb
from tools import publishing
from tools.chapters import BOOK, ROOT
from tools.homes import COLAB_BRANCH
from tools.numbering import source
from tools.terms import entries


@pytest.mark.parametrize(
    ("given", "remote", "name"),
    [
        ("https://github.com/OWNER/NAME", "git@github.com:a/b.git", "OWNER/NAME"),
        ("", "git@github.com:a/b.c.git", "a/b.c"),
        ("", "https://token@github.com/a/b/", "a/b"),
        ("", "https://example.org/a/b", None),
        ("", "", None),
    ],
)
def test_the_address_is_given_or_comes_from_a_github_remote(
    monkeypatch, given, remote, name
):
    monkeypatch.setenv("REPOSITORY", given)
    monkeypatch.setattr(
        publishing,
        "_git",
        lambda *words: remote and (remote if len(words) > 1 else "origin"),
    )
    assert publishing.repository() == name


def test_an_address_elsewhere_is_refused(monkeypatch):
    monkeypatch.setenv("REPOSITORY", "OWNER/NAME")
    with pytest.raises(ValueError, match="must have the form"):
        publishing.repository()


@pytest.mark.parametrize(
    ("given", "name", "address"),
    [
        ("", "Owner/book", "https://owner.github.io/book"),
        ("", "Owner/owner.github.io", "https://owner.github.io"),
        ("https://example.org/book/", "a/b", "https://example.org/book"),
        ("", None, None),
    ],
)
def test_the_site_is_given_or_is_on_github_pages(monkeypatch, given, name, address):
    monkeypatch.setenv("SITE", given)
    monkeypatch.setattr(publishing, "repository", lambda: name)
    assert publishing.site() == address


def test_a_site_without_its_scheme_is_refused(monkeypatch):
    monkeypatch.setenv("SITE", "example.org/book")
    with pytest.raises(ValueError, match="SITE must have the form"):
        publishing.site()


def test_the_readme_links_to_nothing_that_github_shows_as_raw_markup():
    readme = (ROOT / "README.md").read_text("utf-8")
    files = [ROOT / name for name in re.findall(r"\]\((?!https?:|#)([^)#]+)", readme)]
    assert files
    for file in files:
        assert file.is_file() and file.suffix != ".ipynb", file
        if file.suffix == ".md":
            markup = r"(```|:::)\{|\{[a-z:]+\}`|<!-- generated|\)=\n"
            assert not re.search(markup, file.read_text("utf-8")), file


def test_the_readme_names_pages_that_the_site_has():
    readme = (ROOT / "README.md").read_text("utf-8")
    names = re.findall(r"`(\w+/\w+)\.html`", readme)
    assert names and all(source(BOOK / name).exists() for name in names)


def test_the_buttons_lead_to_the_chapter():
    assert list(
        publishing.buttons(BOOK / "gibbs" / "rats.ipynb", "a/b", "trunk").values()
    ) == [
        "https://colab.research.google.com/github/a/b/blob/colab/gibbs/rats.ipynb",
        "https://mybinder.org/v2/gh/a/b/trunk?urlpath=lab/tree/notebooks/gibbs/rats.ipynb",
        "https://github.com/a/b/blob/trunk/book/gibbs/rats.ipynb",
    ]


def test_the_workflow_runs_the_readmes_test_command_before_it_publishes():
    jobs = yaml.safe_load((ROOT / ".github/workflows/book.yml").read_text())["jobs"]
    commands = [step["run"] for step in jobs["build"]["steps"] if "run" in step]
    assert (
        commands == ["make test", "make book"] and jobs["publish"]["needs"] == "build"
    )
    assert f"--initial-branch {COLAB_BRANCH}" in str(jobs["publish"])


def test_the_workflow_tests_the_oldest_and_newest_python_and_publishes_whole():
    workflow = yaml.safe_load((ROOT / ".github/workflows/book.yml").read_text())
    build, publish = workflow["jobs"]["build"], workflow["jobs"]["publish"]
    promised = re.findall(r"Python :: (3\.\d+)", (ROOT / "pyproject.toml").read_text())
    assert build["strategy"]["matrix"]["python"] == [promised[0], promised[-1]]
    assert all(f" {x}" in (ROOT / "README.md").read_text("utf-8") for x in promised)
    assert "concurrency" not in workflow
    assert publish["concurrency"]["cancel-in-progress"] is False


def test_there_is_one_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert project["version"] == citation["version"] == hb.__version__


def test_the_glossary_has_the_standard_words():
    assert {
        "exchangeable",
        "partial pooling",
        "hessian",
        "blup",
        "mcmc",
        "reml",
    } <= set(entries())
