"""The gamma and generalised gamma distributions, which need care in their tails and where they are nearly lognormal.

The parameters have the names that flexsurv, and so a model, gives them. `w` is the standardised log time.
"""

import math
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.numerics import special

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_NEAR_LOGNORMAL = 0.01  # a smaller |Q| makes the gamma's shape so large that scipy loses its tails
_UNDERFLOW = 1e-250
FAR_TAIL = 30.0  # past this cumulative hazard, the logs of the density and of survival would cancel each other
_LOG_TINY = -40.0  # below this log x, the first term of the lower tail's series has all the digits
_FRACTION_DEPTH = 24


def gamma_cumulative_hazard(shape: Array, log_x: Array, *, upper: Any = True) -> Any:
    """Minus the log of a standard gamma's share above x, or below x where not `upper`. It never underflows."""
    x, tiny = np.exp(log_x), log_x < _LOG_TINY
    log_first_term = shape * log_x - special().gammaln(shape + 1)
    below, above = _gamma_shares(shape, x)
    below = np.where(tiny, np.exp(log_first_term), below)
    above = np.where(tiny, -np.expm1(log_first_term), above)
    alive, dead = np.where(upper, above, below), np.where(upper, below, above)
    result = np.where(dead < 0.5, -np.log1p(-dead), -np.log(alive))
    if np.any(alive < _UNDERFLOW):
        tail = shape / gamma_tail_hazard(shape, x, upper=upper)
        result = np.where(alive < _UNDERFLOW, np.where(np.isinf(x), x, x - log_first_term - np.log(tail)), result)
    return result


def _gamma_shares(shape: Array, x: Array) -> tuple[Array, Array]:
    """The shares below and above x. scipy is slow at the second, so it is asked only where 1 − below loses digits."""
    shape, x = np.broadcast_arrays(shape, x)
    below = special().gammainc(shape, x)
    above = np.array(1 - below)
    in_tail = above < 0.02
    above[in_tail] = special().gammaincc(shape[in_tail], x[in_tail])
    return below, above


def gamma_tail_hazard(shape: Array, x: Array, *, upper: Any = True) -> Any:
    """The hazard per unit of log x, where the cumulative hazard is past `FAR_TAIL`."""
    return np.where(upper, _upper_fraction(shape, x), _lower_fraction(shape, x))


def _upper_fraction(shape: Array, x: Array) -> Any:
    """x^a e^−x / Γ(a, x), by Legendre's continued fraction, which converges fast far above the mean."""
    rest: Any = 0.0
    for k in range(_FRACTION_DEPTH, 0, -1):
        rest = k * (k - shape) / (x + 2 * k + 1 - shape - rest)
    return x + 1 - shape - rest


def _lower_fraction(shape: Array, x: Array) -> Any:
    """x^a e^−x / γ(a, x), by the continued fraction that converges fast far below the mean (DLMF 8.9.1)."""
    rest: Any = 0.0
    for k in range(_FRACTION_DEPTH, 0, -1):
        rest = (shape + k - 1) * x / (shape + 2 * k - 1 + k * x / (shape + 2 * k - rest))
    return shape - rest


def gamma_log_quantile(shape: Array, cumulative_hazard: Array, *, upper: Any = True) -> Any:
    """The log x at which `gamma_cumulative_hazard` comes to this value."""
    alive, dead = np.exp(-cumulative_hazard), -np.expm1(-cumulative_hazard)
    below, above = np.where(upper, dead, alive), np.where(upper, alive, dead)
    x = np.where(below < 0.5, special().gammaincinv(shape, below), special().gammainccinv(shape, above))
    from_first_term = (np.log(below) + special().gammaln(shape + 1)) / shape
    return np.where(from_first_term < _LOG_TINY, from_first_term, np.log(x))


def gengamma_cumulative_hazard(t: Array, mu: Array, sigma: Array, Q: Array) -> Any:
    """Minus the log of the share alive at time t."""
    return _cumulative_hazard((np.log(t) - mu) / sigma, Q)


