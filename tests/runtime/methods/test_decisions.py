"""The summaries of draws."""

import numpy as np
import pytest

from sojourn.runtime.methods.decisions import central_interval

DRAWS = np.random.default_rng(1).normal(size=50_001)


@pytest.mark.parametrize(
    "values",
    [DRAWS, DRAWS[:20_000], DRAWS[:7], DRAWS[:1], np.sort(DRAWS), -np.sort(DRAWS), DRAWS.round(), DRAWS * 0],
    ids=["many", "even", "few", "one", "rising", "falling", "tied", "constant"],
)
def test_the_central_interval_has_numpys_quantiles_in_whatever_order_the_draws_come(values):
    assert central_interval(values) == pytest.approx(np.quantile(values, [0.025, 0.975]), rel=1e-12)
