"""Draw from the posterior.

Weighted draws from the priors are sampling-importance-resampling. Where the targets are sharp, few of those count. So
tempered sequential Monte Carlo first finds where the posterior lies, and the weighted draws come from a mixture fitted
there. They are independent either way, which makes their effective size and their Monte Carlo error honest.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.methods.calibration.fit import Fit, Scored
from sojourn.runtime.methods.calibration.mixtures import Mixture, fit_mixture
from sojourn.runtime.random.sampling import BLOCK, stream

_NEGLIGIBLE = 40  # a weight this far below the greatest, in its logarithm, changes no digit
_MAX_TEMPERATURES, _MAX_MOVES = 300, 12
_MAX_TRIES = 64


@dataclass
class Tally:
    """How many parameter sets were run, and how many of them broke the model."""

    run: int = 0
    broken: int = 0

    def count(self, scored: Scored) -> Scored:
        self.add(Tally(len(scored.broken), int(scored.broken.sum())))
        return scored

    def add(self, other: Tally) -> None:
        self.run, self.broken = self.run + other.run, self.broken + other.broken


@dataclass(frozen=True)
class Weighted:
    """Points with the logarithms of their weights, and their heights."""

    points: Array
    log_weights: Array
    heights: Array

    @classmethod
    def join(cls, parts: Iterable[Weighted]) -> Weighted:
        columns = zip(*((part.points, part.log_weights, part.heights) for part in parts), strict=True)
        return cls(*(np.concatenate(each, axis=-1) for each in columns)).pruned()

    def pruned(self) -> Weighted:
        kept = self.log_weights > self.log_weights.max(initial=-np.inf) - _NEGLIGIBLE
        return self if kept.all() else Weighted(self.points[:, kept], self.log_weights[kept], self.heights[kept])

    @cached_property
    def weights(self) -> Array:
        return normalised(self.log_weights)

    @property
    def effective_size(self) -> float:
        return effective_size(self.weights) if len(self.log_weights) else 0.0

    def resampled(self, random: np.random.Generator, size: int) -> Array:
        return self.points[:, random.permutation(resample(self.weights, random, size))]


def normalised(log_weights: Array) -> Array:
    weights: Array = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    return weights


def effective_size(weights: Array) -> float:
    return float(1 / np.square(weights).sum())


def resample(weights: Array, random: np.random.Generator, size: int) -> Indices:
    """Systematically, which adds the least noise."""
    ends = np.cumsum(weights)
    picked: Indices = np.searchsorted(ends, (random.random() + np.arange(size)) / size * ends[-1], side="right")
    return picked


@dataclass(frozen=True)
class Weighing:
    """A job: weighted draws from a `proposal`, or without one from the priors. A block is at most `BLOCK` of them."""

    fit: Fit
    address: str
    proposal: Mixture | None = None

    def __call__(self, block: range) -> tuple[Weighted, Tally]:
        random, tally = stream(f"{self.address} {block.start // BLOCK}"), Tally()
        if self.proposal is None:
            scored = tally.count(self.fit.score(self.fit.prior.draw(random, len(block))))
            log_weights = scored.likelihood
        else:
            scored = tally.count(self.fit.at(self.proposal.draw(random, len(block))))
            log_weights = scored.likelihood + scored.prior - self.proposal.log_density(scored.points)
        return Weighted(scored.points, log_weights, scored.height).pruned(), tally


def valid_draws(fit: Fit, random: np.random.Generator, size: int, tally: Tally) -> Scored:
    """From the priors. If valid ones are rare, some come more than once."""
    found: list[Scored] = []
    while sum(len(each.likelihood) for each in found) < size // 2 and len(found) < _MAX_TRIES:
        scored = tally.count(fit.score(fit.prior.draw(random, size)))
        found.append(_take(scored, np.flatnonzero(np.isfinite(scored.likelihood))))
    valid = Scored(*(np.concatenate([getattr(each, f.name) for each in found], axis=-1) for f in fields(Scored)))
    return _take(valid, np.arange(size) % len(valid.likelihood)) if len(valid.likelihood) else valid


def temper(fit: Fit, particles: Scored, random: np.random.Generator, tally: Tally) -> Scored:
    """Lead draws from the priors to the posterior, letting the likelihood in as fast as half of them stay effective."""
    heat, size = 0.0, len(particles.likelihood)
    for _ in range(_MAX_TEMPERATURES):
        step = _next_step(particles.likelihood, 1 - heat)
        heat += step
        particles = _take(particles, resample(normalised(step * particles.likelihood), random, size))
        particles = _move_particles(fit, particles, heat, random, tally)
        if heat >= 1:
            break
    return particles


def _next_step(likelihood: Array, left: float) -> float:
    def gentle(step: float) -> bool:
        return effective_size(normalised(step * likelihood)) >= len(likelihood) / 2

    low, high = -700.0, 0.0  # the logarithm of its share of what is left
    while not gentle(left) and high - low > 0.01:
        middle = (low + high) / 2
        low, high = (middle, high) if gentle(left * np.exp(middle)) else (low, middle)
    return float(left * np.exp(high))


def _move_particles(fit: Fit, particles: Scored, heat: float, random: np.random.Generator, tally: Tally) -> Scored:
    """Metropolis moves until most have moved: leaps to a fitted mixture, and if those fail steps along the cloud."""
    mixture, (dimensions, size) = fit_mixture(particles.points, random, 8), particles.points.shape
    unmoved, stride, leaping = np.ones(size), 1.7 / np.sqrt(dimensions), True
    for move in range(_MAX_MOVES):
        if leaping or move % 3 == 0:
            points = mixture.draw(random, size)
            bias = mixture.log_density(particles.points) - mixture.log_density(points)
        else:
            first, second = (particles.points[:, random.permutation(size)] for _ in range(2))
            points, bias = particles.points + stride * (first - second), np.zeros(size)
        proposed = tally.count(fit.at(points))
        gain = proposed.prior - particles.prior + heat * (proposed.likelihood - particles.likelihood) + bias
        taken = np.log(random.random(size)) < gain
        particles = Scored(
            *(np.where(taken, getattr(proposed, f.name), getattr(particles, f.name)) for f in fields(Scored))
        )
        if leaping or move % 3 == 0:
            unmoved[taken], leaping = 0, taken.mean() > 0.15
        else:
            unmoved[taken] *= 0.6
            stride *= np.exp(2 * (taken.mean() - 0.25))
        if unmoved.mean() < 0.25:
            break
    return particles


def _take(scored: Scored, members: Indices) -> Scored:
    return Scored(*(getattr(scored, f.name)[..., members] for f in fields(Scored)))
