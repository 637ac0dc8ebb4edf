"""What the draws say of a decision. `worth` is each strategy's net benefit in each draw, (strategies, draws)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.inputs import TAIL
from sojourn.runtime.net_benefit import best


@dataclass(frozen=True)
class Estimate:
    """A mean with its Monte Carlo `error`, and the draws' spread and central 95%."""

    mean: float
    sd: float
    error: float
    low: float
    high: float


def mean_and_error(values: Array) -> tuple[float, float]:
    centred = values - values[0]  # so that a constant has a spread of exactly 0
    mean = centred.mean()
    centred -= mean
    error = np.sqrt(np.einsum("i,i", centred, centred) / (len(values) - 1) / len(values)) if len(values) > 1 else np.nan
    return float(values[0] + mean), float(error)


def estimate(values: Array) -> Estimate:
    mean, error = mean_and_error(values)
    ordered = np.sort(values)  # faster than `np.quantile`'s selection, where numpy sorts with vector instructions
    places = np.array([TAIL, 1 - TAIL]) * (len(values) - 1)
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    low, high = (below + (above - below) * (places % 1)).tolist()
    return Estimate(mean, error * float(np.sqrt(len(values))), error, low, high)


@dataclass(frozen=True)
class Verdict:
    """For each strategy, the share of draws in which it is the best, and what choosing it loses on average."""

    p_best: Array
    loss: Array

    @property
    def winner(self) -> int:
        """The best on average, which need not be the one that is most often best."""
        return int(self.loss.argmin())

    @property
    def evpi(self) -> float:
        return float(self.loss.min())


def judge(worth: Array) -> Verdict:
    """Strategies that tie in a draw share it."""
    wins = best(worth)
    counts = np.array([np.count_nonzero(row) for row in wins], dtype=float)
    if counts.sum() != worth.shape[1]:
        counts = (wins / wins.sum(axis=0)).sum(axis=1)
    return Verdict(counts / worth.shape[1], (worth.max(axis=0) - worth).mean(axis=1))


def quadrants(costs: Array, effects: Array) -> dict[str, float]:
    """The share of the increments in each quadrant of the plane. No difference in one counts with the other's side."""
    equal = (costs == 0) & (effects == 0)
    shares = {
        "costs_more_gains_more": (costs > 0) & (effects > 0),
        "dominant": (costs <= 0) & (effects >= 0) & ~equal,
        "costs_less_gains_less": (costs < 0) & (effects < 0),
        "dominated": (costs >= 0) & (effects <= 0) & ~equal,
        "equal": equal,
    }
    return {name: np.count_nonzero(members) / len(costs) for name, members in shares.items()}


def ellipse(xs: Array, ys: Array, points: int = 181) -> Array:
    """The outline, (2, points), that holds 95% of a normal distribution with the draws' means and covariances."""
    sds = np.array([xs.std(ddof=1), ys.std(ddof=1)]) if len(xs) > 1 else np.zeros(2)
    correlation = np.clip(np.corrcoef(xs, ys)[0, 1], -1, 1) if sds.all() else 0.0
    angles = np.linspace(0, 2 * np.pi, points)
    circle = np.stack([np.cos(angles), correlation * np.cos(angles) + np.sqrt(1 - correlation**2) * np.sin(angles)])
    outline: Array = np.array([[xs.mean()], [ys.mean()]]) + np.sqrt(-2 * np.log(2 * TAIL)) * sds[:, None] * circle
    return outline


def running(values: Array, points: int = 60) -> tuple[Array, Array, Array]:
    """Growing numbers of draws, and the mean and its Monte Carlo error at each."""
    sizes = np.unique(
        np.geomspace(min(max(10, len(values) // 1000), len(values)), len(values), points).round().astype(int)
    )
    centred = values - values.mean()
    sums, squares = np.cumsum(centred)[sizes - 1], np.cumsum(centred**2)[sizes - 1]
    variances = np.maximum(squares - sums**2 / sizes, 0) / np.maximum(sizes - 1, 1)
    return sizes.astype(float), values.mean() + sums / sizes, np.sqrt(variances / sizes)
