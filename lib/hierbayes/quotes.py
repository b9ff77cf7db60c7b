"""Numbers in the book's prose, held to the computations that they report."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from .errors import LedgerError

NUMBER_WORDS = (
    *("zero", "one", "two", "three", "four", "five", "six", "seven", "eight"),
    *("nine", "ten", "eleven", "twelve", "thirteen", "fourteen", "fifteen"),
    *("sixteen", "seventeen", "eighteen", "nineteen", "twenty"),
)
_DIGITS = r"[-−+]?(?:(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?|\.\d+)(?:e-?\d+)?%?"
# A number in square brackets, perhaps after a sign that says how to compare it.
MARKED = re.compile(rf"\[([<>~]?)({_DIGITS}|{'|'.join(NUMBER_WORDS)})\]", re.IGNORECASE)
# A value is on a boundary if it is within this share of a unit of the last digit from
# it. That is far more than rounding error, and far less than any mistake.
BOUNDARY = 1e-6


def roundings(value: float, last_digit: int) -> list[Decimal]:
    """What ``value`` may be written as, to the place of ``10 ** last_digit``.

    That is one number, or on a boundary two: there the processor decides which way a
    value falls, and either is right. The one further from zero comes last.

    Examples
    --------
    >>> roundings(7.814, -2), roundings(7.815, -2)
    ([Decimal('7.81')], [Decimal('7.81'), Decimal('7.82')])
    """
    if not math.isfinite(value):
        return [Decimal(value)]
    units = value / 10.0**last_digit
    nearest = {round(units - BOUNDARY), round(units + BOUNDARY)}
    return [Decimal(count).scaleb(last_digit) for count in sorted(nearest, key=abs)]


def rounded(value: float, last_digit: int) -> float:
    """``value`` to the place of ``10 ** last_digit``; a half goes away from zero."""
    return float(roundings(value, last_digit)[-1])


def leading_digit(value: float) -> int:
    """The power of ten of the first digit of ``value``, or 0 if it has none."""
    return Decimal(f"{value:e}").adjusted() if value else 0


def read_number(text: str) -> tuple[float, int]:
    """A written number, and the power of ten of its last digit."""
    if text.lower() in NUMBER_WORDS:
        return NUMBER_WORDS.index(text.lower()), 0
    number = Decimal(text.replace(",", "").replace("−", "-").removesuffix("%"))
    return float(number), int(number.as_tuple().exponent)


def _bears_out(value: float, sign: str, written: str) -> bool:
    number, last_digit = read_number(written)
    margin = (
        BOUNDARY * 10.0**last_digit
    )  # A value that equals its bound is not past it.
    if sign == ">":
        return value > number + margin
    if sign == "<":
        return value < number - margin
    if sign == "~":
        last_digit = int(Decimal(repr(number)).normalize().as_tuple().exponent)
    return number in map(float, roundings(value, last_digit))


def quoted(value: float | Sequence[float], text: str) -> None:
    """Assert that ``value`` rounds to what ``text``, a phrase of the prose, says.

    Parameters
    ----------
    value : float or sequence of float
        One computed value for each number that is marked in the text.
    text : str
        A number alone, or a phrase with its numbers in square brackets. A number that
        ends in ``%`` is compared with 100 times the value. ``[>0.98]`` and ``[<0.01]``
        are bounds, and in ``[~700]`` the trailing zeros are not significant. A
        value halfway between two numbers rounds to either.

    Examples
    --------
    >>> import hierbayes as hb
    >>> hb.quoted(2 / 3, "0.67")
    >>> hb.quoted((2 / 3, 3), "heads came up in [67%] of [three] tosses")
    """
    marks = MARKED.findall(text) or [("", text)]
    values = np.ravel(np.asarray(value, dtype=float))
    if len(values) != len(marks):
        raise LedgerError(
            f"{text!r} marks {len(marks)} numbers, but {len(values)} were computed."
        )
    for computed, (sign, written) in zip(values, marks, strict=True):
        scaled = 100 * computed if written.endswith("%") else computed
        if not _bears_out(scaled, sign, written):
            place = "" if written == text else f" in {text!r}"
            raise LedgerError(
                f"The text says {sign}{written}{place}, "
                f"but the computation gives {scaled:g}."
            )
