"""Run many parameter sets in batches, and keep what the sensitivity analyses need of them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.engines.api import Violation, run_batch
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm, Program


@dataclass(frozen=True)
class Totals:
    """All that a cost-effectiveness analysis needs of some parameter sets."""

    accounts: Array  # (arms, accounts, sets). Where the parts are of no use, it may end with the payoffs
    wtps: Array  # (subgroups, sets), or NaN where there is none
    weights: Array  # of the subgroups, likewise
    inputs: Array  # the values of the Program's `outcome_inputs`, (inputs, sets)

    @classmethod
    def of(cls, program: Program, arms: Sequence[Arm], evaluator: Evaluator, accounts: Array) -> Totals:
        """Add to the totals of these arms the subgroups' willingness to pay and weights, and what outcomes read."""
        wtps = {arm.subgroup: arm.wtp for arm in arms}
        weights = [subgroup.weight for subgroup in program.subgroups if subgroup.name in wtps]
        missing = np.full(evaluator.size, np.nan)
        wtp_rows = [evaluator.per_set(wtp.term) if wtp else missing for wtp in wtps.values()]
        weight_rows = [evaluator.per_set(weight.term) if weight else missing for weight in weights]
        inputs = np.empty((len(program.outcome_inputs), evaluator.size))
        for row, index in zip(inputs, program.outcome_inputs, strict=True):
            row[:] = evaluator.inputs[index]
        return cls(accounts, np.stack(wtp_rows), np.stack(weight_rows), inputs)


@dataclass(frozen=True)
class VariationResults:
    """The results of many parameter sets."""

    totals: Totals
    valid: Mask
    # Each constraint's first violation, with its batch and its set's index among all.
    violations: list[tuple[Violation, Evaluator, int]]


def run_variations(
    program: Program,
    arms: Sequence[Arm],
    sets: Sequence[Mapping[int, float]],
    size: int,
    *,
    with_partners: bool = False,
    with_examples: bool = True,
) -> VariationResults:
    """Run parameter sets that each move a few inputs, `size` at a time. Options are chosen anew in each."""
    parts, valid = [], []
    violations: dict[object, tuple[Violation, Evaluator, int]] = {}
    batches = math.ceil(len(sets) / size)
    for first in range(0, len(sets), size):
        evaluator = program.inputs.batch(sets[first : first + size], with_partners=with_partners)
        result = run_batch(program, evaluator, arms=arms, batches=batches, with_examples=with_examples)
        parts.append(Totals.of(program, arms, evaluator, result.accounts))
        valid.append(~result.violations.invalid)
        for key, violation in result.violations.by_place.items():
            batch = Evaluator(evaluator.inputs, evaluator.size)  # without the cached values, which are large
            violations.setdefault(key, (violation, batch, first + violation.set_index))
    columns = (np.concatenate([getattr(part, column.name) for part in parts], axis=-1) for column in fields(Totals))
    return VariationResults(Totals(*columns), np.concatenate(valid), list(violations.values()))
