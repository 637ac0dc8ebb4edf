"""The decisions inside a strategy at which the two versions take different options."""

from dataclasses import dataclass

from sojourn.analysis.cea.base_case import find_options_taken
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.paths import option_record

_DecisionKey = tuple[str | None, str, tuple[str, ...]]  # a subgroup, a strategy, and the path to the decision


@dataclass(frozen=True)
class OptionChange:
    """A decision node whose best option changed."""

    subgroup: str | None
    strategy: str
    at: tuple[str, ...]  # the branches that lead to it
    old: str
    new: str


def find_option_changes(old: CheckedModel, new: CheckedModel) -> list[OptionChange]:
    """Compare the options taken at the decisions that people reach in both versions."""
    before, after = _options_by_decision(old), _options_by_decision(new)
    return [
        OptionChange(*key, before[key], option) for key, option in after.items() if before.get(key, option) != option
    ]


def _options_by_decision(model: CheckedModel) -> dict[_DecisionKey, str]:
    if not (model.cohort_base_case and any(model.cohort_base_case.choices)):
        return {}
    taken = [option_record(model.graph, *option) for option in find_options_taken(model, model.program.arms)]
    return {(record["subgroup"], record["strategy"], tuple(record["at"])): record["option"] for record in taken}
