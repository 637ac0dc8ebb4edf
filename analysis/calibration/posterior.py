"""Run a calibration's stages: a trial of the priors, the search and the scouts, the weighted draws, and the climb."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sojourn.analysis.errors import CallError, whole_number
from sojourn.analysis.executor import Executor
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.explain import Scene, explain
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error
from sojourn.grammar.wording import figure, listing
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.methods.calibration.fit import Fit, WithBest
from sojourn.runtime.methods.calibration.initial_search import ISLANDS, InitialSearch
from sojourn.runtime.methods.calibration.mixtures import Mixture, fit_mixture
from sojourn.runtime.methods.calibration.sampler import Tally, Weighing, Weighted
from sojourn.runtime.methods.calibration.search import finish
from sojourn.runtime.parallel.workers import Job
from sojourn.runtime.random.sampling import BLOCK, stream

T = TypeVar("T")
METHODS = {"smc": "tempered sequential Monte Carlo, then importance sampling", "sir": "sampling-importance-resampling"}
_TRIAL_SETS = 4096
_MOST_ADAPTATIONS, _GOOD_SHARE = 4, 0.3
_BATCHES_OF_A_SCOUT = 60
_COMPARED = 500


@dataclass(frozen=True)
class Settings:
    """`draws` is the effective size that the adaptive method aims at, and the number of draws that are given."""

    method: str
    samples: int
    draws: int
    seed: int
    executor: Executor

    @classmethod
    def checked(cls, method: str, samples: int, draws: int, seed: int, executor: Executor) -> Settings:
        if method not in METHODS:
            raise CallError(f"There is no method `{method}`.", f"Choose {listing(METHODS, 'or')}.")
        counts = (
            whole_number("samples", samples, 100, 10**8),
            whole_number("draws", draws, 100, 10**6),
            whole_number("seed", seed, 0),
        )
        return cls(method, *counts, executor)


class Posterior:
    """`best` is the mode and `draws` has equal weights. They are points of the priors, (coordinates, sets).

    `from_priors` are the valid among some draws from the priors, and `breach` explains the first that was not.
    `all_priors` are more such draws, which were not run. `valueless` has, for each target, the share of the sets that
    were sound but gave it no value.
    """

    def __init__(self, model: CheckedModel, fit: Fit, settings: Settings) -> None:
        self.fit, self.tally, self._settings = fit, Tally(), settings
        self._try_priors(model)
        random, adaptive = stream(f"{settings.seed} posterior"), settings.method != "sir"
        scouting = InitialSearch(fit, settings.seed)
        parts = [range(block, block + 1) for block in range(1 + ISLANDS * adaptive)]
        sets = len(parts) * scouting.particles * _BATCHES_OF_A_SCOUT
        searched, *islands = self._work(scouting, parts, sets, "Searching")
        if adaptive:
            particles = np.hstack(islands)
            self.sample = self._adapt(particles if particles.size else self.from_priors, random)
        else:
            self.sample = self._weigh(None, "prior", settings.samples)
        if not self.sample.effective_size:
            raise ModelError(error("no-posterior", "No weighted draw was valid.", hint="Give more `--samples`."))
        self.draws = self.sample.resampled(random, settings.draws)
        cloud = self.sample.resampled(random, 1000) if self.sample.effective_size > 20 else self.from_priors
        highest = self.sample.points[:, [self.sample.heights.argmax()]]
        self.best = finish(fit, np.hstack([searched, highest]), cloud, self.tally)[:, None]
        # A prior that reads a fitted spread has no bound as that nears 0, however badly the model fits there.
        scored = fit.at(np.hstack([self.best, self.draws[:, :_COMPARED]]))
        likelihoods, priors = scored.likelihood, scored.of_values - scored.spike
        by_prior = likelihoods[0] < likelihoods[1:].min() - 1 or priors[0] > priors[1:].max() + 5 + len(self.best)
        self.has_mode = not by_prior or self.sample.effective_size < _COMPARED / 2
        if not self.has_mode:
            self.best = self.draws[:, [likelihoods[1:].argmax()]]

    def _try_priors(self, model: CheckedModel) -> None:
        start, fit = time.perf_counter(), self.fit
        sets = fit.prior.draw(stream(f"{self._settings.seed} trial"), _TRIAL_SETS)
        scored = self.tally.count(fit.score(sets))
        self._seconds_a_set = (time.perf_counter() - start) / _TRIAL_SETS  # decides only how many workers start
        self.from_priors, self.broken_share = scored.points[:, np.isfinite(scored.likelihood)], scored.broken.mean()
        many = fit.prior.draw(stream(f"{self._settings.seed} priors"), min(50_000, 2_000_000 // len(sets.points)))
        self.all_priors = many.points[:, np.isfinite(many.of_values)]
        self.violation = first_breach(model, fit, sets.evaluator.take(np.flatnonzero(scored.broken)[:1]))
        impossible = np.flatnonzero(~scored.broken & ~np.isfinite(scored.likelihood) & np.isfinite(scored.of_values))
        self.valueless = np.zeros(len(fit.program.targets))
        for _, batch in fit.batches(sets.evaluator.take(impossible)):
            self.valueless += np.isnan(fit.read(batch).values).sum(axis=1) / _TRIAL_SETS
        if self.from_priors.size:
            return
        message = f"None of {_TRIAL_SETS:,} parameter sets drawn from the priors is valid."
        hint = "Give the fitted params priors under which the model holds."
        if self.violation and scored.broken.all():
            fault = replace(
                self.violation, code="no-valid-set", message=f"{message} {self.violation.message}", hint=hint
            )
            raise ModelError(*model.diagnostics, fault)
        evaluator = sets.evaluator.take(np.flatnonzero(~scored.broken)[:1])
        values = fit.read(evaluator).values
        for target, value, deviance in zip(
            fit.program.targets, values[:, 0], fit.deviances(values, evaluator), strict=True
        ):
            if not np.isfinite(deviance).all():
                given = figure(value) if np.isfinite(value) else "no value, as there is nobody to divide by"
                message += f" In one, this target is impossible: `{target.measure}` has {given}"
                message += f" in the row `{target.key}`." if target.key else "."
                hint = (
                    "Check the target's time and its measure, which for `binomial` must be a share, as `A over B` is."
                )
                raise ModelError(*model.diagnostics, error("no-valid-set", message, target.span, hint))
        raise ModelError(*model.diagnostics, error("no-valid-set", message, hint=hint))

    def _adapt(self, particles: Array, random: np.random.Generator) -> Weighted:
        """The draws that shape a proposal are not those of the result, so that its weights are not flattered."""
        settings, broad = self._settings, fit_mixture(self.all_priors, random, 1)
        best = (0.0, fit_mixture(particles, random).guarded(broad))
        proposal = best[1]
        for attempt in range(_MOST_ADAPTATIONS):
            trial = self._weigh(proposal, f"trial {attempt}", 2 * BLOCK)
            best = max(best, (trial.effective_size / (2 * BLOCK), proposal), key=lambda pair: pair[0])
            if best[0] > _GOOD_SHARE or not trial.effective_size:
                break
            fresh = trial.resampled(random, min(int(4 * trial.effective_size), BLOCK))
            particles = random.permutation(np.hstack([particles[:, : BLOCK // 2], fresh]), axis=1)
            proposal = fit_mixture(particles, random).guarded(broad)
        parts: list[Weighted] = []
        drawn, share = 0, best[0]
        while drawn < settings.samples and drawn * share < settings.draws:
            more = min(math.ceil(1.2 * settings.draws / max(share, 1e-6)) - drawn, max(10 * drawn, 16 * BLOCK))
            more = min(math.ceil(more / BLOCK) * BLOCK, settings.samples - drawn)
            parts = [Weighted.join([*parts, self._weigh(best[1], f"final {drawn}", more)])]
            drawn += more
            share = parts[0].effective_size / drawn
        return parts[0]

    def _weigh(self, proposal: Mixture | None, name: str, sets: int) -> Weighted:
        parts = [range(first, min(first + BLOCK, sets)) for first in range(0, sets, BLOCK)]
        job = Weighing(self.fit, f"{self._settings.seed} {name}", proposal)
        return Weighted.join(self._work(job, parts, sets, "Parameter sets"))

    def _work(self, job: Job[tuple[T, Tally]], parts: list[range], sets: int, what: str) -> Iterator[T]:
        found = {}
        with self._settings.executor.run(WithBest(job, self.fit), parts, sets * self._seconds_a_set, what) as blocks:
            for part, (counted, best) in blocks:
                found[part.start] = counted
                self.fit.best.offer(best.height, best.point)
        for start in sorted(found):
            result, tally = found.pop(start)
            self.tally.add(tally)
            yield result


def first_breach(model: CheckedModel, fit: Fit, evaluator: Evaluator) -> Diagnostic | None:
    """Why the first set of this batch breaks the model, with its values."""
    for violation in fit.read(evaluator).violations.found.values() if evaluator.size else ():
        inputs, moving = fit.program.inputs, fit.program.inputs.movers_of(violation.constraint.term.inputs)
        blamed = [index for index in fit.prior.fitted if moving >> index & 1][:3]
        if fault := explain(
            Scene.of(violation, evaluator), model.bindings.origins, [inputs.inputs[i].name for i in blamed]
        ):
            values = ", ".join(f"`{inputs.inputs[i].name}` = {figure(evaluator.inputs[i][0])}" for i in blamed)
            return (
                replace(fault, message=f"With {values}: {fault.message[0].lower()}{fault.message[1:]}")
                if values
                else fault
            )
    return None
