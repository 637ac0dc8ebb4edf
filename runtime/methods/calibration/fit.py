"""Score a batch of parameter sets against the calibration targets.

The engine is asked for only the head counts and payoffs that the targets read.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.engines.api import ArmHistory, Choices, History, Violations, run_batch, sum_histories
from sojourn.runtime.ir.chains import Chain, TargetMeasure
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.likelihoods import LIKELIHOODS
from sojourn.runtime.ir.program import Arm, Program, Target
from sojourn.runtime.ir.terms import POPULATION, CountTerm, PaidTerm, Term, bottom_up
from sojourn.runtime.methods.calibration.priors import Prior, PriorSets
from sojourn.runtime.passes.plans import OutputRequest

T = TypeVar("T")

_BATCHES_IN_A_SEARCH = 100  # roughly, at the least


@dataclass(frozen=True)
class Predictions:
    """The model's value for each target, in each parameter set."""

    values: Array  # (targets, sets); NaN where a target has no cycles
    cycles: Array  # how many cycles each target pools, (targets, sets)
    violations: Violations


@dataclass(frozen=True)
class ScoredSets:
    """Parameter sets with their log prior and log likelihood. The first four fields are as the prior gives them."""

    points: Array
    log_density: Array
    log_jacobian: Array
    spike: Array
    log_likelihood: Array  # minus infinity where the set is invalid or a target is impossible
    invalid: Mask  # the sets that violate a constraint of the model

    @property
    def log_prior(self) -> Array:
        """The log prior density of the points."""
        return self.log_density + self.log_jacobian

    @property
    def objective(self) -> Array:
        """What the search maximizes: the log posterior without the priors' spikes, which would outweigh any target."""
        return self.log_likelihood + self.log_density - self.spike


@dataclass
class BestSoFar:
    """The best point that has been scored, which is what a calibration gives if it is interrupted."""

    objective: float = -np.inf
    point: Array | None = None

    def offer(self, objective: float, point: Array | None) -> None:
        """Keep this point if it is the best so far."""
        if objective > self.objective:
            self.objective, self.point = objective, point


