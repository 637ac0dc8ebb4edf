"""Work out a family's factors: the values on its `for` lines, and the combinations that its `where` lines keep.

The members must be known before the model is lowered, so these formulas are bound on their own, at the top level.
They may read lets and tables, but nothing that an analysis moves or that changes during a run.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from math import floor, isfinite, prod

import numpy as np
from numpy.typing import NDArray

from sojourn.compiler.binding.binder import Binder
from sojourn.compiler.binding.calls import warn_of_commas
from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.scope import Context, Definition
from sojourn.compiler.binding.unknown import BUILT_IN, NOT_HERE
from sojourn.compiler.declarations import Declarations
from sojourn.compiler.request import Request
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, Span, error
from sojourn.grammar.recursion import reachable
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import MAX_ARMS
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import CallTerm, FaultTerm, NumberTerm, Term, TextTerm, bottom_up

MAX_COMBINATIONS = 10_000_000  # that `where` is tried on
_CHUNK = 50_000  # combinations that are tried at once
_EXACT_OPS = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.NEGATE)
Value = s.Number | s.Text
Combinations = NDArray[np.intp]  # (combinations, factors): the position of each factor's value


@dataclass(frozen=True)
class Factor:
    """A `for` line, with its values worked out."""

    line: s.For
    values: Sequence[Value]

    @property
    def name(self) -> str:
        """The name by which formulas and labels read it."""
        return self.line.name.name


def spell_value(value: Value) -> str:
    """A text as it is, and a number as its shortest decimal, such as `0.5` or `-10`."""
    if isinstance(value, s.Text):
        return value.value
    return f"{Decimal(repr(float(value.value))).normalize():f}"


def names_read(family: s.Variant, declarations: Declarations) -> set[str]:
    """The names that a family's `for` and `where` lines read, directly or through lets, other than its factors."""
    factors = {line.name.name for line in family.lines(s.For)}
    formulas = {let.name.name: [let.formula] for let in declarations.lets if let.name.name not in factors}
    for let in family.lines(s.Let):
        formulas.setdefault(let.name.name, []).append(let.formula)
    written = [formula for line in family.body if isinstance(line, s.For | s.Where) for formula in line.formulas()]
    return reachable(_names_in(written), lambda name: _names_in(formulas.get(name, []))) - factors


def _names_in(formulas: Sequence[s.Formula]) -> set[str]:
    return {name.root for name in s.find_names(formulas)}


def _refuse_dashed_range(value: s.Formula) -> None:
    """Raise an error for a value such as `1-3`, which is meant as a range or a band, and would be -2."""
    match value:
        case s.Operation(operators=("-",), operands=(s.Number() as low, s.Number() as high)) if low.value < high.value:
            difference = spell_value(s.Number(low.value - high.value, span=value.span))
            message = f"`{value.span.text}` looks like a range, but would be the one value {difference}."
            hint = (
                f"For each value from one to the other, write `{low.span.text} .. {high.span.text}`. "
                f"For the name of a band, put it in quotes. For the difference, write `{difference}`."
            )
            raise ModelError(error("family", message, value.span, hint))


