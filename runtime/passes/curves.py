"""Write out a reading of a survival curve, such as its survival at a time, in terms that every engine computes.

All readings rest on the hazard within an interval. Each kind of curve builds that from its parts' hazards within the
same interval, and not from the difference of two survivals, so a tail that underflows is no fault.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from sojourn.runtime.ir import curve_functions as cf
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.curve_functions import FAMILY_FUNCTIONS
from sojourn.runtime.ir.functions import Function
from sojourn.runtime.ir.numerics import NEVER
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import DEPENDENCIES, STAGE, VARIABLE, CurveTerm, Term, bottom_up

BY_CYCLE = ("at_least", "waning")  # the curves whose hazard is constant within each cycle
_YEARS_SEARCHED_BY_CYCLE = 1000  # a later time on such a curve counts as never


class _Interval(NamedTuple):
    """From one time to another, in years. What is known of its cycles spares the curves that follow them a sum."""

    start: Term
    end: Term
    cycle: Term | None = None  # the number of the cycle, from 0, if it lies within one
    cycles: Term | None = (
        None  # if known, the whole cycles after which it ends. It is empty if those are before `start`
    )


def parts_of(curve: Term) -> list[CurveTerm]:
    """A curve and all that it is built from, the innermost first."""
    parts = bottom_up([curve], lambda term: not isinstance(term, CurveTerm))
    return [part for part in parts if isinstance(part, CurveTerm)]


def follows_cycles(curve: Term) -> bool:
    """Whether the curve's readings depend on the length of the cycle."""
    return any(part.kind in BY_CYCLE for part in parts_of(curve))


