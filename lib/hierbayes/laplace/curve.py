"""One approximation along a whole path: where it exists, and its integral."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from ..errors import UndefinedError
from . import forms
from .path import Path
from .surface import Point

_PIECES = 64  # of each interval between points, for the integrals
_GAUSS = (1 + np.array([-1, 1]) / math.sqrt(3)) / 2
# At the smallest rho itself R-hat is singular, and f gives the far side of a curved
# surface as much weight as the near side.
_RHO_MARGIN = 2.0
_BISECTIONS = 18  # to locate a failure
_CLOSEST = 1 / 40  # in strides: nearer points would give the spline only rounding error
_REFINEMENTS = 4  # rounds of adding points, while an interval errs by more than these:
_MASS_ERROR = 1e-6
_LOG_ERROR = 0.01


class Curve:
    """The density from one method, on the stretch about the mode where it is defined.

    ``stops[side]`` gives the value of ``eta`` at which that stretch ends and why, and
    ``undefined_mass`` is a rough share of the posterior that lies beyond.
    """

    def __init__(self, path: Path, method: str, rho: float | None) -> None:
        self.path = path
        self._searched = rho is None
        self._clear = [point for point in path.points if not path.crowded(point)]
        self.method = self._choose() if method == "auto" else method
        self.smallest_rho = self._search() if self.method == "penalised" else None
        self.rho = _RHO_MARGIN * (self.smallest_rho or 0.0) if rho is None else rho
        self.stops: dict[int, tuple[float, str]] = {}
        self.undefined_mass = 0.0
        self._known: list[tuple[Point, float]] = []
        for side in (-1, 1):
            self._cover(side)
        self._integrate()

    def _choose(self) -> str:
        """An exact f where a quadratic bends the surfaces, and otherwise (1.10)."""
        if self.path.surfaces.rank < 2:
            return "tierney"
        if any(forms.leonard_fails(p, p.G) for p in self._clear):
            return "penalised"
        return "leonard"

    def _search(self) -> float:
        """The smallest rho that keeps R-hat positive definite along the path."""
        points = self._clear
        needs = [forms.rho_needed(point) for point in points]
        i = int(np.argmax(needs))
        if needs[i] <= 0:
            return 0.0
        low, high = points[max(i - 1, 0)].eta, points[min(i + 1, len(points) - 1)].eta

        def slack(t: float) -> float:
            point = self.path.walk(points[i], low + t * (high - low))
            return 0.0 if point is None else -forms.rho_needed(point) / needs[i]

        return needs[i] * max(1.0, -float(minimize_scalar(slack, bounds=(0, 1)).fun))

    def value(self, point: Point | str | None) -> float | str:
        """The unnormalised log density at what `Path.at` found, or why there is none."""
        if not isinstance(point, Point):
            return point or -math.inf
        rho = self.rho
        if self.method == "penalised" and self._searched:  # beyond the range searched
            rho = max(rho, _RHO_MARGIN * forms.rho_needed(point))
        try:
            return forms.log_density(self.path.surfaces, point, self.method, rho)
        except UndefinedError as error:
            return str(error)

    def _cover(self, side: int) -> None:
        """Evaluate from the centre outwards, and locate the first failure."""
        path = self.path
        centre = path.centre.eta
        outward = [p for p in path.points[::side] if side * (p.eta - centre) >= 0]
        weights = np.array([path.weight(p) for p in outward])
        shares = np.exp(weights - logsumexp([path.weight(p) for p in path.points]))
        for i, point in enumerate(outward):
            if isinstance(value := self.value(point), str):
                if path.crowded(point):
                    continue
                if i == 0:
                    raise UndefinedError(
                        f"Approximation {forms.EQUATIONS[self.method]} is undefined at "
                        f"the centre of the posterior, g = {point.eta:.6g}: {value}."
                    )
                self._locate(side, point.eta, value)
                self.undefined_mass += shares[i:].sum()
                return
            self._known.append((point, value))
        if reason := path.ends.get(side):
            self.stops[side] = (outward[-1].eta, reason)
            self.undefined_mass += 2 * shares[-1]

    def _locate(self, side: int, bad: float, reason: str) -> None:
        good = self._known[-1][0]
        for _ in range(_BISECTIONS):
            middle = (good.eta + bad) / 2
            point = self.path.walk(good, middle)
            if point is None or isinstance(value := self.value(point), str):
                bad = middle
            else:
                good = point
                self._known.append((point, value))
        self.stops[side] = (good.eta, reason)

    def _splines(self) -> list[CubicSpline]:
        """The log density between breaks, through points that are not crowded."""
        self._known.sort(key=lambda pair: pair[0].eta)
        runs: list[list[tuple[Point, float]]] = [[]]
        for pair in self._known:
            if runs[-1] and self._broken(runs[-1][-1][0].eta, pair[0].eta):
                runs.append([])
            runs[-1].append(pair)
        splines = []
        for run in runs:
            kept = run[:1]
            last = run[-1][0].eta
            for point, value in run[1:-1]:
                room = min(point.eta - kept[-1][0].eta, last - point.eta)
                if room > _CLOSEST * point.stride:
                    kept.append((point, value))
            if last > kept[-1][0].eta:
                x, y = np.array([(p.eta, value) for p, value in (*kept, run[-1])]).T
                splines.append(CubicSpline((x - self.origin) / self.unit, y))
        if not splines:
            raise UndefinedError("The approximation is defined at one value of g only.")
        return splines

    def _broken(self, low: float, high: float) -> bool:
        centre = self.path.centre.eta
        return any(
            low <= eta < high if eta >= centre else low < eta <= high
            for eta in self.path.breaks
        )

    def _integrate(self) -> None:
        """Add points until the splines are good, then tabulate the distribution."""
        # Measure from 0 if the points crowd towards it, and otherwise from the centre.
        self.unit = self.path.centre.stride
        centre = self.path.centre.eta
        self.origin = centre if abs(centre) > 1e3 * self.unit else 0.0
        for _ in range(_REFINEMENTS):
            wanted = self._doubtful(self._splines())
            for eta in wanted:
                point = self.path.at(eta)
                value = self.value(point)
                if isinstance(point, Point) and not isinstance(value, str):
                    self._known.append((point, value))
            if not wanted:
                break
        lows, widths, heights = [], [], []
        for spline in self._splines():
            cuts = np.linspace(spline.x[:-1], spline.x[1:], _PIECES + 1, axis=1)
            lows.append(cuts[:, :-1].ravel())
            widths.append(np.diff(cuts).ravel())
            heights.append(spline(lows[-1][:, None] + widths[-1][:, None] * _GAUSS))
        # Each row is a cell, which holds the masses at its two Gauss nodes.
        low = self.origin + self.unit * np.concatenate(lows)[:, None]
        width = self.unit * np.concatenate(widths)[:, None]
        log_masses = np.concatenate(heights) + np.log(width / 2)
        self.log_total = float(logsumexp(log_masses))
        self.masses = np.exp(log_masses - self.log_total)
        self.edges = low + width * [0, 1]
        self.nodes = low + width * _GAUSS

    def _doubtful(self, splines: list[CubicSpline]) -> list[float]:
        """Midpoints of the intervals whose interpolation error could matter."""
        middles, masses, errors = [], [], []
        for spline in splines:
            width = np.diff(spline.x)
            jumps = np.pad(np.abs(np.diff(6 * spline.c[0])), 1)
            middles.append(spline.x[:-1] + width / 2)
            masses.append(spline(middles[-1]) + np.log(width))
            # A cubic spline errs by about h**4 / 384 times the fourth derivative.
            error = np.maximum(jumps[:-1], jumps[1:]) * width**3 / 384
            errors.append(error if len(width) > 4 else np.ones_like(width))
        mass = np.concatenate(masses)
        error = np.concatenate(errors)
        doubtful = (error * np.exp(mass - logsumexp(mass)) > _MASS_ERROR) | (
            error > _LOG_ERROR
        )
        return (self.origin + self.unit * np.concatenate(middles)[doubtful]).tolist()
