"""The mixed model's matrix algebra, for all the groups at once.

The matrices are too small to repay a call to LAPACK each. So the groups lie along the
last axis, and the loops run over a matrix's few rows.
"""

import numpy as np
from numpy.typing import NDArray

from ...numerics import Array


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


@np.errstate(all="ignore")
def whiten(root: Array, right: Array) -> tuple[Array, Array]:
    """``log det V`` and ``inv(L) right``, where ``V = I + root root' = L L'``.

    The axes are (value of the common parameters, row, column, group).
    """
    count, q, _, k = root.shape
    excess = np.einsum("maci,mbci->mabi", root, root)  # V, less the identity
    white = np.empty((count, q, right.shape[-2], k))
    white[:], det = right, np.ones((count, k))
    for a in range(q):  # Gaussian elimination, a row at a time
        pivot = 1 + np.maximum(excess[:, a, a], 0)
        for b in range(a + 1, q):
            multiple = (excess[:, a, b] / pivot)[:, None]
            excess[:, b, b:] -= multiple * excess[:, a, b:]
            white[:, b] -= multiple * white[:, a]
        white[:, a] /= np.sqrt(pivot)[:, None]
        det *= pivot
    return np.log(det), white


def crossed(first: Array, second: Array) -> Array:
    """``first' second``, for each value of the common parameters and each group."""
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
