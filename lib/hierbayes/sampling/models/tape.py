"""How a kernel hands back its draws."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...numerics import Array
from ...numerics.compiled import kernel


class Tape(NamedTuple):
    """Which sweeps and parameters to keep, and the array that receives them."""

    slots: NDArray[np.int64]  # for each sweep, the number of its draw, or -1
    columns: NDArray[np.uint64]  # positions in the state vector
    out: Array  # shaped (chain, draw, column)


@kernel(inline=True)
def record(tape: Tape, slot: int, chain: int, states: Array) -> None:
    """Copy one chain's state to the tape, unless ``slot`` is negative."""
    if slot >= 0:
        for j in range(len(tape.columns)):
            tape.out[chain, slot, j] = states[chain, tape.columns[j]]
