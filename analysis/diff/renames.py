"""Find the params, lets, states, payoffs, strategies and subgroups that only got another name."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sojourn.analysis.diff.changes import Change
from sojourn.analysis.diff.line_fields import is_known_by_label, line_fields, line_key
from sojourn.analysis.diff.versions import ModelVersion
from sojourn.grammar import syntax as s
from sojourn.grammar.model_printer import print_line
from sojourn.grammar.recursion import Recursion, run_recursion
from sojourn.runtime.ir.functions import FUNCTIONS

_SEPARATE_NAMESPACES = (s.Strategy, s.Subgroup, s.Scenario)
# The names of arguments and of options are not a model's names, and `rows` holds none.
_UNRENAMED_FIELDS = ("span", "keywords", "option", "rows")


@dataclass
class _Usage:
    """The lines that declare a name and those that use it, with every name that the other version lacks masked."""

    line: s.Statement
    declared: list[str] = field(default_factory=list)
    used: list[str] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return type(self.line).__name__.lower()


def rename_definitions(old: ModelVersion, new: ModelVersion) -> tuple[ModelVersion, list[Change]]:
    """The old version with the new names of its params, lets and states, and the list of those renames.

    Each of the two names occurs in one version alone. So putting one for the other everywhere cannot change what any
    name refers to, and a wrong guess can only make the list of changes less clear.
    """
    mentioned = [{name for line in version.file.walk() for name in _mentioned(line)} for version in (old, new)]
    removed, added = _find_usages(old, mentioned[0] - mentioned[1]), _find_usages(new, mentioned[1] - mentioned[0])
    criteria: list[Callable[[_Usage], Hashable]] = [
        lambda usage: (usage.kind, *sorted(usage.declared), "", *sorted(usage.used)),
        lambda usage: (usage.kind, *sorted(usage.used)) if usage.used else None,
    ]
    names, changes = {}, []
    for criterion in criteria:
        before, after = _unique(removed, criterion), _unique(added, criterion)
        for was, now in ((before[key], after[key]) for key in before if key in after):
            first, second = removed.pop(was), added.pop(now)
            names[was] = now
            changes.append(Change("renamed", (f"{second.kind} {now}",), was, now, first.line.span, second.line.span))
    return (replace(old, file=run_recursion(_renamed(old.file, names))) if names else old), changes


def rename_payoffs(old: ModelVersion, new: ModelVersion) -> tuple[ModelVersion, list[Change]]:
    """The old version with the new payoffs' names. A payoff is the same if it is paid in the same places."""
    mentioned = [{name for line in version.file.walk() for name in _mentioned(line)} for version in (old, new)]

    def places(name: str, node: s.Statement, path: str = "") -> Iterator[str]:
        for line in node.body:
            if isinstance(line, s.Pay) and line.payoff.name == name:
                yield f"{path}/{line.when}"
            yield from places(name, line, f"{path}/{type(line).__name__}")

    removed, added = (
        {
            line.name.name: _Usage(line, used=sorted(places(line.name.name, version.file)))
            for line in version.file.lines(s.Payoff)
            if line.name.name not in others
        }
        for version, others in ((old, mentioned[1]), (new, mentioned[0]))
    )
    changes = _match_by_use(removed, added)
    names = {str(change.old): str(change.new) for change in changes}
    return (replace(old, file=run_recursion(_renamed(old.file, names))) if names else old), changes


def rename_arms(old: ModelVersion, new: ModelVersion) -> tuple[ModelVersion, list[Change]]:
    """The old version with the new strategies' and subgroups' names. One is the same if all its lines are."""
    changes, body = list[Change](), old.file.body
    for kind in (s.Strategy, s.Subgroup):
        was, now = (
            {line.name.name: line for line in version.file.body if isinstance(line, kind)} for version in (old, new)
        )
        removed, added = (
            {
                name: _Usage(line, used=["", *(print_line(inner) for top in line.body for inner in top.walk())])
                for name, line in lines.items()
                if name not in other
            }
            for lines, other in ((was, now), (now, was))
        )
        renames = _match_by_use(removed, added)
        names = {change.old: str(change.new) for change in renames}
        body = tuple(
            replace(line, name=replace(line.name, name=names[line.name.name]))
            if isinstance(line, kind) and line.name.name in names
            else line
            for line in body
        )
        changes += renames
    return (replace(old, file=replace(old.file, body=body)) if changes else old), changes


