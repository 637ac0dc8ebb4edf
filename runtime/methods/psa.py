"""Probabilistic sensitivity analysis: draw the inputs, and run and check every draw."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.engines.microsimulation.runs import Moments, SimulationRun
from sojourn.runtime.engines.tree import Choices, Outcome, evaluate
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.methods.batches import Totals
from sojourn.runtime.random import sampling

Place = tuple[str, int, str]  # a check's file, offset and demand, which mean the same in every process


@dataclass(frozen=True)
class Tally:
    """Some of the draws: how many, the first of them, and the sum of each drawn input over them."""

    count: int
    first: int
    sums: Array

    def __add__(self, other: Tally) -> Tally:
        return Tally(self.count + other.count, min(self.first, other.first), self.sums + other.sums)

    @property
    def means(self) -> Array:
        return self.sums / self.count


@dataclass(frozen=True)
class Census:
    """The drawn inputs, as distances from their base values: in all draws, in the valid ones, and in those that
    `failed` each check. `squares` sums their squares over all draws.

    In a simulation, `noise` sums over the valid draws each subgroup's covariances that come from its people alone.
    """

    all: Tally
    kept: Tally
    squares: Array
    failed: dict[Place, Tally]
    noise: tuple[Array, ...] = ()

    def __add__(self, other: Census) -> Census:
        both = {place: self.failed[place] + other.failed[place] for place in self.failed if place in other.failed}
        failed = self.failed | other.failed | both
        noise = tuple(map(add, self.noise, other.noise))
        return Census(self.all + other.all, self.kept + other.kept, self.squares + other.squares, failed, noise)

    @cached_property
    def sds(self) -> Array:
        return np.sqrt(np.maximum(self.squares / self.all.count - self.all.means**2, 0))


@dataclass(frozen=True)
class Block:
    totals: Totals
    valid: Mask
    census: Census


@dataclass(frozen=True)
class Job:
    """Options keep the base case's `choices`: choosing for each draw would assume foresight.

    With `people`, each draw is a simulation of that many, who are new in every draw.
    """

    program: Program
    arms: tuple[Arm, ...]
    choices: tuple[Choices, ...]
    seed: int
    people: int | None = None
    on_progress: Callable[[float], None] | None = None

    @cached_property
    def trial(self) -> SimulationRun:
        return SimulationRun(self.program, self.arms, self.choices, self.seed)

    @property
    def drawn(self) -> list[int]:
        return drawn_inputs(self.program)

    def run(self, draws: range) -> tuple[Evaluator, Outcome, list[Moments]]:
        evaluator = sampling.draw(self.program.inputs, self.seed, draws, self.program.reads)
        if self.people is None:
            outcome = evaluate(
                self.program, evaluator, arms=self.arms, choices=self.choices, on_progress=self.on_progress
            )
            return evaluator, outcome, []
        violations = Violations.of(evaluator)
        moments = self.trial.moments(evaluator, range(draws.start + 1, draws.stop + 1), self.people, violations)
        return evaluator, Outcome(self.trial.totals(moments, evaluator), violations, [], []), moments

    def __call__(self, draws: range) -> Block:
        evaluator, outcome, moments = self.run(draws)
        drawn, inputs = self.drawn, self.program.inputs
        values = np.empty((len(drawn), evaluator.size))
        for row, index in enumerate(drawn):
            np.subtract(evaluator.inputs[index], inputs.base.inputs[index], values[row])
        failing = {
            (span.source.name, span.start, domain): b.members for (span, domain), b in outcome.violations.found.items()
        }
        if not np.isfinite(values.sum()):
            for row in np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist():
                failing["", drawn[row], "input"] = ~np.isfinite(values[row])
            values[~np.isfinite(values)] = 0
        valid = ~np.any([np.zeros(evaluator.size, dtype=bool), *failing.values()], axis=0)

        def tally(members: Mask) -> Tally:
            sums = values.sum(axis=1) if members.all() else values[:, members].sum(axis=1)
            return Tally(int(members.sum()), draws.start + int(members.argmax()), sums)

        totals = Totals.of(self.program, self.arms, evaluator, outcome.totals)
        everyone, squares = tally(np.ones(evaluator.size, dtype=bool)), np.einsum("is,is->i", values, values)
        failed = {place: tally(members) for place, members in failing.items()}
        noise = tuple(each[valid].sum(axis=0) for each in self.trial.errors(moments, evaluator)) if moments else ()
        return Block(totals, valid, Census(everyone, tally(valid) if failed else everyone, squares, failed, noise))


@dataclass(frozen=True)
class Sample:
    """All that is kept of the draws: the valid ones' totals, and which those were. Their inputs can be drawn again."""

    job: Job
    payoffs: Array
    weights: Array
    valid: Mask
    census: Census

    def inputs(self, indices: list[int], most: int | None = None) -> Array:
        """These inputs in the valid draws, or in the first `most` of those."""
        kept = np.flatnonzero(self.valid)[:most]
        values = sampling.columns(self.job.program.inputs, self.job.seed, int(kept[-1]) + 1, indices)
        return values if values.shape[1] == len(kept) else values[:, kept]


def drawn_inputs(program: Program) -> list[int]:
    """The uncertain inputs that the results can depend on."""
    needed = program.inputs.needed_by(program.reads)
    return [index for index in sampling.uncertain(program.inputs) if needed >> index & 1]


def gather(job: Job, draws: int, blocks: Iterable[tuple[range, Block]]) -> Sample:
    """Join the blocks, in whatever order they come, and leave the invalid draws out."""
    subgroups = [group for group in job.program.subgroups if any(arm.subgroup == group.name for arm in job.arms)]
    varying = any(group.weight and group.weight.term.inputs for group in subgroups)
    payoffs: Array = np.empty((len(job.arms), len(job.program.payoffs), draws))
    weights: Array = np.empty((len(subgroups), draws if varying else 1))
    valid = np.empty(draws, dtype=bool)
    censuses = {}
    for part, block in blocks:
        where = slice(part.start, part.stop)
        payoffs[:, :, where], valid[where], censuses[part.start] = block.totals.payoffs, block.valid, block.census
        if varying:
            weights[:, where] = block.totals.weights
        else:
            weights[:] = block.totals.weights[:, :1]
    census = reduce(add, (censuses[start] for start in sorted(censuses)))  # in order, to round alike in every run
    kept = census.kept.count
    for row in (*payoffs.reshape(-1, draws), *(weights if varying else ())) if kept < draws else ():
        row[:kept] = row[valid]
    return Sample(job, payoffs[:, :, :kept], weights[:, :kept], valid, census)
