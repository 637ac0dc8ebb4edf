"""Turn people's uniform random numbers into their values of a trait.

scipy inverts the gamma and beta distributions by iteration, which would be most of a simulation's time. So where all
people share a distribution, its quantile is interpolated: by polynomials in the log odds of the random number, each of
which is tested against scipy. Wherever one misses the 13th digit, and in the far tails, scipy gives the values.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.distributions import TRAIT_FAMILIES

_REACH, _PIECES, _DEGREE = 8, 128, 7  # the pieces cover the log odds from -_REACH to _REACH
_TOLERANCE = 1e-13


def draw_trait(family: str, form: tuple[str, ...], uniforms: Array, arguments: tuple[float, ...]) -> Any:
    """The values of a distribution that is written with these arguments, or NaN if they are not valid."""
    if not TRAIT_FAMILIES[family].has_slow_quantile:
        return _quantile(family, form, arguments, uniforms)
    coefficients = _fit_pieces(family, form, arguments)
    position = (np.log(uniforms / (1 - uniforms)) + _REACH) * (_PIECES / (2 * _REACH))
    piece = np.floor(position)
    values = _evaluate(coefficients, np.clip(piece, -1, _PIECES).astype(np.intp), 2 * (position - piece) - 1)
    left = np.flatnonzero(np.isnan(values))
    values[left] = _quantile(family, form, arguments, uniforms[left])
    return values


def _quantile(family: str, form: tuple[str, ...], arguments: tuple[float, ...], shares: Array) -> Any:
    return TRAIT_FAMILIES[family].quantile_as_written(form, shares, [np.array([value]) for value in arguments])


@lru_cache(maxsize=64)
def _fit_pieces(family: str, form: tuple[str, ...], arguments: tuple[float, ...]) -> Array:
    """The coefficients, (powers from the highest, pieces + 1). A piece that fails has NaN, as the last has."""
    nodes, tested = np.polynomial.chebyshev.chebpts1(_DEGREE + 1), np.polynomial.chebyshev.chebpts2(_DEGREE + 2)
    pieces = np.arange(_PIECES)

    def exact(points: Array) -> Any:
        log_odds = (pieces + (points[:, None] + 1) / 2) * (2 * _REACH / _PIECES) - _REACH
        return _quantile(family, form, arguments, 1 / (1 + np.exp(-log_odds)))

    at_nodes, expected = exact(nodes), exact(tested)
    coefficients = np.linalg.solve(np.vander(nodes), at_nodes - at_nodes[0])
    coefficients[-1] += at_nodes[0]
    row = TRAIT_FAMILIES[family]
    lowest, highest = row.support(*row.forms[form](*(np.array([value]) for value in arguments)))
    scale = np.minimum(
        np.abs(expected), np.minimum(expected - lowest, highest - expected)
    )  # so `1 - p` keeps its digits
    errors = np.abs(_evaluate(coefficients, pieces, tested[:, None]) - expected)
    is_accurate = (errors <= _TOLERANCE / 2 * scale).all(axis=0)
    return np.pad(np.where(is_accurate, coefficients, np.nan), ((0, 0), (0, 1)), constant_values=np.nan)


def _evaluate(coefficients: Array, pieces: Any, x: Array) -> Any:
    """These pieces' polynomials at x, from -1 to 1."""
    values = np.zeros(np.broadcast_shapes(pieces.shape, x.shape))
    for row in coefficients:
        values *= x
        values += row.take(pieces)
    return values
