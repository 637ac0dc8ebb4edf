"""Summaries of a PSA's draws: means and intervals, acceptability, expected loss, and the cost-effectiveness plane."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.inputs import TAIL
from sojourn.runtime.net_benefit import find_best

_PILOT_DRAWS = 2000


@dataclass(frozen=True)
class Estimate:
    """The summary of one quantity's draws."""

    mean: float
    sd: float
    error: float  # the mean's Monte Carlo standard error
    low: float  # the limits of the draws' central 95%
    high: float


def mean_and_error(values: Array) -> tuple[float, float]:
    """The mean of the draws, and its Monte Carlo standard error."""
    centred = values - values[0]  # so that a constant has a spread of exactly 0
    mean = centred.mean()
    centred -= mean
    error = np.sqrt(np.einsum("i,i", centred, centred) / (len(values) - 1) / len(values)) if len(values) > 1 else np.nan
    return float(values[0] + mean), float(error)


def summarize_draws(values: Array) -> Estimate:
    """The mean, standard deviation, standard error and 95% interval of the draws."""
    mean, error = mean_and_error(values)
    return Estimate(mean, error * float(np.sqrt(len(values))), error, *central_interval(values))


def central_interval(values: Array) -> tuple[float, float]:
    """The limits of the draws' central 95%."""
    places = np.array([TAIL, 1 - TAIL]) * (len(values) - 1)
    ordered = _sort_tails(values, math.ceil(places[0]) + 2)
    skipped = np.array([0, len(values) - len(ordered)])
    below, above = ordered[np.floor(places).astype(int) - skipped], ordered[np.ceil(places).astype(int) - skipped]
    low, high = (below + (above - below) * (places % 1)).tolist()
    return low, high


def _sort_tails(values: Array, count: int) -> Array:
    """The values in order, perhaps without some in the middle: at least `count` are kept at each end.

    The first draws tell roughly where the tails begin. Sorting is faster than `np.quantile`'s selection, where numpy
    sorts with vector instructions.
    """
    if len(values) >= 10 * _PILOT_DRAWS:
        pilot, reach = np.sort(values[:_PILOT_DRAWS]), round(2 * TAIL * _PILOT_DRAWS)
        is_low, is_high = values <= pilot[reach], ~(values < pilot[-reach])  # NaN sorts last
        if min(np.count_nonzero(is_low), np.count_nonzero(is_high)) >= count:
            values = values.compress(is_low | is_high)
    return np.sort(values)


@dataclass(frozen=True)
class Acceptability:
    """The uncertainty of a decision at one willingness to pay."""

    p_best: Array  # for each strategy, the share of draws in which it is the best
    loss: Array  # for each strategy, the expected loss of choosing it

    @property
    def winner(self) -> int:
        """The strategy that is best on average, which need not be the one that is most often best."""
        return int(self.loss.argmin())

    @property
    def evpi(self) -> float:
        """The expected value of perfect information, which is the smallest expected loss."""
        return float(self.loss.min())

    def share_of(self, strategies: Iterable[int]) -> float:
        """The share of draws in which one of these is the best. It is rounded, so that three thirds are all."""
        return round(sum(float(self.p_best[index]) for index in strategies), 12)


def compute_acceptability(benefits: Array) -> Acceptability:
    """From the net benefits, (strategies, draws). Strategies that tie in a draw share it."""
    wins = find_best(benefits)
    counts = np.array([np.count_nonzero(row) for row in wins], dtype=float)
    if counts.sum() != benefits.shape[1]:
        counts = (wins / wins.sum(axis=0)).sum(axis=1)
    return Acceptability(counts / benefits.shape[1], (benefits.max(axis=0) - benefits).mean(axis=1))


def quadrant_shares(costs: Array, effects: Array) -> dict[str, float]:
    """The share of the increments in each quadrant of the plane. One on an axis is dominant or dominated."""
    equal = (costs == 0) & (effects == 0)
    shares = {
        "costs_more_gains_more": (costs > 0) & (effects > 0),
        "dominant": (costs <= 0) & (effects >= 0) & ~equal,
        "costs_less_gains_less": (costs < 0) & (effects < 0),
        "dominated": (costs >= 0) & (effects <= 0) & ~equal,
        "equal": equal,
    }
    return {name: np.count_nonzero(inside) / len(costs) for name, inside in shares.items()}


def confidence_ellipse(xs: Array, ys: Array, points: int = 181) -> Array:
    """The outline, (2, points), that holds 95% of a normal distribution with the draws' means and covariances."""
    sds = np.array([xs.std(ddof=1), ys.std(ddof=1)]) if len(xs) > 1 else np.zeros(2)
    correlation = np.clip(np.corrcoef(xs, ys)[0, 1], -1, 1) if sds.all() else 0.0
    angles = np.linspace(0, 2 * np.pi, points)
    circle = np.stack([np.cos(angles), correlation * np.cos(angles) + np.sqrt(1 - correlation**2) * np.sin(angles)])
    outline: Array = np.array([[xs.mean()], [ys.mean()]]) + np.sqrt(-2 * np.log(2 * TAIL)) * sds[:, None] * circle
    return outline


def running_means(values: Array, points: int = 60) -> tuple[Array, Array, Array]:
    """Data for a convergence plot: growing numbers of draws, and the mean and its standard error at each."""
    fewest = min(max(10, len(values) // 1000), len(values))
    sizes = np.unique(np.geomspace(fewest, len(values), points).round().astype(int))
    centred = values - values.mean()
    sums, squares = np.cumsum(centred)[sizes - 1], np.cumsum(centred**2)[sizes - 1]
    variances = np.maximum(squares - sums**2 / sizes, 0) / np.maximum(sizes - 1, 1)
    return sizes.astype(float), values.mean() + sums / sizes, np.sqrt(variances / sizes)
