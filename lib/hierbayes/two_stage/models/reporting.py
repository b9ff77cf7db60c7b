"""What reports and plots need of a model, beyond what the methods do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...distributions import Distribution
from ...numerics import Array


@dataclass(frozen=True)
class Reporting:
    """A model's part in reports and plots. None means that it has no such thing.

    Attributes
    ----------
    population : callable
        From rows of coordinates to the units' distributions before their data are seen.
    own_interval : callable
        From two probabilities to each unit's confidence limits from its own data.
    sampling_sd : callable
        From the units' parameters to the standard errors of their raw estimates.
    homogeneity : callable
        Gives Cochran's Q and its degrees of freedom.
    fingerprints : callable
        Gives each unit's `fingerprint`, in two rows: data may have two spellings, as
        successes and failures do.
    of_units : callable
        From the numbers of some units to a copy of the model that has only those, and
        serves for ``unit_logliks`` and ``unit_tails``.
    terms : dict
        For each categorical term, the names of its coefficients.
    measurements : MixedData
        The table behind a model with several rows to a unit.
    new_group : ndarray
        For predictions at new rows, which of them have no known group.
    completed : callable
        Where coefficients were integrated out: from a generator and rows of coordinates
        to the same with coefficients drawn, or at their best if it is given None.
    coefficient_covariance : callable
        Likewise, from one point to the coefficients' covariance matrix there.
    """

    population: Callable[[Array], Distribution] | None = None
    own_interval: Callable[[Array], Array] | None = None
    sampling_sd: Callable[[Array], Array] | None = None
    homogeneity: Callable[[], tuple[float, int]] | None = None
    fingerprints: Callable[[], Any] | None = None
    of_units: Callable[[Any], Any] | None = None
    terms: Mapping[str, list[str]] = field(default_factory=dict)
    measurements: Any = None
    new_group: Any = None
    completed: Callable[[Any, Array], Array] | None = None
    coefficient_covariance: Callable[[Array], Array] | None = None


def fingerprint(values: Array, units: Any = None, counts: bool = False) -> Any:
    """A hash of each unit's data, whatever their order and their last few digits.

    ``units`` numbers the unit of each value; by default each value is one. A count
    never matches a measurement, since the one has a probability and the other a density.
    """
    mantissa, exponent = np.frexp(np.ravel(values))
    rounded = np.ldexp(np.round(mantissa * 2**36), exponent - 36) + 0.0  # never -0.0
    hashes = pd.util.hash_array(rounded) + np.uint64(counts)
    if units is None:
        return hashes
    totals = np.zeros(units.max() + 1, np.uint64)
    np.add.at(totals, units, hashes)
    return totals


def count_fingerprints(table: Array) -> Any:
    """For counts with a known total, of which either the least or the most may go."""
    ordered = np.sort(table, axis=1)
    units = np.repeat(np.arange(len(table)), table.shape[1] - 1)
    spellings = ordered[:, 1:], ordered[:, :-1]
    return np.array([fingerprint(each, units, counts=True) for each in spellings])
