"""Find the definitions, payoffs, parts, strategies, subgroups and scenarios that only got another name."""

from collections.abc import Callable, Container, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sojourn.analysis.diff.changes import Change
from sojourn.analysis.diff.line_fields import canonical_line, line_key
from sojourn.analysis.diff.versions import ModelVersion, ScenarioFlag
from sojourn.compiler.binding.unknown import CALLABLE
from sojourn.compiler.families import PLACEHOLDER
from sojourn.grammar import syntax as s
from sojourn.grammar.model_printer import print_line
from sojourn.grammar.recursion import Recursion, run_recursion

_SEPARATE_NAMESPACES = (s.Strategy, s.Subgroup, s.Scenario)
# The names of arguments, options and strategies are not a model's names, and `rows` holds none.
_UNRENAMED_FIELDS = ("span", "keywords", "option", "strategy", "rows", "bases", "factors")
_Criterion = Callable[["_Usage"], Hashable]  # gives the key by which two names are matched


@dataclass
class _Usage:
    """The lines that declare a name and those that use it, with every name that the other version lacks masked."""

    line: s.Statement
    declared: list[str] = field(default_factory=list)
    used: list[str] = field(default_factory=list)

    @property
    def kind(self) -> str:
        if isinstance(self.line, s.Pay):
            return "part"
        return "factor" if isinstance(self.line, s.For) else type(self.line).__name__.lower()


def rename_definitions(old: ModelVersion, new: ModelVersion) -> tuple[ModelVersion, list[Change]]:
    """The old version with the new names of its params, lets, states, groups and outcomes, and those renames.

    Each of the two names occurs in one version alone. So putting one for the other everywhere cannot change what any
    name refers to, and a wrong guess can only make the list of changes less clear.
    """
    old_names, new_names = _all_mentioned(old), _all_mentioned(new)
    removed, added = _find_usages(old, old_names - new_names), _find_usages(new, new_names - old_names)
    changes = _match(removed, added, lambda usage: (usage.kind, *sorted(usage.declared), "", *sorted(usage.used)))
    changes += _match(removed, added, lambda usage: (usage.kind, *sorted(usage.used)) if usage.used else None)
    return _apply_renames(old, changes), changes


def rename_payoffs(old: ModelVersion, new: ModelVersion) -> tuple[ModelVersion, list[Change]]:
    """The old version with the new payoffs' names. A payoff is the same if it is paid in the same places."""

    def places(name: str, node: s.Statement, path: str = "") -> Iterator[str]:
        for line in node.body:
            if isinstance(line, s.Pay) and line.payoff.name == name:
                yield f"{path}/{line.when}"
            yield from places(name, line, f"{path}/{type(line).__name__}")

    def usages(version: ModelVersion, other: ModelVersion) -> dict[str, _Usage]:
        lines, shared = _lines_by_name(version, s.Payoff), _all_mentioned(other)
        return {n: _Usage(line, used=sorted(places(n, version.file))) for n, line in lines.items() if n not in shared}

    changes = _match(usages(old, new), usages(new, old), lambda usage: tuple(usage.used))
    return _apply_renames(old, changes), changes


def rename_parts(old: ModelVersion, new: ModelVersion) -> tuple[ModelVersion, list[Change]]:
    """The old version with the new parts' names. A part is the same if it is paid in the same places."""

    def usages(version: ModelVersion) -> dict[str, _Usage]:
        found: dict[str, _Usage] = {}
        for parent in version.file.walk():
            for line in (line for line in parent.lines(s.Pay) if line.part):
                usage = found.setdefault(line.name, _Usage(line))
                usage.declared.append(f"{line_key(parent)}/{canonical_line(replace(line, part=''), version)}")
                usage.used.append(f"{line_key(parent)}/{line_key(replace(line, part=''))}")
        return found

    was, now = usages(old), usages(new)
    removed, added = {n: was[n] for n in was if n not in now}, {n: now[n] for n in now if n not in was}
    changes = _match(removed, added, lambda usage: tuple(sorted(usage.declared)))
    changes += _match(removed, added, lambda usage: tuple(sorted(usage.used)))
    return _apply_renames(old, changes), changes


def rename_arms(old: ModelVersion, new: ModelVersion) -> tuple[ModelVersion, list[Change]]:
    """The old version with the new strategies' and subgroups' names. One is the same if all its lines are."""
    changes: list[Change] = []
    replacements, strategies = {}, {}
    for kind in (s.Strategy, s.Subgroup):
        lines, found = _lines_by_name(old, kind), _match_variants(kind, old, new)
        for change in found:
            line = lines[str(change.old)]
            replacements[id(line)] = replace(line, name=replace(line.name, name=str(change.new)))
        changes += found
        if kind is s.Strategy:
            strategies = _with_members(found, old.model.declarations.strategies)
    if not changes:
        return old, changes
    file = replace(old.file, body=tuple(replacements.get(id(line), line) for line in old.file.body))
    return replace(old, file=run_recursion(_renamed(file, {}, strategies)), new_strategy_names=strategies), changes


def rename_scenarios(old: ModelVersion, new: ModelVersion) -> tuple[ModelVersion, list[Change]]:
    """The old version with the new scenarios' names. One is the same if its lines and those it starts from are."""
    changes = _match_variants(s.Scenario, old, new)
    names = _with_members(changes, old.model.declarations.scenarios)

    def renamed(line: s.Statement) -> s.Statement:
        if isinstance(line, ScenarioFlag):
            return replace(line, scenarios=tuple(names.get(name, name) for name in line.scenarios))
        if isinstance(line, s.Scenario):
            name, *bases = run_recursion(_renamed((line.name, *line.bases), names))
            return replace(line, name=name, bases=tuple(bases))
        return line

    return replace(old, file=replace(old.file, body=tuple(map(renamed, old.file.body)))), changes


