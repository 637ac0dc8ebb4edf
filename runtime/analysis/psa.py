"""Probabilistic sensitivity analysis: draw the inputs, and run and check every draw."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from sojourn.runtime import sampling
from sojourn.runtime.analysis.batches import Totals
from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.engine import Choices, Outcome, evaluate
from sojourn.runtime.frame import Frame
from sojourn.runtime.program import Arm, Program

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
class Block:
    """`failed` tallies the draws that fail each check. `squares` sums the inputs' squared distances from the base."""

    totals: Totals
    valid: Mask
    all: Tally
    kept: Tally
    squares: Array
    failed: dict[Place, Tally]


@dataclass(frozen=True)
class Job:
    """Options keep the base case's `choices`: choosing for each draw would assume foresight."""

    program: Program
    arms: tuple[Arm, ...]
    choices: tuple[Choices, ...]
    seed: int

    @property
    def drawn(self) -> list[int]:
        """The uncertain inputs that the results can depend on."""
        needed = self.program.inputs.needed_by(self.program.reads)
        return [index for index in sampling.uncertain(self.program.inputs) if needed >> index & 1]

    def run(self, draws: range) -> tuple[Frame, Outcome]:
        frame = sampling.draw(self.program.inputs, self.seed, draws, self.program.reads)
        outcome = evaluate(self.program, frame, arms=self.arms, choices=self.choices)
        return frame, outcome

    def __call__(self, draws: range) -> Block:
        frame, outcome = self.run(draws)
        drawn, inputs = self.drawn, self.program.inputs
        values = np.empty((len(drawn), frame.size))
        for row, index in enumerate(drawn):
            np.subtract(frame.inputs[index], inputs.base.inputs[index], values[row])
        failing = {
            (span.source.name, span.start, demand): b.members for (span, demand), b in outcome.breaches.found.items()
        }
        if not np.isfinite(values.sum()):
            for row in np.flatnonzero(~np.isfinite(values).all(axis=1)):
                failing["", drawn[row], "input"] = ~np.isfinite(values[row])
            values[~np.isfinite(values)] = 0
        valid = ~np.any([np.zeros(frame.size, dtype=bool), *failing.values()], axis=0)

        def tally(members: Mask) -> Tally:
            sums = values.sum(axis=1) if members.all() else values[:, members].sum(axis=1)
            return Tally(int(members.sum()), draws.start + int(members.argmax()), sums)

        totals = Totals.of(self.program, self.arms, frame, outcome.totals)
        everyone, squares = tally(np.ones(frame.size, dtype=bool)), np.einsum("is,is->i", values, values)
        failed = {place: tally(members) for place, members in failing.items()}
        return Block(totals, valid, everyone, tally(valid) if failed else everyone, squares, failed)


@dataclass
class Sample:
    """All that is kept of the draws: their totals, and which were valid. Their inputs can be drawn again.

    The tallies hold the inputs as distances from their base values.
    """

    job: Job
    payoffs: Array
    weights: Array
    valid: Mask
    all: Tally
    kept: Tally
    sds: Array
    failed: dict[Place, Tally] = field(default_factory=dict)

    def inputs(self, indices: list[int], most: int | None = None) -> Array:
        """These inputs in the valid draws, or in the first `most` of those."""
        kept = np.flatnonzero(self.valid)[:most]
        values = sampling.columns(self.job.program.inputs, self.job.seed, int(kept[-1]) + 1, indices)
        return values if values.shape[1] == len(kept) else values[:, kept]


def gather(job: Job, draws: int, blocks: Iterable[tuple[range, Block]], progress: Callable[[int], None]) -> Sample:
    """Join the blocks, in whatever order they come, and leave the invalid draws out."""
    subgroups = [group for group in job.program.subgroups if any(arm.subgroup == group.name for arm in job.arms)]
    weighed = any(group.weight and group.weight.term.inputs for group in subgroups)
    payoffs = np.empty((len(job.arms), len(job.program.payoffs), draws))
    weights = np.empty((len(subgroups), draws if weighed else 1))
    valid = np.empty(draws, dtype=bool)
    tallies = {}
    for part, block in blocks:
        payoffs[:, :, part.start : part.stop], valid[part.start : part.stop] = block.totals.payoffs, block.valid
        weights[:, slice(part.start, part.stop) if weighed else slice(1)] = block.totals.weights[
            :, : None if weighed else 1
        ]
        tallies[part.start] = block.all, block.kept, block.squares, block.failed
        progress(len(part))
    ordered = [tallies[start] for start in sorted(tallies)]  # so that the sums are rounded alike in every run
    everyone, kept, squares = (sum((t[i] for t in ordered[1:]), ordered[0][i]) for i in range(3))
    failed: dict[Place, Tally] = {}
    for *_, failures in ordered:
        for place, tally in failures.items():
            failed[place] = failed[place] + tally if place in failed else tally
    if failed:
        for row in (*payoffs.reshape(-1, draws), *(weights if weighed else ())):
            row[: kept.count] = row[valid]
        payoffs, weights = payoffs[:, :, : kept.count], weights[:, : kept.count if weighed else 1]
    sds = np.sqrt(np.maximum(squares / draws - everyone.means**2, 0))
    return Sample(job, payoffs, weights, valid, everyone, kept, sds, failed)
