"""A proposal fitted to a cloud of points: a mixture of Student's t distributions, whose tails are safely heavy."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array

_DEGREES_OF_FREEDOM = 8
_MAX_COMPONENTS = 32
_ROUNDS = 12
_MAX_POINTS = 8192


@dataclass(frozen=True)
class Mixture:
    """A mixture of multivariate t distributions."""

    shares: Array  # of each component
    centres: Array  # (components, coordinates)
    roots: Array  # the Cholesky factors of the components' scale matrices

    def draw(self, random: np.random.Generator, size: int) -> Array:
        """Draw this many points, (coordinates, size)."""
        components = random.choice(len(self.shares), size, p=self.shares)
        points = random.standard_normal((self.centres.shape[1], size))
        points *= np.sqrt(_DEGREES_OF_FREEDOM / random.chisquare(_DEGREES_OF_FREEDOM, size))
        for component, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            chosen = components == component
            points[:, chosen] = centre[:, None] + np.einsum("ab,bs->as", root, points[:, chosen])
        return points

    def log_density(self, points: Array) -> Array:
        """The log density at each point, up to a constant."""
        distances, heights = self._distances(points)
        exponent = (_DEGREES_OF_FREEDOM + len(points)) / 2
        return log_sum_exp(heights - exponent * np.log1p(distances / _DEGREES_OF_FREEDOM))

    def defensive(self, broad: Mixture) -> Mixture:
        """A defensive mixture, for what the points missed: it adds wider copies of each component, and `broad`."""
        shares = np.concatenate([0.85 * self.shares, 0.1 * self.shares, 0.05 * broad.shares])
        centres = np.concatenate([self.centres, self.centres, broad.centres])
        return Mixture(shares, centres, np.concatenate([self.roots, 3 * self.roots, broad.roots]))

    def _distances(self, points: Array) -> tuple[Array, Array]:
        """Each point's squared Mahalanobis distance from each component, and the components' log peak heights."""
        distances = np.empty((len(self.shares), points.shape[1]))
        for row, centre, inverse in zip(distances, self.centres, np.linalg.inv(self.roots), strict=True):
            whitened = np.einsum("ab,bs->as", inverse, points - centre[:, None])
            np.einsum("as,as->s", whitened, whitened, out=row)
        heights = np.log(self.shares) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return distances, heights[:, None]


def log_sum_exp(logs: Array) -> Array:
    """`log(sum(exp(logs)))` along the first axis, without overflow."""
    top = logs.max(axis=0)
    summed: Array = top + np.log(np.exp(logs - top).sum(axis=0))
    return summed


def fit_mixture(points: Array, random: np.random.Generator, most: int = _MAX_COMPONENTS) -> Mixture:
    """Fit normal components by expectation-maximisation, doubling their number while the BIC improves."""
    points = points[:, :: math.ceil(points.shape[1] / _MAX_POINTS)]
    (dimensions, size), distinct = points.shape, len(np.unique(points[0]))
    penalty = (1 + dimensions * (dimensions + 3) / 2) * math.log(distinct) / 2
    best, best_score, failures, components = _maximise(points, np.ones((1, size))), -np.inf, 0, 1
    while components <= most and failures < 2 and (components == 1 or 4 * components * (dimensions + 2) <= distinct):
        mixture, score = _expect_and_maximise(points, components, random)
        score = score * distinct - len(mixture.shares) * penalty
        best, best_score, failures = (mixture, score, 0) if score > best_score else (best, best_score, failures + 1)
        components *= 2
    return best


def _expect_and_maximise(points: Array, components: int, random: np.random.Generator) -> tuple[Mixture, float]:
    # As in k-means++, each seed is likely to lie far from the others, so that a small peak gets its own component.
    size, root = points.shape[1], _maximise(points, np.ones((1, points.shape[1]))).roots
    gaps: list[Array] = []
    for _ in range(components):
        far = np.min(gaps, axis=0) + 1e-12 if gaps else np.ones(size)
        seed = points[:, random.choice(size, p=far / far.sum())]
        gaps.append(Mixture(np.ones(1), seed[None], root)._distances(points)[0][0])
    responsibilities: Any = (np.argmin(gaps, axis=0) == np.arange(components)[:, None]).astype(float)
    for _ in range(_ROUNDS if components > 1 else 1):
        mixture = _maximise(points, responsibilities)
        distances, heights = mixture._distances(points)
        logs = heights - distances / 2
        total = log_sum_exp(logs)
        responsibilities = np.exp(logs - total)
    return mixture, float(total.mean())


def _maximise(points: Array, responsibilities: Array) -> Mixture:
    """The M step. A component with too few points for a covariance of its own is left out."""
    masses = responsibilities.sum(axis=1)
    responsibilities = responsibilities[(masses > len(points) + 2) | (masses == masses.max())]
    masses, floor = responsibilities.sum(axis=1), np.diag(1e-10 * points.var(axis=1) + 1e-24 * (1 + points[:, 0] ** 2))
    centres, roots = np.einsum("ps,as->pa", responsibilities, points) / masses[:, None], []
    for weights, mass, centre in zip(responsibilities, masses, centres, strict=True):
        deviations = (points - centre[:, None]) * np.sqrt(weights / mass)
        roots.append(np.linalg.cholesky(np.einsum("as,bs->ab", deviations, deviations) + floor))
    return Mixture(masses / masses.sum(), centres, np.array(roots))
