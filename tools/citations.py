"""The bibliography's entries, as a sentence cites them and as a list shows them."""

import re
from functools import cache

from pybtex.backends.markdown import Backend
from pybtex.database import Entry, Person, parse_file
from pybtex.style.formatting.plain import Style
from pybtex.style.labels.number import LabelStyle
from pybtex.style.names.plain import NameStyle
from pybtex.style.sorting.none import SortingStyle

from .chapters import BOOK

# Given by name, each of these would be searched for among the installed packages.
_STYLE = Style(LabelStyle, NameStyle, SortingStyle)


@cache
def _entries() -> dict[str, Entry]:
    files = [parse_file(path, encoding="utf-8") for path in BOOK.rglob("*.bib")]
    return {key: entry for file in files for key, entry in file.entries.items()}


def _surname(person: Person) -> str:
    parts = [*person.rich_prelast_names, *person.rich_last_names]
    return " ".join(str(part) for part in parts)


def is_known(key: str) -> bool:
    return key in _entries()


def authors_and_year(key: str) -> tuple[str, str]:
    entry = _entries()[key]
    names = [_surname(person) for person in entry.persons["author"]]
    authors = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
    return authors, entry.fields["year"]


def address(key: str) -> str | None:
    """Where the work is on the web, if its entry says."""
    return _entries()[key].fields.get("url")


def in_full(key: str) -> str:
    """The entry as the site's list of references has it, in Markdown."""
    text = _STYLE.format_entry(key, _entries()[key]).text.render(Backend())
    # pybtex escapes even full stops, and some viewers take \( to open a formula.
    text = re.sub(r"\\([-.()])", r"\1", text)
    return " ".join(text.split())
