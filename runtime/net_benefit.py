"""Net benefit, and comparisons that ignore rounding. The engines choose options by these, as the analyses do."""

import numpy as np

from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.ir.numerics import TIE
from sojourn.runtime.ir.program import Comparison


def net_benefit(comparison: Comparison, totals: Array, wtp: Array | float) -> Array:
    """The net monetary benefit of totals shaped (…, payoffs, sets). If no cost is compared, it is the effect."""
    effect = comparison.sign * totals[..., comparison.effect, :]
    return effect if comparison.cost is None else effect * wtp - totals[..., comparison.cost, :]


def find_best(benefits: Array) -> Mask:
    """Which rows have the greatest net benefit in each column, or tie with it."""
    top = benefits.max(axis=0)
    tied: Mask = benefits >= top - TIE * np.abs(top)
    return tied


def difference(a: float, b: float) -> float:
    """`a - b`, or exactly 0 if they differ only by rounding."""
    return 0.0 if abs(a - b) <= TIE * max(abs(a), abs(b)) else a - b
