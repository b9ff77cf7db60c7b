"""The cells of a CSV or TSV file: its encoding, its delimiter and its quotes."""

import codecs
import contextlib
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from ...errors import warn
from .grid import Cell, Grid, check_cells, looks_numeric, shown, trim

_DELIMITERS = "\t;|,"  # A tie goes to the earliest, which is the rarest in prose.
# How much of a file's start decides its encoding and its delimiter.
_SAMPLE_BYTES = 4096
_SAMPLE_TEXT = 200_000
_SAMPLE_ROWS = 200
_MARKS = {  # UTF-32's marks come first, because one begins with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "mac_roman": "older Mac",
    "cp932": "Japanese",
    "cp949": "Korean",
    "gbk": "Chinese",
}
# Signs that cp1252 is the wrong reading of some bytes.
_IMPLAUSIBLE = re.compile(
    r"[^\x00-\x7f\xa0]{3}"  # a run of characters beyond ASCII
    r"|(?<![A-Za-z])[^\x00-\x7f\xa0]{2}(?![A-Za-z])"  # a word made of them
    r"|[A-Za-z][À-ÖØ-ÞŒŠŽŸ][a-z]|[a-z][À-ÖØ-ÞŒŠŽŸ]"  # a capital inside a word
    r"|[A-Za-z][^\x00-\x7fÀ-ÿœšžŒŠŽŸ’–—´·…\xa0\xad][A-Za-z]"  # a sign inside one
    r"|[\ufffdƒ¤¦¨¯¸ˆ˜]"  # a character that no table holds
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF",
}


def read_delimited(content: bytes, encoding: str | None, delimiter: str | None) -> Grid:
    text = _decode(content, encoding).rstrip("\x1a")  # DOS's end-of-file mark
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter = delimiter or declared[1]
        text = text[declared.end() - 1 :]
    delimiter = delimiter or max(_DELIMITERS, key=lambda mark: _merit(text, mark))
    check_cells(text.count(delimiter) + text.count("\n"))
    try:
        return _split(text, delimiter)
    except ValueError:
        # Spaces after a closing quote are harmless, but csv refuses them.
        ends = rf'(?<!")" +(?={re.escape(delimiter)}|$)'
        return _split(re.sub(ends, '"', text, flags=re.MULTILINE), delimiter)


def _decode(content: bytes, encoding: str | None) -> str:
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise ValueError(f"This is {kind}. Save it as plain .xlsx or .csv.")
    marked = [name for mark, name in _MARKS.items() if content.startswith(mark)]
    name = marked[0] if marked else encoding or _unmarked(content[:_SAMPLE_BYTES])
    try:
        text = content.decode(name)
    except LookupError:
        raise ValueError(f"There is no text encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if name == "utf-8" and b"\0" in content:
            text = content.decode(name, "replace")  # to be refused below
        else:
            text = _as_western(error, name, may_guess=not (encoding or marked))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"Line {line} holds a zero byte, so this is damaged, or is neither text nor "
            "an xlsx workbook."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(start: bytes) -> str:
    """UTF-16 without its mark shows in the zero byte beside each digit and comma."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _as_western(error: UnicodeDecodeError, name: str, may_guess: bool) -> str:
    """The text in Excel's usual code page, with a warning, if that reads plausibly."""
    before, after = error.object[: error.start], error.object[error.start :]
    line = len((before.decode(name, "replace") + ".").splitlines())
    edge = rb'[\r\n\t;|,"]'
    word = re.split(edge, before[-20:])[-1] + re.split(edge, after[:20])[0]
    # Accents that do read as UTF-8 show that the rest is damage, not a code page.
    damaged = re.search(r"[A-Za-z][À-ſ]", error.object.decode(name, "ignore"))
    if name != "utf-8" or damaged:
        raise ValueError(
            f"Line {line} has a byte, {after[:1]!r}, that is not {name} like the rest. "
            "Correct it, pass the right encoding=, or save the file again as CSV UTF-8."
        ) from None
    text = error.object.decode("cp1252", "replace")
    if may_guess and not _IMPLAUSIBLE.search(text):
        warn(
            f"The file is not UTF-8, so it was read as Western European (cp1252): line "
            f"{line} has {word.decode('cp1252')!r}. If that is wrong, pass encoding=."
        )
        return text
    readings = ", ".join(
        f"{word.decode(page, 'replace')!r} with encoding={page!r} ({region})"
        for page, region in _CODE_PAGES.items()
    )
    raise ValueError(
        f"Line {line} is not UTF-8, and a file does not record its code page. It reads "
        f"{readings}. Pass the right encoding, or save the file as CSV UTF-8."
    ) from None


def _records(
    text: str, delimiter: str, strict: bool
) -> Iterator[tuple[int, list[Cell]]]:
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for row in reader:
            yield line, list(map(trim, row))
            line = reader.line_num + 1
    except csv.Error as error:
        start = next(islice(io.StringIO(text), line - 1, None)).rstrip()
        raise ValueError(
            f"Line {line}, {shown(start)}, has an unmatched quotation mark or an "
            f"enormous cell ({error}). Correct it in the file."
        ) from None


def _merit(text: str, delimiter: str) -> tuple[bool, int, int]:
    """How well ``delimiter`` splits the first lines: a wrong one breaks numbers up."""
    rows = []
    with contextlib.suppress(ValueError):
        for _, row in islice(
            _records(text[:_SAMPLE_TEXT], delimiter, False), _SAMPLE_ROWS
        ):
            if len(row) > 1:
                rows.append(row)
    figures = sum(len(str(cell)) for row in rows for cell in row if looks_numeric(cell))
    return len(rows) > 1, figures, len(rows)


def _split(text: str, delimiter: str) -> Grid:
    grid = Grid(delimiter)
    protected = '="' in text  # Exports write ="007" to keep the zeros from Excel.
    for line, row in _records(text, delimiter, True):
        if protected:
            row = [re.sub(r'^="([^"]*)"$', r"\1", str(cell)) for cell in row]
        grid.add(line, row)
    return grid
