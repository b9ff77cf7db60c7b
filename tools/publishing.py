"""Where the book is published, and what its site offers besides the pages."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import hierbayes as hb

from .chapters import BOOK, ROOT
from .edition import edition, pages, write
from .execute import Outputs
from .homes import Alone, Colab, Folder

READERS_FOLDER = "notebooks"  # where `make lab` and Binder put the reader's edition
WHEEL, PDF = f"hierbayes-{hb.__version__}-py3-none-any.whl", "borrowing-strength.pdf"
_GITHUB = re.compile(
    r"(?:(?:https|ssh)://(?:[^@/]+@)?|git@)github\.com[:/]([\w.-]+/[\w.-]+?)(?:\.git)?/?"
)


def _git(*arguments: str) -> str:
    if not shutil.which("git"):
        return ""
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, text=True)
    return done.stdout.strip()


def repository() -> str | None:
    """``OWNER/NAME``, from ``$REPOSITORY`` or else from a remote on GitHub."""
    if given := os.environ.get("REPOSITORY"):
        if not (found := _GITHUB.fullmatch(given)):
            raise ValueError(
                "REPOSITORY must have the form https://github.com/OWNER/NAME."
            )
        return found[1]
    remotes = sorted(_git("remote").split(), key=lambda name: name != "origin")
    found = (_GITHUB.fullmatch(_git("remote", "get-url", name)) for name in remotes)
    return next((match[1] for match in found if match), None)


def branch() -> str:
    return os.environ.get("BRANCH") or _git("branch", "--show-current") or "main"


def site() -> str | None:
    """The site's address: ``$SITE``, or else the repository's on GitHub Pages."""
    if given := os.environ.get("SITE"):
        if not re.fullmatch(r"https?://[^\s()]+", given):
            raise ValueError("SITE must have the form https://HOST/FOLDER.")
        return given.rstrip("/")
    if not (found := repository()):
        return None
    owner, name = found.split("/")
    host = f"{owner.lower()}.github.io"
    return f"https://{host}" if name.lower() == host else f"https://{host}/{name}"


def buttons(path: Path, name: str, branch: str) -> dict[str, str]:
    """The text and the address of each of a chapter's buttons."""
    source = path.relative_to(ROOT).as_posix()
    copy = f"{READERS_FOLDER}/{path.relative_to(BOOK).as_posix()}"
    return {
        "Run in Colab": Colab(name).notebook(path),
        "Run in Binder": f"https://mybinder.org/v2/gh/{name}/{branch}?urlpath=lab/tree/{copy}",
        "Source": f"https://github.com/{name}/blob/{branch}/{source}",
    }


def current_pdf() -> Path | None:
    """The PDF, if it was built after the last change to the book."""
    pdf = ROOT / "_build" / "latex" / PDF
    sources = [
        p for folder in ("book", "data", "lib") for p in (ROOT / folder).rglob("*.*")
    ]
    edited = max(
        p.stat().st_mtime
        for p in sources
        if not {"__pycache__", ".ipynb_checkpoints"} & {*p.parts}
    )
    return pdf if pdf.exists() and pdf.stat().st_mtime > edited else None


def write_handouts(folder: Path) -> None:
    """The reader's edition without its solutions, and the library that it needs."""
    home = Folder(repository(), site())
    for path in pages():
        write(edition(path, home, solutions=False), folder / path.relative_to(BOOK))
    build = f"import hatchling.build as b; b.build_wheel({str(folder.resolve())!r})"
    subprocess.run([sys.executable, "-c", build], cwd=ROOT, check=True)


def write_extras(built: Path, outputs: Outputs) -> None:
    """The downloads, and the notebooks that Colab opens."""
    downloads = built / "downloads"
    for folder in (downloads, built / "colab"):
        shutil.rmtree(folder, ignore_errors=True)
    downloads.mkdir()
    with tempfile.TemporaryDirectory() as folder:
        write_handouts(Path(folder))
        shutil.make_archive(str(downloads / "handouts"), "zip", folder)
        shutil.copy(Path(folder) / WHEEL, downloads)
    if pdf := current_pdf():
        shutil.copy(pdf, downloads)
    (built / ".nojekyll").touch()  # or GitHub hides the folders that begin with _

    name, address = repository(), site()
    for path in pages():
        executed = outputs.executed(path)
        # Each page's download button leads here, where Sphinx has put the source.
        target = built / "_sources" / path.relative_to(ROOT)
        write(edition(path, Alone(name, address), executed), target)
        if name:
            target = built / "colab" / path.relative_to(BOOK)
            write(edition(path, Colab(name, address), executed), target)
