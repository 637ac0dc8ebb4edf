"""Every place where a name is written, and which of those places mean the same thing.

Scope is dynamic, so all params and lets of one name are one symbol: any of them may reach any use.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from sojourn.compiler.binding.distributions import is_distribution
from sojourn.compiler.data.filters import list_column_names
from sojourn.compiler.families import PLACEHOLDER
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Source, Span

BUILT_IN_NAMESPACES = ("function", "distribution", "likelihood", "clock")


class SymbolKey(NamedTuple):
    """Identifies a symbol: mentions with equal keys are renamed together."""

    namespace: str  # such as "name", "state", "column", "part", "argument" or one of the built-in ones
    name: str
    owner: str | tuple[int, ...] = ""  # a state's chain, a column's table, a part's payoff, or an argument's line


@dataclass(frozen=True)
class Mention:
    """One occurrence of a name in the text."""

    span: Span
    key: SymbolKey
    line: s.Statement
    declares: bool = False
    formula: s.Formula | None = None  # the name, call or look-up whose value a hover here shows
    member: Span | None = None  # the whole name, if this is a family's name at the start of a member's

    def touches(self, offset: int) -> bool:
        """Whether a cursor at this offset of its file is on it."""
        return self.span.start <= offset <= (self.member or self.span).end


def extent(line: s.Statement) -> Span:
    """The span of a line and all that is indented under it."""
    last = line
    while last.body:
        last = last.body[-1]
    return line.span.through(last.rows[-1][-1].span if isinstance(last, s.Table) and last.rows else last.span)


@dataclass(frozen=True)
class _Context:
    """A line, with the chain and the arguments that its names may refer to."""

    line: s.Statement
    chain: str | None  # "" is the unnamed chain, and None is text that any chain may read
    arguments: Mapping[str, SymbolKey]  # those that formulas see
    jump_arguments: Mapping[str, SymbolKey]  # all of the subtree's: a let hides none from a jump
    in_subtree: bool = False


class Symbols:
    """The index of a model's names. It needs only the syntax tree, so it works while the model has errors."""

    def __init__(self, file: s.File) -> None:
        self.mentions: list[Mention] = []
        self._merged_into: dict[SymbolKey, SymbolKey] = {}
        self._states: dict[str, list[SymbolKey]] = {}
        self._callable: dict[str, list[s.Let | s.Subtree]] = {}
        self._model_names: set[str] = set()
        self._lets = {line.name.name for line in file.walk() if isinstance(line, s.Let)}
        self._payoffs = {line.name.name for line in file.lines(s.Payoff)}
        self._variants = {
            SymbolKey(type(line).__name__.lower(), line.name.name): line for line in file.lines(s.Variant)
        }
        for parent in file.walk():
            for line in parent.body:
                self._collect_declarations(line, parent)
        self._visit_body(_Context(file, None, {}, {}))
        self.mentions = [replace(mention, key=self._root(mention.key)) for mention in self.mentions]
        self.mentions.sort(key=lambda mention: mention.span.position)

    def mention_at(self, source: Source, offset: int) -> Mention | None:
        """The mention that holds or touches this offset of a file."""
        in_file = (m for m in reversed(self.mentions) if m.span.source is source)
        return next((m for m in in_file if m.touches(offset)), None)

    def occurrences(self, mention: Mention) -> list[Mention]:
        """Every mention of the same symbol, in the order of the text."""
        return [other for other in self.mentions if other.key == mention.key]

    def declarations(self, mention: Mention) -> list[Mention]:
        """The mentions that declare the same symbol."""
        return [other for other in self.occurrences(mention) if other.declares]

    def _collect_declarations(self, line: s.Statement, parent: s.Statement) -> None:
        if isinstance(line, s.State | s.Group):
            self._states.setdefault(line.name.name, []).append(SymbolKey("state", line.name.name, _chain_name(parent)))
        elif isinstance(line, s.Param):
            self._model_names.update(name.name for name in line.names)
        elif isinstance(line, s.Declaration) and not isinstance(line, s.Strategy | s.Subgroup | s.Scenario):
            self._model_names.add(line.name.name)
        if isinstance(line, s.Subtree) or (isinstance(line, s.Let) and line.parameters):
            self._callable.setdefault(line.name.name, []).append(line)

    def _root(self, key: SymbolKey) -> SymbolKey:
        while key in self._merged_into:
            key = self._merged_into[key]
        return key

    def _merge(self, *keys: SymbolKey) -> SymbolKey:
        """Make these symbols one. One mention may mean any of them, so they can only be renamed together."""
        first = self._root(keys[0])
        self._merged_into |= {root: first for root in map(self._root, keys) if root != first}
        return first

    def _visit_body(self, context: _Context) -> None:
        parent = context.line
        for line in parent.body:
            chain, arguments, jump_arguments = context.chain, dict(context.arguments), context.jump_arguments
            if isinstance(line, s.Markov):
                chain = line.name.name
            elif isinstance(line, s.State):
                chain = _chain_name(parent)
            if isinstance(parent, s.Subtree | s.Branch):
                defined = line.name.name if isinstance(line, s.Let) else None
                hidden = {let.name.name for let in parent.lines(s.Let)} - {defined} if arguments else set()
                arguments = {name: key for name, key in arguments.items() if name not in hidden}
            if isinstance(line, s.Let | s.Subtree):
                for name in line.parameters:
                    arguments[name.name] = SymbolKey("argument", name.name, line.span.position)
                    self.mentions.append(Mention(name.span, arguments[name.name], line, declares=True))
                jump_arguments = arguments if isinstance(line, s.Subtree) else jump_arguments
            inner = _Context(line, chain, arguments, jump_arguments, context.in_subtree or isinstance(line, s.Subtree))
            self._visit_declared_names(line, parent)
            self._visit_used_names(inner)
            self._visit_body(inner)

    def _visit_declared_names(self, line: s.Statement, parent: s.Statement) -> None:
        def declare(name: s.Name, namespace: str = "name", owner: str | tuple[int, ...] = "") -> None:
            self.mentions.append(Mention(name.span, SymbolKey(namespace, name.name, owner), line, True, name))

        if isinstance(line, s.Strategy | s.Subgroup | s.Scenario):
            declare(line.name, type(line).__name__.lower())
            self._visit_label(line)
        elif isinstance(line, s.State | s.Group):
            declare(line.name, "state", _chain_name(parent))
        elif isinstance(line, s.Payoff) and line.is_part:
            self._visit_name(line.name, line, None)
        elif isinstance(line, s.Declaration):
            declare(line.name)
        elif isinstance(line, s.Branch) and line.option:
            declare(line.option, "option", parent.span.position)
        elif isinstance(line, s.Param):
            for name in line.names:
                if "." in name.name:
                    self._visit_name(name, line, None)
                else:
                    declare(name)
        if isinstance(line, s.Table) and line.rows:
            for cell in line.rows[0][0 if line.key or line.where else 1 :]:
                declare(s.Name(unicodedata.normalize("NFC", cell.text), span=cell.span), "column", line.name.name)
        if isinstance(line, s.Table):
            for name in (name for formula in line.column_formulas for name in list_column_names(formula)):
                self.mentions.append(Mention(name.span, SymbolKey("column", name.name, line.name.name), line))

    def _visit_label(self, family: s.Variant) -> None:
        """A family's label names its factors, between braces."""
        factors, span = {line.name.name for line in family.lines(s.For)}, family.span
        for shown in PLACEHOLDER.finditer(span.source.text, span.start, span.end):
            if (name := unicodedata.normalize("NFC", shown[1])) in factors:
                self.mentions.append(Mention(Span(span.source, *shown.span(1)), SymbolKey("name", name), family))

    def _visit_used_names(self, context: _Context) -> None:
        line = context.line
        if isinstance(line, s.StateList):
            for name in (line.name, *line.members) if isinstance(line, s.Merge) else line.members:
                self._visit_drawn_state(name, line)
            return
        if isinstance(line, s.Branch) and context.arguments:  # a branch's lets reach its own line
            hidden = {let.name.name for let in line.lines(s.Let)}
            context = replace(context, arguments={n: key for n, key in context.arguments.items() if n not in hidden})
        names: list[s.Name] = []
        match line:
            case s.Set() | s.Target():
                names = [line.name]
            case s.Calibrate():
                names = list(line.names)
            case s.Compare():
                names = [line.cost, line.effect] if line.cost else [line.effect]
            case s.Pay():
                names = [line.payoff]
        for name in names:
            self._visit_name(s.Name(line.name, span=line.name_span) if isinstance(line, s.Pay) else name, line, None)
        for formula in line.formulas():
            if any(formula is name for name in (*names, getattr(line, "option", None))):
                continue
            if isinstance(line, s.Group) and isinstance(formula, s.Name):
                self.mentions.append(Mention(formula.span, self._state_key(formula, context.chain), line))
            elif isinstance(line, s.Scenario) and isinstance(formula, s.Name):
                self._visit_variant("scenario", formula, line)
            elif isinstance(line, s.Branch | s.Start) and formula is line.target:
                self._visit_jump(formula, context)
            elif isinstance(line, s.Trait) and self._draws_from_curve(line):
                call = line.distribution
                self._visit_formula(call if call.arguments else call.function, context)
            elif isinstance(formula, s.Call) and (kind := _distribution_namespace(line, formula)):
                self.mentions.append(Mention(formula.function.span, SymbolKey(kind, formula.function.name), line))
                for argument in formula.arguments:
                    self._visit_formula(argument, context)
            else:
                self._visit_formula(formula, context)

    def _visit_variant(self, namespace: str, name: s.Name, line: s.Statement) -> None:
        """A strategy's or a scenario's name. A member's starts with its family's, and is renamed with that."""
        words, written = name.name.split("_"), name.span.text.split("_")
        for count in range(len(words), 0, -1):
            key = SymbolKey(namespace, "_".join(words[:count]))
            if (declared := self._variants.get(key)) and (count == len(words) or declared.lines(s.For)):
                span = replace(name.span, end=name.span.start + len("_".join(written[:count])))
                self.mentions.append(Mention(span, key, line, member=name.span))
                return
        self.mentions.append(Mention(name.span, SymbolKey(namespace, name.name), line))

    def _visit_drawn_state(self, name: s.Name, line: s.StateList) -> None:
        """A name in the `diagram` block: a merged state, a state or group of any chain, or `Chain.State`."""
        chain, _, own = name.name.rpartition(".")
        span, key = name.span, SymbolKey("merged state", own)
        if chain:
            first, last = re.split(r"\s*\.\s*", span.source.text[span.start : span.end])
            self.mentions.append(Mention(replace(span, end=span.start + len(first)), SymbolKey("name", chain), line))
            span = replace(span, start=span.end - len(last))
        if own in self._states:
            key = self._state_key(s.Name(own), chain or None)
        is_own_name = isinstance(line, s.Merge) and name is line.name and bool(line.members)
        self.mentions.append(Mention(span, key, line, declares=is_own_name and own not in self._states))

    def _state_key(self, name: s.Name, chain: str | None) -> SymbolKey:
        known = self._states.get(name.name, [])
        in_chain = [key for key in known if chain is None or key.owner == chain]
        if in_chain:  # several, since a top-level group serves every chain that has its states
            return self._merge(*in_chain)
        return next((key for key in known if not key.owner), SymbolKey("name", name.name))

    def _visit_jump(self, target: s.Formula, context: _Context) -> None:
        if isinstance(target, s.Call):
            self._visit_subtree_call(target, context)
        elif isinstance(target, s.Name):
            key = context.jump_arguments.get(target.name) or self._destination_key(target, context)
            self.mentions.append(Mention(target.span, key, context.line))

    def _destination_key(self, name: s.Name, context: _Context) -> SymbolKey:
        if context.in_subtree:
            key = self._state_key(name, None)
            return self._merge(key, SymbolKey("name", name.name)) if name.name in self._callable else key
        return self._state_key(name, context.chain or "")

    def _visit_subtree_call(self, call: s.Call, context: _Context) -> None:
        """A jump to a subtree, whose arguments may be values or further targets."""
        self.mentions.append(Mention(call.function.span, SymbolKey("name", call.function.name), context.line))
        self._visit_keywords(call, context)
        for argument in call.arguments:
            if isinstance(argument, s.Call) and self._is_subtree(argument.function.name):
                self._visit_subtree_call(argument, context)
            elif not isinstance(argument, s.Name) or "." in argument.name or argument.name in context.arguments:
                self._visit_formula(argument, context)
            elif (key := self._destination_key(argument, context)).namespace == "state":
                also_value = [SymbolKey("name", argument.name)] if argument.name in self._model_names else []
                self.mentions.append(Mention(argument.span, self._merge(key, *also_value), context.line))
            else:
                self._visit_formula(argument, context)

    def _is_subtree(self, name: str) -> bool:
        return any(isinstance(line, s.Subtree) for line in self._callable.get(name, ()))

    def _visit_keywords(self, call: s.Call, context: _Context) -> None:
        for keyword in call.keywords:
            owners = [line for line in self._callable.get(call.function.name, ()) if keyword in line.parameters]
            if owners:
                key = self._merge(*(SymbolKey("argument", keyword.name, line.span.position) for line in owners))
                self.mentions.append(Mention(keyword.span, key, context.line))

    def _draws_from_curve(self, trait: s.Trait) -> bool:
        return not is_distribution(trait.distribution, is_let=trait.distribution.function.name in self._lets)

    def _visit_formula(self, whole: s.Formula, context: _Context) -> None:
        stack, line = [whole], context.line
        while stack:
            match formula := stack.pop():
                case s.Name() if formula.name in context.arguments:
                    self.mentions.append(Mention(formula.span, context.arguments[formula.name], line, formula=formula))
                case s.Name():
                    self._visit_name(formula, line, formula)
                case s.Lookup():
                    self._visit_name(formula.table, line, formula)
                    stack += formula.keys
                case s.Of(subject, strategy):
                    self._visit_variant("strategy", strategy, line)
                    stack.append(subject)
                case s.Call():
                    name = formula.function
                    key = SymbolKey("name" if name.name in self._callable else "function", name.name)
                    self.mentions.append(Mention(name.span, key, line, formula=formula))
                    self._visit_keywords(formula, context)
                    counts = key == SymbolKey("function", "count")
                    for part in formula.arguments:
                        if counts and isinstance(part, s.Name) and part.name not in context.arguments:
                            self.mentions.append(Mention(part.span, self._state_key(part, context.chain), line))
                        else:
                            stack.append(part)
                case s.Reduction(function, item, index, over):
                    key = SymbolKey("argument", index.name, index.span.position)
                    self.mentions.append(
                        Mention(function.span, SymbolKey("function", function.name), line, formula=formula)
                    )
                    self.mentions.append(Mention(index.span, key, line, declares=True))
                    self._visit_formula(item, replace(context, arguments={**context.arguments, index.name: key}))
                    stack += over
                case s.Rest():
                    key = SymbolKey("rest", "#", formula.span.position)
                    self.mentions.append(Mention(formula.span, key, line, formula=formula))
                case s.Unreadable():  # a faulty line's words are a guess, so only known names count
                    stack += [word for word in formula.words if word.name in self._model_names]
                case _:
                    stack += formula.parts

    def _visit_name(self, name: s.Name, line: s.Statement, formula: s.Formula | None) -> None:
        table, _, column = name.name.partition(".")
        span = name.span
        if column:
            first, last = re.split(r"\s*\.\s*", span.source.text[span.start : span.end])
            column_span = replace(span, start=span.end - len(last))
            if table in self._payoffs:  # a part is brought into being by every line that labels or pays it
                declares = formula is None and isinstance(line, s.Pay | s.Payoff)
                self.mentions.append(Mention(column_span, SymbolKey("part", column, table), line, declares))
            else:
                self.mentions.append(Mention(column_span, SymbolKey("column", column, table), line, formula=formula))
            span = replace(span, end=span.start + len(first))
        key = SymbolKey("clock" if table.startswith("_") else "name", table)
        self.mentions.append(Mention(span, key, line, formula=formula))


def _chain_name(parent: s.Statement) -> str:
    return parent.name.name if isinstance(parent, s.Markov) else ""


def _distribution_namespace(line: s.Statement, call: s.Call) -> str:
    if isinstance(line, s.Param | s.Trait) and call is line.distribution:
        return "distribution"
    return "likelihood" if isinstance(line, s.Target) and call is line.likelihood else ""
