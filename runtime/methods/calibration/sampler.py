"""Sample the posterior by importance sampling.

Weighted draws from the priors are sampling-importance-resampling. Where the targets are sharp, few of those carry any
weight. So tempered sequential Monte Carlo first finds where the posterior lies, and the weighted draws come from a
mixture fitted there. They are independent either way, so their effective size and Monte Carlo error can be trusted.

The sampler is our own because it needs batches, the workers' blocks and addressed streams at once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.methods.calibration.fit import Fit, ScoredSets
from sojourn.runtime.methods.calibration.mixtures import Mixture, fit_mixture
from sojourn.runtime.random.sampling import DRAWS_PER_BLOCK, stream

_NEGLIGIBLE = 40  # a weight this far below the greatest, in its logarithm, changes no digit
_MAX_TEMPERATURES, _MAX_MOVES = 300, 12
_MAX_TRIES = 64


@dataclass
class SetCounts:
    """How many parameter sets were run, and how many of them violated a constraint."""

    run: int = 0
    invalid: int = 0

    def count(self, scored: ScoredSets) -> ScoredSets:
        """Count these sets, and pass them on."""
        self.add(SetCounts(len(scored.invalid), int(scored.invalid.sum())))
        return scored

    def add(self, other: SetCounts) -> None:
        """Add the counts of another block."""
        self.run, self.invalid = self.run + other.run, self.invalid + other.invalid


@dataclass(frozen=True)
class ImportanceSample:
    """An importance sample of the posterior."""

    points: Array  # (coordinates, draws)
    log_weights: Array
    objectives: Array  # what the search maximizes, at each point

    @classmethod
    def join(cls, parts: Iterable[ImportanceSample]) -> ImportanceSample:
        """One pruned sample from several blocks."""
        columns = zip(*((part.points, part.log_weights, part.objectives) for part in parts), strict=True)
        return cls(*(np.concatenate(column, axis=-1) for column in columns)).pruned()

    def pruned(self) -> ImportanceSample:
        """Without the points whose weights are negligible."""
        kept = self.log_weights > self.log_weights.max(initial=-np.inf) - _NEGLIGIBLE
        if kept.all():
            return self
        return ImportanceSample(self.points[:, kept], self.log_weights[kept], self.objectives[kept])

    @cached_property
    def weights(self) -> Array:
        """The weights, scaled to sum to 1."""
        return normalised(self.log_weights)

    @property
    def effective_size(self) -> float:
        """The effective sample size, which is 0 if there are no points."""
        return effective_size(self.weights) if len(self.log_weights) else 0.0

    def resampled(self, random: np.random.Generator, size: int) -> Array:
        """This many equally weighted points, in random order."""
        return self.points[:, random.permutation(resample(self.weights, random, size))]


def normalised(log_weights: Array) -> Array:
    """Weights that sum to 1, from their logarithms."""
    weights: Array = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    return weights


def effective_size(weights: Array) -> float:
    """Kish's effective sample size, of weights that sum to 1."""
    return float(1 / np.square(weights).sum())


def resample(weights: Array, random: np.random.Generator, size: int) -> Indices:
    """The indices of `size` points, by systematic resampling, which adds the least noise."""
    ends = np.cumsum(weights)
    picked: Indices = np.searchsorted(ends, (random.random() + np.arange(size)) / size * ends[-1], side="right")
    return picked


@dataclass(frozen=True)
class ImportanceJob:
    """A job that makes weighted draws from a `proposal`, or else from the priors, up to one random block at once."""

    fit: Fit
    address: str
    proposal: Mixture | None = None

    def __call__(self, block: range) -> tuple[ImportanceSample, SetCounts]:
        random, counts = stream(f"{self.address} {block.start // DRAWS_PER_BLOCK}"), SetCounts()
        if self.proposal is None:
            scored = counts.count(self.fit.score(self.fit.prior.draw(random, len(block))))
            log_weights = scored.log_likelihood
        else:
            scored = counts.count(self.fit.score_points(self.proposal.draw(random, len(block))))
            log_weights = scored.log_likelihood + scored.log_prior - self.proposal.log_density(scored.points)
        return ImportanceSample(scored.points, log_weights, scored.objective).pruned(), counts


