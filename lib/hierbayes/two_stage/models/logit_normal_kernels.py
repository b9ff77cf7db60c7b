"""One unit's integrals in the logit-normal model, for flat arrays of units.

They are over ``u = (logit(theta) - mu) / tau``, which is well scaled even as ``tau``
goes to 0. The log of the integrand is concave in ``u``.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from ...numerics import Array
from ...numerics.compiled import kernel

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_LEGENDRE_X, _LEGENDRE_W = special.roots_sh_legendre(14)
_MOST_NODES = 3000  # on each side of the peak
_LEAST_WEIGHT = 3e-6  # beside the peak's; later nodes add far less
_SMALL = 1000  # trials, below which the powers in `_log_total` seldom overflow
_HUGE = 1e6  # trials, beyond which their number magnifies rounding errors


@kernel(inline=True)
def _joint(u: float, y: float, n: float, mu: float, tau: float) -> tuple[float, float]:
    """The log of likelihood times prior at ``u``, and the probability there."""
    eta = mu + tau * u
    small = np.exp(-abs(eta))
    against = (n - y) if eta > 0 else y
    log_sum = np.log1p(small) if n > _HUGE else np.log(1 + small)  # which is quicker
    value = -against * abs(eta) - n * log_sum - u * u / 2 - _LOG_ROOT_2PI
    return value, (1 if eta > 0 else small) / (1 + small)


@kernel(inline=True)
def _peak(
    y: float, n: float, mu: float, tau: float, near: float
) -> tuple[float, float]:
    """The integrand's width, and a point within about ``near`` widths of its mode.

    Newton steps, kept inside a bracket, start from a normal approximation.
    """
    low, high = tau * (y - n), tau * y
    own = (y + 0.5) / (n + 1)
    information = tau * tau * n * own * (1 - own)
    u = (np.log(own / (1 - own)) - mu) * information / (tau * (1 + information))
    u = min(max(u, low), high)
    width = 1.0
    previous = np.inf
    for _ in range(200):
        p = 1 / (1 + np.exp(-(mu + tau * u)))
        slope = tau * (y - n * p) - u
        width = 1 / np.sqrt(1 + tau * tau * n * p * (1 - p))
        if not abs(slope) * width > near:
            break
        low, high = (u, high) if slope > 0 else (low, u)
        step = slope * width**2
        if not low < u + step < high or abs(step) > 2 * previous:
            step = (low + high) / 2 - u
        u = u + step
        previous = abs(step)
    return width, u


@kernel(inline=True)
def _spacing(width: float, tau: float, most: float) -> float:
    """At ``most`` so many widths, and fine enough for the likelihood's own bends."""
    spacing = most / np.sqrt(1 / width**2 + 3.5 * tau * tau)
    return max(spacing, width / 150)


@kernel(inline=True)
def _whole_powers(a: float, b: float, power: int) -> tuple[float, float]:
    """Two numbers to the same power, by repeated squaring."""
    first = second = 1.0
    while power:
        if power & 1:
            first, second = first * a, second * b
        a = a * a
        b = b * b
        power = power >> 1
    return first, second


@kernel(inline=True)
def _log_total(y: float, n: float, mu: float, tau: float) -> tuple[float, float]:
    """The log of the integral, to about six digits, and roughly its mode."""
    if 2 * y > n:  # Count the rarer outcome, whose odds stay small.
        y = n - y
        mu = -mu
        flip = -1.0
    else:
        flip = 1.0
    width, mode = _peak(y, n, mu, tau, 0.3)
    top, p = _joint(mode, y, n, mu, tau)
    spacing = _spacing(width, tau, 1.1)
    total = 1.0
    if n < _SMALL and tau < 5 and 1e-9 < p < 0.999:
        # Relative to the peak, a node's weight is exp(quadratic) / (1 - p + odds)**n.
        # From node to node the odds and the numerator's ratio change by fixed factors,
        # and a whole power is a few multiplications, so the loop needs no exp or log.
        growth = np.exp(tau * spacing)
        narrowing = np.exp(-spacing * spacing / 2)
        tilt = np.exp(spacing * (y * tau - mode))
        shrinking = 1 / growth
        right_ratio, left_ratio = narrowing * tilt, narrowing / tilt
        right_odds = left_odds = p
        right = left = 1.0
        for _ in range(_MOST_NODES):  # a node on each side at once
            right_odds, left_odds = right_odds * growth, left_odds * shrinking
            right, left = right * right_ratio, left * left_ratio
            right_ratio *= narrowing * narrowing
            left_ratio *= narrowing * narrowing
            powers = _whole_powers(1 - p + right_odds, 1 - p + left_odds, int(n))
            weight = right / powers[0] + left / powers[1]
            if not weight < 10:  # A long tail on one side overflowed the other.
                total = np.nan
                break
            total += weight
            if weight < _LEAST_WEIGHT:
                break
    if not total > 1:
        total = 1.0
        for step in (spacing, -spacing):
            for j in range(1, _MOST_NODES):
                weight = np.exp(_joint(mode + j * step, y, n, mu, tau)[0] - top)
                total += weight
                if not weight > _LEAST_WEIGHT:
                    break
    return top + np.log(total * spacing), flip * mode


@kernel
def log_totals(y: Array, n: Array, mu: Array, tau: Array) -> Array:
    """The log likelihood, without its binomial coefficient."""
    out = np.empty(len(y))
    for i in range(len(y)):
        out[i] = _log_total(y[i], n[i], mu[i], tau[i])[0]
    return out


