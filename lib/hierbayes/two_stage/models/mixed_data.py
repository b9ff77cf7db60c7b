"""A mixed model's table and formulas, turned into checked arrays."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...errors import listing, own_name
from ...inputs.columns import as_labels, as_table, from_any_library
from ...inputs.design import table_of
from ...inputs.formulas import Formula
from ...inputs.rows import Missing, Rows
from ...numerics import Array


class MixedData:
    """The response ``y``, the ``fixed`` and ``random`` designs, and the ``rows``."""

    def __init__(
        self, formula: str, random: str, groups: Any, data: Any, missing: Missing
    ) -> None:
        table = from_any_library(data)
        if not isinstance(table, pd.DataFrame) or groups is None:
            raise ValueError(
                "MixedModel needs data, as a DataFrame, and groups. For y ~ x + (x | g), "
                "write MixedModel('y ~ x', random='~ x', groups='g', data=data)."
            )
        left, tilde, right = str(formula).partition("~")
        random_left, _, random_right = str(random).rpartition("~")
        if not (left.strip() and tilde) or random_left.strip():
            raise ValueError("Write formula as 'y ~ x' and random as '~ x'.")
        available = pd.Index(map(str, table.columns)).unique()
        table = table.rename(columns=str)
        response = Formula(left, available, response=True)
        self._formulas = Formula(right, available), Formula(random_right, available)
        self._columns = list(
            dict.fromkeys(c for f in self._formulas for c in f.columns)
        )

        # A few names are those of columns, and a label for each row is the column itself.
        self._group_columns = [groups] if isinstance(groups, str) else []
        if isinstance(groups, list | tuple) and len(groups) < len(table):
            named = all(isinstance(name, str) for name in groups)
            self._group_columns = list(groups) if named else []
        if unknown := [name for name in self._group_columns if name not in available]:
            raise ValueError(
                f"data has no column {listing(unknown)}. It has {listing(available)}."
            )
        needed = dict.fromkeys(response.columns + self._columns + self._group_columns)
        grouping = {
            "groups": table[self._group_columns] if self._group_columns else groups
        }
        self.rows = rows = Rows(
            {},
            missing=missing,
            noun="row",
            covariates=table[list(needed)],
            groups=grouping,
        )
        self.response = response.text
        name = left.strip(" `")
        if name in available and rows.table[name].dtype.kind != "M":  # not a date
            self.y = Rows({name: rows.table[name]}, noun="row")[name]
        else:
            y = response.fit(rows)
            if y.shape[1] != 1 or response.terms:
                raise ValueError(
                    f"The response in {formula!r} must be one numeric column."
                )
            self.y = y[:, 0]
        rows.check_measurements(self.y)
        self.fixed, self.random = (part.design(rows) for part in self._formulas)
        self.terms = self._formulas[0].terms
        notes = rows.notes + self._formulas[0].notes + self._formulas[1].notes
        self.notes = list(dict.fromkeys(notes))
        if not self.random.names:
            raise ValueError(f"random={random!r} has no terms.")
        if len(rows.groups) < 2:
            raise ValueError("One group cannot show how groups vary: two are needed.")

    @cached_property
    def _groups(self) -> pd.DataFrame:
        """Each row's group, under the names by which new rows give theirs.

        Groups such as ``data.age // 10`` carry the name of a column that they are not.
        If the model uses that column, they go by ``groups``, as unnamed ones do.
        """
        table = self.rows.table
        groups = self.rows.groups
        if self._group_columns:
            return table[self._group_columns]
        labels = groups.to_flat_index()[self.rows.codes]
        name = str(groups.name or "groups")
        if name in table and table[name].tolist() != labels.tolist():
            name = own_name("groups", table)
        return pd.DataFrame({name: labels}, table.index)

    @property
    def table(self) -> pd.DataFrame:
        """The rows that were used, with their groups, as `at` takes them."""
        table = self.rows.table.copy()
        for name, labels in self._groups.items():
            table[name] = labels.array
        return table

    @property
    def without_groups(self) -> pd.DataFrame:
        """The same rows, as if they came from new groups."""
        return self.rows.table[self._columns]

    def at(self, new: Any) -> tuple[Array, Array, Any, pd.Index]:
        """New rows' two designs, their groups' numbers (-1 if new) and their labels."""
        if isinstance(new, float):
            raise ValueError("For a level, write predict(level=...).")
        new = table_of(new) if isinstance(new, dict) else new
        table = as_table(new, "the new rows")
        if absent := [name for name in self._columns if name not in table]:
            raise ValueError(f"The new rows need the columns {listing(absent)}.")
        rows = Rows({}, noun="new row", covariates=table[self._columns])
        names = list(self._groups)
        codes = np.full(len(table), -1)
        if set(names) <= set(table.columns):
            given = as_labels(table[names], "groups")
            codes = self.rows.groups.get_indexer(given)
            # The label "308" for the group 308 is a slip, and no new group.
            alike = given.astype(str).isin(self.rows.groups.astype(str))
            rows.require((codes >= 0) | ~alike, f"{listing(names)} has the wrong type")
        x, z = (part.at(rows) for part in self._formulas)
        return x, z, codes, rows.labels
