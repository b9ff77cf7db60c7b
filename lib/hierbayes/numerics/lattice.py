"""Integrating a smooth density in a few dimensions by the trapezoid rule.

For a smooth integrand that dies away, the rule's error falls exponentially as the
spacing shrinks. The lattice is stretched by ``sinh`` to reach long tails in few steps,
and grown outwards from the mode, so it follows a funnel or a ridge wherever it leads.
"""

from typing import Any

import numpy as np
from scipy import special

from ..errors import ConvergenceError
from . import Array
from .derivatives import Function

_STRETCH = 3.0  # standard deviations before the spacing starts to widen
# How far the log weight falls before growth stops, and how rough the weights may be
# (the error is about the square of that). Each digit is dearer in more dimensions.
_FINENESS = {1: (25.0, 3e-3), 2: (16.0, 3e-3), 3: (12.5, 1e-2), 4: (12.5, 1e-2)}
_ACROSS = 3.0  # errors on different lines mostly do cancel, so they may be larger
_MOST_NODES = 1_500_000
_FINE_POINTS = 100_000
_KEY_BASE = 2**15  # four digits fit in one integer
_FARTHEST = 1e10
_STRIDE = 8  # nodes that each end of a line gains in a round
# Offsetting each row of the lattice gives the other coordinates many distinct values,
# so that a mixture of narrow components over the nodes has no visible steps.
_SHEAR = np.array([0.381966, 0.414214, 0.267949])


class Lattice:
    """Nodes ``points``, with ``log_weights`` whose sum is the integral of ``exp(f)``.

    ``f`` takes points in rows. The spacing, in standard deviations of a rough
    ``covariance``, starts at ``step`` and shrinks along each axis until the weights are
    smooth. ``explored`` also holds the nodes just beyond those that matter.
    """

    def __init__(
        self, f: Function, centre: Array, covariance: Array, step: float
    ) -> None:
        # With an upper triangular root, only the last axis moves the last coordinate.
        factor = np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
        steps = np.full(len(centre), step)
        self._depth, roughness = _FINENESS[len(centre)]
        self._moves = _KEY_BASE ** np.arange(len(centre))
        while True:
            index = self._grow(f, centre, factor, steps)
            rough = self._roughness(index) > roughness
            if not rough.any():
                return
            steps[rough] /= 1.6

    def _roughness(self, index: Array) -> Array:
        """What the weights hold near the highest frequency that each axis can carry.

        Across the last axis it is found line by line. The shear would otherwise let
        the lines cancel, and hide the narrow neck of a funnel.
        """
        waves = special.softmax(self.log_weights) * np.exp(0.9j * np.pi * index.T)
        found = []
        for j, wave in enumerate(waves[:-1]):
            others = np.delete(index, j, axis=1) @ self._moves[:-1]
            line = np.unique(others, return_inverse=True)[1]
            sums = np.bincount(line, wave.real), np.bincount(line, wave.imag)
            found.append(np.hypot(*sums).sum() / _ACROSS)
        return np.array([*found, abs(waves[-1].sum())])

    def _grow(self, f: Function, centre: Array, factor: Any, steps: Array) -> Any:
        """Add neighbours, a layer at a time. Returns the whole-number positions."""
        size = len(centre)
        moves = np.concatenate([self._moves, -self._moves])
        # A node's key holds its position along each axis as one digit.
        front = np.array([_KEY_BASE // 2 * self._moves.sum()])
        if size == 1:  # On a line, spare nodes cost less than more rounds of growth.
            moves = np.outer(moves, np.arange(1, _STRIDE + 1)).ravel()
            front = front + np.arange(-2 * _STRIDE, 2 * _STRIDE + 1)
        to_t = np.eye(size)
        to_t[-1, :-1] = _SHEAR[: size - 1]
        to_t *= steps / _STRETCH

        seen = set(front.tolist())
        top = -np.inf
        layers = []
        while len(front):
            index = front[:, None] // self._moves % _KEY_BASE - _KEY_BASE // 2
            if len(seen) > _MOST_NODES or np.abs(index).max() > _KEY_BASE // 3:
                raise ConvergenceError(
                    f"Quadrature did not converge within {len(seen):,} points: the "
                    "posterior has a sharp edge or a very awkward shape. Use hb.sample."
                )
            t = index @ to_t
            points = centre + _STRETCH * np.sinh(t) @ factor.T
            height = f(points) + np.log(np.cosh(t)).sum(axis=1)
            layers.append((front, index, points, height))
            top = max(top, height.max())
            matters = height > top - self._depth
            if (np.abs(points[matters] - centre) > _FARTHEST).any():
                raise EndlessTail(points[matters] - centre)
            beside = set((front[matters, None] + moves).ravel().tolist()) - seen
            front = np.array(sorted(beside), dtype=np.int64)
            seen |= beside

        keys, index, points, height = map(np.concatenate, zip(*layers, strict=True))
        order = np.argsort(keys)
        self._keys = keys[order]
        self.explored = points[order]
        self._height = height[order] + np.log(steps * np.diag(factor)).sum()
        self._live = np.flatnonzero(height[order] > top - self._depth)
        self.points = self.explored[self._live]
        self.log_weights = self._height[self._live]
        return index[order][self._live]

    def finely(self, values: Array) -> tuple[Array, Array]:
        """A smooth function's values and log weights on a finer grid, for quantiles.

        ``values`` are those at ``explored``. Each node's cell is cut into pieces along
        the axis on which the function changes most, with the function and the log
        weight interpolated by parabolas.
        """
        keys = self._keys[self._live]
        weights = special.softmax(self.log_weights)
        lines = [
            self._keys.searchsorted([keys - m, keys, keys + m]) for m in self._moves
        ]
        line = max(lines, key=lambda n: weights @ abs(values[n[2]] - values[n[0]]))

        pieces = int(np.clip(_FINE_POINTS // len(keys), 3, 24))
        s = (np.arange(pieces) + 0.5) / pieces - 0.5
        parabola = np.array([s * (s - 1) / 2, 1 - s**2, s * (s + 1) / 2]).T
        height = self._height[line]
        # Beside a cliff a parabola overshoots, so such a cell is taken to be level.
        height = np.where((height > height[1] - 30).all(axis=0), height, height[1])
        log_weights = parabola @ height - np.log(pieces)
        return (parabola @ values[line]).ravel(), log_weights.ravel()


class EndlessTail(Exception):
    """A density has not died away at these distances from its peak, one in each row."""
