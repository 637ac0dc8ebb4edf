"""Probabilistic sensitivity analysis: draw the inputs, and run and check every draw.

A PSA keeps only the totals. The inputs are drawn again for the EVPPI and for saving.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.engines.api import BatchResult, Choices, Moments, SimulationRun, Violations, run_batch
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.methods.batches import Totals
from sojourn.runtime.random import sampling

ConstraintKey = tuple[str, int, str]  # a constraint's file, offset and domain, which mean the same in every process


@dataclass(frozen=True)
class DrawSums:
    """Sums over some of the draws. `+` joins two blocks."""

    count: int
    first: int  # the number of the first of them
    sums: Array  # of each drawn input's distance from its base value

    def __add__(self, other: DrawSums) -> DrawSums:
        return DrawSums(self.count + other.count, min(self.first, other.first), self.sums + other.sums)

    @property
    def means(self) -> Array:
        """Each drawn input's mean distance from its base value."""
        return self.sums / self.count


@dataclass(frozen=True)
class DrawSummary:
    """How the inputs differ between valid and invalid draws, which tells what broke the model and the bias left."""

    all: DrawSums
    kept: DrawSums  # the valid draws
    squares: Array  # the sums of the squared distances, over all draws
    failed: dict[ConstraintKey, DrawSums]  # the draws that violated each constraint
    first_order: tuple[Array, ...] = ()  # each subgroup's covariances due to simulated people, summed over valid draws

    def __add__(self, other: DrawSummary) -> DrawSummary:
        both = {key: self.failed[key] + other.failed[key] for key in self.failed if key in other.failed}
        failed = self.failed | other.failed | both
        noise = tuple(map(add, self.first_order, other.first_order))
        return DrawSummary(self.all + other.all, self.kept + other.kept, self.squares + other.squares, failed, noise)

    @cached_property
    def sds(self) -> Array:
        """Each drawn input's standard deviation, over all draws."""
        return np.sqrt(np.maximum(self.squares / self.all.count - self.all.means**2, 0))


@dataclass(frozen=True)
class PsaBlock:
    """What a worker sends back of one batch of draws."""

    totals: Totals
    valid: Mask
    summary: DrawSummary


@dataclass(frozen=True)
class PsaJob:
    """Runs any range of a PSA's draws. It pickles, so that workers can run it."""

    program: Program
    arms: tuple[Arm, ...]
    choices: tuple[Choices, ...]  # the base case's: choosing options in each draw would assume foresight
    seed: int
    people: int | None = None  # if given, each draw is a simulation of this many new people
    on_progress: Callable[[float], None] | None = None
    batches: int = 1  # how many the whole PSA has
    seconds_saved: float = 0.0  # on simulating all its people, if it used the compiled core

    @cached_property
    def simulation(self) -> SimulationRun:
        """The microsimulation that each draw runs, if there are `people`."""
        run = SimulationRun(self.program, self.arms, self.choices, self.seed, self.seconds_saved)
        run.check_size()
        return run

    @property
    def drawn(self) -> list[int]:
        """The indices of the inputs that are drawn."""
        return drawn_inputs(self.program)

    def run(self, draws: range, *, with_examples: bool = True) -> tuple[Evaluator, BatchResult, list[Moments]]:
        """Draw and run a batch. Gives its inputs, its results, and in a simulation each subgroup's moments."""
        program = self.program
        evaluator = sampling.draw(program.inputs, self.seed, draws, program.inputs_read)
        if self.people is None:
            result = run_batch(
                program,
                evaluator,
                arms=self.arms,
                choices=self.choices,
                batches=self.batches,
                with_examples=with_examples,
                on_progress=self.on_progress,
            )
            return evaluator, result, []
        violations = Violations.for_batch(evaluator)
        moments = self.simulation.moments(evaluator, range(draws.start + 1, draws.stop + 1), self.people, violations)
        accounts = self.simulation.accounts(moments, evaluator)
        return evaluator, BatchResult(program, accounts, violations, [], []), moments

    def __call__(self, draws: range) -> PsaBlock:
        evaluator, result, moments = self.run(draws, with_examples=False)
        drawn, inputs = self.drawn, self.program.inputs
        values = np.empty((len(drawn), evaluator.size))
        for row, index in enumerate(drawn):
            np.subtract(evaluator.inputs[index], inputs.base.inputs[index], values[row])
        failing: dict[ConstraintKey, Mask] = {
            (span.source.name, span.start, domain): violation.failing
            for (span, domain), violation in result.violations.by_place.items()
        }
        if not np.isfinite(values.sum()):
            for row in np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist():
                failing["", drawn[row], "input"] = ~np.isfinite(values[row])
            values[~np.isfinite(values)] = 0
        valid = ~np.any([np.zeros(evaluator.size, dtype=bool), *failing.values()], axis=0)

        def sum_over(chosen: Mask) -> DrawSums:
            sums = values.sum(axis=1) if chosen.all() else values[:, chosen].sum(axis=1)
            return DrawSums(int(chosen.sum()), draws.start + int(chosen.argmax()), sums)

        totals = Totals.of(self.program, self.arms, evaluator, result.accounts)
        all_draws, squares = sum_over(np.ones(evaluator.size, dtype=bool)), np.einsum("is,is->i", values, values)
        failed = {key: sum_over(chosen) for key, chosen in failing.items()}
        covariances = self.simulation.error_covariances(moments, evaluator) if moments else ()
        noise = tuple(matrices[valid].sum(axis=0) for matrices in covariances)
        kept = sum_over(valid) if failed else all_draws
        return PsaBlock(totals, valid, DrawSummary(all_draws, kept, squares, failed, noise))


