"""A Sphinx extension for the HTML site: buttons, downloads, and a quick, lean build."""

import gc
from html import escape
from pathlib import Path
from typing import Any

import joblib

from . import publishing
from .edition import pages
from .kernels import can_fork


def _configure(app: Any) -> None:
    app.published_at = publishing.repository(), publishing.branch()


def _add_buttons(
    app: Any, page: str, template: str, context: dict, doctree: Any
) -> None:
    (name, branch), path = app.published_at, Path(app.env.doc2path(page))
    if name and path in pages():
        links = "".join(
            f'<a href="{escape(address)}">{text}</a>'
            for text, address in publishing.buttons(path, name, branch).items()
        )
        context["body"] = context["body"].replace(
            "</h1>", f'</h1><p class="launch">{links}</p>', 1
        )


def _offer_no_source(
    app: Any, page: str, template: str, context: dict, doctree: Any
) -> None:
    """A page that has no reader's edition would be downloaded as raw markup."""
    if Path(app.env.doc2path(page)) in pages():
        return
    for group in context.get("header_buttons", []):
        if group.get("label") == "download-buttons":
            group["buttons"] = [x for x in group["buttons"] if x["type"] != "link"]


def _finish(app: Any, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        publishing.write_extras(Path(app.outdir), app.notebook_outputs)


def _disconnect(app: Any) -> None:
    for listener in list(app.events.listeners["env-before-read-docs"]):
        if listener.handler.__name__ == "init_thebe_core":
            app.disconnect(listener.id)


def _hurry(app: Any) -> None:
    """Read and write pages side by side, for which Jupyter Book has no option."""
    if can_fork():
        app.parallel = joblib.cpu_count()
    # These two do not say that they allow it, but neither acts while pages are read.
    for name in ("sphinx_multitoc_numbering", "sphinx-mathjax-offline"):
        app.extensions[name].parallel_read_safe = True
    gc.set_threshold(100_000)  # Pages are many small objects, few of them garbage.


def setup(app: Any) -> dict[str, bool]:
    app.connect("builder-inited", _hurry)
    app.connect("builder-inited", _disconnect)
    app.connect("builder-inited", _configure)
    app.connect("html-page-context", _add_buttons)
    app.connect("html-page-context", _offer_no_source, priority=600)  # after the theme
    app.connect("build-finished", _finish)
    return {"parallel_read_safe": True}
