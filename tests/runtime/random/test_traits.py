"""Interpolated quantiles are scipy's to 13 digits, also for distributions that no polynomial follows."""

import numpy as np
import pytest
from scipy import stats

from sojourn.runtime.random.traits import _fit_pieces, draw_trait

RANDOM = np.random.default_rng(0)
UNIFORMS = np.r_[RANDOM.random(20_000), 2.0**-53, 1 - 2.0**-53, 0.5, 1 / (1 + np.exp(np.arange(-9, 9, 0.125)))]
SHAPES = (0.01, 0.4, 1, 3.7, 225, 1e6)
CASES = [("gamma", ("shape", "scale"), (shape, 3.0), stats.gamma(shape, scale=3)) for shape in SHAPES]
CASES += [("beta", ("a", "b"), (a, b), stats.beta(a, b)) for a in SHAPES[:5] for b in (0.05, 2, 54)]
CASES += [("pert", ("lo", "mode", "hi"), (-2.0, 0.0, 6.0), stats.beta(2, 4, loc=-2, scale=8))]


@pytest.mark.parametrize(("family", "form", "arguments", "distribution"), CASES)
def test_the_values_are_scipys(family, form, arguments, distribution):
    with np.errstate(all="ignore"):
        found = draw_trait(family, form, UNIFORMS, arguments)
    np.testing.assert_allclose(found, distribution.ppf(UNIFORMS), rtol=2e-13, atol=1e-300, equal_nan=False)
    assert distribution.support()[0] <= found.min() <= found.max() <= distribution.support()[1]


def test_an_ordinary_distribution_is_interpolated_nearly_everywhere():
    assert np.isfinite(_fit_pieces("gamma", ("mean", "sd"), (30_000.0, 2000.0))[0]).mean() > 0.9


@pytest.mark.parametrize(("arguments", "expected"), [((5.0, 0.0), 5.0), ((5.0, -1.0), np.nan)])
def test_no_spread_gives_the_mean_and_invalid_arguments_a_fault(arguments, expected):
    with np.errstate(all="ignore"):
        np.testing.assert_equal(draw_trait("gamma", ("mean", "sd"), UNIFORMS, arguments), expected)
