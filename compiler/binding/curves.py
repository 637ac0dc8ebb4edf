"""Bind survival curves, and the calls that read them. A curve is a term, but no number: see `passes/curves.py`."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from sojourn.compiler.binding import curve_tables
from sojourn.compiler.binding.calls import match_arguments
from sojourn.compiler.binding.clocks import CURVE_CYCLE
from sojourn.compiler.binding.names import NameBinder
from sojourn.compiler.binding.scope import Context
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, ModelError, Span, error
from sojourn.grammar.recursion import Recursion
from sojourn.grammar.wording import join_names, plural, shorten, suggest
from sojourn.runtime.ir import curve_functions as cf
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.curve_families import CURVE_FAMILIES
from sojourn.runtime.ir.curve_kinds import CURVE_MAKERS, CURVE_READINGS, CurveSignature
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import POPULATION, STAGE, TUNNEL, CurveTerm, SymbolTerm, Term, TextTerm
from sojourn.runtime.passes.curves import CurveReader, follows_cycles

_MAX_DEPTH = 100
_CLOCKS = STAGE | TUNNEL | POPULATION
_UNITS = {f"{unit}s": years for unit, years in s.YEARS_IN.items()}


class CurveBinder(NameBinder):
    """The part of the binder that knows curves."""

    @abstractmethod
    def _numeric_term(self, formula: s.Formula, context: Context) -> Recursion[Term]:
        """The term of a formula that must be a number."""

    def curve_reader(self, cycle_length: Term) -> CurveReader:
        """A reader whose terms are traced back to the curves as they are written, for messages."""
        origins = self.bindings.origins
        return CurveReader(
            self.terms, cycle_length, lambda term, curve: origins.setdefault(term, {}).update(origins.get(curve, {}))
        )

    def _curve_term(self, formula: s.Formula, context: Context, *, may_switch: bool = False) -> Recursion[Term]:
        """The term of a formula that must be a curve. If it `may_switch`, an `if` on the clock may choose that."""
        term: Term = yield self._bind_expression(formula, context)
        if term.broken:
            return term
        if not isinstance(term, CurveTerm):
            text = shorten(formula.span.text)
            message = f"`{text}` is {'text' if term.is_text else 'a number'}, but a curve is needed here."
            hint = f"For a constant yearly hazard, write `exponential(rate={text})`."
            if isinstance(formula, s.Call) and formula.function.name.removesuffix("_survival") in CURVE_FAMILIES:
                hint = f"Write `{formula.function.name.removesuffix('_survival')}(…)`, without a time."
            elif isinstance(formula, s.Call) and formula.function.name in CURVE_READINGS and formula.arguments:
                hint = f"Give the curve itself: `{shorten(formula.arguments[0].span.text)}`."
            return self.fault("type", message, formula.span, hint)
        if term.flags & _CLOCKS and not may_switch:
            message = f"`{shorten(formula.span.text)}` switches between curves over time, so survival would jump."
            hint = "To follow one curve's hazard and then another's, write `joined(a, b, at=2)`, or use `waning`."
            return self.fault("curve", message, formula.span, hint)
        return term

    def _choose_curve(self, call: s.Call, first: Term, arms: Sequence[Term], context: Context) -> Term:
        """`if` or `choose` between curves."""
        if not all(isinstance(arm, CurveTerm) or arm.broken for arm in arms):
            message = f"This `{call.function.name}` gives a curve in one case, and something else in another."
            hint = "Give a curve in every case. For no hazard at all, write `exponential(rate=0)`."
            return self.fault("type", message, call.span, hint)
        return self._make_curve(call, self.terms.curve(call.function.name, first, *arms), context)

    def _make_curve(self, call: s.Call, curve: Term, context: Context) -> Term:
        if curve.broken:
            return self.terms.total(argument for argument in curve.args if argument.broken)
        if isinstance(curve, CurveTerm) and curve.depth > _MAX_DEPTH:
            message = f"This curve is built from others more than the limit of {_MAX_DEPTH} levels deep."
            return self.fault("limit", message, call.span, "For a hazard that changes often, use a table.")
        return self._record_origin(curve, call.span, context)

    def _bind_curve(self, call: s.Call, context: Context) -> Recursion[Term]:
        """A call that makes a curve."""
        row = CURVE_MAKERS[call.function.name]
        try:
            rest, written_unit = _split_unit(call, row)
            matched = _match(rest, row)
            unit = _read_unit(written_unit, (yield self._bind_expression(written_unit, context)))
            if row.name in ("life_table", "steps"):
                return (yield from self._bind_table_curve(call, matched, unit, context))
            formulas = _spline_items(matched) if row.name == "spline" else matched
        except ModelError as fault:
            return self.terms.fault(fault.diagnostics[0] if fault.diagnostics else None)
        args = []
        for position, formula in enumerate(formulas):
            if row.takes_curve(position):
                args.append((yield from self._curve_term(formula, context)))
            else:
                args.append(self._without_clock(call, formula, (yield from self._numeric_term(formula, context))))
        return self._make_curve(call, self.terms.curve(row.name, *args, unit=unit), context)

    def _without_clock(self, call: s.Call, formula: s.Formula, term: Term) -> Term:
        """A curve covers all times, so an argument that changed with time would count the time twice."""
        if term.broken or not term.flags & _CLOCKS:
            return term
        reads = "`count`" if term.flags & POPULATION else "`_tunnel`" if term.flags & TUNNEL else "the clock"
        text = shorten(formula.span.text)
        message = f"A curve's arguments cannot change as the chain runs, but `{text}` depends on {reads}."
        hint = "For a hazard that changes at some time, use `joined` or `waning`. For any other, write `at rate`."
        if call.function.name == "life_table":
            hint = "Give the starting age. The curve ages people itself, so this would age them twice."
        elif term.flags & TUNNEL:
            hint = f"For a curve on the time in this state, end the line with `since entry`. {hint}"
        return self.fault("curve", message, formula.span, hint)

    def _bind_table_curve(
        self, call: s.Call, matched: Sequence[s.Formula], unit: Fraction, context: Context
    ) -> Recursion[Term]:
        name, (reference, *formulas) = call.function.name, matched
        if not isinstance(reference, s.Name):
            message = f"`{name}` takes a whole column of a table, and finds the rows itself."
            return self.fault("type", message, reference.span, f"Write it as in `{CURVE_MAKERS[name].example}`.")
        if declared := self.declarations.tables.get(reference.root):
            self.bindings.read.add(declared.name.span)
        found = self.lookups.find(reference)
        if not isinstance(found, tuple):
            return self.terms.fault(found)
        table, column = found
        axis = curve_tables.find_axis(call, table)
        if isinstance(axis, Diagnostic):
            return self.terms.fault(axis)
        is_steps, args = name == "steps", [self.lookups.column_term(column)]
        if is_steps:
            problems = curve_tables.check_steps(call, axis, column, unit)
        else:
            problems = curve_tables.check_life_table(call, axis, column)
        for problem in problems:
            if problem.severity == "error":
                return self.terms.fault(problem)
            self.diagnostics.add(problem)
        if not is_steps:
            age = formulas.pop(0)
            args.append(self._without_clock(call, age, (yield from self._numeric_term(age, context))))
        others = [key for place, key in enumerate(table.key_columns) if place != axis.place]
        if len(formulas) != len(others):
            written = [reference.name, *["first_age"] * (not is_steps), *(key.column.name for key in others)]
            message = f"`{table.name}` has {plural(len(others), 'other key')}, but this call gives {len(formulas)}."
            hint = f"Write `{name}({', '.join(written)})`."
            return self.fault("arguments", message, call.span, hint + ' Name a unit: `unit="months"`.' * is_steps)
        for key_column, formula in zip(others, formulas, strict=True):
            key = self._without_clock(call, formula, (yield self._bind_expression(formula, context)))
            args.append(self.lookups.check_key(table, key_column, key, formula.span))
        return self._make_curve(call, self.terms.curve(name, *args, unit=unit, axis=axis), context)

    def _bind_reading(self, call: s.Call, context: Context) -> Recursion[Term]:
        """`survival(c, t)`, or another call that reads a curve."""
        terms, name = self.terms, call.function.name
        at_clock = len(call.arguments) == 1 and name in ("survival", "hazard", "cumulative_hazard")
        parameters = CURVE_READINGS[name].parameters
        matched = match_arguments(call, parameters[:1] if at_clock else parameters, {})
        if isinstance(matched, Diagnostic):
            return terms.fault(matched)
        args = [(yield from self._curve_term(matched[0], context, may_switch=name == "hazard"))]
        for formula in matched[1:]:
            args.append((yield from self._numeric_term(formula, context)))
        if any(argument.broken for argument in args):
            return terms.total(argument for argument in args if argument.broken)
        if self.observer and (replacement := self.observer.before_reading(name, args)):
            return replacement
        curve, reader = args[0], (yield from self._reader_for(args[0], context))
        if name == "median":
            time = reader.quantile(curve, terms.number(Fraction(1, 2)))
            return self._record_origin(terms.apply(cf.REACHED_MEDIAN, time), call.span, context)
        time, cycles = yield from self._bind_time(call, None if at_clock else args[1], context)
        from_zero = time if cycles else terms.apply(fn.MAX, time, terms.zero)
        if name == "survival":
            term = reader.survival(curve, from_zero, cycles)
        elif name == "restricted_mean":
            term = reader.restricted_mean(curve, from_zero)
        elif name == "cumulative_hazard":
            term = terms.apply(cf.FINITE_HAZARD, reader.cumulative_hazard(curve, from_zero, cycles))
        else:
            term = terms.apply(cf.FINITE_HAZARD, reader.hazard(curve, from_zero))
            self._record_origin(term, call.span, context)
            term = term if cycles else terms.apply(fn.IF, terms.apply(Op.LESS, time, terms.zero), terms.zero, term)
        return self._record_origin(term, call.span, context)

    def _bind_time(self, call: s.Call, given: Term | None, context: Context) -> Recursion[tuple[Term, Term | None]]:
        """The time at which a curve is read, and the stage if that time is the chain's own."""
        if given and not given.flags & STAGE:
            return given, None
        time = yield from self._bind_name(s.Name("_time", span=call.span), context)
        if given not in (None, time):
            return given or time, None
        if not any(chain.states for chain in self.declarations.chains.values()):
            message = f"This model has no chain, so `{call.function.name}` without a time reads the curve at time 0."
            hint = f"Give the time in years, as in `{call.span.text.removesuffix(')')}, 5)`."
            self.diagnostics.warn("curve", message, call.span, hint)
        return time, None if time.broken else (yield from self._bind_name(s.Name("_stage", span=call.span), context))

    def _reader_for(self, curve: Term, context: Context) -> Recursion[CurveReader]:
        """The cycle is read only where it matters, so that other readings are shared between chains."""
        if not follows_cycles(curve):
            return self.curve_reader(self.terms.one)
        return self.curve_reader((yield from self._bind_name(s.Name(CURVE_CYCLE), context)))

    def _bind_drawn_time(self, call: s.Call, random: Term, context: Context) -> Recursion[Term]:
        """The time that a trait draws from a curve. A bare name is parsed as a call without arguments."""
        curve = yield from self._curve_term(call if call.arguments else call.function, context)
        if curve.broken:
            return curve
        if self.observer and (replacement := self.observer.before_reading("quantile", [curve, random])):
            return replacement
        return (yield from self._reader_for(curve, context)).quantile(curve, random)


