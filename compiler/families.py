"""Expand families: a strategy, subgroup or scenario with `for` lines stands for a member for each combination.

A member is its family's declaration under a name of its own, with a let for each factor in place of the `for` and
`where` lines. So the later stages treat it like any other. The syntax tree stays as it was written.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from math import prod
from typing import Any, Generic, TypeVar

from sojourn.compiler.binding.factors import (
    Combinations,
    Factor,
    FactorBinder,
    Value,
    names_read,
    spell_value,
    too_large,
)
from sojourn.compiler.declarations import Declarations, by_name, list_members
from sojourn.compiler.request import Request
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import (
    Diagnostic,
    Diagnostics,
    ModelError,
    NameKind,
    describe_line,
    error,
    unknown_name_error,
)
from sojourn.grammar.parser import lark_parser
from sojourn.grammar.printer import quote
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import did_you_mean, join_names, nearest, plural, suggest
from sojourn.runtime.ir.program import MAX_ARMS

V = TypeVar("V", bound=s.Variant)
PLACEHOLDER = re.compile(r"\{\s*([^{}]*?)\s*\}")  # shows a factor in a family's label
_SAMPLE_SIZE = 8
_MAX_SEARCHED = 2000  # members, for the nearest name


@dataclass(frozen=True)
class _Family(Generic[V]):
    """A family whose members are counted, but not yet made."""

    text: V
    factors: Sequence[Factor]
    combinations: Combinations


def expand_families(declarations: Declarations, request: Request, diagnostics: Diagnostics) -> Declarations:
    """The declarations, with each family's members in its place. One member stands in for a family with an error."""
    strategies = _count(declarations.strategies, declarations, request, diagnostics)
    subgroups = _count(declarations.subgroups, declarations, request, diagnostics)
    scenarios = _count(declarations.scenarios, declarations, request, diagnostics)
    _check_size("arms", _sizes(strategies), _sizes(subgroups))
    _check_size("scenarios", _sizes(scenarios))
    return declarations.with_members(
        _expand(strategies, diagnostics), _expand(subgroups, diagnostics), _expand(scenarios, diagnostics)
    )


def write_out(declarations: Declarations) -> s.File:
    """The model as it would be written without families, with each member as a declaration of its own."""
    members: dict[tuple[type[s.Statement], str], list[s.Variant]] = {}
    for declared in (declarations.strategies, declarations.subgroups, declarations.scenarios):
        for name, each in declared.items():
            members.setdefault((type(each), each.family or name), []).append(replace(each, family=None, factors={}))
    body: list[s.Statement] = []
    for line in declarations.file.body:
        body += members[type(line), line.name.name] if isinstance(line, s.Variant) else [line]
    return replace(declarations.file, body=tuple(body))


def families_of(declared: Mapping[str, s.Variant]) -> dict[str, str | None]:
    """For each name, the family of which it is a member, if any."""
    return {name: each.family for name, each in declared.items()}


def unknown_member_error(kind: NameKind, name: str, families: Mapping[Any, str | None]) -> Diagnostic:
    """The error for a name that is not among these. If it looks like a member's, the hint says how those are named."""
    written = [each for each in dict.fromkeys(family or other for other, family in families.items()) if each]
    fault = unknown_name_error(kind, name, written)
    meant = [
        family for family in set(families.values()) if family and name.casefold().startswith(f"{family}_".casefold())
    ]
    if not meant:
        example = next((member for member, family in families.items() if family), None)
        if example and not name.isidentifier():
            return replace(fault, hint=f"Give a name, not a label. A family's members have names such as `{example}`.")
        return fault
    family = max(meant, key=len)
    members = [member for member, its_family in families.items() if its_family == family]
    hint = f"The members of `{family}` are {join_names(members, most=4)}."
    near = nearest(name, members) if len(members) <= _MAX_SEARCHED else None
    return replace(fault, hint=f"{did_you_mean(near)} {hint}" if near else hint)


def sample_members(declared: Mapping[str, s.Variant]) -> list[str]:
    """The names, but of a large family only some members, evenly spaced. For work that is repeated for each."""
    names = []
    for family, group in groupby(declared, lambda name: declared[name].family):
        members = list(group)
        step = (len(members) - 1) / (_SAMPLE_SIZE - 1)
        names += [members[round(i * step)] for i in range(_SAMPLE_SIZE)] if family and step > 1 else members
    return names