@dataclass(frozen=True, eq=False)
class Fit:
    """A calibration problem: the model, the priors of the fitted params, and how to run it for the targets."""

    program: Program
    prior: Prior
    arms: tuple[Arm, ...]  # only those that the targets read
    choices: tuple[Choices, ...]  # the base case's
    batch_size: int  # the most parameter sets that are run at once
    best: BestSoFar = field(default_factory=BestSoFar)

    @cached_property
    def _request(self) -> OutputRequest:
        leaves = [term for arm in self.arms for run in arm.runs for term in _measured_terms(run.chain)]
        counts = tuple(dict.fromkeys(term.states for term in leaves if isinstance(term, CountTerm)))
        return OutputRequest(counts, frozenset(term.payoff for term in leaves if isinstance(term, PaidTerm)))

    def predict(self, evaluator: Evaluator, *, is_search: bool = False) -> Predictions:
        """Run one batch, and compute the model's value for each target. A search needs no violations worded."""
        targets = self.program.targets
        result = run_batch(
            self.program,
            evaluator,
            arms=self.arms,
            choices=self.choices,
            request=self._request,
            batches=_BATCHES_IN_A_SEARCH if is_search else 1,
            with_examples=not is_search,
        )
        *sums, cycles = np.zeros((3, len(targets), evaluator.size))
        weights = {group.name: evaluator(group.weight.term) for group in self.program.subgroups if group.weight}
        with np.errstate(all="ignore"):
            for arm, arm_history in zip(self.arms, result.arm_histories, strict=True):
                for history in _pool_histories(arm_history):
                    for index, count, parts in self._series(arm, history, evaluator):
                        weight = weights.get(arm.subgroup, 1.0) if targets[index].subgroup is None else 1.0
                        cycles[index] += count
                        for total, part in zip(sums, parts, strict=False):
                            total[index] += weight * part
            ratios = np.array([target.is_ratio for target in targets])[:, None]
            values = np.where(cycles > 0, np.where(ratios, sums[0] / sums[1], sums[0]), np.nan)
        return Predictions(values, cycles, result.violations)

    def deviances(self, values: Array, evaluator: Evaluator) -> Array:
        """Each target's deviance, (targets, sets). It is infinite or NaN where the target is impossible."""
        rows = []
        with np.errstate(all="ignore"):
            for target, fitted in zip(self.program.targets, values, strict=True):
                deviance = LIKELIHOODS[target.likelihood].deviance
                rows.append(deviance(evaluator(target.observed), fitted, evaluator(target.spread)))
        return np.stack(rows)

    def score(self, sets: PriorSets) -> ScoredSets:
        """Compute the likelihood of these parameter sets, and update `best`."""
        likelihood, invalid = np.empty(sets.evaluator.size), np.empty(sets.evaluator.size, dtype=bool)
        for batch, evaluator in self.batches(sets.evaluator):
            predictions = self.predict(evaluator, is_search=True)
            with np.errstate(all="ignore"):
                # A normal target's sd may be fitted too.
                widths = sum(np.log(evaluator(t.spread)) for t in self.program.targets if t.likelihood == "normal")
                likelihood[batch] = -0.5 * self.deviances(predictions.values, evaluator).sum(axis=0) - widths
            invalid[batch] = predictions.violations.invalid
        likelihood[invalid | ~np.isfinite(likelihood + sets.log_density)] = -np.inf
        scored = ScoredSets(sets.points, sets.log_density, sets.log_jacobian, sets.spike, likelihood, invalid)
        with np.errstate(all="ignore"):
            objectives = np.where(np.isfinite(likelihood), scored.objective, -np.inf)
        if len(objectives):
            self.best.offer(float(objectives.max()), sets.points[:, [objectives.argmax()]])
        return scored

    def score_points(self, points: Array) -> ScoredSets:
        """Score the parameter sets at these points, (coordinates, sets)."""
        return self.score(self.prior.at(points))

    def batches(self, evaluator: Evaluator) -> Iterator[tuple[slice, Evaluator]]:
        """Split many parameter sets into batches, each with its slice of the whole."""
        for first in range(0, evaluator.size, self.batch_size):
            batch = slice(first, min(first + self.batch_size, evaluator.size))
            yield batch, evaluator.take(np.arange(batch.start, batch.stop))

    def _series(self, arm: Arm, history: History, evaluator: Evaluator) -> Iterator[tuple[int, Any, list[Array]]]:
        """For each target of this arm: how many cycles it pools, and the sums of its measure's parts over them."""
        chain, cycles = history.run.chain, len(history.amounts)
        rows = {counted: row for row, counted in enumerate(self._request.counts or ())}
        known: dict[Term, Array] = {}
        for term in _measured_terms(chain):
            if isinstance(term, CountTerm):
                known[term] = history.counts[:cycles, rows[term.states], None]
            else:
                known[term] = history.amounts[:, [term.payoff]]
        at = evaluator.at_stages(range(cycles)).with_population_values(known)
        base = self.program.inputs.base.at_stages(range(cycles))
        for index, target in enumerate(self.program.targets):
            target_measure = chain.target_measures.get(target.statement_index) if target.applies_to(arm) else None
            if target_measure is None or not len(chosen := _pooled_cycles(target, target_measure, base, cycles)):
                continue
            parts = _measure_parts(target_measure)
            values = (np.broadcast_to(at(part), (cycles, 1, evaluator.size))[chosen, 0] for part in parts)
            if history.cycles is None:
                yield index, len(chosen), [part.sum(axis=0) for part in values]
            else:
                within = chosen[:, None] < history.cycles
                yield index, within.sum(axis=0), [part.sum(axis=0, where=within) for part in values]


def _pooled_cycles(target: Target, target_measure: TargetMeasure, stages: Evaluator, cycles: int) -> Indices:
    """The cycles that a target covers, by its `where` and its table's row."""
    chosen = np.ones(cycles, dtype=bool)
    if target_measure.where:
        chosen &= np.nan_to_num(stages(target_measure.where.term)).reshape(-1) != 0
    if target_measure.row:
        chosen &= stages(target_measure.row.term).reshape(-1) == target.row
    return np.flatnonzero(chosen)


def _measure_parts(target_measure: TargetMeasure) -> list[Term]:
    """The measure's numerator, and its denominator if it has one."""
    return [part.term for part in (target_measure.measure.amount, target_measure.measure.over) if part]


def _measured_terms(chain: Chain) -> list[CountTerm | PaidTerm]:
    """The head counts and payoffs that the targets' measures read."""
    parts = [part for target_measure in chain.target_measures.values() for part in _measure_parts(target_measure)]
    terms = bottom_up(parts, lambda term: not term.flags & POPULATION)
    return [term for term in terms if isinstance(term, (CountTerm, PaidTerm))]


def _pool_histories(arm_history: ArmHistory) -> list[History]:
    """Add up the arrivals in a chain, as a trace does, unless the targets tell them apart, as by their ages."""

    def key(history: History) -> Hashable:
        chain = history.run.chain
        read = tuple(c and c.term for measure in chain.target_measures.values() for c in measure.constraints)
        return chain.name, chain.horizon.term, chain.cycle_length.term, read

    return [history for _, history in sum_histories(arm_history.histories, arm_history.in_tree, key)]


@dataclass(frozen=True)
class WithBest(Generic[T]):
    """Wraps a job on this fit, so that it also returns the best point that its process has seen."""

    job: Callable[[range], T]
    fit: Fit

    def __call__(self, block: range) -> tuple[T, BestSoFar]:
        return self.job(block), self.fit.best