@kernel
def expansions(ys: Array, ns: Array, mus: Array, taus: Array) -> Array:
    """Eight rows, precise enough to be differenced, with a column for each unit.

    They are the log likelihood; its derivatives in ``mu`` and ``log(tau)``, two first
    and three second; and the mean and variance of ``theta``.
    """
    out = np.empty((8, len(ys)))
    for i in range(len(ys)):
        y, n, mu, tau = ys[i], ns[i], mus[i], taus[i]
        width, mode = _peak(y, n, mu, tau, 1e-6)
        top, p_mode = _joint(mode, y, n, mu, tau)
        spacing = _spacing(width, tau, 0.8)
        total = e1 = e2 = e11 = e12 = e22 = shift = square = 0.0
        for first, step in ((mode, spacing), (mode - spacing, -spacing)):
            for j in range(_MOST_NODES):
                u = first + j * step
                value, p = _joint(u, y, n, mu, tau)
                if not value > top - 30:
                    break
                w = np.exp(value - top)
                # Kass and Steffey's (3.16) and (3.17) hold whether the logit or u is
                # held fixed as lambda moves. Each loses digits where the other does not.
                if width < 0.7:
                    d1, d2 = u / tau, u * u - 1
                    d11, d12, d22 = -1 / tau**2, -2 * u / tau, -2 * u * u
                else:
                    d1, d11, b = y - n * p, -n * p * (1 - p), tau * u
                    d2, d12, d22 = b * d1, b * d11, b * d1 + b * b * d11
                total += w
                e1 += w * d1
                e2 += w * d2
                e11 += w * (d11 + d1 * d1)
                e12 += w * (d12 + d1 * d2)
                e22 += w * (d22 + d2 * d2)
                shift += w * (p - p_mode)
                square += w * (p - p_mode) ** 2
        total = total if total > 0 else np.nan
        e1, e2, shift = e1 / total, e2 / total, shift / total
        out[0, i] = top + np.log(total * spacing)
        out[1, i], out[2, i] = e1, e2  # (3.16)
        out[3, i] = e11 / total - e1 * e1  # (3.17), and the next two
        out[4, i] = e12 / total - e1 * e2
        out[5, i] = e22 / total - e2 * e2
        out[6, i], out[7, i] = p_mode + shift, square / total - shift * shift
    return out


@kernel
def cdfs(us: Array, ys: Array, ns: Array, mus: Array, taus: Array) -> Array:
    """The distribution function, by integrating the tail that leads from the mode."""
    out = np.empty(len(us))
    for i in range(len(us)):
        u, y, n, mu, tau = us[i], ys[i], ns[i], mus[i], taus[i]
        log_total, mode = _log_total(y, n, mu, tau)
        side = 1.0 if u > mode else -1.0
        edge, p = _joint(u, y, n, mu, tau) if abs(u) < 1e100 else (-np.inf, 0.0)
        tail = 0.0
        if edge > log_total - 60:
            # Once a concave log integrand has fallen by 18, the rest is nothing.
            slope = tau * (y - n * p) - u
            bend = 1 + tau * tau * n * p * (1 - p)
            length = 6 / (abs(slope) / 4 + np.sqrt(bend))
            while _joint(u + side * length, y, n, mu, tau)[0] < edge - 40:
                length /= 1.5
            while _joint(u + side * length, y, n, mu, tau)[0] > edge - 18:
                length *= 1.3
            for j in range(len(_LEGENDRE_X)):
                value, _ = _joint(u + side * length * _LEGENDRE_X[j], y, n, mu, tau)
                tail += length * _LEGENDRE_W[j] * np.exp(value - log_total)
        out[i] = 1 - tail if u > mode else tail
    return out


@kernel
def _envelopes(ys: Array, ns: Array, mus: Array, taus: Array) -> Array:
    """A tangent on each side of the mode: where they meet, how high, and their slopes."""
    out = np.empty((len(ys), 4))
    widths, modes = np.empty(len(ys)), np.empty(len(ys))
    # Short loops let the processor overlap one unit with the next.
    for i in range(len(ys)):
        widths[i], modes[i] = _peak(ys[i], ns[i], mus[i], taus[i], 0.3)
    for i in range(len(ys)):
        y, n, mu, tau, width = ys[i], ns[i], mus[i], taus[i], widths[i]
        while True:
            left, right = modes[i] - width, modes[i] + width
            at_left, p_left = _joint(left, y, n, mu, tau)
            at_right, p_right = _joint(right, y, n, mu, tau)
            rise, fall = tau * (y - n * p_left) - left, right - tau * (y - n * p_right)
            if not min(rise, fall) * width < 0.3:
                break
            width *= 1.5
        apex = left + (at_right - at_left + 2 * width * fall) / (rise + fall)
        out[i, 0], out[i, 1] = apex, at_left + rise * (apex - left)
        out[i, 2], out[i, 3] = rise, fall
    return out


@kernel
def variates(rng: Generator, ys: Array, ns: Array, mus: Array, taus: Array) -> Array:
    """Exact draws of ``theta``, by rejection under an envelope of two exponentials."""
    out = np.empty(len(ys))
    envelopes = _envelopes(ys, ns, mus, taus)
    for i in range(len(ys)):
        apex, top = envelopes[i, 0], envelopes[i, 1]
        rise, fall = envelopes[i, 2], envelopes[i, 3]
        while True:
            drop = rng.standard_exponential()
            leftwards = rng.random() * (rise + fall) < fall
            u = apex + drop / (-rise if leftwards else fall)
            value, out[i] = _joint(u, ys[i], ns[i], mus[i], taus[i])
            if not top - drop - value > rng.standard_exponential():
                break
    return out
