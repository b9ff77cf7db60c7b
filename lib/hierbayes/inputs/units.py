"""Notes on data that are not what a model assumes, though it could be fitted to them.

None of these is an error, because each sign can be innocent. Every one becomes a note
that the fit prints, and a warning as well where the evidence is strong.
"""

import re

import numpy as np
import pandas as pd

from ..errors import listing, warn
from ..numerics import Array
from .totals import Match

# How rarely chance must give a row that sums up the others, for a note and a warning.
# Simulated tables of 3 to 40 ordinary units drew the note less than once in 100, and
# never the warning.
_NOTABLE = 5e-3
_ALARMING = 1e-4
_SUMMARY_NAME = re.compile(
    r"\s*((grand |sub-?)?totals?|sum|overall|average|mean|pooled):?\s*", re.IGNORECASE
)
_GLMM = "use a generalised linear mixed model, such as lme4's glmer or Bambi"


def _warned(note: str) -> list[str]:
    warn(note)
    return [note]


def summary_row(matches: list[Match], labels: pd.Index, noun: str) -> list[str]:
    """A note if a row seems by its numbers, or else by its name, to sum up the rest."""
    advice = "If it is no unit of its own, leave it out, or the data count twice."
    for chance, row, kind in sorted(matches):
        label = labels[row : row + 1].tolist()[0]
        blank = pd.isna(label) is True or not str(label).strip()
        if chance < _NOTABLE or blank or _SUMMARY_NAME.fullmatch(str(label)):
            who = f"without a label, at position {row}," if blank else listing([label])
            note = f"The {noun} {who} matches the {kind} of the others. {advice}"
            return _warned(note) if chance < _ALARMING else [note]
    if labels.dtype.kind == "O":
        named = [x for x in labels.tolist() if _SUMMARY_NAME.fullmatch(str(x))]
        if named:
            return [f"The {noun} {listing(named)} is named like a summary. {advice}"]
    return []


def individuals(labels: pd.Index | None, trials: Array | None) -> list[str]:
    """A note if the rows seem to be patients, say, where the units are hospitals."""
    remedy = (
        "To make each group a unit, give one row for each: add up counts with "
        "data.groupby(group).sum(), or fit measurements with hb.MixedModel. For counts "
        f"with covariates that vary within a group, {_GLMM}."
    )
    if trials is not None and len(trials) > 1 and trials.max() == 1:
        return _warned(
            "No row has more than one trial. This model takes every row for a unit of "
            "its own, and single trials cannot show how units vary, so the spread "
            f"comes from the prior. {remedy}"
        )
    if labels is None or not labels.has_duplicates:
        return []
    repeated = labels[labels.duplicated()]
    note = (
        f"Several rows share the label {listing(repeated.unique())}, but this model "
        f"takes each of the {len(labels):,} rows for a unit of its own. {remedy}"
    )
    return _warned(note) if 2 * len(repeated) >= len(labels) else [note]


def binary_response(y: Array) -> list[str]:
    """A note if what is modelled as a normal measurement is only ever 0 or 1."""
    if not (y.min() == 0 and y.max() == 1 and np.isin(y, (0, 1)).all()):
        return []
    return _warned(
        "The response is always 0 or 1, but this model takes it for a measurement with "
        "normal errors. For a logistic model, count each group's successes and use "
        f"hb.LogitNormal. With covariates that vary within a group, {_GLMM}."
    )
