"""Recognising a row that is no unit, but the total or the average of the others.

Such a row shows itself by its numbers, whatever it is called. Small tables are full of
coincidences, though: 1, 2, 3 holds both a sum and an average. So each match comes with
a rough probability that chance would have given one as close.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import Array

_DIGITS = 9  # significant digits in which to look for the data's rounding
_FEWEST = 3  # Of two equal rows, neither is the total.
_LIGHTEST_TAIL = 3  # as a power of the squared distance
_SLACK = 2.0  # units of the last digit by which a summary of rounded values may miss


class Match(NamedTuple):
    """The ``row`` that is this ``kind`` of summary, and the ``chance`` of an accident."""

    chance: float
    row: int
    kind: str


@np.errstate(all="ignore")
def among_counts(columns: Array) -> list[Match]:
    """Rows that add up or average the others. ``columns`` is shaped (column, row)."""
    columns = columns[np.ptp(columns, axis=1) > 0]
    steps = _rounding(columns)
    others = _sum_of_others(columns)
    return [
        *_match("sum", columns, others, steps),
        *_match("average", columns, others / (columns.shape[1] - 1), steps),
    ]


@np.errstate(all="ignore")
def among_estimates(y: Array, size: Array, power: int) -> list[Match]:
    """Rows that add up, average or pool the other estimates ``y``.

    Their weights are ``size**power``: 1 for sample sizes, and -2 for standard errors.
    """
    # A sum has the largest sample size, and the largest standard error too.
    found = [
        match
        for match in among_counts(y[None])
        if match.kind != "sum" or size[match.row] == size.max()
    ]
    if np.ptp(size) > 0:
        both = np.array([y, size])
        steps = _rounding(both)
        found += _match("average", both, _sum_of_others(both) / (len(y) - 1), steps)
        weights = size**power
        rest = _sum_of_others(weights)
        pooled = np.array([_sum_of_others(weights * y) / rest, rest ** (1 / power)])
        found += _match("pooled value", both, pooled, steps)
    return found


def _sum_of_others(x: Array) -> Array:
    return x.sum(axis=-1, keepdims=True) - x


def _rounding(columns: Array) -> Array:
    """For each column, the largest number of which all its values are multiples."""
    largest = np.abs(columns).max(axis=1, keepdims=True)
    unit = 10 ** (np.ceil(np.log10(largest)) - _DIGITS)
    whole = np.rint(columns / unit).astype(np.int64)
    return unit * np.gcd.reduce(whole, axis=1, keepdims=True)


def _match(kind: str, columns: Array, expected: Array, steps: Array) -> list[Match]:
    """The row, if any, that has its ``expected`` values to within rounding."""
    misses = (np.abs(columns - expected) / steps).max(axis=0, initial=0)
    row = int(misses.argmin())
    if not (len(columns) and len(misses) >= _FEWEST and misses[row] <= _SLACK):
        return []
    centred = (columns - columns.mean(axis=1, keepdims=True)) / steps
    ordered = np.sort(centred)
    if np.allclose(ordered, -ordered[:, ::-1], rtol=0, atol=1):
        return [Match(1.0, row, kind)]  # A symmetric design has its average in it.

    # The chance that a row lands in so small a box is the box's volume times a density:
    # that of a normal fitted to the rows, with tails like Student's t, and heavier when
    # the rows are few. Rounding itself adds a variance of 1/12.
    size = len(misses)
    axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    sds = np.sqrt(lengths**2 / size + 1 / 12)
    distance2 = np.sum((centred[:, row] @ axes / sds) ** 2)
    side = max(1.0, 2 * misses[row])
    at_centre = np.minimum(side / (math.sqrt(2 * math.pi) * sds), 1).prod()
    fall = (1 + distance2) ** min((size - 1) / 2, _LIGHTEST_TAIL)
    return [Match(float(size * at_centre / fall), row, kind)]
