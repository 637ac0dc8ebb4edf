"""Translate terms into spreadsheet formulas. A term that has a name, or would be long, gets its own cell or column."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple, Protocol, assert_never, runtime_checkable

import numpy as np

from sojourn.grammar.diagnostics import NOWHERE, Span, describe_line
from sojourn.grammar.recursion import Recursion, run_recursion
from sojourn.grammar.wording import shorten
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.attributes import PersonAttributes
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import POPULATION, STAGE, TUNNEL, VARIABLE, Term, bits
from sojourn.workbook.labels import Place
from sojourn.workbook.recipes import PLACEHOLDER, Recipe, call_recipe
from sojourn.workbook.worksheets import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH, cannot_hold

TEST, SUM, PRODUCT, CALL, ATOM = range(5)  # precedence, from the loosest
TIMED = STAGE | POPULATION  # the flags of a term that varies by stage
# Past these, a part of a formula gets its own cell: in characters, in characters over all repeats, and in brackets.
_MAX_INLINE_LENGTH, _MAX_REPEATED_LENGTH, _MAX_INLINE_DEPTH = 240, 80, 12
# The precedence that an operand needs, by the sign that it comes after or before.
_AFTER = {"-": PRODUCT, "*": PRODUCT, "/": CALL}
_BEFORE = {"*": PRODUCT, "/": PRODUCT}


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


class Reading(NamedTuple):
    """For whom a curve is read, and where."""

    context: FormulaContext
    place: Place
    span: Span

    @property
    def subject(self) -> str:
        """What the curve is called."""
        return self.place.subject(self.span)


class ValueStore(FormulaStore, Protocol):
    """The store of single values, which also knows the tables and the curves' sheets."""

    terms: Terms  # makes the steps of working, which are no part of the model

    def curve_recipe(self, term: t.TableCurveTerm | t.NumericalTerm, reading: Reading) -> Recipe:
        """How to write a reading of a curve that needs a table or a sheet."""

    def check_reach(self, where: str, reference: str, limit: str) -> None:
        """Add a check that fails if this cell gives `OUT_OF_REACH`."""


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
    if PLACEHOLDER.fullmatch(template):
        return ATOM
    outside = {sign for sign, depth in zip(template, _depths(template), strict=True) if not depth}
    for signs, precedence in (("<=>", TEST), ("+-", SUM), ("*/", PRODUCT)):
        if outside & set(signs):
            return precedence
    return CALL


def _depths(code: str) -> list[int]:
    return list(accumulate((sign == "(") - (sign == ")") for sign in code))


def _nests_deeper(code: str, levels: int) -> bool:
    if code.count("(") <= levels:  # as in most formulas
        return False
    return max(_depths(re.sub(r"[^()]+", "", re.sub(r'"[^"]*"', "", code))), default=0) > levels


def check_formula_size(code: str, span: Span) -> str:
    """Return the formula, or raise `ModelError` if it is too long or too deeply nested for a spreadsheet."""
    if len(code) >= MAX_FORMULA_LENGTH or _nests_deeper(code, MAX_FORMULA_DEPTH - 1):
        limits = f"{MAX_FORMULA_LENGTH:,} characters or {MAX_FORMULA_DEPTH} levels"
        what = f"a formula of more than {limits}, as this one would be"
        raise cannot_hold(what, span, "Split it into parts, or keep a long list of values in a table.")
    return code


