"""A proposal that follows a cloud of points: a mixture of Student's t distributions, whose tails are safely heavy."""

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
    """`centres` is (parts, coordinates), and `roots` holds the Cholesky factors of the parts' scales."""

    shares: Array
    centres: Array
    roots: Array

    def draw(self, random: np.random.Generator, size: int) -> Array:
        parts = random.choice(len(self.shares), size, p=self.shares)
        noise = random.standard_normal((self.centres.shape[1], size)) * np.sqrt(
            _DEGREES_OF_FREEDOM / random.chisquare(_DEGREES_OF_FREEDOM, size)
        )
        for part, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            noise[:, parts == part] = centre[:, None] + np.einsum("ab,bs->as", root, noise[:, parts == part])
        return noise

    def log_density(self, points: Array) -> Array:
        """Up to a constant."""
        distances, volumes = self._distances(points)
        return log_sum_exp(
            volumes - (_DEGREES_OF_FREEDOM + len(points)) / 2 * np.log1p(distances / _DEGREES_OF_FREEDOM)
        )

    def guarded(self, broad: Mixture) -> Mixture:
        """With a little of each part at three times its width, and of a `broad` one, against what the points missed."""
        shares = np.concatenate([0.85 * self.shares, 0.1 * self.shares, 0.05 * broad.shares])
        centres = np.concatenate([self.centres, self.centres, broad.centres])
        return Mixture(shares, centres, np.concatenate([self.roots, 3 * self.roots, broad.roots]))

    def _distances(self, points: Array) -> tuple[Array, Array]:
        """Each point's squared distance from each part, and the logarithms of the parts' heights."""
        distances = np.empty((len(self.shares), points.shape[1]))
        for row, centre, inverse in zip(distances, self.centres, np.linalg.inv(self.roots), strict=True):
            whitened = np.einsum("ab,bs->as", inverse, points - centre[:, None])
            np.einsum("as,as->s", whitened, whitened, out=row)
        heights = np.log(self.shares) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return distances, heights[:, None]


def log_sum_exp(logs: Array) -> Array:
    top = logs.max(axis=0)
    summed: Array = top + np.log(np.exp(logs - top).sum(axis=0))
    return summed


def fit_mixture(points: Array, random: np.random.Generator, most: int = _MAX_COMPONENTS) -> Mixture:
    """Normal parts by expectation-maximisation, doubled in number while the Bayesian information criterion gains."""
    points = points[:, :: math.ceil(points.shape[1] / _MAX_POINTS)]
    (dimensions, size), distinct = points.shape, len(np.unique(points[0]))
    cost = (1 + dimensions * (dimensions + 3) / 2) * math.log(distinct) / 2
    best, best_worth, idle, parts = _maximise(points, np.ones((1, size))), -np.inf, 0, 1
    while parts <= most and idle < 2 and (parts == 1 or 4 * parts * (dimensions + 2) <= distinct):
        mixture, worth = _expect_and_maximise(points, parts, random)
        worth = worth * distinct - len(mixture.shares) * cost
        best, best_worth, idle = (mixture, worth, 0) if worth > best_worth else (best, best_worth, idle + 1)
        parts *= 2
    return best


def _expect_and_maximise(points: Array, parts: int, random: np.random.Generator) -> tuple[Mixture, float]:
    # As in k-means++, each seed is likely to lie far from the others, so that a small peak gets a part of its own.
    size, root = points.shape[1], _maximise(points, np.ones((1, points.shape[1]))).roots
    gaps: list[Array] = []
    for _ in range(parts):
        far = np.min(gaps, axis=0) + 1e-12 if gaps else np.ones(size)
        seed = points[:, random.choice(size, p=far / far.sum())]
        gaps.append(Mixture(np.ones(1), seed[None], root)._distances(points)[0][0])
    belonging: Any = (np.argmin(gaps, axis=0) == np.arange(parts)[:, None]).astype(float)
    for _ in range(_ROUNDS if parts > 1 else 1):
        mixture = _maximise(points, belonging)
        distances, heights = mixture._distances(points)
        logs = heights - distances / 2
        total = log_sum_exp(logs)
        belonging = np.exp(logs - total)
    return mixture, float(total.mean())


def _maximise(points: Array, belonging: Array) -> Mixture:
    """A part with too few points for a shape of its own is left out."""
    masses = belonging.sum(axis=1)
    belonging = belonging[(masses > len(points) + 2) | (masses == masses.max())]
    masses, floor = belonging.sum(axis=1), np.diag(1e-10 * points.var(axis=1) + 1e-24 * (1 + points[:, 0] ** 2))
    centres, roots = np.einsum("ps,as->pa", belonging, points) / masses[:, None], []
    for weights, mass, centre in zip(belonging, masses, centres, strict=True):
        deviations = (points - centre[:, None]) * np.sqrt(weights / mass)
        roots.append(np.linalg.cholesky(np.einsum("as,bs->ab", deviations, deviations) + floor))
    return Mixture(masses / masses.sum(), centres, np.array(roots))