def describe_family(text: s.Variant, declared: Mapping[str, s.Variant]) -> str:
    """A declaration's title as it is written, or for a family its name and size, such as `FIT (60 members)`."""
    members = len(list_members(text.name.name, declared)) if text.lines(s.For) else 0
    return f"{text.name.name} ({plural(members, 'member')})" if members else text.title


def _count(
    written: Mapping[str, V], declarations: Declarations, request: Request, diagnostics: Diagnostics
) -> list[V | _Family[V]]:
    """The declarations of one kind, with the combinations of those that are families."""
    counted: list[V | _Family[V]] = []
    for text in written.values():
        if not any(isinstance(line, s.For | s.Where) for line in text.body):
            counted.append(text)
            continue
        try:
            _check_lines(text)
            binder = FactorBinder(text, declarations, request, diagnostics)
            factors = binder.factors()
            counted.append(_Family(text, factors, binder.combinations(factors)))
        except ModelError as fault:
            diagnostics.add(*fault.diagnostics)
            if not diagnostics.failed:  # a stand-in must never be run as if it were the family
                message = f"The members of `{text.name.name}` cannot be worked out."
                diagnostics.error("family", message, text.name.span, "Check its `for` and `where` lines.")
            counted.append(_stand_in(text))
        _warn_of_redefined(text, declarations, diagnostics)
    return counted


def _check_lines(text: s.Variant) -> None:
    """Raise an error for `where` without `for`, and one without diagnostics if a line has a syntax error."""
    unreadable = any(isinstance(let.formula, s.Unreadable) for let in text.lines(s.Let))
    if unreadable or any(isinstance(line, s.Skipped) for line in text.body):
        raise ModelError()
    if not text.lines(s.For):
        message = f"`where` chooses among the members of a family, but this {noun(text)} has no `for` line."
        hint = "Add a line such as `for age in 50, 60`, or remove this one."
        raise ModelError(error("family", message, text.lines(s.Where)[0].span, hint))


def _stand_in(text: V) -> V:
    """The family as one member whose factors have no value, so that the rest of its text is still checked."""
    lets = [s.Let(line.name, s.Unreadable(span=line.span), span=line.span) for line in text.lines(s.For)]
    return replace(text, body=(*lets, *_shared_lines(text)))


def _shared_lines(text: s.Variant) -> list[s.Statement]:
    return [line for line in text.body if not isinstance(line, s.For | s.Where)]


def _sizes(counted: Sequence[V | _Family[V]]) -> dict[s.Name, int]:
    """How many strategies, say, each declaration stands for, by its name."""
    return dict(
        (each.text.name, len(each.combinations)) if isinstance(each, _Family) else (each.name, 1) for each in counted
    )


def _check_size(what: str, *kinds: Mapping[s.Name, int]) -> None:
    """Refuse families that come to too many arms, which are strategies times subgroups, or to too many scenarios."""
    counts = [sum(sizes.values()) for sizes in kinds if sizes]
    largest = max((pair for sizes in kinds for pair in sizes.items()), key=lambda pair: pair[1], default=None)
    if largest and largest[1] > 1 and prod(counts) > MAX_ARMS:
        made_of = f" ({plural(counts[0], 'strategy')} in {plural(counts[1], 'subgroup')})" if len(counts) > 1 else ""
        message = f"The model has {prod(counts):,} {what}{made_of}, which is more than the limit of {MAX_ARMS:,}."
        raise too_large(message, largest[0].span)


def _expand(counted: Sequence[V | _Family[V]], diagnostics: Diagnostics) -> dict[str, V]:
    """The declarations of one kind by their names, with members in place of families."""
    taken = by_name(each.text if isinstance(each, _Family) else each for each in counted)
    expanded: dict[str, V] = {}
    for each in counted:
        if not isinstance(each, _Family):
            expanded[each.name.name] = each
            continue
        _warn_of_label(each, diagnostics)
        for member in _members(each):
            if other := taken.get(member.name.name):
                _report_clash(member, other, diagnostics)
                expanded[each.text.name.name] = _stand_in(each.text)
                break
            expanded[member.name.name] = taken[member.name.name] = member
    return expanded


def _members(family: _Family[V]) -> Iterator[V]:
    text, shared = family.text, _shared_lines(family.text)
    names = [factor.name for factor in family.factors]

    @cache
    def describe(factor: int, position: int) -> tuple[s.Let, str, str, float | str]:
        line, value = family.factors[factor].line, family.factors[factor].values[position]
        return s.Let(line.name, value, span=line.span), _name_part(value), spell_value(value), _plain(value)

    for positions in family.combinations.tolist():
        lets, parts, spellings, values = zip(*map(describe, range(len(names)), positions), strict=True)
        yield replace(
            text,
            name=s.Name("_".join([text.name.name, *parts]), span=text.name.span),
            label=text.label and _fill_label(text.label, dict(zip(names, spellings, strict=True))),
            body=(*lets, *shared),
            family=text.name.name,
            factors=dict(zip(names, values, strict=True)),
        )


