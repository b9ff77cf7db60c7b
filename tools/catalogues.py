"""The list of data sets, and the summary that opens the library's reference."""

import inspect
import re
from operator import attrgetter

import hierbayes as hb

from .chapters import BOOK, read
from .markup import as_text, reference, table_of_words
from .numbering import parts


def _readers() -> dict[str, list[str]]:
    """For each data set, references to the pages that load it, in the book's order."""
    found: dict[str, list[str]] = {name: [] for name in hb.list_datasets()}
    for page in (page for part in parts().values() for page in part):
        if page.suffix == ".ipynb":
            code = "\n".join(
                c.source for c in read(page).cells if c.cell_type == "code"
            )
            for name in set(re.findall(r'hb\.load\(\s*"(\w+)"', code)):
                found[name].append(reference(page))
    return found


def datasets() -> str:
    blocks = []
    for name, readers in _readers().items():
        about = hb.describe(name)
        columns = "\n".join(
            f"- `{c}`: {as_text(x)}" for c, x in about["columns"].items()
        )
        blocks += [
            f"(data-{name})=\n## `{name}`",
            f"**{as_text(about['title'])}.** {len(hb.load(name))} rows. "
            f"Source: {as_text(about['source'])}",
            f"Used in {', '.join(readers)}." if readers else "No chapter uses it.",
            f":::{{only}} html\nDownload {{download}}`{name}.csv </data/{name}.csv>`, "
            f"and {{download}}`its credit and licence </data/about/{name}.toml>`.\n:::",
            as_text(about["notes"]),
            f"Licence: {as_text(about['licence'])}",
            columns,
        ]
    return "\n\n".join(blocks)


def library() -> str:
    """Each name in the reference, under its heading, with its docstring's first line."""
    text = (BOOK / "appendix" / "library.md").read_text("utf-8")
    rows = []
    for section in re.split(r"(?m)^## ", text)[1:]:
        names = re.findall(r"(?m)^\.\. auto\w+:: hierbayes\.(\S+)", section)
        if names:
            rows.append([f"**{section.splitlines()[0]}**", ""])
        for name in names:
            summary = inspect.getdoc(attrgetter(name)(hb)).split("\n\n")[0]
            summary = " ".join(summary.split()).replace("|", r"\|")
            rows.append([f"{{py:obj}}`{name} <hierbayes.{name}>`", summary])
    return table_of_words(["Name", "What it is"], rows, [40, 60])