def _split_unit(call: s.Call, row: CurveSignature) -> tuple[s.Call, s.Formula]:
    """The call without its `unit=`, and that unit."""
    names = [keyword.name for keyword in call.keywords]
    if "unit" not in names:
        return call, s.Text("years")
    place = names.index("unit")
    if not row.has_unit:
        hint = "Give its times in years, such as `18 / 12` for 18 months. Only a family's own parameters have a unit."
        raise ModelError(error("arguments", f"`{row.name}` takes no `unit`.", call.keywords[place].span, hint))
    arguments, keywords = list(call.arguments), list(call.keywords)
    unit = arguments.pop(place - len(names))
    del keywords[place]
    return replace(call, arguments=tuple(arguments), keywords=tuple(keywords)), unit


def _read_unit(formula: s.Formula, term: Term) -> Fraction:
    if isinstance(term, SymbolTerm):  # it is only printed
        return Fraction(1)
    text = term.string if isinstance(term, TextTerm) else ""
    if years := _UNITS.get(text) or s.YEARS_IN.get(text):
        return years
    choices = join_names((f'"{unit}"' for unit in _UNITS), "or")
    hint = suggest(text, _UNITS, f"Write {choices}, with the quotes.")
    raise ModelError(error("arguments", f"`{formula.span.text}` is no unit of time.", formula.span, hint))


