"""Describe a total or an outcome in each arm of the base case, for a hover."""

import math

from sojourn.analysis.cea.groups import base_case_groups
from sojourn.analysis.cea.quantities import find_quantity
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.live.lsp.series import format_value
from sojourn.live.lsp.values import format_table


def describe_result(model: CheckedModel, name: str) -> str:
    """Markdown with the value of a payoff, a part or an outcome for each strategy in each group."""
    if model.cohort_base_case is None:
        return "This model must be simulated: `sojourn simulate` gives its values."
    texts = {
        (arm.strategy, group.name): "no value" if math.isnan(value) else format_value(value)
        for group in base_case_groups(model, model.program.arms)
        for arm, value in zip(group.arms, find_quantity(group, name).values[:, 0].tolist(), strict=True)
    }
    return "\n".join(format_table(texts))
