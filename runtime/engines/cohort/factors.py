"""What multiplies a payment at each stage: the timing's weights and the discount factors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.engines.violations import Violations, outside_domain
from sojourn.runtime.ir.chains import Chain
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.timing import stage_weights
from sojourn.runtime.passes.plans import Plan


class StageFactors(NamedTuple):
    """Each is (stages, sets or 1). The discount factors are by account, and None where it has no rate."""

    weights: Array
    discounts: list[Array | None]
    move_discounts: list[Array | None]


def compute_factors(
    chain: Chain, plan: Plan, cycles: Indices, entered: Mask, stages: Evaluator, violations: Violations
) -> StageFactors:
    """The factors at the `stages` from 0 on, each checked where it counts. `cycles` has one entry, or one a set."""
    stage = np.arange(stages.stage_count)[:, None]

    def series(constraint: Constraint, counted: Mask) -> Array:
        values = stages(constraint.term)
        values = np.broadcast_to(values, (len(stage), 1, values.shape[-1]))[:, 0]
        if not constraint.term.broken and outside_domain(constraint.domain, constraint.term, stages) is None:
            return values
        violations.check_by_stage(constraint, stages, counted & entered)
        return np.where(np.isfinite(values), values, 0)

    def by_account(discounts: Sequence[Constraint | None], counted: Mask) -> list[Array | None]:
        factors = [series(factor, counted) if factor else None for factor in discounts]
        return factors + [factors[payoff] for payoff in chain.part_payoffs]

    if chain.weights:
        weights = np.where(stage <= cycles, series(chain.weights, stage <= cycles), 0)
    else:
        weights = np.zeros((len(stage), len(cycles)))
        for length in set(cycles.tolist()):
            weights[: length + 1, cycles == length] = stage_weights(chain.timing, length)[:, None]
    begins_cycle = stage < cycles
    discounts = by_account(chain.discounts, begins_cycle | ((stage == cycles) & ((weights != 0) | plan.pays_final)))
    if chain.moves_at == "start":
        return StageFactors(weights, discounts, discounts)
    return StageFactors(weights, discounts, by_account(chain.move_discounts, begins_cycle))