class FactorBinder:
    """Binds the `for` and `where` lines of one family. A fault raises `ModelError`."""

    def __init__(
        self, family: s.Variant, declarations: Declarations, request: Request, diagnostics: Diagnostics
    ) -> None:
        self.family, self.diagnostics, self.terms = family, diagnostics, Terms()
        read = names_read(family, declarations)
        if declarations.tables.keys().isdisjoint(read | _names_in([let.formula for let in request.overrides])):
            declarations = copy(declarations)
            declarations.tables = {}  # whose files would be read for nothing
        uncertain = {name.root for param in declarations.params for name in param.names}
        for name in sorted(uncertain & declarations.tables.keys() & read):
            hint = "The members are fixed before any run. Put what they need in a table without a `param` line."
            message = f"The members of `{family.name.name}` cannot depend on the table `{name}`, which holds params."
            raise ModelError(error("family", message, family.name.span, hint))
        lookups = Lookups(declarations, request.sources, self.terms, diagnostics)
        self.binder = binder = Binder(lookups, diagnostics, None)
        hint = "The members are fixed before any run. Use a number, or a `let` that is one."
        unknown = [self._refuse(name, hint) for name in (*BUILT_IN, *declarations.tracks, *declarations.traits)]
        hint = "The members are fixed before any run, and an analysis may move a param. Use a number, or a `let`."
        unknown += [self._refuse(name.name, hint) for param in declarations.params for name in param.names]
        top = binder.enter(Context(binder.new_scope(None, unknown)), declarations.lets)
        self.top = binder.enter(top, request.overrides)
        lookups.cells.read_with(lambda formula: binder.bind_number(formula, self.top)[0])
        lookups.cells.bind_all()

    def factors(self) -> list[Factor]:
        """The family's factors, in order."""
        lines, factors = self.family.lines(s.For), []
        for line in lines:
            hint = "Every value goes with every other. To leave some combinations out, add a `where` line."
            others = [self._refuse(other.name.name, hint, "A factor's values") for other in lines if other is not line]
            context = self.binder.enter(Context(self.binder.new_scope(self.top.scope, others)), self._own_lets)
            warn_of_commas(line.values, self.diagnostics)
            values: list[Value] = []
            for written in line.values:
                if isinstance(written, s.Range):
                    values += self._steps(written, context, MAX_ARMS - len(values))
                else:
                    _refuse_dashed_range(written)
                    values.append(self._value(written, context))
                if type(values[-1]) is not type(values[0]):
                    message = f"`{line.name.name}` has both numbers and texts as its values."
                    raise ModelError(error("type", message, written.span, "Make them all numbers, or all texts."))
            factors.append(Factor(line, values))
        return factors

    def combinations(self, factors: Sequence[Factor]) -> Combinations:
        """The combinations that meet every `where`, with the last factor changing fastest."""
        conditions, name = self.family.lines(s.Where), self.family.name
        total = prod(len(factor.values) for factor in factors)
        if total > (MAX_COMBINATIONS if conditions else MAX_ARMS):
            limit = f"{MAX_COMBINATIONS:,} that `where` can choose from" if conditions else f"{MAX_ARMS:,} members"
            message = f"`{name.name}` has {total:,} combinations, which is more than the limit of {limit}."
            raise too_large(message, name.span)
        where = [(line, self._bind_condition(line, factors)) for line in conditions]
        columns = [_column(factor) for factor in factors] if where else []
        kept = []
        for chunk in _chunks(factors, total):
            for line, condition in where:
                chunk = chunk[self._holds(line, condition, factors, columns, chunk)] if len(chunk) else chunk
            kept.append(chunk)
            if sum(map(len, kept)) > MAX_ARMS:
                message = f"Even after `where`, `{name.name}` has more than the limit of {MAX_ARMS:,} members."
                raise too_large(message, name.span)
        if not any(map(len, kept)):
            message = f"No combination of the factors meets `where`, so `{name.name}` has no members."
            raise ModelError(error("family", message, conditions[0].span, "Check the condition against the values."))
        return np.concatenate(kept)

    @property
    def _own_lets(self) -> list[s.Let]:
        return self.family.lines(s.Let)

    def _refuse(self, name: str, hint: str, subject: str = "A family's members") -> Definition:
        """A definition that is an error wherever it is read."""
        fault = error("family", f"{subject} cannot depend on `{name}`.", hint=hint)
        return Definition(s.Name(name), term=self.terms.fault(fault))

    def _require_sound(self, term: Term) -> Term:
        """The term, unless it holds a fault. One that is reported already raises an error without diagnostics."""
        if term.broken:
            faults = (part.diagnostic for part in bottom_up([term]) if isinstance(part, FaultTerm))
            raise ModelError(*(_reword(fault) for fault in faults if fault))
        return term

    def _value(self, formula: s.Formula, context: Context) -> Value:
        if isinstance(formula, s.Number | s.Text):
            return formula
        if isinstance(formula, s.List):
            hint = "Leave out the brackets: `for age in 50, 60`."
            raise ModelError(error("type", "A factor's values stand without brackets.", formula.span, hint))
        term = self._require_sound(self.binder.bind(formula, context))
        if isinstance(term, TextTerm):
            return s.Text(term.string, span=formula.span)
        if isinstance(term, NumberTerm):
            return s.Number(term.value, span=formula.span)
        number = Evaluator({}, 1).scalar(term)
        if term.is_text or not isfinite(number):
            hint = "Write a number, or a text in quotes."
            raise ModelError(error("not-finite", f"`{formula.span.text}` has no value.", formula.span, hint))
        return s.Number(Fraction(repr(number)), span=formula.span)

    def _number(self, formula: s.Formula, context: Context) -> Fraction:
        value = self._value(formula, context)
        if isinstance(value, s.Text):
            hint = "List texts one by one, with commas between them."
            raise ModelError(error("type", "A range is made of numbers, but this is text.", formula.span, hint))
        return value.value

    def _steps(self, written: s.Range, context: Context, most: int) -> list[s.Number]:
        """The values of `first .. last by step`, if there are no more than `most`."""
        first, last = self._number(written.first, context), self._number(written.last, context)
        step = self._number(written.step, context) if written.step else Fraction(1)
        start, end = spell_value(s.Number(first)), spell_value(s.Number(last))
        if not step or (last - first) * step < 0:
            message = f"Steps of {spell_value(s.Number(step))} never lead from {start} to {end}."
            size = spell_value(s.Number((abs(step) or Fraction(1)) * (-1 if last < first else 1)))
            span = (written.step or written).span
            raise ModelError(error("family", message, span, f"Write `{start} .. {end} by {size}`."))
        count = floor((last - first) / step) + 1
        if count > most:
            shown = f"{count:,}" if count < 10**18 else "countless"
            raise too_large(f"This range has {shown} values, and a factor may have {MAX_ARMS:,}.", written.span)
        values = [s.Number(first + index * step, span=written.span) for index in range(count)]
        if values[-1].value != last:
            message = f"These steps stop at {spell_value(values[-1])}, so {end} is not among the values."
            hint = f"End the range at {spell_value(values[-1])}. To have {end} too, add it after a comma."
            self.diagnostics.warn("family", message, written.last.span, hint)
        return values

    def _bind_condition(self, line: s.Where, factors: Sequence[Factor]) -> Term:
        """The condition's term, in which each factor is the input of its position."""
        terms, definitions = self.terms, [Definition(let.name, let) for let in self._own_lets]
        for index, factor in enumerate(factors):
            term = terms.input(index)
            if texts := [terms.text(value.value) for value in factor.values if isinstance(value, s.Text)]:
                term = terms.apply(fn.CHOOSE, term, *texts)
            definitions.append(Definition(factor.line.name, term=term))
        context = Context(self.binder.new_scope(self.top.scope, definitions))
        return self._require_sound(self.binder.bind_number(line.condition, context)[0])

    def _holds(
        self,
        line: s.Where,
        condition: Term,
        factors: Sequence[Factor],
        columns: Sequence[NDArray[np.object_]],
        chunk: Combinations,
    ) -> NDArray[np.bool_]:
        """Which of these combinations meet the condition."""
        inputs = [column[chunk[:, index]] for index, column in enumerate(columns)]
        values = _evaluate(self.terms, condition, inputs)
        if not np.isfinite(values).all():
            first = chunk[np.flatnonzero(~np.isfinite(values))[0]]
            at = ", ".join(
                f"{factor.name} = {spell_value(factor.values[i])}" for factor, i in zip(factors, first, strict=True)
            )
            hint = "Look for a division by zero, or a key that a table lacks. A `where` line above can rule it out."
            raise ModelError(error("not-finite", f"This condition has no value for {at}.", line.condition.span, hint))
        holds: NDArray[np.bool_] = values != 0
        return holds