class CurveReader:
    """Reads curves under one length of cycle. Times are in years, and from 0 up.

    `on_step` is told of each term that may fail, and of the curve that would then be at fault.
    """

    def __init__(
        self, terms: Terms, cycle_length: Term, on_step: Callable[[Term, CurveTerm], None] = lambda *_: None
    ) -> None:
        self._terms, self._cycle_length, self._on_step = terms, cycle_length, on_step
        self._variable = terms.intern(t.VariableTerm, ())
        self._within: dict[tuple[Term, _Interval], Term] = {}
        self._hazards: dict[tuple[Term, Term], Term] = {}

    def cumulative_hazard(self, curve: Term, time: Term, cycles: Term | None = None) -> Term:
        """The hazard up to a time, which may be `CERTAIN`. `cycles` is that time in whole cycles, if it is known so."""
        return self._hazard_within(curve, _Interval(self._terms.zero, time, cycles=cycles))

    def survival(self, curve: Term, time: Term, cycles: Term | None = None) -> Term:
        """The share alive at a time."""
        return self._terms.apply(fn.EXP, self._terms.apply(Op.NEGATE, self.cumulative_hazard(curve, time, cycles)))

    def cycle_hazard(self, curve: Term, cycle: Term) -> Term:
        """The mean yearly hazard in the cycle of this number, from 0."""
        return self._divide(self._hazard_within(curve, self._cycle(cycle)), self._cycle_length)

    def hazard(self, curve: Term, time: Term) -> Term:
        """The yearly hazard at a time."""
        if (curve, time) not in self._hazards:
            assert isinstance(curve, CurveTerm)
            self._hazards[curve, time] = self._write_hazard(curve, time)
        return self._hazards[curve, time]

    def quantile(self, curve: Term, share: Term) -> Term:
        """The time by which this share has had the event, or `NEVER`."""
        terms = self._terms
        time = self._time_at(curve, terms.apply(fn.PROB_TO_RATE, share, terms.one))
        return terms.apply(fn.MIN, time, terms.number(int(NEVER)))

    def restricted_mean(self, curve: Term, time: Term) -> Term:
        """The area under the survival curve up to a time."""
        breaks, spacings = self._find_breaks(curve)
        return self._numerical("area", self.survival(curve, self._variable), time, *breaks, spacings=spacings)

    # The hazard within an interval

    def _cycle(self, number: Term) -> _Interval:
        after = self._terms.apply(Op.ADD, number, self._terms.one)
        return _Interval(self._multiply(number, self._cycle_length), self._multiply(after, self._cycle_length), number)

    def _hazard_within(self, curve: Term, interval: _Interval) -> Term:
        if (curve, interval) not in self._within:
            assert isinstance(curve, CurveTerm)
            self._within[curve, interval] = self._write_hazard_within(curve, interval)
        return self._within[curve, interval]

    def _write_hazard_within(self, curve: CurveTerm, interval: _Interval) -> Term:
        terms, args, (start, end, cycle, cycles) = self._terms, curve.args, interval
        is_whole_cycle = cycle is not None and interval == self._cycle(cycle)

        def within(part: Term) -> Term:
            return self._hazard_within(part, interval)

        match curve.kind:
            case "named":
                what = "hazard in the cycle" if cycle else "cumulative hazard" if start is terms.zero else "hazard"
                return terms.intern(t.NamedTerm, (within(args[0]),), f"{curve.name}: {what}")
            case "if" | "choose":
                return self._step(curve, fn.FUNCTIONS[curve.kind], args[0], *map(within, args[1:]))
            case "life_table":
                ages = (terms.apply(Op.ADD, args[1], time) for time in (start, end))
                return self._read_table(curve, t.LifeTableTerm, *ages, *args[2:])
            case "hazard_ratio":
                return self._multiply(self._step(curve, cf.HAZARD_RATIO, args[1]), within(args[0]))
            case "time_ratio":
                ratio = self._step(curve, cf.TIME_RATIO, args[1])
                first = start if start is terms.zero else self._divide(start, ratio)
                return self._hazard_within(args[0], _Interval(first, self._divide(end, ratio)))
            case "competing":
                return terms.total(map(within, args))
            case "mixture" | "cured":
                hazards = self._of_both_groups(curve, within)
                share = self._first_group_at(curve, start, cycle if is_whole_cycle else None)
                return self._step(curve, cf.MIXED_HAZARD, share, *hazards)
            case "joined":
                return self._joined_hazard_within(curve, interval)
            case "at_least" | "waning" if cycle and not is_whole_cycle:
                return self._multiply(self.cycle_hazard(curve, cycle), terms.apply(Op.SUBTRACT, end, start))
            case "at_least" if cycle:
                return terms.apply(fn.MAX, *map(within, args))
            case "waning" if cycle:
                middle = self._multiply(terms.apply(Op.ADD, cycle, terms.number(Fraction(1, 2))), self._cycle_length)
                weight = self._step(curve, cf.WANING_WEIGHT, middle, *args[2:])
                return self._step(curve, cf.WEIGHTED_HAZARD, weight, within(args[0]), within(args[1]))
        up_to_end = self._hazard_up_to(curve, end, cycles)
        if start is terms.zero:
            return up_to_end
        up_to_start = self._hazard_up_to(curve, start)
        if cycles and curve.kind in BY_CYCLE:
            up_to_end = terms.apply(fn.MAX, up_to_start, up_to_end)
        return self._step(curve, cf.HAZARD_BETWEEN, up_to_start, up_to_end)

    def _hazard_up_to(self, curve: CurveTerm, time: Term, cycles: Term | None = None) -> Term:
        """The cumulative hazard of a curve that has no rule for an interval."""
        if curve.kind in BY_CYCLE:
            is_common = not (curve.flags | self._cycle_length.flags) & DEPENDENCIES
            if is_common and cycles and cycles.flags & DEPENDENCIES == STAGE and not cycles.inputs:
                in_stage = self._hazard_within(curve, self._cycle(self._terms.stage))
                return self._terms.intern(t.RunningSumTerm, (in_stage, cycles))  # the evaluator keeps it for all stages
            in_cycle = self._hazard_within(curve, self._cycle(self._variable))
            return self._numerical("cycle_sum", in_cycle, cycles or self._divide(time, self._cycle_length))
        time = self._in_own_unit(curve, time)
        if curve.kind == "steps":
            return self._read_table(curve, t.StepsTerm, time, *curve.args[1:])
        if curve.kind == "spline":
            return self._step(curve, cf.SPLINE_CUMULATIVE_HAZARD, time, *curve.args)
        return self._step(curve, FAMILY_FUNCTIONS[curve.kind].cumulative_hazard, time, *curve.args)

    def _joined_hazard_within(self, curve: CurveTerm, interval: _Interval) -> Term:
        """Each curve is read only on its own side of the join, since it may have no value on the other."""
        terms, (early, late, at), (start, end, cycle, cycles) = self._terms, curve.args, interval
        at = self._step(curve, cf.JOIN_TIME, at)
        first = start if start is terms.zero else terms.apply(fn.MIN, start, at)
        before = self._hazard_within(early, _Interval(first, terms.apply(fn.MIN, end, at), cycle))
        first = at if start is terms.zero else terms.apply(fn.MAX, start, at)
        after = self._hazard_within(late, _Interval(first, terms.apply(fn.MAX, end, at), cycle, cycles))
        sides = ((terms.apply(Op.LESS, start, at), before), (terms.apply(Op.LESS, at, end), after))
        return terms.total(terms.apply(fn.IF, is_read, hazard, terms.zero) for is_read, hazard in sides)

    def _of_both_groups(self, mixture: CurveTerm, read: Callable[[Term], Term]) -> list[Term]:
        """A hazard of each group of a mixture. The cured have none."""
        hazards = [read(group) for group in mixture.args[1:]]
        return [self._terms.zero, *hazards] if mixture.kind == "cured" else hazards

    def _first_group_at(self, mixture: CurveTerm, time: Term, cycles: Term | None = None) -> Term:
        """The share of a mixture's survivors who belong to its first group."""
        share = self._step(mixture, cf.SHARE, mixture.args[0])
        if time is self._terms.zero:
            return share
        hazards = self._of_both_groups(mixture, lambda group: self.cumulative_hazard(group, time, cycles))
        return self._step(mixture, cf.SHARE_OF_SURVIVORS, share, *hazards)

    # The other readings

    def _write_hazard(self, curve: CurveTerm, time: Term) -> Term:
        terms, args = self._terms, curve.args

        def at_time(part: Term) -> Term:
            return self.hazard(part, time)

        match curve.kind:
            case "named":
                return at_time(args[0])
            case "if" | "choose":
                return self._step(curve, fn.FUNCTIONS[curve.kind], args[0], *map(at_time, args[1:]))
            case "life_table":
                assert curve.axis
                keys = curve.axis.keys(terms.apply(Op.ADD, args[1], time), args[2:])
                row = self._noted(terms.intern(t.RowTerm, tuple(keys), curve.axis.table), curve)
                cell = self._noted(terms.intern(t.CellTerm, (args[0], row), curve.axis.table.interpolate), curve)
                return self._step(curve, fn.PROB_TO_RATE, cell, terms.one)
            case "steps":
                return self._step(curve, cf.STEP_HAZARD, time)
            case "hazard_ratio":
                return self._multiply(self._step(curve, cf.HAZARD_RATIO, args[1]), at_time(args[0]))
            case "time_ratio":
                ratio = self._step(curve, cf.TIME_RATIO, args[1])
                return self._divide(self.hazard(args[0], self._divide(time, ratio)), ratio)
            case "competing":
                return terms.total(map(at_time, args))
            case "mixture" | "cured":
                hazards = self._of_both_groups(curve, at_time)
                return self._step(curve, cf.WEIGHTED_HAZARD, self._first_group_at(curve, time), *hazards)
            case "joined":
                is_early = terms.apply(Op.LESS, time, self._step(curve, cf.JOIN_TIME, args[2]))
                return terms.apply(fn.IF, is_early, at_time(args[0]), at_time(args[1]))
            case "at_least" | "waning":
                return self.cycle_hazard(curve, terms.apply(fn.FLOOR, self._divide(time, self._cycle_length)))
        function = cf.SPLINE_HAZARD if curve.kind == "spline" else FAMILY_FUNCTIONS[curve.kind].hazard
        return self._in_own_unit(curve, self._step(curve, function, self._in_own_unit(curve, time), *args))

    def _time_at(self, curve: Term, hazard: Term) -> Term:
        """The time at which the cumulative hazard comes to this value. It is past `NEVER` if it never does."""
        assert isinstance(curve, CurveTerm)
        terms, args = self._terms, curve.args
        if curve.kind in FAMILY_FUNCTIONS:
            time = self._step(curve, FAMILY_FUNCTIONS[curve.kind].time_at, hazard, *args)
            return self._multiply(time, terms.number(curve.unit))
        if curve.kind == "named":
            return self._time_at(args[0], hazard)
        if curve.kind == "time_ratio":
            return self._multiply(self._step(curve, cf.TIME_RATIO, args[1]), self._time_at(args[0], hazard))
        if curve.kind == "hazard_ratio":
            ratio = self._step(curve, cf.HAZARD_RATIO, args[1])
            time = self._time_at(args[0], self._divide(hazard, ratio))
            return terms.apply(fn.IF, ratio, time, terms.number(int(NEVER)))
        limit = terms.number(_YEARS_SEARCHED_BY_CYCLE if follows_cycles(curve) else int(NEVER))
        if curve.kind in BY_CYCLE:
            in_cycle = self._hazard_within(curve, self._cycle(self._variable))
            cycles = self._numerical("cycle_search", in_cycle, hazard, self._divide(limit, self._cycle_length))
            return self._multiply(cycles, self._cycle_length)
        steps = self._find_breaks(curve)[0] if any(part.kind == "steps" for part in parts_of(curve)) else []
        return self._numerical("time_search", self.cumulative_hazard(curve, self._variable), hazard, limit, *steps)

    def _find_breaks(self, curve: Term) -> tuple[list[Term], list[Term]]:
        """The times at which a curve's survival may jump or bend, and the spacings at whose multiples it may."""
        terms = self._terms
        found: dict[Term, tuple[list[Term], list[Term]]] = {}
        for part in parts_of(curve):
            inner = [found[argument] for argument in part.args if argument in found]
            breaks = list(dict.fromkeys(time for times, _ in inner for time in times))
            spacings = list(dict.fromkeys(spacing for _, listed in inner for spacing in listed))
            edges = [terms.number(Fraction(repr(edge))) for edge in part.axis.edges.tolist()] if part.axis else []
            if part.kind in BY_CYCLE:
                breaks, spacings = [], [self._cycle_length]
            elif part.kind == "life_table":
                breaks = [terms.apply(Op.SUBTRACT, age, part.args[1]) for age in edges]
            elif part.kind == "steps":
                breaks = [self._multiply(time, terms.number(part.unit)) for time in edges]
            elif part.kind == "joined":
                breaks.append(part.args[2])
            elif part.kind == "time_ratio":
                breaks, spacings = ([self._multiply(x, part.args[1]) for x in times] for times in (breaks, spacings))
            found[part] = breaks, spacings
        return found[curve]

    # Making terms

    def _numerical(self, method: t.Method, body: Term, *given: Term, spacings: list[Term] | None = None) -> Term:
        """A method applied to a formula of the variable. What the formula reads besides becomes the last arguments."""
        read = [body, *(argument for term in t.variable_parts(body) for argument in term.args)]
        formula = t.VariableFormula(body, tuple(dict.fromkeys(term for term in read if not term.flags & VARIABLE)))
        args = (*given, *(spacings or ()), *formula.constants)
        return self._terms.intern(t.NumericalTerm, args, method, formula, len(spacings or ()))

    def _read_table(self, curve: CurveTerm, kind: type[t.TableCurveTerm], *keys: Term) -> Term:
        assert curve.axis
        return self._noted(self._terms.intern(kind, (curve.args[0], *keys), curve.axis), curve)

    def _step(self, curve: CurveTerm, function: Function, *args: Term) -> Term:
        term = self._terms.apply(function, *args)
        return self._noted(term, curve) if term.op is function else term

    def _noted(self, term: Term, curve: CurveTerm) -> Term:
        self._on_step(term, curve)
        return term

    def _in_own_unit(self, curve: CurveTerm, value: Term) -> Term:
        """Years as the curve's units, or a hazard per unit as one per year."""
        return self._multiply(value, self._terms.number(1 / curve.unit))

    def _multiply(self, a: Term, b: Term) -> Term:
        return self._terms.apply(Op.MULTIPLY, a, b)

    def _divide(self, a: Term, b: Term) -> Term:
        return self._terms.apply(Op.DIVIDE, a, b)
