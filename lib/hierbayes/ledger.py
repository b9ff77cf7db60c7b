"""The ledger: what the papers print, held against what the chapters compute."""

import csv
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from html import escape
from pathlib import Path

from .datasets import DATA
from .errors import LedgerError
from .quotes import BOUNDARY, leading_digit, read_number, rounded

VERDICTS = ("reproduced", "within_error", "explained", "unexplained", "no_data")
# Each kind of cause, and how the rows that it accounts for are counted.
KINDS = {
    "method": "agrees",
    "slip": "differs",
    "undecidable": "undecidable",
    "unpublished": "unpublished",
}
# Rows that are no test of a paper's analysis: its inputs echoed, a claim of the book's
# own, and a row whose place another has taken.
ROLES = ("input", "ours", "superseded")
_CLAIMS = {"true": 1.0, "false": 0.0}
_FOLD_ABOVE = 12  # rows
_SURE_DIGITS = 4  # which even a numerical derivative gets right
_ROUNDING_UP = 1.1  # the most that writing a tolerance to two digits can enlarge it
_INEXACT = 1 + 1e-9  # In floating point 1.31 - 1.30 is a little more than 0.01.

# None stands for a quantity that does not exist, such as an improper posterior's mean.
Value = float | None


@dataclass(frozen=True)
class Entry:
    """One printed result, or one claim that is ``true`` or ``false``."""

    id: str
    location: str
    quantity: str
    printed: str
    verdict: str
    tolerance: str
    reason: str  # the statement of the cause
    cause: str = ""
    kind: str = ""
    role: str = ""
    copy: str = ""  # what our copy of the paper has, where `printed` emends it
    fitted: str = ""  # a parameter that was fitted to the printed values

    def __post_init__(self) -> None:
        if self.verdict not in VERDICTS:
            raise ValueError(f"{self.id}: unknown verdict {self.verdict!r}.")
        if self.role not in ("", *ROLES):
            raise ValueError(f"{self.id}: unknown role {self.role!r}.")
        if self.kind not in ("", *KINDS):
            raise ValueError(f"{self.id}: unknown kind of cause {self.kind!r}.")
        if self.verdict != "reproduced" and not self.reason:
            raise ValueError(f"{self.id}: the verdict {self.verdict} needs a cause.")
        if self.verdict == "within_error" and not self.tolerance:
            raise ValueError(f"{self.id}: the verdict within_error needs a tolerance.")
        if self.verdict == "reproduced" and self.allowance > self.unit:
            raise ValueError(f"{self.id}: a wider tolerance makes it within_error.")
        if self.kind == "slip" and self.verdict in ("reproduced", "within_error"):
            raise ValueError(f"{self.id}: a result that agrees shows no slip.")
        if self.kind == "method" and self.verdict == "unexplained":
            raise ValueError(f"{self.id}: to blame the paper's method, compute it.")

    @property
    def standing(self) -> str:
        """How the row is counted: as its role, or as one of the values of `KINDS`."""
        if self.role:
            return self.role
        if self.copy or self.fitted:  # the printed value had a hand in its own test
            return "undecidable"
        return KINDS.get(self.kind, "agrees")

    @property
    def value(self) -> float:
        """The printed value as a number."""
        if self.printed in _CLAIMS:
            return _CLAIMS[self.printed]
        number, _ = read_number(self.printed)
        return number

    @property
    def unit(self) -> float:
        """One unit of the last printed digit. A claim has none."""
        if self.printed in _CLAIMS:
            return 0.0
        _, last_digit = read_number(self.printed)
        return 10.0**last_digit

    @property
    def allowance(self) -> float:
        return float(self.tolerance) if self.tolerance else self.unit

    def _close(self, first: Value, second: Value) -> bool:
        if first is None or second is None:
            return first is second
        return first == second or abs(first - second) <= self.allowance * _INEXACT

    def objection(self, value: Value, support: Mapping[str, Value]) -> str | None:
        """Why the verdict fails for ``value``, if it does."""
        if value is not None and math.isnan(value):
            return "NaN is no result"
        agrees = self._close(value, self.value)
        if self.verdict in ("reproduced", "within_error"):
            return None if agrees else "they should agree"
        if agrees:
            return "they should disagree"
        kind = "slip" if self.verdict == "explained" else "second route"
        if self.id not in support:
            return f"the verdict {self.verdict} needs the value of the {kind}"
        other = support[self.id]
        if self.verdict == "explained":
            holds = self._close(other, self.value)
        else:
            holds = self._close(other, value) and not self._close(other, self.value)
        return None if holds else f"the {kind} gives {self.show(other)}"

    def objection_to_tolerance(self, derived: float) -> str | None:
        """Why the stated tolerance is not the derived one, rounded up, if it is not."""
        if derived / (1 + BOUNDARY) <= self.allowance <= derived * _ROUNDING_UP:
            return None
        return f"its tolerance is {self.allowance:g}, but {derived:.4g} is derived"

    def show(self, value: Value) -> str:
        """``value`` with one digit more than was printed.

        A long number ends where it leaves the printed one, as the rest may be noise.
        """
        if value is None:
            return "none"
        if self.printed in _CLAIMS:
            return "true" if value else "false"
        if "e" in self.printed.lower():
            decimals = len(Decimal(self.printed).as_tuple().digits)
            return f"{rounded(value, leading_digit(value) - decimals):.{decimals}e}"
        _, last_digit = read_number(self.printed)
        last_digit -= 1
        if value != self.value:
            last_sure = leading_digit(value) - (_SURE_DIGITS - 1)
            first_unlike = leading_digit(value - self.value)
            last_digit = max(last_digit, min(last_sure, first_unlike))
        decimals = max(-last_digit, 0)
        if self.allowance == 0 and float(value).is_integer():
            decimals = 0
        return f"{rounded(value, -decimals):.{decimals}f}"

    @property
    def notes(self) -> list[str]:
        """What a reader needs to know in order to weigh the row."""
        notes = [self.reason] if self.reason else []
        if self.copy:
            notes.append(f"Emended: our copy of the paper has “{self.copy}”.")
        if self.fitted:
            notes.append(f"Fitted to the printed values: {self.fitted}.")
        return notes


