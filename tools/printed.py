"""A Sphinx extension that shapes the LaTeX book: parts, and no folded code."""

from typing import Any

import yaml
from docutils import nodes
from sphinx import addnodes

from .chapters import ROOT


def _shape(app: Any, doctree: nodes.document, docname: str) -> None:
    if app.builder.format != "latex":
        return
    parts = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))["parts"]
    captions = {part["chapters"][0]["file"]: part["caption"] for part in parts}
    for start in list(doctree.findall(addnodes.start_of_file)):
        if caption := captions.get(start["docname"]):
            name = caption.split(": ")[-1]
            heading = (
                rf"\part{{{name}}}"
                if name != caption
                else rf"\part*{{{name}}}\appendix"
            )
            start.insert(0, nodes.raw("", heading, format="latex"))
    for source in list(doctree.findall(nodes.container)):
        if (
            "cell_input" in source["classes"]
            and "tag_hide-input" in source.parent["classes"]
        ):
            source.parent.remove(source)


def setup(app: Any) -> dict[str, bool]:
    app.connect("doctree-resolved", _shape)
    return {"parallel_read_safe": True}
