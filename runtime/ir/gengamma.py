"""The survival curve of the generalised gamma distribution, which needs care where it is nearly lognormal."""

import math
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.numerics import special


def gengamma_survival(t: Array, mu: Array, sigma: Array, Q: Array) -> Any:
    """The share alive at time t. The parameters have the names that flexsurv, and so a model, gives them."""
    w = (np.log(t) - mu) / sigma
    shape = Q**-2.0
    u = shape * np.exp(Q * w)
    skewed = np.where(Q > 0, special().gammaincc(shape, u), special().gammainc(shape, u))
    near_lognormal = np.abs(Q) < 0.01
    return np.where(near_lognormal, _near_lognormal(w, Q), skewed) if np.any(near_lognormal) else skewed


def _near_lognormal(w: Array, q: Array) -> Any:
    """For a huge shape, scipy's incomplete gamma loses its tails. This is Temme's expansion of it (DLMF 8.12)."""
    polyval = np.polynomial.polynomial.polyval
    w = np.clip(w, -50, 50)  # past which the curve is 0 or 1, and within which these series converge
    z = w * np.sqrt(polyval(q * w, [2 / math.factorial(k + 2) for k in range(14)]))
    first = polyval(q * z, [-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777_600, 1 / 25_515])
    second = polyval(q * z, [-1 / 540, -1 / 288, 1 / 378])
    return np.maximum(special().ndtr(-z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi) * q * (first + q * q * second), 0)


def gengamma_in_spreadsheet() -> str:
    """GAMMADIST loses its digits for a huge shape. There, Wilson and Hilferty's normal approximation keeps them."""
    # Past these limits the curve is flat, and a spreadsheet would overflow.
    skew = "MAX(MIN({Q}*(LN({t})-{mu})/{sigma},LN(2+800*{Q}*{Q})),-1E3)"
    gamma = f"GAMMADIST(EXP({skew})/{{Q}}/{{Q}},1/{{Q}}/{{Q}},1,TRUE)"
    near = f"NORMSDIST(-6/{{Q}}*EXP({skew}/6)*SINH({skew}/6)-{{Q}}/3)"
    far = f"IF(ABS({{Q}})<5E-4,{near},IF({{Q}}>0,1-{gamma},{gamma}))"
    return f"IF(ABS({{Q}})<1E-13,NORMSDIST(({{mu}}-LN({{t}}))/{{sigma}}),{far})"