@dataclass(frozen=True, repr=False)
class Comparison:
    """Printed and computed values side by side, as `Ledger.check` returns them."""

    paper: str
    rows: list[tuple[Entry, str, str]]  # the entry, our value, the supporting value
    derived: frozenset[str] = frozenset()  # the rows whose tolerance was derived

    def __repr__(self) -> str:
        table = [("id", "printed", "ours", "slip/2nd", "verdict")]
        for entry, ours, other in self.rows:
            margin = f" ±{entry.tolerance} derived" if entry.id in self.derived else ""
            table.append((entry.id, entry.printed, ours, other, entry.verdict + margin))
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = []
        for name, *numbers, verdict in table:
            aligned = map(str.rjust, numbers, widths[1:])
            lines.append("  ".join([name.ljust(widths[0]), *aligned, verdict]))
        counts = Counter(entry.verdict for entry, _, _ in self.rows)
        tally = ", ".join(f"{counts[name]} {name}" for name in VERDICTS if counts[name])
        return "\n".join([f"Ledger {self.paper}: {tally}", *lines])

    def _repr_html_(self) -> str:
        notes = list(dict.fromkeys(n for entry, _, _ in self.rows for n in entry.notes))
        supported = any(other for _, _, other in self.rows)
        names = ["Printed", "Ours"]
        if supported:
            names.append("By the cause, or a second route")
        left = 'style="text-align:left"'
        head = "".join(f"<th>{name}</th>" for name in [*names, "Verdict", "Counts as"])
        body = []
        for entry, ours, other in self.rows:
            marks = ",".join(str(notes.index(note) + 1) for note in entry.notes)
            margin = f" ±{entry.tolerance}" if float(entry.tolerance or 0) else ""
            cells = [escape(entry.printed + margin), ours]
            if supported:
                cells.append(other)
            cells += [
                entry.verdict.replace("_", "&nbsp;") + f"<sup>{marks}</sup>",
                "<b>differs</b>" if entry.standing == "differs" else entry.standing,
            ]
            body.append(
                f'<tr id="{escape(f"{self.paper}.{entry.id}")}">'
                f"<td {left}>{escape(f'{entry.location}: {entry.quantity}')}</td>"
                + "".join(f"<td>{cell}</td>" for cell in cells)
                + "</tr>"
            )
        counts = Counter(entry.standing for entry, _, _ in self.rows)
        tally = "; ".join(f"{name}, {count}" for name, count in counts.most_common())
        listed = "".join(f"<li>{escape(note)}</li>" for note in notes)
        unfolded = " open" if len(self.rows) <= _FOLD_ABOVE else ""
        return (
            f'<details class="ledger"{unfolded}>'
            f"<summary>The ledger ({tally})</summary>"
            f'<table class="dataframe"><thead><tr><th {left}>Result</th>{head}</tr>'
            f"</thead><tbody>{''.join(body)}</tbody></table><ol>{listed}</ol></details>"
        )