def valid_draws(fit: Fit, random: np.random.Generator, size: int, counts: SetCounts) -> ScoredSets:
    """Draws from the priors that have a finite likelihood. If those are rare, some are repeated."""
    batches: list[ScoredSets] = []
    while sum(len(batch.log_likelihood) for batch in batches) < size // 2 and len(batches) < _MAX_TRIES:
        scored = counts.count(fit.score(fit.prior.draw(random, size)))
        batches.append(_take(scored, np.flatnonzero(np.isfinite(scored.log_likelihood))))
    valid = _map_fields(lambda *arrays: np.concatenate(arrays, axis=-1), *batches)
    return _take(valid, np.arange(size) % len(valid.log_likelihood)) if len(valid.log_likelihood) else valid


def temper(fit: Fit, particles: ScoredSets, random: np.random.Generator, counts: SetCounts) -> ScoredSets:
    """Move prior draws to the posterior, raising the likelihood's power as fast as keeps half of them effective."""
    power, size = 0.0, len(particles.log_likelihood)
    for _ in range(_MAX_TEMPERATURES):
        step = _next_step(particles.log_likelihood, 1 - power)
        power += step
        particles = _take(particles, resample(normalised(step * particles.log_likelihood), random, size))
        particles = _move_particles(fit, particles, power, random, counts)
        if power >= 1:
            break
    return particles


def _next_step(log_likelihood: Array, left: float) -> float:
    """By how much the likelihood's power can rise, up to `left`, with half of the particles still effective."""

    def keeps_half(step: float) -> bool:
        return effective_size(normalised(step * log_likelihood)) >= len(log_likelihood) / 2

    low, high = -700.0, 0.0  # the logarithm of its share of what is left
    while not keeps_half(left) and high - low > 0.01:
        middle = (low + high) / 2
        low, high = (middle, high) if keeps_half(left * np.exp(middle)) else (low, middle)
    return float(left * np.exp(high))


def _move_particles(
    fit: Fit, particles: ScoredSets, power: float, random: np.random.Generator, counts: SetCounts
) -> ScoredSets:
    """Metropolis moves, until most particles have moved.

    Proposals come from a fitted mixture, or if few of those are accepted, from differences between particles.
    """
    mixture, (dimensions, size) = fit_mixture(particles.points, random, 8), particles.points.shape
    unmoved, stride, from_mixture = np.ones(size), 1.7 / np.sqrt(dimensions), True
    for move in range(_MAX_MOVES):
        if from_mixture or move % 3 == 0:
            points = mixture.draw(random, size)
            correction = mixture.log_density(particles.points) - mixture.log_density(points)
        else:
            first, second = (particles.points[:, random.permutation(size)] for _ in range(2))
            points, correction = particles.points + stride * (first - second), np.zeros(size)
        proposed = counts.count(fit.score_points(points))
        gain = proposed.log_likelihood - particles.log_likelihood
        log_ratio = proposed.log_prior - particles.log_prior + power * gain + correction
        accepted = np.log(random.random(size)) < log_ratio
        particles = _map_fields(partial(np.where, accepted), proposed, particles)
        if from_mixture or move % 3 == 0:
            unmoved[accepted], from_mixture = 0, accepted.mean() > 0.15
        else:
            unmoved[accepted] *= 0.6
            stride *= np.exp(2 * (accepted.mean() - 0.25))
        if unmoved.mean() < 0.25:
            break
    return particles


def _take(scored: ScoredSets, indices: Indices) -> ScoredSets:
    return _map_fields(lambda array: array[..., indices], scored)


def _map_fields(function: Callable[..., Any], *sets: ScoredSets) -> ScoredSets:
    return ScoredSets(*(function(*(getattr(scored, field.name) for scored in sets)) for field in fields(ScoredSets)))