def _match_by_use(removed: Mapping[str, _Usage], added: Mapping[str, _Usage]) -> list[Change]:
    before, after = (_unique(usages, lambda usage: tuple(usage.used)) for usages in (removed, added))
    return [
        Change("renamed", (f"{added[now].kind} {now}",), was, now, removed[was].line.span, added[now].line.span)
        for was, now in ((before[key], after[key]) for key in before if key in after)
    ]


def _unique(usages: Mapping[str, _Usage], criterion: Callable[[_Usage], Hashable]) -> dict[Hashable, str]:
    """The names by their keys, leaving out any key that several share."""
    by_key: dict[Hashable, list[str]] = {}
    for name, usage in usages.items():
        by_key.setdefault(criterion(usage), []).append(name)
    return {key: names[0] for key, names in by_key.items() if key and len(names) == 1}


def _declared(line: s.Statement) -> list[str]:
    if isinstance(line, s.Param):
        return [name.name for name in line.names]
    return [line.name.name] if isinstance(line, s.Declaration) and not isinstance(line, _SEPARATE_NAMESPACES) else []


def _mentioned(line: s.Statement) -> Iterator[str]:
    yield from _declared(line)
    yield from (name.name for name in getattr(line, "parameters", getattr(line, "names", ())))
    yield from (part.name for formula in line.formulas() for part in formula.walk() if isinstance(part, s.Name))


def _find_usages(version: ModelVersion, names: set[str]) -> dict[str, _Usage]:
    """The usage of each of these names that can safely be renamed."""
    usages: dict[str, _Usage] = {}
    unsafe = {name for name in names if "." in name}
    for line in version.file.walk():
        unsafe |= {name.name for name in getattr(line, "parameters", ())}
        for name in names.intersection(_declared(line)):
            usages.setdefault(name, _Usage(line))
            if not isinstance(line, s.Param | s.Let | s.State):
                unsafe.add(name)
        # A let may share its name with a function or a distribution that the model also calls.
        for formula in line.formulas():
            unsafe |= {p.function.name for p in formula.walk() if isinstance(p, s.Call)} & {*FUNCTIONS, "count"}
        if call := getattr(line, "distribution", getattr(line, "likelihood", None)):
            unsafe.add(call.function.name)
    usages = {name: usage for name, usage in usages.items() if name not in unsafe}
    if not usages:
        return {}
    masks = dict.fromkeys(usages, "?")

    def masked(line: s.Statement, name: str) -> str:
        alone = run_recursion(_renamed(replace(line, body=()), masks | {name: "@"}))
        fields = sorted((key, str(part.canonical)) for key, part in line_fields(alone, version).items())
        return f"{'' if is_known_by_label(line) else line_key(alone)}{fields}"

    for top in version.file.body:
        for line in top.walk():
            for name in usages.keys() & set(_mentioned(line)):
                if name in _declared(line):
                    usages[name].declared += [masked(inner, name) for inner in line.walk()]
                elif name not in _declared(top):
                    home = line_key(top) if usages.keys().isdisjoint(_declared(top)) else ""
                    usages[name].used.append(home + masked(line, name))
    return usages


def _renamed(node: Any, names: Mapping[str, str]) -> Recursion[Any]:
    if isinstance(node, s.Name):
        return replace(node, name=names[node.name]) if node.name in names else node
    if isinstance(node, tuple):
        items = []
        for item in node:
            items.append((yield _renamed(item, names)))
        return tuple(items)
    if not isinstance(node, s.Node):
        return node
    fields = {}
    for key, value in vars(node).items():
        if key not in _UNRENAMED_FIELDS and not (key == "name" and isinstance(node, _SEPARATE_NAMESPACES)):
            fields[key] = yield _renamed(value, names)
    return replace(node, **fields)
