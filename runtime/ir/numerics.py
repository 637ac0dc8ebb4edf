"""The numpy code that the operators and built-in functions share.

A fault is NaN. Every function passes NaN on, so that no comparison or `min` can hide one.

The compiled core traces this same code. So a shortcut that depends on the values must ask `is_known_to_hold`,
and an array is indexed by `look_up`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array

# Values that agree to 14 digits are equal, as in a spreadsheet: 0.1 + 0.2 is 0.3, and floor(0.3 / 0.1) is 3.
NOISE = 1e-14
# Totals that agree to 12 digits differ by rounding alone, which must not decide, nor be divided by.
TIE = 1e-12
CERTAIN = 1e200  # stands for an infinite cumulative hazard, after which nobody is left
NEVER = 1e9  # in years: the time of an event that never comes


def special() -> Any:
    """scipy.special, which is slow to load and which most runs do not need."""
    import scipy.special

    return scipy.special


def is_known_to_hold(mask: Any) -> bool:
    """Whether a test holds everywhere, so that a shortcut is safe. While the core traces, that is not known."""
    return isinstance(mask, np.ndarray | np.bool_ | bool) and bool(np.asarray(mask).all())


def nan_unless(valid: Any, value: Any) -> Any:
    """The value where it is valid, and a fault elsewhere."""
    return value if is_known_to_hold(valid) else np.where(valid, value, np.nan)


def look_up(values: Any, index: Any) -> Any:
    """`values[index]` for a constant array, in a form that the core can trace."""
    return values[index] if isinstance(index, np.ndarray | np.integer | int) else index.take_from(values)


def finite(compute: Callable[..., Any]) -> Callable[..., Any]:
    """Make an infinite result a fault, so that it cannot turn back into a number, as it would in `1 / (1 / 0)`."""

    def checked(*arguments: Array) -> Any:
        result = compute(*arguments)
        return nan_unless(np.isfinite(result), result)

    return checked


def strict(compute: Callable[..., Any]) -> Callable[..., Any]:
    """As `finite`, for code that could also swallow a fault in an argument, as `NaN < 1` and `NaN ^ 0` do."""

    def checked(*arguments: Array) -> Any:
        computed = compute(*arguments)
        result = computed.astype(float, copy=False)
        for value in arguments if computed.dtype == bool else (*arguments, result):
            result = nan_unless(np.isfinite(value), result)
        return result

    return checked


def expit(x: Any) -> Any:
    """The probability with these log odds, without overflow."""
    return np.exp(-np.logaddexp(0, -x))


def nearly_equal(a: Array, b: Array) -> Any:
    """Whether the values agree to 14 digits."""
    return np.abs(a - b) <= NOISE * np.maximum(np.abs(a), np.abs(b))


def differences(a: Array, b: Array) -> Array:
    """`a - b` for totals: exactly 0 where they differ only by rounding."""
    return np.where(np.abs(a - b) <= TIE * np.minimum(np.abs(a), np.abs(b)), 0.0, a - b)


def snap_to_whole(x: Array) -> Any:
    """Round only the values that differ from a whole number by rounding noise."""
    whole = np.rint(x)
    return np.where(nearly_equal(x, whole), whole, x)


def as_probability(p: Array) -> Any:
    """Clip rounding noise to [0, 1], and make any other value outside it a fault."""
    return nan_unless((p >= -NOISE) & (p <= 1 + NOISE), np.clip(p, 0, 1))


def is_certain(cumulative_hazard: Array) -> Any:
    """Whether a cumulative hazard stands for infinity, even after a hazard ratio has scaled it."""
    return cumulative_hazard >= 1e100


def take_along_first(values: Array, index: Any) -> Any:
    """`values[index]` along the first axis, for each place in the others. The index broadcasts with those."""
    if values[0].size == 1:
        return values.reshape(-1)[index] + np.zeros(values.shape[1:])
    shape = np.broadcast_shapes(values.shape[1:], np.shape(index))
    return np.take_along_axis(values, np.broadcast_to(index, (1, *shape)), axis=0)[0]


def if_else(condition: Array, then: Array, otherwise: Array) -> Any:
    """A fault in the condition is passed on. One in the value that is not taken is not."""
    return nan_unless(np.isfinite(condition), np.where(condition != 0, then, otherwise))
