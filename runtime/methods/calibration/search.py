"""Find the best fit: the values at which the posterior's density is greatest."""

from __future__ import annotations

from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.calibration.fit import Fit, Scored
from sojourn.runtime.methods.calibration.sampler import Tally

_INVALID = 1e30
_MAX_GENERATIONS = 300
_NUDGE, _LEVEL, _FAR = 1e-4, 1e-2, 10  # in the posterior's standard deviations


def _loss(fit: Fit, points: Array, tally: Tally, *, spiked: bool = False) -> Array:
    scored = tally.count(fit.at(points))
    return np.minimum(-(scored.height + scored.spike * spiked), _INVALID)


def search_widely(fit: Fit, draws: Scored, random: np.random.Generator, tally: Tally) -> Array:
    """By differential evolution, from the best of some draws from the priors. Each generation is one batch."""
    from scipy.optimize import differential_evolution

    low, high = draws.points.min(axis=1), draws.points.max(axis=1)
    margin = high - low + 1e-9
    best = np.argsort(-draws.height)[: max(256, 15 * len(low))]
    found = differential_evolution(
        lambda points: _loss(fit, points.reshape(len(low), -1), tally),
        list(zip(low - margin, high + margin, strict=True)),
        init=draws.points[:, best].T,
        maxiter=_MAX_GENERATIONS,
        recombination=0.9,  # params that are fitted together are mostly correlated
        tol=0,
        atol=0.05,
        polish=False,
        updating="deferred",
        vectorized=True,
        seed=random,
    )
    return np.asarray(found.x)


def finish(fit: Fit, starts: Array, cloud: Array, tally: Tally) -> Array:
    """Climb from the best of these points. A prior's spike counts only if there is a peak beside it."""
    top, _ = _climb(fit, starts, cloud, tally, spiked=False)
    if not fit.prior.at(top[:, None]).spike.any():
        return top
    peak, slope = _climb(fit, top[:, None], cloud, tally, spiked=True)
    return peak if slope < _LEVEL else top


def _climb(fit: Fit, starts: Array, cloud: Array, tally: Tally, *, spiked: bool) -> tuple[Array, float]:
    """In steps shaped like the `cloud` of posterior draws. Gives the highest point, and how steep it is there."""
    from scipy.optimize import minimize

    heights = _loss(fit, starts, tally, spiked=spiked)
    start, size = starts[:, heights.argmin()], len(starts)
    spread = np.atleast_2d(np.cov(cloud)) + np.diag(1e-6 * cloud.var(axis=1) + 1e-8 * (1e-8 + start**2))
    root, nudges = np.linalg.cholesky(spread), _NUDGE * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])
    best: list[Any] = [np.inf, start, np.inf]

    def with_slope(step: Array) -> tuple[float, Array]:
        points = start[:, None] + root @ (step[:, None] + nudges)
        values = _loss(fit, points, tally, spiked=spiked)
        if values[0] >= _INVALID:
            return min(best[0], heights.min()) + 1e3, np.zeros(size)
        values = np.where(values < _INVALID, values, values[0])
        slope = (values[1 : size + 1] - values[size + 1 :]) / (2 * _NUDGE)
        if values[0] < best[0]:
            # Far out on a spike, a nudge is lost in rounding, and that is no level ground.
            best[:] = values[0], points[:, 0], np.abs(slope).max() if np.abs(step).max() < _FAR else np.inf
        return values[0], slope

    minimize(with_slope, np.zeros(size), jac=True, method="L-BFGS-B", options={"maxfun": 100, "ftol": 1e-13})
    return np.asarray(best[1]), float(best[2])
