"""Find the params, lets, states, payoffs, strategies and subgroups that only got another name."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sojourn.analysis.diff.changes import Change
from sojourn.analysis.diff.line_fields import aspects, identity, is_labelled
from sojourn.analysis.diff.versions import ModelVersion
from sojourn.grammar import syntax as s
from sojourn.grammar.model_printer import print_line
from sojourn.grammar.recursion import Steps, finish
from sojourn.runtime.ir.functions import FUNCTIONS

_OWN_NAMES = (s.Strategy, s.Subgroup, s.Scenario)
# The names of arguments and of options are not a model's names, and `rows` holds none.
_KEPT = ("span", "keywords", "option", "rows")


@dataclass
class _Trail:
    """The lines that declare a name and those that use it, with every name that the other version lacks masked."""

    line: s.Statement
    declared: list[str] = field(default_factory=list)
    used: list[str] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return type(self.line).__name__.lower()


def rename_definitions(old: ModelVersion, new: ModelVersion) -> tuple[ModelVersion, list[Change]]:
    """The old version under the new one's names.

    Each of the two names occurs in one version alone. So putting one for the other everywhere cannot change what any
    name refers to, and a wrong guess can only make the list of changes less clear.
    """
    words = [{name for line in version.file.walk() for name in _mentioned(line)} for version in (old, new)]
    gone, come = _trails(old, words[0] - words[1]), _trails(new, words[1] - words[0])
    marks: list[Callable[[_Trail], Hashable]] = [
        lambda trail: (trail.kind, *sorted(trail.declared), "", *sorted(trail.used)),
        lambda trail: (trail.kind, *sorted(trail.used)) if trail.used else None,
    ]
    names, changes = {}, []
    for mark in marks:
        before, after = _unique(gone, mark), _unique(come, mark)
        for was, now in ((before[key], after[key]) for key in before if key in after):
            first, second = gone.pop(was), come.pop(now)
            names[was] = now
            changes.append(Change("renamed", (f"{second.kind} {now}",), was, now, first.line.span, second.line.span))
    return (replace(old, file=finish(_renamed(old.file, names))) if names else old), changes


def rename_payoffs(old: ModelVersion, new: ModelVersion) -> tuple[ModelVersion, list[Change]]:
    """A payoff is the same if it is paid in the same places, whatever their names and the amounts."""
    words = [{name for line in version.file.walk() for name in _mentioned(line)} for version in (old, new)]

    def places(name: str, node: s.Statement, path: str = "") -> Iterator[str]:
        for line in node.body:
            if isinstance(line, s.Pay) and line.payoff.name == name:
                yield f"{path}/{line.when}"
            yield from places(name, line, f"{path}/{type(line).__name__}")

    gone, come = (
        {
            line.name.name: _Trail(line, used=sorted(places(line.name.name, version.file)))
            for line in version.file.lines(s.Payoff)
            if line.name.name not in others
        }
        for version, others in ((old, words[1]), (new, words[0]))
    )
    changes = _matched(gone, come)
    names = {str(change.old): str(change.new) for change in changes}
    return (replace(old, file=finish(_renamed(old.file, names))) if names else old), changes


def rename_arms(old: ModelVersion, new: ModelVersion) -> tuple[ModelVersion, list[Change]]:
    """A strategy or a subgroup is the same if all the lines under it are."""
    changes, body = list[Change](), old.file.body
    for kind in (s.Strategy, s.Subgroup):
        was, now = ({x.name.name: x for x in version.file.body if isinstance(x, kind)} for version in (old, new))
        gone, come = (
            {
                name: _Trail(line, used=["", *(print_line(inner) for top in line.body for inner in top.walk())])
                for name, line in own.items()
                if name not in other
            }
            for own, other in ((was, now), (now, was))
        )
        found = _matched(gone, come)
        names = {change.old: str(change.new) for change in found}
        body = tuple(
            replace(x, name=replace(x.name, name=names[x.name.name]))
            if isinstance(x, kind) and x.name.name in names
            else x
            for x in body
        )
        changes += found
    return (replace(old, file=replace(old.file, body=body)) if changes else old), changes


def _matched(gone: Mapping[str, _Trail], come: Mapping[str, _Trail]) -> list[Change]:
    before, after = (_unique(trails, lambda trail: tuple(trail.used)) for trails in (gone, come))
    return [
        Change("renamed", (f"{come[now].kind} {now}",), was, now, gone[was].line.span, come[now].line.span)
        for was, now in ((before[key], after[key]) for key in before if key in after)
    ]


def _unique(trails: Mapping[str, _Trail], mark: Callable[[_Trail], Hashable]) -> dict[Hashable, str]:
    found: dict[Hashable, list[str]] = {}
    for name, trail in trails.items():
        found.setdefault(mark(trail), []).append(name)
    return {key: names[0] for key, names in found.items() if key and len(names) == 1}


def _declared(line: s.Statement) -> list[str]:
    if isinstance(line, s.Param):
        return [name.name for name in line.names]
    return [line.name.name] if isinstance(line, s.Declaration) and not isinstance(line, _OWN_NAMES) else []


def _mentioned(line: s.Statement) -> Iterator[str]:
    yield from _declared(line)
    yield from (name.name for name in getattr(line, "parameters", getattr(line, "names", ())))
    yield from (part.name for formula in line.formulas() for part in formula.walk() if isinstance(part, s.Name))


def _trails(version: ModelVersion, own: set[str]) -> dict[str, _Trail]:
    trails: dict[str, _Trail] = {}
    unsafe = {name for name in own if "." in name}
    for line in version.file.walk():
        unsafe |= {name.name for name in getattr(line, "parameters", ())}
        for name in own.intersection(_declared(line)):
            trails.setdefault(name, _Trail(line))
            if not isinstance(line, s.Param | s.Let | s.State):
                unsafe.add(name)
        # A let may share its name with a function or a distribution that the model also calls.
        for formula in line.formulas():
            unsafe |= {p.function.name for p in formula.walk() if isinstance(p, s.Call)} & {*FUNCTIONS, "count"}
        if call := getattr(line, "distribution", getattr(line, "likelihood", None)):
            unsafe.add(call.function.name)
    trails = {name: trail for name, trail in trails.items() if name not in unsafe}
    masks = dict.fromkeys(trails, "?")

    def masked(line: s.Statement, name: str) -> str:
        alone = finish(_renamed(replace(line, body=()), masks | {name: "@"}))
        meanings = sorted((key, str(aspect.meaning)) for key, aspect in aspects(alone, version).items())
        return f"{identity(alone) * (not is_labelled(line))}{meanings}"

    for top in version.file.body if trails else ():
        for line in top.walk():
            for name in trails.keys() & set(_mentioned(line)):
                if name in _declared(line):
                    trails[name].declared += [masked(inner, name) for inner in line.walk()]
                elif name not in _declared(top):
                    home = identity(top) * trails.keys().isdisjoint(_declared(top))
                    trails[name].used.append(home + masked(line, name))
    return trails


def _renamed(node: Any, names: Mapping[str, str]) -> Steps[Any]:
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
        if key not in _KEPT and not (key == "name" and isinstance(node, _OWN_NAMES)):
            fields[key] = yield _renamed(value, names)
    return replace(node, **fields)
