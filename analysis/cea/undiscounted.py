"""The base case's totals without discounting."""

from collections.abc import Sequence

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup, build_groups
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.runtime.engines.api import run_batch
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.methods.batches import Totals
from sojourn.runtime.passes.plans import OutputRequest


def undiscounted_groups(model: CheckedModel, arms: Sequence[Arm]) -> list[StrategyGroup]:
    """The plain sums of what the base case pays in its cycles.

    Options stay as they were chosen with discounting, so these totals describe the same policy as the discounted ones.
    """
    program, base = model.program, model.program.inputs.base
    chosen = dict(zip(program.arms, model.base_case.choices, strict=True))
    request = OutputRequest(counts=(), payoffs=frozenset(range(len(program.accounts))))
    result = run_batch(program, base, arms=arms, choices=[chosen[arm] for arm in arms], request=request)
    sums = [
        paid.in_tree + sum(history.amounts.sum(axis=0) for history in paid.histories) for paid in result.arm_histories
    ]
    return build_groups(model, arms, Totals.of(program, arms, base, np.stack(sums)))