def _reword(fault: Diagnostic) -> Diagnostic:
    """An error in words that suit these lines: a param is of no use here, and an input is a factor."""
    if fault.code == "misplaced" and fault.message.endswith("depends on a param."):
        message = "In `where`, the limits of a sum or a product cannot depend on a factor."
        return replace(fault, message=message, hint=fault.hint.partition(" Or make")[0])
    if fault.code == NOT_HERE:
        return error("undefined", f"{fault.message}.", fault.span, fault.hint)
    if fault.code == "undefined" and fault.hint.startswith("Declare it with `param"):
        return replace(fault, hint=f'Define it with `let`. If it is a text, write `"{fault.span.text}"`.')
    return fault


def too_large(message: str, span: Span) -> ModelError:
    """The error for a family with too many members."""
    return ModelError(error("limit", message, span, "Take larger steps, and then finer ones around the best."))


def _chunks(factors: Sequence[Factor], total: int) -> Iterator[Combinations]:
    """Every combination, some at a time."""
    for start in range(0, total, _CHUNK):
        numbers = np.arange(start, min(start + _CHUNK, total))
        chunk = np.empty((len(numbers), len(factors)), dtype=np.intp)
        for index in reversed(range(len(factors))):
            numbers, chunk[:, index] = np.divmod(numbers, len(factors[index].values))
        yield chunk


def _column(factor: Factor) -> NDArray[np.object_]:
    """A factor's exact values, or for texts their positions from 1. Whole numbers are ints, which are much quicker."""
    numbers = [Fraction(i) if isinstance(v, s.Text) else v.value for i, v in enumerate(factor.values, 1)]
    return np.array([_int_if_whole(number) for number in numbers], dtype=object)


def _int_if_whole(number: Fraction) -> Fraction | int:
    return number.numerator if number.denominator == 1 else number


def _evaluate(terms: Terms, condition: Term, inputs: Sequence[NDArray[np.object_]]) -> Array:
    """A condition's value for each combination. Sums of factors are exact, as in a member, so 0.1 + 0.2 - 0.3 is 0."""
    exact = {terms.input(index): values for index, values in enumerate(inputs)}
    replaced: dict[Term, Term] = {}  # each term, with every exact part as an input
    for part in bottom_up([condition]):
        args = [_int_if_whole(arg.value) if isinstance(arg, NumberTerm) else exact.get(arg) for arg in part.args]
        compute = part.function.exact if isinstance(part, CallTerm) and part.op in _EXACT_OPS else None
        if compute and part.inputs and all(arg is not None for arg in args):
            exact[part] = np.asarray(compute(*args), dtype=object)
            replaced[part] = terms.input(len(exact) - 1)
        else:
            replaced[part] = terms.with_args(part, tuple(replaced[arg] for arg in part.args)) if part.args else part
    size, read = len(inputs[0]), replaced[condition].inputs
    try:
        given = {index: values.astype(float) for index, values in enumerate(exact.values()) if read >> index & 1}
    except OverflowError:
        return np.full(size, np.nan)
    return Evaluator(given, size).per_set(replaced[condition])