def _name_part(value: Value) -> str:
    """A value as it stands in a member's name: `m0p5` for -0.5, and `high_dose` for "high dose"."""
    if isinstance(value, s.Number):
        return spell_value(value).replace(".", "p").replace("-", "m")
    name = lark_parser("line").get_terminal("NAME").pattern.to_regexp()
    return "".join(character if re.fullmatch(name, f"a{character}") else "_" for character in value.value)


def _plain(value: Value) -> float | str:
    """A value for results. A whole number is an `int`, so that files show 45 and not 45.0."""
    if isinstance(value, s.Text):
        return value.value
    return int(value.value) if value.value.denominator == 1 and abs(value.value) < 2**53 else float(value.value)


def _fill_label(label: str, spellings: Mapping[str, str]) -> str:
    return PLACEHOLDER.sub(lambda found: spellings.get(found[1], found[0]), label)


def _report_clash(member: s.Variant, other: s.Variant, diagnostics: Diagnostics) -> None:
    name, span = member.name.name, member.name.span
    if other.family != member.family:
        what = f"a member of `{other.family}`," if other.family else f"the {noun(other)}"
        line = describe_line(other.span, span)
        message = f"`{member.family}` has a member `{name}`, and that is also {what} on {line}."
        hint = "Rename one of them, or leave this member out with `where`."
    elif differing := [factor for factor, value in member.factors.items() if other.factors[factor] != value]:
        both = " and ".join(_describe_factors(each, differing) for each in (other, member))
        message = f"Two members of `{member.family}` are both named `{name}`: those with {both}."
        hint = "A name keeps only the letters and digits of a text. Make the texts differ in those."
    else:
        message = f"Two members of `{member.family}` are both named `{name}`."
        hint = "Look for a value that is there twice."
    diagnostics.error("duplicate", message, span, hint)


def _describe_factors(member: s.Variant, factors: Sequence[str]) -> str:
    """As in `test = "FIT", gap = 2`."""
    values = {name: member.factors[name] for name in factors}
    return ", ".join(f"{name} = {quote(value) if isinstance(value, str) else value}" for name, value in values.items())


def _warn_of_label(family: _Family[V], diagnostics: Diagnostics) -> None:
    """Warn of a label that names what is no factor, or by which tables could not tell the members apart."""
    text, names = family.text, [factor.name for factor in family.factors]
    if not text.label:
        return
    shown = PLACEHOLDER.findall(text.label)
    if unknown := [name for name in shown if name not in names]:
        message = f"The label shows `{{{unknown[0]}}}` as it is written, since `{unknown[0]}` is not a factor."
        placeholders = join_names((f"{{{name}}}" for name in names), "or")
        diagnostics.warn("family", message, text.span, suggest(unknown[0], names, f"Write {placeholders}."))
        return
    missing = [index for index, name in enumerate(names) if name not in shown]
    seen = family.combinations[:, [index for index in range(len(names)) if index not in missing]]
    if missing and len(set(map(tuple, seen.tolist()))) < len(seen):
        needed = [f"{{{names[index]}}}" for index in missing if len(family.factors[index].values) > 1]
        message = f"Several members of `{text.name.name}` have the same label, so tables cannot tell them apart."
        diagnostics.warn("family", message, text.span, f"Put {join_names(needed)} in the label.")


def _warn_of_redefined(text: s.Variant, declarations: Declarations, diagnostics: Diagnostics) -> None:
    """Warn of a let in a scenario or a subgroup that a family's members seem to follow, but do not."""
    read = names_read(text, declarations) - {let.name.name for let in text.lines(s.Let)}
    outer: list[s.Variant] = [] if isinstance(text, s.Scenario) else [*declarations.scenarios.values()]
    outer += declarations.subgroups.values() if isinstance(text, s.Strategy) else ()
    for line in (line for other in outer for line in other.body if isinstance(line, s.Let | s.For)):
        if line.name.name in read:
            message = (
                f"The members of `{text.name.name}` are worked out from `{line.name.name}` at the top level, "
                "and do not follow this one."
            )
            hint = "Every subgroup and scenario has the same members. To change them for one run, use `--set`."
            diagnostics.warn("family", message, line.name.span, hint)
