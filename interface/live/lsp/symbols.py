"""Every place where a name is written, and which of those places mean the same thing.

Scope is dynamic, so all params and lets of one name are one symbol: any of them may reach any use.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace

from sojourn.grammar import syntax as s
from sojourn.live.lsp.mentions import Mention, SymbolKey


@dataclass(frozen=True)
class _Place:
    """A let hides an argument from formulas, but not from jumps, which see the whole `frame`."""

    line: s.Statement
    chain: str | None  # "" is the unnamed chain, and None is text that any chain may read
    arguments: Mapping[str, SymbolKey]
    evaluator: Mapping[str, SymbolKey]
    in_subtree: bool = False


class Symbols:
    def __init__(self, file: s.File) -> None:
        self.mentions: list[Mention] = []
        self._same: dict[SymbolKey, SymbolKey] = {}
        self._states: dict[str, list[SymbolKey]] = {}
        self._callable: dict[str, list[s.Let | s.Subtree]] = {}
        self._shared: set[str] = set()
        for parent in file.walk():
            for line in parent.body:
                self._survey(line, parent)
        self._body(_Place(file, None, {}, {}))
        self.mentions = sorted(
            (replace(m, key=self._root(m.key)) for m in self.mentions), key=lambda m: m.span.position
        )

    def at(self, offset: int) -> Mention | None:
        in_main_file = (m for m in reversed(self.mentions) if not m.span.source.included)
        return next((m for m in in_main_file if m.span.start <= offset <= m.span.end), None)

    def like(self, mention: Mention) -> list[Mention]:
        return [other for other in self.mentions if other.key == mention.key]

    def declarations(self, mention: Mention) -> list[Mention]:
        return [other for other in self.like(mention) if other.declares]

    def _survey(self, line: s.Statement, parent: s.Statement) -> None:
        if isinstance(line, s.State | s.Group):
            self._states.setdefault(line.name.name, []).append(SymbolKey("state", line.name.name, _chain_of(parent)))
        elif isinstance(line, s.Param):
            self._shared.update(name.name for name in line.names)
        elif isinstance(line, s.Declaration) and not isinstance(line, s.Strategy | s.Subgroup | s.Scenario):
            self._shared.add(line.name.name)
        if isinstance(line, s.Subtree) or (isinstance(line, s.Let) and line.parameters):
            self._callable.setdefault(line.name.name, []).append(line)

    def _root(self, key: SymbolKey) -> SymbolKey:
        while key in self._same:
            key = self._same[key]
        return key

    def _join(self, *keys: SymbolKey) -> SymbolKey:
        """One text may mean any of these, so they can only be renamed together."""
        first = self._root(keys[0])
        self._same |= {root: first for root in map(self._root, keys) if root != first}
        return first

    def _body(self, place: _Place) -> None:
        parent = place.line
        for line in parent.body:
            chain, arguments, evaluator = place.chain, dict(place.arguments), place.evaluator
            if isinstance(line, s.Markov):
                chain = line.name.name
            elif isinstance(line, s.State):
                chain = _chain_of(parent)
            if isinstance(parent, s.Subtree | s.Branch):
                own = line.name.name if isinstance(line, s.Let) else None
                hidden = {let.name.name for let in parent.lines(s.Let)} - {own} if arguments else set()
                arguments = {name: key for name, key in arguments.items() if name not in hidden}
            if isinstance(line, s.Let | s.Subtree):
                for name in line.parameters:
                    arguments[name.name] = SymbolKey("argument", name.name, line.span.position)
                    self.mentions.append(Mention(name.span, arguments[name.name], line, declares=True))
                evaluator = arguments if isinstance(line, s.Subtree) else evaluator
            inner = _Place(line, chain, arguments, evaluator, place.in_subtree or isinstance(line, s.Subtree))
            self._declared(line, parent)
            self._read(inner)
            self._body(inner)

    def _declared(self, line: s.Statement, parent: s.Statement) -> None:
        def declare(name: s.Name, space: str = "name", home: str | tuple[str, int] = "") -> None:
            self.mentions.append(Mention(name.span, SymbolKey(space, name.name, home), line, True, name))

        if isinstance(line, s.Strategy | s.Subgroup | s.Scenario):
            declare(line.name, type(line).__name__.lower())
        elif isinstance(line, s.State | s.Group):
            declare(line.name, "state", _chain_of(parent))
        elif isinstance(line, s.Declaration):
            declare(line.name)
        elif isinstance(line, s.Branch) and line.option:
            declare(line.option, "option", parent.span.position)
        elif isinstance(line, s.Param):
            for name in line.names:
                if "." in name.name:
                    self._name(name, line, None)
                else:
                    declare(name)
        if isinstance(line, s.Table) and line.rows:
            for cell in line.rows[0][1:]:
                declare(s.Name(unicodedata.normalize("NFC", cell.text), span=cell.span), "column", line.name.name)

    def _read(self, place: _Place) -> None:
        line = place.line
        if isinstance(line, s.Branch) and place.arguments:  # a branch's lets reach its own line
            hidden = {let.name.name for let in line.lines(s.Let)}
            place = replace(place, arguments={n: key for n, key in place.arguments.items() if n not in hidden})
        names: list[s.Name | None] = []
        match line:
            case s.Set() | s.Target():
                names = [line.name]
            case s.Calibrate():
                names = list(line.names)
            case s.Compare():
                names = [line.cost, line.effect]
            case s.Pay():
                names = [line.payoff]
        for name in filter(None, names):
            self._name(name, line, None)
        for formula in line.formulas():
            if any(formula is name for name in (*names, getattr(line, "option", None))):
                continue
            if isinstance(line, s.Group) and isinstance(formula, s.Name):
                self.mentions.append(Mention(formula.span, self._state(formula, place.chain), line))
            elif isinstance(line, s.Branch | s.Start) and formula is line.target:
                self._jump(formula, place)
            elif isinstance(formula, s.Call) and (kind := _drawn_from(line, formula)):
                self.mentions.append(Mention(formula.function.span, SymbolKey(kind, formula.function.name), line))
                for argument in formula.arguments:
                    self._formula(argument, place)
            else:
                self._formula(formula, place)

    def _state(self, name: s.Name, chain: str | None) -> SymbolKey:
        known = self._states.get(name.name, [])
        own = [key for key in known if chain is None or key.home == chain]
        # A top-level group serves every chain that has its states.
        return self._join(*own) if own else next((key for key in known if not key.home), SymbolKey("name", name.name))

    def _jump(self, target: s.Formula, place: _Place) -> None:
        if isinstance(target, s.Call):
            self._passing(target, place)
        elif isinstance(target, s.Name):
            key = place.evaluator.get(target.name) or self._destination(target, place)
            self.mentions.append(Mention(target.span, key, place.line))

    def _destination(self, name: s.Name, place: _Place) -> SymbolKey:
        if place.in_subtree:
            key = self._state(name, None)
            return self._join(key, SymbolKey("name", name.name)) if name.name in self._callable else key
        return self._state(name, place.chain or "")

    def _passing(self, call: s.Call, place: _Place) -> None:
        """A jump to a subtree, whose arguments may be values or further targets."""
        self.mentions.append(Mention(call.function.span, SymbolKey("name", call.function.name), place.line))
        self._keywords(call, place)
        for argument in call.arguments:
            if isinstance(argument, s.Call) and self._is_subtree(argument.function.name):
                self._passing(argument, place)
            elif not isinstance(argument, s.Name) or "." in argument.name or argument.name in place.arguments:
                self._formula(argument, place)
            elif (key := self._destination(argument, place)).space == "state":
                both = [SymbolKey("name", argument.name)] * (argument.name in self._shared)
                self.mentions.append(Mention(argument.span, self._join(key, *both), place.line))
            else:
                self._formula(argument, place)

    def _is_subtree(self, name: str) -> bool:
        return any(isinstance(line, s.Subtree) for line in self._callable.get(name, ()))

    def _keywords(self, call: s.Call, place: _Place) -> None:
        for keyword in call.keywords:
            owners = [line for line in self._callable.get(call.function.name, ()) if keyword in line.parameters]
            if owners:
                key = self._join(*(SymbolKey("argument", keyword.name, line.span.position) for line in owners))
                self.mentions.append(Mention(keyword.span, key, place.line))

    def _formula(self, whole: s.Formula, place: _Place) -> None:
        stack, line = [whole], place.line
        while stack:
            match formula := stack.pop():
                case s.Name() if formula.name in place.arguments:
                    self.mentions.append(Mention(formula.span, place.arguments[formula.name], line, formula=formula))
                case s.Name():
                    self._name(formula, line, formula)
                case s.Lookup():
                    self._name(formula.table, line, formula)
                    stack += formula.keys
                case s.Call():
                    name = formula.function
                    key = SymbolKey("name" if name.name in self._callable else "function", name.name)
                    self.mentions.append(Mention(name.span, key, line, formula=formula))
                    self._keywords(formula, place)
                    counts = key == SymbolKey("function", "count")
                    for part in formula.arguments:
                        if counts and isinstance(part, s.Name) and part.name not in place.arguments:
                            self.mentions.append(Mention(part.span, self._state(part, place.chain), line))
                        else:
                            stack.append(part)
                case s.Rest():
                    self.mentions.append(
                        Mention(formula.span, SymbolKey("rest", "#", formula.span.position), line, False, formula)
                    )
                case s.Unreadable():  # a faulty line's words are a guess, so only known names count
                    stack += [word for word in formula.words if word.name in self._shared]
                case _:
                    stack += formula.parts

    def _name(self, name: s.Name, line: s.Statement, formula: s.Formula | None) -> None:
        table, _, column = name.name.partition(".")
        span = name.span
        if column:
            first, last = re.split(r"\s*\.\s*", span.source.text[span.start : span.end])
            own = replace(span, start=span.end - len(last))
            self.mentions.append(Mention(own, SymbolKey("column", column, table), line, formula=formula))
            span = replace(span, end=span.start + len(first))
        key = SymbolKey("clock" if table.startswith("_") else "name", table)
        self.mentions.append(Mention(span, key, line, formula=formula))


def _chain_of(parent: s.Statement) -> str:
    return parent.name.name if isinstance(parent, s.Markov) else ""


def _drawn_from(line: s.Statement, call: s.Call) -> str:
    if isinstance(line, s.Param | s.Trait) and call is line.distribution:
        return "distribution"
    return "likelihood" if isinstance(line, s.Target) and call is line.likelihood else ""
