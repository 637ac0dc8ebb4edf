"""Choose the strategies, subgroups and chains that a user asks for by name."""

from collections.abc import Iterable, Mapping
from typing import Any

from sojourn.analysis.errors import CallError
from sojourn.analysis.formatting import join_parts
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.families import families_of, unknown_member_error
from sojourn.grammar.diagnostics import ModelError, NameKind
from sojourn.grammar.wording import join_names, shorten
from sojourn.runtime.ir.program import Arm

Names = str | Iterable[str] | None


def list_names(names: Names) -> list[str]:
    """An argument that takes one name, several or none, as a list."""
    return [names] if isinstance(names, str) else list(names or ())


def select_names(kind: NameKind, wanted: Names, known: Iterable[str | None]) -> list[Any]:
    """The names asked for, in the order of the source. All of them, if none was asked for."""
    return select_members(kind, wanted, dict.fromkeys(known))


def select_members(kind: NameKind, wanted: Names, families: Mapping[Any, str | None]) -> list[Any]:
    """As `select_names`, from names that each come with their family. A family's name selects all its members."""
    asked, known = dict.fromkeys(list_names(wanted)), {*families, *families.values()} - {None}
    if unknown := [name for name in asked if name not in known]:
        raise ModelError(*(unknown_member_error(kind, name, families) for name in unknown))
    return [name for name, family in families.items() if not asked or name in asked or family in asked]


def select_one(kind: NameKind, wanted: str, families: Mapping[Any, str | None], needed_for: str) -> str:
    """The one name that is meant. A family of several is refused, with `needed_for` as the reason."""
    selected: list[str] = select_members(kind, wanted, families)
    if len(selected) > 1 and not isinstance(wanted, str):
        raise CallError(f"{needed_for}.", "Pass one name.")
    if len(selected) > 1:
        message = f"{needed_for}, but `{wanted}` is a family of {len(selected):,}."
        raise CallError(message, f"Choose one of its members: {join_names(selected, 'or', most=4)}.")
    return selected[0]


def select_strategies(model: CheckedModel, wanted: Names) -> list[str]:
    """The strategies that these names of strategies and families stand for. None selects them all."""
    return select_members("strategy", wanted, families_of(model.declarations.strategies))


def select_subgroups(model: CheckedModel, wanted: Names) -> list[Any]:
    """The same for subgroups. A model without any has one, None."""
    return select_members("subgroup", wanted, {group.name: group.family for group in model.program.subgroups})


def select_arms(model: CheckedModel, strategy: Names, subgroup: Names) -> list[Arm]:
    """The arms of these strategies in these subgroups. None selects them all."""
    strategies, subgroups = set(select_strategies(model, strategy)), set(select_subgroups(model, subgroup))
    return [arm for arm in model.program.arms if arm.strategy in strategies and arm.subgroup in subgroups]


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
