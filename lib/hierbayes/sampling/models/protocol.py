"""What a model must provide for Gibbs sampling."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from ...errors import listing
from ...numerics import Array
from .tape import Tape

Values = Mapping[str, Array]


class GibbsModel:
    """A model that `gibbs` can sample: subclass it to write your own.

    Set ``axes``, and write `start` and `sweep`. The rest is optional:

    - `conditional` gives Rao-Blackwellised densities, and `predictive` predictions.
    - `describe_priors` and `on_units_scale` serve the reports.
    - `check_start` refuses impossible starting values.
    - `to_working` and `from_working` let the sampler use coordinates of its own.
    - `advance` replaces `sweep` by compiled code, as in the built-in models.

    That is the whole protocol. Any other name is free for your own data and helpers.

    Attributes
    ----------
    axes : dict
        For each parameter, a list with the labels along each of its axes: ``[]`` for
        a number, ``[labels]`` for a vector.
    notes : sequence of str
        Sentences to print under the results.

    Examples
    --------
    Two standard normal variables with correlation 0.6:

    >>> import numpy as np
    >>> import hierbayes as hb
    >>> class Pair(hb.GibbsModel):
    ...     axes = {"u": [], "v": []}
    ...     def start(self, rng, chains):
    ...         return {"u": 0.0, "v": rng.normal(0, 3, chains)}
    ...     def sweep(self, rng, state):
    ...         state["u"] = rng.normal(0.6 * state["v"], 0.8)
    ...         state["v"] = rng.normal(0.6 * state["u"], 0.8)
    >>> draws = hb.gibbs(Pair(), seed=1)
    >>> print(f"{np.mean(draws['u'] * draws['v']):.1f}")
    0.6
    """

    axes: dict[str, list[Any]]
    notes: Sequence[str] = ()

    def start(self, rng: Generator, chains: int) -> Mapping[str, Any]:
        """Every parameter's starting value: one for all chains, or one for each.

        Starts spread more widely than the posterior let R-hat show a failure to mix.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a start method.")

    def sweep(self, rng: Generator, state: dict[str, Any]) -> None:
        """Replace each entry of one chain's ``state`` by a draw given the others."""
        raise NotImplementedError(f"{type(self).__name__} needs a sweep method.")

    def conditional(self, name: str, index: tuple[int, ...], values: Values) -> Any:
        """The full conditional of ``name[index]`` at each draw, or None if unknown.

        ``values`` holds each parameter with the draws along its first axis. The result
        is a frozen `scipy.stats` distribution with one set of parameters per draw.
        """
        return None

    def predictive(self, values: Values, *args: Any, **kwargs: Any) -> Any:
        """The distribution of a new observation at each draw, as for `conditional`."""
        raise NotImplementedError(f"{type(self).__name__} has no predictive method.")

    def describe_priors(self) -> dict[str, str]:
        """Each parameter's prior in words, for those that have one of their own."""
        return {}

    def on_units_scale(self, name: str, values: Array, target: str) -> Array | None:
        """The draws of ``name`` as a threshold for ``target``; None if they are none."""
        return values

    def check_start(self, values: Values) -> None:
        """Raise ValueError if starting values, chains first, are impossible."""

    def to_working(self, name: str, values: Array) -> Array:
        """A parameter in the coordinates that the other methods use, if they differ."""
        return values

    def from_working(self, name: str, values: Array) -> Array:
        """The inverse of `to_working`."""
        return values

    def advance(self, rng: Generator, states: Array, tape: Tape) -> None:
        """Sweep each row of ``states`` once per slot of the tape, recording as asked.

        A row holds one chain's parameters, flattened, in the order of ``axes``. There
        is one entry of ``tape.slots`` for each sweep. Unless it is negative, the sweep
        ends by copying ``row[tape.columns]`` to ``tape.out[chain, slot]``.
        """
        layout = layout_of(self)
        for slot in tape.slots:
            for chain, row in enumerate(states):
                state = {
                    name: row[span].reshape(shape)[()]
                    for name, (span, shape) in layout.items()
                }
                self.sweep(rng, state)
                if state.keys() != layout.keys():
                    odd = listing(sorted(state.keys() ^ layout.keys()))
                    raise ValueError(f"sweep and axes disagree about {odd}.")
                for name, (span, shape) in layout.items():
                    if np.shape(state[name]) != shape:
                        raise ValueError(
                            f"sweep gave {name} the shape {np.shape(state[name])}, "
                            f"but axes gives it {shape}."
                        )
                    row[span] = np.ravel(state[name])
                if slot >= 0:
                    tape.out[chain, slot] = row[tape.columns]


def layout_of(model: GibbsModel) -> dict[str, tuple[slice, tuple[int, ...]]]:
    """Where each parameter lies in a state vector, and its shape."""
    layout = {}
    begin = 0
    for name, axes in model.axes.items():
        shape = tuple(map(len, axes))
        end = begin + math.prod(shape)
        layout[name] = slice(begin, end), shape
        begin = end
    return layout


def require_protocol(model: GibbsModel) -> None:
    """Refuse a model whose own helper or data hide something that every run needs."""
    if not isinstance(getattr(model, "axes", None), Mapping) or callable(model.notes):
        raise ValueError(
            "A GibbsModel needs axes, a dict such as {'mu': [], 'theta': [labels]}. Its "
            "notes, if any, are a list of sentences."
        )
    for name in ("start", "check_start", "advance", "from_working"):
        _, *arguments = inspect.signature(getattr(GibbsModel, name)).parameters
        try:
            inspect.signature(getattr(model, name)).bind(*arguments)
        except TypeError:
            raise ValueError(
                f"gibbs calls {name}({', '.join(arguments)}), but "
                f"{type(model).__name__}.{name} is something else. Rename it."
            ) from None


def require_two_units(labels: pd.Index) -> None:
    """Refuse data from a single unit."""
    if len(labels) < 2:
        raise ValueError(
            f"There is only one unit ({listing(labels)}), which says nothing about "
            "how units vary. At least two are needed."
        )


def require_positive(values: Values, *names: str) -> None:
    """Refuse starting values for variances that are not above zero."""
    for name in names:
        if (values[name] <= 0).any():
            raise ValueError(f"The starting value of {name} must be positive.")
