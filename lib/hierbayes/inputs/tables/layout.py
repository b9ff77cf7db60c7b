"""Finding the table among a file's titles, notes and empty margins."""

import re
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass
from numbers import Integral

from ...errors import own_name
from .grid import Cell, Grid, check_cells, looks_numeric, shown

_FOOTNOTE = re.compile(r"(notes?|sources?)\s*[:.]|\*|#\s", re.IGNORECASE)
_TOTAL = re.compile(r"((grand )?totals?|sum|overall):?", re.IGNORECASE)
_SAMPLE = 200  # rows that decide the table's width
_FOOT = 5  # rows at the end among which a remark is sought


@dataclass
class Table:
    """Named columns of cells, the rows they came from, and what was passed over."""

    columns: dict[str, list[Cell]]
    body: Grid
    notes: list[str]


def find_table(grid: Grid, header: int | None, last: int | None) -> Table:
    rows = grid.rows
    lines = grid.lines
    noun = grid.noun
    if not rows:
        raise ValueError("The file is empty.")
    for name, line in {"header": header, "last": last}.items():
        if line is not None and not (isinstance(line, Integral) and line >= lines[0]):
            raise ValueError(
                f"{name} must be a {noun} number, counting from 1, and the first {noun} "
                f"that holds anything is {lines[0]}; got {line!r}."
            )
    if header is not None and header not in lines:
        raise ValueError(f"header={header}, but that {noun} is empty.")
    end = len(rows) if last is None else bisect_right(lines, last)
    top = _header(grid, end) if header is None else lines.index(header)

    wide = len(_filled(rows[top])) > 1
    may_have_foot = wide and last is None
    while may_have_foot and end > top + 1 and _is_footnote(rows[end - 1], rows[top]):
        end -= 1
    body = Grid(grid.delimiter)
    passed = rows[:top]
    for line, row in zip(lines[top + 1 : end], rows[top + 1 : end], strict=True):
        if wide and str(row[0]).startswith("# ") and _is_footnote(row, rows[top]):
            passed.append(row)
        else:
            body.add(line, row)
    if not body.rows:
        raise ValueError(f"There are no data below the header on {noun} {lines[top]}.")
    if may_have_foot:
        _refuse_summary(body)
    notes = [" ".join(map(str, _filled(row))) for row in passed + rows[end:]]
    return Table(_columns(rows[top], lines[top], body), body, notes)


def _filled(row: list[Cell]) -> list[Cell]:
    return [cell for cell in row if cell != ""]


def _has_number(row: list[Cell]) -> bool:
    return any(map(looks_numeric, row))


def _is_footnote(row: list[Cell], names: list[Cell]) -> bool:
    """A note has one cell, unless its own commas split it into a row that cannot fit."""
    cells = _filled(row)
    alone = len(cells) == 1 or (len(row) != len(names) and not _has_number(row))
    return alone and _FOOTNOTE.match(str(cells[0])) is not None


def _header(grid: Grid, end: int) -> int:
    """The first row that is as full as a typical row of the table."""
    rows = grid.rows[: min(end, _SAMPLE)]
    sizes = [len(_filled(row)) for row in rows]
    counts = Counter(size for size in sizes if size > 1)
    width = max(counts, key=lambda size: (counts[size], size), default=1)
    full = [i for i, size in enumerate(sizes) if size >= width]
    top = next((i for i in full if not _is_comment(rows, i)), full[0])
    # If that row looks like data, the header is a row above it that lacks a name.
    if _has_number(rows[top]) or not any(map(_has_number, rows[top:])):
        above = [i for i in range(top) if sizes[i] > 1 or _has_corner(rows, i)]
        top = above[-1] if above else top
    if _has_number(rows[top]):
        line = grid.lines[top]
        advice = ""
        if width == 2 and grid.delimiter == ",":
            advice = " If it has one column, with decimal commas, pass delimiter=';'."
        raise ValueError(
            f"The header seems to be {grid.noun} {line}, {shown(*rows[top])}, but that "
            f"holds numbers. Pass header={line} if these are the columns' names, or the "
            f"number of the right one. If the table has no header, add one.{advice}"
        )
    return top


def _is_comment(rows: list[list[Cell]], i: int) -> bool:
    """Whether the row begins "# " without being a header, which data would follow."""
    marked = str(rows[i][0]).startswith("# ")
    return marked and i + 1 < len(rows) and not _has_number(rows[i + 1])


def _has_corner(rows: list[list[Cell]], i: int) -> bool:
    """Whether the row names one column, beside a first column of row names."""
    return len(rows[i]) == 2 and rows[i][0] == "" and rows[i + 1][0] != ""


def _refuse_summary(body: Grid) -> None:
    """Refuse a total, or a remark set apart at the foot, which would pass for a unit."""
    lines = body.lines
    for i, row in enumerate(body.rows[1:], 1):
        first = next(cell for cell in row if cell != "")
        apart = i >= len(lines) - _FOOT and lines[i] > lines[i - 1] + 1
        note = apart and len(_filled(row)) == 1
        if note or _TOTAL.fullmatch(str(first)):
            raise ValueError(
                f"{body.noun.title()} {lines[i]}, {shown(*row)}, looks like a "
                f"{'note' if note else 'total'}. Pass skip=[{lines[i]}] to leave it out, "
                f"or last={lines[-1]} to read it as data."
            )


def _columns(names: list[Cell], top: int, body: Grid) -> dict[str, list[Cell]]:
    noun = body.noun
    width = max(j for j, name in enumerate(names) if name != "") + 1
    check_cells(width * len(body.rows))
    for line, row in zip(body.lines, body.rows, strict=True):
        # A workbook's cells have addresses, so a short row there is not in doubt.
        if len(row) < width and body.delimiter is None:
            row += [""] * (width - len(row))
        if len(row) < width or (len(row) > width and _filled(row[width:])):
            advice = "Give every column a name"
            if body.delimiter:
                advice = (
                    f"Put quotation marks round any cell that holds {body.delimiter!r} "
                    "and give every row a cell for each name"
                )
            count = "1 cell" if len(row) == 1 else f"{len(row)} cells"
            raise ValueError(
                f"{noun.title()} {line}, {shown(*row)}, has {count}, but the header on "
                f"{noun} {top} has {width}. {advice}, or pass skip=[{line}] if it is "
                "not data."
            )

    columns: dict[str, list[Cell]] = {}
    for j, given in enumerate(names[:width]):
        name = " ".join(str(given).split())
        cells = [row[j] for row in body.rows]
        if not name:
            if not (found := _filled(cells)):
                continue
            if columns:
                raise ValueError(
                    f"Column {j + 1} holds {shown(found[0])} on {noun} "
                    f"{body.lines[cells.index(found[0])]}, but has no name on {noun} "
                    f"{top}. Give it one, or pass header= if the names are elsewhere."
                )
            name = own_name("row", names)  # R and pandas give row names no heading
        if name in columns:
            raise ValueError(
                f"The header on {noun} {top} has two columns called {name!r}. Rename "
                "one, or pass header= if the names are elsewhere."
            )
        columns[name] = cells
    return columns