def _match_variants(kind: type[s.Variant], old: ModelVersion, new: ModelVersion) -> list[Change]:
    def usages(lines: Mapping[str, s.Declaration], shared: Container[str]) -> dict[str, _Usage]:
        found = {name: _Usage(line) for name, line in lines.items() if name not in shared}
        for usage in found.values():
            bases = usage.line.bases if isinstance(usage.line, s.Scenario) else ()
            usage.used.append(", ".join(base.name for base in bases))
            usage.used += (print_line(inner) for top in usage.line.body for inner in top.walk())
        return found

    was, now = _lines_by_name(old, kind), _lines_by_name(new, kind)
    return _match(usages(was, now), usages(now, was), lambda usage: tuple(usage.used))


def _with_members(changes: list[Change], declared: Mapping[str, s.Variant]) -> dict[str, str]:
    """The new name for each old one. A family's members follow it."""
    names = {str(change.old): str(change.new) for change in changes}
    members = ((name, each.family) for name, each in declared.items() if each.family and each.family in names)
    return names | {name: names[family] + name.removeprefix(family) for name, family in members}


def _lines_by_name(version: ModelVersion, kind: type[s.Declaration]) -> dict[str, s.Declaration]:
    return {line.name.name: line for line in version.file.lines(kind)}


def _apply_renames(version: ModelVersion, changes: list[Change]) -> ModelVersion:
    names = {str(change.old): str(change.new) for change in changes}
    return replace(version, file=run_recursion(_renamed(version.file, names))) if names else version


def _match(removed: dict[str, _Usage], added: dict[str, _Usage], criterion: _Criterion) -> list[Change]:
    """Pair the names that alone have the same key, and take them out of `removed` and `added`."""
    before, after, changes = _unique(removed, criterion), _unique(added, criterion), []
    for was, now in ((before[key], after[key]) for key in before if key in after):
        first, second = removed.pop(was), added.pop(now)
        changes.append(Change("renamed", (f"{second.kind} {now}",), was, now, first.line.span, second.line.span))
    return changes


def _unique(usages: Mapping[str, _Usage], criterion: _Criterion) -> dict[Hashable, str]:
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
    yield from (name.name for name in s.find_names(line.formulas()))


def _all_mentioned(version: ModelVersion) -> set[str]:
    return {name for line in version.file.walk() for name in _mentioned(line)}


def _find_usages(version: ModelVersion, names: set[str]) -> dict[str, _Usage]:
    """The usage of each of these names that can safely be renamed."""
    usages: dict[str, _Usage] = {}
    unsafe = {name for name in names if "." in name}
    for line in version.file.walk():
        unsafe |= {name.name for name in getattr(line, "parameters", ())}
        for name in names.intersection(_declared(line)):
            usages.setdefault(name, _Usage(line))
            if not isinstance(line, s.Param | s.Let | s.For | s.State | s.Group | s.Outcome):
                unsafe.add(name)
        parts = (part for formula in line.formulas() for part in formula.walk())
        unsafe |= {name.name for part in parts if isinstance(part, s.Reduction) for name in (part.function, part.index)}
        if isinstance(line, s.Table):  # its cells are compared as they are written
            unsafe.update(_mentioned(line))
        # A let may share its name with a function or a distribution that the model also calls.
        for formula in line.formulas():
            unsafe |= {p.function.name for p in formula.walk() if isinstance(p, s.Call)} & {*CALLABLE}
        if call := getattr(line, "distribution", getattr(line, "likelihood", None)):
            unsafe.add(call.function.name)
    usages = {name: usage for name, usage in usages.items() if name not in unsafe}
    if not usages:
        return {}
    masks = dict.fromkeys(usages, "?")

    def masked(line: s.Statement, name: str) -> str:
        return canonical_line(run_recursion(_renamed(replace(line, body=()), masks | {name: "@"})), version)

    for top in version.file.body:
        for line in top.walk():
            for name in usages.keys() & set(_mentioned(line)):
                if name in _declared(line):
                    usages[name].declared += [masked(inner, name) for inner in line.walk()]
                elif name not in _declared(top):
                    home = line_key(top) if usages.keys().isdisjoint(_declared(top)) else ""
                    usages[name].used.append(home + masked(line, name))
    return usages


def _renamed(node: Any, names: Mapping[str, str], strategies: Mapping[str, str] | None = None) -> Recursion[Any]:
    """The node with these names replaced, and after each `of` these strategies."""
    if strategies and isinstance(node, s.Of):
        node = replace(node, strategy=(yield _renamed(node.strategy, strategies)))
    if isinstance(node, s.Name):
        whole, dot, part = node.name.partition(".")  # a payoff's parts follow it
        if node.name in names:
            return replace(node, name=names[node.name])
        return replace(node, name=names[whole] + dot + part) if whole in names else node
    if isinstance(node, tuple):
        items = []
        for item in node:
            items.append((yield _renamed(item, names, strategies)))
        return tuple(items)
    if not isinstance(node, s.Node):
        return node
    fields = {}
    for key, value in vars(node).items():
        if key not in _UNRENAMED_FIELDS and not (key == "name" and isinstance(node, _SEPARATE_NAMESPACES)):
            fields[key] = yield _renamed(value, names, strategies)
    if isinstance(node, s.Pay) and node.part and node.name in names:
        fields["part"] = names[node.name].partition(".")[2]
    if isinstance(node, s.Variant) and node.label and node.lines(s.For):
        fields["label"] = PLACEHOLDER.sub(lambda shown: f"{{{names.get(shown[1], shown[1])}}}", node.label)
    return replace(node, **fields)
