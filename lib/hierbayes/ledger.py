"""The ledger: what the papers print, held against what the chapters compute."""

import csv
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from html import escape

from .datasets import DATA

VERDICTS = ("reproduced", "within_error", "explained", "unexplained", "no_data")
_CLAIMS = {"true": 1.0, "false": 0.0}
_FOLD_ABOVE = 12  # rows

# None stands for a quantity that does not exist, such as an improper posterior's mean.
Value = float | None


class LedgerError(AssertionError):
    """A computed number does not bear out what the book says of it.

    Examples
    --------
    >>> import hierbayes as hb
    >>> try:
    ...     hb.quoted(0.25, "0.52")
    ... except hb.LedgerError as error:
    ...     print(error)
    The text says 0.52, but the computation gives 0.25.
    """


def _read(printed: str) -> tuple[float, int]:
    """A printed number, and the power of ten of its last digit."""
    number = Decimal(printed.replace(",", "").replace("−", "-").removesuffix("%"))
    return float(number), int(number.as_tuple().exponent)


def quoted(value: float, text: str) -> None:
    """Assert that ``value`` rounds to ``text``, a number quoted in a chapter's prose.

    A text that ends in ``%`` is compared with 100 times the value.

    Examples
    --------
    >>> import hierbayes as hb
    >>> hb.quoted(2 / 3, "0.67")
    >>> hb.quoted(2 / 3, "67%")
    """
    number, last_digit = _read(text)
    scaled = 100 * value if text.endswith("%") else value
    if not abs(scaled - number) <= 0.500001 * 10.0**last_digit:
        raise LedgerError(
            f"The text says {text}, but the computation gives {scaled:g}."
        )


@dataclass(frozen=True)
class Entry:
    """One printed result, or one claim that is ``true`` or ``false``."""

    id: str
    location: str
    quantity: str
    printed: str
    verdict: str
    tolerance: str
    reason: str

    def __post_init__(self) -> None:
        if self.verdict not in VERDICTS:
            raise ValueError(f"{self.id}: unknown verdict {self.verdict!r}.")
        if self.verdict != "reproduced" and not self.reason:
            raise ValueError(f"{self.id}: the verdict {self.verdict} needs a reason.")
        if self.verdict == "within_error" and not self.tolerance:
            raise ValueError(f"{self.id}: the verdict within_error needs a tolerance.")
        if self.verdict == "reproduced" and self.allowance > self._target[1]:
            raise ValueError(f"{self.id}: a wider tolerance makes it within_error.")

    @property
    def _target(self) -> tuple[float, float]:
        """The printed value, and one unit of its last digit."""
        if self.printed in _CLAIMS:
            return _CLAIMS[self.printed], 0.0
        number, last_digit = _read(self.printed)
        return number, 10.0**last_digit

    @property
    def allowance(self) -> float:
        return float(self.tolerance) if self.tolerance else self._target[1]

    def _close(self, first: Value, second: Value) -> bool:
        if first is None or second is None:
            return first is second
        return first == second or abs(first - second) <= self.allowance * (1 + 1e-9)

    def objection(self, value: Value, support: Mapping[str, Value]) -> str | None:
        """Why the verdict fails for ``value``, if it does."""
        printed = self._target[0]
        agrees = self._close(value, printed)
        if self.verdict in ("reproduced", "within_error"):
            return None if agrees else "they should agree"
        if agrees:
            return "they should disagree"
        kind = "slip" if self.verdict == "explained" else "second route"
        if self.id not in support:
            return f"the verdict {self.verdict} needs the value of the {kind}"
        other = support[self.id]
        if self.verdict == "explained":
            holds = self._close(other, printed)
        else:
            holds = self._close(other, value) and not self._close(other, printed)
        return None if holds else f"the {kind} gives {self.show(other)}"

    def show(self, value: Value) -> str:
        """``value`` with one digit more than was printed."""
        if value is None:
            return "none"
        if self.printed in _CLAIMS:
            return "true" if value else "false"
        digits = 1 - _read(self.printed)[1]
        if "e" in self.printed.lower():
            return f"{value:.{len(Decimal(self.printed).as_tuple().digits)}e}"
        if self.allowance == 0 and float(value).is_integer():
            digits = 0
        return f"{value:z.{max(digits, 0)}f}"


