"""How the Gibbs kernels are compiled, and how they hand back their draws."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from .derivatives import Array

# Without a test for division by zero a kernel cannot raise, which lets numba drop its
# reference counting from the loops. The driver looks for infinities afterwards.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy"}
# Fused multiply-adds are allowed. The rest of fastmath would break infinite bounds.
kernel = numba.njit(**_OPTIONS, fastmath={"contract"})
# A helper is merged into its caller, where the sizes of its loops are known.
helper = numba.njit(**_OPTIONS, fastmath={"contract"}, forceinline=True)


class Tape(NamedTuple):
    """Which sweeps and parameters to keep, and the array that receives them."""

    slots: NDArray[np.int64]  # for each sweep, the number of its draw, or -1
    columns: NDArray[np.uint64]  # positions in the state vector
    out: Array  # shaped (chain, draw, column)


@helper
def record(tape: Tape, slot: int, chain: int, states: Array) -> None:
    """Copy one chain's state to the tape, unless ``slot`` is negative."""
    for j in range(len(tape.columns) if slot >= 0 else 0):
        tape.out[chain, slot, j] = states[chain, tape.columns[j]]