def gengamma_log_hazard(t: Array, mu: Array, sigma: Array, Q: Array) -> Any:
    """The log of the hazard at time t. Near 0 the hazard goes as t^(1 / (sigma Q) − 1), or vanishes if Q ≤ 0."""
    at_zero, t = t == 0, np.where(t == 0, 1e-300, t)
    w = (np.log(t) - mu) / sigma
    cumulative = _cumulative_hazard(w, Q)
    result = _log_density(w, Q) + cumulative
    if np.any(is_far := (cumulative > FAR_TAIL) & (np.abs(Q * w) > 1e-3)):
        in_tail = np.abs(Q) * gamma_tail_hazard(Q**-2.0, np.exp(Q * w) / Q**2, upper=Q > 0)
        result = np.where(is_far, np.log(in_tail), result)
    result = result - np.log(sigma * t)
    return np.where(at_zero & (sigma * Q != 1), np.copysign(np.inf, sigma * Q - 1), result)


def gengamma_time_at(cumulative_hazard: Array, mu: Array, sigma: Array, Q: Array) -> Any:
    """The time at which the cumulative hazard comes to this value."""
    shape = Q**-2.0
    w = (gamma_log_quantile(shape, cumulative_hazard, upper=Q > 0) - np.log(shape)) / Q
    if np.any(near := np.abs(Q) < _NEAR_LOGNORMAL):
        z = -special().ndtri_exp(-cumulative_hazard)
        guess = z - Q * (z * z + 2) / 6  # Cornish and Fisher's, which two of Newton's steps make exact
        for _ in range(2):
            reached = _cumulative_hazard(guess, Q)
            guess = guess - (reached - cumulative_hazard) / np.exp(_log_density(guess, Q) + reached)
        w = np.where(near, np.where(np.isfinite(z), guess, z), w)
    return np.exp(mu + sigma * w)


def _cumulative_hazard(w: Array, q: Array) -> Any:
    shape = q**-2.0
    result = gamma_cumulative_hazard(shape, np.log(shape) + q * w, upper=q > 0)
    if np.any(near := np.abs(q) < _NEAR_LOGNORMAL):
        result = np.where(near & (np.abs(q * w) < 0.5), _near_lognormal(w, q), result)
    return np.where(np.isinf(w), np.maximum(w, 0), result)


def _normal_score(w: Array, q: Array) -> Any:
    """The z whose normal density falls off as this density does at w. It is w itself for the lognormal."""
    x = q * w
    series = np.polynomial.polynomial.polyval(x, [2 / math.factorial(k + 2) for k in range(14)])
    return w * np.sqrt(np.where(np.abs(x) < 0.5, series, 2 * (np.expm1(x) - x) / x**2))


def _log_density(w: Array, q: Array) -> Any:
    """The log density of w, written around Stirling's formula so that it passes smoothly through Q = 0."""
    return -(_normal_score(w, q) ** 2) / 2 - LOG_ROOT_TWO_PI - stirling_error(q)


def stirling_error(q: Array) -> Any:
    """By how much Stirling's formula falls short of the log of the gamma function, at the shape 1 / q²."""
    shape = q**-2.0
    exact = special().gammaln(shape) - (shape - 0.5) * np.log(shape) + shape - LOG_ROOT_TWO_PI
    return np.where(np.abs(q) < 0.1, q**2 / 12 - q**6 / 360 + q**10 / 1260, exact)


def _near_lognormal(w: Array, q: Array) -> Any:
    """The cumulative hazard by Temme's expansion of the incomplete gamma function (DLMF 8.12), for |q w| < 0.5."""
    polyval = np.polynomial.polynomial.polyval
    z = _normal_score(w, q)
    first = polyval(q * z, [-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777_600, 1 / 25_515])
    second = polyval(q * z, [-1 / 540, -1 / 288, 1 / 378])
    log_alive = special().log_ndtr(-z)
    return -log_alive - np.log1p(np.exp(-z * z / 2 - LOG_ROOT_TWO_PI - log_alive) * q * (first + q * q * second))
