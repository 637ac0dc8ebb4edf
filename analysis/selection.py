"""Choose the strategies, subgroups and chains that a user asks for by name."""

from collections.abc import Iterable
from typing import Any

from sojourn.analysis.formatting import join_parts
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import ModelError, NameKind, unknown_name_error
from sojourn.grammar.wording import shorten
from sojourn.runtime.ir.program import Arm

Names = str | Iterable[str] | None


def list_names(names: Names) -> list[str]:
    """An argument that takes one name, several or none, as a list."""
    return [names] if isinstance(names, str) else list(names or ())


def select_names(kind: NameKind, wanted: Names, known: Iterable[str | None]) -> list[Any]:
    """The names asked for, in the order of the source. All of them, if none was asked for."""
    known = list(dict.fromkeys(known))
    wanted = list_names(wanted)
    unknown = [unknown_name_error(kind, name, list(filter(None, known))) for name in wanted if name not in known]
    if unknown:
        raise ModelError(*unknown)
    return [name for name in known if name in wanted or not wanted]


def select_arms(model: CheckedModel, strategy: Names, subgroup: Names) -> list[Arm]:
    """The arms of these strategies in these subgroups. None selects them all."""
    arms = model.program.arms
    strategies = select_names("strategy", strategy, (arm.strategy for arm in arms))
    subgroups = select_names("subgroup", subgroup, (arm.subgroup for arm in arms))
    return [arm for arm in arms if arm.strategy in strategies and arm.subgroup in subgroups]


def subgroup_label(model: CheckedModel, name: str | None) -> str:
    """A subgroup's label, or nothing in a model without subgroups."""
    return model.declarations.subgroups[name].title if name else ""


def arm_title(model: CheckedModel, arm: Arm) -> str:
    """The labels of an arm's strategy and subgroup. Empty for a model that has neither."""
    label = arm.label if arm.label != "base" else ""
    return join_parts(", ", label, subgroup_label(model, arm.subgroup))


def subgroup_weights(model: CheckedModel) -> dict[str | None, float]:
    """Each subgroup's weight in the base case. Empty unless every subgroup has one."""
    program = model.program
    weights = {group.name: program.inputs.base.scalar(group.weight.term) for group in program.subgroups if group.weight}
    return weights if len(weights) == len(program.subgroups) else {}


def arrival_label(paths: Iterable[str]) -> str:
    """Tells apart the people who come into one chain by different paths."""
    return f"by {shorten(' or '.join(paths), 100)}"
