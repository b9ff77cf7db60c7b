"""Ranking models by their leave-one-out predictions of the same observations."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing
from .models.reporting import Reporting

_RECORD = "hierbayes observations"  # a key in a table's attrs


def record_observations(table: pd.DataFrame, reporting: Reporting) -> None:
    """Keep with a table of predictions a fingerprint of what each row predicts."""
    if reporting.fingerprints is not None:
        record = np.vstack([_row_keys(table), reporting.fingerprints()])
        table.attrs[_RECORD] = record.tobytes().hex()  # Text survives any copy.


def _row_keys(table: pd.DataFrame) -> Any:
    """A hash of each row's label and density, which changes if a user alters either."""
    labels = table.index.to_flat_index().map(str)
    densities = pd.Series(table["log_density"].to_numpy(float), labels)
    return pd.util.hash_pandas_object(densities).to_numpy()


def _observations(table: pd.DataFrame) -> Any:
    """The two fingerprints of each row's data, or zeros where they are not known."""
    record = np.frombuffer(bytes.fromhex(table.attrs.get(_RECORD, "")), np.uint64)
    keys, *spellings = record.reshape(3, -1)
    known = dict(zip(keys, np.transpose(spellings), strict=True))
    return np.array([known.get(key, (0, 0)) for key in _row_keys(table)], np.uint64)


def _require_same_data(tables: Mapping[str, pd.DataFrame]) -> None:
    observed = {name: _observations(table) for name, table in tables.items()}
    for first, second in itertools.combinations(tables, 2):
        index = tables[first].index
        if not tables[second].index.equals(index):
            raise ValueError(
                f"{second!r} and {first!r} do not have the same units in the same order."
            )
        one, other = observed[first], observed[second]
        alike = (one[:, :, None] == other[:, None]).any(axis=(1, 2))
        differ = one.any(axis=1) & other.any(axis=1) & ~alike
        if differ.any():
            raise ValueError(
                f"{first!r} and {second!r} do not predict the same observations, for "
                f"unit {listing(index[differ])}. One leaves out rows that the other "
                "keeps, or has the data on another scale. Fit both to the same rows. To "
                "compare y with log(y), first subtract each unit's sum of log(y) from "
                "the second's log_density."
            )


def compare(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Rank models of the same data by their `leave_one_out` predictions.

    Parameters
    ----------
    tables : mapping
        What `leave_one_out` returned for each model, under the model's name.

    Returns
    -------
    pandas.DataFrame
        The best model first, with the total ``log_density``, its ``difference`` from the
        best, and that difference's standard error ``se``, from its spread over the
        units. With few units the standard error is itself rough, and often too small.

    Raises
    ------
    ValueError
        If the tables predict different observations: other rows, another scale, or
        counts against measurements. That cannot be seen in a table from a model of your
        own, or in a row whose density you have adjusted, and those are taken on trust.

    References
    ----------
    The standard error is the paired one of ``loo_compare``, in the R package loo:
    https://mc-stan.org/loo/reference/loo_compare

    Examples
    --------
    >>> import hierbayes as hb
    >>> cities = hb.load("toxoplasmosis").tail(10)
    >>> beta = hb.leave_one_out(hb.BetaBinomial(cities.positive, cities.tested))
    >>> logit = hb.leave_one_out(hb.LogitNormal(cities.positive, cities.tested))
    >>> list(hb.compare({"beta": beta, "logit": logit}))
    ['log_density', 'difference', 'se']
    """
    given = list(tables.values()) if isinstance(tables, Mapping) else []
    usable = all(isinstance(t, pd.DataFrame) and "log_density" in t for t in given)
    if len(given) < 2 or not usable:
        raise ValueError(
            "compare needs a dict with two or more tables from leave_one_out."
        )
    _require_same_data(tables)
    terms = pd.DataFrame({name: t.log_density.to_numpy() for name, t in tables.items()})
    gaps = terms.sub(terms[terms.sum().idxmax()], axis=0)
    columns = {
        "log_density": terms.sum(),
        "difference": gaps.sum(),
        "se": gaps.std() * np.sqrt(len(gaps)),
    }
    return pd.DataFrame(columns).sort_values("log_density", ascending=False)
