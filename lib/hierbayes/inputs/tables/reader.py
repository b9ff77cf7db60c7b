"""From a file to a DataFrame: cells first, then the table among them, then values."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from . import grid
from .delimited import read_delimited
from .layout import find_table
from .values import convert
from .workbook import read_workbook


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header: int | None = None,
    last: int | None = None,
    skip: Iterable[int] = (),
    text: Iterable[str] = (),
    na_values: Iterable[str | float] = (),
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """A CSV, TSV or xlsx file as people save it, as a DataFrame.

    Most files need no options. Where a file could mean two things, the error names the
    line, the value and the option that settles it.

    Parameters
    ----------
    path : str or path
        The kind of file is told from its contents, whatever its name.
    sheet : str, optional
        The sheet of a workbook. The default is the one visible sheet that holds
        numbers, or failing that the one that holds anything.
    encoding : str, optional
        UTF-8, UTF-16 and UTF-32 are recognised. A file does not record a code page.
        Excel's Western European one, ``"cp1252"``, is tried, with a warning that shows
        a word as read. Name any other, such as ``"cp932"``.
    delimiter : str, optional
        The default is whichever of tab, semicolon, bar and comma leaves the numbers
        most nearly whole, or the one declared in a first line such as ``sep=;``.
    decimal : {".", ","}, optional
        The other mark may then separate thousands, as may a space or an apostrophe.
        By default ``1.234`` and ``1,234`` follow the unambiguous numbers in their
        column, or failing that in the file. If there are none it is an error, except
        that ``1.234`` is a decimal in a file separated by commas.
    header, last : int, optional
        The lines with the column names and with the last row of data, counting from 1
        as an editor or a spreadsheet does. The default header is the first line that
        spans the table, and must hold no numbers.
    skip : list of int, optional
        Lines to leave out, counted in the same way: units under the header, say.
    text : list of str, optional
        Columns to keep as typed, even if they look like numbers.
    na_values : list, optional
        More ways to write a missing value, such as ``-999``. They apply to every column.
    dayfirst : bool, optional
        Whether ``01/02/2024`` is in February. It is needed only when no date in the
        column settles the question; until then the column stays text, with a warning.

    Returns
    -------
    pandas.DataFrame
        The titles and notes that were passed over are in ``attrs["notes"]``.

    Raises
    ------
    ValueError
        If the file is ambiguous or damaged, or is above 200 MB (unpacked, for a
        workbook) or 20 million cells.

    Notes
    -----
    Rows that are empty or only dashes, empty columns without a name and spaces around
    cells are ignored. So are titles above the header, comments that begin ``"# "``, and
    lines at the foot that begin ``Note:``, ``Source:`` or ``*``. A first column without
    a name is called ``row``. Ragged rows and repeated names are errors, and so is a row
    labelled as a total unless ``last`` is given.

    A column of numbers becomes integers or floats, and ``12%`` becomes 0.12. Among
    numbers, a blank, a dash, ``.``, ``?``, ``NA``, ``N/A``, ``#N/A``, ``NaN``,
    ``null``, ``None`` and ``missing`` are missing values; other text is an error unless
    it makes up at least half of the column. In a column of text only a blank is missing,
    so the country code ``NA`` survives. Codes such as ``007`` and whole numbers of more
    than 15 digits stay text. Dates in the usual spellings become dates.
    A column of only true and false is Boolean.
    Accents take Unicode's composed form, so labels that look alike compare equal.

    A workbook gives the stored values of its formulas, and includes hidden rows and
    columns. A merged cell's value belongs to its first row alone.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hierbayes as hb
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "mine.csv")
    ...     _ = path.write_text("Results\\n\\nsite;code;y\\nNA;007;1,5\\nZA;012;n/a\\n")
    ...     hb.read_table(path)
      site code    y
    0   NA  007  1.5
    1   ZA  012  NaN
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must name a file, but it is a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character, not {delimiter!r}.")
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            grid.check_bytes(os.fstat(file.fileno()).st_size)
            content = file.read(grid.MOST_BYTES + 1)  # a pipe reports no size
        grid.check_bytes(len(content))
        if content.startswith(b"PK\x03\x04"):
            cells = read_workbook(io.BytesIO(content), sheet)
        elif sheet is not None:
            raise ValueError("This is not a workbook, so it has no sheets.")
        else:
            cells = read_delimited(content, encoding, delimiter)
        table = find_table(cells.without(set(map(int, _listed(skip)))), header, last)
        frame = convert(table, decimal, _listed(text), _listed(na_values), dayfirst)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    frame.attrs["notes"] = table.notes
    return frame


def _listed(values: Any) -> list[str]:
    single = isinstance(values, str) or not isinstance(values, Iterable)
    return [str(value) for value in ([values] if single else values)]
