"""The moments of a logit-normal distribution, which have no closed form.

They are integrated by the trapezoidal rule. For a smooth integrand on the whole line its error falls exponentially
with the step, so these fixed grids give about 13 digits.
"""

from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.numerics import expit, special

# Above this sd the logistic curve looks like a step on the normal's grid, so the logit takes over as the variable.
_WIDE = 2.0
_Z_STEP, _LOGIT_STEP = 0.25, 0.5
_Z = np.arange(-56, 57) * _Z_STEP
_Z_WEIGHTS = np.exp(-(_Z**2) / 2) / np.sqrt(2 * np.pi) * _Z_STEP
_LOGITS = np.arange(-160, 81) * _LOGIT_STEP
_LOGIT_WEIGHTS = expit(_LOGITS) * expit(-_LOGITS) * _LOGIT_STEP


def logitnormal_mean(meanlogit: Array, sdlogit: Array) -> Any:
    """The mean of expit(X), for a normal X."""
    mean, _ = _moments_below_half(meanlogit, sdlogit)
    return np.where(meanlogit > 0, 1 - mean, mean)


def logitnormal_variance(meanlogit: Array, sdlogit: Array) -> Any:
    """The variance of expit(X), for a normal X."""
    return _moments_below_half(meanlogit, sdlogit)[1]


def _moments_below_half(meanlogit: Array, sdlogit: Array) -> tuple[Any, Any]:
    """The mean and the variance of the distribution or its mirror image: the one near 0, where floats are dense."""
    centre, sd = (np.asarray(value)[..., None] for value in (-np.abs(meanlogit), sdlogit))
    values = expit(centre + sd * _Z)
    mean = (values * _Z_WEIGHTS).sum(axis=-1)
    variance = ((values - mean[..., None]) ** 2 * _Z_WEIGHTS).sum(axis=-1)
    wide = sd[..., 0] > _WIDE
    if not wide.any():
        return mean, variance
    # By parts: the mean of g(p) is the integral of g'(x) P(p > x) from 0 to 1.
    above = special().ndtr((centre - _LOGITS) / sd) * _LOGIT_WEIGHTS
    first, second = above.sum(axis=-1), (2 * expit(_LOGITS) * above).sum(axis=-1)
    return np.where(wide, first, mean), np.where(wide, second - first**2, variance)
