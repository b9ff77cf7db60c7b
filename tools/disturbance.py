"""A stand-in for another processor: data that are off in their last few bits."""

import sys

import pandas as pd

import hierbayes as hb
from hierbayes import datasets


def disturb(steps: int) -> None:
    """Make `hb.load` multiply each float by 1 + ``steps`` times the machine epsilon."""
    exact = datasets.load

    def load(name: str) -> pd.DataFrame:
        data = exact(name)
        floats = data.select_dtypes("float").columns
        data[floats] *= 1 + steps * sys.float_info.epsilon
        return data

    hb.load = datasets.load = load