class FormulaWriter:
    """Writes terms as formulas. Parts that vary by row are stored in `timed`, and the others in `timeless`."""

    def __init__(self, timeless: ValueStore, timed: FormulaStore | None = None) -> None:
        self._timeless, self._timed = timeless, timed or timeless
        self.span = NOWHERE  # the line that is being written, for errors and labels
        self.place = Place()  # of the terms that it is given

    def write(self, term: Term, context: FormulaContext) -> CellFormula:
        """The term's formula, after storing its named and long parts in cells of their own."""
        return run_recursion(self._write(term, context, self.place))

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
        return self._timed if term.flags & (TIMED | VARIABLE) else self._timeless

    def _store(self, term: Term, context: FormulaContext, inline: CellFormula, section: str, label: str) -> CellFormula:
        store, values = self._store_for(term), context.evaluator(term)
        values = values + (1 if isinstance(term, t.RowTerm) else 0)  # a sheet counts rows from 1
        reference = store.store(section, context.describe(label, term.flags, term.trackers), inline.operand(), values)
        stored = CellFormula(reference, ATOM, inline.may_fail)
        store.cache[term, context.attribute_values(term.flags, term.trackers)] = stored
        return stored

    def _write(self, term: Term, context: FormulaContext, place: Place) -> Recursion[CellFormula]:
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
            case t.EmptyTerm() | t.FaultTerm() | t.RandomTerm() | t.TraitTerm() | t.SymbolTerm() | t.CurveTerm():
                return _FAULT
            case t.InputTerm() | t.StageTerm() | t.CountTerm() | t.PaidTerm() | t.PaidEarlierTerm() | t.ResultTerm():
                return CellFormula(store.template(term))
            case t.ColumnTerm() | t.MeanTerm() | t.RunningProductTerm() | t.VariableTerm():
                return CellFormula(store.template(term))
            case t.RunningSumTerm():
                store.cache[term, attributes] = formula = yield from self._write_running_sum(term, context, place)
                return formula
            case t.CallTerm() | t.NamedTerm() | t.RowTerm() | t.CellTerm():
                pass  # these are written from a recipe, below
            case t.LifeTableTerm() | t.StepsTerm() | t.NumericalTerm():
                pass
            case _:
                assert_never(term)
        recipe = self._recipe(term, context, place)
        places = [place.inside(term, name) for name in recipe.names or [""] * len(recipe.args)]
        args: list[CellFormula] = []
        for argument, inner in zip(recipe.args, places, strict=True):
            args.append((yield self._write(argument, context, inner)))
        if term.op is Op.OR_ELSE and not args[0].may_fail:
            return args[0]
        formula = self._fill_template(term, recipe, args, places, context)
        if recipe.label:
            return self._store_step(term, context, formula, recipe, place.label(term, self.span, recipe.label))
        if isinstance(term, t.NamedTerm):
            return self._store(term, context, formula, "Lets", term.name)
        if isinstance(term, t.RowTerm):
            return self._store(term, context, formula, "Lets", f"row in {term.table.name}")
        is_long = len(formula.code) > _MAX_INLINE_LENGTH or _nests_deeper(formula.code, _MAX_INLINE_DEPTH)
        if is_long and not term.is_text:
            return self._store(term, context, formula, "Working", place.label(term, self.span))
        store.cache[term, attributes] = formula
        return formula

    def _write_running_sum(self, term: Term, context: FormulaContext, place: Place) -> Recursion[CellFormula]:
        summand, stage = term.args
        assert isinstance(self._timed, StageStore), "outside a chain, the compiler has made it 0"
        yield self._write(summand, context, place)  # so that `reference` finds it cached, and does not recurse
        label = summand.name if isinstance(summand, t.NamedTerm) else f"summand for {describe_line(self.span)}"
        total = f"cumulative {label}"
        if place.in_curve:
            label, total = (
                place.label(term, self.span, noun) for noun in ("hazard in the cycle", "sum of the hazards")
            )
        added = self.reference(summand, context, "Working", label)
        row = None if isinstance(stage, t.StageTerm) else (yield self._write(stage, context, place)).operand()
        code = self._timed.store_running_sum(total, added.operand(), context.evaluator(summand), row)
        return CellFormula(code, CALL if row else ATOM, added.may_fail or bool(row))

    def _quoted(self, string: str) -> CellFormula:
        if len(string) > 255 or any(sign < " " for sign in string):
            what = f"the text `{shorten(string)}` in a formula"
            raise cannot_hold(what, self.span, "Use up to 255 plain characters.")
        return CellFormula('"' + string.replace('"', '""') + '"')

    def _recipe(self, term: Term, context: FormulaContext, place: Place) -> Recipe:
        if isinstance(term, t.CallTerm):
            return call_recipe(self._timeless.terms, term)
        if isinstance(term, t.LifeTableTerm | t.StepsTerm | t.NumericalTerm):
            return self._timeless.curve_recipe(term, Reading(context, place, self.span))
        return Recipe("{0}" if isinstance(term, t.NamedTerm) else self._timeless.template(term), term.args)

    def _store_step(
        self, term: Term, context: FormulaContext, inline: CellFormula, recipe: Recipe, label: str
    ) -> CellFormula:
        """Store a step in reading a curve, and see to it that a limit of the workbook is never passed in silence."""
        if recipe.limit and isinstance(term, t.CallTerm):
            is_given = all(np.isfinite(context.evaluator(argument)).all() for argument in term.args)
            if is_given and not np.isfinite(context.evaluator(term)).all():
                raise cannot_hold(recipe.limit, self.span, "Work it out with `sojourn run`, and give it as a number.")
        stored = self._store(term, context, inline, "Working", label)
        # In a trace, the error fails the check of whatever reads it. An outcome would only show a dash.
        if recipe.limit and not term.flags & (TIMED | VARIABLE | TUNNEL):
            self._timeless.check_reach(label, stored.code, recipe.limit)
        return stored

    def _fill_template(
        self, term: Term, recipe: Recipe, args: list[CellFormula], places: list[Place], context: FormulaContext
    ) -> CellFormula:
        """The term's template filled with these formulas, of which long or repeated ones are stored first."""
        template = recipe.template
        for index, (argument, formula) in enumerate(zip(recipe.args, args, strict=True)):
            long = len(formula.code) * template.count(f"{{{index}}}") > max(_MAX_REPEATED_LENGTH, len(formula.code))
            crowded = len(formula.code) * len(args) > MAX_FORMULA_LENGTH // 2
            if (long or crowded) and formula.precedence != ATOM and not argument.is_text:
                args[index] = self.reference(argument, context, "Working", places[index].label(argument, self.span))

        def filled(match: re.Match[str]) -> str:
            formula = args[int(match[1])]
            if match[2]:
                return formula.code
            before, after = template[: match.start()][-1:], template[match.end() :][:1]
            return formula.operand(max(_AFTER.get(before, SUM), _BEFORE.get(after, SUM)))

        never_fails = term.function.never_fails if isinstance(term, t.CallTerm) else isinstance(term, t.NamedTerm)
        may_fail = term.op is not Op.OR_ELSE and (not never_fails or any(formula.may_fail for formula in args))
        precedence = max(args[0].precedence, SUM) if isinstance(term, t.NamedTerm) else _precedence(template)
        return CellFormula(check_formula_size(PLACEHOLDER.sub(filled, template), self.span), precedence, may_fail)
