"""The regression against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from sojourn.runtime.methods.evppi import evppi

X = np.random.default_rng(1).standard_normal((12, 200_000))
NOISE = 3 * X[-1]


def worth_of(inputs, gain):
    return evppi(np.atleast_2d(inputs), [np.stack([NOISE * 100, NOISE * 100 + gain + NOISE])])[0]


def normal_loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.cdf(-abs(mean) / sd)


def test_many_inputs_that_matter_little_do_not_fit_the_noise():
    column = np.random.default_rng(2).standard_normal((101, 10_000))
    gain = 0.25 * column[:100].sum(axis=0) + 300 * column[100]
    (value,) = evppi(column[:100], [np.stack([0 * gain, gain])])
    assert value == pytest.approx(normal_loss(0, 2.5), abs=1.5)  # unshrunk lines would give about 12


@pytest.mark.parametrize(
    ("inputs", "gain", "exact"),
    [
        (X[0], 1 + 4 * X[0], normal_loss(1, 4)),
        (X[0], 3 * (X[0] ** 2 - 1), 6 * stats.norm.pdf(1)),
        (np.exp(X[0]), np.exp(X[0]) - math.exp(0.5), math.exp(0.5) * (2 * stats.norm.cdf(0.5) - 1)),
        (X[0] > 0, np.where(X[0] > 0, 2, -4), 1),
        (X[:2], 4 * X[0] * X[1], 4 / math.pi),
        (X[:9], X[:9].sum(axis=0) - 1, normal_loss(1, 3)),
        ([X[0], X[0], 0 * X[0]], 4 * X[0], normal_loss(0, 4)),
        (X[0], 4 * X[0] * X[1], 0),
        (X[5], X[0], 0),
    ],
    ids=["line", "bowl", "skewed", "switch", "product", "nine", "repeated", "half a product", "irrelevant"],
)
def test_closed_forms(inputs, gain, exact):
    # The draws give a standard error of about 0.01.
    assert worth_of(np.asarray(inputs, dtype=float), gain) == pytest.approx(exact, abs=0.05)
