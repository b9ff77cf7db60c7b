import numpy as np
import pytest
from numpy.testing import assert_allclose

from hierbayes.numerics.tabulated import tabulated

RNG = np.random.default_rng(0)
TYPICAL, OTHERS = RNG.normal(size=(2000, 2)), RNG.standard_t(3, (5000, 2))


def test_a_smooth_function_is_matched_everywhere_with_few_calls():
    calls = []

    def f(x):
        calls.append(len(x))
        return 3 * x[:, 1] - np.logaddexp(0, 2 * x[:, 1]) * (4 + x[:, 0] ** 2)

    quick = tabulated(f, TYPICAL)
    calls.clear()
    found = quick(OTHERS)
    assert 0 < sum(calls) < len(OTHERS) / 5
    assert_allclose(found, f(OTHERS), atol=2e-4, rtol=0)


def test_a_cusp_or_an_edge_is_left_to_the_function():
    for f in (
        lambda x: -np.abs(x).sum(axis=1),
        lambda x: np.where(x[:, 0] < 2, 0, -np.inf),
    ):
        assert tabulated(f, TYPICAL) is f


@pytest.mark.parametrize("ripple", [1e-5, 1e-3, 3e-3])
def test_a_ripple_too_fine_for_the_table_is_lost_only_if_it_is_negligible(ripple):
    def f(x):
        return ripple * np.sin(200 * x[:, 0]) - (x**2).sum(axis=1)

    assert_allclose(tabulated(f, TYPICAL)(OTHERS), f(OTHERS), atol=2e-4, rtol=0)
