"""Royston and Parmar's spline: the log cumulative hazard as a natural cubic spline in log time, as in flexsurv.

There are as many coefficients (`gamma`) as knots, and the knots rise. Beyond the outer knots it is a straight line.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import perm
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array


def spline_basis(x: Array, knots: Sequence[Any], derivative: int = 0) -> list[Any]:
    """What each coefficient is multiplied by, at the log time x. `derivative` is 0, 1 or 2."""
    first, last = knots[0], knots[-1]

    def cubic(knot: Any) -> Any:
        return perm(3, derivative) * np.maximum(x - knot, 0) ** (3 - derivative)

    ones = np.ones_like(x)
    basis = [[ones, x], [0 * ones, ones], [0 * ones, 0 * ones]][derivative]
    at_first, at_last = cubic(first), cubic(last)
    for knot in knots[1:-1]:
        share = (last - knot) / (last - first)
        basis.append(cubic(knot) - share * at_first - (1 - share) * at_last)
    return basis


def spline_value(x: Array, gamma: Sequence[Any], knots: Sequence[Any], derivative: int = 0) -> Any:
    """The log cumulative hazard at the log time x, or its derivative in x."""
    return sum(factor * part for factor, part in zip(gamma, spline_basis(x, knots, derivative), strict=True))


def spline_least_slope(x: Array, gamma: Sequence[Any], knots: Sequence[Any]) -> Any:
    """The least slope at any log time up to x. If it is below 0, so is the hazard there.

    The second derivative is straight between knots, so the slope has its minima where that rises through 0.
    """
    least = np.minimum(gamma[1], spline_value(x, gamma, knots, 1))
    curvatures = [spline_value(knot, gamma, knots, 2) for knot in knots[1:-1]]
    for (left, right), (before, after) in zip(pairwise(knots[1:-1]), pairwise(curvatures), strict=True):
        lowest = left + (right - left) * before / (before - after)
        is_passed = (before <= 0) & (after > 0) & (lowest < x)
        least = np.where(is_passed, np.minimum(least, spline_value(lowest, gamma, knots, 1)), least)
    return least
