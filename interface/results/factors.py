"""Show in results which family a row belongs to, and the values of its factors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sojourn.analysis.cea.rows import Membership, find_membership
from sojourn.compiler.declarations import Declarations
from sojourn.grammar import syntax as s
from sojourn.render.sheets import CellValue, Sheet
from sojourn.runtime.ir.program import Arm, Program


def family_json(membership: Membership) -> dict[str, Any]:
    """The keys `family` and `factors`, and `subgroup_family` if the subgroup has one."""
    subgroup = {"subgroup_family": membership.subgroup_family} if membership.subgroup_family else {}
    return {"family": membership.family, **subgroup, "factors": dict(membership.factors)}


def arm_json(program: Program, arm: Arm) -> dict[str, Any]:
    """The keys that name an arm in JSON."""
    membership = find_membership(program, arm, arm.subgroup)
    return {"subgroup": arm.subgroup, "strategy": arm.strategy, **family_json(membership)}


def add_factor_columns(sheet: Sheet, declarations: Declarations) -> Sheet:
    """The sheet with a column for each family and each factor of the scenarios, subgroups and strategies that it names.

    They follow the columns that say which row it is. A name that another column has gets `_` added.
    """
    kinds: dict[str, Mapping[str, s.Variant]] = {  # from the outermost scope, since an inner factor hides an outer one
        "scenario": declarations.scenarios,
        "subgroup": declarations.subgroups,
        "strategy": declarations.strategies,
    }
    kinds = {kind: declared for kind, declared in kinds.items() if any(each.family for each in declared.values())}
    if sheet.length is not None or not kinds.keys() & set(sheet.header):  # saved draws have a fixed format
        return sheet
    rows = list(sheet.rows)
    named = {kind: at for kind in kinds if (at := _naming_column(kind, sheet.header, rows)) is not None}
    if not named:
        return replace(sheet, rows=rows)
    factors = list(dict.fromkeys(name for kind in named for each in kinds[kind].values() for name in each.factors))

    def cells(row: Sequence[CellValue]) -> list[CellValue]:
        variants = [kinds[kind].get(str(row[at])) for kind, at in named.items()]
        values = {name: value for each in variants if each for name, value in each.factors.items()}
        return [*(each.family if each else None for each in variants), *map(values.get, factors)]

    header = sheet.columns
    added = ["family" if kind == "strategy" else f"{kind}_family" for kind in named] + factors
    added = Sheet("", [*header, *added], ()).columns[len(header) :]
    at = max(named.values()) + 1
    while header[at : at + 1] in (["subgroup"], ["strategy"], ["label"]):
        at += 1
    rows = [[*row[:at], *cells(row), *row[at:]] for row in rows]
    return replace(sheet, header=[*header[:at], *added, *header[at:]], rows=rows)


def _naming_column(kind: str, header: Sequence[str], rows: Sequence[Sequence[CellValue]]) -> int | None:
    """The column of the rows' strategies, say. A param or a payoff may have that name too, but holds numbers."""
    columns = (at for at, name in enumerate(header) if name == kind)
    return next((at for at in columns if any(isinstance(row[at], str) for row in rows)), None)
