"""The mixed model's matrix algebra, for all the groups at once.

The matrices are too small to repay a call to LAPACK each. So the groups lie along the
last axis, and each step of the algebra is done for all of them before the next.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...numerics import Array
from ...numerics.compiled import kernel


def split(columns: Array, sizes: NDArray[np.intp], q: int) -> tuple[Array, Array]:
    """Factor each group's ``Z = Q R``: return ``Q' [Z X y]``, and what ``Q`` leaves.

    From here on a group costs the same however many rows it has. A direction that a
    group's rows do not span gets a row of zeros. ``columns`` has the data along its
    second axis, one group after another, and is overwritten.
    """
    between = np.zeros((q, len(columns), len(sizes)))
    starts = np.cumsum(sizes) - sizes
    for a in range(q):  # Gram and Schmidt: take column a out of all the later ones.
        products = np.add.reduceat(columns[a] * columns[a:], starts, axis=1)
        square = np.where(products[0] < 1e-20 * sizes, np.inf, products[0])
        between[a, a:] = products / np.sqrt(square)
        columns[a + 1 :] -= np.repeat(products[1:] / square, sizes, axis=1) * columns[a]
    return between, columns[q:]


@kernel
def whiten(root: Array, right: Array) -> tuple[Array, Array]:
    """``det V`` and ``inv(L) right``, where ``V = I + root root' = L L'``.

    The axes are (value of the hyperparameters, row, column, group). ``right`` may
    have one value for all.
    """
    count, q, _, k = root.shape
    white, det = np.empty((count, q, right.shape[2], k)), np.ones((count, k))
    lower = np.empty((q, q, k))  # L, but with reciprocals on its diagonal
    for m in range(count):
        for a in range(q):  # Cholesky's method and forward substitution, row by row
            for b in range(a + 1):
                lower[a, b] = 0.0
                for c in range(q):
                    for i in range(k):
                        lower[a, b, i] += root[m, a, c, i] * root[m, b, c, i]
                for c in range(b):
                    for i in range(k):
                        lower[a, b, i] -= lower[a, c, i] * lower[b, c, i]
                for i in range(k if b < a else 0):
                    lower[a, b, i] *= lower[b, b, i]
            for i in range(k):
                pivot = 1 + max(lower[a, a, i], 0.0)
                det[m, i] *= pivot
                lower[a, a, i] = 1 / math.sqrt(pivot)
            for j in range(right.shape[2]):
                given, out = right[m % len(right), a, j], white[m, a, j]
                for i in range(k):
                    out[i] = given[i] * lower[a, a, i]
                for c in range(a):
                    for i in range(k):
                        out[i] -= lower[a, c, i] * white[m, c, j, i] * lower[a, a, i]
    return det, white


def crossed(first: Array, second: Array) -> Array:
    """``first' second``, for each value of the hyperparameters and each group."""
    return np.einsum("mcai,mcbi->mabi", first, second)


def error_size(rest: Array, between: Array, y: Array) -> float:
    """The residual SD when every group has effects of its own."""
    spare = len(y) - np.count_nonzero(np.diagonal(between))
    varies = np.linalg.norm(rest[:-1], axis=1) > 1e-8 * np.sqrt(len(y))
    x = rest[:-1][varies].T
    slopes, _, rank, _ = np.linalg.lstsq(x, rest[-1], rcond=1e-8)
    if spare <= rank:
        raise ValueError(
            "The groups have too few rows: their own effects would fit the data "
            "exactly, so the error cannot be told from the random effects."
        )
    size = np.linalg.norm(rest[-1] - x @ slopes) / np.sqrt(spare - rank)
    if size <= 1e-14 * np.abs(y).max():
        raise ValueError(
            "The model fits every group exactly, so the error variance is zero and "
            "the likelihood has no maximum."
        )
    return float(size)