@dataclass(frozen=True, repr=False)
class Comparison:
    """Printed and computed values side by side, as `Ledger.check` returns them."""

    paper: str
    rows: list[tuple[Entry, str, str]]  # the entry, our value, the supporting value

    def _tally(self) -> str:
        counts = Counter(entry.verdict for entry, _, _ in self.rows)
        return ", ".join(f"{counts[name]} {name}" for name in VERDICTS if counts[name])

    def __repr__(self) -> str:
        table = [("id", "printed", "ours", "slip/2nd", "verdict")]
        table += [(e.id, e.printed, a, b, e.verdict) for e, a, b in self.rows]
        w = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            f"{name:{w[0]}}  {printed:>{w[1]}}  {ours:>{w[2]}}  {other:>{w[3]}}  {end}"
            for name, printed, ours, other, end in table
        ]
        return "\n".join([f"Ledger {self.paper}: {self._tally()}", *lines])

    def _repr_html_(self) -> str:
        reasons = list(dict.fromkeys(e.reason for e, _, _ in self.rows if e.reason))
        supported = any(other for _, _, other in self.rows)
        names = ["Printed", "Ours", *["Slip or second route"] * supported, "Verdict"]
        left = 'style="text-align:left"'
        head = f"<th {left}>Result</th>" + "".join(f"<th>{n}</th>" for n in names)
        body = []
        for entry, ours, other in self.rows:
            verdict = entry.verdict.replace("_", "&nbsp;")
            if entry.verdict in ("explained", "unexplained"):
                verdict = f"<b>{verdict}</b>"
            if entry.reason:
                verdict += f"<sup>{reasons.index(entry.reason) + 1}</sup>"
            margin = f" ±{entry.tolerance}" if float(entry.tolerance or 0) else ""
            cells = [
                escape(entry.printed + margin),
                ours,
                *[other] * supported,
                verdict,
            ]
            body.append(
                f'<tr id="{escape(f"{self.paper}.{entry.id}")}">'
                f"<td {left}>{escape(f'{entry.location}: {entry.quantity}')}</td>"
                + "".join(f"<td>{cell}</td>" for cell in cells)
                + "</tr>"
            )
        notes = "".join(f"<li>{escape(reason)}</li>" for reason in reasons)
        return (
            f'<details class="ledger"{" open" * (len(self.rows) <= _FOLD_ABOVE)}>'
            f"<summary>Against the paper: {self._tally().replace('_', ' ')}</summary>"
            f'<table class="dataframe"><thead><tr>{head}</tr></thead>'
            f"<tbody>{''.join(body)}</tbody></table><ol>{notes}</ol></details>"
        )


class Ledger:
    """One paper's printed results, each with a verdict that a chapter must bear out.

    Parameters
    ----------
    paper : str
        The name of a file in ``data/published``, without its ending.

    Attributes
    ----------
    entries : dict
        The rows of that file, by their ``id``.

    Examples
    --------
    >>> import hierbayes as hb
    >>> hb.Ledger("kass_steffey_1989").check({"table1.mode.mu": 1.2996})
    Ledger kass_steffey_1989: 1 reproduced
    id              printed   ours  slip/2nd  verdict
    table1.mode.mu     1.30  1.300            reproduced
    """

    def __init__(self, paper: str) -> None:
        papers = {path.stem: path for path in (DATA / "published").glob("*.csv")}
        if paper not in papers:
            known = ", ".join(sorted(papers))
            raise ValueError(f"There is no ledger for {paper!r}. Choose from {known}.")
        self.paper = paper
        self.entries: dict[str, Entry] = {}
        with papers[paper].open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                if row["id"] in self.entries:
                    raise ValueError(f"{paper} lists {row['id']} twice.")
                self.entries[row["id"]] = Entry(**row)

    def printed(self, id: str) -> float:
        """The printed value of one result, for plotting beside a computed one."""
        return self.entries[id]._target[0]

    def check(
        self,
        values: Mapping[str, Value],
        *,
        slip: Mapping[str, Value] | None = None,
        second: Mapping[str, Value] | None = None,
    ) -> Comparison:
        """Hold computed values to their verdicts, and show them beside the printed.

        Parameters
        ----------
        values : mapping
            The right value of each result, by ``id``, in the printed units. A claim
            takes a bool, and a quantity that does not exist takes None.
        slip : mapping, optional
            For ``explained`` results, the value that the diagnosed slip gives.
        second : mapping, optional
            For ``unexplained`` results, the right value found by another route.

        Raises
        ------
        LedgerError
            If any verdict does not hold.
        """
        rows, failures = [], []
        for id, value in values.items():
            entry = self.entries.get(id)
            if entry is None or entry.verdict == "no_data":
                raise LedgerError(f"{self.paper} has no result {id!r} to check.")
            support = {"explained": slip, "unexplained": second}.get(
                entry.verdict
            ) or {}
            number = None if value is None else float(value)
            if number is not None and math.isnan(number):
                objection: str | None = "NaN is no result"
            else:
                objection = entry.objection(number, support)
            ours = entry.show(number)
            if objection:
                failures.append(
                    f"{id} ({entry.verdict}): printed {entry.printed}, "
                    f"computed {ours}; {objection}."
                )
            rows.append((entry, ours, entry.show(support[id]) if id in support else ""))
        if failures:
            raise LedgerError("\n".join(["These verdicts do not hold:", *failures]))
        return Comparison(self.paper, rows)
