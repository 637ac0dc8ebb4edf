"""Bind names: give each the innermost definition on the way to where it is used.

A let's formula is read where it is used, not where it is written, so a strategy or a branch can redefine what it reads.
Methods that return `Recursion` recurse by `yield`, since a chain of 10,000 lets would overflow Python's stack.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from sojourn.compiler.binding import unknown
from sojourn.compiler.binding.clocks import CURVE_CYCLE
from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.observer import LoweringObserver, Reference
from sojourn.compiler.binding.scope import CacheEntry, Context, Definition, Scope, TimedArgument
from sojourn.compiler.binding.sharing import SharedBindings
from sojourn.grammar import syntax as s
from sojourn.grammar.codes import Code
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Span, describe_line, error
from sojourn.grammar.recursion import Recursion
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import FaultTerm, Term

T = TypeVar("T")
COUNTABLE = "_countable"  # a hidden name, whose definition holds the states that `count` can count
CLOCKS = (*unknown.BUILT_IN, COUNTABLE, CURVE_CYCLE)  # the names whose values change as a chain runs
_UNSHARED = "_unshared"  # a hidden name, which is read by whatever depends on more than its scope
_MAX_CALLS = 50_000
Origins = Mapping[Term, Mapping[Span, bool]]  # where each term was written, and whether that lies in a let
Args = tuple[Term, ...]  # of a call of a let


@dataclass
class BindingRecord:
    """What binding saw, for lints and messages."""

    read: set[Span] = field(default_factory=set)  # the names of the definitions that were used
    untaken: dict[Span, s.Formula] = field(default_factory=dict)  # what a constant condition left unbound
    origins: dict[Term, dict[Span, bool]] = field(default_factory=dict)  # as `Origins` describes
    terms: dict[Span, dict[Term, None]] = field(default_factory=dict)  # each formula's terms, over all its scopes


class NameBinder(ABC):
    """The scopes and names of one model. It binds a let only once wherever it means the same."""

    def __init__(self, lookups: Lookups, diagnostics: Diagnostics, observer: LoweringObserver | None) -> None:
        self.declarations, self.terms, self.lookups = lookups.declarations, lookups.terms, lookups
        self.diagnostics, self.observer = diagnostics, observer
        self.allows_sharing = observer is None or observer.allows_sharing
        self.bindings = BindingRecord()
        self._bits: dict[str, int] = {}  # a bit for each name, so that a set of names is an int
        self._shared = SharedBindings(self._bits)
        self._reads = 0  # the names read so far by what is being bound
        self._calls = 0  # the calls of lets bound so far in this formula
        self._active: dict[Definition, None] = {}  # the lets being bound, outermost first
        self._timed: dict[Hashable, Term] = {}  # each timed argument, under each setting of the clocks

    def new_scope(self, parent: Scope | None, definitions: list[Definition], *, on_branch: bool = False) -> Scope:
        """A scope of these definitions inside `parent`. `on_branch` says that they are written on a branch."""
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
            hidden = context.arguments.get(let.name.name)
            visible = (arguments | {let.name.name: hidden}) if hidden else arguments
            definitions.append(Definition(let.name, let, visible))
        return Context(self.new_scope(context.scope, definitions, on_branch=on_branch), arguments)

    def cached(self, scope: Scope, key: Hashable, build: Callable[[], T]) -> T:
        """Call `build`, which binds formulas, unless it was called where all the names that it reads mean the same."""
        entry = self._get_cached(scope, key)
        if entry is None:
            outer, self._reads = self._reads, 0
            result = build()
            entry, self._reads = CacheEntry(self._reads, result), outer
            scope.cache(key, entry)
            self._share(scope, key, entry)
        self._reads |= entry.reads
        value: T = entry.value
        return value

    def shared(self, scope: Scope, key: Hashable, build: Recursion[T]) -> Recursion[T]:
        """As `cached`, for a recursion that can call `forbid_sharing`."""
        entry = self._shared.find(scope, key)
        if entry is None:
            outer, self._reads = self._reads, 0
            result = yield build
            entry, self._reads = CacheEntry(self._reads, result), outer
            if not entry.reads & self._bit(_UNSHARED):
                self._shared.store(scope, key, entry)
        self._reads |= entry.reads
        value: T = entry.value
        return value

    def forbid_sharing(self) -> None:
        """Keep the calls of `shared` that are under way from storing their results."""
        self._reads |= self._bit(_UNSHARED)

    def _get_cached(self, scope: Scope, key: Hashable, outermost: Scope | None = None) -> CacheEntry | None:
        entry = scope.get_cached(key, outermost)
        if entry is None and (entry := self._shared.find(scope, key)):
            scope.cache(key, entry)
        return entry

    def _share(self, scope: Scope, key: Hashable, entry: CacheEntry) -> None:
        if entry.reads & scope.of_arm:  # if not, it is cached in a scope that all arms see
            self._shared.store(scope, key, entry)

    def fault(self, code: Code, message: str, span: Span, hint: str) -> Term:
        """A term that stands in for a broken formula. Its error is reported if the formula is used."""
        return self.terms.fault(error(code, message, span, hint))

    @abstractmethod
    def _bind_expression(self, formula: s.Formula, context: Context) -> Recursion[Term]:
        """The term of any formula, such as a let's."""

    def _record_origin(self, term: Term, span: Span, context: Context) -> Term:
        if term.args:
            self.bindings.origins.setdefault(term, {})[span] = context.within is not None
        return term

    def _bit(self, name: str) -> int:
        return self._bits.get(name) or self._bits.setdefault(name, 1 << len(self._bits))

    def _find(self, name: str, context: Context) -> Definition | None:
        """A name's definition. In `let x = x + 1`, the second `x` is the next definition outwards."""
        self._reads |= self._bit(name)
        within = context.within
        if within and within.name.name == name and within.scope:
            return within.scope.parent.find(name) if within.scope.parent else None
        return context.scope.find(name)

    def _bind_name(self, name: s.Name, context: Context) -> Recursion[Term]:
        if given := context.arguments.get(name.name):
            return (yield from self._bind_timed_argument(given, context)) if isinstance(given, TimedArgument) else given
        definition = self._find(name.name, context)
        if definition is None or definition.sets is not None:
            return self.terms.fault(unknown.explain_unknown_name(name, context, self.declarations))
        if definition.let and definition.let.parameters:
            self.bindings.read.add(definition.name.span)
            shown = f"{name.name}({', '.join(parameter.name for parameter in definition.let.parameters)})"
            return self.fault("arguments", f"`{name.name}` is a function.", name.span, f"Call it: `{shown}`.")
        return (yield from self._read_definition(definition, name, (), context))

    def _bind_timed_argument(self, argument: TimedArgument, context: Context) -> Recursion[Term]:
        """Bind the argument in its caller's scope, but under the clocks of the place where it is used."""
        if not self.allows_sharing:
            self._timed.clear()
        here, clocks = Context(context.scope), []
        for name in CLOCKS:
            clock = self._find(name, here)
            if clock and clock.let:
                clocks.append(Definition(clock.name, term=(yield self._bind_expression(clock.name, here))))
            elif clock:
                clocks.append(Definition(clock.name, term=clock.term, sets=clock.sets))
        key = (argument, *(clock.term or id(clock.sets) for clock in clocks))
        if key not in self._timed:
            # The caller's scope is a different one, so reading there a let that is being bound here is not circular.
            outer, scope = (self._reads, self._active), self.new_scope(argument.context.scope, clocks)
            self._active = {}
            self._timed[key] = yield self._bind_expression(argument.formula, Context(scope, argument.context.arguments))
            self._reads, self._active = outer
        return self._timed[key]

    def _read_definition(self, definition: Definition, use: s.Name, args: Args, context: Context) -> Recursion[Term]:
        observer = self.observer
        if observer is None:
            return (yield from self._bind_definition(definition, use, args, context))
        observer.before_definition()
        outer, self._reads = self._reads, self._bit(use.name)
        term = yield from self._bind_definition(definition, use, args, context)
        branch_dependent = bool(self._reads & context.scope.local)
        self._reads |= outer
        cached = context.scope.get_cached((definition, args))
        return observer.after_definition(Reference(use, definition, args, context, branch_dependent, cached), term)

    def _bind_definition(self, definition: Definition, use: s.Name, args: Args, context: Context) -> Recursion[Term]:
        self.bindings.read.add(definition.name.span)
        if definition.let is None:
            assert definition.term is not None
            return _locate_fault(self.terms, definition.term, use.span)
        if definition in self._active:
            active = list(self._active)
            return self.terms.fault(unknown.explain_circle([each.name for each in active[active.index(definition) :]]))
        entry = self._get_cached(context.scope, (definition, args), definition.scope)
        if entry is None:
            self._calls += 1 if args else 0
            if self._calls > _MAX_CALLS:
                message = f"This formula calls functions with more than the limit of {_MAX_CALLS:,} different values."
                raise ModelError(error("limit", message, use.span, "Look for functions that each call the next twice."))
            outer, self._reads = self._reads, self._bit(definition.name.name)
            self._active[definition] = None
            by_name = {name.name: value for name, value in zip(definition.let.parameters, args, strict=True)}
            inner = Context(context.scope, {**definition.arguments, **by_name}, definition)
            term = yield self._bind_expression(definition.let.formula, inner)
            del self._active[definition]
            entry, self._reads = CacheEntry(self._reads, term), outer
            # A circular definition is cut short, so it is not known what else it would have read.
            context.scope.cache((definition, args), entry, only_here=term.broken)
            if not term.broken and not (definition.scope and definition.scope.of_arm):  # no other arm has those
                self._share(context.scope, (definition, args), entry)
        self._reads |= entry.reads
        self._warn_of_unseen_arguments(use, entry.reads, context)
        result: Term = entry.value
        return _locate_fault(self.terms, result, use.span) if definition.name.name.startswith("_") else result

    def _warn_of_unseen_arguments(self, use: s.Name, reads: int, context: Context) -> None:
        """Warn if a let reads an outer name that an argument hides at its use: it does not see the argument."""
        for name, argument in context.arguments.items():
            other = context.scope.find(name) if reads & self._bit(name) and name != use.name else None
            entry = self._get_cached(context.scope, (other, ())) if other else None
            term = argument.term if isinstance(argument, TimedArgument) else argument
            if other and (other.term or (entry and entry.value)) not in (term, None):
                line = describe_line(other.name.span, use.span)
                message = f"`{use.name}` reads the `{name}` of {line}, not the argument `{name}`."
                hint = "Rename the argument, or make a function that takes it: `let f(x) = …`."
                self.diagnostics.warn("unseen-argument", message, use.span, hint)


def _locate_fault(terms: Terms, term: Term, use: Span) -> Term:
    """Give a fault that has no span, such as that of `_tunnel` outside a state, the span of its use."""
    if isinstance(term, FaultTerm) and (fault := term.diagnostic) and not fault.line:
        return terms.fault(error(fault.code, fault.message, use, fault.hint))
    return term
