"""Linear algebra on small positive definite matrices, allocating nothing.

For a 2 by 2 matrix a call to LAPACK costs far more than the arithmetic. Each function
takes the order ``p``, so that its loops unroll when the caller's ``p`` is a constant.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from . import Array
from .compiled import INTERPRETED, kernel


def _on_stack(typing_context: Any, row: Any) -> Any:
    """Room on the calling kernel's stack for p * p numbers; ``row`` is a p-tuple.

    Give it a shape with `shaped`. The compiler can keep such an array in registers,
    whereas it must assume that two arrays from `numpy.empty` might overlap.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.get_data_type(types.float64)
        return cgutils.alloca_once(builder, number, size=row.count**2)

    return types.CPointer(types.float64)(row), generate


on_stack: Any = intrinsic(_on_stack)  # a kernel calls it with ``row`` alone
shaped: Any = numba.carray
if INTERPRETED:  # Python has no stack to offer, and ordinary arrays serve.
    on_stack, shaped = np.zeros_like, np.resize


@kernel(inline=True)
def eliminate(a: Array, pivots: int, p: int) -> float:
    """Gauss-Jordan elimination on the first ``pivots`` rows of ``a``, in place.

    That block becomes its own inverse, and the log of its determinant is returned.
    """
    log_det = 0.0
    for j in range(pivots):
        log_det += np.log(a[j, j])
        reciprocal = 1 / a[j, j]
        a[j, j] = 1.0
        for c in range(p):
            a[j, c] *= reciprocal
        for r in range(p):
            if r != j:
                factor = a[r, j]
                a[r, j] = 0.0
                for c in range(p):
                    a[r, c] -= factor * a[j, c]
    return log_det


@kernel(inline=True)
def invert(a: Array, p: int) -> None:
    """Replace ``a`` by its inverse."""
    eliminate(a, p, p)


@kernel(inline=True)
def cholesky(a: Array, out: Array, p: int) -> None:
    """Fill ``out`` with the lower triangular L for which ``a`` is L L'."""
    for r in range(p):
        for c in range(r + 1):
            rest = a[r, c]
            for j in range(c):
                rest -= out[r, j] * out[c, j]
            out[c, r] = 0.0
            out[r, c] = math.sqrt(rest) if r == c else rest / out[c, c]


@kernel(inline=True)
def multiply(a: Array, b: Array, out: Array, p: int) -> None:
    """Fill ``out``, which must be neither of the others, with the product."""
    for r in range(p):
        for c in range(p):
            total = a[r, 0] * b[0, c]
            for j in range(1, p):
                total += a[r, j] * b[j, c]
            out[r, c] = total
