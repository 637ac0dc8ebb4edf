"""Bind formulas to terms: operations, calls and look-ups. `names.py` binds the names in them, and `curves.py` curves.

A formula with an error becomes a fault term, and binding goes on.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from sojourn.compiler.binding import sums, unknown
from sojourn.compiler.binding.calls import find_paid_account, list_counted_states, match_arguments, warn_of_commas
from sojourn.compiler.binding.curves import CurveBinder
from sojourn.compiler.binding.distributions import is_distribution, match_trait_arguments
from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.names import CLOCKS, COUNTABLE, BindingRecord
from sojourn.compiler.binding.observer import LoweringObserver, Parts
from sojourn.compiler.binding.results import bind_of
from sojourn.compiler.binding.scope import IN_HORIZON, Context, TimedArgument, TraitDraw
from sojourn.compiler.declarations import StateSets
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, Span
from sojourn.grammar.printer import COMPARISONS
from sojourn.grammar.recursion import Recursion, run_recursion
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.curve_kinds import CURVE_MAKERS, CURVE_SIGNATURES
from sojourn.runtime.ir.functions import FUNCTIONS, Function
from sojourn.runtime.ir.operators import OPERATORS, Op
from sojourn.runtime.ir.terms import CountTerm, CurveTerm, NumberTerm, PaidEarlierTerm, RandomTerm, Term, TraitTerm


class Binder(CurveBinder):
    """Turns the formulas of one model into terms."""

    def __init__(self, lookups: Lookups, diagnostics: Diagnostics, observer: LoweringObserver | None) -> None:
        super().__init__(lookups, diagnostics, observer)
        self._items = 0  # the items of sums and products in this formula so far
        self._parts: list[tuple[Span, Term]] = []  # the `Parts` of this formula

    def bind(self, formula: s.Formula, context: Context) -> Term:
        """The term of a formula, which may be a number, a text or a curve."""
        return self._bind_whole(formula, self._bind_expression(formula, context))

    def _bind_whole(self, formula: s.Formula, binding: Recursion[Term]) -> Term:
        self._parts, self._calls, self._items = [], 0, 0
        try:
            term: Term = run_recursion(binding)
        except ModelError as fault:  # the error of the limit on terms has no span of its own
            placed = (problem if problem.file else replace(problem, span=formula.span) for problem in fault.diagnostics)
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

    def bind_number(self, formula: s.Formula, context: Context) -> tuple[Term, Parts]:
        """The term of a formula that must be a number, and the values of the names and look-ups written in it."""
        term = self._require_number(self.bind(formula, context), formula)
        return term, tuple(self._parts)

    def bind_curve(self, formula: s.Formula, context: Context) -> tuple[Term, Parts]:
        """As `bind_number`, for the formula after `at curve`."""
        term = self._bind_whole(formula, self._curve_term(formula, context, may_switch=True))
        return term, tuple(self._parts)

    def _require_number(self, term: Term, formula: s.Formula) -> Term:
        if isinstance(term, CurveTerm):
            return self.terms.fault(unknown.explain_curve_as_number(formula.span))
        if not term.is_text:
            return term
        hint = "Text can only be compared, with `==` or `!=`, or pick a table's row or column."
        return self.fault("type", f"`{formula.span.text}` is text, but a number is needed here.", formula.span, hint)

    def _apply(self, op: Op | Function, args: Iterable[Term], span: Span, context: Context) -> Term:
        return self._record_origin(self.terms.apply(op, *args), span, context)

    def _bind_expression(self, formula: s.Formula, context: Context) -> Recursion[Term]:
        if self.observer:
            return self._observe_expression(self.observer, formula, context)
        return self._dispatch(formula, context)

    def _observe_expression(self, observer: LoweringObserver, formula: s.Formula, context: Context) -> Recursion[Term]:
        return observer.after_expression(formula, (yield from self._dispatch(formula, context)))

    def _dispatch(self, formula: s.Formula, context: Context) -> Recursion[Term]:
        term: Term
        match formula:
            case s.Number():
                return self.terms.number(formula.value)
            case s.Text():
                return self.terms.text(formula.value)
            case s.Operation():
                term = yield from self._bind_operation(formula, context)
            case s.Brackets():
                inner: Term = yield self._bind_expression(formula.inner, context)
                return inner
            case s.Name():
                term = yield from self._bind_name(formula, context)
            case s.Call():
                term = yield from self._bind_call(formula, context)
            case s.Lookup():
                term = yield from self._bind_lookup(formula, context)
            case s.Reduction():
                term = yield from self._bind_reduction(formula, context)
            case s.Of():
                term = bind_of(formula, self._find(formula.subject.name, context), context, self.lookups)
            case TraitDraw():
                term = yield from self._bind_trait(formula, context)
            case s.List():
                return self.fault("type", "A list cannot stand here.", formula.span, "To group, use round brackets.")
            case _:
                return self.terms.fault(None)
        self.bindings.terms.setdefault(formula.span, {})[term] = None
        if context.within is None and not isinstance(formula, s.Operation):
            self._parts.append((formula.span, term))
        return term

    def _numeric_term(self, formula: s.Formula, context: Context) -> Recursion[Term]:
        return self._require_number((yield self._bind_expression(formula, context)), formula)

    def _bind_all(self, formulas: Sequence[s.Formula], context: Context) -> Recursion[list[Term]]:
        terms = []
        for formula in formulas:
            terms.append((yield self._bind_expression(formula, context)))
        return terms

    def _bind_operation(self, formula: s.Operation, context: Context) -> Recursion[Term]:
        operators, operands = formula.operators, formula.operands
        if operators[0] in COMPARISONS:
            return (yield from self._bind_comparison(formula, context))
        term = yield from self._numeric_term(operands[0], context)
        if len(operands) == 1:
            return self._apply(Op.NOT if operators[0] == "not" else Op.NEGATE, [term], formula.span, context)
        for operator, operand in zip(operators, operands[1:], strict=True):
            if operator in ("and", "or") and isinstance(term, NumberTerm) and bool(term.value) == (operator == "or"):
                self.bindings.untaken[operand.span] = operand
                term = self.terms.number(bool(term.value))
                continue
            right = yield from self._numeric_term(operand, context)
            term = self._apply(OPERATORS[operator], [term, right], formula.span, context)
        return term

    def _bind_comparison(self, formula: s.Operation, context: Context) -> Recursion[Term]:
        values = yield from self._bind_all(formula.operands, context)
        sides = zip(values, formula.operands, strict=True)
        result = None
        for operator, (left, right) in zip(formula.operators, pairwise(sides), strict=True):
            pair = [left[0], right[0]]
            if operator not in ("==", "!=") or not all(side.is_text or side.broken for side in pair):
                pair = [self._require_number(*left), self._require_number(*right)]
            link = self._apply(OPERATORS[operator], pair, formula.span, context)
            result = link if result is None else self.terms.apply(Op.AND, result, link)
        assert result is not None
        return result

    def _bind_call(self, call: s.Call, context: Context) -> Recursion[Term]:
        name = call.function.name
        definition = self._find(name, context)
        if definition and definition.let and isinstance(definition.let.formula, s.Unreadable):
            return self.terms.fault(None)
        if definition and definition.let and definition.let.parameters:
            self.bindings.read.add(definition.name.span)
            matched = match_arguments(call, [parameter.name for parameter in definition.let.parameters], {})
            if isinstance(matched, Diagnostic):
                return self.terms.fault(matched)
            values = yield from self._bind_all(matched, context)
            return (yield from self._read_definition(definition, call.function, tuple(values), context))
        if name == "untranslated":
            return self.terms.fault(unknown.explain_untranslated(call, self.declarations))
        if name == "count":
            return self._bind_count(call, context)
        if name in unknown.PAID_EARLIER:
            return self._bind_paid_earlier(call, context)
        if name == "cumulative":
            return (yield from self._bind_cumulative(call, context))
        if name in CURVE_SIGNATURES and not self._is_own_function(name, context):
            return (yield from (self._bind_curve if name in CURVE_MAKERS else self._bind_reading)(call, context))
        if name not in FUNCTIONS:
            return self.terms.fault(unknown.explain_unknown_function(call, context, self.declarations))
        function = FUNCTIONS[name]
        matched = match_arguments(call, function.parameters, function.defaults)
        if isinstance(matched, Diagnostic):
            return self.terms.fault(matched)
        if function.defaults or "..." in function.parameters:
            warn_of_commas(call.arguments, self.diagnostics)
        args = [(yield from self._numeric_term(matched[0], context))]
        if function in (fn.IF, fn.CHOOSE):
            return (yield from self._bind_choice(call, args[0], matched[1:], context))
        for argument in matched[1:]:
            args.append((yield from self._numeric_term(argument, context)))
        return self._apply(function, args, call.span, context)

    def _is_own_function(self, name: str, context: Context) -> bool:
        """Whether the model has a function of this name elsewhere. Then a call out of its reach is an error."""
        declared = self.declarations.all_names.get(name)
        is_function = isinstance(declared, s.Let) and bool(declared.parameters)
        return is_function and not (context.within and context.within.name.name == name)

    def _bind_choice(self, call: s.Call, first: Term, arms: Sequence[s.Formula], context: Context) -> Recursion[Term]:
        """`if` or `choose`. An arm that is never taken is not bound: it may read names that are undefined here."""
        function = FUNCTIONS[call.function.name]
        if isinstance(first, NumberTerm) and (function is fn.IF or first.value in range(1, len(arms) + 1)):
            index = 0 if first.value else 1
            chosen = arms[index if function is fn.IF else int(first.value) - 1]
            self.bindings.untaken |= {arm.span: arm for arm in arms if arm is not chosen}
            taken: Term = yield self._bind_expression(chosen, context)
            return taken
        values = yield from self._bind_all(arms, context)
        if any(isinstance(value, CurveTerm) for value in values):
            return self._choose_curve(call, first, values, context)
        if not all(value.is_text or value.broken for value in values):
            values = [self._require_number(value, arm) for value, arm in zip(values, arms, strict=True)]
        return self._apply(function, [first, *values], call.span, context)

    def _bind_reduction(self, reduction: s.Reduction, context: Context) -> Recursion[Term]:
        """A sum or product: its item, bound once for each value of the index."""
        if fault := sums.check_reduction(reduction):
            return self.terms.fault(fault)
        if self.observer and (replacement := self.observer.before_reduction(reduction)):
            return replacement
        limits = []
        for formula in reduction.over if len(reduction.over) == 2 else ():
            limits.append((yield from self._numeric_term(formula, context)))
        if isinstance(table := reduction.over[0], s.Name) and not limits and table.name in self.declarations.tables:
            self.bindings.read.add(self.declarations.tables[table.name].name.span)
        values = sums.list_index_values(reduction, limits, self.lookups, sums.MAX_ITEMS - self._items)
        if not values or not isinstance(values, list):
            self.bindings.untaken[reduction.item.span] = reduction.item
        if not isinstance(values, list):
            return values
        self._items += len(values)
        items, parts = [], len(self._parts)
        for value in values:
            inner = replace(context, arguments={**context.arguments, reduction.index.name: value})
            items.append((yield from self._numeric_term(reduction.item, inner)))
            if items[-1].broken:
                return items[-1]
        del self._parts[parts:]  # a message gives the sum's value, and not that of each name in each item
        term = sums.combine(self.terms, sums.REDUCTIONS[reduction.function.name], items)
        term = self._record_origin(term, reduction.span, context)
        return self.observer.after_reduction(limits, term) if self.observer else term

    def _bind_cumulative(self, call: s.Call, context: Context) -> Recursion[Term]:
        matched = match_arguments(call, ["x"], {})
        if isinstance(matched, Diagnostic):
            return self.terms.fault(matched)
        outer, self._reads = self._reads, 0
        summand = yield from self._numeric_term(matched[0], context)
        # After a `set`, a tracker's term may be a constant, so the names tell more than the term does.
        reads_person = any(self._reads & self._bit(name) for name in self.declarations.tracks)
        self._reads |= outer
        stage = yield from self._bind_name(s.Name("_stage", span=call.span), context)
        return sums.accumulate(self.terms, call, summand, stage, reads_person=reads_person)

    def _bind_trait(self, drawn: TraitDraw, context: Context) -> Recursion[Term]:
        """A trait: the quantile of its distribution or curve at the person's random number."""
        trait, call = drawn.trait, drawn.trait.distribution
        name, args = call.function.name, [self.terms.intern(RandomTerm, (), trait.name.name, trait.each_cycle)]
        if not is_distribution(call, is_let=isinstance(self.declarations.all_names.get(name), s.Let)):
            args.append((yield from self._bind_drawn_time(call, args[0], context)))
            return self.terms.intern(TraitTerm, tuple(args), None, (), trait.name.name)
        try:
            given = match_trait_arguments(call)
        except ModelError as fault:
            return self.terms.fault(fault.diagnostics[0])
        for argument in given.values():
            args.append((yield from self._numeric_term(argument, context)))
        term = self.terms.intern(TraitTerm, tuple(args), name, tuple(given), trait.name.name)
        return self._record_origin(term, call.span, context)

    def _bind_count(self, call: s.Call, context: Context) -> Term:
        if self.observer and (replacement := self.observer.before_count(call)):
            return replacement
        definition = self._find(COUNTABLE, context)
        if definition is None or definition.sets is None:
            hint = "Use it in a state, a measure or `horizon until`. Nobody is in a state before they arrive."
            return self.fault("misplaced", "`count` has no chain to count here.", call.span, hint)
        states = list_counted_states(call, definition.sets, context)
        return self.terms.fault(states) if isinstance(states, Diagnostic) else self.terms.intern(CountTerm, (), states)

    def _bind_paid_earlier(self, call: s.Call, context: Context) -> Term:
        if self.observer and (replacement := self.observer.before_count(call)):
            return replacement
        name = call.function.name
        if self._find(IN_HORIZON, context) is None:
            hint = "A measure reads a payoff in each cycle by its name, and an outcome reads its total."
            return self.fault("misplaced", f"Only `horizon until` can read `{name}`.", call.span, hint)
        account = find_paid_account(call, list(self.declarations.accounts))
        if isinstance(account, Diagnostic):
            return self.terms.fault(account)
        return self.terms.intern(PaidEarlierTerm, (), account, name == "paid_so_far")

    def _bind_lookup(self, lookup: s.Lookup, context: Context) -> Recursion[Term]:
        keys = yield from self._bind_all(lookup.keys, context)
        warn_of_commas(lookup.keys, self.diagnostics)
        table = self.declarations.tables.get(lookup.table.root)
        if table:
            self.bindings.read.add(table.name.span)
        return self.lookups.bind(lookup, keys, lambda term: self._record_origin(term, lookup.span, context))

    def bind_argument(self, formula: s.Formula, context: Context, sets: StateSets) -> Term | TimedArgument:
        """Bind a subtree's argument. A state's name may be used there in `count`, besides being jumped to."""
        outer, self._reads = self._reads, 0
        term = self.bind(formula, context)
        reads, self._reads = self._reads, self._reads | outer
        if isinstance(formula, s.Name) and formula.name in sets and formula.name not in context.arguments:
            return self.terms.intern(CountTerm, (term,), sets[formula.name])
        timed = any(reads & self._bit(name) for name in CLOCKS)
        return TimedArgument(term, formula, context) if timed and not context.scope.find(COUNTABLE) else term