@dataclass(frozen=True)
class PsaSample:
    """All that is kept of a PSA: the valid draws' totals, and which draws those were."""

    job: PsaJob
    accounts: Array  # (arms, accounts, valid draws)
    weights: Array  # (subgroups, valid draws), or one column if they do not vary
    valid: Mask  # for each of all the draws
    summary: DrawSummary

    @property
    def payoffs(self) -> Array:
        """The payoffs' totals, (arms, payoffs, valid draws)."""
        return self.accounts[:, : len(self.job.program.payoffs)]

    def inputs(self, indices: list[int], most: int | None = None) -> Array:
        """Draw these inputs again, in the valid draws or in the first `most` of those."""
        kept = np.flatnonzero(self.valid)[:most]
        values = sampling.draw_columns(self.job.program.inputs, self.job.seed, int(kept[-1]) + 1, indices)
        return values if values.shape[1] == len(kept) else values[:, kept]


def drawn_inputs(program: Program) -> list[int]:
    """The uncertain inputs that the results can depend on."""
    needed = program.inputs.needed_by(program.inputs_read)
    return [index for index in sampling.uncertain_inputs(program.inputs) if needed >> index & 1]


def join_blocks(job: PsaJob, draws: int, blocks: Iterable[tuple[range, PsaBlock]]) -> PsaSample:
    """Join the blocks, in whatever order they come, and leave the invalid draws out."""
    subgroups = [job.program.subgroups_by_name[name] for name in dict.fromkeys(arm.subgroup for arm in job.arms)]
    varying = any(group.weight and group.weight.term.inputs for group in subgroups)
    accounts: Array = np.empty((len(job.arms), len(job.program.accounts), draws))
    weights: Array = np.empty((len(subgroups), draws if varying else 1))
    valid = np.empty(draws, dtype=bool)
    summaries = {}
    for part, block in blocks:
        where = slice(part.start, part.stop)
        accounts[:, :, where], valid[where], summaries[part.start] = block.totals.accounts, block.valid, block.summary
        if varying:
            weights[:, where] = block.totals.weights
        else:
            weights[:] = block.totals.weights[:, :1]
    summary = reduce(add, (summaries[start] for start in sorted(summaries)))  # in order, to round alike in every run
    kept = summary.kept.count
    if kept < draws:  # compact in place, as a copy would double the memory
        for row in (*accounts.reshape(-1, draws), *(weights if varying else ())):
            row[:kept] = row[valid]
    return PsaSample(job, accounts[:, :, :kept], weights[:, :kept], valid, summary)
