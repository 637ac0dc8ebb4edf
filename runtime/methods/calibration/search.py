"""Find the best fit: the values at which the posterior's density is greatest."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.calibration.fit import Fit, ScoredSets
from sojourn.runtime.methods.calibration.sampler import SetCounts, temper, valid_draws
from sojourn.runtime.random.sampling import stream

TEMPERING_RUNS = 4
_INVALID = 1e30
_MAX_GENERATIONS = 300
# In the posterior's standard deviations: the finite difference, the steepest slope at a peak, and the longest step.
_DIFFERENCE, _MAX_SLOPE, _MAX_STEP = 1e-4, 1e-2, 10


@dataclass(frozen=True)
class InitialSearch:
    """The first stage of a calibration, as one job: a global search, and several independent runs of tempering.

    Block 0 gives the search's best point, and each other the particles of one run. Both are (coordinates, points).
    """

    fit: Fit
    seed: int

    @property
    def particles(self) -> int:
        """How many draws from the priors each block starts with."""
        return min(max(1024, 64 * len(self.fit.prior.coordinates)), 8192)

    def __call__(self, block: range) -> tuple[Array, SetCounts]:
        random, counts = stream(f"{self.seed} scout {block.start}"), SetCounts()
        draws = valid_draws(self.fit, random, self.particles, counts)
        if not len(draws.log_likelihood):
            return draws.points, counts
        if block.start == 0:
            return _search_globally(self.fit, draws, random, counts)[:, None], counts
        return temper(self.fit, draws, random, counts).points, counts


def _loss(fit: Fit, points: Array, counts: SetCounts, *, spiked: bool = False) -> Array:
    scored = counts.count(fit.score_points(points))
    objective = scored.objective + scored.spike if spiked else scored.objective
    return np.minimum(-objective, _INVALID)


def _search_globally(fit: Fit, draws: ScoredSets, random: np.random.Generator, counts: SetCounts) -> Array:
    """Search by differential evolution, from the best of some draws from the priors. A generation is one batch."""
    from scipy.optimize import differential_evolution

    low, high = draws.points.min(axis=1), draws.points.max(axis=1)
    margin = high - low + 1e-9
    best = np.argsort(-draws.objective)[: max(256, 15 * len(low))]
    result = differential_evolution(
        lambda points: _loss(fit, points.reshape(len(low), -1), counts),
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
    return np.asarray(result.x)


def refine(fit: Fit, starts: Array, cloud: Array, counts: SetCounts) -> Array:
    """Refine the best of these points by L-BFGS-B. A prior's spike counts only if there is a peak beside it."""
    top, _ = _climb(fit, starts, cloud, counts, spiked=False)
    if not fit.prior.at(top[:, None]).spike.any():
        return top
    peak, slope = _climb(fit, top[:, None], cloud, counts, spiked=True)
    return peak if slope < _MAX_SLOPE else top


def _climb(fit: Fit, starts: Array, cloud: Array, counts: SetCounts, *, spiked: bool) -> tuple[Array, float]:
    """Gives the best point, and the greatest slope there. Steps are scaled by the `cloud` of posterior draws."""
    from scipy.optimize import minimize

    losses = _loss(fit, starts, counts, spiked=spiked)
    start, size = starts[:, losses.argmin()], len(starts)
    spread = np.atleast_2d(np.cov(cloud)) + np.diag(1e-6 * cloud.var(axis=1) + 1e-8 * (1e-8 + start**2))
    root = np.linalg.cholesky(spread)
    offsets = _DIFFERENCE * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])
    best: list[Any] = [np.inf, start, np.inf]

    def with_slope(step: Array) -> tuple[float, Array]:
        points = start[:, None] + root @ (step[:, None] + offsets)
        values = _loss(fit, points, counts, spiked=spiked)
        if values[0] >= _INVALID:
            return min(best[0], losses.min()) + 1e3, np.zeros(size)
        values = np.where(values < _INVALID, values, values[0])
        slope = (values[1 : size + 1] - values[size + 1 :]) / (2 * _DIFFERENCE)
        if values[0] < best[0]:
            # Far out on a spike, the difference is lost in rounding, which must not pass for a peak.
            best[:] = values[0], points[:, 0], np.abs(slope).max() if np.abs(step).max() < _MAX_STEP else np.inf
        return values[0], slope

    minimize(with_slope, np.zeros(size), jac=True, method="L-BFGS-B", options={"maxfun": 100, "ftol": 1e-13})
    return np.asarray(best[1]), float(best[2])
