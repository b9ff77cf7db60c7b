"""The compiled sweep of `GrowthCurves`: (5) of Gelfand et al. (1990)."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ...numerics import Array
from ...numerics.compiled import kernel
from ...numerics.small_matrices import cholesky, invert, multiply, on_stack, shaped
from ...numerics.variates import inverse_gamma, inverse_wishart
from .tape import Tape, record


class Data(NamedTuple):
    """All that the posterior depends on. Units with one X'X share a design."""

    own: Array  # each unit's least-squares coefficients
    grams: Array  # each design's X'X
    order: NDArray[np.uint32]  # the units, sorted by design
    edges: NDArray[np.uint64]  # where each design begins and ends in that order
    residual: float  # the sum of squares about the units' own fits
    size: int  # the number of observations


@kernel
def advance(
    rng: Generator,
    states: Array,
    tape: Tape,
    data: Data,
    mu_prior: tuple[tuple[float, ...], Array],
    Sigma_prior: tuple[float, Array],
    sigma2_prior: tuple[float, float],
) -> None:
    """Draw from the four full conditionals in turn, once for each slot of the tape."""
    own, grams, order, edges, residual, size = data
    eta, C_inverse = mu_prior
    rho, rho_R = Sigma_prior
    a, b = sigma2_prior
    # A tuple's length is part of its type, so p is a constant and loops over it unroll.
    p = len(eta)
    k = len(own)
    SIGMA, SIGMA2, THETA = p, p + p * p, p + p * p + 1  # positions; mu comes first
    precision, D = shaped(on_stack(eta), (p, p)), shaped(on_stack(eta), (p, p))
    B, root = shaped(on_stack(eta), (p, p)), shaped(on_stack(eta), (p, p))
    S, XX = shaped(on_stack(eta), (p, p)), shaped(on_stack(eta), (p, p))
    mu, centre = shaped(on_stack(eta), p), shaped(on_stack(eta), p)
    gap, z = shaped(on_stack(eta), p), shaped(on_stack(eta), p)

    for slot in tape.slots:
        for chain in range(len(states)):
            theta = states[chain, THETA:]
            sigma2 = states[chain, SIGMA2]
            for r in range(p):
                mu[r] = states[chain, r]
                centre[r] = 0.0
                for c in range(p):
                    precision[r, c] = states[chain, SIGMA + r * p + c]
            invert(precision, p)

            # theta_i | mu, Sigma, sigma2 is N(own_i + B (mu - own_i), D). The matrices
            # D and B = D Sigma^-1 are found once for all the units with one design.
            # Drawing the variates first keeps their branches from stalling the algebra.
            for i in range(k * p):
                theta[i] = rng.standard_normal()
            errors = residual
            for d in range(len(grams)):
                for r in range(p):
                    for c in range(p):
                        XX[r, c] = grams[d, r, c]
                        D[r, c] = XX[r, c] / sigma2 + precision[r, c]
                invert(D, p)
                multiply(D, precision, B, p)
                cholesky(D, root, p)
                for i in order[edges[d] : edges[d + 1]]:
                    extra = 0.0
                    for r in range(p):
                        z[r] = theta[i * p + r]
                    for r in range(p):
                        gap[r] = 0.0
                        for c in range(p):
                            gap[r] += B[r, c] * (mu[c] - own[i, c]) + root[r, c] * z[c]
                    for r in range(p):
                        theta[i * p + r] = own[i, r] + gap[r]
                        centre[r] += own[i, r] + gap[r]
                        for c in range(p):
                            extra += gap[r] * XX[r, c] * gap[c]
                    errors += extra

            # mu | theta, Sigma is N(centre + B (eta - centre), D), where now D is the
            # paper's V and B = V C^-1.
            for r in range(p):
                centre[r] = centre[r] / k
                z[r] = rng.standard_normal()
                for c in range(p):
                    D[r, c] = k * precision[r, c] + C_inverse[r, c]
            invert(D, p)
            multiply(D, C_inverse, B, p)
            cholesky(D, root, p)
            for r in range(p):
                mu[r] = centre[r]
                for c in range(p):
                    mu[r] += B[r, c] * (eta[c] - centre[c]) + root[r, c] * z[c]

            # Sigma | theta, mu
            for r in range(p):
                for c in range(p):
                    S[r, c] = rho_R[r, c]
            for i in range(k):
                for r in range(p):
                    gap[r] = theta[i * p + r] - mu[r]
                for r in range(p):
                    for c in range(p):
                        S[r, c] += gap[r] * gap[c]
            inverse_wishart(rng, rho + k, S, D, root, p)

            # sigma2 | theta
            states[chain, SIGMA2] = inverse_gamma(rng, a + size / 2, b + errors / 2)

            for r in range(p):
                states[chain, r] = mu[r]
                for c in range(p):
                    states[chain, SIGMA + r * p + c] = S[r, c]
            record(tape, slot, chain, states)
