"""Translate terms into spreadsheet formulas. A term that has a name, or would be long, gets its own cell or column."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple, Protocol, assert_never, runtime_checkable

from sojourn.grammar.diagnostics import NOWHERE, Span, describe_line
from sojourn.grammar.recursion import Recursion, run_recursion
from sojourn.grammar.wording import shorten
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.attributes import PersonAttributes
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import POPULATION, STAGE, TUNNEL, Term, bits
from sojourn.workbook.worksheets import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH, cannot_hold

TEST, SUM, PRODUCT, CALL, ATOM = range(5)  # precedence, from the loosest
TIMED = STAGE | POPULATION  # the flags of a term that varies by stage
# Past these, a part of a formula gets its own cell: in characters, in characters over all repeats, and in brackets.
_MAX_INLINE_LENGTH, _MAX_REPEATED_LENGTH, _MAX_INLINE_DEPTH = 240, 80, 12
_PLACEHOLDER = re.compile(r"\{(\w+)(\??)\}")
# The precedence that an operand needs, by the sign that it comes after or before.
_AFTER = {"-": PRODUCT, "*": PRODUCT, "/": CALL}
_BEFORE = {"*": PRODUCT, "/": PRODUCT}
_NOUNS = {"+": "sum", "-": "difference", "*": "product", "/": "ratio"}


class CellFormula(NamedTuple):
    """A spreadsheet formula, without its `=`."""

    code: str
    precedence: int = ATOM  # that of its outermost operator
    may_fail: bool = False  # it can give an error, such as #DIV/0!

    def operand(self, least: int = SUM) -> str:
        """Its code as a number, in brackets if its precedence is below `least`."""
        if self.precedence == TEST:
            return f"IF({self.code},1,0)"
        return self.code if self.precedence >= least else f"({self.code})"


_FAULT = CellFormula("NA()", CALL, may_fail=True)


@dataclass(frozen=True, eq=False)
class FormulaContext:
    """The people for whom a term is read: anyone, or those with one value of `_tunnel` and of each tracker."""

    evaluator: Evaluator  # gives the cells' cached values
    attributes: PersonAttributes | None = None  # None for anyone
    trackers: Sequence[str] = ()  # the trackers' names

    def attribute_values(self, flags: int, trackers: int) -> tuple[tuple[str, float], ...]:
        """The names and values of those attributes that a term with these flags and trackers reads."""
        if self.attributes is None:
            return ()
        values = [("_tunnel", float(self.attributes.tunnel[0]))] if flags & TUNNEL else []
        for index in bits(trackers):
            if index in self.attributes.trackers:
                values.append((self.trackers[index], float(self.attributes.trackers[index][0])))
        return tuple(values)

    def describe(self, label: str, flags: int, trackers: int) -> str:
        """The label with those attributes, such as `Sick [_tunnel 2, falls 1]`."""
        values = ", ".join(f"{name} {value:g}" for name, value in self.attribute_values(flags, trackers))
        return f"{label} [{values}]" if values else label


class FormulaStore(Protocol):
    """Where formulas get cells of their own: a sheet of single values, or one with a row for each stage."""

    cache: dict[Hashable, CellFormula]  # the formulas written so far, by term and attributes

    def store(self, section: str, label: str, code: str, values: Array) -> str:
        """Give the formula a cell or a column, and return the reference to it."""

    def template(self, term: Term) -> str:
        """The formula of a term that is not a function, with `{0}` and `{1}` for its arguments."""


@runtime_checkable
class StageStore(FormulaStore, Protocol):
    """A store with a row for each stage."""

    def store_running_sum(self, label: str, code: str, values: Array, stage: str | None) -> str:
        """Add a column that totals `code` over the rows before. Returns its cell in this row, or else at `stage`."""


def number_formula(value: float) -> CellFormula:
    """A number as a formula, at full precision."""
    code = repr(float(value) + 0.0).upper().removesuffix(".0")
    return CellFormula(code, SUM if value < 0 else ATOM)


@lru_cache(maxsize=1024)
def _precedence(template: str) -> int:
    if _PLACEHOLDER.fullmatch(template):
        return ATOM
    outside = {sign for sign, depth in zip(template, _depths(template), strict=True) if not depth}
    for signs, precedence in (("<=>", TEST), ("+-", SUM), ("*/", PRODUCT)):
        if outside & set(signs):
            return precedence
    return CALL


def _depths(code: str) -> list[int]:
    return list(accumulate((sign == "(") - (sign == ")") for sign in code))


def _nesting(code: str) -> int:
    return max(_depths(re.sub(r"[^()]+", "", re.sub(r'"[^"]*"', "", code))), default=0)


def check_formula_size(code: str, span: Span) -> str:
    """Return the formula, or raise `ModelError` if it is too long or too deeply nested for a spreadsheet."""
    if len(code) >= MAX_FORMULA_LENGTH or _nesting(code) >= MAX_FORMULA_DEPTH:
        limits = f"{MAX_FORMULA_LENGTH:,} characters or {MAX_FORMULA_DEPTH} levels"
        what = f"a formula of more than {limits}, as this one would be"
        raise cannot_hold(what, span, "Split it into parts, or keep a long list of values in a table.")
    return code


class FormulaWriter:
    """Writes terms as formulas. Parts that vary by stage are stored in `timed`, and the others in `timeless`."""

    def __init__(self, timeless: FormulaStore, timed: FormulaStore | None = None) -> None:
        self._timeless, self._timed = timeless, timed or timeless
        self.span = NOWHERE  # the line that is being written, for errors and labels

    def write(self, term: Term, context: FormulaContext) -> CellFormula:
        """The term's formula, after storing its named and long parts in cells of their own."""
        return run_recursion(self._write(term, context))

    def code(self, term: Term, context: FormulaContext) -> str:
        """The term's formula as text that gives a number."""
        return self.write(term, context).operand()

    def reference(self, term: Term, context: FormulaContext, section: str, label: str) -> CellFormula:
        """Store the term under this label and return the reference, unless it is a reference or a number already."""
        formula = self.write(term, context)
        if formula.precedence == ATOM or isinstance(term, t.NumberTerm):
            return formula
        return self._store(term, context, formula, section, label)

    def _store_for(self, term: Term) -> FormulaStore:
        return self._timed if term.flags & TIMED else self._timeless

    def _store(self, term: Term, context: FormulaContext, inline: CellFormula, section: str, label: str) -> CellFormula:
        store, values = self._store_for(term), context.evaluator(term)
        values = values + (1 if isinstance(term, t.RowTerm) else 0)  # a sheet counts rows from 1
        reference = store.store(section, context.describe(label, term.flags, term.trackers), inline.operand(), values)
        stored = CellFormula(reference, ATOM, inline.may_fail)
        store.cache[term, context.attribute_values(term.flags, term.trackers)] = stored
        return stored

    def _write(self, term: Term, context: FormulaContext) -> Recursion[CellFormula]:
        store, attributes = self._store_for(term), context.attribute_values(term.flags, term.trackers)
        if cached := store.cache.get((term, attributes)):
            return cached
        if term.broken:
            return _FAULT
        match term:
            case t.NumberTerm():
                return number_formula(float(term.value))
            case t.TextTerm():
                return self._quoted(term.string)
            case t.TunnelTerm() | t.TrackerTerm():
                return number_formula(attributes[0][1]) if attributes else _FAULT
            case t.EmptyTerm() | t.FaultTerm() | t.RandomTerm() | t.TraitTerm() | t.SymbolTerm():
                return _FAULT
            case t.CurveTerm() | t.LifeTableTerm() | t.StepsTerm() | t.NumericalTerm() | t.VariableTerm():
                raise cannot_hold("this reading of a curve", self.span, "Give the survival as a formula of `_time`.")
            case t.InputTerm() | t.StageTerm() | t.CountTerm() | t.PaidTerm() | t.PaidEarlierTerm() | t.ResultTerm():
                return CellFormula(store.template(term))
            case t.ColumnTerm() | t.MeanTerm() | t.RunningProductTerm():
                return CellFormula(store.template(term))
            case t.RunningSumTerm():
                store.cache[term, attributes] = formula = yield from self._write_running_sum(term, context)
                return formula
            case t.CallTerm() | t.NamedTerm() | t.RowTerm() | t.CellTerm():
                pass  # these are written from their arguments, below
            case _:
                assert_never(term)
        args: list[CellFormula] = []
        for argument in term.args:
            args.append((yield self._write(argument, context)))
        if term.op is Op.OR_ELSE and not args[0].may_fail:
            return args[0]
        formula = self._fill_template(term, args, context)
        if isinstance(term, t.NamedTerm):
            return self._store(term, context, formula, "Lets", term.name)
        if isinstance(term, t.RowTerm):
            return self._store(term, context, formula, "Lets", f"row in {term.table.name}")
        if not term.is_text and (len(formula.code) > _MAX_INLINE_LENGTH or _nesting(formula.code) > _MAX_INLINE_DEPTH):
            return self._store(term, context, formula, "Working", self._part_label(term))
        store.cache[term, attributes] = formula
        return formula

    def _write_running_sum(self, term: Term, context: FormulaContext) -> Recursion[CellFormula]:
        summand, stage = term.args
        assert isinstance(self._timed, StageStore), "outside a chain, the compiler has made it 0"
        yield self._write(summand, context)  # so that `reference` finds it cached, and does not recurse
        label = summand.name if isinstance(summand, t.NamedTerm) else f"summand for {describe_line(self.span)}"
        added = self.reference(summand, context, "Working", label)
        row = None if isinstance(stage, t.StageTerm) else (yield self._write(stage, context)).operand()
        code = self._timed.store_running_sum(f"cumulative {label}", added.operand(), context.evaluator(summand), row)
        return CellFormula(code, CALL if row else ATOM, added.may_fail or bool(row))

    def _part_label(self, term: Term) -> str:
        noun = "cell"  # of a table: a row and a let have their own places already
        if isinstance(term, t.CallTerm):
            name = term.function.name
            noun = _NOUNS.get(name, name if name[0].isalpha() else "part")
        return f"{noun} for {describe_line(self.span)}"

    def _quoted(self, string: str) -> CellFormula:
        if len(string) > 255 or any(sign < " " for sign in string):
            what = f"the text `{shorten(string)}` in a formula"
            raise cannot_hold(what, self.span, "Use up to 255 plain characters.")
        return CellFormula('"' + string.replace('"', '""') + '"')

    def _template(self, term: Term) -> str:
        """The term's formula with numbered places for its arguments. Common special cases get a simpler one."""
        if not isinstance(term, t.CallTerm):
            return "{0}" if isinstance(term, t.NamedTerm) else self._timeless.template(term)
        function, last = term.function, term.args[-1]
        if term.op in (Op.EQUAL, Op.NOT_EQUAL) and any(argument.is_text for argument in term.args):
            return "IF(EXACT({0},{1}),1,0)" if term.op is Op.EQUAL else "IF(EXACT({0},{1}),0,1)"  # `=` ignores case
        whole = isinstance(last, t.NumberTerm) and last.value.denominator == 1
        if whole and (term.op is fn.ROUND or (term.op is Op.POWER and not last.equals(0))):
            return "ROUND({0},{1})" if term.op is fn.ROUND else "POWER({0},{1})"
        if not isinstance(function.spreadsheet, str):
            return function.spreadsheet(len(term.args))
        position = function.parameters.index
        template = _PLACEHOLDER.sub(lambda match: f"{{{position(match[1])}{match[2]}}}", function.spreadsheet)
        if last.equals(1) and function.defaults:  # leave out a factor or divisor of 1
            return re.sub(rf"[*/]\{{{len(term.args) - 1}\}}", "", template)
        return template

    def _fill_template(self, term: Term, args: list[CellFormula], context: FormulaContext) -> CellFormula:
        """The term's template filled with these formulas, of which long or repeated ones are stored first."""
        template = self._template(term)
        for index, (argument, formula) in enumerate(zip(term.args, args, strict=True)):
            long = len(formula.code) * template.count(f"{{{index}}}") > max(_MAX_REPEATED_LENGTH, len(formula.code))
            crowded = len(formula.code) * len(args) > MAX_FORMULA_LENGTH // 2
            if (long or crowded) and formula.precedence != ATOM and not argument.is_text:
                args[index] = self.reference(argument, context, "Working", self._part_label(argument))

        def filled(match: re.Match[str]) -> str:
            formula = args[int(match[1])]
            if match[2]:
                return formula.code
            before, after = template[: match.start()][-1:], template[match.end() :][:1]
            return formula.operand(max(_AFTER.get(before, SUM), _BEFORE.get(after, SUM)))

        never_fails = term.function.never_fails if isinstance(term, t.CallTerm) else isinstance(term, t.NamedTerm)
        may_fail = term.op is not Op.OR_ELSE and (not never_fails or any(formula.may_fail for formula in args))
        precedence = max(args[0].precedence, SUM) if isinstance(term, t.NamedTerm) else _precedence(template)
        return CellFormula(check_formula_size(_PLACEHOLDER.sub(filled, template), self.span), precedence, may_fail)