def _match(call: s.Call, row: CurveSignature) -> list[s.Formula]:
    if row.name in CURVE_FAMILIES and len(row.parameters) > 1 and len(call.keywords) < len(call.arguments):
        message = f"The parameters of `{row.name}` must be named, since programs disagree on their meaning."
        raise ModelError(error("arguments", message, call.span, f"Write `{row.signature}`, as R's flexsurv has them."))
    matched = match_arguments(call, row.parameters, {})
    if isinstance(matched, Diagnostic):
        hint = f"Write `{row.signature}`, as in `{row.example}`."
        raise ModelError(replace(matched, hint=hint) if matched.hint.startswith("Write") else matched)
    return matched


def _spline_items(matched: Sequence[s.Formula]) -> list[s.Formula]:
    """A spline's coefficients, and then its knots."""

    def fault(message: str, span: Span) -> ModelError:
        hint = "List one coefficient for each knot, the two outer knots included, as in `gamma=[a, b, c]`."
        return ModelError(error("arguments", message, span, hint))

    lists = []
    for formula in matched:
        if not isinstance(formula, s.List) or len(formula.items) < 2:
            raise fault("A spline's `gamma` and `knots` are lists of two or more, in square brackets.", formula.span)
        lists.append(formula.items)
    gamma, knots = lists
    if len(gamma) != len(knots):
        raise fault(f"This spline has {len(gamma)} coefficients, but {len(knots)} knots.", matched[1].span)
    return [*gamma, *knots]
