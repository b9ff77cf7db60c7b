"""Shrinkage towards a submodel in closed form, as in Casella (1992).

Each function moves every raw estimate the same fraction ``B`` of the way to a simpler
model's fit, with ``B`` estimated from how well that model fits. Nothing is optimised.
"""

from .contingency import table
from .linear import coefficients, means

__all__ = ["coefficients", "means", "table"]
