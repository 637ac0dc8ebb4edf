"""The value of perfect information on some inputs, by regression (Strong, Oakley and Brennan 2014).

Each strategy's incremental net benefit is smoothed over those inputs, which estimates its expectation given them.
The smoother is a penalised natural cubic spline, with products of the inputs' splines for their interactions, and
generalised cross-validation chooses the penalty.
"""

import heapq
import itertools
from collections.abc import Sequence

import numpy as np

from sojourn.runtime.arrays import Array

_KNOTS = (0.5, 0.2, 0.8, 0.05, 0.95, 0.35, 0.65, 0.115, 0.885)  # as quantiles, from coarse to fine
_BOUNDARY = (0.005, 0.995)
_MAX_COLUMNS = 250
_DRAWS_PER_COLUMN = 25
_ROWS_AT_ONCE = 8192
_PENALTIES = np.geomspace(1e-8, 1e2, 21)
_RIDGES = (0.0, *np.geomspace(0.01, 1000, 11))

Product = tuple[tuple[int, int], ...]  # for each factor, an input and which of its curves


def evppi(inputs: Array, net_benefits: Sequence[Array]) -> list[float]:
    """The EVPPI of `inputs`, (inputs, draws), for each array of net benefits, (strategies, draws)."""
    gains = [benefits[1:] - benefits[0] for benefits in net_benefits]
    fitted = np.split(_smooth(inputs, np.concatenate(gains)), np.cumsum([len(gain) for gain in gains])[:-1])
    return [max(0.0, float(f.max(axis=0, initial=0).mean() - f.mean(axis=1).max(initial=0))) for f in fitted]


def bytes_needed(inputs: int, draws: int) -> int:
    """Roughly the memory for the draws, their curves, two parts of the design matrix, and the square matrices."""
    terms = max(inputs, _MAX_COLUMNS)
    curves = inputs if inputs >= _MAX_COLUMNS else min(max(3 * inputs, _MAX_COLUMNS), (len(_KNOTS) + 1) * inputs)
    return 8 * ((inputs + curves) * draws + 2 * terms * min(draws, _ROWS_AT_ONCE) + 6 * terms**2)


def _spline_basis(values: Array, most: int) -> Array:
    """Up to `most` curves of one input, orthonormal over its draws: a line, then splines that bend ever more."""
    if values.min() == values.max():
        return np.empty((0, len(values)))
    z = (values - values.mean()) / values.std()
    first, last, *knots = np.quantile(z[:20_000], [*_BOUNDARY, *_KNOTS])
    knots = list(dict.fromkeys(knot for knot in knots if first < knot < last))[: most - 1]

    def cubic(knot: float) -> Array:
        """Zero before the knot, and a straight line after the last one."""
        inside = np.clip(z, knot, last) - knot
        curve: Array = inside * inside * inside / (last - knot) + 3 * (last - knot) * beyond
        return curve

    beyond = np.maximum(z - last, 0)
    edge = cubic(first) if knots else z
    raw = np.stack([z, *(cubic(knot) - edge for knot in knots)])
    raw -= raw.mean(axis=1, keepdims=True)
    # Gram-Schmidt on the small matrix of products. It drops what a discrete input cannot tell apart.
    gram, basis = raw @ raw.T / len(z), np.empty((0, len(raw)))
    for unit in np.eye(len(raw)):
        rest = unit - (basis @ gram @ unit) @ basis
        if (size := rest @ gram @ rest) > 1e-9 * (unit @ gram @ unit):
            basis = np.vstack([basis, rest / np.sqrt(size)])
    curves: Array = basis @ raw
    return curves


def _products(sizes: list[int], most: int) -> list[tuple[float, Product]]:
    """The `most` smoothest products of curves, each with its roughness. Every input's line is among them."""
    heap: list[tuple[float, Product]] = [(1.0, ((i, 0),)) for i, size in enumerate(sizes) if size]
    chosen: list[tuple[float, Product]] = []
    most = max(most, len(heap))
    while heap and len(chosen) < most:
        roughness, product = heapq.heappop(heap)
        chosen.append((roughness, product))
        *head, (last, curve) = product
        if curve + 1 < sizes[last]:
            heapq.heappush(heap, (roughness + 1, (*head, (last, curve + 1))))
        for other in range(last + 1, len(sizes)):
            if sizes[other]:
                heapq.heappush(heap, (roughness + 1.25, (*product, (other, 0))))
    return chosen


def _smooth(inputs: Array, responses: Array) -> Array:
    """The fitted values of each response, regressed on the inputs: (responses, draws)."""
    draws = inputs.shape[1]
    columns = min(_MAX_COLUMNS, max(1, draws // _DRAWS_PER_COLUMN))
    lines_fill_the_columns = np.count_nonzero(np.ptp(inputs, axis=1)) >= columns
    most = 1 if lines_fill_the_columns else max(3, min(len(_KNOTS) + 1, columns // len(inputs)))
    curves = [_spline_basis(values, most) for values in inputs]
    products = _products([len(basis) for basis in curves], columns)
    means = responses.mean(axis=1, keepdims=True)
    centred = responses - means

    def design(part: slice) -> Array:
        rows = np.ones((len(products) + 1, len(range(draws)[part])))
        for row, (_, product) in zip(rows[1:], products, strict=True):
            for index, curve in product:
                row *= curves[index][curve, part]
        return rows

    parts = [slice(first, first + _ROWS_AT_ONCE) for first in range(0, draws, _ROWS_AT_ONCE)]
    gram, moments = np.zeros((len(products) + 1,) * 2), np.zeros((len(products) + 1, len(responses)))
    for part in parts:
        rows = design(part)
        gram += rows @ rows.T / draws
        moments += rows @ centred[:, part].T / draws
    roughness = np.array([0.0, *(max(rough - 1, 0.01) ** 3 for rough, _ in products)])
    variances = np.einsum("od,od->o", centred, centred) / draws
    scores, coefficients = np.full(len(responses), np.inf), np.zeros_like(moments)
    # Among many inputs, as in a table's column, the lines alone would fit noise, so they may be shrunk too.
    slopes = np.arange(len(roughness)) > 0
    for penalty, ridge in itertools.product(_PENALTIES, _RIDGES if len(inputs) > 3 else [0.0]):
        inverse = np.linalg.inv(gram + np.diag(penalty * roughness + ridge * slopes + 1e-12))
        fit = inverse @ moments
        residual = variances - 2 * (fit * moments).sum(axis=0) + (fit * (gram @ fit)).sum(axis=0)
        # Counting each degree of freedom 1.4 times is the usual guard against this criterion's overfitting.
        score = np.maximum(residual, 0) / max(1 - 1.4 * float((inverse * gram).sum()) / draws, 1e-6) ** 2
        better = score < scores
        scores[better], coefficients[:, better] = score[better], fit[:, better]
    fitted = np.concatenate([coefficients.T @ design(part) for part in parts], axis=1)
    fitted += means
    return fitted