def _rows_by(key: str, path: Path) -> dict[str, dict[str, str]]:
    rows = {}
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            if row[key] in rows:
                raise ValueError(f"{path.stem} lists {row[key]} twice.")
            rows[row[key]] = row
    return rows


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
        causes = _rows_by("cause", DATA / "published" / "causes" / f"{paper}.csv")
        causes[""] = {"kind": "", "statement": ""}
        for id, row in _rows_by("id", papers[paper]).items():
            if row["cause"] not in causes:
                raise ValueError(f"{id}: the cause {row['cause']!r} is not stated.")
            cause = causes[row["cause"]]
            self.entries[id] = Entry(
                **row, reason=cause["statement"], kind=cause["kind"]
            )

    def printed(self, id: str) -> float:
        """The printed value of one result, for plotting beside a computed one."""
        return self.entries[id].value

    def check(
        self,
        values: Mapping[str, Value],
        *,
        slip: Mapping[str, Value] | None = None,
        second: Mapping[str, Value] | None = None,
        tolerance: Mapping[str, float] | None = None,
    ) -> Comparison:
        """Hold computed values to their verdicts, and show them beside the printed.

        Parameters
        ----------
        values : mapping
            The right value of each result, by ``id``, in the printed units. A claim
            takes a bool, and a quantity that does not exist takes None.
        slip : mapping, optional
            For ``explained`` results, the value that the diagnosed cause gives.
        second : mapping, optional
            For ``unexplained`` results, the right value found by another route.
        tolerance : mapping, optional
            For results that state a tolerance, the bound as the chapter derives it.
            The stated one must be that bound, rounded up to two digits.

        Raises
        ------
        LedgerError
            If any verdict does not hold.
        """
        supports = {"explained": slip or {}, "unexplained": second or {}}
        bounds = tolerance or {}
        rows = []
        derived = set()
        failures = []
        for id, value in values.items():
            entry = self.entries.get(id)
            if entry is None or entry.verdict == "no_data":
                raise LedgerError(f"{self.paper} has no result {id!r} to check.")
            support = supports.get(entry.verdict, {})
            number = None if value is None else float(value)
            objection = entry.objection(number, support)
            if id in bounds and float(entry.tolerance or 0):
                objection = entry.objection_to_tolerance(bounds[id]) or objection
                derived.add(id)
            ours = entry.show(number)
            if objection:
                failures.append(
                    f"{id} ({entry.verdict}): printed {entry.printed}, "
                    f"computed {ours}; {objection}."
                )
            rows.append((entry, ours, entry.show(support[id]) if id in support else ""))
        if failures:
            raise LedgerError("\n".join(["These verdicts do not hold:", *failures]))
        return Comparison(self.paper, rows, frozenset(derived))
