"""Bind a formula to a term: give each name the innermost definition on the way to where it is used."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TypeVar

from sojourn.compiler.binding.calls import arrange, warn_of_commas
from sojourn.compiler.binding.families import trait_arguments
from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.observer import LoweringObserver, Parts, Reference
from sojourn.compiler.binding.scope import CacheEntry, Clocked, Context, Definition, Drawn, Scope
from sojourn.compiler.binding.unknown import BUILT_IN, unknown_function, unknown_name, untranslated
from sojourn.grammar import syntax as s
from sojourn.grammar.codes import Code
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, Span, describe_line, error
from sojourn.grammar.recursion import Steps, finish
from sojourn.grammar.wording import shorten, suggest
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.functions import FUNCTIONS, Function
from sojourn.runtime.ir.operators import OPERATORS, Op
from sojourn.runtime.ir.terms import (
    CountTerm,
    FaultTerm,
    NumberTerm,
    RandomTerm,
    Term,
    Terms,
    TraitTerm,
)

T = TypeVar("T")
COUNTABLE = "_countable"  # holds the states of the chain that is being bound
_MOST_CALLS = 50_000
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")


@dataclass
class BindingRecord:
    """What binding saw, for the checker: the definitions read, the formulas left out, and where terms were written.

    An origin is True if it lies in a let. `terms` has what each part of a formula came to, in all its scopes.
    """

    read: set[Span] = field(default_factory=set)
    untaken: dict[Span, s.Formula] = field(default_factory=dict)
    origins: dict[Term, dict[Span, bool]] = field(default_factory=dict)
    terms: dict[Span, dict[Term, None]] = field(default_factory=dict)


class Binder:
    def __init__(self, lookups: Lookups, diagnostics: Diagnostics, observer: LoweringObserver | None) -> None:
        self.declarations, self.terms, self.lookups = lookups.declarations, lookups.terms, lookups
        self.diagnostics, self.observer = diagnostics, observer
        self.allows_sharing = observer is None or observer.allows_sharing
        self.bindings = BindingRecord()
        self._bits: dict[str, int] = {}
        self._reads = self._calls = 0
        self._active: dict[Definition, None] = {}
        self._timed: dict[Hashable, Term] = {}
        self._parts: list[tuple[Span, Term]] = []

    def scope(self, parent: Scope | None, definitions: list[Definition], *, on_branch: bool = False) -> Scope:
        mask = 0
        for definition in definitions:
            mask |= self._bit(definition.name.name)
        return Scope(parent, definitions, mask, on_branch=on_branch)

    def enter(self, context: Context, lets: Sequence[s.Let], *, on_branch: bool = False) -> Context:
        """The context under these lets. A let hides an argument of its name from all but its own formula."""
        if not lets:
            return context
        names = {let.name.name for let in lets}
        arguments = {name: term for name, term in context.arguments.items() if name not in names}
        definitions = []
        for let in lets:
            own = context.arguments.get(let.name.name)
            definitions.append(Definition(let.name, let, arguments | {let.name.name: own} if own else arguments))
        return Context(self.scope(context.scope, definitions, on_branch=on_branch), arguments)

    def remembered(self, scope: Scope, key: Hashable, make: Callable[[], T]) -> T:
        """Make something from formulas, unless it was made where every name that it reads means the same."""
        known = scope.recall(key)
        if known is None:
            outer, self._reads = self._reads, 0
            result = make()
            known, self._reads = CacheEntry(self._reads, result), outer
            scope.remember(key, known)
        self._reads |= known.reads
        found: T = known.value
        return found

    def bind(self, formula: s.Formula, context: Context) -> Term:
        """A number or a text."""
        self._parts, self._calls = [], 0
        try:
            term: Term = finish(self._term(formula, context))
        except ModelError as fault:  # the limit on terms, which knows no place
            placed = (found if found.file else replace(found, span=formula.span) for found in fault.diagnostics)
            raise ModelError(*placed) from None
        if self.observer:
            self._parts = list(self.observer.after_formula(formula, term, tuple(self._parts)))
        return term

    def peek(self, name: str, context: Context) -> Term:
        """What a name comes to, without recording or observing that as a use of it."""
        outer = self.bindings, self.observer
        self.bindings, self.observer = BindingRecord(), None
        term = self.bind(s.Name(name), context)
        self.bindings, self.observer = outer
        return term

    def number(self, formula: s.Formula, context: Context) -> tuple[Term, Parts]:
        """A number, and the values of the names and look-ups written in it."""
        term = self._numeric(self.bind(formula, context), formula)
        return term, tuple(self._parts)

    def fault(self, code: Code, message: str, span: Span, hint: str) -> Term:
        return self.terms.fault(error(code, message, span, hint))

    def _bit(self, name: str) -> int:
        return self._bits.setdefault(name, 1 << len(self._bits))

    def _find(self, name: str, context: Context) -> Definition | None:
        """In `let x = x + 1`, the second `x` is the next definition outwards."""
        self._reads |= self._bit(name)
        within = context.within
        if within and within.name.name == name and within.scope:
            return within.scope.parent.find(name) if within.scope.parent else None
        return context.scope.find(name)

    def _numeric(self, term: Term, formula: s.Formula) -> Term:
        if not term.is_text:
            return term
        hint = "Text can only be compared, with `==` or `!=`, or pick a table's row or column."
        return self.fault("type", f"`{formula.span.text}` is text, but a number is needed here.", formula.span, hint)

    def _apply(self, op: Op | Function, args: Iterable[Term], span: Span, context: Context) -> Term:
        return self._written(self.terms.apply(op, *args), span, context)

    def _written(self, term: Term, span: Span, context: Context) -> Term:
        if term.args:
            self.bindings.origins.setdefault(term, {})[span] = context.within is not None
        return term

    def _term(self, formula: s.Formula, context: Context) -> Steps[Term]:
        if self.observer:
            return self._observe_term(self.observer, formula, context)
        return self._bind_term(formula, context)

    def _observe_term(self, observer: LoweringObserver, formula: s.Formula, context: Context) -> Steps[Term]:
        return observer.after_expression(formula, (yield from self._bind_term(formula, context)))

    def _bind_term(self, formula: s.Formula, context: Context) -> Steps[Term]:
        term: Term
        match formula:
            case s.Number():
                return self.terms.number(formula.value)
            case s.Text():
                return self.terms.text(formula.value)
            case s.Operation():
                term = yield from self._operation(formula, context)
            case s.Brackets():
                inner: Term = yield self._term(formula.inner, context)
                return inner
            case s.Name():
                term = yield from self._name(formula, context)
            case s.Call():
                term = yield from self._call(formula, context)
            case s.Lookup():
                term = yield from self._lookup(formula, context)
            case Drawn():
                term = yield from self._drawn(formula, context)
            case s.List():
                return self.fault("type", "A list cannot stand here.", formula.span, "To group, use round brackets.")
            case _:
                return self.terms.fault(None)
        self.bindings.terms.setdefault(formula.span, {})[term] = None
        if context.within is None and not isinstance(formula, s.Operation):
            self._parts.append((formula.span, term))
        return term

    def _number(self, formula: s.Formula, context: Context) -> Steps[Term]:
        return self._numeric((yield self._term(formula, context)), formula)

    def _operation(self, formula: s.Operation, context: Context) -> Steps[Term]:
        operators, operands = formula.operators, formula.operands
        if operators[0] in COMPARISONS:
            return (yield from self._comparison(formula, context))
        term = yield from self._number(operands[0], context)
        if len(operands) == 1:
            return self._apply(Op.NOT if operators[0] == "not" else Op.NEGATE, [term], formula.span, context)
        for operator, operand in zip(operators, operands[1:], strict=True):
            if operator in ("and", "or") and isinstance(term, NumberTerm) and bool(term.value) == (operator == "or"):
                self.bindings.untaken[operand.span] = operand
                term = self.terms.number(bool(term.value))
                continue
            right = yield from self._number(operand, context)
            term = self._apply(OPERATORS[operator], [term, right], formula.span, context)
        return term

    def _comparison(self, formula: s.Operation, context: Context) -> Steps[Term]:
        sides: list[tuple[Term, s.Formula]] = []
        for operand in formula.operands:
            sides.append(((yield self._term(operand, context)), operand))
        result = None
        for operator, (left, right) in zip(formula.operators, pairwise(sides), strict=True):
            pair = [left[0], right[0]]
            if operator not in ("==", "!=") or not all(side.is_text or side.broken for side in pair):
                pair = [self._numeric(*left), self._numeric(*right)]
            link = self._apply(OPERATORS[operator], pair, formula.span, context)
            result = link if result is None else self.terms.apply(Op.AND, result, link)
        assert result is not None
        return result

    def _name(self, name: s.Name, context: Context) -> Steps[Term]:
        if given := context.arguments.get(name.name):
            return (yield from self._now(given, context)) if isinstance(given, Clocked) else given
        definition = self._find(name.name, context)
        if definition is None or definition.sets is not None:
            return self.terms.fault(unknown_name(name, context, self.declarations))
        if definition.let and definition.let.parameters:
            self.bindings.read.add(definition.name.span)
            shown = f"{name.name}({', '.join(parameter.name for parameter in definition.let.parameters)})"
            return self.fault("arguments", f"`{name.name}` is a function.", name.span, f"Call it: `{shown}`.")
        return (yield from self._definition(definition, name, (), context))

    def _now(self, given: Clocked, context: Context) -> Steps[Term]:
        """The argument in its caller's scope, under the clocks of the place where it is used."""
        if not self.allows_sharing:
            self._timed.clear()
        here, clocks = Context(context.scope), []
        for name in (*BUILT_IN, COUNTABLE):
            found = self._find(name, here)
            if found and found.let:
                clocks.append(Definition(found.name, term=(yield self._term(found.name, here))))
            elif found:
                clocks.append(Definition(found.name, term=found.term, sets=found.sets))
        key = (given, *(clock.term or id(clock.sets) for clock in clocks))
        if key not in self._timed:
            # The caller's scope is another, so a let that is being bound here may be read there without a circle.
            outer, scope = (self._reads, self._active), self.scope(given.context.scope, clocks)
            self._active = {}
            self._timed[key] = yield self._term(given.formula, Context(scope, given.context.arguments))
            self._reads, self._active = outer
        return self._timed[key]

    def _definition(self, definition: Definition, use: s.Name, values: tuple[Term, ...], at: Context) -> Steps[Term]:
        if self.observer:
            return self._observe_definition(self.observer, definition, use, values, at)
        return self._bind_definition(definition, use, values, at)

    def _observe_definition(
        self, observer: LoweringObserver, definition: Definition, use: s.Name, values: tuple[Term, ...], at: Context
    ) -> Steps[Term]:
        observer.before_definition()
        outer, self._reads = self._reads, self._bit(use.name)
        term = yield from self._bind_definition(definition, use, values, at)
        branch_dependent = bool(self._reads & at.scope.local)
        self._reads |= outer
        cached = at.scope.recall((definition, values))
        return observer.after_definition(Reference(use, definition, values, at, branch_dependent, cached), term)

    def _bind_definition(
        self, definition: Definition, use: s.Name, values: tuple[Term, ...], at: Context
    ) -> Steps[Term]:
        self.bindings.read.add(definition.name.span)
        if definition.let is None:
            assert definition.term is not None
            return _placed(self.terms, definition.term, use.span)
        if definition in self._active:
            return self.terms.fault(_circular([*self._active][[*self._active].index(definition) :]))
        known = at.scope.recall((definition, values))
        if known is None:
            self._calls += bool(values)
            if self._calls > _MOST_CALLS:
                message = f"This formula calls functions with more than the limit of {_MOST_CALLS:,} different values."
                raise ModelError(error("limit", message, use.span, "Look for functions that each call the next twice."))
            outer, self._reads = self._reads, self._bit(definition.name.name)
            self._active[definition] = None
            given = {parameter.name: value for parameter, value in zip(definition.let.parameters, values, strict=True)}
            inner = Context(at.scope, {**definition.arguments, **given}, definition)
            term = yield self._term(definition.let.formula, inner)
            del self._active[definition]
            known, self._reads = CacheEntry(self._reads, term), outer
            # A loop is cut short, so what it would have read is not known.
            at.scope.remember((definition, values), known, only_here=term.broken)
        self._reads |= known.reads
        self._warn_of_unseen_arguments(use, known.reads, at)
        result: Term = known.value
        return _placed(self.terms, result, use.span) if definition.name.name.startswith("_") else result

    def _warn_of_unseen_arguments(self, use: s.Name, reads: int, at: Context) -> None:
        for name, given in at.arguments.items():
            other = at.scope.find(name) if reads & self._bit(name) and name != use.name else None
            known = at.scope.recall((other, ())) if other else None
            term = given.term if isinstance(given, Clocked) else given
            if other and (other.term or (known and known.value)) not in (term, None):
                line = describe_line(other.name.span, use.span)
                message = f"`{use.name}` reads the `{name}` of {line}, not the argument `{name}`."
                hint = "Rename the argument, or make a function that takes it: `let f(x) = …`."
                self.diagnostics.warn("unseen-argument", message, use.span, hint)

    def _call(self, call: s.Call, context: Context) -> Steps[Term]:
        name = call.function.name
        definition = self._find(name, context)
        if definition and definition.let and isinstance(definition.let.formula, s.Unreadable):
            return self.terms.fault(None)
        if definition and definition.let and definition.let.parameters:
            self.bindings.read.add(definition.name.span)
            arranged = arrange(call, [parameter.name for parameter in definition.let.parameters], {})
            if isinstance(arranged, Diagnostic):
                return self.terms.fault(arranged)
            values = []
            for argument in arranged:
                values.append((yield self._term(argument, context)))
            return (yield from self._definition(definition, call.function, tuple(values), context))
        if name == "untranslated":
            return self.terms.fault(untranslated(call))
        if name == "count":
            return self._count(call, context)
        if name not in FUNCTIONS:
            return self.terms.fault(unknown_function(call, context, self.declarations))
        function = FUNCTIONS[name]
        arranged = arrange(call, function.parameters, function.defaults)
        if isinstance(arranged, Diagnostic):
            return self.terms.fault(arranged)
        if function.defaults or "..." in function.parameters:
            warn_of_commas(call.arguments, self.diagnostics)
        args = [(yield from self._number(arranged[0], context))]
        if function in (fn.IF, fn.CHOOSE):
            return (yield from self._choice(call, args[0], arranged[1:], context))
        for argument in arranged[1:]:
            args.append((yield from self._number(argument, context)))
        return self._apply(function, args, call.span, context)

    def _choice(self, call: s.Call, first: Term, arms: Sequence[s.Formula], context: Context) -> Steps[Term]:
        """An arm that is surely not taken is not bound: it may read what is defined only where it is taken."""
        function = FUNCTIONS[call.function.name]
        if isinstance(first, NumberTerm) and (function is fn.IF or first.value in range(1, len(arms) + 1)):
            chosen = arms[0 if first.value else 1] if function is fn.IF else arms[int(first.value) - 1]
            self.bindings.untaken |= {arm.span: arm for arm in arms if arm is not chosen}
            taken: Term = yield self._term(chosen, context)
            return taken
        values = []
        for arm in arms:
            values.append((yield self._term(arm, context)))
        if not all(value.is_text or value.broken for value in values):
            values = [self._numeric(value, arm) for value, arm in zip(values, arms, strict=True)]
        return self._apply(function, [first, *values], call.span, context)

    def _drawn(self, drawn: Drawn, context: Context) -> Steps[Term]:
        trait, call = drawn.trait, drawn.trait.distribution
        try:
            given = trait_arguments(call)
        except ModelError as fault:
            return self.terms.fault(fault.diagnostics[0])
        args = [self.terms.intern(RandomTerm, (), trait.name.name, trait.each_cycle)]
        for argument in given.values():
            args.append((yield from self._number(argument, context)))
        term = self.terms.intern(TraitTerm, tuple(args), call.function.name, tuple(given), trait.name.name)
        return self._written(term, call.span, context)

    def _count(self, call: s.Call, context: Context) -> Term:
        if self.observer and (replacement := self.observer.before_count(call)):
            return replacement
        definition = self._find(COUNTABLE, context)
        if definition is None or definition.sets is None:
            hint = "Use it in a state, a measure or `horizon until`. Nobody is in a state before they arrive."
            return self.fault("misplaced", "`count` has no chain to count here.", call.span, hint)
        if not call.arguments or call.keywords:
            return self.fault("arguments", "`count` takes states or groups.", call.span, "Write `count(Sick, Dead)`.")
        states: set[int] = set()
        for argument in call.arguments:
            name = argument.name if isinstance(argument, s.Name) else argument.span.text
            given = context.arguments.get(name)
            if isinstance(given, CountTerm):
                states.update(given.states)
            elif name in definition.sets and given is None:
                states.update(definition.sets[name])
            else:
                hint = suggest(name, definition.sets, "`count` takes the names of states or groups of its own chain.")
                return self.fault("unknown-state", f"There is no state or group `{name}` here.", argument.span, hint)
        return self.terms.intern(CountTerm, (), tuple(sorted(states)))

    def _lookup(self, lookup: s.Lookup, context: Context) -> Steps[Term]:
        keys = []
        for key in lookup.keys:
            keys.append((yield self._term(key, context)))
        warn_of_commas(lookup.keys, self.diagnostics)
        table = self.declarations.tables.get(lookup.table.name.partition(".")[0])
        if table:
            self.bindings.read.add(table.name.span)
        return self.lookups.read(lookup, keys, lambda term: self._written(term, lookup.span, context))

    def argument(self, formula: s.Formula, context: Context, sets: Mapping[str, tuple[int, ...]]) -> Term | Clocked:
        """A subtree's argument. A state's name serves `count` there, besides being a target."""
        outer, self._reads = self._reads, 0
        term = self.bind(formula, context)
        reads, self._reads = self._reads, self._reads | outer
        if isinstance(formula, s.Name) and formula.name in sets and formula.name not in context.arguments:
            return self.terms.intern(CountTerm, (term,), sets[formula.name])
        timed = any(reads & self._bit(name) for name in (*BUILT_IN, COUNTABLE))
        return Clocked(term, formula, context) if timed and not context.scope.find(COUNTABLE) else term


def _placed(terms: Terms, term: Term, use: Span) -> Term:
    """A built-in that has no meaning here holds a fault without a place. It gets that of its use."""
    if isinstance(term, FaultTerm) and (fault := term.diagnostic) and not fault.line:
        return terms.fault(error(fault.code, fault.message, use, fault.hint))
    return term


def _circular(loop: list[Definition]) -> Diagnostic:
    first = min(range(len(loop)), key=lambda index: loop[index].name.span.position)
    names = [definition.name.name for definition in loop[first:] + loop[: first + 1]]
    message = f"`{names[0]}` is defined in a circle: {shorten(' → '.join(names))}."
    return error("circular", message, loop[first].name.span, "Give one of these a formula that does not need the rest.")


Origins = Mapping[Term, Mapping[Span, bool]]
