"""Sample the posterior: a global search and tempering, then importance sampling, then a climb to the mode."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sojourn.analysis.calibration.prior_trial import PriorTrial, try_priors
from sojourn.analysis.executor import Executor
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.calibration.fit import Fit, WithBest
from sojourn.runtime.methods.calibration.mixtures import Mixture, fit_mixture
from sojourn.runtime.methods.calibration.sampler import ImportanceJob, ImportanceSample, SetCounts
from sojourn.runtime.methods.calibration.search import TEMPERING_RUNS, InitialSearch, refine
from sojourn.runtime.parallel.workers import Job
from sojourn.runtime.random.sampling import DRAWS_PER_BLOCK, stream

T = TypeVar("T")
METHODS = {"smc": "tempered sequential Monte Carlo, then importance sampling", "sir": "sampling-importance-resampling"}
_MAX_ADAPTATIONS, _GOOD_SHARE = 4, 0.3
_BATCHES_PER_SEARCH = 60  # an estimate, which decides only how many workers start
_COMPARED_DRAWS = 500


@dataclass(frozen=True)
class CalibrationOptions:
    """What `sojourn calibrate` is asked for."""

    seed: int = 1
    method: str = "smc"
    samples: int = 1_000_000  # the weighted parameter sets: for `sir` all of them, for `smc` the most
    draws: int = 10_000  # the draws that are given, and the effective size that `smc` aims at


@dataclass(frozen=True)
class Posterior:
    """A sample of the posterior. Points are in the priors' coordinates, (coordinates, sets)."""

    fit: Fit
    priors: PriorTrial
    sample: ImportanceSample
    draws: Array  # resampled, so that their weights are equal
    best: Array  # the mode, or without one the draw that fits best
    has_mode: bool
    counts: SetCounts  # of all the parameter sets that were run


def sample_posterior(model: CheckedModel, fit: Fit, options: CalibrationOptions, executor: Executor) -> Posterior:
    """Run a calibration's stages in order."""
    counts, seed = SetCounts(), options.seed
    priors = try_priors(model, fit, seed, counts)
    sampler, random = _Sampler(fit, priors, options, executor, counts), stream(f"{seed} posterior")
    searched, *tempered = sampler.search()
    if options.method == "sir":
        sample = sampler.weigh(None, "prior", options.samples)
    else:
        particles = np.hstack(tempered)
        sample = sampler.weigh_adaptively(particles if particles.size else priors.valid_points, random)
    if not sample.effective_size:
        raise ModelError(error("no-posterior", "No weighted draw was valid.", hint="Give more `--samples`."))
    draws = sample.resampled(random, options.draws)
    cloud = sample.resampled(random, 1000) if sample.effective_size > 20 else priors.valid_points
    highest = sample.points[:, [sample.objectives.argmax()]]
    best = refine(fit, np.hstack([searched, highest]), cloud, counts)[:, None]

    # A prior that reads a fitted spread has no bound as that nears 0, however badly the model fits there.
    scored = fit.score_points(np.hstack([best, draws[:, :_COMPARED_DRAWS]]))
    likelihoods, densities = scored.log_likelihood, scored.log_density - scored.spike
    by_prior = likelihoods[0] < likelihoods[1:].min() - 1 or densities[0] > densities[1:].max() + 5 + len(best)
    has_mode = not by_prior or sample.effective_size < _COMPARED_DRAWS / 2
    if not has_mode:
        best = draws[:, [likelihoods[1:].argmax()]]
    return Posterior(fit, priors, sample, draws, best, has_mode, counts)


@dataclass(frozen=True)
class _Sampler:
    """The stages that are shared out among workers. Each adds the sets that it ran to the `counts`."""

    fit: Fit
    priors: PriorTrial
    options: CalibrationOptions
    executor: Executor
    counts: SetCounts

    def search(self) -> Iterator[Array]:
        """The global search's best points, then for `smc` the particles of each independent run of tempering."""
        job = InitialSearch(self.fit, self.options.seed)
        blocks = 1 if self.options.method == "sir" else 1 + TEMPERING_RUNS
        parts = [range(block, block + 1) for block in range(blocks)]
        return self._run(job, parts, blocks * job.particles * _BATCHES_PER_SEARCH, "Searching")

    def weigh(self, proposal: Mixture | None, address: str, sets: int) -> ImportanceSample:
        """Importance sampling from a proposal, or from the priors. The `address` fixes the random numbers."""
        parts = [range(first, min(first + DRAWS_PER_BLOCK, sets)) for first in range(0, sets, DRAWS_PER_BLOCK)]
        job = ImportanceJob(self.fit, f"{self.options.seed} {address}", proposal)
        return ImportanceSample.join(self._run(job, parts, sets, "Parameter sets"))

    def weigh_adaptively(self, particles: Array, random: np.random.Generator) -> ImportanceSample:
        """Fit a proposal to the particles, and draw from it until the effective size is reached."""
        samples, wanted = self.options.samples, self.options.draws
        share, proposal = self._fit_proposal(particles, random)
        parts: list[ImportanceSample] = []
        drawn = 0
        while drawn < samples and drawn * share < wanted:
            more = min(math.ceil(1.2 * wanted / max(share, 1e-6)) - drawn, max(10 * drawn, 16 * DRAWS_PER_BLOCK))
            more = min(math.ceil(more / DRAWS_PER_BLOCK) * DRAWS_PER_BLOCK, samples - drawn)
            parts = [ImportanceSample.join([*parts, self.weigh(proposal, f"final {drawn}", more)])]
            drawn += more
            share = parts[0].effective_size / drawn
        return parts[0]

    def _fit_proposal(self, particles: Array, random: np.random.Generator) -> tuple[float, Mixture]:
        """The best proposal of a few, with its effective share. Reusing its trial draws would flatter it."""
        broad = fit_mixture(self.priors.unrun_points, random, 1)
        proposal = fit_mixture(particles, random).defensive(broad)
        best_share, best = 0.0, proposal
        for attempt in range(_MAX_ADAPTATIONS):
            trial = self.weigh(proposal, f"trial {attempt}", 2 * DRAWS_PER_BLOCK)
            if (share := trial.effective_size / (2 * DRAWS_PER_BLOCK)) > best_share:
                best_share, best = share, proposal
            if best_share > _GOOD_SHARE or not trial.effective_size:
                break
            fresh = trial.resampled(random, min(int(4 * trial.effective_size), DRAWS_PER_BLOCK))
            particles = random.permutation(np.hstack([particles[:, : DRAWS_PER_BLOCK // 2], fresh]), axis=1)
            proposal = fit_mixture(particles, random).defensive(broad)
        return best_share, best

    def _run(self, job: Job[tuple[T, SetCounts]], parts: list[range], sets: int, label: str) -> Iterator[T]:
        """The parts' results in order. The best fit so far is kept up meanwhile, for a Ctrl-C."""
        results = {}
        with self.executor.run(WithBest(job, self.fit), parts, sets * self.priors.seconds_per_set, label) as blocks:
            for part, (counted, best) in blocks:
                results[part.start] = counted
                self.fit.best.offer(best.objective, best.point)
        for start in sorted(results):
            result, counts = results.pop(start)
            self.counts.add(counts)
            yield result
