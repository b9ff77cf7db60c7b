"""The errors and warnings that a caller may want to catch by name."""

import inspect
import warnings
from collections.abc import Container, Iterable
from typing import Any

_SHOWN = 5  # offending rows that one message lists


def listing(names: Iterable[Any]) -> str:
    """The first few of ``names``, quoted, and a count of the rest."""
    texts = [f"'{name}'" if isinstance(name, str) else str(name) for name in names]
    rest = len(texts) - _SHOWN
    return ", ".join(texts[:_SHOWN]) + (f" and {rest} more" if rest > 0 else "")


def joined(label: Any) -> str:
    """A label as text, with commas between its parts if it has several."""
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning from the user's own line, however deep in the library this is."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("hierbayes."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def own_name(name: str, taken: Container[Any]) -> str:
    """One of the library's names, which steps aside if a user's column has it."""
    while name in taken:
        name += " (model)"
    return name


class ConvergenceError(ValueError):
    """An optimiser or an integration rule stopped before it reached its answer.

    Examples
    --------
    >>> import hierbayes as hb
    >>> model = hb.MixedModel("reaction ~ day", "~ day", "subject", hb.load("sleepstudy"))
    >>> try:
    ...     hb.empirical_bayes(model, max_iterations=1)
    ... except hb.ConvergenceError as error:
    ...     print(error)
    The search for the maximum did not converge...
    """


class ImproperPosteriorError(ValueError):
    """The likelihood times the prior has no finite integral.

    Examples
    --------
    >>> import hierbayes as hb
    >>> try:
    ...     hb.quadrature(hb.NormalNormal([1.0, 4.0], 1.0))
    ... except hb.ImproperPosteriorError as error:
    ...     print(error)
    The posterior is improper...
    """


class BoundaryWarning(UserWarning):
    """A maximum lies on the edge of the parameter space, as when a variance is 0.

    Examples
    --------
    >>> import warnings
    >>> import hierbayes as hb
    >>> with warnings.catch_warnings(action="ignore", category=hb.BoundaryWarning):
    ...     fit = hb.empirical_bayes(hb.NormalNormal([-0.1, 0.0, 0.1], 1.0))
    >>> fit.at_boundary
    True
    """


class MixingWarning(UserWarning):
    """A sampler's chains disagree, or its effective sample size is too small.

    Examples
    --------
    >>> import warnings
    >>> import hierbayes as hb
    >>> data = hb.load("batches")
    >>> draws = hb.gibbs(hb.VarianceComponents(data.y, data.batch), draws=20, seed=1)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     table = draws.summary()
    >>> print(caught[-1].category.__name__)
    MixingWarning
    """


class LedgerError(AssertionError):
    """A computed number does not bear out what the book says of it.

    Examples
    --------
    >>> import hierbayes as hb
    >>> try:
    ...     hb.quoted(0.25, "0.52")
    ... except hb.LedgerError as error:
    ...     print(error)
    The text says 0.52, but the computation gives 0.25.
    """


class UndefinedError(ValueError):
    """Laplace's approximation does not exist. The message says where and why.

    Examples
    --------
    >>> import hierbayes as hb
    >>> def exponential(theta):
    ...     return -theta[0] if theta[0] > 0 else float("-inf")
    >>> try:
    ...     hb.laplace.expectation(exponential, 0, [1.0])
    ... except hb.laplace.UndefinedError as error:
    ...     print(error)
    The maximum lies on the boundary of the support, near theta = ...
    """
