"""Recognising dates that are written as text."""

import re

import numpy as np
import pandas as pd

_MONTHS = 12
_TIME = r"(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?(?:Z|[+-]\d\d:?\d\d)?)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_SPELLINGS = {
    "year first": r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    "month named": rf"\d\d?[ -]?{_MONTH}[ ,-]*\d\d(?:\d\d)?|{_MONTH} \d\d?,? \d{{4}}",
    "dotted": r"\d\d?\.\d\d?\.\d{4}",  # always day first
    "either order": r"\d\d?/\d\d?/\d\d(?:\d\d)?|\d\d?-\d\d?-\d{4}",
}


def as_dates(text: pd.Series, dayfirst: bool | None = None) -> pd.Series | None:
    """A column of text as dates, or None unless most of it is spelled like one.

    Raises a ValueError if some cell is no date, or if day and month could be swapped.
    """
    cells = text.dropna().unique()
    for spelling in _SPELLINGS:
        pattern = re.compile(f"(?:{_SPELLINGS[spelling]}){_TIME}", re.IGNORECASE)
        odd = [cell for cell in cells if not pattern.fullmatch(cell)]
        if 2 * len(odd) < len(cells):
            break
    else:
        return None

    if spelling in ("year first", "month named") or odd:
        dayfirst = spelling == "month named"
    else:
        first, second = np.array([re.split(r"\D", cell)[:2] for cell in cells], int).T
        if spelling == "dotted":
            dayfirst = True
        elif dayfirst is None:
            dayfirst = bool(first.max() > _MONTHS)
            swappable = cells[first != second]
            if not dayfirst and second.max() <= _MONTHS and len(swappable):
                raise ValueError(
                    f"In column {text.name!r}, {swappable[0]!r} could have the day "
                    "first or the month. Give read_table, or pandas.to_datetime, "
                    "dayfirst=True or dayfirst=False."
                )
        months = second if dayfirst else first
        odd = list(cells[months > _MONTHS])
    zoned = any(re.search(r":\d\d(\.\d+)?(Z|[+-]\d)", cell) for cell in cells)
    if not odd:
        dates = pd.to_datetime(
            text, format="mixed", dayfirst=dayfirst, utc=zoned, errors="coerce"
        )
        odd = text[text.notna() & dates.isna()].tolist()
        if not odd:
            return dates
    raise ValueError(
        f"Column {text.name!r} is mostly dates, but {odd[0]!r} is not a date like the "
        "others. Correct it."
    )
